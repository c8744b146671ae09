"""Which column of a dwell table holds what: by keyword, else by title, else by its numbers."""

from dataclasses import dataclass

import numpy as np

from ....common.errors import InputError
from ..classes import STATE_WORDS
from ..orientation import correlation
from ..request import Request
from .column_tests import class_count, is_counter, is_label, is_positive, is_rising, is_whole, state_likeness
from .table import Column, Table

_SCAN_FLAGS = np.add.outer([0, 32, 64, 96], np.arange(16))


@dataclass(frozen=True)
class DwellLayout:
    """Which columns of a table of dwells hold what."""

    segments: tuple[Column, ...]
    lengths: tuple[Column, ...]  # One column of durations, or one for each state, or none if times give them.
    state: Column | None
    start: Column | None
    end: Column | None
    flag: Column | None

    def __str__(self) -> str:
        states = [self.state] if self.state else []
        roles = {"durations": self.lengths, "states": states, "segments": self.segments}
        said = [f"{role} in {' and '.join(map(str, found))}" for role, found in roles.items() if found]
        return f"a dwell table, with {', '.join(['times of events'] * (not self.lengths) + said)}"


def segment_columns(table: Table, request: Request, others: list[Column]) -> list[Column]:
    """``others`` are the columns that may be taken for labels without a title that says so."""
    if request.segment_column is not None:
        return table.find(request.segment_column, "segment_column")[:1]
    titled = [c for c in table.with_role("segment") if c.is_text or is_whole(c)]
    return titled or [column for column in table.with_role("index") + others if is_label(column)][:1]


def dwell_layout(table: Table, request: Request) -> DwellLayout:
    named = request.column if isinstance(request.column, list | tuple) else [request.column]
    lengths = [table.find(key, "column")[0] for key in named if key is not None]
    state = None if request.state_column is None else table.find(request.state_column, "state_column")[0]
    free = [c for c in table.with_role(None, "time") if c not in (*lengths, state)]
    if len(table.columns) > 2 or (len(table.columns) == 2 and len(table) > 8):
        free = [column for column in free if not is_counter(column)]
    flag, start, end = (next(iter(table.with_role(role)), None) for role in ("flag", "start", "end"))
    if not any(column.title for column in free) and len(free) >= 3 and _is_scan_dump(*free[-3:]):
        free, lengths, state, flag = free[:-3], lengths or [free[-3]], state or free[-2], free[-1]

    rising = [column for column in free if is_rising(column)]
    if start is None and rising and len(table.columns) > 1:
        start, end = rising[0], end or next(iter(rising[1:]), None)
    free = [column for column in free if column not in (start, end)]

    paired = table.with_role("on", "off")
    if state is None and len(lengths) < 2 and len(paired) < 2:
        state = _state(table, [c for c in free + paired if c not in lengths], request)
    free = [column for column in free if column is not state]
    segments = segment_columns(table, request, free if len(table.columns) > 2 else [])
    free = [column for column in free if column not in segments]
    if lengths == [end]:  # The answer to durations that disagree with the times.
        lengths = []
    elif not lengths:
        lengths = _lengths(table, [c for c in paired if c is not state], free, state, start)
    if len(lengths) > 2 or (len(lengths) == 2 and state is not None):
        raise table.which("Several columns could hold the durations.", "column", lengths)
    return DwellLayout(tuple(segments), tuple(lengths), state, start, end, flag)


def _is_scan_dump(duration: Column, amplitude: Column, flag: Column) -> bool:
    """Whether these are the three columns of an SCN file that was written out as text."""
    return (
        not is_whole(duration)
        and is_positive(duration)
        and not is_rising(duration)
        and state_likeness(amplitude) >= 1
        and 0 in amplitude.preview
        and 0 in flag.preview
        and bool(np.isin(flag.preview, _SCAN_FLAGS).all())
        and (class_count(flag) == 1 or not is_label(flag) or 1 not in flag.preview)
    )


def _state(table: Table, free: list[Column], request: Request) -> Column | None:
    found = table.with_role("state") or table.with_role("amplitude", "fret", "signal")
    if len(found) > 1:
        found = [column for column in found if state_likeness(column)] or found
    if not found and len(table.columns) - len(table.with_role("segment", "index")) > 1:
        scores = [state_likeness(c) + 5 * (c.is_text and c.words[0] in STATE_WORDS) for c in free]
        if len(table) < 3:
            scores = [score + (c.values[0] in (0, 1)) for score, c in zip(scores, free, strict=True)]
        best = max(scores, default=0)
        least = 0.5 if request.first is None else 2
        found = [column for column, score in zip(free, scores, strict=True) if score == best >= least]
    if len(found) > 1:
        words = [column for column in found if column.is_text and column.words[0] in STATE_WORDS]
        if len(words) != 1:
            raise table.which("Several columns could hold the states.", "state_column", found)
        return words[0]
    return found[0] if found else None


def _lengths(
    table: Table, paired: list[Column], free: list[Column], state: Column | None, start: Column | None
) -> list[Column]:
    """The columns of durations. ``paired`` are titled on or off, and ``free`` have no part yet."""
    titled = table.with_role("duration")
    if len(paired) == 2 and state is None and paired[0].role != paired[1].role:
        return paired
    if len(titled) > 1:
        titled = [column for column in titled if column.unit != "frames"] or titled
    if len(titled) > 1 and _proportional(titled):
        return titled[:1]
    if named := titled or paired:
        if len(named) > 1:
            raise table.which("Several columns could hold the durations.", "column", named)
        return named
    numeric = [column for column in free if not column.is_text]
    found = [column for column in numeric if is_positive(column)] or numeric
    if start is not None:
        steps = np.diff(start.values[:200])
        agreeing = [
            c for c in found if 2 * np.isclose(c.values[: len(steps)], steps, 0.05).sum() > len(steps)
        ]
        return agreeing[:1]
    found = [c for c in found if c.role == "time"] or [c for c in found if class_count(c) > 1] or found
    if not found:
        raise InputError("No column holds durations. Name one with column=, or pass kind='samples'.")
    return found


def _proportional(columns: list[Column]) -> bool:
    """The same durations in different units."""
    first = columns[0].preview
    return all(len(c.preview) == len(first) > 2 and correlation(c.preview, first) > 0.99999 for c in columns)
