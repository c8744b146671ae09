"""The likelihood of each molecule of a pool, as a function of its own two time scales.

A molecule has the common process with all the rates out of the on phases divided by one factor, and those out of the
off phases by another. Its time scales are the logs of those factors, so they add to the logs of the two mean dwells.

An observation scores all its segments under one process at once. So the whole pool is scored at the nodes of a
lattice of mean dwells, and each molecule's lnL is interpolated from the 3 x 3 nodes round its own time scales. The
interpolating functions are 1, x and exp(-x), which is exact for exponential dwells.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.states import Array
from ..phase_type.markov import stationary, stationary_adjoint
from .base import Observation

_STENCIL = np.array([-1, 0, 1])
_FARTHEST = 6.0  # In the log of a time scale. An expansion is not followed farther from its centre than this.
_MOST_CORRELATION = 0.9  # Between the errors of a molecule's two time scales.
_LEAST_CURVATURE = 0.05  # As a fraction of the slope. It gives an expansion that is not concave a maximum.


class Expansion(NamedTuple):
    """Each molecule's lnL round its ``centres``, shape (molecules, 2). With d the distance from there, it is

        value + slope · d - curvature · (exp(-d) - 1 + d) - coupling · tanh(d_on) tanh(d_off).

    ``coefficients`` has the columns value, two slopes, two curvatures and coupling.
    """

    centres: Array
    coefficients: Array

    def terms(self, scales: Array) -> Array:
        """What multiplies each coefficient at these time ``scales``, shape (..., molecules, 2)."""
        d = np.clip(scales - self.centres, -_FARTHEST, _FARTHEST)
        bounded = np.tanh(d)
        return np.concatenate(
            [np.ones_like(d[..., :1]), d, -np.expm1(-d) - d, -bounded[..., :1] * bounded[..., 1:]], axis=-1
        )

    def scores(self, scales: Array) -> Array:
        """The gradient of each molecule's lnL in its time scales."""
        d = np.clip(scales - self.centres, -_FARTHEST, _FARTHEST)
        slopes, curvatures, coupling = (self.coefficients[:, k : k + 2] for k in (1, 3, 5))
        bounded = np.tanh(d)
        return slopes + curvatures * np.expm1(-d) - coupling * (1 - bounded**2) * bounded[..., ::-1]

    def information(self, scales: Array) -> Array:
        """Minus the Hessian of each molecule's lnL, kept positive definite. Shape (..., molecules, 2, 2)."""
        d = np.clip(scales - self.centres, -_FARTHEST, _FARTHEST)
        diagonal = self.coefficients[:, 3:5] * np.exp(-d)
        most = _MOST_CORRELATION * np.sqrt(diagonal[..., 0] * diagonal[..., 1])
        coupling = np.clip(
            self.coefficients[:, 5] / (np.cosh(d[..., 0]) * np.cosh(d[..., 1])) ** 2, -most, most
        )
        entries = [diagonal[..., 0], coupling, coupling, diagonal[..., 1]]
        return np.stack(entries, axis=-1).reshape(*d.shape, 2)


