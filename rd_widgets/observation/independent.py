"""The likelihood of frames with independent noise, with transitions within a frame allowed for.

Let P(s)[i, j] be the probability of going from phase i to phase j in one frame, with the fraction s of it spent on.
A frame whose value falls in the bin b then has the matrix Σ P(s) p(b | s), summed over s, and the likelihood of a
trace is the product of its frames' matrices, entered at steady state.

Bins that leave no doubt of the level are merged for that product, so that long runs of frames repeat. Each frame then
has one more factor: the share of its bin in the merged one, at steady state. So the histogram still counts in full.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.sparse import csr_array
from scipy.special import ndtr

from ..common.forward import RepeatedProduct
from ..common.messages import AnalysisWarning
from ..common.states import Array
from ..data.trajectory import Trajectory
from ..data.units import format_time
from ..phase_type.markov import stationary, stationary_adjoint
from .base import Process, Values
from .binning import BREAK, BinnedFrames
from .edges import width_of
from .emissions import AcceptorCounts, Emission, Table
from .exposure import OCCUPANCIES
from .samples import (
    EXPOSURE,
    Evaluation,
    Residuals,
    SampleObservation,
    exposure_angle,
    simulated_occupancies,
    too_little_signal,
)

# A stretch is multiplied at once, and starts at steady state. Its memory goes with how often the bin changes.
_MOST_CHANGES, _MOST_FRAMES = 100_000, 2**21
_LONGEST_SPAN = 256  # Frames that are multiplied into one factor, where traces are kept apart.
_WINDOWS = 16  # The stretches that make up a subsample.
_DOUBT = 0.02  # A bin is merged if the mean occupancy of its frames is this near to 0 or to 1.
_FLOOR = 1e-8  # The least probability of any bin, so that one wild sample cannot rule a model out.
_FASTEST = 12.0  # In switches a frame. The bins cannot tell faster rates apart.
# A faster flicker that moves a frame by less than the noise does only skews the noise.
_FASTEST_DISTINCT = 5.0
_SHORT_EXPOSURE = 0.9  # An exposure fraction below this is worth a note.
# Averaging lengthens the means by 10% and more if the signal's correlation time is below this many frames. The
# second value holds where the noise exceeds the third as a fraction of the step, and a fit overstates that time.
_WASHED_OUT, _WASHED_OUT_IN_NOISE, _MUCH_NOISE = 0.65, 1.0, 0.3
_FEWEST_STEPS, _ENOUGH_STEPS = 20, 2000  # For measuring how they are rounded.
_HARMLESS_CORRELATION = 0.1  # Averaging leaves so much between frames, and it makes up no substates.
_CLEAR_STEP = 4.0  # Frames are smoothed for a threshold until the step is this many times their noise.


@dataclass(frozen=True, eq=False, kw_only=True)
class IndependentFrames(SampleObservation):
    """Binned frames from a camera or a photon counter, or averaged from a filtered trace. Make one with ``of``."""

    frames: BinnedFrames
    merged: Array  # The merged bin of each bin, and then of a break and a blank frame.
    products: list[RepeatedProduct]
    histogram: Array

    @classmethod
    def of(cls, frames: BinnedFrames, most_frames: int | None = None, **fields: Any) -> Self:
        """The observation of ``frames``, or of ``most_frames`` spread over them."""
        merged = _merged(frames)
        return cls(frames=frames, merged=merged, **_laid_out(frames.bins, merged, most_frames), **fields)

    def with_most_frames(self, count: int) -> Self:
        return replace(self, **_laid_out(self.frames.bins, self.merged, count))

    def with_emission(self, emission: Emission) -> Self:
        """This observation with another model of the noise, which has the same bins."""
        return replace(self, frames=replace(self.frames, emission=emission))

    @property
    def frame_count(self) -> int:
        return int(self.histogram.sum())

    @property
    def _prior_widths(self) -> Values:
        return self.frames.emission.prior_widths

    def evaluate(self, generator: Array, on_count: int, values: Values) -> Evaluation:
        matrices, log_shares, adjoint = self._factors(generator, on_count, values)
        with np.errstate(divide="ignore", invalid="ignore"):
            terms, gradients = zip(*(product(matrices) for product in self.products), strict=True)
        value = float(sum(terms) + self.histogram @ log_shares)
        return Evaluation(value, *adjoint(np.sum(gradients, axis=0), self.histogram))

    def segment_log_likelihoods(self, generator: Array, on_count: int) -> Array:
        matrices, log_shares, _ = self._factors(generator, on_count, self.named_values)
        products, histograms = self._by_trace
        terms, matrices = histograms @ log_shares, np.dstack([matrices, np.eye(len(matrices))])
        for product, traces in products:
            terms += np.bincount(traces, product.by_factor(matrices), len(terms))
        return terms

    def weighted_gradient(self, generator: Array, on_count: int, weights: Array) -> Array:
        matrices, _, adjoint = self._factors(generator, on_count, self.named_values)
        (products, histograms), matrices = self._by_trace, np.dstack([matrices, np.eye(len(matrices))])
        gradients = [product(matrices, weights[traces])[1][:, :, :-1] for product, traces in products]
        return adjoint(np.sum(gradients, axis=0), weights @ histograms)[0]

    @cached_property
    def _by_trace(self) -> tuple[list[tuple[RepeatedProduct, Array]], csr_array]:
        """Products with the trace of each factor, and the histogram of each trace.

        The traces are padded with one more matrix, the identity, so that no factor holds frames of two.
        """
        bins, starts, identity = self.frames.bins, self.frames.trace_starts, self.merged[-1] + 1
        span, done = 2 ** int(np.log2(np.clip(len(bins) / len(starts) / 4, 1, _LONGEST_SPAN))), 0
        products, histograms = [], csr_array((len(starts), len(self.histogram)))
        for part in _stretches(bins):
            traces = np.searchsorted(starts, done + np.append(0, np.arange(len(part))), "right") - 1
            part, done = np.append(BREAK, part), done + len(part)
            seen = part >= 0
            histograms += csr_array((np.ones(seen.sum()), (traces[seen], part[seen])), histograms.shape)
            sizes = np.bincount(traces)
            padding = np.repeat(np.cumsum(sizes), -sizes % span)
            product = RepeatedProduct(np.insert(self.merged[part], padding, identity), identity + 1, span)
            products.append((product, np.insert(traces, padding, traces[padding - 1])[:: product.span]))
        return products, histograms

    def _factors(
        self, generator: Array, on_count: int, values: Values
    ) -> tuple[Array, Array, Callable[[Array, Array], tuple[Array, dict[str, float], Array]]]:
        """The matrix of each merged bin, of a break and of a blank frame; and the log of each bin's share.

        The adjoint takes the gradients in those two, and completes an Evaluation.
        """
        frames, count, merged = self.frames, len(generator), self.merged[:-2]
        transitions, transitions_adjoint = frames.exposure.transitions(
            generator * frames.frame_time, on_count, exposure_angle(values)
        )
        by_entry, transitions = transitions.sum(axis=2), transitions.reshape(len(OCCUPANCIES), -1)
        table, table_adjoint = self._table if values is self.named_values else self._table_at(values)
        merged_table = np.add.reduceat(table, self._firsts)
        step = transitions.sum(axis=0).reshape(count, count)
        steady = stationary(step)
        occupancies = by_entry @ steady
        chances, merged_chances = table @ occupancies, merged_table @ occupancies

        def adjoint(d_matrices: Array, histogram: Array) -> tuple[Array, dict[str, float], Array]:
            gradient = d_matrices.reshape(count**2, -1).T
            d_bins, d_break, d_step = gradient[:-2], gradient[-2].reshape(count, count), gradient[-1]
            d_chances = histogram / chances - (np.bincount(merged, histogram) / merged_chances)[merged]
            d_occupancies, through_product = d_chances @ table, (d_bins @ transitions.T)[merged]
            d_steady = d_break.sum(axis=0) + d_occupancies @ by_entry
            d_transitions = (
                merged_table.T @ d_bins + d_step + stationary_adjoint(step, steady, d_steady).ravel()
            )
            d_exponent, d_angle = transitions_adjoint(
                d_transitions.reshape(-1, count, count) + np.outer(d_occupancies, steady)[:, :, None]
            )
            counts = through_product * table
            return (
                d_exponent * frames.frame_time,
                table_adjoint(through_product + np.outer(d_chances, occupancies)) | {EXPOSURE: d_angle},
                counts * (histogram / (counts.sum(axis=1) + 1e-300))[:, None],
            )

        matrices = np.vstack([merged_table @ transitions, np.tile(steady, count), step.ravel()])
        return matrices.T.reshape(count, count, -1), np.log(chances / merged_chances[merged]), adjoint

    def _table_at(self, values: Values) -> Table:
        table, adjoint = self.frames.emission.table(values)
        return np.maximum(table, 0) + _FLOOR, adjoint

    @cached_property
    def _table(self) -> Table:
        return self._table_at(self.named_values)

    @cached_property
    def _firsts(self) -> Array:
        """The first of the bins that make up each merged one."""
        return np.flatnonzero(np.diff(self.merged[:-2], prepend=-1))

    def _complete_information(self) -> Values:
        emission, values, in_group = self.frames.emission, self.named_values, self._group_counts()
        table = emission.table(values)[0]
        information = {EXPOSURE: 4 + np.abs(self.evaluation.counts[:, 1:-1]).sum() / 10}
        for name, width in emission.prior_widths.items():
            slope = (emission.table(values | {name: values[name] + 1e-5 * width})[0] - table) / (1e-5 * width)
            information[name] = (in_group * slope**2 / (np.abs(table) + 1e-6)).sum()
        return information

    def _residuals(self) -> Residuals:
        emission = self.frames.emission
        expected = (self._group_counts() * emission.table(self.named_values)[0]).sum(axis=1)
        return Residuals(self.evaluation.counts.sum(axis=1), expected, emission.groups, emission.outward)

    def _group_counts(self) -> Array:
        """For each bin, the frames of its whole group that have each occupancy."""
        groups = self.frames.emission.groups
        return np.array([np.bincount(groups, column) for column in self.evaluation.counts.T]).T[groups]

    def residual_tests(self) -> dict[str, float]:
        tests, (correlation, error) = super().residual_tests(), self.frames.correlation
        if not self.frames.emission.hides_noise and np.isfinite(error):
            tests["correlation"] = float(ndtr((_HARMLESS_CORRELATION - correlation) / error))
        return tests

    def _flicker_limits(self) -> tuple[float, float]:
        return max(_FASTEST_DISTINCT, 1 / np.median(self.frames.levels.relative_noise)), _FASTEST

    def is_washed_out(self, relaxation_rate: float) -> bool:
        """Whether a signal whose autocorrelation decays at this rate is far too fast for averaged frames."""
        noisy = np.median(self.frames.levels.relative_noise) > _MUCH_NOISE
        shortest = (_WASHED_OUT_IN_NOISE if noisy else _WASHED_OUT) * self.frames.frame_time
        return self.frames.exposure.filtered and 1 / relaxation_rate < shortest

    def signal_warnings(self, relaxation_rate: float) -> list[AnalysisWarning]:
        if not self.is_washed_out(relaxation_rate):
            return []
        return [too_little_signal("The molecule switches about as fast as the filter or the noise relaxes.")]

    def describe(self) -> tuple[str, ...]:
        emission = self.frames.emission
        notes = [
            self._noise_note(
                emission.kind + " with outliers, or heavy or skewed tails" * emission.has_outliers
            )
        ]
        if self.frames.exposure.filtered:
            frame = format_time(self.frames.frame_time)
            notes.append(f"The noise is correlated, so the samples were averaged into frames of {frame}.")
        elif self.exposure < _SHORT_EXPOSURE:
            notes.append(
                f"Each sample sees the molecule for about {round(self.exposure, 1):.0%} of its frame."
            )
        return (*notes, *self._systematic_note())

    def _smoothing(self) -> int:
        return int((_CLEAR_STEP * np.median(self.frames.levels.relative_noise)) ** 2) // 2 * 2 + 1

    def _simulated_samples(
        self, model: Process, trajectory: Trajectory, pieces: list[tuple[int, slice]], random: Generator
    ) -> list[Array]:
        recording, frames, count = trajectory.recording, self.frames, pieces[-1][1].stop
        assert recording is not None
        exposure = np.array([1.0 if frames.exposure.filtered else self.exposure])
        occupancies = simulated_occupancies(model, count, recording.sample_interval, exposure, random)
        noise = random.normal(size=count)
        if frames.exposure.filtered:  # The noise is scaled so that the means of frames have the fitted size.
            occupancies = gaussian_filter1d(occupancies, max(self._edge_width(trajectory), 0.01))
            noise = gaussian_filter1d(noise, frames.exposure.filter_width)
            noise /= uniform_filter1d(noise, frames.averaged).std()
        samples, values = [], self.named_values
        for k, part in pieces:
            groups = frames.trace_groups[k]
            if isinstance(frames.emission, AcceptorCounts):
                assert recording.colours is not None
                groups = np.add(*recording.colours[k], dtype=float)[: part.stop - part.start].astype(int)
            samples.append(frames.emission.draw(values, groups, occupancies[part], noise[part], random))
        return samples

    def _simulated_means(
        self, model: Process, pieces: list[tuple[int, slice]], random: Generator
    ) -> list[Array]:
        frames, count, values = self.frames, pieces[-1][1].stop, self.named_values
        parts = frames.exposure.parts(self.exposure)[:-1]
        occupancies = simulated_occupancies(model, count, frames.frame_time, parts, random)
        noise, draw = random.normal(size=count), frames.emission.draw
        return [draw(values, frames.trace_groups[k], occupancies[at], noise[at], random) for k, at in pieces]

    def _edge_width(self, trajectory: Trajectory) -> float:
        """The width, in samples, of the Gaussian filter that would round the record's steps as they are rounded.

        It comes from the mean of the idealised steps that have a long dwell on each side.
        """
        recording, reach = trajectory.recording, int(np.ceil(self.frames.correlation_time))
        assert recording is not None
        sizes = np.rint(trajectory.durations / recording.sample_interval).astype(int)
        starts, steps = np.cumsum(sizes) - sizes, []
        clear = (sizes > 3 * reach) & (np.roll(sizes, 1) > 3 * reach)
        clear[trajectory.offsets[:-1]] = False
        for dwell in np.flatnonzero(clear)[:_ENOUGH_STEPS]:
            trace = int(np.searchsorted(trajectory.offsets, dwell, "right") - 1)
            edge = starts[dwell] - starts[trajectory.offsets[trace]]
            step = (
                recording.signal(trace, edge - 2 * reach, edge + 2 * reach)
                / self.frames.trace_scales[trace, 1]
            )
            steps.append(step if trajectory.is_on[dwell] else -step)
        if len(steps) < _FEWEST_STEPS:
            return self.frames.exposure.filter_width
        return width_of(np.mean(steps, axis=0))


def _merged(frames: BinnedFrames) -> Array:
    """The merged bin of each bin, and then of a break and a blank frame, by the first estimate of the rates."""
    emission, (opening, closing) = frames.emission, -np.log1p(-frames.levels.leaving)
    exponent = np.array([[-closing, closing], [opening, -opening]])
    occupancies = frames.exposure.transitions(exponent, 1, np.pi / 2)[0].sum(axis=2) @ [opening, closing]
    joint = np.maximum(emission.table(dict.fromkeys(emission.prior_widths, 0.0))[0], 0) * occupancies
    total = joint.sum(axis=1)
    means = joint @ OCCUPANCIES / (total + 1e-300)
    level = np.select(
        [total < _FLOOR * occupancies.sum(), means < _DOUBT, means > 1 - _DOUBT], [np.nan, 0, 1], np.nan
    )
    is_new = (np.diff(level, prepend=np.nan) != 0) | (np.diff(emission.groups, prepend=-1) != 0)
    return np.cumsum(np.append(is_new, [True, True])) - 1


def _laid_out(bins: Array, merged: Array, most_frames: int | None) -> dict[str, Any]:
    """The products and the histogram of the ``bins``, or of ``most_frames`` spread over them."""
    if most_frames is not None and len(bins) > most_frames:
        width = most_frames // _WINDOWS
        starts = np.linspace(0, len(bins) - width, _WINDOWS).astype(int)
        bins = np.concatenate([np.append(BREAK, bins[k : k + width]) for k in starts])
    products, histogram = [], np.zeros(len(merged))
    for part in _stretches(bins):
        products.append(RepeatedProduct(merged[np.append(BREAK, part)], merged[-1] + 1))
        histogram += np.bincount(part - BREAK, minlength=len(merged))
    return {"products": products, "histogram": histogram[2:]}


def _stretches(bins: Array) -> Iterator[Array]:
    """Parts that bound the memory. They are so long that a break between them loses next to nothing."""
    for part in np.array_split(bins, -(-len(bins) // _MOST_FRAMES)):
        changes = np.flatnonzero(part[1:] != part[:-1])
        count = len(changes) // _MOST_CHANGES + 1
        yield from np.split(part, changes[np.arange(1, count) * len(changes) // count])
