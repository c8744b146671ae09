"""The samples behind an idealised trajectory."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from threading import Event
from typing import TYPE_CHECKING

import numpy as np

from ...common.progress import Monitor, Progress
from ...common.states import Array
from .baseline import Baseline
from .levels import Levels
from .paths import Chunk
from .samples import CHUNK

if TYPE_CHECKING:
    from ..trajectory import Trajectory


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """Trace k is segment k of the trajectory. ``levels`` are those of off and on.

    The levels and the threshold refer to ``signal(k, start, stop)``, the samples with any drift taken out.
    The arrays in ``traces`` are the caller's own, not copies.
    """

    signal: Signal = field(repr=False)
    sample_interval: float
    label: str
    method: str
    on: str
    levels: tuple[float, float]
    threshold: float
    hysteresis: float
    model: Levels = field(repr=False)
    # What was said about the data before they were idealised.
    source: str = ""
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)

    @property
    def traces(self) -> tuple[Array, ...]:
        return self.signal.traces

    def idealize(
        self,
        *,
        method: str | None = None,
        threshold: float | None = None,
        hysteresis: float | None = None,
        on: str | None = None,
        progress: Progress | None = None,
        cancel: Event | None = None,
    ) -> "Trajectory":
        """Idealise the same signal again. The keywords are those of ``idealize``; ``on`` stays unless given."""
        from .idealize import Settings, idealized_again

        return idealized_again(
            self, Settings(method, threshold, hysteresis, on or self.on), Monitor(progress, cancel)
        )
