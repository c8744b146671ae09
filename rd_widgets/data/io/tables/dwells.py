"""The dwells of a table, in the layouts that people keep them."""

import re
from dataclasses import replace

import numpy as np

from ....common.errors import AmbiguousInput, InputError
from ....common.limits import check_dwell_count
from ....common.states import Array
from ..classes import MOST_CLASSES, OFF, ON, STATE_WORDS
from ..dwell_rows import EDGES, DwellRows, Ends
from ..formats.scn import scan_rows
from ..request import Request
from . import column_tests
from .dwell_columns import DwellLayout
from .event_times import rows_from_times
from .table import Column, Table

_OWN_TITLES = {"segment", "state", "duration_s"}  # Those of write_trajectory.


def dwells_of(table: Table, layout: DwellLayout, request: Request) -> DwellRows:
    check_dwell_count(len(table))
    layout = table.own(layout)
    request.note(f"Read as {layout}.")
    filled = np.any([c.filled for c in (*layout.lengths, layout.state, layout.start) if c], axis=0)
    if not filled.all():
        request.count("Rows with neither state nor duration, passed over", (~filled).sum())
        table = table.taken(filled)
    table = table.grouped(table.own(layout).segments)
    layout = table.own(layout)
    unset, breaks = np.zeros(len(table), np.int8), table.breaks(layout.segments)
    rows = DwellRows(durations=unset, states=unset, breaks=breaks, ends=_ends(table, layout, breaks))
    if len(layout.lengths) == 2:
        return _side_by_side(table, layout.lengths, rows, request)
    _add_marks(rows, table, layout, request)
    if state := layout.state:
        if state.is_text:
            rows.coding, (rows.states, rows.words) = "words", words_of(table, state, request)
        else:
            rows.coding = "amplitudes" if state.role in ("amplitude", "signal") else "classes"
            rows.states = table.numbers(state, "a state")
    if layout.start:
        return rows_from_times(table, layout, rows, request)
    (length,) = layout.lengths
    scale = table.seconds(request, length)
    if layout.flag and state and not state.is_text:
        flags = np.clip(table.numbers(layout.flag), 0, 255).astype(np.uint8)
        return scan_rows(replace(rows, durations=table.numbers(length) * scale), flags)
    if not state and np.mean(length.values < 0) > 0.2:
        signed = table.numbers(length, "a duration")
        on = request.first is None or (request.first == "on") == (signed[0] > 0)
        on = request.decided.setdefault("positive is on", on)  # The first file speaks for a pool.
        request.note(f"Positive durations are {'on' if on else 'off'}; first= gives the first row's state.")
        return replace(rows, durations=abs(signed) * scale, states=((signed > 0) == on).view(np.int8))
    rows.durations = table.durations(length) * scale
    return rows if state else replace(rows, states=_alternating(length, rows.breaks, request))


def words_of(table: Table, column: Column, request: Request) -> tuple[Array, list[str]]:
    """For each row its place in a list of words. One that hardly occurs is a slip, unless on= is given."""
    assert column.codes is not None
    counts = np.bincount(column.codes + 1, minlength=len(column.words) + 1)[1:]
    common = counts > 0
    if request.on is None and len({STATE_WORDS.get(word) for word in column.words} - {None}) == 2:
        common &= np.array([word in STATE_WORDS for word in column.words]) | (counts >= 3)
    words = [column.words[k] for k in np.flatnonzero(common).tolist()]
    if counts[common].sum() < len(table):
        expected = " or ".join(map(repr, words[:4])) or "a state"
        table.refuse(column, ~np.append(common, False)[column.codes], expected)
    if len(words) > MOST_CLASSES:
        raise table.which(f"There are too many different words in {column}.", "state_column", table.columns)
    return (np.cumsum(common, dtype=np.int8) - 1)[column.codes], words


def _ends(table: Table, layout: DwellLayout, breaks: Array) -> Ends:
    """What the titles show of the first and last dwell of each segment."""
    titles = {column.title.lower().partition(" (")[0] for column in table.columns}
    if titles >= _OWN_TITLES or ("segment" in titles and table.with_role("setting")):
        return Ends.MARKED
    segments = " ".join(column.title.lower() for column in layout.segments)
    if table.origin == "Clampfit" or re.search("burst|cluster", segments):
        return Ends.COMPLETE
    if re.search("mol|tra[cj]|sweep|episode|particle|spot|[ra]oi", segments):
        return Ends.CENSORED
    return Ends.LIKELY_CENSORED if breaks.any() else Ends.UNKNOWN


