"""A table of numbers and words, whether it came from text, a workbook or memory."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np

from ....common.errors import AmbiguousInput, InputError
from ....common.states import Array
from ..request import Request, choice, is_name, shown
from .titles import role_of, unit_of

PREVIEW = 20_000  # Rows from which a column's nature is judged.
_MOST_STACKED = 200  # Files from which the layout of a pool is judged.
_FEWEST_JUDGED = 20  # Rows in which a single file shows what a column is.
AnyLayout = TypeVar("AnyLayout")


@dataclass(unsafe_hash=True)
class Column:
    """One column. Columns at the same position compare equal, so that the layouts of two files can too.

    ``values`` is NaN where a cell is no number. There ``codes`` points into ``words``, or is -1 if it is
    empty. ``timed`` says that the cells were dates or times, and so are now in seconds whatever the title.
    In the table that stands for a pool, ``files`` holds the same column of each file that is long enough to judge.
    """

    index: int
    title: str = field(compare=False)
    values: Array = field(compare=False)
    codes: Array | None = field(default=None, compare=False)
    words: Sequence[str] = field(default=(), compare=False)
    timed: bool = field(default=False, compare=False)
    files: Sequence["Column"] = field(default=(), compare=False, repr=False)

    @cached_property
    def role(self) -> str | None:
        return role_of(self.title) or ("time" if self.timed else None)

    @property
    def unit(self) -> str | None:
        return "s" if self.timed else unit_of(self.title)

    @property
    def key(self) -> str | int:
        """How a keyword names the column."""
        return self.title if is_name(self.title) else self.index

    @cached_property
    def preview(self) -> Array:
        """The numbers in the first rows."""
        values = np.asarray(self.values[:PREVIEW], dtype=float)
        return values[abs(values) < 1e150]

    @cached_property
    def is_text(self) -> bool:
        return self.codes is not None and int(np.count_nonzero(self.codes[:PREVIEW] >= 0)) > len(self.preview)

    @cached_property
    def filled(self) -> Array:
        filled = ~np.isnan(self.values)
        return filled if self.codes is None else filled | (self.codes >= 0)

    @cached_property
    def verdicts(self) -> dict[Any, Any]:
        """The results of the tests of a pool's column, which are costly to repeat."""
        return {}

    def labels(self) -> Array:
        """A number for each cell that is equal for equal cells, and NaN for empty ones."""
        return self.values if self.codes is None else np.where(self.codes < 0, self.values, -0.1 - self.codes)

    def __str__(self) -> str:
        return f"column {shown(self.title) if self.title else self.index}"


