"""First and last dwells that are far longer than any other: a bleached dye, or a channel that is silent."""

import numpy as np
from scipy.special import gammaln

from ....common.progress import Monitor
from ....common.states import Array
from ..levels.model import Levels
from ..paths import Runs
from ..signal import Signal
from .bleaching import FAR_LONGER, LOWEST_FRET, bleached_pieces
from .left_out import Ledger

_CHANCE = 0.005  # The accepted chance that an ordinary dwell is cut, in all molecules together.
_HABITUAL = 3  # If this many molecules wake from a long silence, long silences are part of their kinetics.
_NOTICEABLE = 0.02  # Cut molecules for each dwell. Their ends would then bias the means by up to 1%.
_FORGOTTEN = 3.0  # Relaxation times after which a molecule has all but forgotten its state.


def without_endless_dwells(
    signal: Signal, levels: Levels, on: str, light: bool, ledger: Ledger, monitor: Monitor
) -> Signal:
    """Cut such off dwells. ``light`` says that the low level may be that of a dark dye, whichever is on."""
    # Filtered noise is the mark of an amplifier.
    dark = light and (levels.means[0] <= LOWEST_FRET if signal.colours else levels.span == 1)
    runs = levels.path(signal, monitor)
    if on == "low" and not dark:
        runs = Runs(signal, runs.edges, ~runs.high)
    final, never = runs.final_lows()
    first = runs.first_lows() & ~never
    others = runs.sizes[~runs.high & ~final & ~first]
    if not len(others):
        return signal
    firsts, finals = (np.bincount(runs.molecules, runs.sizes * own) for own in (first, final))
    waking = firsts > _far_longer(others, int(np.count_nonzero(firsts)))
    waking &= waking.sum() < _HABITUAL
    others = np.append(others, firsts[(firsts > 0) & ~waking])
    ended = finals > _longest_ordinary(finals[finals > 0], others)

    chosen = final & ended[runs.molecules]
    found = (
        bleached_pieces(runs, chosen, chosen & never) if dark else {"silent at the end": runs.pieces(chosen)}
    )
    # Each such trace would end with an on dwell, which makes the on dwells too long and the off dwells too
    # short. Where that adds up, the cut is moved back to a time whose state it does not depend on.
    if len(np.unique(runs.molecules[chosen & ~never])) > max(_NOTICEABLE * len(others), 1):
        for pieces in found.values():
            pieces[:, 1] = np.maximum(pieces[:, 1] - round(_FORGOTTEN / levels.own.leaving.sum()), 0)
    found["silent at the start"] = runs.pieces(first & waking[runs.molecules] & ~_overlapping(runs, found))
    return ledger.cut(signal, found)


def _overlapping(runs: Runs, found: dict[str, Array]) -> Array:
    """The runs that reach into one of these ends of traces."""
    starts = runs.signal.offsets[1:].copy()
    for pieces in found.values():
        starts[pieces[:, 0]] = runs.signal.offsets[pieces[:, 0]] + pieces[:, 1]
    return runs.edges[1:] > starts[runs.traces]


def _far_longer(others: Array, candidates: int) -> float:
    """An exponential dwell is k times the longest of n others with the chance k! n! / (n + k)!."""
    factors, count = FAR_LONGER * 1.2 ** np.arange(40), len(others)
    chances = candidates * np.exp(gammaln(factors + 1) + gammaln(count + 1) - gammaln(count + factors + 1))
    return float(factors[chances < _CHANCE].min(initial=np.inf) * others.max())


def _longest_ordinary(tails: Array, others: Array) -> float:
    """The length above which a final dwell is cut.

    Where several molecules have bleached, some did so shortly before the end, and keeping those would fake a
    slow substate. The line is then drawn where bleached tails, whose lengths are spread evenly, outnumber
    ordinary dwells.
    """
    limit = _far_longer(others, len(tails))
    plain = tails[tails > limit]
    if len(plain) < 2:
        return limit
    density = len(plain) / max(plain.mean() - limit, limit / 2)
    ordinary = max(len(tails) - len(plain) - density * limit, 1)
    longer = density * others.mean() / ordinary  # The share of dwells that outlast the line.
    return float(np.quantile(others, 1 - longer)) if longer < 1 else 0.0
