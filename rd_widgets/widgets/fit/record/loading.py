"""Taking data in: an upload, a path or a simulation, and the settings for reading and idealising them."""

import os
import time
from dataclasses import replace
from typing import Any

import ipywidgets as ipw

from ....common.errors import AmbiguousInput, InputError
from ....workflow.description import changed_to
from ....workflow.sources import OnDisk, Simulated
from ...parts.base import row, show_only
from ...parts.upload import Upload
from ..options import Drawer, Options, typed
from ..part import Part, heading
from ..session import Attempt, Session
from ..wording import CLEANING, IDEALIZING, READING, label_of

# Seconds within which a press of Load is the click that also ended the typing of the path.
_ONE_GESTURE = 2.0


class Loading(Part):
    """The row that loads data, with a drawer of settings for the loaded record, and any file that was refused."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.path = ipw.Text(placeholder="or the path of a file or folder", continuous_update=False)
        self.path.add_class("rd-grow").layout.min_width = "170px"
        self.path.observe(self._guarded(lambda change: self._path_entered() if change.new else None), "value")
        self._entered_at = -_ONE_GESTURE
        self._cycles = ipw.IntText(5000, description="cycles").add_class("rd-unit-after")
        upload = Upload(self._guarded(session.take), lambda reason: setattr(session, "error", reason))
        simulate = self._button("Simulate", self._simulate, "Simulate the scheme that is under Mechanism")

        self.reading = Options(READING, self._guarded(self._read_with))
        self.cleaning = Options(CLEANING, self._guarded(self._read_with))
        self.idealizing = Options(IDEALIZING, self._guarded(self.idealize))
        self.idealizing.children += (self._button("Swap on and off", self._swap_states),)
        self._settings = Drawer(
            "Settings",
            "How the loaded record is read and idealised",
            self.reading,
            self.cleaning,
            self.idealizing,
        )
        self.refused = Refused(session)
        load = self._button("Load", self._load_pressed)
        sources = row(
            upload, self.path, load, simulate.add_class("rd-apart"), self._cycles, self._settings.button
        )
        self.children = self.refused, sources, self._settings.summary, self._settings

    def refresh(self) -> None:
        """Show the settings that are in force for the loaded record."""
        preparation, data = self.session.analysis.preparation, self.session.data
        recording = data.whole.recording if data else None
        takes_keywords = preparation is not None and preparation.source.takes_keywords
        button = self._settings.button
        button.disabled = not (takes_keywords or recording)
        button.value &= not button.disabled
        show_only(takes_keywords, self.reading)
        show_only(takes_keywords and recording is not None, self.cleaning)
        show_only(recording is not None, self.idealizing)
        reading = preparation.reading if preparation else {}
        if not self.session.reading.running:  # Meanwhile a control keeps the value that is being tried.
            for options in (self.reading, self.cleaning):
                options.show(reading)
            self.idealizing.show(_threshold_of(recording))
        self._settings.summarize({**reading, **(preparation.idealizing if preparation else {})})
        source = preparation.source if preparation else None
        if self._changed("source", source) and not (
            isinstance(source, OnDisk) and self._path() in source.typed
        ):
            self.path.value = ""
        self.refused.refresh()

    def idealize(self, keyword: str, value: Any) -> None:
        """Idealise again with one ``keyword`` at a new ``value``, or at its default if that is None."""
        data = self.session.present()
        preparation = data.preparation
        first = _threshold_of(data.read.recording)
        if preparation.source.takes_keywords:
            first = {
                x: preparation.reading[x]
                for x in preparation.reading.keys() & {"method", *(option.keyword for option in IDEALIZING)}
            }
        settings = changed_to(preparation.idealizing or first, keyword, value)
        if keyword in ("threshold", "hysteresis"):
            settings.pop("method", None)
        if keyword == "threshold" and value is None:
            settings.pop("hysteresis", None)
        if not settings and data.read.recording.method != "hmm":
            settings = {"method": "hmm"}
        self.session.read_again(idealizing=settings)

    def _swap_states(self) -> None:
        self.idealize("on", "low" if self.session.present().whole.recording.on == "high" else "high")

    def _path(self) -> str:
        return self.path.value.strip().strip("\"'")

    def _path_entered(self) -> None:
        self._load_path()
        self._entered_at = time.monotonic()

    def _load_pressed(self) -> None:
        """Loading twice would take data that reopened work was waiting for as a new record."""
        entered_at, self._entered_at = self._entered_at, -_ONE_GESTURE
        if time.monotonic() - entered_at > _ONE_GESTURE:
            self._load_path()

    def _load_path(self) -> None:
        if not self._path():
            raise InputError("Type the path of a file or a folder first.")
        self.session.load(self._path())

    def _simulate(self) -> None:
        """Each press gives a record with a new seed."""
        self.session.reading.wait()
        sources = [preparation.source for preparation in self.session.work.preparations]
        seed = max((source.seed + 1 for source in sources if isinstance(source, Simulated)), default=0)
        self.session.load(Simulated.of(self.session.drawn(), self._cycles.value, seed))

    def _read_with(self, keyword: str, value: Any) -> None:
        self.session.reading.wait()
        if (preparation := self.session.analysis.preparation) is None:
            return
        idealizing = changed_to(preparation.idealizing, keyword, None)  # The later choice of "on" holds.
        self.session.read_again(
            reading=changed_to(preparation.reading, keyword, value), idealizing=idealizing
        )


class Refused(Part):
    """A file that could not be read: the question that it raises, and settings to try it with."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._choice, self._answer = ipw.Dropdown(), ipw.Text()
        self._again = self._button("Read with this", self._answered, button_style="primary")
        self._title = ipw.HTML().add_class("rd-grow")
        self.options = Options((*READING, *CLEANING, *IDEALIZING), self._guarded(self._try_with))
        self._drawer = Drawer("Try other settings", "How this file is read", self.options)
        give_up = self._button("", session.give_up, "Give up on this file", icon="times").add_class(
            "rd-quiet"
        )
        line = row(self._choice, self._answer, self._again, self._title, self._drawer.button, give_up)
        self.children = line, self._drawer.summary, self._drawer
        self.add_class("rd-refused")

    def refresh(self) -> None:
        """Show the attempt that failed, if there is one."""
        attempt = self.session.attempt
        show_only(attempt is not None and _can_be_retried(attempt), self)
        if attempt is None or not self._changed("attempt", attempt):
            return
        data = self.session.data
        kept = f"{data.name} stays as it was." if data else ""
        self._title.value = heading(f"{attempt.preparation.source.name} has not been read.", kept)
        self.options.show(attempt.preparation.reading)
        self._drawer.summarize(attempt.preparation.reading)
        self._ask(attempt.question)

    def _ask(self, question: AmbiguousInput | None) -> None:
        show_only(question is not None, self._again)
        show_only(question is not None and bool(question.choices), self._choice)
        show_only(question is not None and not question.choices, self._answer)
        if question is not None:
            self._choice.description = self._answer.description = label_of(question.keyword)
            self._choice.options = [(str(choice), choice) for choice in question.choices]
            self._choice.index, self._answer.value = 0 if question.choices else None, ""

    def _answered(self) -> None:
        if (attempt := self.session.attempt) and (question := attempt.question):
            self._try_with(
                question.keyword, self._choice.value if question.choices else typed(self._answer.value)
            )

    def _try_with(self, keyword: str, value: Any) -> None:
        if (attempt := self.session.attempt) is not None:
            reading = changed_to(attempt.preparation.reading, keyword, value)
            self.session.read(replace(attempt, preparation=replace(attempt.preparation, reading=reading)))


def _can_be_retried(attempt: Attempt) -> bool:
    """No setting helps a simulation, or a path that leads nowhere."""
    source = attempt.preparation.source
    return source.takes_keywords and (
        not isinstance(source, OnDisk) or all(map(os.path.exists, source.paths))
    )


def _threshold_of(recording: Any) -> dict[str, float]:
    if recording is None or recording.method != "threshold":
        return {}
    return changed_to({"threshold": recording.threshold}, "hysteresis", recording.hysteresis or None)
