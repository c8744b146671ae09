"""Errors of a fitted form, from the Hessian in the directions that the data can identify."""

from collections.abc import Callable, Iterator

import numpy as np

from ....common.states import STATES, Array, other
from ...estimates import Z_95, Estimate
from .parameters import FormPoint, Likelihood
from .sparsest import pins

_UNDETERMINED = 3.0  # A standard error this large, in a log or an area, says nothing.


class _LocalCoordinates:
    """Local coordinates: the logs of the rates, and every weight but the largest of each substate.

    A step forward keeps the form valid. One unit is roughly the least that the data could resolve.
    """

    def __init__(self, point: FormPoint, dwells: float) -> None:
        self.point = point
        weights, count = point.weights, len(point.rates)
        visits = dwells * np.abs(point.entry) + 1
        moves, self.free = [], []
        for substate, seen in enumerate(visits):
            own = [(k, substate, j) for k, j in np.argwhere(point.shape.mask[:, substate])]
            largest = max(own, key=weights.__getitem__)
            for index in own:
                if index != largest:
                    move = np.zeros(weights.shape)
                    move[index] = np.sqrt((weights[index] + 1 / seen) / seen)
                    move[largest] = -move[index]
                    moves.append(move.ravel())
                    self.free.append(index)
        self._rate_units = 1 / np.sqrt(weights.sum(axis=2) @ visits + 1)
        self._moves = np.array(moves).reshape(len(moves), weights.size)
        self.size = count + len(moves)
        self.on_boundary = np.array([False] * count + [weights[i] * visits[i[1]] < 0.05 for i in self.free])

    def moved(self, step: Array) -> FormPoint:
        point, count = self.point, len(self.point.rates)
        weights = point.weights + (step[count:] @ self._moves).reshape(point.weights.shape)
        return FormPoint(point.shape, point.rates * np.exp(step[:count] * self._rate_units), weights)

    def gradient(self, evaluation: tuple[float, Array, Array]) -> Array:
        return np.concatenate([evaluation[1] * self._rate_units, self._moves @ evaluation[2].ravel()])

    def slopes(self, function: Callable[[FormPoint], Array], step: float) -> Array:
        """Shape (outputs, coordinates)."""
        here = function(self.point)
        return np.array([function(self.moved(move)) - here for move in step * np.eye(self.size)]).T / step


def estimates_of(
    point: FormPoint,
    likelihood: Likelihood,
    dwells: float,
    dead_time: float,
    pieces: Iterator[tuple[float, Array, Array]] | None = None,
) -> tuple[Estimate, ...]:
    """Every rate, weight, mean and area with its 95% interval.

    ``pieces`` are the objective on stretches of the record. They turn the errors into sandwich errors,
    for an objective that is not a true likelihood.
    """
    local, pinned = _LocalCoordinates(point, dwells), pins(point)
    gradient = local.gradient(likelihood(point))
    information = -local.slopes(lambda moved: local.gradient(likelihood(moved)), 1e-4)
    information = np.nan_to_num(information + information.T) / 2
    # At a boundary the slope, too, holds a weight back: it is to the curvature as a count of zero is to others.
    pressed = local.on_boundary & (gradient < 0)
    held = local.slopes(lambda moved: np.concatenate([moved.areas, moved.weights]).ravel()[pinned], 1e-6)
    free = np.linalg.svd(held / (np.linalg.norm(held, axis=1, keepdims=True) + 1e-300))[2][len(held) :].T
    for firmness in (0, 0.1, 1, 100):
        values, vectors = np.linalg.eigh(
            free.T @ (information + np.diag(pressed * (gradient**2 + firmness))) @ free
        )
        if values[0] > 0:
            break
    root = free @ vectors / np.sqrt(np.maximum(np.abs(values), 1e-9))
    if pieces is not None:
        scores = np.array([local.gradient(piece) for piece in pieces])
        root = root @ root.T @ (scores - scores.mean(axis=0)).T
    quantities = _quantities(point, dead_time)
    errors = np.linalg.norm(local.slopes(lambda moved: _quantities(moved, dead_time), 1e-6) @ root, axis=1)
    labels = _labels(point, set(pinned.tolist()))
    return tuple(
        _estimate(*label, value, error)
        for label, value, error in zip(labels, quantities, errors, strict=True)
    )


def _quantities(point: FormPoint, dead_time: float) -> Array:
    """In the order of ``_labels``. Rates and means are logarithms."""
    weights = point.areas.sum(axis=2) @ point.entry
    parts = []
    for own, _, _ in point.shape.blocks:
        parts += [
            np.log(point.rates[own]),
            weights[own],
            np.log([dead_time + weights[own] @ (1 / point.rates[own])]),
        ]
    if max(point.shape.sizes) > 1:
        parts += [point.areas[block].transpose(1, 2, 0).ravel() for block in point.shape.blocks]
    return np.concatenate(parts)


def _labels(point: FormPoint, pinned: set[int]) -> Iterator[tuple[str, str, str, bool]]:
    """For each quantity: its name, its unit, a note, and whether it cannot be negative."""
    for state, count in zip(STATES, point.shape.components, strict=True):
        yield from ((f"{state} rate {k + 1}", "1/s", "", True) for k in range(count))
        yield from ((f"{state} weight {k + 1}", "", "", k == count - 1) for k in range(count))
        yield f"{state} mean", "s", "", True
    if max(point.shape.sizes) == 1:
        return
    places = np.arange(point.areas.size).reshape(point.areas.shape)
    for state, block in zip(STATES, point.shape.blocks, strict=True):
        own = places[block]
        for i, j, k in np.ndindex(*own.shape[1:], len(own)):
            slowest, note = k == len(own) - 1, ""
            if own[k, i, j] in pinned and abs(point.areas.flat[own[k, i, j]]) < 1e-9:
                note = "zero by the choice of the sparsest form"
            elif own[k, i, j] in pinned:
                note = "held by the choice of the sparsest form"
            elif slowest and point.weights.flat[own[k, i, j]] == 0:
                note = "on the boundary"
            yield f"{state} {i + 1} -> {other(state)} {j + 1} area {k + 1}", "", note, slowest


def _estimate(name: str, unit: str, note: str, positive: bool, value: float, error: float) -> Estimate:
    value, error = float(value), float(error)
    if note.startswith("zero"):
        return Estimate(name, 0.0, 0.0, 0.0, 0.0, unit, note)
    if not error < _UNDETERMINED * (1 if unit else max(1, abs(value))):
        value = float(np.exp(value)) if unit else value
        return Estimate(name, value, np.inf, 0.0 if positive else -np.inf, np.inf, unit, "not determined")
    low, high = value - Z_95 * error, value + Z_95 * error
    if unit:
        value, low, high = np.exp([value, low, high]).tolist()
        return Estimate(name, value, value * error, low, high, unit, note)
    return Estimate(name, value, error, max(low, 0.0) if positive else low, high, unit, note)
