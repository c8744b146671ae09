"""The step Fit: what to quote, the form, and the model over the data."""

import ipywidgets as ipw

from ....data.trajectory import Trajectory
from ....display.plotting.curves import as_compared
from ....display.results import summary
from ....inference.population.result import molecules_differ
from ....inference.rd.result import FitResult, quoted
from ...parts.base import columns, remark, row, show_only
from ...plots.rd_form_graph import RDFormGraph
from ..options import FitOptions
from ..part import MarkLine, Part, facts, heading, invitation
from ..session import Session
from ..wording import FITTING
from .dwell_plot import DwellPlots
from .evidence import Evidence

_POOLED = (
    "The bars pool molecules that differ, so they spread wider than the curves, which are one molecule's."
)
_INVITATIONS = {
    "no data": invitation("Nothing to fit yet", "Load or simulate a recording under Data."),
    "ready": invitation(
        "Press Fit", "Nothing needs to be set: the data decide how many substates there are."
    ),
    "busy": invitation("Fitting", "The notebook stays usable meanwhile."),
}


class ResultPage(Part):
    """The page of the fitted form. It leads with the corrected form. The evidence for it is in tabs below."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.options = FitOptions(session, "form", FITTING, "Override what the fit chooses by itself")
        self._headline, self._empty = ipw.HTML().add_class("rd-grow"), ipw.HTML()
        self.mark, self._warning_list = MarkLine(session), ipw.HTML()
        self._table = ipw.HTML(layout={"flex": "3 1 420px"}).add_class("rd-summary")
        self.graph, self.plots = RDFormGraph(layout={"flex": "2 1 340px"}), DwellPlots()
        self._pooled = ipw.HTML(remark("hint", _POOLED)).add_class("rd-note")
        self.evidence = Evidence(session)
        self._result = ipw.VBox(
            [self._warning_list, columns(self._table, self.graph), self.plots, self._pooled, self.evidence]
        )
        drawer = self.options.drawer
        top = row(self._headline, drawer.button)
        self.children = top, drawer.summary, self.options, self.mark, self._empty, self._result

    def refresh(self) -> None:
        """Show the last fit, and say so if it is not that of the inputs shown."""
        session, outcome = self.session, self.session.work.outcome("form")
        self.options.refresh()
        self.mark.show(outcome, self._result)
        show_only(outcome is None, self._empty)
        show_only(outcome is not None, self._result)
        if outcome is None:
            waiting = "busy" if session.fitting.running else "ready" if session.data else "no data"
            self._empty.value, self._headline.value = _INVITATIONS[waiting], ""
            self._seen.clear()
            return
        trajectory = next((data.trajectory for data in session.fitted(outcome)), None)
        if self._changed("result", outcome.result, trajectory):
            self._show(outcome.result, trajectory)
        self.evidence.refresh()

    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        self._headline.value = heading(*summary.fit_facts(result)[0])
        self._warning_list.value = self._warnings(result.warnings)
        table = summary.kinetics_table(quoted(result)).html()
        self._table.value = (
            facts([*summary.population_facts(result.population), *summary.leading_facts(result)])
            + table
            + facts(summary.structure_facts(result))
        )
        self.graph.value = form = quoted(result).form
        model, record = as_compared(result, trajectory) if trajectory else (form, None)
        self.plots.show(model, record, "model")
        show_only(record is not None and molecules_differ(result.population), self._pooled)
