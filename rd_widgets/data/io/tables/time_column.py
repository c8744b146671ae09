"""The sample interval and the gaps of a column of times, which may have lost digits."""

import numpy as np

from ....common.errors import AmbiguousInput
from ....common.states import Array
from . import column_tests


def interval_and_breaks(times: Array, breaks: Array) -> tuple[float, Array]:
    """``breaks`` marks the rows known to start a trace. Rows after a jump in time, either way, are added."""
    steps = np.diff(times)
    linked = ~breaks[1:] & (steps >= 0)
    count = np.count_nonzero(linked)
    forward = steps[linked & (steps > 0)]
    if not len(forward):
        raise AmbiguousInput("The times do not advance. Give sample_interval= in seconds.", "sample_interval")
    usual = float(np.median(forward[:: len(forward) // 100_000 | 1]))
    # Rounding makes steps of zero, or many double ones. A few double steps are dropped frames.
    doubled = np.count_nonzero((forward > 1.5 * usual) & (forward < 2.5 * usual))
    rounded = count - len(forward) + doubled > 0.03 * count + 2
    linked &= steps <= 1.5 * usual + (_last_digit(times[1:]) if rounded else 0)
    kept = steps[linked]
    if len(kept) < 0.85 * count:
        raise AmbiguousInput(
            "The times are not evenly spaced. If the rows are samples all the same, give sample_interval= in "
            "seconds; if they are dwells, pass kind='dwells'.",
            "sample_interval",
        )
    interval = float(kept.mean())
    doubt = max(float(np.ptp(kept)) * (1 + len(steps) - len(kept)) ** 0.5 / len(kept), 1e-12 * interval)
    candidates = (float(f"{interval:.{digits}g}") for digits in range(1, 18))
    return next(short for short in candidates if abs(short - interval) <= doubt), np.append(False, ~linked)


def _last_digit(times: Array) -> Array:
    """The size of the last digit of each time, whether decimals or significant digits were fixed."""
    decades = 10.0 ** np.floor(np.log10(np.maximum(abs(times), 1e-300)))
    written = np.maximum(column_tests.resolution(times), decades * column_tests.resolution(times / decades))
    return written + 2e-7 * abs(times)
