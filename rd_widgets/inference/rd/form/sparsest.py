"""The rule that picks one form from those that mixing substates makes equally likely.

Any invertible T whose rows sum to 1, acting within each state, turns weights W into T W T⁻¹ and leaves
the likelihood alone. The form reported has the least Σ √|area| among those whose weights stay
non-negative. That sum has many near-equal minima, so it is first rounded off until one is left, and that
one is followed as the rounding shrinks. Substates are then ordered by mean dwell, shortest first.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, islice, product

import numpy as np

from ....common.progress import Monitor
from ....common.states import Array
from .parameters import FormPoint, FormShape, Likelihood, normalised

_SLACK = 1e-7
_ROUNDINGS = (0.2, 0.03, 0.003, 1e-4)


def sparsest(point: FormPoint, checkpoint: Callable[[], None]) -> FormPoint:
    """The equally likely form that the rule picks."""
    if max(point.shape.sizes) == 1:
        return point
    point = _ordered(point)
    with np.errstate(all="ignore"):
        starts = [*islice(_separating_mixings(point), 4), np.eye(len(point.entry))]
        found = [_minimised(point, start, _ROUNDINGS[0], checkpoint) for start in starts]
        best = min(filter(_is_valid, [*found, point]), key=lambda form: _cost(form, _ROUNDINGS[0]))
        for rounding in _ROUNDINGS[1:]:
            sharper = _minimised(_ordered(best), starts[-1], rounding, checkpoint)
            best = sharper if _is_valid(sharper) else best
        best = next(filter(_is_valid, [_pinned(best), best]))
    return _ordered(
        FormPoint(best.shape, best.rates, normalised(np.where(best.weights > 1e-13, best.weights, 0)))
    )


def _is_valid(point: FormPoint) -> bool:
    return bool(point.weights.min() >= -2 * _SLACK)


def _cost(point: FormPoint, rounding: float) -> float:
    return float(((point.areas[point.shape.mask] ** 2 + rounding**2) ** 0.25).sum())


def pins(point: FormPoint) -> Array:
    """The zeros that use up the freedom to mix: indices into the areas followed by the weights, flattened."""
    values = np.concatenate([point.areas, point.weights])
    slopes = _slopes(values, _directions(point.shape))
    exists = np.concatenate([point.shape.mask] * 2).ravel()
    chosen: list[int] = []
    basis = np.zeros((0, slopes.shape[1]))
    lengths = np.linalg.norm(slopes, axis=1)
    distances = np.abs(values.ravel()) / (lengths + 1e-300)
    for index in np.flatnonzero(exists)[np.argsort(np.maximum(distances[exists], 1e-11), kind="stable")]:
        new = slopes[index] - basis.T @ (basis @ slopes[index])
        if len(chosen) < slopes.shape[1] and np.linalg.norm(new) > 1e-4 * max(lengths[index], 1e-3):
            chosen.append(int(index))
            basis = np.vstack([basis, new / np.linalg.norm(new)])
    return np.array(chosen, dtype=int)


def _directions(shape: FormShape) -> Array:
    """A basis (d, n, n) of the changes to T."""
    unit = np.eye(sum(shape.sizes))
    links = [
        (i, j)
        for _, own, _ in shape.blocks
        for i, j in product(range(own.start, own.stop), repeat=2)
        if i != j
    ]
    return np.array([np.outer(unit[i], unit[j] - unit[i]) for i, j in links]).reshape(-1, *unit.shape)


def _slopes(values: Array, changes: Array) -> Array:
    """How each entry of the matrices moves under each small mixing, shape (entries, d)."""
    return (changes[:, None] @ values - values @ changes[:, None]).reshape(len(changes), values.size).T


def _mixed(point: FormPoint, mixing: Array) -> FormPoint:
    return FormPoint(point.shape, point.rates, mixing @ point.weights @ np.linalg.inv(mixing))


def _ordered(point: FormPoint) -> FormPoint:
    means = point.areas.sum(axis=2).T @ (1 / point.rates)
    order = np.lexsort((means, np.repeat([0, 1], point.shape.sizes)))
    return FormPoint(point.shape, point.rates, point.weights[:, order][:, :, order])


def _separating_mixings(point: FormPoint) -> Iterator[Array]:
    """Mixings that give each substate its own run of components. They do not depend on the form's mixing."""
    options = []
    for block, size in zip(point.shape.blocks, point.shape.sizes, strict=True):
        areas = point.areas[block].sum(axis=2)
        splits = islice(combinations(range(1, len(areas)), size - 1), 50)
        grouped = [np.add.reduceat(areas, [0, *split]).T for split in splits]
        grouped = sorted(
            (g for g in grouped if np.linalg.cond(g) < 1e8), key=lambda g: -abs(np.linalg.det(g))
        )
        options.append([np.linalg.inv(g) for g in grouped[:2]] or [np.eye(size)])
    for on, off in product(*options):
        yield np.block([[on, np.zeros((len(on), len(off)))], [np.zeros((len(off), len(on))), off]])


