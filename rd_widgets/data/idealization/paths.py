"""The level at each sample, by the Viterbi path or by a threshold, worked out a chunk at a time.

Both methods leave some samples undecided. A threshold gives those the level of the last decided sample, and
the Viterbi path, which is traced backwards, gives them that of the next.

References
----------
L. R. Rabiner, "A tutorial on hidden Markov models and selected applications in speech recognition",
Proceedings of the IEEE 77, 257 (1989). The Viterbi algorithm.

D. Colquhoun and F. J. Sigworth, "Fitting and statistical analysis of single-channel records", in
Single-Channel Recording, 2nd edition (1995). The half-amplitude threshold.

S. O. Rice, "Mathematical analysis of random noise", Bell System Technical Journal 23, 282 (1944). The rate of
threshold crossings.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr, ndtri

from ...common.forward import two_state_viterbi
from ...common.limits import check_dwell_count
from ...common.progress import Monitor
from ...common.states import Array
from ..noise.levels import MoleculeLevels
from .signal import Chunk, Signal

Evidence = Callable[[Chunk], Array]  # The log-likelihood ratio of high to low, for each sample.
_Decisions = Iterator[tuple[Array, Array]]  # For each chunk, which samples are decided and which are high.

_SURE = 4.0  # Noise alone gives a rare run in about one record in e to this power.
_COMMON = 10  # The number of runs from which their frequency can be estimated.
# Half the amplitude divides the levels if noise adds no more than this fraction of false dwells. In white noise
# the Viterbi path stays the better of the two for longer, since its model is then right.
_FALSE_IF_FILTERED, _FALSE_IF_WHITE = 0.04, 0.002
# As a fraction of the step. With more hysteresis, real dwells would fail to cross the band.
_WIDEST_BAND = 0.6
_SHARP = 1e4  # Log-likelihood per step of distance from the midpoint: so much that every sample is decided.
# An outlier lies outside the levels by more than both of these: in standard deviations, and in steps.
_OUTLIER_NOISES, _OUTLIER_STEPS = 4.5, 0.75
_OUTLIERS_IN_A_DWELL = 2.5  # It takes more outliers than this in a row to make a dwell.
# The least noise of a quiet level, as a fraction of the step. It allows for the filtered edges beside that level.
_BLURRED_NOISE = 1 / 8

# Several steps ask for the path of the same signal. It is cached for as long as the signal lives.
_LAST_PATHS: WeakKeyDictionary[Signal, tuple[MoleculeLevels, Array, Array]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Runs:
    """A signal as runs at one level. Run k lasts from ``edges[k]`` to ``edges[k + 1]``, through all traces."""

    signal: Signal
    edges: Array
    high: Array

    @cached_property
    def sizes(self) -> Array:
        """The number of samples in each run."""
        return np.diff(self.edges)

    @cached_property
    def traces(self) -> Array:
        """The trace of each run."""
        return np.searchsorted(self.signal.offsets, self.edges[:-1], "right") - 1

    @cached_property
    def molecules(self) -> Array:
        """The molecule of each run."""
        return self.signal.molecules[self.traces]

    def pieces(self, chosen: Array) -> Array:
        """The (trace, start, stop) of the runs that a mask chooses. Shape (runs, 3)."""
        traces = self.traces[chosen]
        starts = self.edges[:-1][chosen] - self.signal.offsets[traces]
        return np.column_stack([traces, starts, starts + self.sizes[chosen]])

    def final_lows(self) -> tuple[Array, Array]:
        """Which runs follow their molecule's last high run, and which are of a molecule that has none."""
        last_high = np.full(self.molecules.max() + 1, -1)
        np.maximum.at(last_high, self.molecules[self.high], np.flatnonzero(self.high))
        last = last_high[self.molecules]
        return np.arange(len(last)) > last, last < 0

    def first_lows(self) -> Array:
        """Which runs come before their molecule's first high run."""
        first_high = np.full(self.molecules.max() + 1, len(self.high))
        np.minimum.at(first_high, self.molecules[self.high], np.flatnonzero(self.high))
        return np.arange(len(self.high)) < first_high[self.molecules]

    def with_lows(self, low: Array) -> "Runs":
        """The path with just these runs low, and equal neighbours joined."""
        kept = np.diff(low, prepend=~low[:1]) | (np.diff(self.traces, prepend=-1) > 0)
        return Runs(self.signal, self.edges[np.append(kept, True)], ~low[kept])

    def sums(self, values: Callable[[Chunk], Array], monitor: Monitor) -> Array:
        """The sum over each run of a value for each sample."""
        sums, start = np.zeros(len(self.high)), 0
        for chunk in self.signal.chunks(monitor):
            first = np.searchsorted(self.edges, start, "right") - 1
            end = np.searchsorted(self.edges, start + len(chunk.samples))
            sums[first:end] += np.add.reduceat(values(chunk), np.maximum(self.edges[first:end] - start, 0))
            start += len(chunk.samples)
        return sums

    def high_at(self, start: int, stop: int) -> Array:
        """Whether each of these samples, counted through all traces, is high."""
        first, end = np.searchsorted(self.edges, start, "right") - 1, np.searchsorted(self.edges, stop)
        return np.repeat(self.high[first:end], np.diff(np.clip(self.edges[first : end + 1], start, stop)))


