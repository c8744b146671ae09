"""What stands above every page: the row of steps, the progress of any work, and messages about the data."""

from pathlib import Path
from typing import Any

import ipywidgets as ipw
import numpy as np
import traitlets

from ...common.messages import in_words
from ...common.states import STATES
from ...display.plotting.timeline import molecule_count, molecules_of
from ...inference.rd.result import quoted
from ...workflow.description import Outcome
from ...workflow.sources import InMemory, Source
from ...workflow.steps import Data
from ..parts.base import remark, row, show_only
from ..parts.static import Scripted, script
from .part import Part, counted, noun_for, percent
from .session import OUT_OF_DATE, Session

STEPS: dict[str, str] = {
    "data": "Data",
    "select": "Select",
    "fit": "Fit",
    "mechanism": "Mechanism",
    "export": "Export",
}

Note = tuple[str, str]
"""The words under a step, and the CSS class for its state."""


class StepBar(Scripted):
    """The steps as tabs, each with a few words on what has been done there."""

    _esm = script(Path(__file__).with_name("steps.js"))
    titles: Any = traitlets.Dict(STEPS, help="The title of each step.").tag(sync=True)
    notes: Any = traitlets.Dict(help="The Note of each step that has one.").tag(sync=True)
    step = traitlets.Unicode("data", help="The step that is shown.").tag(sync=True)

    def describe(self, session: Session) -> None:
        """Say what has been done in this ``session``."""
        notes: dict[str, Note] = {"data": ("missing", "rd-old") if session.missing() else ("none yet", "")}
        if data := session.data:
            notes["data"] = counted(len(data.trajectory), "dwell"), "rd-done"
            notes["select"] = (
                ("all of it", "") if data.selected is data.whole else (selected(data), "rd-done")
            )
        for outcome in session.work.outcomes:
            notes["fit" if outcome.kind == "form" else "mechanism"] = _note(outcome, session)
        self.notes = notes


def selected(data: Data) -> str:
    """How much of a record is selected, as in "18 molecules, 2 rejected" or "25% of the time"."""
    selection, whole = data.preparation.selection, data.whole
    phrases = []
    if molecule_count(whole) > 1 and (selection.rejected or not selection.excluded):
        phrases.append(counted(len(np.setdiff1d(molecules_of(whole), selection.rejected)), noun_for(whole)))
    if selection.rejected:
        phrases.append(f"{len(selection.rejected):,} rejected")
    if phrases and (unusable := molecule_count(whole) - len({*molecules_of(whole), *selection.rejected})) > 0:
        phrases.append(f"{unusable:,} unusable")
    if selection.excluded:
        phrases.append(f"{percent(data.selected.durations.sum() / whole.durations.sum())} of the time")
    return ", ".join(phrases)


def _note(outcome: Outcome, session: Session) -> Note:
    result, mark = outcome.result, session.mark(outcome)
    if mark:
        return mark.label, "rd-old" if mark.label == OUT_OF_DATE else ""
    if outcome.kind == "form":
        return ", ".join(f"{quoted(result).form.size(x)} {x}" for x in STATES) + " substates", "rd-done"
    if outcome.kind == "scheme":
        return f"{counted(len(result.edges), 'rate')} fitted", "rd-done"
    return f"{counted(len(result.candidates), 'scheme')} ranked", "rd-done"


class Notices(Part):
    """Says what the last action replaced or dropped, and which data are missing or have changed on disk."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._notice, self._missing, self._stale = (ipw.HTML().add_class("rd-grow") for _ in range(3))
        self._undo = self._button("Undo", session.undo, "Go back to the work as it was before")
        dismiss = self._button("", lambda: session.say(""), "Dismiss this notice", icon="times")
        again = self._button("Read it again", session.read_again)
        self.children = (
            row(self._notice, self._undo, dismiss.add_class("rd-quiet")),
            row(self._missing),
            row(self._stale, again),
        )
        self.add_class("rd-notices")

    def refresh(self) -> None:
        """Show each message that applies."""
        session, loaded = self.session, self.session.analysis.preparation
        self._notice.value = remark("aside", session.notice.text)
        show_only(session.notice.before is not None, self._undo)
        changed = loaded.source if loaded and session.has_changed(loaded.source) else None
        self._stale.value = remark(
            "warning", f"{changed.name} has changed since it was read." if changed else ""
        )
        self._missing.value = remark("warning", self._request([x for x in session.missing() if x != changed]))
        for line in self.children:
            show_only(bool(line.children[0].value), line)

    def _request(self, missing: list[Source]) -> str:
        """Sentences that ask for the ``missing`` sources by name."""
        sentences = []
        if files := [source for source in missing if not isinstance(source, InMemory)]:
            names = [name for source in files for name in source.names]
            names[8:] = [f"{len(names) - 8:,} more"] * (len(names) > 8)
            sentences.append(f"This work needs {in_words(names)}, unchanged. Upload or load that under Data.")
        if objects := [source.name for source in missing if isinstance(source, InMemory)]:
            sentences.append(f"This work needs {in_words(objects)}. Pass the same object to widget.load.")
        return " ".join(sentences)
