"""From noisy two-level traces to a trajectory."""

from threading import Event
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.progress import Monitor, Progress
from ..io.classes import low_level_is_on
from ..trajectory import Trajectory
from ..trajectory_checks import checked_time
from .find_levels import surveyed
from .listing import idealized_again
from .recording import Recording
from .samples import Samples, checked_traces, unbroken
from .settings import Settings


def idealize(
    samples: Any,
    sample_interval: float,
    *,
    acceptor: Any = None,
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
    if acceptor is not None:
        found.colours, found.label = list(zip(found.traces, checked_traces(acceptor), strict=True)), "FRET"
    return idealized(found, settings, Monitor(progress, cancel))


def idealized(samples: Samples, settings: Settings, monitor: Monitor) -> Trajectory:
    given = samples.traces
    if samples.colours is not None:
        with np.errstate(all="ignore"):
            given = [acceptor / (donor.astype(float) + acceptor) for donor, acceptor in samples.colours]
    pieces, missing = unbroken(given)
    traces = [given[k][start:stop] for k, start, stop in pieces]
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
        trace_levels=np.tile((low, high), (len(traces), 1)),
        molecules=np.array([piece[0] for piece in pieces]),
        first_samples=np.array([piece[1] for piece in pieces]),
        names=tuple(samples.names or (f"trace {k}" for k in range(len(given)))),
        colours=samples.colours
        and tuple((samples.colours[k][0][a:b], samples.colours[k][1][a:b]) for k, a, b in pieces),
        source=samples.source,
        notes=(*samples.notes, *notes),
        warnings=(*samples.warnings, *doubts),
    )
    return idealized_again(recording, settings, monitor.part(0.3, 1))
