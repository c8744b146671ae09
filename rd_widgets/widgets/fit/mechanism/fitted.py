"""A fitted scheme: its rates, and its histograms over the data beside those of the RD form."""

import ipywidgets as ipw

from ....data.trajectory import Trajectory
from ....data.units import format_time
from ....display.plotting.curves import as_compared
from ....display.results import summary, tables
from ....display.results.html import folded, forms_compared, scan_picture, scheme_picture
from ....inference.rd.result import FitResult
from ....inference.schemes.records import as_in_fit
from ....inference.schemes.result import SchemeFitResult, record_conditions
from ....workflow.steps import Data
from ...parts.base import columns, row, show_only
from ...plots.dose_response import DoseResponsePlot
from ..part import MarkLine, Part, facts, heading, scrolling
from ..result.dwell_plot import DwellPlots
from ..session import Session


class FittedScheme(Part):
    """The last fit of a scheme. With several records, a menu chooses the one that is drawn."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._headline = ipw.HTML().add_class("rd-grow")
        self.mark, self._warning_list = MarkLine(session), ipw.HTML()
        self._table = ipw.HTML(layout={"flex": "3 1 440px"}).add_class("rd-summary")
        self._picture = ipw.HTML(layout={"flex": "2 1 300px"}).add_class("rd-picture")
        self._more = ipw.HTML().add_class("rd-picture")
        self.record = ipw.Dropdown(description="Record")
        self.record.observe(self._guarded(lambda _: self.refresh()), "value")
        self.plots, self._records = DwellPlots(), list[Trajectory]()
        self.response = DoseResponsePlot(layout={"max_width": "560px"})
        adopt = self._button("Send the fitted rates to the editor", self._adopt)
        self._result = ipw.VBox(
            [self._warning_list, self.plots, self.response, columns(self._table, self._picture), self._more]
        )
        self.children = row(self._headline, self.record, adopt), self.mark, self._result
        self.add_class("rd-section")

    def refresh(self) -> None:
        """Show the last fit of a scheme."""
        outcome, form = self.session.work.outcome("scheme"), self.session.work.outcome("form")
        show_only(outcome is not None, self)
        self.mark.show(outcome, self._result)
        if outcome is None:
            return
        fitted = self.session.fitted(outcome)
        if self._changed("result", outcome.result, *fitted):
            self._show(outcome.result, fitted)
        place = self.record.value or 0
        data = fitted[place] if fitted else None
        same_record = form is not None and data is not None and data in self.session.fitted(form)
        form_fit = form.result if form and same_record else None
        if self._changed("plots", outcome.result, data, form_fit):
            self._plot(outcome.result, place, data, form_fit)

    def _show(self, result: SchemeFitResult, fitted: tuple[Data, ...]) -> None:
        stated = dict(summary.scheme_fit_facts(result))
        self._records = as_in_fit([data.trajectory for data in fitted], result.settings) if fitted else []
        dead_times = {record.dead_time for record in self._records}
        if len(dead_times) == 1 and any(dead_times):
            stated["Fitted scheme"] += f", at a dead time of {format_time(max(dead_times))}"
        first, *scores = stated.items()  # A result that cannot be quoted says so first.
        self._headline.value, self._warning_list.value = heading(*first), self._warnings(result.warnings)
        self._table.value = summary.rates_table(result.estimates).html() + facts(scores)
        self._picture.value = scheme_picture(result.scheme, "The fitted scheme")
        self._show_response(result)
        self.record.options = [(f"{k + 1}: {data.name}", k) for k, data in enumerate(fitted)]
        self.record.value = 0 if fitted else None
        show_only(len(fitted) > 1, self.record)

    def _show_response(self, result: SchemeFitResult) -> None:
        """The fitted dose-response through each record's own points, if the records' conditions differ."""
        conditions = [record_conditions(result, place) for place in range(len(self._records))]
        varied = [name for name in (conditions or [{}])[0] if len({each[name] for each in conditions}) > 1]
        # Keywords that say which rates depend on a condition leave its unit unknown.
        shown = bool(varied) and all(getattr(result.scheme, name) is not None for name in conditions[0])
        show_only(shown, self.response)
        self.response.value = None
        if shown:
            self.response.records = tuple(zip(self._records, conditions, strict=True))
            self.response.against, self.response.value = varied[0], result.scheme

    def _plot(
        self, result: SchemeFitResult, place: int, data: Data | None, form_fit: FitResult | None
    ) -> None:
        record = self._records[place] if data else None
        scheme, form = result.scheme_at(**record_conditions(result, place)), None
        if form_fit and data and record:
            form, compared = as_compared(form_fit, data.trajectory)
            form = form if compared.dead_time == record.dead_time else None
        self.plots.show(scheme, record, "scheme", form)
        correlations = folded(
            "Correlations between the rates", scrolling(tables.correlations_table(result).html())
        )
        beside_form = (
            folded("Its RD form beside that of the data", forms_compared(form_fit, scheme))
            if form_fit
            else ""
        )
        scan = scan_picture(result)
        scan = scan and folded("The scan of dead times", scan + scrolling(summary.scan_table(result).html()))
        self._more.value = beside_form + scan + correlations

    def _adopt(self) -> None:
        """Constraints stay only if they are on this result's scheme, and not on another that is drawn now."""
        if outcome := self.session.work.outcome("scheme"):
            same = outcome.analysis is not None and "scheme" not in outcome.changes(self.session.analysis)
            self.session.draw(outcome.result.scheme, edited=same)
