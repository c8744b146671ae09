"""The level at each sample, by the Viterbi path or by a threshold, worked out a chunk at a time.

Both methods leave some samples undecided. A threshold gives those the level of the last decided sample, and
the Viterbi path, which is traced backwards, gives them that of the next.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...common.states import Array
from ..io.dwell_rows import check_row_count
from .levels import Levels


class Chunk(NamedTuple):
    """Successive samples of one or more traces, with the places in it where a trace begins and ends."""

    samples: Array
    firsts: Array
    lasts: Array


Decisions = Iterator[tuple[Array, Array]]  # For each chunk, which samples are decided and which are high.


def by_threshold(chunks: Iterable[Chunk], threshold: float, hysteresis: float) -> Decisions:
    for samples, firsts, _ in chunks:
        decided = (samples > threshold + hysteresis / 2) | (samples <= threshold - hysteresis / 2)
        decided[firsts] = True
        yield decided, samples > threshold


def by_viterbi(chunks: Iterable[Chunk], levels: Levels) -> Decisions:
    """With two states, only the lead d of the best high path over the best low one matters.

    It obeys d[t] = clip(d[t - 1] + stay, floor, ceiling) + evidence[t]. Where the clip acts, both paths have
    come from the same level, so that sample is decided.
    """
    (up, down), (stay_low, stay_high) = np.log(levels.leaving), np.log1p(-levels.leaving)
    stay, floor, ceiling = stay_high - stay_low, up - stay_low, stay_high - down
    lead = 0.0
    for samples, firsts, lasts in chunks:
        evidence = _evidence(samples, levels, (ceiling - floor) / 2.5)
        floors, ceilings = np.full(len(samples), floor), np.full(len(samples), ceiling)
        floors[firsts] = ceilings[firsts] = up - down
        leads = clipped_sums(evidence + stay, floors, ceilings, lead)
        lead = leads[-1]
        decided, high = (leads >= ceiling) | (leads <= floor), leads >= ceiling
        decided[lasts], high[lasts] = True, leads[lasts] > stay
        yield decided, high


def _evidence(samples: Array, levels: Levels, of_outlier: float) -> Array:
    """The log-likelihood of the high level over the low. It takes three outliers in a row to make a dwell."""
    # Between levels that are far apart lie filtered steps, not noise, and half the amplitude divides them.
    widest = levels.noise.max() / levels.step
    low, high = (
        np.maximum(levels.noise / levels.step, min(widest, 1 / 8)) if widest > 1 / 12 else (0.01, 0.01)
    )
    x = (samples - levels.means[0]) / levels.step
    if low != high:  # The wider Gaussian must not win again on the far side of the narrower one.
        turn = low**2 / (low**2 - high**2)
        x = np.maximum(x, turn) if low < high else np.minimum(x, turn)
    x = np.clip(x, -1e3, 1e3)
    evidence = 0.5 * ((x / low) ** 2 - ((x - 1) / high) ** 2) + np.log(low / high)
    evidence[samples < levels.bounds[0]] = -of_outlier - 1e-3
    evidence[samples > levels.bounds[1]] = of_outlier + 1e-3
    return evidence


def clipped_sums(terms: Array, floors: Array, ceilings: Array, before: float) -> Array:
    """s[t] = clip(s[t - 1], floors[t], ceilings[t]) + terms[t].

    Any run of such steps is one step of the same kind. So the runs are first reduced side by side, then
    chained, and then filled in side by side.
    """
    count = len(terms)
    height = int(np.sqrt(count / 8)) + 1
    terms, floors, ceilings = (
        np.pad(a, (0, -count % height)).reshape(-1, height).T.copy() for a in (terms, floors, ceilings)
    )

    def through(sums: Array) -> Iterator[Array]:
        for term, floor, ceiling in zip(terms, floors, ceilings, strict=True):
            sums = np.minimum(np.maximum(sums, floor), ceiling) + term
            yield sums

    *_, (least, most) = through(np.array([[-np.inf], [np.inf]]))
    entries = [before]
    for total, low, high in zip(terms.sum(axis=0).tolist(), least.tolist(), most.tolist(), strict=True):
        entries.append(min(max(entries[-1] + total, low), high))
    return np.array(list(through(np.array(entries[:-1])))).T.ravel()[:count]


def switches(decisions: Decisions, *, backwards: bool) -> tuple[Array, bool]:
    """The first sample of each new level, counted through all traces, and whether the very first is high."""
    found, count, offset = [], 0, 0
    places, highs, first = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=bool), None
    for decided, high in decisions:
        places = np.append(places[-1:], offset + np.flatnonzero(decided))
        highs = np.append(highs[-1:], high[decided])
        if first is None and len(highs):
            first = highs[0]
        changes = np.flatnonzero(highs[1:] != highs[:-1])
        found.append(places[changes] + 1 if backwards else places[changes + 1])
        check_row_count(count := count + len(changes))
        offset += len(decided)
    return np.concatenate(found), bool(first)
