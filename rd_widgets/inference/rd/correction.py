"""Stage 3 under a dead time: the molecule's own form, from a list that lacks the briefest events.

The correction for missed events needs only a generator, and every generator of one process gives the same
likelihood. So it applies to a form as it does to a scheme, and no mechanism has to be assumed.

That likelihood is costly, so the search of shapes leans on the apparent form. Missed events hide no component or
rank that the data could show, but they bend the start of each density, and the apparent form mimics the bend with
components of its own. So the search starts at the apparent shape, and mostly removes things.

Missed events also allow a second, fast solution, in which flicker within the dead time stands in for a slower
component. The slow solution is the usual choice, and it stands unless the data speak against it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from ...common.errors import InputError
from ...common.messages import AnalysisWarning
from ...common.progress import Monitor
from ...common.states import STATES
from ...data.trajectory import Trajectory, as_corrected
from ...data.units import format_time
from ...kinetics.rd_form import RDForm
from ...observation.dwells import BRIEFEST
from ..dead_time_scan import LEADING, DeadTimeFit
from ..dwells import require_dwells
from ..estimates import Estimate
from .apparent import ApparentFitter
from .intervals import Quadratic
from .objectives import ThroughObservation, WholeSequence
from .parameters import FormPoint, FormShape
from .reporting import inside, report
from .settings import FitSettings
from .shapes import MoleculeFitter, Trial
from .starts import from_form, without_component

_FAST_START = 2.5  # In dead times per time constant. The two solutions for two states meet near 1.
_BARELY_SEEN = 3.0  # In the same unit. With 5% seen, such a component can mimic much at no cost.
_FAR_FASTER = 2.0  # A form with this many times as many transitions is another solution, not a simpler one.
_NOTABLY, _CLEARLY = 2.0, 5.0  # Gains in log-likelihood, beyond what BIC charges, that are such evidence.
_LEVEL = 0.01  # Of the likelihood-ratio test by which a larger form fits better.


class CorrectedFitter(MoleculeFitter):
    """Fits the molecule's own form to the dwells to which ``apparent`` fits apparent ones."""

    def __init__(self, apparent: ApparentFitter, seed: int, monitor: Monitor) -> None:
        super().__init__(apparent.rounded_dwells, apparent, seed, monitor)
        self.apparent, self.dead_time = apparent, apparent.observation.sequence.dead_time
        self._fast: list[Trial] = []

    def choose(self, apparent: FormPoint, low: FormShape, high: FormShape, monitor: Monitor) -> Trial:
        """The best form, searched from the ``apparent`` one."""
        self._as_seen = self._scored(apparent)
        first = self._best_of([apparent], self.observation, -np.inf)
        if not np.isfinite(first.log_likelihood):
            return first
        best = self.finished(self.search(first, low, high, monitor))
        return self._against_two_fast_states(best) if low.components == best.shape.sizes == (1, 1) else best

    def follow(self, apparent: FormPoint, last: FormShape, fewest: FormShape) -> Trial:
        """The slow solution from the ``apparent`` form, given the shape ``last`` found at a shorter dead time.

        The only search is for components that have dropped out, down to those of the shape ``fewest``.
        """
        best = self._best_of([apparent], self.observation, -np.inf)
        for state in range(len(STATES)):
            while best.shape.components[state] > fewest.components[state]:
                if (fewer := self._with_one_fewer(best, state, last)) is None:
                    break
                best = fewer
        return best

    def _with_one_fewer(self, trial: Trial, state: int, last: FormShape) -> Trial | None:
        """The form with a component fewer in that state, if it has one to spare; otherwise None.

        One that a likelihood-ratio test supports stays, whatever BIC says, since the means are uncertain by what it
        may hide. BIC does decide on a negative area, which mostly mimics the bend that missed events make.
        """
        point, components = trial.point, trial.shape.blocks[state][0]
        is_extra = trial.shape.components[state] > last.components[state]
        is_hidden = point.rates[components].max() * self.dead_time > _BARELY_SEEN
        is_negative = point.spectrum_weights[components].min() < 0
        if not (np.isfinite(trial.log_likelihood) and (is_extra or is_hidden or is_negative)):
            return None
        starts = [_without_fastest(point, state), next(without_component(point, state))]
        goal = (self.break_even if is_negative else _least_as_good)(starts[0].shape, trial)
        fewer = self._best_of(starts, self.observation, goal)
        return fewer if fewer.log_likelihood > goal and not _is_far_faster(fewer, trial) else None

    def is_at_limit(self, trial: Trial) -> bool:
        """Whether a rate would be faster still if it were let, so that its area means nothing."""
        return bool(trial.point.rates.max() * self.dead_time > 0.99 * BRIEFEST)

    def shortfall(self, trial: Trial, apparent: FormPoint) -> float:
        """By how much BIC prefers the apparent form, in units of log-likelihood. It should not, by much."""
        return self.lead(self._scored(apparent), trial)

    def alternatives(self, chosen: Trial) -> list[FormPoint]:
        """The forms that were passed over, although BIC or a likelihood-ratio test prefers them."""
        tried = [*self.trials.values(), *self._fast]
        return [
            trial.point
            for trial in tried
            if self.lead(trial, chosen) > _NOTABLY or _fits_better(trial, chosen)
        ]

    def _scored(self, apparent: FormPoint) -> Trial:
        value = WholeSequence(self.apparent.rounded_dwells.sequence)(apparent)[0]
        return Trial(apparent, value, True, self.observation)

    def _batches(self, current: Trial, shapes: list[FormShape]) -> Iterable[list[FormShape]]:
        """One shape at a time, and those with a component fewer first."""
        held = current.shape
        fewer = [
            shape
            for shape in shapes
            if shape.sizes == held.sizes and sum(shape.components) < sum(held.components)
        ]
        return [[shape] for shape in dict.fromkeys(fewer + shapes)]

    def _is_worth_trying(self, shape: FormShape, current: Trial) -> bool:
        held, apparent = current.shape, self._as_seen.shape
        if shape.sizes != held.sizes:  # The apparent search chose the sizes, but for other components.
            return sum(shape.sizes) < sum(held.sizes) and held.components != apparent.components
        if sum(shape.components) < sum(held.components):
            return True
        # A right corrected form fits as well as the apparent one. Only if it does not is it too small.
        return (
            self.lead(self._as_seen, current) > _CLEARLY
            and sum(shape.components) <= sum(apparent.components) + 1
        )

    def _starts(self, shape: FormShape, current: Trial) -> list[FormPoint]:
        if shape.sizes != current.shape.sizes:
            return self.apparent.explored(shape, current.point)[0][:1]
        starts = super()._starts(shape, current)
        for state in np.flatnonzero(np.less(shape.components, current.shape.components)).tolist():
            # A component that mimics the bend is mostly the fastest, and is better dropped than merged.
            starts.append(_without_fastest(current.point, state))
        return starts

    def _replaces(self, challenger: Trial, holder: Trial) -> bool:
        """BIC decides, except that being simpler is not enough for a form that hides far more."""
        unseen = [np.sum(trial.point.rates * self.dead_time > _BARELY_SEEN) for trial in (challenger, holder)]
        hides_more = _is_far_faster(challenger, holder) or unseen[0] > unseen[1]
        return self.lead(challenger, holder) > 0 and not (hides_more and _fits_better(holder, challenger))

    def _against_two_fast_states(self, slow: Trial) -> Trial:
        """Where the dead time is longer than both means, no start from the apparent form finds the truth."""
        start = FormPoint.joined([(np.array([_FAST_START / self.dead_time]), np.ones((1, 1, 1)))] * 2)
        fast = self._best_of([start], self.observation, self.break_even(start.shape, slow))
        self._fast = [fast]
        wins = self.lead(fast, slow) > _CLEARLY and self._replaces(fast, slow)
        return self.finished(fast) if wins else slow


