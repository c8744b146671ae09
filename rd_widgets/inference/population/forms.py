"""The RD form of a pool's typical molecule, and the choice between that and the form of alike molecules.

A fit that takes the molecules as alike explains their differences by substates and components. So its shape is the
largest that need be tried. The search starts from the smallest, with each molecule's time scales integrated out, and
grows for as long as BIC says so.

That likelihood is costly. So each larger shape is first tried on the dwells of all the molecules brought to common time
scales, which costs little and also gives its start.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...common.messages import as_warning
from ...common.progress import Monitor
from ...common.states import STATES, Array
from ...common.trust_region import Iterate
from ...data.trajectory import Trajectory
from ...kinetics.model import joint_generator
from ...kinetics.rd_form import RDForm
from ..checks.check_fit import check_fit
from ..choice import observe
from ..dead_time_scan import LEADING
from ..dwells import StateDwells
from ..estimates import Estimate
from ..rd.apparent import ApparentFitter
from ..rd.intervals import Quadratic, quantities_of
from ..rd.objectives import through_generator
from ..rd.parameters import FormPoint, FormShape, Likelihood
from ..rd.reporting import inside, report
from ..rd.result import Candidate, FitResult, quoted
from ..rd.settings import FitSettings
from ..rd.shapes import ShapeFitter, Trial, smallest_shape
from ..rd.starts import from_form, from_neighbour
from .checks import at_typical_scales, check_typical, slow_exchange_warnings, without_histograms
from .description import alike_population, differing_population
from .distribution import CONVERGED, maximum
from .intervals import POOLED_SCAN, alike_widening, replicate_errors, student_widening, widened, with_movement
from .likelihood import FEWEST_MOLECULES, MOST_ROUNDS, Pool, PopulationLikelihood

_TWO_STATES = FormShape((1, 1), (1, 1))
# The fraction of its penalty that a larger shape must gain on the rescaled dwells, to be tried.
_PROMISING = 0.5
_RESCALED_STARTS = 4
# How far the log of a mean may go before the expansions follow it, and how often.
_FARTHEST, _MOST_MOVES = 0.25, 6
# A shape is given up if it would fall short with so many times more of what its last few iterations gained.
_PATIENCE, _WINDOW = 3.0, 3
_POOLED_HISTOGRAMS = "Histograms of all the molecules together are wider than the densities of this form."
_TOO_FEW = "Two molecules are too few to judge, and were taken as one. Their difference can mimic substates."
_OF_POOLED_FORM = ("not_determined", "poor_fit")  # Warnings that go when that form does.


def is_compared(result: FitResult, record: Trajectory, settings: FitSettings) -> bool:
    """Whether ``record`` has several molecules, and the fit that gave ``result`` is to compare them."""
    is_wanted = settings.population and settings.method == "sequence"
    return is_wanted and result.corrected_form is not None and record.molecule_count > 1


def with_population(
    result: FitResult, record: Trajectory, settings: FitSettings, monitor: Monitor, *, explain: bool
) -> FitResult:
    """``result``, which took the molecules of ``record`` as alike, once the other explanations have been weighed.

    ``record`` has the dead time of the correction imposed. Without ``explain``, a pool that is not plainly alike gets
    no ``population``, and its histograms are tested only if that form accounts for the differences.
    """
    form = result.corrected_form
    if form is None or not is_compared(result, record, settings):
        return result
    if record.molecule_count < FEWEST_MOLECULES:
        return replace(result, notes=(*result.notes, _TOO_FEW))
    monitor.report(0, "Comparing the molecules")
    pool, (generator, on_count) = _pool(record, form, monitor), form._phases
    test, scores = pool.score_test([generator], on_count), {}
    if test.finds_dispersion or test.has_slow_substates:
        if not explain:
            return (
                replace(result, checks=without_histograms(check_fit(form, record)))
                if test.finds_dispersion
                else result
            )
        fitter = PopulationFitter(pool, from_form(form), settings.seed, monitor)
        best = fitter.choose(settings, -np.inf if test.finds_dispersion else test.log_likelihood)
        # For the pooled shape itself the score test decides, since it needs no interpolation.
        if test.finds_dispersion or best.shape != from_form(form).shape:
            scores = fitter.scores(best)
        if scores and max(scores.values()) > test.log_likelihood:
            result = _of_typical_molecule(result, fitter, best, {"alike": test.log_likelihood, **scores})
            if not settings.check:
                return result
            (rescaled,) = at_typical_scales(
                fitter.likelihoods[best.shape], np.random.default_rng(settings.seed)
            )
            return replace(result, checks=check_typical(quoted(result).form, record, rescaled))
    factor = alike_widening(test)
    return replace(
        _with_form(result, form, tuple(widened(item, factor) for item in result.corrected_estimates)),
        population=alike_population(pool, test, [generator], on_count, scores),
        warnings=(*result.warnings, *slow_exchange_warnings(test)),
    )


def refined_typical(record: Trajectory, form: RDForm, monitor: Monitor, *, classes: bool) -> FormPoint:
    """The typical molecule's form nearest to ``form`` for another pool, with no search and no errors."""
    return PopulationFitter.of(record, form, 0, monitor, classes=classes).fitted(from_form(form)).point


