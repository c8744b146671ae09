"""The tabs under a fitted form: its connections, checks, ranks, correlations, memory, bursts, stages and so on."""

from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as ipw

from ....data.trajectory import Trajectory
from ....data.units import format_time
from ....display.plotting.curves import as_compared
from ....display.results import summary, tables
from ....display.results.html import beside, folded, scan_picture
from ....display.results.tables import ResultTable
from ....display.svg import element, escape, number
from ....inference.rd.result import FitResult, quoted
from ...parts.base import columns, remark, row, show_only
from ...parts.download import DownloadButton
from ...plots.joint_density import JointDensityPlot
from ...plots.rank import RankPlot
from ..part import Part, code_block, counted, facts, heading, scrolling
from ..session import Session
from ..wording import in_widget_words
from .memory import MemoryFigures
from .molecules import Molecules, SecondGroup
from .panel import ResultPanel

_NO_DWELLS = remark("hint", "This needs the dwells, which are not at hand.")


class _Details(ResultPanel):
    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        matrices = [table.html() for table in summary.connection_tables(quoted(result))]
        (_, data), notes = summary.record_facts(result)
        items = "".join(element("li", escape(in_widget_words(note))) for note in (data, *notes))
        connections = heading("Connection probabilities", "with 95% intervals") + beside(*matrices)
        above = summary.population_facts(result.population)  # The page has them, and the first fact, already.
        stated = [fact for fact in summary.fit_facts(result)[1:] if fact not in above]
        self.text.value = (
            facts([*stated, *summary.score_facts(result)])
            + connections * bool(matrices)
            + heading("What was fitted")
            + element("ul", items)
        )


class _Checks(ResultPanel):
    def _parts(self) -> tuple[ipw.Widget, ...]:
        self._start = self._button(
            "Bootstrap", self.session.bootstrap, "Intervals from 200 resampled records"
        )
        self._found = ipw.HTML()
        hint = ipw.HTML(remark("hint", "Refits resampled records, as a check on the intervals."))
        return self.text, row(self._start, hint), self._found

    def refresh(self) -> None:
        super().refresh()
        if (outcome := self.session.work.outcome("form")) is None:
            return
        self._start.disabled = not (self.session.idle and self.session.fitted(outcome))
        self._found.value = ""
        if outcome.bootstrap_estimates:
            table = scrolling(tables.estimates_table(outcome.bootstrap_estimates).html())
            code = code_block("rd.bootstrap(result, trajectory)")
            self._found.value = self._warnings(outcome.bootstrap_warnings) + table + code

    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        self.text.value = tables.checks_table(result.checks).html() if result.checks else ""


class _DeadTimes(ResultPanel):
    @staticmethod
    def applies_to(result: FitResult) -> bool:
        return bool(result.dead_time_fits)

    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        meaning = "A sound result stays level as the dead time is lengthened, while its intervals widen."
        self.text.add_class("rd-picture")
        self.text.value = (
            remark("hint", meaning)
            + scan_picture(result)
            + scrolling(summary.scan_table(result).html())
            + code_block("result.dead_time_scan\nresult.plot_dead_time_scan()")
        )


class _Ranks(ResultPanel):
    def _parts(self) -> tuple[ipw.Widget, ...]:
        self._plot = RankPlot(view="test")
        return (columns(self._plot, self.text),)

    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        meaning = "Each rank is a lower bound: the first that the test does not reject. Drift can raise it."
        self._plot.value = result
        self.text.value = remark("hint", meaning) + tables.ranks_table(result).html()


class _Correlations(ResultPanel):
    def _parts(self) -> tuple[ipw.Widget, ...]:
        self._plots = JointDensityPlot(title="Data"), JointDensityPlot(title="Model")
        for trait in ("pair", "view"):
            ipw.link((self._plots[0], trait), (self._plots[1], trait))
        return (columns(*self._plots),)

    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        form, compared = as_compared(result, trajectory) if trajectory else (quoted(result).form, None)
        show_only(compared is not None, self._plots[0])
        for plot, model in zip(self._plots, (None, form), strict=True):
            with plot.hold_trait_notifications():
                plot.trajectory, plot.value = compared, model


class _Memory(ResultPanel):
    def _parts(self) -> tuple[ipw.Widget, ...]:
        self.figures = MemoryFigures(partial(setattr, self.session, "error"))
        return self.text, self.figures

    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        self.text.value = "" if trajectory else _NO_DWELLS
        show_only(trajectory is not None, self.figures)
        if trajectory is not None:
            self.figures.show(result, trajectory)


