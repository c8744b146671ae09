"""exp(Mt) tabulated over an interval and interpolated, with gradients and without eigenvectors.

The interval is cut into panels [0, h], [h, 2h], [2h, 4h], ... so that a polynomial on each follows every
decay, however stiff M is. Doubling a time squares its exponential, so each panel comes from the one before.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ...common.states import Array

_NODE_COUNT = 16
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
        self._half_widths = np.diff(edges) / 2
        self._centres = edges[:-1] + self._half_widths
        self.times = (self._centres[:, None] + self._half_widths[:, None] * _NODES).ravel()
        self.weights = (self._half_widths[:, None] * _WEIGHTS).ravel()

    def running_integral(self) -> Array:
        """The matrix that takes values at ``times`` to their integrals from the first edge to ``times``."""
        panel = np.arange(len(self.times)) // _NODE_COUNT
        earlier = (panel[:, None] > panel) * self.weights
        return earlier + np.kron(np.diag(self._half_widths), _RUNNING_INTEGRAL)

    def interpolate(self, values: Array, t: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Take ``values`` (nodes, from, to) to (from, to, len(t)); also return the transposed map."""
        shape = values.shape[1:]
        coefficients = _TO_POWERS @ (_TO_LEGENDRE @ values.reshape(len(self._centres), _NODE_COUNT, -1))
        panel = np.zeros(len(t), np.uint8)
        for edge in self.edges[1:-1]:
            panel += t >= edge
        order = np.argsort(panel, kind="stable")
        counts = np.bincount(panel, minlength=len(self._centres))
        stops = np.cumsum(counts)
        parts = [(p, slice(stops[p] - counts[p], stops[p])) for p in np.flatnonzero(counts)]

        powers = np.empty((_NODE_COUNT, len(t)))
        powers[0] = 1.0
        powers[1] = (t[order] - self._centres.repeat(counts)) / self._half_widths.repeat(counts)
        for known in (1, 2, 4, 8):
            new = powers[known + 1 : 2 * known + 1]
            np.multiply(powers[1 : len(new) + 1], powers[known], out=new)
        result = np.empty((coefficients.shape[2], len(t)))
        for p, part in parts:
            result[:, part] = coefficients[p].T @ powers[:, part]
        place = np.empty_like(order)
        place[order] = np.arange(len(t))

        def transposed(d_result: Array) -> Array:
            d_sorted = d_result.reshape(result.shape).take(order, axis=1)
            d_coefficients = np.zeros_like(coefficients)
            for p, part in parts:
                d_coefficients[p] = powers[:, part] @ d_sorted[:, part].T
            return (_TO_LEGENDRE.T @ (_TO_POWERS.T @ d_coefficients)).reshape(values.shape)

        return result.take(place, axis=1).reshape(*shape, len(t)), transposed


class ExponentialTable:
    """exp(matrix·t) at ``panels.times`` as ``values`` (nodes, n, n), and at t = span as ``end``."""

    def __init__(self, matrix: Array, span: float) -> None:
        size = len(matrix)
        norm = np.abs(matrix).sum(axis=1).max()
        halvings = int(np.ceil(np.log2(max(norm * span / 4, 1.0))))
        self._step = span / 2.0**halvings
        self.panels = Panels(np.append(0.0, self._step * 2.0 ** np.arange(halvings + 1)))

        self._powers = np.empty((len(_ORDERS), size, size))
        self._powers[0] = np.eye(size)
        self._squares = [matrix * self._step]
        for k in range(_DOUBLINGS):
            np.matmul(self._powers[: 2**k], self._squares[k], out=self._powers[2**k : 2 ** (k + 1)])
            self._squares.append(self._squares[k] @ self._squares[k])

        table = self._table = np.empty((halvings + 1, len(_FRACTIONS), size, size))
        table[0] = (_TAYLOR @ self._powers.reshape(len(_ORDERS), -1)).reshape(-1, size, size)
        for p in range(halvings):
            np.matmul(table[p], table[p] if p else table[0, -1], out=table[p + 1])
        self.values = table[:, :-1].reshape(-1, size, size)
        self.end = table[-1, -1]

    def gradient(self, d_values: Array, d_end: Array | float = 0.0) -> Array:
        """The gradient with respect to the matrix, given those with respect to ``values`` and ``end``."""
        table = self._table
        d_table = np.zeros_like(table)
        d_table[:, :-1] = d_values.reshape(d_table[:, :-1].shape)
        d_table[-1, -1] = d_end
        for p in range(len(table) - 2, 0, -1):
            d_table[p] += d_table[p + 1] @ table[p].mT + table[p].mT @ d_table[p + 1]
        if len(table) > 1:
            d_table[0] += d_table[1] @ table[0, -1].T
            d_table[0, -1] += (table[0].mT @ d_table[1]).sum(axis=0)

        d_powers = (_TAYLOR.T @ d_table[0].reshape(len(_FRACTIONS), -1)).reshape(self._powers.shape)
        d_square = np.zeros_like(self.end)
        for k in reversed(range(_DOUBLINGS)):
            square, d_upper = self._squares[k], d_powers[2**k : 2 ** (k + 1)]
            d_square = d_square @ square.T + square.T @ d_square
            d_square += (self._powers[: 2**k].mT @ d_upper).sum(axis=0)
            d_powers[: 2**k] += d_upper @ square.T
        return d_square * self._step
