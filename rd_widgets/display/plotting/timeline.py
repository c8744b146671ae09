"""What to draw of a long record in a window of time.

``SignalEnvelope`` and ``TraceEnvelope`` give every step or sample if they are few, and otherwise their envelope.
After one pass over the record, the cost of a window hardly depends on how much it holds.

A trajectory's time axis is its segments laid end to end, and has no room for bleached or dark stretches. A single
molecule is shown against the time of its recording, where they have their place. ``Timeline`` translates
between the two.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.states import Array
from ...data.trajectory import Trajectory

Span = tuple[float, float]

COLUMNS = 900  # About one for each pixel across a plot.
_AMPLITUDE_BINS = 60
_MOST_BREAKS = 100
_BLOCK = 128  # Samples whose extremes are stored together.
_CHUNK = _BLOCK * 2**13
_HISTOGRAM_BLOCKS = 200  # Blocks of samples that give a smooth histogram of amplitudes.


@dataclass(frozen=True)
class Outline:
    """A line through ``times`` and ``values``, broken where a value is NaN.

    Unless it is ``exact``, it runs between the lowest and the highest value of each column of the window.
    """

    times: Array
    values: Array
    exact: bool


_NOTHING = Outline(np.empty(0), np.empty(0), True)


class SignalEnvelope:
    """The on/off signal of a trajectory, 1 for on and 0 for off."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._is_on, self._offsets = trajectory.is_on, trajectory.offsets
        self._edges = np.append(0, np.cumsum(trajectory.durations))
        self.segment_edges = self._edges[self._offsets]
        self.duration = float(self._edges[-1])

    def opening_window(self, dwells: int) -> tuple[float, float]:
        """The window that holds the first few dwells."""
        return 0.0, float(self._edges[min(dwells, len(self._is_on))])

    def is_on(self, times: Array) -> Array:
        """Whether the signal is on at each of these ``times``, in seconds."""
        return self._is_on[np.searchsorted(self._edges[1:-1], times, side="right")]

    def outline(self, start: float, stop: float, columns: int = COLUMNS) -> Outline:
        """The signal from ``start`` to ``stop`` seconds, for a plot that is ``columns`` wide."""
        start, stop = max(start, 0), min(stop, self.duration)
        if not start < stop:
            return _NOTHING
        first, last = self._dwells_between(np.array([start, stop]))
        if last[0] - first[0] < columns:
            return self._steps(int(first[0]), int(last[0]) + 1, start, stop)
        edges = np.linspace(start, stop, columns + 1)
        first, last = self._dwells_between(edges)
        one, two = self._is_on[first], self._is_on[last]
        both = last - first > 1  # Wrong only where whole segments are narrower than a column.
        return _zigzag(edges, one & two & ~both, one | two | both)

    def segments(self, start: float, stop: float) -> range:
        """The segments that reach into the window."""
        first = np.searchsorted(self.segment_edges[1:], start, side="right")
        return range(int(first), int(np.searchsorted(self.segment_edges[:-1], stop)))

    def breaks(self, start: float, stop: float, columns: int = COLUMNS) -> Array:
        """The times at which one segment gives way to the next, at most one in each column."""
        inside = self.segments(start, stop)
        times = self.segment_edges[inside.start + 1 : inside.stop]
        if len(times) <= columns:
            return times
        nearest = np.searchsorted(times, np.linspace(start, stop, columns, endpoint=False))
        return times[np.unique(np.minimum(nearest, len(times) - 1))]

    def _dwells_between(self, edges: Array) -> tuple[Array, Array]:
        """The first and the last dwell between each edge and the next."""
        first = np.searchsorted(self._edges, edges[:-1], side="right") - 1
        last = np.searchsorted(self._edges, edges[1:]) - 1
        return np.minimum(first, len(self._is_on) - 1), np.minimum(last, len(self._is_on) - 1)

    def _steps(self, first: int, end: int, start: float, stop: float) -> Outline:
        times = np.clip(np.repeat(self._edges[first : end + 1], 2)[1:-1], start, stop)
        values = np.repeat(self._is_on[first:end].astype(float), 2)
        low, high = np.searchsorted(self._offsets, [first + 1, end])
        return _broken(times, values, 2 * (self._offsets[low:high] - first))


