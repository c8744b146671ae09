"""Finding the mains in a spectrum: a narrow line near 50 or 60 Hz, and its harmonics."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.special import fdtri

from ....common.errors import InputError
from ....common.states import Array
from ..signal import Signal

_MAINS = (50.0, 60.0)
_OFF_FREQUENCY = 0.02  # The share by which the mains, or the recorder's clock, may be off.
_HARMONICS = 25
_SEGMENT = 2.0  # Seconds in one periodogram. In longer ones the wandering frequency would smear the line.
_SPECTRUM_RATE = 6000.0  # Hz. Faster records are averaged down to about this before their spectrum is taken.
_MOST_SAMPLES = 1 << 19  # In the spectrum.
_FEWEST_CYCLES = 4
_FALSE_LINE, _FALSE_HARMONIC = 1e-6, 1e-3  # The chance of noise passing for each, at one frequency.
_LEAST_RATIO = 2.0  # Of a line to the spectrum beside it, which is never quite flat.
_CELL = 0.05  # Seconds for which amplitude and phase are held, and no more than 1024 samples.


@dataclass(frozen=True, eq=False)
class Mains:
    """The fundamental ``frequency`` in Hz and the ``harmonics`` that stand out, sampled every ``interval`` s."""

    frequency: float
    harmonics: Array
    interval: float

    @cached_property
    def cell(self) -> int:
        """The number of samples that share one amplitude and phase."""
        return int(np.clip(_CELL / self.interval, 1, 1024))

    @cached_property
    def waves(self) -> Array:
        """Cosine and minus sine of each harmonic through one cell, shape (cell, 2 * harmonics)."""
        return self.phases(np.arange(self.cell)).conj().view(float)

    def phases(self, places: Array) -> Array:
        """exp(i phase) of each harmonic at these samples, shape (places, harmonics)."""
        return np.exp(2j * np.pi * np.outer(places * self.interval * self.frequency % 1, self.harmonics))


def segments_of(signal: Signal, interval: float, asked: bool | float | None) -> Signal | None:
    """Segments of one length. None if hum is not wanted, or if the samples are too slow or few to show it."""
    if asked is False or (asked is None and signal.photons):  # Counts must stay whole to be fitted as counts.
        return None
    frequency, sizes = min(_fundamentals(asked)), np.sort(signal.sizes)
    typical = sizes[np.searchsorted(np.cumsum(sizes), signal.size / 2)]
    length = int(min(max(_SEGMENT, 100 / frequency) / interval, typical, _MOST_SAMPLES))
    if frequency * interval > 0.4 or length * interval * frequency < _FEWEST_CYCLES:
        if asked:
            raise InputError(
                f"Hum at {frequency:g} Hz cannot be removed: that takes at least 2.5 samples in a cycle, and "
                f"traces of {_FEWEST_CYCLES} cycles. These have {typical:,} samples, {interval:g} s apart."
            )
        return None
    pieces = signal.stretches(length)
    pieces = pieces[pieces[:, 2] - pieces[:, 1] == length]
    return signal.excerpts(pieces[:: -(-len(pieces) * length // _MOST_SAMPLES)])


def find_mains(
    survey: Signal, samples: Array, interval: float, asked: bool | float | None, least: float = 0.0
) -> Mains | None:
    """The frequency whose harmonics stand out most from the spectrum beside them. ``least`` is an amplitude."""
    segments = samples.reshape(len(survey.traces), -1)
    run = max(int(1 / (interval * max(_SPECTRUM_RATE, 8 * max(_fundamentals(asked))))), 1)
    segments = segments[:, : segments.shape[1] // run * run].reshape(len(segments), -1, run).mean(axis=2)
    window, step = np.hanning(segments.shape[1] + 2)[1:-1], interval * run
    padded = next_fast_len(4 * len(window), real=True)
    spectra = rfft((segments - segments.mean(axis=1, keepdims=True)) * window, padded)
    power = np.mean(abs(spectra) ** 2, axis=0) * (2 / window.sum()) ** 2  # The square of an amplitude.
    grid, resolution = np.arange(len(power)) / (padded * step), 1 / (len(window) * step)

    best, found = 0.0, None
    for nominal in _fundamentals(asked):
        harmonics = np.arange(1, _HARMONICS + 1)
        harmonics = harmonics[harmonics * nominal * step <= 0.4 + 1e-9]
        if not len(harmonics):
            continue
        # The window spreads a line over two steps of the resolution to each side.
        beside = resolution * np.arange(2, int(np.clip(nominal / resolution / 2, 3, 24)) + 1)
        candidates = nominal * (1 + _OFF_FREQUENCY * np.linspace(-1, 1, 201))
        lines = np.outer(candidates, harmonics)
        sides = [np.interp(lines[::20, :, None] + side * beside, grid, power) for side in (-1, 1)]
        # The floor of a line is the spectrum on its higher side.
        floors = np.median(sides, axis=3).max(axis=0).mean(axis=0) + 1e-300
        heights = np.interp(lines, grid, power)
        # Only the lowest harmonics choose the frequency, since noise can find a peak for any higher one.
        chosen = np.argmax((heights / floors)[:, :3].sum(axis=1))
        ratios, freedom = heights[chosen] / floors, (2 * len(segments), 2 * len(segments) * len(beside))
        line, harmonic = (max(fdtri(*freedom, 1 - p), _LEAST_RATIO) for p in (_FALSE_LINE, _FALSE_HARMONIC))
        large = heights[chosen] - floors > least**2
        stands = (large & (ratios > line))[:3].any()
        if (stands or asked) and (score := ratios[:3].sum()) >= best:
            kept = (ratios > harmonic) & (heights[chosen] > least**2 / 10)
            kept[0] |= bool(asked)  # The fundamental.
            strongest = harmonics[np.argmax(ratios[:3])]
            frequency = _summit(grid, power, candidates[chosen] * strongest) / strongest
            best, found = score, Mains(frequency if stands else nominal, harmonics[kept], interval)
    return found


def _fundamentals(asked: bool | float | None) -> tuple[float, ...]:
    return _MAINS if asked is None or isinstance(asked, bool) else (asked,)


def _summit(grid: Array, power: Array, near: float) -> float:
    """The top of the parabola through the logarithm of the three nearest points."""
    k = int(np.clip(round(near / grid[1]), 1, len(grid) - 2))
    before, here, after = np.log(power[k - 1 : k + 2] + 1e-300)
    bend = before - 2 * here + after
    return float(grid[k] + grid[1] * np.clip((before - after) / (2 * bend), -1, 1)) if bend < 0 else near
