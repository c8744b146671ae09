"""The free parameters of a scheme. Fixed rates, ties and detailed balance are all linear in ln(rate)."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.states import Array, Pair
from ...kinetics.scheme import Scheme
from ...kinetics.structure.balance import imbalance, one_way_steps

Fixed = Iterable[Pair] | Mapping[Pair, float]
Tied = Mapping[Pair, tuple[Pair, float]]

_ROUNDING = 1e-3  # Fixed rates may miss a tie or detailed balance by this much, as published ones do.


def edge_name(edge: Pair) -> str:
    return f"{edge[0]} -> {edge[1]}"


def checked_scheme(scheme: Any) -> Scheme:
    if not isinstance(scheme, Scheme):
        raise InputError(f"Rates are fitted to a Scheme, not {type(scheme).__name__}.")
    return scheme


def positive(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} must be a positive, finite number, not {value!r}.")
    return float(value)


def checked_starts(starts: Any) -> int:
    if isinstance(starts, bool) or not isinstance(starts, int | np.integer) or starts < 1:
        raise InputError(f"starts must be a whole number of at least 1, not {starts!r}.")
    return int(starts)


class Parameters:
    """ln(rates) = ``origin`` + ``basis`` @ x, in the order of ``edges``. The basis is orthonormal.

    At x = 0 are the rates that are nearest to the scheme's own and meet the constraints.
    """

    def __init__(
        self, scheme: Scheme, fixed: Fixed = (), reversible: bool = False, tied: Tied | None = None
    ) -> None:
        self._scheme, self.on_count = checked_scheme(scheme), len(scheme.on)
        self.edges = tuple(scheme.rates)
        place = {name: index for index, name in enumerate(scheme.substates)}
        self.sources, self.targets = np.array([(place[a], place[b]) for a, b in self.edges]).T
        self.size = len(place)

        self.fixed = {edge: scheme.rates[edge] for edge in self.checked_edges(fixed, "fixed")}
        if isinstance(fixed, Mapping):
            self.fixed = {
                edge: positive(fixed[edge], f"The fixed rate {edge_name(edge)}") for edge in self.fixed
            }
        self.tied = self._checked_ties({} if tied is None else tied)
        self.loops = self._loops() if reversible else np.zeros((0, len(self.edges)))

        unit = dict(zip(self.edges, np.eye(len(self.edges)), strict=True))
        rows = np.vstack(
            [self.loops, *(unit[edge] - unit[leader] for edge, (leader, _) in self.tied.items())]
        )
        wanted = np.append(np.zeros(len(self.loops)), [math.log(factor) for _, factor in self.tied.values()])
        self.origin = np.log(list({**scheme.rates, **self.fixed}.values()))
        free = np.array([edge not in self.fixed for edge in self.edges])
        left, values, right = np.linalg.svd(rows[:, free])
        rank = int((values > 1e-9).sum())
        self.origin[free] += right[:rank].T @ (
            left[:, :rank].T @ (wanted - rows @ self.origin) / values[:rank]
        )
        self.basis = np.zeros((len(self.edges), free.sum() - rank))
        self.basis[free] = right[rank:].T
        self.basis[np.abs(self.basis).max(axis=1, initial=0) < 1e-9] = 0
        misses = rows @ self.origin - wanted
        if np.abs(misses).max(initial=0) > _ROUNDING:
            involved = np.abs(rows[np.abs(misses) > _ROUNDING / 10]).max(axis=0) > 1e-9
            raise InputError(
                f"The constraints contradict each other: {self.names(involved)} cannot meet all that is asked "
                "of them as fixed, tied or in detailed balance."
            )

    @property
    def count(self) -> int:
        return self.basis.shape[1]

    def names(self, chosen: Array) -> str:
        """The edges in a mask, in words."""
        return ", ".join(edge_name(self.edges[index]) for index in np.flatnonzero(chosen))

    def log_rates(self, x: Array) -> Array:
        return self.origin + self.basis @ x

    def nearest(self, log_rates: Array) -> Array:
        """The parameters whose rates are nearest to these."""
        return self.basis.T @ (log_rates - self.origin)

    def generator(self, rates: Array) -> Array:
        """Q from rates (..., edges), shape (..., n, n)."""
        generator = np.zeros((*rates.shape[:-1], self.size, self.size), dtype=rates.dtype)
        generator[..., self.sources, self.targets] = rates
        generator[..., range(self.size), range(self.size)] = -generator.sum(axis=-1)
        return generator

    def pull_back(self, rates: Array, d_generator: Array) -> Array:
        """From a gradient with respect to Q, diagonal included, to one with respect to the parameters."""
        d_rates = d_generator[self.sources, self.targets] - d_generator[self.sources, self.sources]
        return (rates * d_rates) @ self.basis

    def scheme(self, x: Array) -> Scheme:
        """The scheme at these parameters. Fixed rates keep every digit."""
        rates = dict(zip(self.edges, np.exp(self.log_rates(x)).tolist(), strict=True))
        return self._scheme.with_rates({**rates, **self.fixed})

    def random_start(self, rng: np.random.Generator, on_times: Array, off_times: Array) -> Array:
        """Give each substate one of its state's time scales as a lifetime, and random branching ratios."""
        lifetimes = np.concatenate(
            [
                rng.permutation(np.resize(rng.permutation(times), count))
                for times, count in ((on_times, self.on_count), (off_times, self.size - self.on_count))
            ]
        ) * np.exp(rng.normal(0, 0.3, self.size))
        shares = np.exp(rng.normal(0, 1, len(self.edges)))
        shares /= np.bincount(self.sources, shares)[self.sources]
        return self.nearest(np.log(shares / lifetimes[self.sources]))

    def checked_edges(self, edges: Any, keyword: str) -> list[Pair]:
        if isinstance(edges, str) or not isinstance(edges, Iterable):
            raise InputError(f"{keyword} must be a list of pairs (from, to), not {edges!r}.")
        checked = []
        for edge in edges:
            if not isinstance(edge, tuple | list) or len(edge) != 2:
                raise InputError(f"{keyword} must be a list of pairs (from, to), but it holds {edge!r}.")
            if tuple(edge) not in self.edges:
                raise InputError(f"{keyword} names the rate {tuple(edge)!r}, which the scheme does not have.")
            checked.append((edge[0], edge[1]))
        return checked

    def _checked_ties(self, tied: Tied) -> dict[Pair, tuple[Pair, float]]:
        usage = "tied must be a dict {(from, to): ((from, to), factor)}"
        if not isinstance(tied, Mapping):
            raise InputError(f"{usage}, not {tied!r}.")
        ties = {}
        for edge in self.checked_edges(tied, "tied"):
            tie = tied[edge]
            if not isinstance(tie, tuple | list) or len(tie) != 2 or isinstance(tie[0], str):
                raise InputError(f"{usage}, but {edge!r} has {tie!r}.")
            (leader,) = self.checked_edges([tie[0]], "tied")
            if leader == edge:
                raise InputError(f"The rate {edge_name(edge)} is tied to itself.")
            ties[edge] = leader, positive(tie[1], f"The factor that ties {edge_name(edge)}")
        return ties

    def _loops(self) -> Array:
        for edge in one_way_steps(self._scheme.rates):
            raise InputError(f"reversible=True needs a way back for the one-way step {edge_name(edge)}.")
        return imbalance(self._scheme.rates, self._scheme.substates)
