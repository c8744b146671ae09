"""Fitting one scheme of a search."""

import math
from threading import Event

import numpy as np

from ...common.progress import Monitor
from ...common.states import Array
from ...data.trajectory import Trajectory
from ...kinetics.scheme import Scheme
from ..schemes.intervals.identifiability import identifiable_count
from ..schemes.maxima.maximize import Maximizer, Top
from ..schemes.maxima.trust_region import Iterate
from ..schemes.parameters import Parameters, time_scales
from .result import SchemeCandidate
from .screen import Screen
from .topologies import Topology

_SCREENED_PER_START = 8  # Screening is so cheap that it can have many more starts than the record would.
_AT_ONCE = 16  # They are taken in stacks of this many,
_IMITATED = 0.5  # until one loses less log-likelihood than this.
_MOST_FINISHED = 3  # Minima of the screen that are taken to the record.
_DISTINCT = 0.5  # Their losses differ by this much,
_CLOSE = (10.0, 2.0)  # and are within this of this many times the least, since the screen sees no dead time.
_AT_CEILING = 0.1  # A candidate this near to the scheme with every link can gain no more.
_LEAST_CURVATURE = 0.1  # Added to the screen's information, which is zero along ridges.


def fit_topology(
    record: Trajectory,
    times: list[Array],
    starts: int,
    seed: int,
    cancel: Event | None,
    item: tuple[Topology, SchemeCandidate | None],
) -> SchemeCandidate | None:
    """Fit the topology in ``item``, by way of the fitted scheme with every link if that is given too.

    Its random starts have the form's ``times`` as lifetimes, and depend on the seed and the scheme alone.
    """
    topology, target = item
    names, on_count = topology.names, topology.on_count
    rates = {(names[i], names[j]): 1.0 for link in topology.links for i, j in (link, link[::-1])}
    parameters = Parameters(Scheme(names[:on_count], names[on_count:], rates), reversible=True)
    maximizer = Maximizer(parameters, [record], Monitor(cancel=cancel))
    rng = np.random.default_rng([seed, on_count, *np.ravel(topology.links)])
    if target is None:
        top, converged = _from_record(maximizer, times, starts, rng)
    else:
        top, converged = _from_target(maximizer, target, starts, rng)
    if not np.isfinite(top.value):
        return None
    count = identifiable_count(parameters)
    return SchemeCandidate(
        scheme=parameters.scheme(top.x),
        label=topology.label,
        log_likelihood=float(top.value),
        parameter_count=count,
        aic=float(2 * count - 2 * top.value),
        bic=float(count * math.log(len(record)) - 2 * top.value),
        converged=bool(converged),
        identifiable=count == parameters.count,
    )


def _from_record(maximizer: Maximizer, times: list[Array], starts: int, rng: np.random.Generator) -> Top:
    """Every third start takes its lifetimes from the dwells, since the form may lack a component."""
    explored: list[Iterate] = []
    for index in range(starts):
        start = (
            maximizer.random_start(rng) if index % 3 == 2 else maximizer.parameters.random_start(rng, *times)
        )
        explored.append(maximizer.explore(start, explored))
    explored.sort(key=lambda point: -point.value)
    return max(map(maximizer.finish, explored[:_MOST_FINISHED]), key=lambda top: top.point.value)


def _from_target(maximizer: Maximizer, target: SchemeCandidate, starts: int, rng: np.random.Generator) -> Top:
    parameters, times = maximizer.parameters, time_scales(target.scheme)
    screen = Screen(parameters, target.scheme, maximizer.dwell_count / 2)
    minima: list[tuple[Array, float, Array]] = []
    while len(minima) < _SCREENED_PER_START * starts and not (minima and minima[0][1] < _IMITATED):
        maximizer.monitor.check()
        drawn = np.array([parameters.random_start(rng, *times) for _ in range(_AT_ONCE)])
        minima += zip(*screen.minima(drawn), strict=True)
        minima.sort(key=lambda minimum: minimum[1])

    tops: list[Top] = []
    best, last, share = -np.inf, -np.inf, maximizer.first_stage.dwell_count / maximizer.dwell_count
    for x, loss, information in minima:
        if len(tops) == _MOST_FINISHED or best > target.log_likelihood - _AT_CEILING:
            break
        if last + _DISTINCT < loss and (loss < _CLOSE[0] + _CLOSE[1] * minima[0][1] or best == -np.inf):
            information = (information + _LEAST_CURVATURE * np.eye(len(x))) * share
            tops.append(
                maximizer.finish(Iterate(maximizer.inside(x), 0.0, 0 * x, information), best, informed=True)
            )
            best, last = max(best, tops[-1].point.value), loss
    return max(tops, key=lambda top: top.point.value)
