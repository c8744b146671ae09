"""The levels and the noise of each molecule, from a bounded part of each."""

from dataclasses import replace

import numpy as np

from ....common.progress import Monitor
from ....common.states import Array
from ...noise.correlation import NoiseCorrelation
from ...noise.levels import MoleculeLevels, fit_molecule_levels
from ..signal import Chunk, Signal
from .baum_welch import RoughLevels
from .model import Levels
from .search import STRETCH, Found, search

_PEAKED = 2.5  # The least separation that frames holding a switch leave of two sharp levels.
_FIRM = 3.5  # Below this separation, a fit of single samples would take correlated noise for switching.
_CLEAR = 4.0  # The separation from which the levels are peaks of the histogram.
_AVERAGED_LENGTHS = 1.5  # Means over this many correlation lengths are nearly independent.
_FROM_ALL = 1 << 16  # Means that are taken from a few molecules in all.
# From one molecule among many: enough for these cycles, within these bounds.
_CYCLES, _FROM_ONE = 8, (384, 4096)
_PIECE = 128  # Means that are taken in a row.
_BATCH = 1 << 20  # Samples that are held at once.
_OWN_SEPARATION = 4.5  # Of a molecule's own two halves. A ramp has 3.5.
_OWN_SHARE, _OWN_SAMPLES = 0.05, 10  # The least that each half must hold.
_FEWEST_PHOTONS = 8  # In a bin of two colours, for a Gaussian about each molecule's own levels to be sound.
_LEAST_NOISE = 0.004  # Of the step.


def find_levels(signal: Signal, molecule_count: int, monitor: Monitor) -> Levels | None:
    """None if no two levels stand out from the noise. Molecules without samples get the typical levels."""
    if not signal.traces or (found := search(signal, monitor)) is None:
        return None
    photons = signal.photons if signal.colours else None
    rough = found.levels if photons else _at_peaks(found)
    shared = MoleculeLevels(
        np.tile(rough.means, (molecule_count, 1)), np.tile(rough.noise, (molecule_count, 1)), rough.leaving
    )
    if photons and (photons < _FEWEST_PHOTONS or found.scale > 1):
        noise = np.full_like(shared.noise, np.sqrt(found.scale * np.mean(rough.noise**2)))
        return Levels(
            replace(shared, noise=noise, leaving=rough.leaving / found.scale), np.unique(signal.molecules)
        )
    if photons:  # Their noise is white.
        return _of_molecules(signal, found, 1, shared, monitor)
    long = found.survey.averaged(1)
    guess = _of_samples(long.chunk(), Levels(shared, np.unique(signal.molecules)), clear=False)
    clear, scale = found.scale == 1 and guess.separation > _CLEAR, found.scale
    if not clear and (scale > 1 or rough.separation < _FIRM):
        scale = max(scale, round(_AVERAGED_LENGTHS * _correlation(long, guess).length()))
    # Counts of a few photons can seem correlated to a Gaussian guess, so they are looked for in single samples.
    whole = scale > found.scale == 1 and not (long.chunk().samples % 1).any()
    if whole and (single := _of_molecules(signal, found, 1, shared, monitor)).own.counts:
        return single
    levels = _of_molecules(signal, found, scale, shared, monitor)
    if levels.own.counts:
        return levels
    single = _of_samples(long.chunk(), levels, clear)
    correlation = _correlation(long, single)
    if not (length := correlation.length()):
        return levels if scale == 1 else single
    return replace(single, span=max(length, 1.0), neighbours=min(correlation.at(1)[0], 1 - 1 / length**2))


def _at_peaks(found: Found) -> RoughLevels:
    """Frames that hold a switch widen a level and draw it inwards. The histogram then peaks farther out."""
    rough = found.levels
    if found.scale > 1 or rough.separation < _PEAKED:
        return rough
    z, means = (found.survey.chunk().samples - rough.means[0]) / rough.step, rough.means.copy()
    for state, sign in enumerate((-1, 1)):
        counts, edges = np.histogram(sign * (z - state), 40, (-0.3, 0.7))
        counts = np.convolve(counts, [1, 2, 1], "same")
        peak, at_level = counts.argmax(), counts[10:14].max()
        if counts[peak] > 1.5 * at_level + 10 * np.sqrt(at_level + 1) and edges[peak] > 0:
            means[state] += sign * rough.step * edges[peak : peak + 2].mean()
    return replace(rough, means=means)


def _correlation(survey: Signal, levels: Levels) -> NoiseCorrelation:
    return NoiseCorrelation(survey.traces, survey.molecules, levels.own)


