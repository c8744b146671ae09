"""The steps from a source to the record that is fitted, and the results that came of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from threading import Event
from typing import Any

import numpy as np

from ....common.errors import InputError
from ....common.progress import Progress
from ....data.trajectory import Trajectory
from .code import call
from .selection import Selection
from .source import Source


@dataclass(frozen=True)
class Recipe:
    """A source, the keywords for reading it and for idealising it again, a selection, and the two times."""

    source: Source
    reading: Mapping[str, Any] = field(default_factory=dict)
    idealizing: Mapping[str, Any] = field(default_factory=dict)
    selection: Selection = field(default_factory=Selection)
    dead_time: float = 0.0
    critical_time: float = 0.0
    gaps_in_scheme: bool = True

    def prepare(
        self, earlier: "Data | None", progress: Progress | None = None, cancel: Event | None = None
    ) -> "Data":
        """Follow the recipe, taking from ``earlier`` the steps that have not changed.

        Reading and idealising report their ``progress``, and stop once ``cancel`` is set.
        """
        if earlier and (earlier.recipe.source, earlier.recipe.reading) == (self.source, self.reading):
            read = earlier.read
        else:
            read, earlier = self.source.read(progress=progress, cancel=cancel, **self.reading), None
        whole, lines = read, list(self.source.lines(**self.reading))
        if earlier and earlier.recipe.idealizing == self.idealizing:
            whole = earlier.whole
        elif self.idealizing:
            whole = read.recording.idealize(progress=progress, cancel=cancel, **self.idealizing)
        if self.idealizing:
            lines.append(call("trajectory = trajectory.recording.idealize", **self.idealizing))

        selected, selecting = self.selection.applied(whole)
        if earlier and earlier.whole is whole and earlier.recipe.selection == self.selection:
            selected = earlier.selected
        lines += selecting
        trajectory = selected.with_dead_time(self.dead_time)
        if self.dead_time:
            lines.append(call("trajectory = trajectory.with_dead_time", repr(float(self.dead_time))))
        if self.critical_time:
            gaps = {} if self.gaps_in_scheme else {"gaps_in_scheme": False}
            trajectory = trajectory.split(self.critical_time, **gaps)
            lines.append(call("trajectory = trajectory.split", repr(float(self.critical_time)), **gaps))
        return Data(self, read, whole, selected, trajectory, tuple(lines))


@dataclass(frozen=True, eq=False)
class Data:
    """The record as ``read``, as a ``whole`` after idealising, as ``selected``, and the ``trajectory`` to fit."""

    recipe: Recipe
    read: Trajectory
    whole: Trajectory
    selected: Trajectory
    trajectory: Trajectory
    lines: tuple[str, ...]

    @property
    def name(self) -> str:
        """What to call the record."""
        return self.read.source or ("the record" if self.recipe.source.in_memory else "a simulation")

    @cached_property
    def cut_off(self) -> float:
        """The dead time in seconds that a fit of the dwells would find if none were imposed here, or 0.0."""
        return (self.selected if self.recipe.dead_time else self.trajectory).suggested_dead_time()

    def same_dwells(self, other: "Data | None") -> bool:
        """Whether any fit would come out the same for the ``other`` data."""
        names = {item.name for item in fields(Trajectory)} - {"notes", "warnings", "source", "recording"}
        return other is not None and (
            other.trajectory is self.trajectory
            or all(np.array_equal(*(getattr(d.trajectory, name) for d in (self, other))) for name in names)
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result, with the Python ``lines`` that give it as ``result``.

    ``data`` and ``settings`` are what the widget showed when it was asked for, and ``fitted`` holds the records
    behind it. A result from elsewhere has an ``origin``, and no data unless those at hand are its own.
    """

    result: Any
    lines: tuple[str, ...]
    data: Data | None = None
    fitted: tuple[Data, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    origin: str = ""

    def is_of(self, data: Data | None) -> bool:
        """Whether the result is of these ``data``."""
        return self.data is not None and self.data.same_dwells(data)

    def matched_with(self, data: Data | None) -> "Outcome":
        """A result from elsewhere, with these ``data`` if it was fitted to them and otherwise with none."""
        if not self.origin:
            return self
        found = max(getattr(self.result, "settings", {}).get("found_dead_times", [0.0]))
        figures = _figures(getattr(self.result, "data_summary", ""))
        if data and any(_summary_matches(data.trajectory, time, figures) for time in {0.0, found}):
            return self if self.data is data else replace(self, data=data, fitted=(data,))
        return self if self.data is None else replace(self, data=None, fitted=())


def _summary_matches(trajectory: Trajectory, dead_time: float, figures: list[str]) -> bool:
    try:
        return _figures(trajectory.with_dead_time(dead_time).summary()) == figures
    except InputError:  # The dead time of quite another record.
        return False


def _figures(summary: str) -> list[str]:
    """The counts, means and times of a summary. A file may be renamed, and a note reworded."""
    lines = [line for line in summary.splitlines() if not line.endswith(".")]
    return [line.rpartition(": ")[2] for line in lines[:1]] + lines[1:]
