"""95% intervals of a form's rates, weights, means and open probability, which no mixing of substates changes.

Each is taken on a scale on which its likelihood is nearly quadratic. Its interval comes from the observed information
in the identifiable directions where that holds, and otherwise from the profile likelihood.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.special import chdtri, expit

from ...common.optimize import highest, information_at, inverse_root, observed_information
from ...common.states import STATES, Array
from ...common.trust_region import Iterate
from ...kinetics.mixing import directions
from ..estimates import Z_95, Estimate
from ..profile import End, profile_end, profile_intervals
from .parameters import Coordinates, FormPoint, Likelihood
from .starts import without_component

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
        """The value at ``point``, on the quantity's scale."""
        return self.partials(point)[0]

    def at(self, point: FormPoint) -> tuple[float, Array, Array]:
        """The value, with its gradient in log rates and stage weights."""
        value, d_rates, d_spectrum = self.partials(point)
        through_entry = point.fundamental @ (d_spectrum @ point.areas.sum(axis=2))
        d_areas = point.entry[:, None] * (d_spectrum[:, None] + through_entry)[:, None]
        return value, *point.adjoint(d_rates, d_areas)

    def natural(self, value: float) -> float:
        """From the quantity's scale to its unit."""
        if self.scale == "linear":
            return float(max(value, self.least))
        return float(np.exp(value) if self.scale == "log" else expit(value))


def quantities_of(point: FormPoint, dead_time: float, limits: Array) -> Iterator[Quantity]:
    """The quantities in their reported order. ``limits`` (states, 2) are the rates that the data could show."""

    def around(partials: _Partials, distance: float) -> tuple[_Partials, tuple[float, float]]:
        value = partials(point)[0]
        return partials, (value - distance, value + distance)

    unit = np.eye(len(point.rates))
    for index, (state, (components, _, _)) in enumerate(zip(STATES, point.shape.blocks, strict=True)):
        for number, chosen in enumerate(unit[components], 1):
            rate, reach = partial(_log_rate, chosen), tuple(np.log(limits[index]))
            yield Quantity(f"{state} rate {number}", "1/s", "log", rate, reach)
        for number, chosen in enumerate(unit[components], 1):
            least = (
                0.0 if chosen[components][-1] else -np.inf
            )  # The slowest component is all of the far tail.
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


_DIFFERENCE = 10.0  # Local units are small, so differences of the gradient are taken over longer steps.
_ON_BOUNDARY = 0.05  # A stage that is expected fewer times than this in the whole record is not there.
# Curvatures added in turn to stages on the boundary, until the information is positive definite.
_ADDED_CURVATURES = (0, 0.1, 1, 100)
_FLATTEST = 1e-9


class LocalCoordinates:
    """The logs of the rates, and every weight but the largest of each substate, counted from ``point``.

    A step forward keeps the form valid. One unit is roughly the least that ``dwells`` in each state resolve.
    """

    def __init__(self, point: FormPoint, dwells: float) -> None:
        self.point = point
        weights, count = point.weights, len(point.rates)
        visits = dwells * np.abs(point.entry) + 1
        moves, readings, expected = [], [], []
        for substate, seen in enumerate(visits):
            indices = [(k, substate, j) for k, j in np.argwhere(point.shape.mask[:, substate])]
            largest = max(indices, key=weights.__getitem__)
            for index in indices:
                if index != largest:
                    unit = np.sqrt((weights[index] + 1 / seen) / seen)
                    move, reading = np.zeros((2, *weights.shape))
                    move[index], move[largest], reading[index] = unit, -unit, 1 / unit
                    moves.append(move)
                    readings.append(reading)
                    expected.append(weights[index] * seen)
        self.rate_units = 1 / np.sqrt(weights.sum(axis=2) @ visits + 1)
        self._moves, self._readings = (
            np.reshape(rows, (len(rows), weights.size)) for rows in (moves, readings)
        )
        self.size = count + len(moves)
        self.on_boundary = np.append(np.zeros(count, dtype=bool), np.less(expected, _ON_BOUNDARY))

    def moved(self, step: Array) -> FormPoint:
        """The point at these coordinates."""
        point, count = self.point, len(self.point.rates)
        weights = point.weights + self.weight_changes(step).reshape(point.weights.shape)
        return FormPoint(point.shape, point.rates * np.exp(step[:count] * self.rate_units), weights)

    def of(self, point: FormPoint) -> Array:
        """The inverse of ``moved``."""
        logs = np.log(point.rates / self.point.rates) / self.rate_units
        return np.concatenate([logs, self._readings @ (point.weights - self.point.weights).ravel()])

    def weight_changes(self, step: Array) -> Array:
        """What a step adds to the weights, flattened."""
        return step[len(self.rate_units) :] @ self._moves

    def gradient(self, evaluation: tuple[float, Array, Array]) -> Array:
        """From a ``Likelihood``'s gradient to one in these coordinates."""
        return np.concatenate([evaluation[1] * self.rate_units, self._moves @ evaluation[2].ravel()])

    def adjoint(self, gradient: Array) -> tuple[Array, Array]:
        """The inverse of ``gradient``."""
        count = len(self.rate_units)
        d_weights = gradient[count:] @ self._readings
        return gradient[:count] / self.rate_units, d_weights.reshape(self.point.weights.shape)

    def identifiable(self) -> Array:
        """An orthonormal basis, shape (size, directions), at right angles to every mixing of substates."""
        weights = self.point.weights
        basis = directions(dict(zip(STATES, self.point.shape.sizes, strict=True)))
        changes = [block_diag(on, off) for on, off in zip(basis["on"], basis["off"], strict=True)]
        if not changes:
            return np.eye(self.size)
        moves = np.array(
            [self._readings @ (change @ weights - weights @ change).ravel() for change in changes]
        )
        return null_space(np.hstack([np.zeros((len(moves), len(self.rate_units))), moves]))


