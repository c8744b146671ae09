"""From the rows of a dwell list to a trajectory: equal neighbours merge, but never across a break."""

from dataclasses import dataclass, field

import numpy as np

from ...common import limits
from ...common.errors import InputError
from ...common.states import Array
from ..trajectory import Trajectory, format_time
from .classes import NEITHER, ON
from .request import Request

STARTS, ENDS = ("cut_start", "gap_before"), ("cut_end", "gap_after")


@dataclass(kw_only=True)
class DwellRows:
    """What a reader finds in a dwell list. Every array has one value for each row."""

    durations: Array  # Seconds, not negative.
    states: Array  # ON, OFF or NEITHER.
    breaks: Array | None = None  # The row does not follow on from the one before.
    unusable: Array | None = None  # The dwell that the row belongs to has no known length.
    edges: dict[str, Array] = field(default_factory=dict)  # Those of Trajectory, read at a segment's ends.
    frame_time: float | None = None  # It is believed only if the durations bear it out.
    dead_time: float = 0.0
    critical_time: float | None = None


def check_row_count(count: int) -> None:
    if count > limits.MAX_DWELLS:
        raise InputError(f"{count:,} dwells are past the limit of {limits.MAX_DWELLS:,}.")


def assembled(rows: DwellRows, request: Request) -> Trajectory:
    count = len(rows.durations)
    check_row_count(count)
    request.count("Rows read", count)
    if count and not rows.durations.max() < 1e300 / count:
        raise InputError(f"A duration of {rows.durations.max():g} s is too long to be real.")
    rows = _merged(_without_zeros(rows, request), request)
    assert rows.breaks is not None and rows.unusable is not None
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
    edges["cut_start"] = edges.get("cut_start", False) | (
        np.append(False, foreign)[first] & ~rows.breaks[first]
    )
    edges["cut_end"] = edges.get("cut_end", False) | np.append(foreign & ~rows.breaks, False)[last + 1]

    durations = rows.durations[keep]
    frame_time = _frame_time(durations, request.sample_interval or rows.frame_time, request)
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
    return trajectory.split(rows.critical_time) if rows.critical_time else trajectory


def _without_zeros(rows: DwellRows, request: Request) -> DwellRows:
    keep = rows.durations > 0
    if rows.unusable is not None:
        keep |= rows.unusable
    if not keep.any():
        raise InputError("There is no dwell that lasts any time.")
    if keep.all():
        return rows
    request.count("Rows of zero length set aside", (~keep).sum())
    rows.durations, rows.states = rows.durations[keep], rows.states[keep]
    rows.edges = {name: flags[keep] for name, flags in rows.edges.items()}
    if rows.unusable is not None:
        rows.unusable = rows.unusable[keep]
    if rows.breaks is not None:
        rows.breaks = np.diff(np.cumsum(rows.breaks)[keep], prepend=0) > 0
    return rows


def _merged(rows: DwellRows, request: Request) -> DwellRows:
    none = np.zeros(len(rows.durations), dtype=bool)
    rows.breaks = none if rows.breaks is None else rows.breaks
    rows.unusable = none if rows.unusable is None else rows.unusable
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


def _frame_time(durations: Array, stated: float | None, request: Request) -> float | None:
    """The stated frame time if every dwell is whole frames. With none stated, a grid too coarse to ignore."""
    if stated is not None:
        if _on_grid(durations, stated):
            return stated
        request.note(
            f"The dwells are not whole frames of {format_time(stated)}, so they are taken as continuous."
        )
        return None
    shortest = float(f"{durations.min():.6g}")
    single = np.count_nonzero(durations < 1.5 * shortest)
    if len(durations) >= 50 and max(5, 0.01 * len(durations)) <= single and _on_grid(durations, shortest):
        request.note(
            f"Every dwell is a multiple of {format_time(shortest)}, which is taken as the frame time."
        )
        return shortest
    return None


def _on_grid(durations: Array, frame_time: float) -> bool:
    if not durations.max() * 1e-12 < frame_time:
        return False
    for start in range(0, len(durations), 1 << 16):
        frames = durations[start : start + (1 << 16)] / frame_time
        if frames.min() < 0.5 or (abs(frames - np.rint(frames)) > 1e-3 + 1e-6 * frames).any():
            return False
    return True
