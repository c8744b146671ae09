"""exp(Mt) tabulated over an interval and interpolated, with gradients and without eigenvectors.

The interval is cut into panels [0, h], [h, 2h], [2h, 4h], ... so that a polynomial on each follows every
decay, however stiff M is. Doubling a time squares its exponential, so each panel comes from the one before.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..common.states import Array

_NODE_COUNT = 16  # Polynomials of this many terms follow any decay across its panel to 9 digits or more.
_FIRST_PANEL = 5.0  # The most that the fastest rate times the first panel's width may be.
_DOUBLINGS = 5  # The Taylor series on the first panel has 2**5 terms.
_NODES, _WEIGHTS = legendre.leggauss(_NODE_COUNT)
_FRACTIONS = np.append((_NODES + 1) / 2, 1.0)  # The panel's end is carried along as a last node.
_ORDERS = np.arange(2**_DOUBLINGS)
_TAYLOR = _FRACTIONS[:, None] ** _ORDERS / np.cumprod(np.maximum(_ORDERS, 1.0))
# From values at the nodes to Legendre coefficients, and from those to powers of x in [-1, 1]. Applying
# the two in turn keeps full precision; their product would not.
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, _NODE_COUNT - 1))
_TO_POWERS = np.array(
    [np.pad(legendre.leg2poly([0] * k + [1]), (0, _NODE_COUNT - 1 - k)) for k in range(_NODE_COUNT)]
).T
_RUNNING_INTEGRAL = legendre.legvander(_NODES, _NODE_COUNT) @ legendre.legint(_TO_LEGENDRE, lbnd=-1)


class Panels:
    """Piecewise polynomials between ``edges``, each given by its values at Gauss-Legendre nodes."""

    def __init__(self, edges: Array) -> None:
        self.edges = edges
        self.half_widths = np.diff(edges) / 2
        self.centres = edges[:-1] + self.half_widths
        self.times = (self.centres[:, None] + self.half_widths[:, None] * _NODES).ravel()
        self.weights = (self.half_widths[:, None] * _WEIGHTS).ravel()

    @cached_property
    def running_integral(self) -> Array:
        """The matrix that takes values at ``times`` to their integrals from the first edge to ``times``."""
        panel = np.arange(len(self.times)) // _NODE_COUNT
        earlier = (panel[:, None] > panel) * self.weights
        return earlier + np.kron(np.diag(self.half_widths), _RUNNING_INTEGRAL)


@lru_cache(maxsize=16)  # A fit asks for the same few at every step.
def _doubling_panels(span: float, halvings: int) -> Panels:
    return Panels(np.append(0.0, span / 2.0 ** np.arange(halvings, -1, -1)))


class Interpolation:
    """The linear map from values at the nodes of ``panels`` to values at the times ``t[order]``.

    ``order`` sorts the times by panel, so that each panel's part is one matrix product.
    """

    def __init__(self, panels: Panels, t: Array) -> None:
        self._panel_count = len(panels.centres)
        panel = np.zeros(len(t), np.uint8)
        for edge in panels.edges[1:-1]:
            panel += t >= edge
        self.order = np.argsort(panel, kind="stable")
        counts = np.bincount(panel, minlength=self._panel_count)
        stops = np.cumsum(counts)
        self._parts = [(p, slice(stops[p] - counts[p], stops[p])) for p in np.flatnonzero(counts)]

        self._powers = powers = np.empty((_NODE_COUNT, len(t)))
        powers[0] = 1.0
        powers[1] = (t[self.order] - panels.centres.repeat(counts)) / panels.half_widths.repeat(counts)
        for known in (1, 2, 4, 8):
            new = powers[known + 1 : 2 * known + 1]
            np.multiply(powers[1 : len(new) + 1], powers[known], out=new)

    def __call__(self, values: Array) -> Array:
        """Interpolate ``values`` (nodes, from, to) to the times, shape (from, to, times)."""
        coefficients = _TO_POWERS @ (_TO_LEGENDRE @ values.reshape(self._panel_count, _NODE_COUNT, -1))
        result = np.empty((coefficients.shape[2], len(self.order)))
        for p, part in self._parts:
            np.matmul(coefficients[p].T, self._powers[:, part], out=result[:, part])
        return result.reshape(*values.shape[1:], -1)

    def transposed(self, d_result: Array) -> Array:
        """The adjoint of the interpolation: a gradient (from, to, times) becomes one (nodes, from, to)."""
        flat = d_result.reshape(len(d_result) * d_result.shape[1], -1)
        d_coefficients = np.zeros((self._panel_count, _NODE_COUNT, len(flat)))
        for p, part in self._parts:
            d_coefficients[p] = self._powers[:, part] @ flat[:, part].T
        return (_TO_LEGENDRE.T @ (_TO_POWERS.T @ d_coefficients)).reshape(-1, *d_result.shape[:2])


class ExponentialTable:
    """exp(matrix·t) at ``panels.times`` as ``values`` (nodes, ..., n, n), and at t = span as ``end``.

    ``matrix`` (..., n, n) may be a stack of matrices, which then have the same panels. The panels' width follows
    from ``pace``, by default the matrix itself; a stack of block-triangular ones passes their diagonal block.
    """

    def __init__(self, matrix: Array, span: float, pace: Array | None = None) -> None:
        # exp(Mt) = exp((M + shift) t) exp(-shift t). For a generator that halves the norm, and no term cancels.
        pace = matrix if pace is None else pace
        shift = -float(pace.diagonal().min())
        norm = max(float(np.abs(pace + shift * np.eye(len(pace))).sum(axis=1).max()), shift)
        if not math.isfinite(norm * span):
            raise np.linalg.LinAlgError("The rates are not finite.")
        halvings = math.ceil(math.log2(max(norm * span / _FIRST_PANEL, 1.0)))
        self._step = span / 2.0**halvings
        self.panels = _doubling_panels(span, halvings)

        self._powers = np.empty((len(_ORDERS), *matrix.shape))
        self._powers[0] = np.eye(matrix.shape[-1])
        self._squares = [(matrix + shift * self._powers[0]) * self._step]
        self._series = _TAYLOR * np.exp(_FRACTIONS * (-shift * self._step))[:, None]
        for k in range(_DOUBLINGS):
            if k:
                self._squares.append(self._squares[-1] @ self._squares[-1])
            np.matmul(self._powers[: 2**k], self._squares[k], out=self._powers[2**k : 2 ** (k + 1)])

        table = self._table = np.empty((halvings + 1, len(_FRACTIONS), *matrix.shape))
        np.matmul(
            self._series, self._powers.reshape(len(_ORDERS), -1), out=table[0].reshape(len(_FRACTIONS), -1)
        )
        for p in range(halvings):
            np.matmul(table[p], table[p] if p else table[0, -1], out=table[p + 1])
        self.values = table[:, :-1].reshape(-1, *matrix.shape)
        self.end = table[-1, -1]

    def gradient(self, d_values: Array, d_end: Array | float = 0.0) -> Array:
        """The gradient with respect to the matrix, given those with respect to ``values`` and ``end``."""
        flipped = np.ascontiguousarray(self._table[:-1].mT)  # Products of contiguous matrices are faster.
        d_table = np.zeros(self._table.shape)
        d_table[:, :-1] = d_values.reshape(d_table[:, :-1].shape)
        d_table[-1, -1] = d_end
        for p in range(len(flipped) - 1, 0, -1):
            d_table[p] += d_table[p + 1] @ flipped[p] + flipped[p] @ d_table[p + 1]
        if len(flipped):
            d_table[0] += d_table[1] @ flipped[0, -1]
            d_table[0, -1] += (flipped[0] @ d_table[1]).sum(axis=0)

        d_powers = (self._series.T @ d_table[0].reshape(len(_FRACTIONS), -1)).reshape(self._powers.shape)
        d_square = np.zeros(self.end.shape)
        for k in reversed(range(_DOUBLINGS)):
            square, d_upper = self._squares[k].mT.copy(), d_powers[2**k : 2 ** (k + 1)]
            d_square = d_square @ square + square @ d_square
            d_square += (self._powers[: 2**k].mT @ d_upper).sum(axis=0)
            d_powers[: 2**k] += d_upper @ square
        return d_square * self._step