@dataclass
class Table:
    """Columns of equal length, with what the lines above them state."""

    columns: list[Column]
    lines: Array | range  # The number by which each row is reported.
    row_word: str = "Line"
    restarts: list[int] = field(default_factory=list)  # Rows that follow a repeat of the heading.
    unit: str | None = None  # The unit of time.
    interval: float | None = None  # The sample interval, in seconds.
    origin: str = ""  # "Clampfit" or "channels" (an array of three dimensions), where that matters.
    missing: Array | None = None  # The rows in which a cell held a value that stands for missing.

    def __len__(self) -> int:
        return len(self.lines)

    def with_role(self, *roles: str | None) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def find(self, key: Any, keyword: str, choices: Sequence[Column] = ()) -> list[Column]:
        """The columns that a keyword names, by title or by position from 0. Failing that, it offers ``choices``."""
        found = []
        if isinstance(key, int | np.integer) and not isinstance(key, bool):
            if self.origin == "channels":
                return self.find(f"channel {key}", keyword, choices)
            position = key if key >= 0 else key + self.columns[-1].index + 1
            found = [column for column in self.columns if column.index == position]
        elif isinstance(key, str):
            wanted = key.strip().lower()
            found = [column for column in self.columns if column.title.lower() == wanted]
            found = found or [c for c in self.columns if re.split(r" ?[(\[]", c.title.lower())[0] == wanted]
        if not found:
            raise self.which(f"There is no column {key!r}.", keyword, choices or self.columns)
        return found

    def which(
        self, cause: str, keyword: str, columns: Sequence[Column], *others: str, afterword: str = ""
    ) -> AmbiguousInput:
        """The error that asks for one of these columns, or for one of the ``others``."""
        titles = Counter(column.title.lower() for column in self.columns)
        by_title = self.origin == "channels"
        keys = [c.key if by_title or titles[c.title.lower()] == 1 else c.index for c in columns[:100]]
        return choice(cause, keyword, [*others, *dict.fromkeys(keys)], afterword)

    def refuse(self, column: Column, bad: Array, expected: str) -> NoReturn:
        """Report the first of the bad rows."""
        row = int(np.argmax(bad))
        if column.codes is not None and column.codes[row] >= 0:
            found = shown(column.words[column.codes[row]])
        elif self.missing is not None and self.missing[row] and np.isnan(column.values[row]):
            found = "a value that stands for missing"
        else:
            found = "nothing" if np.isnan(column.values[row]) else f"{column.values[row]:g}"
        more = int(np.count_nonzero(bad)) - 1
        raise InputError(
            f"{self.row_word} {self.lines[row]:,}: {column} should hold {expected}, but it has {found}."
            + f" Rows with the same fault after it: {more:,}." * (more > 0)
        )

    def numbers(self, column: Column, expected: str = "a number", *, gaps: bool = False) -> Array:
        """A column's values, which must be finite. With ``gaps``, cells may be empty."""
        bad = ~np.isfinite(column.values)
        if gaps:
            bad &= column.filled
        if bad.any():
            self.refuse(column, bad, expected)
        return np.asarray(column.values, dtype=float)

    def durations(self, column: Column, *, gaps: bool = False) -> Array:
        values = self.numbers(column, "a duration", gaps=gaps)
        if (values < 0).any():
            self.refuse(column, values < 0, "a duration that is not negative")
        return values

    def seconds(self, request: Request, *columns: Column | None) -> float:
        """The length of the unit of time, from the first of these columns that has one, or from above."""
        stated = next((column for column in columns if column and column.unit), None)
        if stated and stated.timed:
            request.note("Times are taken from cells that hold times, whatever the titles say.")
            return 1.0
        return request.seconds(stated.unit if stated else self.unit, self.interval)

    def taken(self, rows: Array) -> "Table":
        """The table of the rows that a mask or a list of positions selects."""
        columns = [
            replace(c, values=c.values[rows], codes=None if c.codes is None else c.codes[rows], files=())
            for c in self.columns
        ]
        restarts = (np.flatnonzero(np.diff(np.cumsum(self.breaks())[rows])) + 1).tolist()
        missing = None if self.missing is None else self.missing[rows]
        return replace(
            self, columns=columns, lines=np.asarray(self.lines)[rows], restarts=restarts, missing=missing
        )

    def grouped(self, segments: Sequence[Column], *, always: bool = False) -> "Table":
        """The table with each molecule's rows together: ``always``, or if the molecules take turns row by row."""
        if len(segments) != 1 or not segments[0].filled.all():
            return self
        labels = segments[0].labels()
        if np.count_nonzero(np.diff(labels)) < (1 if always else len(labels) / 2):
            return self
        _, first_rows, molecules = np.unique(labels, return_index=True, return_inverse=True)
        return self.taken(np.argsort(first_rows[molecules], kind="stable"))

    def rebound(self, layout: AnyLayout) -> AnyLayout:
        """A layout, which is a dataclass of columns, with this table's columns in the same places."""
        by_position = {column: column for column in self.columns}

        def moved(part: Any) -> Any:
            return tuple(map(moved, part)) if isinstance(part, tuple) else by_position.get(part, part)

        return replace(layout, **{f.name: moved(getattr(layout, f.name)) for f in fields(layout)})  # type: ignore[type-var, arg-type]

    def breaks(self, segments: Sequence[Column] = ()) -> Array:
        """The rows that begin a new molecule or segment. An empty cell continues the one above."""
        breaks = np.zeros(len(self), dtype=bool)
        breaks[[row for row in self.restarts if row < len(self)]] = True
        for column in segments:
            labels = column.labels()
            if column.filled.all():
                breaks[1:] |= labels[1:] != labels[:-1]
            else:
                rows = np.flatnonzero(column.filled)
                breaks[rows[1:]] |= labels[rows[1:]] != labels[rows[:-1]]
        return breaks


def stacked(tables: Sequence[Table]) -> Table:
    """One table that stands for several with the same columns, so that their layout is judged on all the data.

    It has the first rows of each, one below another.
    """
    if len(tables) == 1:
        return tables[0]
    tables = tables[:: -(-len(tables) // _MOST_STACKED)]
    rows = slice(PREVIEW // len(tables))
    columns = []
    for same in zip(*(table.columns for table in tables), strict=True):
        words: dict[str, int] = {}
        codes = []
        for column in same:
            part = np.full(len(column.values[rows]), -1) if column.codes is None else column.codes[rows]
            codes.append(
                [-1 if k < 0 else words.setdefault(column.words[k], len(words)) for k in part.tolist()]
                if column.words
                else part
            )
        columns.append(
            replace(
                same[0],
                values=np.concatenate([column.values[rows] for column in same]),
                codes=np.concatenate(codes) if words else None,
                words=list(words),
                files=[column for column in same if len(column.values) >= _FEWEST_JUDGED],
            )
        )
    sizes = [len(table.lines[rows]) for table in tables]
    restarts = np.cumsum(sizes[:-1]).tolist()
    return replace(tables[0], columns=columns, lines=range(sum(sizes)), restarts=restarts, missing=None)