def _minimised(point: FormPoint, start: Array, rounding: float, checkpoint: Callable[[], None]) -> FormPoint:
    """Σ √|area|, rounded off near zero, minimised while the weights stay non-negative."""
    from scipy.optimize import minimize

    directions, mask = _directions(point.shape), point.shape.mask
    cache: dict[bytes, tuple[FormPoint, Array]] = {}

    def at(x: Array) -> tuple[FormPoint, Array]:
        if x.tobytes() not in cache:
            checkpoint()
            cache.clear()
            mixing = start + np.tensordot(x / 10, directions, 1)
            mixed = _mixed(point, mixing)
            cache[x.tobytes()] = mixed, _slopes(mixed.weights, directions @ np.linalg.inv(mixing) / 10)
        return cache[x.tobytes()]

    def cost(x: Array) -> tuple[float, Array]:
        mixed, slopes = at(x)
        squares = mixed.areas**2 + rounding**2
        d_weights = np.tensordot(mixed.stage_areas.T, mixed.areas * squares**-0.75 / 2, 1)
        return _cost(mixed, rounding), d_weights.ravel() @ slopes

    valid = {
        "type": "ineq",
        "fun": lambda x: at(x)[0].weights[mask] + _SLACK,
        "jac": lambda x: at(x)[1][mask.ravel()],
    }
    x, options = np.zeros(len(directions)), {"maxiter": 60, "ftol": 1e-8}
    try:
        return at(minimize(cost, x, jac=True, method="SLSQP", constraints=valid, options=options).x)[0]
    except np.linalg.LinAlgError:
        return point


def _pinned(point: FormPoint) -> FormPoint:
    """Make the near zeros exact, by Newton's method."""
    chosen, directions = pins(point), _directions(point.shape)
    for _ in range(4):
        values = np.concatenate([point.areas, point.weights])
        step = np.linalg.lstsq(_slopes(values, directions)[chosen], -values.ravel()[chosen])[0]
        if np.abs(step).sum() > 0.5:
            break
        point = _mixed(point, np.eye(len(point.entry)) + np.tensordot(step, directions, 1))
    return point


def reported(point: FormPoint, objective: Likelihood, dwell_count: int, monitor: Monitor) -> FormPoint:
    """The sparsest form, with weights that the climb had all but taken to zero made zero."""
    before = objective(point)[0]
    vanishing = (point.weights * point.entry[:, None] * dwell_count < 0.02) & (point.weights < 1e-4)
    for weights in (np.where(vanishing, 0, point.weights), point.weights):
        tidy = sparsest(FormPoint(point.shape, point.rates, normalised(weights)), monitor.check)
        with np.errstate(all="ignore"):
            if objective(tidy)[0] > before - 0.05:
                return tidy
    return point
