"""Excel workbooks: XLSX through openpyxl, and XLS through xlrd. A sheet is read as the text that it shows."""

import io
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import islice
from typing import Any

from ....common.errors import InputError
from ....common.messages import Advice, Message
from ..request import Request, choice, is_name
from ..sources import File
from ..tables.table import Table
from ..text.decoding import Blocks, plain
from ..text.delimited import read_table
from .libraries import failures_of, required

Rows = Iterable[Iterable[Any]]

_BLOCK_ROWS = 5000
_ROWS_EXAMINED = 300  # To choose a sheet, and to find formulas.
_MOST_ROWS = 1 << 20  # No Excel sheet has more rows.


def read_xlsx(file: File, request: Request) -> dict[str, Table]:
    """The chosen sheets of an XLSX workbook, by name."""
    openpyxl = required("openpyxl", "an Excel workbook")
    with file.open() as stream, failures_of("an Excel workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and other things that it drops.
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            book._date_formats = set()  # Otherwise openpyxl converts times itself, and rounds them to 1 ms.
            sheets = {sheet.title: partial(_xlsx_rows, sheet, openpyxl) for sheet in book.worksheets}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs state a wrong size.
            if request.column is None and request.donor is None:
                _check_formulas(book, file, openpyxl, request)
            return _tables(sheets, request)


def read_xls(file: File, request: Request) -> dict[str, Table]:
    """The chosen sheets of an XLS workbook, by name."""
    xlrd = required("xlrd", "an old Excel workbook")
    with file.open() as stream, failures_of("an old Excel workbook"):
        try:
            book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO())
        except xlrd.XLRDError as error:
            if "Can't find workbook" not in str(error):
                raise
            raise InputError(
                "It is an Office document, or a workbook with a password. Save it as CSV."
            ) from None
        return _tables({sheet.name: partial(_xls_rows, sheet, xlrd) for sheet in book.sheets()}, request)


def _check_formulas(book: Any, file: File, openpyxl: Any, request: Request) -> None:
    """Refuse a sheet with a column of formulas that were never calculated, as a script leaves them."""
    for position, sheet in enumerate(book.worksheets):
        if request.sheet not in (None, "all", sheet.title, position):
            continue
        rows = list(islice(sheet.iter_rows(), _ROWS_EXAMINED))
        blank = [
            c for row in rows for c in row if c.value is None and c.data_type == "n" and hasattr(c, "row")
        ]
        if len(blank) < max(len(rows) / 2, 2):
            continue
        with file.open() as stream, closing(openpyxl.load_workbook(stream, read_only=True)) as written:
            cells = (cell for row in islice(written[sheet.title].iter_rows(), _ROWS_EXAMINED) for cell in row)
            formulas = {cell.coordinate for cell in cells if cell.data_type == "f"}
        columns = Counter(cell.column_letter for cell in blank if cell.coordinate in formulas)
        for letter, count in columns.most_common(1):
            if count >= len(rows) / 2:
                raise InputError(
                    Message(
                        f"Column {letter} of the sheet {sheet.title!r} has formulas but no values, as when a script "
                        "writes a workbook. Open it in a spreadsheet and save it, or name another column with ",
                        Advice("column"),
                        ".",
                    )
                )


def _xlsx_rows(sheet: Any, openpyxl: Any) -> Rows:
    is_time_format = cache(openpyxl.styles.numbers.is_date_format)

    def value(cell: Any) -> Any:
        if cell.value is not None and cell.data_type == "n" and is_time_format(cell.number_format):
            return _time(cell.value, sheet.parent.epoch)
        return cell.value

    return (map(value, row) for row in islice(sheet.iter_rows(), _MOST_ROWS))


def _time(days: float, epoch: datetime) -> str:
    """The text of a cell that is formatted as a time or a date, with all the digits that it holds."""
    if days >= 366:  # A date, whose number of days is precise to about a microsecond.
        return str(epoch + timedelta(seconds=round(days * 86400, 5)))
    minutes, nanoseconds = divmod(round(abs(days) * 86400e9), 60 * 10**9)
    return f"{'-' * (days < 0)}{minutes // 60}:{minutes % 60:02}:{nanoseconds / 1e9:012.9f}"


def _xls_rows(sheet: Any, xlrd: Any) -> Rows:
    epoch = datetime(1904, 1, 1) if sheet.book.datemode else datetime(1899, 12, 30)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _time(cell.value, epoch)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return (map(value, row) for row in sheet.get_rows())


def _tables(sheets: Mapping[str, Callable[[], Rows]], request: Request) -> dict[str, Table]:
    names = _chosen(sheets, request)
    request.note(f"Read from a workbook: {', '.join(map(repr, names[:9]))}.")
    return {n: replace(read_table(_blocks(sheets[n](), request), request), row_word="Row") for n in names}


def _chosen(sheets: Mapping[str, Callable[[], Rows]], request: Request) -> list[str]:
    names = list(sheets)
    keys = {name: name if is_name(name) else position for position, name in enumerate(names)}
    if request.sheet in names:
        return [str(request.sheet)]
    if isinstance(request.sheet, int) and 0 <= request.sheet < len(names):
        return [names[request.sheet]]
    if str(request.sheet) in names:  # A name such as 2024, typed as a flag.
        return [str(request.sheet)]
    heights = [
        sum(any(map(str.isdigit, line)) for line in islice(_lines(rows()), _ROWS_EXAMINED))
        for rows in sheets.values()
    ]
    if not any(heights):
        raise InputError("The workbook holds no numbers.")
    filled = [name for name, height in zip(names, heights, strict=True) if height >= min(max(heights), 8)]
    choices = [keys[name] for name in filled]
    if request.sheet not in (None, "all"):
        raise choice(f"There is no sheet {request.sheet!r}.", "sheet", choices)
    if len(filled) > 1 and request.sheet is None:
        raise choice(
            f"Several sheets hold numbers: {filled}. They can be pooled.", "sheet", [*choices, "all"]
        )
    return filled


def _lines(rows: Rows) -> Iterator[str]:
    for row in rows:
        yield "\t".join("" if cell is None else " ".join(str(cell).split()) for cell in row) + "\n"


def _blocks(rows: Rows, request: Request) -> Blocks:
    lines, first = _lines(rows), 1
    while block := "".join(islice(lines, _BLOCK_ROWS)):
        request.monitor.check()
        yield first, plain(block)
        first += _BLOCK_ROWS