def _without_fastest(point: FormPoint, state: int) -> FormPoint:
    """A start that lacks the fastest component of one state."""
    parts = point.parts()
    parts[state] = parts[state][0][1:], parts[state][1][1:] + 1e-6
    return FormPoint.joined(parts)


def _is_far_faster(trial: Trial, other: Trial) -> bool:
    """Whether a form makes so many more transitions than the ``other`` that it is another solution."""
    return bool(other.point.means[0] > _FAR_FASTER * trial.point.means[0])


def _least_as_good(shape: FormShape, larger: Trial) -> float:
    """The log-likelihood below which a likelihood-ratio test rejects a form of this shape for the ``larger`` one."""
    extra = larger.shape.parameter_count - shape.parameter_count
    return larger.log_likelihood - chdtri(extra, _LEVEL) / 2


def _fits_better(larger: Trial, smaller: Trial) -> bool:
    """Whether a form with more parameters gains more than chance would give it."""
    has_more = larger.shape.parameter_count > smaller.shape.parameter_count
    return has_more and bool(smaller.log_likelihood < _least_as_good(smaller.shape, larger))


_EXTRAPOLATED = np.log(10)  # In dead times per time constant. Under a tenth of such a component is seen.
_WIDEST_MEAN = 4.0  # Means whose intervals span this factor say nothing that the apparent form does not.
_POOR_FIT = 10.0  # In log-likelihood. A right corrected form falls short of the apparent one by less.
_HOPELESS_FIT = 0.01  # The same, for each dwell. Real records that can be corrected lose a tenth of this.


