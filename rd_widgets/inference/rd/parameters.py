"""Coordinates for fitted densities in which they cannot be negative.

This is a mixture of hypoexponential densities. With a state's rates in falling order, stage k
is the time taken by k + 1 exponential steps, one at each of the first k + 1 rates.
A connection's density is a mixture of stages with non-negative weights. It is
then a sum of exponentials (Eq. 7) whose areas may be negative, yet it is non-negative at every t. Any
scheme that has detailed balance, or no loop, within each state has densities of this kind.

Both states share one array of weights, (components, substates, substates), with on first on each axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ...common.optimize import Maximization
from ...common.states import STATES, Array
from ...common.trust_region import Objective
from ...phase_type.first_passage import Passage

CLOSEST = 0.03  # In ln(rate). Equal rates are imitated well at this distance, and the areas stay modest.
_PENALTY = 100.0  # The lnL that a rate pays for being a factor of e past its limits.
_LEAST_START = 0.01  # A start has gaps of at least this, and weights of at least this ...
_FEWEST_VISITS = 0.2  # ... or, if that is less, of what would be seen this often in the record.
_BARELY = 0.05  # The fraction of both that costs next to no likelihood.

Likelihood = Callable[["FormPoint"], tuple[float, Array, Array]]
"""Gives lnL, and its gradient with respect to the logs of the rates and to the weights."""


@dataclass(frozen=True)
class FormShape:
    """The substates and components of each state. A shape with one state describes a φ_x alone."""

    sizes: tuple[int, ...]
    components: tuple[int, ...]

    @cached_property
    def blocks(self) -> list[tuple[slice, slice, slice]]:
        """For each state: its components, its substates and the substates that it leads to."""
        components, substates = (
            [slice(sum(counts[:i]), sum(counts[: i + 1])) for i in range(len(counts))]
            for counts in (self.components, self.sizes)
        )
        return list(zip(components, substates, substates[::-1], strict=True))

    @cached_property
    def mask(self) -> Array:
        """Which weights exist."""
        mask = np.zeros((sum(self.components), sum(self.sizes), sum(self.sizes)), dtype=bool)
        for block in self.blocks:
            mask[block] = True
        return mask

    @cached_property
    def states(self) -> Array:
        """The state of each component."""
        return np.repeat(np.arange(len(self.components)), self.components)

    @cached_property
    def faster(self) -> Array:
        """[h, k] is 1 where rate h belongs to the same state as rate k and is no slower."""
        return np.triu(self.states[:, None] == self.states).astype(float)

    @cached_property
    def siblings(self) -> Array:
        """Pairs of different rates of the same state."""
        return self.faster + self.faster.T == 1

    @cached_property
    def leading(self) -> Array:
        """The fastest rate of each state."""
        return self.faster.sum(axis=0) == 1

    @property
    def parameter_count(self) -> int:
        """What data can identify: rates and areas, less normalisation and the freedom to mix substates."""
        mixing = sum(size * (size - 1) for size in self.sizes)
        return sum(self.components) + int(self.mask.sum()) - sum(self.sizes) - mixing

    def by_state(self, values: Array) -> Array:
        """Each state's sum of ``values``, which has one for each component."""
        return np.array([values[components].sum() for components, _, _ in self.blocks])

    def is_possible(self) -> bool:
        """Whether the components suffice to tell so many substates apart."""
        return min(*self.sizes, *self.components) >= 1 and (
            max(self.sizes) <= min(max(self.components), min(self.components) * min(self.sizes))
        )


_shape = cache(FormShape)  # Points share their shape, so that its masks are made once.


class FormPoint:
    """One form: its rates, the weights of its stages, and the areas of Eq. 7 that follow."""

    def __init__(self, shape: FormShape, rates: Array, weights: Array) -> None:
        self.shape, self.rates, self.weights = shape, rates, weights
        self._ratios = rates / (rates - rates[:, None] * shape.siblings)
        self.stage_areas = self._ratios.cumprod(axis=1) * shape.faster
        self.areas = (self.stage_areas @ weights.reshape(len(rates), -1)).reshape(weights.shape)

    @classmethod
    def joined(cls, parts: list[tuple[Array, Array]]) -> "FormPoint":
        """From each state's rates and weights (components, from, to), which need no normalising."""
        shape = _shape(tuple(w.shape[1] for _, w in parts), tuple(len(rates) for rates, _ in parts))
        weights = np.zeros(shape.mask.shape)
        for block, (_, part) in zip(shape.blocks, parts, strict=True):
            weights[block] = part
        return cls(shape, np.concatenate([rates for rates, _ in parts]), normalised(weights))

    def parts(self) -> list[tuple[Array, Array]]:
        """The inverse of ``joined``."""
        return [(self.rates[block[0]], self.weights[block]) for block in self.shape.blocks]

    def adjoint(self, d_rates: Array, d_areas: Array) -> tuple[Array, Array]:
        """From a gradient in rates and areas to one in the logs of the rates and the weights."""
        flat = d_areas.reshape(len(self.rates), -1)
        through = flat @ self.weights.reshape(flat.shape).T * self.stage_areas
        by_ratio = through @ self.shape.faster.T * (1 - self._ratios)
        d_logs = d_rates * self.rates + (by_ratio - by_ratio.T).sum(axis=0)
        return d_logs, (self.stage_areas.T @ flat).reshape(d_areas.shape)

    @cached_property
    def fundamental(self) -> Array:
        """The inverse that gives the entry vector, and its gradient."""
        count = self.weights.shape[1]
        return np.linalg.inv(np.eye(count) * (1 + 1e-13) - self.weights.sum(axis=0) + 1 / count)

    @cached_property
    def entry(self) -> Array:
        """The steady-state entry vectors, one after the other."""
        return self.fundamental.sum(axis=0) * (len(self.shape.sizes) / len(self.fundamental))

    @cached_property
    def spectrum_weights(self) -> Array:
        """The area of each component in φ_on or φ_off."""
        return self.areas.sum(axis=2) @ self.entry

    @property
    def means(self) -> Array:
        """The mean on and off dwells, in seconds beyond any dead time."""
        return self.shape.by_state(self.spectrum_weights / self.rates)

    def passages(self) -> dict[str, Passage]:
        """Each destination gets a chain of phases, entered at a stage and left from the fastest rate."""
        passages = {}
        for state, (rates, weights) in zip(STATES, self.parts(), strict=True):
            width = weights.shape[2]
            passages[state] = Passage(
                weights.transpose(1, 0, 2).reshape(weights.shape[1], -1),
                np.diag(rates[1:].repeat(width), -width),
                rates[0] * np.eye(len(rates) * width, width),
            )
        return passages


