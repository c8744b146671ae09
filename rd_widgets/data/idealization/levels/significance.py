"""Tests of two fitted levels against noise.

Two levels must explain the samples better than noise does: better than a Gaussian process with any spectrum,
and better than independent samples from a skewed or long-tailed law.
"""

import numpy as np
from scipy.fft import irfft, rfft

from ....common.states import Array
from ...noise.levels import BLOCK, dithered, forward_backward
from .baum_welch import BaumWelch, RoughLevels

_MARGIN = 8.0  # The log-likelihood by which two levels must beat noise. They have three more parameters.
_ORDER = 8  # Of the autoregression that stands for Gaussian noise with any spectrum.
_LEAST_SEPARATION = 0.8  # Below this, two "levels" are two sizes of noise.
CLEAR = 3.0  # Splitting a single Gaussian in two gives a separation of 2.65 at most.
# The gain for each sample of two peaks 5.6 times the noise apart. No wandering noise gets there.
_PLAIN = 0.4
_FLAT = 4.0  # Standard errors.
_LEAST_GRAINS = 0.85  # The least noise of a level, in the steps that the samples come in.
FEW_SWITCHES = 20  # Fewer say little of the levels: slow noise can make as many.


def has_valley(x: Array, levels: RoughLevels, fit: BaumWelch) -> bool:
    """Whether the histogram dips to half between the levels, other than between whole steps of the samples."""
    x = dithered(x, fit.least_noise / _LEAST_GRAINS, np.random.default_rng(0))
    counts, _ = np.histogram((x - levels.means[0]) / levels.step, 9, (-1 / 16, 17 / 16))
    return bool(min(counts[0], counts[-1]) > 2 * counts.min() + 5)


def stand_out(levels: RoughLevels, fit: BaumWelch, owners: Array | None, white: bool) -> bool:
    """Two peaks that stand apart, or a sequence that neither filtered nor skewed noise explains.

    ``owners`` numbers the molecule of each sample, and ``white`` says that the noise is known to be white.
    """
    x, count = _without_outliers(fit.samples, levels), len(fit.samples)
    if not x.std() or levels.separation < _LEAST_SEPARATION:
        return False
    densities = levels.densities(x) + 1e-6
    if levels.separation > 2 * CLEAR:  # Frames that hold a switch lie between the levels, far from both.
        between = abs(x - levels.means.mean()) < levels.step / 2 - 2 * levels.noise.max()
        densities = (1 - between.mean()) * densities + between * between.mean() / levels.step
    unordered = float(np.log(levels.leaving[::-1] / levels.leaving.sum() @ densities).sum())
    ordered = forward_backward(densities, fit.linked, levels.leaving)[2]
    gain, clear = unordered - _gaussian(x.var(), count), levels.separation > CLEAR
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
    if clear and gain > _MARGIN * memory and (lasting or has_valley(x, levels, fit)):
        return True
    # A third level can hide the other two from both tests below, but not the valley that they often cross.
    if lasting and switches(levels, count) > FEW_SWITCHES and has_valley(x, levels, fit):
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


def has_memory(x: Array) -> bool:
    """Whether neighbours go together beyond chance. If not, longer means cannot show levels either."""
    x = np.clip(x, *np.quantile(x, [0.001, 0.999]))
    x = (x - x.mean()) / (np.ptp(x) + 1e-300)
    return bool(x[1:] @ x[:-1] > 2 * (x @ x) / np.sqrt(len(x)))


def switches(levels: RoughLevels, samples: int) -> float:
    """The number of switches that is expected in so many samples."""
    return 2 * samples / float((1 / levels.leaving).sum())


def least_noise(samples: Array) -> float:
    """Small counts come in whole steps, and have a longer tail than a Gaussian of their variance."""
    values, counts = np.unique(samples, return_counts=True)
    usual = values[counts > 0.002 * len(samples)]
    # A trace that was idealised already takes few values too, but seldom changes from one to another.
    noisy = len(samples) > 200 and len(usual) > 2 and np.mean(samples[1:] != samples[:-1]) > 0.12
    return _LEAST_GRAINS * float(np.diff(usual).min()) if noisy and len(values) < len(samples) / 10 else 0.0
