"""The lines above a text table: where its rows begin, its titles, and any stated unit or sample interval."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from ....common.errors import InputError
from ...units import format_time, seconds_per
from ..classes import STATE_WORDS
from ..request import UNITS, question
from ..tables.titles import is_unit, role_of, unit_of
from .cells import MISSING, Dialect, check_width, is_comment, is_time

_MOST_SETTINGS = 30  # Lines above the titles that may look like rows, such as "Temperature,22".

_NUMBER = re.compile(r" *[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?")
_SETTING = re.compile(r"^(?:[^,;\t(\[]|[(\[][^,;\t)\]]*[)\]])*[:=]\s*\d")  # Not a legend in brackets.
_VALUE = (
    r"(?P<before>[^\d\n]{0,20}?)(?P<number>\d{1,3}(?:[ ,.']\d{3})+(?:[.,]\d+)?(?!\d)|(?:\d+[.,]|\.)?\d+(?:e[+-]?\d+)?)"
    r"(?P<after>[^\d\n]{0,12})"
)
_RATE = re.compile(rf"(?i)(?:sampl(?:e|ing)|frame|acquisition)[ _]?(?:rate|freq(?:uency)?){_VALUE}")
_INTERVAL = re.compile(
    rf"(?i)(?:(?:sampl(?:e|ing)|frame)[ _]?(?:interval|time|period)|time[ _]?step|\bdt\b){_VALUE}"
)
_HERTZ = re.compile(r"(?i)(?<![a-z])([kmg]?)(?:hz|fps|sa?/s|(?:frames|samples)(?:/| per )s)")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}  # Nobody samples in millihertz.
_UNIT = re.compile(r"(?i)(?:\bunits?\W{1,4}|\b(?:times?|durations?|dwells?) (?:are )?in )([^\W\d]+)")


@dataclass(frozen=True)
class Heading:
    size: int  # The number of lines before the first row.
    width: int
    titles: list[str]
    title_line: str = ""
    preamble: str = ""

    @cached_property
    def _patterns(self) -> set[str]:
        lines = [*self.preamble.split("\n"), self.title_line]
        # A comment starts a sweep only if it numbers one, and a line without a word may as well be a row.
        lines = [line for line in lines if re.search(r"[^\W\d_]{2}", line)]
        return {_unnumbered(line) for line in lines if not is_comment(line) or re.search(r"\d", line)}

    def repeats(self, line: str) -> bool:
        """Whether a line among the rows is one of the heading again, perhaps with other numbers in it."""
        return line == self.title_line or (bool(self._patterns) and _unnumbered(line) in self._patterns)


def _unnumbered(line: str) -> str:
    return re.sub(r'[\s"]', "", _NUMBER.sub("0", line)).strip(",;").lower()


class _Shape:
    """What the rows of the table look like, judged from the later lines."""

    def __init__(self, lines: list[str], dialect: Dialect) -> None:
        self.dialect = dialect
        rows = [dialect.split(line) for line in lines if not is_comment(line)]
        check_width(max(map(len, rows), default=0))
        if (widest := next(filter(self._has_data, sorted(rows, key=len, reverse=True)), None)) is None:
            raise InputError("There is no row of numbers: the file is empty, or its format is not known.")
        self.width = len(widest)
        last = list(islice(filter(self._has_data, reversed(rows)), 90))[::-1]
        body = last[len(last) // 3 :]
        self.kinds = {}
        for k in range(min(self.width, 50)):
            kinds = [self.kind(row[k]) for row in body if k < len(row)]
            if kinds := [kind for kind in kinds if kind != "empty"]:
                self.kinds[k] = max(("number", "state", "time", "word"), key=kinds.count)
        self.full = min(sum(self.kind(cell) != "empty" for cell in row[:50]) for row in body)

    def _has_data(self, row: list[str]) -> bool:
        return not {"number", "state", "time"}.isdisjoint(map(self.kind, row))

    def kind(self, cell: str) -> str:
        word = cell.strip().lower()
        if word in MISSING:
            return "empty"
        if word in STATE_WORDS:
            return "state"
        if self.dialect.decimal == "." and _NUMBER.fullmatch(word):  # Most cells, and a quicker test.
            return "number"
        return "number" if self.dialect.number(cell) is not None else "time" if is_time(word) else "word"

    def fits(self, line: str) -> bool:
        cells = self.dialect.split(line)
        found = [(kind, self.kind(cells[k])) for k, kind in self.kinds.items() if k < len(cells)]
        found = [(kind, seen) for kind, seen in found if seen != "empty"]
        # Other analysis may be pasted to the right, so only the first columns of a wide table count.
        strict = [kind == seen for kind, seen in found[:9] if kind != "word"]
        return not is_comment(line) and len(found) >= min(self.full, 3) and bool(strict) and all(strict)

    def titles(self, line: str) -> list[str]:
        line = re.sub(r"^\s*(#|%|//)+ *", "", line)
        cells = self.dialect.split(line)
        if self.dialect.separator is None and len(cells) != self.width:
            joined = re.findall(r"(?i)[^\s(\[]+(?:[ _](?:time|number))?(?: ?[(\[][^)\]]*[)\]])?", line)
            ways = [re.split(r"\s*[\t,;]\s*|\s{2,}", line.strip()), joined]
            cells = next((way for way in ways if len(way) == self.width), cells)
        elif len(cells) == 1 and self.width > 1:  # numpy.savetxt leaves the header as it was typed.
            ways = [re.split(r"[,;\t]", line), line.split()]
            cells = next((way for way in ways if len(way) == self.width and all(map(role_of, way))), cells)
        return [cell.strip().strip("'\"") for cell in cells]

    def known_titles(self, line: str) -> int:
        """How many titles with a known role the line has, if it can be the line of titles."""
        titles = self.titles(line)
        filled = [title for title in titles if title]
        if (
            self.fits(line)
            or len(filled) + (titles[:1] == [""]) < min(self.full, 2)  # pandas gives its index no title.
            or all(is_unit(title) for title in filled[1:] or "x")
        ):
            return 0
        if self.dialect.separator is None and len(titles) > self.width:
            return 0
        known = [t for k, t in enumerate(titles) if role_of(t) and self.kinds.get(k) != self.kind(t)]
        numbers = sum(self.kind(title) == "number" for title in filled)
        return 0 if numbers and (len(filled) < 3 or role_of(filled[0]) != "time") else len(known)


def heading_of(lines: list[str], dialect: Dialect) -> Heading:
    """The heading of a file that begins with these ``lines``, the blank ones among them."""
    shape = _Shape([line for line in lines if line.strip()], dialect)
    fitting = (k for k, line in enumerate(lines) if shape.fits(line))
    first = next(fitting, None)
    if first is None:
        raise InputError("The lines have no common layout: the file is damaged, or its format is not known.")
    above = [k for k in range(first) if re.search(r"\w", lines[k]) and not _SETTING.search(lines[k])]
    scores = {k: shape.known_titles(lines[k]) for k in above[-6:]}
    title = max(reversed(scores), key=scores.__getitem__) if any(scores.values()) else None
    if title is None or scores[title] < 2:
        later = range(first + 1, min(first + _MOST_SETTINGS, len(lines) - 1))
        found = next((k for k in later if shape.known_titles(lines[k]) >= min(2, shape.width)), None)
        if found is not None and (title is None or lines[found] != lines[title]):
            title, first = found, next((k for k in fitting if k > found), len(lines))
    if title is None and above and _may_be_titles(lines[above[-1]], shape):
        title = above[-1]
    if title is None:
        first = _with_damaged_rows(lines, above, first, shape)
        numbered = dialect.split(lines[first]) == [str(k) for k in range(shape.width)] and shape.width > 2
        return Heading(first + numbered, shape.width, [], preamble="\n".join(lines[:first]))

    titles = shape.titles(lines[title])
    row = lines[first] if first < len(lines) else ""
    if len(titles) == shape.width - 1 and '"1"' in row and dialect.split(row)[:1] == ["1"]:
        titles = ["", *titles]  # R gives its row names no title.
    for k in range(title + 1, first):
        cells = shape.titles(lines[k])
        has_units = any(map(is_unit, cells))
        if re.search(r"\w", lines[k]) and not is_comment(lines[k]):
            kinds = [shape.kind(cell) for cell in cells]
            more_titles = "state" not in kinds and kinds.count("word") >= max(shape.full - 1, 2)
            if "number" in kinds or "time" in kinds or not (has_units or more_titles):
                first = k  # A damaged row, to be reported as one.
                break
        if has_units:
            units = [cell.strip("()[] ") for cell in cells] + [""] * len(titles)
            titles = [f"{name} ({unit})" if unit else name for name, unit in zip(titles, units, strict=False)]
    return Heading(first, shape.width, titles, lines[title], "\n".join(lines[:title]))


def _may_be_titles(line: str, shape: _Shape) -> bool:
    titles = shape.titles(line)
    filled = [title for title in titles if title]
    if shape.dialect.separator is None and len(titles) != shape.width:
        return False
    return len(filled) >= max(shape.full - 1, min(shape.full, 2)) and all(
        shape.kind(title) not in ("number", "time") for title in filled
    )


def _with_damaged_rows(lines: list[str], above: list[int], first: int, shape: _Shape) -> int:
    """The first row, counting the lines just above the first good one that are partly like a row."""
    for k in reversed(above):
        cells = shape.dialect.split(lines[k])
        if is_comment(lines[k]) or len(cells) != shape.width:
            break
        kinds = [shape.kind(cell) for cell in cells[:9]]
        rest_fits = len(cells) > 1 and all(kind == shape.kinds.get(j) for j, kind in enumerate(kinds) if j)
        spoilt = kinds[0] == "empty" or re.search(r"\d", cells[0])  # Unlike the name of a setting.
        if kinds[0] != shape.kinds.get(0) and not (rest_fits and spoilt):
            break
        first = k
    return first


def stated_unit(text: str) -> str | None:
    """The unit of time in a line such as "Dwell times in ms"."""
    stated = {unit_of(word) for word in _UNIT.findall(text)} - {None}
    return stated.pop() if len(stated) == 1 else None


def stated_interval(text: str, decimal: str) -> float | None:
    """The sample interval in seconds, from a line such as "Sampling rate: 10 kHz". It must have a unit."""
    intervals = []
    for found in _INTERVAL.finditer(text):
        units = [unit_of(re.split(r"[,;] *\w+ *[:=]", found[side])[0]) for side in ("after", "before")]
        if (unit := next((unit for unit in units if unit in UNITS), None)) and (x := _number(found, decimal)):
            intervals.append(x * seconds_per(unit))
    for found in _RATE.finditer(text):
        hertz = _HERTZ.search(found["before"] + " " + found["after"])
        if hertz and (x := _number(found, decimal)):
            intervals.append(1 / (x * _PREFIXES[hertz[1].lower()]))
    intervals = [interval for interval in intervals if 0 < interval < 1e9]
    if intervals and max(intervals) > 1.05 * min(intervals):  # Beyond what rounding explains.
        raise question(
            f"The file states sample intervals of both {format_time(min(intervals))} and "
            f"{format_time(max(intervals))}. If one holds throughout, give it",
            "sample_interval",
            (min(intervals), max(intervals)),
        )
    return intervals[0] if intervals else None


def _number(found: re.Match[str], decimal: str) -> float | None:
    """The number of a setting, or None where its mark, as in 44,100, could be of decimals or of thousands."""
    point, comma = (Dialect(None, mark).number(found["number"]) for mark in ".,")
    if point is None or comma is None or point == comma:
        return point or comma
    # 44,100 Hz is plain beside decimal points, but 2,500 kHz and 1,000 ms are not.
    plain = "." in found["number"] or re.search(r"(?i)(?<![a-z])hz", found["before"] + " " + found["after"])
    return point if decimal == "." and plain else None