class PopulationFitter(ShapeFitter):
    """Fits the typical molecule's form to the one record of a ``pool``. ``pooled`` is the form of alike molecules.

    A trial's log-likelihood has the penalty of its distribution of time scales taken off.
    """

    def __init__(
        self, pool: Pool, pooled: FormPoint, seed: int, monitor: Monitor, *, classes: bool = True
    ) -> None:
        (self._record,), observation = pool.records, pool.parts[0].observation
        limits = np.array([StateDwells(self._record, state).limits for state in STATES])
        if np.isfinite(observation.resolution.fastest_rate):
            limits[:, 1] = observation.resolution.fastest_rate
        super().__init__(observation, pool.dwell_count, limits, seed, monitor)
        self._pool, self._pooled, self._classes, self._to_beat = pool, pooled, classes, -np.inf
        self.likelihoods: dict[FormShape, PopulationLikelihood] = {}
        self._rescaled: dict[FormShape, ApparentFitter] = {}

    @classmethod
    def of(
        cls, record: Trajectory, form: RDForm, seed: int, monitor: Monitor, *, classes: bool
    ) -> "PopulationFitter":
        """The fitter of a ``record`` whose molecules have about this ``form``. They may fall into ``classes``."""
        return cls(_pool(record, form, monitor), from_form(form), seed, monitor, classes=classes)

    def choose(self, settings: FitSettings, alike: float = -np.inf) -> Trial:
        """The best form that the ``settings`` allow.

        ``alike`` is the pooled form's lnL, if that form leaves no dispersion. Substates, which are costly to try, are
        then added only to beat it.
        """
        self._to_beat = alike - self.penalty(self._pooled.shape)
        if settings.start is not None:
            return self.fitted(self._pooled)
        plain = FormPoint.joined([(rate, np.ones((1, 1, 1))) for rate in 1 / self._pooled.means[:, None]])
        first = self.fitted(plain)
        if (shape := smallest_shape(settings.low, settings.high)) != _TWO_STATES:
            first = self._from_best(self._starts(shape, first), first, -np.inf)
        return self.search(first, settings.low, self._pooled.shape, self._monitor)

    def scores(self, trial: Trial) -> dict[str, float]:
        """For each kind of distribution, lnL less all the penalties, with the pooled form's counted as nothing."""
        likelihood = self.likelihoods[trial.shape]
        best = trial.log_likelihood - self.penalty(trial.shape) + self.penalty(self._pooled.shape)
        return {
            kind: best + score - max(likelihood.scores.values()) for kind, score in likelihood.scores.items()
        }

    def fitted(self, point: FormPoint, pool: Pool | None = None) -> Trial:
        """The best form near ``point``, with the best kind of distribution."""
        converged, kind = point.shape == _TWO_STATES, None
        for _ in range(MOST_ROUNDS):
            generator, on_count = _phases(point)
            likelihood, shift = PopulationLikelihood.weighed(
                pool or self._pool, [generator], on_count, classes=self._classes
            )
            point, pool = _rescaled(point, shift), likelihood.pool
            found = likelihood.distribution.class_count, likelihood.distribution.scatters
            if point.shape == _TWO_STATES or found == kind:
                break
            (point, _, converged), kind = self._maximum(likelihood, point), found
        self.likelihoods[point.shape] = likelihood
        return Trial(point, max(likelihood.scores.values()), converged, self.observation)

    def estimates(self, trial: Trial) -> tuple[RDForm, tuple[Estimate, ...]]:
        """The canonical form, and its estimates with the molecule as the replicate."""
        likelihood = self.likelihoods[trial.shape]
        quadratic = Quadratic(inside(trial.point), _of_form(likelihood), self.dwell_count / 2)
        (form, estimates, _), _ = report(
            trial,
            quadratic,
            dwell_count=self.dwell_count,
            limits=self.limits,
            monitor=self._monitor,
            quadratic=quadratic,
            profile=False,
        )

        def terms(step: Array) -> Array:
            generator, on_count = _phases(quadratic.local.moved(step))
            return likelihood.marginal([generator], on_count).terms

        point, factor = quadratic.local.point, replicate_errors(likelihood, terms, quadratic.axes)
        factors = {
            quantity.name: factor(quadratic.local.gradient(quantity.at(point)))
            for quantity in quantities_of(point, 0.0, self.limits)
        }
        student = student_widening(likelihood)
        return form, tuple(widened(item, factors.get(item.name, 1.0), student) for item in estimates)

    def _batches(self, current: Trial, shapes: list[FormShape]) -> Iterable[list[FormShape]]:
        """One larger shape at a time, the most promising first."""
        larger = [shape for shape in shapes if shape.parameter_count > current.shape.parameter_count]
        return [[shape] for shape in sorted(larger, key=lambda shape: -self._promise(shape, current))]

    def _is_worth_trying(self, shape: FormShape, current: Trial) -> bool:
        # The samples of a trace can show a component that its dwells hide, so the pooled form's is always tried.
        if shape == self._pooled.shape and shape.sizes == current.shape.sizes:
            return True
        return self._promise(shape, current) > _PROMISING

    def _promise(self, shape: FormShape, current: Trial) -> float:
        """The gain of a larger shape on the rescaled dwells, as a fraction of its penalty.

        New substates must earn theirs apart from any new components, which idealisation can make up.
        """
        dwells = self._dwells(current)
        value = dwells.explored(shape, dwells.explored(current.shape, None)[0][0])[1]
        return min(
            (value - dwells.explored(smaller, None)[1]) / (self.penalty(shape) - self.penalty(smaller))
            for smaller in (current.shape, replace(shape, sizes=current.shape.sizes))
            if smaller.parameter_count < shape.parameter_count
        )

    def _dwells(self, current: Trial) -> ApparentFitter:
        if current.shape not in self._rescaled:
            record = at_typical_scales(self.likelihoods[current.shape], self._random(current.shape))[0]
            self._rescaled[current.shape] = ApparentFitter(
                record, _RESCALED_STARTS, self._seed, self._monitor
            )
        return self._rescaled[current.shape]

    def _starts(self, shape: FormShape, current: Trial) -> list[FormPoint]:
        seen = self._dwells(current).explored(shape, None)[0][0]
        starts = [_rescaled(seen, np.log(current.point.means / seen.means))]
        if shape == self._pooled.shape:
            starts.append(self._pooled)
        elif (
            current.shape != _TWO_STATES
        ):  # What the instrument hides from the dwells is in the present form.
            starts += from_neighbour(current.point, shape, 1, self._random(shape))
        return starts

    def _fit(self, shape: FormShape, current: Trial, best: Trial) -> Trial | None:
        goal = self.break_even(shape, best)
        if shape.sizes != current.shape.sizes:
            if shape == self._pooled.shape and np.isfinite(self._to_beat):
                return None
            goal = max(goal, self._to_beat + self.penalty(shape))
        trial = self._from_best(self._starts(shape, current), current, goal)
        return (
            trial
            if shape in self.likelihoods or trial.log_likelihood < self.break_even(shape, best)
            else None
        )

    def _from_best(self, starts: list[FormPoint], current: Trial, goal: float) -> Trial:
        """The best form from the highest of the ``starts``, unless it cannot reach ``goal``."""
        held = self.likelihoods[current.shape]
        start = max(starts, key=lambda start: _of_form(held, gradient=False)(start)[0])
        generator, on_count = _phases(start)
        likelihood = held.near([generator], on_count)
        if likelihood([generator], on_count, gradient=False)[0] - held.penalty < goal:
            start, value, converged = self._maximum(likelihood, start, goal + held.penalty)
            if value - held.penalty < goal:
                return Trial(start, value - held.penalty, converged, self.observation)
        return self.fitted(start, likelihood.pool)

    def _replaces(self, challenger: Trial, holder: Trial) -> bool:
        """BIC decides, except that a larger form must also outweigh the flaws of any noise model."""
        return self.lead(challenger, holder) > self.observation.misfit()

    def _maximum(
        self, likelihood: PopulationLikelihood, start: FormPoint, goal: float = -np.inf
    ) -> tuple[FormPoint, float, bool]:
        """The maximum nearest to ``start``, its lnL and whether it was reached.

        With a ``goal``, it stops as soon as it is past that, or plainly short of it. The molecules' expansions hold
        only near their mean dwells, so they are moved whenever the form's means have.
        """
        coordinates, distribution = self._coordinates(start.shape), likelihood.distribution
        x, means, values = coordinates.of(start), start.means, []
        covariance, leading = np.linalg.inv(coordinates.information(x)), np.flatnonzero(start.shape.leading)
        # A state's leading coordinate moves all its rates, which only so many molecules fix.
        members = likelihood.pool.molecule_count * distribution.fractions[0]
        covariance[np.ix_(leading, leading)] += distribution.root @ distribution.root.T / members

        def has_strayed(point: Iterate) -> bool:
            return bool(np.abs(np.log(coordinates.point(point.x).means / means)).max() > _FARTHEST)

        def must_stop(point: Iterate) -> bool:
            values.append(point.value)
            gain = point.value - values[-1 - _WINDOW] if len(values) > _WINDOW else np.inf
            return point.value + _PATIENCE * gain < goal or -np.inf < goal < point.value or has_strayed(point)

        information = np.linalg.inv(covariance)
        for _ in range(_MOST_MOVES):
            objective = coordinates.objective(_of_form(likelihood, self._monitor))
            if not np.isfinite((found := Iterate.at(objective, x, information)).value):
                return start, -np.inf, False
            found = maximum(objective, found, likelihood.pool.molecule_count, must_stop)
            point, x, information = coordinates.point(found.x), found.x, found.information
            if not has_strayed(found):
                gain = found.gradient @ np.linalg.solve(found.positive_information(), found.gradient) / 2
                return point, float(found.value), bool(gain < CONVERGED)
            generator, on_count = _phases(point)
            likelihood = likelihood.moved(np.log(point.means / means)).near([generator], on_count)
            means = point.means
        return point, float(_of_form(likelihood, gradient=False)(point)[0]), False