@dataclass
class _Scored:
    """The molecules' lnL at the nodes that have been asked for, under one process whatever its time scales."""

    process: Array = field(default_factory=lambda: np.zeros(0))
    at_nodes: dict[tuple[int, int], Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class MoleculeLikelihoods:
    """The molecules of one record.

    Attributes
    ----------
    observation : Observation
        The record. Its instrument's parameters stay as they are.
    molecules : ndarray of int, shape (segments,)
        The molecule of each segment, numbered from 0 with none left out.
    origin, spacing
        The lattice, in the logs of the mean on and off dwells.
    centres : ndarray, shape (molecules, 2)
        The logs of the mean dwells round which each molecule's lnL is expanded.
    """

    observation: Observation
    molecules: Array
    origin: Array
    spacing: float
    centres: Array
    _scored: _Scored = field(default_factory=_Scored)

    def centred(self, centres: Array) -> "MoleculeLikelihoods":
        """The same molecules, expanded round other ``centres``. The nodes that have been scored are kept."""
        return replace(self, centres=centres)

    def expansion(self, generator: Array, on_count: int) -> Expansion:
        """Each molecule's lnL, with time scales counted from the mean dwells of this process."""
        means = log_means(generator, on_count)
        process = rescaled(generator, on_count, self.origin - means)
        scored = self._scored
        if process.shape != scored.process.shape or not np.allclose(process, scored.process, 1e-13, 0):
            scored.process, scored.at_nodes = process, {}
        nodes, places, weights = self._interpolation
        for node in nodes:
            if node not in scored.at_nodes:
                terms = self.observation.segment_log_likelihoods(self._at(process, on_count, node), on_count)
                scored.at_nodes[node] = np.bincount(self.molecules, terms)
        table = np.array([scored.at_nodes[node] for node in nodes])
        coefficients = np.einsum("mcn,mn->mc", weights, table[places, np.arange(len(places))[:, None]])
        slopes, curvatures = coefficients[:, 1:3], coefficients[:, 3:5]
        coefficients[:, 3:5] = np.maximum(curvatures, np.maximum(slopes, -_LEAST_CURVATURE * slopes) + 1e-9)
        return Expansion(self.centres - means, coefficients)

    def adjoint(self, generator: Array, on_count: int, d_coefficients: Array, d_centres: Array) -> Array:
        """From a gradient in an expansion's coefficients, and a shift of all its centres, to one in the generator."""
        means, means_adjoint = _log_means_with_adjoint(generator, on_count)
        d_generator, d_means = np.zeros(generator.shape), -d_centres
        if len(generator) > 2:  # A process of two phases is nothing but its time scales.
            nodes, places, weights = self._interpolation
            d_table = np.zeros((len(nodes), len(places)))
            d_table[places, np.arange(len(places))[:, None]] = np.einsum(
                "mcn,mc->mn", weights, d_coefficients
            )
            for node, d_terms in zip(nodes, d_table, strict=True):
                shift = self.origin + self.spacing * np.array(node) - means
                there = rescaled(generator, on_count, shift)
                gradient = self.observation.weighted_gradient(there, on_count, d_terms[self.molecules])
                d_generator += rescaled(gradient, on_count, shift)
                d_means = d_means + np.add.reduceat((gradient * there).sum(axis=1), [0, on_count])
        return d_generator + means_adjoint(d_means)

    def _at(self, process: Array, on_count: int, node: tuple[int, int]) -> Array:
        return rescaled(process, on_count, self.spacing * np.array(node))

    @cached_property
    def _interpolation(self) -> tuple[list[tuple[int, int]], Array, Array]:
        """The nodes in use, the places among them of each molecule's nine, and their weights in its coefficients."""
        steps = (self.centres - self.origin) / self.spacing
        nearest = np.rint(steps).astype(int)
        # The outermost molecules use the nodes inside them, which saves a ring of nodes.
        central = np.rint(np.median(steps, axis=0)).astype(int)
        lowest, highest = (
            np.minimum(nearest.min(axis=0) + 1, central),
            np.maximum(nearest.max(axis=0) - 1, central),
        )
        middle = np.clip(nearest, lowest, highest)
        d = self.spacing * (middle[:, :, None] + _STENCIL - steps[:, :, None])
        # For each molecule and state: from lnL at three nodes to its value, slope and curvature at the centre.
        on, off = np.linalg.inv(np.stack([np.ones_like(d), d, -np.expm1(-d) - d], axis=-1)).swapaxes(0, 1)
        weights = np.einsum("mci,mcj->mcij", on[:, [0, 1, 0, 2, 0, 1]], off[:, [0, 0, 1, 0, 2, 1]])
        weights[:, 5] *= -1
        stencil = np.stack(np.meshgrid(_STENCIL, _STENCIL, indexing="ij"), axis=-1).reshape(-1, 2)
        nodes, places = np.unique((middle[:, None] + stencil).reshape(-1, 2), axis=0, return_inverse=True)
        count = len(middle)
        return [(i, j) for i, j in nodes.tolist()], places.reshape(count, -1), weights.reshape(count, 6, -1)


def rescaled(generator: Array, on_count: int, scales: Array) -> Array:
    """The process whose on and off dwells are longer by the exponentials of these two ``scales``."""
    return generator * np.repeat(np.exp(-scales), [on_count, len(generator) - on_count])[:, None]


def log_means(generator: Array, on_count: int) -> Array:
    """The logs of the mean on and off dwells. Each is its state's occupancy over the flux between the states."""
    return _log_means_with_adjoint(generator, on_count)[0]


def _log_means_with_adjoint(generator: Array, on_count: int) -> tuple[Array, Callable[[Array], Array]]:
    steady, closing = stationary(generator), generator[:on_count, on_count:].sum(axis=1)
    occupancies, flux = np.add.reduceat(steady, [0, on_count]), steady[:on_count] @ closing

    def adjoint(d_means: Array) -> Array:
        d_flux = -d_means.sum() / flux
        d_steady = np.repeat(d_means / occupancies, [on_count, len(steady) - on_count])
        d_steady[:on_count] += d_flux * closing
        fastest = -generator.diagonal().min()
        d_generator = (
            stationary_adjoint(np.eye(len(steady)) + generator / fastest, steady, d_steady) / fastest
        )
        d_generator[:on_count, on_count:] += d_flux * steady[:on_count, None]
        return d_generator

    with np.errstate(all="ignore"):
        return np.log(occupancies / flux), adjoint
