"""The rates at which a scheme is hardest to tell from a target, under one set of conditions or several.

The distance is Hellinger's, between the two distributions of the next dwell given the same history. It is summed
exactly over bins of that dwell and of the one before it, and averaged over simulated histories before those. It is a
sum of squares that vanishes only for the same process, so least squares finds an exact imitation to many digits.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ...common.progress import Monitor
from ...common.states import STATES, Array, other
from ...common.trust_region import Iterate, Region
from ...kinetics.distinguishability import as_recorded, recorded_mean
from ...kinetics.model import Model
from ...observation.dwells import PredictedDwells, observed_process
from ...observation.sequence import Clock
from .multistart import OFF_SADDLE
from .parameters import Parameters, time_scales
from .relabelling import relabelled

_BINS_PER_DECADE = 6  # Bins this wide lose 1% of the information on a time constant.
_BRIEFEST_BIN, _RAREST_TAIL = 0.02, 1e-9  # In lifetimes of the briefest substate; and as a probability.
# Simulated records, and their length. The second half of each supplies the histories.
_CHAINS, _CYCLES = 48, 12
_HISTORIES_PER_BIN = 6
_FLOOR = 1e-14  # Added to each probability, since the square root has no slope at zero.
_DIFFERENCE = 1e-6  # In ln(rate), for the Jacobian.
_REACH = 1e5  # Rates stay within this factor of the target's.
_PENALTY = 1e-3  # The residual for each unit of ln(rate) beyond a limit, which leads the search back.
_MOST_EVALUATIONS = 100
_BLOCK = 2**14  # Elements of the generators that are evaluated at once, between two checks for cancelling.


class Target:
    """The dwells of a ``model`` as an instrument with this ``clock`` shows them, in bins and after histories.

    Attributes
    ----------
    roots : ndarray
        The square root of the probability of each history together with each bin of the next dwell, for on and
        for off. Their squares add up to 2.
    cycle_time : float
        The mean duration of a cycle as it is seen, in seconds.
    """

    def __init__(self, model: Model, clock: Clock, rng: np.random.Generator) -> None:
        self.model, self._clock = model, clock
        dwells = as_recorded(model._dwell_densities(clock), clock)
        means = {state: recorded_mean(dwells, state, clock) for state in STATES}
        self.cycle_time = sum(means.values())
        self._edges = {state: self._bin_edges(dwells, state, means[state]) for state in STATES}
        entry, bins = self._binned(dwells)

        self._draws, vectors = [], np.tile(entry, (_CHAINS, 1))
        for state in STATES * _CYCLES:
            cumulative = (vectors @ bins[state].sum(axis=2).T).cumsum(axis=1)
            self._draws.append((cumulative < rng.random((_CHAINS, 1)) * cumulative[:, -1:]).sum(axis=1))
            vectors = _after(vectors, bins[state][self._draws[-1]])

        # For each bin of a dwell, a few histories are drawn in proportion to the probability that they give it.
        self._histories, self._weights = {}, {}
        for state, vectors in self._entry_vectors(entry, bins).items():
            cumulative = (bins[state].sum(axis=2) @ vectors.T).cumsum(axis=1)
            levels = (np.arange(_HISTORIES_PER_BIN) + rng.random((len(cumulative), 1))) / _HISTORIES_PER_BIN
            thresholds = levels * cumulative[:, -1:]
            self._histories[state] = (cumulative[:, None] < thresholds[..., None]).sum(axis=2)
            self._weights[state] = cumulative[:, -1, None, None] / (len(vectors) * _HISTORIES_PER_BIN)
        self.roots = self._roots(entry, bins)

    def residuals(self, generators: Array, on_count: int) -> Array:
        """A row for each of the ``generators``: its ``roots`` less the target's. A row is 1 if it is out of reach."""
        rows, binned = np.ones((len(generators), len(self.roots))), {}
        with np.errstate(all="ignore"):
            for index, generator in enumerate(generators):
                try:
                    densities = observed_process(generator, on_count, self._clock).densities
                    binned[index] = self._binned(as_recorded(densities, self._clock))
                except np.linalg.LinAlgError:
                    continue
            if binned:
                entries = np.array([entry for entry, _ in binned.values()])
                bins = {state: np.array([each[state] for _, each in binned.values()]) for state in STATES}
                rows[list(binned)] = self._roots(entries, bins) - self.roots
        return np.nan_to_num(rows, nan=1, posinf=1)

    def _bin_edges(self, dwells: PredictedDwells, state: str, mean: float) -> Array:
        slowest, fastest = self.model.passage(state).rate_range
        start, stop = _BRIEFEST_BIN / fastest, 1e3 * max(1 / slowest, mean)
        edges = np.geomspace(start, stop, int(_BINS_PER_DECADE * np.log10(stop / start)) + 2)
        if (frame := self._clock.frame_time) is not None:
            edges = np.unique(np.ceil(edges / frame)) * frame
        edges = np.concatenate([[0.0], edges, [np.inf]])
        tails = dwells.single(state, dwells.bins(state, edges))[::-1].cumsum()[::-1]
        return np.append(edges[:-1][tails > _RAREST_TAIL], np.inf)

    def _binned(self, dwells: PredictedDwells) -> tuple[Array, dict[str, Array]]:
        """The entry vector of on dwells, and each state's matrices of probabilities as (bins, from, to)."""
        return dwells.entry["on"], {x: np.moveaxis(dwells.bins(x, self._edges[x]), 2, 0) for x in STATES}

    def _entry_vectors(self, entry: Array, bins: Mapping[str, Array]) -> dict[str, Array]:
        """For each state, the entry vectors that the simulated histories leave, shape (..., histories, from)."""
        vectors, found = np.repeat(entry[..., None, :], _CHAINS, axis=-2), []
        for state, drawn in zip(STATES * _CYCLES, self._draws, strict=True):
            found.append(vectors)
            vectors = _after(vectors, bins[state][..., drawn, :, :])
        return {x: np.concatenate(found[_CYCLES + k :: 2], axis=-2) for k, x in enumerate(STATES)}

    def _roots(self, entry: Array, bins: Mapping[str, Array]) -> Array:
        roots = []
        for state, vectors in self._entry_vectors(entry, bins).items():
            following = _normalised(vectors[..., self._histories[state], :] @ bins[state])
            probabilities = following @ bins[other(state)].sum(axis=-1).mT[..., None, :, :]
            root = np.sqrt(self._weights[state] * (np.maximum(probabilities, 0) + _FLOOR))
            roots.append(root.reshape(*entry.shape[:-1], -1))
        return np.concatenate(roots, axis=-1)


