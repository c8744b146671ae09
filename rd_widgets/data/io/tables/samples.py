"""Tables of samples: the traces in them, the interval between samples, and the gaps in time."""

from dataclasses import dataclass, field

import numpy as np

from ....common.errors import AmbiguousInput
from ....common.states import Array
from ...idealization.samples import Samples
from ...units import format_time
from ..classes import NEITHER, states_of_words
from ..request import Request
from . import column_tests
from .dwell_columns import segment_columns
from .dwells import words_of
from .signal_columns import SignalColumns, signal_columns
from .table import Column, Table

SAME_INTERVAL = 2e-3  # Sample intervals that differ by a smaller share are one, rounded in two ways.


@dataclass(frozen=True)
class SampleLayout:
    """Which columns of a table of samples hold what."""

    signals: tuple[SignalColumns, ...]
    clock: Column | None
    segments: tuple[Column, ...]
    unused: tuple[Column, ...] = field(compare=False)

    def __str__(self) -> str:
        first = self.signals[0]
        if len(self.signals) > 1:
            said = "a molecule in each " + ("column" if len(first) == 1 else "pair of donor and acceptor")
        elif len(first) == 1:
            said = f"the signal in {first[0]}"
        else:
            said = f"FRET = A / (D + A), from the donor in {first[0]} and the acceptor in {first[1]}"
        return f"samples, with {said}" + "".join(f", and molecules in {c}" for c in self.segments[:1])


def sample_layout(table: Table, request: Request) -> SampleLayout:
    if len(table.columns) == 1:
        return SampleLayout(tuple(signal_columns(table, table.columns, request)), None, (), ())
    # Two classes in two runs are more likely a path, unless times or two more columns follow.
    labels = [c for c in table.with_role(None)[:3] if column_tests.class_count(c) > 2]
    labels += table.with_role(None)[:1] * (len(table.columns) > 2 and table.columns[0].role is None)
    segments = segment_columns(table, request, [c for c in labels if _beside_signals(c, table)])
    if request.segment_column is None:  # "Trace 1" is a molecule, not a column of their names.
        segments = [column for column in segments if not any(map(str.isdigit, column.title))]
    table = table.grouped(segments)
    unnamed = [c for c in table.with_role(None, "start")[:3] if column_tests.is_clock(c)]
    clocks = [column for column in table.with_role("time", "index") + unnamed if column not in segments]
    clocks.sort(key=lambda c: (c.unit == "frames", column_tests.is_counter(c), -c.filled.sum()))
    rest = [column for column in table.columns if column not in segments and column not in clocks]
    signals = signal_columns(table, rest, request)
    used = {column for signal in signals for column in signal}
    unused = [c for c in rest if c not in used and not c.is_text and column_tests.class_count(c) > 1]
    clock = next((column for column in clocks if column.role != "index"), None)
    return SampleLayout(tuple(signals), clock, tuple(segments), tuple(unused))


def _beside_signals(column: Column, table: Table) -> bool:
    """Among idealised paths, one that seldom switches would pass for the numbers of molecules."""
    return column_tests.class_count(column) > 2 or any(map(column_tests.is_noisy, table.columns[1:4]))


def samples_of(table: Table, layout: SampleLayout, request: Request) -> Samples:
    table = table.grouped(table.own(layout).segments)
    layout = table.own(layout)
    request.note(f"Read as {layout}.")
    if layout.unused and request.column is None:
        unused = ", ".join(map(str, layout.unused[:3])) + ", …" * (len(layout.unused) > 3)
        request.note(f"Not used: {unused}. column= chooses another signal.")
    values = [[_values(table, column, request) for column in signal] for signal in layout.signals]
    interval, breaks = _timing(table, layout, [signal[0] for signal in values], request)
    starts = np.flatnonzero(breaks[1:]) + 1
    if len(values[0]) == 2:
        colours = [
            pair for d, a in values for pair in zip(np.split(d, starts), np.split(a, starts), strict=True)
        ]
        return Samples([acceptor for _, acceptor in colours], interval, "FRET", colours=colours)
    traces = [trace for (signal,) in values for trace in np.split(signal, starts)]
    if len(traces) > 1:
        traces = [_without_padding(trace, request) for trace in traces]
    first = layout.signals[0][0]
    return Samples(traces, interval, first.title if len(values) == 1 else "FRET" * (first.role == "fret"))


