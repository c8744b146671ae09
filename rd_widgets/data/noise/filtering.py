"""A trace whose molecule switches as fast as its filter, or its noise, forgets.

Averaging would wash out such a signal, so the filter is undone instead. What is left of each frame is the share of
it that was spent on, plus Gaussian noise that remembers one frame (autoregressive, of the first order).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ...common.states import Array
from .aperture import Aperture
from .binning import BinnedSamples, frame_means
from .levels import MoleculeLevels

if TYPE_CHECKING:
    from ..idealization.recording import Recording

_TERMS = np.arange(1, 6)  # Cosines in the log of the gain. Five follow a Gaussian, a Bessel filter or a bead.
_COSINES, _UNEVEN = slice(6, 11), slice(11, None)  # Places among the parameters.
# Frames are long enough that the noise forgets itself within so many (the second is for noise that rises with
# frequency), and that this share of the greatest power is left at their highest frequency.
_LONGEST_MEMORY, _MEMORY_OF_RISING, _FAINTEST = 3.5, 1.5, 1e-3
_NOTCH = 0.4  # Of the power on both sides of it.
_SPECTRUM_SAMPLES = 2**17
_FLOOR = 0.08  # Of the step. Less noise than this would show the grid of shares in the likelihood.
# Of the step. It hides the flaws of a real filter and its noise, and costs little precision.
_LEAST_NOISE = 0.2
_REACH = 5.0  # In units of the noise. Spikes are clipped here, since undoing a filter would make them ring.


class FilteredNoise:
    """The filter and the noise, as eleven or twelve parameters.

    They are the offset of the frames; the log of the size of the fresh noise in each; the inverse tanh of its
    memory; how causal the filter is, from -1/2 (symmetric) to 1/2 (least delay); a further delay; the log of the
    gain for a steady signal; and the weights of the cosines in the log of the gain at other frequencies.
    A twelfth is the inverse tanh of the share by which the variance is above its mean when on, and below it when off.
    """

    kind, hidden, outlier_count = "Gaussian noise", False, 0
    scales = np.array([1.0, 2.0, 1.0, 0.5, 0.5, 0.5, *(2 / _TERMS), 0.5])

    @staticmethod
    def guesses(noise: float) -> list[Array]:
        """No filter, a symmetric one and a causal one, for samples with about this much noise."""
        size, cosines = np.log(max(noise, _FLOOR)), -2 * (-0.3) ** (_TERMS - 1) / _TERMS
        return [
            np.array([0, size - 0.2, 0.7, 0, 0, 0, *(0 * cosines)]),
            np.array([0, size + 0.5, 0, -0.5, 0, 0, *cosines]),
            np.array([0, size + 0.5, 0, 0.4, 0, 0, *(0.6 * cosines)]),
        ]

    @staticmethod
    def noise(x: Array) -> tuple[float, float]:
        """The mean variance of a frame's fresh noise, and the share of the last frame's noise that stays."""
        return _FLOOR**2 + np.exp(2 * x[1]), np.tanh(x[2])

    @staticmethod
    def variances(x: Array, shares: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Of the fresh noise in frames that spend these shares on, and the way back to ``x``."""
        mean, uneven, sides = np.exp(2 * x[1]), np.tanh(x[_UNEVEN].sum()), 2 * shares - 1
        own = mean * (1 + uneven * sides)

        def pull_back(gradient: Array) -> Array:
            d_x = np.zeros(len(x))
            d_x[1], d_x[_UNEVEN] = 2 * gradient @ own, gradient @ sides * mean * (1 - uneven**2)
            return d_x

        return _FLOOR**2 + own, pull_back

    @staticmethod
    def log_gain(x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The weights of ``waves`` in the log of the gain that undoes the filter, and the way back to ``x``."""
        causality, delay, steady, cosines = x[3] + 0.5, x[4], x[5], x[_COSINES]
        sines = delay * (_TERMS == 1) - causality * cosines

        def pull_back(gradient: Array) -> Array:
            d_cosines, d_sines = np.split(gradient[1:], 2)
            d_cosines = d_cosines - gradient[0] - causality * d_sines
            return np.array([0, 0, 0, -d_sines @ cosines, d_sines[0], gradient[0], *d_cosines, 0])[: len(x)]

        return np.concatenate([[steady - cosines.sum()], cosines, sines]), pull_back

    @staticmethod
    def waves(count: int) -> Array:
        """1, the cosines and i times the sines, at the frequencies of a real transform of ``count`` frames."""
        angles = np.outer(_TERMS, 2 * np.pi * np.fft.rfftfreq(count))
        return np.vstack([np.ones(angles.shape[1]), np.cos(angles), 1j * np.sin(angles)])

    def draw(self, x: Array, shares: Array, random: Generator, share_of_noise: float = 1.0) -> Array:
        """Frames for these shares, behind the filter, with that share of the noise's mean variance."""
        count, (variance, memory) = len(shares), self.noise(x)
        waves = self.waves(count)
        variances = np.maximum(self.variances(x, shares)[0] - (1 - share_of_noise) * variance, 0)
        fresh = np.fft.rfft(random.normal(0, np.sqrt(variances)))
        undone = np.fft.rfft(shares - 0.5 - x[0]) + fresh / (1 - memory * (waves[1] - waves[1 + len(_TERMS)]))
        return 0.5 + np.fft.irfft(undone * np.exp(-self.log_gain(x)[0] @ waves), count)


@dataclass(frozen=True, eq=False)
class FilteredSamples:
    """``means`` holds the frames of each trace, with off near 0 and on near 1. Each is ``averaged`` samples.

    ``trace_scales`` gives the zero and the unit of each trace. Of the variance of the noise, ``own_noise`` is
    the share that was recorded, and the rest was added. ``rising_noise`` grows with frequency.
    """

    means: list[Array]
    frame_time: float
    averaged: int
    levels: MoleculeLevels
    trace_scales: Array
    rising_noise: bool = False
    own_noise: float = 1.0
    emission: FilteredNoise = field(default_factory=FilteredNoise)
    aperture: Aperture = field(default_factory=Aperture.of_camera)

    def with_enough_noise(self, x: Array) -> tuple["FilteredSamples", Array]:
        """These frames and their parameters ``x``, with more of their own kind of noise if they have little."""
        variance, random = self.emission.noise(x)[0], np.random.default_rng(0)
        if variance >= _LEAST_NOISE**2:
            return self, x
        own = np.exp(2 * x[1]) / _LEAST_NOISE**2
        x = np.concatenate([x[:1], [np.log(_LEAST_NOISE**2 - _FLOOR**2) / 2], x[2:]])
        sizes = [len(trace) for trace in self.means]
        added = self.emission.draw(x, np.full(sum(sizes), 0.5 + x[0]), random, 1 - own) - 0.5
        means = np.split(np.concatenate(self.means) + added, np.cumsum(sizes)[:-1])
        return replace(self, means=means, own_noise=own), x


def samples_in_frame(recording: "Recording", correlation_length: float, rising_noise: bool = False) -> int:
    """How many samples to average first. An oversampled trace has nothing left to restore at high frequencies.

    Noise that rises with frequency fills those, but with nothing that one frame of memory could describe.
    """
    longest = int(np.argmax([len(trace) for trace in recording.traces]))
    trace = recording.signal(longest, 0, min(len(recording.traces[longest]), _SPECTRUM_SAMPLES))
    size = min(2 * int(8 * correlation_length), len(trace) // 2 * 2)
    windows = (trace - trace.mean())[: len(trace) // size * size].reshape(-1, size) * np.hanning(size)
    power = (np.abs(np.fft.rfft(windows)) ** 2).mean(axis=0)
    # The band ends where the power has all but gone, or in a notch such as a running mean leaves.
    later = np.maximum.accumulate(power[::-1])[::-1]
    ended = (later < _FAINTEST * power.max()) | (
        power < _NOTCH * np.minimum(later, np.maximum.accumulate(power))
    )
    bandwidth = np.argmax(np.append(ended, True)) / len(power)
    memory = _MEMORY_OF_RISING if rising_noise else _LONGEST_MEMORY
    return max(round(correlation_length / memory + 0.2), round(1 / bandwidth), 1)


def filtered_samples(
    recording: "Recording", binned: BinnedSamples, averaged: int, checkpoint: Callable[[], None]
) -> FilteredSamples:
    """The frames of a recording whose levels and correlation length ``binned`` has found."""
    reach = 0.5 + _REACH * 1.25 * binned.levels.relative_noise.max()
    means = [
        np.clip((frame_means(recording, k, averaged, 0, checkpoint) - zero) / unit, -reach, 1 + reach)
        for k, (zero, unit) in enumerate(binned.trace_scales)
    ]
    frame_time = averaged * recording.sample_interval
    return FilteredSamples(
        means, frame_time, averaged, binned.levels, binned.trace_scales, binned.rising_noise
    )
