"""The free parameters of a scheme. Fixed rates, ties, detailed balance and limits are all linear in ln(rate)."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...common.errors import InputError
from ...common.messages import Advice, Message
from ...common.states import STATES, Array, Pair
from ...common.trust_region import Region
from ...common.validation import checked_number, checked_switch
from ...kinetics.model import Model
from ...kinetics.rules import Limits, Tied, checked_edges, checked_limits, checked_ties, edge_name
from ...kinetics.scheme import Scheme, imbalance, one_way_steps
from .conditions import Conditions, checked_scheme

Fixed = Iterable[Pair] | Mapping[Pair, float]

_ROUNDING = 1e-3  # Fixed rates may miss a tie or detailed balance by this much, as published ones do.
_LIFETIME_SCATTER = 0.3  # Of ln(lifetime) in a random start, so that substates of one time scale differ.


def time_scales(model: Model) -> list[Array]:
    """The time constants of each state of ``model``, as ``Parameters.random_start`` takes them."""
    return [1 / np.abs(model.spectrum(state).rates) for state in STATES]


class Parameters:
    """The vector x that a fit varies, and the rates that it stands for.

    The *quantities* are ``origin + basis @ x``: ln(rate) at the reference conditions for each of ``edges``,
    and then, for each of ``sloped``, its voltage slope times ``voltage_span``. The basis is orthonormal.
    At x = 0 are the rates that are nearest to the scheme's own and meet the constraints; ``start`` is the
    nearest x that is also within the user's limits, which are ``allowed``.

    The constraints are those of the scheme's rules together with those that are given here.
    """

    def __init__(
        self,
        scheme: Scheme,
        fixed: Fixed = (),
        reversible: bool = False,
        tied: Tied | None = None,
        limits: Limits | None = None,
        conditions: Conditions | None = None,
    ) -> None:
        self._scheme, self.on_count = checked_scheme(scheme), len(scheme.on)
        self.edges, self.conditions = tuple(scheme.rates), conditions or Conditions()
        place = {name: index for index, name in enumerate(scheme.substates)}
        self.sources, self.targets = np.array([(place[a], place[b]) for a, b in self.edges]).T
        self.size = len(place)

        values = fixed if isinstance(fixed, Mapping) else scheme.rates
        rules = scheme.rules
        self.fixed = {edge: scheme.rates[edge] for edge in rules.fixed} | {
            edge: checked_number(values[edge], f"The fixed rate {edge_name(edge)}", above=0)
            for edge in checked_edges(scheme.rates, fixed, "fixed")
        }
        self.tied = {**rules.tied, **checked_ties(scheme.rates, tied)}
        self.limits = {**rules.limits, **checked_limits(scheme.rates, limits)}
        self.reversible = checked_switch(reversible, "reversible") or rules.reversible
        self._loops = self._balance() if self.reversible else np.zeros((0, len(self.edges)))

        self.sloped = [
            index for index, edge in enumerate(self.edges) if edge in self.conditions.voltage_dependent
        ]
        voltages = np.array(self.conditions.voltages) - self.conditions.reference_voltage
        self.voltage_span = float(np.abs(voltages).max(initial=0)) or 1.0
        rates, slopes = self._constrained_rates(), self._constrained_slopes()
        self.origin, self.basis = np.append(rates[0], slopes[0]), block_diag(rates[1], slopes[1])

        # Each record's ln(rates) are ``offsets + designs @ x``.
        weights = np.tile(np.eye(len(self.edges), len(self.origin)), (self.conditions.record_count, 1, 1))
        for column, index in enumerate(self.sloped, len(self.edges)):
            weights[:, index, column] = voltages / self.voltage_span
        self.offsets = weights @ self.origin + self._concentration_shifts()
        self.designs = weights @ self.basis
        self.allowed, self.start = self._within_limits()

    @property
    def count(self) -> int:
        """The length of x."""
        return self.basis.shape[1]

    def name(self, index: int) -> str:
        """The quantity at ``index``, in words."""
        if index < len(self.edges):
            return edge_name(self.edges[index])
        return f"{edge_name(self.edges[self.sloped[index - len(self.edges)]])} voltage slope"

    def unit(self, condition: str) -> str:
        """The unit of a binding rate per "concentration", or of a slope per "voltage"."""
        if condition == "concentration":
            return "1/(s·c)" if self._scheme.concentration is None else "1/(M·s)"
        return "1/voltage" if self._scheme.voltage is None else "1/V"

    def names(self, chosen: Array) -> str:
        """The quantities in the mask ``chosen``, in words."""
        return ", ".join(self.name(index) for index in np.flatnonzero(chosen).tolist())

    def quantities(self, x: Array) -> Array:
        """ln(rates) and then the scaled slopes, at ``x``."""
        return self.origin + self.basis @ x

    def log_rates(self, x: Array) -> Array:
        """ln(rates) in each record at ``x``, shape (records, edges)."""
        return self.offsets + self.designs @ x

    def log_limits(self) -> Array:
        """The user's lowest and highest value of each quantity, shape (2, quantities)."""
        limits = [self.limits.get(edge, (0, np.inf)) for edge in self.edges]
        limits += [(0, np.inf)] * len(self.sloped)
        with np.errstate(divide="ignore"):
            return np.log(limits).T

    def nearest(self, log_rates: Array) -> Array:
        """The x, with the slopes as guessed, whose mean ln(rates) over the records are nearest to ``log_rates``."""
        return (log_rates - self.offsets.mean(axis=0)) @ self.basis[: len(self.edges)]

    def position_of(self, scheme: Scheme) -> Array:
        """The x that is nearest to a ``scheme`` with the same connections, at the reference conditions."""
        slopes = [scheme.rules.voltage_slopes[self.edges[index]] * self.voltage_span for index in self.sloped]
        return (
            np.append(np.log([scheme.rates[edge] for edge in self.edges]), slopes) - self.origin
        ) @ self.basis

    def generator(self, rates: Array) -> Array:
        """Q from ``rates`` (..., edges), shape (..., n, n)."""
        generator = np.zeros((*rates.shape[:-1], self.size, self.size), dtype=rates.dtype)
        generator[..., self.sources, self.targets] = rates
        diagonal = np.arange(self.size)
        generator[..., diagonal, diagonal] = -generator.sum(axis=-1)
        return generator

    def adjoint(self, rates: Array, d_generators: Array) -> Array:
        """From gradients with respect to each record's Q, diagonal included, to one with respect to x."""
        d_rates = d_generators[:, self.sources, self.targets] - d_generators[:, self.sources, self.sources]
        return (rates * d_rates).ravel() @ self.designs.reshape(rates.size, self.count)

    def scheme(self, x: Array, record: int | None = None) -> Scheme:
        """The scheme at ``x``, in one ``record`` or at the reference. Fixed rates and limits keep every digit."""
        given = self._scheme
        log_rates, slopes = np.split(self.quantities(x), [len(self.edges)])
        log_rates = log_rates if record is None else self.log_rates(x)[record]
        rates = dict(zip(self.edges, np.exp(log_rates).tolist(), strict=True))
        if record is not None:
            return Scheme(given.on, given.off, rates, positions=given.positions)
        rates |= {edge: min(max(rates[edge], low), high) for edge, (low, high) in self.limits.items()}
        scheme = given.with_rates(rates | self.fixed)
        if given.voltage is None:
            return scheme
        fitted = {
            self.edges[index]: slope / self.voltage_span
            for index, slope in zip(self.sloped, slopes.tolist(), strict=True)
            if self.conditions.voltage_dependent[self.edges[index]] is None
        }
        return scheme.with_rules(voltage_slopes={**given.rules.voltage_slopes, **fitted})

    def random_start(self, rng: np.random.Generator, on_times: Array, off_times: Array) -> Array:
        """Give each substate one of its state's time scales as a lifetime, and random branching ratios."""
        lifetimes = np.concatenate(
            [
                rng.permutation(np.resize(rng.permutation(times), count))
                for times, count in ((on_times, self.on_count), (off_times, self.size - self.on_count))
            ]
        ) * np.exp(rng.normal(0, _LIFETIME_SCATTER, self.size))
        branching = np.exp(rng.normal(0, 1, len(self.edges)))
        branching /= np.bincount(self.sources, branching)[self.sources]
        return self.nearest(np.log(branching / lifetimes[self.sources]))

    def _constrained_rates(self) -> tuple[Array, Array]:
        rows = np.vstack([self._loops, *map(self._tie, self.tied)])
        wanted = np.append(np.zeros(len(self._loops)), [math.log(factor) for _, factor in self.tied.values()])
        given = np.log(list({**self._scheme.rates, **self.fixed}.values()))
        return self._solved(rows, wanted, given, [edge not in self.fixed for edge in self.edges], "")

    def _constrained_slopes(self) -> tuple[Array, Array]:
        """Detailed balance holds at every voltage, and so does a tie between two rates that depend on it."""
        slopes = self.conditions.voltage_dependent
        ties = [self._tie(edge) for edge, (leader, _) in self.tied.items() if {edge, leader} <= slopes.keys()]
        rows = np.vstack([self._loops, *ties])
        guesses = self._scheme.rules.voltage_slopes if slopes else {}
        given = (
            np.array([slopes.get(edge) or guesses.get(edge, 0.0) for edge in self.edges]) * self.voltage_span
        )
        free = np.array([slopes.get(edge, 0.0) is None for edge in self.edges])
        origin, basis = self._solved(rows, np.zeros(len(rows)), given, free, "the voltage slopes of ")
        if (stuck := free & ~basis.any(axis=1) & (np.abs(origin) < 1e-9)).any():
            raise InputError(
                f"The constraints leave no room for {self.names(stuck)} to depend on voltage. In detailed "
                "balance, a loop needs two such rates or none."
            )
        return origin[self.sloped], basis[self.sloped]

    def _solved(self, rows: Array, wanted: Array, given: Array, free: Any, what: str) -> tuple[Array, Array]:
        """The solution of ``rows @ v = wanted`` nearest to ``given``, and a basis of the ways it can move."""
        left, values, right = np.linalg.svd(rows[:, free])
        rank, origin = int((values > 1e-9).sum()), given.copy()
        origin[free] += right[:rank].T @ (left[:, :rank].T @ (wanted - rows @ given) / values[:rank])
        basis = np.zeros((len(given), len(right) - rank))
        basis[free] = right[rank:].T
        basis[np.abs(basis).max(axis=1, initial=0) < 1e-9] = 0
        misses = np.abs(rows @ origin - wanted)
        if misses.max(initial=0) > _ROUNDING:
            involved = np.abs(rows[misses > _ROUNDING / 10]).max(axis=0) > 1e-9
            raise InputError(
                f"The constraints contradict each other: {what}{self.names(involved)} cannot meet all that is "
                "asked of them as fixed, tied or in detailed balance."
            )
        return origin, basis

    def _concentration_shifts(self) -> Array | float:
        conditions = self.conditions
        if not conditions.concentrations:
            return 0.0
        binds = np.array([edge in conditions.binding for edge in self.edges], dtype=float)
        if (unbalanced := np.abs(self._loops @ binds) > 1e-9).any():
            raise InputError(
                "Detailed balance cannot hold at every concentration: binding has more steps one way than the "
                f"other round a loop of {self.names(np.abs(self._loops[unbalanced]).max(axis=0) > 1e-9)}."
            )
        return np.outer(
            np.log(np.array(conditions.concentrations) / conditions.reference_concentration), binds
        )

    def _within_limits(self) -> tuple[Region, Array]:
        basis = self.basis
        low, high = self.log_limits() - self.origin
        allowed, outside = Region.between(basis, low, high), (low > 1e-9) | (high < -1e-9)
        start = allowed.nearest(np.zeros(self.count))
        stuck = outside & ~basis.any(axis=1)
        if start is None or stuck.any():
            raise InputError(
                f"The limits contradict the other constraints: {self.names(stuck if stuck.any() else outside)} "
                "cannot be within them as well as fixed, tied or in detailed balance."
            )
        return allowed, start

    def _tie(self, edge: Pair) -> Array:
        """The row that takes ln(rates) to the log of the ratio of ``edge`` to the rate that it is tied to."""
        return np.array(
            [(other == edge) - (other == self.tied[edge][0]) for other in self.edges], dtype=float
        )

    def _balance(self) -> Array:
        for edge in one_way_steps(self._scheme.rates):
            raise InputError(
                Message(
                    Advice("reversible", True), f" needs a reverse of the one-way step {edge_name(edge)}."
                )
            )
        return imbalance(self._scheme.rates, self._scheme.substates)
