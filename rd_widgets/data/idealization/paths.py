"""The level at each sample, by the Viterbi path or by a threshold, worked out a chunk at a time.

Both methods leave some samples undecided. A threshold gives those the level of the last decided sample, and
the Viterbi path, which is traced backwards, gives them that of the next.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.limits import check_dwell_count
from ...common.progress import Monitor
from ...common.states import Array
from .signal import Chunk, Signal

Evidence = Callable[[Chunk], Array]  # For each sample, the log-likelihood of the high level over the low.
_Decisions = Iterator[tuple[Array, Array]]  # For each chunk, which samples are decided and which are high.

_SURE = 4.0  # Where noise alone is at work, a rare run is found in about one record in e to this power.
_COMMON = 10  # Runs from which their frequency can be judged.


@dataclass(frozen=True, eq=False)
class Runs:
    """A signal as runs at one level. Run k lasts from ``edges[k]`` to ``edges[k + 1]``, through all traces."""

    signal: Signal
    edges: Array
    high: Array

    @cached_property
    def sizes(self) -> Array:
        """The number of samples in each run."""
        return np.diff(self.edges)

    @cached_property
    def traces(self) -> Array:
        """The trace of each run."""
        return np.searchsorted(self.signal.offsets, self.edges[:-1], "right") - 1

    @cached_property
    def molecules(self) -> Array:
        """The molecule of each run."""
        return self.signal.molecules[self.traces]

    def pieces(self, chosen: Array) -> Array:
        """The (trace, start, stop) of the runs that a mask chooses. Shape (runs, 3)."""
        traces = self.traces[chosen]
        starts = self.edges[:-1][chosen] - self.signal.offsets[traces]
        return np.column_stack([traces, starts, starts + self.sizes[chosen]])

    def final_lows(self) -> tuple[Array, Array]:
        """Which runs follow their molecule's last high run, and which are of a molecule that has none."""
        last_high = np.full(self.molecules.max() + 1, -1)
        np.maximum.at(last_high, self.molecules[self.high], np.flatnonzero(self.high))
        own = last_high[self.molecules]
        return np.arange(len(own)) > own, own < 0

    def first_lows(self) -> Array:
        """Which runs come before their molecule's first high run."""
        first_high = np.full(self.molecules.max() + 1, len(self.high))
        np.minimum.at(first_high, self.molecules[self.high], np.flatnonzero(self.high))
        return np.arange(len(self.high)) < first_high[self.molecules]

    def with_lows(self, low: Array) -> "Runs":
        """The same signal with just these runs low, and equal neighbours joined."""
        kept = np.diff(low, prepend=~low[:1]) | (np.diff(self.traces, prepend=-1) > 0)
        return Runs(self.signal, self.edges[np.append(kept, True)], ~low[kept])

    def sums(self, values: Callable[[Chunk], Array], monitor: Monitor) -> Array:
        """The sum over each run of a value for each sample."""
        sums, start = np.zeros(len(self.high)), 0
        for chunk in self.signal.chunks(monitor):
            first = np.searchsorted(self.edges, start, "right") - 1
            end = np.searchsorted(self.edges, start + len(chunk.samples))
            sums[first:end] += np.add.reduceat(values(chunk), np.maximum(self.edges[first:end] - start, 0))
            start += len(chunk.samples)
        return sums

    def high_at(self, start: int, stop: int) -> Array:
        """Whether each of these samples, counted through all traces, is high."""
        first, end = np.searchsorted(self.edges, start, "right") - 1, np.searchsorted(self.edges, stop)
        return np.repeat(self.high[first:end], np.diff(np.clip(self.edges[first : end + 1], start, stop)))


def constant(signal: Signal, high: bool) -> Runs:
    """One run for each trace."""
    return Runs(signal, signal.offsets, np.full(len(signal.traces), high))


def by_threshold(signal: Signal, thresholds: Array, bands: Array, monitor: Monitor) -> Runs:
    """A switch needs a crossing of the whole band about the threshold. Both are given for each molecule."""

    def decisions() -> _Decisions:
        for chunk in signal.chunks(monitor):
            samples, threshold, reach = chunk.samples, chunk.spread(thresholds), chunk.spread(bands) / 2
            decided = (samples > threshold + reach) | (samples <= threshold - reach)
            decided[chunk.firsts] = True
            yield decided, samples > threshold

    return _runs(signal, decisions(), backwards=False)


