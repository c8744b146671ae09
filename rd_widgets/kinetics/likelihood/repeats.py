"""The product of a long sequence of matrices that are drawn from a short list, and its gradient.

Neighbours are multiplied pairwise in a tree. A pair that occurs many times is multiplied once, so a trace
with little noise costs about as much as its dwells, however many frames it has. Matrices are indexed
[from, to, place].
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...common.states import Array

_WORTH_SHARING = 0.8  # Once more of the pairs than this are distinct, no more repeats are looked for.
_LARGE = 6  # From this size on, BLAS on each matrix beats NumPy along the last axis.


class _Level(NamedTuple):
    """For each distinct pair: its two factors among the products of the level below, and how often it occurs."""

    left: Array
    right: Array
    counts: Array


class RepeatedProduct:
    """For the matrices ``sequence`` of a list of ``size``."""

    def __init__(self, sequence: Array, size: int) -> None:
        self._levels: list[_Level] = []
        self._gatherers: dict[int, tuple[csr_array, ...]] = {}
        self._fillers = (
            0  # How often a level of odd length was filled up with the identity, scaled to a sum of 1.
        )
        sequence, filler, size, sharing = sequence.astype(np.intp), size, size + 1, True
        while len(sequence) > 1 or not self._levels:
            self._fillers += len(sequence) % 2
            # Each level ends with a product of fillers, which is the filler of the next.
            pairs = np.concatenate([sequence, np.full(2 + len(sequence) % 2, filler)]).reshape(-1, 2).T
            if sharing:
                distinct, places = _distinct(pairs[0] * size + pairs[1], size**2)
                pairs, sharing = (
                    np.array(np.divmod(distinct, size)),
                    len(distinct) < _WORTH_SHARING * len(places),
                )
            else:
                places = np.arange(pairs.shape[1])
            sequence, filler, size = places[:-1], places[-1], pairs.shape[1]
            self._levels.append(
                _Level(pairs[0].copy(), pairs[1].copy(), np.bincount(sequence, minlength=size) * 1.0)
            )
        self._top = int(sequence[0])

    def __call__(self, matrices: Array) -> tuple[float, Array]:
        """The log of the sum of the product's first row, and its gradient in ``matrices`` (n, n, size)."""
        phases = len(matrices)
        matrices = np.dstack([matrices, np.eye(phases) / phases])
        value, kept = self._fillers * np.log(phases), []
        for level in self._levels:
            left, right = _taken(matrices, level.left), _taken(matrices, level.right)
            count, matrices = matrices.shape[2], _product(left, right)
            sizes = np.abs(np.einsum("ijn->n", matrices)) + 1e-300
            matrices /= sizes
            value += level.counts @ np.log(sizes)
            kept.append((left, right, sizes, count))
        total = matrices[0, :, self._top].sum()
        gradient = np.zeros_like(matrices)
        gradient[0, :, self._top] = 1 / total
        for number in reversed(range(len(kept))):
            left, right, sizes, count = kept.pop()
            gradient /= sizes
            parts = _product(gradient, right.swapaxes(0, 1)), _product(left.swapaxes(0, 1), gradient)
            gradient = self._gathered(number, parts, count)
        return float(value + np.log(total)), gradient[:, :, :-1]

    def _gathered(self, number: int, parts: tuple[Array, Array], count: int) -> Array:
        """The gradients of the left and the right factors, added up by the matrix that each is."""
        level, size = self._levels[number], len(parts[0])
        if size < _LARGE:
            rows = zip(*(part.reshape(size**2, -1) for part in parts), strict=True)
            sums = [np.bincount(level.left, a, count) + np.bincount(level.right, b, count) for a, b in rows]
            return np.reshape(sums, (size, size, count))
        if number not in self._gatherers:
            places = np.arange(len(level.left))
            self._gatherers[number] = tuple(
                csr_array((np.ones(len(places)), (own, places)), (count, len(places))) for own in level[:2]
            )
        first, second = (
            gatherer @ part.transpose(2, 0, 1).reshape(-1, size**2)
            for gatherer, part in zip(self._gatherers[number], parts, strict=True)
        )
        return (first + second).reshape(count, size, size).transpose(1, 2, 0)


def _distinct(codes: Array, bound: int) -> tuple[Array, Array]:
    """``np.unique`` with its inverse; by counting, where the codes are few enough."""
    if bound > 8 * len(codes):
        return np.unique(codes, return_inverse=True)
    present = np.zeros(bound, dtype=bool)
    present[codes] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[codes]


def _taken(matrices: Array, places: Array) -> Array:
    if len(matrices) < _LARGE:
        return matrices.take(places, axis=2)
    return matrices.transpose(2, 0, 1).take(places, axis=0).transpose(1, 2, 0)


def _product(first: Array, second: Array) -> Array:
    if len(first) < _LARGE:
        return np.einsum("ijn,jkn->ikn", first, second)
    return (first.transpose(2, 0, 1) @ second.transpose(2, 0, 1)).transpose(1, 2, 0)
