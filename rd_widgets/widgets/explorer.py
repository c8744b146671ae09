"""The editor, the sliders and all the plots of one scheme. It is only a composition of other widgets."""

from typing import Any

import ipywidgets as ipw

from .. import examples
from ..kinetics.scheme import Scheme
from .parts.base import Panel, Subject, columns
from .plots.density import DensityPlot
from .plots.joint_density import JointDensityPlot
from .plots.rank import RankPlot
from .plots.rd_form_graph import RDFormGraph
from .rate_sliders import RateSliders
from .scheme_editor import SchemeEditor


class Explorer(Panel):
    """Draw a scheme, move its rates, and watch φ_x, φ_xy, the ranks and the RD form. It starts on Fig. 1.

    Its parts are ``editor``, ``sliders``, ``form_graph``, ``density_plot``, ``joint_plot`` and ``rank_plot``.
    """

    value = Subject(Scheme, help="The scheme.")

    def __init__(self, value: Scheme | None = None, **traits: Any) -> None:
        super().__init__(value=examples.scheme("flomenbom_silbey") if value is None else value, **traits)
        self.editor = SchemeEditor(self.value, layout={"flex": "3 1 440px"})
        self.value = self.editor.value
        self.sliders = RateSliders(self.value, layout={"flex": "2 1 270px"})
        self.form_graph = RDFormGraph(self.value, layout={"flex": "2 1 250px"})
        self.density_plot = DensityPlot(self.value)
        self.joint_plot = JointDensityPlot(self.value)
        self.rank_plot = RankPlot(self.value)
        views = self.density_plot, self.joint_plot, self.rank_plot, self.form_graph
        for view in views:
            ipw.dlink((self, "value"), (view, "value"))
        for control in (self.editor, self.sliders):
            ipw.link((self, "value"), (control, "value"))
        for part in (*views, self.sliders):
            ipw.dlink((self.editor, "problem"), (part, "stale"), bool)
        ipw.dlink((self.form_graph, "parents"), (self.editor, "marked"))
        self._show(columns(self.editor, self.sliders, self.form_graph), columns(*views[:3]))
