"""The search for the highest maximum: rounds of starts, until they agree or there have been enough."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.progress import Monitor
from ...common.states import Array, Pair
from ...common.trust_region import Iterate
from ...common.validation import checked_count
from ...data.trajectory import Trajectory
from ..parallel import Workers
from .maximize import Maximizer, Maximum
from .parameters import Parameters
from .relabelling import relabelled

OFF_SADDLE = 0.02  # Equal rates are often a saddle, which a step of this size in ln(rate) leaves.
ALTERNATIVE_DEPTH = 10.0  # Maxima within this much log-likelihood of the highest are reported.

_MOST_STARTS = 10_000
_ROUND = 4  # Starts that run side by side. It is fixed, so that the result does not depend on the workers.
_PARAMETERS_PER_START = 2  # If the scheme's own rates prove good, there is one start for so many parameters.
_STARTS_IF_RUGGED = 13  # The starts if the scheme's own rates do not lead to a sharp and unique maximum.
_TIMES_REACHED = 3  # Starts are added until this many have reached the highest maximum,
_STARTS_IF_LONE = 25  # up to this many in all.
_FAR = 1.2  # A start is not good if the maximisation moves x this much, in the root mean square,
_LOOSE = 0.5  # or leaves a standard error above this, as where the likelihood has more maxima.
_SCATTER = 1.5  # Of ln(rate), in starts made by moving the scheme's own rates or the best so far.
_MOST_FINISHED = 4  # Maxima of a subsample, apart from the scheme's own, that are taken to all the data.
_SAME_HEIGHT = 1.0  # Explorations that lead to one maximum end within this much log-likelihood,
_SAME_PLACE = 3.0  # and within this many standard errors of each other.
_CLEARLY_HIGHER = 3.0  # By so much a fast solution must beat the slow one: the 95% gain of two free rates.
_TIE = 0.05  # The maximum nearest to the scheme's own rates wins among those as close as this.


def checked_starts(starts: Any) -> int:
    """The number of ``starts``, if it is within the limit."""
    return checked_count(starts, "The number of starts", _MOST_STARTS)


class Maximizers:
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
    """A maximum of the subsample, how many starts led to it, and where it led on all the data."""

    point: Iterate
    reached: int = 1
    finished: Maximum | None = None


@dataclass(frozen=True)
class Maxima:
    """The distinct maxima on all the data, highest first; the starts tried; and how many did as well as the best.

    ``flicker`` is the link, if any, that had to be sped up past the dead time to reach the highest.
    """

    points: list[Iterate]
    starts: int
    reached: int
    flicker: Pair | None = None


def highest_maxima(maximizers: Maximizers, starts: int | None, seed: int, monitor: Monitor) -> Maxima:
    """Explore ``starts`` starts, or as many as the likelihood proves to need, and finish the best on all the data."""
    search = _Search(maximizers, starts, seed, monitor)
    if starts is not None:
        search.explore(starts)
        return search.finish()
    if search.given_start_is_good():
        search.explore(min(maximizers.maximizer.parameters.count // _PARAMETERS_PER_START, _STARTS_IF_RUGGED))
        if search.given_start_is_unique(found := search.finish()):
            return found
    search.explore(_STARTS_IF_RUGGED)
    while search.times_reached() < _TIMES_REACHED and search.tried < _STARTS_IF_LONE:
        search.explore(search.tried + _ROUND)
    return search.with_flicker(search.finish())


class _Search:
    """The maxima found so far. The first is that from the scheme's own rates."""

    def __init__(self, maximizers: Maximizers, starts: int | None, seed: int, monitor: Monitor) -> None:
        self._maximizers, self._starts, self._monitor = maximizers, starts, monitor
        self._maximizer, self._parameters = maximizers.maximizer, maximizers.maximizer.parameters
        self._rng = np.random.default_rng(seed)
        monitor.report(0, "Fitting from the scheme's rates")
        nudge = self._rng.normal(0, OFF_SADDLE, self._parameters.count)
        self._given = self._maximizer.inside(self._parameters.start + nudge)
        self._basins, self.tried = [_Basin(self._maximizer.explore(self._given))], 1
        self._direct: Maximum | None = None  # From the scheme's own rates, with no subsample on the way.

    def explore(self, wanted: int) -> None:
        """Explore until so many starts have been tried in all."""
        while self.tried < wanted:
            done = 0.7 * self.tried / (self._starts or _STARTS_IF_LONE)
            self._monitor.report(done, f"Fitting from start {self.tried + 1} of {wanted}")
            known = [basin.point for basin in self._basins if np.isfinite(basin.point.value)]
            count = min(wanted - self.tried, max(_ROUND, (self._starts or 0) // _ROUND))
            moved = [(self._start(known, self.tried + k), known) for k in range(count)]
            for point in self._maximizers.map(Maximizer.explore, moved):
                self._enter(point)
            self.tried += count

    def finish(self) -> Maxima:
        """Take the best maxima of the subsample, and the scheme's own, to all the data."""
        maximizer = self._maximizer
        ranked = sorted(self._basins, key=lambda basin: -basin.point.value)
        best, thinned = ranked[0], maximizer.first_stage is not maximizer.likelihood
        self._monitor.report(0.7 * self.tried / (self._starts or _STARTS_IF_LONE), "Fitting all the data")
        best.finished = best.finished or maximizer.finish(best.point)
        # Idealised dwells say little of how high the samples' maximum is.
        lowest = -np.inf if maximizer.uses_samples else best.point.value - ALTERNATIVE_DEPTH
        chosen = [
            basin
            for place, basin in enumerate(ranked)
            if (place < _MOST_FINISHED or not thinned or basin is self._basins[0])
            and basin.point.value >= lowest
            and basin.finished is None
        ]
        items = [(basin.point, best.finished.point.value - ALTERNATIVE_DEPTH) for basin in chosen]
        # Idealised dwells, or a subsample that leaves rates loose, can lead away from a good start.
        misled = maximizer.uses_samples or (
            thinned and self._starts != 1 and not _is_sharp(best.finished.point)
        )
        # A scheme of two substates has one maximum.
        may_have_others = self._parameters.size > 2 or not best.finished.converged
        if misled and may_have_others and self._direct is None:
            items.append((Iterate.at(maximizer.first_stage, self._given, np.eye(len(self._given))), -np.inf))
        finished = list(self._maximizers.map(Maximizer.finish, items))
        for basin in chosen:
            basin.finished = finished.pop(0)
        self._direct = finished[0] if finished else self._direct
        points = [*(basin.finished for basin in ranked), self._direct]
        return Maxima(
            distinct(self._parameters, [found.point for found in points if found]),
            self.tried,
            self.times_reached(),
        )

    def with_flicker(self, found: Maxima) -> Maxima:
        """Missed events allow a second solution, in which an on-off link flickers within the dead time.

        Random starts seldom reach it. The slow solution is the usual choice, so it stands unless clearly beaten.
        """
        maximizer, slow = self._maximizer, max(self._basins, key=lambda basin: basin.point.value).point
        starts = dict(maximizer.flicker_starts(found.points[0].x))
        explored = self._maximizers.map(Maximizer.explore, [(x, [slow]) for x in starts.values()])
        for link, point in zip(starts, list(explored), strict=True):
            if point.value > slow.value + _SAME_HEIGHT:
                fast = maximizer.finish(point, found.points[0].value).point
                if fast.value > found.points[0].value + _CLEARLY_HIGHER:
                    found = Maxima(distinct(self._parameters, [fast, *found.points]), found.starts, 1, link)
        return replace(found, starts=found.starts + len(starts))

    def given_start_is_good(self) -> bool:
        """Whether the scheme's given rates lead to a sharp maximum nearby."""
        parameters, given = self._parameters, self._basins[0].point
        near = ((given.x - parameters.start) ** 2).sum() <= _FAR**2 * parameters.count
        growth = self._maximizer.dwell_count / self._maximizer.first_stage.dwell_count
        return bool(np.isfinite(given.value) and near and _is_sharp(given, growth))

    def given_start_is_unique(self, found: Maxima) -> bool:
        """Whether the maximum from the scheme's rates is the highest on all the data, and no other comes close."""
        given = self._basins[0].finished
        return (
            given is not None
            and len(found.points) == 1
            and _same(self._parameters, given.point, found.points[0])
        )

    def times_reached(self) -> int:
        """How many starts did as well as the best."""
        highest = max(basin.point.value for basin in self._basins)
        return sum(basin.reached for basin in self._basins if basin.point.value > highest - _SAME_HEIGHT)

    def _start(self, known: list[Iterate], number: int) -> Array:
        """In turn: the scheme's own rates moved, a random start, its own moved again, and the best so far moved."""
        if (turn := number % 4) == 2 or not known:
            return self._maximizer.random_start(self._rng)
        centre = self._parameters.start if turn else max(known, key=lambda point: point.value).x
        return centre + self._rng.normal(0, _SCATTER, self._parameters.count)

    def _enter(self, point: Iterate) -> None:
        if not np.isfinite(point.value):
            return
        for basin in self._basins:
            if _same(self._parameters, point, basin.point):
                basin.reached += 1
                return
        self._basins.append(_Basin(point))


def distinct(parameters: Parameters, points: list[Iterate]) -> list[Iterate]:
    """The different maxima among ``points``, highest first, with substates named as in the scheme or the highest."""
    highest = max(point.value for point in points)
    if not np.isfinite(highest):
        raise InputError(
            "The scheme gives the data no likelihood at these rates. Check that the rates and the "
            "dwells are in the same unit of time, or give more starts."
        )
    ties = [relabelled(parameters, p, parameters.start) for p in points if p.value > highest - _TIE]
    kept = [min(ties, key=lambda point: np.linalg.norm(point.x - parameters.start))]
    for point in sorted(points, key=lambda point: -point.value):
        if point.value > highest - ALTERNATIVE_DEPTH and not any(
            _same(parameters, point, other) for other in kept
        ):
            kept.append(relabelled(parameters, point, kept[0].x))
    return kept


def _is_sharp(point: Iterate, growth: float = 1.0) -> bool:
    """Whether every standard error is small, with ``growth`` times the data."""
    return bool((np.linalg.inv(point.positive_information() * growth).diagonal() < _LOOSE**2).all())


def _same(parameters: Parameters, point: Iterate, best: Iterate) -> bool:
    if not abs(point.value - best.value) < _SAME_HEIGHT:
        return False
    apart = relabelled(parameters, point, best.x).x - best.x
    return bool(apart @ best.information @ apart < _SAME_PLACE**2)
