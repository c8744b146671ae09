"""From a recording to its RD form, and on to a mechanism."""

from typing import Any

import ipywidgets as ipw
import traitlets

from ... import examples
from ...common.errors import AmbiguousInput, InputError
from ...common.limits import MAX_COMPONENTS, MAX_FORM_SIZE
from ...common.states import PAIRS, STATES
from ...data.trajectory import Trajectory
from ...display.tables import estimates_table
from ...inference.bootstrap import bootstrap
from ...inference.rd.fit import fit
from ...inference.rd.result import FitResult
from ...inference.schemes.result import SchemeFitResult
from ...inference.search.result import SearchResult
from ...kinetics.scheme import Scheme
from ..parts.background import BackgroundJob
from ..parts.base import Panel, Subject, enable, remark, row
from .data import DataPanel
from .mechanism import MechanismPanel
from .recipe import Data, Outcome, Source, call
from .report import FitReport


class FitWidget(Panel):
    """Load, upload or simulate a recording, and fit it in the background.

    ``trajectory`` is a Trajectory or anything that ``read_trajectory`` takes. Link ``scheme`` to the value of
    an editor or an Explorer to simulate and fit what is drawn there, and to send results to it.
    """

    value = Subject(FitResult, help="The fitted RD form, with its evidence.")
    trajectory = Subject(Trajectory, help="The data, after the dead time and the critical time.")
    scheme = Subject(Scheme, help="The scheme that is simulated and fitted. By default, the paper's Fig. 1.")
    scheme_fit = Subject(SchemeFitResult, help="The last fit of that scheme.")
    search = Subject(SearchResult, help="The last search for schemes.")
    running = traitlets.Bool(False, help="Whether a fit, a search or a bootstrap is under way.")

    def __init__(self, trajectory: Any = None, *, scheme: Scheme | None = None, **traits: Any) -> None:
        super().__init__(scheme=examples.scheme("flomenbom_silbey") if scheme is None else scheme, **traits)
        self._outcome: Outcome | None = None
        self._job = BackgroundJob()
        self._mechanism = MechanismPanel(self.scheme, self._job, self._current)
        self._data = DataPanel(self._mechanism.drawn)
        self._buttons = [
            self._button("Fit", self.fit, "Fit the RD form", button_style="primary"),
            self._button("Bootstrap", self._bootstrap, "Intervals from 200 resampled records"),
        ]
        self._report = FitReport(self._buttons[1])
        pages = self._report.tabs | {"Mechanism": self._mechanism}
        self._tabs = ipw.Tab(list(pages.values()), titles=list(pages))
        self._stale = ipw.HTML()
        self._show(self._data, self._settings_row(), self._job, self._message, self._stale, self._tabs)

        ipw.link((self, "scheme"), (self._mechanism.editor, "value"))
        for trait in ("scheme_fit", "search"):
            ipw.dlink((self._mechanism, trait), (self, trait))
        ipw.dlink((self._job, "running"), (self, "running"))
        self._tabs.observe(lambda _: self._fit_views(), "selected_index")
        self._data.observe(self._guarded(self._data_changed), "value")
        for job in (self._job, self._data.job):
            job.observe(lambda _: self._update_status(), "running")
        self.observe(self._trajectory_set, "trajectory")
        self.observe(self._guarded(lambda _: self._value_set()), "value")
        if trajectory is not None:
            self.load(trajectory)
        self._value_set()

    def load(self, source: Any, *, critical_time: float | None = None, **options: Any) -> None:
        """Take a Trajectory, or read ``source`` with the keywords of ``read_trajectory``.

        If the file is ambiguous the widget offers the choice. Any other failure is raised.
        """
        self._data.load(Source.of(source), critical_time=critical_time, **options)
        self._data.job.wait()
        if (failure := self._data.job.failure) and not isinstance(failure, AmbiguousInput):
            raise failure

    def fit(self, **options: Any) -> None:
        """Start fitting the RD form, with the settings shown and any keywords of ``fit``."""
        self._data.job.wait()
        data, shown = self._current()[0], self._settings()
        settings = shown | options
        lines = (call("result = rd.fit", "trajectory", **settings),)
        self._job.start(
            lambda progress, cancel: fit(data.trajectory, **settings, progress=progress, cancel=cancel),
            lambda result: self._show_outcome(Outcome(result, data, shown, lines)),
        )

    def fit_scheme(self, **options: Any) -> None:
        """Start fitting ``scheme``, with any keywords of ``fit_scheme``."""
        self._mechanism.fit_scheme(**options)

    def search_schemes(self, **options: Any) -> None:
        """Start a search, with any keywords of ``search_schemes``."""
        self._mechanism.search_schemes(**options)

    def cancel(self) -> None:
        """Stop the work under way. Earlier results stay."""
        self._job.cancel()

    def wait(self, timeout: float | None = None) -> None:
        """Wait for the work under way, and raise the error that ended it, if any."""
        for job in (self._data.job, self._job):
            job.wait(timeout)
        if self._job.failure is not None:
            raise self._job.failure

    def _settings_row(self) -> ipw.HBox:
        def menu(label: str, most: int) -> ipw.Dropdown:
            return ipw.Dropdown(
                options=[("auto", 0), *((str(n), n) for n in range(1, most + 1))], description=label
            )

        self._overrides: dict[str, dict[Any, ipw.Dropdown]] = {
            "components": {state: menu(f"{state} components", MAX_COMPONENTS) for state in STATES},
            "ranks": {(x, y): menu(f"R({x},{y})", MAX_FORM_SIZE) for x, y in PAIRS},
        }
        self._method = ipw.Dropdown(options=["sequence", "pairs"], tooltip="The likelihood")
        menus = [menu for own in self._overrides.values() for menu in own.values()] + [self._method]
        for control in menus:
            control.observe(lambda _: self._update_status(), "value")
        return row(self._buttons[0], *menus)

    def _settings(self) -> dict[str, Any]:
        chosen = {
            name: {key: menu.value for key, menu in menus.items() if menu.value}
            for name, menus in self._overrides.items()
        }
        method = {"method": "pairs"} if self._method.value == "pairs" else {}
        return {name: counts for name, counts in chosen.items() if counts} | method

    def _current(self) -> tuple[Data, FitResult | None]:
        data, outcome = self._data.value, self._outcome
        if data is None:
            raise InputError("There are no data yet. Upload, load or simulate some.")
        return data, outcome.result if outcome and outcome.data and outcome.data.same_dwells(data) else None

    def _bootstrap(self) -> None:
        data, result = self._current()
        if result is None:
            raise InputError("Fit these data first.")

        def done(found: Any) -> str:
            self._report.show_bootstrap(estimates_table(found.estimates), "rd.bootstrap(result, trajectory)")
            return " ".join(found.warnings)

        self._job.start(
            lambda progress, cancel: bootstrap(result, data.trajectory, progress=progress, cancel=cancel),
            done,
        )

    def _trajectory_set(self, change: Any) -> None:
        if change.new is not None and change.new is not getattr(self._data.value, "trajectory", None):
            self.load(change.new, dead_time=0.0, critical_time=0.0)

    def _data_changed(self, change: Any) -> None:
        self.trajectory = change.new.trajectory
        if self._outcome is None:
            self._report.show_data(self.trajectory)
        elif self._outcome.data is None:
            self._outcome = None
            self._value_set()
        self._update_status()

    def _value_set(self) -> None:
        """A result from outside is drawn over the data at hand only if they are its own."""
        if self.value is not None and self.value is not getattr(self._outcome, "result", None):
            own = self.trajectory is not None and self.trajectory.summary() == self.value.data_summary
            self._show_outcome(Outcome(self.value, self._data.value if own else None, {}))
        self._update_status()

    def _show_outcome(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self._report.show(outcome)
        self.value = outcome.result
        self._update_status()

    def _update_status(self) -> None:
        data, outcome = self._data.value, self._outcome
        change = outcome.mismatch(data, self._settings()) if outcome and data else ""
        self._stale.value = remark(
            "warning", f"This result is out of date: {change}. Press Fit." * bool(change)
        )
        ready = data is not None and not (self._job.running or self._data.job.running)
        enable(ready, self._buttons + self._mechanism.buttons)
        self._mechanism.count()

    def _fit_views(self) -> None:
        self._report.form_graph.fit_view()
        self._mechanism.editor.fit_view()
