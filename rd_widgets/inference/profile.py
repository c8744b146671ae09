"""One end of a 95% interval, from the profile likelihood.

The profile of a quantity is the highest log-likelihood at each of its values, and the interval ends where that
has fallen by 1.92. The walk outwards alternates between a step in the quantity and a quasi-Newton climb at its
new value. Where the likelihood is quadratic, the first step lands on the end, and one evaluation shows it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..common.optimize import Objective, learn_curvature
from ..common.states import Array
from .estimates import Z_95

DROP = Z_95**2 / 2
"""The fall in log-likelihood at the ends of a 95% interval."""

_LONGEST_STEP = 1.0  # In any one coordinate, which is a logarithm or is of order 1.
_LEFT_TO_GAIN = 0.03  # A climb that promises less than this has arrived.
_NEAR = 0.25  # In standard deviations. From this near to the end, the rest is extrapolated.
_NARROW = 0.03  # Two values that enclose the end, and differ by this share of their distance, fix it.
_RETREAT, _MOST_STALLS = 0.3, 3  # A step that gets nowhere is tried again at this share of its length.
_LONGEST_CLIMB = 15  # Steps at one value. The next climb goes on with what this one has learnt.
_LONGEST_WALK = 14  # Values of the quantity. Each may be three times as far out as the last.


class _OutOfBudget(Exception):
    """No evaluations are left."""


@dataclass
class _Place:
    """A point with the fall in log-likelihood there, the quantity, and the gradients of both."""

    x: Array
    drop: float
    gradient: Array
    value: float
    normal: Array


def profile_end(
    objective: Objective,
    x: Array,
    covariance: Array,
    quantity: Objective,
    direction: int,
    *,
    top: float,
    reach: float,
    budget: int,
) -> float | None:
    """Where the profile likelihood of a quantity has fallen to the edge of its 95% interval.

    Parameters
    ----------
    objective, quantity : callable
        Each takes coordinates, shape (n,), and gives a value and its gradient.
    x : ndarray, shape (n,)
        The maximum of ``objective``, at which it has the value ``top``.
    covariance : ndarray, shape (n, n)
        About the inverse of minus the Hessian there. It must be positive definite.
    direction : {-1, 1}
        The lower or the upper end.
    reach : float
        A value of the quantity on that side. If the interval holds it, the end counts as open.
    budget : int
        The most evaluations of ``objective`` to make.

    Returns
    -------
    float or None
        The end, which is infinite if open. None if the budget ran out.
    """

    def visit(at: Array) -> _Place:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise _OutOfBudget
        (height, gradient), (value, normal) = objective(at), quantity(at)
        drop = top - height if np.isfinite(height + value) else np.inf
        return _Place(at, drop, gradient, direction * value, direction * normal)

    value, normal = quantity(x)
    start = _Place(x, 0.0, np.zeros(len(x)), direction * value, direction * normal)
    try:
        with np.errstate(all="ignore"):  # A step may land where nothing is finite, and is then taken back.
            return direction * _Walk(visit, covariance).end(start, direction * reach)
    except _OutOfBudget:
        return None


class _Walk:
    """The walk towards higher values of the quantity."""

    def __init__(self, visit: Callable[[Array], _Place], covariance: Array) -> None:
        self._visit, self._covariance = visit, covariance.copy()

    def end(self, start: _Place, reach: float) -> float:
        inner, outer, stalls = start, None, 0
        pushed = self._covariance @ start.normal
        error = np.sqrt(pushed @ start.normal) + 1e-150
        tangent, goal = pushed / error**2, start.value + Z_95 * error
        for _ in range(_LONGEST_WALK):
            step = tangent * (min(goal, reach + 0.1 * error) - inner.value)
            place, slope = self._climb(self._visit(inner.x + _shortened(step)))
            depth = np.sqrt(2 * max(place.drop, 0))  # In standard deviations, in which a profile is straight.
            goal = place.value + (Z_95 - depth) * depth / slope if slope > 0 and depth < np.inf else np.inf
            if abs(depth - Z_95) < _NEAR and abs(goal - place.value) < 0.3 * (place.value - start.value):
                return max(goal, inner.value) if goal < reach else np.inf
            if depth > Z_95:
                outer = place
            elif place.value >= reach:
                return np.inf
            elif place.value - inner.value < 1e-3 * (inner.value - start.value + error):
                if (stalls := stalls + 1) == _MOST_STALLS:
                    return max(place.value, inner.value)  # The quantity can go no further.
                pushed = self._covariance @ inner.normal
                tangent = pushed / (pushed @ inner.normal + 1e-300)
                goal = inner.value + _RETREAT * abs(step @ inner.normal)
                continue
            else:
                tangent, inner = (place.x - inner.x) / (place.value - inner.value), place
                # A higher climb shows that the point beyond was left on a lower ridge.
                outer = None if outer is None or outer.value <= inner.value else outer
            travelled = inner.value - start.value
            if outer is None:
                goal = min(goal, inner.value + 2 * travelled)
                continue
            gap = outer.value - inner.value
            if not gap > 0:  # The step was too long for the quantity to follow it.
                goal, outer = inner.value + _RETREAT * (step @ inner.normal), None
            elif gap < _NARROW * travelled:
                return outer.value if outer.value < reach else np.inf
            elif not inner.value + 0.1 * gap < goal < outer.value - 0.05 * gap:
                goal = inner.value + gap / 2
        return np.inf if outer is None or outer.value >= reach else outer.value

    def _climb(self, place: _Place) -> tuple[_Place, float]:
        """Climb at a fixed value of the quantity. Also returns how fast the profile falls there."""
        slope, gained = 0.0, 0.0
        for _ in range(_LONGEST_CLIMB if np.isfinite(place.drop) else 0):
            pushed = self._covariance @ place.normal
            slope = -(pushed @ place.gradient) / (pushed @ place.normal + 1e-300)
            uphill = place.gradient + slope * place.normal
            step = self._covariance @ uphill
            promised = step @ uphill / 2
            # Well inside the interval, it is enough to keep near the ridge.
            enough = _LEFT_TO_GAIN if place.drop > DROP / 2 else 5 * _LEFT_TO_GAIN
            if max(promised, gained / 3) < enough or not promised > 1e-4 * enough:
                break
            step = _shortened(step)
            for _ in range(4):
                tried = self._visit(place.x + step)
                gained = place.drop - tried.drop + slope * (tried.value - place.value)
                if gained > 0:
                    break
                step = step * np.fmax(step @ uphill / (2 * (step @ uphill - gained)), 0.1)
            else:
                break
            learn_curvature(self._covariance, step, uphill - tried.gradient - slope * tried.normal)
            place = tried
        return place, slope


def _shortened(step: Array) -> Array:
    return step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
