"""Signs that a signal is not two steady levels."""

import numpy as np

from ...common.states import Array
from . import paths
from .baseline import Baseline
from .levels import BLOCK, Levels


def further_level(samples: Array, levels: Levels) -> float | None:
    """Where a third peak stands in the histogram of the running median, if one does."""
    if len(samples) < 100:
        return None
    medians = np.median(np.lib.stride_tricks.sliding_window_view(samples, 5), axis=1)
    places = (medians - levels.means[0]) / levels.step
    counts, edges = np.histogram(places, 350, (-3, 4))
    distinct = np.unique(places)
    grain = float(np.median(np.diff(distinct))) if len(distinct) > 5 else 0.0
    kernel = np.exp(-0.5 * (np.arange(-50, 51) * 0.02 / max(0.06, grain)) ** 2)
    heights = np.convolve(counts, kernel, "same")
    peaks = []
    for k in np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])) + 1:
        sides = (heights[k::-1], heights[k:])
        valley = max(side[: np.argmax(np.append(side, np.inf) > heights[k])].min() for side in sides)
        if heights[k] - valley > max(0.3 * heights[k], 0.004 * len(places), 7 * np.sqrt(heights[k])):
            peaks.append(edges[k] + 0.01)
    if len(peaks) < 3:
        return None
    return float(
        levels.means[0] + levels.step * max(peaks, key=lambda place: min(abs(place), abs(place - 1)))
    )


def unsteadiness(
    samples: Array, starts: Array, levels: Levels, baselines: tuple[Baseline, ...] | None
) -> list[str]:
    """Warnings about levels that wander, and about a baseline that is too quick to be drift."""
    warnings = []
    chunk = paths.Chunk(samples, np.flatnonzero(starts), np.flatnonzero(np.append(starts[1:], True)))
    switches, first_high = paths.switches(paths.by_viterbi([chunk], levels), backwards=True)
    high = (np.searchsorted(switches, np.arange(len(samples)), "right") % 2 == 0) == first_high
    residuals = np.clip(samples, *levels.bounds) - levels.means[high.astype(int)]
    means = residuals[: len(samples) // BLOCK * BLOCK].reshape(-1, BLOCK).mean(axis=1)
    if len(means) > 3 and means.std() > max(0.15 * levels.step, 0.5 * residuals.std()):
        warnings.append(
            f"The levels wander by about {means.std() / levels.step:.0%} of the step between them, so the "
            "signal may not have two steady levels. Look at the idealised trace."
        )
    moves = np.concatenate([np.diff(baseline.shifts) for baseline in baselines]) if baselines else np.zeros(0)
    if np.count_nonzero(abs(moves) > 0.35 * levels.step) > 0.01 * len(moves):
        warnings.append(
            "The baseline moves too quickly to be followed surely, and may have taken up real steps. "
            "Look at the idealised trace; drift=False leaves the baseline alone."
        )
    return warnings
