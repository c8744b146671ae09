"""Cells that hold dates or times of day, as seconds. pandas is imported only if there are any."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ....common.states import Array

_DATE = r"\d{4}-\d\d-\d\d"
_TIME = re.compile(
    rf"(?P<date>{_DATE}[ t])?(-?\d+ days?,? \+?)?(\d+:\d\d:\d\d([.,]\d+)?|(?P<minutes>\d+:\d\d[.,]\d+))"
    r"( ?(z|utc|[+-]\d\d:?\d\d))?"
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
        import pandas as pd

        try:
            if re.match(_DATE, texts[0]):
                dates = pd.to_datetime([text.upper() for text in texts], format="ISO8601", utc=True)
                return self.of_array(np.asarray(dates.tz_localize(None)))
            return self.of_array(np.asarray(pd.to_timedelta(texts)))
        except (ValueError, OverflowError):
            return None
