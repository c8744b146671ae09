"""From a recording to its RD form, a mechanism and a figure."""

import threading
from pathlib import Path
from typing import Any

import ipywidgets as ipw
import traitlets

from ... import examples
from ...common.errors import AmbiguousInput, InputError
from ...data.trajectory import Trajectory
from ...inference.rd.result import FitResult
from ...inference.schemes.result import SchemeFitResult
from ...inference.search.result import SearchResult
from ...kinetics.scheme import Scheme
from ..parts.base import Panel, Subject, plain_words, show_only
from .mechanism.page import MechanismPage
from .part import Part
from .record.page import RecordPage
from .result.export import ExportPage
from .result.page import ResultPage
from .state.recipe import Outcome, Recipe
from .state.session import Session
from .state.source import Source, saved_in
from .steps import STEPS, StepBar

_PAGES: dict[str, type[Part]] = {
    "data": RecordPage,
    "select": RecordPage,
    "fit": ResultPage,
    "mechanism": MechanismPage,
    "export": ExportPage,
}
_RESULTS = {"value": "form", "scheme_fit": "scheme", "search": "search"}  # The kind that each trait holds.


class FitWidget(Panel):
    """Load a recording, select from it, fit its RD form and a mechanism, and export the result.

    Fits run in the background, so the notebook stays usable.

    Parameters
    ----------
    trajectory : Trajectory or path, optional
        Anything that ``load`` takes.
    scheme : Scheme, optional
        The scheme to simulate and to fit. By default, that of the paper's Fig. 1.
    **traits
        Any of the attributes below.

    Attributes
    ----------
    value : FitResult or None
        The last fit of the RD form.
    trajectory : Trajectory or None
        The data that are fitted: after the selection, the dead time and the critical time.
    scheme : Scheme
        Link it to the value of an editor or an Explorer to work on what is drawn there.
    scheme_fit : SchemeFitResult or None
        The last fit of that scheme.
    search : SearchResult or None
        The last search for schemes.
    step : {"data", "select", "fit", "mechanism", "export"}
        The step that is shown.
    running : bool
        Whether a fit, a search or a bootstrap is under way.
    error : str
        Why the user's last action failed, as shown.

    Examples
    --------
    >>> import rd_widgets as rd
    >>> widget = rd.FitWidget(rd.examples.scheme("two_state").simulate(500))
    >>> widget.fit()
    >>> widget.wait()
    >>> widget.value.corrected_form
    <RDForm: 1 on and 1 off substates>
    """

    _style_sheet = Path(__file__).with_name("fit.css")

    value = Subject(FitResult, help="The fitted RD form, with its evidence.")
    trajectory = Subject(
        Trajectory, help="The data, after the selection, the dead time and the critical time."
    )
    scheme = Subject(Scheme, help="The scheme that is simulated and fitted. By default, the paper's Fig. 1.")
    scheme_fit = Subject(SchemeFitResult, help="The last fit of that scheme.")
    search = Subject(SearchResult, help="The last search for schemes.")
    step = traitlets.Enum(list(STEPS), "data", help="The step that is shown.")
    running = traitlets.Bool(False, help="Whether a fit, a search or a bootstrap is under way.")

    def __init__(self, trajectory: Any = None, *, scheme: Scheme | None = None, **traits: Any) -> None:
        super().__init__(scheme=examples.scheme("flomenbom_silbey") if scheme is None else scheme, **traits)
        self._session = session = Session(self.scheme)
        self._pages: dict[type[Part], Any] = {}  # Each is made when it is first needed.
        self._drawing = threading.RLock()  # Work that ends in the background redraws too.
        self._steps, self._body = StepBar().add_class("rd-steps"), ipw.VBox().add_class("rd-pages")
        self._fit = self._button("Fit", self.fit, "Fit the RD form", button_style="primary")
        header = ipw.HBox([self._steps, self._fit]).add_class("rd-header")
        self._show(header, session.reading, session.fitting, self._message, self._body)
        for name in ("rd-fit", "tex2jax_ignore", "mathjax_ignore"):  # A name with dollar signs stays text.
            self.add_class(name)

        for trait in ("scheme", "step", "error"):
            ipw.link((self, trait), (session, trait))
        ipw.link((self, "step"), (self._steps, "step"))
        ipw.dlink((session.fitting, "running"), (self, "running"))
        session.observe(lambda _: setattr(session, "error", ""), "step")
        session.observe(lambda _: self._publish(), ["data", "outcomes"])
        session.observe(lambda _: self._refresh(), ["data", "outcomes", "settings", "question", "step"])
        for job in (session.reading, session.fitting):
            job.observe(lambda _: self._refresh(), "running")
        self.observe(self._trajectory_set, "trajectory")
        self.observe(lambda change: self._result_set(change.name), list(_RESULTS))
        for name in _RESULTS:
            self._result_set(name)
        if trajectory is not None:
            self.load(trajectory)
        self.step = traits.get("step", "fit" if self.value is not None else self.step)
        self._refresh()

    @property
    def code(self) -> str:
        """Python lines that repeat the newest result as ``result``, or with none make ``trajectory``."""
        return self._session.code(next(reversed(self._session.outcomes.values()), None))

    def load(self, source: Any, *, critical_time: float | None = None, **options: Any) -> None:
        """Take new data, with no selection or setting left from the last; or reopen a saved result.

        If the file is ambiguous the widget offers the choice. Any other failure is raised.

        Parameters
        ----------
        source : Trajectory, path or array
            A trajectory, anything that ``read_trajectory`` takes, or a file that ``save`` wrote.
        critical_time : float, optional
            In seconds, as for ``Trajectory.split``.
        **options
            The keywords of ``read_trajectory``. A trajectory takes only ``dead_time``, in seconds.
        """
        session = self._session
        if saved := saved_in(source):
            if options or critical_time:
                raise InputError(f"{saved.name} is a saved file, which takes no keywords.")
            session.open(saved)
            return
        origin, dead_time = Source.of(source), options.pop("dead_time", None)
        if options and not origin.has_options:
            raise InputError(
                f"{next(iter(options))}= is for reading a file or an array, not for a Trajectory."
            )
        self.error, self.step = "", "data"
        session.read(Recipe(origin, options, dead_time=dead_time or 0.0, critical_time=critical_time or 0.0))
        session.reading.wait()
        if (failure := session.reading.failure) and not isinstance(failure, AmbiguousInput):
            raise failure

    def fit(self, **options: Any) -> None:
        """Start fitting the RD form, with the settings shown.

        Parameters
        ----------
        **options
            Any keywords of ``fit``, which take the place of those settings.
        """
        self._session.fit(options)

    def fit_scheme(self, **options: Any) -> None:
        """Start fitting ``scheme``, with the constraints and records shown.

        Parameters
        ----------
        **options
            Any keywords of ``fit_scheme``, which take the place of those shown.
        """
        self._page(MechanismPage).fit_scheme(**options)

    def search_schemes(self, **options: Any) -> None:
        """Start a search for schemes, from the fitted form if there is one.

        Parameters
        ----------
        **options
            Any keywords of ``search_schemes``, which take the place of those shown.
        """
        self._page(MechanismPage).search.start(**options)

    def cancel(self) -> None:
        """Stop the work under way. Earlier results stay."""
        self._session.fitting.cancel()

    def wait(self, timeout: float | None = None) -> None:
        """Wait for the work under way. If a fit begun since the last load has failed, raise its error.

        Parameters
        ----------
        timeout : float, optional
            The longest wait, in seconds.
        """
        session = self._session
        for job in (session.reading, session.fitting):
            job.wait(timeout)
        if session.fitted_since_loading and session.fitting.failure is not None:
            raise session.fitting.failure

    def _page(self, kind: type[Part]) -> Any:
        with self._drawing:
            if kind not in self._pages:
                self._pages[kind] = kind(self._session)
                show_only(kind is _PAGES[self._session.step], self._pages[kind])
                self._body.children = (*self._body.children, self._pages[kind])
            return self._pages[kind]

    def _refresh(self) -> None:
        """Only the page that is shown is drawn."""
        with self._drawing:
            if self.comm is None:
                return
            step = self._session.step
            self._steps.describe(self._session)
            self._fit.disabled = not self._session.ready
            self._fit.layout.visibility = "hidden" if step in ("mechanism", "export") else "visible"
            show_only(False, *(page for kind, page in self._pages.items() if kind is not _PAGES[step]))
            try:
                show_only(True, page := self._page(_PAGES[step]))
                page.refresh()
            except Exception as error:
                self.error = plain_words(error)

    def _publish(self) -> None:
        session = self._session
        self.trajectory = session.data.trajectory if session.data else None
        for name, kind in _RESULTS.items():
            if kind in session.outcomes:
                setattr(self, name, session.outcomes[kind].result)

    def _trajectory_set(self, change: Any) -> None:
        if change.new is not None and change.new is not getattr(self._session.data, "trajectory", None):
            self.load(change.new)

    def _result_set(self, name: str) -> None:
        session, result, kind = self._session, getattr(self, name), _RESULTS[name]
        if result is getattr(session.outcomes.get(kind), "result", None):
            return
        if result is None:
            session.outcomes = {other: own for other, own in session.outcomes.items() if other != kind}
            return
        lines = ("# This result was made outside the widget.",)
        session.record(Outcome(result, lines, origin="outside the widget").matched_with(session.data))
