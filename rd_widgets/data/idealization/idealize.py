"""From noisy two-level traces to a trajectory."""

from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.progress import Monitor, Progress
from ...common.states import STATES, Array
from ..io.classes import low_level_is_on
from ..io.request import checked_choice
from ..trajectory import Trajectory
from ..trajectory_checks import checked_level, checked_time
from . import paths
from .find_levels import surveyed
from .levels import Levels
from .recording import Recording
from .samples import Samples, checked_traces, unbroken


def idealize(
    samples: Any,
    sample_interval: float,
    *,
    method: str | None = None,
    threshold: float | None = None,
    hysteresis: float | None = None,
    on: str | None = None,
    drift: bool | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Trajectory:
    """Turn one array of samples, or a list with one for each molecule, into dwells of whole frames.

    Each trace becomes a segment whose first and last dwells are cut short. NaN breaks a trace in two.

    - ``method``: "hmm", the most likely path of a two-level hidden Markov model that is fitted to all traces
      together, or "threshold". It is "hmm" unless ``threshold`` or ``hysteresis`` is given.
    - ``threshold``: by default midway between the levels.
    - ``hysteresis``: the full width of a band about the threshold, which must be crossed to switch. By
      default it is 0 about a given threshold, and follows the noise otherwise.
    - ``on``: "high" or "low". By default it is the high level, unless the signal falls from near zero.
    - ``drift``: whether to follow a moving baseline. By default that is done where it clearly moves, unless
      a threshold is given.
    """
    settings = Settings(method, threshold, hysteresis, on, drift)
    found = Samples(checked_traces(samples), checked_time(sample_interval, "The sample interval"))
    return idealized(found, settings, Monitor(progress, cancel))


@dataclass
class Settings:
    """The keywords of ``idealize``, checked."""

    method: str | None = None
    threshold: float | None = None
    hysteresis: float | None = None
    on: Any = None
    drift: bool | None = None

    def __post_init__(self) -> None:
        self.threshold = checked_level(self.threshold, "threshold")
        self.hysteresis = checked_level(self.hysteresis, "hysteresis")
        if (self.hysteresis or 0) < 0:
            raise InputError(f"hysteresis= is the width of a band, so it cannot be {self.hysteresis}.")
        implied = "hmm" if self.threshold is None and self.hysteresis is None else "threshold"
        self.method = checked_choice(self.method, "method", ("hmm", "threshold")) or implied
        if self.method == "hmm" != implied:
            raise InputError("threshold= and hysteresis= belong to method='threshold', not to 'hmm'.")
        self.on = checked_choice(self.on, "on", ("high", "low"))
        if not isinstance(self.drift, bool | np.bool_ | None):
            raise InputError(f"drift= takes True, False or None, not {self.drift!r}.")
        if self.drift is not None or self.threshold is not None:
            self.drift = bool(self.drift)


def idealized(samples: Samples, settings: Settings, monitor: Monitor) -> Trajectory:
    traces, missing = unbroken(samples.traces)
    if not traces:
        raise InputError("There are no samples to idealise.")
    signal, model, doubts = surveyed(tuple(traces), settings.drift, monitor.part(0, 0.3))
    notes = [f"Samples: {signal.offsets[-1]:,}, in {len(traces):,} trace{'s' * (len(traces) > 1)}."]
    if missing:
        notes.append(f"Missing samples, taken as breaks: {missing:,}.")
    if signal.baselines is not None:
        span = np.ptp(np.concatenate([baseline.shifts for baseline in signal.baselines]))
        notes.append(f"The baseline moves by {span:.3g}, which was taken out; drift=False leaves it in.")
    low, high = model.means.tolist()
    recording = Recording(
        signal=signal,
        sample_interval=samples.interval,
        label=samples.label,
        method="hmm",
        on="low" if model.distinct and low_level_is_on(low, high) else "high",
        levels=(low, high),
        threshold=(low + high) / 2,
        hysteresis=0.0,
        model=model,
        source=samples.source,
        notes=(*samples.notes, *notes),
        warnings=(*samples.warnings, *doubts),
    )
    return idealized_again(recording, settings, monitor.part(0.3, 1))


def idealized_again(recording: Recording, settings: Settings, monitor: Monitor) -> Trajectory:
    model, on = recording.model, settings.on or recording.on
    low, high = model.means.tolist()
    threshold = (low + high) / 2 if settings.threshold is None else settings.threshold
    hysteresis = settings.hysteresis or 0.0
    if settings.method == "threshold" and settings.threshold is None and settings.hysteresis is None:
        hysteresis = _band(model)
    recording = replace(
        recording,
        method=str(settings.method),
        on=on,
        levels=(low, high) if on == "high" else (high, low),
        threshold=threshold,
        hysteresis=hysteresis,
    )
    chunks = recording.signal.chunks(monitor)
    flat = not model.distinct and settings.threshold is None
    if flat:
        places, first_high = np.zeros(0, dtype=np.intp), on == "low"
    elif settings.method == "hmm":
        places, first_high = paths.switches(paths.by_viterbi(chunks, model), backwards=True)
    else:
        places, first_high = paths.switches(
            paths.by_threshold(chunks, threshold, hysteresis), backwards=False
        )
    trajectory = _trajectory(recording, places, first_high == (on == "high"))
    monitor.report(1, "Idealised")
    notes, warnings = _remarks(trajectory, recording, flat)
    return replace(trajectory, notes=(*recording.notes, *notes), warnings=(*recording.warnings, *warnings))


def _band(model: Levels) -> float:
    """Wide enough to put each edge four times the noise from the far level, but at most 0.6 of the step."""
    return float(np.clip(8 * model.noise.max() - model.step, 0, 0.6 * model.step))


def _trajectory(recording: Recording, switches: Array, first_on: bool) -> Trajectory:
    offsets = recording.signal.offsets
    edges = np.sort(np.append(switches, offsets), kind="stable")
    edges = edges[np.diff(edges, prepend=-1) > 0]
    cut = np.ones(len(offsets) - 1, dtype=bool)
    return Trajectory(
        durations=np.diff(edges) * recording.sample_interval,
        is_on=(np.searchsorted(switches, edges[:-1], "right") % 2 == 0) == first_on,
        offsets=np.searchsorted(edges, offsets),
        cut_start=cut,
        cut_end=cut,
        frame_time=recording.sample_interval,
        source=recording.source,
        recording=recording,
    )


def _remarks(trajectory: Trajectory, recording: Recording, flat: bool) -> tuple[list[str], list[str]]:
    model, notes, warnings = recording.model, [], []
    if flat:
        return [], [
            "No two levels stand out from the noise, so all is taken as off. threshold= forces a split."
        ]
    if recording.method == "hmm":
        notes.append("Idealised by a two-level hidden Markov path.")
    else:
        notes.append(
            f"Idealised at a threshold of {recording.threshold:.4g}, with a hysteresis of {recording.hysteresis:.3g}."
        )
    if not model.distinct:
        return notes, ["No two levels stand out from the noise, so the dwells may be noise."]
    off, on = recording.levels
    notes.append(
        f"Off is at {off:.4g} and on at {on:.4g}, {model.separation:.3g} times the noise apart; "
        f"on='{'low' if recording.on == 'high' else 'high'}' swaps them."
    )
    if still := np.count_nonzero(np.diff(trajectory.offsets) == 1):
        notes.append(f"Traces that never switch, kept as one cut dwell each: {still:,}.")
    for state in STATES:
        dwells = trajectory.dwells(state)
        if len(dwells) >= 10 and np.mean(dwells < 1.5 * recording.sample_interval) > 0.9:
            warnings.append(
                f"Nearly all {state} dwells last one sample. They may be outliers, or too fast to see."
            )
    # A dwell is found if its evidence, half the squared separation for each sample, outweighs two switches.
    needed = -np.log(model.leaving).sum() / (model.separation**2 / 2)
    if (recording.method != "hmm" and model.separation < 4) or (
        needed > 1 and needed * model.leaving.max() > 0.15
    ):
        warnings.append(
            f"The levels are only {model.separation:.2g} times the noise apart, so many short dwells are "
            "missed or false. Consider a dead time."
        )
    return notes, warnings
