"""95% intervals from the profile likelihood.

The profile of a quantity is the highest log-likelihood at each of its values, and the interval ends where that has
fallen by 1.92. The root of twice the fall is linear in the quantity where the likelihood is quadratic, and nearly so
elsewhere. So the first point tried is the end by the covariance, and each later one is placed by a secant.

At each point the likelihood is maximised with the quantity held by an augmented Lagrangian. Wherever that leaves the
quantity, the point lies on its profile, so the constraint need not be met exactly.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from ..common.states import Array
from ..common.trust_region import Iterate, Objective, Region, maximize
from .estimates import Z_95

DROP = Z_95**2 / 2
"""The fall in log-likelihood at the ends of a 95% interval."""

HIGHER = 0.05
"""A profile that gains this much log-likelihood has found a better maximum."""

# In the logs of rates. Longer steps could lose the ridge that is followed.
_FIRST_STEP, _LONGEST_STEP = 1.0, 4.0
_SLACK = 0.15  # The width of the penalty that holds the quantity, as a fraction of the step.
_NEAR = 0.15  # A point within this many standard deviations of the end is near enough to interpolate from.
_TOLERANCE = 0.03  # The log-likelihood left to gain at each point, which is allowed for.
_STALLED = 0.02  # A step that achieves less than this fraction of its length has met a boundary.
_MOST_POINTS = 16


@dataclass(frozen=True)
class End:
    """One end of an interval, and the points passed on the way to it, as (x, lnL).

    ``value`` is infinite if the end is open, and NaN if the evaluations ran out.
    """

    value: float
    passed: list[tuple[Array, float]]


class _OutOfBudget(Exception):
    """No evaluations are left."""


def profile_end(
    objective: Objective,
    maximum: Iterate,
    quantity: Objective,
    direction: int,
    *,
    reach: float,
    region: Region | None = None,
    budget: float = math.inf,
    stop_if_higher: bool = False,
) -> End:
    """Follow the profile likelihood of a quantity to one end of its 95% interval.

    Parameters
    ----------
    objective, quantity : callable
        Each takes coordinates, shape (n,), and gives a value and its gradient.
    maximum : Iterate
        The maximum of ``objective``, with the information there.
    direction : {-1, 1}
        The lower or the upper end.
    reach : float
        A value of the quantity on that side. If the interval holds it, the end counts as open.
    region : Region, optional
        Limits on the coordinates.
    budget : float
        The most evaluations of ``objective`` to make.
    stop_if_higher : bool
        Whether to give up, with the value NaN, on finding a point above the maximum.
    """
    passed: list[tuple[Array, float]] = []

    def counted(x: Array) -> tuple[float, Array]:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise _OutOfBudget
        return objective(x)

    def signed(x: Array) -> tuple[float, Array]:
        value, gradient = quantity(x)
        return direction * value, direction * gradient

    region = region or Region(np.zeros((0, len(maximum.x))), np.zeros(0))
    try:
        with np.errstate(all="ignore"):  # A step may land where nothing is finite, and is then shortened.
            end = _upper_end(counted, maximum, signed, direction * reach, region, passed, stop_if_higher)
    except _OutOfBudget:
        end = math.nan
    return End(direction * end, passed)


def profile_intervals(
    ends: Iterable[tuple[int, int, End]], values: Callable[[Array], Array], maximum: Iterate
) -> Array:
    """The intervals, shape (quantities, 2), from the ``ends`` of some quantities on the lower (0) or upper (1) side.

    A plausible point on one quantity's profile holds for the ``values`` of all, so it widens their intervals too.
    The ends that were not found are NaN.
    """
    plausible = [values(maximum.x)]
    intervals = np.full((len(plausible[0]), 2), np.nan)
    for index, side, end in ends:
        intervals[index, side] = end.value
        plausible += [values(x) for x, value in end.passed if value > maximum.value - DROP]
    lowest, highest = np.nanmin(plausible, axis=0), np.nanmax(plausible, axis=0)
    return np.column_stack([np.minimum(intervals[:, 0], lowest), np.maximum(intervals[:, 1], highest)])


def _upper_end(
    objective: Objective,
    maximum: Iterate,
    quantity: Objective,
    reach: float,
    region: Region,
    passed: list[tuple[Array, float]],
    stop_if_higher: bool,
) -> float:
    x, information = maximum.x, maximum.positive_information()
    value, normal = quantity(x)
    tangent, variance = _tangent(information, normal)
    error = math.sqrt(variance)
    step, longest = Z_95 * error, _FIRST_STEP
    root, root_slope, stalls = 0.0, 1 / error, 0
    beyond: tuple[float, float] | None = None  # The quantity and the root at the nearest point past the end.
    for _ in range(_MOST_POINTS):
        if value >= reach:
            break
        step = min(step, 1.1 * (reach - value), longest / np.abs(tangent).max())
        slope = (
            min(root + root_slope * step, Z_95) * root_slope
        )  # The fall of the profile that is expected there.
        start = region.nearest(x + step * tangent)
        point, height = _on_profile(
            objective, quantity, x if start is None else start, information, value + step, step, slope, region
        )
        passed.append((point.x, point.value))
        if stop_if_higher and point.value > maximum.value + HIGHER:
            return math.nan
        new_value, new_root = quantity(point.x)[0], math.sqrt(2 * max(maximum.value - height, 0))
        moved = new_value - value
        if not np.isfinite(new_root + moved):
            beyond, step = (value + step, math.inf), step / 4
            continue
        if moved < _STALLED * step:
            if (stalls := stalls + 1) == 3:
                return max(value, new_value)
            tangent, step = _tangent(information, quantity(x)[1])[0], step / 3
            continue
        secant = moved * (Z_95 - root) / (new_root - root) if new_root > root else math.inf
        if abs(new_root - Z_95) < _NEAR:
            end = value + min(secant, 2 * moved)
            return end if end < reach else math.inf
        if new_root > Z_95:
            beyond, step = (new_value, new_root), max(secant, moved / 4)
            continue
        tangent, information = (point.x - x) / moved, point.information
        x, value, root, root_slope = point.x, new_value, new_root, max(new_root - root, 0) / moved
        step, longest = min(secant - moved, 2 * max(step, moved)), min(2 * longest, _LONGEST_STEP)
        if beyond is not None and beyond[0] > value:
            # A point past the end may only have missed the ridge, so it is tried again from nearer.
            left = beyond[0] - value
            step = min(left, max(step, left * (Z_95 - root) / (beyond[1] - root)))
        else:
            beyond = None
    return math.inf if beyond is None or beyond[0] >= reach else beyond[0]


def _tangent(information: Array, normal: Array) -> tuple[Array, float]:
    """How x moves along the profile for a unit change of a quantity with this gradient, and the quantity's variance."""
    _, along, is_indefinite = dposv(information, normal)
    if is_indefinite:
        along = np.linalg.lstsq(information, normal, rcond=1e-15)[0]
    variance = abs(float(normal @ along)) + 1e-300
    return along / variance, variance


