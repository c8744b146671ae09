"""A two-state trajectory: alternating on and off dwells, in one or more segments.

After the class come the steps behind its methods: validation, the dead time, the critical time, selection,
molecules and pooling. Those that edit a trajectory return the fields that change, for ``dataclasses.replace``.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError
from ..common.limits import MAX_DWELLS, check_dwell_count
from ..common.messages import Advice, AnalysisWarning, Message, as_warning, joined
from ..common.states import STATES, Array, checked_state
from ..common.validation import checked_switch, checked_time
from .cut_off import find_cut_off, grid_step
from .units import format_time, seconds_per

if TYPE_CHECKING:
    import pandas as pd

_EDGE_FLAGS = ("cut_start", "cut_end", "gap_before", "gap_after")
_FILE_ROUNDING = 1e-6  # Relative. Files hold durations to about seven digits.
_CUT_ROUNDING = 1e-12  # Of the record's length. A cut this near a transition is moved onto it.
_MOST_NAMED = 4  # A note names up to this many stretches, and otherwise counts them.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectory:
    """Alternating on and off dwells, in independent segments. It is immutable.

    Make one with ``from_dwells``, ``read_trajectory``, ``idealize`` or a model's ``simulate``. Its axis of
    time is its dwells laid end to end from zero, one segment after another, as ``TrajectoryPlot`` draws them.

    Attributes
    ----------
    durations, is_on : ndarray, shape (dwells,)
        The length of each dwell in seconds, and whether it is on.
    offsets : ndarray, shape (segments + 1,)
        Segment k holds the dwells from ``offsets[k]`` up to ``offsets[k + 1]``.
    cut_start, cut_end : ndarray, shape (segments,)
        Whether the segment's first or last dwell is censored: seen only in part.
    gap_before, gap_after : ndarray, shape (segments,)
        Whether an off dwell longer than ``critical_time`` lay before or after the segment.
    molecules : ndarray of int, shape (segments,)
        The number of the molecule or patch that each segment is of, from 0. A selection keeps the numbers.
        See ``with_molecules``.
    molecule_names : tuple of str
        The name of each molecule by its number, such as its file's. It is empty if they have no names.
    dead_time : float
        Briefer dwells than this, in seconds, were joined to their neighbours. See ``with_dead_time``.
    critical_time : float or None
        Longer off dwells than this, in seconds, became gaps. See ``split``.
    gaps_in_scheme : bool
        Whether a fit counts those gaps as off dwells.
    frame_time : float or None
        In seconds, if dwells are counted in whole frames.
    notes : tuple of str
        How the data were read and processed.
    warnings : tuple of str
        Problems found in the data. Each has a stable ``code``, which is "unspecified" for plain text.
    source : str
        The name of the file.
    recording : Recording or None
        The samples of an idealised trace.
    """

    durations: Array
    is_on: Array
    offsets: Array = None  # type: ignore[assignment]
    cut_start: Array = None  # type: ignore[assignment]
    cut_end: Array = None  # type: ignore[assignment]
    gap_before: Array = None  # type: ignore[assignment]
    gap_after: Array = None  # type: ignore[assignment]
    molecules: Array = None  # type: ignore[assignment]
    molecule_names: tuple[str, ...] = ()
    dead_time: float = 0.0
    critical_time: float | None = None
    gaps_in_scheme: bool = True
    frame_time: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    source: str = ""
    recording: Any = None  # ``Recording`` makes trajectories, so its module imports this one.

    def __post_init__(self) -> None:
        vars(self).update(_checked_fields(vars(self)))

    @classmethod
    def from_dwells(
        cls,
        durations: ArrayLike,
        first: str = "on",
        dead_time: float = 0.0,
        *,
        frame_time: float | None = None,
        unit: str = "s",
    ) -> "Trajectory":
        """One segment of complete, alternating dwells.

        Parameters
        ----------
        durations : array_like, shape (dwells,)
            In ``unit``.
        first : {"on", "off"}
            The state of the first dwell.
        dead_time : float
            In seconds. It is imposed as by ``with_dead_time``.
        frame_time : float, optional
            In seconds, if the dwells are counted in whole frames.
        unit : {"s", "ms", "us", "ns", "min"}
            The unit of the durations. The other times are always in seconds.

        Examples
        --------
        >>> Trajectory.from_dwells([2, 30, 4], unit="ms").dwells("on")
        array([0.002, 0.004])
        """
        seconds = checked_durations(durations) * seconds_per(unit)
        is_on = np.zeros(len(seconds), dtype=bool)
        is_on[STATES.index(checked_state(first)) :: 2] = True
        return cls(durations=seconds, is_on=is_on, frame_time=frame_time).with_dead_time(dead_time)

    @classmethod
    def concatenate(cls, trajectories: Iterable["Trajectory"], *, molecules: Any = None) -> "Trajectory":
        """Pool trajectories as separate segments, with their samples.

        All get the longest dead time and the shortest critical time among them. Where the samples cannot be
        kept, as when the sample intervals differ, a warning says so.

        Parameters
        ----------
        trajectories : iterable of Trajectory
            Records of the same process. Each is another molecule, and one that is a pool keeps its molecules.
        molecules : {"one", "segments"} or sequence, optional
            Overrides that: all are of one molecule, or each segment is another, or a label for each record.
        """
        parts = list(trajectories)
        if not parts or not all(isinstance(part, Trajectory) for part in parts):
            raise InputError("Only one or more trajectories can be pooled.")
        if molecules is None or isinstance(molecules, str):
            pool = parts[0] if len(parts) == 1 else cls(**_pooled_fields(parts))
            return pool if molecules is None else pool.with_molecules(molecules)
        numbers, names = numbered_molecules(molecules, len(parts), "records")
        pool = cls.concatenate(part.with_molecules("one") for part in parts)
        return replace(pool, molecules=numbers[pool.molecules], molecule_names=names)

    @property
    def segment_count(self) -> int:
        """The number of segments."""
        return len(self.offsets) - 1

    @property
    def molecule_count(self) -> int:
        """The number of molecules or patches."""
        return len(np.unique(self.molecules))

    @property
    def segment_edges(self) -> Array:
        """When each segment starts and the last one ends, in seconds, shape (segments + 1,)."""
        return _dwell_edges(self)[self.offsets]

    @cached_property
    def complete(self) -> Array:
        """Which dwells were seen from start to end, shape (dwells,)."""
        complete = np.ones(len(self), dtype=bool)
        complete[self.offsets[:-1][self.cut_start]] = False
        complete[self.offsets[1:][self.cut_end] - 1] = False
        complete.flags.writeable = False
        return complete

    def dwells(self, state: str) -> Array:
        """The complete dwells of one state, in order and in seconds.

        Parameters
        ----------
        state : {"on", "off"}
            The state whose dwells are wanted.
        """
        return self.durations[self.complete & (self.is_on == (checked_state(state) == "on"))]

    def select(self, segments: ArrayLike) -> "Trajectory":
        """A trajectory of the chosen segments, with their samples.

        Parameters
        ----------
        segments : int, or array_like of int or bool
            Their numbers from 0, in the order wanted and with any repeats; or True or False for each.
        """
        if not np.size(segments) or (np.asarray(segments).dtype == bool and not np.any(segments)):
            raise InputError("At least one segment must be selected.")
        try:
            chosen = np.ravel(np.arange(self.segment_count)[np.asarray(segments)])
        except IndexError:
            raise InputError(
                f"Segments are numbered 0 to {self.segment_count - 1}, not {segments!r}."
            ) from None
        return replace(self, **runs(self, self.offsets[chosen], self.offsets[chosen + 1] - 1))

    def select_molecules(self, molecules: ArrayLike) -> "Trajectory":
        """A trajectory of all the segments of the chosen molecules, with their samples.

        Parameters
        ----------
        molecules : int or array_like of int
            Their numbers, as in ``molecules`` and in the index of a population's table.
        """
        chosen = np.ravel(molecules)
        if chosen.dtype.kind not in "iu" or not np.isin(chosen, self.molecules).all():
            raise InputError(
                f"Give one or more numbers of this record's molecules, which run from {self.molecules.min()} to "
                f"{self.molecules.max()}, not {molecules!r}."
            )
        return self.select(np.isin(self.molecules, chosen))

    def with_molecules(self, molecules: Any) -> "Trajectory":
        """The same record, with its segments assigned to molecules in another way.

        Each file, value of a molecule column, trace given to ``idealize`` and record given to ``concatenate``
        starts as one molecule. Breaks, bursts and a patch's sweeps do not make new ones.

        Parameters
        ----------
        molecules : {"one", "segments"} or sequence
            All segments are of one molecule, or each is of another, or a number or name for each segment.

        Examples
        --------
        >>> Trajectory.from_dwells([1, 9, 2, 9, 3]).split(5).with_molecules(["a", "b", "a"]).molecules
        array([0, 1, 0])
        """
        numbers, names = numbered_molecules(molecules, self.segment_count, "segments")
        return replace(self, molecules=numbers, molecule_names=names)

    def between(self, start: ArrayLike, stop: ArrayLike) -> "Trajectory":
        """The stretch from ``start`` to ``stop``, with its samples. Dwells that are cut become censored.

        The result has its own axis of time, from zero. So give several stretches in one call.

        Parameters
        ----------
        start, stop : float or array_like
            In seconds from the start of the first segment, with the segments laid end to end. They are
            rounded to whole frames, and ``stop`` may lie past the end. Lists give several stretches.

        Examples
        --------
        >>> Trajectory.from_dwells([1, 2, 3, 4]).between(2, 7).durations
        array([1., 3., 1.])
        """
        return replace(self, **_select_stretches(self, start, stop, keep=True))

    def without(self, start: ArrayLike, stop: ArrayLike) -> "Trajectory":
        """The record without the stretch from ``start`` to ``stop``, which becomes a break between censored dwells.

        The samples are kept. What follows moves up in time, so give several stretches in one call.

        Parameters
        ----------
        start, stop : float or array_like
            In seconds from the start of the first segment, with the segments laid end to end. Lists give
            several stretches.

        Examples
        --------
        >>> Trajectory.from_dwells([1, 2, 3, 4]).without(2, 7).durations
        array([1., 1., 3.])
        """
        return replace(self, **_select_stretches(self, start, stop, keep=False))

    def with_dead_time(self, dead_time: float) -> "Trajectory":
        """Join dwells shorter than ``dead_time`` to their neighbours. The samples are not kept.

        Parameters
        ----------
        dead_time : float
            In seconds. A longer dead time, once imposed, stays.

        Examples
        --------
        >>> Trajectory.from_dwells([2, 0.1, 3, 4]).with_dead_time(0.5).durations
        array([5.1, 4. ])
        """
        if checked_time(dead_time, "The dead time", zero=True) <= self.dead_time:
            return self
        if self.critical_time is not None and dead_time >= self.critical_time:
            raise InputError(
                f"The dead time, {dead_time:g} s, must be shorter than the critical time, {self.critical_time:g} s."
            )
        edited = replace(self, dead_time=dead_time, recording=None, **_impose_dead_time(self, dead_time))
        return (
            edited
            if self.critical_time is None
            else replace(edited, **_cut_at_gaps(edited, self.critical_time))
        )

    def suggested_dead_time(self) -> float:
        """The dead time that the dwells themselves show, in seconds, or 0.0 if no cut-off is evident.

        A sharp cut-off gives the briefest dwell. A soft one, as in most real lists, gives a time just past the
        peak of the histogram, from which all dwells seem to be detected. The smooth rise after irreversible steps
        is not taken for a cut-off. A dead time that is already imposed is returned, unless it is too short.

        Examples
        --------
        >>> dwells = 0.25 + np.random.default_rng(0).exponential(1, 10_000)
        >>> round(Trajectory.from_dwells(dwells).suggested_dead_time(), 2)
        0.25
        """
        return self._cut_off

    @cached_property
    def _cut_off(self) -> float:
        frame_time = self.frame_time or grid_step(self.durations[self.complete])
        return find_cut_off([self.dwells(state) for state in STATES], frame_time, self.dead_time)

    def split(self, critical_time: float, gaps_in_scheme: bool = True) -> "Trajectory":
        """Cut the record into groups of openings, at every off dwell longer than ``critical_time``.

        Parameters
        ----------
        critical_time : float
            In seconds. A shorter critical time, once imposed, stays.
        gaps_in_scheme : bool
            True if the gaps are off dwells of the process under study, whose lengths cannot be trusted
            because another channel may have ended them. A fit then counts each as longer than the critical
            time. False if they are something that the model leaves out, such as desensitisation. A fit
            then ignores them, and each group starts and ends at steady state.

        Returns
        -------
        Trajectory
            One segment for each group, without the samples.

        Examples
        --------
        >>> Trajectory.from_dwells([1, 2, 3, 50, 4]).split(10).segment_count
        2
        """
        critical_time = _checked_critical_time(critical_time, self.dead_time)
        changes = _impose_critical_time(self, critical_time, checked_switch(gaps_in_scheme, "gaps_in_scheme"))
        return replace(self, recording=None, **changes) if changes else self

    def bursts(self, critical_time: float) -> "pd.DataFrame":
        """A table of bursts: runs of openings that no off dwell longer than ``critical_time`` divides.

        Parameters
        ----------
        critical_time : float
            In seconds. A fit's ``suggested_critical_time`` gives one.

        Returns
        -------
        pandas.DataFrame
            A row for each burst: its ``segment``; its ``start`` and its ``length`` from the first opening's
            start to the last one's end, in seconds; the number of ``openings``; their ``open_time`` in seconds;
            the ``open_probability``, which is open time over length; and whether it is ``complete``, with a gap
            seen on both sides. One that touches the edge of a segment may have been longer.

        Examples
        --------
        >>> Trajectory.from_dwells([1, 2, 1, 50, 4]).bursts(10)["open_probability"].tolist()
        [0.5, 1.0]
        """
        return _burst_table(self, _checked_critical_time(critical_time, self.dead_time))

    def summary(self) -> str:
        """What the trajectory holds and how it was understood, in a few lines."""
        segments = f"{self.segment_count:,} segment{'s' * (self.segment_count != 1)}"
        if self.molecule_count > 1:
            segments += f" of {self.molecule_count:,} molecules"
        lines = [f"{self.source + ': ' if self.source else ''}{len(self):,} dwells in {segments}"]
        for state in STATES:
            dwells = self.dwells(state)
            mean = f", mean {format_time(dwells.mean())}" if len(dwells) else ""
            lines.append(f"{state}: {len(dwells):,} complete dwells{mean}")
        if censored := len(self) - int(self.complete.sum()):
            lines.append(f"cut short by the edge of a segment: {censored:,}")
        times = {
            "dead time": self.dead_time,
            "critical time": self.critical_time,
            "frame time": self.frame_time,
        }
        lines += [f"{name}: {format_time(time)}" for name, time in times.items() if time]
        if not self.gaps_in_scheme:
            lines.append("The gaps between groups are left out: each group starts and ends at steady state.")
        return joined([*lines, *self.notes, *("Warning: " + warning for warning in self.warnings)], "\n")

    def __len__(self) -> int:
        return len(self.durations)

    def __str__(self) -> str:
        return str(self.summary())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from ..display.results.html import trajectory_html

        return trajectory_html(self)


def as_corrected(trajectory: Trajectory, dead_time: float) -> Trajectory:
    """The record as the missed-event correction for ``dead_time`` sees it. Compare corrected forms with this.

    The dead time is imposed. Dwells that are whole numbers of samples get a frame time, if they had none.
    """
    record = trajectory.with_dead_time(dead_time)
    step = grid_step(record.durations[record.complete]) if dead_time and not record.frame_time else None
    if step is None:
        return record
    shortest = np.ceil(record.dead_time / step - 0.1)  # The step is only an estimate.
    return replace(record, frame_time=step, dead_time=(shortest - 0.5) * step) if shortest > 1 else record


# Validation


def _checked_critical_time(value: Any, dead_time: float) -> float:
    """A critical time in seconds, which must be longer than the dead time."""
    if checked_time(value, "The critical time") <= dead_time:
        raise InputError(
            f"The critical time, {value:g} s, must be longer than the dead time, {dead_time:g} s."
        )
    return float(value)


def checked_durations(values: Any) -> Array:
    """Durations as a flat float array, which may share memory with ``values``."""
    try:
        count = len(values)
        durations = np.asarray(values if count <= MAX_DWELLS else (), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Durations must be a list of numbers: {error}.") from None
    check_dwell_count(count)
    if durations.ndim != 1:
        raise InputError(
            f"Durations must be a flat list of numbers, not an array of shape {durations.shape}."
        )
    if not count:
        raise InputError("A trajectory needs at least one dwell, but the list of durations is empty.")
    if not (durations.min() > 0 and durations.max() < np.inf):
        index = int(np.argmin((durations > 0) & (durations < np.inf)))
        raise InputError(
            f"Durations must be positive and finite, but the one at index {index} is {durations[index]}."
        )
    return durations


def _checked_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A trajectory's fields with their defaults filled in and their arrays made read-only."""
    durations = _read_only(checked_durations(fields["durations"]), float)
    is_on = _read_only(fields["is_on"], bool)
    if is_on.shape != durations.shape:
        raise InputError(f"There are {len(durations):,} durations but {is_on.size:,} states.")
    offsets = _read_only([0, len(durations)] if fields["offsets"] is None else fields["offsets"], np.intp)
    if (
        offsets.ndim != 1
        or len(offsets) < 2
        or offsets[0]
        or offsets[-1] != len(is_on)
        or np.diff(offsets).min() < 1
    ):
        raise InputError("The offsets of the segments must rise from 0 to the number of dwells.")
    repeats = is_on[1:] == is_on[:-1]
    repeats[offsets[1:-1] - 1] = False
    if repeats.any():
        raise InputError(
            f"On and off must alternate, but dwell {repeats.argmax() + 1} repeats the state before it."
        )
    checked: dict[str, Any] = {"durations": durations, "is_on": is_on, "offsets": offsets}
    for name in _EDGE_FLAGS:
        checked[name] = _read_only(np.zeros(len(offsets) - 1) if fields[name] is None else fields[name], bool)
        if checked[name].shape != (len(offsets) - 1,):
            raise InputError(f"{name} needs one value for each of the {len(offsets) - 1:,} segments.")
    checked |= _checked_molecules(fields["molecules"], fields["molecule_names"], len(offsets) - 1)
    checked["dead_time"] = checked_time(fields["dead_time"], "The dead time", zero=True)
    for name in ("critical_time", "frame_time"):
        label = f"The {name.replace('_', ' ')}"
        checked[name] = None if fields[name] is None else checked_time(fields[name], label)
    in_scheme = checked_switch(fields["gaps_in_scheme"], "gaps_in_scheme")
    checked["gaps_in_scheme"] = in_scheme or checked["critical_time"] is None
    return checked | {"notes": tuple(fields["notes"]), "warnings": tuple(map(as_warning, fields["warnings"]))}


