"""Quadratures that invert a Laplace transform F: f(t) = Re Σ weights · exp(nodes · t) · F(nodes).

Each is the midpoint rule on the upper half of a contour round the poles of F, and converges geometrically.

References
----------
Weideman and Trefethen (2007), "Parabolic and hyperbolic contours for computing the Bromwich integral", Mathematics of
Computation 76, 1341-1356.
"""

from typing import NamedTuple

import numpy as np

from ..common.states import Array

# The hyperbola's angle with the imaginary axis, and its step. The error for real poles is exp(-2π angle / step).
_ANGLE, _STEP = 0.72, 0.18
_DECAYS = 24.0  # It ends where exp(s t) has fallen by so many factors of e, at the earliest time.
_ELLIPSE_NODES = 32


class Contour(NamedTuple):
    """The nodes s of a quadrature, and their weights."""

    nodes: Array
    weights: Array

    def at(self, t: Array, integrals: int = 0) -> Array:
        """The weights (times, nodes) of f(t), or of its repeated ``integrals`` from 0 to t."""
        return np.exp(np.outer(t, self.nodes)) * (self.weights / self.nodes**integrals)


def hyperbola(earliest: float, latest: float) -> Contour:
    """The contour for these times, if the poles lie near the negative real axis. It has 13 nodes for each decade."""
    scale = 2 / latest
    end = np.arccosh((1 + _DECAYS / (scale * earliest)) / np.sin(_ANGLE))
    angles = 1j * np.arange(_STEP / 2, end, _STEP) - _ANGLE
    return Contour(scale * (1 + np.sin(angles)), scale * np.cos(angles) * _STEP / np.pi)


def ellipse(left: float, right: float, height: float) -> Contour:
    """The contour for all times from 0, if F is rational with its poles inside. It is centred on the real axis."""
    angles, width = (np.arange(_ELLIPSE_NODES) + 0.5) * np.pi / _ELLIPSE_NODES, (right - left) / 2
    nodes = right + width * (np.cos(angles) - 1) + 1j * height * np.sin(angles)
    return Contour(nodes, (height * np.cos(angles) + 1j * width * np.sin(angles)) / _ELLIPSE_NODES)
