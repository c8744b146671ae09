"""Two estimators of a sampled trace, which check each other.

The plain one idealises the trace, imposes the instrument's dead time and corrects for missed events. It ignores the
shape of the noise, and is good to a few percent wherever dwells last about three dead times. The likelihood of the
samples reaches briefer dwells and more noise, but it explains every flaw of its noise model by kinetics, and the
cleaner the trace, the more a flaw weighs.

So the plain one is used where few dwells are near the dead time. Otherwise the samples lead if their model predicts
the record. If it does not, the plain one leads where it applies. Where it does not, the two must agree, or nothing can
be quoted.

The two are compared with all molecules taken as one. Differences between molecules are explained only by the one that
leads.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..common.errors import InputError
from ..common.messages import Advice, AnalysisWarning, Message, as_warning, joined
from ..common.progress import Monitor
from ..common.states import STATES, Array
from ..data.idealization.diagnostics import sublevels_finding
from ..data.trajectory import Trajectory
from ..data.units import format_time
from ..observation.dead_time import autocorrelation_width, dead_time_of, signal_to_noise
from ..observation.independent import IndependentFrames
from ..observation.samples import too_little_signal
from .choice import as_fitted, has_samples, observe, wants_samples
from .dwells import FEWEST_DWELLS, require_dwells
from .rd.finishing import PooledFit
from .rd.result import FitResult, quoted

Fit = Callable[[Trajectory, Monitor], PooledFit]
"""Fits the RD form of a record that has been chosen, with no settings."""

# Fractions of a state's dwells that are briefer than the dead time. Up to the first, the plain estimator is enough.
# Up to the second, which is for dwells of about three dead times, it applies.
_FEW_MISSED, _MOST_MISSED = 0.12, 0.3
# In more noise the idealiser makes long dwells of a fast molecule, so only the first limit holds.
_LEAST_SNR = 2.0
_EXCESS = 0.03  # More dwells than this fraction below the dead time, beyond expectation, may be a flicker.
_AGREEMENT = 0.08  # In the log of a mean, beyond chance. Sound estimators are closer than this.
_STANDARD_ERRORS = 2.5  # The allowance for chance in those comparisons.
_LONG = 2**18  # Samples.
_TOO_FAST = "too_fast"
_DISTORTIONS = {"clipped", "smoothed"}
_MISPREDICTIONS = {"noise", "poor_fit", "not_corrected", "too_little_signal", "not_converged", *_DISTORTIONS}
_CHOICES: WeakKeyDictionary[Trajectory, "Choice"] = WeakKeyDictionary()


@dataclass(frozen=True)
class Choice:
    """How a trajectory is to be fitted.

    Attributes
    ----------
    record : Trajectory
        The trajectory with its samples, or with ``dead_time`` imposed in their place.
    dead_time : float
        The dead time of the plain estimator, in seconds, if that was chosen. Otherwise 0.
    notes, warnings : tuple of str
        What was done and why, and any disagreement.
    fit : PooledFit or None
        The fit of ``record`` with no settings, if the choice needed it.
    """

    record: Trajectory
    dead_time: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[AnalysisWarning, ...] = ()
    fit: PooledFit | None = None


def is_open(trajectory: Trajectory, use_samples: bool | str) -> bool:
    """Whether ``trajectory`` is a trace whose estimator has still to be chosen."""
    recording, edited = trajectory.recording, trajectory.dead_time or trajectory.critical_time
    if not wants_samples(use_samples) or use_samples == "always" or recording is None or edited:
        return False
    return recording.level_count > 1 and not recording.by_samples


def choose(
    trajectory: Trajectory, use_samples: bool | str, fit: Fit, monitor: Monitor, *, needs_form: bool = False
) -> Choice:
    """The estimator for ``trajectory``. The choice is kept, so that every fit of one trajectory makes the same.

    Unless the caller ``needs_form`` anyway, a long record that is sound as two states is spared the fit of its form.
    """
    if not is_open(trajectory, use_samples):
        return Choice(as_fitted(trajectory, use_samples))
    if trajectory not in _CHOICES or (needs_form and _CHOICES[trajectory].fit is None):
        is_costly = not needs_form and trajectory.recording.signal.size > _LONG
        _CHOICES[trajectory] = _chosen(trajectory, fit, monitor, is_costly)
    return _CHOICES[trajectory]


def _chosen(trajectory: Trajectory, fit: Fit, monitor: Monitor, is_costly: bool) -> Choice:
    monitor.report(0, "Choosing how to fit the trace")
    samples, plain = Choice(as_fitted(trajectory, "always")), _Plain.of(trajectory)
    if plain is None:
        return samples
    if not has_samples(trajectory):
        return plain.choice()
    is_hard = plain.signal_to_noise < _LEAST_SNR and plain.missed.max() > _MOST_MISSED
    if is_hard and _is_filtered(samples.record, monitor):
        # The filter cannot be made out, and nothing could check the fit.
        finding = "Too little signal: behind a filter, dwells this brief cannot be told from so much noise."
        return replace(samples, warnings=(too_little_signal(finding),))
    of_dwells = fit(plain.record, monitor.part(0, 0.3)) if plain.is_enough else None
    if of_dwells and _TOO_FAST not in _codes(of_dwells.provisional(monitor.part(0.3, 0.3))):
        return replace(plain.choice(), fit=of_dwells)
    causes = [
        warning.finding for warning in map(as_warning, trajectory.warnings) if warning.code in _DISTORTIONS
    ]
    if is_costly and not (causes or plain.has_excess) and _two_states_agree(samples.record, plain, monitor):
        return samples

    of_samples = fit(samples.record, monitor.part(0.3, 0.8))
    by_samples = of_samples.provisional(monitor.part(0.8, 0.8))
    samples, failures = replace(samples, fit=of_samples), _codes(by_samples) & _MISPREDICTIONS
    if _has_unseen_filter(samples.record, by_samples, monitor):
        failures.add("noise")
        causes.append("The signal is blurred, as by a slow detector, although its noise is not.")
    if not (failures or plain.applies):
        return samples
    of_dwells = of_dwells or fit(plain.record, monitor.part(0.8, 1))
    by_dwells = of_dwells.provisional(monitor.part(1, 1))
    stands_alone = plain.applies and by_dwells.quotable
    if by_dwells.quotable and _agree(by_samples, by_dwells):
        if failures and stands_alone:
            notes = (
                *plain.choice().notes,
                "The samples give like means, but their model does not predict the record.",
            )
            return replace(plain.choice(), notes=notes, fit=of_dwells)
        return replace(
            samples, notes=(f"{plain.method.capitalize()} give the same means, within their errors.",)
        )
    comparison = f"The samples give {_means_text(by_samples)}, and {plain.method} {_means_text(by_dwells)}."
    # Dwells briefer than a frame are how the samples' model explains a flaw, unless the dwells show them too.
    if not failures and _TOO_FAST not in _codes(by_samples) - _codes(by_dwells):
        return replace(
            samples, notes=(f"{comparison} The samples lead, since their model predicts the record.",)
        )

    doubt = "does not predict the record" if failures else "rests on dwells that are too brief to be seen"
    finding = joined(
        [comparison, f"The samples' model {doubt}.", *(causes or [sublevels_finding(trajectory)])]
    )
    if stands_alone:
        consequence = "The idealised dwells lead, since they do not depend on the shape of the noise."
        warning = AnalysisWarning("estimators_differ", finding, consequence)
        return replace(plain.choice(), warnings=(warning,), fit=of_dwells)
    finding += " The dwells are too brief for the idealisation to stand alone."
    advice = Message(
        "Fit the trace as it was recorded, state its ", Advice("filter_frequency"), " or record it faster."
    )
    return replace(samples, warnings=(AnalysisWarning("no_estimator", finding, advice),))


def _is_filtered(record: Trajectory, monitor: Monitor) -> bool:
    observation = observe(record, monitor.check)
    return not isinstance(observation, IndependentFrames) or observation.frames.exposure.filtered


def _has_unseen_filter(record: Trajectory, result: FitResult, monitor: Monitor) -> bool:
    """Whether two states with no filter were fitted to a signal whose autocorrelation is rounded, as theirs is not."""
    is_two_state = all(len(result.form.spectrum(state).rates) == 1 for state in STATES)
    return is_two_state and not _is_filtered(record, monitor) and autocorrelation_width(record.recording) > 0


def _codes(result: FitResult) -> set[str]:
    return {as_warning(warning).code for warning in result.warnings}


@dataclass(frozen=True)
class _Plain:
    """A trace's idealised dwells with the instrument's dead time imposed.

    ``missed`` is the fraction of each state's dwells that the rest predict to be briefer than the dead time.
    ``has_excess`` says that the idealiser found clearly more such dwells, whether of a flicker or of the noise.
    """

    record: Trajectory
    missed: Array
    has_excess: bool
    signal_to_noise: float

    @classmethod
    def of(cls, trajectory: Trajectory) -> "_Plain | None":
        """None if too few dwells outlast the dead time."""
        dead_time = dead_time_of(trajectory)
        try:
            record = trajectory.with_dead_time(dead_time)
            require_dwells(record)
        except InputError:
            return None
        # An exponential has the same fraction of its dwells below τ as of the longer ones below 2τ.
        missed = np.array([_fraction_below(record.dwells(x), 2 * dead_time, record) for x in STATES])
        found = np.array([np.mean(trajectory.dwells(x) < dead_time) for x in STATES])
        error = np.sqrt((missed + found) / max(len(record) / 2, FEWEST_DWELLS))
        has_excess = bool((found - missed > np.maximum(_EXCESS, _STANDARD_ERRORS * error)).any())
        return cls(record, missed, has_excess, signal_to_noise(trajectory.recording))

    @property
    def applies(self) -> bool:
        is_noisy = self.signal_to_noise < _LEAST_SNR
        return bool(self.missed.max() <= (_FEW_MISSED if is_noisy else _MOST_MISSED))

    @property
    def is_enough(self) -> bool:
        return bool(self.missed.max() <= _FEW_MISSED and not self.has_excess)

    @property
    def method(self) -> str:
        return f"the idealised dwells at a dead time of {format_time(self.record.dead_time)}"

    def choice(self) -> Choice:
        samples = self.record.dead_time / (self.record.frame_time or 1)
        note = (
            f"The trace was fitted by {self.method} ({samples:.1f} samples), corrected for missed events. "
            "That time follows from its noise and its filter."
        )
        return Choice(self.record, self.record.dead_time, (note,))


def _fraction_below(dwells: Array, time: float, record: Trajectory) -> float:
    """The fraction of ``dwells`` below ``time``. Those of just that many frames count half."""
    return float(np.clip((time - dwells) / (record.frame_time or 1e-300) + 0.5, 0, 1).mean())


def _two_states_agree(record: Trajectory, plain: _Plain, monitor: Monitor) -> bool:
    """Whether the samples' two-state model fits the noise and, where that can be told, the idealised means."""
    observation = observe(record, monitor.check)
    means = observation.rough_means()
    if min(np.nan_to_num(list(observation.residual_tests().values()), nan=1)) < 1e-3:
        return False
    if observation.signal_warnings((1 / means).sum()):
        return False
    if not plain.applies:
        return True
    # The apparent means of a two-state process, in closed form.
    expected = means.sum() * np.exp(plain.record.dead_time / means[::-1]) - means[::-1]
    seen = np.array([np.sum(plain.record.durations[plain.record.is_on == (x == "on")]) for x in STATES])
    cycles = (len(plain.record) - plain.record.segment_count) / 2
    return bool(np.abs(np.log(seen / cycles / expected)).max() < _AGREEMENT / 2)


def _agree(first: FitResult, second: FitResult) -> bool:
    """Whether both means agree. The fits share their dwells, so only a difference of their variances is chance."""
    for state in STATES:
        one, other = (_mean(result, state) for result in (first, second))
        chance = math.sqrt(abs((one[1] / one[0]) ** 2 - (other[1] / other[0]) ** 2))
        if not abs(math.log(one[0] / other[0])) < _AGREEMENT + min(_STANDARD_ERRORS * chance, _AGREEMENT):
            return False
    return True


def _mean(result: FitResult, state: str) -> tuple[float, float]:
    """A mean dwell and its standard error."""
    return next((item.value, item.error) for item in quoted(result).estimates if item.name == f"{state} mean")


def _means_text(result: FitResult) -> str:
    on, off = (format_time(float(f"{_mean(result, state)[0]:.3g}")) for state in STATES)
    return f"means of {on} on and {off} off"
