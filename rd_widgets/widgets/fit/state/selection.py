"""Which parts of a record are left out of the fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ....common.errors import InputError
from ....data.trajectory import Trajectory
from ....display.plotting.timeline import Span, molecules_of
from .code import call, literal

_DIGITS = 14  # Enough for a cut at the edge of a segment to leave no sliver, and too few to show rounding.
_MOST_NAMED = 6


@dataclass(frozen=True)
class Selection:
    """The ``excluded`` stretches, in order on the whole record's axis, and the ``rejected`` molecules."""

    excluded: tuple[Span, ...] = ()
    rejected: frozenset[int] = frozenset()

    def excluding(self, spans: Iterable[Span]) -> "Selection":
        """With these ``spans`` excluded too."""
        return replace(self, excluded=_merged([*self.excluded, *spans]))

    def restoring(self, spans: Iterable[Span]) -> "Selection":
        """With these ``spans`` no longer excluded."""
        return replace(self, excluded=without(self.excluded, spans))

    def left_out(self, whole: Trajectory) -> tuple[Span, ...]:
        """Every stretch of ``whole`` that is not fitted, those of rejected molecules included."""
        return _merged([*self.excluded, *self._rejected_spans(whole)])

    def applied(self, whole: Trajectory) -> tuple[Trajectory, list[str]]:
        """What is selected of ``whole``, and the lines of Python that select it."""
        trajectory, lines, excluded = whole, [], self.excluded
        if gone := self._rejected_spans(whole):
            accepted = ~np.isin(molecules_of(whole), list(self.rejected))
            if not accepted.any():
                raise InputError("That would reject everything, and leave nothing to fit.")
            trajectory, lines = whole.select(accepted), self._rejecting_lines(whole)
            # What follows a rejected molecule moves up in time.
            excluded = _merged((_moved_up(a, gone), _moved_up(b, gone)) for a, b in without(excluded, gone))
        if not excluded:
            return trajectory, lines
        kept = without([(0, trajectory.segment_edges[-1])], excluded)
        if not kept:
            raise InputError("That would exclude everything, and leave nothing to fit.")
        method, spans = ("between", kept) if len(kept) < len(excluded) else ("without", excluded)
        starts, stops = spans[0] if len(spans) == 1 else map(list, zip(*spans, strict=True))
        lines.append(call(f"trajectory = trajectory.{method}", literal(starts), literal(stops)))
        return getattr(trajectory, method)(starts, stops), lines

    def _rejected_spans(self, whole: Trajectory) -> tuple[Span, ...]:
        if not self.rejected:
            return ()
        edges = whole.segment_edges
        segments = np.flatnonzero(np.isin(molecules_of(whole), list(self.rejected)))
        return _merged(zip(edges[segments], edges[segments + 1], strict=True))

    def _rejecting_lines(self, whole: Trajectory) -> list[str]:
        rejected, recording = sorted(self.rejected), whole.recording
        named = recording is not None and len(rejected) <= _MOST_NAMED
        names = ": " + ", ".join(repr(recording.names[k]) for k in rejected) if named else ""
        numbers = "trajectory.recording.molecules" if recording else "range(trajectory.segment_count)"
        return [
            f"rejected = {rejected}  # Counted from 0{names}",
            f"trajectory = trajectory.select([k not in rejected for k in {numbers}])",
        ]


def without(spans: Iterable[Span], holes: Iterable[Span]) -> tuple[Span, ...]:
    """What is left of ``spans`` outside the ``holes``."""
    left, holes = [], _merged(holes)
    for start, stop in _merged(spans):
        for low, high in holes:
            if low < stop and high > start:
                left.append((start, low))
                start = high
        left.append((start, stop))
    return _merged(left)


def _merged(spans: Iterable[Span]) -> tuple[Span, ...]:
    """In order, with no empty ones, and with those that touch made one."""
    merged: list[Span] = []
    for start, stop in sorted((float(f"{a:.{_DIGITS}g}"), float(f"{b:.{_DIGITS}g}")) for a, b in spans):
        slack = abs(stop) * 10.0 ** (2 - _DIGITS)
        if stop - start <= slack:
            continue
        if merged and start <= merged[-1][1] + slack:
            merged[-1] = merged[-1][0], max(merged[-1][1], stop)
        else:
            merged.append((start, stop))
    return tuple(merged)


def _moved_up(time: float, gone: Iterable[Span]) -> float:
    return max(time - sum(min(stop, time) - start for start, stop in gone if start < time), 0.0)
