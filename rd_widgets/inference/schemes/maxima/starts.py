"""The search for the highest maximum: rounds of starts, until they agree or there have been enough."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from ....common.errors import InputError
from ....common.progress import Monitor
from ....common.states import Array
from ....common.validation import checked_count
from ....data.trajectory import Trajectory
from ...parallel import Workers
from ..parameters import Parameters
from .maximize import Maximizer, Top
from .relabelling import relabelled
from .trust_region import Iterate

OFF_SADDLE = 0.02  # Equal rates are often a saddle, which a step of this size in ln(rate) leaves.
RIVAL_DEPTH = 10.0  # Maxima within this much log-likelihood of the highest are reported.

_MOST_STARTS = 10_000
_ROUND = 4  # Starts that run side by side. It is fixed, so that the result does not depend on the workers.
_PARAMETERS_PER_START = 2  # If the scheme's own rates prove good, there is one start for so many parameters.
_STARTS_IF_RUGGED, _STARTS_IF_LONE = 13, 25  # If they do not; and if few starts have reached the highest,
_TIMES_REACHED = 3  # which means fewer than this.
_FAR = 1.2  # A start is not good if the climb from it moves x this much, in the root mean square,
_LOOSE = 0.5  # or leaves a standard error above this, as where the likelihood has more maxima.
_SCATTER = 1.5  # Of ln(rate), in starts made by moving the scheme's own rates or the best so far.
_MOST_FINISHED = 4  # Maxima of a subsample, apart from the scheme's own, that are taken to all the data.
_SAME_HEIGHT = 1.0  # Tethered climbs to one maximum end within this much log-likelihood,
_SAME_PLACE = 3.0  # and within this many standard errors of each other.
_TIE = 0.05  # The maximum nearest to the scheme's own rates wins among those as close as this.


def checked_starts(starts: Any) -> int:
    """The number of ``starts``, if it is within the limit."""
    return checked_count(starts, "The number of starts", _MOST_STARTS)


class Climbers:
    """Runs ``function(maximizer, *item)`` for many items, here or on an executor that is sent the records once."""

    def __init__(
        self, parameters: Parameters, records: Sequence[Trajectory], executor: Any, monitor: Monitor
    ) -> None:
        self.maximizer = Maximizer(parameters, records, monitor)
        task = (
            partial(_here, self.maximizer) if executor is None else partial(_elsewhere, parameters, records)
        )
        self._workers = Workers(task, executor, monitor)

    def map(self, function: Callable[..., Any], items: Sequence[tuple[Any, ...]]) -> Any:
        """The results, one by one in the order of the ``items``."""
        return self._workers.in_order((function, *item) for item in items)


def _here(maximizer: Maximizer, cancel: Event | None, item: tuple[Any, ...]) -> Any:
    return item[0](maximizer, *item[1:])


def _elsewhere(
    parameters: Parameters, records: Sequence[Trajectory], cancel: Event | None, item: tuple[Any, ...]
) -> Any:
    return _here(Maximizer(parameters, records, Monitor(cancel=cancel)), cancel, item)


@dataclass
class _Basin:
    """A maximum of the subsample, and how many starts led to it."""

    point: Iterate
    reached: int = 1


@dataclass(frozen=True)
class Maxima:
    """The distinct maxima on all the data, highest first; the starts tried; and how many did as well as the best."""

    tops: list[Iterate]
    starts: int
    reached: int


def highest_maxima(climbers: Climbers, starts: int | None, seed: int, monitor: Monitor) -> Maxima:
    """Explore ``starts`` starts, or as many as the likelihood proves to need, and finish the best on all the data."""
    maximizer, rng = climbers.maximizer, np.random.default_rng(seed)
    parameters = maximizer.parameters
    monitor.report(0, "Fitting from the scheme's rates")
    own = maximizer.inside(parameters.start + rng.normal(0, OFF_SADDLE, parameters.count))
    basins, tried = [_Basin(maximizer.explore(own))], 1
    while tried < (wanted := starts or _starts_needed(maximizer, basins)):
        monitor.report(
            0.7 * tried / (starts or _STARTS_IF_LONE), f"Fitting from start {tried + 1} of {wanted}"
        )
        known = [basin.point for basin in basins if np.isfinite(basin.point.value)]
        count = min(wanted - tried, max(_ROUND, (starts or 0) // _ROUND))
        moved = [(_start(maximizer, known, number, rng), known) for number in range(tried, tried + count)]
        for point in climbers.map(Maximizer.explore, moved):
            _enter(parameters, basins, point)
        tried += count

    monitor.report(0.7, "Fitting the rates to all the data")
    ranked = sorted(basins, key=lambda basin: -basin.point.value)
    # Listed dwells say little of how high the samples' maximum is.
    lowest = -np.inf if maximizer.uses_samples else ranked[0].point.value - RIVAL_DEPTH
    most = len(ranked) if maximizer.first_stage is maximizer.likelihood else _MOST_FINISHED
    points = [
        basin.point
        for place, basin in enumerate(ranked)
        if (place < most or basin is basins[0]) and basin.point.value >= lowest
    ]
    finished: list[Top] = [maximizer.finish(points[0])]
    items = [(point, finished[0].point.value - RIVAL_DEPTH) for point in points[1:]]
    # Listed dwells, or a subsample that leaves rates loose, can lead away from a good start.
    thinned = maximizer.first_stage is not maximizer.likelihood
    misled = maximizer.uses_samples or (thinned and starts != 1 and not _is_sharp(finished[0].point))
    if misled and (parameters.size > 2 or not finished[0].converged):  # Two substates have one maximum.
        items.append((Iterate.at(maximizer.first_stage, own, np.eye(len(own))), -np.inf))
    finished += climbers.map(Maximizer.finish, items)
    return Maxima(distinct(parameters, [top.point for top in finished]), tried, _times_reached(basins))


def distinct(parameters: Parameters, points: list[Iterate]) -> list[Iterate]:
    """The different maxima among ``points``, highest first, with substates named as in the scheme or the highest."""
    highest = max(point.value for point in points)
    if not np.isfinite(highest):
        raise InputError(
            "The scheme gives the data no likelihood at these rates. Check that the rates and the "
            "dwells are in the same unit of time, or give more starts."
        )
    ties = [relabelled(parameters, p, parameters.start) for p in points if p.value > highest - _TIE]
    tops = [min(ties, key=lambda point: np.linalg.norm(point.x - parameters.start))]
    for point in sorted(points, key=lambda point: -point.value):
        if point.value > highest - RIVAL_DEPTH and not any(_same(parameters, point, top) for top in tops):
            tops.append(relabelled(parameters, point, tops[0].x))
    return tops


def _starts_needed(maximizer: Maximizer, basins: list[_Basin]) -> int:
    """Few if the scheme's own rates lead to a sharp maximum nearby that no other start comes close to."""
    parameters, own = maximizer.parameters, basins[0].point
    unrivalled = all(basin.point.value < own.value - RIVAL_DEPTH for basin in basins[1:])
    near = ((own.x - parameters.start) ** 2).sum() <= _FAR**2 * parameters.count
    growth = maximizer.dwell_count / maximizer.first_stage.dwell_count
    if np.isfinite(own.value) and unrivalled and near and _is_sharp(own, growth):
        return min(max(parameters.count // _PARAMETERS_PER_START, 1), _STARTS_IF_RUGGED)
    return _STARTS_IF_RUGGED if _times_reached(basins) >= _TIMES_REACHED else _STARTS_IF_LONE


def _is_sharp(point: Iterate, growth: float = 1.0) -> bool:
    """Whether every standard error is small, with ``growth`` times the data."""
    return bool((np.linalg.inv(point.positive_information() * growth).diagonal() < _LOOSE**2).all())


def _times_reached(basins: list[_Basin]) -> int:
    highest = max(basin.point.value for basin in basins)
    return sum(basin.reached for basin in basins if basin.point.value > highest - _SAME_HEIGHT)


def _start(maximizer: Maximizer, known: list[Iterate], number: int, rng: np.random.Generator) -> Array:
    """In turn: the scheme's own rates moved, a random start, its own moved again, and the best so far moved."""
    parameters, turn = maximizer.parameters, number % 4
    if turn == 2 or not known:
        return maximizer.random_start(rng)
    centre = parameters.start if turn else max(known, key=lambda point: point.value).x
    return centre + rng.normal(0, _SCATTER, parameters.count)


def _enter(parameters: Parameters, basins: list[_Basin], point: Iterate) -> None:
    if not np.isfinite(point.value):
        return
    for basin in basins:
        if _same(parameters, point, basin.point):
            basin.reached += 1
            return
    basins.append(_Basin(point))


def _same(parameters: Parameters, point: Iterate, top: Iterate) -> bool:
    if not abs(point.value - top.value) < _SAME_HEIGHT:
        return False
    apart = relabelled(parameters, point, top.x).x - top.x
    return bool(apart @ top.information @ apart < _SAME_PLACE**2)
