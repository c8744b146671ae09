"""Clampfit's event tables: eleven columns, whose titles may be absent, shortened or retyped."""

from dataclasses import replace

import numpy as np

from ..request import Request
from ..tables import column_tests
from ..tables.table import Column, Table

_LEVEL, _LETTERS = 2, 3
_TITLES = {0: "Trace", _LEVEL: "Level", 4: "Start (ms)", 5: "End (ms)", 8: "Dwell (ms)"}


def is_clampfit(table: Table) -> bool:
    """State letters in the fourth column, then start and end times."""
    columns = {column.index: column for column in table.columns}
    if not {*_TITLES, _LETTERS} <= columns.keys() or any(columns[k].is_text for k in _TITLES):
        return False
    ordered = bool(np.mean(columns[5].values[:100] > columns[4].values[:100]) > 0.5)
    return columns[_LETTERS].is_text and ordered and column_tests.is_whole(columns[_LEVEL])


def as_clampfit(table: Table, request: Request) -> Table:
    """The columns that matter, under titles that say what they are."""
    request.note("Read as a Clampfit event table.")
    columns = [_retitled(column) for column in table.columns if column.index in _TITLES]
    if request.on is None and (several := np.count_nonzero(columns[1].values > 1)):
        request.warn(
            f"{several:,} events have a level above 1: several channels were open. They count as on."
        )
        columns[1] = replace(columns[1], values=np.minimum(columns[1].values, 1))
    return replace(table, columns=columns)


def _retitled(column: Column) -> Column:
    title = _TITLES[column.index]
    return replace(
        column, title=title.replace("(ms)", f"({column.unit})") if column.unit in ("s", "us") else title
    )
