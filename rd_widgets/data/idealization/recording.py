"""The samples behind an idealised trajectory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from threading import Event
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.progress import Monitor, Progress
from ...common.states import Array
from ..trajectory import Trajectory
from .levels import Levels
from .listing import idealized_again
from .settings import Settings
from .signal import Signal


class LeftOut(NamedTuple):
    """A stretch of a molecule that was not idealised, with its raw samples."""

    molecule: int
    first_sample: int
    samples: Array
    reason: str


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
    trace_levels: Array = field(repr=False)
    molecules: Array = field(repr=False)
    first_samples: Array = field(repr=False)
    names: tuple[str, ...] = field(repr=False)
    colours: tuple[tuple[Array, Array], ...] | None = field(default=None, repr=False)
    left_out: tuple[LeftOut, ...] = field(default=(), repr=False)
    # What was said about the data before they were idealised.
    source: str = ""
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)

    @property
    def traces(self) -> tuple[Array, ...]:
        return self.signal.traces

    def excerpts(self, pieces: Iterable[Sequence[int]]) -> "Recording":
        """The recording of these (trace, start, stop), in this order. The samples are not copied."""
        spans = [(int(k), *slice(start, stop).indices(len(self.traces[k]))[:2]) for k, start, stop in pieces]
        if not spans or any(start >= stop for _, start, stop in spans):
            raise InputError("An excerpt must hold at least one sample.")
        chosen, starts, _ = np.array(spans).T
        pairs = self.colours
        return replace(
            self,
            signal=self.signal.excerpts(spans),
            trace_levels=self.trace_levels[chosen],
            molecules=self.molecules[chosen],
            first_samples=self.first_samples[chosen] + starts,
            colours=pairs and tuple((pairs[k][0][a:b], pairs[k][1][a:b]) for k, a, b in spans),
        )

    def pooled_with(self, others: Iterable["Recording"]) -> "Recording | None":
        """This recording and then the others, or None if they differ in sample interval or in colours."""
        parts = [self, *others]
        if any(
            abs(part.sample_interval / self.sample_interval - 1) > 1e-6
            or (part.colours is None) != (self.colours is None)
            for part in parts
        ):
            return None
        numbered = list(zip(np.cumsum([0, *(len(p.names) for p in parts)]).tolist(), parts, strict=False))
        return replace(
            self,
            signal=Signal.joined([part.signal for part in parts]),
            trace_levels=np.concatenate([part.trace_levels for part in parts]),
            molecules=np.concatenate([first + part.molecules for first, part in numbered]),
            first_samples=np.concatenate([part.first_samples for part in parts]),
            names=tuple(name for part in parts for name in part.names),
            colours=self.colours and tuple(pair for part in parts for pair in part.colours or ()),
            left_out=tuple(
                out._replace(molecule=first + out.molecule) for first, p in numbered for out in p.left_out
            ),
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        )

    def idealize(
        self,
        *,
        method: str | None = None,
        threshold: float | None = None,
        hysteresis: float | None = None,
        on: str | None = None,
        progress: Progress | None = None,
        cancel: Event | None = None,
    ) -> Trajectory:
        """Idealise the same signal again. The keywords are those of ``idealize``; ``on`` stays unless given."""
        return idealized_again(
            self, Settings(method, threshold, hysteresis, on or self.on), Monitor(progress, cancel)
        )
