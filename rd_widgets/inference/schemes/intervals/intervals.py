"""The 95% interval of each quantity: all its values at which some fit is nearly as likely as the best."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ....common.progress import Monitor
from ....common.states import Array
from ...estimates import Z_95
from ..maxima.maximize import Top
from ..maxima.starts import Climbers, distinct
from ..maxima.trust_region import Iterate
from .identifiability import uncertainty
from .profile import HIGHER, profile_end

LOSS_95 = Z_95**2 / 2

_LOOSE = 0.5  # A direction in which ln(rates) have a standard error above this is free to follow the noise.
_QUADRATIC = 0.15  # If every standard error of ln(rate) is below this, profiles add nothing.
_LARGEST_ERROR = 0.75  # Past this in ln(rate), a factor of 19 from end to end, an error bar misleads.
_MOST_RESTARTS = 3  # From the higher maxima that profiles come upon.
_AT_LIMIT = 1e-4


@dataclass(frozen=True)
class Intervals:
    """For each quantity of ``Parameters``: its interval, and why it may be open.

    A quantity is ``on_ridge`` if other values give exactly the same process, ``contested`` if a rival maximum
    puts it well outside the interval round the highest, and ``weak`` if contested or hardly constrained.
    """

    low: Array
    high: Array
    covariance: Array
    on_ridge: Array
    contested: Array
    weak: Array
    at_limit: Array


def settled(
    climbers: Climbers, tops: list[Iterate], count: int, profile: bool, monitor: Monitor
) -> tuple[Top, list[Iterate], Intervals]:
    """The highest of ``tops`` polished, its rivals, and the intervals. ``count`` directions are identifiable."""
    maximizer = climbers.maximizer
    parameters, basis = maximizer.parameters, maximizer.parameters.basis
    for restarts in range(_MOST_RESTARTS + 1):
        best = maximizer.polish(tops[0])
        top, spread = best.point, uncertainty(parameters, best.point.x, best.point.information, count)
        covariance, values = basis @ spread.covariance @ basis.T, parameters.quantities(top.x)
        deviations, movable = np.sqrt(np.diag(covariance)), basis.any(axis=1) & ~spread.on_ridge
        reach = np.tile(Z_95 * deviations, (2, 1))  # Down and up.
        passed: list[tuple[Array, float]] = []
        if profile and not _is_quadratic(climbers, top, spread.covariance, deviations[movable]):
            passed = _profile(
                climbers, top, spread.covariance, movable, reach, restarts < _MOST_RESTARTS, monitor
            )
        x, value = max(passed, key=lambda point: point[1], default=(top.x, top.value))
        if value <= top.value + HIGHER or restarts == _MOST_RESTARTS:
            break
        higher = maximizer.polish(Iterate.at(maximizer.likelihood, x, top.information)).point
        tops = distinct(parameters, [higher, top, *tops[1:]])

    low, high = values - reach[0], values + reach[1]
    for x, value in passed:  # What one quantity's profile comes upon holds for the others too.
        if value > top.value - LOSS_95:
            low, high = np.minimum(low, parameters.quantities(x)), np.maximum(high, parameters.quantities(x))
    contested = np.zeros(len(values), dtype=bool)
    for rival in tops[1:]:
        there = parameters.quantities(rival.x)
        outside = movable & ((there < low) | (there > high))
        if outside.any() and (margin := _margin(climbers, rival, top, spread.covariance, count)) is not None:
            own_reach = reach[(there > values) * 1, range(len(values))]
            contested |= outside & (np.abs(there - values) > 2 * own_reach)
            low, high = np.minimum(low, there - margin), np.maximum(high, there + margin)
    low[spread.on_ridge], high[spread.on_ridge] = -np.inf, np.inf

    limits = parameters.log_limits()
    low, high = np.maximum(low, limits[0]), np.minimum(high, limits[1])
    at_limit = basis.any(axis=1) & (np.abs(values - limits).min(axis=0) < _AT_LIMIT)
    weak = movable & (contested | ~(high - low < 2 * Z_95 * _LARGEST_ERROR))
    return best, tops[1:], Intervals(low, high, covariance, spread.on_ridge, contested, weak, at_limit)


def _is_quadratic(climbers: Climbers, top: Iterate, covariance: Array, deviations: Array) -> bool:
    """Whether the errors are all small, and no limit is within reach of them."""
    region = climbers.maximizer.region
    reach = Z_95 * np.sqrt(((region.rows @ covariance) * region.rows).sum(axis=1))
    return bool((deviations < _QUADRATIC).all() and (region.rows @ top.x + reach < region.bounds).all())


def _profile(
    climbers: Climbers,
    top: Iterate,
    covariance: Array,
    movable: Array,
    reach: Array,
    may_stop: bool,
    monitor: Monitor,
) -> list[tuple[Array, float]]:
    """Fill in ``reach`` and return the points passed. If it ``may_stop``, it does so on passing ``top``."""
    basis = climbers.maximizer.parameters.basis
    alike: dict[bytes, list[int]] = {}  # Tied rates have one profile.
    for index in np.flatnonzero(movable).tolist():
        alike.setdefault((basis[index].round(9) + 0.0).tobytes(), []).append(index)
    sides = [(indices, side) for indices in alike.values() for side in (0, 1)]
    items = [(top, covariance, basis[indices[0]] * (2 * side - 1)) for indices, side in sides]
    passed = []
    for done, end in enumerate(climbers.map(profile_end, items)):
        indices, side = sides[done]
        reach[side, indices] = end.distance
        passed += end.passed
        if may_stop and any(value > top.value + HIGHER for _, value in end.passed):
            break
        monitor.report((done + 1) / len(sides), "Following the likelihood to the ends of the intervals")
    return passed


def _margin(climbers: Climbers, rival: Iterate, top: Iterate, covariance: Array, count: int) -> Array | None:
    """How far each quantity reaches round a rival, by its quadratic. None if the rival is too low to count.

    Another maximum puts a loosely held substate to another use, and there it can gain by chance in every loose
    direction. So the 95% loss is that of so many degrees of freedom, and one more for the choice itself.
    """
    parameters = climbers.maximizer.parameters
    information = climbers.maximizer.measured(rival).information
    own = uncertainty(parameters, rival.x, information, count).covariance
    loose = max(1, *(int((np.linalg.eigvalsh(each) > _LOOSE**2).sum()) for each in (own, covariance)))
    if (left := chdtri(loose + 1, 0.05) / 2 - (top.value - rival.value)) < 0:
        return None
    deviations = np.sqrt(((parameters.basis @ own) * parameters.basis).sum(axis=1))
    return np.where(deviations < 2 * _LARGEST_ERROR, deviations * min(np.sqrt(2 * left), Z_95), np.inf)
