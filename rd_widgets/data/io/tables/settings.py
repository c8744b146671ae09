"""What the lines above a table say about its unit of time and its sample interval."""

import re

from ...trajectory_checks import seconds_per
from ..request import UNITS, Request
from .table import Table
from .titles import unit_of

_VALUE = r"[^\d\n]{0,20}(\d*[.,]?\d+(?:e[+-]?\d+)?)[^\d\n]{0,12}"
_RATE = re.compile(rf"(?i)(?:sampl(?:e|ing)|frame|acquisition)[ _]?(?:rate|freq){_VALUE}")
_INTERVAL = re.compile(
    rf"(?i)(?:(?:sampl(?:e|ing)|frame)[ _]?(?:interval|time|period)|time[ _]?step|\bdt\b){_VALUE}"
)
_UNIT = re.compile(r"(?i)(?:\bunits?\W{1,4}|\b(?:times?|durations?|dwells?) (?:are )?in )([^\W\d]+)")


def seconds_of(table: Table, unit: str | None, request: Request) -> float:
    """The length of a column's unit of time. If its title gives none, the lines above the table may."""
    stated = {unit_of(word) for word in _UNIT.findall(table.preamble)} - {None}
    unit = unit or (stated.pop() if len(stated) == 1 else None)
    if (
        (request.unit or unit) == "frames"
        and not request.sample_interval
        and (frame := stated_interval(table))
    ):
        request.note(f"Times are in frames of {frame:g} s, as the file states.")
        return frame
    return request.seconds(unit)


def stated_interval(table: Table) -> float | None:
    """In seconds, from a line such as "Sampling rate: 10 kHz". A number without a unit is not believed."""
    interval = 0.0
    if found := _INTERVAL.search(table.preamble):
        unit = unit_of(re.sub(r"(?i)frame|sample", "", found[0]))
        interval = float(found[1].replace(",", ".")) * seconds_per(unit) if unit in UNITS else 0.0
    if not interval and (found := _RATE.search(table.preamble)):
        rate = float(re.sub(r",(?=000$)", "", found[1]).replace(",", "."))
        hertz = re.search(r"(?i)(k?)hz|fps", found[0])
        interval = 1 / rate / (1000 if hertz[1] else 1) if hertz and rate else 0.0
    return interval if 0 < interval < 1e9 else None
