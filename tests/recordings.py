"""What an instrument makes of a simulated trajectory. Shared by the tests and the benchmarks."""

import numpy as np

import rd_widgets as rd


def in_frames(trajectory, frame_time, lengths=None):
    """The state looked at once a frame, as one trace or as successive traces of these numbers of frames."""
    counts = np.diff(np.ceil(np.cumsum(trajectory.durations) / frame_time), prepend=0)
    is_on, ends = trajectory.is_on[counts > 0], np.cumsum(counts[counts > 0])
    changes = np.append(is_on[1:] != is_on[:-1], True)
    is_on, ends = is_on[changes], ends[changes]
    cuts = ends[-1:] if lengths is None else np.cumsum(lengths)
    cuts = cuts[cuts <= ends[-1]]
    edges = np.union1d(ends[ends < cuts[-1]], cuts)
    return rd.Trajectory(
        durations=np.diff(edges, prepend=0) * frame_time,
        is_on=is_on[np.searchsorted(ends, edges)],
        offsets=np.append(0, np.searchsorted(edges, cuts) + 1),
        cut_start=np.ones(len(cuts)),
        cut_end=np.ones(len(cuts)),
        frame_time=frame_time,
    )


def short_dwell(trajectory, share):
    """The time below which this share of all dwells fall."""
    return float(np.quantile(trajectory.durations, share))
