"""Traces, and what is subtracted from them before they are idealised or fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.progress import Monitor
from ...common.states import Array
from .baseline import Baseline
from .paths import Chunk
from .samples import CHUNK


@dataclass(frozen=True, eq=False)
class Signal:
    """Traces with no missing samples, and the drift to take out of them."""

    traces: tuple[Array, ...]
    baselines: tuple[Baseline, ...] | None = None

    def __call__(self, trace: int, start: int = 0, stop: int | None = None) -> Array:
        start, stop, _ = slice(start, stop).indices(len(self.traces[trace]))
        samples = self.traces[trace][start:stop].astype(float)
        if self.baselines is not None:
            samples -= self.baselines[trace].at(start, stop)
        return samples

    def excerpts(self, pieces: Sequence[tuple[int, int, int]]) -> "Signal":
        """The signal of these (trace, start, stop). The samples are not copied."""
        traces = tuple(self.traces[k][start:stop] for k, start, stop in pieces)
        if (lines := self.baselines) is None:
            return Signal(traces)
        return Signal(traces, tuple(Baseline(lines[k].places - at, lines[k].shifts) for k, at, _ in pieces))

    @staticmethod
    def joined(signals: Sequence["Signal"]) -> "Signal":
        """The traces of all these signals, in order."""
        traces = tuple(trace for signal in signals for trace in signal.traces)
        if all(signal.baselines is None for signal in signals):
            return Signal(traces)
        flat = (Baseline(np.zeros(1), np.zeros(1)),)
        return Signal(traces, tuple(line for s in signals for line in s.baselines or flat * len(s.traces)))

    @property
    def offsets(self) -> Array:
        """Where each trace begins, and the last ends, if they are laid end to end."""
        return np.cumsum([0, *map(len, self.traces)])

    def chunks(self, monitor: Monitor) -> Iterator[Chunk]:
        offsets = self.offsets
        for start in range(0, offsets[-1], CHUNK):
            monitor.report(start / offsets[-1], "Idealising")
            yield self.chunk(offsets, start, start + CHUNK)

    def chunk(self, offsets: Array, start: int, stop: int) -> Chunk:
        stop = min(stop, offsets[-1])
        first, end = np.searchsorted(offsets, start, "right") - 1, np.searchsorted(offsets, stop)
        parts = [self(k, max(start - offsets[k], 0), stop - offsets[k]) for k in range(first, end)]
        firsts, lasts = offsets[first:end] - start, offsets[first + 1 : end + 1] - 1 - start
        return Chunk(np.concatenate(parts), firsts[firsts >= 0], lasts[lasts < stop - start])
