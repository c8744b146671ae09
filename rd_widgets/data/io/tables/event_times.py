"""Dwell tables that give the time at which each event starts, from which gaps can be seen."""

import numpy as np

from ....common.errors import InputError
from ....common.states import Array
from ...trajectory_checks import seconds_per
from ..classes import OFF, ON
from ..dwell_rows import DwellRows
from ..request import UNITS, Request
from . import column_tests
from .dwell_columns import DwellColumns
from .settings import seconds_of
from .table import Table

_FLOAT32 = 3e-7  # Programs that keep times in single precision lose this share of them.


def rows_from_times(
    table: Table, columns: DwellColumns, states: Array | None, breaks: Array, request: Request
) -> DwellRows:
    assert columns.start is not None
    start = table.numbers(columns.start, "a time")
    length = next(iter(columns.lengths), None)
    own = None if length is None else length.unit
    unit = columns.start.unit or (None if columns.end is None else columns.end.unit)
    scale = seconds_of(table, own or unit, request)
    ratio = seconds_per(unit) / seconds_per(own) if unit in UNITS and own in UNITS else 1.0
    slack = _FLOAT32 * abs(start[1:])
    if columns.end is not None:
        end = table.numbers(columns.end, "a time")
        if (end < start).any():
            table.refuse(columns.end, end < start, "a time that is not before the start")
        durations = end - start if length is None else table.durations(length)
    elif length is not None:
        durations = table.durations(length)
        end = start + durations / ratio
        if not column_tests.is_whole(columns.start):
            slack += 1.01 * (column_tests.resolution(start) + column_tests.resolution(durations) / ratio)
    elif states is None:
        raise InputError("There are times but no states. Name the column of states with state_column=.")
    else:
        request.note("Each row is the time at which a state begins, so the last of a segment gives no dwell.")
        return between_transitions(start * scale, states, breaks | (np.diff(start, prepend=start[0]) < 0))

    gaps = start[1:] - end[:-1]
    within = ~breaks[1:] & (start[1:] >= start[:-1])
    if states is None or (states == ON).all():
        return _from_openings(durations * scale, gaps * ratio * scale, within, slack * ratio * scale, request)
    usual = float(np.median(gaps[within])) if within.any() else 0.0
    if usual > slack.max(initial=0) and np.mean(abs(gaps - usual) <= slack + 1e-3 * usual) > 0.5:
        request.note("Each dwell includes the frame at which it ends.")
        gaps, slack = gaps - usual, slack + 1e-3 * usual
        durations = durations + usual * (length is None)
    jumps = (abs(gaps) > slack) & ~breaks[1:]
    if jumps.sum() > max(3, 0.6 * len(gaps)):
        request.warn(f"The times in {columns.start} do not agree with the durations, so gaps cannot be seen.")
    else:
        request.count("Gaps in time, taken as breaks", jumps.sum())
        breaks[1:] |= jumps
    return DwellRows(durations=durations * scale, states=states, breaks=breaks)


def between_transitions(times: Array, states: Array, breaks: Array) -> DwellRows:
    """n transitions of a segment give n - 1 dwells. ``states`` are those entered."""
    keep = ~breaks[1:]
    return DwellRows(durations=np.diff(times)[keep], states=states[:-1][keep], breaks=breaks[:-1][keep])


def _from_openings(durations: Array, gaps: Array, within: Array, slack: Array, request: Request) -> DwellRows:
    if len(gaps) and np.mean(gaps > slack) < 0.5:
        raise InputError(
            "The events follow each other without a pause, and no column tells on from off. "
            "Name one with state_column=."
        )
    request.note("The rows are on events, and the times between them are the off dwells.")
    within = within & (gaps > -slack)
    lengths = np.column_stack([durations, np.append(np.where(within & (gaps > slack), gaps, 0), 0)]).ravel()
    breaks = np.column_stack([np.append(False, ~within), np.zeros(len(durations), bool)]).ravel()
    keep = (lengths > 0) | breaks
    states = np.tile(np.array([ON, OFF], np.int8), len(durations))
    return DwellRows(durations=lengths[keep], states=states[keep], breaks=breaks[keep])