def _read_only(values: Any, kind: type) -> Array:
    """A read-only array, copied unless no other array can write to its memory."""
    array: Array = np.asarray(values, dtype=kind)
    if array.flags.writeable or array.base is not None:
        array = array.copy()
        array.flags.writeable = False
    return array


# The dead time


def _impose_dead_time(trajectory: Trajectory, dead_time: float) -> dict[str, Any]:
    """Impose a dead time as the DCPROGS programs do: a shorter dwell takes the state of the last resolved one.

    Short dwells at the start of a segment are dropped. Where short dwells would join a dwell to the unusable
    one in a break, it is dropped if it starts there and censored if it ends there.
    """
    durations, is_on, offsets = trajectory.durations, trajectory.is_on, trajectory.offsets
    seen = durations >= dead_time * (1 - _FILE_ROUNDING)
    if seen.all():
        return {}
    starts = np.flatnonzero(seen)
    segments = np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))[starts]
    new = np.ones(len(starts), dtype=bool)
    new[1:] = (is_on[starts[1:]] != is_on[starts[:-1]]) | (segments[1:] != segments[:-1])
    starts, segments = starts[new], segments[new]
    if not len(starts):
        raise InputError(f"No dwell lasts as long as the dead time of {dead_time:g} s. Is it in seconds?")
    ends = np.minimum(np.append(starts[1:], len(seen)), offsets[segments + 1])
    sums = np.add.reduceat(np.append(durations, 0), np.column_stack([starts, ends]).ravel())[::2]

    states = is_on[starts]
    first, last = np.diff(segments, prepend=-1) > 0, np.diff(segments, append=len(offsets)) > 0
    joins_before = first & (states != is_on[offsets[segments]]) & ~trajectory.cut_start[segments]
    joins_before &= (segments > 0) | trajectory.gap_before[segments]
    joins_after = last & (states != is_on[ends - 1])
    into_gap = joins_after & trajectory.gap_after[segments]
    cut_end = trajectory.cut_end.copy()
    cut_end[segments[joins_after & ~into_gap & (ends < len(seen))]] = True
    keep = ~(joins_before | into_gap)
    if not keep.any():
        raise InputError(f"No dwell is left at a dead time of {dead_time:g} s. Is it in seconds?")
    kept, sizes = np.unique(segments[keep], return_counts=True)
    return {
        "durations": sums[keep],
        "is_on": states[keep],
        "offsets": np.append(0, np.cumsum(sizes)),
        "cut_end": cut_end[kept],
        "molecules": trajectory.molecules[kept],
        **{name: getattr(trajectory, name)[kept] for name in ("cut_start", "gap_before", "gap_after")},
    }


