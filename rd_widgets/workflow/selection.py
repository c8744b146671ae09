"""Which parts of a record are left out of the fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..data.trajectory import Trajectory
from ..display.plotting.timeline import Span, molecule_names, molecules_of
from .code import call, literal

_DIGITS = 14  # Enough for a cut at the edge of a segment to leave no sliver, and too few to show rounding.
_MOST_NAMED = 6


@dataclass(frozen=True)
class Selection:
    """The ``excluded`` stretches, in order on the whole record's axis, and the ``rejected`` molecules."""

    excluded: tuple[Span, ...] = ()
    rejected: tuple[int, ...] = ()

    def judging(self, molecule: int, *, accepted: bool) -> "Selection":
        """The selection with one ``molecule``, counted from 0, ``accepted`` or rejected."""
        rejected = set(self.rejected) - {molecule} if accepted else {*self.rejected, molecule}
        return replace(self, rejected=tuple(sorted(rejected)))

    def excluding(self, spans: Iterable[Span]) -> "Selection":
        """The selection with these ``spans`` excluded too."""
        return replace(self, excluded=_merged([*self.excluded, *spans]))

    def restoring(self, spans: Iterable[Span]) -> "Selection":
        """The selection with these ``spans`` no longer excluded."""
        return replace(self, excluded=without(self.excluded, spans))

    def left_out(self, whole: Trajectory) -> tuple[Span, ...]:
        """Every stretch of ``whole`` that is not fitted, those of rejected molecules included."""
        return _merged([*self.excluded, *self._rejected_spans(whole)])

    def applied(self, whole: Trajectory) -> Trajectory:
        """What is selected of ``whole``."""
        trajectory = whole
        if self._rejected_spans(whole):
            accepted = ~np.isin(molecules_of(whole), self.rejected)
            if not accepted.any():
                raise InputError("That would reject everything, and leave nothing to fit.")
            trajectory = whole.select(accepted)
        if cut := self._cut(whole):
            method, starts, stops = cut
            trajectory = getattr(trajectory, method)(starts, stops)
        return trajectory

    def lines(self, whole: Trajectory) -> list[str]:
        """Python lines that make this selection from ``trajectory``, when that is ``whole``."""
        lines = self._rejecting_lines(whole) if self._rejected_spans(whole) else []
        if cut := self._cut(whole):
            method, starts, stops = cut
            lines.append(call(f"trajectory = trajectory.{method}", literal(starts), literal(stops)))
        return lines

    def carried_over(self, old: Trajectory | None, new: Trajectory) -> tuple["Selection", list[str]]:
        """What still holds for a ``new`` reading of the ``old`` record, and a phrase for each part that does not.

        Rejections hold while the molecules are the same, and excluded stretches while the axis of time is.
        """
        same_molecules = old is not None and molecule_names(old) == molecule_names(new)
        same_axis = (
            old is not None
            and old.segment_count == new.segment_count
            and np.allclose(old.segment_edges, new.segment_edges, rtol=10.0 ** (2 - _DIGITS), atol=0)
        )
        kept, dropped = self, []
        if self.rejected and not same_molecules:
            kept = replace(kept, rejected=())
            dropped.append(f"the rejection of no. {', '.join(str(k + 1) for k in self.rejected)}")
        if self.excluded and not same_axis:
            kept = replace(kept, excluded=())
            dropped.append(f"the exclusion of {self.excluded_in_words()}")
        return kept, dropped

    def excluded_in_words(self, *, by_time: bool = True) -> str:
        """The excluded stretches ``by_time`` if they are few, and otherwise their length and number."""
        count = len(self.excluded)
        if by_time and count <= _MOST_NAMED:
            return ", ".join(f"{start:.6g} to {stop:.6g} s" for start, stop in self.excluded)
        length = sum(stop - start for start, stop in self.excluded)
        return f"{length:.4g} s, in {count:,} stretch{'es' * (count > 1)}"

    def _cut(self, whole: Trajectory) -> tuple[str, Any, Any] | None:
        """The method of ``Trajectory`` that removes the excluded stretches, with its starts and stops.

        It is called once the rejected molecules are gone, and what followed those has moved up in time.
        """
        gone = self._rejected_spans(whole)
        excluded = _merged((_moved_up(a, gone), _moved_up(b, gone)) for a, b in without(self.excluded, gone))
        if not excluded:
            return None
        kept = without([(0, _moved_up(float(whole.segment_edges[-1]), gone))], excluded)
        if not kept:
            raise InputError("That would exclude everything, and leave nothing to fit.")
        method, spans = ("between", kept) if len(kept) < len(excluded) else ("without", excluded)
        starts, stops = spans[0] if len(spans) == 1 else map(list, zip(*spans, strict=True))
        return method, starts, stops

    def _rejected_spans(self, whole: Trajectory) -> tuple[Span, ...]:
        if not self.rejected:
            return ()
        edges = whole.segment_edges
        segments = np.flatnonzero(np.isin(molecules_of(whole), self.rejected))
        return _merged(zip(edges[segments], edges[segments + 1], strict=True))

    def _rejecting_lines(self, whole: Trajectory) -> list[str]:
        rejected = list(self.rejected)
        labels = [name for k, name in enumerate(molecule_names(whole)) if k in rejected and name]
        names = ": " + ", ".join(map(repr, labels)) if 0 < len(labels) <= _MOST_NAMED else ""
        if whole.recording is not None:
            numbers = "trajectory.recording.molecules"
        elif whole.molecule_count == 1:
            numbers = "range(trajectory.segment_count)"
        else:  # An earlier selection may have left gaps in the molecules' numbers.
            numbers = "trajectory.molecules"
            rejected = np.unique(whole.molecules[np.isin(molecules_of(whole), rejected)]).tolist()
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
    """The ``spans`` in order, with no empty ones, and with those that touch made one."""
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
