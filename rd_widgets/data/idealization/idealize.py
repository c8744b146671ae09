"""From noisy two-level traces to a trajectory."""

import re
from threading import Event
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.messages import joined
from ...common.progress import Monitor, Progress
from ...common.progress_bar import with_progress_bar
from ...common.validation import checked_time
from ..io.arrays import samples_of_array
from ..noise.levels import MoleculeLevels
from ..trajectory import Trajectory, numbered_molecules
from .baseline import drift_note, without_drift
from .diagnostics import distortions, further_levels, on_side
from .exclusions import Exclusions, static_pieces, without_dark_level, without_long_ends
from .fret import lit_fret
from .hum import hum_note, without_residual_hum, without_strong_hum
from .levels import find_levels
from .recording import Recording, Rule, trajectory_of
from .samples import Samples, checked_colours, checked_traces, unbroken
from .settings import Settings
from .signal import Signal

_NOT_LIGHT = re.compile(r"\b([pnf]A|mV|pN|nm|(?i:current|force|extension))\b")  # In the label of a signal.


@with_progress_bar
def idealize(
    samples: Any,
    sample_interval: float,
    *,
    acceptor: Any = None,
    filter_frequency: float | None = None,
    method: str | None = None,
    threshold: float | None = None,
    hysteresis: float | None = None,
    on: str | None = None,
    drift: bool | None = None,
    hum: bool | float | None = None,
    keep_bleached: bool = False,
    keep_dark: bool = False,
    keep_donor_only: bool = False,
    keep_static: bool = False,
    molecules: Any = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Trajectory:
    """Turn sampled traces into dwells of whole frames, keeping the samples for the fit.

    Each trace becomes a segment whose first and last dwells are cut short. The summary of the result says
    what was left out or subtracted, and gives any warnings.

    Parameters
    ----------
    samples : array_like
        One trace, or a list with one for each molecule. A matrix, three-dimensional array or data frame is
        divided into molecules and colours as ``read_trajectory`` would divide it. NaN breaks a trace in two.
    sample_interval : float
        The time between samples, in seconds.
    acceptor : array_like, optional
        The acceptor's intensity or photon counts, shaped like ``samples``, which are then the donor's.
        The signal is the FRET efficiency.
    filter_frequency : float, optional
        The corner (-3 dB) of the low-pass filter that the signal has passed, in Hz. It sets the dead time, and how
        samples are averaged. By default the filter is estimated from the noise and the rise of the steps.
    method : {"hmm", "threshold"}, optional
        "hmm" is the most likely path of a two-level hidden Markov model, or half the amplitude where the
        noise seldom reaches that. It is the default unless ``threshold`` or ``hysteresis`` is given.
    threshold : float, optional
        In the units of the signal. By default it is midway between each molecule's levels.
    hysteresis : float, optional
        The full width of a band about the threshold, which must be crossed to switch. By default it is 0
        about a given threshold, and otherwise the least with which noise adds few dwells.
    on : {"high", "low"}, optional
        Which level is on. By default it is the high one, unless the low one is clearly farther from zero, as
        with an inward current.
    drift : bool, optional
        Whether to follow a moving baseline. By default that is done where it clearly moves, unless a
        threshold is given.
    hum : bool or float, optional
        Whether to remove mains hum, or its frequency in Hz. By default it is removed where it is found.
    keep_bleached : bool
        Keep the ends of traces after a dye has bleached, and first and last off dwells that are far longer
        than any other.
    keep_dark : bool
        Keep the frames in which the donor or the acceptor is dark for a while.
    keep_donor_only : bool
        Keep molecules that have no acceptor.
    keep_static : bool
        Keep molecules that sit still between the levels.
    molecules : "one" or sequence, optional
        By default each trace is another molecule. "one" takes them as sweeps of one, or give a label for each trace.
    progress : callable or False, optional
        Called as ``progress(fraction, text)``. By default a notebook shows a bar; False shows none.
    cancel : threading.Event, optional
        Once it is set, ``Cancelled`` is raised.

    Returns
    -------
    Trajectory
        Its ``recording`` holds the samples, the levels and what was left out.

    References
    ----------
    L. R. Rabiner, "A tutorial on hidden Markov models and selected applications in speech recognition",
    Proceedings of the IEEE 77, 257 (1989).

    Examples
    --------
    >>> import numpy as np
    >>> samples = np.repeat([0, 1] * 50, 40) + np.random.default_rng(0).normal(0, 0.1, 4000)
    >>> len(idealize(samples, 1e-3))
    100
    """
    settings = Settings(
        method,
        threshold,
        hysteresis,
        on,
        drift,
        hum,
        keep_bleached,
        keep_dark,
        keep_donor_only,
        keep_static,
        filter_frequency,
    )
    interval = checked_time(sample_interval, "The sample interval")
    if acceptor is None and getattr(samples, "ndim", 1) > 1:
        found = samples_of_array(samples, interval)
    else:
        found = Samples(checked_traces(samples), interval)
    if molecules is not None or found.molecules is None:
        labels = "segments" if molecules is None else molecules
        found.molecules = numbered_molecules(labels, len(found.traces), "traces")[0]
    if acceptor is not None:
        found.colours, found.label = checked_colours(found.traces, checked_traces(acceptor)), "FRET"
    return idealized(found, settings, Monitor(progress, cancel))


def idealized(samples: Samples, settings: Settings, monitor: Monitor) -> Trajectory:
    """Idealise samples that are already validated, as a reader gives them."""
    signal, missing = unbroken(samples)
    if not signal.traces:
        raise InputError("There are no samples to idealise.")
    count = len(np.unique(signal.molecules))
    notes = [f"Samples: {signal.size:,}, in {count:,} trace{'s' * (count > 1)}."]
    if missing:
        notes.append(f"Missing samples, taken as breaks: {missing:,}.")
    exclusions = Exclusions(
        settings, tuple(samples.names or (f"trace {k}" for k in range(len(samples.traces))))
    )
    signal, levels, warnings = _cleaned(signal, samples, settings, exclusions, monitor)
    if not signal.traces:
        raise InputError(joined(["No samples are left to idealise.", *exclusions.notes()]))

    rule = Rule(levels=None, means=(0.0, 0.0), on="high", level_count=1)
    if levels is not None:
        side, polarity_warnings = (settings.on, []) if settings.on else on_side(levels)
        further = further_levels(signal, levels, side, _quiet(monitor))
        rule = Rule(
            levels=levels,
            means=tuple(levels.typical_means.tolist()),
            on=side,
            level_count=3 if further else 2,
        )
        warnings = [*(further or warnings), *polarity_warnings, *distortions(signal, levels)]
    recording = Recording(
        signal=signal,
        sample_interval=samples.interval,
        label=samples.label,
        names=tuple(exclusions.names),
        molecule_numbers=np.zeros(len(samples.traces), dtype=int)
        if samples.molecules is None
        else samples.molecules,
        left_out=exclusions.in_order(),
        rules=(rule.with_settings(settings, signal),),
        source=samples.source,
        filter_frequency=settings.filter_frequency or samples.filter_frequency,
        notes=(*samples.notes, *notes, *exclusions.notes(), *hum_note(signal), *drift_note(signal)),
        warnings=(*samples.warnings, *warnings),
    )
    return trajectory_of(recording, monitor.part(0.8, 1))


def _cleaned(
    signal: Signal, samples: Samples, settings: Settings, exclusions: Exclusions, monitor: Monitor
) -> tuple[Signal, MoleculeLevels | None, list[str]]:
    """The signal of the switching alone, its levels, and warnings. Whatever can hide the levels goes first."""
    quiet = _quiet(monitor)

    def find(signal: Signal) -> MoleculeLevels | None:
        return find_levels(signal, len(exclusions.names), quiet)

    def can_bleach(levels: MoleculeLevels) -> bool:
        """Whether the signal may be light. A current or a force is not, nor is a signal below zero."""
        light = levels.typical_means[0] > -levels.step / 2 and not _NOT_LIGHT.search(samples.label)
        return signal.colours is not None or (light and (settings.on or on_side(levels)[0]) == "high")

    monitor.report(0, "Finding the levels")
    if signal.colours:
        signal = lit_fret(signal, settings.threshold, exclusions, quiet)
        if not signal.traces:
            return signal, None, []
        if samples.is_ratio:
            spans = zip(signal.molecules, signal.first_samples, signal.sizes, strict=True)
            ratios = tuple(samples.traces[k][first : first + size] for k, first, size in spans)
            signal = Signal(ratios, signal.molecules, signal.first_samples)
    signal = without_strong_hum(signal, samples.interval, settings.hum, quiet)
    levels = find(signal)
    monitor.report(0.3, "Looking for bleaching")
    if levels and can_bleach(levels):
        signal, levels = without_dark_level(signal, levels, find, exclusions, quiet)
    if not signal.traces:
        return signal, None, []
    monitor.report(0.45, "Following the baseline")
    signal, levels, warnings = without_drift(signal, levels, find, settings.drift, quiet)
    if levels is None:
        return signal, None, warnings
    monitor.report(0.6, "Looking for hum and still molecules")
    kept = without_residual_hum(signal, levels, samples.interval, settings.hum, quiet)
    kept = exclusions.cut(kept, {"still": static_pieces(kept, levels, quiet)})
    if kept is not signal:
        levels = find(kept) or levels
    side = settings.on or on_side(levels)[0]
    return without_long_ends(kept, levels, side, can_bleach(levels), exclusions, quiet), levels, warnings


def _quiet(monitor: Monitor) -> Monitor:
    """A monitor that can be cancelled but reports nothing, for steps that pass over the samples again and again."""
    return Monitor(cancel=monitor.cancel)
