"""Listing the dwells of a recording whose levels are known."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...common.progress import Monitor
from ...common.states import STATES, Array
from ..trajectory import Trajectory
from . import paths
from .levels import Levels
from .settings import Settings

if TYPE_CHECKING:
    from .recording import Recording


def idealized_again(recording: "Recording", settings: Settings, monitor: Monitor) -> Trajectory:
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
        trace_levels=np.tile((low, high) if on == "high" else (high, low), (len(recording.traces), 1)),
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


def _trajectory(recording: "Recording", switches: Array, first_on: bool) -> Trajectory:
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


def _remarks(trajectory: Trajectory, recording: "Recording", flat: bool) -> tuple[list[str], list[str]]:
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
