"""Maximising a likelihood in few evaluations, by BFGS in a trust region and within any linear limits.

Every form and scheme is fitted by this optimiser. No method of ``scipy.optimize`` has all three of an initial Hessian
that can be given, steps of limited length, and linear limits. Unlimited steps throw rates to where the likelihood is
flat: from distant starts SciPy's BFGS, SLSQP and trust-constr end at a lower maximum more often than this does, and the
last two take 1.7 times as long (``python -m benchmarks optimisers``). On spectra and binned dwells, SciPy's BFGS
with its line search held to short steps takes up to 2.4 times as long.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dposv, dpotrs
from scipy.optimize import linprog, nnls

from .states import Array

Objective = Callable[[Array], tuple[float, Array]]
"""Gives lnL and its gradient. lnL is -inf where the data are impossible."""

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Region:
    """The convex polytope of the x for which ``rows @ x <= bounds``. Limits on rates are linear in their logs."""

    rows: Array
    bounds: Array

    @classmethod
    def between(cls, rows: Array, low: Array, high: Array) -> "Region":
        """Where ``rows @ x`` lies from ``low`` to ``high``. Rows of zeros and infinite ends are left out."""
        rows, bounds = np.vstack([rows, -rows]), np.concatenate([high, -low])
        kept = rows.any(axis=1) & np.isfinite(bounds)
        return cls(rows[kept], bounds[kept])

    def __and__(self, other: "Region") -> "Region":
        return Region(np.vstack([self.rows, other.rows]), np.concatenate([self.bounds, other.bounds]))

    def __contains__(self, x: Array) -> bool:
        return bool((self.rows @ x <= self.bounds + _ROUNDING).all())

    def in_coordinates(self, origin: Array, axes: Array) -> "Region":
        """The y for which ``origin + axes @ y`` is inside."""
        return Region(self.rows @ axes, self.bounds - self.rows @ origin)

    def nearest(self, x: Array) -> Array | None:
        """The point inside that is nearest to ``x``, or None if there is none.

        This is least-distance programming, which reduces to non-negative least squares.
        """
        excess = self.rows @ x - self.bounds
        if not (excess > _ROUNDING).any():
            return x
        lengths = np.linalg.norm(self.rows, axis=1)
        moves = lengths > _ROUNDING**2
        excess[(excess > 0) & (excess <= _ROUNDING)] = 0
        if (excess[~moves] > 0).any():
            return None
        distances = excess[moves] / lengths[moves]
        scale = distances.max()
        system = np.vstack([self.rows[moves].T / -lengths[moves], distances / scale])
        target = np.append(np.zeros(len(x)), 1.0)
        residual = system @ nnls(system, target, maxiter=50 * system.shape[1])[0] - target
        return x - residual[:-1] * (scale / residual[-1]) if residual[-1] < -1e-12 else None

    def farthest(self, direction: Array) -> float:
        """The most that ``direction @ x`` can be."""
        if not len(self.rows):
            return np.inf
        found = linprog(-direction, self.rows, self.bounds, bounds=(None, None))
        return float(-found.fun) if found.success else np.inf


_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 1.0, 2.0, 1e-7  # Radii of the trust region, in ln(rate).
_FLATTEST = 1e-4  # Added to every curvature, so that a ridge is not followed for ever.
_GOOD_STEP = 0.2  # The radius grows after a step that gains this fraction of what the slope predicted.
_MOST_STEPS = 400


@dataclass(frozen=True)
class Iterate:
    """Parameters, with the objective's value, gradient and (approximate) negative Hessian there."""

    x: Array
    value: float
    gradient: Array
    information: Array

    @classmethod
    def at(cls, objective: Objective, x: Array, information: Array) -> "Iterate":
        """Evaluate ``objective`` at ``x``, and take ``information`` on trust."""
        return cls(x, *objective(x), information)

    def positive_information(self, least: float = _FLATTEST) -> Array:
        """The information with every curvature made positive, and none below ``least``."""
        curvatures, axes = np.linalg.eigh(self.information)
        least = max(least, 1e-14 * np.abs(curvatures).max(initial=0))
        return axes * np.maximum(np.abs(curvatures), least) @ axes.T

    def newton_step(self, region: Region | None = None, longest: float = _LONGEST_STEP) -> Array:
        """The step to the maximum of the quadratic model in ``region``, damped until no longer than ``longest``."""
        if not len(self.x):
            return self.x
        step = self._damped_step(None, longest)  # The limits seldom matter, and cost more than the rest.
        return step if region is None or self.x + step in region else self._damped_step(region, longest)

    def _damped_step(self, region: Region | None, longest: float) -> Array:
        information, damping, step = self.information, _FLATTEST, np.zeros(len(self.x))
        for _ in range(30):
            damped = information.copy()
            damped.flat[:: len(step) + 1] += damping
            root, solved, is_indefinite = dposv(damped, self.gradient)
            if is_indefinite:
                information = self.positive_information()
                continue
            step = solved
            # Whitened, the maximum in a region is the point nearest to the free one.
            if region is not None:
                axes = solve_triangular(root, np.eye(len(step)), check_finite=False)
                within = region.in_coordinates(self.x, axes).nearest(self.gradient @ axes)
                step = 0 * step if within is None else axes @ within
            length = math.sqrt(step @ step)
            if not length > 1.05 * longest:
                break
            damping += (length / longest - 1) * length**2 / (step @ dpotrs(root, step)[0])
        return step

    def predicted_gain(self, region: Region | None = None) -> float:
        """About how much higher the maximum within ``region`` is."""
        return float(self.gradient @ self.newton_step(region)) / 2


def maximize(
    objective: Objective,
    point: Iterate,
    region: Region | None,
    tolerance: float,
    enough: Callable[[Iterate], bool] | None = None,
    most_steps: int = 0,
) -> Iterate:
    """Iterate until the predicted gain is below ``tolerance``, no step gains, or the point is good ``enough``."""
    is_definite = len(point.x) and not dposv(point.information, point.gradient)[2]
    information, longest = point.information if is_definite else point.positive_information(), _FIRST_STEP
    point = Iterate(point.x, point.value, point.gradient, information)
    for _ in range(most_steps or _MOST_STEPS):
        step = point.newton_step(region, longest)
        slope, length = point.gradient @ step, math.sqrt(step @ step)
        at_maximum = slope < tolerance / 100 or (
            slope / 2 < tolerance and point.predicted_gain(region) < tolerance
        )
        if at_maximum or longest < _SHORTEST_STEP or (enough is not None and enough(point)):
            break
        value, gradient = objective(point.x + step)
        gain = value - point.value
        if gain > -10 * slope:  # A step that lands far down says little about the curvature here.
            information = _updated(information, step, point.gradient - gradient)
        if gain > 0:
            point = Iterate(point.x + step, value, gradient, information)
            good = gain > _GOOD_STEP * slope
            longest = min(max(longest, 2 * length), _LONGEST_STEP) if good else max(length, longest / 2)
        else:
            point, longest = Iterate(point.x, point.value, point.gradient, information), length / 3
    return point


def _updated(information: Array, step: Array, change: Array) -> Array:
    """The BFGS update, with Powell's damping to keep the matrix positive definite."""
    expected = information @ step
    model, found = step @ expected, step @ change
    if not model > 0:
        return information
    if found < 0.2 * model:
        fraction = 0.8 * model / (model - found)
        change, found = fraction * change + (1 - fraction) * expected, 0.2 * model
    both = np.array([change, expected])
    return information + both.T * [1 / found, -1 / model] @ both
