"""95% intervals of rates, weights, means and the open probability: quadratic where that holds, else by profile."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from ....common.optimize import covariance_near, leaders
from ....common.states import STATES, Array
from ...estimates import Z_95, Estimate
from ...profile import DROP, profile_end
from .errors import LocalCoordinates, Quadratic
from .parameters import Coordinates, FormPoint, Likelihood
from .quantities import Quantity
from .starts import without_component

_QUADRATIC = 0.1  # If a quantity's error moves no log rate further than this, its likelihood is quadratic.
_VAGUE = 0.25  # A state with no log rate less certain than this has no component to spare.
_SPARE_LEVEL = 0.025  # Half of 5%, since a component fitted to noise is the best of several places.
_EXACT = 1e-9  # An error this small is that of a quantity that cannot vary, such as a lone weight.
_UNDETERMINED = 3.0  # A standard error this large, in a log or a weight, says nothing.
_MOST_FOR_AN_END = 80  # Evaluations of the likelihood.
_CLIMB_STEPS, _CLIMB_ROUNDS = 6, 6


def intervals_of(
    quantities: Sequence[Quantity],
    reported: FormPoint,
    quadratic: Quadratic,
    likelihood: Likelihood,
    limits: Array,
    budget: int,
) -> list[Estimate]:
    """The values at the point ``reported``, with intervals about the maximum that ``quadratic`` describes.

    ``budget`` is about the most evaluations of the likelihood to make. The most doubtful ends get them first.
    """
    point = quadratic.local.point
    values = np.array([quantity.value(point) for quantity in quantities])
    errors, swings = np.array([quadratic.error(quantity.at) for quantity in quantities]).T
    errors[errors < _EXACT] = 0
    ends = values[:, None] + np.outer(np.where(errors < _UNDETERMINED, errors, np.inf), [-Z_95, Z_95])
    doubtful = [k for k in np.argsort(-swings) if swings[k] > _QUADRATIC and errors[k]]
    unchecked = np.zeros(ends.shape, dtype=bool)
    unchecked[doubtful] = True
    if doubtful and budget:
        region = _Region(likelihood, quadratic, quantities, limits, budget)
        for index, state in enumerate(STATES):
            rates, weights = (
                [k for k, quantity in enumerate(quantities) if quantity.name.startswith(f"{state} {kind}")]
                for kind in ("rate", "weight")
            )
            if errors[rates].max() > _VAGUE and (spans := region.spans_with_spares(index)) is not None:
                region.include(rates, spans)
                region.include(weights, np.array([[-np.inf, np.inf]]))
        unchecked &= np.isfinite(region.spans)

        coordinates = region.coordinates(point)
        x = coordinates.of(point, boundary=True)
        covariance = covariance_near(coordinates.objective(quadratic), x)
        for k, side in ((k, side) for k in doubtful for side in (0, 1) if unchecked[k, side]):
            end = profile_end(
                coordinates.objective(region),
                x,
                covariance,
                coordinates.function(quantities[k].at),
                2 * side - 1,
                top=quadratic.top,
                reach=quantities[k].reach[side],
                budget=min(region.budget, _MOST_FOR_AN_END),
            )
            if end is not None:
                ends[k, side], unchecked[k, side] = end, False
        region.include(slice(None), ends)
        ends = region.spans
    return [
        _estimate(own, own.value(reported), ends[k], unchecked[k].any()) for k, own in enumerate(quantities)
    ]


class _Region:
    """The likelihood, with a budget. ``spans`` holds each quantity's range over the plausible points met."""

    def __init__(
        self,
        likelihood: Likelihood,
        quadratic: Quadratic,
        quantities: Sequence[Quantity],
        limits: Array,
        budget: int,
    ) -> None:
        self._likelihood, self._quantities, self._limits = likelihood, quantities, limits
        self._point, self._top, self._dwells = quadratic.local.point, quadratic.top, quadratic.dwells
        self.spans = np.array([[quantity.value(self._point)] * 2 for quantity in quantities])
        self.budget = budget

    def __call__(self, point: FormPoint) -> tuple[float, Array, Array]:
        self.budget -= 1
        evaluation = self._likelihood(point)
        if evaluation[0] > self._top - DROP and point.shape == self._point.shape:
            self.include(
                slice(None), np.array([[quantity.value(point)] * 2 for quantity in self._quantities])
            )
        return evaluation

    def include(self, chosen: slice | list[int], spans: Array) -> None:
        self.spans[chosen, 0] = np.fmin(self.spans[chosen, 0], spans[:, 0])
        self.spans[chosen, 1] = np.fmax(self.spans[chosen, 1], spans[:, 1])

    def coordinates(self, point: FormPoint) -> Coordinates:
        return Coordinates(point.shape, self._limits, self._dwells)

    def spans_with_spares(self, state: int) -> Array | None:
        """Where each log rate may lie, if the data do as well with fewer components. None if they do not.

        A spare component can lie anywhere, and so renumbers the rest. No local profile would find that.
        """
        point, spares, spans = self._point, 0, None
        freed = 1 + np.prod(point.shape.sizes)  # The parameters of one component.
        while point.shape.components[state] > 1:
            spares += 1
            fewer = self._with_one_fewer(point, state, self._top - chdtri(spares * freed, _SPARE_LEVEL) / 2)
            if fewer is None:
                break
            point, own = fewer, fewer.shape.blocks[state][0]
            logs = np.log(point.rates[own])
            reach = Z_95 * LocalCoordinates(point, self._dwells).rate_units[own]
            open_ends = np.full(spares, np.inf)
            spans = np.column_stack([np.append(logs - reach, -open_ends), np.append(open_ends, logs + reach)])
        return spans

    def _with_one_fewer(self, point: FormPoint, state: int, needed: float) -> FormPoint | None:
        """A form with one component fewer whose lnL is above ``needed``, if a short search finds one."""
        starts = list(without_component(point, state))
        coordinates = self.coordinates(starts[0])
        for climb in leaders((coordinates.ascent(self, start) for start in starts), 2):
            for left in reversed(range(_CLIMB_ROUNDS)):
                before = climb.value
                if self.budget > 0:
                    climb.run(_CLIMB_STEPS, 0.02)
                if climb.value > needed:
                    return coordinates.point(climb.x)
                if climb.converged or not left * (climb.value - before) > needed - climb.value:
                    break
        return None


def _estimate(quantity: Quantity, value: float, ends: Array, unchecked: bool) -> Estimate:
    low, high = ends
    low = -np.inf if low <= quantity.reach[0] else min(low, value)
    high = np.inf if high >= quantity.reach[1] else max(high, value)
    note = "approximate" if unchecked else ""
    if np.isinf(high - low):
        one_sided = f"no {'lower' if np.isinf(low) else 'upper'} limit"
        note = "not determined" if np.isinf([low, high]).all() else one_sided
    error = (high - low) / (2 * Z_95)
    value, low, high = map(quantity.natural, (value, low, high))
    if np.isfinite(error):
        error *= {"log": value, "logit": value * (1 - value), "linear": 1}[quantity.scale]
    return Estimate(quantity.name, value, float(error), low, high, quantity.unit, note)
