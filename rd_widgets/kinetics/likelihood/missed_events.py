"""Apparent dwells when sojourns shorter than a dead time τ are missed (Hawkes, Jalali and Colquhoun).

An apparent dwell of length τ + u in the substates A, followed by one in the substates F, has the density
R(u) Q_AF exp(Q_FF τ). The survivor matrix R obeys the delay equation

    R'(u) = R(u) Q_AA + ∫ R(u - t) K(t) dt  over 0 < t < τ,    K(t) = Q_AF exp(Q_FF t) Q_FA.

Below u = 2τ it is solved exactly. Above, R is a sum of exponentials, one for each root s of
det(s - Q_AA - ∫ exp(-st) K(t) dt) near the real axis. Those roots are not searched for. Expanding the last
τ of R's history in Legendre polynomials turns the delay equation into an ordinary linear one, whose
eigenvalues they are; so equal, complex and widely spread roots need no special care.

The factor exp(Q_FF τ) is moved into the dwell that follows. That leaves matrices indexed by the initial
substates only, and does not change any product of them.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ...common.states import STATES, Array, other
from ..phase_type.expm_table import ExponentialTable, Panels
from .dwell_densities import Evaluation
from .ideal import passage_source, state_blocks

_DEGREES = np.arange(10)
# The Legendre coefficients z of a signal r's recent history obey τ z' = z @ _DRIFT + r * _INFLOW.
_INFLOW = (2 * _DEGREES + 1) * (-1.0) ** _DEGREES
_DRIFT = -(2 * _DEGREES + 1) * np.where(
    _DEGREES[:, None] > _DEGREES, 1, (-1.0) ** (_DEGREES[:, None] + _DEGREES)
)


class ApparentProcess:
    """The dwell sources of the process with this generator, whose first ``on_count`` substates are on."""

    def __init__(self, generator: Array, on_count: int, dead_time: float) -> None:
        self._generator = generator
        rows, initial = state_blocks(generator, on_count)
        self._sojourns = {x: _Sojourn(generator, rows[x], initial[x], dead_time) for x in STATES}
        self.sources = {
            x: ApparentSource(generator, self._sojourns[x], self._sojourns[other(x)], dead_time)
            for x in STATES
        }

    def generator_gradient(self) -> Array:
        """d lnL / d generator, for the diagonal and the transitions that exist. Call it once."""
        gradient = np.zeros_like(self._generator)
        for source in self.sources.values():
            source.add_gradient(gradient)
        for sojourn in self._sojourns.values():
            sojourn.add_gradient(gradient)
        return gradient


class _Sojourn:
    """exp(Q_xx t) up to τ: the start of a sojourn in one state, which decides whether it is seen."""

    def __init__(self, generator: Array, rows: slice, initial: Array, dead_time: float) -> None:
        self.rows, self.initial = rows, initial
        self.table = ExponentialTable(generator[rows, rows], dead_time)
        self.seen = np.maximum(self.table.end[initial].sum(axis=1), 1e-200)  # The chance of lasting τ.
        self.entry = self.table.end[initial] / self.seen[:, None]  # Where it then is.
        self.d_values, self.d_end = np.zeros_like(self.table.values), np.zeros_like(self.table.end)
        self.d_seen, self.d_entry = np.zeros_like(self.seen), np.zeros_like(self.entry)

    def add_gradient(self, gradient: Array) -> None:
        d_seen = self.d_seen - (self.d_entry * self.entry).sum(axis=1) / self.seen
        self.d_end[self.initial] += self.d_entry / self.seen[:, None] + d_seen[:, None]
        gradient[self.rows, self.rows] += self.table.gradient(self.d_values, self.d_end)


class ApparentSource:
    """The apparent dwells of one state: exact for u < 2τ, and asymptotic above."""

    def __init__(self, generator: Array, own: _Sojourn, next_: _Sojourn, dead_time: float) -> None:
        self._own, self._next, self._dead_time = own, next_, dead_time
        self._across = generator[own.rows, next_.rows]
        self._exits = self._across[:, next_.initial] * next_.seen
        self._early = _ExactSurvivor(generator, own, next_, dead_time)
        self._delay = _DelayEquation(generator, own, next_, dead_time)
        size, phases = len(self._across), len(self._delay.generator)
        self._padded_entry = own.entry @ np.eye(size, phases)
        self._padded_exits = np.eye(phases, size) @ self._exits
        self._late = passage_source(
            self._padded_entry, self._delay.generator, self._padded_exits, self._roots
        )

        self._occupancy = np.linalg.inv(-self._delay.generator)
        self._sums = [self._occupancy @ self._padded_exits]
        self._sums.append(self._occupancy @ self._sums[0])
        self._densities = own.entry @ self._early.values @ self._exits
        self._d_early = np.zeros((3, *self._densities.shape))

    def _roots(self, rates: Array, sizes: Array) -> Array | None:
        """Which eigenvalues are the asymptotic roots; None if the others have not died away by u = 2τ."""
        scaled = (rates - rates.real.min()) * self._dead_time
        kept = (np.abs(scaled.imag) < 4) & (scaled.real < np.where(scaled.imag == 0, 20, 9))
        heights = sizes * np.abs(rates) * np.exp(-2 * scaled.real)
        return kept if heights[~kept].sum() < 1e-2 * heights[kept].sum() else None

    @cached_property
    def _running_integral(self) -> Array:
        return self._early.panels.running_integral()

    def _early_values(self, order: int) -> Array:
        """An integral from u to infinity is that from zero, which is known exactly, less that up to u."""
        values = self._densities
        for whole in self._sums[:order]:
            so_far = self._running_integral @ values.reshape(len(values), -1)
            values = self._padded_entry @ whole - so_far.reshape(values.shape)
        return values

    def evaluate(self, u: Array, order: int) -> Evaluation:
        matrices, log_scale, pull_late = self._late.evaluate(u, order)
        early = np.flatnonzero(u < 2 * self._dead_time)
        if not len(early):
            return matrices, log_scale, pull_late
        exact, transposed = self._early.panels.interpolate(self._early_values(order), u[early])
        elements = list(np.ndindex(*matrices.shape[:2]))
        for element in elements:
            matrices[element][early] = exact[element]
        log_scale[early] = 0

        def pull_back(gradient: Array) -> None:
            self._d_early[order] += transposed(gradient.take(early, axis=2))
            late = np.ones(len(u))
            late[early] = 0
            pull_late(gradient * late)

        return matrices, log_scale, pull_back

    def add_gradient(self, gradient: Array) -> None:
        own, next_, size = self._own, self._next, len(self._across)
        d_padded_entry, d_delay, d_padded_exits = self._late.gradient()
        d_values, d_earlier = self._d_early[2], np.zeros_like(self._padded_exits)
        for order in (1, 0):
            d_whole = d_values.sum(axis=0)
            d_padded_entry += d_whole @ self._sums[order].T
            d_earlier = self._occupancy.T @ (self._padded_entry.T @ d_whole + d_earlier)
            d_delay += d_earlier @ self._sums[order].T
            d_so_far = self._running_integral.T @ d_values.reshape(len(d_values), -1)
            d_values = self._d_early[order] - d_so_far.reshape(d_values.shape)
        survivors, d_rows = self._early.values, d_values @ self._exits.T
        own.d_entry += d_padded_entry[:, :size] + (d_rows @ survivors.mT).sum(axis=0)
        d_exits = (d_padded_exits + d_earlier)[:size] + ((own.entry @ survivors).mT @ d_values).sum(axis=0)
        gradient[own.rows, next_.rows][:, next_.initial] += d_exits * next_.seen
        next_.d_seen += (d_exits * self._across[:, next_.initial]).sum(axis=0)
        self._early.add_gradient(gradient, own.entry.T @ d_rows)
        self._delay.add_gradient(gradient, d_delay)


class _ExactSurvivor:
    """R(u) for u < 2τ, as ``values`` (nodes, A, A) on ``panels``.

    Up to τ it is exp(Qu)_AA. In the next τ the paths on which a sojourn in F has lasted τ are taken out:
    with D holding exp(Q_FF τ) Q_FA, they are the upper right block of exp([[Q, D], [0, Q]] (u - τ)).
    """

    def __init__(self, generator: Array, own: _Sojourn, next_: _Sojourn, dead_time: float) -> None:
        self._size = size = len(generator)
        self._own, self._next = own, next_
        self._copy = slice(size + own.rows.start, size + own.rows.stop)
        self._back = generator[next_.rows, own.rows]
        doubled = np.zeros((2 * size, 2 * size))
        doubled[:size, :size] = doubled[size:, size:] = generator
        doubled[next_.rows, self._copy] = next_.table.end @ self._back
        self._table = table = ExponentialTable(doubled, dead_time)
        self.panels = Panels(np.append(table.panels.edges, dead_time + table.panels.edges[1:]))
        a = own.rows
        later = table.end[a, :size] @ table.values[:, :size, a] - table.values[:, a, self._copy]
        self.values = np.concatenate([table.values[:, a, a], later])

    def add_gradient(self, gradient: Array, d_survivors: Array) -> None:
        table, size, a, f = self._table, self._size, self._own.rows, self._next.rows
        d_first, d_later = d_survivors.reshape(2, -1, *d_survivors.shape[1:])
        d_values, d_end = np.zeros_like(table.values), np.zeros_like(table.end)
        d_values[:, :size, a] = table.end[a, :size].T @ d_later
        d_values[:, a, a] += d_first
        d_values[:, a, self._copy] = -d_later
        d_end[a, :size] = (d_later @ table.values[:, :size, a].mT).sum(axis=0)
        d_doubled = table.gradient(d_values, d_end)
        gradient += d_doubled[:size, :size] + d_doubled[size:, size:]
        gradient[f, a] += self._next.table.end.T @ d_doubled[f, self._copy]
        self._next.d_end += d_doubled[f, self._copy] @ self._back.T


class _DelayEquation:
    """The ``generator`` of R and its history. Its first phases are A; the rest are (degree, final substate)."""

    def __init__(self, generator: Array, own: _Sojourn, next_: _Sojourn, dead_time: float) -> None:
        self._own, self._next = own, next_
        across, self._back = generator[own.rows, next_.rows], generator[next_.rows, own.rows]
        self._final = final = np.flatnonzero(across.any(axis=1))
        self._out, size = across[final], len(across)
        panels, values = next_.table.panels, next_.table.values
        self._quadrature = (
            legendre.legvander(2 * panels.times / dead_time - 1, _DEGREES[-1]).T * panels.weights
        )
        self._moments = (self._quadrature @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

        self.generator = np.zeros((size + len(_DEGREES) * len(final),) * 2)
        self.generator[:size, :size] = generator[own.rows, own.rows]
        self.generator[size:, :size] = (self._out @ self._moments @ self._back).reshape(-1, size)
        for place, substate in enumerate(final):
            history = slice(size + place, None, len(final))
            self.generator[substate, history] = _INFLOW / dead_time
            self.generator[history, history] = _DRIFT / dead_time

    def add_gradient(self, gradient: Array, d_generator: Array) -> None:
        a, f, size = self._own.rows, self._next.rows, self._back.shape[1]
        d_kernels = d_generator[size:, :size].reshape(len(_DEGREES), -1, size)
        gradient[a, a] += d_generator[:size, :size]
        gradient[a, f][self._final] += (d_kernels @ (self._moments @ self._back).mT).sum(axis=0)
        gradient[f, a] += ((self._out @ self._moments).mT @ d_kernels).sum(axis=0)
        d_moments = (self._out.T @ d_kernels @ self._back.T).reshape(len(_DEGREES), -1)
        self._next.d_values += (self._quadrature.T @ d_moments).reshape(self._next.d_values.shape)
