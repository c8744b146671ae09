"""Finding an unstated dead time in a list of dwells, with no model.

An instrument empties the briefest bins of both states at the same time, and abruptly. One-way steps empty
them too, but after n steps the count of dwells briefer than t grows no faster than t^n, and such a density
is a narrow peak or belongs to one state alone. So every test here asks whether the count grows faster than
a stated power of t.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import bdtrc

from ..common.states import STATES, Array

if TYPE_CHECKING:
    from .trajectory import Trajectory

_STEPS = 3  # A rise that this many one-way steps could make is taken to be the molecule's.
_STEPS_ALONE = 8  # The same, for a rise that shows in one state only.
_STEPS_IN_A_PEAK = 25  # The same, where the density is a narrow peak.
_EVIDENT = 1e-4  # The p value for a rise that is searched for over many times and widths.
_LIKELY = 0.01  # The p value for a test at one given time.
_WIDTHS = np.array([1.02, 1.05, 1.1, 1.2, 1.4, 2.0])  # The ratios of the ends of the windows compared.
_FULL_HEIGHT = 0.9  # The share of the histogram's height at which a soft rise is nearly over.
_MARGIN = 1.2  # Brief dwells grow rarer as their detection improves, so it is complete only past the peak.
_LEAST_SPREAD = 0.8  # Deviation over mean. It is 1 or more without one-way steps, and 0.5 after four of them.
_FARTHEST_EDGES = 3.0  # The largest ratio between two states' cut-offs that one instrument is taken to cause.
_FINEST_GRID = 20  # Rounding to less than the briefest dwell over this does not affect a fit.
_FEWEST = 20  # Complete dwells in each state.


def cut_off(trajectory: "Trajectory") -> float:
    """The time in seconds from which the list seems to hold every dwell, and at least its own dead time."""
    dwells = [np.sort(trajectory.dwells(state)) for state in STATES]
    if min(map(len, dwells)) < _FEWEST:
        return trajectory.dead_time
    frame = trajectory.frame_time or grid_step(trajectory)
    states = [_Counts(own, frame) for own in dwells]
    both = _Counts(np.sort(np.concatenate(dwells), kind="stable"), frame)
    sharp = _sharp_edge(both, states, trajectory.dead_time)
    return max(_end_of_soft_rise(both, states, sharp), sharp)


def as_corrected(trajectory: "Trajectory", dead_time: float) -> "Trajectory":
    """The record as a correction for ``dead_time`` takes it, which is the one to compare a corrected form with.

    The dead time is imposed, and dwells that are whole samples, though the list does not say so, get a frame time.
    """
    record = trajectory.with_dead_time(dead_time)
    step = grid_step(record) if dead_time and not record.frame_time else None
    if step is None:
        return record
    shortest = np.ceil(record.dead_time / step - 0.1)  # The step is only an estimate.
    return replace(record, frame_time=step, dead_time=(shortest - 0.5) * step) if shortest > 1 else record


def grid_step(trajectory: "Trajectory") -> float | None:
    """The step, in seconds, of a coarse grid that the briefest dwells lie on; None if there is none.

    Lists often hold whole samples without saying so. The heap at each would pass for a very brief component.
    """
    dwells = trajectory.durations[trajectory.complete]
    if len(dwells) < 2 * _FEWEST:
        return None
    briefest = dwells.min()
    first_heap = float(np.median(dwells[dwells < briefest * (1 + 0.5 / _FINEST_GRID)]))
    brief = dwells[dwells < 10 * briefest][:10_000]
    if len(brief) < 2 * _FEWEST or brief.max() < 1.5 * first_heap:
        return None
    for guess in first_heap / np.arange(1, _FINEST_GRID + 1):
        counts = np.rint(brief / guess)
        step = float(brief @ counts / (counts @ counts))
        if np.cos(2 * np.pi * brief / step).mean() > 0.9:  # They lie within about 7% of a step of the grid.
            return step
    return None


class _Counts:
    """Sorted dwells, counted in windows of time. With frames, windows end halfway between two counts."""

    def __init__(self, dwells: Array, frame: float | None) -> None:
        self.dwells, self.frame = dwells, frame
        self.edge = float(dwells[0] if frame is None else (np.rint(dwells[0] / frame) - 0.5) * frame)

    def snapped(self, times: Array | float) -> Array:
        if self.frame is None:
            return np.asarray(times)
        return (np.maximum(np.rint(np.divide(times, self.frame) - 0.5), 0) + 0.5) * self.frame

    def within(self, low: Array | float, high: Array | float) -> Array:
        return np.searchsorted(self.dwells, high) - np.searchsorted(self.dwells, low)

    def density(self, low: Array | float, high: Array | float) -> Array:
        """Dwells a second, in a window at least a frame wide."""
        low = self.snapped(low)
        high = np.maximum(self.snapped(high), low + (self.frame or 0))
        return self.within(low, high) / (high - low)

    def spread(self, start: float) -> float:
        """The standard deviation over the mean, of the time by which dwells outlast ``start``."""
        beyond = self.dwells[self.dwells >= start] - start
        return float(beyond.std() / beyond.mean()) if beyond.any() else 0.0

    def rise(self, low: Array | float, middle: Array | float, high: Array | float, power: int) -> Array:
        """The chance of so many of a window's dwells lying above ``middle``, if their count grew as t^power."""
        low, middle, high = (self.snapped(time) for time in (low, middle, high))
        below, above = self.within(low, middle), self.within(middle, high)
        with np.errstate(all="ignore"):
            expected = (1 - (middle / high) ** power) / (1 - (low / high) ** power)
        return np.where((low < middle) & (above > 0), bdtrc(above - 1, above + below, expected), 1.0)


