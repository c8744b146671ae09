"""What ``compare_recordings`` returns, and the numbers in which two fitted forms differ."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from scipy.special import ndtr

from ...common.states import STATES
from ...data.units import format_time
from ..estimates import Z_95, Estimate
from ..rd.components import components_of, crowds
from ..rd.result import FitResult

_SMALLEST_P = 1e-12  # Smaller p values rest on the far tail of an approximation, and are not printed.


@dataclass(frozen=True)
class Difference:
    """A quantity that differs between two recordings.

    Attributes
    ----------
    first, second : Estimate
        The quantity in each record.
    p_value : float
        The chance of so large a difference, allowing for the number of quantities that were looked at.
    """

    first: Estimate
    second: Estimate
    p_value: float

    def __str__(self) -> str:
        first, second = (
            format_time(item.value) if item.unit == "s" else f"{item.value:.3g}"
            for item in (self.first, self.second)
        )
        return f"{self.first.name}: {first} against {second} ({_p_text(self.p_value)})"


@dataclass(frozen=True, eq=False, repr=False)
class RecordingComparison:
    """The test of whether two recordings are of the same process. Print it for the verdict.

    Attributes
    ----------
    p_value : float
        The chance that two records of one process would differ as much.
    level : float
        Below this p value they are called different.
    statistic : float
        Twice the log-likelihood that a form for each record gains over one form for both.
    degrees_of_freedom : int
        The parameters of that form.
    shape_changes : tuple of str
        The substates or components that one record has, and that the other would have shown but lacks.
    differences : tuple of Difference
        The means, time constants, areas and connection probabilities that differ, the clearest first.
    fits : pair of FitResult
        Each record's own fit.
    notes, warnings : tuple of str
        What was allowed for, and what is doubtful in either fit.
    """

    p_value: float
    level: float
    statistic: float
    degrees_of_freedom: int
    shape_changes: tuple[str, ...]
    differences: tuple[Difference, ...]
    fits: tuple[FitResult, FitResult]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def different(self) -> bool:
        """Whether the p value is below the level. If not, a difference may still be too small to see."""
        return self.p_value < self.level

    @property
    def change(self) -> str | None:
        """What changed: the form's "shape", or only its "numbers". None if no difference shows."""
        if not self.different:
            return None
        return "shape" if self.shape_changes else "numbers"

    def __str__(self) -> str:
        from ...display.results.text import printable

        test = f"{_p_text(self.p_value)}; χ² = {self.statistic:.1f} with {self.degrees_of_freedom} degrees of freedom"
        lines = {
            None: [f"No difference shows: the recordings could be of the same process ({test})."],
            "numbers": [f"The recordings differ ({test}).", "Only the form's numbers are seen to change."],
            "shape": [f"The recordings differ ({test}).", "The form's shape changed.", *self.shape_changes],
        }[self.change]
        if self.differences:
            lines += ["The first against the second:", *(f"  {one}" for one in self.differences)]
        elif self.change == "numbers":
            lines.append("No single number accounts for the difference.")
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return printable([*lines, *(f"Note: {note}" for note in self.notes)])

    __repr__ = __str__


def differences_between(
    first: Sequence[Estimate], second: Sequence[Estimate], level: float
) -> tuple[Difference, ...]:
    """The quantities that differ, by Holm's rule, which keeps the chance of naming any wrongly below ``level``."""
    pairs = sorted(((_p_value(*pair), pair) for pair in _counterparts(first, second)), key=lambda one: one[0])
    found, adjusted = [], 0.0
    for place, (p_value, pair) in enumerate(pairs):
        adjusted = max(adjusted, p_value * (len(pairs) - place))
        if adjusted < level:
            found.append(Difference(*pair, adjusted))
    return tuple(found)


def _counterparts(
    first: Sequence[Estimate], second: Sequence[Estimate]
) -> Iterator[tuple[Estimate, Estimate]]:
    """The quantities that mean the same in both forms. Components and connections do only in like shapes."""
    named = [{item.name: item for item in own} for own in (first, second)]
    yield named[0]["open probability"], named[1]["open probability"]
    for state in STATES:
        yield named[0][f"{state} mean"], named[1][f"{state} mean"]
        ours, theirs = components_of(first, state), components_of(second, state)
        if len(ours) == len(theirs) == len(crowds(ours)) == len(crowds(theirs)) > 1:
            for one, other in zip(ours, theirs, strict=True):
                yield one.time_constant, other.time_constant
                yield one.area, other.area
    connections = [{name for name in own if " -> " in name and "probability" in name} for own in named]
    if connections[0] == connections[1]:
        yield from ((named[0][name], named[1][name]) for name in sorted(connections[0]))


def _p_value(first: Estimate, second: Estimate) -> float:
    """Of the difference, with each error read from the side of its interval that faces the other value."""
    low, high = sorted((first, second), key=lambda item: item.value)
    points = [low.value, low.high, high.low, high.value]
    if low.unit:  # Times are compared by their ratio.
        points = [math.log(point) if point > 0 else -math.inf for point in points]
    error = math.hypot(points[1] - points[0], points[3] - points[2]) / Z_95
    return float(2 * ndtr((points[0] - points[3]) / error)) if error > 0 else 1.0


def _p_text(value: float) -> str:
    return f"p < {_SMALLEST_P:g}" if value < _SMALLEST_P else f"p = {value:.2g}"