def constant(signal: Signal, high: bool) -> Runs:
    """A path that stays at one level, with one run for each trace."""
    return Runs(signal, signal.offsets, np.full(len(signal.traces), high))


def by_threshold(signal: Signal, thresholds: Array, bands: Array, monitor: Monitor) -> Runs:
    """The path by a threshold with hysteresis: a transition needs a crossing of the whole band about it.

    ``thresholds`` and the full widths of the ``bands`` are given for each molecule.
    """

    def decisions() -> _Decisions:
        for chunk in signal.chunks(monitor):
            samples = chunk.samples
            threshold, reach = chunk.per_sample(thresholds), chunk.per_sample(bands) / 2
            decided = (samples > threshold + reach) | (samples <= threshold - reach)
            decided[chunk.firsts] = True
            yield decided, samples > threshold

    return _runs(signal, decisions(), backwards=False)


def by_viterbi(signal: Signal, evidence: Evidence, leaving: Array, monitor: Monitor) -> Runs:
    """The most likely path, given the probabilities of ``leaving`` the low and the high level in one sample."""

    def decisions() -> _Decisions:
        lead = 0.0
        for chunk in signal.chunks(monitor):
            decided, high, lead = two_state_viterbi(evidence(chunk), leaving, chunk.firsts, chunk.lasts, lead)
            yield decided, high

    return _runs(signal, decisions(), backwards=True)


def rare_cost(signal: Signal) -> float:
    """The log-likelihood that a run must gain if noise is to cause no false run in all of this signal."""
    return float(np.log(signal.size)) + _SURE


def rare_lows(signal: Signal, evidence: Evidence, monitor: Monitor) -> Runs:
    """A path that is high unless the evidence for low is significant. If lows prove common, each needs less."""

    def path(cost: float) -> Runs:
        runs = by_viterbi(signal, evidence, np.full(2, np.exp(-cost / 2)), monitor)
        # A low at the edge of a trace has paid for one switch only. It needs no less evidence than others.
        whole = runs.sizes == signal.sizes[runs.traces]
        return runs.with_lows(~runs.high & (whole | (runs.sums(evidence, monitor) < -cost)))

    # The most evidence against high in any stretch, which is quicker found than a path.
    deepest = fallen = 0.0
    for chunk in signal.chunks(monitor):
        sums = np.cumsum(evidence(chunk)) - fallen
        falls = np.maximum(np.maximum.accumulate(sums), 0) - sums
        deepest, fallen = max(deepest, falls.max()), falls[-1]
        if deepest > rare_cost(signal):
            break
    else:
        return constant(signal, True)
    runs = path(rare_cost(signal))
    found = np.count_nonzero(~runs.high & ~runs.final_lows()[0])
    return runs if found < _COMMON else path(rare_cost(signal) - np.log(found) - _SURE / 2)


