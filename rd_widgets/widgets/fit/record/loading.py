"""Taking data in: an upload, a path or a simulation, and the settings for reading and idealising them."""

import itertools
from dataclasses import replace
from typing import Any

import ipywidgets as ipw

from ....common.errors import AmbiguousInput, InputError
from ...parts.base import row, show_only
from ...parts.upload import Upload
from ..options import Options, changed_to, typed, unfolding
from ..part import Part
from ..state.recipe import Recipe
from ..state.selection import Selection
from ..state.session import Session
from ..state.source import Source, saved_in
from ..wording import CLEANING, IDEALIZING, READING, label_of


class Loading(Part):
    """The row that loads data, with a drawer of settings and the question that an ambiguous file raises."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._seeds = itertools.count()  # Each press of Simulate gives a new record.
        self.path = ipw.Text(placeholder="or the path of a file or folder", continuous_update=False)
        self.path.add_class("rd-grow").layout.min_width = "170px"
        self.path.observe(self._guarded(lambda change: self._load_path() if change.new else None), "value")
        self._path_recipe: Recipe | None = None  # That of the path in the box.
        self._cycles = ipw.IntText(5000, description="cycles").add_class("rd-unit-after")
        upload = Upload(self._guarded(self.take), lambda reason: setattr(session, "error", reason))
        simulate = self._button("Simulate", self._simulate, "Simulate the scheme that is under Mechanism")

        self.reading = Options(READING, self._guarded(self._read_with))
        self.cleaning = Options(CLEANING, self._guarded(self._read_with))
        self.idealizing = Options(IDEALIZING, self._guarded(self.idealize))
        self._swap = self._button("Swap on and off", self._swap_states)
        self.idealizing.children = (*self.idealizing.children, self._swap)
        self._settings, drawer = unfolding(
            "Settings", "How the file is read and idealised", self.reading, self.cleaning, self.idealizing
        )

        self._choice, self._answer = ipw.Dropdown(), ipw.Text()
        again = self._button("Read with this", self._answered, button_style="primary")
        self.question = row(self._choice, self._answer, again)
        load = self._button("Load", self._load_path)
        sources = row(upload, self.path, load, simulate.add_class("rd-apart"), self._cycles, self._settings)
        self.children = self.question, sources, drawer

    def refresh(self) -> None:
        """Each control shows what is in force, or what was last tried on a file that could not be read."""
        recipe, data, question = self.session.recipe, self.session.data, self.session.question
        read = data is not None and recipe is not None and data.recipe.source is recipe.source
        recording = data.whole.recording if read else None
        has_options = recipe is not None and recipe.source.has_options
        self._settings.disabled = not (has_options or recording)
        self._settings.value &= not self._settings.disabled
        show_only(has_options, self.reading)
        show_only(has_options and (recording is not None or not read), self.cleaning)
        show_only(recording is not None, self.idealizing)
        if self._changed("recipe", recipe, data):
            for options in (self.reading, self.cleaning):
                options.show(recipe.reading if recipe else {})
            self.idealizing.show(_threshold_of(recording))
        if recipe and self._path_recipe and recipe.source is not self._path_recipe.source:
            self.path.value, self._path_recipe = "", None
        if self._changed("question", question):
            self._ask(question)

    def take(self, files: list[tuple[str, bytes]]) -> None:
        """Read uploaded ``files``, each a name and a content. Saved results among them are reopened."""
        opened = [saved_in(file) for file in files]
        if recordings := [file for file, saved in zip(files, opened, strict=True) if saved is None]:
            self.session.read(Recipe(Source.uploaded(recordings)))
        for saved in filter(None, opened):
            self.session.reading.wait()
            self.session.open(saved)

    def idealize(self, keyword: str, value: Any) -> None:
        """Idealise again with one ``keyword`` at a new ``value``, or at its default if that is None."""
        data = self.session.present()
        given = {name: data.recipe.reading.get(name) for name in ("method", "threshold", "hysteresis")}
        first = given if data.recipe.source.has_options else _threshold_of(data.read.recording)
        settings = changed_to(data.recipe.idealizing or first, keyword, value)
        if keyword != "on":
            settings.pop("method", None)
        if keyword == "threshold" and value is None:
            settings.pop("hysteresis", None)
        if not settings and data.read.recording.method != "hmm":
            settings = {"method": "hmm"}
        self.session.read(replace(data.recipe, idealizing=settings))

    def _swap_states(self) -> None:
        self.idealize("on", "low" if self.session.present().whole.recording.on == "high" else "high")

    def _load_path(self) -> None:
        if not (path := self.path.value.strip().strip("\"'")):
            raise InputError("Type the path of a file or a folder first.")
        if saved := saved_in(path):
            self.session.open(saved)
        else:
            self._path_recipe = Recipe(Source.of(path))
            self.session.read(self._path_recipe)

    def _simulate(self) -> None:
        source = Source.simulated(self.session.drawn(), self._cycles.value, seed=next(self._seeds))
        self.session.read(Recipe(source))

    def _read_with(self, keyword: str, value: Any) -> None:
        """Another reading has another axis of time, so times that were chosen on the last are dropped."""
        if (old := self.session.recipe) is None:
            return
        recipe = Recipe(old.source, changed_to(old.reading, keyword, value))
        if any(keyword == option.keyword for option in CLEANING):
            recipe = replace(
                old, reading=recipe.reading, selection=Selection(rejected=old.selection.rejected)
            )
        elif self.session.question is not None:
            recipe = replace(old, reading=recipe.reading)
        self.session.read(recipe)

    def _ask(self, doubt: AmbiguousInput | None) -> None:
        show_only(doubt is not None, self.question)
        if doubt is not None:
            self._choice.description = self._answer.description = label_of(doubt.keyword)
            self._choice.options = [(str(choice), choice) for choice in doubt.choices]
            self._choice.index, self._answer.value = 0 if doubt.choices else None, ""
            show_only(bool(doubt.choices), self._choice)
            show_only(not doubt.choices, self._answer)

    def _answered(self) -> None:
        if (doubt := self.session.question) is not None:
            self._read_with(doubt.keyword, self._choice.value if doubt.choices else typed(self._answer.value))


def _threshold_of(recording: Any) -> dict[str, float]:
    if recording is None or recording.method != "threshold":
        return {}
    return changed_to({"threshold": recording.threshold}, "hysteresis", recording.hysteresis or None)
