"""Which likelihood suits a recording's samples, and which of the instrument's parameters it needs.

That is decided once, under a two-state process, so that the likelihoods of all models of it can be compared.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtrc

from ...common.states import Array
from ...data.noise.binning import BinnedSamples, binned_samples
from ...data.noise.filtering import FilteredNoise, FilteredSamples, filtered_samples, samples_in_frame
from .filtered import FilteredLikelihood
from .instrument import HALF_OPEN, Instrument
from .samples import SampleLikelihood

if TYPE_CHECKING:
    from ...data.idealization.recording import Recording

_DECIDING_FRAMES = 2**17  # Enough to see outliers and a short exposure wherever they matter.
_TAIL_EVIDENCE = 10.0  # In log-likelihood. Gaussian noise stays below it in all but about 1 record in 10,000.
_EXPOSURE_EVIDENCE = 3.0  # The same for an exposure that is shorter than the frame, which few cameras have.
_UNEVEN_EVIDENCE = 3.0  # And for more noise in one state, behind a filter.
_GLANCE, _NEARLY_OPEN = 0.3, 1.3  # Angles of the aperture from which to climb.

# How long a signal remembers itself, in averaged frames. Below the first, averaging can lengthen the means by 4%,
# and below the second by 10% and more. Much noise makes a fit overstate the memory.
_SHORT_MEMORY, _LOST_MEMORY, _MUCH_NOISE = 1.4, (0.65, 1.0), 0.3
_FEWEST_FILTERED, _MOST_FILTERED = 2**12, 2**17  # Frames: enough to learn a filter from, and a minute's work.
_CYCLES_IN_TRACE = 30  # Filtered traces are joined end to end, which adds one false switch to so many cycles.
_CYCLES_IN_PART, _SHARE_IN_PART = 5000, 0.5  # The start of a longer record stands for it if it holds either.
_SPREAD_LEVEL = 1e-3
# A clean bead leaves up to 0.03, and a sharp cut 0.25 or more. In noise that rises with frequency, even a little
# shows a misfit that can make up a component.
_MOST_RINGING, _MOST_RINGING_IF_RISING = 0.1, 0.02
# As a share of the rates. It goes with the noise, as the scatter of averaging does.
_MOST_SLOWING = (0.12, 0.25)
# A memory below the first shows noise that rises with frequency, whose dip was too shallow to see. Such a dip lies
# at about the second, in correlation lengths.
_RISING_MEMORY, _UNSEEN_DIP = -0.3, 1.3
_RACING_FRAMES, _RACING_STEPS = 2**15, 25


def calibrated(recording: "Recording", checkpoint: Callable[[], None]) -> Instrument:
    """The instrument of binned frames, unless the molecule switches too fast for their averaging."""
    samples = binned_samples(recording, checkpoint)
    binned = _of_bins(samples, checkpoint)
    filtered = _undone(recording, samples, binned.generator, checkpoint)
    if filtered and not samples.rising_noise and FilteredNoise.noise(filtered.noise)[1] < _RISING_MEMORY:
        length = _UNSEEN_DIP * samples.correlation_length
        samples = replace(samples, rising_noise=True, correlation_length=length)
        filtered = _undone(recording, samples, binned.generator, checkpoint)
    return filtered if filtered and _is_borne_out(filtered, binned) else binned


def _undone(
    recording: "Recording", samples: BinnedSamples, generator: Array, checkpoint: Callable[[], None]
) -> Instrument | None:
    """The instrument with the filter undone, if a molecule with this two-state generator calls for that."""
    if not (averaged := _samples_in_filtered_frame(recording, samples, -np.diag(generator))):
        return None
    return _of_filter(filtered_samples(recording, samples, averaged, checkpoint), generator, checkpoint)


def is_washed_out(samples: BinnedSamples, relaxation_rate: float) -> bool:
    """Whether a signal that forgets itself at this rate is far too fast for these averaged frames."""
    shortest = _LOST_MEMORY[bool(np.median(samples.levels.relative_noise) > _MUCH_NOISE)]
    return samples.aperture.filtered and 1 / relaxation_rate < shortest * samples.frame_time


def _samples_in_filtered_frame(recording: "Recording", samples: BinnedSamples, rates: Array) -> int:
    """0 if the filter is not to be undone. That takes long traces with like noise, and a fast molecule.

    Most of a long record is given up only where averaging fails altogether.
    """
    count = sum(map(len, recording.traces))
    cycles = count * recording.sample_interval / (1 / rates).sum()
    fast = samples.aperture.filtered and 1 / rates.sum() < _SHORT_MEMORY * samples.frame_time
    if not fast or samples.trace_groups.any() or cycles < _CYCLES_IN_TRACE * len(recording.traces):
        return 0
    averaged = samples_in_frame(recording, samples.correlation_length, samples.rising_noise)
    if (frames := count // averaged) <= _MOST_FILTERED:
        return averaged * (frames >= _FEWEST_FILTERED)
    enough = _MOST_FILTERED / frames >= min(_CYCLES_IN_PART / cycles, _SHARE_IN_PART)
    return averaged * bool(enough and is_washed_out(samples, rates.sum()))


def _is_borne_out(filtered: Instrument, binned: Instrument) -> bool:
    """Undoing a filter magnifies every flaw in the model of the noise, which averaging withstands.

    So the residuals must be sound. And since averaging errs towards slow rates, still slower ones are suspect.
    """
    statistic, freedom = filtered.spread
    sound = chdtrc(freedom, statistic) > _SPREAD_LEVEL and filtered.tail_evidence < _TAIL_EVIDENCE
    assert isinstance(filtered.likelihood, FilteredLikelihood)
    most = _MOST_RINGING_IF_RISING if filtered.likelihood.samples.rising_noise else _MOST_RINGING
    sound &= filtered.likelihood.ringing(filtered.noise) < most
    allowed = np.clip(np.median(binned.likelihood.samples.levels.relative_noise), *_MOST_SLOWING)
    return bool(sound and np.trace(binned.generator) / np.trace(filtered.generator) < 1 + allowed)


def _of_bins(samples: BinnedSamples, checkpoint: Callable[[], None]) -> Instrument:
    """Fit a two-state process, and add outliers and a free aperture if the samples ask for them."""
    emission, filtered = samples.emission, samples.aperture.filtered
    part = SampleLikelihood(samples, _DECIDING_FRAMES)
    x = np.append(np.zeros(len(emission.scales) - emission.outlier_count), [HALF_OPEN] * filtered)
    rates = -np.log1p(-samples.levels.leaving) / samples.frame_time
    first = Instrument(part, x, filtered, _two_state(np.log(rates)), 1)
    best, value = _climbed(first, checkpoint)
    if emission.outlier_count and best.tail_evidence > _TAIL_EVIDENCE:
        starts = [np.insert(best.x, len(best.noise), guess) for guess in emission.outlier_guesses]
        tried = [_climbed(replace(best, x=x), checkpoint) for x in starts]
        best, value = max(tried, key=lambda found: found[1])
    if not filtered:
        glance = replace(
            first, x=np.concatenate([first.x, best.x[len(first.x) :], [_GLANCE]]), free_aperture=True
        )
        glance, its_value = _climbed(glance, checkpoint)
        if its_value - value > _EXPOSURE_EVIDENCE:
            best = glance
    if len(samples.bins) > _DECIDING_FRAMES:
        best = _climbed(replace(best, likelihood=SampleLikelihood(samples)), checkpoint)[0]
    return best


def _of_filter(samples: FilteredSamples, generator: Array, checkpoint: Callable[[], None]) -> Instrument:
    """Race a few kinds of filter on part of the record, and finish the best."""
    part, noise = FilteredLikelihood(samples, _RACING_FRAMES), np.median(samples.levels.relative_noise)
    starts = [np.append(x, _NEARLY_OPEN) for x in samples.emission.guesses(noise)]
    raced = [_climbed(Instrument(part, x, True, generator, 1), checkpoint, _RACING_STEPS) for x in starts]
    best = _climbed(max(raced, key=lambda found: found[1])[0], checkpoint)[0]
    samples, noise = samples.with_enough_noise(best.noise)
    whole = FilteredLikelihood(samples, _MOST_FILTERED)
    even, value = _climbed(replace(best, likelihood=whole, x=np.append(noise, best.x[-1])), checkpoint)
    # Noise that is larger in one state would pass for brief visits from it, so this starts at the first rates.
    start = replace(even, x=np.insert(even.x, len(noise), 0.0), generator=generator)
    uneven, its_value = _climbed(start, checkpoint)
    return uneven if its_value - value > _UNEVEN_EVIDENCE else even


def _two_state(log_rates: Array) -> Array:
    """The generator with these rates of leaving off and on. On is the first phase."""
    opening, closing = np.exp(np.minimum(log_rates, 200))
    return np.array([[-closing, closing], [opening, -opening]])


def _climbed(start: Instrument, checkpoint: Callable[[], None], steps: int = 80) -> tuple[Instrument, float]:
    """The best two-state process and instrument together, and their lnL."""
    rates = -np.diag(start.generator)[::-1]
    cycles = start.likelihood.frame_count * start.likelihood.samples.frame_time / (1 / rates).sum()
    origin = np.append(np.log(rates), start.x)
    units = np.append(np.full(2, (cycles + 4) ** -0.5), start.errors)

    def negative(scaled: Array) -> tuple[float, Array]:
        checkpoint()
        x = origin + units * scaled
        generator = _two_state(x[:2])
        value, d_generator, d_x = start.joint(generator, 1, x[2:])
        return min(-value, 1e300), -units * np.append((d_generator * generator).sum(axis=1)[::-1], d_x)

    found = minimize(
        negative, np.zeros(len(origin)), jac=True, method="BFGS", options={"gtol": 0.02, "maxiter": steps}
    )
    x = origin + units * found.x
    return replace(start, x=x[2:], generator=_two_state(x[:2])), -float(found.fun)
