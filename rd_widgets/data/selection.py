"""Choosing parts of a trajectory, with the samples behind them.

Times are on the trajectory's own axis: its dwells laid end to end from zero, one segment after another.
Each function returns the fields of the trajectory that change.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError
from ..common.states import Array
from .units import format_time

if TYPE_CHECKING:
    from .trajectory import Trajectory

_ROUNDING = 1e-12  # Of the whole length. A cut this near a transition is at it, and leaves no sliver.
_MOST_NAMED = 4  # A note names this many stretches, and only counts more.


def dwell_edges(trajectory: "Trajectory") -> Array:
    """The time at which each dwell starts, and then that at which the last one ends."""
    if trajectory.frame_time is None:
        return np.append(0, np.cumsum(trajectory.durations))
    # Whole numbers add up with no rounding, so the edges stay on the samples however long the record.
    return (
        np.append(0, np.cumsum(np.rint(trajectory.durations / trajectory.frame_time))) * trajectory.frame_time
    )


def runs(trajectory: "Trajectory", first: Array, last: Array) -> dict[str, Any]:
    """One segment for each run of whole dwells, from ``first`` to ``last`` inclusive within one segment."""
    fields = _dwells_of_runs(trajectory, first, last)
    if trajectory.recording is not None:
        edges = dwell_edges(trajectory)
        fields["recording"] = _samples(trajectory, edges, first, edges[first], edges[last + 1])
    return fields


def stretches(trajectory: "Trajectory", start: ArrayLike, stop: ArrayLike, *, keep: bool) -> dict[str, Any]:
    """What lies within the stretches from ``start`` to ``stop``, or with ``keep`` false what lies outside."""
    edges = dwell_edges(trajectory)
    length = float(edges[-1])
    starts, stops = _checked_stretches(start, stop, length)
    bounds = _union(
        _snapped(starts, edges, trajectory.frame_time), _snapped(stops, edges, trajectory.frame_time)
    )
    note = _note(bounds, length, keep)
    if not keep:
        bounds = np.concatenate([[0], bounds, [length]])

    # Each piece lies between two neighbouring cuts or breaks, and is kept if an odd number of bounds precede it.
    cuts = np.union1d(bounds, edges[trajectory.offsets])
    kept = np.searchsorted(bounds, cuts[:-1], side="right") % 2 == 1
    begins, ends = cuts[:-1][kept], cuts[1:][kept]
    if not len(begins):
        raise InputError(f"Nothing would be left of the record, which lasts {length:g} s.")
    first, last = np.searchsorted(edges, begins, side="right") - 1, np.searchsorted(edges, ends) - 1

    fields = _dwells_of_runs(trajectory, first, last)
    durations, offsets = fields["durations"], fields["offsets"]
    for places, source in ((offsets[:-1], first), (offsets[1:] - 1, last)):
        trimmed = (begins > edges[source]) | (ends < edges[source + 1])
        inside = np.minimum(ends, edges[source + 1]) - np.maximum(begins, edges[source])
        durations[places[trimmed]] = inside[trimmed]
    breaks = edges[trajectory.offsets]
    for times, cut, gap in ((begins, "cut_start", "gap_before"), (ends, "cut_end", "gap_after")):
        new = ~np.isin(times, breaks)
        fields[cut] |= new
        fields[gap] &= ~new
    if trajectory.recording is not None:
        fields["recording"] = _samples(trajectory, edges, first, begins, ends)
    return fields | {"notes": (*trajectory.notes, note)}


def _dwells_of_runs(trajectory: "Trajectory", first: Array, last: Array) -> dict[str, Any]:
    sizes = last - first + 1
    offsets = np.append(0, np.cumsum(sizes))
    index = np.repeat(first - offsets[:-1], sizes) + np.arange(offsets[-1])
    segments = np.searchsorted(trajectory.offsets, first, side="right") - 1
    at_start, at_end = first == trajectory.offsets[segments], last == trajectory.offsets[segments + 1] - 1
    return {
        "durations": trajectory.durations[index],
        "is_on": trajectory.is_on[index],
        "offsets": offsets,
        "cut_start": trajectory.cut_start[segments] & at_start,
        "gap_before": trajectory.gap_before[segments] & at_start,
        "cut_end": trajectory.cut_end[segments] & at_end,
        "gap_after": trajectory.gap_after[segments] & at_end,
    }


def _samples(trajectory: "Trajectory", edges: Array, first: Array, begins: Array, ends: Array) -> Any:
    """The recording of the pieces from ``begins`` to ``ends``, whose first dwells are ``first``."""
    recording = trajectory.recording
    traces = np.searchsorted(trajectory.offsets, first, side="right") - 1
    places = (np.array([begins, ends]) - edges[trajectory.offsets[traces]]) / recording.sample_interval
    return recording.excerpts(zip(traces.tolist(), *np.rint(places).astype(int).tolist(), strict=True))


def _checked_stretches(start: ArrayLike, stop: ArrayLike, length: float) -> tuple[Array, Array]:
    """The starts and stops as flat arrays, reaching no farther than the record does."""
    wrong = f"start and stop must be numbers of seconds, or equally long lists of them, not {start!r} and {stop!r}."
    try:
        starts, stops = np.atleast_1d(start, stop)
    except ValueError:
        raise InputError(wrong) from None
    if starts.ndim != 1 or starts.shape != stops.shape or {starts.dtype.kind, stops.dtype.kind} - set("iuf"):
        raise InputError(wrong)
    for begin, end in zip(starts.tolist(), stops.tolist(), strict=True):
        if not 0 <= begin < end:
            raise InputError(
                f"A stretch must start at 0 s or later and then stop, not run from {begin} to {end}."
            )
        if begin >= length:
            raise InputError(
                f"A stretch starts at {begin:g} s, but the record lasts {length:g} s. Is it in seconds?"
            )
    return starts.astype(float), np.minimum(stops, length)


def _snapped(times: Array, edges: Array, frame_time: float | None) -> Array:
    """Times moved to the nearest edge of a frame, or onto a transition that they miss by rounding alone."""
    if frame_time is not None:
        return np.rint(times / frame_time) * frame_time
    slack = _ROUNDING * edges[-1]
    near = edges[np.searchsorted(edges, times - slack)]
    return np.where(near <= times + slack, near, times)


def _union(starts: Array, stops: Array) -> Array:
    """Start, stop, start, stop and so on, in order, with stretches that touch or overlap made one."""
    order = np.flatnonzero(starts < stops)
    order = order[np.argsort(starts[order])]
    starts, reach = starts[order], np.maximum.accumulate(stops[order])
    apart = np.flatnonzero(starts[1:] > reach[:-1])
    return np.sort(np.concatenate([starts[:1], reach[apart], starts[apart + 1], reach[-1:]]))


def _note(bounds: Array, length: float, keep: bool) -> str:
    pairs = bounds.reshape(-1, 2)
    named = ", ".join(f"{start:.6g} to {stop:.6g} s" for start, stop in pairs[:_MOST_NAMED])
    if not 0 < len(pairs) <= _MOST_NAMED:
        named = f"{len(pairs):,} stretches, {np.diff(pairs).sum():.6g} s in all"
    return f"{'Kept' if keep else 'Left out'}: {named}, of {format_time(length)}."
