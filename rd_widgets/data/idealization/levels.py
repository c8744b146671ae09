"""Two noisy levels and the chances of switching between them, fitted by Baum-Welch to stretches of traces."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ...common.progress import Monitor
from ...common.states import Array

BLOCK = 128  # Stretches of this length are taken as independent, so that all can be worked on at once.
_CLEAR = 3.0  # Splitting a single Gaussian in two gives a separation of 2.65 at most.


@dataclass(frozen=True)
class Levels:
    """Each pair is for the low and the high level. ``leaving`` is the chance in one sample."""

    means: Array
    noise: Array
    leaving: Array
    log_likelihood: float = -np.inf  # For one sample.
    distinct: bool = True  # Whether there are two levels at all.

    @property
    def step(self) -> float:
        return float(self.means[1] - self.means[0])

    @property
    def separation(self) -> float:
        """The step in units of the noise."""
        return self.step / float(np.sqrt(np.mean(self.noise**2)))

    @property
    def bounds(self) -> Array:
        """Samples beyond these are outliers."""
        return self.means + np.array([-1, 1]) * np.maximum(4.5 * self.noise, 0.75 * self.step)


def least_noise_of(samples: Array) -> float:
    """Small counts come in whole steps, and have a longer tail than a Gaussian of their variance."""
    values, counts = np.unique(samples, return_counts=True)
    usual = values[counts > 0.002 * len(samples)]
    counted = len(samples) > 200 and len(usual) > 2 and np.mean(samples[1:] != samples[:-1]) > 0.12
    grain = float(np.diff(usual).min()) if counted else 0.0
    return 0.85 * grain if len(values) < 0.1 * len(samples) else 0.0


def fit_levels(samples: Array, starts: Array, least_noise: float, monitor: Monitor) -> Levels:
    """``starts`` marks the samples that do not follow on from the one before."""
    centre, ends = float(np.median(samples)), np.quantile(samples, [0.01, 0.99])
    scale = float(ends[1] - ends[0]) or float(np.ptp(samples))
    if not scale > 1e-150:
        return Levels(np.full(2, centre), np.zeros(2), np.zeros(2), np.inf, distinct=False)
    data = _Stretches(np.clip((samples - centre) / scale, -1e6, 1e6), starts, least_noise / scale)
    seeds = _seeds(data.samples)
    candidates = [data.improved(seed, 4, monitor) for seed in seeds]
    candidates.sort(key=lambda levels: -levels.log_likelihood)
    finished = (data.improved(levels, 40, monitor) for levels in candidates)
    # Filtered noise can draw the fit away from a level that is rare, so last of all the seeds are tried.
    rare = (data.scored(seed) for seed in seeds if not least_noise and _has_valley(data.samples, seed))
    best = next(filter(data.shows_two_levels, chain(finished, rare)), replace(candidates[0], distinct=False))
    return replace(
        best,
        means=centre + scale * best.means,
        noise=scale * best.noise,
        log_likelihood=best.log_likelihood - np.log(scale),
    )


def _seeds(samples: Array) -> list[Levels]:
    """The two halves of the samples, and each tail against the rest, in case one level is rare."""
    core = np.clip(samples, np.quantile(samples, 0.01), np.quantile(samples, 0.99))
    core = core if np.ptp(core) else samples
    middle = core.mean()
    for _ in range(10):
        if core.min() <= middle < core.max():
            middle = (core[core > middle].mean() + core[core <= middle].mean()) / 2
    reach = 3.5 * 1.48 * np.median(abs(samples))
    seeds: dict[int, Levels] = {}
    for high in (samples > middle, samples > reach, samples >= -reach, samples > samples.min()):
        if high.any() and not high.all() and (len(seeds) < 1 or high.sum() < len(high) - 1):
            groups = samples[~high], samples[high]
            means = np.array([np.median(group) for group in groups])
            noise = np.array([1.48 * np.median(abs(g - m)) for g, m in zip(groups, means, strict=True)])
            leaving = np.clip(np.diff(high).sum() / 4 / np.array([len(g) for g in groups]), 1e-5, 0.3)
            seeds.setdefault(int(high.sum()), Levels(means, np.maximum(noise, np.ptp(means) / 10), leaving))
    return list(seeds.values())


def _has_valley(samples: Array, levels: Levels) -> bool:
    counts, _ = np.histogram((samples - levels.means[0]) / levels.step, 9, (-1 / 16, 17 / 16))
    return bool(min(counts[0], counts[-1]) > 2 * counts.min() + 5)


class _Stretches:
    """Samples in columns of ``BLOCK``. The last column is filled up with samples that have no weight."""

    def __init__(self, samples: Array, starts: Array, least_noise: float) -> None:
        self.samples, self.least_noise = samples, least_noise
        self.x, self.weight = self._folded(samples), self._folded(np.ones(len(samples)))
        self.linked = self._folded(~starts).astype(float)
        self.linked[0] = 0

    @staticmethod
    def _folded(values: Array) -> Array:
        height = min(BLOCK, len(values))
        return np.pad(values, (0, -len(values) % height)).reshape(-1, height).T.copy()

    def improved(self, levels: Levels, rounds: int, monitor: Monitor) -> Levels:
        for _ in range(rounds):
            monitor.check()
            before, levels = levels, self._round(levels)
            if abs(levels.log_likelihood - before.log_likelihood) < 1e-5:
                break
        return levels

    def scored(self, levels: Levels) -> Levels:
        return replace(levels, log_likelihood=self._round(levels).log_likelihood)

    def _round(self, levels: Levels) -> Levels:
        peaks = _gaussians(self.x, levels)
        densities = peaks + 1e-4 / (1 + self.x**2)  # The second term is that of outliers.
        prior, after, likelihood = self._forward(densities, levels)
        high, switches = self._backward(prior, after, levels)
        shares = np.array([1 - high, high]) * self.weight
        weights = shares * peaks / densities
        totals = weights.sum(axis=(1, 2)) + 1e-9
        means = ((weights * self.x).sum(axis=(1, 2)) + 1e-9 * levels.means) / totals
        if means[1] - means[0] < 1e-9:
            return replace(levels, log_likelihood=likelihood)
        squares = (weights * (self.x - means[:, None, None]) ** 2).sum(axis=(1, 2))
        variances = (squares + 5 * squares.sum() / totals.sum()) / (totals + 5)
        noise = np.maximum(np.sqrt(variances), max(self.least_noise, np.ptp(means) / 100))
        chances = (switches + 0.5) / ((shares[:, :-1] * self.linked[1:]).sum(axis=(1, 2)) + 1)
        return Levels(means, noise, np.minimum(chances, 0.5), likelihood)

    def _forward(self, densities: Array, levels: Levels) -> tuple[Array, Array, float]:
        """The chance of the high level before and after each sample is seen, and the mean log-likelihood."""
        steady = levels.leaving[0] / levels.leaving.sum()
        memory = (1 - levels.leaving.sum()) * self.linked
        odds = np.where(self.weight > 0, densities[0] / densities[1], 1.0)
        prior, after, last = np.empty_like(self.x), np.empty_like(self.x), steady
        for t in range(len(self.x)):
            prior[t] = chance = steady + memory[t] * (last - steady)
            after[t] = last = chance / (chance + (1 - chance) * odds[t])
        total = np.log(prior * densities[1] + (1 - prior) * densities[0])
        return prior, after, float((total * self.weight).sum() / len(self.samples))

    def _backward(self, prior: Array, after: Array, levels: Levels) -> tuple[Array, Array]:
        """The chance of the high level given all samples, and the expected numbers of steps up and down."""
        came_up = (1 - after[:-1]) * levels.leaving[0] / prior[1:]
        came_down = after[:-1] * levels.leaving[1] / (1 - prior[1:])
        linked = self.linked[1:]
        base, slope = np.where(linked, came_down, after[:-1]), linked * (1 - came_up - came_down)
        high = after.copy()
        for t in reversed(range(len(base))):
            high[t] = base[t] + slope[t] * high[t + 1]
        high = np.clip(high, 0, 1)
        return high, np.array(
            [(linked * came_up * high[1:]).sum(), (linked * came_down * (1 - high[1:])).sum()]
        )

    def shows_two_levels(self, levels: Levels) -> bool:
        """Two peaks that stand apart, or a sequence that neither filtered nor skewed noise explains."""
        x = np.clip(
            self.samples, levels.means[0] - 3.5 * levels.noise[0], levels.means[1] + 3.5 * levels.noise[1]
        )
        if not x.std() or levels.separation < 0.8:
            return False
        margin = 8 / len(x)
        unordered = float(
            np.log(levels.leaving[::-1] / levels.leaving.sum() @ (_gaussians(x, levels) + 1e-6)).mean()
        )
        if levels.separation > _CLEAR and unordered > _gaussian_log_likelihood(x.var()) + margin:
            return True
        if len(x) < 20:
            return False
        ordered = self._forward(_gaussians(self._folded(x), levels) + 1e-6, levels)[2]
        lagged = np.lib.stride_tricks.sliding_window_view(x - x.mean(), 4)
        residuals = lagged[:, 3] - lagged[:, :3] @ np.linalg.lstsq(lagged[:, :3], lagged[:, 3])[0]
        return ordered > max(unordered, _gaussian_log_likelihood(residuals.var() + 1e-30)) + margin


def _gaussians(x: Array, levels: Levels) -> Array:
    exponents = [
        (x - mean) ** 2 * (-0.5 / noise**2) - np.log(2.5066283 * noise)
        for mean, noise in zip(levels.means, levels.noise, strict=True)
    ]
    return np.exp(np.maximum(exponents, -60))


def _gaussian_log_likelihood(variance: float) -> float:
    return -0.5 * float(np.log(2 * np.pi * np.e * variance))