def _runs(signal: Signal, decisions: _Decisions, *, backwards: bool) -> Runs:
    """Turn decisions into runs. An undecided sample follows the next decided one if ``backwards``, else the last."""
    found, count, offset = [], 0, 0
    places, highs, first = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=bool), None
    for decided, high in decisions:
        places = np.append(places[-1:], offset + np.flatnonzero(decided))
        highs = np.append(highs[-1:], high[decided])
        if first is None and len(highs):
            first = highs[0]
        changes = np.flatnonzero(highs[1:] != highs[:-1])
        found.append(places[changes] + 1 if backwards else places[changes + 1])
        check_dwell_count(count := count + len(changes))
        offset += len(decided)
    switches = np.concatenate(found)
    edges = np.sort(np.append(switches, signal.offsets), kind="stable")
    edges = edges[np.diff(edges, prepend=-1) > 0]
    return Runs(signal, edges, (np.searchsorted(switches, edges[:-1], "right") % 2 == 0) == first)


# The path that a fitted two-level model gives


def most_likely_path(levels: MoleculeLevels, signal: Signal, monitor: Monitor) -> Runs:
    """The Viterbi path. Where the levels are sharp it is that of a half-amplitude threshold that ignores outliers."""
    known = _LAST_PATHS.get(signal)
    if known is None or known[0] is not levels:
        runs = by_viterbi(signal, _level_evidence(levels), _tempered_leaving(levels), monitor)
        known = _LAST_PATHS[signal] = levels, runs.edges, runs.high
    return Runs(signal, *known[1:])


def hysteresis_bands(levels: MoleculeLevels) -> Array:
    """For each molecule, the least hysteresis with which noise adds few dwells; 0 if none is needed.

    Noise that is z standard deviations from a threshold crosses it exp(-z²/2) times as often as it crosses its
    mean (Rice's formula), and never more often than single samples lie beyond it.
    """
    allowed = (_FALSE_IF_FILTERED if levels.correlation_length > 1 else _FALSE_IF_WHITE) * levels.leaving
    mean_crossings = np.sqrt(2 * (1 - levels.lag_one_correlation)) / (2 * np.pi)
    by_rice = np.sqrt(2 * np.log(np.maximum(mean_crossings / allowed, 1)))
    reach = (np.minimum(by_rice, -ndtri(allowed)) * levels.noise).max(axis=1)
    return np.clip(2 * reach - levels.steps, 0, _WIDEST_BAND * levels.steps)


def is_sharp(levels: MoleculeLevels) -> Array:
    """For each molecule, whether half the amplitude divides the levels. Photon noise is too skewed for that."""
    return (hysteresis_bands(levels) == 0) & (not levels.counts)


def missed_fraction(levels: MoleculeLevels) -> float:
    """Roughly the fraction of the briefer state's dwells whose evidence does not outweigh two transitions."""
    if is_sharp(levels)[levels.present].all():
        return float(ndtr(-levels.signal_to_noise / 2))
    leaving = _tempered_leaving(levels)
    return float(1 - np.exp(np.log(leaving).sum() / (levels.signal_to_noise**2 / 2) * leaving.max()))


def detection_time(levels: MoleculeLevels) -> float:
    """The length, in samples, from which a dwell's evidence nearly always outweighs its two transitions.

    For n independent samples that evidence is normal, with the mean n s²/2 and the variance n s², where s is the
    signal-to-noise ratio. Here it is one standard deviation above the cost.
    """
    if is_sharp(levels)[levels.present].all():
        return 0.0
    cost = -np.log(_tempered_leaving(levels)).sum()
    return float(levels.correlation_length * ((1 + np.sqrt(1 + 2 * cost)) / levels.signal_to_noise) ** 2)