# The critical time


def _impose_critical_time(
    trajectory: Trajectory, critical_time: float, gaps_in_scheme: bool
) -> dict[str, Any]:
    """Impose a critical time on a trajectory that may have one already."""
    earlier = trajectory.critical_time
    same_meaning = gaps_in_scheme == trajectory.gaps_in_scheme
    if earlier is not None and critical_time >= earlier and same_meaning:
        return {}
    if earlier is not None and critical_time > earlier:
        raise InputError(
            Message(
                f"The record is already split at {earlier:g} s with ",
                Advice("gaps_in_scheme", trajectory.gaps_in_scheme),
                f", so the off dwells up to {critical_time:g} s are gone. Split at the longer time first.",
            )
        )
    if earlier is not None and critical_time < earlier and not trajectory.gaps_in_scheme and gaps_in_scheme:
        # Bursts within clusters: the gaps between clusters stay outside the scheme, as plain breaks.
        no_gaps = np.zeros(trajectory.segment_count, dtype=bool)
        trajectory = replace(trajectory, gap_before=no_gaps, gap_after=no_gaps)
    settings = {"critical_time": critical_time, "gaps_in_scheme": gaps_in_scheme}
    return settings | _cut_at_gaps(trajectory, critical_time)


def _is_gap(trajectory: Trajectory, critical_time: float) -> Array:
    """Which dwells are off and longer than the critical time."""
    return ~trajectory.is_on & (trajectory.durations > critical_time * (1 + _FILE_ROUNDING))