class TraceEnvelope:
    """The raw samples behind an idealised trajectory, on the same axis of time.

    ``value_range`` holds all but the most extreme of them.
    """

    def __init__(self, trajectory: Trajectory) -> None:
        self._recording = trajectory.recording
        self._interval = self._recording.sample_interval
        self._offsets = np.cumsum([0, *map(len, self._recording.traces)])
        count = int(self._offsets[-1])
        lows, highs, some = [], [], []
        for first in range(0, count, _CHUNK):
            samples = self._samples(first, min(first + _CHUNK, count))
            blocks = np.arange(0, len(samples), _BLOCK)
            lows.append(np.fmin.reduceat(samples, blocks))
            highs.append(np.fmax.reduceat(samples, blocks))
            some.append(samples[:: count // 100_000 + 1].copy())
        self._lows, self._highs = np.concatenate(lows), np.concatenate(highs)
        low, high = np.nanquantile(np.concatenate(some), [0.002, 0.998])
        self.value_range = float(min(low, *self._recording.levels)), float(max(high, *self._recording.levels))

    def outline(self, start: float, stop: float, columns: int = COLUMNS) -> Outline:
        """The samples from ``start`` to ``stop`` seconds, each at the middle of its frame, in so many ``columns``."""
        first, end = np.clip([start / self._interval - 1, stop / self._interval + 2], 0, self._offsets[-1])
        first, end = int(first), int(end)
        if end <= first:
            return _NOTHING
        if end - first <= 2 * columns:
            times = (np.arange(first, end) + 0.5) * self._interval
            breaks = self._offsets[(self._offsets > first) & (self._offsets < end)]
            return _broken(times, self._samples(first, end), breaks - first)
        if end - first < 2 * _BLOCK * columns:
            step, lows = 1, self._samples(first, end)
            highs = lows
        else:
            step, first, end = _BLOCK, first // _BLOCK, -(-end // _BLOCK)
            lows, highs = self._lows[first:end], self._highs[first:end]
        cuts = np.arange(columns + 1) * (end - first) // columns
        edges = np.minimum((first + cuts) * step, self._offsets[-1]) * self._interval
        return _zigzag(edges, np.fmin.reduceat(lows, cuts[:-1]), np.fmax.reduceat(highs, cuts[:-1]))

    def spread_samples(self, start: float, stop: float) -> tuple[Array, Array]:
        """The times and values of samples spread from ``start`` to ``stop`` seconds; of all, if they are few."""
        first, end = round(start / self._interval), round(stop / self._interval)
        step = max(-(-(end - first) // _HISTOGRAM_BLOCKS), 4 * _BLOCK)
        blocks = [(k, min(k + 4 * _BLOCK, end)) for k in range(first, end, step)]
        places = np.concatenate([np.arange(*block) for block in blocks])
        return (places + 0.5) * self._interval, np.concatenate([self._samples(*block) for block in blocks])

    def _samples(self, first: int, end: int) -> Array:
        """Samples counted through all the traces."""
        offsets = self._offsets
        traces = range(np.searchsorted(offsets, first, side="right") - 1, np.searchsorted(offsets, end))
        return np.concatenate(
            [
                self._recording.signal(k, max(first - offsets[k], 0), min(end, offsets[k + 1]) - offsets[k])
                for k in traces
            ]
        )


def samples_outline(
    samples: Array, begin: float, interval: float, window: tuple[float, float], columns: int = COLUMNS
) -> Outline:
    """What lies in the ``window`` of ``samples`` that ``begin`` at a time and are ``interval`` seconds apart."""
    first, end = np.clip((np.subtract(window, begin) / interval + [-1, 2]), 0, len(samples)).astype(int)
    shown = samples[first:end].astype(float)
    if len(shown) <= 2 * columns:
        return Outline(begin + (np.arange(first, end) + 0.5) * interval, shown, True)
    cuts = np.arange(columns + 1) * len(shown) // columns
    edges = begin + (first + cuts) * interval
    return _zigzag(edges, np.fmin.reduceat(shown, cuts[:-1]), np.fmax.reduceat(shown, cuts[:-1]))


def joined(outlines: Iterable[Outline]) -> Outline:
    """Several ``outlines`` as one, with a break between each and the next."""
    parts = [part for part in outlines if len(part.times)]
    if not parts:
        return _NOTHING
    times = np.concatenate([np.append(part.times, part.times[-1]) for part in parts])
    values = np.concatenate([np.append(part.values, np.nan) for part in parts])
    return Outline(times[:-1], values[:-1], all(part.exact for part in parts))


def _broken(times: Array, values: Array, breaks: Array) -> Outline:
    """An exact line, with a break before each of the indices ``breaks``."""
    return Outline(np.insert(times, breaks, times[breaks]), np.insert(values, breaks, np.nan), True)


def _zigzag(edges: Array, lows: Array, highs: Array) -> Outline:
    """A line that runs up one column and down the next, and so fills the band from ``lows`` to ``highs``."""
    values = np.column_stack([lows, highs]).astype(float)
    values[1::2] = values[1::2, ::-1]
    return Outline(np.repeat((edges[1:] + edges[:-1]) / 2, 2), values.ravel(), False)


class _Piece(NamedTuple):
    """A stretch of the record's time axis, which is shown ``shift`` seconds later."""

    start: float
    stop: float
    shift: float


def molecules_of(trajectory: Trajectory) -> Array:
    """For each segment of ``trajectory``, the molecule or sweep with which it is shown and rejected, from 0.

    In a list of dwells of a single molecule, each segment stands alone.
    """
    if trajectory.recording is not None:
        return trajectory.recording.molecules
    if trajectory.molecule_count == 1:
        return np.arange(trajectory.segment_count)
    return np.unique(trajectory.molecules, return_inverse=True)[1]


def molecule_names(trajectory: Trajectory) -> tuple[str, ...]:
    """A name for each number of ``molecules_of``, which is empty if there is none."""
    if trajectory.recording is not None:
        return trajectory.recording.names
    if trajectory.molecule_count == 1 or not trajectory.molecule_names:
        return ("",) * (int(molecules_of(trajectory).max()) + 1)
    return tuple(trajectory.molecule_names[k] for k in np.unique(trajectory.molecules))


def molecule_count(trajectory: Trajectory) -> int:
    """How many molecules ``trajectory`` was made from, with those that were left out whole."""
    return len(molecule_names(trajectory))


class Timeline:
    """What to draw of a record. Times are in seconds as shown, unless they are said to be the record's.

    Parameters
    ----------
    trajectory : Trajectory
        The record.
    by_segment : bool
        Whether ``show`` takes the number of a segment, and not of a molecule, if the record is a list of dwells.

    Attributes
    ----------
    molecule : int or None
        The molecule that is shown, or None for the whole record. ``show`` changes it.
    extent : (float, float)
        The first and the last time that there is to show.
    left_out : ndarray, shape (stretches, 2)
        The start and stop of what the idealiser left out. In the whole record they have no length.
    reasons : tuple of str
        Why those stretches were left out.
    value_range : (float, float)
        Holds all but the most extreme samples; 0 and 1 for a list of dwells.
    """

    def __init__(self, trajectory: Trajectory, *, by_segment: bool = False) -> None:
        self.trajectory, self._recording = trajectory, trajectory.recording
        self._molecules, self._count = molecules_of(trajectory), molecule_count(trajectory)
        if by_segment and self._recording is None:
            self._molecules, self._count = np.arange(trajectory.segment_count), trajectory.segment_count
        self._signal = SignalEnvelope(trajectory)
        self._trace = TraceEnvelope(trajectory) if self._recording else None
        self.value_range = self._trace.value_range if self._trace else (0.0, 1.0)
        self.show(None)

    def show(self, molecule: int | None) -> None:
        """Turn to one ``molecule``, or with None to the whole record."""
        recording, edges = self._recording, self._signal.segment_edges
        if molecule is not None and not 0 <= molecule < self._count:
            raise InputError(f"The molecules are numbered 0 to {self._count - 1}, not {molecule}.")
        self.molecule, shown = molecule, self._molecules
        self._traces = traces = np.flatnonzero(shown == molecule).tolist()
        wanted = set(shown.tolist()) if molecule is None else {molecule}
        entries = [entry for entry in recording.left_out if entry.molecule in wanted] if recording else []
        self.reasons = tuple(dict.fromkeys(entry.reason for entry in entries))
        rows = [(entry.molecule, entry.first_sample, len(entry.samples)) for entry in entries]
        numbers, firsts, sizes = np.reshape(rows, (-1, 3)).T
        if molecule is None:
            self.extent = 0.0, self._signal.duration
            self._pieces = [_Piece(*self.extent, shift=0.0)]
            # Complex numbers are ordered as pairs are: by molecule, and then by place within it.
            after = (
                np.searchsorted(shown + 1j * recording.first_samples, numbers + 1j * firsts)
                if entries
                else []
            )
            self._entries, self.left_out = list[Any](), np.repeat(edges[after], 2).reshape(-1, 2)
            return
        step = recording.sample_interval if recording else 0.0
        if recording:
            starts, stops = edges[:-1][traces], edges[1:][traces]
            begins = recording.first_samples[traces] * step
        else:  # A list has no clock, so its runs of neighbouring segments are laid end to end.
            starts, stops = edges[np.diff(shown == molecule, prepend=False, append=False)].reshape(-1, 2).T
            begins = np.append(0, np.cumsum(stops - starts)[:-1])
        self._pieces = list(map(_Piece, starts, stops, begins - starts))
        self._entries, self.left_out = entries, np.column_stack([firsts, firsts + sizes]) * step
        spans = [*((start + shift, stop + shift) for start, stop, shift in self._pieces), *self.left_out]
        self.extent = (float(np.min(spans)), float(np.max(spans))) if spans else (0.0, 1.0)

    def opening_window(self, dwells: int) -> Span:
        """The first few ``dwells``, or everything if there are not many more."""
        first = int(np.searchsorted(self._signal.segment_edges, self._pieces[0].start)) if self._pieces else 0
        offset = self.trajectory.offsets[first]
        stop = self.extent[0] + float(self.trajectory.durations[offset : offset + dwells].sum())
        return self.extent[0], min(stop, self.extent[1]) if self._pieces else self.extent[1]

    def to_record(self, window: Span) -> list[Span]:
        """The stretches of the record's time axis that lie in ``window``."""
        return [(start, stop) for start, stop, _, _ in self._within(window)]

    def from_record(self, spans: Iterable[Span]) -> list[Span]:
        """Where these ``spans`` of the record's time axis are shown."""
        return [
            (max(a, start) + shift, min(b, stop) + shift)
            for a, b in spans
            for start, stop, shift in self._pieces
            if a < stop and b > start
        ]

    def signal(self, window: Span) -> Outline:
        """The idealisation in ``window``, at the levels of each trace."""
        parts = []
        for start, stop, shift, columns in self._within(window):
            steps = self._signal.outline(start, stop, columns)
            parts.append(Outline(steps.times + shift, self._at_levels(steps, start, stop), steps.exact))
        return joined(parts)

    def samples(self, window: Span) -> Outline:
        """The samples in ``window`` that were idealised."""
        parts = []
        for start, stop, shift, columns in self._within(window, padded=True) if self._trace else ():
            part = self._trace.outline(start, stop, columns)  # type: ignore[union-attr]
            inside = (part.times > start) & (part.times < stop)
            parts.append(replace(part, times=part.times[inside] + shift, values=part.values[inside]))
        return joined(parts)

    def left_out_samples(self, window: Span) -> Outline:
        """The samples in ``window`` that were left out. With two colours they are noise, and not drawn."""
        return self._outline([(e.first_sample, e.samples) for e in self._entries if not e.colours], window)

    def colours(self, window: Span) -> tuple[Outline, ...]:
        """The donor and the acceptor in ``window``, if one molecule is shown and it has them."""
        recording = self._recording
        if self.molecule is None or recording is None or recording.colours is None:
            return ()
        pairs = [(recording.first_samples[k], recording.colours[k]) for k in self._traces]
        pairs += [(entry.first_sample, entry.colours) for entry in self._entries]
        return tuple(self._outline([(first, pair[k]) for first, pair in pairs], window) for k in (0, 1))

    def breaks(self, window: Span) -> Array:
        """Where one segment gives way to the next in ``window``, thinned if they are many."""
        if self.molecule is None:
            return self._signal.breaks(*window, _MOST_BREAKS)
        if self._recording:  # Its breaks are shown at their full length.
            return np.empty(0)
        times = np.cumsum(np.diff(self._signal.segment_edges)[self._traces])[:-1]
        times = times[(times > window[0]) & (times < window[1])]
        return times[:: len(times) // _MOST_BREAKS + 1]

    def amplitudes(self, low: float, high: float) -> tuple[Array, dict[str, Array]]:
        """The edges of bins from ``low`` to ``high``, and for each state the count of its samples in them."""
        spread = [self._trace.spread_samples(*piece[:2]) for piece in self._pieces] if self._trace else []
        times, values = np.concatenate([np.empty((2, 0)), *map(np.array, spread)], axis=1)
        edges = np.linspace(low, high, _AMPLITUDE_BINS + 1)
        if len(steps := np.diff(np.unique(values))) and steps.min() > (high - low) / 1000:
            # Counts of photons and coarse digitisers need bins that hold equally many of their values.
            width = steps.min() * np.ceil((edges[1] - edges[0]) / steps.min())
            first = values.min() - steps.min() / 2
            edges = np.arange(first - width * np.ceil((first - low) / width), high + width, width)
        on = self._signal.is_on(times)
        return edges, {"on": np.histogram(values[on], edges)[0], "off": np.histogram(values[~on], edges)[0]}

    def _within(self, window: Span, *, padded: bool = False) -> Iterator[tuple[float, float, float, int]]:
        """The part of each piece that is in view, with its part of the plot's columns."""
        margin = self._recording.sample_interval if padded else 0.0
        for start, stop, shift in self._pieces:
            start, stop = max(start, window[0] - margin - shift), min(stop, window[1] + margin - shift)
            if start < stop:
                yield start, stop, shift, _columns(stop - start, window)

    def _at_levels(self, steps: Outline, start: float, stop: float) -> Array:
        if self._recording is None:
            return steps.values
        if steps.exact:  # A point at a break belongs to one side of it, which its time cannot tell.
            traces = self._signal.segments(start, stop).start + np.cumsum(np.isnan(steps.values))
        else:
            traces = np.searchsorted(self._signal.segment_edges[1:-1], steps.times)
        off, on = self._recording.trace_levels[np.minimum(traces, self.trajectory.segment_count - 1)].T
        return off + (on - off) * steps.values

    def _outline(self, stretches: list[tuple[int, Array]], window: Span) -> Outline:
        step = self._recording.sample_interval if self._recording else 0.0
        return joined(
            samples_outline(samples, first * step, step, window, _columns(len(samples) * step, window))
            for first, samples in stretches
        )


def _columns(length: float, window: Span) -> int:
    return int(np.clip(COLUMNS * length / (window[1] - window[0]), 2, COLUMNS))
