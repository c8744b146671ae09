"""The likelihood of a whole sequence of dwells, and its gradient.

A segment's likelihood is an entry vector, times one matrix for each complete dwell, times an end vector.
With W the steady-state entry vector and S(u) a state's densities integrated from u to infinity:

=========================  ==================  ===========
At the segment's edge      entry vector        end vector
=========================  ==================  ===========
a break                    W                   1
a dwell censored at u      W S(u) / mean       S(u) 1
a gap longer than u        W S(u) / W S(u) 1   S(u) 1
=========================  ==================  ===========

The last row is for groups of openings that are cut at a critical time.

The whole trajectory is laid out as one chain of on/off cycles. Each segment becomes a head slot, its complete dwells
and a tail slot. A head holds the entry vector and a tail the end vector, so a product passes through a break without
carrying anything across. Idle slots keep on and off alternating.

References
----------
Colquhoun, Hawkes and Srodzinski (1996), Phil. Trans. R. Soc. Lond. A 354, 2555-2590.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..common.forward import Chain, Tree, conditional_logs, multiply, row_times, times_column, tree_layout
from ..common.states import STATES, Array
from ..data.trajectory import Trajectory
from ..phase_type.dwell_densities import Adjoint, DwellDensity, Evaluation, Rounded
from ..phase_type.markov import stationary, stationary_adjoint
from .frame_counts import FrameCounts

_CHUNK_CYCLES = 13_000  # Measured: smaller chunks lose to the cost of calls, and larger ones to page faults.


@dataclass(frozen=True)
class Clock:
    """How a trajectory's durations turn into u, the time since the shortest dwell that it can hold."""

    shortest: float
    frame_time: float | None

    @classmethod
    def of(cls, trajectory: Trajectory) -> "Clock":
        return cls.with_limits(trajectory.dead_time, trajectory.frame_time)

    @classmethod
    def with_limits(cls, dead_time: float, frame_time: float | None) -> "Clock":
        """The clock of an instrument with this dead time and frame time."""
        if frame_time is None:
            return cls(dead_time, None)
        return cls(max(float(np.ceil(dead_time / frame_time - 1e-6)), 1.0) * frame_time, frame_time)

    @property
    def dead_time(self) -> float:
        """The dead time in effect. With frames it lies between two counts; one frame or less is none."""
        if self.frame_time is None:
            return self.shortest
        return self.shortest - self.frame_time / 2 if self.shortest > self.frame_time else 0.0

    def since(self, durations: Array) -> Array:
        u = np.maximum(durations - self.shortest, 0)
        return u if self.frame_time is None else np.rint(u / self.frame_time) * self.frame_time

    def beyond(self, times: Array) -> Array:
        """The u from which dwells are longer than these times."""
        if self.frame_time is not None:
            times = (np.floor(times / self.frame_time + 1e-6) + 1) * self.frame_time
        return np.maximum(times - self.shortest, 0)


class Edges(NamedTuple):
    """The places in one chunk, in tree order, that hold no complete dwell. Ends are indices into ``end_u``."""

    heads: Array
    head_ends: Array
    tails: Array
    tail_ends: Array
    idle: Array


@dataclass
class Slots:
    """The slots of one state."""

    u: Array  # (chunks, chunk size); 0 outside complete dwells
    end_u: Array  # The distinct u of heads and tails. The first is 0: a steady-state entry or a free end.
    edges: dict[int, Edges]  # For the chunks that have any.
    cut_starts: Array  # The segments that begin part of the way through a dwell of this state.
    lone: Array  # Those among them that hold nothing else, and are censored at both ends.
    lone_u: Array


