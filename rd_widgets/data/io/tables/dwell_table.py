"""Plain dwell tables, in the layouts that people keep them."""

import re
from dataclasses import replace

import numpy as np

from ....common.errors import AmbiguousInput, InputError
from ....common.states import Array
from ..classes import MOST_CLASSES, OFF, ON, STATE_WORDS, states_of_classes, states_of_numbers
from ..dwell_rows import ENDS, STARTS, DwellRows, check_row_count
from ..formats.scn import scan_rows
from ..request import Request
from . import column_tests
from .dwell_columns import DwellColumns, dwell_columns
from .event_times import rows_from_times
from .settings import seconds_of
from .table import Column, Table

_OR_SAMPLES = "If the numbers are samples of a signal, pass kind='samples'."


def read_dwell_table(table: Table, request: Request) -> DwellRows:
    check_row_count(len(table))
    columns = dwell_columns(table, request)
    used = [column for column in (*columns.lengths, columns.state, columns.start) if column is not None]
    if not (filled := np.any([column.filled for column in used], axis=0)).all():
        request.count("Rows with neither state nor duration, passed over", (~filled).sum())
        table, columns = _reordered(table, columns, table.taken(filled))
    table, columns = _reordered(table, columns, column_tests.grouped(table, columns.segments))
    states_in = [columns.state] if columns.state else []
    roles = {"durations": columns.lengths, "states": states_in, "segments": columns.segments}
    described = [f"{role} in {' and '.join(map(str, found))}" for role, found in roles.items() if found]
    request.note(f"Read as a dwell table, with {', '.join(described or ['times of events'])}.")
    breaks = table.breaks(columns.segments)

    if len(columns.lengths) == 2:
        return _side_by_side(table, columns.lengths, breaks, request)
    if columns.start is not None:
        states = None if columns.state is None else _states(table, columns.state, request)
        return rows_from_times(table, columns, states, breaks, request)
    (length,) = columns.lengths
    scale = seconds_of(table, length.unit, request)
    if columns.flag is not None and columns.state is not None and not columns.state.is_text:
        flags = np.clip(table.numbers(columns.flag), 0, 255).astype(np.uint8)
        rows = scan_rows(table.numbers(length) * scale, table.numbers(columns.state), flags, request)
        return replace(rows, breaks=breaks)
    if columns.state is None and np.mean(length.values < 0) > 0.2:
        signed = table.numbers(length, "a duration")
        on = request.first is None or (request.first == "on") == (signed[0] > 0)
        request.note(f"Positive durations are {'on' if on else 'off'}; first= gives the first row's state.")
        return DwellRows(
            durations=abs(signed) * scale, states=((signed > 0) == on).view(np.int8), breaks=breaks
        )
    durations = table.durations(length) * scale
    if columns.state is None:
        states = _alternating(length, breaks, request)
    else:
        states = _states(table, columns.state, request)
    return _with_settings(DwellRows(durations=durations, states=states, breaks=breaks), table, length)


def _reordered(table: Table, columns: DwellColumns, new: Table) -> tuple[Table, DwellColumns]:
    same = dict(zip(table.columns, new.columns, strict=True))
    fields = {
        name: [same[c] for c in found] if isinstance(found, list) else same.get(found)
        for name, found in vars(columns).items()
    }
    return new, DwellColumns(**fields)  # type: ignore[arg-type]


def _states(table: Table, column: Column, request: Request) -> Array:
    if column.is_text:
        return states_of_words(table, column, request)
    values = table.numbers(column, "a state")
    return states_of_numbers(values, request, amplitudes=column.role in ("amplitude", "signal"))


def states_of_words(table: Table, column: Column, request: Request) -> Array:
    """A word that hardly occurs is a slip of the pen, unless the classes were named."""
    assert column.codes is not None
    counts = np.bincount(column.codes + 1, minlength=len(column.words) + 1)[1:]
    known = np.array([word in STATE_WORDS for word in column.words])
    if request.on is None and len({STATE_WORDS.get(word) for word in column.words} - {None}) == 2:
        common = (counts > 0) & (known | (counts >= 3))
    else:
        common = counts > 0
    if counts[common].sum() < len(table):
        expected = " or ".join(repr(column.words[k]) for k in np.flatnonzero(common)[:4]) or "a state"
        table.refuse(column, ~np.append(common, False)[column.codes], expected)
    if common.sum() > MOST_CLASSES:
        raise table.which(f"There are too many different words in {column}.", "state_column", table.columns)
    states = np.zeros(len(counts), dtype=np.int8)
    states[common] = states_of_classes([column.words[k] for k in np.flatnonzero(common).tolist()], request)
    return states[column.codes]