def _on_profile(
    objective: Objective,
    quantity: Objective,
    start: Array,
    information: Array,
    target: float,
    step: float,
    slope: float,
    region: Region,
) -> tuple[Iterate, float]:
    """The point of the profile near the ``target`` value, and its lnL with what is left to gain."""
    stiffness = (_SLACK * step) ** -2

    def constraint(x: Array) -> tuple[float, Array]:
        value, normal = quantity(x)
        miss = value - target
        return slope * miss - stiffness * miss**2 / 2, (slope - stiffness * miss) * normal

    def held(x: Array) -> tuple[float, Array]:
        (value, gradient), (term, d_term) = objective(x), constraint(x)
        return (value + term, gradient + d_term) if np.isfinite(value + term) else (-np.inf, np.zeros(len(x)))

    # The curvature along the quantity, which is that of the last penalty, is replaced by this one's.
    normal = np.nan_to_num(quantity(start)[1])
    information = information + (stiffness - 1 / _tangent(information, normal)[1]) * np.outer(normal, normal)
    point = Iterate.at(held, start, information)
    if not np.isfinite(point.value):
        return point, -np.inf
    point = maximize(held, point, region, _TOLERANCE)
    value = point.value - constraint(point.x)[0]
    left = min(point.predicted_gain(region), _TOLERANCE)
    return Iterate(point.x, value, point.gradient, point.information), value + left
