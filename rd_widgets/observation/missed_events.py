"""Apparent dwells when sojourns shorter than a dead time τ are missed (Hawkes, Jalali and Colquhoun).

An apparent dwell of length τ + u in the substates A, followed by one in the substates F, has the density
R(u) Q_AF exp(Q_FF τ). The survivor matrix R obeys the delay equation

    R'(u) = R(u) Q_AA + ∫ R(u - t) K(t) dt  over 0 < t < τ,    K(t) = Q_AF exp(Q_FF t) Q_FA.

Below u = 2τ it is solved exactly. Above, R is a sum of exponentials, one for each root s of
det(s - Q_AA - ∫ exp(-st) K(t) dt) near the real axis. Those roots are not searched for. Expanding the last
τ of R's history in Legendre polynomials turns the delay equation into an ordinary linear one, whose
eigenvalues they are; so equal, complex and widely spread roots need no special care.

The factor exp(Q_FF τ) is moved into the dwell that follows. That leaves matrices indexed by the initial
substates only, and does not change any product of them. Where fewer substates can end a dwell than can start the
next, as among the phases of a form, Q_AF moves too and those final substates are the index.

References
----------
Hawkes, Jalali and Colquhoun (1990), Phil. Trans. R. Soc. Lond. A 332, 511-538, for the exact densities, and (1992),
Phil. Trans. R. Soc. Lond. B 337, 383-404, for their asymptotic form.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..common.states import STATES, Array, other
from ..phase_type.dwell_densities import Evaluation
from ..phase_type.expm_table import ExponentialTable, Interpolation, Panels
from .ideal import SpectralDensity, TabulatedDensity, passage_density, spectral_density, state_blocks

# Legendre terms of the history, by the largest rate of leaving a substate times τ. Each row keeps the
# densities within about a part in 10⁷ of those with many more terms; the eigenvalues cost as their cube.
_TERMS = ((0.25, 4), (2.0, 6), (5.0, 8), (np.inf, 10))
_MOST_TERMS = _TERMS[-1][1]

# In units of 1/τ from the slowest root, eigenvalues beyond these have died away by u = 2τ, or belong to the
# expansion, as do complex ones that decay faster than its degree.
_FASTEST_REAL_ROOT, _FASTEST_OSCILLATION = 20, 4
_MOST_DROPPED = 1e-2  # If those make up more than this at u = 2τ, the sum of exponentials is not used.


class ApparentProcess:
    """The dwell densities, as ``densities``, of the process whose first ``on_count`` substates are on.

    What the two states share is computed once, on matrices over all the substates:

    - ``entry``: where a sojourn is once it has lasted τ, given that it has;
    - ``exits``: the rates into the other state, times the probability of then staying there for τ;
    - ``ways_out``: for each state, its block of ``exits`` as a product of two thin matrices;
    - ``kernels``: the Legendre moments of K(t);
    - ``table``: up to τ, exp([[Q, D], [0, Q]] t) for each state, with D holding exp(Q_FF τ) Q_FA.
    """

    def __init__(self, generator: Array, on_count: int, dead_time: float) -> None:
        self.generator, self.dead_time, size = generator, dead_time, len(generator)
        self.rows = state_blocks(generator, on_count)[0]
        within = np.zeros((size, size))
        for block in self.rows.values():
            within[block, block] = generator[block, block]
        self._across = across = generator - within
        self._sojourns = sojourns = ExponentialTable(within, dead_time)
        self._resolved = np.maximum(sojourns.end.sum(axis=1), 1e-200)  # The probability of lasting τ.
        self.entry, self.exits = sojourns.end / self._resolved[:, None], across * self._resolved
        self.ways_out = {x: _WayOut(self.exits[self.rows[x], self.rows[other(x)]]) for x in STATES}
        moments = _legendre_weights(sojourns.panels) @ sojourns.values.reshape(-1, size * size)
        self._moments = moments.reshape(-1, size, size)
        self.kernels = across @ self._moments @ across

        returns, doubled = sojourns.end @ across, np.zeros((2, 2 * size, 2 * size))
        doubled[:, :size, :size] = doubled[:, size:, size:] = generator
        for index, state in enumerate(STATES):
            away = self.rows[other(state)]
            doubled[index, away, size:] = returns[away]
        self.table = ExponentialTable(doubled, dead_time, pace=generator)
        self.densities = {state: ApparentDensity(self, state) for state in STATES}

    def generator_gradient(self) -> Array:
        """d lnL / d generator, for the diagonal and the transitions that exist."""
        sojourns, across, size = self._sojourns, self._across, len(self.generator)
        d = _Gradients(self)
        for density in self.densities.values():
            density.add_gradient(d)
        d_doubled, d_returns = self.table.gradient(d.values, d.end), np.zeros((size, size))
        for index, state in enumerate(STATES):
            away = self.rows[other(state)]
            d_returns[away] = d_doubled[index, away, size:]
        d_resolved = (d.exits * across).sum(axis=0) - (d.entry * self.entry).sum(axis=1) / self._resolved
        d_end = d.entry / self._resolved[:, None] + d_resolved[:, None] + d_returns @ across.T
        d_moments = (across.T @ d.kernels @ across.T).reshape(_MOST_TERMS, -1)
        d_within = d.within + sojourns.gradient(_legendre_weights(sojourns.panels).T @ d_moments, d_end)

        gradient = d.exits * self._resolved + sojourns.end.T @ d_returns
        gradient += (d.kernels @ (self._moments @ across).mT + (across @ self._moments).mT @ d.kernels).sum(0)
        for block in self.rows.values():
            gradient[block, block] = d_within[block, block]
        return gradient + (d_doubled[:, :size, :size] + d_doubled[:, size:, size:]).sum(axis=0)


class _WayOut:
    """The rates from one state into the other, as ``leaving @ arriving`` with the fewest columns between them.

    ``leaving`` holds rates, shape (substates, ways), and the rows of ``arriving`` are probabilities.
    """

    def __init__(self, exits: Array) -> None:
        self._final, self._initial = np.flatnonzero(exits.any(axis=1)), np.flatnonzero(exits.any(axis=0))
        self._by_final, self._shape = len(self._final) < len(self._initial), exits.shape
        if self._by_final:
            self._totals = exits[self._final].sum(axis=1)
            self.leaving = np.eye(len(exits))[:, self._final] * self._totals
            self.arriving = exits[self._final] / self._totals[:, None]
        else:
            self.leaving, self.arriving = exits[:, self._initial], np.eye(exits.shape[1])[self._initial]

    def leaving_adjoint(self, d_leaving: Array) -> Array:
        """From a gradient in ``leaving`` to one in the rates."""
        d_exits = np.zeros(self._shape)
        if self._by_final:
            d_exits[self._final] = d_leaving[self._final].diagonal()[:, None]
        else:
            d_exits[:, self._initial] = d_leaving
        return d_exits

    def arriving_adjoint(self, d_arriving: Array) -> Array:
        """From a gradient in ``arriving`` to one in the rates."""
        d_exits = np.zeros(self._shape)
        if self._by_final:
            mean = (d_arriving * self.arriving).sum(axis=1, keepdims=True)
            d_exits[self._final] = (d_arriving - mean) / self._totals[:, None]
        return d_exits


class _Gradients:
    """d lnL with respect to the parts of an ``ApparentProcess``, and to the generator within each state."""

    def __init__(self, process: ApparentProcess) -> None:
        self.entry, self.exits, self.within = np.zeros((3, *process.generator.shape))
        self.kernels = np.zeros(process.kernels.shape)
        self.values, self.end = np.zeros(process.table.values.shape), np.zeros(process.table.end.shape)


class ApparentDensity:
    """The apparent dwells of one state: exact for u < 2τ, and asymptotic above.

    ``here`` indexes that state's substates, A, and ``away`` the other's, F.
    """

    def __init__(self, process: ApparentProcess, state: str) -> None:
        self._dead_time, self._index = process.dead_time, STATES.index(state)
        self._here = here = process.rows[state]
        self._away = away = process.rows[other(state)]
        self._size, self._settled = len(process.generator), process.entry[here, here]
        self._way_in, self._way_out = process.ways_out[other(state)], process.ways_out[state]
        self._entry, self._exits = self._way_in.arriving @ self._settled, self._way_out.leaving

        # Up to τ, R is exp(Qu)_AA. In the next τ the paths on which a sojourn in F has lasted τ are taken
        # out, and they are the upper right block of the table.
        self._copy = slice(self._size + here.start, self._size + here.stop)
        table, size = process.table.values[:, self._index], self._size
        self._columns, self._first_rows = table[:, :size, here], process.table.end[self._index, here, :size]
        later = self._first_rows @ self._columns - table[:, here, self._copy]
        self._survivors = np.concatenate([table[:, here, here], later])
        self._panels = _twice(process.table.panels)
        self._early = [self._entry @ self._survivors @ self._exits]  # Its integrals follow when needed.
        self._d_early = np.zeros((3, *self._early[0].shape))
        self._d_wholes = np.zeros((3, *self._early[0].shape[1:]))

        self._final = np.flatnonzero(process.generator[here, away].any(axis=1))
        within = process.generator[here, here]
        fastest = -within.diagonal().min() * self._dead_time
        self._terms = next(terms for most, terms in _TERMS if not fastest > most)
        late: SpectralDensity | TabulatedDensity | None = spectral_density(*self._delay(process), self._roots)
        if late is None:
            self._terms = _MOST_TERMS
            late = passage_density(*self._delay(process), self._roots)
        self._late = late

        # The delay equation's Laplace transform at zero gives ∫ R du = occupancy, and
        # ∫ u R du = occupancy @ lag @ occupancy, with lag = 1 + ∫ t K dt.
        plain, sloped = process.kernels[:2, here, here]
        self._occupancy = np.linalg.inv(-(within + plain))
        self._lag = np.eye(len(within)) + (plain + sloped) * (self._dead_time / 2)
        self._time_in, self._leaving = self._entry @ self._occupancy, self._occupancy @ self._exits

    def _delay(self, process: ApparentProcess) -> tuple[Array, Array, Array]:
        """Entry, generator and exits of R with its history. After A, the phases are (degree, final substate)."""
        here, count = self._here, len(self._exits)
        generator = _history(self._terms, count, tuple(self._final.tolist())) / self._dead_time
        generator[:count, :count] = process.generator[here, here]
        generator[count:, :count] = process.kernels[: self._terms, here.start + self._final, here].reshape(
            -1, count
        )
        padding = np.eye(count, len(generator))
        return self._entry @ padding, generator, padding.T @ self._exits

    def _roots(self, rates: Array, sizes: Array) -> Array | None:
        """Which eigenvalues are the asymptotic roots; None if the others have not died away by u = 2τ."""
        decay, turn = (rates.real - rates.real.min()) * self._dead_time, np.abs(rates.imag) * self._dead_time
        kept = decay < np.where(turn == 0, _FASTEST_REAL_ROOT, self._terms - 1)
        kept &= turn < _FASTEST_OSCILLATION
        heights = sizes * np.abs(rates) * np.exp(-2 * decay)
        return kept if heights @ ~kept < _MOST_DROPPED * (heights @ kept) else None

    def _early_values(self, order: int) -> Array:
        """An integral from u to infinity is that from zero, which is known exactly, less that up to u."""
        while len(self._early) <= order:
            values = self._early[-1]
            before = self._entry if len(self._early) == 1 else self._time_in @ self._lag
            so_far = self._panels.running_integral @ values.reshape(len(values), -1)
            self._early.append(before @ self._leaving - so_far.reshape(values.shape))
        return self._early[order]

    def evaluate(self, u: Array, order: int) -> Evaluation:
        if order == 1 and len(u) == 1 and u[0] == 0:  # The ends of a record with no censored dwell.

            def whole_adjoint(gradient: Array) -> None:
                self._d_wholes[1] += gradient[:, :, 0]

            return (self._entry @ self._leaving)[:, :, None], np.zeros(1), whole_adjoint
        matrices, log_scale, late_adjoint = self._late.evaluate(u, order)
        early = (u < 2 * self._dead_time).nonzero()[0]
        if not len(early):
            return matrices, log_scale, late_adjoint
        interpolation = _interpolation(self._panels, u[early].astype(float, copy=False).tobytes())
        early = early[interpolation.order]
        for rows, exact_rows in zip(matrices, interpolation(self._early_values(order)), strict=True):
            for row, exact in zip(rows, exact_rows, strict=True):
                row[early] = exact  # Twice as fast as assigning to all the elements at once.
        log_scale[early] = 0

        def adjoint(gradient: Array) -> None:
            self._d_early[order] += interpolation.transposed(gradient.take(early, axis=2))
            late = np.ones(len(u))
            late[early] = 0
            late_adjoint(gradient * late)

        return matrices, log_scale, adjoint

    def add_gradient(self, d: _Gradients) -> None:
        here, count, size = self._here, len(self._exits), self._size
        d_entry, d_delay, d_exits = self._late.gradient()
        d_values, d_wholes = self._d_early[len(self._early) - 1], self._d_wholes.copy()
        for order in range(len(self._early) - 1, 0, -1):
            d_wholes[order] += d_values.sum(axis=0)
            d_so_far = self._panels.running_integral.T @ d_values.reshape(len(d_values), -1)
            d_values = self._d_early[order - 1] - d_so_far.reshape(d_values.shape)
        d_lagged = d_wholes[2] @ self._leaving.T
        d_lag, back_entry = self._time_in.T @ d_lagged, d_lagged @ self._lag.T @ self._occupancy.T
        back_exits = (
            self._time_in.T @ d_wholes[1] + (self._time_in @ self._lag @ self._occupancy).T @ d_wholes[2]
        )
        d_inverted = back_exits @ self._leaving.T + self._time_in.T @ back_entry

        d_rows = d_values @ self._exits.T
        d_entry = d_entry[:, :count] + d_wholes[1] @ self._leaving.T + back_entry
        d_entry += (d_rows @ self._survivors.mT).sum(axis=0)
        d.entry[here, here] = self._way_in.arriving.T @ d_entry
        d.exits[self._away, here] += self._way_in.arriving_adjoint(d_entry @ self._settled.T)
        d_exits = d_exits[:count] + back_exits + ((self._entry @ self._survivors).mT @ d_values).sum(axis=0)
        d.exits[here, self._away] += self._way_out.leaving_adjoint(d_exits)
        d.within[here, here] = d_delay[:count, :count] + d_inverted
        d_kernels = d_delay[count:, :count].reshape(self._terms, -1, count)
        d.kernels[: self._terms, here.start + self._final, here] = d_kernels
        d.kernels[0, here, here] += d_inverted
        d.kernels[:2, here, here] += d_lag * (self._dead_time / 2)

        d_first, d_later = (self._entry.T @ d_rows).reshape(2, -1, count, count)
        d_table = d.values[:, self._index]
        d_table[:, :size, here] = self._first_rows.T @ d_later
        d_table[:, here, here] += d_first
        d_table[:, here, self._copy] = -d_later
        d.end[self._index, here, :size] = (d_later @ self._columns.mT).sum(axis=0)


# What follows does not depend on the rates, so that a fit computes it once and not at every step.
@lru_cache(maxsize=16)
def _history(terms: int, count: int, final: tuple[int, ...]) -> Array:
    """The generator, times τ, of the Legendre coefficients z of a signal r's recent history.

    They obey τ z' = z @ drift + r * inflow.
    """
    degrees = np.arange(terms)
    inflow = (2 * degrees + 1) * (-1.0) ** degrees
    drift = -(2 * degrees + 1) * np.where(
        degrees[:, None] > degrees, 1, (-1.0) ** (degrees[:, None] + degrees)
    )
    generator = np.zeros((count + terms * len(final),) * 2)
    generator[:count, count:] = np.kron(inflow, np.eye(count)[:, final])
    generator[count:, count:] = np.kron(drift, np.eye(len(final)))
    return generator


@lru_cache(maxsize=16)
def _legendre_weights(panels: Panels) -> Array:
    return legendre.legvander(2 * panels.times / panels.edges[-1] - 1, _MOST_TERMS - 1).T * panels.weights


@lru_cache(maxsize=16)
def _twice(panels: Panels) -> Panels:
    return Panels(np.append(panels.edges, panels.edges[-1] + panels.edges[1:]))


@lru_cache(maxsize=32)  # Enough for a few records, and at most 50 MB of a long record's chunks.
def _interpolation(panels: Panels, times: bytes) -> Interpolation:
    return Interpolation(panels, np.frombuffer(times))
