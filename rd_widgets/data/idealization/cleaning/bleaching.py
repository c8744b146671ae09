"""A bleached or missing dye at a level of its own, below both of the molecule's.

The sum of two colours does not show the loss of an acceptor, and a single colour has no such sum.
"""

from collections.abc import Callable

import numpy as np

from ....common.progress import Monitor
from ....common.states import Array
from .. import paths
from ..levels.checks import STEADY, misfit, peaks
from ..levels.model import Levels
from ..levels.search import STRETCH
from ..signal import Chunk, Signal
from .left_out import Ledger

# A lower state cannot be told from a dark acceptor, with the donor's leak into its channel.
LOWEST_FRET = 0.15
_NO_FRET = 0.05  # No state of a molecule lies this low, unless it is one of its two levels.
_BELOW = 0.25  # Of the step: how far below the low level a single dye must fall to be at a level of its own.
_SIGNIFICANT = 5.0  # Standard errors.
_HARMLESS = 0.02  # Tails that hold a smaller share of the samples do not move the levels.
_MEDIAN_STEP = 0.954  # Between neighbouring samples of white Gaussian noise, in standard deviations.
_MOST_TAILS = 300  # Enough to find the level of a bleached dye.
FAR_LONGER = 2.0  # Times the longest other dwell, at the very least.


def without_dark_level(
    signal: Signal, levels: Levels, find: Callable[[Signal], Levels | None], ledger: Ledger, monitor: Monitor
) -> tuple[Signal, Levels | None]:
    """Cut what lies below both levels. ``find`` gives the levels of a signal."""
    runs = levels.path(signal, monitor)
    final = runs.final_lows()[0]
    if final.all():
        return signal, levels
    tails = runs.pieces(final)
    ends = tails[np.argsort(tails[:, 1] - tails[:, 2])[:_MOST_TAILS]]
    ends[:, 1] = (ends[:, 1] + ends[:, 2]) // 2  # A tail may begin with a real dwell.
    means, clean = signal.means(ends), levels
    longest = runs.sizes[final].max(initial=0) > 1.5 * runs.sizes[~runs.high & ~final].max(initial=0)
    if runs.sizes[final].sum() > _HARMLESS * signal.size and (
        longest or _darker(signal, levels, ends, means).any()
    ):
        clean = find(signal.without(tails)) or levels  # The tails may have pulled the low level down.
    darker = _darker(signal, clean, ends, means)
    if signal.colours is None and (
        not darker.any() or misfit(signal.without(tails), clean, monitor).wander > 2 * STEADY
    ):
        return signal, levels

    weights = (ends[:, 2] - ends[:, 1]) * darker
    dark = float(weights @ means / max(weights.sum(), 1))
    lows = clean.own.means[:, 0]
    places = clean.means[0] + clean.step * peaks(signal, clean) if signal.colours else np.zeros(0)
    if len(places) > 2 and places[0] < dark + _NO_FRET:  # Frequent blinks have pulled the low level down.
        lows = np.full(len(lows), places[1])
    if not darker.any() and np.median(lows) < LOWEST_FRET:
        return signal, levels
    runs = _dark_runs(signal, clean, dark, lows, len(places) > 2, monitor)
    final, never = runs.final_lows()
    inner = ~runs.high & ~final
    if signal.colours is None or dark > _NO_FRET:
        # It could be a third state, unless it lasts as no state does.
        if runs.sizes[final].max(initial=0) < FAR_LONGER * runs.sizes[inner].max(initial=0):
            return signal, levels
    elif inner.any() and np.median(signal.means(runs.pieces(inner)[:_MOST_TAILS])) > dark + _NO_FRET:
        return signal, levels
    found = bleached_pieces(runs, final, never)
    if signal.colours:
        found["acceptor dark"] = runs.pieces(inner)
    kept = ledger.cut(signal, found)
    return (signal, levels) if kept is signal else (kept, find(kept))


def _darker(signal: Signal, levels: Levels, ends: Array, means: Array) -> Array:
    """Which of these ends of molecules lie clearly below the low level."""
    owners = signal.molecules[ends[:, 0]]
    errors = levels.own.noise[owners, 0] * np.sqrt(levels.span / (ends[:, 2] - ends[:, 1]))
    if signal.colours:
        least = max(levels.means[0] / 2, _NO_FRET)
    else:
        least = max(_BELOW * levels.step, 3 * levels.spreads[0])
    return levels.means[0] - means > np.maximum(_SIGNIFICANT * errors, least)


def _dark_runs(
    signal: Signal, levels: Levels, dark: float, lows: Array, widened: bool, monitor: Monitor
) -> paths.Runs:
    gaps = np.maximum(lows - dark, np.median(lows - dark) / 2)
    # Dark frames widen the low level and pass for correlated noise, so the high level has a say in both.
    chunk = signal.survey(STRETCH).chunk()
    z = levels.scaled(chunk)
    pairs = (z[1:] > 0.5) & (z[:-1] > 0.5)
    steps = abs(np.diff(z, prepend=0) / chunk.spread(levels.own.noise[:, 1] / levels.own.steps))[1:]
    white_share = (np.median(steps[pairs]) / _MEDIAN_STEP) ** 2 if pairs.any() else 1.0
    span = float(np.clip(2 / (white_share + 1e-9) - 1, 1, levels.span))
    noise = np.minimum(levels.own.noise[:, 0], (1.5 if widened else 3) * levels.own.noise[:, 1])
    weights = (gaps / np.maximum(noise, gaps / 20)) ** 2 / span

    def evidence(chunk: Chunk) -> Array:
        heights = (chunk.samples - dark) / chunk.spread(gaps)
        return (np.maximum(heights, 0) - 0.5) * chunk.spread(weights)

    return paths.rare_lows(signal, evidence, monitor)


def bleached_pieces(runs: paths.Runs, final: Array, never: Array) -> dict[str, Array]:
    """The runs that end a molecule, and those that are all of one, under the reason for leaving them out."""
    if runs.signal.colours is None:
        return {"bleached": runs.pieces(final)}
    return {"acceptor bleached": runs.pieces(final & ~never), "no acceptor": runs.pieces(never)}
