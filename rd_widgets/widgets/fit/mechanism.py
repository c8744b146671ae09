"""The tab of the fit widget that fits the drawn scheme, and searches for others."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as ipw

from ...common.errors import InputError
from ...display import tables
from ...display.html import folded, scheme_fit_headline, search_headline
from ...display.svg import escape
from ...inference.rd.result import FitResult
from ...inference.schemes.fit import fit_scheme
from ...inference.schemes.result import SchemeFitResult
from ...inference.search.result import SearchResult
from ...inference.search.search import search_schemes
from ...inference.search.topologies import MAX_SEARCH_SUBSTATES, count_schemes
from ...kinetics.scheme import Scheme
from ..parts.background import BackgroundJob
from ..parts.base import Panel, Subject, close_all, columns, remark, row, show_only
from ..rate_sliders import RateSliders
from ..scheme_editor import SchemeEditor
from .recipe import Data, Outcome, call, literal
from .report import code_block, downloads, scrolling

_MOST_BUTTONS = 40


class MechanismPanel(Panel):
    """``current`` gives the data, and the RD form's fit if there is one of those data."""

    scheme_fit = Subject(SchemeFitResult, help="The last fit of the drawn scheme.")
    search = Subject(SearchResult, help="The last search.")

    def __init__(
        self, scheme: Scheme, job: BackgroundJob, current: Callable[[], tuple[Data, FitResult | None]]
    ):
        super().__init__()
        self._job, self._current = job, current
        self.editor = SchemeEditor(scheme, layout={"flex": "3 1 440px"})
        self.sliders = RateSliders(scheme, layout={"flex": "2 1 270px"})
        ipw.link((self.editor, "value"), (self.sliders, "value"))
        ipw.dlink((self.editor, "problem"), (self.sliders, "stale"), bool)
        self._reversible = ipw.Checkbox(description="in detailed balance", indent=False)
        self._fixed = ipw.SelectMultiple(
            rows=11, layout={"width": "auto"}, tooltip="Ctrl-click for several, or none"
        )
        self.editor.observe(lambda _: self._list_rates(), "value")
        self._size = ipw.Dropdown(
            options=range(2, MAX_SEARCH_SUBSTATES + 1), value=5, description="up to substates"
        )
        self._slack = ipw.Dropdown(
            options=(0, 1, 2), description="slack", tooltip="Substates beyond what the form needs"
        )
        for menu in (self._size, self._slack):
            menu.observe(self._guarded(lambda _: self.count()), "value")
        self._count, self._fitted, self._searched = ipw.HTML().add_class("rd-grow"), ipw.HTML(), ipw.HTML()
        self._to_editor = self._button(
            "Send the fitted rates to the editor", lambda: self._adopt(self.scheme_fit.scheme)
        )
        self._found = ipw.VBox().add_class("rd-scroll")
        self._outcomes: dict[str, Outcome] = {}
        self._stale = ipw.HTML()
        self.buttons = [
            self._button("Fit this scheme", self.fit_scheme, button_style="primary"),
            self._button(
                "Search", self.search_schemes, "Fit and rank every candidate", button_style="primary"
            ),
        ]
        fixed = ipw.VBox([ipw.HTML("<b>Rates to hold fixed</b>"), self._fixed], layout={"flex": "1 1 150px"})
        self._show(
            columns(self.editor, self.sliders, fixed),
            self._stale,
            row(self.buttons[0], self._reversible, self._to_editor),
            self._fitted,
            row(self.buttons[1], self._size, self._slack, self._count),
            self._found,
            self._searched,
        )
        show_only(False, self._to_editor)
        self._list_rates()

    def drawn(self) -> Scheme:
        if self.editor.problem:
            raise InputError(f"The scheme in the Mechanism tab is not complete. {self.editor.problem}")
        return self.editor.value

    def fit_scheme(self, **options: Any) -> None:
        (data, _), scheme = self._current(), self.drawn()
        chosen = {"fixed": list(self._fixed.value), "reversible": self._reversible.value}
        options = {name: value for name, value in chosen.items() if value} | options
        lines = (
            f"scheme = {literal(scheme)}",
            call("result = rd.fit_scheme", "scheme", "trajectory", **options),
        )
        self._job.start(
            lambda progress, cancel: fit_scheme(
                scheme, data.trajectory, **{"check": True, **options}, progress=progress, cancel=cancel
            ),
            lambda result: self._show_fit(Outcome(result, data, {}, lines)),
        )

    def search_schemes(self, executor: Any = None, **options: Any) -> None:
        data, fitted = self._current()
        options = {"max_substates": self._size.value, "slack": self._slack.value} | options
        shape = [call("form = rd.fit", "trajectory", **fitted.settings)] if fitted else []
        lines = (
            *shape,
            call("result = rd.search_schemes", "trajectory", *["form=form"] * len(shape), **options),
        )
        self._job.start(
            lambda progress, cancel: search_schemes(
                data.trajectory, form=fitted, executor=executor, **options, progress=progress, cancel=cancel
            ),
            lambda result: self._show_search(Outcome(result, data, {}, lines)),
        )

    def count(self) -> None:
        """Say how much work a search would be, and whether the results shown are of the present data."""
        try:
            data, fitted = self._current()
        except InputError:
            return
        counted = count_schemes(self._size.value, form=fitted, slack=self._slack.value) if fitted else None
        self._count.value = remark(
            "hint", str(counted or "Fit the RD form first to see how many candidates it leaves.")
        )
        old = [name for name, outcome in self._outcomes.items() if outcome.mismatch(data, {})]
        self._stale.value = remark(
            "warning", f"The data have changed since the {' and the '.join(old)}." * bool(old)
        )

    def _list_rates(self) -> None:
        options = tuple((" → ".join(edge), edge) for edge in getattr(self.editor.value, "rates", ()))
        if options != self._fixed.options:
            held = self._fixed.value
            self._fixed.options = options
            self._fixed.value = tuple(edge for _, edge in options if edge in held)

    def _adopt(self, scheme: Scheme) -> None:
        self.editor.value = scheme

    def _show_fit(self, outcome: Outcome) -> None:
        result = self.scheme_fit = outcome.result
        self._fitted.value = (
            scheme_fit_headline(result)
            + "".join(remark("warning", text) for text in result.warnings)
            + scrolling(tables.estimates_table(result.estimates).html())
            + folded("Correlations", scrolling(tables.correlations_table(result).html()))
            + folded("Python", code_block(outcome.code()))
            + downloads(result, "scheme-fit")
        )
        show_only(True, self._to_editor)
        self._outcomes["scheme's fit"] = outcome
        self.count()

    def _show_search(self, outcome: Outcome) -> None:
        result = self.search = outcome.result
        rows = []
        for candidate, cells in list(zip(result.candidates, tables.search_table(result).rows, strict=True))[
            :_MOST_BUTTONS
        ]:
            text = "group {0}: {1}; {2} parameters, log-likelihood {3:.1f}, BIC {5:.1f}. {6}".format(*cells)
            send = self._button(
                "To editor", partial(self._adopt, candidate.scheme), f"Send {candidate.label} to the editor"
            )
            rows.append(row(send, ipw.HTML(escape(text)).add_class("rd-grow")))
        old, self._found.children = self._found.children, rows
        for gone in old:
            close_all(gone)
        self._searched.value = (
            search_headline(result)
            + "".join(remark("warning", text) for text in result.warnings)
            + folded("Python", code_block(outcome.code()))
            + downloads(result, "search")
        )
        self._outcomes["search"] = outcome
        self.count()