class Layout:
    """A trajectory as a chain of slots. With ``group_ends``, gaps cut at the critical time count as dwells."""

    def __init__(self, trajectory: Trajectory, clock: Clock, group_ends: bool) -> None:
        first, last = trajectory.offsets[:-1], trajectory.offsets[1:] - 1
        cut_start, cut_end, is_on = trajectory.cut_start, trajectory.cut_end, trajectory.is_on
        u = clock.since(trajectory.durations)
        lone = (first == last) & cut_start & cut_end
        head_u, tail_u = np.where(cut_start, u[first], 0), np.where(cut_end, u[last], 0)
        self.gap_u, self.gap_starts = 0.0, np.zeros(0, dtype=int)
        if group_ends and trajectory.critical_time is not None:
            self.gap_u = float(clock.beyond(np.array(trajectory.critical_time)))
            self.gap_starts = np.flatnonzero(trajectory.gap_before)
            head_u[trajectory.gap_before] = tail_u[trajectory.gap_after] = self.gap_u

        # Even slots are on and odd slots off. A lone dwell's segment is left as an empty head and tail.
        head_u[lone] = tail_u[lone] = 0
        body = np.maximum(last - first + 1 - cut_start - cut_end, 0)
        head_parity = (is_on[first] != cut_start).astype(int)
        next_parity = np.append(0, (head_parity + body)[:-1] % 2)
        tails = np.cumsum((head_parity != next_parity) + body + 2) - 1
        heads = tails - body - 1

        cycles = int(tails[-1]) // 2 + 1
        self.chunks = -(-cycles // _CHUNK_CYCLES)
        needed = -(-cycles // self.chunks)
        self.levels, order = tree_layout(needed)
        self.size, self._order, self._heads = len(order), order, heads
        self.segment_count = len(heads)

        edges = np.zeros(2 * self.chunks * self.size + 1, dtype=np.int8)
        edges[heads + 1] += 1
        edges[tails] -= 1
        in_body = np.cumsum(edges[:-1], dtype=np.int8).view(bool)
        chain = np.zeros(len(in_body))
        chain[in_body] = u[trajectory.complete]
        unused = ~in_body
        unused[heads] = unused[tails] = False
        idle = np.flatnonzero(unused)
        place = np.argsort(order)

        def positions(chosen: Array) -> tuple[Array, Array]:
            chunk, cycle = np.divmod(chosen // 2, self.size)
            spots = chunk * self.size + place[cycle]
            ranking = np.argsort(spots)
            return spots[ranking], ranking

        self.slots = {}
        for parity, state in enumerate(STATES):
            its_heads, its_tails = heads % 2 == parity, tails % 2 == parity
            head_spots, head_ranking = positions(heads[its_heads])
            tail_spots, tail_ranking = positions(tails[its_tails])
            ends = [head_u[its_heads][head_ranking], tail_u[its_tails][tail_ranking]]
            end_u = np.unique(np.concatenate([[0.0, self.gap_u * parity], *ends]))
            head_ends, tail_ends = (np.searchsorted(end_u, times) for times in ends)
            idle_spots = positions(idle[idle % 2 == parity])[0]
            starts_here = is_on[first] == (state == "on")
            self.slots[state] = Slots(
                u=np.take(chain[parity::2].reshape(self.chunks, self.size), order, axis=1),
                end_u=end_u,
                edges=self._by_chunk(Edges(head_spots, head_ends, tail_spots, tail_ends, idle_spots)),
                lone_u=u[first[lone & starts_here]],
                lone=np.flatnonzero(lone & starts_here),
                cut_starts=np.flatnonzero(cut_start & starts_here),
            )

    def segments(self, chunk: int, parity: int) -> Array:
        """The segment to which each slot of a chunk belongs, for on (``parity`` 0) or off (1)."""
        places = 2 * (chunk * self.size + self._order) + parity
        return np.maximum(np.searchsorted(self._heads, places, "right") - 1, 0)

    def _by_chunk(self, every: Edges) -> dict[int, Edges]:
        """Divide sorted places, which count through all the chunks, among the chunks."""
        places, found = (every.heads, every.tails, every.idle), {}
        for chunk in np.unique(np.concatenate(places) // self.size).tolist():
            start = chunk * self.size
            heads, tails, idle = (slice(*kind.searchsorted((start, start + self.size))) for kind in places)
            found[chunk] = Edges(
                every.heads[heads] - start,
                every.head_ends[heads],
                every.tails[tails] - start,
                every.tail_ends[tails],
                every.idle[idle] - start,
            )
        return found


_LAYOUTS: WeakKeyDictionary[Trajectory, dict[bool, Layout]] = WeakKeyDictionary()


def layout_of(trajectory: Trajectory, group_ends: bool) -> Layout:
    """The layout of a trajectory. It is kept as long as the trajectory, since many models are scored on one."""
    group_ends = group_ends and trajectory.critical_time is not None and trajectory.gaps_in_scheme
    known = _LAYOUTS.setdefault(trajectory, {})
    if group_ends not in known:
        known[group_ends] = Layout(trajectory, Clock.of(trajectory), group_ends)
    return known[group_ends]


_BIN_WIDTH = 0.05  # In ln(u), for dwells that are rounded.
_KEPT_ELEMENTS = 2**19  # Chunks past this many matrix elements are computed twice rather than stored.


def as_observed(density: DwellDensity, clock: Clock) -> DwellDensity:
    """The density, giving probabilities of frame counts if the clock counts frames."""
    if clock.frame_time is None or isinstance(density, FrameCounts):
        return density
    return Rounded(density, clock.frame_time)


def _rounded(u: Array, clock: Clock) -> tuple[Array, Array]:
    """The mean of ``u`` in each of some narrow bins, and the index of each u among them."""
    finest = clock.dead_time / 4 or clock.frame_time or u[u > 0].min(initial=1.0)
    bins = np.ceil(np.log1p(u / finest) / _BIN_WIDTH).astype(np.intp)
    counts = np.bincount(bins.ravel())
    means = np.bincount(bins.ravel(), u.ravel())[counts > 0] / counts[counts > 0]
    return means, (np.cumsum(counts > 0) - 1)[bins]


class SequenceLikelihood:
    """The natural-log likelihood of one trajectory, for any model given as a dwell density for each state.

    ``checkpoint`` is called between chunks, and may raise to stop a long evaluation. With ``rounded``, each dwell is
    taken as the mean of those within a few percent of it, so that a density is needed at only some hundreds of times.
    That moves a maximum by about a hundredth of its standard errors.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        group_ends: bool = True,
        checkpoint: Callable[[], None] | None = None,
        *,
        rounded: bool = False,
    ) -> None:
        self.clock = Clock.of(trajectory)
        self.dead_time = self.clock.dead_time
        self._layout = layout_of(trajectory, group_ends)
        self._checkpoint = checkpoint
        self._distinct: dict[str, tuple[Array, Array]] = {}
        for state, slots in self._layout.slots.items():
            if rounded:
                self._distinct[state] = _rounded(slots.u, self.clock)
            elif self.clock.frame_time is not None:
                values = np.unique(slots.u)
                self._distinct[state] = values, np.searchsorted(values, slots.u)

    @cached_property
    def longest(self) -> list[float]:
        """The longest u at which the density of each state is evaluated."""
        slots = self._layout.slots.values()
        longest = [max(each.u.max(), each.end_u[-1], each.lone_u.max(initial=0)) for each in slots]
        return [float(u) + (self.clock.frame_time or 0) for u in longest]

    def __call__(self, densities: Mapping[str, DwellDensity], gradient: bool = False) -> float:
        """lnL, or -inf for impossible data. With ``gradient``, the densities gather theirs if lnL is finite."""
        with np.errstate(all="ignore"):
            value = self._evaluate(densities, gradient)
        return value if np.isfinite(value) else -np.inf

    def by_segment(self, densities: Mapping[str, DwellDensity]) -> Array:
        """The log-likelihood of each segment."""
        layout = self._layout
        with np.errstate(all="ignore"):
            on, off, terms = self._entered(densities)
            tops = [self._reduced(on, off, chunk).tree.top for chunk in range(layout.chunks)]
            for chunk, vectors in enumerate(self._by_chunk(Chain(np.concatenate(tops, axis=2)))):
                reduced = self._reduced(on, off, chunk)
                forward = reduced.tree.descend(*vectors)[0]
                for parity, (matrices, log_scale, _) in enumerate((reduced.on, reduced.off)):
                    logs = conditional_logs(forward, matrices) + log_scale
                    terms += np.bincount(layout.segments(chunk, parity), logs, len(terms))
                    forward = row_times(forward, matrices)
        return terms

    def gather_weighted(self, densities: Mapping[str, DwellDensity], weights: Array) -> None:
        """Let the densities gather the gradient of the sum of the segments' log-likelihoods times ``weights``."""
        with np.errstate(all="ignore"):
            self._evaluate(densities, True, weights)

    def _entered(
        self, densities: Mapping[str, DwellDensity], weights: Array | None = None
    ) -> tuple["_StateTerms", "_StateTerms", Array]:
        """Each state's terms with their entry vectors set, and what each segment's entry adds to lnL."""
        layout = self._layout
        on, off = (
            _StateTerms(as_observed(densities[x], self.clock), layout.slots[x], self._distinct.get(x))
            for x in STATES
        )
        steady = stationary(on.total @ off.total)
        before = self.clock.shortest  # The part of a mean dwell that u does not count.
        if self.clock.frame_time is not None:
            before = before / self.clock.frame_time - 1
        terms = np.zeros(layout.segment_count)
        weights = np.ones(len(terms)) if weights is None else weights
        on.enter(steady, before, terms, weights)
        off.enter(steady @ on.total, before, terms, weights)
        off.condition_on_gaps(layout.gap_u, layout.gap_starts, terms, weights)
        return on, off, terms

    def _reduced(self, on: "_StateTerms", off: "_StateTerms", chunk: int) -> "_Chunk":
        if self._checkpoint is not None:
            self._checkpoint()
        first, second = on.matrices(chunk), off.matrices(chunk)
        return _Chunk(first, second, Tree(multiply(first[0], second[0]), self._layout.levels))

    def _by_chunk(self, chain: Chain) -> Iterator[tuple[Array, Array]]:
        """The forward and backward vectors at the top of each chunk's tree."""
        forwards, backwards = (
            side.reshape(len(side), self._layout.chunks, -1).swapaxes(0, 1) for side in chain.vectors()
        )
        return zip(forwards, backwards, strict=True)

    def _evaluate(
        self, densities: Mapping[str, DwellDensity], gradient: bool, weights: Array | None = None
    ) -> float:
        on, off, terms = self._entered(densities, weights)
        value, tops, kept = terms.sum(), [], []
        for chunk in range(self._layout.chunks):
            reduced = self._reduced(on, off, chunk)
            tops.append(reduced.tree.top)
            value += reduced.on[1].sum() + reduced.off[1].sum() + reduced.tree.log_scale
            if gradient and chunk * reduced.on[0].size < _KEPT_ELEMENTS:
                kept.append(reduced)
        chain = Chain(np.concatenate(tops, axis=2))
        value += chain.log_value
        if not (gradient and np.isfinite(value)):
            return float(value)

        for chunk, vectors in enumerate(self._by_chunk(chain)):
            reduced = kept[chunk] if chunk < len(kept) else self._reduced(on, off, chunk)
            (first, _, first_adjoint), (second, _, second_adjoint) = reduced.on, reduced.off
            forward, backward = reduced.tree.descend(*vectors)
            between = row_times(forward, first)
            if weights is not None:
                forward = forward * weights[self._layout.segments(chunk, 0)]
                between = between * weights[self._layout.segments(chunk, 1)]
            first_adjoint(forward[:, None] * times_column(second, backward))
            second_adjoint(between[:, None] * backward)
        d_off_entry = off.entry_gradient()
        d_steady = on.entry_gradient() + on.total @ d_off_entry
        d_cycle = stationary_adjoint(on.total @ off.total, on.entry, d_steady)
        on.finish(np.outer(on.entry, d_off_entry) + d_cycle @ off.total.T)
        off.finish(on.total.T @ d_cycle)
        return float(value)


class _Chunk(NamedTuple):
    """The matrices of a chunk's on and off slots, and the tree of their products."""

    on: Evaluation
    off: Evaluation
    tree: Tree


class _StateTerms:
    """One state's part in one evaluation: its slots, and the gradient of their heads and tails."""

    def __init__(self, density: DwellDensity, slots: Slots, distinct: tuple[Array, Array] | None) -> None:
        self._density, self._slots = density, slots
        self._ends, self._end_scale, self._ends_adjoint = density.evaluate(slots.end_u, 1)
        self.total = self._ends[:, :, 0] * np.exp(self._end_scale[0])
        self._tails = self._ends.sum(axis=1)
        self._d_tails = np.zeros_like(self._tails)
        self._d_heads = np.zeros(self._ends.shape[1:])
        self._d_entry = np.zeros(len(self.total))
        self._last_steps: list[tuple[Adjoint, Array]] = []
        self._index = None
        if distinct is not None:  # Frame counts and rounded dwells repeat, so each is evaluated once.
            self._index = distinct[1]
            self._table, self._table_scale, table_adjoint = density.evaluate(distinct[0], 0)
            self._d_table = np.zeros(self._table.shape)
            self._last_steps.append((table_adjoint, self._d_table))

    def enter(self, entry: Array, before: float, terms: Array, weights: Array) -> None:
        """Set the entry vector. Add to the ``terms`` of lnL of the segments that start within a dwell.

        Each segment counts in the gradient by its place in ``weights``.
        """
        self.entry, slots = entry, self._slots
        self._heads = np.einsum("i,ijn->jn", entry, self._ends)
        if not len(slots.cut_starts):
            return
        integrals, log_scale, adjoint = self._density.evaluate(np.append(0.0, slots.lone_u), 2)
        by_entry = integrals.sum(axis=1)
        values = entry @ by_entry
        values[0] += before * np.exp(-log_scale[0])  # Now the mean dwell.
        powers = np.append(-weights[slots.cut_starts].sum(), weights[slots.lone])
        self._d_entry += by_entry @ (powers / values)
        d_integrals = np.repeat(np.outer(entry, powers / values)[:, None], integrals.shape[1], axis=1)
        self._last_steps.append((adjoint, d_integrals))
        logs = np.log(values) + log_scale
        terms[slots.cut_starts] -= logs[0]
        terms[slots.lone] += logs[1:]

    def condition_on_gaps(self, gap_u: float, segments: Array, terms: Array, weights: Array) -> None:
        """Normalise the entry vector of the ``segments`` that follow a gap, in their ``terms`` of lnL."""
        if not len(segments):
            return
        end = np.searchsorted(self._slots.end_u, gap_u)
        probability = self._heads[:, end].sum()
        self._d_heads[:, end] -= weights[segments].sum() / probability
        terms[segments] -= np.log(probability) + self._end_scale[end]

    def matrices(self, chunk: int) -> Evaluation:
        """A chunk's matrices, the logs of their scales, and their adjoint."""
        slots = self._slots
        if self._index is None:
            matrices, log_scale, body_adjoint = self._density.evaluate(slots.u[chunk], 0)
        else:
            matrices, log_scale, body_adjoint = self._looked_up(self._index[chunk])
        if chunk not in slots.edges:
            return matrices, log_scale, body_adjoint
        heads, head_ends, tails, tail_ends, idle = slots.edges[chunk]
        special = np.concatenate([heads, tails, idle])
        width = matrices.shape[1]
        matrices[:, :, heads] = self._heads[:, head_ends]
        matrices[:, :, tails] = self._tails[:, None, tail_ends] / width
        matrices[:, :, idle] = 1 / width
        log_scale[heads], log_scale[tails] = self._end_scale[head_ends], self._end_scale[tail_ends]
        log_scale[idle] = 0

        def adjoint(gradient: Array) -> None:
            np.add.at(self._d_heads.T, head_ends, gradient[:, :, heads].sum(axis=0).T)
            np.add.at(self._d_tails.T, tail_ends, gradient[:, :, tails].sum(axis=1).T / width)
            gradient[:, :, special] = 0
            body_adjoint(gradient)

        return matrices, log_scale, adjoint

    def _looked_up(self, index: Array) -> tuple[Array, Array, Adjoint]:
        count = self._table.shape[2]

        def adjoint(gradient: Array) -> None:
            for d_table, row in zip(
                self._d_table.reshape(-1, count), gradient.reshape(-1, len(index)), strict=True
            ):
                d_table += np.bincount(index, row, count)

        return (
            self._table.take(index, axis=2, mode="clip"),
            self._table_scale.take(index, mode="clip"),
            adjoint,
        )

    def entry_gradient(self) -> Array:
        return self._d_entry + np.einsum("ijn,jn->i", self._ends, self._d_heads)

    def finish(self, d_total: Array) -> None:
        """Hand the density what remains of its gradient."""
        d_ends = self.entry[:, None, None] * self._d_heads + self._d_tails[:, None]
        d_ends[:, :, 0] += d_total * np.exp(self._end_scale[0])
        self._ends_adjoint(d_ends)
        for adjoint, gradient in self._last_steps:
            adjoint(gradient)
