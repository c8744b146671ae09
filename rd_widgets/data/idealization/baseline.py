"""Slow drift of both levels together.

Samples lie near b or b + step, so the mean of exp(2πi x / step) over a window has the phase of the baseline b,
however the window is shared between the levels. Following that phase from window to window gives the drift,
even where it is larger than the step and where a window holds one level only.
"""

from dataclasses import dataclass

import numpy as np

from ...common.progress import Monitor
from ...common.states import Array

_LEAST_WINDOW, _MOST_WINDOWS, _MOST_TAKEN = 100, 4000, 512
_TWO_PEAKS = 3.3  # The separation of a window's two halves above which they are the two levels.


@dataclass(frozen=True, eq=False)
class Baseline:
    """The shift of one trace, linear between these sample numbers."""

    places: Array
    shifts: Array

    def at(self, start: int, stop: int) -> Array:
        return np.interp(np.arange(start, stop, dtype=float), self.places, self.shifts)


def window_size(traces: tuple[Array, ...]) -> int:
    sizes = [len(trace) for trace in traces]
    return max(_LEAST_WINDOW, min(max(sizes) // 100, 2000), min(sum(sizes) // _MOST_WINDOWS, max(sizes)))


def find_baselines(traces: tuple[Array, ...], step: float, monitor: Monitor) -> tuple[Baseline, ...] | None:
    """``step`` serves if no window shows both levels. Traces too short to judge are not shifted."""
    size = window_size(traces)
    long = [k for k, trace in enumerate(traces) if len(trace) >= _LEAST_WINDOW]
    if not long:
        return None
    probes = [traces[k] for k in long[:: len(long) // 100 + 1]]
    trials = {run: np.hstack([_halves(_windows(trace, size, run)[1]) for trace in probes]) for run in (1, 4)}
    clear = {run: halves[:, halves[2] > _TWO_PEAKS] for run, halves in trials.items()}
    # Averaging runs of samples helps where the noise is large and the dwells are long.
    run = 1 if clear[1].size >= clear[4].size / 2 else 4
    if clear[run].size:
        low, step = np.median(clear[run][0]), np.median(clear[run][1])
    else:
        low = np.median(trials[run][0])
    if not step > 0:
        return None
    baselines = [Baseline(np.zeros(1), np.zeros(1))] * len(traces)
    for k in long:
        monitor.check()
        baselines[k] = _followed(*_windows(traces[k], size, run), float(low), float(step))
    start = np.median([baselines[k].shifts[0] for k in long])  # The levels are those at the start.
    return tuple(Baseline(baseline.places, baseline.shifts - start) for baseline in baselines)


def _windows(trace: Array, size: int, run: int) -> tuple[Array, Array]:
    """The middle of each window, and a row of means of ``run`` samples, spread over it."""
    count = max(len(trace) // size, 1)
    width = len(trace) // count
    starts = np.linspace(0, len(trace) - width, count).astype(int)
    taken = starts[:, None] + np.linspace(0, width - run, min(width // run, _MOST_TAKEN)).astype(int)
    return starts + width / 2, sum(trace[taken + k].astype(float) for k in range(run)) / run  # type: ignore[return-value]


def _halves(windows: Array) -> Array:
    """For each window its low level, step and separation, from the split with the least variance."""
    width = windows.shape[1]
    trimmed = max(width // 50, 1)
    x = np.sort(windows, axis=1)[:, trimmed:-trimmed]
    centre = x.mean(axis=1)
    x = x - centre[:, None]
    below = np.arange(1, x.shape[1])
    sums = np.cumsum(x, axis=1)[:, :-1]
    between = sums**2 / (below * below[::-1])
    split, rows = between.argmax(axis=1), np.arange(len(x))
    low, high = sums[rows, split] / below[split], -sums[rows, split] / below[::-1][split]
    within = np.sqrt(np.maximum(x.var(axis=1) - between[rows, split], 0)) + 1e-3 * (high - low) + 1e-300
    chance = 1.1 + 12 / width  # Trimming narrows the halves, and a small window may part by chance.
    return np.array([centre + low, high - low, (high - low) / within / chance])


def _followed(places: Array, windows: Array, low: float, step: float) -> Baseline:
    phasors = np.exp(2j * np.pi * ((windows - low) / step % 1)).mean(axis=1)
    # Where the noise is large, neighbouring windows are joined until the phase stands out from it.
    strength = max(float(np.mean(abs(phasors) ** 2)) * windows.shape[1] - 1, 0.1)
    reach = min(int(25 / strength), len(phasors) - 1)
    phasors = np.convolve(phasors, np.bartlett(2 * reach + 3)[1:-1])[reach : reach + len(phasors)]
    shifts = np.unwrap(np.angle(phasors)) * step / (2 * np.pi)
    # The phase leaves a whole number of steps open. Windows that show both levels settle it.
    lows, steps, separations = _halves(windows)
    both = (separations > _TWO_PEAKS) & (abs(steps / step - 1) < 0.25)
    shifts += step * np.rint(np.median((lows - low - shifts)[both] if both.any() else -shifts) / step)
    return Baseline(places, shifts)
