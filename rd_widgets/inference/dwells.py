"""The dwells of a trajectory as the three stages of a fit use them."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError
from ..common.messages import joined
from ..common.states import STATES, Array
from ..data.trajectory import Trajectory, runs
from ..kinetics.model import checked_trajectory
from ..observation.sequence import Clock

FEWEST_DWELLS = 10


def require_dwells(trajectory: Trajectory, states: tuple[str, ...] = STATES) -> None:
    """Refuse a trajectory with too few complete dwells to say anything. Its warnings may tell why."""
    for state in states:
        count = len(checked_trajectory(trajectory).dwells(state))
        if count < FEWEST_DWELLS:
            refusal = (
                f"Too few dwells: the trajectory has {count} complete {state} dwells, "
                f"and at least {FEWEST_DWELLS} are needed."
            )
            raise InputError(joined([refusal, *trajectory.warnings]))


def excerpts(trajectory: Trajectory, kept: Array, cuts: ArrayLike = ()) -> Trajectory:
    """The dwells at the sorted places ``kept``, with a break where any are skipped and before each of ``cuts``.

    Their samples come with them.
    """
    segment = np.searchsorted(trajectory.offsets, kept, side="right") - 1
    breaks = np.flatnonzero((np.diff(kept) > 1) | (np.diff(segment) > 0) | np.isin(kept[1:], cuts)) + 1
    return replace(trajectory, **runs(trajectory, kept[np.append(0, breaks)], kept[np.append(breaks, 0) - 1]))


class LengthBias:
    """How much time traces that are cut at both ends offer for a run of dwells to start, and be seen whole."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._lengths = np.sort(np.add.reduceat(trajectory.durations, trajectory.offsets[:-1]))
        self._beyond = np.append(np.cumsum(self._lengths[::-1])[::-1], 0)
        self._frame_time = trajectory.frame_time or 0
        self.typical_length = float(
            self._lengths[np.flatnonzero(self._beyond[:-1] >= 0.3 * self._beyond[0])[-1]]
        )

    @classmethod
    def of(cls, trajectory: Trajectory) -> "LengthBias | None":
        """None where most segments end with a whole dwell, so that long dwells are not lost."""
        return cls(trajectory) if (trajectory.cut_end & trajectory.cut_start).mean() >= 0.5 else None

    def __call__(self, spans: Array) -> Array:
        spans = spans + self._frame_time
        shorter = np.searchsorted(self._lengths, spans)
        return self._beyond[shorter] - spans * (len(self._lengths) - shorter)


def pair_starts(trajectory: Trajectory, x: str, y: str) -> tuple[Array, int]:
    """Where each x dwell stands whose next y dwell is in the same segment, both complete; and how far on."""
    lag = 2 if x == y else 1
    usable = trajectory.complete & (trajectory.is_on == (x == "on"))
    usable[:-lag] &= trajectory.complete[lag:]
    for back in range(1, lag + 1):
        usable[np.maximum(trajectory.offsets[1:] - back, trajectory.offsets[:-1])] = False
    return np.flatnonzero(usable), lag


class StateDwells:
    """One state's dwells as u, the time beyond the shortest that the trajectory can hold.

    ``u`` holds the complete dwells, and ``censored_u`` those known only to be longer. Among the latter are the gaps
    between groups, at ``gap_u``, which is None if no gaps count.
    """

    def __init__(self, trajectory: Trajectory, state: str) -> None:
        self.clock = clock = Clock.of(trajectory)
        self.u = clock.since(trajectory.dwells(state))
        in_state = trajectory.is_on == (state == "on")
        self.gap_u = None
        last = trajectory.offsets[1:] - 1
        seen_to_start = ~trajectory.cut_start | (last > trajectory.offsets[:-1])
        self.censored_u = clock.since(
            trajectory.durations[last[trajectory.cut_end & in_state[last] & seen_to_start]]
        )
        counts_gaps = trajectory.critical_time is not None and trajectory.gaps_in_scheme
        if state == "off" and counts_gaps and trajectory.gap_after.any():
            self.gap_u = float(clock.beyond(np.array(trajectory.critical_time)))
            self.censored_u = np.append(self.censored_u, np.full(trajectory.gap_after.sum(), self.gap_u))

        positive = self.u[self.u > 0]
        if not len(positive) and clock.frame_time is None:
            raise InputError(f"Every {state} dwell lasts exactly the dead time, so no rate can be found.")
        self.shortest = clock.frame_time or float(np.partition(positive, min(2, len(positive) - 1))[:3].max())
        self.longest = max(float(trajectory.durations[in_state].max()), self.gap_u or 0.0)
        fastest = 4 / self.shortest
        if clock.dead_time:
            fastest = min(fastest, 20 / clock.dead_time)
        self.limits = (0.01 / self.longest, max(fastest, 2 / max(self.u.mean(), self.shortest)))
        """The slowest and the fastest rate that these dwells could show."""

    def edges(self, per_decade: float, most: int) -> Array:
        """Lower edges of bins of equal width in log u, from 0. The last bin has no end; it holds the gaps."""
        top = self.gap_u or max(self.u.max(), self.shortest)
        bottom = min(self.shortest * (1 if self.clock.frame_time else 0.2), top)
        edges = np.geomspace(bottom, top, min(int(per_decade * np.log10(top / bottom)) + 2, most))
        if self.clock.frame_time is not None:
            edges = np.rint(edges / self.clock.frame_time) * self.clock.frame_time
        return np.unique(np.append(0.0, edges))

    def bins(self, edges: Array, u: Array) -> Array:
        """The index of the bin in which each of ``u`` falls."""
        centres = u + (self.clock.frame_time or 0) / 2
        return (np.searchsorted(edges, centres, side="right") - 1).astype(np.int16)


def bin_probabilities(rates: Array, lower: Array, widths: Array) -> tuple[Array, Array]:
    """The probability that each exponential falls in each bin, and its derivative by the rate. Widths may be huge."""
    reach = np.exp(np.maximum(rates[:, None] * -lower, -300))
    within = np.expm1(np.maximum(rates[:, None] * -widths, -300))
    return -reach * within, reach * (lower * within + widths * (within + 1))


def hidden_probabilities(rates: Array, frame_time: float) -> Array:
    """The probability that a dwell of each exponential begins and ends between two frames."""
    per_frame = rates * frame_time
    return 1 + np.expm1(-per_frame) / per_frame