def _values(table: Table, column: Column, request: Request) -> Array:
    if column.is_text:
        states = states_of_words(*words_of(table, column, request), request)
        return np.where(states == NEITHER, np.nan, states)
    if column.codes is not None:
        missing = np.array([word.startswith("#") for word in column.words] + [True])  # Such as #DIV/0!
        if not missing[column.codes].all():
            table.refuse(column, ~missing[column.codes], "a number")
    return column.values


def _without_padding(trace: Array, request: Request) -> Array:
    """Programs fill short traces up with zeros. They show as a run at the end of a trace that has no others."""
    if len(trace) < 3 or trace[-3:].any() or not trace.any():
        return trace
    kept = np.trim_zeros(trace, "b")
    if np.mean(kept == 0) > 0.01 or len(np.unique(kept[:1000])) < min(len(kept), 1000) / 10 + 2:
        return trace
    request.count("Zeros that fill up the ends of traces, left out", len(trace) - len(kept))
    return kept


def _timing(
    table: Table, layout: SampleLayout, signals: list[Array], request: Request
) -> tuple[float, Array]:
    """The sample interval in seconds, and the rows that begin a trace."""
    given, clock, breaks = request.sample_interval, layout.clock, table.breaks(layout.segments)
    if clock and not (clock.is_text and given):
        times = table.numbers(clock, "a time", gaps=True)
        untimed = ~clock.filled
        bad = abs(times) > 1e100
        if untimed.any():
            bad |= untimed & np.any([~np.isnan(signal) for signal in signals], axis=0)
        if bad.any():
            table.refuse(clock, bad, "a time")
        step, jumps = _step_and_jumps(np.nan_to_num(times), breaks | untimed)
        if step is not None:
            request.count("Jumps in time, taken as breaks", (jumps & ~breaks & ~untimed).sum())
            breaks = jumps
        elif given is None:
            raise AmbiguousInput(
                "The times are not evenly spaced. If the rows are samples all the same, give sample_interval= "
                "in seconds; if they are dwells, pass kind='dwells'.",
                "sample_interval",
            )
        has_unit = request.unit or clock.unit or table.unit
        # Bare numbers yield to a stated interval, and 0, 1, 2 with no title may as well count frames.
        if given is None and step and (has_unit or not (table.interval or (step == 1 and not clock.title))):
            return _checked_interval(step * table.seconds(request, clock), table, clock, request), breaks
    if given is None and table.interval is None:
        raise AmbiguousInput(
            "The samples come without times. Give the time between them in seconds with sample_interval=.",
            "sample_interval",
        )
    if given is None:
        request.note("The sample interval is the one stated above the table.")
    return given or table.interval or 0.0, breaks


def _checked_interval(interval: float, table: Table, clock: Column, request: Request) -> float:
    """A stated interval is often rounded, as 33 ms for 30 frames a second, so it need only be near."""
    stated = table.interval
    if stated and not request.unit and clock.unit != "frames" and abs(interval / stated - 1) > 0.05:
        raise AmbiguousInput(
            f"The times in {clock} are {format_time(interval)} apart, but the lines above say "
            f"{format_time(stated)}. Give the right interval in seconds with sample_interval=.",
            "sample_interval",
            (interval, stated),
        )
    return interval


def _step_and_jumps(times: Array, breaks: Array) -> tuple[float | None, Array]:
    """The even step of times that may have lost digits, and ``breaks`` with the rows after a jump added."""
    steps = np.diff(times)
    linked = ~breaks[1:] & (steps >= 0)
    count = np.count_nonzero(linked)
    if not len(forward := steps[linked & (steps > 0)]):
        return None, breaks
    usual = float(np.median(forward[:: len(forward) // 100_000 | 1]))
    # Rounding makes steps of zero, or double ones that are many or evenly spread. Others are dropped frames.
    doubled = np.flatnonzero((forward > 1.5 * usual) & (forward < 2.5 * usual))
    regular = len(doubled) > 4 and np.ptp(np.diff(doubled)) <= 2
    rounded = count > len(forward) or len(doubled) > 0.03 * count + 2 or regular
    slack = column_tests.last_digit(times)[1:] + 2e-7 * abs(times[1:]) if rounded else 0
    linked &= steps <= 1.5 * usual + slack
    if len(kept := steps[linked]) < 0.85 * count:
        return None, breaks
    # The mean step, to no more digits than the rounding at the ends of the stretches leaves certain.
    interval = float(kept.mean())
    doubt = max(float(np.ptp(kept)) * (1 + len(steps) - len(kept)) ** 0.5 / len(kept), 1e-12 * interval)
    candidates = (float(f"{interval:.{digits}g}") for digits in range(1, 18))
    return next(short for short in candidates if abs(short - interval) <= doubt), np.append(False, ~linked)
