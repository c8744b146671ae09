"""Whether the numbers of a fit depend on its dead time.

The correction for missed events is exact if the instrument loses every dwell below the dead time and distorts none
above it. A fit at a longer dead time then estimates the same quantities, only less precisely. Real instruments
distort the dwells just past their dead time, and a component that is seen only there is extrapolated from them. So
a list is fitted again at longer dead times, as the time scales of a Markov state model are plotted against lag time,
and the intervals are made to span whatever moves.

A longer dead time only discards information. The variance of the difference between two estimates is therefore the
difference of their variances, and not their sum.

Imposing a second dead time on a list is not quite the same as imposing it on the exact dwells, since events that the
first has joined stay joined. Where most dwells of both states are missed, that alone moves the estimates, and the
intervals are wider than they need be.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from scipy.special import expit, logit

from ..data.trajectory import Trajectory
from ..data.units import format_time
from ..observation.sequence import Clock
from .estimates import Z_95, Estimate

if TYPE_CHECKING:
    from pandas import DataFrame

MOVES = "moves with the dead time"
"""The note of an estimate whose interval spans its movement."""

LEADING = ("on mean", "off mean", "open probability")
"""The quantities that mean the same whatever the shape of a form."""

FACTORS = (1.5, 2.0, 3.0, 4.0)
"""The longer dead times, as multiples of the first. The last two are needed only to find a later plateau."""

COMPARED = 2
"""How many longer dead times a fit is compared with. They reach to twice its own."""

_CRITICAL_Z = 2.5  # A quantity that is steady over two refits is then marked in about 2% of records.
# Of a difference, as a fraction of the estimate's own, since both variances are rough.
_LEAST_VARIANCE = 0.25
# In a logarithm. A refit widens an interval by no more than a factor of 2 past its value.
_LARGEST_ERROR = 0.35


@dataclass(frozen=True)
class DeadTimeFit:
    """The fit at one dead time of a scan.

    Attributes
    ----------
    dead_time : float
        In seconds; the longest, if several records were fitted.
    dwell_count : int
        The dwells that outlast it.
    estimates : tuple of Estimate
        With the intervals of this fit alone. Empty if it failed.
    note : str
        "used" for the dead time of the result, why the fit is not to be relied on, or empty.
    """

    dead_time: float
    dwell_count: int
    estimates: tuple[Estimate, ...]
    note: str = ""

    def estimate(self, name: str) -> Estimate | None:
        """The estimate of this ``name``, if the fit has one."""
        return next((item for item in self.estimates if item.name == name), None)


USED, TOO_SHORT, OUT_OF_REACH = "used", "too short", "out of reach"
"""The notes of a ``DeadTimeFit``."""


def compared(fits: Sequence[DeadTimeFit]) -> list[DeadTimeFit]:
    """The fit that was used and the sound ones that it is compared with: all shorter dead times and the next few."""
    used = next(k for k, fit in enumerate(fits) if fit.note == USED)
    return [fit for fit in fits[: used + 1 + COMPARED] if fit.note in ("", USED)]


def span_of(name: str, fits: Sequence[DeadTimeFit]) -> str:
    """The least and the greatest value of a quantity with their dead times, in words; empty if there are no two."""
    found = [(item.value, fit.dead_time, item.unit) for fit in fits if (item := fit.estimate(name))]
    if len(found) < 2:
        return ""
    ends = []
    for value, dead_time, unit in sorted([min(found), max(found)], key=lambda end: end[1]):
        rounded = f"{value:.3g}"
        ends.append(f"{format_time(float(rounded)) if unit == 's' else rounded} at {format_time(dead_time)}")
    return " and ".join(ends)


def longer_dead_times(record: Trajectory) -> list[float]:
    """The dead time of ``record`` times each of ``FACTORS``. With frames, each lies halfway between two counts."""
    dead_time, frame = Clock.of(record).dead_time, record.frame_time
    if frame is None:
        return [float(f"{factor * dead_time:.6g}") for factor in FACTORS]
    counts = [math.floor(dead_time / frame)]
    for factor in FACTORS:
        counts.append(max(math.floor(factor * dead_time / frame - 1e-6), counts[-1] + 1))
    return [float(f"{(count + 0.5) * frame:.12g}") for count in counts[1:]]


def moves(estimate: Estimate, refit: Estimate) -> bool:
    """Whether the ``refit`` at another dead time lies outside the interval of ``estimate``, by more than chance."""
    (value, error), (other, other_error) = _on_scale(estimate), _on_scale(refit)
    variance = abs(other_error**2 - error**2) + _LEAST_VARIANCE * error**2
    is_outside = not estimate.low <= refit.value <= estimate.high
    return bool(is_outside and error > 0 and (other - value) ** 2 > _CRITICAL_Z**2 * variance)


def spanning(estimate: Estimate, moved: Sequence[Estimate], regardless: Sequence[Estimate] = ()) -> Estimate:
    """``estimate`` with an interval that spans those of the refits that ``moved``, and with a mark if any did.

    The interval also spans those of the refits ``regardless``, whether they moved or not.
    """
    low, high = estimate.low, estimate.high
    for refit in (*moved, *regardless):
        value, error = _on_scale(refit)
        reach = Z_95 * min(error, _LARGEST_ERROR)
        low, high = min(low, _natural(refit, value - reach)), max(high, _natural(refit, value + reach))
    if estimate.low >= 0 and all(refit.value >= 0 for refit in moved):
        low = max(low, 0.0)
    return replace(estimate, low=low, high=high, note=MOVES if moved else estimate.note)


def _on_scale(estimate: Estimate) -> tuple[float, float]:
    """The value and its standard error, on the scale on which its likelihood is nearly quadratic."""
    value, error = estimate.value, estimate.error if math.isfinite(estimate.error) else math.inf
    if _is_positive(estimate):
        return math.log(value), error / value
    if estimate.name == "open probability":
        return float(logit(value)), error / (value * (1 - value))
    return value, error


def _natural(estimate: Estimate, value: float) -> float:
    """A ``value`` on the scale of ``_on_scale``, in the unit of ``estimate``."""
    if _is_positive(estimate):
        return math.exp(value)
    return float(expit(value)) if estimate.name == "open probability" else value


def _is_positive(estimate: Estimate) -> bool:
    return estimate.unit in ("s", "1/s", "1/(s·c)")


def scan_frame(fits: Sequence[DeadTimeFit]) -> "DataFrame":
    """The ``fits`` as a pandas table with a row for each, and three columns for each quantity."""
    from pandas import DataFrame  # It takes longer to import than a small fit does to run.

    names = dict.fromkeys(item.name for fit in fits for item in fit.estimates)
    rows = []
    for fit in fits:
        row = {"dead_time": fit.dead_time, "dwells": fit.dwell_count, "note": fit.note}
        for item in fit.estimates:
            row |= {item.name: item.value, f"{item.name} low": item.low, f"{item.name} high": item.high}
        rows.append(row)
    columns = [name + end for name in names for end in ("", " low", " high")]
    return DataFrame(rows, columns=["dead_time", "dwells", *columns, "note"])
