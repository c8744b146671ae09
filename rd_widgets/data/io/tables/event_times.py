"""Dwell tables with the time at which each event starts. Gaps show in them, and durations can be checked."""

from dataclasses import replace

import numpy as np

from ....common.errors import AmbiguousInput, InputError
from ....common.states import Array
from ...units import seconds_per
from ..classes import OFF, ON, STATE_WORDS
from ..dwell_rows import DwellRows, Ends
from ..request import UNITS, Request
from .column_tests import last_digit
from .dwell_columns import DwellLayout
from .table import Column, Table

_FLOAT32 = 3e-7  # Programs that keep times in single precision lose this share of them.
_UNIT_RATIOS = (1.0, 1e-3, 1e3, 1e-6, 1e6)


def rows_from_times(table: Table, layout: DwellLayout, rows: DwellRows, request: Request) -> DwellRows:
    """``rows`` with their durations, and with a break wherever one does not start as the last one ends."""
    assert layout.start is not None
    start = table.numbers(layout.start, "a time")
    length = next(iter(layout.lengths), None)
    _judge_ends(rows, start)
    if length is None and layout.end is None:
        if layout.state is None:
            raise InputError("There are times but no states. Name the column of states with state_column=.")
        request.note("Each row is the time at which a state begins, so the last of a segment gives no dwell.")
        rows.breaks |= np.diff(start, prepend=start[0]) < 0
        return between_transitions(start * table.seconds(request, layout.start), rows)

    # From here on all is in the unit of the times.
    noise, rounding = _FLOAT32 * abs(start), last_digit(start)
    if layout.end:
        end = table.numbers(layout.end, "a time")
        if (ratio := _stated_ratio(layout.end, layout.start)) is not None:
            end = end * ratio
        if (end < start - noise).any():
            table.refuse(layout.end, end < start - noise, "a time that is not before the start")
        noise, rounding = _FLOAT32 * abs(end), np.maximum(rounding, last_digit(end))
        durations, ratio = (end - start).clip(0), 1.0
    if length:
        listed = table.durations(length)
        ratio = _stated_ratio(length, layout.start) or _seen_ratio(listed, start, end if layout.end else None)
        durations = listed * ratio
        if not layout.end:
            end, rounding = start + durations, rounding + last_digit(listed) * ratio
    assert ratio is not None
    own_unit = length and (length.unit or not (layout.start.unit or (layout.end and layout.end.unit)))
    if own_unit:
        scale = table.seconds(request, length) / ratio
    else:
        scale = table.seconds(request, layout.start, layout.end)

    gaps = start[1:] - end[:-1]
    within = ~rows.breaks[1:] & (start[1:] >= start[:-1])
    one_kind = layout.state is None or (rows.states == rows.states[0]).all()
    # Some programs give the time of a dwell's last frame as its end, so that every gap is one frame.
    frame = float(np.median(gaps[within])) if within.any() and not one_kind else 0.0
    regular = abs(gaps - frame) <= 1.01 * rounding[1:] + noise[1:] + 1e-3 * frame
    frame *= frame > noise.max() and regular[within].mean() > 0.5 and (layout.end is not None)
    if length and layout.end and request.column is None:
        slack = 1.01 * (rounding + last_digit(listed) * ratio) + 2 * noise
        _check_durations(table, length, layout.end, durations - (end - start), slack)
    if one_kind and len(gaps):
        events = replace(rows, durations=durations * scale)
        return _from_events(events, gaps * scale, within, noise[1:] * scale, request)
    if frame:
        request.note("Each dwell includes the frame at which it ends.")
        durations = durations + frame * (length is None)
        durations, rows.frame_time = _whole_frames(durations, frame, 1.51 * rounding + noise, scale)

    # Rounding moves a start either way, or does so often. A rare step of one digit is a dropped frame.
    excess = gaps - frame
    moved = within & (abs(excess) > noise[1:] + 1e-3 * frame)
    slight = moved & (abs(excess) <= 1.01 * rounding[1:] + noise[1:])
    rounded = (excess[slight] < 0).any() or slight.sum() > 0.03 * len(gaps) + 1
    jumps = (moved & ~(slight & rounded)) | (~within & ~rows.breaks[1:])
    if jumps.sum() > max(3, 0.6 * len(gaps)):
        request.warn(f"The times in {layout.start} do not agree with the durations, so gaps cannot be seen.")
    else:
        request.count("Gaps in time, taken as breaks", jumps.sum())
        rows.breaks[1:] |= jumps
    return replace(rows, durations=durations * scale)