class Quadratic:
    """The second-order expansion of a likelihood about its maximum. It can stand in for the likelihood.

    ``axes``, shape (local.size, directions), are independent errors of one standard deviation each. ``pieces``
    are the objective on stretches of the record. They turn the errors into sandwich errors, for an objective
    that is not a true likelihood.
    """

    def __init__(
        self,
        point: FormPoint,
        likelihood: Likelihood,
        dwells: float,
        pieces: Iterable[tuple[float, Array, Array]] | None = None,
    ) -> None:
        self.local = local = LocalCoordinates(point, dwells)
        self.dwells = dwells
        evaluation = likelihood(point)
        self.maximum, self._gradient = float(evaluation[0]), local.gradient(evaluation)

        def objective(step: Array) -> tuple[float, Array]:
            evaluation = likelihood(local.moved(step))
            return evaluation[0], local.gradient(evaluation)

        axes = _DIFFERENCE * np.eye(local.size)
        self._information = observed_information(objective, np.zeros(local.size), self._gradient, axes)

        # At a boundary the slope, too, holds a weight back: it is to the curvature as a count of zero is to others.
        active, free = local.on_boundary & (self._gradient < 0), local.identifiable()
        for added in _ADDED_CURVATURES:
            held = self._information + np.diag(active * (self._gradient**2 + added))
            if np.linalg.eigvalsh(free.T @ held @ free)[0] > 0:
                break
        self.axes = free @ inverse_root(free.T @ held @ free, _FLATTEST)
        if pieces is not None:
            scores = np.array([local.gradient(piece) for piece in pieces])
            scatter = self.axes @ self.axes.T @ (scores - scores.mean(axis=0)).T
            vectors, errors, _ = np.linalg.svd(scatter, full_matrices=False)
            self.axes = (vectors * errors)[:, : free.shape[1]]

    def __call__(self, point: FormPoint) -> tuple[float, Array, Array]:
        step = self.local.of(point)
        gradient = self._gradient - self._information @ step
        return self.maximum + step @ (self._gradient + gradient) / 2, *self.local.adjoint(gradient)

    def error(self, quantity: Likelihood) -> tuple[float, float]:
        """A quantity's standard error, and the furthest that any log rate moves with it."""
        along = self.local.gradient(quantity(self.local.point)) @ self.axes
        error, units = float(np.linalg.norm(along)), self.local.rate_units
        return error, float(np.abs(self.axes[: len(units)] @ along * units).max() / (error + 1e-300))


_QUADRATIC = 0.1  # If a quantity's error moves no log rate further than this, its likelihood is quadratic.
_VAGUE = 0.25  # A state with no log rate less certain than this has no component to spare.
_SPARE_LEVEL = 0.025  # Half of 5%, since a component fitted to noise is the best of several places.
_EXACT = 1e-9  # An error this small is that of a quantity that cannot vary, such as a lone weight.
_UNDETERMINED = 3.0  # A standard error this large, in a log or a weight, says nothing.
_MOST_FOR_AN_END = 80  # Evaluations of the likelihood.
_SPARE_ITERATIONS, _SPARE_TOLERANCE = 36, 0.02  # For a form with a component fewer.


