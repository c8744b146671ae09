"""The tabs of the fit widget that show a fitted RD form, stage by stage."""

import ipywidgets as ipw

from ...data.trajectory import Trajectory
from ...display import tables
from ...display.html import fit_headline, paragraph
from ...display.svg import element, escape
from ...inference.rd.result import FitResult
from ...storage.documents import dumps
from ..parts.base import columns, remark
from ..parts.download import download_link
from ..plots.density import DensityPlot
from ..plots.joint_density import JointDensityPlot
from ..plots.rank import RankPlot
from ..plots.rd_form_graph import RDFormGraph
from ..plots.stability import StabilityPlot
from .recipe import Outcome


class FitReport:
    """``tabs`` maps titles to pages. ``bootstrap_button`` is placed on the page of checks."""

    def __init__(self, bootstrap_button: ipw.Button) -> None:
        self.form_graph = RDFormGraph(layout={"flex": "1 1 330px"})
        self.density_plot = DensityPlot(view="sqrt", layout={"flex": "2 1 400px"})
        self._joints = JointDensityPlot(), JointDensityPlot()
        for trait in ("pair", "view"):
            ipw.link((self._joints[0], trait), (self._joints[1], trait))
        self._ranks, self._stability = RankPlot(view="test"), StabilityPlot()
        names = ("headline", "estimates", "spectra", "ranks", "shapes", "checks", "bootstrap", "code")
        self._texts = texts = {name: ipw.HTML() for name in names}
        texts["headline"].value = remark("hint", "Load or simulate data, then press Fit.")
        self.tabs = {
            "Result": ipw.VBox(
                [texts["headline"], columns(self.density_plot, self.form_graph), texts["estimates"]]
            ),
            "1 Spectra": texts["spectra"],
            "2 Ranks": columns(self._ranks, texts["ranks"]),
            "3 Shapes": texts["shapes"],
            "Correlations": columns(*self._joints),
            "Checks": ipw.VBox(
                [columns(self._stability, texts["checks"]), bootstrap_button, texts["bootstrap"]]
            ),
            "Python": texts["code"],
        }

    def show_data(self, trajectory: Trajectory) -> None:
        """Data for which there is no fit yet."""
        self._plot(None, trajectory)

    def show(self, outcome: Outcome) -> None:
        result: FitResult = outcome.result
        self._plot(result, outcome.data.trajectory if outcome.data else None)
        spectra = (
            "Padé-Laplace gives a start, likelihood polishes it, and BIC chooses the number of components."
        )
        ranks = "Each rank is a lower bound: the first that the test does not reject. Drift can raise it."
        shapes = (
            "Forms near the findings of stages 1 and 2, fitted to the whole sequence. The lowest BIC wins."
        )
        pages = {
            "headline": fit_headline(result) + "".join(remark("warning", text) for text in result.warnings),
            "estimates": downloads(result, "rd-form")
            + scrolling(tables.estimates_table(result.estimates).html()),
            "spectra": paragraph(spectra)
            + tables.spectra_table(result).html()
            + tables.bic_table(result).html(),
            "ranks": paragraph(ranks) + tables.ranks_table(result).html(),
            "shapes": paragraph(shapes) + scrolling(tables.candidates_table(result).html()),
            "checks": tables.checks_table(result.checks).html() if result.checks else "",
            "bootstrap": "",
            "code": code_block(outcome.code()),
        }
        for name, page in pages.items():
            self._texts[name].value = page

    def show_bootstrap(self, table: tables.ResultTable, code: str) -> None:
        self._texts["bootstrap"].value = scrolling(table.html()) + code_block(code)

    def _plot(self, result: FitResult | None, trajectory: Trajectory | None) -> None:
        form = result.form if result else None
        for plot, model in ((self.density_plot, form), (self._joints[0], None), (self._joints[1], form)):
            with plot.hold_trait_notifications():
                plot.trajectory, plot.value = trajectory, model
        self.density_plot.pinned = None
        self.form_graph.value, self._ranks.value, self._stability.value = form, result, trajectory


def downloads(result: object, name: str) -> str:
    links = download_link("JSON", f"{name}.json", dumps(result), "application/json")
    return element("div", links + download_link("CSV", f"{name}.csv", tables.result_csv(result), "text/csv"))


def scrolling(content: str) -> str:
    return element("div", content, **{"class": "rd-scroll"})


def code_block(code: str) -> str:
    return element("pre", escape(code))