class _Bursts(ResultPanel):
    def _parts(self) -> tuple[ipw.Widget, ...]:
        self._table: Any = None
        report = partial(setattr, self.session, "error")
        self.save = DownloadButton("Every burst as CSV", lambda: ("bursts.csv", self._table.to_csv()), report)
        return self.text, row(self.save)

    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        imposed = trajectory.critical_time if trajectory else None
        suggestion = None if imposed else result.suggested_critical_time()
        time = imposed or (float(f"{suggestion.time:.3g}") if suggestion else None)
        show_only(bool(trajectory and time), self.save)
        if time is None:
            self.text.value = remark("hint", "The off dwells are all of one kind, so there are no bursts.")
            return
        suggestion = suggestion and replace(suggestion, time=time)
        lead = remark("hint", str(suggestion or f"The critical time set under Data is {format_time(time)}."))
        if trajectory is None:
            self.text.value = lead + _NO_DWELLS
            return
        self._table = as_compared(result, trajectory)[1].bursts(time)
        whole = self._table[self._table["complete"]]
        rows = [
            (title, *(shown(value) for value in (whole[name].mean(), whole[name].median())))
            for title, name, shown in (
                ("length", "length", format_time),
                ("openings", "openings", lambda value: number(value, 3)),
                ("open probability", "open_probability", lambda value: number(value, 3)),
            )
        ]
        counts = heading(
            counted(len(whole), "complete burst"), "of the idealised dwells, not corrected for missed events"
        )
        table = ResultTable(("", "mean", "median"), rows).html() if len(whole) else ""
        dead_time = ""
        if result.corrected_dead_time > trajectory.dead_time:
            dead_time = f".with_dead_time({result.corrected_dead_time!r})"
        self.text.value = lead + counts + table + code_block(f"trajectory{dead_time}.bursts({time!r})")


class _Stages(ResultPanel):
    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        self.text.value = (
            heading("Stage 1: a first estimate of the spectra", "BIC chooses the number of components")
            + beside(tables.spectra_table(result).html(), scrolling(tables.bic_table(result).html()))
            + heading("Stage 2: the ranks", "they have a tab of their own")
            + heading(
                "Stage 3: the shapes compared", "each fitted to the whole sequence; the lowest BIC wins"
            )
            + scrolling(tables.candidates_table(result).html())
        )


class _Estimates(ResultPanel):
    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        (title, table), *others = summary.estimate_tables(result).items()
        self.text.value = heading(title) + scrolling(table.html())
        self.text.value += "".join(folded(title, scrolling(table.html())) for title, table in others)


PANELS: dict[str, type[ResultPanel]] = {
    "Details": _Details,
    "Molecules": Molecules,
    "Checks": _Checks,
    "Dead times": _DeadTimes,
    "Ranks": _Ranks,
    "Correlations": _Correlations,
    "Memory": _Memory,
    "Bursts": _Bursts,
    "Compare": SecondGroup,
    "Stages": _Stages,
    "All estimates": _Estimates,
}
"""The panels under a fitted form, by the titles of their tabs."""


class Evidence(Part):
    """A tab for each panel that applies to the fitted form. A panel is made when it is first opened."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._holders = {title: ipw.VBox() for title in PANELS}
        self.tabs = ipw.Tab()
        self.tabs.observe(self._guarded(lambda _: self.refresh()), "selected_index")
        self._unused = ipw.VBox(layout={"display": "none"})  # So that they are closed with the rest.
        self.children = self.tabs, self._unused

    def refresh(self) -> None:
        """Bring the open tab up to date."""
        if (outcome := self.session.work.outcome("form")) is None:
            return
        titles = tuple(title for title, panel in PANELS.items() if panel.applies_to(outcome.result))
        if titles != tuple(self.tabs.titles):
            self._unused.children = [holder for title, holder in self._holders.items() if title not in titles]
            with self.tabs.hold_trait_notifications():
                self.tabs.children, self.tabs.titles = [self._holders[title] for title in titles], titles
                self.tabs.selected_index = 0
        title = titles[self.tabs.selected_index or 0]
        holder = self._holders[title]
        if not holder.children:
            holder.children = (PANELS[title](self.session),)
        holder.children[0].refresh()
