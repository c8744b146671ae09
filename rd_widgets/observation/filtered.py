"""The likelihood of a filtered trace, frame by frame, with the filter and the noise's correlation in it.

With the filter deconvolved down to a lag a, and a half taken off, frame t is u[t] = s[t] + n[t]. Here s is the
lagged occupancy: a s[t-1], plus 1 - a times the occupancy less a half, plus a little white noise. It is followed on
a grid. The innovation n[t] - φ n[t-1] of the other noise is Gaussian, and its precision p[t] depends on s[t]. So the
whitened frame z[t] = u[t] - φ u[t-1] has that precision, and the mean m[t] = s[t] - φ s[t-1] p[t-1] / p[t]. (The last
factor is an approximation, which is exact for equal noise in both states or for φ = 0.) Minus twice the log of the
density of a trace is then

    Σ p[t] (z[t]² - 2 s[t] (z[t] - φ z[t+1])) + p[t] m[t]² - ln(p[t] / 2π)

The first term joins the data to one value of s, and the rest joins two of them without the data. So this is a
hidden Markov model whose state is a phase and the last s, and the forward algorithm sums over its paths.
The density of what was recorded is that of u times the determinant of the deconvolution.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from scipy.fft import next_fast_len, prev_fast_len
from scipy.special import ndtr, softmax

from ..common.forward import forward_backward
from ..common.messages import AnalysisWarning
from ..common.states import Array
from ..data.idealization.recording import Recording
from ..data.noise.levels import MoleculeLevels
from ..data.trajectory import Trajectory
from ..data.units import format_time
from .base import Process, Values
from .binning import BinnedFrames, frame_means
from .exposure import OCCUPANCIES, Exposure
from .filter_model import FINEST_SPACING, LEAST_NOISE, FilterModel, delays
from .samples import (
    EXPOSURE,
    Evaluation,
    Residuals,
    SampleObservation,
    exposure_angle,
    simulated_occupancies,
    too_little_signal,
)

_STRETCH, _MOST_STRETCHES = 512, 128  # Stretches of at least so many frames are worked through side by side.
_BURN_IN = 24  # Each stretch is conditioned on this many frames before it.
_EDGES = np.arange(-6, 6.1, 0.75)  # Of the bins in which residuals are counted, in units of the noise.
_COARSEST_SPACING, _SPACING = 0.4, 0.65  # The grid's spacing, as a fraction of the step and of the noise.
# Frames are so long that the correlation time is at most this many, and that this fraction of the greatest power is
# left at their highest frequency.
_LONGEST_CORRELATION, _FAINTEST = 3.5, 1e-3
_SPECTRUM_SAMPLES = 2**17
# In steps. White noise, up to the first, is added until there is the second after the lag. It hides the flaws of a
# real filter and its noise, and costs little precision.
_MOST_ADDED, _ENOUGH_NOISE = 0.2, 0.24
_CLIPPING = 5.0  # In units of the noise. Spikes are clipped here, since deconvolution would make them ring.
# In switches a frame. Noise of another spectrum in one state passes for a flicker faster than the first.
_FASTEST_DISTINCT, _FASTEST = 3.0, 4.0
_MOST_NOISE = 0.65  # In steps, over the signal's correlation time. More all but hides the levels.
_NEARLY_ALL = 0.9  # If a smaller fraction of the record is fitted, a note says so.
_CAMERA = Exposure.of_camera()


@dataclass(frozen=True, eq=False)
class FilteredFrames:
    """A filtered recording in frames of ``averaged`` samples, with off near 0 and on near 1.

    ``means`` holds the frames of each trace, and ``trace_scales`` its zero and its unit. ``added_noise`` is the
    variance of the white noise that was added before the filter.
    """

    means: list[Array]
    frame_time: float
    averaged: int
    levels: MoleculeLevels
    trace_scales: Array
    model: FilterModel = field(default_factory=FilterModel)
    added_noise: float = 0.0

    @classmethod
    def of(
        cls, recording: Recording, binned: BinnedFrames, averaged: int, checkpoint: Callable[[], None]
    ) -> Self:
        """The frames of a recording whose levels and noise ``binned`` has found."""
        noise = binned.levels.relative_noise
        reach = 0.5 + _CLIPPING * 1.25 * noise.max()
        means = [
            np.clip((frame_means(recording, k, averaged, 0, checkpoint) - zero) / unit, -reach, 1 + reach)
            for k, (zero, unit) in enumerate(binned.trace_scales)
        ]
        model = FilterModel(float(np.clip(_SPACING * np.median(noise), FINEST_SPACING, _COARSEST_SPACING)))
        return cls(
            means, averaged * recording.sample_interval, averaged, binned.levels, binned.trace_scales, model
        )


def samples_in_frame(recording: Recording, correlation_time: float) -> int:
    """How many samples to average first. An oversampled trace has nothing left to restore at high frequencies."""
    longest = int(np.argmax([len(trace) for trace in recording.traces]))
    trace = recording.signal(longest, 0, min(len(recording.traces[longest]), _SPECTRUM_SAMPLES))
    size = min(2 * int(8 * correlation_time), len(trace) // 2 * 2)
    windows = (trace - trace.mean())[: len(trace) // size * size].reshape(-1, size) * np.hanning(size)
    power = (np.abs(np.fft.rfft(windows)) ** 2).mean(axis=0)
    later = np.maximum.accumulate(power[::-1])[::-1]
    bandwidth = np.argmax(np.append(later < _FAINTEST * power.max(), True)) / len(power)
    return max(round(correlation_time / _LONGEST_CORRELATION + 0.2), round(1 / bandwidth), 1)


class _Spectrum:
    """The Fourier transform of the first ``most_frames`` frames, and their layout in stretches."""

    def __init__(self, frames: FilteredFrames, most_frames: int | None) -> None:
        values = np.concatenate(frames.means)[:most_frames]
        self.length = prev_fast_len(len(values), real=True)
        self.transform = np.fft.rfft(values[: self.length] - 0.5)
        self.waves, self.delay = frames.model.waves(self.length), delays(self.length)
        # A half for the frequencies that have no mirror image.
        self.halves = np.where(np.arange(len(self.transform)) * 2 % self.length, 1.0, 0.5)
        stretches = int(np.clip(self.length // _STRETCH, 1, _MOST_STRETCHES))
        steps = (self.length - _BURN_IN) // stretches
        self.places = np.arange(_BURN_IN + steps)[:, None] + steps * np.arange(stretches)
        self.frame_count = steps * stretches


@dataclass(frozen=True, eq=False, kw_only=True)
class FilteredTrace(SampleObservation):
    """A trace whose filter is fitted and deconvolved. Make one with ``of``."""

    frames: FilteredFrames
    spectrum: _Spectrum

    @classmethod
    def of(cls, frames: FilteredFrames, most_frames: int | None = None, **fields: Any) -> Self:
        """The observation of ``frames``, or of the first ``most_frames``."""
        return cls(frames=frames, spectrum=_Spectrum(frames, most_frames), **fields)

    def with_most_frames(self, count: int) -> Self:
        return replace(self, spectrum=_Spectrum(self.frames, count))

    def with_uneven_noise(self) -> Self:
        """This observation with more noise allowed in one state."""
        return replace(self, frames=replace(self.frames, model=self.frames.model.with_uneven_noise()))

    def with_enough_noise(self) -> Self:
        """This observation with white noise added before the filter, if the fit finds little.

        A coarse grid was chosen for much noise. If the fit finds next to none, that was the blur of a fast molecule.
        """
        frames, model, values = self.frames, self.frames.model, self.named_values
        low, high = model.power(values, np.array([1, -1]))
        passed = min(2 / (1 + np.sqrt(high / low)), 1)  # By the least lag that such noise needs.
        added = min((_ENOUGH_NOISE / passed) ** 2 - min(low, high), _MOST_ADDED**2)
        innovation = np.exp(values["log innovation"])
        if added <= 0 or (model.spacing > FINEST_SPACING and innovation > LEAST_NOISE):
            return self
        sizes = [len(trace) for trace in frames.means]
        white = np.fft.rfft(np.random.default_rng(0).normal(0, np.sqrt(added), sum(sizes)))
        noisy = np.concatenate(frames.means) + model.filtered(values, white, sum(sizes))
        means = np.split(noisy, np.cumsum(sizes)[:-1])
        frames = replace(frames, means=means, model=FilterModel(), added_noise=float(added))
        larger = {"log innovation": np.log(innovation**2 + added * (1 - model.lag(values)[0]) ** 2) / 2}
        return replace(self, frames=frames, spectrum=_Spectrum(frames, self.spectrum.length)).with_values(
            larger
        )

    @property
    def frame_count(self) -> int:
        return self.spectrum.frame_count

    @property
    def _prior_widths(self) -> Values:
        return self.frames.model.prior_widths

    def evaluate(self, generator: Array, on_count: int, values: Values) -> Evaluation:
        """The ``counts`` are those of each lagged occupancy and the one before it."""
        return self._evaluate(generator, on_count, values)[0]

    def segment_log_likelihoods(self, generator: Array, on_count: int) -> Array:
        logs = self._evaluate(generator, on_count, self.named_values)[1]
        ends = np.cumsum([len(trace) for trace in self.frames.means])
        traces = np.searchsorted(ends, self.spectrum.places[_BURN_IN:], "right")
        return np.bincount(traces.ravel(), logs.ravel(), len(ends))

    def _evaluate(self, generator: Array, on_count: int, values: Values) -> tuple[Evaluation, Array]:
        """The evaluation, and each frame's term of lnL."""
        frames, spectrum, model, grid = self.frames, self.spectrum, self.frames.model, self.frames.model.grid
        by_occupancy, occupancy_adjoint = _CAMERA.transitions(
            generator * frames.frame_time, on_count, exposure_angle(values)
        )
        variances, variances_adjoint = model.innovation_variances(values, grid)
        precisions, phi, (lag, d_lag) = 1 / variances, model.autoregression(values), model.lag(values)
        gain, gain_adjoint = model.log_gain(values)
        transform, u, z = self._deconvolved(values)
        ahead = np.roll(z, -1)
        data = np.stack([(z - phi * ahead)[spectrum.places], z[spectrum.places] ** 2], axis=1)
        slopes = np.stack([grid, np.full(len(grid), -0.5)], axis=1)

        means = _whitened_means(grid, variances, phi)
        coupling = np.exp(-(means**2) / (2 * variances[:, None])) / np.sqrt(2 * np.pi * variances[:, None])
        lagging, lagging_adjoint = _lag_transitions(model, values)
        moves = np.tensordot(lagging, by_occupancy, 1)
        step = np.einsum("lk,lkij->jlik", coupling, moves)
        exponents = (precisions[:, None] * slopes) @ data
        tops = exponents.max(axis=1)
        logs, d_step, posteriors = forward_backward(step, np.exp(exponents - tops[:, None]), _BURN_IN)
        logs += tops[_BURN_IN:] + gain[0] + np.log1p(-lag)

        counts, d_data = np.einsum("jlik,jlik->lk", d_step, step), (precisions * slopes.T) @ posteriors
        d_matched, d_squares = (
            np.bincount(spectrum.places.ravel(), d_data[:, k].ravel(), spectrum.length) for k in range(2)
        )
        d_z = d_matched - phi * np.roll(d_matched, 1) + 2 * z * d_squares
        d_u = d_z - phi * np.roll(d_z, -1)
        d_log_gain = 2 * transform * np.fft.rfft(d_u).conj() * spectrum.halves / spectrum.length
        d_gain = (spectrum.waves @ d_log_gain).real
        d_gain[0] += self.frame_count
        carried = (counts * means).sum(axis=0) * grid  # What each occupancy adds to the frame after it.
        d_precisions = ((posteriors @ data.mT).sum(axis=0) * slopes).sum(axis=1) + phi * carried
        d_precisions += (counts * ((means**2 + variances[:, None]) / 2 - means * grid[:, None])).sum(axis=1)
        d_moves = np.einsum("jlik,lk->lkij", d_step, coupling)
        through_lagging, d_excess = lagging_adjoint(np.tensordot(d_moves, by_occupancy, ((2, 3), (1, 2))))
        through_gain = ((spectrum.delay / (1 - lag * spectrum.delay) - 1 / (1 - lag)) @ d_log_gain).real
        d_exponent, d_angle = occupancy_adjoint(np.tensordot(lagging, d_moves, ((0, 1), (0, 1))))
        d_values = {
            **gain_adjoint(d_gain),
            **variances_adjoint(-d_precisions * precisions**2),
            "offset": d_u.sum(),
            "autoregression": (carried @ precisions - d_matched @ ahead - d_z @ np.roll(u, 1)) * (1 - phi**2),
            "lag": (through_lagging + through_gain - self.frame_count / (1 - lag)) * d_lag,
            "excess noise": d_excess,
            EXPOSURE: d_angle,
        }
        return Evaluation(float(logs.sum()), d_exponent * frames.frame_time, d_values, counts), logs

    def _deconvolved(self, values: Values) -> tuple[Array, Array, Array]:
        """The Fourier transform of the deconvolved frames, and u and z."""
        model, spectrum = self.frames.model, self.spectrum
        lag = model.lag(values)[0]
        transform = spectrum.transform * np.exp(model.log_gain(values)[0] @ spectrum.waves)
        transform *= (1 - lag) / (1 - lag * spectrum.delay)
        u = np.fft.irfft(transform, spectrum.length) + values["offset"]
        return transform, u, u - model.autoregression(values) * np.roll(u, 1)

    def _complete_information(self) -> Values:
        return dict.fromkeys(self.parameters, self.frame_count / 10)

    def _rough_information(self) -> Array:
        """The parameters of a filter are strongly correlated, so their information is measured."""
        return np.linalg.inv(self._response.covariance)

    def _residuals(self) -> Residuals:
        """The histogram of the whitened frames z."""
        model, values, counts = self.frames.model, self.named_values, self.evaluation.counts
        variances, phi = model.innovation_variances(values, model.grid)[0], model.autoregression(values)
        sizes, means = np.sqrt(variances), _whitened_means(model.grid, variances, phi)
        high = (1 + abs(phi)) / 2
        low, off, on = -high, sizes[0], sizes[-1]
        between = np.linspace(low, high, int((high - low) / sizes.mean()) + 2)
        edges = np.concatenate([low + off * _EDGES[_EDGES < 0], between, high + on * _EDGES[_EDGES > 0]])
        z = self._deconvolved(values)[2][_BURN_IN : _BURN_IN + self.frame_count]
        below = np.tensordot(ndtr((edges[:, None, None] - means) / sizes[:, None]), counts)
        lowers, uppers = np.append(-np.inf, edges), np.append(edges, np.inf)
        return Residuals(
            seen=np.bincount(np.searchsorted(edges, z), minlength=len(edges) + 1),
            expected=np.diff(below, prepend=0, append=counts.sum()),
            groups=np.zeros(len(edges) + 1, dtype=int),
            outward=np.minimum(uppers - low, 0) / off + np.maximum(lowers - high, 0) / on,
        )

    def _flicker_limits(self) -> tuple[float, float]:
        return _FASTEST_DISTINCT, _FASTEST

    def signal_warnings(self, relaxation_rate: float) -> list[AnalysisWarning]:
        per_frame, delay = relaxation_rate * self.frames.frame_time, delays(256)
        weights = np.abs(1 - np.exp(-per_frame) * delay) ** -2.0  # The spectrum of the signal.
        power = np.average(self.frames.model.power(self.named_values, delay), weights=weights)
        if power * per_frame <= _MOST_NOISE**2:
            return []
        finding = (
            "Too little signal: with the filter deconvolved, the two levels barely stand out from the noise."
        )
        return [too_little_signal(finding)]

    def describe(self) -> tuple[str, ...]:
        notes = [
            self._noise_note("Gaussian noise"),
            "The molecule switches as fast as the filter or the noise relaxes, so both were fitted with it.",
            f"The filter was deconvolved in frames of {format_time(self.frames.frame_time)}, with spikes clipped.",
        ]
        if self.frames.added_noise:
            size = f"{self.frames.added_noise**0.5:.0%}"
            notes.append(
                f"White noise of {size} of the step was added to the data, to hide flaws in the filter's model."
            )
        if self.frame_count < _NEARLY_ALL * sum(map(len, self.frames.means)):
            fitted = format_time(self.frame_count * self.frames.frame_time)
            notes.append(f"That is slow, so only the first {fitted} were fitted.")
        return (*notes, *self._systematic_note())

    def _simulated_samples(
        self, model: Process, trajectory: Trajectory, pieces: list[tuple[int, slice]], random: Generator
    ) -> list[Array]:
        """The smoothest samples whose means are simulated frames, without the noise that was added."""
        averaged = self.frames.averaged
        means = self._drawn(model, pieces[-1][1].stop // averaged + 2, self.frames.added_noise, random)
        frequencies = np.fft.rfftfreq(len(means))
        gain = averaged * np.sinc(frequencies / averaged) / np.sinc(frequencies)
        samples = np.fft.irfft(np.fft.rfft(means) * gain, len(means) * averaged)
        return [samples[part] for _, part in pieces]

    def _simulated_means(
        self, model: Process, pieces: list[tuple[int, slice]], random: Generator
    ) -> list[Array]:
        means = self._drawn(model, pieces[-1][1].stop, 0.0, random)
        return [means[part] for _, part in pieces]

    def _drawn(self, model: Process, count: int, left_out: float, random: Generator) -> Array:
        """At least ``count`` frames behind the fitted filter, less white noise of the variance ``left_out``."""
        count, exposure = next_fast_len(count, real=True), np.array([self.exposure])
        occupancies = simulated_occupancies(model, count, self.frames.frame_time, exposure, random)
        return self.frames.model.draw(self.named_values, occupancies, random, left_out)


def _lag_transitions(
    model: FilterModel, values: Values
) -> tuple[Array, Callable[[Array], tuple[float, float]]]:
    """The probability of each lagged occupancy, indexed [it, the last one, this frame's occupancy].

    The adjoint gives the gradients in the lag itself and in the excess noise.
    """
    lag, (variances, d_variances) = model.lag(values)[0], model.input_variances(values, OCCUPANCIES)
    ahead = model.grid[:, None] - (OCCUPANCIES - 0.5)
    offsets = ahead[:, None] - lag * ahead
    probabilities = softmax(-(offsets**2) / (2 * variances), axis=0)

    def adjoint(gradient: Array) -> tuple[float, float]:
        d_offsets = probabilities * (gradient - (gradient * probabilities).sum(axis=0)) * offsets / variances
        through_variances = (d_offsets * offsets).sum(axis=(0, 1)) / (2 * variances)
        return (d_offsets * ahead).sum(), through_variances @ d_variances

    return probabilities, adjoint


def _whitened_means(grid: Array, variances: Array, phi: float) -> Array:
    """The mean of z, indexed [lagged occupancy, the last one]."""
    return grid[:, None] - phi * grid * variances[:, None] / variances