def _of_molecules(
    signal: Signal, found: Found, scale: int, shared: MoleculeLevels, monitor: Monitor
) -> Levels:
    """A few molecules are fitted first, and the rest only if those differ from each other."""
    present, means, noise = np.unique(signal.molecules), shared.means.copy(), shared.noise.copy()
    fitted = np.zeros(len(means), dtype=bool)

    def fit(part: Signal) -> MoleculeLevels | None:
        if not (part := part.averaged(scale)).traces:
            return None
        chosen, owners = np.unique(part.molecules, return_inverse=True)
        start = means[chosen] if signal.colours else _own_starts(part, owners, means[chosen])
        own = fit_molecule_levels(part.traces, owners, start, monitor.check)
        if (start != means[chosen]).any():
            own = replace(own, individual=(True, True, own.individual[2]))
        means[chosen], noise[chosen], fitted[chosen] = own.means, own.noise, True
        return own

    def fill_unfitted() -> None:
        means[~fitted], noise[~fitted] = np.median(means[fitted], axis=0), np.median(noise[fitted], axis=0)

    if len(present) == 1:
        first = fit(
            found.survey if scale == found.scale else signal.survey(STRETCH * scale, _FROM_ALL * scale)
        )
        batches = []
    else:
        first_batch, *batches = _batches(signal, scale, found.scale * (1 / found.levels.leaving).sum())
        first = fit(signal.excerpts(first_batch))
    if first is None:
        return Levels(replace(shared, leaving=shared.leaving / found.scale), present)
    fill_unfitted()
    if any(first.individual):
        for batch in batches:
            fit(signal.excerpts(batch))
            fill_unfitted()
    rare = found.scale == scale and found.levels.leaving.min() * _FROM_ALL < STRETCH / 8
    leaving = (found.levels.leaving if rare else first.leaving) / scale
    return Levels(
        replace(first, means=means, noise=noise, leaving=leaving, counts=first.counts and scale == 1), present
    )


def _batches(signal: Signal, scale: int, cycle: float) -> list[Array]:
    """Pieces of every molecule, in batches of whole molecules drawn at random. The first batch is small."""
    pieces, random = signal.stretches(_PIECE * scale), np.random.default_rng(0)
    owners, sizes = signal.molecules[pieces[:, 0]], pieces[:, 2] - pieces[:, 1]
    lengths = np.bincount(owners, sizes)
    allowed = scale * max(np.clip(_CYCLES * cycle / scale, *_FROM_ONE), _FROM_ALL / np.count_nonzero(lengths))
    order = np.lexsort([random.random(len(pieces)), random.permutation(len(lengths))[owners]])
    pieces, owners, sizes = pieces[order], owners[order], sizes[order]
    before, new = np.cumsum(sizes) - sizes, np.diff(owners, prepend=-1) != 0
    kept = before - np.maximum.accumulate(np.where(new, before, 0)) < allowed
    pieces, sizes, new = pieces[kept], sizes[kept], new[kept]
    before = np.maximum.accumulate(np.where(new, np.cumsum(sizes) - sizes, 0))
    batches = np.where(before < _FROM_ALL * scale, 0, 1 + before // _BATCH)
    return np.split(pieces, np.flatnonzero(np.diff(batches)) + 1)


def _own_starts(part: Signal, owners: Array, start: Array) -> Array:
    """Where the common threshold misses some molecule's gap, all start from their own halves, if those are clear."""
    if len(start) == 1:
        return start
    x, owners = part.chunk().samples, np.repeat(owners, part.sizes)
    middles = np.bincount(owners, x) / np.bincount(owners)
    for _ in range(4):
        halves = 2 * owners + (x > middles[owners])
        counts = np.bincount(halves, minlength=2 * len(start)).reshape(-1, 2)
        means = np.bincount(halves, x, 2 * len(start)).reshape(-1, 2) / np.maximum(counts, 1)
        middles = means.mean(axis=1)
    variances = np.bincount(halves, (x - means.ravel()[halves]) ** 2, counts.size).reshape(-1, 2)
    noise, steps = np.sqrt((variances / np.maximum(counts, 1)).mean(axis=1)), means[:, 1] - means[:, 0]
    filled = counts.min(axis=1) >= np.maximum(_OWN_SAMPLES, _OWN_SHARE * counts.sum(axis=1))
    clear = filled & (steps > _OWN_SEPARATION * noise)
    if not (clear & (abs(start.mean(axis=1) - middles) > steps / 4)).any():
        return start
    return np.where(clear[:, None], means, start)


def _of_samples(chunk: Chunk, levels: Levels, clear: bool) -> Levels:
    """The noise of single samples, from the outer side of each level, where no step of the signal reaches.

    The edges of filtered steps pull the mean of a level inwards, so a ``clear`` level is moved to its peak.
    """
    z, own = levels.scaled(chunk), levels.own
    relative = own.noise / own.steps[:, None]
    means, noise = own.means.copy(), own.noise.copy()
    for state, sign in enumerate((-1, 1)):
        sizes = np.broadcast_to(chunk.spread(relative[:, state]), z.shape)
        outward, shift, factor = sign * (z - state), 0.0, 1.0
        for _ in range(8 if clear else 1):
            beyond = (outward - shift) / sizes
            if np.count_nonzero(beyond > 0) < _OWN_SAMPLES:
                break
            factor = float(np.median(beyond[beyond > 0])) / 0.6745
            factor = float(np.sqrt(np.mean(beyond[(beyond > 0) & (beyond < 4 * factor)] ** 2)))
            if clear:
                shift = float(outward[abs(beyond) < 2 * factor].mean())
        means[:, state] += sign * shift * own.steps
        noise[:, state] = np.maximum(factor * noise[:, state], _LEAST_NOISE * own.steps)
    if (means[:, 1] - means[:, 0] < own.steps / 2).any():  # Both have climbed the same peak.
        return _of_samples(chunk, levels, clear=False)
    return replace(levels, own=replace(own, means=means, noise=noise))