def between_transitions(times: Array, rows: DwellRows) -> DwellRows:
    """n transitions of a segment give n - 1 dwells. ``rows`` hold the states that are entered."""
    if rows.ends in (Ends.CENSORED, Ends.LIKELY_CENSORED):  # A first row at time 0 is no transition.
        rows.edges["cut_start"] = rows.opens_segment & (times == 0)
    ends = Ends.MARKED if rows.edges else Ends.COMPLETE
    rows = replace(rows, durations=np.diff(times, append=times[-1]), ends=ends)
    return rows.taken(np.append(~rows.breaks[1:], False))


def _judge_ends(rows: DwellRows, start: Array) -> None:
    """If the clock starts again for each sweep, the first dwells of whole sweeps all start at one time."""
    firsts = np.flatnonzero(rows.opens_segment)
    restarts = len(firsts) > 1 and (start[firsts[1:]] < start[firsts[1:] - 1]).mean() > 0.5
    if restarts and rows.ends is not Ends.MARKED and np.mean(start[firsts] == start[firsts].min()) <= 0.5:
        rows.ends = Ends.COMPLETE


def _stated_ratio(column: Column, other: Column) -> float | None:
    """The unit of one column in that of another, if both titles give one."""
    if column.unit in UNITS and other.unit in UNITS:
        return seconds_per(column.unit) / seconds_per(other.unit)
    return None


def _seen_ratio(durations: Array, start: Array, end: Array | None) -> float:
    """The unit of the durations in that of the times, where the numbers leave no doubt of it. Otherwise 1."""
    spans = np.diff(start[:1000]) if end is None else (end - start)[:1000]
    durations = durations[: len(spans)]
    for ratio in _UNIT_RATIOS:
        if len(spans) and np.isclose(durations * ratio, spans, 0.05, 0).mean() > 0.5:
            return ratio
    if end is not None and np.ptp(durations) > 0 and (start == np.rint(start)).all():  # Times in frames.
        slope, offset = np.polyfit(durations, spans, 1)
        if slope > 0 and abs(slope * durations + offset - spans).max() < 0.5:
            return float(slope)
    return 1.0


def _check_durations(table: Table, length: Column, end: Column, excess: Array, slack: Array) -> None:
    """A duration may exceed the end less the start by rounding, or by one frame on every row."""
    frame = max(float(np.median(excess)), 0.0) * (len(excess) > 2)
    if (bad := (abs(excess - frame) > slack) & (abs(excess) > slack)).any():
        raise AmbiguousInput(
            f"{table.row_word} {table.lines[int(bad.argmax())]:,}: {length} is not the end less the start, on "
            f"{bad.sum():,} of {len(bad):,} rows. Say which to believe with column=, {length.key!r} or {end.key!r}.",
            "column",
            (length.key, end.key),
        )


def _whole_frames(durations: Array, frame: float, slack: Array, scale: float) -> tuple[Array, float | None]:
    """Durations freed of their rounding, and the frame time in seconds, if they are whole frames."""
    for most in 2.0 ** np.arange(1, 25):  # Each round fixes the frame well enough to count twice as far.
        counts = np.rint(durations / frame)
        if (short := (counts > 0) & (counts <= most)).any():
            frame = float(durations[short] @ counts[short] / (counts[short] @ counts[short]))
    counts = np.rint(durations / frame)
    for digits in range(1, 16):
        short_frame = float(f"{frame:.{digits}g}")
        if (abs(counts * short_frame - durations) <= np.minimum(slack, short_frame / 4)).all():
            return counts * short_frame, float(f"{short_frame * scale:.12g}")
    return durations, None


def _from_events(rows: DwellRows, gaps: Array, within: Array, slack: Array, request: Request) -> DwellRows:
    """A list of openings, whose gaps are the off dwells. Those of a list of closings are the on dwells."""
    if np.mean(gaps > slack) < 0.5:
        if rows.coding != "states":
            return rows
        raise InputError(
            "The events follow each other without a pause, and no column tells on from off. "
            "Name one with state_column=."
        )
    word = STATE_WORDS.get(rows.words[0]) if rows.words else None
    off = word == OFF or (rows.coding == "classes" and rows.states[0] == 0)
    request.note(
        f"The rows are {'off' if off else 'on'} events, and the times between them are the other state."
    )
    within = within & (gaps > -slack)
    between = np.append(np.where(within & (gaps > slack), gaps, 0), 0)
    none = np.zeros(len(between), bool)
    both = replace(
        rows,
        durations=np.column_stack([rows.durations, between]).ravel(),
        states=np.tile(np.array([OFF, ON] if off else [ON, OFF], np.int8), len(between)),
        coding="states",
        breaks=np.column_stack([np.append(False, ~within), none]).ravel(),
        edges={name: np.column_stack([flags, none]).ravel() for name, flags in rows.edges.items()},
        ends=Ends.MARKED if rows.edges else Ends.COMPLETE,
    )
    return both.taken(np.column_stack([~none, between > 0]).ravel())
