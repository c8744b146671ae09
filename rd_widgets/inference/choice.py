"""Choosing the observation for a record.

A record is observed by its samples if it has them, and otherwise by its dwells. (``estimators`` decides whether a
trace keeps its samples.) For samples, the noise model
and the instrument's parameters are chosen once, under a two-state process, so that the likelihoods of all models of
the record can be compared.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..common.optimize import FINE, Maximization
from ..common.states import Array
from ..common.trust_region import Objective
from ..common.validation import checked_switch
from ..data.idealization.recording import Recording
from ..data.trajectory import Trajectory
from ..kinetics.model import Model
from ..observation.base import Observation
from ..observation.binning import BinnedFrames, binned_frames
from ..observation.dwells import DwellList
from ..observation.emissions import MultipliedCounts
from ..observation.filtered import FilteredFrames, FilteredTrace, samples_in_frame
from ..observation.independent import IndependentFrames
from ..observation.samples import EXPOSURE, TAIL_EVIDENCE, SampleObservation

Checkpoint = Callable[[], None]
Sampled = TypeVar("Sampled", bound=SampleObservation)

_DECIDING_FRAMES = 2**17  # Enough to see outliers and a short exposure wherever they matter.
# The log-likelihood that each must gain: an exposure shorter than the frame, which few cameras have; more noise in one
# state behind a filter; and outliers, with their further parameters, over an EMCCD's register.
_EXPOSURE_EVIDENCE, _UNEVEN_EVIDENCE, _COST_OF_OUTLIERS = 3.0, 3.0, 10.0
_SHORT, _HALF, _NEARLY_FULL = 0.3, np.pi / 4, 1.3  # Starting values of the exposure angle.
_LITTLE_READ_NOISE = {"read noise logit": -1.0}

# The signal's correlation time in averaged frames, below which the means lengthen by 4%.
_SHORT_CORRELATION = 1.4
_FEWEST_FILTERED, _MOST_FILTERED = 2**12, 2**17  # Frames: enough to learn a filter from, and a minute's work.
_CYCLES_IN_TRACE = 30  # Filtered traces are joined end to end, which adds one false switch to so many cycles.
# The systematic error of the rates, for a signal whose correlation time is one frame. It has a part that goes with
# the square of the noise. Both are from long simulations of five kinds of filter.
_SYSTEMATIC, _SYSTEMATIC_IN_NOISE, _FASTEST_FOR_SYSTEMATIC = 0.02, 0.2, 3.0
_SCREENING_FRAMES, _SCREENING_ITERATIONS = 2**14, 20

_MARKED: WeakKeyDictionary[Recording, Recording] = WeakKeyDictionary()
_CALIBRATED: WeakKeyDictionary[Recording, SampleObservation] = WeakKeyDictionary()


def observe(trajectory: Trajectory, checkpoint: Checkpoint | None = None) -> Observation:
    """The observation that suits the way in which ``trajectory`` was recorded. ``checkpoint`` may raise to cancel."""
    recording = trajectory.recording
    if recording is None or not has_samples(trajectory):
        return DwellList(trajectory, checkpoint)
    if (recording := _marked(recording)) not in _CALIBRATED:  # It is kept for as long as the samples are.
        _CALIBRATED[recording] = _calibrated(recording, checkpoint or (lambda: None))
    return _CALIBRATED[recording]


def observe_for(model: Model, trajectory: Trajectory) -> Observation:
    """The observation against which ``model`` is tested and plotted. An apparent form describes only the dwells."""
    if model.dead_time or model.frame_time:
        return DwellList(trajectory)
    return observe(trajectory).fitted_to(*model._phases)


def has_samples(trajectory: Trajectory) -> bool:
    """Whether the samples are there to be fitted: they have just two levels, and no dwells were edited."""
    recording = trajectory.recording
    edited = trajectory.dead_time or trajectory.critical_time
    return recording is not None and recording.level_count == 2 and not edited


def wants_samples(use_samples: bool | str) -> bool:
    """Whether the keyword ``use_samples``, which is True, False or "always", allows the samples to be fitted."""
    return (isinstance(use_samples, str) and use_samples == "always") or checked_switch(
        use_samples, "use_samples"
    )


def as_fitted(trajectory: Trajectory, use_samples: bool | str) -> Trajectory:
    """The trajectory with its samples marked to be fitted, as those of its excerpts then are; or without them."""
    recording, keep = trajectory.recording, wants_samples(use_samples)
    if recording is None or (keep and recording.by_samples):
        return trajectory
    return replace(trajectory, recording=_marked(recording) if keep else None)


def _marked(recording: Recording) -> Recording:
    if recording.by_samples:
        return recording
    if recording not in _MARKED:
        _MARKED[recording] = replace(recording, by_samples=True)
    return _MARKED[recording]


def _calibrated(recording: Recording, checkpoint: Checkpoint) -> SampleObservation:
    """Independent frames, unless the molecule switches too fast for the averaging that makes them so."""
    independent = _independent_frames(binned_frames(recording, checkpoint), checkpoint)
    if not independent.frames.exposure.filtered:
        return independent
    chosen: SampleObservation = independent
    if averaged := _samples_in_filtered_frame(recording, independent):
        frames = FilteredFrames.of(recording, independent.frames, averaged, checkpoint)
        filtered = _filtered_trace(frames, independent.generator, checkpoint)
        if (
            filtered.fits_noise
        ):  # Deconvolution magnifies any flaw in the model of the noise, which averaging withstands.
            chosen = filtered
    return replace(chosen, systematic_error=_systematic_error(chosen))


def _speed(observation: SampleObservation) -> float:
    """The relaxation rate of the two-state process, per frame."""
    return float(-np.trace(observation.generator) * observation.frames.frame_time)


def _systematic_error(observation: SampleObservation) -> float:
    """No model of a filter is exact. Its errors make a molecule seem a little faster or slower than it is."""
    noise = float(np.median(observation.frames.levels.relative_noise))
    return min(_speed(observation), _FASTEST_FOR_SYSTEMATIC) * (_SYSTEMATIC + _SYSTEMATIC_IN_NOISE * noise**2)


def _samples_in_filtered_frame(recording: Recording, independent: IndependentFrames) -> int:
    """0 if the filter is not to be deconvolved. That takes long traces with like noise, and a fast molecule.

    Most of a long record is given up only where averaging fails altogether.
    """
    count, rates = sum(map(len, recording.traces)), -np.diag(independent.generator)
    cycles = count * recording.sample_interval / (1 / rates).sum()
    if 1 / _speed(independent) >= _SHORT_CORRELATION:
        return 0
    if independent.frames.trace_groups.any() or cycles < _CYCLES_IN_TRACE * len(recording.traces):
        return 0
    averaged = samples_in_frame(recording, independent.frames.correlation_time)
    frames = count // averaged
    if frames <= _MOST_FILTERED:
        return averaged if frames >= _FEWEST_FILTERED else 0
    return averaged if independent.is_washed_out(rates.sum()) else 0


def _independent_frames(frames: BinnedFrames, checkpoint: Checkpoint) -> IndependentFrames:
    """Fit a two-state process, and add outliers, an EMCCD's register or a short exposure if they fit better."""
    emission, filtered = frames.emission, frames.exposure.filtered
    generator = _two_state(np.log(-np.log1p(-frames.levels.leaving) / frames.frame_time))
    first = IndependentFrames.of(
        frames, _DECIDING_FRAMES, generator=generator, fitted={EXPOSURE: _HALF} if filtered else {}
    )
    best, value = _fitted(first, checkpoint)
    plain, has_tails = best, best.tail_evidence > TAIL_EVIDENCE
    if has_tails and emission.outlier_starts:
        wider = plain.with_emission(emission.with_outliers())
        tried = [_fitted(wider.with_values(start), checkpoint) for start in emission.outlier_starts]
        best, value = max(tried, key=lambda found: found[1])
    if not filtered and (register := MultipliedCounts.if_possible(emission)) and not plain.fits_noise:
        multiplied, its_value = _fitted(
            plain.with_emission(register).with_values(_LITTLE_READ_NOISE), checkpoint
        )
        # With no sign of it beyond the levels, a skew could be a flicker's, so it must explain everything.
        if its_value > value - _COST_OF_OUTLIERS * has_tails and (has_tails or multiplied.fits_noise):
            best, value = multiplied, its_value
    if not filtered:
        start = replace(best, generator=generator).with_values(first.named_values | {EXPOSURE: _SHORT})
        short, its_value = _fitted(start, checkpoint)
        if its_value - value > _EXPOSURE_EVIDENCE:
            best = short
    if len(frames.bins) > _DECIDING_FRAMES:
        best = _fitted(best.with_most_frames(len(frames.bins)), checkpoint)[0]
    return best


