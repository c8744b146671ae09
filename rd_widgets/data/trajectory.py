"""A two-state trajectory: alternating on and off dwells, in one or more segments."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError
from ..common.states import STATES, Array, checked_state
from ..common.validation import checked_switch, checked_time
from .bursts import burst_table
from .cut_off import cut_off
from .pooling import pooled
from .selection import dwell_edges, runs, stretches
from .trajectory_checks import checked_critical_time, checked_durations, checked_fields
from .trajectory_edits import cut_at_gaps, resolved, split_fields
from .units import format_time, seconds_per

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectory:
    """Alternating on and off dwells, in segments that nothing links. It is immutable.

    Make one with ``from_dwells``, ``read_trajectory``, ``idealize`` or a model's ``simulate``. Its axis of
    time is its dwells laid end to end from zero, one segment after another, as ``TrajectoryPlot`` draws them.

    Attributes
    ----------
    durations, is_on : ndarray, shape (dwells,)
        The length of each dwell in seconds, and whether it is on.
    offsets : ndarray, shape (segments + 1,)
        Segment k holds the dwells from ``offsets[k]`` up to ``offsets[k + 1]``.
    cut_start, cut_end : ndarray, shape (segments,)
        Whether the segment's first or last dwell is censored: seen only in part.
    gap_before, gap_after : ndarray, shape (segments,)
        Whether an off dwell longer than ``critical_time`` lay before or after the segment.
    dead_time : float
        Briefer dwells than this, in seconds, were joined to their neighbours. See ``with_dead_time``.
    critical_time : float or None
        Longer off dwells than this, in seconds, became gaps. See ``split``.
    gaps_in_scheme : bool
        Whether a fit counts those gaps as off dwells.
    frame_time : float or None
        In seconds, if dwells are counted in whole frames.
    notes, warnings : tuple of str
        How the data were understood, and what is doubtful.
    source : str
        The name of the file.
    recording : Recording or None
        The samples of an idealised trace.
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
        """One segment of complete, alternating dwells.

        Parameters
        ----------
        durations : array_like, shape (dwells,)
            In ``unit``.
        first : {"on", "off"}
            The state of the first dwell.
        dead_time : float
            In seconds. It is imposed as by ``with_dead_time``.
        frame_time : float, optional
            In seconds, if the dwells are counted in whole frames.
        unit : {"s", "ms", "us", "ns", "min"}
            Of the durations alone.

        Examples
        --------
        >>> Trajectory.from_dwells([2, 30, 4], unit="ms").dwells("on")
        array([0.002, 0.004])
        """
        seconds = checked_durations(durations) * seconds_per(unit)
        is_on = np.zeros(len(seconds), dtype=bool)
        is_on[STATES.index(checked_state(first)) :: 2] = True
        return cls(durations=seconds, is_on=is_on, frame_time=frame_time).with_dead_time(dead_time)

    @classmethod
    def concatenate(cls, trajectories: Iterable["Trajectory"]) -> "Trajectory":
        """Pool trajectories as separate segments, with their samples.

        All get the longest dead time and the shortest critical time among them. Where the samples cannot be
        kept, as when the sample intervals differ, a warning says so.

        Parameters
        ----------
        trajectories : iterable of Trajectory
            Records of the same process.
        """
        parts = list(trajectories)
        if not parts or not all(isinstance(part, Trajectory) for part in parts):
            raise InputError("Only one or more trajectories can be pooled.")
        return parts[0] if len(parts) == 1 else cls(**pooled(parts))

    @property
    def segment_count(self) -> int:
        """The number of segments."""
        return len(self.offsets) - 1

    @property
    def segment_edges(self) -> Array:
        """When each segment starts and the last one ends, in seconds, shape (segments + 1,)."""
        return dwell_edges(self)[self.offsets]

    @cached_property
    def complete(self) -> Array:
        """Which dwells were seen from start to end, shape (dwells,)."""
        complete = np.ones(len(self), dtype=bool)
        complete[self.offsets[:-1][self.cut_start]] = False
        complete[self.offsets[1:][self.cut_end] - 1] = False
        complete.flags.writeable = False
        return complete

    def dwells(self, state: str) -> Array:
        """The complete dwells of one state, in order and in seconds.

        Parameters
        ----------
        state : {"on", "off"}
            The state whose dwells are wanted.
        """
        return self.durations[self.complete & (self.is_on == (checked_state(state) == "on"))]

    def select(self, segments: ArrayLike) -> "Trajectory":
        """Some of the segments, with their samples.

        Parameters
        ----------
        segments : int, or array_like of int or bool
            Their numbers from 0, in the order wanted and with any repeats; or True or False for each.
        """
        if not np.size(segments) or (np.asarray(segments).dtype == bool and not np.any(segments)):
            raise InputError("At least one segment must be selected.")
        try:
            chosen = np.ravel(np.arange(self.segment_count)[np.asarray(segments)])
        except IndexError:
            raise InputError(
                f"Segments are numbered 0 to {self.segment_count - 1}, not {segments!r}."
            ) from None
        return replace(self, **runs(self, self.offsets[chosen], self.offsets[chosen + 1] - 1))

    def between(self, start: ArrayLike, stop: ArrayLike) -> "Trajectory":
        """The stretch from ``start`` to ``stop``, with its samples. Dwells that are cut become censored.

        The result has its own axis of time, from zero. So give several stretches in one call.

        Parameters
        ----------
        start, stop : float or array_like
            In seconds from the start of the first segment, with the segments laid end to end. They are
            rounded to whole frames, and ``stop`` may lie past the end. Lists give several stretches.

        Examples
        --------
        >>> Trajectory.from_dwells([1, 2, 3, 4]).between(2, 7).durations
        array([1., 3., 1.])
        """
        return replace(self, **stretches(self, start, stop, keep=True))

    def without(self, start: ArrayLike, stop: ArrayLike) -> "Trajectory":
        """All but the stretch from ``start`` to ``stop``, which becomes a break between censored dwells.

        The samples are kept. What follows moves up in time, so give several stretches in one call.

        Parameters
        ----------
        start, stop : float or array_like
            In seconds, as for ``between``.

        Examples
        --------
        >>> Trajectory.from_dwells([1, 2, 3, 4]).without(2, 7).durations
        array([1., 1., 3.])
        """
        return replace(self, **stretches(self, start, stop, keep=False))

    def with_dead_time(self, dead_time: float) -> "Trajectory":
        """Join dwells shorter than ``dead_time`` to their neighbours. The samples are not kept.

        Parameters
        ----------
        dead_time : float
            In seconds. A longer dead time, once imposed, stays.

        Examples
        --------
        >>> Trajectory.from_dwells([2, 0.1, 3, 4]).with_dead_time(0.5).durations
        array([5.1, 4. ])
        """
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

    def suggested_dead_time(self) -> float:
        """The dead time that the dwells themselves show, in seconds, or 0.0 if no cut-off is evident.

        A sharp cut-off gives the briefest dwell. A soft one, as in most real lists, gives a time just past the
        peak of the histogram, from which all dwells seem to be detected. The smooth rise after one-way steps
        is not taken for a cut-off. A dead time that is already imposed is returned, unless it is too short.

        Examples
        --------
        >>> dwells = 0.25 + np.random.default_rng(0).exponential(1, 10_000)
        >>> round(Trajectory.from_dwells(dwells).suggested_dead_time(), 2)
        0.25
        """
        return self._cut_off

    @cached_property
    def _cut_off(self) -> float:
        return cut_off(self)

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
        critical_time = checked_critical_time(critical_time, self.dead_time)
        changes = split_fields(self, critical_time, checked_switch(gaps_in_scheme, "gaps_in_scheme"))
        return replace(self, recording=None, **changes) if changes else self

    def bursts(self, critical_time: float) -> "pd.DataFrame":
        """A table of bursts: runs of openings that no off dwell longer than ``critical_time`` divides.

        Parameters
        ----------
        critical_time : float
            In seconds. A fit's ``suggested_critical_time`` gives one.

        Returns
        -------
        pandas.DataFrame
            A row for each burst: its ``segment``; its ``start`` and its ``length`` from the first opening's
            start to the last one's end, in seconds; the number of ``openings``; their ``open_time`` in seconds;
            the ``open_probability``, which is open time over length; and whether it is ``complete``, with a gap
            seen on both sides. One that touches the edge of a segment may have been longer.

        Examples
        --------
        >>> Trajectory.from_dwells([1, 2, 1, 50, 4]).bursts(10)["open_probability"].tolist()
        [0.5, 1.0]
        """
        return burst_table(self, checked_critical_time(critical_time, self.dead_time))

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
        from ..display.results.html import trajectory_html

        return trajectory_html(self)
