"""Fitting one scheme of a search, from starting rates that are found without touching the record.

The scheme with every link can do all that a candidate of its size can, so once it is fitted it holds what the
data know. A candidate is first made to imitate it, from many starts. In detailed balance φ_on,off settles the whole
process, and the matrices are symmetric after scaling by the roots of the occupancies, so the histogram comes from
small symmetric eigenproblems.
"""

import math
from functools import lru_cache
from threading import Event

import numpy as np
from scipy.optimize import leastsq

from ...common.progress import Monitor
from ...common.states import STATES, Array
from ...common.trust_region import Iterate
from ...data.trajectory import Trajectory
from ...kinetics.scheme import Scheme
from ..population.schemes import pool_of, typical_maximum
from ..schemes.identifiability import identifiable_count
from ..schemes.maximize import Maximizer, Maximum
from ..schemes.parameters import Parameters, time_scales
from .result import SchemeCandidate
from .topologies import Topology

_SCREENED_PER_START = 8  # Screening is so cheap that it can have many more starts than the record would.
_IMITATED = 0.5  # They stop once one loses less log-likelihood than this.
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
    molecules_differ: bool,
    cancel: Event | None,
    item: tuple[Topology, SchemeCandidate | None],
) -> SchemeCandidate | None:
    """Fit the topology in ``item``, by way of the fitted scheme with every link if that is given too.

    Its random starts have the form's ``times`` as lifetimes, and depend on the seed and the scheme alone. If
    ``molecules_differ``, it is the typical molecule's scheme, and their distribution counts in its scores.
    """
    topology, target = item
    names, on_count = topology.names, topology.on_count
    rates = {(names[i], names[j]): 1.0 for link in topology.links for i, j in (link, link[::-1])}
    parameters = Parameters(Scheme(names[:on_count], names[on_count:], rates), reversible=True)
    maximizer = Maximizer(parameters, [record], Monitor(cancel=cancel))
    rng = np.random.default_rng([seed, on_count, *np.ravel(topology.links)])
    if target is None:
        best, converged = _from_record(maximizer, times, starts, rng)
    else:
        best, converged = _from_target(maximizer, target, starts, rng)
    if not np.isfinite(best.value):
        return None
    extra_count, penalty = 0, 0.0
    if molecules_differ:
        (best, converged), likelihood = typical_maximum(maximizer, pool_of(maximizer, [record], best.x), best)
        extra_count, penalty = len(likelihood.distribution.values) - 2, likelihood.penalty
    count = identifiable_count(parameters)
    return SchemeCandidate(
        scheme=parameters.scheme(best.x),
        label=topology.label,
        log_likelihood=float(best.value),
        parameter_count=count,
        aic=float(2 * (count + extra_count) - 2 * best.value),
        bic=float(count * math.log(len(record)) + 2 * penalty - 2 * best.value),
        converged=bool(converged),
        identifiable=count == parameters.count,
    )


def _from_record(maximizer: Maximizer, times: list[Array], starts: int, rng: np.random.Generator) -> Maximum:
    """Every third start takes its lifetimes from the dwells, since the form may lack a component."""
    explored: list[Iterate] = []
    for index in range(starts):
        start = (
            maximizer.random_start(rng) if index % 3 == 2 else maximizer.parameters.random_start(rng, *times)
        )
        explored.append(maximizer.explore(start, explored))
    explored.sort(key=lambda point: -point.value)
    return max(map(maximizer.finish, explored[:_MOST_FINISHED]), key=lambda best: best.point.value)


def _from_target(
    maximizer: Maximizer, target: SchemeCandidate, starts: int, rng: np.random.Generator
) -> Maximum:
    parameters, times = maximizer.parameters, time_scales(target.scheme)
    screen = Screen(parameters, target.scheme, maximizer.dwell_count / 2)
    minima: list[tuple[Array, float, Array]] = []
    while len(minima) < _SCREENED_PER_START * starts and not (minima and minima[0][1] < _IMITATED):
        maximizer.monitor.check()
        minima.append(screen.minimum(parameters.random_start(rng, *times)))
        minima.sort(key=lambda minimum: minimum[1])

    points: list[Maximum] = []
    highest, last, fraction = -np.inf, -np.inf, maximizer.first_stage.dwell_count / maximizer.dwell_count
    for x, loss, information in minima:
        if len(points) == _MOST_FINISHED or highest > target.log_likelihood - _AT_CEILING:
            break
        if last + _DISTINCT < loss and (loss < _CLOSE[0] + _CLOSE[1] * minima[0][1] or highest == -np.inf):
            information = (information + _LEAST_CURVATURE * np.eye(len(x))) * fraction
            points.append(
                maximizer.finish(
                    Iterate(maximizer.inside(x), 0.0, 0 * x, information), highest, has_information=True
                )
            )
            highest, last = max(highest, points[-1].point.value), loss
    return max(points, key=lambda best: best.point.value)