def _filtered_trace(frames: FilteredFrames, generator: Array, checkpoint: Checkpoint) -> FilteredTrace:
    """Screen a few kinds of filter on part of the record, and finish the best with even and with uneven noise."""
    first = FilteredTrace.of(frames, _SCREENING_FRAMES, generator=generator, fitted={EXPOSURE: _NEARLY_FULL})
    starts = map(first.with_values, frames.model.starts(float(np.median(frames.levels.relative_noise))))
    best = max((_fitted(start, checkpoint, _SCREENING_ITERATIONS) for start in starts), key=lambda f: f[1])[0]
    best = _fitted(best, checkpoint, measured=True)[0].with_enough_noise()
    even, value = _fitted(best.with_most_frames(_MOST_FILTERED), checkpoint, measured=True)
    # Noise that is larger in one state would pass for brief visits from it, so this starts at the first rates.
    start = replace(even, generator=generator).with_uneven_noise().with_most_frames(_SCREENING_FRAMES)
    start = _fitted(start, checkpoint, 2 * _SCREENING_ITERATIONS)[0].with_most_frames(_MOST_FILTERED)
    uneven, its_value = _fitted(start, checkpoint, measured=True)
    return uneven if its_value - value > _UNEVEN_EVIDENCE else even


def _two_state(log_rates: Array) -> Array:
    """The generator with these rates of leaving off and on. On is the first phase."""
    opening, closing = np.exp(np.minimum(log_rates, 200))
    return np.array([[-closing, closing], [opening, -opening]])