@dataclass(frozen=True)
class Solution:
    """The corrected form ``trial`` that ``fitter`` found at one dead time, and the ``apparent`` form there."""

    dead_time: float
    fitter: CorrectedFitter
    apparent: FormPoint
    trial: Trial

    @cached_property
    def shortfall(self) -> float:
        """By how much BIC prefers the apparent form, in units of log-likelihood."""
        return self.fitter.shortfall(self.trial, self.apparent)

    @cached_property
    def quadratic(self) -> Quadratic:
        """The expansion of the likelihood about the corrected form."""
        likelihood = ThroughObservation(self.fitter.observation)
        return Quadratic(inside(self.trial.point), likelihood, self.fitter.dwell_count / 2)

    @property
    def fits_poorly(self) -> bool:
        """Whether it falls further short of the apparent form than a right correction would."""
        return self.shortfall > _POOR_FIT

    def obstacle(self) -> str:
        """Why the correction is out of reach at this dead time; empty if it is not."""
        if not np.isfinite(self.trial.log_likelihood):
            return "it is too far from the time constants"
        if self.fitter.is_at_limit(self.trial):
            return f"the dwells just past it call for a component more than {BRIEFEST:g} times briefer"
        if self.shortfall > _POOR_FIT + _HOPELESS_FIT * self.fitter.dwell_count:
            return "no process with missed events gives dwells like those just past it"
        return ""


@dataclass(frozen=True)
class Correction:
    """The outcome of a correction. ``form`` is None, and a warning says why, where it is out of reach.

    ``unstretched`` holds the means and the open probability, with the intervals of this form alone. The correction
    ``is_sensitive`` if a component is so near the dead time that a slight distortion would bias them.
    """

    dead_time: float
    form: RDForm | None = None
    estimates: tuple[Estimate, ...] = ()
    converged: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[AnalysisWarning, ...] = ()
    unstretched: tuple[Estimate, ...] = ()
    is_sensitive: bool = False
    scan: tuple[DeadTimeFit, ...] = ()


def refined_correction(trajectory: Trajectory, dead_time: float, form: RDForm, monitor: Monitor) -> FormPoint:
    """The maximum nearest to the corrected ``form`` for another record, with no search and no errors.

    Raises ``InputError`` where the correction is out of reach.
    """
    record = as_corrected(trajectory, dead_time)
    require_dwells(record)
    fitter = CorrectedFitter(ApparentFitter(record, 1, 0, monitor), 0, monitor)
    trial = fitter.refine(from_form(form))
    if not np.isfinite(trial.log_likelihood):
        raise InputError(f"Missed events cannot be corrected at a dead time of {format_time(dead_time)}.")
    return trial.point


def searched(
    dead_time: float, seen: ApparentFitter, apparent: FormPoint, settings: FitSettings, monitor: Monitor
) -> Solution:
    """The molecule's own form, from the ``apparent`` one that ``seen`` fitted at this dead time."""
    monitor.report(0, "Correcting for missed events")
    fitter = CorrectedFitter(seen, settings.seed, monitor)
    if settings.start is None:
        trial = fitter.choose(apparent, settings.low, settings.high, monitor)
    else:
        trial = fitter.refine(apparent if settings.start.apparent else from_form(settings.start))
    return Solution(dead_time, fitter, apparent, trial)