_BIN_RATIO = 2.5  # Bins this wide in time keep most of the information on an exponential's rate.
_DIFFERENCE = 1e-5
_FIRST_STEP = 1.0  # In ln(rate).
_PRIOR_WIDTH = 20.0  # In ln(rate), about the start. It only keeps rates finite along ridges.
_MOST_STEPS = 60
_TOLERANCE = 0.003  # A start stops once a step gains less than this fraction of the loss.


class Screen:
    """The log-likelihood that a candidate would lose against ``target`` in ``cycles``, by Hellinger's distance."""

    def __init__(self, parameters: Parameters, target: Scheme, cycles: float) -> None:
        self._parameters, self._cycles = parameters, cycles
        self._edges = []
        for state in STATES:
            slowest, fastest = target.passage(state).rate_range
            count = int(np.log(10 * fastest / slowest) / np.log(_BIN_RATIO)) + 2
            self._edges.append(
                np.concatenate([[0], np.geomspace(0.3 / fastest, 3 / slowest, count), [np.inf]])
            )
        whole = Parameters(target)
        self._wanted = self._roots(whole, _occupancy_map(whole), whole.origin)
        self._to_occupancies = _occupancy_map(parameters)

    def minimum(self, start: Array) -> tuple[Array, float, Array]:
        """The x that loses least near ``start``, the loss there, and the information."""
        steps = _DIFFERENCE * np.eye(len(start) + 1, len(start), -1)

        @lru_cache(maxsize=1)  # The residuals and their differences cost little more together than apart.
        def linearised(move: bytes) -> tuple[Array, Array]:
            moved = np.frombuffer(move) + steps
            rows = np.hstack([self._residuals(start + moved), moved / _PRIOR_WIDTH])
            return rows[0], (rows[1:] - rows[0]).T / _DIFFERENCE

        move = leastsq(  # ``least_squares`` runs the same routine, with more overhead.
            lambda move: linearised(move.tobytes())[0],
            np.zeros(len(start)),
            Dfun=lambda move: linearised(move.tobytes())[1],
            full_output=True,
            ftol=_TOLERANCE,
            maxfev=_MOST_STEPS,
            factor=_FIRST_STEP,
            diag=np.ones(len(start)),
        )[0]
        residuals, jacobian = (rows[: -len(start)] for rows in linearised(move.tobytes()))
        return start + move, float(residuals @ residuals / 2), jacobian.T @ jacobian

    def _residuals(self, x: Array) -> Array:
        """Residuals, of which half the sum of squares is the loss."""
        log_rates = self._parameters.origin + x @ self._parameters.basis.T
        roots = self._roots(self._parameters, self._to_occupancies, log_rates)
        return (roots - self._wanted) * 2 * self._cycles**0.5

    def _roots(self, parameters: Parameters, to_occupancies: Array, log_rates: Array) -> Array:
        """The roots of the probabilities of the bins of φ_on,off, shape (..., bins), for ``log_rates`` (..., edges)."""
        on, off = slice(parameters.on_count), slice(parameters.on_count, None)
        with np.errstate(all="ignore"):
            scales = np.exp(np.clip(log_rates @ to_occupancies / 2, -100, 100))
            generator = parameters.generator(np.exp(np.clip(log_rates, -100, 100)))
            symmetric = generator * scales[..., :, None] / scales[..., None, :]
            across = symmetric[..., on, off]
            sides = []
            for block, edges in zip((on, off), self._edges, strict=True):
                rates, axes = np.linalg.eigh(-symmetric[..., block, block])
                bins = -np.diff(np.exp(-np.maximum(rates, 1e-300)[..., None] * edges))
                sides.append(axes @ (bins * (scales[..., None, block] @ axes).mT))
            joint = sides[0].mT @ across @ sides[1]
            joint = joint.reshape(*joint.shape[:-2], joint.shape[-2] * joint.shape[-1])
            probabilities = joint / joint.sum(axis=-1, keepdims=True)
        return np.sqrt(np.maximum(np.fmin(probabilities, 1), 0) + 1e-12)


def _occupancy_map(parameters: Parameters) -> Array:
    """The matrix (edges, substates) from ln(rates) in detailed balance to ln(occupancies), up to a constant."""
    unit = np.eye(parameters.size)
    incidence = unit[parameters.targets] - unit[parameters.sources]
    return 2 * np.linalg.pinv(incidence).T
