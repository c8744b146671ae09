"""Which level is on, and signs that a signal is not two steady levels."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import ndtri

from ...common.messages import Advice, AnalysisWarning, Message
from ...common.progress import Monitor
from ...common.states import Array
from ..noise.levels import MoleculeLevels
from ..trajectory import Trajectory
from .paths import is_sharp, most_likely_path, path_residuals, rare_cost, rare_lows, scaled_samples
from .signal import CHUNK, STRETCH, Chunk, Signal

STEADY = 0.07  # Levels that wander by less than this fraction of the step are taken as steady.
NEAR_ZERO = 0.35  # A level within this fraction of the step from zero may be the baseline.

_RESTING = 0.85  # A level with a higher occupancy than this may be the baseline.
_NOISIER = 1.15  # An open channel is often noisier than a shut one by at least this factor.
_BLOCK = 128  # Samples over which residuals are averaged to see them wander.
_COMMON = 0.1  # A level with a lower occupancy than this says little of its wander.
_LEAST_SNR = 2.5  # The signal-to-noise ratio needed to tell a further level from noise.
_CHANGING = 0.2  # A signal is noisy if more than this fraction of its samples differ from the last.
_TWICE = 0.3  # How near to twice the step a double opening lies, as a fraction of the step.
_FEW_DOUBLES = 0.15  # Double openings lengthen the mean opening by about their fraction of all openings.
_NOT_ONE_MOLECULE = "The dwells are then not those of one molecule."
_PILE = 0.02  # The fraction of the samples at one extreme value that shows clipping.
_EDGE = 0.15  # In steps: the zone beside an extreme value in which noise puts samples.
# A running median shows in so many different values that repeat: per sample, and in all.
_TIES, _FEWEST_TIES = 0.08, 30
_NOTCH, _SPECTRUM_SIZE = 0.2, 64  # The power in a notch over that beyond it, in a spectrum this long.
_FAINTEST = 1e-6  # As a fraction of the greatest power. Any digital filter leaves ripples below this.
_SUBLEVELS = 0.08  # In steps: the scatter of the level within dwells, beyond the noise, that is worth naming.


def falls_from_zero(low: float, high: float) -> bool:
    """Whether the low level is clearly the farther from zero, as with an inward current."""
    return high < NEAR_ZERO * (high - low)


def on_side(levels: MoleculeLevels) -> tuple[str, list[str]]:
    """Which level is on, "high" or "low", with a warning if that is uncertain.

    On is the high level, unless the low one is clearly farther from zero.
    The exception is a signal that rests far below zero and now and then rises, as with an amplifier's offset.
    """
    (low, high), leaving = levels.typical_means, levels.leaving
    if not falls_from_zero(low, high):
        return "high", []
    rests_low = (
        leaving[1] / leaving.sum() > _RESTING and levels.typical_noise[0] < _NOISIER * levels.typical_noise[1]
    )
    if high > -levels.step or not rests_low:
        return "low", []
    return "high", [
        AnalysisWarning(
            "uncertain_polarity",
            f"The signal rests at {low:.3g}, which was taken as off although it is the level farther from zero.",
            Message(
                "If that is an inward current through a channel that is nearly always open, give ",
                Advice("on", "low"),
                ".",
            ),
        )
    ]


class Misfit(NamedTuple):
    """How the samples lie about the path.

    ``wander`` is the standard deviation, in steps, of means of residuals, beyond what white noise gives.
    ``cost`` is the negative log-likelihood of one sample and its part of the path, up to a constant.
    ``common_wander`` is the usual wander of the steadier level. A drifting baseline moves both.
    """

    wander: float
    cost: float
    noise: float
    common_wander: float = 0.0


def misfit(signal: Signal, levels: MoleculeLevels | None, monitor: Monitor) -> Misfit:
    """The misfit of the path, on a subsample. Without levels, all counts as noise, and the step as twice that."""
    subsample = signal.subsample(4 * STRETCH).averaged(1)
    chunk = subsample.chunk()
    if levels is None:
        x = np.clip(chunk.samples, *np.quantile(chunk.samples, [0.005, 0.995]))
        noise = float(x.std()) + 1e-150
        return Misfit(_wander((x - x.mean()) / (2 * noise), _BLOCK), float(np.log(noise)), noise)
    runs = most_likely_path(levels, subsample, monitor)
    high, size = runs.high_at(0, subsample.size), round(_BLOCK * np.sqrt(levels.correlation_length))
    residuals = path_residuals(levels, chunk, high) / levels.step
    noise = float(np.sqrt(np.mean(residuals**2))) + 1e-3
    switching = len(runs.high) / subsample.size
    cost = np.log(noise * levels.step) + switching * (1 - np.log(switching))
    common = [residuals[at_level] for at_level in (high == 0, high == 1) if at_level.mean() > _COMMON]
    steadier = min(_wander(at_level, size, robust=True) for at_level in common)
    return Misfit(_wander(residuals, size), float(cost), noise * levels.step, steadier)


def _wander(residuals: Array, size: int, *, robust: bool = False) -> float:
    """The standard deviation of means of ``size`` residuals, beyond what white noise gives.

    If ``robust``, a few dwells that lie off their level do not count.
    """
    means = residuals[: len(residuals) // size * size].reshape(-1, size).mean(axis=1)
    if len(means) <= 3:
        return 0.0
    spread = np.median(abs(means - np.median(means))) / ndtri(0.75) if robust else means.std()
    return float(np.sqrt(max(spread**2 - residuals.var() / size, 0)))


def histogram_peaks(signal: Signal, levels: MoleculeLevels) -> Array:
    """Where the histogram of the running median peaks, in rising order, with the levels at 0 and 1."""
    subsample = signal.subsample(STRETCH)
    if subsample.size < 100 or levels.signal_to_noise < _LEAST_SNR:
        return np.array([0.0, 1.0])
    scaled = scaled_samples(levels, subsample.chunk())
    places = median_filter(scaled, 5)
    counts, edges = np.histogram(places, 350, (-3, 4))
    distinct = np.unique(places)
    # A few values are levels if the signal rests at them, and a digitiser's steps if noise keeps moving it.
    is_digitised = len(distinct) > (2 if np.mean(np.diff(scaled) != 0) > _CHANGING else 5)
    grain = float(np.median(np.diff(distinct))) if is_digitised else 0.0
    if levels.counts:
        grain = 1 / levels.steps[levels.present].min()
    width = max(0.06, grain, 0.4 * levels.typical_noise.min() / levels.step)
    kernel = np.exp(-0.5 * (np.arange(-50, 51) * 0.02 / width) ** 2)
    heights = np.convolve(counts, kernel, "same")
    found = []
    for k in np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])) + 1:
        sides = (heights[k::-1], heights[k:])
        valley = max(side[: np.argmax(np.append(side, np.inf) > heights[k])].min() for side in sides)
        # A peak stands well above its valley, holds enough of the samples, and is significant.
        if heights[k] - valley > max(0.3 * heights[k], 0.004 * len(places), 7 * np.sqrt(heights[k])):
            found.append(edges[k] + 0.01)
    return np.array(found)


def further_levels(signal: Signal, levels: MoleculeLevels, on: str, monitor: Monitor) -> list[str]:
    """A warning of a second channel or of a third level, if there seems to be one."""
    places, several = histogram_peaks(signal, levels), "There seems to be more than one channel or molecule"
    if signal.colours is None and (count := _double_openings(signal, levels, on, monitor)):
        double = levels.typical_means[0] + levels.step * (2 if on == "high" else -1)
        times = "once" if count == 1 else f"{count:,} times"
        finding = f"{several}: a third level at twice the step, {double:.3g}, is reached {times}."
        code, consequence = second_channel(count, signal.size * levels.leaving.prod() / levels.leaving.sum())
        return [AnalysisWarning(code, finding, consequence)]
    if len(places) < 3:
        return []
    values, gaps = levels.typical_means[0] + levels.step * places, np.diff(places)
    if signal.colours is None and np.ptp(gaps) < _TWICE / 2 * gaps.mean():
        named = ", ".join(f"{value:.3g}" for value in values)
        finding = f"{several}, or a third level: there are equal steps between {named}."
        return [AnalysisWarning("several_channels", finding, _NOT_ONE_MOLECULE)]
    third = values[np.argmax(np.minimum(abs(places), abs(places - 1)))]
    advice = Message(Advice("threshold"), " decides if it counts as on.")
    return [AnalysisWarning("third_level", f"There seems to be a third level, near {third:.3g}.", advice)]


def second_channel(doubles: int, openings: float) -> tuple[str, str]:
    """The code and the consequence of the warning for so many double openings."""
    if doubles > _FEW_DOUBLES * openings:
        return "several_channels", _NOT_ONE_MOLECULE
    return "double_openings", "That is seldom enough for the on dwells, but either channel ends an off dwell."


def _double_openings(signal: Signal, levels: MoleculeLevels, on: str, monitor: Monitor) -> int:
    """The number of dwells at twice the step, which may be too rare to show in a subsample or a histogram."""
    if levels.signal_to_noise < _LEAST_SNR:
        return 0
    # Noise far below the step cannot mimic a level, however long it lasts.
    correlation_time = 1.0 if is_sharp(levels)[levels.present].all() else levels.correlation_length
    # Two open channels, or two dyes, have up to twice the variance of one.
    weights = 1 / (2 * (levels.noise.max(axis=1) / levels.steps) ** 2 * correlation_time)
    most = rare_cost(signal) / 2.5  # Two outliers in a row are no opening.

    def heights(chunk: Chunk) -> Array:
        return scaled_samples(levels, chunk) if on == "high" else 1 - scaled_samples(levels, chunk)

    def against(chunk: Chunk) -> Array:
        return np.maximum((1.5 - heights(chunk)) * chunk.per_sample(weights), -most)

    runs = rare_lows(signal, against, monitor)
    if runs.high.all():
        return 0
    double = ~runs.high & (abs(runs.sums(heights, monitor) / runs.sizes - 2) < _TWICE) & (runs.sizes >= 3)
    # One brief excursion may be an artefact.
    return int(double.sum()) if double.sum() > 1 or runs.sizes[double].sum() > 10 * correlation_time else 0


def distortions(signal: Signal, levels: MoleculeLevels) -> list[AnalysisWarning]:
    """Warnings that the samples were clipped, or smoothed after they were recorded."""
    if signal.colours is not None or levels.counts:
        return []
    raw = np.concatenate(signal.subsample(4 * STRETCH).traces, dtype=float)
    values, counts = np.unique(raw, return_counts=True)
    if len(values) < 4:
        return []
    zone = _EDGE * levels.step
    # Samples that hold a transition are spread evenly between the levels, and noise adds many more beside a level.
    of_transitions = np.count_nonzero(np.abs(raw - levels.typical_means.mean()) < zone / 2)
    piles = []
    for end, neighbours in ((0, slice(1, 4)), (-1, slice(-4, -1))):
        beside = np.count_nonzero(np.abs(raw - values[end]) < zone) - counts[end]
        is_pile = counts[end] > max(_PILE * len(raw), 3 * counts[neighbours].max())
        if is_pile and beside > 3 * of_transitions + 20:
            piles.append(f"{counts[end] / len(raw):.0%} of the samples are at {values[end]:.4g}")

    consequence = "That distorts brief events, so fit the trace as it was recorded if you can."
    is_probability = values[0] >= 0 and values[-1] <= 1 and levels.step > 0.9
    in_tails = np.count_nonzero((raw * (1 - raw) > 0) & (raw * (1 - raw) < _EDGE / 100))
    if is_probability and in_tails > of_transitions + 20:  # A probability crowds towards 0 and 1.
        finding = "The signal is like a probability from another program, which has already smoothed it."
        return [AnalysisWarning("smoothed", finding, consequence)]
    found = []
    if piles:
        finding = f"The signal is clipped or saturated: {' and '.join(piles)}."
        found.append(AnalysisWarning("clipped", finding, consequence))
    inner = raw[(raw > values[0]) & (raw < values[-1])]
    if len(np.unique(inner[1:][np.diff(inner) == 0])) > max(_TIES * len(inner), _FEWEST_TIES):
        finding = (
            "The signal was already smoothed: many samples repeat the one before, as after a running median."
        )
        found.append(AnalysisWarning("smoothed", finding, consequence))
    elif _has_notch(raw):
        finding = "The signal was already smoothed: its spectrum has a notch, as after a running mean."
        found.append(AnalysisWarning("smoothed", finding, consequence))
    return found


def _has_notch(samples: Array) -> bool:
    """Whether the spectrum falls and rises again, as that of no analogue low-pass filter does."""
    windows = samples[: len(samples) // _SPECTRUM_SIZE * _SPECTRUM_SIZE].reshape(-1, _SPECTRUM_SIZE)
    if len(windows) < 30:
        return False
    tapered = (windows - windows.mean(axis=1, keepdims=True)) * np.hanning(_SPECTRUM_SIZE)
    power = (np.abs(np.fft.rfft(tapered)) ** 2).mean(axis=0)[2:]
    later = np.maximum.accumulate(median_filter(power, 7, mode="mirror")[::-1])[::-1]  # Lines do not count.
    in_notch = power < _NOTCH * np.minimum(later, np.maximum.accumulate(power))
    return bool((in_notch & (later > _FAINTEST * power.max())).any())


def sublevels_finding(trajectory: Trajectory) -> str:
    """A sentence on sublevels, if the level varies within the dwells by more than fast noise explains; else empty."""
    recording = trajectory.recording
    sizes = np.rint(trajectory.durations / recording.sample_interval).astype(int)
    trace = int(np.argmax(recording.signal.sizes))
    dwells = slice(*trajectory.offsets[trace : trace + 2])
    off, on = recording.trace_levels[trace]
    is_on = np.repeat(trajectory.is_on[dwells], sizes[dwells])[:CHUNK]
    residuals = (recording.signal(trace, 0, len(is_on)) - off) / (on - off) - is_on
    width = int(np.clip(np.median(sizes) / 4, 4, 64))
    inside = np.abs(uniform_filter1d(is_on.astype(float), 3 * width) - 0.5) > 0.499
    pairs = inside[:-width] & inside[width:]
    if pairs.sum() < 100 * width:
        return ""
    covariance = np.cov(residuals[:-width][pairs], residuals[width:][pairs])[0, 1]
    if covariance < max(_SUBLEVELS**2, 4 * residuals.var() * np.sqrt(width / pairs.sum())):
        return ""
    return (
        f"Each level varies by about {np.sqrt(covariance):.0%} of the step, as with sublevels or slow noise."
    )
