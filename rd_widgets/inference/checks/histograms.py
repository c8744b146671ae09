"""Histograms of a trajectory's dwells, and what a model expects in the same bins.

Only complete dwells are counted. The expected counts allow for all that shapes them: the dead time, whole
frames, the critical time, the bias of short traces against long dwells, and the noise of samples.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...common.states import STATES, Array, other
from ...data.trajectory import Trajectory
from ...kinetics.model import Model
from ...observation.dwells import PredictedDwells
from ...observation.sequence import Clock
from ..choice import observe_for
from ..dwells import LengthBias, pair_starts
from .covariance import BinnedChain, SimulatedChain

_PER_DECADE = 10
_MOST_BINS = 80
_SMOOTH_COUNT = 150  # Simulated dwells that fix the height of a curve to 8%.


@dataclass(frozen=True, eq=False)
class Bins:
    """Bins of about equal width in log time. With frames, their edges lie between whole frames."""

    edges: Array
    counts: Array

    @property
    def centres(self) -> Array:
        return np.sqrt(self.edges[:-1] * self.edges[1:])

    def of(self, durations: Array) -> Array:
        """The bin of each duration. The first also holds the few that are shorter still."""
        return np.searchsorted(self.edges[1:-1], durations)


class Histograms:
    """The single and joint histograms of one trajectory.

    Expectations for a sampled trace are simulated. Histograms that are to test the model ``tested`` leave them
    unsmoothed, and for a filtered trace they count the dwells in its averaged frames.
    """

    def __init__(self, trajectory: Trajectory, tested: Model | None = None) -> None:
        self._recorded, self._smooth = trajectory, tested is None
        if tested is not None:
            trajectory = observe_for(tested, trajectory).tested_dwells(trajectory)
        self._trajectory = trajectory
        self.clock, self._length_bias = Clock.of(trajectory), LengthBias.of(trajectory)
        self._joint: dict[tuple[str, str], Array] = {}
        self._last: tuple[Model, Trajectory | None] | None = None
        self._last_chain: tuple[Model, BinnedChain] | None = None
        self.bins = {state: self._binned(state) for state in STATES}

    def joint(self, x: str, y: str) -> Array:
        """The counts of a dwell in x and the next dwell in y."""
        if (x, y) not in self._joint:
            self._joint[x, y] = self._pairs_in(self._trajectory, x, y)
        return self._joint[x, y]

    def expected(self, model: Model, state: str) -> Array:
        """The counts that the model expects in each bin."""
        chain, bins = self.chain(model), self.bins[state]
        probabilities = chain.entry[state] @ chain.matrices[state].sum(axis=1)
        if self._length_bias is not None:
            probabilities = probabilities * self._length_bias(bins.centres)
        if (simulated := self.simulated(model)) is not None:
            counts = np.bincount(bins.of(simulated.dwells(state)), minlength=len(probabilities))
            probabilities = _smoothed(counts, probabilities) if self._smooth else counts
        return _scaled(probabilities, bins.counts.sum())

    def expected_joint(self, model: Model, x: str, y: str) -> Array:
        """The counts that the model expects in ``joint``."""
        if (simulated := self.simulated(model)) is not None:
            return _scaled(self._pairs_in(simulated, x, y), self.joint(x, y).sum())
        chain = self.chain(model)
        after = np.einsum("i,ijn->nj", chain.entry[x], chain.matrices[x])
        last = chain.matrices[y].sum(axis=1)
        spans = self.bins[x].centres[:, None, None] + self.bins[y].centres
        if x == y:
            probabilities = np.einsum("ai,ijb,jc->abc", after, chain.matrices[other(x)], last, optimize=True)
            spans = spans + self.bins[other(x)].centres[:, None]
        else:
            probabilities = (after @ last)[:, None]
        if self._length_bias is not None:
            probabilities = probabilities * self._length_bias(spans)
        return _scaled(probabilities.sum(axis=1), self.joint(x, y).sum())

    def chain(self, model: Model) -> BinnedChain:
        """The model's dwells in these bins, with their memory. The last is kept."""
        if self._last_chain is None or self._last_chain[0] is not model:
            predicted = PredictedDwells(model._dwell_densities(self.clock))
            matrices = {state: self._matrices(predicted, state) for state in STATES}
            chain = BinnedChain(matrices, predicted.total)
            if chain.correlation_time() > 1 and (simulated := self.simulated(model)) is not None:
                bins = {state: self.bins[state].of(simulated.durations) for state in STATES}
                chain = SimulatedChain(chain, simulated, bins)
            self._last_chain = model, chain
        return self._last_chain[1]

    def within_segment(self, model: Model, state: str) -> Array:
        """The probabilities (from, to, bins) of the model's dwells, each times that of a cut trace outlasting it."""
        matrices = self.chain(model).matrices[state]
        if self._length_bias is None:
            return matrices
        return matrices * self._length_bias(self.bins[state].centres) / self._length_bias(np.zeros(1))

    def mean_durations(self, state: str) -> Array:
        """The mean of the dwells in each bin, or the centre of a bin that has none."""
        bins, dwells = self.bins[state], self._trajectory.dwells(state)
        sums = np.bincount(bins.of(dwells), dwells, len(bins.counts))
        return np.where(bins.counts > 0, sums / np.maximum(bins.counts, 1), bins.centres)

    def scatter(self, model: Model) -> float:
        """The variance of a count less its expectation, over that expectation. It is above 1 for a simulated one."""
        simulated = self.simulated(model)
        return 1.0 if simulated is None else 1 + len(self._trajectory) / len(simulated)

    def simulated(self, model: Model) -> Trajectory | None:
        """The model's dwells as the instrument would give them, where that takes a simulation. The last are kept."""
        if self._last is None or self._last[0] is not model:
            observation = observe_for(model, self._recorded)
            self._last = model, observation.simulate(model, self._recorded, tested=not self._smooth)
        return self._last[1]

    def _pairs_in(self, trajectory: Trajectory, x: str, y: str) -> Array:
        (starts, lag), durations = pair_starts(trajectory, x, y), trajectory.durations
        shape = len(self.bins[x].counts), len(self.bins[y].counts)
        cells = self.bins[x].of(durations[starts]) * shape[1] + self.bins[y].of(durations[starts + lag])
        return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)

    def _matrices(self, predicted: PredictedDwells, state: str) -> Array:
        """The probabilities (from, to, bins). The outer bins are open, so a tail that the data lack still counts."""
        longest = self._trajectory.critical_time if state == "off" else None
        inner = self.clock.beyond(self.bins[state].edges[1:-1])
        end = np.inf if longest is None else self.clock.beyond(np.array(longest))
        return predicted.bins(state, np.minimum(np.concatenate([[0.0], inner, [np.inf]]), end))

    def _binned(self, state: str) -> Bins:
        dwells, frame = self._trajectory.dwells(state), self.clock.frame_time
        sample = dwells[dwells > 0] if dwells.any() else np.array([self._trajectory.durations.max()])
        brief, middle = np.quantile(sample[:: len(sample) // 10**5 + 1], [0.001, 0.5])
        low = self.clock.shortest or float(min(brief, middle / 30))
        high = 1.6 * max(float(sample.max()), low)  # The last bin is then empty.
        if frame is not None:
            low, high = low - frame / 2, high + 2 * frame
        edges = np.geomspace(low, high, min(int(_PER_DECADE * np.log10(high / low)) + 2, _MOST_BINS + 1))
        if frame is not None:
            edges = (np.unique(np.floor(edges / frame)) + 0.5) * frame
        index = np.searchsorted(edges[1:-1], dwells)
        return Bins(edges, np.bincount(index, minlength=len(edges) - 1))


@lru_cache(maxsize=1)
def histograms_of(trajectory: Trajectory) -> Histograms:
    """The histograms of a trajectory. The last are kept, since several plots ask for them in turn."""
    return Histograms(trajectory)


def pooled(counts: Array, groups: int) -> Array:
    """Where each run of neighbouring bins starts, for at most ``groups`` runs of about equal count."""
    middles = (np.cumsum(counts) - counts / 2) / max(counts.sum(), 1e-300)
    return np.flatnonzero(np.diff(np.minimum((middles * groups).astype(int), groups - 1), prepend=-1))


def pooled_table(table: Array, rows: Array, columns: Array) -> Array:
    return np.add.reduceat(np.add.reduceat(table, rows, axis=0), columns, axis=1)


def gathered(counts: Array, least: float) -> Array:
    """Where each run of neighbouring bins starts, for runs that hold at least ``least`` where that can be."""
    starts, so_far = [0], 0.0
    for index, (more, rest) in enumerate(zip(counts, np.cumsum(counts[::-1])[::-1], strict=True)):
        if min(so_far, rest) >= least:
            starts.append(index)
            so_far = 0.0
        so_far += more
    return np.array(starts)


def _smoothed(counts: Array, shape: Array) -> Array:
    """Simulated counts, with each run of sparse bins past the peak dividing its sum in proportion to ``shape``."""
    starts = np.union1d(np.arange(counts.argmax()), gathered(counts, _SMOOTH_COUNT))
    shape = np.maximum(shape, 0) + 1e-300
    ratios = (np.add.reduceat(counts, starts) + 0.5) / np.add.reduceat(shape, starts)
    return shape * np.repeat(ratios, np.diff(starts, append=len(counts)))


def _scaled(probabilities: Array, total: float) -> Array:
    probabilities = np.maximum(probabilities, 0)
    return probabilities * (total / max(probabilities.sum(), 1e-300))