def _cut_at_gaps(trajectory: Trajectory, critical_time: float) -> dict[str, Any]:
    """Remove off dwells longer than the critical time, and flag the gaps on the segments beside them."""
    keep = ~_is_gap(trajectory, critical_time)
    if not keep.any():
        raise InputError(f"No dwell is left at a critical time of {critical_time:g} s.")
    offsets = trajectory.offsets
    opens, closes = np.append(True, ~keep[:-1]), np.append(~keep[1:], True)
    opens[offsets[:-1]] = closes[offsets[1:] - 1] = True
    first, last = np.flatnonzero(keep & opens), np.flatnonzero(keep & closes)
    segments = np.searchsorted(offsets, first, side="right") - 1
    old_start, old_end = first == offsets[segments], last == offsets[segments + 1] - 1
    return {
        "durations": trajectory.durations[keep],
        "is_on": trajectory.is_on[keep],
        "offsets": np.append(0, np.cumsum(last - first + 1)),
        "cut_start": old_start & trajectory.cut_start[segments],
        "cut_end": old_end & trajectory.cut_end[segments],
        "gap_before": ~old_start | trajectory.gap_before[segments],
        "gap_after": ~old_end | trajectory.gap_after[segments],
        "molecules": trajectory.molecules[segments],
    }


