"""Whether a table lists dwells or samples."""

from ...idealization.samples import Samples
from ..dwell_rows import DwellRows
from ..formats.clampfit import as_clampfit, is_clampfit
from ..request import Request
from . import column_tests
from .dwell_table import read_dwell_table
from .sampled_table import read_sampled_table
from .table import Table

_SIGNALS = ("signal", "fret", "donor", "acceptor", "amplitude")


def interpreted(table: Table, request: Request) -> DwellRows | Samples:
    if request.kind != "samples" and is_clampfit(table):
        return read_dwell_table(as_clampfit(table, request), request)
    if request.kind == "dwells" or (request.kind is None and _lists_dwells(table, request)):
        return read_dwell_table(table, request)
    return read_sampled_table(table, request)


def _lists_dwells(table: Table, request: Request) -> bool:
    if request.first is not None or request.state_column is not None:
        return True
    if any(not column_tests.is_clock(column) or len(table) < 12 for column in table.with_role("duration")):
        return True
    clocks = [column for column in table.with_role("time", None)[:3] if column_tests.is_clock(column)]
    rest = [
        column
        for column in table.columns[:50]
        if column not in clocks and column.role not in ("segment", "index", "setting", "statistic")
    ]
    if len(rest) == 2 and (clocks or request.sample_interval) and column_tests.are_mirrored(*rest):
        return False
    states = [column for column in rest if column_tests.state_likeness(column)]
    lengths = [c for c in rest if column_tests.is_positive(c) and c.role not in (*_SIGNALS, "state")]
    lengths = [c for c in lengths if column_tests.is_rising(c) or not column_tests.is_signal(c)]
    listed = any(state is not length for state in states for length in lengths)
    if any(column.role == "time" or not column_tests.is_counter(column) for column in clocks):
        return listed and any(column_tests.state_likeness(state) >= 3.5 for state in states)
    if listed or table.with_role("on", "off", "start", "end") or (table.with_role("state") and lengths):
        return True
    rest = [column for column in rest if not column_tests.is_label(column) or len(rest) == 1]
    if table.with_role(*_SIGNALS, "state") or any(c.is_text or column_tests.is_signal(c) for c in rest):
        return len(table) == 1
    if request.sample_interval is not None and request.unit is None:
        return False
    return len(table) < 4 or all(column_tests.is_positive(c) or column_tests.is_signed(c) for c in rest)
