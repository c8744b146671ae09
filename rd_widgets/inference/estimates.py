"""A fitted quantity with its uncertainty, and a table of them."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame

Z_95 = 1.959963984540054
"""A normal variable lies within this many standard deviations of its mean 95% of the time."""


@dataclass(frozen=True)
class Estimate:
    """A value, its standard error and its 95% interval.

    Attributes
    ----------
    name : str
        The quantity, such as "on rate 1" or "O -> C".
    value : float
        Its value at the maximum of the likelihood.
    error : float
        The standard error: 0 for a fixed value, and not finite where the data do not determine it.
    low, high : float
        The ends of the 95% interval. An end that the data leave open is the limit of the quantity's range,
        such as 0 or infinity.
    unit : str
        "s", "1/s", or empty for a pure number.
    note : str
        Anything unusual, such as "fixed" or "not determined".
    """

    name: str
    value: float
    error: float
    low: float
    high: float
    unit: str = ""
    note: str = ""


def estimates_frame(estimates: Iterable[Estimate]) -> "DataFrame":
    """The ``estimates`` as a pandas table, a row each, indexed by name."""
    from pandas import DataFrame  # It takes longer to import than a small fit does to run.

    columns = [field.name for field in fields(Estimate)]
    return DataFrame(map(astuple, estimates), columns=columns).set_index("name")
