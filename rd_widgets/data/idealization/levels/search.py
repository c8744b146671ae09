"""Whether two levels stand out from the noise, and roughly where they lie.

Correlated noise can hide the levels, so the search is repeated on means of more and more samples.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....common.progress import Monitor
from ....common.states import Array
from ..signal import CHUNK, Chunk, Signal
from .baum_welch import BaumWelch, RoughLevels
from .significance import CLEAR, FEW_SWITCHES, has_memory, has_valley, least_noise, stand_out, switches

STRETCH = 512  # Samples, or means of them, that are surveyed in a row.

_SCALES = (1, 4, 16, 64, 256, 1024)  # Samples in each mean.
_MOST_SAMPLES, _MOST_MEANS, _FEWEST_MEANS = 1 << 16, 1 << 14, 200
_MOST_READ = 1 << 21  # Samples that are averaged at one scale.
_SHOT_NOISE = 0.35  # That of the acceptor's share of one photon, at an efficiency of 0.15 or 0.85.
_TAIL = 2.5  # Standard deviations beyond which samples may belong to a rare level.
_GAUSSIAN_TAIL = 0.0062  # The share of Gaussian samples that lie there.
_OWN_SAMPLES = 50  # A molecule needs this many to be scaled by its own mean and spread.
_BUSIEST = 32  # Stretches that are searched for rare events.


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
        if scale > 1 and not has_memory(chunk.samples):
            break
        if signal.colours and signal.photons:
            known = _Noise(_SHOT_NOISE / np.sqrt(signal.photons * scale), white=True)
        else:
            known = _Noise(least_noise(chunk.samples), white=False)
        levels = _in_molecules(chunk, known, monitor)
        sparse = not levels or switches(levels, survey.size) < FEW_SWITCHES
        if sparse and scale == 1 and survey is not signal:  # Rare events may have escaped the survey.
            busy = _with_busiest(signal, monitor)
            if rare := _two_levels(busy.chunk(), known, monitor, rare_only=not levels):
                common = rare.leaving == rare.leaving.min()  # It was surveyed where it is most often left.
                leaving = rare.leaving * np.where(common, busy.size / signal.size, 1)
                return Found(replace(rare, leaving=leaving), scale, busy)
        if levels:
            return Found(levels, scale, survey)
    return None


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
        if stand_out(levels, fit, owners, known.white):
            return replace(levels, means=centre + size * levels.means, noise=size * levels.noise)
    return None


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
    seeds = tails + halves if not rare_only else tails + [h for h in halves if h.separation > CLEAR]
    started = [fit.improved(seed, 1) for seed in seeds] if len(seeds) > 1 else seeds
    for levels in sorted(started, key=lambda levels: -levels.log_likelihood):
        yield fit.improved(levels, 8)
    # Filtered noise can draw the fit away from a level that is rare, so last of all the seeds are tried.
    yield from (seed for seed in seeds if seed.separation > 2 * CLEAR and has_valley(x, seed, fit))


def _seed(x: Array, high: Array, fit: BaumWelch) -> list[RoughLevels]:
    if high.all() or not high.any():
        return []
    groups = x[~high], x[high]
    means = np.array([np.median(group) for group in groups])
    noise = np.array([1.48 * np.median(abs(g - m)) for g, m in zip(groups, means, strict=True)])
    leaving = np.clip(np.diff(high).sum() / 4 / np.array([len(g) for g in groups]), 1e-5, 0.3)
    return [RoughLevels(means, np.maximum(noise, max(np.ptp(means) / 20, fit.least_noise)), leaving)]