def _burst_table(trajectory: Trajectory, critical_time: float) -> "pd.DataFrame":
    """The table of bursts that ``Trajectory.bursts`` returns and describes."""
    import pandas as pd  # It is slow to import, and little else needs it.

    if trajectory.critical_time is not None and critical_time > trajectory.critical_time:
        raise InputError(
            f"The record is already split at {trajectory.critical_time:g} s, so the off dwells up to "
            f"{critical_time:g} s are gone. Take the bursts of the record as it was before."
        )
    durations, offsets, gaps = trajectory.durations, trajectory.offsets, _is_gap(trajectory, critical_time)
    openings = np.flatnonzero(trajectory.is_on)
    segments = np.searchsorted(offsets, openings, side="right") - 1
    begins = np.flatnonzero((np.diff(segments, prepend=-1) > 0) | gaps[openings - 1])
    counts = np.diff(begins, append=len(openings))
    first, last, segments = openings[begins], openings[begins + counts - 1], segments[begins]

    # Each burst is summed separately, since a difference of two late times would lose its digits.
    padded = np.append(durations, 0)
    lengths = np.add.reduceat(padded, np.column_stack([first, last + 1]).ravel())[::2]
    open_times = np.add.reduceat(durations[openings], begins)
    gap_before = np.where(first == offsets[segments], trajectory.gap_before[segments], gaps[first - 1])
    at_end = last == offsets[segments + 1] - 1
    gap_after = np.where(at_end, trajectory.gap_after[segments], np.append(gaps, False)[last + 1])
    return pd.DataFrame(
        {
            "segment": segments,
            "start": _dwell_edges(trajectory)[first],
            "length": lengths,
            "openings": counts,
            "open_time": open_times,
            "open_probability": open_times / lengths,
            "complete": gap_before & gap_after,
        }
    ).rename_axis("burst")


