"""Traces, and what is subtracted from them before they are idealised or fitted."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ...common.progress import Monitor
from ...common.states import Array

CHUNK = 1 << 18  # Samples worked on at once, which bounds the memory needed beyond the traces themselves.
STRETCH = 512  # The usual length of the stretches of a subsample, in samples or in means of them.
_SUBSAMPLE = 1 << 17  # The default size of a subsample, which is ample for the levels and the noise.
_SMALL_COUNT = 16  # From this many photons in a bin, their noise is nearly Gaussian.

Piece = Sequence[int]  # Trace, start and stop.


class Correction(Protocol):
    """Something to subtract from a trace."""

    def at(self, start: int, stop: int) -> Array:
        """The correction at the samples from ``start`` up to ``stop``, counted from the start of the molecule."""


class Chunk(NamedTuple):
    """Successive samples of one or more traces, with the places in it where a trace begins and ends.

    The traces in it belong to ``molecules``, and have ``sizes`` samples in it.
    """

    samples: Array
    firsts: Array
    lasts: Array
    molecules: Array
    sizes: Array

    def per_sample(self, values: Array) -> Array:
        """Expand a value for each molecule to one for each sample, or to a scalar if they are all equal."""
        of_traces = values[self.molecules]
        return of_traces[0] if (of_traces == of_traces[0]).all() else np.repeat(of_traces, self.sizes)


@dataclass(frozen=True, eq=False)
class Signal:
    """Raw traces with no missing samples. Calling it gives samples with drift and hum taken out.

    Every field has an entry for each trace. The traces of one molecule are neighbours, in the order of time,
    except in excerpts that a caller chose.
    """

    traces: tuple[Array, ...]
    molecules: Array
    first_samples: Array
    colours: tuple[tuple[Array, Array], ...] | None = None
    baselines: tuple[Correction | None, ...] | None = None
    hums: tuple[Correction | None, ...] | None = None

    def __call__(self, trace: int, start: int = 0, stop: int | None = None) -> Array:
        """The samples ``start`` to ``stop`` of one trace, as new floats."""
        start, stop, _ = slice(start, stop).indices(len(self.traces[trace]))
        samples = self.traces[trace][start:stop].astype(float)
        for corrections in (self.baselines, self.hums):
            if corrections and len(samples) and (correction := corrections[trace]):
                first = int(self.first_samples[trace])
                samples -= correction.at(first + start, first + stop)
        return samples

    @property
    def corrected_traces(self) -> Sequence[Array]:
        """Each trace with drift and hum taken out. They can only be sliced, and are computed as that is done."""
        return [_CorrectedTrace(self, k) for k in range(len(self.traces))]  # type: ignore[misc]

    @cached_property
    def sizes(self) -> Array:
        """The number of samples in each trace."""
        return np.fromiter(map(len, self.traces), np.intp, len(self.traces))

    @cached_property
    def offsets(self) -> Array:
        """Where each trace begins, and the last ends, if they are laid end to end."""
        return np.append(0, np.cumsum(self.sizes))

    @property
    def size(self) -> int:
        """The number of samples in all."""
        return int(self.offsets[-1])

    @cached_property
    def photons(self) -> float | None:
        """The mean count in a bin, of both colours together, if the raw samples are small counts."""
        subsample = self.subsample(256, _SUBSAMPLE // 16)
        x = np.concatenate(
            [np.add(*pair, dtype=float) for pair in subsample.colours]
            if subsample.colours
            else subsample.traces
        )
        small = 0 < x.mean() < _SMALL_COUNT and x.min() >= 0 and x.max() > 1
        return float(x.mean()) if small and not (x % 1).any() else None

    def excerpts(self, pieces: Iterable[Piece]) -> "Signal":
        """The signal of these (trace, start, stop). The samples are not copied."""
        table = np.array(pieces if isinstance(pieces, np.ndarray) else list(pieces), np.intp).reshape(-1, 3)
        spans, chosen, pairs = table.tolist(), table[:, 0], self.colours
        return Signal(
            tuple(self.traces[k][start:stop] for k, start, stop in spans),
            self.molecules[chosen],
            self.first_samples[chosen] + table[:, 1],
            pairs and tuple((pairs[k][0][a:b], pairs[k][1][a:b]) for k, a, b in spans),
            self.baselines and tuple(self.baselines[k] for k, _, _ in spans),
            self.hums and tuple(self.hums[k] for k, _, _ in spans),
        )

    def whole(self, traces: Array | slice) -> Array:
        """The pieces that are the whole of these traces, given by number or by a mask. Shape (pieces, 3)."""
        chosen = np.arange(len(self.traces))[traces]
        return np.column_stack([chosen, np.zeros_like(chosen), self.sizes[chosen]])

    def without(self, pieces: Array) -> "Signal":
        """What is left between these pieces, which are in order and do not overlap."""
        return self.between((self.offsets[pieces[:, :1]] + pieces[:, 1:]).ravel())

    def between(self, cuts: Array) -> "Signal":
        """What is left between gaps, whose starts and stops alternate in ``cuts``, counted through all traces."""
        edges = np.union1d(self.offsets, cuts)
        kept = np.searchsorted(cuts, edges[:-1], "right") % 2 == 0
        spans = np.column_stack([edges[:-1], edges[1:]])[kept]
        traces = np.searchsorted(self.offsets, spans[:, 0], "right") - 1
        return self.excerpts(np.column_stack([traces, spans - self.offsets[traces, None]]))

    def stretches(self, length: int) -> Array:
        """All traces cut into pieces of at most this length. Shape (pieces, 3)."""
        counts = -(-self.sizes // length)
        traces = np.repeat(np.arange(len(counts)), counts)
        starts = (np.arange(len(traces)) - np.repeat(np.cumsum(counts) - counts, counts)) * length
        return np.column_stack([traces, starts, np.minimum(starts + length, self.sizes[traces])])

    def subsample(self, length: int, most: int = _SUBSAMPLE) -> "Signal":
        """About ``most`` samples, in stretches of this length; all, if there are no more than that.

        The stretches are drawn at random, to avoid aliasing with sweeps of equal length.
        """
        if self.size <= most:
            return self
        pieces = self.stretches(length)
        order = np.random.default_rng(0).permutation(len(pieces))
        count = np.searchsorted(np.cumsum(np.diff(pieces[order, 1:])), most) + 1
        return self.excerpts(pieces[np.sort(order[:count])])

    def averaged(self, count: int) -> "Signal":
        """Means of ``count`` samples, corrected and in memory. For a subsample, not for a whole long record."""
        kept = np.flatnonzero(self.sizes >= count)
        traces = [self(k, 0, self.sizes[k] // count * count) for k in kept.tolist()]
        means = traces if count == 1 else [trace.reshape(-1, count).mean(axis=1) for trace in traces]
        return Signal(tuple(means), self.molecules[kept], self.first_samples[kept] // count)

    def chunks(self, monitor: Monitor) -> Iterator[Chunk]:
        """All samples, end to end, a bounded number at a time."""
        for start in range(0, self.size, CHUNK):
            monitor.report(start / self.size, "Idealising")
            yield self.chunk(start, start + CHUNK)

    def chunk(self, start: int = 0, stop: int | None = None) -> Chunk:
        """The samples from ``start`` up to ``stop``, counted through all traces."""
        offsets, stop = self.offsets, self.size if stop is None else min(stop, self.size)
        first, end = np.searchsorted(offsets, start, "right") - 1, np.searchsorted(offsets, stop)
        edges = offsets[first : end + 1]
        if self.baselines or self.hums or end - first < 3:
            places = enumerate(edges[:-1].tolist(), int(first))
            parts = [self(k, max(start - place, 0), stop - place) for k, place in places]
        else:
            parts = list(self.traces[first:end])
            parts[0], parts[-1] = parts[0][max(start - edges[0], 0) :], parts[-1][: stop - edges[-2]]
        firsts, lasts = edges[:-1] - start, edges[1:] - 1 - start
        return Chunk(
            np.concatenate(parts, dtype=float),
            firsts[firsts >= 0],
            lasts[lasts < stop - start],
            self.molecules[first:end],
            np.diff(np.clip(edges, start, stop)),
        )

    def means(self, pieces: Array) -> Array:
        """The mean of each piece, from at most its last ``CHUNK`` samples."""
        return np.array(
            [self(k, max(start, stop - CHUNK), stop).mean() for k, start, stop in pieces.tolist()]
        )


def concatenate_signals(signals: Sequence[Signal], first_molecules: Sequence[int]) -> Signal:
    """The traces of all these signals, in order, with the molecules of each counted from its given number."""

    def entries(name: str) -> tuple | None:
        if all(getattr(signal, name) is None for signal in signals):
            return None
        return tuple(entry for s in signals for entry in getattr(s, name) or (None,) * len(s.traces))

    return Signal(
        tuple(trace for signal in signals for trace in signal.traces),
        np.concatenate([first + s.molecules for first, s in zip(first_molecules, signals, strict=True)]),
        np.concatenate([signal.first_samples for signal in signals]),
        entries("colours"),
        entries("baselines"),
        entries("hums"),
    )


class _CorrectedTrace:
    """One trace of a signal, with drift and hum taken out only of the slices that are asked for."""

    def __init__(self, signal: Signal, number: int) -> None:
        self._signal, self._number = signal, number

    def __len__(self) -> int:
        return len(self._signal.traces[self._number])

    def __getitem__(self, part: slice) -> Array:
        return self._signal(self._number, part.start or 0, part.stop)