def _pool(record: Trajectory, form: RDForm, monitor: Monitor) -> Pool:
    generator, on_count = form._phases
    return Pool.of(
        [record], [observe(record, monitor.check).fitted_to(generator, on_count)], [generator], on_count
    )


def _phases(point: FormPoint) -> tuple[Array, int]:
    return joint_generator(point.passages())


def _rescaled(point: FormPoint, scales: Array) -> FormPoint:
    """The form whose on and off dwells are longer by the exponentials of the two ``scales``."""
    return FormPoint(point.shape, point.rates * np.exp(-scales)[point.shape.states], point.weights)


def _of_form(
    likelihood: PopulationLikelihood, monitor: Monitor | None = None, *, gradient: bool = True
) -> Likelihood:
    """The likelihood of a pool of one record, as a function of a form."""

    def of_generator(generator: Array, on_count: int) -> tuple[float, Array]:
        if monitor is not None:
            monitor.check()
        value, d_generators = likelihood([generator], on_count, gradient=gradient)
        return value, d_generators[0]

    return lambda point: through_generator(point, of_generator)


def _with_form(result: FitResult, form: RDForm, estimates: tuple[Estimate, ...]) -> FitResult:
    """The result with another corrected form. An apparent form stays, as that of all the dwells as they were seen."""
    if result.form is result.corrected_form:
        result = replace(result, form=form, estimates=estimates)
    return replace(result, corrected_form=form, corrected_estimates=estimates)


