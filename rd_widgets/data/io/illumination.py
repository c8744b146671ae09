"""Faults of fluorescence traces that only a reader can see: frames of another laser, and a ratio of two noises."""

from dataclasses import replace

import numpy as np

from ...common.errors import InputError
from ...common.messages import Advice, AnalysisWarning, Message
from ...common.states import Array
from ..idealization.samples import Samples
from ..trajectory import Trajectory
from .request import Request, choice
from .tables.table import PREVIEW
from .tables.titles import role_of

_MOST_TRACES = 200  # The most traces from which the alternation of lasers is judged.
# The FRET range, with room for noise and corrections. The ratio of two noises leaves it 30% of the time.
_POSSIBLE_FRET = (-0.5, 1.5)
_FEWEST_IMPOSSIBLE = 4  # The frames outside that range that it takes to show a bleached end.


def keep_one_laser(pool: list[Samples], request: Request) -> None:
    """Reduce traces in which two lasers alternate to the frames of one: those asked for, or the donor's."""
    if request.frames == "all" or not pool:
        return
    if request.frames is None:
        signals = [trace for samples in pool for trace in _donors_or_signals(samples)]
        signals = [trace[:PREVIEW].astype(float) for trace in signals[:: len(signals) // _MOST_TRACES + 1]]
        blank = _every_other_is_blank(signals)
        if not blank and not _repeats_every(2, signals):
            if all(samples.colours for samples in pool) and _repeats_every(3, signals):
                request.warn(
                    "alternating_lasers",
                    "The donor's brightness repeats every three frames, as when three lasers alternate.",
                    "The dwells then mean nothing. Export the frames of one laser.",
                )
            return
        if not blank and not all(samples.colours for samples in pool):
            raise choice(
                "Odd and even frames differ throughout, as when two lasers alternate. Say which frames to use, "
                "counting from 1.",
                "frames",
                ("odd", "even", "all"),
            )
        kept = "have values" if blank else "excite the donor"
        request.note(
            f"Two lasers alternate, and only the frames that {kept} are used; ",
            Advice("frames"),
            " changes that.",
        )
    else:
        request.note(f"Only the {request.frames} frames of each trace are used.")
    for samples in pool:
        starts = [_first_frame(trace, request) for trace in _donors_or_signals(samples)]
        samples.traces = [trace[k::2] for trace, k in zip(samples.traces, starts, strict=True)]
        if samples.colours:
            samples.colours = [(d[k::2], a[k::2]) for (d, a), k in zip(samples.colours, starts, strict=True)]
        samples.interval *= 2


def _donors_or_signals(samples: Samples) -> list[Array]:
    """The traces in which the alternation of lasers shows best: the donors, if there are two colours."""
    return [donor for donor, _ in samples.colours] if samples.colours else samples.traces


def _first_frame(trace: Array, request: Request) -> int:
    """0 or 1: the first frame to keep, as ``frames=`` says, or else that of the laser that gives more light."""
    if request.frames is not None:
        return int(request.frames == "even")
    pairs = trace[: len(trace) // 2 * 2].reshape(-1, 2)
    known = np.isfinite(pairs)
    if not known.any(axis=0).all():
        return int(known[:, 1].any())
    return int(pairs[known.all(axis=1)].sum(axis=0).argmax())


def _every_other_is_blank(traces: list[Array]) -> bool:
    traces = [trace for trace in traces if len(trace) >= 20]
    return bool(traces) and all(np.isnan(trace[::2]).all() != np.isnan(trace[1::2]).all() for trace in traces)


def _repeats_every(period: int, traces: list[Array]) -> bool:
    """Whether frames a ``period`` apart are far more alike than neighbours, in a pattern that keeps its phase.

    A molecule's switching, and noise, make neighbours at least as alike. Hum near that period drifts in phase.
    """
    near = far = locked = by_noise = 0.0
    count = 0
    for trace in traces:
        if len(trace) < 4 * period:
            continue
        trace = np.where(abs(trace) < 1e100, trace, np.nan)
        size = (len(trace) - period) // period * period
        steps, returns = (np.nan_to_num(trace[lag:] - trace[:-lag])[:size] for lag in (1, period))
        near, far, count = near + steps @ steps, far + returns @ returns, count + size
        locked += size * np.mean(steps.reshape(-1, period).mean(axis=0) ** 2)
        by_noise += period * (steps @ steps) / size
    return count >= 40 and near > (1.5 + 6 / count**0.5) * far and locked > 0.1 * near + 2 * by_noise


def cut_bleached_ratios(pool: list[Samples], request: Request) -> None:
    """Leave out the bleached end of each FRET trace that comes without its colours, and clip wild values.

    Once both dyes are dark, the ratio is that of two noises, which jumps far out of the possible range.
    """
    pool = [samples for samples in pool if not samples.colours and role_of(samples.label) == "fret"]
    if not pool:
        return
    low, high = _POSSIBLE_FRET
    first = np.concatenate([trace[:PREVIEW] for samples in pool for trace in samples.traces][:_MOST_TRACES])
    side = (first > high).astype(int) - (first < low)
    # Impossible values that persist are a level: the column is in per cent, or is some other ratio.
    if not side.any() or np.sum(side[1:] * side[:-1] > 0) > 0.6 * np.count_nonzero(side):
        return
    for samples in pool:
        for k, trace in enumerate(samples.traces):
            end = len(trace) if request.keep_bleached else _start_of_noise((trace < low) | (trace > high))
            if end < len(trace):
                request.count("Frames after bleaching, left out", len(trace) - end)
                request.note(
                    "A FRET trace ends where it becomes the ratio of two noises; ",
                    Advice("keep_bleached", True),
                    " keeps the rest.",
                )
            samples.traces[k] = np.where(np.isinf(trace), np.nan, trace.clip(low - 0.5, high + 0.5))[:end]


def _start_of_noise(impossible: Array) -> int:
    """The maximum-likelihood change point after which impossible values are common, or else the length."""
    starts, size = np.flatnonzero(impossible), len(impossible)
    if len(starts) < _FEWEST_IMPOSSIBLE:
        return size
    before = np.arange(len(starts))
    after = len(starts) - before
    rate_before, rate_after = (before + 0.5) / (starts + 1), after / (size - starts + 1)
    likelihood = before * np.log(rate_before) + (starts - before) * np.log1p(-rate_before)
    likelihood += after * np.log(rate_after) + (size - starts - after) * np.log1p(-rate_after)
    k = int(likelihood.argmax())
    bleached = after[k] >= _FEWEST_IMPOSSIBLE and rate_after[k] > max(0.1, 5 * rate_before[k])
    return int(starts[k]) if bleached else size


def checked_fret_levels(trajectory: Trajectory, request: Request) -> Trajectory:
    """An idealised trajectory, refused if it is of FRET and has a level that no FRET efficiency can have.

    There is a warning instead if a threshold was given, or if the file's FRET is on another scale altogether.
    """
    recording = trajectory.recording
    if role_of(recording.label) != "fret" or "%" in recording.label or recording.level_count == 1:
        return trajectory
    impossible = [level for level in recording.levels if not _POSSIBLE_FRET[0] < level < _POSSIBLE_FRET[1]]
    if not impossible:
        return trajectory
    finding = f"A FRET efficiency lies between 0 and 1, but a level was found at {impossible[0]:.3g}."
    if request.threshold is None and (len(impossible) == 1 or recording.colours):
        raise InputError(
            Message(
                f"{trajectory.source}: " * bool(trajectory.source),
                f"{finding} The dyes may be dark, or the columns may be something else. Name the colours with ",
                Advice("donor"),
                " and ",
                Advice("acceptor"),
                "; or, if the levels are as they should be, give a ",
                Advice("threshold"),
                " between them.",
            )
        )
    warning = AnalysisWarning("fret_out_of_range", finding, "Check what the column holds.")
    recording = replace(recording, warnings=(*recording.warnings, warning))
    return replace(trajectory, recording=recording, warnings=(*trajectory.warnings, warning))
