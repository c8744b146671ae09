"""The quantities of a fitted form that no mixing changes: rates, weights, means and the open probability.

Each is taken on a scale on which its likelihood is nearly quadratic, and comes with its gradient.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from ....common.states import STATES, Array
from .parameters import FormPoint

_WIDEST_WEIGHT = 3.0  # An interval that reaches this far from a weight says nothing of it.
_WIDEST_MEAN = np.log(100)  # The same for the logarithm of a mean, and of the odds of being open.

_Partials = Callable[[FormPoint], tuple[float, Array, Array]]
"""A value, and its derivatives by the rates and by the weights of φ_on and φ_off."""


@dataclass(frozen=True)
class Quantity:
    """A function of a form, on a ``scale`` that is "log", "logit" or "linear".

    An interval that gets to either value of ``reach`` is open there. ``least`` is the lowest value possible.
    """

    name: str
    unit: str
    scale: str
    partials: _Partials
    reach: tuple[float, float]
    least: float = -np.inf

    def value(self, point: FormPoint) -> float:
        """On the quantity's scale."""
        return self.partials(point)[0]

    def at(self, point: FormPoint) -> tuple[float, Array, Array]:
        """The value, with its gradient in log rates and stage weights."""
        value, d_rates, d_spectrum = self.partials(point)
        through_entry = point.fundamental @ (d_spectrum @ point.areas.sum(axis=2))
        d_areas = point.entry[:, None] * (d_spectrum[:, None] + through_entry)[:, None]
        return value, *point.pull_back(d_rates, d_areas)

    def natural(self, value: float) -> float:
        """From the quantity's scale to its unit."""
        if self.scale == "linear":
            return float(max(value, self.least))
        return float(np.exp(value) if self.scale == "log" else expit(value))


def quantities_of(point: FormPoint, dead_time: float, limits: Array) -> Iterator[Quantity]:
    """In the order in which they are reported. ``limits`` (states, 2) are the rates that the data could show."""

    def around(partials: _Partials, distance: float) -> tuple[_Partials, tuple[float, float]]:
        value = partials(point)[0]
        return partials, (value - distance, value + distance)

    unit = np.eye(len(point.rates))
    for index, (state, (own, _, _)) in enumerate(zip(STATES, point.shape.blocks, strict=True)):
        for number, chosen in enumerate(unit[own], 1):
            rate, reach = partial(_log_rate, chosen), tuple(np.log(limits[index]))
            yield Quantity(f"{state} rate {number}", "1/s", "log", rate, reach)
        for number, chosen in enumerate(unit[own], 1):
            least = 0.0 if chosen[own][-1] else -np.inf  # The slowest component is all of the far tail.
            weight = around(partial(_weight, chosen), _WIDEST_WEIGHT)
            yield Quantity(f"{state} weight {number}", "", "linear", *weight, least)
        mean = partial(_log_means, np.eye(2)[index], dead_time)
        yield Quantity(f"{state} mean", "s", "log", *around(mean, _WIDEST_MEAN))
    odds = partial(_log_means, np.array([1.0, -1.0]), dead_time)
    yield Quantity("open probability", "", "logit", *around(odds, _WIDEST_MEAN))


def _log_rate(chosen: Array, point: FormPoint) -> tuple[float, Array, Array]:
    return float(chosen @ np.log(point.rates)), chosen / point.rates, 0 * chosen


def _weight(chosen: Array, point: FormPoint) -> tuple[float, Array, Array]:
    return float(chosen @ point.spectrum_weights), 0 * chosen, chosen


def _log_means(powers: Array, dead_time: float, point: FormPoint) -> tuple[float, Array, Array]:
    """The logarithm of the product of the two mean dwells, each raised to its power."""
    times = point.spectrum_weights / point.rates
    means = dead_time + np.bincount(point.shape.states, times)
    slopes = (powers / means)[point.shape.states] / point.rates
    return powers @ np.log(means), -slopes * times, slopes