def _of_typical_molecule(
    result: FitResult, fitter: PopulationFitter, best: Trial, scores: dict[str, float]
) -> FitResult:
    """The result with the typical molecule's form in place of the pooled one."""
    likelihood, (generator, on_count) = fitter.likelihoods[best.shape], _phases(best.point)
    if result.form is result.corrected_form:
        trials = sorted(fitter.trials.values() or [best], key=fitter.bic)
        result = replace(
            result,
            log_likelihood=best.log_likelihood + likelihood.penalty,
            parameter_count=best.shape.parameter_count + len(likelihood.distribution.values) - 2,
            candidates=tuple(
                Candidate(
                    dict(zip(STATES, trial.shape.sizes, strict=True)),
                    dict(zip(STATES, trial.shape.components, strict=True)),
                    trial.log_likelihood + likelihood.penalty,
                    fitter.bic(trial),
                )
                for trial in trials
            ),
        )
    form, estimates = fitter.estimates(best)
    leading = [item for item in result.corrected_estimates if item.name in LEADING]
    return replace(
        _with_form(result, form, with_movement(estimates, leading)),
        notes=(*result.notes, _POOLED_HISTOGRAMS, *[POOLED_SCAN] * bool(result.dead_time_fits)),
        population=differing_population(likelihood, [generator], on_count, scores),
        converged=best.converged,
        warnings=tuple(w for w in result.warnings if as_warning(w).code not in _OF_POOLED_FORM),
    )
