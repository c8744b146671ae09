"""Two schemes side by side, and whether any recording could tell them apart."""

from typing import Any

import ipywidgets as ipw
import traitlets

from .. import examples
from ..common.errors import InputError
from ..inference.schemes.mimic import MimicResult, mimic
from ..kinetics.comparison.equivalence import Verdict, equivalent
from ..kinetics.scheme import Scheme
from .parts.background import BackgroundJob
from .parts.base import Panel, Subject, columns, remark, row
from .plots.density import DensityPlot
from .plots.joint_density import JointDensityPlot
from .plots.rd_form_graph import RDFormGraph
from .rate_sliders import RateSliders
from .scheme_editor import SchemeEditor


class Comparison(Panel):
    """Both schemes can be edited, and the verdict follows. By default they are C-C-O and C-O-C."""

    value = traitlets.Tuple(traitlets.Instance(Scheme), traitlets.Instance(Scheme), help="The two schemes.")
    verdict = Subject(Verdict, help="What ``equivalent`` says of them.")

    def __init__(self, a: Scheme | None = None, b: Scheme | None = None, **traits: Any) -> None:
        for scheme in (a, b):
            if not isinstance(scheme, Scheme | None):
                raise InputError(f"A Comparison is of two Schemes, not {type(scheme).__name__}.")
        super().__init__(value=(a or examples.scheme("cco"), b or examples.scheme("coc")), **traits)
        self.editors = tuple(SchemeEditor(scheme) for scheme in self.value)
        self._density = DensityPlot(self.value[0], pinned=self.value[1], view="sqrt")
        self._joints = [JointDensityPlot(scheme) for scheme in self.value]
        self._verdict, self._job = ipw.HTML(layout={"min_height": "60px"}), BackgroundJob()
        self._mimic = self._button("Make B mimic A", self.mimic, "Fit B's rates to A", button_style="primary")
        self._setting = False
        sides = [self._side(*parts) for parts in zip("AB", self.editors, self._joints, strict=True)]
        for trait in ("pair", "view"):
            ipw.link((self._joints[0], trait), (self._joints[1], trait))
        titles = ("A solid, B dashed", "A", "B")
        plots = [_titled(*pair) for pair in zip(titles, (self._density, *self._joints), strict=True)]
        self._show(
            columns(*(editor for editor, _ in sides)),
            self._verdict,
            row(self._mimic, self._job.add_class("rd-grow")),
            columns(*plots),
            columns(*(details for _, details in sides)),
        )
        self.observe(self._guarded(lambda _: self._value_set()), "value")
        self._job.observe(lambda _: self._show_verdict(), "running")
        self._value_set()

    def mimic(self) -> None:
        """Start fitting the second scheme's rates to the first, in the background."""
        a, b = self.value

        def done(result: MimicResult) -> str:
            if self.value != (a, b) or self.editors[1].problem:
                return "The schemes were edited meanwhile, so the fitted rates were not used."
            self.value = a, result.scheme
            return (
                "B now mimics A exactly."
                if result.equivalent
                else "This is as near to A as B was found to come."
            )

        self._job.start(lambda progress, cancel: mimic(a, b, progress=progress, cancel=cancel), done)

    def wait(self, timeout: float | None = None) -> None:
        """Wait for ``mimic`` to end."""
        self._job.wait(timeout)

    def _side(self, letter: str, editor: SchemeEditor, joint: JointDensityPlot) -> tuple[ipw.Box, ipw.Box]:
        sliders, graph = RateSliders(editor.value), RDFormGraph(editor.value)
        ipw.link((editor, "value"), (sliders, "value"))
        ipw.dlink((graph, "parents"), (editor, "marked"))
        for view in (graph, joint):
            ipw.dlink((editor, "value"), (view, "value"))
        for part in (sliders, graph, joint):
            ipw.dlink((editor, "problem"), (part, "stale"), bool)
        editor.observe(self._edited, "value")
        editor.observe(lambda _: self._show_verdict(), "problem")
        sliders.layout.flex, graph.layout.flex = "1 1 250px", "1 1 220px"
        return _titled(f"Scheme {letter}", editor, 440), _titled(
            f"Scheme {letter}", columns(sliders, graph), 490
        )

    def _edited(self, _: Any) -> None:
        if not self._setting:
            self.value = tuple(editor.value for editor in self.editors)

    def _value_set(self) -> None:
        self._setting = True
        try:
            for editor, scheme in zip(self.editors, self.value, strict=True):
                editor.value = scheme
        finally:
            self._setting = False
        self._density.pinned, self._density.value = self.value[::-1]
        self.verdict = equivalent(*self.value)
        self._show_verdict()

    def _show_verdict(self) -> None:
        unfinished = [letter for letter, editor in zip("AB", self.editors, strict=True) if editor.problem]
        self._density.stale = bool(unfinished)
        self._mimic.disabled = bool(unfinished) or self._job.running
        if unfinished:
            self._verdict.value = remark(
                "warning", f"No verdict until {' and '.join(unfinished)} is complete."
            )
        else:
            self._verdict.value = remark("good" if self.verdict else "warning", str(self.verdict))


def _titled(title: str, widget: ipw.Widget, width: int = 310) -> ipw.VBox:
    return ipw.VBox([ipw.HTML(f"<b>{title}</b>"), widget], layout={"flex": f"1 1 {width}px"})