def reported(solution: Solution, monitor: Monitor) -> Correction:
    """The ``solution`` in its canonical form with its intervals, unless it cannot be trusted."""
    dead_time, fitter, trial = solution.dead_time, solution.fitter, solution.trial
    if obstacle := solution.obstacle():
        return out_of_reach(dead_time, obstacle)

    monitor.report(0, "The errors of the corrected form")
    (form, estimates, _), trial = report(
        trial,
        ThroughObservation(fitter.observation),
        dwell_count=fitter.dwell_count,
        limits=fitter.limits,
        monitor=monitor,
        costly=True,
        quadratic=solution.quadratic,
    )
    means = [item for item in estimates if item.name.endswith(" mean")]
    if not any(item.high < _WIDEST_MEAN * item.low for item in means):  # Missed events scale both alike.
        return out_of_reach(dead_time, "the data leave open how many events it hides")
    unstretched = tuple(item for item in estimates if item.name in LEADING)
    estimates, extrapolated = _with_extrapolations(estimates, trial.point, fitter.dead_time)
    estimates, ambiguous = _with_alternatives(estimates, trial.point, fitter.alternatives(trial))
    if solution.fits_poorly:
        finding = (
            f"The apparent form fits better than the corrected one, by {2 * solution.shortfall:.0f} in BIC."
        )
        consequence = "The briefest dwells may be distorted by the instrument. Try a longer dead time."
        ambiguous.append(AnalysisWarning("poor_fit", finding, consequence))
    notes = (_missed_note(trial.point, fitter.dead_time),)
    is_sensitive = bool(trial.point.rates.max() * fitter.observation.resolution.briefest_unbiased > 1)
    warnings = (*ambiguous, *extrapolated)
    return Correction(dead_time, form, estimates, trial.converged, notes, warnings, unstretched, is_sensitive)


def _with_extrapolations(
    estimates: tuple[Estimate, ...], point: FormPoint, dead_time: float
) -> tuple[tuple[Estimate, ...], list[AnalysisWarning]]:
    """Mark the components that lie almost wholly below the dead time, and warn of each."""
    names, warnings = set(), []
    for state, (rates, _) in zip(STATES, point.parts(), strict=True):
        for number, rate in enumerate(rates[rates * dead_time > _EXTRAPOLATED], 1):
            names |= {f"{state} rate {number}", f"{state} weight {number}"}
            finding = (
                f"Only {100 * np.exp(-rate * dead_time):.2g}% of the {state} component of "
                f"{format_time(1 / rate)} outlasts the dead time."
            )
            consequence = "Such an area is an extrapolation, as are both means. Quote their intervals."
            warnings.append(AnalysisWarning("extrapolated", finding, consequence))
    marked = (replace(item, note="extrapolated") if item.name in names else item for item in estimates)
    return tuple(marked), warnings


def _with_alternatives(
    estimates: tuple[Estimate, ...], point: FormPoint, alternatives: list[FormPoint]
) -> tuple[tuple[Estimate, ...], list[AnalysisWarning]]:
    """Stretch the intervals of the means over those of alternative forms, which hide more events or fewer.

    The time spent on is seen whatever is missed, so the on means compare the numbers of events. The off means
    would too, but for their slow and ill-determined tails.
    """
    ratios = np.array([1.0, *(other.means[0] / point.means[0] for other in alternatives)])
    least, most = float(ratios.min()), float(ratios.max())
    on_mean = next(item for item in estimates if item.name == "on mean")
    if on_mean.low <= least * on_mean.value and most * on_mean.value <= on_mean.high:
        return estimates, []
    farthest = least if least * most < 1 else most
    warning = AnalysisWarning(
        "not_determined",
        f"Another form, whose means are {farthest:.2g} times these, explains the dwells about as well.",
        "The intervals of the means span both forms, and the other intervals hold for this one alone.",
    )
    stretched = (
        replace(item, low=item.low * least, high=item.high * most, note="spans alternative forms")
        if item.name.endswith(" mean")
        else item
        for item in estimates
    )
    return tuple(stretched), [warning]


def _missed_note(point: FormPoint, dead_time: float) -> str:
    missed = point.shape.by_state(point.spectrum_weights * -np.expm1(-point.rates * dead_time))
    on, off = (f"{100 * max(fraction, 0):.2g}%" for fraction in missed)
    return (
        f"By the corrected form, {on} of on dwells and {off} of off dwells are briefer than the dead time. "
        "A component far briefer than that leaves no trace, and is not counted."
    )


def out_of_reach(dead_time: float, cause: str) -> Correction:
    """The outcome where no correction can be made, for this ``cause``."""
    warning = AnalysisWarning(
        "not_corrected",
        f"Missed events cannot be corrected at a dead time of {format_time(dead_time)}: {cause}.",
        "The form describes the dwells as they were seen, and the true ones may be far shorter.",
    )
    return Correction(dead_time, warnings=(warning,))