# Selection


def _dwell_edges(trajectory: Trajectory) -> Array:
    """The time at which each dwell starts, and then that at which the last one ends."""
    if trajectory.frame_time is None:
        return np.append(0, np.cumsum(trajectory.durations))
    # Whole numbers add up with no rounding, so the edges stay on the samples however long the record.
    return (
        np.append(0, np.cumsum(np.rint(trajectory.durations / trajectory.frame_time))) * trajectory.frame_time
    )


def runs(trajectory: Trajectory, first: Array, last: Array) -> dict[str, Any]:
    """The fields of a trajectory with a segment for each run of dwells, ``first`` to ``last`` inclusive.

    Each run must lie within one segment. The samples are kept.
    """
    fields = _dwells_of_runs(trajectory, first, last)
    if trajectory.recording is not None:
        edges = _dwell_edges(trajectory)
        fields["recording"] = _recording_excerpts(trajectory, edges, first, edges[first], edges[last + 1])
    return fields


def _select_stretches(
    trajectory: Trajectory, start: ArrayLike, stop: ArrayLike, *, keep: bool
) -> dict[str, Any]:
    """Select the stretches from ``start`` to ``stop``, or with ``keep`` false the rest of the record."""
    edges = _dwell_edges(trajectory)
    length = float(edges[-1])
    starts, stops = _checked_stretches(start, stop, length)
    bounds = _union(
        _snapped(starts, edges, trajectory.frame_time), _snapped(stops, edges, trajectory.frame_time)
    )
    note = _selection_note(bounds, length, keep)
    if not keep:
        bounds = np.concatenate([[0], bounds, [length]])

    # Each piece lies between two neighbouring cuts or breaks, and is kept if an odd number of bounds precede it.
    cuts = np.union1d(bounds, edges[trajectory.offsets])
    kept = np.searchsorted(bounds, cuts[:-1], side="right") % 2 == 1
    begins, ends = cuts[:-1][kept], cuts[1:][kept]
    if not len(begins):
        raise InputError(f"Nothing would be left of the record, which lasts {length:g} s.")
    first, last = np.searchsorted(edges, begins, side="right") - 1, np.searchsorted(edges, ends) - 1

    fields = _dwells_of_runs(trajectory, first, last)
    durations, offsets = fields["durations"], fields["offsets"]
    for places, source in ((offsets[:-1], first), (offsets[1:] - 1, last)):
        trimmed = (begins > edges[source]) | (ends < edges[source + 1])
        inside = np.minimum(ends, edges[source + 1]) - np.maximum(begins, edges[source])
        durations[places[trimmed]] = inside[trimmed]
    breaks = edges[trajectory.offsets]
    for times, cut, gap in ((begins, "cut_start", "gap_before"), (ends, "cut_end", "gap_after")):
        new = ~np.isin(times, breaks)
        fields[cut] |= new
        fields[gap] &= ~new
    if trajectory.recording is not None:
        fields["recording"] = _recording_excerpts(trajectory, edges, first, begins, ends)
        if (again := fields["recording"]._idealized_at_new_levels()) is not None:
            selections = [old for old in trajectory.notes if old.startswith(("Kept: ", "Left out: "))]
            # The recording knows only the molecules that it was read with.
            fields |= {name: getattr(again, name) for name in (*fields, "warnings") if name != "molecules"}
            return fields | {"notes": (*again.notes, *selections, note)}
    return fields | {"notes": (*trajectory.notes, note)}


