"""Bursts: runs of openings with no off dwell between them that is longer than a critical time."""

from typing import TYPE_CHECKING

import numpy as np

from ..common.errors import InputError
from .selection import dwell_edges
from .trajectory_edits import is_gap

if TYPE_CHECKING:
    import pandas as pd

    from .trajectory import Trajectory


def burst_table(trajectory: "Trajectory", critical_time: float) -> "pd.DataFrame":
    """A row for each burst. ``Trajectory.bursts`` describes the columns."""
    import pandas as pd  # It is slow to import, and little else needs it.

    if trajectory.critical_time is not None and critical_time > trajectory.critical_time:
        raise InputError(
            f"The record is already split at {trajectory.critical_time:g} s, so the off dwells up to "
            f"{critical_time:g} s are gone. Take the bursts of the record as it was before."
        )
    durations, offsets, gaps = trajectory.durations, trajectory.offsets, is_gap(trajectory, critical_time)
    openings = np.flatnonzero(trajectory.is_on)
    segments = np.searchsorted(offsets, openings, side="right") - 1
    begins = np.flatnonzero((np.diff(segments, prepend=-1) > 0) | gaps[openings - 1])
    counts = np.diff(begins, append=len(openings))
    first, last, segments = openings[begins], openings[begins + counts - 1], segments[begins]

    # Each burst is summed on its own, since a difference of two late times would lose its digits.
    padded = np.append(durations, 0)
    lengths = np.add.reduceat(padded, np.column_stack([first, last + 1]).ravel())[::2]
    open_times = np.add.reduceat(durations[openings], begins)
    gap_before = np.where(first == offsets[segments], trajectory.gap_before[segments], gaps[first - 1])
    at_end = last == offsets[segments + 1] - 1
    gap_after = np.where(at_end, trajectory.gap_after[segments], np.append(gaps, False)[last + 1])
    return pd.DataFrame(
        {
            "segment": segments,
            "start": dwell_edges(trajectory)[first],
            "length": lengths,
            "openings": counts,
            "open_time": open_times,
            "open_probability": open_times / lengths,
            "complete": gap_before & gap_after,
        }
    ).rename_axis("burst")
