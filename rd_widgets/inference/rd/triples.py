"""Binned triples of dwells: a likelihood on which shapes are searched, since its cost does not grow with the data."""

from collections.abc import Mapping
from functools import cached_property
from typing import cast

import numpy as np

from ...common.states import STATES, Array
from ...data.trajectory import Trajectory
from ...observation.dwells import DwellList
from ...observation.sequence import Clock, SequenceLikelihood
from ...phase_type.dwell_densities import DwellDensity
from ..dwells import StateDwells, bin_probabilities
from .parameters import FormPoint

_MOST_BINS = 36
_LEAST_EXPECTED = 5  # Triples in a cell, for Pearson's χ² to hold.
_UNSEEN = _MOST_BINS + 2  # The code of a dwell of any length, before the start of a segment.
_GAP = _UNSEEN + 1
_CENSORED = _GAP + 1  # Added to the bin in which a dwell was cut short.
_CODES = 2 * _CENSORED


class BinnedTriples:
    """A composite likelihood that stands in for that of the whole sequence, and is called as ``SequenceLikelihood`` is.

    It is the probability of each dwell's bin given the coarser bins of the two dwells before it. Two are needed: when
    both states have several substates, forms with the same four φ_xy can differ in their triples.
    """

    def __init__(self, trajectory: Trajectory, dwells: Mapping[str, StateDwells]) -> None:
        edges = [dwells[state].edges(6, _MOST_BINS) for state in STATES]
        states, *codes, self._counts = _triples(trajectory, dwells, edges)
        # Each of the three places has its own list of intervals, and each cell points into those lists.
        tables, places = [], []
        for code, state, merged in zip(codes, (states, 1 - states, states), (3, 2, 1), strict=True):
            intervals = np.array([_intervals(edges[i], merged, dwells[x]) for i, x in enumerate(STATES)])
            rows = np.column_stack([state, intervals[state, code]])
            table, place = np.unique(rows, axis=0, return_inverse=True)
            tables.append(table)
            places.append(place.ravel())
        self._states, self._lower, self._widths = np.concatenate(tables).T.copy()
        self.clock = Clock.of(trajectory)
        self.dead_time, self.longest = self.clock.dead_time, [float(each[-1]) for each in edges]
        self._edges = edges
        self._splits = np.cumsum([len(table) for table in tables[:2]]).tolist()
        self._contexts, context = np.unique(places[1] * len(tables[0]) + places[0], return_inverse=True)
        self._cells, cell = np.unique(context * len(tables[2]) + places[2], return_inverse=True)
        self._context_of = self._cells // len(tables[2])
        self._totals, self._counts = np.bincount(context, self._counts), np.bincount(cell, self._counts)
        self._ratios = np.zeros((len(self._contexts), len(tables[2])))  # Only its cells are ever written.

    def __call__(self, densities: Mapping[str, DwellDensity], gradient: bool = False) -> float:
        """lnL for any densities. With ``gradient``, they gather theirs."""
        evaluated = [densities[x].evaluate(edges, 1) for x, edges in zip(STATES, self._edges, strict=True)]
        on_count, off_count, on_edges = evaluated[0][0].shape
        blocks = (
            (slice(on_count), slice(on_count, None), slice(on_edges)),
            (slice(on_count, None), slice(on_count), slice(on_edges, None)),
        )
        survivors = np.zeros((on_count + off_count, on_count + off_count, len(self._differences)))
        for block, (matrices, log_scale, _) in zip(blocks, evaluated, strict=True):
            survivors[block] = matrices * np.exp(log_scale)
        flat = survivors.reshape(-1, survivors.shape[2])
        total = survivors[:, :, 0] + survivors[:, :, on_edges]
        _, value, d_matrices, d_total = self._of_matrices(self._differences.T @ flat.T, total)
        if gradient:
            d_survivors = (self._differences @ d_matrices).T.reshape(survivors.shape)
            d_survivors[:, :, [0, on_edges]] += d_total[:, :, None]
            for block, (_, log_scale, adjoint) in zip(blocks, evaluated, strict=True):
                adjoint(d_survivors[block] * np.exp(log_scale))
        return value if np.isfinite(value) else -np.inf

    def of_form(self, point: FormPoint) -> tuple[float, Array, Array]:
        """lnL and its gradients for a form of the dwells as they were seen."""
        return self._evaluated(point)[1:]

    def possible_gain(self, point: FormPoint) -> float:
        """Roughly the log-likelihood, beyond chance, that a perfect form would gain over this one.

        It is Pearson's χ² over the triples that are commoner than expected, which make half of the whole.
        """
        expected = self._evaluated(point)[0] * self._totals[self._context_of]
        usual = expected >= _LEAST_EXPECTED
        return float((np.maximum(self._counts - expected, 0) ** 2 / expected)[usual].sum() - usual.sum() / 2)

    @cached_property
    def _differences(self) -> Array:
        """The matrix (edges, intervals) from the probability beyond each edge to that within each interval."""
        parts = []
        for state, edges in enumerate(self._edges):
            begins, ends = (
                np.isclose(edges[:, None], u, 1e-9, 0) for u in (self._lower, self._lower + self._widths)
            )
            parts.append((begins.astype(float) - ends) * (self._states == state))
        return np.vstack(parts)

    def _evaluated(self, point: FormPoint) -> tuple[Array, float, Array, Array]:
        """The probability of each cell given its context, and then lnL and its gradients."""
        in_state, flat = (
            point.shape.states[:, None] == self._states,
            point.areas.reshape(len(point.rates), -1),
        )
        probabilities, slopes = bin_probabilities(point.rates, self._lower, self._widths)
        probabilities *= in_state
        given, value, d_matrices, d_total = self._of_matrices(
            probabilities.T @ flat, point.weights.sum(axis=0)
        )
        d_rates = ((slopes * in_state) @ d_matrices * flat).sum(axis=1)
        d_areas = (probabilities @ d_matrices).reshape(point.areas.shape) + d_total
        return given, value, *point.adjoint(d_rates, d_areas)

    def _of_matrices(self, matrices: Array, total: Array) -> tuple[Array, float, Array, Array]:
        """From each interval's flattened matrix over all substates, and the ``total`` of both states' matrices.

        It gives the probability of each cell given its context, lnL, and the gradients in the two arguments.
        """
        size, (one, two) = len(total), self._splits
        matrices = matrices.reshape(-1, size, size)
        fundamental = np.linalg.inv(np.eye(size) * (1 + 1e-13) - total + 1 / size)
        entry = fundamental.sum(axis=0) * (2 / size)
        left, middle, right = entry @ matrices[:one], matrices[one:two], matrices[two:].sum(axis=2)
        contexts = (left @ middle).reshape(-1, size).take(self._contexts, axis=0)
        table = contexts @ right.T
        joint, given = (
            np.maximum(table.take(self._cells), 1e-290),
            np.maximum(contexts @ np.ones(size), 1e-290),
        )
        value = float(self._counts @ np.log(joint) - self._totals @ np.log(given))

        self._ratios.put(self._cells, self._counts / joint)
        d_contexts = np.zeros((len(middle), one, size))
        d_contexts.reshape(-1, size)[self._contexts] = self._ratios @ right - (self._totals / given)[:, None]
        d_left, d_matrices = (d_contexts @ middle.mT).sum(axis=0), np.empty(matrices.shape)
        d_matrices[:one] = entry[:, None] * d_left[:, None]
        d_matrices[one:two], d_matrices[two:] = left.T @ d_contexts, (self._ratios.T @ contexts)[:, :, None]
        d_total = entry[:, None] * (fundamental @ np.einsum("nij,nj->i", matrices[:one], d_left))
        return joint / given[self._context_of], value, d_matrices.reshape(len(matrices), -1), d_total