def _dwells_of_runs(trajectory: Trajectory, first: Array, last: Array) -> dict[str, Any]:
    """The dwells and edge flags of the runs from ``first`` to ``last`` inclusive, each as a segment."""
    sizes = last - first + 1
    offsets = np.append(0, np.cumsum(sizes))
    index = np.repeat(first - offsets[:-1], sizes) + np.arange(offsets[-1])
    segments = np.searchsorted(trajectory.offsets, first, side="right") - 1
    at_start, at_end = first == trajectory.offsets[segments], last == trajectory.offsets[segments + 1] - 1
    return {
        "durations": trajectory.durations[index],
        "is_on": trajectory.is_on[index],
        "offsets": offsets,
        "cut_start": trajectory.cut_start[segments] & at_start,
        "gap_before": trajectory.gap_before[segments] & at_start,
        "cut_end": trajectory.cut_end[segments] & at_end,
        "gap_after": trajectory.gap_after[segments] & at_end,
        "molecules": trajectory.molecules[segments],
    }


def _recording_excerpts(
    trajectory: Trajectory, edges: Array, first: Array, begins: Array, ends: Array
) -> Any:
    """The recording of the pieces from ``begins`` to ``ends``, whose first dwells are ``first``."""
    recording = trajectory.recording
    traces = np.searchsorted(trajectory.offsets, first, side="right") - 1
    places = (np.array([begins, ends]) - edges[trajectory.offsets[traces]]) / recording.sample_interval
    return recording.excerpts(zip(traces.tolist(), *np.rint(places).astype(int).tolist(), strict=True))


def _checked_stretches(start: ArrayLike, stop: ArrayLike, length: float) -> tuple[Array, Array]:
    """The starts and stops as flat arrays, reaching no farther than the record does."""
    wrong = f"start and stop must be numbers of seconds, or equally long lists of them, not {start!r} and {stop!r}."
    try:
        starts, stops = np.atleast_1d(start, stop)
    except ValueError:
        raise InputError(wrong) from None
    if starts.ndim != 1 or starts.shape != stops.shape or {starts.dtype.kind, stops.dtype.kind} - set("iuf"):
        raise InputError(wrong)
    for begin, end in zip(starts.tolist(), stops.tolist(), strict=True):
        if not 0 <= begin < end:
            raise InputError(
                f"A stretch must start at 0 s or later and then stop, not run from {begin} to {end}."
            )
        if begin >= length:
            raise InputError(
                f"A stretch starts at {begin:g} s, but the record lasts {length:g} s. Is it in seconds?"
            )
    return starts.astype(float), np.minimum(stops, length)


def _snapped(times: Array, edges: Array, frame_time: float | None) -> Array:
    """Times moved to the nearest edge of a frame, or onto a transition that they miss by rounding alone."""
    if frame_time is not None:
        return np.rint(times / frame_time) * frame_time
    slack = _CUT_ROUNDING * edges[-1]
    near = edges[np.searchsorted(edges, times - slack)]
    return np.where(near <= times + slack, near, times)


def _union(starts: Array, stops: Array) -> Array:
    """The union of intervals, as a sorted array of alternating starts and stops."""
    order = np.flatnonzero(starts < stops)
    order = order[np.argsort(starts[order])]
    starts, reach = starts[order], np.maximum.accumulate(stops[order])
    apart = np.flatnonzero(starts[1:] > reach[:-1])
    return np.sort(np.concatenate([starts[:1], reach[apart], starts[apart + 1], reach[-1:]]))


def _selection_note(bounds: Array, length: float, keep: bool) -> str:
    """The line of the summary that says which stretches were kept or left out."""
    pairs = bounds.reshape(-1, 2)
    named = ", ".join(f"{start:.6g} to {stop:.6g} s" for start, stop in pairs[:_MOST_NAMED])
    if not 0 < len(pairs) <= _MOST_NAMED:
        named = f"{len(pairs):,} stretches, {np.diff(pairs).sum():.6g} s in all"
    return f"{'Kept' if keep else 'Left out'}: {named}, of {format_time(length)}."