def intervals_of(
    quantities: Sequence[Quantity],
    reported: FormPoint,
    quadratic: Quadratic,
    likelihood: Likelihood,
    limits: Array,
    budget: int,
) -> list[Estimate]:
    """The values at the point ``reported``, with intervals about the maximum that ``quadratic`` describes.

    ``budget`` is about the most evaluations of the likelihood to make. The least quadratic ends get them first.
    """
    point = quadratic.local.point
    values = np.array([quantity.value(point) for quantity in quantities])
    errors, swings = np.array([quadratic.error(quantity.at) for quantity in quantities]).T
    errors[errors < _EXACT] = 0
    ends = values[:, None] + np.outer(np.where(errors < _UNDETERMINED, errors, np.inf), [-Z_95, Z_95])
    curved = [k for k in np.argsort(-swings).tolist() if swings[k] > _QUADRATIC and errors[k]]
    approximate = np.zeros(ends.shape, dtype=bool)
    approximate[curved] = True
    if curved and budget:
        profiler, spans = _Profiler(likelihood, quadratic, limits, budget), np.tile(values[:, None], 2)
        for index, state in enumerate(STATES):
            rates, weights = (
                [k for k, quantity in enumerate(quantities) if quantity.name.startswith(f"{state} {kind}")]
                for kind in ("rate", "weight")
            )
            if (
                errors[rates].max() > _VAGUE
                and (with_spares := profiler.spans_with_spares(index)) is not None
            ):
                spans[rates], spans[weights] = with_spares, [-np.inf, np.inf]
        approximate &= np.isfinite(spans)
        wanted = [(k, side) for k in curved for side in (0, 1) if approximate[k, side]]
        profiled = profiler.intervals(quantities, wanted)
        approximate &= np.isnan(profiled)
        ends = np.where(np.isnan(profiled), ends, profiled)
        ends = np.column_stack([np.minimum(ends[:, 0], spans[:, 0]), np.maximum(ends[:, 1], spans[:, 1])])
    return [
        _estimate(quantity, quantity.value(reported), ends[k], approximate[k].any())
        for k, quantity in enumerate(quantities)
    ]


class _Profiler:
    """Explores a form's likelihood round its maximum, within a ``budget`` of evaluations."""

    def __init__(self, likelihood: Likelihood, quadratic: Quadratic, limits: Array, budget: int) -> None:
        self._likelihood, self._quadratic, self._limits, self._budget = likelihood, quadratic, limits, budget
        self._point = quadratic.local.point

    def intervals(self, quantities: Sequence[Quantity], wanted: list[tuple[int, int]]) -> Array:
        """The profile intervals, with NaN but for the ``wanted`` (quantity, side) that the budget allowed."""
        coordinates = self._coordinates(self._point)
        x = coordinates.of(self._point, boundary=True)
        information = information_at(coordinates.objective(self._quadratic), x)
        maximum = Iterate(x, self._quadratic.maximum, np.zeros(len(x)), information)

        def end(quantity: Quantity, side: int) -> End:
            return profile_end(
                coordinates.objective(self._counted),
                maximum,
                coordinates.function(quantity.at),
                2 * side - 1,
                reach=quantity.reach[side],
                budget=min(self._budget, _MOST_FOR_AN_END),
            )

        def values(x: Array) -> Array:
            point = coordinates.point(x)
            return np.array([quantity.value(point) for quantity in quantities])

        return profile_intervals(((k, side, end(quantities[k], side)) for k, side in wanted), values, maximum)

    def spans_with_spares(self, state: int) -> Array | None:
        """Where each log rate may lie, if the data do as well with fewer components. None if they do not.

        A spare component can lie anywhere, and so renumbers the rest. No local profile would find that.
        """
        point, spares, spans = self._point, 0, None
        freed = 1 + np.prod(point.shape.sizes)  # The parameters of one component.
        while point.shape.components[state] > 1:
            spares += 1
            goal = self._quadratic.maximum - chdtri(spares * freed, _SPARE_LEVEL) / 2
            if (fewer := self._with_one_fewer(point, state, goal)) is None:
                break
            point, components = fewer, fewer.shape.blocks[state][0]
            logs = np.log(point.rates[components])
            reach = Z_95 * LocalCoordinates(point, self._quadratic.dwells).rate_units[components]
            open_ends = np.full(spares, np.inf)
            spans = np.column_stack([np.append(logs - reach, -open_ends), np.append(open_ends, logs + reach)])
        return spans

    def _with_one_fewer(self, point: FormPoint, state: int, goal: float) -> FormPoint | None:
        """A form with one component fewer whose lnL is above ``goal``, if a short search finds one."""
        starts = list(without_component(point, state))
        coordinates = self._coordinates(starts[0])
        for start in highest((coordinates.maximization(self._counted, start) for start in starts), 2):
            if start.value <= goal:
                start.run(min(self._budget, _SPARE_ITERATIONS), _SPARE_TOLERANCE, goal)
            if start.value > goal:
                return coordinates.point(start.x)
        return None

    def _counted(self, point: FormPoint) -> tuple[float, Array, Array]:
        self._budget -= 1
        return self._likelihood(point)

    def _coordinates(self, point: FormPoint) -> Coordinates:
        return Coordinates(point.shape, self._limits, self._quadratic.dwells)


def _estimate(quantity: Quantity, value: float, ends: Array, approximate: bool) -> Estimate:
    low, high = ends
    low = -np.inf if low <= quantity.reach[0] else min(low, value)
    high = np.inf if high >= quantity.reach[1] else max(high, value)
    note = "approximate" if approximate else ""
    if np.isinf(high - low):
        one_sided = f"no {'lower' if np.isinf(low) else 'upper'} limit"
        note = "not determined" if np.isinf([low, high]).all() else one_sided
    error = (high - low) / (2 * Z_95)
    value, low, high = map(quantity.natural, (value, low, high))
    if np.isfinite(error):
        error *= {"log": value, "logit": value * (1 - value), "linear": 1}[quantity.scale]
    return Estimate(quantity.name, value, float(error), low, high, quantity.unit, note)