def _after(vectors: Array, matrices: Array) -> Array:
    """The entry vectors of the next state, after a dwell with one of the ``matrices`` for each of the ``vectors``."""
    return _normalised((vectors[..., None, :] @ matrices)[..., 0, :])


def _normalised(vectors: Array) -> Array:
    vectors = vectors + 1e-300
    return vectors / vectors.sum(axis=-1, keepdims=True)


class Closest(NamedTuple):
    """A local minimum: the parameters, and the squared Hellinger distance for each cycle there."""

    x: Array
    distance: float


class Imitation:
    """The distance of a scheme from some ``targets``, one for each record of its ``parameters``.

    The records have equal numbers of cycles. A search ends once the distance is ``negligible``.
    """

    def __init__(
        self, parameters: Parameters, targets: Sequence[Target], monitor: Monitor, negligible: float = 0.0
    ) -> None:
        self.parameters, self._targets, self._monitor = parameters, targets, monitor
        self._negligible = negligible
        rates = [rate for target in targets for x in STATES for rate in target.model.passage(x).rate_range]
        given = parameters.log_rates(parameters.start)  # The outer limits make room for these.
        self._region = parameters.allowed & Region.between(
            parameters.designs.reshape(given.size, parameters.count),
            (np.minimum(np.log(min(rates) / _REACH), given) - parameters.offsets).ravel(),
            (np.maximum(np.log(max(rates) * _REACH), given) - parameters.offsets).ravel(),
        )

    def starts(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """The scheme's own rates, and then random ones on the time scales of each target in turn."""
        yield self.parameters.start + rng.normal(0, OFF_SADDLE, self.parameters.count)
        for index in range(1, count):
            yield self.parameters.random_start(
                rng, *time_scales(self._targets[index % len(self._targets)].model)
            )

    def distances(self, x: Array) -> Array:
        """The squared Hellinger distance for each cycle of each record."""
        return np.array([(rows**2).sum() / 2 for rows in self._by_record(x[None])])

    def linearised(self, x: Array) -> tuple[Array, Array]:
        """The residuals at ``x``, of which half the sum of squares is the distance, and their Jacobian."""
        rows = self._residuals(x + _DIFFERENCE * np.eye(len(x) + 1, len(x), -1))
        return rows[0], (rows[1:] - rows[0]).T / _DIFFERENCE

    def closest(self, start: Array, tolerance: float) -> Closest:
        """The local minimum from ``start``. The search ends when a step gains less than this fraction."""
        start = self._inside(start)
        if not len(start):
            return Closest(start, float(self.distances(start).mean()))

        def penalised(steps: Array) -> Array:
            inside = np.array([self._inside(start + step) for step in steps])
            return np.hstack([self._residuals(inside), _PENALTY * (start + steps - inside)])

        def jacobian(step: Array) -> Array:
            rows = penalised(step + _DIFFERENCE * np.eye(len(step) + 1, len(step), -1))
            if rows[0] @ rows[0] / 2 < self._negligible:
                return np.zeros((rows.shape[1], len(step)))  # With no gradient, the search ends here.
            return (rows[1:] - rows[0]).T / _DIFFERENCE

        with np.errstate(all="ignore"):
            # The unknown is the step from the start, so that the first trust region has a radius of 1.
            found = least_squares(
                lambda step: penalised(step[None])[0],
                np.zeros(len(start)),
                jacobian,
                ftol=tolerance,
                xtol=1e-11,
                gtol=1e-15,
                max_nfev=_MOST_EVALUATIONS,
            )
        x = self._inside(start + found.x)
        # Like substates can be named in several ways. Take the naming that is nearest to the scheme's.
        named = relabelled(self.parameters, Iterate(x, 0.0, 0 * x, np.eye(len(x))), self.parameters.start)
        return Closest(named.x, float(found.cost))

    def _inside(self, x: Array) -> Array:
        nearest = self._region.nearest(x)
        return self.parameters.start if nearest is None else nearest

    def _residuals(self, points: Array) -> Array:
        return np.hstack(list(self._by_record(points))) / np.sqrt(len(self._targets))

    def _by_record(self, points: Array) -> Iterator[Array]:
        parameters = self.parameters
        log_rates = np.array([parameters.log_rates(x) for x in points])
        for record, target in enumerate(self._targets):
            rows = []
            for block in np.array_split(log_rates[:, record], -(-len(points) * parameters.size**2 // _BLOCK)):
                self._monitor.check()
                rows.append(target.residuals(parameters.generator(np.exp(block)), parameters.on_count))
            yield np.vstack(rows)