class BinnedDwells(DwellList):
    """The dwells of ``trajectory``, observed only as these ``triples``."""

    def __init__(self, trajectory: Trajectory, triples: BinnedTriples) -> None:
        super().__init__(trajectory)
        self._sequence = cast(SequenceLikelihood, triples)


def _triples(trajectory: Trajectory, dwells: Mapping[str, StateDwells], edges: list[Array]) -> list[Array]:
    """The distinct (state of the last, first code, second code, last code), and how often each occurs."""
    codes = np.empty(len(trajectory), dtype=np.int8)
    for state, its_edges in zip(STATES, edges, strict=True):
        chosen = trajectory.is_on == (state == "on")
        codes[chosen] = dwells[state].bins(its_edges, dwells[state].clock.since(trajectory.durations[chosen]))
    first, last = trajectory.offsets[:-1], trajectory.offsets[1:] - 1
    codes[last[trajectory.cut_end]] += _CENSORED
    codes[first[trajectory.cut_start]] = _UNSEEN
    previous = np.roll(codes, 1)
    previous[first] = np.where(trajectory.gap_before, _GAP, _UNSEEN)
    earlier = np.roll(previous, 1)
    earlier[first] = _UNSEEN

    shape = (2, _CENSORED, _CENSORED, _CODES)
    ends = last[trajectory.gap_after]
    counts = np.zeros(shape, dtype=np.int64)
    np.add.at(counts, (1, previous[ends], codes[ends] % _CENSORED, _GAP), 1)
    for start in range(0, len(codes), 2**18):
        part = slice(start, start + 2**18)
        cells = np.ravel_multi_index(
            (~trajectory.is_on[part], earlier[part], previous[part], codes[part]), shape
        )
        counts += np.bincount(cells, minlength=counts.size).reshape(shape)
    counts[..., _UNSEEN] = 0
    return [*np.nonzero(counts), counts[counts > 0]]


def _intervals(edges: Array, merged: int, dwells: StateDwells) -> Array:
    """The start and width in u of each code, when runs of ``merged`` bins count as one. Shape (codes, 2)."""
    intervals = np.tile([0.0, 1e6 * dwells.longest], (_CODES, 1))
    coarse, index = edges[::merged], np.arange(len(edges))
    widths = np.diff(coarse, append=1e6 * dwells.longest)
    intervals[index] = np.column_stack([coarse, widths])[index // merged]
    intervals[_CENSORED + index, 0] = edges
    intervals[_GAP, 0] = dwells.gap_u or 0.0
    return intervals