def by_viterbi(signal: Signal, evidence: Evidence, leaving: Array, monitor: Monitor) -> Runs:
    """The most likely path, given the chances of ``leaving`` the low and the high level in one sample.

    With two states, only the lead d of the best high path over the best low one matters. It obeys
    d[t] = clip(d[t - 1] + stay, floor, ceiling) + evidence[t]. Where the clip acts, both paths have come from
    the same level, so that sample is decided.
    """
    (up, down), (stay_low, stay_high) = np.log(leaving), np.log1p(-leaving)
    stay, floor, ceiling = stay_high - stay_low, up - stay_low, stay_high - down

    def decisions() -> _Decisions:
        lead = 0.0
        for chunk in signal.chunks(monitor):
            floors, ceilings = np.full(len(chunk.samples), floor), np.full(len(chunk.samples), ceiling)
            floors[chunk.firsts] = ceilings[chunk.firsts] = up - down
            leads = clipped_sums(evidence(chunk) + stay, floors, ceilings, lead)
            lead = leads[-1]
            decided, high = (leads >= ceiling) | (leads <= floor), leads >= ceiling
            decided[chunk.lasts], high[chunk.lasts] = True, leads[chunk.lasts] > stay
            yield decided, high

    return _runs(signal, decisions(), backwards=True)


def rare_cost(signal: Signal) -> float:
    """The log-likelihood that a run must gain if noise is to fake none in all of this signal."""
    return float(np.log(signal.size)) + _SURE


def rare_lows(signal: Signal, evidence: Evidence, monitor: Monitor) -> Runs:
    """A path that is high unless the evidence is beyond chance. If lows prove common, less is asked of each."""

    def path(cost: float) -> Runs:
        runs = by_viterbi(signal, evidence, np.full(2, np.exp(-cost / 2)), monitor)
        # A low at the edge of a trace has paid for one switch only. It needs no less evidence than others.
        whole = runs.sizes == signal.sizes[runs.traces]
        return runs.with_lows(~runs.high & (whole | (runs.sums(evidence, monitor) < -cost)))

    # The most evidence against high in any stretch, which is quicker found than a path.
    deepest = fallen = 0.0
    for chunk in signal.chunks(monitor):
        sums = np.cumsum(evidence(chunk)) - fallen
        falls = np.maximum(np.maximum.accumulate(sums), 0) - sums
        deepest, fallen = max(deepest, falls.max()), falls[-1]
        if deepest > rare_cost(signal):
            break
    else:
        return constant(signal, True)
    runs = path(rare_cost(signal))
    found = np.count_nonzero(~runs.high & ~runs.final_lows()[0])
    return runs if found < _COMMON else path(rare_cost(signal) - np.log(found) - _SURE / 2)


def clipped_sums(terms: Array, floors: Array, ceilings: Array, before: float) -> Array:
    """s[t] = clip(s[t - 1], floors[t], ceilings[t]) + terms[t].

    Any run of such steps is one step of the same kind. So the runs are first reduced side by side, then
    chained, and then filled in side by side.
    """
    count = len(terms)
    height = int(np.sqrt(count / 8)) + 1
    terms, floors, ceilings = (
        np.pad(a, (0, -count % height)).reshape(-1, height).T.copy() for a in (terms, floors, ceilings)
    )

    def through(sums: Array) -> Iterator[Array]:
        for term, floor, ceiling in zip(terms, floors, ceilings, strict=True):
            sums = np.minimum(np.maximum(sums, floor), ceiling) + term
            yield sums

    *_, (least, most) = through(np.array([[-np.inf], [np.inf]]))
    entries = [before]
    for total, low, high in zip(terms.sum(axis=0).tolist(), least.tolist(), most.tolist(), strict=True):
        entries.append(min(max(entries[-1] + total, low), high))
    return np.array(list(through(np.array(entries[:-1])))).T.ravel()[:count]


def _runs(signal: Signal, decisions: _Decisions, *, backwards: bool) -> Runs:
    found, count, offset = [], 0, 0
    places, highs, first = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=bool), None
    for decided, high in decisions:
        places = np.append(places[-1:], offset + np.flatnonzero(decided))
        highs = np.append(highs[-1:], high[decided])
        if first is None and len(highs):
            first = highs[0]
        changes = np.flatnonzero(highs[1:] != highs[:-1])
        found.append(places[changes] + 1 if backwards else places[changes + 1])
        check_dwell_count(count := count + len(changes))
        offset += len(decided)
    switches = np.concatenate(found)
    edges = np.sort(np.append(switches, signal.offsets), kind="stable")
    edges = edges[np.diff(edges, prepend=-1) > 0]
    return Runs(signal, edges, (np.searchsorted(switches, edges[:-1], "right") % 2 == 0) == first)
