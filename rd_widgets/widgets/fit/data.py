"""The part of the fit widget that takes data in, and shows how they were understood."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from threading import Event
from typing import Any

import ipywidgets as ipw

from ...common.errors import AmbiguousInput, InputError
from ...common.progress import Progress
from ...data.io.request import UNITS
from ...display.svg import element, escape
from ...kinetics.scheme import Scheme
from ..parts.background import BackgroundJob
from ..parts.base import Panel, Subject, close_all, remark, row, show_only
from ..parts.upload import Upload
from ..plots.trajectory import TrajectoryPlot
from .recipe import Data, Recipe, Source


class DataPanel(Panel):
    """When reading fails, the data that were there stay."""

    value = Subject(Data, help="The trajectory, with the recipe that made it.")

    def __init__(self, current_scheme: Callable[[], Scheme]) -> None:
        super().__init__()
        self._current_scheme = current_scheme
        self._recipe: Recipe | None = None  # The last one tried.
        self._filling = False
        self._seeds = itertools.count()  # Each press of Simulate gives a new record.
        self.job = BackgroundJob()
        self._path = ipw.Text(placeholder="or the path of a file or folder", continuous_update=False)
        self._path.add_class("rd-grow").layout.min_width = "200px"
        self._path.observe(self._guarded(lambda change: self._load_path() if change.new else None), "value")
        self._cycles = ipw.IntText(5000, description="cycles")
        upload = Upload(
            self._guarded(lambda files: self.load(Source.uploaded(files))),
            lambda reason: setattr(self, "error", reason),
        )
        simulate = self._button("Simulate", self._simulate, "Simulate the current scheme")
        self._unit = ipw.Dropdown(
            options=[("as in the file", ""), *((u, u) for u in UNITS)], description="Unit"
        )
        self._dead_time = ipw.FloatText(
            description="Dead time (µs)", tooltip="Shorter dwells join their neighbours"
        )
        self._critical_time = ipw.FloatText(
            description="Critical time (ms)", tooltip="Longer off dwells become gaps; 0 is none"
        )
        for control in (self._unit, self._dead_time, self._critical_time):
            control.observe(self._guarded(self._setting_changed), "value")
        self._idealizing = [
            self._button("Swap on and off", self._swap),
            self._button("No threshold", self._without_threshold, "Go back to the hidden Markov path"),
        ]
        self._question, self._summary = row(), ipw.HTML(layout={"flex": "1 1 300px"})
        self.plot = TrajectoryPlot(draggable=True, layout={"flex": "2 1 480px"})
        self.plot.observe(self._guarded(self._threshold_dropped), "threshold")
        self._view = ipw.HBox([self._summary, self.plot]).add_class("rd-columns")
        self._show(
            row(upload, self._path, self._button("Load", self._load_path), simulate, self._cycles),
            row(self._unit, self._dead_time, self._critical_time, *self._idealizing),
            self.job,
            self._message,
            self._question,
            self._view,
        )
        show_only(False, self._view, *self._idealizing)

    def load(
        self,
        source: Source,
        *,
        dead_time: float | None = None,
        critical_time: float | None = None,
        **reading: Any,
    ) -> None:
        """Start reading. The two times stay as they are in the boxes unless given."""
        if reading and not source.has_options:
            raise InputError(
                f"{next(iter(reading))}= is for reading a file or an array, not for a Trajectory."
            )
        if self._recipe is None and self._unit.value and source.has_options:
            reading.setdefault("unit", self._unit.value)
        shown = self._times()
        times = (
            shown[0] if dead_time is None else dead_time,
            shown[1] if critical_time is None else critical_time,
        )
        self._follow(Recipe(source, reading, {}, *times))

    def _times(self) -> tuple[float, float]:
        return float(f"{self._dead_time.value * 1e-6:.12g}"), float(
            f"{self._critical_time.value * 1e-3:.12g}"
        )

    def _load_path(self) -> None:
        if not (path := self._path.value.strip().strip("\"'")):
            raise InputError("Type the path of a file or a folder first.")
        self.load(Source.of(path))

    def _simulate(self) -> None:
        self.load(Source.simulated(self._current_scheme(), self._cycles.value, seed=next(self._seeds)))

    def _setting_changed(self, change: Any) -> None:
        if self._filling or self._recipe is None:
            return
        reading = dict(self._recipe.reading)
        if change.owner is self._unit:
            reading = {k: v for k, v in {**reading, "unit": change.new}.items() if k != "unit" or v}
        dead_time, critical_time = self._times()
        self._follow(replace(self._recipe, reading=reading, dead_time=dead_time, critical_time=critical_time))

    def _idealize(self, **settings: Any) -> None:
        merged = {**self.value.recipe.idealizing, **settings}
        self._follow(
            replace(self.value.recipe, idealizing={k: v for k, v in merged.items() if v is not None})
        )

    def _threshold_dropped(self, change: Any) -> None:
        if change.new is not None:
            self.plot.threshold = None
            self._idealize(threshold=change.new)

    def _without_threshold(self) -> None:
        self._idealize(threshold=None)

    def _swap(self) -> None:
        self._idealize(on="low" if self.value.idealized.recording.on == "high" else "high")

    def _follow(self, recipe: Recipe) -> None:
        self._recipe, earlier = recipe, self.value
        self._fill(recipe)
        self._ask(None)

        def prepare(progress: Progress, cancel: Event) -> Data:
            try:
                return recipe.prepare(earlier, progress, cancel)
            except AmbiguousInput as error:
                self._ask(error)
                raise

        self.job.start(prepare, self._prepared)

    def _fill(self, recipe: Recipe) -> None:
        self._filling = True
        try:
            self._unit.value = recipe.reading["unit"] if recipe.reading.get("unit") in UNITS else ""
            self._unit.disabled = not recipe.source.has_options
            self._dead_time.value = float(f"{recipe.dead_time * 1e6:.12g}")
            self._critical_time.value = float(f"{recipe.critical_time * 1e3:.12g}")
        finally:
            self._filling = False

    def _ask(self, doubt: AmbiguousInput | None) -> None:
        """Offer the choice that settles what a file leaves open."""
        for part in self._question.children:
            close_all(part)
        self._question.children = ()
        if doubt is None or (recipe := self._recipe) is None:
            return
        answer = ipw.FloatText(description=doubt.keyword)
        if doubt.choices:
            close_all(answer)
            answer = ipw.Dropdown(
                options=[(str(choice), choice) for choice in doubt.choices], description=doubt.keyword
            )
        again = self._button(
            "Read with this",
            lambda: self._follow(replace(recipe, reading={**recipe.reading, doubt.keyword: answer.value})),
            button_style="primary",
        )
        self._question.children = answer, again

    def _prepared(self, data: Data) -> None:
        sampled = data.idealized.recording is not None
        self.plot.value = data.idealized if sampled else data.trajectory
        lines = replace(data.trajectory, warnings=()).summary()
        warnings = "".join(remark("warning", warning) for warning in data.trajectory.warnings)
        self._summary.value = element("pre", escape(lines)) + warnings
        show_only(True, self._view)
        show_only(sampled, self._idealizing[0])
        show_only("threshold" in data.recipe.idealizing, self._idealizing[1])
        self.value = data
