"""Climbing a likelihood in the logarithms of rates, in few evaluations.

SciPy's quasi-Newton methods cannot both start from a known information matrix and limit their steps. The
first saves most passes over the data, and the second keeps rates from being thrown to where the
likelihood is flat.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...common.states import Array

Objective = Callable[[Array], tuple[float, Array]]

_LONGEST_STEP = 2.0
_FLATTEST = 1e-4  # Curvatures below this count as this, so that a ridge is not followed for ever.
_DIFFERENCE = 2e-5


@dataclass(frozen=True)
class Iterate:
    """Parameters, with the objective's value, gradient and (approximate) negative Hessian there."""

    x: Array
    value: float
    gradient: Array
    information: Array

    def newton_step(self, longest: float = _LONGEST_STEP) -> Array:
        """The step to the top of the quadratic model, damped until it is no longer than ``longest``."""
        curvatures, axes = np.linalg.eigh(self.information)
        curvatures, slopes = np.maximum(np.abs(curvatures), _FLATTEST), self.gradient @ axes
        step = slopes / curvatures
        for _ in range(30):
            length = np.linalg.norm(step)
            if length <= 1.05 * longest:
                break
            curvatures = curvatures + (length / longest - 1) * length**2 / (step**2 / curvatures).sum()
            step = slopes / curvatures
        return axes @ step

    @property
    def promise(self) -> float:
        """About how much higher the top is."""
        return float(self.gradient @ self.newton_step()) / 2


def measured(objective: Objective, point: Iterate) -> Iterate:
    """The point with its information matrix taken from differences of the gradient.

    Stepping along the axes of the approximate matrix keeps the steep directions' errors out of the flat ones.
    """
    axes = np.linalg.eigh(point.information)[1]
    changes = np.zeros_like(axes)
    for change, axis in zip(changes, axes.T, strict=True):
        for step in (_DIFFERENCE, -_DIFFERENCE):
            value, gradient = objective(point.x + step * axis)
            if np.isfinite(value):
                change[:] = (point.gradient - gradient) / step
                break
    information = axes @ changes
    return Iterate(point.x, point.value, point.gradient, (information + information.T) / 2)


def climb(objective: Objective, point: Iterate, tolerance: float, steps: int = 400) -> Iterate:
    """Trust-region BFGS, until the model promises less than ``tolerance`` or no step gains."""
    curvatures, axes = np.linalg.eigh(point.information)
    information = axes * np.maximum(np.abs(curvatures), _FLATTEST) @ axes.T
    point, longest = Iterate(point.x, point.value, point.gradient, information), 1.0
    for _ in range(steps):
        step = point.newton_step(longest)
        slope, length = point.gradient @ step, float(np.linalg.norm(step))
        if longest < 1e-7 or (slope / 2 < tolerance and point.promise < tolerance) or slope < tolerance / 100:
            break
        value, gradient = objective(point.x + step)
        gain = value - point.value
        if gain > -10 * slope:  # A step that lands far down says little about the curvature here.
            information = _updated(information, step, point.gradient - gradient)
        if gain > 0:
            point = Iterate(point.x + step, value, gradient, information)
            longest = (
                min(max(longest, 2 * length), _LONGEST_STEP)
                if gain > 0.2 * slope
                else max(length, longest / 2)
            )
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
        share = 0.8 * model / (model - found)
        change, found = share * change + (1 - share) * expected, 0.2 * model
    return information + np.outer(change, change) / found - np.outer(expected, expected) / model
