"""Whether two levels stand out from the noise, and roughly where they lie.

Two levels must explain the samples better than noise does: better than a Gaussian process with any spectrum,
and better than independent samples from a skewed or long-tailed law. Correlated noise hides the levels from
that test, so it is repeated on means of more and more samples.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from ....common.progress import Monitor
from ....common.states import Array
from ...noise.levels import BLOCK, dithered, forward_backward
from ..signal import CHUNK, Chunk, Signal
from .baum_welch import BaumWelch, RoughLevels

STRETCH = 512  # Samples, or means of them, that are surveyed in a row.

_SCALES = (1, 4, 16, 64, 256, 1024)  # Samples in each mean.
_MOST_SAMPLES, _MOST_MEANS, _FEWEST_MEANS = 1 << 16, 1 << 14, 200
_MOST_READ = 1 << 21  # Samples that are averaged at one scale.
_MARGIN = 8.0  # The log-likelihood by which two levels must beat noise. They have three more parameters.
_ORDER = 8  # Of the autoregression that stands for Gaussian noise with any spectrum.
_LEAST_SEPARATION = 0.8  # Below this, two "levels" are two sizes of noise.
_CLEAR = 3.0  # Splitting a single Gaussian in two gives a separation of 2.65 at most.
_PLAIN = (
    0.4  # The gain for each sample of two peaks 5.6 times the noise apart. No wandering noise gets there.
)
_FLAT = 4.0  # Standard errors.
_SHOT_NOISE = 0.35  # That of the acceptor's share of one photon, at an efficiency of 0.15 or 0.85.
_LEAST_GRAINS = 0.85  # The least noise of a level, in the steps that the samples come in.
_TAIL = 2.5  # Standard deviations beyond which samples may belong to a rare level.
_GAUSSIAN_TAIL = 0.0062  # The share of Gaussian samples that lie there.
_OWN_SAMPLES = 50  # A molecule needs this many to be scaled by its own mean and spread.
_FEW_SWITCHES = 20  # A survey with fewer may give a rare level badly, or miss it.
_BUSIEST = 32  # Stretches that are then added.


class Found(NamedTuple):
    """Rough levels of means of ``scale`` samples, and the part of the signal that showed them."""

    levels: RoughLevels
    scale: int
    survey: Signal


class _Noise(NamedTuple):
    """What is known of the noise. Counts take few values, and a level must not shrink onto one of them."""

    least: float
    white: bool


def search(signal: Signal, monitor: Monitor) -> Found | None:
    """None if no two levels stand out. It takes a bounded time, unless rare events must be looked for."""
    for scale in _SCALES:
        most = _MOST_SAMPLES if scale == 1 else min(_MOST_MEANS * scale, _MOST_READ)
        survey = signal.survey(STRETCH * scale, most)
        means = survey.averaged(scale)
        if scale > 1 and means.size < _FEWEST_MEANS:
            break
        chunk = means.chunk()
        if scale > 1 and not _has_memory(chunk.samples):
            break
        if signal.colours and signal.photons:
            known = _Noise(_SHOT_NOISE / np.sqrt(signal.photons * scale), white=True)
        else:
            known = _Noise(_least_noise(chunk.samples), white=False)
        levels = _in_molecules(chunk, known, monitor)
        if (
            scale == 1
            and survey is not signal
            and (not levels or _switches(levels, survey.size) < _FEW_SWITCHES)
        ):
            busy = _with_busiest(signal, monitor)
            if rare := _two_levels(busy.chunk(), known, monitor, rare_only=not levels):
                common = rare.leaving == rare.leaving.min()  # It was surveyed where it is most often left.
                leaving = rare.leaving * np.where(common, busy.size / signal.size, 1)
                return Found(replace(rare, leaving=leaving), scale, busy)
        if levels:
            return Found(levels, scale, survey)
    return None


def _has_memory(x: Array) -> bool:
    """Whether neighbours go together beyond chance. If not, longer means cannot show levels either."""
    x = np.clip(x, *np.quantile(x, [0.001, 0.999]))
    x = (x - x.mean()) / (np.ptp(x) + 1e-300)
    return bool(x[1:] @ x[:-1] > 2 * (x @ x) / np.sqrt(len(x)))


def _switches(levels: RoughLevels, samples: int) -> float:
    return 2 * samples / float((1 / levels.leaving).sum())


def _with_busiest(signal: Signal, monitor: Monitor) -> Signal:
    """The stretches over which the samples range most widely, and as many others."""
    pieces, ranges = signal.stretches(STRETCH), []
    for k in range(0, len(pieces), CHUNK // STRETCH):
        monitor.check()
        own = pieces[k : k + CHUNK // STRETCH]
        starts, stops = (signal.offsets[own[:, :1]] + own[:, 1:]).T
        samples, starts = signal.chunk(starts[0], stops[-1]).samples, starts - starts[0]
        ranges.append(np.maximum.reduceat(samples, starts) - np.minimum.reduceat(samples, starts))
    others = np.random.default_rng(0).choice(len(pieces), _BUSIEST)
    return signal.excerpts(pieces[np.union1d(np.argsort(np.concatenate(ranges))[-_BUSIEST:], others)])


def _in_molecules(chunk: Chunk, known: _Noise, monitor: Monitor) -> RoughLevels | None:
    """The molecules as they are; failing that, each scaled by itself, in case they differ too much."""
    owners = np.repeat(np.unique(chunk.molecules, return_inverse=True)[1], chunk.sizes)
    counts = np.bincount(owners)
    if len(counts) == 1 or np.median(counts) < _OWN_SAMPLES:
        return _two_levels(chunk, known, monitor)
    x = np.clip(chunk.samples, *np.quantile(chunk.samples, [0.001, 0.999]))
    centres = np.bincount(owners, x) / counts
    spreads = np.sqrt(np.bincount(owners, (x - centres[owners]) ** 2) / counts)
    if not spreads.all():
        return _two_levels(chunk, known, monitor)
    if levels := _two_levels(chunk, known, monitor, owners):
        return levels
    scaled = chunk._replace(samples=(chunk.samples - centres[owners]) / spreads[owners])
    if levels := _two_levels(scaled, known._replace(least=known.least / np.median(spreads)), monitor):
        centre, spread = np.median(centres), np.median(spreads)
        return replace(levels, means=centre + spread * levels.means, noise=spread * levels.noise)
    return None


def _two_levels(
    chunk: Chunk, known: _Noise, monitor: Monitor, owners: Array | None = None, rare_only: bool = False
) -> RoughLevels | None:
    low, centre, high = np.quantile(chunk.samples, [0.03, 0.5, 0.97])
    size = float(high - low) or float(np.ptp(chunk.samples))
    if not size > 1e-150:
        return None
    linked = np.ones(len(chunk.samples), dtype=bool)
    linked[chunk.firsts] = False
    fit = BaumWelch(np.clip((chunk.samples - centre) / size, -1e6, 1e6), linked, known.least / size, monitor)
    for levels in _candidates(fit, rare_only):
        if _stand_out(levels, fit, owners, known.white):
            return replace(levels, means=centre + size * levels.means, noise=size * levels.noise)
    return None


def _least_noise(samples: Array) -> float:
    """Small counts come in whole steps, and have a longer tail than a Gaussian of their variance."""
    values, counts = np.unique(samples, return_counts=True)
    usual = values[counts > 0.002 * len(samples)]
    counted = len(samples) > 200 and len(usual) > 2 and np.mean(samples[1:] != samples[:-1]) > 0.12
    return (
        _LEAST_GRAINS * float(np.diff(usual).min()) if counted and len(values) < 0.1 * len(samples) else 0.0
    )


def _candidates(fit: BaumWelch, rare_only: bool) -> Iterator[RoughLevels]:
    """Fits from the two halves of the samples and from each heavy tail, the most promising first."""
    x = fit.samples
    core = np.clip(x, *np.quantile(x, [0.01, 0.99]))
    core = core if np.ptp(core) else x
    middle = core.mean()
    for _ in range(10):
        if core.min() <= middle < core.max():
            middle = (core[core > middle].mean() + core[core <= middle].mean()) / 2
    halves, tails = _seed(x, x > middle, fit), []
    reach = _TAIL * 1.48 * np.median(abs(x))
    for sign in (1, -1):
        lasting = np.sort(np.minimum(sign * x[1:], sign * x[:-1]))[-3:]  # Single outliers do not count.
        extreme = len(lasting) > 0 and lasting[0] > 2 * reach
        beyond = sign * x > (lasting[0] / 2 if extreme else reach)
        if extreme or beyond.mean() > 1.5 * _GAUSSIAN_TAIL:
            tails += _seed(x, beyond == (sign > 0), fit)
    tails = [seed for seed in tails if all(abs(seed.means - h.means).max() > h.step / 4 for h in halves)]
    seeds = tails + halves if not rare_only else tails + [h for h in halves if h.separation > _CLEAR]
    started = [fit.improved(seed, 1) for seed in seeds] if len(seeds) > 1 else seeds
    for levels in sorted(started, key=lambda levels: -levels.log_likelihood):
        yield fit.improved(levels, 8)
    # Filtered noise can draw the fit away from a level that is rare, so last of all the seeds are tried.
    yield from (seed for seed in seeds if seed.separation > 2 * _CLEAR and _has_valley(x, seed, fit))


def _seed(x: Array, high: Array, fit: BaumWelch) -> list[RoughLevels]:
    if high.all() or not high.any():
        return []
    groups = x[~high], x[high]
    means = np.array([np.median(group) for group in groups])
    noise = np.array([1.48 * np.median(abs(g - m)) for g, m in zip(groups, means, strict=True)])
    leaving = np.clip(np.diff(high).sum() / 4 / np.array([len(g) for g in groups]), 1e-5, 0.3)
    return [RoughLevels(means, np.maximum(noise, max(np.ptp(means) / 20, fit.least_noise)), leaving)]


def _has_valley(x: Array, levels: RoughLevels, fit: BaumWelch) -> bool:
    x = dithered(
        x, fit.least_noise / _LEAST_GRAINS, np.random.default_rng(0)
    )  # No valleys between whole steps.
    counts, _ = np.histogram((x - levels.means[0]) / levels.step, 9, (-1 / 16, 17 / 16))
    return bool(min(counts[0], counts[-1]) > 2 * counts.min() + 5)


def _stand_out(levels: RoughLevels, fit: BaumWelch, owners: Array | None, white: bool) -> bool:
    """Two peaks that stand apart, or a sequence that neither filtered nor skewed noise explains."""
    x, count = _without_outliers(fit.samples, levels), len(fit.samples)
    if not x.std() or levels.separation < _LEAST_SEPARATION:
        return False
    densities = levels.densities(x) + 1e-6
    if levels.separation > 2 * _CLEAR:  # Frames that hold a switch lie between the levels, far from both.
        between = abs(x - levels.means.mean()) < levels.step / 2 - 2 * levels.noise.max()
        densities = (1 - between.mean()) * densities + between * between.mean() / levels.step
    unordered = float(np.log(levels.leaving[::-1] / levels.leaving.sum() @ densities).sum())
    ordered = forward_backward(densities, fit.linked, levels.leaving)[2]
    gain, clear = unordered - _gaussian(x.var(), count), levels.separation > _CLEAR
    if clear and gain > max(_MARGIN, _PLAIN * count):
        return True
    own, (as_noise, memory) = x, _autoregression(x - x.mean(), fit.linked)
    if owners is not None:  # Noise may have a mean and a size of its own in each molecule.
        counts = np.bincount(owners)
        own = x - (np.bincount(owners, x) / counts)[owners]
        sizes = np.sqrt(np.bincount(owners, own**2) / counts)[owners] + 1e-3
        own, price = own / sizes, np.log(sizes).sum() + 2 * len(counts)
        if ordered < _gaussian(1.0, count) - price:
            return False
        as_noise = max(as_noise, _autoregression(own, fit.linked)[0] - price)
    lasting = ordered > unordered + _MARGIN
    if clear and gain > _MARGIN * memory and (lasting or _has_valley(x, levels, fit)):
        return True
    # A third level can hide the other two from both tests below, but not the valley that they often cross.
    if lasting and _switches(levels, count) > _FEW_SWITCHES and _has_valley(x, levels, fit):
        return True
    return lasting and (white or ordered > as_noise + _MARGIN or _flatness(own) > _FLAT)


def _flatness(x: Array) -> float:
    """The standard errors by which the histogram is flatter than that of noise, however correlated.

    Noise has an excess kurtosis of at least its squared skewness, whereas two levels lower it.
    """
    z = (x - x.mean()) / x.std()
    correlations = irfft(abs(rfft(z, 2 * len(z))) ** 2)[: len(z)] / len(z)
    error = np.sqrt(24 * (2 * np.sum(np.square(correlations**2)) - 1) / len(z))
    return float((np.mean(z * z * z) ** 2 - np.mean(np.square(z * z)) + 3) / error)


def _without_outliers(x: Array, levels: RoughLevels) -> Array:
    """An outlier would count against correlated noise more than against levels, so its neighbours stand in."""
    least, most = levels.means + np.array([-4, 4]) * levels.noise
    far = np.flatnonzero((x < least) | (x > most))
    x = x.copy()
    x[far] = np.median(x[np.clip(far[:, None] + np.arange(-2, 3), 0, len(x) - 1)], axis=1)
    return np.clip(x, least, most)


def _autoregression(x: Array, linked: Array) -> tuple[float, float]:
    """The log-likelihood of Gaussian noise with the spectrum of ``x``, and the samples that it remembers.

    Like the chain of two levels, it starts afresh in each block.
    """
    starts = ~linked | (np.arange(len(x)) % BLOCK == 0)
    depths = np.arange(len(x)) - np.maximum.accumulate(np.where(starts, np.arange(len(x)), 0))
    total, memory = 0.0, 1.0
    if len(x) < 4 * _ORDER:
        return np.inf, memory
    for order in range(_ORDER + 1):
        places = np.flatnonzero(depths == order if order < _ORDER else depths >= order)
        rest = x[places]
        if order and len(places) > 20 * order:
            past = x[places[:, None] - np.arange(1, order + 1)]
            weights = np.linalg.lstsq(past.T @ past, past.T @ rest)[0]
            rest = rest - past @ weights
            memory = float(np.mean(rest**2) / x.var() / max(1 - weights.sum(), 1e-6) ** 2)
        elif order:
            rest = rest - x[places - 1] * np.clip(x[1:] @ x[:-1] / (x @ x + 1e-30), -1, 1)
        total += _gaussian(float(np.mean(rest**2)) + 1e-30, len(rest)) if len(rest) else 0.0
    return total, max(memory, 1.0)


def _gaussian(variance: float, count: int) -> float:
    return -0.5 * count * float(np.log(2 * np.pi * np.e * variance))
