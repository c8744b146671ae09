"""Writing dwells as CSV or DWT. Only numbers and fixed words are written, so no cell can be a formula."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.files import atomic_writer
from ..trajectory import Trajectory
from .dwell_rows import ENDS, STARTS
from .formats.dwt import FILLER_MS

_BLOCK = 1 << 16


def write_trajectory(
    trajectory: Trajectory, path: str | os.PathLike[str], *, format: str | None = None
) -> None:
    """Write the dwells so that ``read_trajectory`` gives them back. ``format`` is "csv" or "dwt".

    By default the extension decides. Segments, censoring, gaps, dead time and frames are all kept.
    """
    if format is None and isinstance(path, str | os.PathLike):
        format = Path(path).suffix[1:]
    pieces = _pieces(trajectory, format or "")
    with atomic_writer(path) as stream:
        stream.writelines(pieces)


def _pieces(trajectory: Trajectory, format: str) -> Iterator[str]:
    if not isinstance(trajectory, Trajectory):
        raise InputError(f"Expected a Trajectory to write, not {type(trajectory).__name__}.")
    if str(format).lower() not in ("csv", "dwt"):
        raise InputError(
            f"Dwells are written to a .csv or a .dwt file, or as format= says, not as {format!r}."
        )
    return _csv(trajectory) if format.lower() == "csv" else _dwt(trajectory)


def _csv(trajectory: Trajectory) -> Iterator[str]:
    """Three columns, and one more for each property that the trajectory has."""
    edges = [name for name in STARTS + ENDS if getattr(trajectory, name).any()]
    times = [name for name in ("dead_time", "critical_time", "frame_time") if getattr(trajectory, name)]
    yield ",".join(["segment", "state", "duration_s", *edges, *(f"{name}_s" for name in times)]) + "\n"
    settings = "".join(f",{getattr(trajectory, name)!r}" for name in times)
    for k in range(trajectory.segment_count):
        tail = "".join(f",{getattr(trajectory, name)[k]:d}" for name in edges) + settings
        for states, durations in _rows(trajectory, k):
            rows = zip(np.where(states, "on", "off").tolist(), durations.tolist(), strict=True)
            yield "".join([f"{k + 1},{state},{duration!r}{tail}\n" for state, duration in rows])


def _dwt(trajectory: Trajectory) -> Iterator[str]:
    """What the format has no place for goes at the end of a header, and only where there is any."""
    times = {"DeadTime": trajectory.dead_time, "CriticalTime": trajectory.critical_time}
    settings = "".join(f" {name}(ms): {time * 1e3:.15g}" for name, time in times.items() if time)
    if trajectory.frame_time:
        settings = f" Sampling(ms): {trajectory.frame_time * 1e3:.15g} Start(ms): 0 ClassCount: 2 0 0.1 1 0.1{settings}"
    for k, size in enumerate(np.diff(trajectory.offsets)):
        edges = " ".join(name for name in STARTS + ENDS if getattr(trajectory, name)[k])
        yield f"Segment: {k + 1} Dwells: {size}{settings}{f' Edges: {edges}' * bool(edges)}\n"
        for states, durations in _rows(trajectory, k):
            milliseconds = durations * 1e3
            milliseconds[abs(milliseconds - FILLER_MS) < 1e-8] += 1e-7  # Or it would be read as a break.
            rows = zip(states.tolist(), milliseconds.tolist(), strict=True)
            yield "".join([f"{state:d}\t{duration:.15g}\n" for state, duration in rows])


def _rows(trajectory: Trajectory, segment: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    start, stop = trajectory.offsets[segment : segment + 2]
    for first in range(start, stop, _BLOCK):
        rows = slice(first, min(first + _BLOCK, stop))
        yield trajectory.is_on[rows], trajectory.durations[rows]
