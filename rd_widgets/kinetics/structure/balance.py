"""Detailed balance: round every loop, the forward rates multiply to the same as the backward ones.

Equivalently ln(k_ij / k_ji) = E_i - E_j for some energy E of each substate.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...common.errors import InputError
from ...common.states import Array, Pair


def one_way_steps(rates: Mapping[Pair, float]) -> list[Pair]:
    return [edge for edge in rates if edge[::-1] not in rates]


def imbalance(rates: Mapping[Pair, float], substates: Sequence[str]) -> Array:
    """The projection P for which P @ ln(rates) = 0 means detailed balance. Every step must be two-way."""
    edges = list(rates)
    position = {edge: index for index, edge in enumerate(edges)}
    ratios = np.eye(len(edges)) - np.eye(len(edges))[[position[target, source] for source, target in edges]]
    drops = np.array(
        [[(name == source) - (name == target) for name in substates] for source, target in edges]
    )
    return (ratios - drops @ (np.linalg.pinv(drops, rcond=1e-10) @ ratios)) / 2


def balanced(
    rates: Mapping[Pair, float], substates: Sequence[str], keep: Collection[Pair]
) -> dict[Pair, float]:
    """The nearest rates, in their logarithms, that obey detailed balance. Those in ``keep`` do not move."""
    for source, target in one_way_steps(rates):
        raise InputError(
            f"Detailed balance needs a way back for the one-way step from {source!r} to {target!r}."
        )
    projection = imbalance(rates, substates)
    values = np.array(list(rates.values()))
    free = np.array([edge not in keep for edge in rates]) & (np.abs(projection).max(axis=0) > 1e-9)
    shifts = np.zeros(len(values))
    shifts[free] = np.linalg.lstsq(projection[:, free], -projection @ np.log(values), rcond=1e-9)[0]
    if np.abs(projection @ (np.log(values) + shifts)).max() > 1e-8:
        raise InputError("The rates to keep fill a loop that is out of detailed balance.")
    shifts[np.abs(shifts) < 1e-12] = 0
    return dict(zip(rates, (values * np.exp(shifts)).tolist(), strict=True))
