"""Excel workbooks, through openpyxl. A sheet is read as the text table that it shows."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

from ....common import limits
from ....common.errors import AmbiguousInput, InputError
from ..request import Request
from ..sources import File
from ..tables.delimited import read_table
from ..tables.table import Table
from ..tables.text import Blocks, plain
from .libraries import failures_of, required

_BLOCK_ROWS = 5000
_MOST_ROWS = 1 << 20  # Of any Excel sheet.


def is_excel(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04")


def read_excel(file: File, request: Request) -> list[Table]:
    openpyxl = required("openpyxl", "an Excel workbook")
    with file.open() as stream, failures_of("an Excel workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and other things that it drops.
        parts = zipfile.ZipFile(stream).infolist()
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError("This ZIP archive is no Excel workbook. Unpack it, or save it as XLSX or CSV.")
        if (size := sum(part.file_size for part in parts)) > limits.MAX_FILE_BYTES:
            raise InputError(f"It unpacks to {size:,} bytes, past the limit of {limits.MAX_FILE_BYTES:,}.")
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as workbook:
            sheets = _chosen(workbook.worksheets, request)
            request.note(f"Read from a workbook: {', '.join(repr(sheet.title) for sheet in sheets[:9])}.")
            return [replace(read_table(_blocks(sheet, request), request), row_word="Row") for sheet in sheets]


def _chosen(sheets: list[Any], request: Request) -> list[Any]:
    names = [sheet.title for sheet in sheets]
    if request.sheet in names:
        return [sheets[names.index(request.sheet)]]
    if isinstance(request.sheet, int) and 0 <= request.sheet < len(sheets):
        return [sheets[request.sheet]]
    if request.sheet not in (None, "all"):
        raise AmbiguousInput(f"There is no sheet {request.sheet!r}. sheet= takes {names}.", "sheet", names)
    heights = [sum(any(map(str.isdigit, line)) for line in islice(_lines(sheet), 300)) for sheet in sheets]
    if not any(heights):
        raise InputError("The workbook holds no numbers.")
    filled = [sheet for sheet, height in zip(sheets, heights, strict=True) if height >= min(max(heights), 8)]
    if len(filled) > 1 and request.sheet is None:
        names = [sheet.title for sheet in filled]
        raise AmbiguousInput(
            f"Several sheets hold numbers: {names}. Choose one with sheet=, or pool them with sheet='all'.",
            "sheet",
            [*names, "all"],
        )
    return filled


def _lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    for row in islice(sheet.iter_rows(values_only=True), _MOST_ROWS):
        yield "\t".join("" if cell is None else " ".join(str(cell).split()) for cell in row) + "\n"


def _blocks(sheet: Any, request: Request) -> Blocks:
    lines, first = _lines(sheet), 1
    while block := "".join(islice(lines, _BLOCK_ROWS)):
        request.monitor.check()
        yield first, plain(block)
        first += _BLOCK_ROWS
