"""Cells of a table that are not data: values that stand for missing ones, and sums or means under a column."""

import re
from dataclasses import replace

import numpy as np

from ....common.messages import Advice
from ....common.states import Array
from ..classes import MOST_CLASSES
from ..request import Request
from .column_tests import is_rising, is_signal, last_digit
from .table import PREVIEW, Column, Table

_TYPE_LIMITS = (-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1)
_LABELS = ("segment", "index", "setting", "flag")  # Roles of columns whose numbers are no measurements.
_MOST_SUMMARY_ROWS = 6
_FEWEST_SUMMED = 6  # A shorter column may end in its own sum by coincidence.
_EXACT_MEAN = 1e-4  # In standard deviations. No value comes so near to the mean by chance.
_SPREADSHEET_ROWS = 1 << 20  # No longer table has been through a spreadsheet.


def without_extras(table: Table, request: Request) -> Table:
    """The table with such cells emptied, and without any rows of summary at its end."""
    return _without_missing(_without_summaries(table, request), request)


def _without_missing(table: Table, request: Request) -> Table:
    columns, rows = list(table.columns), None
    for k, column in enumerate(table.columns):
        if column.role in _LABELS:
            continue
        for value in _placeholders(column) if request.missing is None else [request.missing]:
            if not (cells := column.values == value).any():
                continue
            if request.missing is None:
                request.note(
                    f"{value:g} lies far from all else, and is taken to stand for a missing value; ",
                    Advice("missing"),
                    " names another.",
                )
            elif is_rising(column) and column.preview[0] <= value:  # Times just pass through it.
                continue
            columns[k] = replace(column, values=np.where(cells, np.nan, columns[k].values))
            rows = cells if rows is None else rows | cells
            request.count(f"Cells of {value:g}, taken as missing", cells.sum())
    if rows is None:
        return table
    return replace(
        table, columns=[column for column in columns if column.filled.any()] or columns, missing=rows
    )


def _placeholders(column: Column) -> list[float]:
    """The extreme values of a column that stand for missing ones: exact numbers that lie far from all the rest."""
    values = column.values
    extremes = {float(np.fmin.reduce(values)), float(np.fmax.reduce(values))}
    sample = np.asarray(values[:: len(values) // PREVIEW + 1], dtype=float)
    sample = sample[np.isfinite(sample)]
    found = []
    for extreme in sorted(filter(np.isfinite, extremes)):
        rest = sample[~np.isin(sample, [extreme, *filter(_is_customary, extremes)])]
        if not extreme or not len(rest) or not (width := float(np.ptp(rest))):
            continue
        distance = float(abs(rest - extreme).min())
        if extreme == -1 and column.role == "fret":
            is_missing = distance > 0.5
        elif distance <= 3 * width:
            continue
        elif _is_customary(extreme) and np.mean(sample == extreme) < 0.1:
            is_missing = True
        else:  # It could be a saturated on level, unless the rest switches without it.
            repeated = np.count_nonzero(values == extreme) > 1 and len(np.unique(rest)) > MOST_CLASSES
            switches = is_signal(Column(0, "", rest))
            is_missing = (repeated and switches) or (_is_customary(extreme) and (switches or extreme < 0))
        # The sample may have passed over the rare values that lead up to this one.
        if is_missing and not ((values != extreme) & (abs(values - extreme) < distance / 2)).any():
            found.append(extreme)
    return found


def _is_customary(value: float) -> bool:
    """Whether programs write this value for a missing one: nines, the limit of an integer type, or a huge number."""
    return (
        value in _TYPE_LIMITS
        or abs(value) >= 1e30
        or re.fullmatch(r"-?9{2,}(\.9+)?", f"{value:.7g}") is not None
    )


def _without_summaries(table: Table, request: Request) -> Table:
    if not _FEWEST_SUMMED < len(table) <= _SPREADSHEET_ROWS:
        return table
    found = {column: _summary_rows(column, table) for column in table.columns[:20]}
    if not any(map(len, found.values())):
        return table
    found |= {column: _summary_rows(column, table) for column in table.columns[20:]}
    found = {column: rows for column, rows in found.items() if len(rows)}
    line = table.lines[min(rows[0] for rows in found.values())]
    request.note(
        f"Sums or other statistics under the columns are left out, from {table.row_word.lower()} {line:,}."
    )
    columns = [
        replace(column, values=column.values.copy()) if column in found else column
        for column in table.columns
    ]
    for column in columns:
        if column in found:
            column.values[found[column]] = np.nan
    # Columns of unequal length have their sums in different rows, beside the data of longer ones.
    end = max((rows[0] for rows in found.values() if rows[-1] == len(table) - 1), default=len(table))
    return replace(table, columns=columns).taken(np.arange(end))


def _summary_rows(column: Column, table: Table) -> Array:
    """The last rows of a column, if each is a statistic of those above and that is beyond coincidence."""
    rows = np.flatnonzero(abs(column.values) < 1e100)
    values = column.values[rows].astype(float)
    for count in range(1, min(_MOST_SUMMARY_ROWS, len(values) - _FEWEST_SUMMED) + 1):
        body, tail = values[:-count], values[-count:]
        total, size = body.sum(), len(body)
        first_step, last_step = (table.lines[rows[k]] - table.lines[rows[k - 1]] for k in (1, -count))
        set_apart = last_step > first_step  # By a blank line.
        near_sum, from_mean = abs(tail - total).min() <= 0.05 * abs(total), abs(tail - total / size).min()
        if not (near_sum or from_mean <= 0.05 * abs(total / size)) or not (spread := body.std(ddof=1)):
            continue
        if not (near_sum or set_apart or from_mean < _EXACT_MEAN * spread):
            continue
        # Each is written to its own digits, and may have been calculated before the column was rounded.
        rounding = np.concatenate([last_digit(tail[k : k + 1]) for k in range(count)]) / 2 + 1e-7 * abs(tail)
        body_rounding = float(np.sqrt(np.sum(last_digit(body) ** 2)))
        is_sum = abs(tail - total) <= rounding + body_rounding
        is_mean = abs(tail - total / size) <= rounding + body_rounding / size
        others = [size, spread, body.std(), spread / size**0.5, np.median(body), body.min(), body.max()]
        is_other = (abs(tail[:, None] - others) <= rounding[:, None] + 1e-3 * abs(tail[:, None])).any(axis=1)
        if not (is_sum | is_mean | is_other).all():
            continue
        exact_sum = (tail == total).any() and np.count_nonzero(body) >= _FEWEST_SUMMED and body.min() >= 0
        precise_sum = exact_sum or (is_sum.any() and body_rounding < 0.1 * abs(total))
        large_sum = precise_sum and abs(total) > 1.2 * abs(body).max()
        exact_mean = (is_mean & (abs(tail - total / size) + rounding < _EXACT_MEAN * spread)).any()
        if large_sum or exact_mean or (set_apart and (is_sum | is_mean).any()):
            return rows[-count:]
    return rows[:0]
