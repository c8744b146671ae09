"""Pooling trajectories as the separate segments of one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.errors import InputError

if TYPE_CHECKING:
    from .trajectory import Trajectory

_JOINED = ("durations", "is_on", "cut_start", "cut_end", "gap_before", "gap_after")


def pooled(given: Sequence["Trajectory"]) -> dict[str, Any]:
    """The fields of the pool, under the longest dead time and the shortest critical time of its parts."""
    meanings = {part.gaps_in_scheme for part in given if part.critical_time}
    if len(meanings) > 1:
        raise InputError(
            "Records that were split with and without gaps_in_scheme cannot be pooled. "
            "Split them alike, or give them to fit_scheme as a list."
        )
    gaps_in_scheme = all(meanings)
    critical_time = min((part.critical_time for part in given if part.critical_time), default=None)
    dead_time = max(part.dead_time for part in given)
    parts = [part.with_dead_time(dead_time) for part in given]
    if critical_time:
        parts = [part.split(critical_time, gaps_in_scheme) for part in parts]

    warnings = [warning for part in parts for warning in part.warnings]
    frames = np.array([part.frame_time or 0.0 for part in parts])
    same_frames = np.allclose(frames, frames[0], rtol=1e-6, atol=0)
    if not same_frames:
        warnings.append("The records have different frame times, so their dwells are taken as continuous.")
    recordings = [part.recording for part in parts]
    all_sampled = all(recording is not None for recording in recordings)
    recording = recordings[0].pooled_with(recordings[1:]) if all_sampled else None
    if recording is None and any(part.recording is not None for part in given):
        cause = "they differ in sample interval or in colours" if all_sampled else "some have no samples"
        warnings.append(
            f"The samples of the pooled records were not kept, because {cause}. A fit sees only the listed "
            "dwells, which noise distorts. Fit the records apart, or give them to fit_scheme as a list."
        )
    sizes = np.concatenate([np.diff(part.offsets) for part in parts])
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in _JOINED} | {
        "offsets": np.append(0, np.cumsum(sizes)),
        "dead_time": dead_time,
        "critical_time": critical_time,
        "gaps_in_scheme": gaps_in_scheme,
        "frame_time": parts[0].frame_time if same_frames else None,
        "notes": tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        "warnings": tuple(dict.fromkeys(warnings)),
        "recording": recording,
    }
