"""What the lines above a table say about its unit of time and its sample interval."""

import re

from ....common.errors import AmbiguousInput
from ...units import format_time, seconds_per
from ..request import UNITS
from ..tables.titles import unit_of
from .cells import Dialect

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


def stated_unit(text: str) -> str | None:
    """From a line such as "Dwell times in ms"."""
    stated = {unit_of(word) for word in _UNIT.findall(text)} - {None}
    return stated.pop() if len(stated) == 1 else None


def stated_interval(text: str, decimal: str) -> float | None:
    """In seconds, from a line such as "Sampling rate: 10 kHz". A number without a unit is not believed."""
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
        raise AmbiguousInput(
            f"The file states sample intervals of both {format_time(min(intervals))} and "
            f"{format_time(max(intervals))}. If one holds throughout, give it with sample_interval=.",
            "sample_interval",
            (min(intervals), max(intervals)),
        )
    return intervals[0] if intervals else None


def _number(found: re.Match[str], decimal: str) -> float | None:
    """None where the mark in a number such as 44,100 could be of decimals or of thousands."""
    point, comma = (Dialect(None, mark).number(found["number"]) for mark in ".,")
    if point is None or comma is None or point == comma:
        return point or comma
    # 44,100 Hz is plain beside decimal points, but 2,500 kHz and 1,000 ms are not.
    plain = "." in found["number"] or re.search(r"(?i)(?<![a-z])hz", found["before"] + " " + found["after"])
    return point if decimal == "." and plain else None
