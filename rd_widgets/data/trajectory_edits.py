"""Imposing a dead time or a critical time. Each function returns the fields of the trajectory that change."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.errors import InputError
from ..common.states import Array

if TYPE_CHECKING:
    from .trajectory import Trajectory

_ROUNDING = 1e-6  # Files hold durations to about seven digits.


def resolved(trajectory: "Trajectory", dead_time: float) -> dict[str, Any]:
    """The rule of the DCPROGS programs: a shorter dwell takes the state of the last one that was resolved.

    Short dwells at the start of a segment are dropped. Where short dwells would join a dwell to the unusable
    one in a break, it is dropped if it starts there and censored if it ends there.
    """
    durations, is_on, offsets = trajectory.durations, trajectory.is_on, trajectory.offsets
    seen = durations >= dead_time * (1 - _ROUNDING)
    if seen.all():
        return {}
    starts = np.flatnonzero(seen)
    segments = _segments(offsets)[starts]
    new = np.ones(len(starts), dtype=bool)
    new[1:] = (is_on[starts[1:]] != is_on[starts[:-1]]) | (segments[1:] != segments[:-1])
    starts, segments = starts[new], segments[new]
    if not len(starts):
        raise InputError(f"No dwell lasts as long as the dead time of {dead_time:g} s. Is it in seconds?")
    ends = np.minimum(np.append(starts[1:], len(seen)), offsets[segments + 1])
    sums = np.add.reduceat(np.append(durations, 0), np.column_stack([starts, ends]).ravel())[::2]

    states = is_on[starts]
    first, last = np.diff(segments, prepend=-1) > 0, np.diff(segments, append=len(offsets)) > 0
    joins_before = first & (states != is_on[offsets[segments]]) & ~trajectory.cut_start[segments]
    joins_before &= (segments > 0) | trajectory.gap_before[segments]
    joins_after = last & (states != is_on[ends - 1])
    into_gap = joins_after & trajectory.gap_after[segments]
    cut_end = trajectory.cut_end.copy()
    cut_end[segments[joins_after & ~into_gap & (ends < len(seen))]] = True
    keep = ~(joins_before | into_gap)
    if not keep.any():
        raise InputError(f"No dwell is left at a dead time of {dead_time:g} s. Is it in seconds?")
    kept, sizes = np.unique(segments[keep], return_counts=True)
    return {
        "durations": sums[keep],
        "is_on": states[keep],
        "offsets": np.append(0, np.cumsum(sizes)),
        "cut_end": cut_end[kept],
        **{name: getattr(trajectory, name)[kept] for name in ("cut_start", "gap_before", "gap_after")},
    }


def split_fields(trajectory: "Trajectory", critical_time: float, gaps_in_scheme: bool) -> dict[str, Any]:
    """A critical time imposed on a trajectory that may have one already."""
    earlier = trajectory.critical_time
    same_meaning = gaps_in_scheme == trajectory.gaps_in_scheme
    if earlier is not None and critical_time >= earlier and same_meaning:
        return {}
    if earlier is not None and critical_time > earlier:
        raise InputError(
            f"The record is already split at {earlier:g} s with gaps_in_scheme={trajectory.gaps_in_scheme}, so "
            f"the off dwells up to {critical_time:g} s are gone. Split at the longer time first."
        )
    if earlier is not None and critical_time < earlier and not trajectory.gaps_in_scheme and gaps_in_scheme:
        # Bursts within clusters: the gaps between clusters stay outside the scheme, as plain breaks.
        no_gaps = np.zeros(trajectory.segment_count, dtype=bool)
        trajectory = replace(trajectory, gap_before=no_gaps, gap_after=no_gaps)
    settings = {"critical_time": critical_time, "gaps_in_scheme": gaps_in_scheme}
    return settings | cut_at_gaps(trajectory, critical_time)


def is_gap(trajectory: "Trajectory", critical_time: float) -> Array:
    """Which dwells are off and longer than the critical time."""
    return ~trajectory.is_on & (trajectory.durations > critical_time * (1 + _ROUNDING))


def cut_at_gaps(trajectory: "Trajectory", critical_time: float) -> dict[str, Any]:
    """Off dwells longer than the critical time are removed, and mark the segments beside them."""
    keep = ~is_gap(trajectory, critical_time)
    if not keep.any():
        raise InputError(f"No dwell is left at a critical time of {critical_time:g} s.")
    offsets = trajectory.offsets
    opens, closes = np.append(True, ~keep[:-1]), np.append(~keep[1:], True)
    opens[offsets[:-1]] = closes[offsets[1:] - 1] = True
    first, last = np.flatnonzero(keep & opens), np.flatnonzero(keep & closes)
    segments = np.searchsorted(offsets, first, side="right") - 1
    old_start, old_end = first == offsets[segments], last == offsets[segments + 1] - 1
    return {
        "durations": trajectory.durations[keep],
        "is_on": trajectory.is_on[keep],
        "offsets": np.append(0, np.cumsum(last - first + 1)),
        "cut_start": old_start & trajectory.cut_start[segments],
        "cut_end": old_end & trajectory.cut_end[segments],
        "gap_before": ~old_start | trajectory.gap_before[segments],
        "gap_after": ~old_end | trajectory.gap_after[segments],
    }


def _segments(offsets: Array) -> Array:
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))
