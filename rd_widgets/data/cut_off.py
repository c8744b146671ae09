"""Finding an unstated dead time in a list of dwells, with no model.

An instrument empties the briefest bins of both states' histograms at the same time, and abruptly. Irreversible
steps empty them too, but after n steps the count of dwells briefer than t grows no faster than t^n, and such a
density is a narrow peak or belongs to one state alone. So each test here is a binomial test of whether the
count grows faster than a stated power of t. The exception is the gradual rise that a threshold leaves in a
filtered record. It is told by its coincidence in both states with the peak of a flicker.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import bdtrc

from ..common.states import Array

_STEPS = 3  # A rise that this many irreversible steps could make is attributed to the molecule.
_STEPS_ALONE = 8  # The number of steps allowed for a rise that shows in one state only.
_STEPS_IN_A_PEAK = 25  # The number of steps allowed where the density is a narrow peak.
_SEARCH_ALPHA = 1e-4  # The significance level for a rise that is searched for over many times and widths.
_SINGLE_ALPHA = 0.01  # The significance level for a test at one given time.
_WIDTHS = np.array([1.02, 1.05, 1.1, 1.2, 1.4, 2.0])  # The ratios of the ends of the windows compared.
_FULL_HEIGHT = 0.9  # The fraction of the histogram's height at which a soft rise is nearly over.
_MARGIN = 1.2  # Brief dwells grow rarer as their detection improves, so it is complete only past the peak.
_GRADUAL_MARGIN = 1.35  # A threshold still shortens events at the peak, and hardly at all this far past it.
# The density of a flicker is below this fraction of its peak, at five times the peak's time.
_FLICKER_FALL = 1 / 3
_LATEST_FLICKER = 0.15  # A flicker's density peaks before this fraction of the other state's mean dwell.
# The coefficient of variation is at least 1 without irreversible steps; 0.5 after four.
_LEAST_VARIATION = 0.8
_FARTHEST_EDGES = 3.0  # The largest ratio between two states' cut-offs that one instrument is taken to cause.
_FINEST_GRID = 20  # Rounding to less than the briefest dwell over this does not affect a fit.
_FEWEST = 20  # The number of complete dwells that each state needs.


def find_cut_off(dwells: Sequence[Array], frame: float | None, dead_time: float) -> float:
    """The time from which every dwell seems to be detected, and at least the stated ``dead_time``.

    ``dwells`` holds the complete dwells of each state, and ``frame`` is their grid, if any. All are in seconds.
    """
    if min(map(len, dwells)) < _FEWEST:
        return dead_time
    states = [_Counts(np.sort(durations), frame) for durations in dwells]
    both = _Counts(np.sort(np.concatenate([state.dwells for state in states]), kind="stable"), frame)
    sharp = _sharp_edge(both, states, dead_time)
    return max(_end_of_soft_rise(both, states, sharp), sharp) or _end_of_gradual_rise(states)


def grid_step(dwells: Array) -> float | None:
    """The step, in seconds, of a coarse grid that the briefest dwells lie on; None if there is none.

    Lists often hold whole samples without saying so. The ties at each would mimic a very brief component.
    """
    if len(dwells) < 2 * _FEWEST:
        return None
    briefest = dwells.min()
    first_tie = float(np.median(dwells[dwells < briefest * (1 + 0.5 / _FINEST_GRID)]))
    brief = dwells[dwells < 10 * briefest][:10_000]
    if len(brief) < 2 * _FEWEST or brief.max() < 1.5 * first_tie:
        return None
    for guess in first_tie / np.arange(1, _FINEST_GRID + 1):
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
        """The times, moved to the nearest half-integer number of frames."""
        if self.frame is None:
            return np.asarray(times)
        return (np.maximum(np.rint(np.divide(times, self.frame) - 0.5), 0) + 0.5) * self.frame

    def within(self, low: Array | float, high: Array | float) -> Array:
        """The number of dwells from ``low`` up to ``high``."""
        return np.searchsorted(self.dwells, high) - np.searchsorted(self.dwells, low)

    def density(self, low: Array | float, high: Array | float) -> Array:
        """The number of dwells per second of duration, in a window at least a frame wide."""
        low = self.snapped(low)
        high = np.maximum(self.snapped(high), low + (self.frame or 0))
        return self.within(low, high) / (high - low)

    def peak(self) -> float:
        """The middle of the window whose density is highest after two standard errors are taken off."""
        median = self.dwells[len(self.dwells) // 2]
        lows = np.unique(self.snapped(np.exp(np.arange(np.log(self.edge), np.log(2 * median), 0.05))))
        highs = np.maximum(self.snapped(1.6 * lows), lows + (self.frame or 0))
        counts = self.within(lows, highs)
        best = np.argmax((counts - 2 * np.sqrt(counts)) / (highs - lows))
        return float(lows[best] + highs[best]) / 2

    def variation(self, start: float) -> float:
        """The coefficient of variation of the time by which dwells outlast ``start``."""
        beyond = self.dwells[self.dwells >= start] - start
        return float(beyond.std() / beyond.mean()) if beyond.any() else 0.0

    def rise_p_value(
        self, low: Array | float, middle: Array | float, high: Array | float, power: int
    ) -> Array:
        """The p value of the count above ``middle`` in a window, if the cumulative count grows as t^power."""
        low, middle, high = (self.snapped(time) for time in (low, middle, high))
        below, above = self.within(low, middle), self.within(middle, high)
        with np.errstate(all="ignore"):
            expected = (1 - (middle / high) ** power) / (1 - (low / high) ** power)
        return np.where((low < middle) & (above > 0), bdtrc(above - 1, above + below, expected), 1.0)


def _sharp_edge(both: _Counts, states: list[_Counts], stated: float) -> float:
    """The briefest dwell, if the histogram jumps there from nothing and then rises little or not at all."""
    edge = both.edge
    in_both = all(
        state.rise_p_value(stated, edge, edge * _WIDTHS, 1).min() < _SINGLE_ALPHA for state in states
    )
    is_broad = min(states, key=lambda state: state.edge).variation(edge) > _LEAST_VARIATION
    # One state may be too slow to have any dwell so brief, or irreversible steps may come on top of a dead time.
    steps = {(True, True): _STEPS, (False, True): _STEPS_ALONE, (True, False): _STEPS_IN_A_PEAK}
    if not ((in_both or is_broad) and _jumps(both, stated, steps[in_both, is_broad])):
        return stated
    # Some programs impose one dead time on openings and another on shuttings. Only the longer holds for both.
    later = max(states, key=lambda state: state.edge)
    if later.edge < _FARTHEST_EDGES * edge and _jumps(later, edge, _STEPS_ALONE):
        edge = later.edge
    digit = 10.0 ** (math.floor(math.log10(edge)) - 3)
    return float(f"{math.floor(edge / digit + 1e-6) * digit:.4g}")  # Rounded down, so that no dwell is lost.


def _jumps(counts: _Counts, empty_from: float, steps: int) -> bool:
    """Whether the histogram starts more abruptly than ``steps`` irreversible steps allow, and then levels off."""
    edge = counts.edge
    if counts.dwells[-1] < 2 * edge:  # Dwells all of nearly one length are a clock's, not an instrument's.
        return False
    abrupt = counts.rise_p_value(empty_from, edge, edge * _WIDTHS, steps).min() < _SEARCH_ALPHA
    goes_on_rising = (
        counts.rise_p_value(edge, edge * _WIDTHS, edge * _WIDTHS**2, _STEPS).min() < _SINGLE_ALPHA
    )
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
    p_values = both.rise_p_value(lows, onsets, onsets * widths, _STEPS).min(axis=1)
    if p_values.min() > _SEARCH_ALPHA:
        return 0.0
    onset = float(onsets[p_values.argmin(), 0])

    starts = np.unique(both.snapped(onset * np.geomspace(1, 3, 40)))
    width = 1.2 if both.within(onset, 3 * onset) > 1000 else 1.5  # Few dwells need wide windows.
    heights = both.density(starts, starts * width)
    start = float(starts[np.argmax(heights >= _FULL_HEIGHT * heights.max())])
    end = start * math.sqrt(width) * _MARGIN
    if not all(_is_cut_off(state, onset, end) for state in states):
        return 0.0
    return float(f"{end:.2g}" if both.frame is None else f"{both.snapped(end):.12g}")


def _end_of_gradual_rise(states: list[_Counts]) -> float:
    """A time past the peak of one state's flickers, if the other state's dwells grow scarce just below that peak.

    A threshold shortens the brief events that it does not lose, so the density rises only linearly. A molecule
    would need a flicker and an irreversible step in each state, all on one time scale, to do the same.
    """
    ends = []
    for brief, other in (states, states[::-1]):
        peak = brief.peak()
        falls = brief.density(4 * peak, 6 * peak) < _FLICKER_FALL * brief.density(peak / 1.2, peak * 1.2)
        end = float(brief.snapped(_GRADUAL_MARGIN * peak))
        in_first_frame = brief.frame is not None and peak < 1.5 * brief.frame
        if (
            falls
            and peak < _LATEST_FLICKER * other.dwells.mean()
            and (in_first_frame or _is_scarce_below(brief, peak, end))
            and _is_scarce_below(other, peak, 5 * peak)
            and _has_stopped_rising(other, end)
            and other.variation(peak) > _LEAST_VARIATION
        ):
            ends.append(float(f"{end:.2g}" if brief.frame is None else f"{end:.12g}"))
    return max(ends, default=0.0)


def _is_scarce_below(counts: _Counts, peak: float, end: float) -> bool:
    """Whether the density up to half of ``peak``, or in the first frame, is lower than from there to ``end``."""
    start, half = (counts.frame or 0.0) / 2, max(0.55 * peak, 1.5 * (counts.frame or 0.0))
    return bool(counts.rise_p_value(start, half, end, 1) < _SINGLE_ALPHA)


def _is_cut_off(counts: _Counts, onset: float, end: float) -> bool:
    """Whether one state lacks dwells below ``onset``, has them in full from ``end``, and is no narrow peak."""
    return bool(
        counts.rise_p_value(onset / 3, onset, 2 * end, 1) < _SINGLE_ALPHA
        and counts.density(onset / 3, onset) < counts.density(end, 2 * end) / 3
        and _has_stopped_rising(counts, end)
        and counts.variation(onset) > _LEAST_VARIATION
    )


def _has_stopped_rising(counts: _Counts, end: float) -> bool:
    """Whether the density grows by at most a quarter in the octave after ``end``. Two steps would double it."""
    low, middle, high = (counts.snapped(end * factor) for factor in (1, 2, 4))
    below, above = counts.within(low, middle), counts.within(middle, high)
    odds = 1.25 * (high - middle) / (middle - low)
    return bool(above == 0 or bdtrc(above - 1, above + below, odds / (1 + odds)) > _SINGLE_ALPHA)
