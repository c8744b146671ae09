"""Dwell densities ``entry @ expm(generator * u) @ exits`` and their gradients, for a record that misses nothing.

They are a sum of exponentials where the eigenvectors are well conditioned, and an interpolated table where
they are not, as with equal rates in a one-way chain.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..common.states import STATES, Array, other
from ..phase_type.dwell_densities import Evaluation, ExponentialSum
from ..phase_type.expm_table import ExponentialTable, Interpolation

Gradients = tuple[Array, Array, Array]  # With respect to entry, generator and exits.
Selection = Callable[[Array, Array], Array | None]

_LARGEST_AREA = 1e3  # Past this the terms of a sum cancel, and its gradient loses twice the digits.
_ROUNDING = 1e-14  # An eigenvalue below this fraction of the largest has no correct digit.
_TABLE_DECAYS = 4096.0  # The table ends after this many of the slowest time constants.


class SpectralDensity(ExponentialSum):
    """The fast path: a sum over the ``kept`` eigenvalues of the generator."""

    def __init__(self, starts: Array, ends: Array, rates: Array, right: Array, left: Array, kept: Array):
        self._all_rates, self._right, self._left, self._kept = rates, right, left, kept
        self._starts, self._ends = starts, ends  # entry @ right and left @ exits
        rates = rates[kept]
        starts, ends = starts.T[kept], ends[kept]
        if not rates.imag.any():
            rates, starts, ends = rates.real.copy(), starts.real, ends.real
        super().__init__(rates, starts[:, :, None] * (ends / rates[:, None])[:, None, :])

    def gradient(self) -> Gradients:
        """By the Daleckii-Krein formula: divided differences of the gradient's Laplace transform."""
        rates, kept = self._all_rates, self._kept
        plain = np.zeros((len(rates), *self.areas.shape[1:]), dtype=rates.dtype)
        slopes = np.zeros_like(plain)
        plain[kept] = self.d_areas / self.rates[:, None, None]
        slopes[kept] = (self.d_rate_matrices - plain[kept]) / self.rates[:, None, None]

        def projections(matrices: Array) -> tuple[Array, Array, Array, Array]:
            before = np.einsum("ah,hab->hb", self._starts, matrices)
            after = np.einsum("hab,hb->ha", matrices, self._ends)
            return before, after, before @ self._ends.T, self._starts.T @ after.T

        before, after, by_row, by_column = projections(plain)
        *_, slope_by_row, slope_by_column = projections(slopes)
        gaps = rates[:, None] - rates
        close = np.abs(gaps) < 1e-6 * np.abs(rates)
        differences = np.where(
            close, (slope_by_row + slope_by_column) / 2, (by_row - by_column) / np.where(close, 1, gaps)
        )
        return (
            (self._right @ after).T.real,
            -(self._left.T @ differences @ self._right.T).real,
            (self._left.T @ before).real,
        )


class TabulatedDensity:
    """The path without eigenvectors. The slowest decay is factored out, and the rest is interpolated."""

    def __init__(self, entry: Array, generator: Array, exits: Array) -> None:
        slowest = float(np.linalg.eigvals(-generator).real.min())
        self._entry, self._slowest, self._span = entry, slowest, _TABLE_DECAYS / slowest
        self._table = ExponentialTable(generator + slowest * np.eye(len(generator)), self._span)
        self._rows = entry @ self._table.values
        self._occupancy = np.linalg.inv(-generator)
        self._ends = [exits, self._occupancy @ exits, self._occupancy @ (self._occupancy @ exits)]
        self._d_values = np.zeros((3, len(self._rows), len(entry), exits.shape[1]))

    def evaluate(self, u: Array, order: int) -> Evaluation:
        interpolation = Interpolation(self._table.panels, np.minimum(u, self._span))
        places = np.empty(len(u), dtype=int)
        places[interpolation.order] = np.arange(len(u))
        matrices = interpolation(self._rows @ self._ends[order]).take(places, axis=2)

        def adjoint(gradient: Array) -> None:
            self._d_values[order] += interpolation.transposed(gradient.take(interpolation.order, axis=2))

        return matrices, u * -self._slowest, adjoint

    def gradient(self) -> Gradients:
        d_rows = sum(d_values @ end.T for d_values, end in zip(self._d_values, self._ends, strict=True))
        d_generator = self._table.gradient(self._entry.T @ d_rows)
        d_ends = (self._rows.mT @ self._d_values).sum(axis=1)
        for order in (2, 1):
            d_earlier = self._occupancy.T @ d_ends[order]
            d_generator += d_earlier @ self._ends[order].T
            d_ends[order - 1] += d_earlier
        return (d_rows @ self._table.values.mT).sum(axis=0), d_generator, d_ends[0]


def passage_density(
    entry: Array, generator: Array, exits: Array, select: Selection | None = None
) -> SpectralDensity | TabulatedDensity:
    """The exponential sum where it is well conditioned, and the table elsewhere."""
    return spectral_density(entry, generator, exits, select) or TabulatedDensity(entry, generator, exits)


def spectral_density(
    entry: Array, generator: Array, exits: Array, select: Selection | None = None
) -> SpectralDensity | None:
    """The exponential sum, or None if it is ill conditioned.

    ``select`` takes the rates (H,) and the sizes of their areas, and returns a mask of the terms to keep,
    or None if a few terms will not do. Raises ``LinAlgError`` if the slowest decay is lost in rounding.
    """
    rates, right = np.linalg.eig(-generator)
    slowest, moduli = float(rates.real.min()), np.abs(rates)
    if not slowest > _ROUNDING * moduli.max():
        raise np.linalg.LinAlgError("The slowest decay is lost in rounding.")
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        left = np.linalg.inv(right)
        starts, ends = entry @ right, left @ exits
        sizes = np.abs(starts).max(axis=0) * np.abs(ends).max(axis=1) / moduli
        kept: Array | None
        if select is None:  # The eigenvalues' condition numbers must be moderate too.
            kept, sizes = (
                np.ones(len(rates), dtype=bool),
                np.maximum(sizes, np.abs(right.T * left).sum(axis=1)),
            )
        else:
            kept = select(rates, sizes)
        if kept is not None and sizes[kept].max() < _LARGEST_AREA:
            return SpectralDensity(starts, ends, rates, right, left, kept)
    return None


def state_blocks(generator: Array, on_count: int) -> tuple[dict[str, slice], dict[str, Array]]:
    """Each state's rows of the generator, and the indices within them of its initial substates."""
    rows = {"on": slice(0, on_count), "off": slice(on_count, len(generator))}
    return rows, {x: np.flatnonzero(generator[rows[other(x)], rows[x]].any(axis=0)) for x in STATES}


class IdealProcess:
    """The dwell densities of a process seen in full, whose first ``on_count`` substates are on."""

    def __init__(self, generator: Array, on_count: int) -> None:
        self._shape = generator.shape
        self._rows, self._initial = rows, initial = state_blocks(generator, on_count)
        self.densities = {}
        for x in STATES:
            within, across = generator[rows[x], rows[x]], generator[rows[x], rows[other(x)]]
            self.densities[x] = passage_density(
                np.eye(len(within))[initial[x]], within, across[:, initial[other(x)]]
            )

    def generator_gradient(self) -> Array:
        """d lnL / d generator, for the diagonal and the transitions that exist."""
        gradient = np.zeros(self._shape)
        for x in STATES:
            _, d_within, d_exits = self.densities[x].gradient()
            gradient[self._rows[x], self._rows[x]] = d_within
            gradient[self._rows[x], self._rows[other(x)]][:, self._initial[other(x)]] = d_exits
        return gradient
