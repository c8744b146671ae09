"""Stage 3 for the dwells as they were seen, with no correction for what the instrument missed.

Starts are compared on binned triples of dwells. Only a shape that might win is then fitted to the whole sequence.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...common.errors import InputError
from ...common.messages import AnalysisWarning
from ...common.optimize import FINE, Maximization, in_rounds, information_at, multistart
from ...common.progress import Monitor
from ...common.states import PAIRS, STATES, Array, Pair
from ...data.trajectory import Trajectory
from ...kinetics.rd_form import RDForm
from ...observation.dwells import DwellList
from ..checks.check_fit import rise_warnings
from ..dwells import StateDwells, require_dwells
from .objectives import BinnedTriples, WholeSequence
from .parameters import FormPoint, FormShape, Likelihood
from .ranks import estimate_rank
from .shapes import ShapeFitter, Trial, describe, first_shape, is_called_for, one_fewer
from .spectrum import SpectrumFits
from .starts import from_neighbour, from_spectra

# Bins lose detail, and triples see only part of a long memory. So a gain on them stands for up to this many
# times as much on the whole sequence, give or take a few units, and a loss for as little as this fraction.
_GAIN_BY_COMPONENT, _GAIN_BY_SUBSTATE, _GAIN_SLACK = 1.2, 1.5, 2.0
_LEAST_LOSS, _LOSS_SLACK = 0.7, 3.0
_SMALL = 3  # Substates in a state.
_ALTERNATIVE = (0.3, 5.0)  # A second maximum this far below the first is another, and may yet overtake it.
_QUICK, _THOROUGH = 0.02, 3e-3  # Tolerances in log-likelihood, on the binned triples.
_SCREENING, _ROUND = 20, 30  # Iterations for every start, and in each later round.
_MOST_ITERATIONS = 360


class ApparentFitter(ShapeFitter):
    """Fits forms to the dwells of one trajectory, from so many ``starts``.

    Forms that only lead to a corrected one need no exact likelihood. With ``rounded`` they get the quicker one of
    ``rounded_dwells``.
    """

    observation: DwellList

    def __init__(
        self, trajectory: Trajectory, starts: int, seed: int, monitor: Monitor, *, rounded: bool = False
    ) -> None:
        dwells = {state: StateDwells(trajectory, state) for state in STATES}
        limits = np.array([dwells[state].limits for state in STATES])
        self.rounded_dwells = DwellList(trajectory, monitor.check, rounded=True)
        observation = self.rounded_dwells if rounded else DwellList(trajectory, monitor.check)
        super().__init__(observation, len(trajectory), limits, seed, monitor)
        monitor.check()
        self.spectra = {state: SpectrumFits(dwells[state]) for state in STATES}
        self.sequence = WholeSequence(self.observation.sequence)
        monitor.check()
        self.binned = BinnedTriples(trajectory, dwells)
        self._explored: dict[FormShape, tuple[list[FormPoint], float]] = {}
        self._trajectory, self._starts = trajectory, starts
        self._ranks: Mapping[Pair, int] | None = None

    def choose(
        self,
        first: FormShape,
        low: FormShape,
        high: FormShape,
        monitor: Monitor,
        ranks: Mapping[Pair, int] | None = None,
    ) -> Trial:
        """The best form, searched from the shape ``first``.

        With the ``ranks`` of stage 2, substates and components are added in one move only if those point to it,
        or if a small form leaves that much to gain.
        """
        monitor.report(0, describe(first))
        self._ranks = ranks
        best = self.search(self._on_sequence(first, None, -np.inf), low, high, monitor)
        if not self.observation.is_rounded:
            self.trials[best.shape] = best = self.finished(best)
        return best

    def rough(self, shape: FormShape) -> Trial:
        """A form of this ``shape`` from a single start, and only on the triples. It is not the form to quote."""
        (start,) = self.fresh_starts(shape, 1, self._random(shape))
        coordinates = self._coordinates(shape)
        found = coordinates.maximization(self.binned, start).run(_MOST_ITERATIONS, _QUICK)
        point = coordinates.point(found.x)
        self.trials[shape] = Trial(point, self.sequence(point)[0], found.converged, self.observation)
        return self.trials[shape]

    def run_stages(self, components: Mapping[str, int], low: FormShape, high: FormShape) -> Trial:
        """Stages 1 and 2, and then ``choose`` from the shape that they find. ``components`` overrides stage 1."""
        spectra = {x: self.spectra[x].estimate(x, components.get(x)) for x in STATES}
        ranks = {
            pair: estimate_rank(self._trajectory, pair, checkpoint=self._monitor.check) for pair in PAIRS
        }
        return self.choose(first_shape(spectra, ranks, low, high), low, high, self._monitor)

    def refine(self, point: FormPoint, likelihood: Likelihood | None = None, weight: float = 1.0) -> Trial:
        """The maximum nearest to this form, of the whole sequence or of another ``likelihood``.

        That may count each dwell ``weight`` times.
        """
        start = self._maximization(point, likelihood or self.sequence, weight)
        return self._trial(
            start.finish(_QUICK if self.observation.is_rounded else FINE), point.shape, self.observation
        )

    def _maximization(self, point: FormPoint, likelihood: Likelihood, weight: float = 1.0) -> Maximization:
        """A maximisation from ``point``, which starts with the information of the triples."""
        coordinates = self._coordinates(point.shape)
        x = coordinates.of(point)
        information = weight * information_at(coordinates.objective(self.binned), x)
        return Maximization(coordinates.objective(likelihood), x, information)

    def supports(self, point: FormPoint, state: int) -> bool:
        """Whether BIC prefers this form to one with a component fewer in that state."""
        shape, spectrum = point.shape, self.spectra[STATES[state]].estimate(STATES[state], None)
        if shape.components[state] <= len(spectrum.rates) or shape.components[state] == 1:
            return True
        fewer = one_fewer(shape, state)
        if fewer in self.trials and shape in self.trials:
            return self.lead(self.trials[shape], self.trials[fewer]) >= 0
        value = self._explored[shape][1] if shape in self._explored else self.binned(point)[0]
        gain = value - self.explored(fewer, point)[1]
        return _GAIN_BY_COMPONENT * gain > self.penalty(shape) - self.penalty(fewer)

    def explored(
        self, shape: FormShape, neighbour: FormPoint | None, goal: float = -np.inf
    ) -> tuple[list[FormPoint], float]:
        """The best distinct maxima of the binned triples, and the highest value.

        Starts that fall short of ``goal`` are pruned.
        """
        if shape not in self._explored:
            self._explored[shape] = self._explore(shape, neighbour, goal)
        return self._explored[shape]

    def fresh_starts(self, shape: FormShape, count: int, random: np.random.Generator) -> Iterator[FormPoint]:
        """Starts from the spectra of stage 1 alone."""
        spectra = [self.spectra[x].best(n) for x, n in zip(STATES, shape.components, strict=True)]
        for number in range(1 if shape.sizes == (1, 1) else count):
            yield from_spectra(spectra, shape.sizes, random, number)

    def _batches(self, current: Trial, shapes: list[FormShape]) -> Iterable[list[FormShape]]:
        """Smaller shapes come first, since larger ones cost more and the first shape is mostly too large."""
        smaller = [shape for shape in shapes if shape.parameter_count < current.shape.parameter_count]
        return smaller, [shape for shape in shapes if shape not in smaller]

    def _is_worth_trying(self, shape: FormShape, current: Trial) -> bool:
        held = current.shape
        adds_both = shape.sizes != held.sizes and shape.components != held.components
        if not (adds_both and self._ranks) or is_called_for(shape, held, self._ranks):
            return True
        # Drift always leaves something to gain, and large forms are slow to fit, so only small ones are tried.
        gain = _GAIN_BY_SUBSTATE * self.binned.possible_gain(current.point)
        return max(shape.sizes) <= _SMALL and gain > self.penalty(shape) - self.penalty(held)

    def _fit(self, shape: FormShape, current: Trial, best: Trial) -> Trial | None:
        cost = self.penalty(shape) - self.penalty(best.shape)
        factor = _GAIN_BY_COMPONENT if shape.sizes == best.shape.sizes else _GAIN_BY_SUBSTATE
        least_gain = (cost - _GAIN_SLACK) / factor if cost > 0 else (cost - _LOSS_SLACK) / _LEAST_LOSS
        goal = self._explored[best.shape][1] + least_gain
        might_win = self.explored(shape, current.point, goal)[1] > goal
        return self._on_sequence(shape, current.point, self.break_even(shape, best)) if might_win else None

    def _on_sequence(self, shape: FormShape, neighbour: FormPoint | None, goal: float) -> Trial:
        starts = [self._maximization(point, self.sequence) for point in self.explored(shape, neighbour)[0]]
        return self._trial(multistart(starts, goal, _MOST_ITERATIONS, _QUICK), shape, self.observation)

    def _explore(
        self, shape: FormShape, neighbour: FormPoint | None, goal: float = -np.inf
    ) -> tuple[list[FormPoint], float]:
        """Screen every start, and go on with ever fewer. With no neighbour to start from, be thorough."""
        coordinates = self._coordinates(shape)
        tried = [
            coordinates.maximization(self._checked, point)
            for point in self._starting_points(shape, neighbour)
        ]
        rounds = [(2, _ROUND, _QUICK), (1, _MOST_ITERATIONS, _QUICK)]
        if neighbour is None:
            rounds = [(max(len(tried) // 2, 1), _ROUND, _THOROUGH), (3, 30 * _ROUND, _THOROUGH)]
        best, *second = in_rounds(tried, [(None, _SCREENING, _QUICK), *rounds], goal)[:2]
        others = [start for start in second if _ALTERNATIVE[0] < best.value - start.value < _ALTERNATIVE[1]]
        return [coordinates.point(start.x) for start in (best, *others)], best.value

    def _checked(self, point: FormPoint) -> tuple[float, Array, Array]:
        self._monitor.check()
        return self.binned(point)

    def _starting_points(self, shape: FormShape, neighbour: FormPoint | None) -> Iterator[FormPoint]:
        random, count = self._random(shape), self._starts
        if neighbour is not None:
            count = max(self._starts // 4, 1)
            yield from from_neighbour(neighbour, shape, count, random)
        if neighbour is None or shape.sizes != neighbour.shape.sizes:
            yield from self.fresh_starts(shape, count, random)


def missing_dwells_warning(trajectory: Trajectory) -> AnalysisWarning | None:
    """The warning that brief dwells are missing from a list with no cut-off, as its fit would give it.

    It is judged on the spectra of stage 1, so that it can be known before the fit.
    """
    try:
        require_dwells(trajectory)
        fits = [SpectrumFits(StateDwells(trajectory, state)) for state in STATES]
    except InputError:
        return None
    spectra = [
        fit.best(len(fit.estimate(state, None).rates)) for state, fit in zip(STATES, fits, strict=True)
    ]
    point = FormPoint.joined([spectrum.parts()[0] for spectrum in spectra])
    form = RDForm(point.passages(), frame_time=trajectory.frame_time)
    return next(rise_warnings(form, trajectory, DwellList(trajectory)), None)
