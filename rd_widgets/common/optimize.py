"""Maximising a log-likelihood from one start or many, and its observed information."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from .states import Array
from .trust_region import Iterate, Objective, maximize

COARSE, FINE = 0.05, 2e-3
"""Tolerances in log-likelihood, for comparing starts and for a maximum that is reported."""

# In tolerances, the predicted gain at which small steps end a maximisation, and at which it counts as converged.
_STALLED, _CONVERGED = 3, 30
_WINDOW = 8  # Iterations over which the progress of a start is judged.
_DIFFERENCE = 1e-5  # Balances the rounding of a gradient against the change of the curvature.
_LEAST_CURVATURE = 4.0  # Keeps a first step along a ridge to about half a unit.


class Maximization:
    """A maximisation without limits that can be resumed. It stops on the gain in log-likelihood.

    Parameters
    ----------
    objective : callable
        Gives lnL and its gradient.
    x : ndarray, shape (n,)
        The start.
    information : ndarray, shape (n, n), optional
        A first estimate of minus the Hessian. By default it is measured, which takes n evaluations.

    Attributes
    ----------
    x, value
        The best point so far, and lnL there.
    converged : bool
        Whether the last ``run`` ended at a maximum.
    """

    def __init__(self, objective: Objective, x: Array, information: Array | None = None) -> None:
        self._objective, self.converged = objective, False
        value, gradient = objective(x)
        information = information_at(objective, x, gradient) if information is None else information
        self._point = Iterate(x, value, gradient, information)

    @property
    def x(self) -> Array:
        return self._point.x

    @property
    def value(self) -> float:
        return self._point.value

    def run(
        self, iterations: int, tolerance: float, goal: float = -np.inf, patience: float = 4.0
    ) -> "Maximization":
        """Iterate until two successive steps gain about ``tolerance`` or less.

        The start is pruned if it would not reach ``goal`` in ``patience`` more windows of iterations like its last.
        """
        if not (iterations > 0 and np.isfinite(self.value)):
            return self
        history, is_cut_short = [self.value], False

        def enough(point: Iterate) -> bool:
            nonlocal is_cut_short
            if point.value > history[-1]:
                history.append(point.value)
            gains = [later - earlier for earlier, later in pairwise(history[-3:])]
            is_slow = len(gains) == 2 and gains[0] < 4 * tolerance and gains[1] < tolerance
            if is_slow and point.predicted_gain() < _STALLED * tolerance:
                return True
            is_cut_short = len(history) > iterations or _falls_short(history, goal, patience)
            return is_cut_short

        self._point = maximize(
            self._objective, self._point, None, 1e-3 * tolerance, enough, 3 * iterations + 20
        )
        self.converged = not is_cut_short and self._point.predicted_gain() < _CONVERGED * tolerance
        return self

    def finish(self, tolerance: float = FINE) -> "Maximization":
        """Run with ample iterations to converge."""
        return self.run(200 + 8 * len(self.x), tolerance)


def _falls_short(history: list[float], goal: float, patience: float) -> bool:
    """Whether the gain over the last window of iterations, repeated ``patience`` times, would miss ``goal``."""
    return len(history) > _WINDOW and history[-1] + patience * (history[-1] - history[-1 - _WINDOW]) < goal


def highest(starts: Iterable[Maximization], count: int) -> list[Maximization]:
    """The ``count`` maximisations that have got highest, the highest first."""
    return sorted(starts, key=lambda start: -start.value)[:count]


def in_rounds(
    starts: list[Maximization], rounds: Iterable[tuple[int | None, int, float]], goal: float = -np.inf
) -> list[Maximization]:
    """The ``starts`` that are left after the ``rounds``, the highest first. Any that falls short of ``goal`` is pruned.

    A round takes so many of the highest (None for all) through so many iterations, to such a tolerance.
    """
    last = np.inf
    for count, iterations, tolerance in rounds:
        starts = highest(starts, count or len(starts))
        for start in starts:
            if tolerance < last or not start.converged:
                start.run(iterations, tolerance, goal)
        last = tolerance
    return highest(starts, len(starts))


def multistart(
    starts: Iterable[Maximization], goal: float, iterations: int, tolerance: float = COARSE
) -> Maximization:
    """The better of the two highest ``starts``. Each goes on while it may still pass the other and reach ``goal``."""
    leading = highest(starts, 2)
    for start in leading:
        if not start.converged:
            start.run(iterations, tolerance, max(goal, *(other.value for other in leading)))
    return highest(leading, 1)[0]


def gradient_changes(objective: Objective, x: Array, gradient: Array, axes: Array) -> Array:
    """The fall of the ``gradient`` at ``x`` for a unit step along each column of ``axes``, a row for each.

    These are forward differences, or backward ones where the data are impossible ahead.
    """
    changes = np.zeros((axes.shape[1], len(gradient)))
    for change, axis in zip(changes, axes.T, strict=True):
        for step in (_DIFFERENCE, -_DIFFERENCE):
            value, moved = objective(x + step * axis)
            if np.isfinite(value):
                change[:] = np.nan_to_num(gradient - moved) / step
                break
    return changes


def observed_information(objective: Objective, x: Array, gradient: Array, axes: Array | None = None) -> Array:
    """Minus the Hessian of lnL at ``x``, by finite differences of its ``gradient`` along the columns of ``axes``."""
    axes = np.eye(len(x)) if axes is None else axes
    information = np.linalg.solve(axes.T, gradient_changes(objective, x, gradient, axes))
    return (information + information.T) / 2


def inverse_root(information: Array, least: float) -> Array:
    """Columns that are independent errors of one standard deviation, with no curvature taken as below ``least``."""
    curvatures, axes = np.linalg.eigh(information)
    return axes / np.sqrt(
        np.maximum(np.abs(curvatures), max(least, 1e-14 * np.abs(curvatures).max(initial=0)))
    )


def information_at(objective: Objective, x: Array, gradient: Array | None = None) -> Array:
    """The observed information made positive definite, to start a maximisation with."""
    gradient = objective(x)[1] if gradient is None else gradient
    return Iterate(x, 0.0, gradient, observed_information(objective, x, gradient)).positive_information(
        _LEAST_CURVATURE
    )


def with_observed_information(objective: Objective, point: Iterate) -> Iterate:
    """The point with its approximate information replaced by the observed one.

    Differences along the axes of the approximation keep the steep directions' errors out of the flat ones.
    """
    axes = np.linalg.eigh(point.information)[1]
    information = observed_information(objective, point.x, point.gradient, axes)
    return Iterate(point.x, point.value, point.gradient, information)
