"""Least squares over the mixings that leave no density negative, by sequential quadratic programming.

Each step multiplies the mixing by I + E, where the rows of E sum to zero. SciPy's SLSQP stops on the change in
the cost, which leaves half the digits, and these constraints are often met at a single point.
"""

from collections.abc import Callable, Mapping
from itertools import permutations

import numpy as np

from ...common.errors import InputError
from ...common.states import STATES, Array, other
from .densities import FormDensities, Mixing, mixed, on_rows

Residuals = Callable[[Mixing, Mapping[str, Array]], tuple[Array, Array]]
"""From a mixing and the ``directions``: the residuals, and their slopes with shape (directions, residuals)."""

_SLACK = 1e-11  # A relative density above minus this is non-negative but for rounding.
_NOISE = 1e-14  # Steps aim above minus this, so that a zero and its rounding hold nothing back.
_LONGEST_STEP = 0.4  # In the sum of a row of |E|. Below 0.5, I + E cannot be singular.
_RELUCTANCE = 10.0  # The residual that a step pays for leaving a density as negative as it was.
_ROUGH_SLACK = 0.3  # In rough work, the relative density that is worth that residual.
_LARGEST_SIZE = 12  # The work grows as the sixth power of the size, and here takes seconds.
_STEPS, _ROUGH_STEPS = 150, 8
_TOLERANCE, _ROUGH_TOLERANCE = 1e-9, 3e-3


def directions(sizes: Mapping[str, int]) -> dict[str, Array]:
    """A basis of the changes E, as each state's part of them, with shape (directions, size, size)."""
    if (size := max(sizes.values())) > _LARGEST_SIZE:
        raise InputError(f"Mixings are searched for up to {_LARGEST_SIZE} substates in a state, not {size}.")
    moves = [(x, i, j) for x in STATES for i, j in permutations(range(sizes[x]), 2)]
    basis = {x: np.zeros((len(moves), sizes[x], sizes[x])) for x in STATES}
    for number, (x, i, j) in enumerate(moves):
        basis[x][number, i, [i, j]] = -1, 1
    return basis


def slopes_of(left: Mapping[str, Array], right: Mapping[str, Array], basis: Mapping[str, Array]) -> Array:
    """E_x left - right E_y for both states' matrices (from, to, times), with shape (directions, entries).

    With the same matrices on both sides, that is how their entries move under mixing.
    """
    moves = (
        np.tensordot(basis[x], left[x], 1) - basis[other(x)].swapaxes(1, 2)[:, None] @ right[x]
        for x in STATES
    )
    return np.hstack([move.reshape(len(move), -1) for move in moves])


def flat(matrices: Mapping[str, Array]) -> Array:
    """The entries in the order of ``slopes_of``."""
    return np.concatenate([matrices[x].ravel() for x in STATES])


def is_non_negative(densities: FormDensities, mixing: Mixing) -> bool:
    """Whether the mixing leaves every density non-negative."""
    return bool(flat(mixed(densities.floors, mixing)).min() >= -_SLACK)


def least_squares(densities: FormDensities, residuals: Residuals, start: Mixing) -> Mixing | None:
    """The local minimum from ``start``, which need not be allowed. None if no allowed mixing was reached.

    Rough densities may have no allowed mixing at all. For them a negative density is only penalised.
    """
    basis, mixing, found = directions(densities.sizes), start, None
    count, tolerance = (_ROUGH_STEPS, _ROUGH_TOLERANCE) if densities.rough else (_STEPS, _TOLERANCE)
    previous, damping = np.zeros(len(basis["on"])), 0.0
    for _ in range(count):
        floors = mixed(densities.floors, mixing)
        shortfall = max(-flat(floors).min(), 0)
        if shortfall <= _SLACK:
            found = mixing
        slack = _ROUGH_SLACK if densities.rough else shortfall
        step = _step(*residuals(mixing, basis), floors, basis, slack, damping)
        if step is None or (np.abs(step).max() < tolerance and found is mixing):
            break
        # The constraints' curvature is left out, so steps can overshoot. One that turns back shows it.
        turns_back = step @ previous < -0.3 * previous @ previous
        damping = 2 * damping + 1 if turns_back else 0.8 * damping
        changes = {x: step @ basis[x].swapaxes(0, 1) for x in STATES}
        length = max(np.abs(change).sum(axis=1).max() / 2 for change in changes.values())
        share = _LONGEST_STEP / max(length, _LONGEST_STEP)
        mixing = {x: mixing[x] + share * changes[x] @ mixing[x] for x in STATES}
        previous = step
        if length < tolerance and (densities.rough or length < 1e-4 * shortfall):
            break
    return mixing if densities.rough else found


def _step(
    residuals: Array,
    by_residual: Array,
    floors: Mapping[str, Array],
    basis: Mapping[str, Array],
    slack: float,
    damping: float,
) -> Array | None:
    """Solve the linearised problem, in which densities may stay below zero by a paid share of ``slack``.

    Of the thousands of constraints few bind, so each connection's worst is added until none is broken.
    """
    curvature = by_residual @ by_residual.T
    curvature += 1e-12 * (np.trace(curvature) + 1e-12) * np.eye(len(curvature))
    root = np.linalg.inv(np.linalg.cholesky((1 + damping) * curvature))
    free = -root.T @ root @ by_residual @ residuals
    price = _RELUCTANCE * (1 + np.linalg.norm(residuals)) * np.sqrt(1 + damping)
    step, excused = free, 0.0
    system, known = np.zeros((len(free) + 2, 0)), set[tuple[str, int, int, int]]()
    while True:
        changes = {x: step @ basis[x].swapaxes(0, 1) for x in STATES}
        columns = []
        for x in STATES:
            values, y = floors[x], other(x)
            after = values + on_rows(changes[x], values) - changes[y].T @ values
            for i, j in np.argwhere(after.min(axis=2) + excused < -2 * _NOISE).tolist():
                k = int(after[i, j].argmin())
                if (x, i, j, k) not in known:
                    known.add((x, i, j, k))
                    slope = basis[x][:, i] @ values[:, j, k] - basis[y][:, :, j] @ values[i, :, k]
                    columns.append([*root @ slope, slack / price, -values[i, j, k] - free @ slope - _NOISE])
        if not columns:
            return step
        system = np.hstack([system, np.array(columns).T])
        shortest = _least_distance(system)
        if shortest is None:
            return None
        step, excused = free + root.T @ shortest[:-1], shortest[-1] * slack / price


def _least_distance(system: Array) -> Array | None:
    """The shortest y with ``y @ system[:-1] >= system[-1]``, by Lawson and Hanson's method."""
    from scipy.optimize import nnls  # Slow to import.

    system, goal = system / (np.linalg.norm(system, axis=0) + 1e-300), np.eye(len(system))[-1]
    try:
        miss = system @ nnls(system, goal, maxiter=50 * len(system))[0] - goal
    except (RuntimeError, ValueError):
        return None
    return -miss[:-1] / miss[-1] if miss[-1] < -1e-14 else None
