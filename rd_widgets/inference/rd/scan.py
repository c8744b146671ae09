"""The corrected form of a list at several dead times: which to report, and what depends on the choice.

Each refit starts from the last apparent form, which leads to the slow solution as a fit from scratch would. It is
searched no further than dropping a component that the longer dead time hides.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.errors import InputError
from ...common.messages import AnalysisWarning
from ...common.progress import Monitor
from ...common.states import STATES
from ...data.trajectory import Trajectory, as_corrected
from ...data.units import format_time
from ...observation.sequence import Clock
from ..dead_time_scan import (
    COMPARED,
    LEADING,
    MOVES,
    OUT_OF_REACH,
    TOO_SHORT,
    USED,
    DeadTimeFit,
    compared,
    longer_dead_times,
    moves,
    span_of,
    spanning,
)
from ..dwells import require_dwells
from ..estimates import Estimate
from .apparent import ApparentFitter
from .components import Component, components_of, crowds
from .correction import CorrectedFitter, Correction, Solution, out_of_reach, reported, searched
from .intervals import intervals_of, quantities_of
from .parameters import FormPoint
from .settings import FitSettings
from .starts import from_form

_TOO_SHORT = 1.25  # A cut-off this much past a stated dead time is more than a suggestion's margin.
_NEXT_TO = 3.0  # In dead times. A rise that ends this early is probably the instrument's.
_SPANS_NOTE = (
    "With a component so near the dead time, the means' intervals span those at the longer dead times."
)
_WIDEST_SPAN = 10.0  # Means whose intervals both span this factor cannot be quoted.


@dataclass(frozen=True)
class _Step:
    """One dead time of a scan. ``estimates`` has every component, and is empty where the fit is out of reach."""

    solution: Solution
    estimates: tuple[Estimate, ...]

    @classmethod
    def of(cls, solution: Solution) -> "_Step":
        """The ``solution`` with the errors of its observed information."""
        if solution.obstacle():
            return cls(solution, ())
        quadratic, limits = solution.quadratic, solution.fitter.limits
        point = quadratic.local.point
        quantities = list(quantities_of(point, 0.0, limits))
        return cls(solution, tuple(intervals_of(quantities, point, quadratic, quadratic, limits, 0)))

    @property
    def leading(self) -> tuple[Estimate, ...]:
        """The estimates of the means and the open probability."""
        return tuple(replace(item, note="") for item in self.estimates if item.name in LEADING)

    @property
    def flaw(self) -> str:
        """Why the fit is not to be relied on, as the note of a ``DeadTimeFit``; empty if it is sound."""
        if not self.estimates:
            return OUT_OF_REACH
        for state in STATES:
            for run in crowds(components_of(self.estimates, state)):
                is_next_to = run[0].time_constant.value < _NEXT_TO * self.solution.dead_time
                if is_next_to and (len(run) > 1 or run[0].area.high < 0):
                    return TOO_SHORT
        return TOO_SHORT if self.solution.fits_poorly else ""

    def agrees_with(self, other: "_Step") -> bool:
        """Whether no leading quantity moves from this fit to the ``other``."""
        return not any(map(moves, self.leading, other.leading))


def corrected(
    trajectory: Trajectory,
    seen: tuple[ApparentFitter, FormPoint] | None,
    settings: FitSettings,
    monitor: Monitor,
) -> Correction | None:
    """Correct for missed events, or return None if no dead time is stated and none is found.

    ``seen`` is a fitter of the dwells of ``trajectory`` as they are, and its apparent form, if that has been fitted.
    """
    stated = Clock.of(trajectory).dead_time > 0
    suggested = trajectory.suggested_dead_time() if stated or settings.find_dead_time else 0.0
    dead_time = trajectory.dead_time if stated else suggested
    if not stated and dead_time <= trajectory.dead_time:
        return None
    try:
        record = as_corrected(trajectory, dead_time)
        require_dwells(record)
        if seen is None or record is not trajectory:
            seen = _apparent_form(record, settings, monitor.part(0, 0.2))
    except InputError:
        return out_of_reach(dead_time, "too few dwells outlast it")
    solution = searched(dead_time, *seen, settings, monitor.part(0.2, 0.5))
    if settings.scan_dead_time and trajectory.recording is None:
        correction = _scanned(trajectory, solution, settings, monitor.part(0.5, 1), stated=stated)
    else:
        correction = reported(solution, monitor.part(0.5, 1))
    if warning := short_dead_time_warning(trajectory):
        correction = replace(correction, warnings=(warning, *correction.warnings))
    return correction


def short_dead_time_warning(trajectory: Trajectory) -> AnalysisWarning | None:
    """A warning if the cut-off of ``trajectory`` lies well past the dead time that it states."""
    stated, cut_off = trajectory.dead_time, trajectory.suggested_dead_time()
    if not (Clock.of(trajectory).dead_time and cut_off > _TOO_SHORT * stated):
        return None
    return AnalysisWarning(
        "not_corrected",
        f"Dwells are missing up to about {format_time(cut_off)}, past the dead time of {format_time(stated)}.",
        "The correction falls short, and the form mimics the cut-off. Impose the longer dead time.",
    )


def _apparent_form(
    record: Trajectory, settings: FitSettings, monitor: Monitor
) -> tuple[ApparentFitter, FormPoint]:
    """The three stages again, now that the dead time is imposed."""
    fitter = ApparentFitter(record, settings.starts, settings.seed, monitor, rounded=True)
    if settings.start is not None:
        return fitter, fitter.refine(from_form(settings.start)).point
    return fitter, fitter.run_stages(settings.components or {}, settings.low, settings.high).point


def _scanned(
    trajectory: Trajectory, first: Solution, settings: FitSettings, monitor: Monitor, *, stated: bool
) -> Correction:
    """The correction of ``trajectory``, with intervals that span its dependence on the dead time.

    ``first`` is the solution at the shortest dead time. Unless that was ``stated``, a safer one may be reported.
    """
    steps, index = [_Step.of(first)], 0
    times = longer_dead_times(as_corrected(trajectory, first.dead_time))
    for number, dead_time in enumerate(times):
        monitor.report(0.6 * number / len(times), f"Fitting again at a dead time of {format_time(dead_time)}")
        if index + COMPARED < len(steps) and (stated or _is_plateau(steps, index)):
            break
        try:
            steps.append(_Step.of(_refitted(trajectory, dead_time, steps[-1].solution, settings, monitor)))
        except InputError:  # Too few dwells are left, or the dead time has passed the critical time.
            break
        index = 0 if stated else _safest(steps)

    solution = first
    if index:
        later = steps[index].solution
        solution = searched(
            later.dead_time, later.fitter.apparent, later.apparent, settings, monitor.part(0.6, 0.8)
        )
    correction = reported(solution, monitor.part(0.8, 1))
    if correction.form is None and index:
        index, correction = 0, reported(first, monitor.part(1, 1))
    fits = [
        DeadTimeFit(
            step.solution.dead_time,
            step.solution.fitter.dwell_count,
            step.leading,
            step.flaw if k < index or not step.estimates else "",
        )
        for k, step in enumerate(steps)
    ]
    if correction.form is None:
        return replace(correction, scan=tuple(fits))
    fits[index] = replace(fits[index], estimates=correction.unstretched, note=USED)
    others = [steps[fits.index(fit)] for fit in compared(fits) if fit.note != USED]
    correction = replace(
        correction, scan=tuple(fits), notes=(*correction.notes, *_notes(fits, index, steps[index].flaw))
    )
    return _with_movement(correction, others)


def _refitted(
    trajectory: Trajectory, dead_time: float, last: Solution, settings: FitSettings, monitor: Monitor
) -> Solution:
    """The solution at a longer ``dead_time``, from the ``last`` one."""
    record = as_corrected(trajectory, dead_time)
    require_dwells(record)
    seen = ApparentFitter(record, settings.starts, settings.seed, monitor, rounded=True)
    fitter, apparent = CorrectedFitter(seen, settings.seed, monitor), seen.refine(last.apparent).point
    fewest = last.trial.shape if settings.start is not None else settings.low
    return Solution(dead_time, fitter, apparent, fitter.follow(apparent, last.trial.shape, fewest))


def _safest(steps: Sequence[_Step]) -> int:
    """The start of the first plateau; failing that the first sound fit, or else the first of all."""
    sound = [k for k, step in enumerate(steps[: max(len(steps) - COMPARED, 1)]) if not step.flaw]
    return next((k for k in sound if _is_plateau(steps, k)), sound[0] if sound else 0)


def _is_plateau(steps: Sequence[_Step], start: int) -> bool:
    """Whether the fit at ``start`` is sound, and the next few agree with it."""
    following = steps[start + 1 : start + 1 + COMPARED]
    return not steps[start].flaw and all(map(steps[start].agrees_with, following))


def _notes(fits: Sequence[DeadTimeFit], index: int, flaw: str) -> Iterator[str]:
    """Why the dead time at ``index`` was preferred to the first, or that it was used despite a ``flaw``."""
    if flaw == TOO_SHORT:
        yield "Crowded rates, a negative area or a poor fit next to the dead time suggest that it is too short."
    if index:
        reasons = {
            "": "the means have not yet settled",
            TOO_SHORT: "the fit mimics the cut-off by crowded rates or negative areas, or fits poorly",
            OUT_OF_REACH: "no correction can be made",
        }
        mean = fits[0].estimate("on mean")
        there = f" (its on mean is {format_time(float(f'{mean.value:.3g}'))})" if mean else ""
        yield (
            f"Dwells are missing below about {format_time(fits[0].dead_time)}. A longer dead time was used, since "
            f"at that one {reasons[fits[0].note]}{there}."
        )


def _with_movement(correction: Correction, others: Sequence[_Step]) -> Correction:
    """The ``correction`` with intervals that span the ``others`` where they differ, and a warning if they do."""
    longer = [step for step in others if step.solution.dead_time > correction.dead_time]
    # Where much is missed, a bias too small for the test can still be several standard errors. The scan rules it
    # out only to within the errors at the longer dead times.
    regardless = [item for step in longer for item in step.leading] if correction.is_sensitive else []
    plain = {item.name: item for item in (*correction.estimates, *correction.unstretched)}
    differing = [_differing(list(plain.values()), step.estimates) for step in others]
    estimates = []
    for item in correction.estimates:
        refits = [found[item.name] for found in differing if item.name in found]
        wide = spanning(plain[item.name], refits, [each for each in regardless if each.name == item.name])
        note = MOVES if wide.note == MOVES and item.note != "extrapolated" else item.note
        estimates.append(
            replace(item, low=min(item.low, wide.low), high=max(item.high, wide.high), note=note)
        )
    notes = (*correction.notes, _SPANS_NOTE) if regardless else correction.notes
    correction = replace(correction, estimates=_with_lone_rates(estimates), notes=notes)
    moved = [item for item in estimates if item.name in LEADING and item.note == MOVES]
    if not moved:
        return correction
    # This warning says all that those on extrapolations and on alternative forms would.
    kept = [
        warning for warning in correction.warnings if warning.code not in ("extrapolated", "not_determined")
    ]
    return replace(correction, warnings=(_movement_warning(moved, compared(correction.scan)), *kept))


def _with_lone_rates(estimates: Sequence[Estimate]) -> tuple[Estimate, ...]:
    """The ``estimates``, in which the rate of a state's only component is as uncertain as that state's mean."""
    named = {item.name: item for item in estimates}
    for state in STATES:
        rate, mean = named[f"{state} rate 1"], named[f"{state} mean"]
        if f"{state} rate 2" not in named:
            low, high = min(rate.low, 1 / mean.high), max(rate.high, 1 / mean.low if mean.low else np.inf)
            note = MOVES if mean.note == MOVES and rate.note != "extrapolated" else rate.note
            named[rate.name] = replace(rate, low=low, high=high, note=note)
    return tuple(named.values())


def _differing(estimates: Sequence[Estimate], refits: Sequence[Estimate]) -> dict[str, Estimate]:
    """The quantities among the ``refits`` that have moved, by the names that they have among the ``estimates``."""
    ours, theirs = ({item.name: item for item in each} for each in (estimates, refits))
    found = {name: theirs[name] for name in LEADING if moves(ours[name], theirs[name])}
    means = [f"{state} mean" for state in STATES]
    if found.keys() & means:  # Missed events scale both means alike, though a slow tail can hide that in one.
        found |= {name: theirs[name] for name in means}
    means_moved = bool(found)
    for state in STATES:
        for component, counterpart in _paired(estimates, refits, state, whatever_the_count=means_moved):
            # A refit may divide its dwells otherwise, so a component has moved only if the intervals are apart.
            for item, refit in ((component.rate, counterpart.rate), (component.area, counterpart.area)):
                if item.error > 0 and refit.error > 0 and (refit.high < item.low or item.high < refit.low):
                    found[item.name] = refit
    return found


def _paired(
    estimates: Sequence[Estimate], refits: Sequence[Estimate], state: str, *, whatever_the_count: bool
) -> Iterator[tuple[Component, Component]]:
    """The components of ``state`` in two fits that are each other's nearest in time constant, crowds apart.

    Unless ``whatever_the_count``, there are none if one fit has lost or split a component.
    """
    ours, theirs = (
        [run[0] for run in crowds(components_of(each, state)) if len(run) == 1]
        for each in (estimates, refits)
    )
    if theirs and (whatever_the_count or len(ours) == len(theirs)):
        logs = [np.log([component.time_constant.value for component in each]) for each in (ours, theirs)]
        distances = np.abs(np.subtract.outer(*logs))
        for row, component in enumerate(ours):
            column = int(distances[row].argmin())
            if distances[:, column].argmin() == row:
                yield component, theirs[column]


def _movement_warning(moved: Sequence[Estimate], fits: Sequence[DeadTimeFit]) -> AnalysisWarning:
    """The warning that the ``moved`` quantities depend on the dead time, with the range of the first."""
    finding = f"The result depends on the dead time: the {moved[0].name} is {span_of(moved[0].name, fits)}."
    means = [item for item in moved if item.unit]
    if means and all(item.high > _WIDEST_SPAN * item.low for item in means):
        consequence = "The number of missed events is too far an extrapolation. Record at a wider bandwidth."
        return AnalysisWarning("means_not_determined", finding, consequence)
    consequence = (
        "The number of missed events is an extrapolation from the briefest dwells. Where a row is marked, quote "
        "its interval, which spans the movement, and not its value."
    )
    return AnalysisWarning("dead_time_dependent", finding, consequence)