def normalised(weights: Array) -> Array:
    """The weights, scaled so that those out of each substate sum to 1."""
    return weights / weights.sum(axis=(0, 2))[:, None]


class Coordinates:
    """Unconstrained coordinates: the log of each fastest rate, and square roots of gaps and weights.

    A weight of zero is then an ordinary smooth maximum. ``limits`` (states, 2) holds the slowest and the
    fastest rate that the data could show; ``dwells`` is the number in each state.
    """

    def __init__(self, shape: FormShape, limits: Array, dwells: float) -> None:
        self.shape, self._dwells = shape, dwells
        self._count, self._rows = sum(shape.components), np.nonzero(shape.mask)[1]
        self._slowest, self._fastest = np.log(np.repeat(limits, shape.components, axis=0)).T

    def point(self, x: Array) -> FormPoint:
        shape, steps = self.shape, x[: self._count]
        squares = np.zeros(shape.mask.shape)
        squares[shape.mask] = x[self._count :] ** 2
        logs = np.where(shape.leading, steps, -CLOSEST - steps**2) @ shape.faster
        return FormPoint(shape, np.exp(logs), normalised(squares))

    def of(self, point: FormPoint, boundary: bool = False) -> Array:
        """The coordinates of a point, moved off any boundary so that it can leave it; barely so if ``boundary``."""
        fraction = _BARELY if boundary else 1.0
        logs = np.log(point.rates) if boundary else np.clip(np.log(point.rates), self._slowest, self._fastest)
        gaps = np.sqrt(np.maximum(np.roll(logs, 1) - logs - CLOSEST, fraction * _LEAST_START))
        floor = fraction * np.minimum(_FEWEST_VISITS / self.visits(point), _LEAST_START)[:, None]
        roots = np.sqrt(np.maximum(point.weights, floor)[self.shape.mask])
        return np.concatenate([np.where(self.shape.leading, logs, gaps), roots])

    def information(self, x: Array) -> Array:
        """A rough negative Hessian: that of data in which every stage could be seen."""
        point, count = self.point(x), self._count
        visits = self.visits(point)
        slopes = self.shape.faster * np.where(self.shape.leading, 1, -2 * x[:count])[:, None]
        information = np.diag(np.concatenate([np.zeros(count), 2 * visits[self._rows]]) + 4)
        seen = point.weights.sum(axis=2) @ visits
        information[:count, :count] += slopes * seen @ slopes.T / 2
        return information

    def objective(self, likelihood: Likelihood) -> Objective:
        """The likelihood in these coordinates, with a steep penalty for a rate past its limits."""

        def penalised(point: FormPoint) -> tuple[float, Array, Array]:
            value, d_logs, d_weights = likelihood(point)
            logs = np.log(point.rates)
            excess = logs - np.minimum(np.maximum(logs, self._slowest), self._fastest)
            return value - _PENALTY * excess @ excess, d_logs - 2 * _PENALTY * excess, d_weights

        return self.function(penalised)

    def maximization(self, likelihood: Likelihood, start: FormPoint) -> Maximization:
        """A maximisation from ``start`` that has taken no step yet."""
        x = self.of(start)
        return Maximization(self.objective(likelihood), x, self.information(x))

    def function(self, of_point: Likelihood) -> Objective:
        """Any function of a point in these coordinates. It is -inf where it or its gradient is not finite."""
        shape, count, rows = self.shape, self._count, self._rows

        def evaluate(x: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                point = self.point(x)
                value, d_logs, d_weights = of_point(point)
                d_steps = shape.faster @ d_logs * np.where(shape.leading, 1, -2 * x[:count])
                roots = x[count:]
                lengths = np.bincount(rows, roots**2)
                d_weights = d_weights[shape.mask] - (d_weights * point.weights).sum(axis=(0, 2))[rows]
                gradient = np.concatenate([d_steps, 2 * roots * d_weights / lengths[rows]])
            return (value, gradient) if math.isfinite(value + gradient.sum()) else (-np.inf, np.zeros(len(x)))

        return evaluate

    def visits(self, point: FormPoint) -> Array:
        """About how often the record enters each substate; at least once."""
        return self._dwells * np.abs(point.entry) + 1