def _fitted(
    start: Sampled, checkpoint: Checkpoint, iterations: int = 80, *, measured: bool = False
) -> tuple[Sampled, float]:
    """The best two-state process and instrument together, and their lnL.

    Unless the Hessian is ``measured`` at the start, the optimiser stops short on the ridges of a filter's parameters.
    """
    objective, x = _two_state_objective(start, checkpoint)
    information = None
    if not measured:
        cycles = start.frame_count * start.frames.frame_time / np.exp(-x[:2]).sum()
        information = np.diag(np.append(np.full(2, cycles + 4), start.rough_errors**-2.0))
    found = Maximization(objective, x, information).run(iterations, FINE)
    return start.at(_two_state(found.x[:2]), 1, found.x[2:]), float(found.value)


def _two_state_objective(start: SampleObservation, checkpoint: Checkpoint) -> tuple[Objective, Array]:
    """lnL in the logs of the rates of leaving off and on and then the instrument's values; and their start."""

    def objective(x: Array) -> tuple[float, Array]:
        checkpoint()
        generator = _two_state(x[:2])
        value, d_generator, d_values = start.log_likelihood(generator, 1, x[2:])
        return value, np.append((d_generator * generator).sum(axis=1)[::-1], d_values)

    return objective, np.append(np.log(-np.diag(start.generator)[::-1]), start.values)