def _sharp_edge(both: _Counts, states: list[_Counts], stated: float) -> float:
    """The briefest dwell, if the histogram jumps there from nothing and then rises little or not at all."""
    edge = both.edge
    in_both = all(own.rise(stated, edge, edge * _WIDTHS, 1).min() < _LIKELY for own in states)
    is_broad = min(states, key=lambda own: own.edge).spread(edge) > _LEAST_SPREAD
    # One state may be too slow to have any dwell so brief, or one-way steps may come on top of a dead time.
    steps = {(True, True): _STEPS, (False, True): _STEPS_ALONE, (True, False): _STEPS_IN_A_PEAK}
    if not ((in_both or is_broad) and _jumps(both, stated, steps[in_both, is_broad])):
        return stated
    # Some programs impose one dead time on openings and another on shuttings. Only the longer holds for both.
    later = max(states, key=lambda own: own.edge)
    if later.edge < _FARTHEST_EDGES * edge and _jumps(later, edge, _STEPS_ALONE):
        edge = later.edge
    digit = 10.0 ** (math.floor(math.log10(edge)) - 3)
    return float(f"{math.floor(edge / digit + 1e-6) * digit:.4g}")  # Rounded down, so that no dwell is lost.


def _jumps(counts: _Counts, empty_from: float, steps: int) -> bool:
    edge = counts.edge
    if counts.dwells[-1] < 2 * edge:  # Dwells all of nearly one length are a clock's, not an instrument's.
        return False
    abrupt = counts.rise(empty_from, edge, edge * _WIDTHS, steps).min() < _EVIDENT
    goes_on_rising = counts.rise(edge, edge * _WIDTHS, edge * _WIDTHS**2, _STEPS).min() < _LIKELY
    return bool(abrupt and not goes_on_rising)


def _end_of_soft_rise(both: _Counts, states: list[_Counts], sharp_edge: float) -> float:
    """Where the histogram reaches its height after the clearest steep rise, if the instrument made that rise.

    Real lists keep a few stray dwells far below the cut-off, so only neighbouring windows are compared.
    """
    median = both.dwells[len(both.dwells) // 2]
    onsets = np.unique(both.snapped(np.exp(np.arange(np.log(both.edge), np.log(median), 0.03))))[:, None]
    if not onsets.size:
        return 0.0
    widths = _WIDTHS[-3:]
    lows = np.maximum(onsets / widths, sharp_edge)
    chances = both.rise(lows, onsets, onsets * widths, _STEPS).min(axis=1)
    if chances.min() > _EVIDENT:
        return 0.0
    onset = float(onsets[chances.argmin(), 0])

    starts = np.unique(both.snapped(onset * np.geomspace(1, 3, 40)))
    width = 1.2 if both.within(onset, 3 * onset) > 1000 else 1.5  # Few dwells need wide windows.
    heights = both.density(starts, starts * width)
    start = float(starts[np.argmax(heights >= _FULL_HEIGHT * heights.max())])
    end = start * math.sqrt(width) * _MARGIN
    if not all(_is_cut_off(own, onset, end) for own in states):
        return 0.0
    return float(f"{end:.2g}" if both.frame is None else f"{both.snapped(end):.12g}")


def _is_cut_off(counts: _Counts, onset: float, end: float) -> bool:
    """Whether one state lacks dwells below ``onset``, has them in full from ``end``, and is no narrow peak."""
    return bool(
        counts.rise(onset / 3, onset, 2 * end, 1) < _LIKELY
        and counts.density(onset / 3, onset) < counts.density(end, 2 * end) / 3
        and _has_stopped_rising(counts, end)
        and counts.spread(onset) > _LEAST_SPREAD
    )


def _has_stopped_rising(counts: _Counts, end: float) -> bool:
    """Two one-way steps would make the density twice as high an octave later. A quarter more is allowed."""
    low, middle, high = (counts.snapped(end * factor) for factor in (1, 2, 4))
    below, above = counts.within(low, middle), counts.within(middle, high)
    odds = 1.25 * (high - middle) / (middle - low)
    return bool(above == 0 or bdtrc(above - 1, above + below, odds / (1 + odds)) > _LIKELY)