def _add_marks(rows: DwellRows, table: Table, layout: DwellLayout, request: Request) -> None:
    """The columns that ``write_trajectory`` adds, and a column that marks censored dwells."""
    for column in table.with_role("setting"):
        words = "cut|gaps?|start|end|before|after|dead|critical|frame|time"
        name = "_".join(re.findall(words, column.title.lower())[:2])
        if name in EDGES:
            rows.edges[name], rows.ends = _marked(column), Ends.MARKED
        elif name == "gaps":
            rows.gaps_in_scheme = bool(_marked(column)[0])
        elif (column.preview[:1] > 0).any():
            # A time with no unit is in that of the dwells. The "frame" of "frame time" is no unit.
            aside = Request(sample_interval=request.sample_interval)  # Its notes are not wanted.
            if column.unit and (name, column.unit) != ("frame_time", "frames"):
                unit = table.seconds(aside, column)
            else:
                aside.unit = request.unit
                unit = table.seconds(aside, *layout.lengths, layout.start, layout.end)
            setattr(rows, name, float(column.preview[0]) * unit)
    for column in table.with_role("censored"):
        marks, first = _marked(column), rows.opens_segment
        # Marked rows in a run take turns to end a segment and to start the next.
        places = np.arange(len(marks))
        run = np.maximum.accumulate(places * (first | ~np.append(False, marks[:-1])))
        rows.edges["cut_start"] = starts = marks & (((places - run) % 2 == 0) == first[run])
        rows.edges["cut_end"] = marks & (~starts | np.append(first[1:], True))
        rows.breaks[1:] |= rows.edges["cut_end"][:-1]
        rows.ends = Ends.MARKED


def _marked(column: Column) -> Array:
    if column.codes is None:
        return column.values > 0
    true = np.array([word in ("true", "yes", "y", "x", "wahr", "vrai") for word in column.words] + [False])
    return true[column.codes] | (column.values > 0)


def _ask_first(question: str) -> AmbiguousInput:
    advice = "with first='on' or first='off'. If the numbers are samples of a signal, pass kind='samples'."
    return AmbiguousInput(f"{question} {advice}", "first", ("on", "off"))


def _alternating(column: Column, breaks: Array, request: Request) -> Array:
    if column.role in ("on", "off"):
        raise InputError(f"There are only {column.role} durations, in {column}. Both states are needed.")
    if request.first is None:
        raise _ask_first("There are durations but no states. If they alternate, say which state comes first")
    request.note(f"The dwells alternate, and each segment starts {request.first}.")
    rows = np.arange(len(breaks))
    places = rows - np.maximum.accumulate(rows * breaks)
    return (places % 2 == (request.first == "off")).view(np.int8)


def _side_by_side(table: Table, pair: tuple[Column, ...], rows: DwellRows, request: Request) -> DwellRows:
    """A column for each state. Rows are cycles; what one column has beyond the other stands alone."""
    titled = {pair[0].role, pair[1].role} == {"on", "off"}
    if not titled and request.first is None:
        raise _ask_first("There are two columns of durations. Say which state the first one holds")
    for column in table.with_role("censored"):
        request.warn(f"Each row has two dwells, so {column} cannot say which is censored, and is not used.")
    left = pair[0].role if titled else request.first
    sizes = [int(column.filled.sum()) for column in pair]
    leader = request.first or (pair[1].role if sizes[1] == sizes[0] + 1 and pair[0].filled[0] else left)
    pair = pair if leader == left else pair[::-1]
    request.note(f"Each row is an {leader} dwell and the one after it; first= says which comes first.")
    sides = [table.durations(column, gaps=True) * table.seconds(request, column, *pair) for column in pair]
    durations = np.column_stack(sides).ravel()
    states = np.tile(np.array([ON, OFF] if leader == "on" else [OFF, ON], np.int8), len(table))
    empty = np.isnan(durations)
    breaks = np.column_stack([rows.breaks, np.zeros_like(rows.breaks)]).ravel() | np.append(False, empty[:-1])
    if abs(sizes[0] - sizes[1]) > 1 + rows.breaks.sum():
        rows.ends = Ends.COMPLETE
        request.warn(
            f"The columns have {sizes[0]:,} and {sizes[1]:,} durations, so they cannot simply alternate. The "
            "surplus dwells stand alone. Ranks and connections mean nothing unless each row is a true cycle."
        )
    elif any(map(column_tests.is_rising, pair)):
        request.warn("The durations are sorted, so their order, the ranks and the connections are lost.")
    return replace(rows, durations=durations, states=states, breaks=breaks).taken(~empty)
