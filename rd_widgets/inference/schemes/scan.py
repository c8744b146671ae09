"""The rates of a fitted scheme at longer dead times, and the intervals that span their movement."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.messages import AnalysisWarning
from ...common.progress import Monitor
from ...common.trust_region import Iterate
from ...data.trajectory import Trajectory
from ...data.units import format_time
from ...observation.sequence import Clock
from ..choice import has_samples
from ..dead_time_scan import (
    COMPARED,
    MOVES,
    OUT_OF_REACH,
    USED,
    DeadTimeFit,
    longer_dead_times,
    moves,
    spanning,
)
from ..estimates import Z_95, Estimate
from .identifiability import uncertainty
from .intervals import Intervals, estimates_of
from .maximize import Maximizer
from .parameters import Parameters
from .records import checked_records

_MOST_NAMED = 4


class SchemeScan(NamedTuple):
    """The ``fits`` at each dead time, the ``estimates`` with intervals that span them, and any ``warnings``."""

    fits: tuple[DeadTimeFit, ...]
    estimates: tuple[Estimate, ...]
    warnings: tuple[AnalysisWarning, ...] = ()


def scanned(
    parameters: Parameters,
    records: Sequence[Trajectory],
    best: Iterate,
    count: int,
    estimates: Sequence[Estimate],
    monitor: Monitor,
) -> SchemeScan:
    """Follow the maximum ``best`` to longer dead times, in those ``records`` that are lists and have one.

    ``count`` combinations of the parameters are identifiable, and ``estimates`` are those of the fit itself.
    """
    times = {
        k: longer_dead_times(record)
        for k, record in enumerate(records)
        if Clock.of(record).dead_time and not has_samples(record)
    }
    if not times or not parameters.count:
        return SchemeScan((), tuple(estimates))
    fits = [
        DeadTimeFit(max(records[k].dead_time for k in times), sum(map(len, records)), tuple(estimates), USED)
    ]
    for step in range(COMPARED):
        dead_time = max(each[step] for each in times.values())
        monitor.report(step / COMPARED, f"Fitting again at a dead time of {format_time(dead_time)}")
        try:
            longer = checked_records(
                [
                    record.with_dead_time(times[k][step] if k in times else 0.0)
                    for k, record in enumerate(records)
                ]
            )
        except InputError:  # No dwell is left, or the dead time has passed the critical time.
            break
        maximizer = Maximizer(parameters, longer, monitor)
        # The last fit's information is a good start, once brought to the size of the first stage.
        information = best.information * (maximizer.first_stage.dwell_count / maximizer.dwell_count)
        start = replace(best, x=maximizer.inside(best.x), information=information)
        point, converged = maximizer.finish(start, has_information=True)
        if converged:
            best = maximizer.with_information(point)
            found = _estimates(parameters, best, count, monitor)
            fits.append(DeadTimeFit(dead_time, maximizer.dwell_count, found))
        else:
            fits.append(DeadTimeFit(dead_time, maximizer.dwell_count, (), OUT_OF_REACH))
    widened = tuple(
        spanning(
            item, [fit.estimates[k] for fit in fits[1:] if fit.estimates and moves(item, fit.estimates[k])]
        )
        for k, item in enumerate(estimates)
    )
    return SchemeScan(tuple(fits), widened, _warnings(widened[: len(parameters.edges)], fits[-1].dead_time))


def _estimates(parameters: Parameters, point: Iterate, count: int, monitor: Monitor) -> tuple[Estimate, ...]:
    """The estimates at a maximum, with the intervals of its observed information."""
    spread = uncertainty(parameters, point.x, point.information, count, monitor)
    values = parameters.quantities(point.x)
    covariance = parameters.basis @ spread.covariance @ parameters.basis.T
    reach = np.where(spread.on_ridge, np.inf, Z_95 * np.sqrt(np.diag(covariance)))
    never = np.zeros(len(values), dtype=bool)
    intervals = Intervals(values - reach, values + reach, covariance, spread.on_ridge, never, never, never)
    return tuple(estimates_of(parameters, point.x, intervals))


def _warnings(rates: Sequence[Estimate], longest: float) -> tuple[AnalysisWarning, ...]:
    """A warning if any of the ``rates`` moved by the dead time ``longest``."""
    moved = [item.name for item in rates if item.note == MOVES]
    if not moved:
        return ()
    named = ", ".join(moved[:_MOST_NAMED])
    if len(moved) > _MOST_NAMED:
        named += f" and {len(moved) - _MOST_NAMED} more"
    finding = f"These rates move when the dead time is lengthened to {format_time(longest)}: {named}."
    consequence = (
        "The briefest dwells are distorted, or the scheme does not describe them. Quote the intervals, which span "
        "the movement."
    )
    return (AnalysisWarning("dead_time_dependent", finding, consequence),)