# Molecules


def numbered_molecules(molecules: Any, count: int, things: str) -> tuple[Array, tuple[str, ...]]:
    """The molecule of each of ``count`` ``things``, numbered in order of appearance; and the molecules' names.

    ``molecules`` is "one", "segments", or a label for each.
    """
    if isinstance(molecules, str) and molecules in ("one", "segments"):
        return np.arange(count) * (molecules == "segments"), ()
    try:
        labels = [] if isinstance(molecules, str | bytes) else list(molecules)
        numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    except TypeError:
        labels, numbers = [], {}
    if len(labels) != count:
        given = f"{len(labels):,} labels" if labels else repr(molecules)
        raise InputError(
            Message(
                "Give ",
                Advice("molecules"),
                f" as 'one', as 'segments', or as a label for each of the {count:,} {things}, not {given}.",
            )
        )
    return np.array([numbers[label] for label in labels]), tuple(map(str, numbers))


def _checked_molecules(molecules: Any, names: Iterable[str], segment_count: int) -> dict[str, Any]:
    """The fields that describe the molecules. By default there is one."""
    numbers = np.zeros(segment_count, dtype=np.intp) if molecules is None else np.asarray(molecules)
    if numbers.shape != (segment_count,) or numbers.dtype.kind not in "iu" or numbers.min() < 0:
        raise InputError(f"molecules needs a whole number from 0 for each of the {segment_count:,} segments.")
    names = tuple(names)
    if 0 < len(names) <= numbers.max():
        raise InputError(
            f"There are {len(names):,} names of molecules, but one is numbered {numbers.max():,}."
        )
    return {"molecules": _read_only(numbers, np.intp), "molecule_names": names}


def _pooled_molecules(parts: Sequence[Trajectory]) -> dict[str, Any]:
    """The molecules of each part, numbered on from those before. A lone molecule is named after its source."""
    numbers: list[Array] = []
    names: list[str] = []
    for part in parts:
        present, places = np.unique(part.molecules, return_inverse=True)
        numbers.append(len(names) + places)
        if part.molecule_names:
            names += [part.molecule_names[number] for number in present.tolist()]
        else:
            names += [part.source if len(present) == 1 else ""] * len(present)
    return {"molecules": np.concatenate(numbers), "molecule_names": tuple(names) if any(names) else ()}


# Pooling


def _pooled_fields(given: Sequence[Trajectory]) -> dict[str, Any]:
    """The fields of the pool, under the longest dead time and the shortest critical time of its parts."""
    meanings = {part.gaps_in_scheme for part in given if part.critical_time}
    if len(meanings) > 1:
        raise InputError(
            Message(
                "Records that were split with and without ",
                Advice("gaps_in_scheme", False),
                " cannot be pooled. Split them alike, or give them to fit_scheme as a list.",
            )
        )
    gaps_in_scheme = all(meanings)
    critical_time = min((part.critical_time for part in given if part.critical_time), default=None)
    dead_time = max(part.dead_time for part in given)
    parts = [part.with_dead_time(dead_time) for part in given]
    if critical_time:
        parts = [part.split(critical_time, gaps_in_scheme) for part in parts]

    warnings = [warning for part in parts for warning in part.warnings]
    frames = np.array([part.frame_time or 0.0 for part in parts])
    same_frames = np.allclose(frames, frames[0], rtol=1e-6, atol=0)
    if not same_frames:
        warnings.append(
            AnalysisWarning(
                "mixed_frame_times",
                "The records have different frame times, so their dwells are taken as continuous.",
            )
        )
    recordings = [part.recording for part in parts]
    all_sampled = all(recording is not None for recording in recordings)
    recording = recordings[0].pooled_with(recordings[1:]) if all_sampled else None
    if recording is None and any(part.recording is not None for part in given):
        cause = "they differ in sample interval or in colours" if all_sampled else "some have no samples"
        warnings.append(
            AnalysisWarning(
                "samples_dropped",
                f"The samples of the pooled records were not kept, because {cause}.",
                "A fit sees only the idealised dwells, which noise distorts. Fit the records apart, or give "
                "them to fit_scheme as a list.",
            )
        )
    sizes = np.concatenate([np.diff(part.offsets) for part in parts])
    return {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("durations", "is_on", *_EDGE_FLAGS)
    } | {
        **_pooled_molecules(parts),
        "offsets": np.append(0, np.cumsum(sizes)),
        "dead_time": dead_time,
        "critical_time": critical_time,
        "gaps_in_scheme": gaps_in_scheme,
        "frame_time": parts[0].frame_time if same_frames else None,
        "notes": tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        "warnings": tuple(dict.fromkeys(warnings)),
        "recording": recording,
    }
