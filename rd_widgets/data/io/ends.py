"""Whether the first and last dwell of each segment of a dwell list are censored.

A list that covers a whole trace begins and ends in the middle of a dwell. Taken as complete, those dwells make
the rates of short traces 30 to 50% too high. A list of events begins and ends at transitions, and censoring
them errs as far the other way.
"""

import numpy as np

from ...common.states import Array
from .classes import ON
from .dwell_rows import DwellRows, Ends
from .request import Request

_MANY = 5  # Segments that are enough to show a habit.
_SHARE_THAT_MATTERS = 0.1  # With more of the dwells at the ends, the choice moves the means by about 5%.


def settle_ends(pool: list[DwellRows], request: Request) -> None:
    """Leave every list MARKED, COMPLETE or CENSORED, and say which. The rows must have their states."""
    open_ones = [rows for rows in pool if rows.ends not in (Ends.MARKED, Ends.COMPLETE, Ends.CENSORED)]
    if request.ends is not None:
        for rows in pool:
            rows.ends = Ends[request.ends.upper()]
    elif open_ones:
        judged = _judged(open_ones, request)
        for rows in open_ones:
            rows.ends = judged
    for ends in dict.fromkeys(rows.ends for rows in pool):
        subject = "The first and last dwell of each segment are"
        if ends is Ends.MARKED:
            request.note(f"{subject} censored where the file says so.")
        elif request.ends is not None:
            request.note(f"{subject} taken as {request.ends}, as asked.")
        elif ends is Ends.CENSORED:
            request.note(f"{subject} censored, as in whole traces; ends='complete' changes that.")
        else:
            request.note(f"{subject} taken as complete; ends='censored' is for whole traces.")


def _judged(pool: list[DwellRows], request: Request) -> Ends:
    totals, bounded_by_on = (np.concatenate(parts) for parts in zip(*map(_segments, pool), strict=True))
    if len(totals) < _MANY and all(rows.ends is Ends.LIKELY_COMPLETE for rows in pool):
        return Ends.COMPLETE
    several = len(totals) > 1
    if several and np.ptp(totals) <= 1e-3 * totals.max():  # Only the instrument makes them equally long.
        return Ends.CENSORED
    if bounded_by_on.all():  # Bursts, or clusters.
        return Ends.COMPLETE
    in_frames = all(request.sample_interval or rows.frame_time for rows in pool)
    if any(rows.ends is Ends.LIKELY_CENSORED for rows in pool) or (several and in_frames):
        return Ends.CENSORED
    share = 2 * len(totals) / sum(len(rows.durations) for rows in pool)
    if len(totals) >= _MANY and share > _SHARE_THAT_MATTERS:
        request.warn(
            f"{min(share, 1):.0%} of the dwells begin or end a segment, and nothing shows whether they were cut "
            "short. If the lists cover whole traces, the rates are too high. Say which with ends='censored' or "
            "ends='complete'."
        )
    return Ends.COMPLETE


def _segments(rows: DwellRows) -> tuple[Array, Array]:
    """The length of each segment, and whether it both begins and ends on."""
    firsts = np.flatnonzero(rows.opens_segment)
    lasts = np.append(firsts[1:], 0) - 1
    return np.add.reduceat(rows.durations, firsts), (rows.states[firsts] == ON) & (rows.states[lasts] == ON)
