"""How data and results were made, kept so that the same steps can be run and be written out as Python."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from threading import Event
from typing import Any

import numpy as np

from ...common.progress import Progress
from ...data.io.reading import read_trajectory
from ...data.trajectory import Trajectory
from ...kinetics.scheme import Scheme

_WIDTH = 100


def literal(value: Any) -> str:
    """Python source for a value, with every digit."""
    if isinstance(value, Scheme):
        rates = "".join(f"        {edge!r}: {float(rate)!r},\n" for edge, rate in value.rates.items())
        return f"rd.Scheme(\n    on={list(value.on)!r},\n    off={list(value.off)!r},\n    rates={{\n{rates}    }},\n)"
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    return repr(value.item() if isinstance(value, np.generic) else value)


def call(start: str, *arguments: str, **keywords: Any) -> str:
    """A call such as ``start(argument, keyword=value)``. The arguments are source text already."""
    parts = [*arguments, *(f"{name}={literal(value)}" for name, value in keywords.items())]
    line = f"{start}({', '.join(parts)})"
    return line if len(line) <= _WIDTH else "\n".join([f"{start}(", *(f"    {part}," for part in parts), ")"])


@dataclass(frozen=True, eq=False)
class Source:
    """Where data come from. ``read`` takes progress, cancel and, if ``has_options``, the reader's keywords."""

    read: Callable[..., Trajectory]
    lines: Callable[..., list[str]]
    has_options: bool = False

    @classmethod
    def of(cls, data: Any) -> "Source":
        """A trajectory, or anything that ``read_trajectory`` takes."""
        remark = "# `data` is the object that was given to the widget."
        if isinstance(data, Trajectory):
            return cls(lambda **_: data, lambda: [remark, "trajectory = data"])
        items = data if isinstance(data, list | tuple) else [data]
        if all(isinstance(item, str | os.PathLike) for item in items):
            return cls._readable(data, literal(data))
        return cls._readable(data, "data", remark)

    @classmethod
    def uploaded(cls, files: list[tuple[str, bytes]]) -> "Source":
        names = [name for name, _ in files]
        remark = "# An upload has no path: put the folder before each name if it is not this one."
        return cls._readable(files, literal(names if len(names) > 1 else names[0]), remark)

    @classmethod
    def simulated(cls, scheme: Scheme, cycles: int, seed: int) -> "Source":
        lines = [f"simulated = {literal(scheme)}", f"trajectory = simulated.simulate({cycles}, seed={seed})"]
        return cls(lambda **_: scheme.simulate(cycles, seed=seed), lambda: lines)

    @classmethod
    def _readable(cls, data: Any, text: str, *remarks: str) -> "Source":
        return cls(
            lambda **options: read_trajectory(data, **options),
            lambda **options: [*remarks, call("trajectory = rd.read_trajectory", text, **options)],
            has_options=True,
        )


@dataclass(frozen=True)
class Recipe:
    """A source, the keywords for reading it and for idealising it again, and the two times."""

    source: Source
    reading: Mapping[str, Any] = field(default_factory=dict)
    idealizing: Mapping[str, Any] = field(default_factory=dict)
    dead_time: float = 0.0
    critical_time: float = 0.0

    def lines(self) -> list[str]:
        lines = ["import rd_widgets as rd", "", *self.source.lines(**self.reading)]
        if self.idealizing:
            lines.append(call("trajectory = trajectory.recording.idealize", **self.idealizing))
        if self.dead_time:
            lines.append(f"trajectory = trajectory.with_dead_time({self.dead_time!r})")
        if self.critical_time:
            lines.append(f"trajectory = trajectory.split({self.critical_time!r})")
        return lines

    def prepare(self, earlier: "Data | None", progress: Progress, cancel: Event) -> "Data":
        """Follow the recipe, taking from ``earlier`` the steps that have not changed."""
        if earlier and (earlier.recipe.source, earlier.recipe.reading) == (self.source, self.reading):
            read = earlier.read
        else:
            read, earlier = self.source.read(progress=progress, cancel=cancel, **self.reading), None
        idealized = read
        if earlier and earlier.recipe.idealizing == self.idealizing:
            idealized = earlier.idealized
        elif self.idealizing:
            idealized = read.recording.idealize(progress=progress, cancel=cancel, **self.idealizing)
        trajectory = idealized.with_dead_time(self.dead_time)
        return Data(
            self, read, idealized, trajectory.split(self.critical_time) if self.critical_time else trajectory
        )


@dataclass(frozen=True, eq=False)
class Data:
    """The trajectory after each step of its recipe. The last is what gets fitted."""

    recipe: Recipe
    read: Trajectory
    idealized: Trajectory
    trajectory: Trajectory

    def same_dwells(self, other: "Data | None") -> bool:
        """Whether any fit would come out the same for both."""
        names = {item.name for item in fields(Trajectory)} - {"notes", "warnings", "source", "recording"}
        return other is not None and (
            other.trajectory is self.trajectory
            or all(np.array_equal(*(getattr(d.trajectory, name) for d in (self, other))) for name in names)
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result, the data and settings that gave it, and the lines that follow those of the data's recipe.

    A result that was made elsewhere has no lines, and no data unless the data at hand are its own.
    """

    result: Any
    data: Data | None
    settings: Mapping[str, Any]
    lines: tuple[str, ...] = ()

    def code(self) -> str:
        if self.data is None or not self.lines:
            return "# This result was made outside the widget."
        return "\n".join([*self.data.recipe.lines(), *self.lines])

    def mismatch(self, data: Data | None, settings: Mapping[str, Any]) -> str:
        """What has changed since, in a few words. It is empty if nothing has."""
        if self.data is None or not self.data.same_dwells(data):
            return "the data have changed"
        return "the settings have changed" if self.lines and settings != self.settings else ""
