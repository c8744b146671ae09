"""From the rows of a dwell list to a trajectory: equal neighbours merge, but never across a break."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from ...common.errors import InputError
from ...common.states import Array
from ..trajectory import Trajectory
from ..units import format_time
from .classes import NEITHER, ON
from .request import Request

STARTS = ("cut_start", "gap_before")
EDGES = (*STARTS, "cut_end", "gap_after")


class Ends(Enum):
    """What a file shows of the first and last dwell of each segment."""

    MARKED = auto()  # It says of each whether it is censored.
    COMPLETE = auto()  # It lists events from one transition to another.
    CENSORED = auto()  # It covers whole molecules or sweeps.
    LIKELY_CENSORED = auto()  # It is in segments, which are whole traces unless they look like bursts.
    LIKELY_COMPLETE = auto()  # It is in a layout for events, which only many segments can belie.
    UNKNOWN = auto()


@dataclass(kw_only=True)
class DwellRows:
    """What a reader finds in a dwell list. Every array has one value for each row.

    ``states`` holds what the file has, as ``coding`` says, until the pool turns it into ON, OFF and NEITHER:
    "classes" or "amplitudes" are numbers, "scan" amplitudes of which exactly 0 is off, and "words" places
    in ``words``. With "states" that is done.
    """

    durations: Array  # Seconds, not negative.
    states: Array
    breaks: Array  # The row does not follow on from the one before.
    coding: str = "states"
    words: Sequence[str] = ()
    ends: Ends = Ends.UNKNOWN
    unusable: Array | None = None  # The dwell that the row belongs to has no known length.
    edges: dict[str, Array] = field(default_factory=dict)  # Those of Trajectory, read at a segment's ends.
    frame_time: float | None = None  # Believed if the durations bear it out. 0 says that there are no frames.
    dead_time: float = 0.0
    critical_time: float | None = None
    gaps_in_scheme: bool = True

    @property
    def opens_segment(self) -> Array:
        """Which rows are the first of a segment."""
        return np.append(True, self.breaks[1:])

    def taken(self, keep: Array) -> "DwellRows":
        """The rows that ``keep`` marks. The break before a row that goes passes to the next."""
        return replace(
            self,
            durations=self.durations[keep],
            states=self.states[keep],
            breaks=np.diff(np.cumsum(self.breaks)[keep], prepend=0) > 0,
            unusable=None if self.unusable is None else self.unusable[keep],
            edges={name: flags[keep] for name, flags in self.edges.items()},
        )


def assembled(rows: DwellRows, request: Request) -> Trajectory:
    """``rows`` must have their states and their ends settled."""
    count = len(rows.durations)
    request.count("Rows read", count)
    if count and not rows.durations.max() < 1e300 / count:
        raise InputError(f"A duration of {rows.durations.max():g} s is too long to be real.")
    rows = _merged(_without_zeros(rows, request), request)
    assert rows.unusable is not None
    if rows.ends is Ends.CENSORED:
        for name, gap, at_edge in (
            ("cut_start", "gap_before", rows.opens_segment),
            ("cut_end", "gap_after", np.append(rows.breaks[1:], True)),
        ):
            rows.edges[name] = at_edge & ~rows.edges.get(gap, np.False_)
    elif rows.ends is Ends.COMPLETE:
        rows.edges = {name: flags for name, flags in rows.edges.items() if name.startswith("gap")}
    foreign = rows.states == NEITHER
    keep = ~(rows.unusable | foreign)
    request.count("Unusable dwells set aside as breaks", rows.unusable.sum())
    request.count("Dwells of other classes set aside as breaks", foreign.sum())
    if not keep.any():
        raise InputError("There is no usable dwell.")
    first = np.flatnonzero(keep & (rows.breaks | np.append(True, ~keep[:-1])))
    last = np.flatnonzero(keep & np.append(rows.breaks[1:] | ~keep[1:], True))
    edges = {name: flags[first if name in STARTS else last] for name, flags in rows.edges.items()}
    # A dark class hides where its neighbours began or ended.
    after_foreign = np.append(False, foreign)[first] & ~rows.breaks[first]
    edges["cut_start"] = edges.get("cut_start", False) | after_foreign
    edges["cut_end"] = edges.get("cut_end", False) | np.append(foreign & ~rows.breaks, False)[last + 1]

    durations = rows.durations[keep]
    frame_time = request.sample_interval or rows.frame_time or None
    if frame_time is not None and not on_grid(durations, frame_time):
        request.note(
            f"The dwells are not whole frames of {format_time(frame_time)}, so they are taken as continuous."
        )
        frame_time = None
    if frame_time is not None:
        durations = np.rint(durations / frame_time) * frame_time
    durations.flags.writeable = False  # Saves Trajectory a copy.
    trajectory = Trajectory(
        durations=durations,
        is_on=rows.states[keep] == ON,
        offsets=np.append(0, np.cumsum(last - first + 1)),
        frame_time=frame_time,
        **edges,  # type: ignore[arg-type]
    ).with_dead_time(rows.dead_time)
    return trajectory.split(rows.critical_time, rows.gaps_in_scheme) if rows.critical_time else trajectory


def _without_zeros(rows: DwellRows, request: Request) -> DwellRows:
    keep = rows.durations > 0
    if rows.unusable is not None:
        keep |= rows.unusable
    if not keep.any():
        raise InputError("There is no dwell that lasts any time.")
    if keep.all():
        return rows
    request.count("Rows of zero length set aside", (~keep).sum())
    return rows.taken(keep)


def _merged(rows: DwellRows, request: Request) -> DwellRows:
    if rows.unusable is None:
        rows.unusable = np.zeros(len(rows.durations), dtype=bool)
    new = rows.breaks | np.append(True, rows.states[1:] != rows.states[:-1])
    if new.all():
        return rows
    request.count("Rows merged with a neighbour in the same state", (~new).sum())
    starts = np.flatnonzero(new)
    rows.durations = np.add.reduceat(rows.durations, starts)
    rows.unusable = np.logical_or.reduceat(rows.unusable, starts)
    rows.edges = {name: np.logical_or.reduceat(flags, starts) for name, flags in rows.edges.items()}
    rows.states, rows.breaks = rows.states[starts], rows.breaks[starts]
    return rows


def on_grid(durations: Array, frame_time: float) -> bool:
    """Whether every duration is a whole number of frames, to the precision of a file."""
    if not durations.max() * 1e-12 < frame_time:
        return False
    for start in range(0, len(durations), 1 << 16):
        frames = durations[start : start + (1 << 16)] / frame_time
        if frames.min() < 0.5 or (abs(frames - np.rint(frames)) > 1e-3 + 1e-6 * frames).any():
            return False
    return True
