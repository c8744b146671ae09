"""A two-state trajectory: alternating on and off dwells, in one or more segments."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError
from ..common.states import STATES, Array, checked_state
from ..common.validation import checked_switch, checked_time
from .trajectory_checks import checked_durations, checked_fields, seconds_per
from .trajectory_edits import cut_at_gaps, resolved, split_fields


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectory:
    """Dwells in seconds. It is immutable. Make one with ``from_dwells``, ``read_trajectory`` or ``idealize``.

    Segment k holds the dwells ``offsets[k]`` up to ``offsets[k + 1]``, and nothing links it to the next.
    For each segment, ``cut_start`` and ``cut_end`` say that its first or last dwell was seen only in part,
    and ``gap_before`` and ``gap_after`` that an off dwell longer than ``critical_time`` lay there.
    ``frame_time`` is set when dwells are counted in whole frames. ``notes`` say how the data were
    understood, ``warnings`` what is doubtful, and ``recording`` holds the samples of an idealised trace.
    """

    durations: Array
    is_on: Array
    offsets: Array = None  # type: ignore[assignment]
    cut_start: Array = None  # type: ignore[assignment]
    cut_end: Array = None  # type: ignore[assignment]
    gap_before: Array = None  # type: ignore[assignment]
    gap_after: Array = None  # type: ignore[assignment]
    dead_time: float = 0.0
    critical_time: float | None = None
    gaps_in_scheme: bool = True
    frame_time: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    source: str = ""
    recording: Any = None

    def __post_init__(self) -> None:
        vars(self).update(checked_fields(vars(self)))

    @classmethod
    def from_dwells(
        cls,
        durations: ArrayLike,
        first: str = "on",
        dead_time: float = 0.0,
        *,
        frame_time: float | None = None,
        unit: str = "s",
    ) -> "Trajectory":
        """One segment of complete, alternating dwells. ``unit`` applies to the durations alone."""
        seconds = checked_durations(durations) * seconds_per(unit)
        is_on = np.zeros(len(seconds), dtype=bool)
        is_on[STATES.index(checked_state(first)) :: 2] = True
        return cls(durations=seconds, is_on=is_on, frame_time=frame_time).with_dead_time(dead_time)

    @classmethod
    def concatenate(cls, trajectories: Iterable["Trajectory"]) -> "Trajectory":
        """Pool trajectories as separate segments. All get the longest dead time among them."""
        parts = list(trajectories)
        if not parts or not all(isinstance(part, Trajectory) for part in parts):
            raise InputError("Only one or more trajectories can be pooled.")
        if len(parts) == 1:
            return parts[0]
        critical = min((part.critical_time for part in parts if part.critical_time), default=None)
        dead_time = max(part.dead_time for part in parts)
        parts = [part.with_dead_time(dead_time) for part in parts]
        meanings = {part.gaps_in_scheme for part in parts if part.critical_time}
        if len(meanings) > 1:
            raise InputError(
                "Records that were split with and without gaps_in_scheme cannot be pooled. "
                "Split them alike, or give them to fit_scheme as a list."
            )
        gaps_in_scheme = all(meanings)
        parts = [part.split(critical, gaps_in_scheme) if critical else part for part in parts]
        frames = np.array([part.frame_time or 0.0 for part in parts])
        same_frames = np.allclose(frames, frames[0], rtol=1e-6, atol=0)
        warnings = [warning for part in parts for warning in part.warnings]
        if not same_frames:
            warnings.append(
                "The records have different frame times, so their dwells are taken as continuous."
            )
        sizes = np.concatenate([np.diff(part.offsets) for part in parts])
        joined = ("durations", "is_on", "cut_start", "cut_end", "gap_before", "gap_after")
        arrays: dict[str, Any] = {name: np.concatenate([getattr(p, name) for p in parts]) for name in joined}
        return cls(
            **arrays,
            offsets=np.append(0, np.cumsum(sizes)),
            dead_time=dead_time,
            critical_time=critical,
            gaps_in_scheme=gaps_in_scheme,
            frame_time=parts[0].frame_time if same_frames else None,
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            warnings=tuple(dict.fromkeys(warnings)),
        )

    @property
    def segment_count(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def complete(self) -> Array:
        """Which dwells were seen from start to end."""
        complete = np.ones(len(self), dtype=bool)
        complete[self.offsets[:-1][self.cut_start]] = False
        complete[self.offsets[1:][self.cut_end] - 1] = False
        complete.flags.writeable = False
        return complete

    def dwells(self, state: str) -> Array:
        """The complete dwells of one state, in order."""
        return self.durations[self.complete & (self.is_on == (checked_state(state) == "on"))]

    def select(self, segments: ArrayLike) -> "Trajectory":
        """These segments, in this order. One may be taken more than once."""
        try:
            chosen = np.atleast_1d(np.arange(self.segment_count)[np.asarray(segments)])
        except IndexError:
            raise InputError(
                f"Segments are numbered 0 to {self.segment_count - 1}, not {segments!r}."
            ) from None
        sizes = np.diff(self.offsets)[chosen]
        offsets = np.append(0, np.cumsum(sizes))
        index = np.repeat(self.offsets[chosen] - offsets[:-1], sizes) + np.arange(offsets[-1])
        flags = {
            name: getattr(self, name)[chosen] for name in ("cut_start", "cut_end", "gap_before", "gap_after")
        }
        return replace(
            self,
            durations=self.durations[index],
            is_on=self.is_on[index],
            offsets=offsets,
            recording=None,
            **flags,
        )

    def with_dead_time(self, dead_time: float) -> "Trajectory":
        """Join dwells shorter than ``dead_time`` to their neighbours. A longer dead time, once imposed, stays."""
        if checked_time(dead_time, "The dead time", zero=True) <= self.dead_time:
            return self
        if self.critical_time is not None and dead_time >= self.critical_time:
            raise InputError(
                f"The dead time, {dead_time:g} s, must be shorter than the critical time, {self.critical_time:g} s."
            )
        edited = replace(self, dead_time=dead_time, recording=None, **resolved(self, dead_time))
        return (
            edited
            if self.critical_time is None
            else replace(edited, **cut_at_gaps(edited, self.critical_time))
        )

    def split(self, critical_time: float, gaps_in_scheme: bool = True) -> "Trajectory":
        """Cut the record into groups of openings, at every off dwell longer than ``critical_time``.

        Parameters
        ----------
        critical_time : float
            In seconds. A shorter critical time, once imposed, stays.
        gaps_in_scheme : bool
            True if the gaps are off dwells of the process under study, whose lengths cannot be trusted
            because another channel may have ended them. A fit then counts each as longer than the critical
            time. False if they are something that the model leaves out, such as desensitisation. A fit
            then ignores them, and each group starts and ends at steady state.

        Returns
        -------
        Trajectory
            One segment for each group, without the samples.

        Examples
        --------
        >>> Trajectory.from_dwells([1, 2, 3, 50, 4]).split(10).segment_count
        2
        """
        gaps_in_scheme = checked_switch(gaps_in_scheme, "gaps_in_scheme")
        if checked_time(critical_time, "The critical time") <= self.dead_time:
            raise InputError(
                f"The critical time, {critical_time:g} s, must be longer than the dead time, {self.dead_time:g} s."
            )
        changes = split_fields(self, critical_time, gaps_in_scheme)
        return replace(self, recording=None, **changes) if changes else self

    def summary(self) -> str:
        """What the trajectory holds and how it was understood, in a few lines."""
        segments = f"{self.segment_count:,} segment{'s' * (self.segment_count != 1)}"
        lines = [f"{self.source + ': ' if self.source else ''}{len(self):,} dwells in {segments}"]
        for state in STATES:
            dwells = self.dwells(state)
            mean = f", mean {format_time(dwells.mean())}" if len(dwells) else ""
            lines.append(f"{state}: {len(dwells):,} complete dwells{mean}")
        if censored := len(self) - int(self.complete.sum()):
            lines.append(f"cut short by the edge of a segment: {censored:,}")
        times = {
            "dead time": self.dead_time,
            "critical time": self.critical_time,
            "frame time": self.frame_time,
        }
        lines += [f"{name}: {format_time(time)}" for name, time in times.items() if time]
        if not self.gaps_in_scheme:
            lines.append("The gaps between groups are left out: each group starts and ends at steady state.")
        return "\n".join([*lines, *self.notes, *(f"Warning: {warning}" for warning in self.warnings)])

    def __len__(self) -> int:
        return len(self.durations)

    def __str__(self) -> str:
        return self.summary()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from ..display.html import trajectory_html

        return trajectory_html(self)


def format_time(seconds: float) -> str:
    """Four digits, in the unit that suits the size."""
    for unit in ("s", "ms", "µs"):
        if seconds >= seconds_per(unit):
            return f"{seconds / seconds_per(unit):.4g} {unit}"
    return f"{seconds * 1e9:.4g} ns"
