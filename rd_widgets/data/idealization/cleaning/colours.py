"""From donor and acceptor to the FRET efficiency, without the frames in which the donor is dark.

Darkness is judged from the sum of the two colours, which says little about the state. Where one state is
dimmer than the other, the line is drawn below the dimmer one, so that cutting does not favour either.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....common.progress import Monitor
from ....common.states import Array
from .. import paths
from ..signal import Chunk, Signal
from .left_out import Ledger

_DARK = 0.35  # A stretch with less than this share of its molecule's brightness is dark.
_BACKGROUND = 0.1  # The share of the photons that is expected in a dark bin.
_ENOUGH_PHOTONS = 100  # Bins are summed until they hold about this many, which fixes a brightness to 10%.
_FEW_PHOTONS = 25  # With fewer in a bin, counts are far from Gaussian.
_DIMMEST = 0.02  # The quantile of lit stretches that stands for the dimmer state.
_NOISY_SUM = 0.25  # A sum that varies by more than this share makes a poor denominator.
_SHORTEST_LIT = 3  # Frames. A briefer flash amid darkness is a cosmic ray or noise.
_FRET_RANGE = (-1.0, 2.0)  # The ratio of two noises can be anything.
_MOST_JUDGED = 1 << 20  # Frames of one molecule from which its brightness is judged.


@dataclass(frozen=True, eq=False)
class _Brightness:
    """For each molecule: the sum of its colours while lit (0 if it never is), and the noise of that sum."""

    sums: Array
    noise: Array
    dimmest: float  # The sum in the dimmer state, as a share of ``sums``.
    counts: bool

    def evidence(self, chunk: Chunk) -> Array:
        """The log-likelihood of lit over dark."""
        sums = chunk.spread(self.sums)
        lit = self.dimmest * sums
        if self.counts:
            values = chunk.samples * -np.log(_BACKGROUND) - lit * (1 - _BACKGROUND)
        else:
            values = lit * (chunk.samples - lit / 2) / chunk.spread(self.noise) ** 2
        return np.where(sums > 0, values, -1e3)


def lit_fret(signal: Signal, threshold: float | None, ledger: Ledger, monitor: Monitor) -> Signal:
    """``signal`` holds the sums of its colours. The result holds the FRET efficiency of the frames kept."""
    brightness = _brightness(signal, len(ledger.names))
    runs = paths.rare_lows(signal, brightness.evidence, monitor)
    dark, sums = ~runs.high, brightness.sums[runs.molecules]
    dark[dark] = (signal.means(runs.pieces(dark)) < _DARK * sums[dark]) | (sums[dark] == 0)
    dark_before, dark_after = np.append(False, dark[:-1]), np.append(dark[1:], False)
    dark |= (
        (runs.sizes < _SHORTEST_LIT) & dark_before & dark_after & ~np.isin(runs.edges[:-1], signal.offsets)
    )
    runs = runs.with_lows(dark)
    final, never = runs.final_lows()
    fret = replace(signal, traces=_efficiencies(signal, runs, brightness, threshold))
    bleached = final & ~never
    return ledger.cut(fret, {"bleached": runs.pieces(bleached), "dark": runs.pieces(~runs.high & ~bleached)})


def all_fret(colours: Sequence[Array], threshold: float | None) -> tuple[Array, ...]:
    """The FRET efficiency of these (donor, acceptor), none of which is taken to be dark."""
    sums, numbers = tuple(np.add(*pair, dtype=float) for pair in colours), np.arange(len(colours))
    signal = Signal(sums, numbers, np.zeros_like(numbers), tuple((pair[0], pair[1]) for pair in colours))
    return _efficiencies(signal, paths.constant(signal, True), _brightness(signal, len(sums)), threshold)


def _brightness(signal: Signal, molecule_count: int) -> _Brightness:
    """Medians of three blocks are proof against spikes. The brightest of them shows which others are lit."""
    taken = signal.whole(slice(None))
    taken[:, 2] = np.minimum(taken[:, 2], _MOST_JUDGED)
    chunk = signal.excerpts(taken).chunk() if signal.sizes.max() > _MOST_JUDGED else signal.chunk()
    x, owners = chunk.samples, np.repeat(chunk.molecules.astype(np.int32), chunk.sizes)

    def means(values: Array, groups: Array, chosen: Array) -> Array:
        totals = np.bincount(groups, values * chosen, molecule_count)
        return totals / np.maximum(np.bincount(groups, chosen, molecule_count), 1)

    typical = float(x @ x / x.sum() - 1) if x.sum() > 0 else 0.0  # For counts, the mean while lit.
    counts = bool(0 < typical < _FEW_PHOTONS and x.min() >= 0 and not (x % 1).any())
    size = (
        int(np.clip(_ENOUGH_PHOTONS / 3 / typical, 1, max(np.median(signal.sizes) / 10, 1))) if counts else 1
    )
    starts = np.union1d(np.arange(0, len(x), size), chunk.firsts) if size > 1 else np.arange(len(x))
    blocks, groups = np.add.reduceat(x, starts) / np.diff(starts, append=len(x)), owners[starts]
    before, after = (
        np.where(np.roll(groups, k) == groups, np.roll(blocks, k), np.roll(blocks, -k)) for k in (1, -1)
    )
    smooth = np.clip(blocks, np.minimum(before, after), np.maximum(before, after))
    sums, firsts = np.zeros(molecule_count), np.flatnonzero(np.diff(groups, prepend=-1))
    sums[groups[firsts]] = np.maximum.reduceat(smooth, firsts)
    for share in (0.5, 0.5, _DARK):
        lit = smooth > share * sums[groups]
        sums = means(smooth, groups, lit)
    lit_frames = np.repeat(lit, np.diff(starts, append=len(x)))
    pairs = lit_frames[1:] & lit_frames[:-1] & (owners[1:] == owners[:-1])
    steps = np.minimum(abs(np.diff(x)), sums[owners[1:]] + (np.inf if counts else 0))
    noise = means(steps, owners[1:], pairs) * np.sqrt(np.pi) / 2
    # A molecule with no dye seems lit only in its luckiest frames, and its sum is zero on the whole.
    spread = np.sqrt(means(x**2, owners, ~lit_frames))
    unlit = (sums < 2.5 * spread) & (means(x, owners, np.ones(len(x))) < 0.25 * spread) & (not counts)
    sums[unlit | (sums < 0)] = 0
    lit &= sums[groups] > 0
    inner = lit & np.roll(lit, 1) & np.roll(lit, -1)  # The frames next to dark ones may be lit in part.
    shares = ((before + blocks + after)[inner] / 3 / sums[groups[inner]])[:: len(blocks) // 100_000 + 1]
    dimmest = float(np.clip(np.quantile(shares, _DIMMEST), _DARK, 1)) if len(shares) else 1.0
    return _Brightness(sums, np.maximum(noise, 0.01 * sums + 1e-150), dimmest, counts)


def _efficiencies(
    signal: Signal, runs: paths.Runs, brightness: _Brightness, threshold: float | None
) -> tuple[Array, ...]:
    """acceptor / sum. Where the sum is small or noisy, that ratio is expanded to first order about its mean.

    The expansion has the same mean in each state, weighs each frame by its photons, and takes a bin with none
    in its stride. Expanded about a threshold, it exceeds that exactly where the ratio does.
    """
    traces, colours = [], signal.colours or ()
    noisy = (brightness.sums > 0) & (brightness.noise > _NOISY_SUM * brightness.sums)
    acceptors, sums, frames = (np.zeros(len(noisy)) for _ in range(3))
    for k, start, stop in runs.pieces(runs.high & noisy[runs.molecules]).tolist():
        acceptors[signal.molecules[k]] += colours[k][1][start:stop].sum(dtype=float)
        sums[signal.molecules[k]] += signal.traces[k][start:stop].sum(dtype=float)
        frames[signal.molecules[k]] += stop - start
    with np.errstate(all="ignore"):
        for total, (_, acceptor), own in zip(signal.traces, colours, signal.molecules.tolist(), strict=True):
            if sums[own] > 0:
                pivot = acceptors[own] / sums[own] if threshold is None else threshold
                traces.append(pivot + (acceptor - pivot * total) * (frames[own] / sums[own]))
            else:
                ratio = np.divide(acceptor, total, out=np.zeros(len(total)), where=total != 0)
                traces.append(ratio.clip(*_FRET_RANGE, out=ratio))
    return tuple(traces)
