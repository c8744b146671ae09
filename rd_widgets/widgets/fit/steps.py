"""The row of steps at the top of the fit widget, each with a few words on what has been done there."""

from pathlib import Path
from typing import Any

import anywidget
import traitlets

from ...common.states import STATES
from ...inference.rd.result import quoted
from ..parts.static import script
from .part import counted, percent
from .state.recipe import Outcome
from .state.session import Session

STEPS: dict[str, str] = {
    "data": "Data",
    "select": "Select",
    "fit": "Fit",
    "mechanism": "Mechanism",
    "export": "Export",
}

Note = tuple[str, str]
"""The words under a step, and the CSS class for its state."""


class StepBar(anywidget.AnyWidget):
    """The steps as tabs."""

    _esm = script(Path(__file__).with_name("steps.js"))
    titles: Any = traitlets.Dict(STEPS, help="The title of each step.").tag(sync=True)
    notes: Any = traitlets.Dict(help="The Note of each step that has one.").tag(sync=True)
    step = traitlets.Unicode("data", help="The step that is shown.").tag(sync=True)

    def describe(self, session: Session) -> None:
        """Say what has been done in this ``session``."""
        notes: dict[str, Note] = {"data": ("none yet", "")}
        if data := session.data:
            share = data.selected.durations.sum() / max(data.whole.durations.sum(), 1e-300)
            everything = data.selected is data.whole
            notes["data"] = counted(len(data.trajectory), "dwell"), "rd-done"
            notes["select"] = (
                ("all of it", "") if everything else (f"{percent(share)} of the time", "rd-done")
            )
        for kind, outcome in session.outcomes.items():
            notes["fit" if kind == "form" else "mechanism"] = _note(kind, outcome, session)
        self.notes = notes


def _note(kind: str, outcome: Outcome, session: Session) -> Note:
    result, own = outcome.result, not outcome.origin
    other_settings = kind == "form" and outcome.settings != session.settings
    if own and outcome.data and (other_settings or not outcome.is_of(session.data)):
        return "out of date", "rd-old"
    if kind == "form":
        return ", ".join(f"{quoted(result).form.size(x)} {x}" for x in STATES) + " substates", "rd-done"
    if kind == "scheme":
        return f"{counted(len(result.edges), 'rate')} fitted", "rd-done"
    return f"{counted(len(result.candidates), 'scheme')} ranked", "rd-done"