def scaled_samples(levels: MoleculeLevels, chunk: Chunk) -> Array:
    """The samples, with each molecule's low level at 0 and its high level at 1."""
    return (chunk.samples - chunk.per_sample(levels.means[:, 0])) / chunk.per_sample(levels.steps)


def path_residuals(levels: MoleculeLevels, chunk: Chunk, high: Array) -> Array:
    """The samples less their level on the path ``high``, with outliers clipped."""
    inside = np.clip(chunk.samples, *map(chunk.per_sample, _outlier_bounds(levels)))
    return inside - chunk.per_sample(levels.means[:, 0]) - high * chunk.per_sample(levels.steps)


def _level_evidence(levels: MoleculeLevels) -> Evidence:
    """The log-likelihood ratio of the levels, tempered for correlated noise and bounded for outliers."""
    least_noise = np.minimum(levels.noise.max(axis=1), _BLURRED_NOISE * levels.steps)
    widened = replace(levels, noise=np.maximum(levels.noise, least_noise[:, None]))
    sharp_molecules, bounds, leaving = is_sharp(levels), _outlier_bounds(levels), _tempered_leaving(levels)
    monotonic = _monotonic_range(widened, *bounds)
    staying = float(np.diff(np.log1p(-leaving))[0])
    of_outlier = np.log(1 / leaving - 1).sum() / _OUTLIERS_IN_A_DWELL + 1e-3

    def evidence(chunk: Chunk) -> Array:
        sharp = chunk.per_sample(sharp_molecules)
        ratios = _SHARP * np.clip(scaled_samples(levels, chunk) - 0.5, -1, 1) if sharp.any() else np.zeros(0)
        if not sharp.all():
            inside = np.clip(chunk.samples, *map(chunk.per_sample, monotonic))
            molecules = (
                np.repeat(chunk.molecules, chunk.sizes) if len(chunk.sizes) > 1 else chunk.molecules[0]
            )
            low, high = widened.log_densities(inside, molecules)
            # One correlation length counts as one sample, in its evidence and in its probability of staying.
            tempered = (high - low + staying) / levels.correlation_length - staying
            ratios = np.where(sharp, ratios, tempered) if sharp.any() else tempered
        ratios[chunk.samples < chunk.per_sample(bounds[0])] = -of_outlier
        ratios[chunk.samples > chunk.per_sample(bounds[1])] = of_outlier
        return ratios

    return evidence


def _tempered_leaving(levels: MoleculeLevels) -> Array:
    """The probability of leaving each level within one correlation length of the noise."""
    return np.minimum(levels.leaving * levels.correlation_length, np.maximum(levels.leaving, 0.3))


def _outlier_bounds(levels: MoleculeLevels) -> tuple[Array, Array]:
    """For each molecule, the values below and above which a sample is an outlier."""
    reach = np.maximum(_OUTLIER_NOISES * levels.noise, _OUTLIER_STEPS * levels.steps[:, None])
    return levels.means[:, 0] - reach[:, 0], levels.means[:, 1] + reach[:, 1]


def _monotonic_range(levels: MoleculeLevels, least: Array, most: Array) -> tuple[Array, Array]:
    """For each molecule, the part of the range from ``least`` to ``most`` in which the likelihood ratio rises.

    Beyond it, the wider Gaussian would win again on the far side of the narrower one.
    """
    if levels.counts:
        return np.zeros_like(least), most
    low, high = levels.noise.T**2
    turns = levels.means[:, 0] + levels.steps * low / np.where(low == high, np.nan, low - high)
    floor = np.where(low < high, np.fmax(turns, least), least)
    return floor, np.where(low > high, np.fmin(turns, most), most)
