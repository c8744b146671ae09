"""Slow drift of both levels together.

Samples lie near b or b + step, so the mean of exp(2πi x / step) over a window has the phase of the baseline b,
however the window is divided between the levels. Following that phase from window to window gives the drift,
even where it is larger than the step and where a window holds one level only.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...common.messages import Advice, AnalysisWarning, Message
from ...common.progress import Monitor
from ...common.states import Array
from ..noise.levels import MoleculeLevels
from .diagnostics import STEADY, misfit
from .signal import Signal

_LEAST_WINDOW = 100  # The fewest samples in a window.
_MOST_WINDOWS = 4000  # The most windows in a whole signal.
_MOST_TAKEN = 512  # Samples, or means of them, that stand for one window.
_TWO_PEAKS = 3.3  # The signal-to-noise ratio of a window's two halves above which they are the two levels.
_LEAST_GAIN = 0.04  # The gain in log-likelihood per sample from removing drift as large as 0.3 of the noise.
# A baseline that moves by this fraction of the step between windows may have absorbed a transition.
_QUICK = 0.35
_BESIDE_NOISE = 0.35  # In a clean trace, a wander of this fraction of the noise already blurs brief events.
_APART = 0.2  # Traces whose baselines differ by less than this fraction of the step need no shifts.
_MOST_LEAVING = 0.45  # A level that is left with a greater probability per sample may be mere noise.
_WANDERING = 0.15  # Levels that wander by more than this fraction of the step give a warning.


@dataclass(frozen=True, eq=False)
class Baseline:
    """The shift of one trace, linear between these sample numbers."""

    places: Array
    shifts: Array

    def at(self, start: int, stop: int) -> Array:
        """The baseline at the samples from ``start`` up to ``stop``."""
        return np.interp(np.arange(start, stop, dtype=float), self.places, self.shifts)


def without_drift(
    signal: Signal,
    levels: MoleculeLevels | None,
    find: Callable[[Signal], MoleculeLevels | None],
    drift: bool | None,
    monitor: Monitor,
) -> tuple[Signal, MoleculeLevels | None, list[str]]:
    """The signal with its drift subtracted, its levels as ``find`` gives them, and warnings.

    If ``drift`` is None, the drift is subtracted only where that explains the samples clearly better.
    """
    before = misfit(signal, levels, monitor)
    warnings: list[str] = []
    steady = np.clip(_BESIDE_NOISE * before.noise / levels.step, STEADY / 3, STEADY) if levels else STEADY
    # A slight wander of one level alone belongs to the molecule, as an open channel's often is.
    wanders = before.wander > (steady if before.common_wander > steady / 2 else STEADY)
    may_drift = wanders or (levels and levels.level_spreads[0] > _APART * levels.step)
    # Few photons in two colours are fitted as they were counted, so no shift would reach the fit.
    if drift or (drift is None and may_drift and not (signal.colours and signal.photons)):
        step = levels.step if levels else 2 * before.noise
        if (shifted := _shifted(signal, step, monitor)) and ((followed := find(shifted)) or drift):
            after = misfit(shifted, followed, monitor)
            moves = np.concatenate([np.diff(line.shifts) for line in _baselines(shifted)])
            quick = followed and np.count_nonzero(abs(moves) > _QUICK * followed.step) > 0.01 * len(moves)
            # The shifts must gain clearly more than as many free parameters would by overfitting.
            penalty = 3 * (followed.correlation_length if followed else 1) / _window_size(signal)
            # Following slow noise, and slipping now and then, would make two levels out of none.
            spurious = not levels and (quick or not followed or followed.leaving.max() > _MOST_LEAVING)
            if drift or (after.cost < before.cost - _LEAST_GAIN - penalty and not spurious):
                signal, levels, before = shifted, followed, after
                if quick:
                    warnings.append(
                        AnalysisWarning(
                            "fast_baseline",
                            "The baseline moves too quickly to be followed surely, and may have taken up real steps.",
                            Message(
                                "Look at the idealised trace; ",
                                Advice("drift", False),
                                " leaves the baseline alone.",
                            ),
                        )
                    )
    if levels and drift is None and (span := _span(signal)) > levels.step:
        finding = f"The baseline moves by {span / levels.step:.2g} times the step, and that was subtracted."
        advice = Message("If the move is the molecule's own, ", Advice("drift", False), " leaves it in.")
        warnings.append(AnalysisWarning("large_drift", finding, advice))
    if levels and before.wander > max(_WANDERING, before.noise / levels.step / 2):
        warnings.append(
            AnalysisWarning(
                "wandering_levels",
                f"The levels wander by about {before.wander:.0%} of the step between them, so the signal may "
                "not have two steady levels.",
                "Look at the idealised trace.",
            )
        )
    return signal, levels, warnings


def drift_note(signal: Signal) -> list[str]:
    """The line of the summary, if drift was subtracted."""
    if not (lines := _baselines(signal)):
        return []
    span = np.ptp(np.concatenate([line.shifts for line in lines]))
    return [
        Message(
            f"The baseline moves by {span:.3g}, which was taken out; ",
            Advice("drift", False),
            " leaves it in.",
        )
    ]


def _span(signal: Signal) -> float:
    """The most that the baseline of any one trace moves."""
    return max((float(np.ptp(line.shifts)) for line in _baselines(signal)), default=0.0)


def _baselines(signal: Signal) -> list[Baseline]:
    """The baselines of those traces that have one."""
    return [line for line in signal.baselines or () if isinstance(line, Baseline)]


def _window_size(signal: Signal) -> int:
    """The number of samples from which each point of the baseline is estimated."""
    longest = int(signal.sizes.max())
    return max(_LEAST_WINDOW, min(longest // 100, 2000), min(signal.size // _MOST_WINDOWS, longest))


def _shifted(signal: Signal, step: float, monitor: Monitor) -> Signal | None:
    """The signal with a baseline for each trace, or None if none can be estimated.

    ``step`` is used if no window shows both levels. Traces too short to judge take a neighbour's shift.
    """
    size, long = _window_size(signal), np.flatnonzero(signal.sizes >= _LEAST_WINDOW).tolist()
    if not long:
        return None
    probes = long[:: len(long) // 100 + 1]
    trials = {run: np.hstack([_halves(_windows(signal, k, size, run)[1]) for k in probes]) for run in (1, 4)}
    clear = {run: halves[:, halves[2] > _TWO_PEAKS] for run, halves in trials.items()}
    # Averaging runs of samples helps where the noise is large and the dwells are long.
    run = 1 if clear[1].size >= clear[4].size / 2 else 4
    if clear[run].size:
        low, step = np.median(clear[run][0]), np.median(clear[run][1])
    else:
        low = np.median(trials[run][0])
    if not step > 0:
        return None
    lines, switching = {}, []
    for k in long:
        monitor.check()
        places, windows = _windows(signal, k, size, run)
        shifts, both = _window_shifts(windows, float(low), float(step))
        lines[k] = Baseline(places + signal.first_samples[k], shifts)
        switching += [k] * both
    starts = np.array([lines[k].shifts[0] for k in switching or long])
    start = np.median(starts)  # The levels are those at the start.
    reach = max(_APART * step, 4.5 * np.median(abs(starts - start)))
    known = set(signal.molecules[switching].tolist())
    for k, line in lines.items():
        # The phase puts any static molecule on a level. One that starts where no other does stays there.
        off_level = known and signal.molecules[k] not in known and abs(line.shifts[0] - start) > reach
        lines[k] = Baseline(line.places, line.shifts - (line.shifts[0] if off_level else start))
    nearest = np.array(long)[
        np.clip(np.searchsorted(long, np.arange(len(signal.traces)), "right") - 1, 0, None)
    ]
    same = signal.molecules[nearest] == signal.molecules
    return replace(
        signal,
        baselines=tuple(
            lines[k] if is_same else None for k, is_same in zip(nearest.tolist(), same, strict=True)
        ),
    )


def _windows(signal: Signal, trace: int, size: int, run: int) -> tuple[Array, Array]:
    """The middle of each window, and a row of means of ``run`` samples, spread over it."""
    samples = signal.traces[trace]
    count = max(len(samples) // size, 1)
    width = len(samples) // count
    starts = np.linspace(0, len(samples) - width, count).astype(int)
    taken = np.linspace(0, width - run, min(width // run, _MOST_TAKEN)).astype(int)[:, None] + np.arange(run)
    if signal.hums:
        rows = np.array([signal(trace, start, start + width)[taken] for start in starts.tolist()])
    else:
        rows = samples[starts[:, None, None] + taken]
    return starts + width / 2, rows.mean(axis=2, dtype=float)


def _halves(windows: Array) -> Array:
    """For each window its low level, step and signal-to-noise ratio, from the split with the least variance."""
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
    bias = 1.1 + 12 / width  # Trimming narrows the halves, and a small window may split at random.
    return np.array([centre + low, high - low, (high - low) / within / bias])


def _window_shifts(windows: Array, low: float, step: float) -> tuple[Array, bool]:
    """The shift of each window, and whether any window shows both levels."""
    phasors = np.exp(2j * np.pi * ((windows - low) / step % 1)).mean(axis=1)
    # Where the noise is large, neighbouring windows are joined until the phase stands out from it.
    strength = max(float(np.mean(abs(phasors) ** 2)) * windows.shape[1] - 1, 0.1)
    reach = min(int(25 / strength), len(phasors) - 1)
    phasors = np.convolve(phasors, np.bartlett(2 * reach + 3)[1:-1])[reach : reach + len(phasors)]
    shifts = np.unwrap(np.angle(phasors)) * step / (2 * np.pi)
    # The phase leaves a whole number of steps open. Windows that show both levels settle it.
    lows, steps, ratios = _halves(windows)
    both = (ratios > _TWO_PEAKS) & (abs(steps / step - 1) < 0.25)
    shifts += step * np.rint(np.median((lows - low - shifts)[both] if both.any() else -shifts) / step)
    return shifts, bool(both.any())
