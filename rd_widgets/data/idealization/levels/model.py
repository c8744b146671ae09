"""The two levels of each molecule, and the most likely path between them."""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr, ndtri

from ....common.progress import Monitor
from ....common.states import Array
from ...noise.levels import MoleculeLevels
from .. import paths
from ..signal import Chunk, Signal

# Half the amplitude divides the levels if noise adds no more than this share of dwells. In white noise the
# Viterbi path is the better of the two for longer, since its model is then right.
_FALSE_IF_FILTERED, _FALSE_IF_WHITE = 0.04, 0.002
_WIDEST_BAND = 0.6  # Of the step. With more hysteresis, real dwells would fail to cross the band.
_SHARP = 1e4  # Log-likelihood for each step of distance from the middle: so much that every sample decides.
_OUTLIER_NOISES, _OUTLIER_STEPS = 4.5, 0.75  # A sample so far outside the levels, in both, is an outlier.
_OUTLIERS_IN_A_DWELL = 2.5  # It takes more outliers than this in a row to make a dwell.
_BLURRED_NOISE = 1 / 8  # Of the step. A quiet level counts as this noisy, for the steps that end near it.
_MAD = 1.483  # The standard deviation of a Gaussian, in median absolute deviations.

# Several steps ask for the path of the same signal. It is remembered for as long as the signal lives.
_LAST_PATHS: WeakKeyDictionary[Signal, tuple["Levels", Array, Array]] = WeakKeyDictionary()


class LevelPair:
    """The ``means`` of a low and a high level, and the ``noise`` about each."""

    means: Array
    noise: Array

    @property
    def step(self) -> float:
        """High less low."""
        return float(self.means[1] - self.means[0])

    @property
    def separation(self) -> float:
        """The step in units of the noise."""
        return self.step / float(np.sqrt(np.mean(self.noise**2)))


