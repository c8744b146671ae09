"""Where an axis has its ticks, and what they say."""

import math

from ..svg import number

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def decade_ticks(low: float, high: float, most: int = 7) -> dict[float, str]:
    """About ``most`` labels at most, by position, for an axis of log10 values from ``low`` to ``high``."""
    step = max(math.ceil((high - low + 0.5) / most), 1)
    powers = range(math.ceil(low / step - 1e-9) * step, math.floor(high + 1e-9) + 1, step)
    return {power: {0: "1", 1: "10"}.get(power, "10" + str(power).translate(_RAISED)) for power in powers}


def linear_ticks(low: float, high: float, most: int = 6) -> dict[float, str]:
    """About ``most`` round numbers at most, from ``low`` to ``high``, with the digits needed to tell them apart."""
    if not high > low:
        return {}
    step = round_above((high - low) / most)
    digits = max(math.ceil(math.log10(max(abs(low), abs(high)) / step)) + 1, 1)
    places = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return {float(f"{k * step:.15g}"): number(k * step, digits) for k in places}


def round_above(value: float) -> float:
    """The least of 1, 2 and 5 times a power of ten that is at least ``value``."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= value * (1 - 1e-9))
