"""The two levels of each molecule and the noise about them, by Baum-Welch on a two-state chain.

Molecules share their levels and their noise unless the data show that they differ. Then each gets its own,
drawn towards the common value as far as its length calls for (empirical Bayes).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, gammaln

from ...common.states import Array

BLOCK = 128  # Stretches of this length are taken as independent, so that all can be worked on at once.
_CHUNK = 2**16  # Samples worked on at once.
_ENOUGH = 2**16  # Samples that fix what the molecules share far better than is needed.
_ENOUGH_FOR_ONE = 4096  # The same for one molecule among many.
_LEAST_NOISE = 0.004  # Of the step. Noiseless traces must not give infinite densities.
_OUTLIERS = 1e-3  # The weight of a Cauchy density, as wide as the step, that keeps outliers out of the means.
_SIGNIFICANT = 4.0  # Standard deviations by which molecules must differ before each gets its own value.
_NEGLIGIBLE = 0.03  # Differences between molecules below this share of the noise are not worth having.
_FIRST_TESTS = (
    3,
    3,
    0,
)  # The rounds from which each may differ. Unequal noise would pass for unequal levels.
_MOST_ROUNDS = 30
_SETTLED = 1e-4  # The gain in log-likelihood for each sample at which the rounds stop.
_POISSON_MARGIN = 0.002  # For each sample. Large counts fit both laws, and Poisson's has the right skew.


@dataclass(frozen=True, eq=False)
class MoleculeLevels:
    """Each pair is for off and on, and ``means`` and ``noise`` have a row for each molecule.

    ``leaving`` is the chance of a switch in one sample. ``counts`` says that the samples are photon counts.
    ``individual`` says whether the molecules differ in their off level, their on level and their noise.
    """

    means: Array
    noise: Array
    leaving: Array
    counts: bool = False
    individual: tuple[bool, ...] = (False, False, False)
    log_likelihood: float = -np.inf  # For one sample.

    @property
    def steps(self) -> Array:
        """On less off, for each molecule."""
        return self.means[:, 1] - self.means[:, 0]

    @property
    def relative_noise(self) -> Array:
        """The noise in units of the step, for each molecule."""
        return np.sqrt(np.mean(self.noise**2, axis=1)) / np.abs(self.steps)

    def log_densities(self, samples: Array, molecules: Array | int) -> Array:
        """The log of each sample's density at the off and at the on level, shape (2, *samples.shape)."""
        shape = (2, *np.shape(molecules)) if np.ndim(molecules) else (2,) + (1,) * samples.ndim
        means, noise = (own.T.take(molecules, axis=1).reshape(shape) for own in (self.means, self.noise))
        if self.counts:
            return samples * np.log(means) - means - gammaln(samples + 1)
        return -0.5 * ((samples - means) / noise) ** 2 - np.log(np.sqrt(2 * np.pi) * noise)


def fit_molecule_levels(
    traces: Sequence[Array], molecules: Array, start: Array, checkpoint: Callable[[], None] = lambda: None
) -> MoleculeLevels:
    """Refine rough levels. Trace k belongs to ``molecules[k]``, and ``start`` (molecules, 2) holds off and on.

    Only a bounded part of each molecule is looked at.
    """
    samples, owners, linked = _taken(traces, molecules, len(start))
    grain = grain_of(samples)
    z = (samples - start[owners, 0]) / (start[owners, 1] - start[owners, 0])
    outward = np.concatenate([-z[z <= 0], z[z >= 1] - 1, [0.0]])
    noise = max(float(np.median(outward)) / 0.6745, _LEAST_NOISE) * np.abs(np.diff(start, axis=1))
    guess = MoleculeLevels(start, np.maximum(np.tile(noise, 2), grain / 2), np.full(2, 0.05))
    fitted = _Fit(dithered(samples, grain, np.random.default_rng(0)), owners, linked, guess).run(checkpoint)
    if grain == 1 and samples.min() >= 0 and not (samples % 1).any() and samples.max() > 1:
        guess = replace(guess, means=np.maximum(start, 0.05), counts=True)
        counted = _Fit(samples, owners, linked, guess).run(checkpoint)
        if counted.log_likelihood > fitted.log_likelihood - _POISSON_MARGIN:
            return counted
    return fitted


