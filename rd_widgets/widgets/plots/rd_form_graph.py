"""An RD form as a graph, with the density of any of its connections."""

from typing import Any

import ipywidgets as ipw
import numpy as np
import traitlets

from ...common.states import STATES
from ...display.curves import ordinate
from ...display.graphs.diagrams import MOST_LABELS, form_connections, form_svg
from ...display.graphs.placement import form_layout
from ...display.palette import STATE
from ...display.svg import number
from ...kinetics.model import Model
from ...kinetics.rd_form import RDForm
from ...kinetics.scheme import Scheme
from ..parts.base import Panel, Subject, remark, row, show_only
from ..parts.download import download_link
from ..parts.graph import Arrow, Graph, Node
from ..parts.plot import Chart, draw, mark_stale


class RDFormGraph(Panel):
    """Arrows carry their probabilities. Click one to see its density, or a substate to find its parents."""

    value = Subject(Model, help="An RD form, or a scheme whose form is shown.")
    selected = traitlets.Tuple(help='A substate such as ("off", 0), a pair of them for a connection, or ().')
    parents = traitlets.Tuple(help="The scheme's substates that the selected substate stands for.")
    stale = traitlets.Bool(False, help="Marks the graph as out of date.")

    def __init__(self, value: Model | None = None, **traits: Any) -> None:
        super().__init__(value=value, **traits)
        self._graph = Graph(on_click=self._toggle, on_arrow_click=self._toggle, labels_on_arrows=True)
        self._chart = Chart("dwell time (s)", "density (1/s)", height=185)
        self._density = self._chart.lines()
        self._plotted: tuple[Any, ...] | None = None
        self._title, self._caption = ipw.HTML().add_class("rd-grow"), ipw.HTML()
        self._link = ipw.HTML().add_class("rd-links")
        export = self._button("", self._export, "Make an image to download", icon="camera")
        body = ipw.HBox([self._graph, self._chart]).add_class("rd-form")
        self._show(row(self._title, self._link, export), body, self._caption)
        self.observe(self._guarded(lambda _: self._draw()), ["value", "selected", "stale"])
        with self._reporting():
            self._draw()

    @property
    def form(self) -> RDForm | None:
        """The form that is drawn."""
        return self.value.rd_form() if isinstance(self.value, Scheme) else self.value

    def fit_view(self) -> None:
        """Bring the whole graph into view, as is needed after a hidden tab is shown."""
        self._graph.fit()

    def _toggle(self, key: tuple[Any, ...]) -> None:
        self.selected = () if key == self.selected else key

    def _export(self) -> None:
        if self.form is not None:
            self._link.value = download_link("SVG", "rd-form.svg", form_svg(self.form), "image/svg+xml")

    def _draw(self) -> None:
        mark_stale(self, self.stale)
        form, nodes, arrows = self.form, {}, {}
        self._link.value = ""
        if form is not None:
            counts = [form.size(state) for state in STATES]
            places = form_layout(counts[0], counts[1], pitch=max(260 / max(max(counts) - 1, 1.3), 64))
            nodes = {
                (x, i): Node(name, x, places[x, i]) for x in STATES for i, name in enumerate(form.names(x))
            }
            weights = form_connections(form)
            for link, weight in weights.items():
                # In a crowded graph only coarse widths change, so that a drag sends few messages.
                if len(weights) <= MOST_LABELS or link == self.selected:
                    arrows[link] = Arrow(number(weight, 2), 1.8, link[0][0])
                else:
                    arrows[link] = Arrow("", 1.0 + 2 * (weight > 0.1) + 2 * (weight > 0.5), link[0][0])
        self._graph.show(nodes, arrows, selected=[self.selected])
        self.parents = (
            form.parents(self.selected[0])[self.selected[1]] if form and self.selected in nodes else ()
        )
        sizes = f"{form.size('on')} on, {form.size('off')} off" if form else "none yet"
        self._title.value = f"<b>{'Apparent ' * bool(form and form.apparent)}RD form</b>: {sizes}"
        hint = "Click a connection or a substate."
        if self.selected in nodes:
            stands = (
                f"stands for {', '.join(self.parents)}" if self.parents else "was fitted, and has no parents"
            )
            hint = f"{nodes[self.selected].label} {stands}."
        elif self.selected in arrows:
            hint = "The density of {} → {}.".format(*(nodes[key].label for key in self.selected))
        self._caption.value = remark("hint", hint) + "".join(
            remark("warning", n) for n in getattr(form, "notes", ())
        )
        self._plot(form if self.selected in arrows else None)

    def _plot(self, form: RDForm | None) -> None:
        plotted = self.selected if form else ()
        changed, self._plotted = plotted != self._plotted, plotted
        if changed:
            show_only(form is not None, self._chart)
            self._graph.fit()
        if form is None:
            return
        (state, source), (_, target) = self.selected
        if changed or not self._chart.x.limits[0] < np.log10(form.mean(state)) < self._chart.x.limits[1]:
            changed = True
            self._chart.x.span(*np.log10(form.time_range(state)), log=True, most=4)
        t = np.logspace(*self._chart.x.limits, 80)
        heights = ordinate(t, form.connection_pdf(state, t)[source, target], "log")
        if changed and np.isfinite(heights).any():
            top = np.nanmax(heights)
            self._chart.y.span(top - np.ptp(self._chart.x.limits) - 1.5, top + 0.7, log=True, most=4)
        draw(self._density, np.log10(t), np.maximum(heights, -60), colors=[STATE[state]])
