"""What is decided once for all the files that are read together: layout, classes, frames and ends.

One molecule alone may not show what its columns are, or may never visit a class. Its neighbours do.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.limits import check_dwell_count, check_sample_count
from ...common.messages import Advice, Message
from ...common.states import Array
from ...common.validation import checked_time
from ..idealization.samples import Samples
from ..trajectory import Trajectory
from ..units import format_time
from .classes import MOST_CLASSES, OFF, ON, is_idealised, states_of_numbers, states_of_words
from .dwell_rows import DwellRows, Ends, assembled, on_grid, settle_ends
from .illumination import cut_bleached_ratios, keep_one_laser
from .photons import Photons, counted
from .request import Request
from .tables.dwells import DwellLayout, dwells_of
from .tables.layout import layout_of
from .tables.samples import SAME_INTERVAL, SampleLayout, bright_frames_of, samples_of
from .tables.table import PREVIEW, Table, stacked

_FEWEST_TO_DIFFER = 10  # Fewer rows may look like anything, or all be in one state, by accident.


@dataclass
class Member:
    """A file, or a sheet or molecule of one. A table in it is replaced by its dwells or samples."""

    name: str
    content: Any


def pooled(pool: list[Member], request: Request) -> tuple[list[Trajectory], list[Samples]]:
    """A trajectory for each list of dwells, and the sampled traces in groups that can be idealised together."""
    _count_photons(pool, request)
    _read_tables(pool, request)
    _check_one_kind(pool, request)
    traces = [member.content for member in pool if isinstance(member.content, Samples)]
    colours_named = request.donor is not None or request.acceptor is not None
    if colours_named and not any(part.colours for part in traces):
        raise InputError(
            Message(
                Advice("donor"),
                " and ",
                Advice("acceptor"),
                " name columns of a table of samples, which this is not.",
            )
        )
    keep_one_laser(traces, request)
    cut_bleached_ratios(traces, request)
    _list_idealised([member for member in pool if isinstance(member.content, Samples)], request)
    lists = [member for member in pool if isinstance(member.content, DwellRows)]
    sampled = [member for member in pool if isinstance(member.content, Samples)]
    check_dwell_count(sum(len(member.content.durations) for member in lists))
    check_sample_count(sum(len(trace) for member in sampled for trace in member.content.traces))
    if request.ends == "complete" and sampled:
        raise InputError(
            Message(
                Advice("ends"),
                " is for lists of dwells. A sampled trace always begins and ends within a dwell.",
            )
        )
    trajectories = []
    if lists:
        _assign_states(lists, request)
        _separate_one_state([member.content for member in lists], request)
        _find_frames([member.content for member in lists], request)
        settle_ends([member.content for member in lists], request)
    for member in lists:
        with request.reading(member.name):
            trajectories.append(_with_molecules(assembled(member.content, request), member.name, request))
    return trajectories, _by_interval(sampled, request)


def _with_molecules(trajectory: Trajectory, name: str, request: Request) -> Trajectory:
    """A list with its molecules as the keyword has them. In a pool, a lone molecule takes the ``name`` of its file."""
    if request.molecules is not None:
        trajectory = trajectory.with_molecules("segments" if request.molecules == "segments" else "one")
    if request.pooled and trajectory.molecule_count == 1:
        return trajectory.with_molecules([name] * trajectory.segment_count)
    return trajectory


def _molecules_of(samples: Samples, request: Request) -> Array:
    """The molecule of each trace of one file, from 0."""
    if request.molecules is None and samples.molecules is not None:
        return samples.molecules
    return np.arange(len(samples.traces)) * (request.molecules == "segments")


def _count_photons(pool: list[Member], request: Request) -> None:
    """Replace the arrival times of photons by their counts."""
    members = [member for member in pool if isinstance(member.content, Photons)]
    if request.kind == "photons" and len(members) < len(pool):
        name = next(member.name for member in pool if not isinstance(member.content, Photons))
        raise InputError(f"{name or 'The file'} holds no arrival times of photons.")
    if members:
        with request.reading("" if request.pooled else members[0].name):
            counts = counted([member.content for member in members], request)
        for member, samples in zip(members, counts, strict=True):
            member.content = samples


def _read_tables(pool: list[Member], request: Request) -> None:
    """Replace each table by its dwells or samples. Tables with the same columns get one layout, from all their data."""
    alike = defaultdict(list)
    for member in pool:
        if isinstance(table := member.content, Table):
            columns = tuple((c.index, c.title.lower(), c.is_text) for c in table.columns)
            alike[table.origin, columns].append(member)
    for members in alike.values():
        others = f" and {len(members) - 1:,} more like it" * (len(members) > 1)
        with request.reading(members[0].name + others):
            layout = layout_of(stacked([member.content for member in members]), request)
        for member in members:
            request.monitor.check()
            with request.reading(member.name):
                if isinstance(layout, SampleLayout):
                    read = samples_of if layout.signals else bright_frames_of
                    member.content = read(member.content, layout, request)
                    continue
                if others:
                    _check_fits(member.content, layout, request)
                member.content = dwells_of(member.content, layout, request)
                if not len(member.content.durations):
                    raise InputError("There is no dwell that lasts any time.")


def _check_fits(table: Table, layout: DwellLayout, request: Request) -> None:
    """Refuse a table that plainly holds something else than the dwells of its pool: any numbers pass for dwells."""
    if len(table) < _FEWEST_TO_DIFFER:
        return
    try:
        alone = layout_of(table, request)
    except InputError:
        return
    if isinstance(alone, DwellLayout):
        differs = alone.state is not None and (alone.state, alone.lengths) != (layout.state, layout.lengths)
    else:
        differs = alone.clock is not None
    if differs:
        raise InputError(f"It looks like {alone}, but the pool is {layout}. Read it apart.")


def _separate_one_state(lists: list[DwellRows], request: Request) -> None:
    """Keep apart the rows of lists that all have one state, which would merge, and say what they can give."""
    states = {int(extreme) for rows in lists for extreme in (rows.states.min(), rows.states.max())}
    count = sum(len(rows.states) for rows in lists)
    if states in ({ON}, {OFF}) and (count >= _FEWEST_TO_DIFFER or request.only):
        for rows in lists:
            if not rows.breaks[1:].all():  # One dwell for each molecule may as well be a whole trace.
                rows.separate()
        state = "on" if ON in states else "off"
        spectrum = Advice("spectrum", state, python=f"estimate_spectrum(trajectory, {state!r})")
        request.warn(
            "one_state",
            f"There are only {state} dwells, so there is no open probability and no RD form.",
            Message("Their time constants and areas come from ", spectrum, "."),
        )
    elif count >= _FEWEST_TO_DIFFER and all(rows.breaks[1:].all() for rows in lists):
        request.warn(
            "order_lost",
            "The on and off dwells are in separate lists, so their order is unknown.",
            "Ranks and connections mean nothing.",
        )


def _check_one_kind(pool: list[Member], request: Request) -> None:
    """Warn if lists are pooled with traces, and refuse two colours beside one, which have no common levels."""
    kinds = defaultdict(list)
    for member in pool:
        found = member.content
        kind = "dwells" if isinstance(found, DwellRows) else "two colours" if found.colours else "one signal"
        kinds[kind].append(member)
    if len(kinds) == 1:
        return
    *rare, usual = sorted(kinds, key=lambda kind: len(kinds[kind]))
    odd = kinds[rare[0]]
    names = ", ".join(member.name for member in odd[:3]) + f" and {len(odd) - 3:,} more" * (len(odd) > 3)
    said = f"{names}: read as {rare[0]}, unlike {kinds[usual][0].name}, which holds {usual}."
    if "two colours" in kinds and any(
        "fret" not in member.content.label.lower() for member in kinds.get("one signal", ())
    ):
        raise InputError(f"{said} They cannot share their levels. Read them apart.")
    request.warn("mixed_pool", said, "Check that they belong together.")


def _list_idealised(sampled: list[Member], request: Request) -> None:
    """Turn paths through more than two levels into lists of classes, which the idealiser would split in two."""
    if not sampled or request.threshold is not None or any(member.content.colours for member in sampled):
        return
    traces = [trace for member in sampled for trace in member.content.traces]
    if not is_idealised(np.concatenate([trace[:PREVIEW] for trace in traces[:500]])):
        return
    levels = np.unique(np.concatenate([np.unique(trace) for trace in traces]))
    if not 2 < np.isfinite(levels).sum() <= MOST_CLASSES:
        return
    request.note("The samples are idealised already, so each run of one level is a dwell.")
    for member in sampled:
        path = np.concatenate([np.append(np.nan, trace) for trace in member.content.traces])
        starts = np.flatnonzero(np.append(True, path[1:] != path[:-1]))
        known, sizes = np.isfinite(path[starts]), [len(trace) + 1 for trace in member.content.traces]
        member.content = DwellRows(
            durations=np.diff(starts, append=len(path)) * member.content.interval,
            states=path[starts],
            coding="classes",
            breaks=~known,
            molecules=np.repeat(_molecules_of(member.content, request), sizes)[starts],
            ends=Ends.CENSORED,
            frame_time=member.content.interval,
        ).taken(known)


def _assign_states(lists: list[Member], request: Request) -> None:
    for coding in ("words", "classes", "amplitudes", "scan"):
        members = [member for member in lists if member.content.coding == coding]
        if not members:
            continue
        parts: list[DwellRows] = [member.content for member in members]
        with request.reading("" if request.pooled else members[0].name):
            states = _states(parts, request)
        split = np.split(states, np.cumsum([len(rows.states) for rows in parts])[:-1])
        for member, rows, found in zip(members, parts, split, strict=True):
            if (
                request.pooled
                and len(found) >= _FEWEST_TO_DIFFER
                and np.ptp(rows.states)
                and not (ON in found and OFF in found)
            ):
                absent = "off" if ON in found else "on"
                misfit = f"{member.name}: read as the other files are, it has no {absent} dwell."
                if request.on is None or isinstance(request.on, str):
                    raise InputError(f"{misfit} Its levels or its polarity differ. Read it apart.")
                request.warn("odd_file", misfit)
            rows.states, rows.coding = found, "states"


def _states(parts: list[DwellRows], request: Request) -> Array:
    coding = parts[0].coding
    if coding == "words":
        words = list(dict.fromkeys(word for rows in parts for word in rows.words))
        places = [
            np.array([words.index(word) for word in rows.words], np.int16)[rows.states] for rows in parts
        ]
        return states_of_words(np.concatenate(places), words, request)
    values = parts[0].states if len(parts) == 1 else np.concatenate([rows.states for rows in parts])
    if coding == "scan" and request.on is None and request.off is None and request.threshold is None:
        request.note("An amplitude of 0 is off, and any other is on.")
        return (values != 0).view(np.int8)
    return states_of_numbers(values.astype(float, copy=False), request, amplitudes=coding != "classes")


def _find_frames(lists: list[DwellRows], request: Request) -> None:
    """Where no frame time is stated, take that of a grid which is too coarse to ignore."""
    lists = [rows for rows in lists if rows.frame_time is None and not request.sample_interval]
    lengths = [rows.durations if rows.unusable is None else rows.durations[~rows.unusable] for rows in lists]
    lengths = [part if part.all() else part[part > 0] for part in lengths]
    lengths = [part for part in lengths if len(part)]
    if (count := sum(map(len, lengths))) < 50:
        return
    shortest = float(f"{min(part.min() for part in lengths):.6g}")
    single = sum(np.count_nonzero(part < 1.5 * shortest) for part in lengths)
    if single >= max(5, 0.01 * count) and all(on_grid(part, shortest) for part in lengths):
        request.note(
            f"Every dwell is a multiple of {format_time(shortest)}, which is taken as the frame time."
        )
        for rows in lists:
            rows.frame_time = shortest


def _by_interval(sampled: list[Member], request: Request) -> list[Samples]:
    """The traces in groups of one sample interval, which are idealised together. The largest comes first."""
    groups: list[list[Member]] = []
    for member in sampled:
        with request.reading(member.name):
            interval = checked_time(member.content.interval, "The sample interval")
        for group in groups:
            first = group[0].content
            same_kind = (bool(first.colours), first.is_ratio) == (
                bool(member.content.colours),
                member.content.is_ratio,
            )
            if same_kind and abs(first.interval / interval - 1) < SAME_INTERVAL:
                group.append(member)
                break
        else:
            groups.append([member])
    if len({format_time(group[0].content.interval) for group in groups}) > 1:
        intervals = ", ".join(
            f"{format_time(group[0].content.interval)} in {group[0].name}" for group in groups[:5]
        )
        request.warn(
            "intervals_differ",
            f"The traces have different sample intervals ({intervals}), and were idealised apart.",
        )
    return sorted((_joined(group, request) for group in groups), key=lambda s: -sum(map(len, s.traces)))


def _joined(group: list[Member], request: Request) -> Samples:
    parts: list[Samples] = [member.content for member in group]
    names, molecules, count = [], [], 0
    for member, part in zip(group, parts, strict=True):
        molecules.append(count + _molecules_of(part, request))
        count = 0 if request.molecules == "one" else molecules[-1].max() + 1
        numbered = [f"trace {k + 1}" for k in range(len(part.traces))]
        named = [member.name] if len(numbered) == 1 else [f"{member.name} {name}" for name in numbered]
        names += named if request.pooled else numbered
    return replace(
        max(parts, key=lambda part: len(part.traces[0])),  # The longest knows the interval best.
        traces=[trace for part in parts for trace in part.traces],
        colours=parts[0].colours and [pair for part in parts for pair in part.colours or ()],
        names=names,
        molecules=np.concatenate(molecules),
    )
