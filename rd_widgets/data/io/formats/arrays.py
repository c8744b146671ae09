"""Arrays, pandas frames, mappings of columns and lists of rows, as tables. pandas itself is not imported."""

from typing import Any

import numpy as np

from ....common.errors import InputError
from ....common.states import Array
from ...idealization.samples import check_sample_count
from ..request import Request
from ..sources import File
from ..tables import column_tests
from ..tables.cells import Dialect, check_width
from ..tables.delimited import ColumnBuilder
from ..tables.table import Column, Table
from ..tables.titles import role_of
from .libraries import failures_of


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def read_npy(file: File, request: Request) -> Table:
    with failures_of("a NumPy array"), file.open() as stream:
        array = np.load(stream, allow_pickle=False)
    return table_of(array, request)


def table_of(content: Any, request: Request) -> Table:
    try:
        named = _columns_of_frame(content) if hasattr(content, "items") else _columns_of_array(content)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"This cannot be read as a table: {error}.") from None
    check_width(len(named))
    size = max((len(values) for _, values in named), default=0)
    check_sample_count(max(size, size * len(named) // 4))
    columns = [_column(k, title, values, size, request) for k, (title, values) in enumerate(named)]
    if not (columns := [column for column in columns if column.filled.any()]):
        raise InputError("The table holds no numbers.")
    return Table(columns, range(size), row_word="Row")


def upright(table: Table, request: Request) -> Table:
    """A table without titles whose traces run along its rows, turned so that they run down its columns."""
    columns = table.columns
    if len(columns) <= 12 or any(column.title or column.words for column in columns[:100]):
        return table
    corner = np.column_stack([column.values[:200] for column in columns[:200]])
    if not runs_along_rows(corner, len(table), len(columns)):
        return table
    request.note("Each row is taken as one series of numbers.")
    rows = np.column_stack([column.values for column in columns])
    return Table([Column(k, "", row) for k, row in enumerate(rows)], range(len(columns)), row_word="Position")


def runs_along_rows(corner: Array, height: int, width: int) -> bool:
    """Whether time runs along the rows of a matrix of this size, of which ``corner`` is the start."""
    if height <= 4:
        return width > 12 or (height == 1 and width > 2)
    if width <= 12:
        return False
    corner = np.clip(np.nan_to_num(corner[1:, 1:].astype(float)), -1e100, 1e100)
    down = column_tests.correlation(corner[1:].ravel(), corner[:-1].ravel())
    along = column_tests.correlation(corner[:, 1:].ravel(), corner[:, :-1].ravel())
    return along > down + 0.1 or (along > down - 0.1 and width > 5 * height)


def _columns_of_frame(frame: Any) -> list[tuple[str, Array]]:
    frame = frame.to_frame() if hasattr(frame, "to_frame") else frame
    named = [(key if isinstance(key, str) else "", np.asarray(values)) for key, values in frame.items()]
    for level, name in enumerate(getattr(getattr(frame, "index", None), "names", ())):
        values = np.asarray(frame.index.get_level_values(level))
        if role_of(str(name or "")) not in (None, "index") or values.dtype.kind in "fmM":
            named.append((str(name or "time"), values))
    if any(values.ndim != 1 for _, values in named):
        raise ValueError("each column must be a flat list")
    return named


def _columns_of_array(content: Any) -> list[tuple[str, Array]]:
    array = (
        np.ma.filled(content.astype(float), np.nan) if np.ma.isMaskedArray(content) else np.asarray(content)
    )
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"An array needs one or two dimensions and some values, not the shape {array.shape}."
        )
    if array.dtype.names:
        return [(name, array[name].ravel()) for name in array.dtype.names]
    array = array.reshape(len(array), -1)
    if array.dtype.kind in "fiub" and runs_along_rows(array[:200, :200], len(array), array.shape[1]):
        array = array.T
    check_width(array.shape[1])
    return [("", values) for values in array.T]


def _column(index: int, title: str, values: Array, size: int, request: Request) -> Column:
    if values.dtype.kind in "mM":
        since = values - values[:1] if values.dtype.kind == "M" else values
        title, values = f"{title or 'time'} (s)", since / np.timedelta64(1, "s")
    if values.dtype.kind == "c":
        raise InputError("Complex numbers are neither durations nor samples.")
    if values.dtype.kind in "fiub":
        values = values if values.dtype in (np.float32, np.float64) else values.astype(float)
        padded = values if len(values) == size else np.append(values, np.full(size - len(values), np.nan))
        return Column(index, title, padded)
    builder = ColumnBuilder(Dialect(None, request.decimal or ".").number)
    cells = [cell.decode("latin-1") if isinstance(cell, bytes) else str(cell) for cell in values.tolist()]
    builder.add_cells(cells + [""] * (size - len(cells)))
    return builder.column(index, title)
