"""Counting photons in time bins, and choosing the width of those bins from the photons.

Bins should be a few times briefer than the correlation time of the switching, so that few dwells hide in one. Little
is gained by bins that hold less than about one photon while the molecule is bright.

The correlation time comes from the covariance of the counts in neighbouring bins, less that of bins one further apart.
That difference is free of shot noise, and nearly so of afterpulses, bleaching and slow drift. As the bins widen it
grows in proportion, and then levels off at about half the correlation time.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common.states import Array

_SURVEYED_BINS = 2**22  # The most bins that are examined, in all, to choose a width.
_FEWEST_BINS = 100
_SIGNIFICANT = 5.0  # Standard errors.
_LEVELLED = 1.25  # The growth of the covariance on doubling the width, below which it has levelled off.
_MOST_PHOTONS = 32  # In a bright bin. So many tell the states apart, and narrower bins show briefer dwells.
_FEW_PHOTONS = 4  # Dwells that hold fewer can hardly be told from shot noise.
_BLOCKS = 20  # For the jackknife.
# The least κ2 κ4 / κ3² of bursts. Two levels give up to 1.05 in these bins, and a Gaussian focus 1.19.
_BURST_RATIO = 1.08


class Switching(NamedTuple):
    """The bin ``width`` that suits some photons, in seconds, and the ``evidence`` that they switch.

    The evidence is in standard errors. It is 0 if no switching is seen. ``widest`` is a width that loses little more,
    since it too holds only a few photons.
    """

    width: float
    evidence: float
    widest: float = 0.0


def binned(times: Array, width: float, start: float, count: int) -> Array:
    """The counts of sorted ``times`` in ``count`` bins from ``start``, in the smallest integers that hold them."""
    counts = np.zeros(count, dtype=np.uint8)
    for first in range(0, len(times), 2**20):
        # The margin keeps a time that was rounded onto an edge on one side of it.
        bins = ((times[first : first + 2**20] - start) / width + 1e-6).astype(np.int64)
        bins = bins[: np.searchsorted(bins, count)]
        if not len(bins):
            break
        runs = np.flatnonzero(np.diff(bins, prepend=-1))
        totals = counts[bins[runs]] + np.diff(runs, append=len(bins))
        counts = counts.astype(np.promote_types(counts.dtype, np.min_scalar_type(totals.max())), copy=False)
        counts[bins[runs]] = totals
    return counts


def switching(molecules: Sequence[Sequence[Array]]) -> Switching:
    """The switching in the sorted arrival times of some molecules, each in one colour or in two.

    For one colour it is that of the brightness, and for two that of their ratio.
    """
    finest = _typical_gap(molecules)
    signals, found, width = [], [], finest
    for colours in _surveyed(molecules, finest):
        fraction = colours[-1].sum() / max(sum(part.sum() for part in colours), 1)
        signals.append(colours[0] if len(colours) == 1 else colours[1] - fraction * (colours[0] + colours[1]))
    while sum(max(len(signal) - 3, 0) for signal in signals) >= _FEWEST_BINS:
        terms = np.concatenate([(x[:-3] - x[3:]) * (x[1:-2] - x[2:-1]) for x in signals])
        found.append((width, terms.mean() / width**2, terms.sum() / np.sqrt(terms @ terms + 1)))
        signals, width = [x[: len(x) // 2 * 2].reshape(-1, 2).sum(axis=1) for x in signals], 2 * width
    for (width, covariance, evidence), (_, wider, _) in pairwise(found):
        if evidence > _SIGNIFICANT and wider < _LEVELLED * covariance:
            suited = _rounded(float(np.clip(width / 2, finest, _MOST_PHOTONS * finest)))
            return Switching(suited, evidence, _rounded(_FEW_PHOTONS * finest))
    return Switching(_rounded(_MOST_PHOTONS * finest / 4), 0.0)


def comes_in_bursts(molecules: Sequence[Array], width: float) -> bool:
    """Whether the photons come in rare flashes of every brightness, as from molecules that diffuse through a focus.

    The cumulants of an intensity with two levels have κ2 κ4 ≤ κ3², whatever its background. Rare flashes of varying
    brightness reverse that. The intensity's cumulants are the factorial cumulants of the counts.
    """
    sums = np.zeros((_BLOCKS, 2))
    for (counts,) in _surveyed([[times] for times in molecules], width):
        if len(counts) < _FEWEST_BINS * _BLOCKS:
            continue
        powers, blocks = np.ones(len(counts)), []
        starts = np.arange(_BLOCKS) * len(counts) // _BLOCKS
        for order in range(4):
            powers *= counts - order
            blocks.append(np.add.reduceat(powers, starts))
        # Each column leaves out one block.
        m1, m2, m3, m4 = (np.sum(blocks, axis=1, keepdims=True) - blocks) / (len(counts) * (1 - 1 / _BLOCKS))
        second, third = m2 - m1**2, m3 - 3 * m2 * m1 + 2 * m1**3
        fourth = m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4
        sums += (
            len(counts) * np.column_stack([second * fourth, third**2]) / np.maximum(second, 1e-9).mean() ** 3
        )
    if not sums[:, 1].all():
        return False
    ratios = sums[:, 0] / sums[:, 1]
    return bool(ratios.mean() - 3 * np.sqrt((_BLOCKS - 1) * ratios.var()) > _BURST_RATIO)


def _typical_gap(molecules: Sequence[Sequence[Array]]) -> float:
    """The median time between photons of any colour. A bright bin of this width holds a little under one."""
    most = max(10**5 // len(molecules), 100)
    gaps = []
    for colours in molecules:
        end = min(times[most] if len(times) > most else np.inf for times in colours)
        gaps.append(
            np.diff(np.sort(np.concatenate([t[: np.searchsorted(t, end, "right")] for t in colours])))
        )
    every = np.concatenate(gaps)
    return float(np.median(every[every > 0]))


def _surveyed(molecules: Sequence[Sequence[Array]], width: float) -> list[list[Array]]:
    """The counts in each colour, as floats, over a bounded stretch at the start of each molecule."""
    counts = []
    for colours in molecules:
        start, end = span(colours)
        count = int(min((end - start) / width, _SURVEYED_BINS / len(molecules)))
        counts.append([binned(times, width, start, count).astype(float) for times in colours])
    return counts


def span(colours: Sequence[Array]) -> tuple[float, float]:
    """The times of the first and the last photon in any of the ``colours``."""
    return min(float(t[0]) for t in colours if len(t)), max(float(t[-1]) for t in colours if len(t))


def _rounded(width: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten. Times that were written with few digits fill such bins evenly."""
    power = int(np.floor(np.log10(width)))
    return min((float(f"{digit}e{power}") for digit in (1, 2, 5, 10)), key=lambda x: abs(np.log(x / width)))