def _alternating(column: Column, breaks: Array, request: Request) -> Array:
    if column.role in ("on", "off"):
        raise InputError(f"There are only {column.role} durations, in {column}. Both states are needed.")
    if request.first is None:
        raise AmbiguousInput(
            "There are durations but no states. If they alternate, say which state comes first with "
            f"first='on' or first='off'. {_OR_SAMPLES}",
            "first",
            ("on", "off"),
        )
    request.note(f"The dwells alternate, and each segment starts {request.first}.")
    rows = np.arange(len(breaks))
    places = rows - np.maximum.accumulate(rows * breaks)
    return (places % 2 == (request.first == "off")).view(np.int8)


def _side_by_side(table: Table, pair: list[Column], breaks: Array, request: Request) -> DwellRows:
    """A column for each state. Rows are cycles; what one column has beyond the other stands alone."""
    titled = {pair[0].role, pair[1].role} == {"on", "off"}
    if not titled and request.first is None:
        raise AmbiguousInput(
            "There are two columns of durations. Say which state the first one holds with first='on' or "
            f"first='off'. {_OR_SAMPLES}",
            "first",
            ("on", "off"),
        )
    left = pair[0].role if titled else request.first
    sizes = [int(column.filled.sum()) for column in pair]
    leader = request.first or (pair[1].role if sizes[1] == sizes[0] + 1 and pair[0].filled[0] else left)
    pair = pair if leader == left else pair[::-1]
    request.note(f"Each row is an {leader} dwell and the one after it; first= says which comes first.")
    sides = [
        table.durations(column, gaps=True) * seconds_of(table, column.unit or other.unit, request)
        for column, other in zip(pair, pair[::-1], strict=True)
    ]
    durations = np.column_stack(sides).ravel()
    states = np.tile(np.array([ON, OFF] if leader == "on" else [OFF, ON], np.int8), len(table))
    empty = np.isnan(durations)
    starts = np.column_stack([breaks, np.zeros_like(breaks)]).ravel() | np.append(False, empty[:-1])
    starts = np.diff(np.cumsum(starts)[~empty], prepend=0) > 0
    if abs(sizes[0] - sizes[1]) > 1 + breaks.sum():
        request.warn(
            f"The columns have {sizes[0]:,} and {sizes[1]:,} durations, so they cannot simply alternate. The "
            "surplus dwells stand alone. Ranks and connections mean nothing unless each row is a true cycle."
        )
    elif any(map(column_tests.is_rising, pair)):
        request.warn("The durations are sorted, so their order, the ranks and the connections are lost.")
    return DwellRows(durations=durations[~empty], states=states[~empty], breaks=starts)


def _with_settings(rows: DwellRows, table: Table, length: Column) -> DwellRows:
    """The columns that ``write_trajectory`` adds, and a column that marks censored dwells."""
    assert rows.breaks is not None
    for column in table.with_role("setting"):
        name = "_".join(
            re.findall("cut|gap|start|end|before|after|dead|critical|frame|time", column.title.lower())
        )
        if name in STARTS + ENDS:
            rows.edges[name] = _marks(column)
        elif name in ("dead_time", "critical_time", "frame_time") and (column.preview[:1] > 0).any():
            setattr(rows, name, float(column.preview[0]) * Request().seconds(column.unit or length.unit))
    for column in table.with_role("censored"):
        marks, first = _marks(column), np.append(True, rows.breaks[1:])
        rows.edges["cut_start"] = marks & first
        rows.edges["cut_end"] = marks & (~first | np.append(first[1:], True))
        rows.breaks[1:] |= rows.edges["cut_end"][:-1]
    return rows


def _marks(column: Column) -> Array:
    if column.codes is None:
        return column.values > 0
    true = np.array([word in ("true", "yes", "y", "x", "wahr", "vrai") for word in column.words] + [False])
    return true[column.codes] | (column.values > 0)
