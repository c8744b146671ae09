"""What to draw of a long record in a window of time: every step if they are few, else their envelope.

Segments are laid end to end. After one pass over the record, the cost of a window hardly depends on how
much it holds.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...common.states import Array
from ...data.trajectory import Trajectory

COLUMNS = 900  # About one for each pixel across a plot.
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

    ``value_range`` holds all but the wildest of them.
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
        """A sample is drawn at the middle of its frame."""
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
