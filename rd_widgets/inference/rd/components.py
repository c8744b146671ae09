"""A fitted density's components as the field quotes them: time constants and areas."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count, pairwise, takewhile

import numpy as np

from ...kinetics.spectrum import Spectrum
from ..estimates import Estimate

_CROWDED_RATIO = 1.25  # Rates this close, with areas of opposite sign, act as one term that has a peak.
_NEAR_RATIO = 3.0  # A rate this near to a crowd is part of it, if its area is wholly open or cancels.
_LARGEST_AREA = 3.0  # Two one-way steps give this area when their rates are in the ratio 1.5.


@dataclass(frozen=True)
class Component:
    """One exponential of a dwell-time density.

    Attributes
    ----------
    number : int
        Its place in the state, from 1 for the fastest.
    time_constant : Estimate
        The inverse of its rate, in seconds.
    area : Estimate
        Its fraction of the dwells, which ``estimates`` calls its weight.
    rate : Estimate
        In 1/s.
    """

    number: int
    time_constant: Estimate
    area: Estimate
    rate: Estimate


def components_of(estimates: Iterable[Estimate], state: str) -> list[Component]:
    """The components of ``state`` among a fit's ``estimates``, fastest first."""
    named = {item.name: item for item in estimates}
    return [
        Component(
            k,
            _inverse(named[f"{state} rate {k}"], f"{state} time constant {k}"),
            named[f"{state} weight {k}"],
            named[f"{state} rate {k}"],
        )
        for k in takewhile(lambda k: f"{state} rate {k}" in named, count(1))
    ]


def spectrum_among(estimates: Iterable[Estimate], state: str, dead_time: float) -> Spectrum:
    """The components of ``state`` as a spectrum. A large form would take far longer to find its own."""
    rates, weights = np.array([(one.rate.value, one.area.value) for one in components_of(estimates, state)]).T
    return Spectrum(rates, weights, np.ones(len(rates), dtype=int), dead_time)


def crowds(components: Iterable[Component]) -> list[list[Component]]:
    """The ``components`` in runs. A run of several has areas that cancel, so only their sum has a meaning.

    A sum of exponentials can rise to a sharp peak only by drawing rates together, with ever larger areas of
    opposite sign. That happens after one-way steps, and where an instrument has cut off brief dwells.
    """
    runs = [[component] for component in components]
    while len(runs) > 1:
        joins = [
            (abs(net_area(a + b)) - abs(net_area(a)) - abs(net_area(b)), k)
            for k, (a, b) in enumerate(pairwise(runs))
            if max(abs(net_area(a)), abs(net_area(b))) > _LARGEST_AREA or _cancel(a, b)
        ]
        if not joins:
            break
        _, k = min(joins)  # The join that cancels most.
        runs[k : k + 2] = [runs[k] + runs[k + 1]]
    return runs


def net_area(run: Iterable[Component]) -> float:
    """The area of the components in ``run`` together."""
    return math.fsum(component.area.value for component in run)


def _cancel(faster: list[Component], slower: list[Component]) -> bool:
    """Whether two neighbouring runs trade area with each other."""
    fast, slow = faster[-1], slower[0]
    ratio = slow.time_constant.value / fast.time_constant.value
    if ratio < _CROWDED_RATIO and fast.area.value * slow.area.value < 0:
        return True
    beside_a_crowd = len(faster) + len(slower) > 2 and ratio < _NEAR_RATIO
    areas = net_area(faster), net_area(slower)
    overshoots = areas[0] * areas[1] < 0 and min(areas) < -1
    return beside_a_crowd and (overshoots or min(fast.area.error, slow.area.error) > 1)


def _inverse(rate: Estimate, name: str) -> Estimate:
    low, high = (math.inf if end == 0 else 1 / end for end in (rate.high, rate.low))
    return Estimate(name, 1 / rate.value, rate.error / rate.value**2, low, high, "s", rate.note)
