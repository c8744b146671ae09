"""A table of text and numbers, and its three renderings: plain text, HTML and CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ..svg import element, escape, number


class Score(float):
    """A log-likelihood or a criterion: its decimals matter, however large it is."""


@dataclass(frozen=True)
class ResultTable:
    """Rows of text and numbers. A column with nothing in it is left out of the text and the HTML.

    Attributes
    ----------
    header : sequence of str
        The title of each column.
    rows : sequence of sequences
        The cells. A column of text is set to the left, and one with numbers to the right.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def lines(self) -> list[str]:
        """The table in plain text, with its columns lined up."""
        columns = []
        for i, side in self._sides().items():
            cells = [_shown(row[i], infinity="inf") for row in (self.header, *self.rows)]
            width = max(map(len, cells))
            columns.append([cell.ljust(width) if side == "left" else cell.rjust(width) for cell in cells])
        return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]

    def html(self) -> str:
        """The table in HTML, with no colours of its own."""
        sides = self._sides()

        def line(tag: str, row: Sequence[Any]) -> str:
            cells = (element(tag, escape(_shown(row[i])), style=f"text-align:{sides[i]}") for i in sides)
            return element("tr", "".join(cells))

        body = "".join(line("td", row) for row in self.rows)
        content = element("thead", line("th", self.header)) + element("tbody", body)
        return element("table", content, style="margin-left:0;table-layout:auto")

    def _sides(self) -> dict[int, str]:
        """The alignment of each column that has something in it."""
        columns = [i for i in range(len(self.header)) if any(row[i] != "" for row in self.rows)]
        return {i: "left" if all(isinstance(row[i], str) for row in self.rows) else "right" for i in columns}


def _shown(value: Any, infinity: str = "∞") -> str:
    if isinstance(value, float) and not math.isfinite(value):
        return "-" if math.isnan(value) else infinity if value > 0 else f"-{infinity}"
    if isinstance(value, Score):
        return f"{value:.1f}"
    return number(value) if isinstance(value, float | complex) else str(value)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """The ``header`` and ``rows`` with every digit. Text that a spreadsheet would run gets a leading '."""
    stream = io.StringIO()
    csv.writer(stream).writerows([_inert(cell) for cell in row] for row in (header, *rows))
    return stream.getvalue()


def _inert(cell: Any) -> Any:
    if isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))):
        return "'" + cell
    return float(cell) if isinstance(cell, float) else cell
