"""Histograms of a trajectory's dwells, and what a model expects in the same bins.

Only complete dwells are counted. The expected counts allow for all that shapes them: the dead time, whole
frames, the critical time, and the little room that a short trace has for a long dwell.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..common.states import STATES, Array, other
from ..data.trajectory import Trajectory
from ..kinetics.likelihood.chunks import Clock
from ..kinetics.likelihood.predictions import Observed
from ..kinetics.model import Model
from .dwells import LengthBias, pair_starts

_PER_DECADE = 10
_MOST_BINS = 80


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
    """The single and joint histograms of one trajectory."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory, self.clock = trajectory, Clock.of(trajectory)
        self._room = LengthBias.of(trajectory)
        self._joint: dict[tuple[str, str], Array] = {}
        self.bins = {state: self._binned(state) for state in STATES}

    def joint(self, x: str, y: str) -> Array:
        """The counts of a dwell in x and the next dwell in y."""
        if (x, y) not in self._joint:
            starts, lag = pair_starts(self._trajectory, x, y)
            durations, shape = (
                self._trajectory.durations,
                (len(self.bins[x].counts), len(self.bins[y].counts)),
            )
            cells = self.bins[x].of(durations[starts]) * shape[1] + self.bins[y].of(durations[starts + lag])
            self._joint[x, y] = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
        return self._joint[x, y]

    def expected(self, model: Model, state: str) -> Array:
        """The counts that the model expects in each bin."""
        observed = Observed(model._sources(self.clock))
        chances = observed.single(state, self._matrices(observed, state))
        if self._room is not None:
            chances = chances * self._room(self.bins[state].centres)
        return _scaled(chances, self.bins[state].counts.sum())

    def expected_joint(self, model: Model, x: str, y: str) -> Array:
        """The counts that the model expects in ``joint``."""
        observed = Observed(model._sources(self.clock))
        after = np.einsum("i,ijn->nj", observed.entry[x], self._matrices(observed, x))
        last = self._matrices(observed, y).sum(axis=1)
        spans = self.bins[x].centres[:, None, None] + self.bins[y].centres
        if x == y:
            chances = np.einsum(
                "ai,ijb,jc->abc", after, self._matrices(observed, other(x)), last, optimize=True
            )
            spans = spans + self.bins[other(x)].centres[:, None]
        else:
            chances = (after @ last)[:, None]
        if self._room is not None:
            chances = chances * self._room(spans)
        return _scaled(chances.sum(axis=1), self.joint(x, y).sum())

    def _matrices(self, observed: Observed, state: str) -> Array:
        """The outer bins reach as far as a dwell can, so that a tail which the data lack is still expected."""
        longest = self._trajectory.critical_time if state == "off" else None
        inner = self.clock.beyond(self.bins[state].edges[1:-1])
        end = np.inf if longest is None else self.clock.beyond(np.array(longest))
        return observed.bins(state, np.minimum(np.concatenate([[0.0], inner, [np.inf]]), end))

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
    """Several plots ask for those of the same record in turn."""
    return Histograms(trajectory)


def pooled(counts: Array, groups: int) -> Array:
    """Where each run of neighbouring bins starts, for at most ``groups`` runs of about equal count."""
    middles = (np.cumsum(counts) - counts / 2) / max(counts.sum(), 1e-300)
    return np.flatnonzero(np.diff(np.minimum((middles * groups).astype(int), groups - 1), prepend=-1))


def pooled_table(table: Array, rows: Array, columns: Array) -> Array:
    return np.add.reduceat(np.add.reduceat(table, rows, axis=0), columns, axis=1)


def _scaled(chances: Array, total: float) -> Array:
    chances = np.maximum(chances, 0)
    return chances * (total / max(chances.sum(), 1e-300))
