"""The part of a comparison that plans the experiment: its conditions, its instrument, and the answer."""

import math
import re
from typing import Any

import ipywidgets as ipw

from ..common.errors import InputError
from ..inference.planning import ExperimentPlan, plan_experiment
from ..kinetics.notation import format_condition, parse_condition
from ..kinetics.scheme import Scheme
from .fit.record.time_limits import seconds
from .parts.background import BackgroundJob
from .parts.base import Panel, Subject, remark, row, show_only

_EXAMPLES = {"concentration": "2 uM, 2 mM, or 1 uM to 1 mM", "voltage": "-60 mV, 0 mV, or -80 mV to 40 mV"}
_QUESTION = "How long a recording tells them apart, if A is true and both are fitted?"


class Planner(Panel):
    """Plans the experiment that tells one scheme, taken as the truth, from another."""

    plan = Subject(ExperimentPlan, help="The last plan, while it holds for the schemes and the boxes.")

    def __init__(self) -> None:
        super().__init__()
        self._schemes: tuple[Scheme, ...] = ()
        self.boxes = {
            name: ipw.Text(description=f"{name.capitalize()}s", tooltip=f"Such as {example}")
            for name, example in _EXAMPLES.items()
        }
        self.boxes["dead_time"] = ipw.Text(
            description="Dead time", placeholder="none", tooltip="Such as 50 us"
        )
        self.boxes["frame_time"] = ipw.Text(
            description="Frame time", placeholder="none", tooltip="Such as 10 ms"
        )
        for name, box in self.boxes.items():
            box.style.description_width = "auto"
            box.layout.width = "245px" if name in _EXAMPLES else "135px"
            box.observe(lambda _: self._outdated(), "value")
        self._start = self._button("Plan the experiment", self.start, button_style="primary")
        self._start.layout.width = "auto"
        self._answer, self.job = ipw.HTML(), BackgroundJob()
        self._show(row(self._start, *self.boxes.values()), self.job, self._answer)
        self.layout.margin = self.layout.padding = "0"
        self.observe(lambda _: self._refresh(), "plan")
        self.job.observe(lambda _: self._refresh(), "running")

    def follow(self, schemes: tuple[Scheme, ...]) -> None:
        """Take the truth and the rival, or no ``schemes`` while either is unfinished."""
        if [(x, x.rules) for x in schemes] != [(x, x.rules) for x in self._schemes]:
            self._schemes = schemes
            self._outdated()

    def start(self, **keywords: Any) -> None:
        """Start planning in the background, with the settings in the boxes unless ``keywords`` are given."""
        if not self._schemes:
            raise InputError("Complete both schemes first.")
        schemes, settings = self._schemes, keywords or self._settings()
        self.plan, self.error = None, ""
        self.job.start(
            lambda progress, cancel: plan_experiment(*schemes, **settings, progress=progress, cancel=cancel),
            lambda plan: setattr(self, "plan", plan),
        )

    def _settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        for name, box in self.boxes.items():
            if not (text := box.value.strip()) or box.layout.display == "none":
                continue
            if name not in _EXAMPLES:
                settings[name] = seconds(text, "s", box.description) or (0.0 if name == "dead_time" else None)
            elif len(ends := re.split(r"\bto\b", text)) > 1:
                settings[f"{name}_range"] = [parse_condition(name, end) for end in ends]
            else:
                settings[f"{name}s"] = [
                    parse_condition(name, item) for item in re.split(r"[,;]|\band\b", text)
                ]
        return settings

    def _outdated(self) -> None:
        """A plan holds only for what it was made of."""
        if self.job.running:
            self.job.abandon()
        self.job.clear()
        self.plan, self.error = None, ""
        self._refresh()

    def _refresh(self) -> None:
        schemes = self._schemes
        hint = _QUESTION
        for name in reversed(_EXAMPLES) if schemes else ():
            stated = [getattr(scheme, name) for scheme in schemes if getattr(scheme, name) is not None]
            show_only(bool(stated), self.boxes[name])
            if stated:
                self.boxes[name].placeholder = format_condition(name, stated[0], 4)
                hint = f"{_QUESTION} List {name}s, or give a range to have them chosen: {_EXAMPLES[name]}."
        self._start.disabled = not schemes or self.job.running
        if self.plan is None:
            self._answer.value = "" if self.job.running else remark("hint", hint)
        else:
            kind = "warning" if math.isinf(self.plan.cycles) else "good"
            self._answer.value = remark(kind, f"With A as the truth and B as the rival: {self.plan}")
