"""Quasi-Newton (BFGS) ascent of a log-likelihood.

It can be paused and resumed, so that many starts can race, and it stops on the log-likelihood still to be gained.
SciPy's BFGS, driven in the same way, finds the same maxima but makes the search over shapes 12 to 33% slower,
since a fit makes thousands of evaluations that take under a millisecond each.
"""

from collections.abc import Callable, Iterable

import numpy as np

from .states import Array

Objective = Callable[[Array], tuple[float, Array]]

ROUGH, FINE = 0.05, 2e-3
"""The log-likelihood that may be left to gain in a race, and at the end."""

_LONGEST_STEP = 1.5  # In any coordinate. They are logs and square roots, so a longer step leaves the region.
_ENOUGH_GAIN, _ENOUGH_BEND = 1e-4, 0.9  # The usual constants of Wolfe's two conditions.
_MOST_TRIES = 20  # Of one line search.
_STALLED = 30  # A climb that can go no further has converged if it promises fewer tolerances than this.
_HOPE = 4.0  # A climb leaves a race if this many more rounds like its last would not make it win.
_DIFFERENCE = 1e-6
_LEAST_CURVATURE = 4.0  # Keeps the first step along a ridge to about half a unit.


class Ascent:
    """The climb from ``x``. ``covariance`` is a first guess at the inverse of minus the Hessian."""

    def __init__(self, objective: Objective, x: Array, covariance: Array) -> None:
        self._objective, self._covariance = objective, covariance.copy()
        self.x = x
        self.value, self._gradient = objective(x)
        self.converged = False

    def run(self, iterations: int, tolerance: float) -> "Ascent":
        """Climb until, twice running, neither the last step nor the next is worth ``tolerance``."""
        calm, gained, self.converged = 0, np.inf, False
        for _ in range(iterations if np.isfinite(self.value) else 0):
            direction = self._covariance @ self._gradient
            promised = direction @ self._gradient / 2
            calm = calm + 1 if max(promised, gained / 4) < tolerance else 0
            before = self.value
            if calm == 2 or promised < 1e-3 * tolerance or not self._step(direction, 2 * promised):
                self.converged = bool(promised < _STALLED * tolerance)
                break
            gained = self.value - before
        return self

    def finish(self, tolerance: float = FINE) -> "Ascent":
        """Run with ample steps to converge."""
        return self.run(200 + 8 * len(self.x), tolerance)

    def _step(self, direction: Array, slope: float) -> bool:
        """Search the line for a point that meets Wolfe's conditions, and learn the curvature from it."""
        longest = _LONGEST_STEP / np.abs(direction).max()
        low, high, length, found = 0.0, np.inf, min(1.0, longest), None
        for _ in range(_MOST_TRIES):
            value, gradient = self._objective(self.x + length * direction)
            if value >= self.value + _ENOUGH_GAIN * length * slope:
                found, low = (length * direction, value, gradient), length
                if gradient @ direction < _ENOUGH_BEND * slope or length >= longest or high < np.inf:
                    break
                length = min(4 * length, longest)
            elif found is not None:
                break
            else:  # The top of the parabola through what is known.
                high = length
                length *= min(max(slope * length / (2 * (slope * length + self.value - value)), 0.1), 0.5)
        if found is None or not low:
            return False
        step, self.value, gradient = found
        learn_curvature(self._covariance, step, self._gradient - gradient)
        self.x, self._gradient = self.x + step, gradient
        return True


def leaders(climbs: Iterable[Ascent], count: int) -> list[Ascent]:
    """The ``count`` highest climbs, the highest first."""
    return sorted(climbs, key=lambda climb: -climb.value)[:count]


def race(
    climbs: Iterable[Ascent], needed: float, steps: int, rounds: int, checkpoint: Callable[[], None]
) -> Ascent:
    """The winner of the two highest climbs. Each goes on while it may still pass the other and reach ``needed``."""
    climbs = leaders(climbs, 2)
    for climb in climbs:
        for _ in range(rounds):
            if climb.converged:
                break
            checkpoint()
            before, goal = climb.value, max(needed, *(rival.value for rival in climbs))
            climb.run(steps, ROUGH)
            if not climb.value + _HOPE * (climb.value - before) >= goal:
                break
    return max(climbs, key=lambda climb: climb.value)


def learn_curvature(covariance: Array, step: Array, change: Array) -> None:
    """The BFGS update of ``covariance``, in place, from a step and the fall in the gradient along it."""
    curvature = step @ change
    if curvature > 0:
        pushed = covariance @ change
        update = np.outer(step, (0.5 * (1 + change @ pushed / curvature) * step - pushed) / curvature)
        covariance += update + update.T


def covariance_near(objective: Objective, x: Array) -> Array:
    """A positive inverse of minus the Hessian, from differences of the gradient."""
    gradient = objective(x)[1]
    hessian = (
        np.array([objective(x + step)[1] - gradient for step in _DIFFERENCE * np.eye(len(x))]) / _DIFFERENCE
    )
    values, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
    return vectors / (np.abs(values) + _LEAST_CURVATURE + 1e-10 * np.abs(values).max()) @ vectors.T
