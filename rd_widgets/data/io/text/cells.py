"""How the lines of a text table divide into cells, and how its numbers, dates and times of day are written."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ....common.errors import InputError
from ....common.states import Array
from ..request import Request, question

MISSING = {"", "nan", "na", "nat", "n/a", "#n/a", "null", "none", "-", "--", "<na>", "not found", "\\n"}
MAX_COLUMNS = 100_000
COMMENTS = ("#", "%", "//")
_WITH_COMMA = re.compile(r"[+-]?(\d[\d. ']*)?,\d+([eEdD][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '’]\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_FORTRAN = re.compile(r"([+-]?\d*\.\d*)(?:[dD]([+-]?\d+)|([+-]\d{3}))")
_DATE = r"\d{4}-\d\d-\d\d"
_TIME = re.compile(
    rf"(?P<date>{_DATE}[ t])?(-?\d+ days?,? \+?)?(\d+:\d\d:\d\d([.,]\d+)?|(?P<minutes>\d+:\d\d[.,]\d+))"
    r"( ?(z|utc|[+-]\d\d:?\d\d))?"
)


@dataclass(frozen=True)
class Dialect:
    separator: str | None  # None is any white space.
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(self.separator)
        line = line if self.separator else line.strip().replace("\t", " ")
        try:
            return next(csv.reader([line], delimiter=self.separator or " ", skipinitialspace=True), [])
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | None:
        """The number in a cell, or None. NaN is none."""
        cell = cell.strip().strip("'")
        if _GROUPED[self.decimal].fullmatch(cell):
            cell = re.sub(rf"[^\d+\-{self.decimal}]", "", cell)
        if "_" in cell or ("." if self.decimal == "," else ",") in cell:
            return None
        cell = cell.replace(",", ".")
        if fortran := _FORTRAN.fullmatch(cell):
            cell = f"{fortran[1]}e{fortran[2] or fortran[3]}"
        try:
            number = float(cell)
        except ValueError:
            return None
        return number if number == number else None


def dialect_of(lines: list[str], request: Request) -> Dialect:
    """The separator and the decimal mark, judged from the first lines of a file that are not blank."""
    rows = [line for line in filter(re.compile(r"\d").search, lines) if not is_comment(line)]
    if not (body := rows[len(rows) // 3 :]):
        body = lines[len(lines) // 2 :]
    separator = _separator(body, lines, request)
    split = Dialect(separator).split
    cells = [cell.strip() for line in rows for cell in split(line)[:50]]
    return Dialect(separator, request.decimal or _decimal(cells, separator))


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENTS) and not line.startswith(
        ("#N/A", "#DIV", "#VALUE", "#NUM")
    )


def _separator(body: list[str], lines: list[str], request: Request) -> str | None:
    bare = [re.sub(r'"[^"]*"', "Q", line) if '"' in line else line for line in body]

    def usual(pattern: str) -> bool:
        return len(list(filter(re.compile(pattern).search, bare))) > len(bare) / 2

    for separator in ";|":
        if usual(rf"[{separator}]"):
            return separator
    if usual(r"[^,\s] *\t+ *[^,\s]") and not usual(r"\d\.\d+,\d|[a-z],\d"):
        # Tabs that only line up the columns leave no empty cells.
        padded = usual(r"\S\t\t+\S") or usual(r"\d +[+-]?\d+\.\d")
        return None if padded and len({len(line.split()) for line in bare}) == 1 else "\t"
    if not any("," in line for line in bare) or not (usual(",") or any(map(_WITH_COMMA.fullmatch, bare))):
        if usual(r"\S +\S"):
            return None
        if any(re.search(r"\S\t+\S|^\t+\S", line) for line in [*lines, *bare]):
            return "\t"
        return next((mark for mark in ";," if any(mark in line for line in bare)), "\t")
    pieces = [piece for line in bare for piece in line.split() if "," in piece]
    if sum(_WITH_COMMA.fullmatch(piece) is not None for piece in pieces) < 0.9 * len(pieces):
        return ","
    if usual(r"\S\s+\S"):
        return None
    return "\t" if _comma_is_decimal(bare, lines, request) else ","


def _comma_is_decimal(body: list[str], lines: list[str], request: Request) -> bool:
    """Whether lines such as 1,25 hold one number, and not two."""
    if request.decimal is not None:
        return request.decimal == ","
    if any("." in line for line in body):
        return False
    titles = [line for line in lines if re.search(r"[^\W\deE]", line)]
    if titles and re.search(r"\w[)\]\"]?,\"?\w", titles[-1]):
        return False
    pairs = [line.strip().partition(",")[::2] for line in body]
    if any(re.fullmatch(r"0\d+", right) for _, right in pairs):
        return True
    for side in zip(*pairs, strict=True):
        if len(set(side)) == 2 and sum(a != b for a, b in pairwise(side)) > 0.8 * (len(side) - 1):
            return False
    wholes = [left for left, _ in pairs]
    if len(wholes) > 3 and all(whole.isdecimal() and len(whole) < 20 for whole in wholes):
        steps = {int(b) - int(a) for a, b in pairwise(wholes)}
        if len(steps) == 1 and steps != {0}:
            return False
    if titles or any(not right for _, right in pairs):
        return True
    raise question(
        f"A line such as {body[0].strip()!r} may hold two numbers, or one with a decimal comma. "
        "Say which mark is the decimal one",
        "decimal",
        (".", ","),
    )


def _decimal(cells: list[str], separator: str | None) -> str:
    if not (commas := [cell for cell in cells if "," in cell and _WITH_COMMA.fullmatch(cell)]):
        return "."
    points = [cell for cell in cells if re.fullmatch(r"[+-]?[\d,]*\.\d+([eEdD][+-]?\d+)?", cell)]
    sure_commas = sum(not _GROUPED["."].fullmatch(cell) for cell in commas)
    sure_points = sum(not _GROUPED[","].fullmatch(cell) for cell in points)
    if sure_commas or sure_points:
        return "," if sure_commas > sure_points else "."
    if separator == ";" and not points:
        return ","
    raise question(
        f"In {commas[0]!r} the comma may mark decimals or thousands. Give the decimal mark",
        "decimal",
        (".", ","),
    )


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"{width:,} columns are past the limit of {MAX_COLUMNS:,}. Save the samples running down the rows."
        )


def is_time(word: str) -> bool:
    """Whether a cell in lower case is a time such as 0:01:02.5 or 01:02.5, perhaps after an ISO date."""
    return ":" in word and _TIME.fullmatch(word) is not None


class Clock:
    """Counts all the dates of one table from the same moment, so that starts and ends can be compared."""

    def __init__(self) -> None:
        self.origin: Any = None

    def of_array(self, values: Array) -> Array:
        """Seconds from an array of the type datetime64 or timedelta64."""
        if values.dtype.kind == "M":
            if self.origin is None and (known := values[~np.isnat(values)]).size:
                self.origin = known[0]
            values = values - (values if self.origin is None else self.origin)
        return np.asarray(values / np.timedelta64(1, "s"))

    def of_words(self, words: Iterable[str]) -> Array | None:
        """Seconds, or None unless all the words are times."""
        texts = []
        for word in words:
            if not (found := _TIME.fullmatch(word)):
                return None
            texts.append("0:" * bool(found["minutes"]) + re.sub(r",(?=\d)", ".", word))
        import pandas as pd  # Slow to import, and seldom needed.

        try:
            if re.match(_DATE, texts[0]):
                dates = pd.to_datetime([text.upper() for text in texts], format="ISO8601", utc=True)
                return self.of_array(np.asarray(dates.tz_localize(None)))
            return self.of_array(np.asarray(pd.to_timedelta(texts)))
        except (ValueError, OverflowError):
            return None
