"""The data and results of one fit widget, and the work that changes them. It shows nothing itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from threading import Event
from typing import Any

import traitlets

from ....common.errors import AmbiguousInput, InputError
from ....common.progress import Progress
from ....display.graphs.drawing import Drawing
from ....inference.critical_time import CriticalTime
from ....inference.rd.fit import fit
from ....inference.rd.result import FitResult
from ....inference.schemes.fit import fit_scheme
from ....inference.schemes.result import SchemeFitResult
from ....inference.search.result import SearchResult
from ....inference.search.search import search_schemes
from ....kinetics.scheme import Scheme
from ...parts.background import BackgroundJob
from ...parts.base import Subject
from ..wording import in_widget_words
from .code import call, literal, program
from .recipe import Data, Outcome, Recipe
from .source import Saved

KINDS = {"form": FitResult, "scheme": SchemeFitResult, "search": SearchResult}


class Session(traitlets.HasTraits):
    """Pages observe its traits and redraw. When reading or fitting fails, what was there stays."""

    data: Any = traitlets.Any(help="The Data at hand, or None.")
    outcomes: Any = traitlets.Any({}, help="The last Outcome of each of the KINDS, the newest last.")
    scheme: Any = Subject(Scheme, help="The last complete scheme that was drawn.")
    drawing_problem = traitlets.Unicode(help="What the drawing lacks, if anything.")
    settings: Any = traitlets.Any({}, help="The keywords of fit that the options show.")
    question: Any = traitlets.Any(help="The AmbiguousInput that reading last ended with, or None.")
    step = traitlets.Unicode("data", help="The step that is shown.")
    error = traitlets.Unicode(help="Why the user's last action failed.")

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme=scheme)
        self.reading, self.fitting = BackgroundJob(self.worded), BackgroundJob(self.worded)
        self.recipe: Recipe | None = None  # The last one tried.
        self.critical_time: CriticalTime | None = None  # As the last fit of this source suggests it.
        self.fitted_since_loading = False

    @property
    def ready(self) -> bool:
        """Whether there are data, and nothing is under way."""
        return self.data is not None and not (self.reading.running or self.fitting.running)

    def worded(self, message: str) -> str:
        """The ``message`` with controls named in place of keywords."""
        return in_widget_words(message, self.data.read.source if self.data else "")

    def present(self) -> Data:
        """The data, once any reading has ended."""
        self.reading.wait()
        if self.data is None:
            raise InputError("There are no data yet. Upload, load or simulate some.")
        return self.data

    def drawn(self) -> Scheme:
        """The scheme, if its drawing is complete."""
        if self.drawing_problem or self.scheme is None:
            raise InputError(f"The scheme under Mechanism is not complete. {self.drawing_problem}")
        return self.scheme

    def current(self, kind: str) -> Outcome | None:
        """The outcome of this ``kind``, if it is of the data at hand."""
        outcome = self.outcomes.get(kind)
        return outcome if outcome and outcome.is_of(self.data) else None

    def code(self, outcome: Outcome | None) -> str:
        """A program that repeats this ``outcome`` or, with none, makes the trajectory at hand."""
        return program(getattr(outcome or self.data, "lines", ()))

    def read(self, recipe: Recipe) -> None:
        """Start to follow a ``recipe`` that reads or idealises."""
        self.reading.cancel()
        self.reading.wait()
        earlier, self.recipe, self.question = self.data, recipe, None

        def prepare(progress: Progress, cancel: Event) -> Data:
            try:
                return recipe.prepare(earlier, progress, cancel)
            except AmbiguousInput as error:
                self.question = error
                raise
            except Exception:
                if earlier and earlier.recipe.source is recipe.source:
                    self.recipe = earlier.recipe
                raise

        self.reading.start(prepare, self._prepared)

    def edit(self, **changes: Any) -> None:
        """Make these ``changes`` to the selection or the times, at once."""
        if self.reading.running:
            raise InputError("Wait until the file has been read.")
        data = replace(self.present().recipe, **changes).prepare(self.data)
        self.reading.forget()
        self._prepared(data)

    def open(self, saved: Saved) -> None:
        """Show what is ``saved``: a result, or a scheme."""
        content = saved.content.scheme() if isinstance(saved.content, Drawing) else saved.content
        if not isinstance(content, (Scheme, *KINDS.values())):
            raise InputError(f"{saved.name} holds a bare RD form and no fit. RDFormGraph can show it.")
        self.reading.forget()
        self.fitting.forget()
        self.question, self.fitted_since_loading = None, False
        if isinstance(content, Scheme | SchemeFitResult):
            self.scheme = getattr(content, "scheme", content)
        if not isinstance(content, Scheme):
            self.record(Outcome(content, saved.lines, origin=saved.name).matched_with(self.data))
        self.step = "fit" if isinstance(content, FitResult) else "mechanism"

    def record(self, outcome: Outcome) -> None:
        """Keep an ``outcome`` in place of the last of its kind."""
        kind = next(name for name, kind in KINDS.items() if isinstance(outcome.result, kind))
        data = outcome.data
        if kind == "form" and outcome.is_of(self.data) and data and not data.recipe.critical_time:
            self.critical_time = outcome.result.suggested_critical_time()
        self.outcomes = {name: own for name, own in self.outcomes.items() if name != kind} | {kind: outcome}

    def start(self, work: Callable[..., Any], done: Callable[[Any], None]) -> None:
        """Start ``work``, which takes the keywords progress and cancel, and hand its result to ``done``."""
        self.fitted_since_loading = True
        self.fitting.start(lambda progress, cancel: work(progress=progress, cancel=cancel), done)

    def fit(self, options: Mapping[str, Any]) -> None:
        """Start fitting the RD form, with the settings shown and these further ``options``."""
        data, shown = self.present(), self.settings
        settings = shown | options
        lines = (*data.lines, call("result = rd.fit", "trajectory", **settings))
        self.step = "fit"
        self.start(
            lambda **watch: fit(data.trajectory, **settings, **watch),
            lambda result: self.record(Outcome(result, lines, data, (data,), shown)),
        )

    def fit_scheme(self, records: Sequence[Data], options: Mapping[str, Any]) -> None:
        """Start fitting the scheme with these ``options``: to the ``records``, or if none to the data at hand."""
        data, scheme = None if records else self.present(), self.drawn()
        fitted = tuple(records or [self.data])
        options = self._shared_settings() | dict(options)
        lines = (
            *(_listing_lines(fitted) if records else fitted[0].lines),
            f"scheme = {literal(scheme)}",
            call("result = rd.fit_scheme", "scheme", "records" if records else "trajectory", **options),
        )
        given = [each.trajectory for each in fitted] if records else fitted[0].trajectory
        self.step = "mechanism"
        self.start(
            lambda **watch: fit_scheme(scheme, given, **{"check": True, **options}, **watch),
            lambda result: self.record(Outcome(result, lines, data, fitted)),
        )

    def search_schemes(self, options: Mapping[str, Any]) -> None:
        """Start a search with these ``options``, from the fitted form if there is one of the data at hand."""
        data, form = self.present(), self.current("form")
        options = self._shared_settings() | dict(options)
        shape = [call("form = rd.fit", "trajectory", **form.result.settings)] if form else []
        arguments = ["trajectory", *["form=form"] * bool(form)]
        lines = (*data.lines, *shape, call("result = rd.search_schemes", *arguments, **options))
        keywords: dict[str, Any] = {"form": form.result if form else None} | options
        self.step = "mechanism"
        self.start(
            lambda **watch: search_schemes(data.trajectory, **keywords, **watch),
            lambda result: self.record(Outcome(result, lines, data, (data,))),
        )

    def _shared_settings(self) -> dict[str, Any]:
        """A scheme sees the record as the form does."""
        return {name: own for name, own in self.settings.items() if name in ("use_samples", "find_dead_time")}

    def _prepared(self, data: Data) -> None:
        if self.data is None or data.whole is not self.data.whole:
            self.critical_time, self.fitted_since_loading = None, False
            self.fitting.forget()
        self.recipe = data.recipe
        with self.hold_trait_notifications():
            self.question, self.data = None, data
            self.outcomes = {kind: outcome.matched_with(data) for kind, outcome in self.outcomes.items()}


def _listing_lines(records: Sequence[Data]) -> list[str]:
    lines, given = ["records = []"], 0
    for data in records:
        if data.recipe.source.in_memory:
            lines += ["", f"data = given[{given}]  # `given` lists the objects, in the order of the records."]
            given += 1
        lines += [*[""] * (not data.recipe.source.in_memory), *data.lines, "records.append(trajectory)"]
    return [*lines, ""]