def grain_of(samples: Array) -> float:
    """The step of the digitiser, or 0 if the samples show none. Two or three values alone are no grain."""
    values = np.unique(samples[:: len(samples) // 20_000 + 1])
    if not 3 < len(values) < min(len(samples), 20_000) / 20:
        return 0.0
    gaps = np.diff(values)
    grain = float(np.median(gaps))
    return grain if np.mean(np.abs(gaps / grain - 1) < 0.05) > 0.5 else 0.0


def dithered(samples: Array, grain: float | Array, random: np.random.Generator) -> Array:
    """Each sample spread towards the neighbouring steps of the digitiser, so that its density is smooth."""
    return samples + grain * random.triangular(-1, 0, 1, len(samples)) if np.any(grain) else samples


def _taken(traces: Sequence[Array], molecules: Array, count: int) -> tuple[Array, Array, Array]:
    """Stretches spread over each molecule: the samples, their molecule, and which follow the one before."""
    lengths = np.bincount(molecules, [len(trace) for trace in traces], count)
    shares = max(_ENOUGH / np.count_nonzero(lengths), _ENOUGH_FOR_ONE) / np.maximum(lengths, 1)
    pieces, owners, random = [], [], np.random.default_rng(0)
    for trace, molecule in zip(traces, molecules.tolist(), strict=True):
        blocks = len(trace) // BLOCK
        if shares[molecule] >= 1 or blocks < 2:
            own = [trace[:]]
        else:  # At random, so as not to keep time with sweeps or hum.
            chosen = random.choice(blocks, int(np.ceil(blocks * shares[molecule])), replace=False)
            own = [trace[k * BLOCK : (k + 1) * BLOCK] for k in np.sort(chosen).tolist()]
        pieces += own
        owners += [molecule] * len(own)
    sizes = np.array([len(piece) for piece in pieces])
    linked = np.ones(sizes.sum(), dtype=bool)
    linked[np.cumsum(sizes) - sizes] = False
    return np.concatenate(pieces, dtype=float), np.repeat(np.array(owners, dtype=np.int32), sizes), linked


class _Fit:
    """Three numbers describe a molecule: the shifts of its two levels, and the log of its noise.

    All are in units of the step and measured from the guess. ``_spreads`` are their variances among molecules.
    """

    def __init__(self, samples: Array, owners: Array, linked: Array, guess: MoleculeLevels) -> None:
        self._data, self._guess, self._levels = (samples, owners, linked), guess, guess
        self._spreads, self._round = np.zeros(3), 0

    def run(self, checkpoint: Callable[[], None]) -> MoleculeLevels:
        for number in range(_MOST_ROUNDS):
            checkpoint()
            self._round = number
            before, self._levels = self._levels, self._improved()
            gain = abs(self._levels.log_likelihood - before.log_likelihood)
            if (
                gain < _SETTLED
                and number >= max(_FIRST_TESTS)
                and before.individual == self._levels.individual
            ):
                break
        return self._levels

    def _improved(self) -> MoleculeLevels:
        levels, guess, unit = self._levels, self._guess, self._guess.steps[:, None]
        sums, scatter, switches, log_likelihood = (
            np.sum(part, axis=0) for part in zip(*self._chunks(), strict=True)
        )
        weights, first, second = sums.transpose(0, 2, 1)  # Moments of the residuals, in units of the noise.
        weights = weights + 1e-9
        noise = levels.noise / np.abs(unit)
        shifts = (levels.means - guess.means + levels.noise * first / weights) / unit
        for state in (0, 1):
            shifts[:, state] = self._pooled(state, shifts[:, state], (weights / noise**2)[:, state], scatter)
        means = guess.means + shifts * unit
        if not ((means[:, 1] - means[:, 0]) / guess.steps > 0.05).all():  # The levels are about to merge.
            means = levels.means
        if levels.counts:
            means = np.maximum(means, 1e-3)
            noise = np.sqrt(means)
        else:
            ratios = np.sqrt((second.sum(axis=0) + 2) / (weights.sum(axis=0) + 2))
            own = np.sqrt(((second / ratios**2).sum(axis=1) + 1) / (weights.sum(axis=1) + 1))
            sizes = np.log(noise * ratios).mean(axis=1)
            change = np.exp(self._pooled(2, sizes + np.log(own), 2 * weights.sum(axis=1), scatter) - sizes)
            noise = np.maximum(noise * ratios * change[:, None], _LEAST_NOISE) * np.abs(unit)
        leaving = np.minimum((switches[0] + 0.5) / (switches[1] + 1), 0.5)
        individual = tuple((self._spreads > 0).tolist())
        return MoleculeLevels(
            means, noise, leaving, levels.counts, individual, float(log_likelihood) / len(self._data[0])
        )

    def _pooled(self, which: int, values: Array, information: Array, scatter: Array) -> Array:
        """The molecules' values, drawn to their mean. ``information`` is what they would have with the path known."""
        spread, seen = self._spreads[which], information > 1e-6
        centre = np.average(values, weights=information / (1 + information * spread))
        if not spread and seen.sum() > 1 and self._round >= _FIRST_TESTS[which]:
            # The scores of single blocks say how much the scores of whole molecules should vary by chance.
            chance = (
                max(scatter[which, 0] / max(scatter[which, 1], 1e-300), 0.3) if scatter[which, 1] else 1.0
            )
            freedom = seen.sum() - 1
            excess = information @ (values - centre) ** 2 / chance - freedom
            spread = excess * chance / information.sum()
            spread *= excess > _SIGNIFICANT * (2 + np.sqrt(2 * freedom))
        if spread < (_NEGLIGIBLE * (1.0 if which == 2 else np.median(self._levels.relative_noise))) ** 2:
            spread = 0.0
        kept = information * spread / (1 + information * spread)
        self._spreads[which] = (
            np.mean(((kept * (values - centre)) ** 2 + spread * (1 - kept))[seen]) if spread else 0.0
        )
        return centre + kept * (values - centre)

    def _chunks(self) -> Iterator[tuple[Array, Array, Array, float]]:
        for start in range(0, len(self._data[0]), _CHUNK):
            yield self._expected(*(own[start : start + _CHUNK] for own in self._data))

    def _expected(self, samples: Array, owners: Array, linked: Array) -> tuple[Array, Array, Array, float]:
        """Moments (3, 2, molecules), the scatter of block scores (3, 2), switches and chances (2, 2), and lnL."""
        levels = self._levels
        means, noise = levels.means.T.take(owners, axis=1), levels.noise.T.take(owners, axis=1)
        residuals, step = np.clip((samples - means) / noise, -1e6, 1e6), means[1] - means[0]
        # A sample that holds a switch lies anywhere between the levels, and says little about either.
        mixed = np.minimum(levels.leaving, 0.3)[:, None]
        between = np.abs((expit(1.7 * residuals[0]) - expit(1.7 * residuals[1])) / step)
        outliers = _OUTLIERS / np.pi / np.abs(step) / (1 + (residuals[0] * noise[0] / step - 0.5) ** 2)
        pure = np.exp(np.maximum(levels.log_densities(samples, owners), -200)) * (1 - mixed)
        densities = pure + mixed * between + outliers
        on, switches, log_likelihood = forward_backward(densities, linked, levels.leaving)
        weights = np.array([1 - on, on]) * pure / densities
        moments = np.array([weights, weights * residuals, weights * residuals**2])

        starts = np.flatnonzero((np.arange(len(owners)) % BLOCK == 0) | (np.diff(owners, prepend=-1) != 0))
        blocks = np.add.reduceat(moments, starts, axis=2)
        sums = np.array(
            [np.bincount(owners[starts], row, len(levels.means)) for row in blocks.reshape(6, -1)]
        )
        scores = np.array([*blocks[1], (blocks[2] - blocks[0]).sum(axis=0)])
        sizes = np.array([*blocks[0], 2 * blocks[0].sum(axis=0)]) + 1e-9
        same = np.flatnonzero(
            np.diff(owners[starts]) == 0
        )  # Differences within a molecule lose its own shift.
        harmonic = 1 / (1 / sizes[:, same] + 1 / sizes[:, same + 1])
        differences = np.diff(scores / sizes, axis=1)[:, same]
        scatter = np.array([((harmonic * differences) ** 2).sum(axis=1), harmonic.sum(axis=1)]).T
        return sums.reshape(3, 2, -1), scatter, switches, log_likelihood


def forward_backward(densities: Array, linked: Array, leaving: Array) -> tuple[Array, Array, float]:
    """The chance that each sample is on; the expected switches from each state, and chances to switch; lnL."""
    count = len(linked)

    def folded(values: Array, filler: float) -> Array:
        height = min(BLOCK, count)
        return np.pad(values, (0, -count % height), constant_values=filler).reshape(-1, height).T.copy()

    odds, links = folded(densities[0] / densities[1], 1.0), folded(linked.astype(float), 0.0)
    links[0] = 0
    steady, memory = leaving[0] / leaving.sum(), (1 - leaving.sum()) * links
    prior, after, last = np.empty_like(odds), np.empty_like(odds), steady
    for t in range(len(odds)):
        prior[t] = chance = steady + memory[t] * (last - steady)
        after[t] = last = chance / (chance + (1 - chance) * odds[t])
    log_likelihood = np.log(prior + (1 - prior) * odds).sum() + np.log(densities[1]).sum()

    came_up = links[1:] * (1 - after[:-1]) * leaving[0] / prior[1:]
    came_down = links[1:] * after[:-1] * leaving[1] / (1 - prior[1:])
    base, slope = came_down + (1 - links[1:]) * after[:-1], links[1:] - came_up - came_down
    on = after.copy()
    for t in reversed(range(len(base))):
        on[t] = base[t] + slope[t] * on[t + 1]
    on = np.clip(on, 0, 1)
    switches = [(came_up * on[1:]).sum(), (came_down * (1 - on[1:])).sum()]
    chances = [((1 - on[:-1]) * links[1:]).sum(), (on[:-1] * links[1:]).sum()]
    return on.T.ravel()[:count], np.array([switches, chances]), float(log_likelihood)
