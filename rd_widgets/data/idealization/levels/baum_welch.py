"""Two Gaussian levels for all samples alike, fitted by Baum-Welch from a seed."""

from dataclasses import dataclass, replace

import numpy as np

from ....common.progress import Monitor
from ....common.states import Array
from ...noise.levels import forward_backward
from .model import LevelPair

_LEAST_NOISE = 0.01  # Of the step. Noiseless traces must not give infinite densities.
_SETTLED = 0.5  # The gain in log-likelihood, of all samples together, at which the rounds stop.
_POOLED_SAMPLES = 5  # A rare level's noise is drawn towards the common one as if by this many samples.
_LONGEST_LEAP = 30.0  # In lengths of one round.
_OUTLIERS = 1e-4, 0.05  # The least and the greatest share of outliers.


@dataclass(frozen=True, eq=False)
class RoughLevels(LevelPair):
    """Each pair is for the low and the high level. ``leaving`` is the chance in one sample."""

    means: Array
    noise: Array
    leaving: Array
    outliers: float = 1e-3
    log_likelihood: float = -np.inf

    def densities(self, samples: Array) -> Array:
        """Of each sample at each level, shape (2, samples)."""
        noise = self.noise[:, None]
        distances = np.minimum(abs(samples - self.means[:, None]) / noise, 11).astype(np.float32)
        return np.exp(-0.5 * distances**2) / (np.sqrt(2 * np.pi) * noise)


class BaumWelch:
    """``samples`` are scaled to a range of about 1, and ``linked`` marks those that follow the one before."""

    def __init__(self, samples: Array, linked: Array, least_noise: float, monitor: Monitor) -> None:
        self.samples, self.linked, self.least_noise, self.monitor = samples, linked, least_noise, monitor
        self._cauchy = 1 / (np.pi * (1 + samples**2))

    def improved(self, levels: RoughLevels, leaps: int) -> RoughLevels:
        """Plain rounds crawl where the noise is large, so each two are extrapolated (SQUAREM).

        See Varadhan and Roland, Scandinavian Journal of Statistics 35, 335 (2008).
        """
        for _ in range(leaps):
            first = self.round(levels)
            second = self.round(first)
            start, middle, end = (_vector(own) for own in (levels, first, second))
            change, bend = middle - start, end - 2 * middle + start
            length = np.clip(np.linalg.norm(change) / (np.linalg.norm(bend) + 1e-12), 1, _LONGEST_LEAP)
            leap = start + np.clip(2 * length * change + length**2 * bend, -2, 2)
            third = self.round(_levels(leap, second.outliers)) if leap[1] > leap[0] else second
            levels = third if third.log_likelihood >= second.log_likelihood else second
            if abs(levels.log_likelihood - first.log_likelihood) < _SETTLED:
                break
        return levels

    def round(self, levels: RoughLevels) -> RoughLevels:
        """Better levels, which carry the log-likelihood of those given."""
        self.monitor.check()
        x, peaks = self.samples, levels.densities(self.samples) * (1 - levels.outliers)
        densities = peaks + levels.outliers * self._cauchy
        high, switches, log_likelihood = forward_backward(densities, self.linked, levels.leaving)
        weights = np.array([1 - high, high]) * (peaks / densities)
        totals = weights.sum(axis=1) + 1e-9
        means = (weights @ x + 1e-9 * levels.means) / totals
        if means[1] - means[0] < 1e-9:
            return replace(levels, log_likelihood=log_likelihood)
        squares = np.maximum(weights @ x**2 - totals * means**2, 0)
        variances = (squares + _POOLED_SAMPLES * squares.sum() / totals.sum()) / (totals + _POOLED_SAMPLES)
        noise = np.maximum(np.sqrt(variances), max(self.least_noise, _LEAST_NOISE * np.ptp(means)))
        leaving = np.minimum((switches[0] + 0.5) / (switches[1] + 1), 0.5)
        outliers = float(np.clip(1 - totals.sum() / len(x), *_OUTLIERS))
        return RoughLevels(means, noise, leaving, outliers, log_likelihood)


def _vector(levels: RoughLevels) -> Array:
    return np.concatenate([levels.means, np.log(levels.noise), np.log(levels.leaving)])


def _levels(vector: Array, outliers: float) -> RoughLevels:
    return RoughLevels(vector[:2], np.exp(vector[2:4]), np.minimum(np.exp(vector[4:]), 0.5), outliers)