@dataclass(frozen=True, eq=False)
class Levels(LevelPair):
    """``own`` has the levels and noise of each molecule, with every pair in the order low, high.

    ``span`` is the number of samples that hold as much as one independent sample, 1 for white noise, and
    ``neighbours`` is the correlation between the noise of one sample and the next.
    """

    own: MoleculeLevels
    present: Array  # The molecules that the levels were found from.
    span: float = 1.0
    neighbours: float = 0.0

    @cached_property
    def means(self) -> Array:  # type: ignore[override]
        """The low and the high level of a typical molecule."""
        return np.median(self.own.means[self.present], axis=0)

    @cached_property
    def noise(self) -> Array:  # type: ignore[override]
        """The noise about them."""
        return np.median(self.own.noise[self.present], axis=0)

    @cached_property
    def spreads(self) -> Array:
        """The standard deviation of each level among molecules, unmoved by a few odd ones."""
        deviations = abs(self.own.means[self.present] - self.means)
        return _MAD * np.median(deviations, axis=0) if len(self.present) > 3 else np.zeros(2)

    @cached_property
    def bands(self) -> Array:
        """For each molecule, the least hysteresis with which noise adds few dwells; 0 if none is needed.

        Noise that is z of its deviations from a threshold crosses it exp(-z²/2) times as often as it crosses
        its mean (Rice's formula), and never more often than single samples lie beyond it.
        """
        allowed = (_FALSE_IF_FILTERED if self.span > 1 else _FALSE_IF_WHITE) * self.own.leaving
        mean_crossings = np.sqrt(2 * (1 - self.neighbours)) / (2 * np.pi)
        by_rice = np.sqrt(2 * np.log(np.maximum(mean_crossings / allowed, 1)))
        reach = (np.minimum(by_rice, -ndtri(allowed)) * self.own.noise).max(axis=1)
        return np.clip(2 * reach - self.own.steps, 0, _WIDEST_BAND * self.own.steps)

    @cached_property
    def sharp(self) -> Array:
        """For each molecule, whether half the amplitude divides the levels. Photon noise is too lopsided."""
        return (self.bands == 0) & (not self.own.counts)

    @property
    def missed_share(self) -> float:
        """Roughly the share of the briefer state's dwells whose evidence does not outweigh two switches."""
        chances = self._chances
        if self.sharp[self.present].all():
            return float(ndtr(-self.separation / 2))
        return float(1 - np.exp(np.log(chances).sum() / (self.separation**2 / 2) * chances.max()))

    def scaled(self, chunk: Chunk) -> Array:
        """The samples, with each molecule's low level at 0 and its high level at 1."""
        return (chunk.samples - chunk.spread(self.own.means[:, 0])) / chunk.spread(self.own.steps)

    def residuals(self, chunk: Chunk, high: Array) -> Array:
        """The samples less their level, with outliers clipped."""
        inside = np.clip(chunk.samples, *(chunk.spread(bound) for bound in self._bounds))
        return inside - chunk.spread(self.own.means[:, 0]) - high * chunk.spread(self.own.steps)

    def path(self, signal: Signal, monitor: Monitor) -> paths.Runs:
        """The Viterbi path. Where the levels are sharp it is that of a threshold which ignores outliers."""
        known = _LAST_PATHS.get(signal)
        if known is None or known[0] is not self:
            runs = paths.by_viterbi(signal, self._evidence, self._chances, monitor)
            known = _LAST_PATHS[signal] = self, runs.edges, runs.high
        return paths.Runs(signal, *known[1:])

    def _evidence(self, chunk: Chunk) -> Array:
        sharp = chunk.spread(self.sharp)
        evidence = _SHARP * np.clip(self.scaled(chunk) - 0.5, -1, 1) if sharp.any() else np.zeros(0)
        if not sharp.all():
            inside = np.clip(chunk.samples, *(chunk.spread(turn) for turn in self._turns))
            owners = np.repeat(chunk.molecules, chunk.sizes) if len(chunk.sizes) > 1 else chunk.molecules[0]
            low, high = self._widened.log_densities(inside, owners)
            # A span of samples counts as one, in its evidence and in its chance of staying.
            staying = float(np.diff(np.log1p(-self._chances))[0])
            tempered = (high - low + staying) / self.span - staying
            evidence = np.where(sharp, evidence, tempered) if sharp.any() else tempered
        of_outlier = np.log(1 / self._chances - 1).sum() / _OUTLIERS_IN_A_DWELL + 1e-3
        evidence[chunk.samples < chunk.spread(self._bounds[0])] = -of_outlier
        evidence[chunk.samples > chunk.spread(self._bounds[1])] = of_outlier
        return evidence

    @cached_property
    def _chances(self) -> Array:
        """Of leaving each level within one span."""
        return np.minimum(self.own.leaving * self.span, np.maximum(self.own.leaving, 0.3))

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        reach = np.maximum(_OUTLIER_NOISES * self.own.noise, _OUTLIER_STEPS * self.own.steps[:, None])
        return self.own.means[:, 0] - reach[:, 0], self.own.means[:, 1] + reach[:, 1]

    @cached_property
    def _widened(self) -> MoleculeLevels:
        least = np.minimum(self.own.noise.max(axis=1), _BLURRED_NOISE * self.own.steps)
        return replace(self.own, noise=np.maximum(self.own.noise, least[:, None]))

    @cached_property
    def _turns(self) -> tuple[Array, Array]:
        """Samples are held within these, or the wider Gaussian would win again beyond the narrower one."""
        least, most = self._bounds
        if self.own.counts:
            return np.zeros_like(least), most
        low, high = self._widened.noise.T**2
        turns = self.own.means[:, 0] + self.own.steps * low / np.where(low == high, np.nan, low - high)
        floor = np.where(low < high, np.fmax(turns, least), least)
        return floor, np.where(low > high, np.fmin(turns, most), most)
