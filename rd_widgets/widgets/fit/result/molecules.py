"""The tabs on the molecules of a pool, and on the comparison with a second group."""

import threading
from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as ipw
import numpy as np

from ....common.errors import InputError
from ....common.progress import Monitor, Progress
from ....data.trajectory import Trajectory
from ....display.plotting.timeline import molecules_of
from ....display.results import summary, tables
from ....display.svg import element, escape
from ....inference.comparison import RecordingComparison, compare_recordings
from ....inference.population.result import Population
from ....inference.rd.result import FitResult
from ....workflow.code import call, program
from ....workflow.description import Preparation
from ....workflow.selection import Selection
from ....workflow.sources import source_of
from ....workflow.steps import Data, prepare, preparing_lines
from ...parts.base import columns, remark, row, show_only
from ...parts.download import DownloadButton
from ...parts.upload import Upload
from ...plots.population import PopulationPlot
from ..part import code_block, facts
from ..status import selected
from ..wording import SHARED, in_widget_words
from .panel import ResultPanel


class Molecules(ResultPanel):
    """The plot of the molecules. A click opens one under Select, and a class can be fitted by itself."""

    @staticmethod
    def applies_to(result: FitResult) -> bool:
        """Whether the fit behind ``result`` tested its molecules for differences."""
        return result.population is not None

    def _parts(self) -> tuple[ipw.Widget, ...]:
        self.plot = PopulationPlot(self._guarded(self.show_molecule))
        self.label = ipw.Dropdown(tooltip="The class to fit")
        self.label.layout.width = "14em"
        fit = self._button("Fit this class", self.fit_class, "Reject the other molecules, and fit again")
        self._classes, report = row(self.label, fit), partial(setattr, self.session, "error")
        files = row(
            DownloadButton("Table as CSV", self._table, report),
            DownloadButton("Figure as PDF", self._figure, report),
        )
        hint = ipw.HTML(remark("hint", "Click on a molecule to see its trace."))
        return (columns(self.plot, ipw.VBox([self.text, hint, self._classes, files])),)

    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        self.plot.value = population = result.population
        assert population is not None
        self.text.value = facts(summary.population_facts(population))
        counts = np.bincount(population.labels).tolist()
        self.label.options = [
            (f"Class {k}: {count:,} molecules", k) for k, count in enumerate(counts) if count
        ]
        self.label.index = 0
        show_only(len(population.classes) > 1, self._classes)

    def show_molecule(self, molecule: int) -> None:
        """Show the trace of the ``molecule`` with this number."""
        whole = self._whole()
        self.session.show_part(int(molecules_of(whole)[whole.molecules == molecule][0]))

    def fit_class(self) -> None:
        """Reject every molecule outside the chosen class, and start a fit."""
        whole, selection = self._whole(), self.session.present().preparation.selection
        others = molecules_of(whole)[~np.isin(whole.molecules, self._population.members(self.label.value))]
        self.session.edit(
            selection=replace(selection, rejected=tuple(sorted({*selection.rejected, *others.tolist()})))
        )
        self.session.start("form")

    @property
    def _population(self) -> Population:
        return self.plot.value

    def _whole(self) -> Trajectory:
        """The loaded record before any selection, if its molecules are those of the plot."""
        outcome, data = self.session.work.outcome("form"), self.session.present()
        if outcome is None or not any(fitted.whole is data.whole for fitted in self.session.fitted(outcome)):
            raise InputError("These molecules are not those of the loaded record. Fit it first.")
        return data.whole

    def _table(self) -> tuple[str, str]:
        table = self._population.to_frame().reset_index()
        return "molecules.csv", tables.csv_text(list(table.columns), table.itertuples(index=False))

    def _figure(self) -> tuple[str, bytes]:
        from ....display.plotting.rendering import figure_bytes  # matplotlib is slow to import.

        return "molecules.pdf", figure_bytes(self._population.plot(), "pdf")


class SecondGroup(ResultPanel):
    """Compares the fitted record with a second group, which is read with the same settings and times."""

    def _parts(self) -> tuple[ipw.Widget, ...]:
        self.path = ipw.Text(
            placeholder="a file or a folder", tooltip="The second group", continuous_update=False
        )
        start = self._button(
            "Compare", lambda: self.compare(self.path.value.strip()), "Compare with that group"
        )
        upload = Upload(self._guarded(self.compare), partial(setattr, self.session, "error"))
        hint = "Give a second group, such as a mutant's patches. It is read as this one was, and all of it is used."
        return ipw.HTML(remark("hint", hint)), row(upload, self.path, start), self.text

    def _show(self, result: FitResult, trajectory: Trajectory | None) -> None:
        self.text.value = ""

    def compare(self, second: Any) -> None:
        """Start to compare the fitted record with the ``second`` group: a path, or uploaded files."""
        outcome = self.session.current("form")
        if outcome is None or outcome.analysis is None:
            raise InputError("Fit the first group before comparing it.")
        if not second:
            raise InputError("Upload the second group, or type its path.")
        if not self.session.idle:
            raise InputError("Wait for the work that is under way, or cancel it.")
        (first,), (source, contents) = self.session.fitted(outcome), source_of(second)
        preparation: Preparation = replace(first.preparation, source=source, selection=Selection())
        keywords = {
            name: value for name, value in outcome.analysis.keywords("form").items() if name in SHARED
        }

        def work(progress: Progress, cancel: threading.Event) -> tuple[Data, RecordingComparison]:
            monitor = Monitor(progress, cancel)
            other = prepare(preparation, contents, (), monitor.part(0, 0.1).report, cancel)
            report = monitor.part(0.1, 1).report
            return other, compare_recordings(
                first.trajectory, other.trajectory, **keywords, progress=report, cancel=cancel
            )

        def done(found: tuple[Data, RecordingComparison]) -> None:
            other, compared = found
            arguments = (f"{name}={value!r}" for name, value in keywords.items())
            lines = [
                *preparing_lines(first.preparation, first.whole),
                "first = trajectory",
                *preparing_lines(preparation, other.whole),
                call("comparison = rd.compare_recordings", "first", "trajectory", *arguments),
            ]
            part = "" if first.selected is first.whole else f" ({selected(first)})"
            text = f"The first is {first.name}{part}, and the second {other.name}.\n"
            text += in_widget_words(compared.summary())
            self.text.value = element("pre", escape(text), style="white-space:pre-wrap") + code_block(
                program(lines)
            )

        self.session.fitting.start(work, done)
