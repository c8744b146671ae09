"""Tables of samples: which columns give the times and the molecules, and what the sample interval is."""

import re

import numpy as np

from ....common.errors import AmbiguousInput
from ....common.states import Array
from ...idealization.samples import Samples
from ..request import Request
from . import column_tests
from .dwell_columns import segment_columns
from .dwell_table import states_of_words
from .settings import seconds_of, stated_interval
from .signal_columns import SignalColumns, described, signal_columns
from .table import Column, Table
from .time_column import interval_and_breaks


def read_sampled_table(table: Table, request: Request) -> Samples:
    unnamed = table.with_role(None)[:3] if len(table.columns) > 1 else []
    segments = segment_columns(table, request, [c for c in unnamed if column_tests.class_count(c) > 2])
    if request.segment_column is None:  # "Trace 1" is a molecule, not a column of their names.
        segments = [column for column in segments if not re.search(r"\d", column.title)]
    if len(table.columns) > 1 and (grouped := column_tests.grouped(table, segments)) is not table:
        table, segments = grouped, [grouped.columns[table.columns.index(segments[0])]]
    clocks = _clocks(table, segments)
    if not segments and clocks and len(table.columns) > 2 and column_tests.is_label(table.columns[0]):
        segments = table.columns[:1]
    rest = [column for column in table.columns if column not in segments and column not in clocks]
    signals = signal_columns(table, rest or table.columns[-1:] * (len(table.columns) == 1), request)
    request.note(f"Read as samples, with {described(signals)}.")

    values = [_values(table, signal, request) for signal in signals]
    interval, breaks = _timing(table, clocks, table.breaks(segments), values, request)
    starts = np.flatnonzero(breaks)
    label = "FRET" if len(signals[0]) == 2 else signals[0][0].title if len(signals) == 1 else ""
    traces = [trace for column in values for trace in np.split(column, starts)]
    colours = None
    if len(signals[0]) == 2:
        donors = [trace for donor, _ in signals for trace in np.split(donor.values, starts)]
        colours = list(zip(donors, traces, strict=True))
    names = [f"{request.pooled_file} molecule {k + 1}".strip() for k in range(len(traces))]
    if len(traces) == 1 and request.pooled_file:
        names = [request.pooled_file]
    return Samples(traces, interval, label, colours=colours, names=names)


def _clocks(table: Table, segments: list[Column]) -> list[Column]:
    """The columns of times or of row numbers, the one with most to say first."""
    unnamed = [c for c in table.with_role(None, "start")[:3] if column_tests.is_clock(c)]
    clocks = [column for column in table.with_role("time", "index") + unnamed if column not in segments]
    return sorted(
        clocks if len(table.columns) > 1 else [],
        key=lambda c: (c.role == "index", c.unit == "frames", column_tests.is_counter(c), -c.filled.sum()),
    )


def _timing(
    table: Table, clocks: list[Column], breaks: Array, values: list[Array], request: Request
) -> tuple[float, Array]:
    given = request.sample_interval
    if clocks and (clock := clocks[0]).role != "index" and not (clock.is_text and given):
        try:
            step, jumps = interval_and_breaks(_times(table, clock, values), breaks | ~clock.filled)
        except AmbiguousInput:
            if given is None:
                raise
        else:
            request.count("Jumps in time, taken as breaks", (jumps & ~breaks & clock.filled).sum())
            breaks = jumps
            counted = step == 1 and clock.unit is None and (stated_interval(table) or not clock.title)
            if given is None:
                return step * seconds_of(table, "frames" if counted else clock.unit, request), breaks
    if given is None and (given := stated_interval(table)):
        request.note("The sample interval is the one stated above the table.")
    if given is None:
        raise AmbiguousInput(
            "The samples come without times. Give the time between them in seconds with sample_interval=.",
            "sample_interval",
        )
    return given, breaks


def _times(table: Table, clock: Column, values: list[Array]) -> Array:
    times = table.numbers(clock, "a time", gaps=True)
    if (absurd := abs(times) > 1e100).any():
        table.refuse(clock, absurd, "a time")
    if clock.filled.all():
        return times
    if (untimed := np.any([~np.isnan(column) for column in values], axis=0) & ~clock.filled).any():
        table.refuse(clock, untimed, "a time")
    return np.nan_to_num(times)


def _values(table: Table, signal: SignalColumns, request: Request) -> Array:
    if signal[0].is_text:
        states = states_of_words(table, signal[0], request)
        return np.where(states > 1, np.nan, states)
    for column in signal:
        if column.codes is not None:
            missing = np.array([word.startswith("#") for word in column.words] + [True])  # Such as #DIV/0!
            if not missing[column.codes].all():
                table.refuse(column, ~missing[column.codes], "a number")
    return signal[-1].values
