"""The four ranks, and the singular values behind them (Fig. 5)."""

from typing import Any

import ipywidgets as ipw
import numpy as np
import traitlets

from ...common.states import PAIRS, Array, Pair
from ...data.trajectory import Trajectory
from ...display.palette import NEUTRAL, SERIES
from ...display.svg import element
from ...inference.rd.result import FitResult
from ...inference.rd.stage2_ranks import RankEstimate, estimate_ranks
from ...kinetics.model import Model
from ...kinetics.singular_values import ORDERS, SHOWN, model_singular_values, successive_ratios
from ..parts.base import Subject, remark, row
from ..parts.plot import PAIR_OPTIONS, Chart, Plot, draw

_VIEWS = [("singular values", "values"), ("ratios", "ratios"), ("test (data)", "test")]
_TITLES = {
    "values": ("index i", "singular value σᵢ / σ₁"),
    "ratios": ("index i", "ratio σᵢ / σᵢ₊₁"),
    "test": ("rank that it would give", "canonical correlation"),
}


class RankPlot(Plot):
    """For a model, its exact ranks. For a trajectory or a fit, the rank test's verdict and its noise level."""

    value = Subject(Model, Trajectory, FitResult, help="The model, the data or the fit.")
    pair = traitlets.Enum(
        ["all", *PAIRS], "all", help="One φ_xy with its cumulatives of order 0 to 3, or order 0 of all four."
    )
    view = traitlets.Enum(
        ["values", "ratios", "test"], "values", help="Singular values, their successive ratios, or the test."
    )

    def __init__(self, value: Model | Trajectory | FitResult | None = None, **traits: Any) -> None:
        chart = Chart("", "", height=245)
        super().__init__(chart, value=value, **traits)
        self._noise = chart.lines(line_style="dashed", colors=[NEUTRAL], labels=["noise"])
        self._lines = chart.lines(marker="circle", marker_size=26, colors=list(SERIES), display_legend=True)
        self._figures, self._verdict = ipw.HTML(), ipw.HTML()
        self._tested: tuple[Any, dict[Pair, RankEstimate]] = None, {}
        controls = row(
            self._chooser("pair", [("all pairs", "all"), *PAIR_OPTIONS], "Pair of dwells"),
            self._chooser("view", _VIEWS, "View"),
            self._image_button(),
        )
        self._show(controls, self._figures, self.figure, self._verdict)
        self._follow("value", "pair", "view")

    def _draw(self) -> None:
        pairs = tuple(pair for pair in PAIRS if self.pair in ("all", pair))
        estimates = self._estimates()
        ranks = {pair: found.rank for pair, found in estimates.items()}
        self._figures.value = _figures(
            self.value.ranks() if isinstance(self.value, Model) else ranks, bool(ranks)
        )
        self._verdict.value = self._verdict_html(estimates, pairs)
        labels = [", ".join(pair) for pair in pairs]
        lines: list[Array] = []
        if self.view == "test":
            lines = [estimates[pair].correlations for pair in pairs if estimates]
        elif self.value is not None:
            orders = ORDERS if len(pairs) == 1 else 1
            if estimates:
                lines = [line for pair in pairs for line in estimates[pair].singular_values[:orders]]
            else:
                lines = list(np.concatenate(model_singular_values(self.value, pairs, orders)))
            lines = [successive_ratios(line) for line in lines] if self.view == "ratios" else lines
            labels = labels if orders == 1 else [f"order {order}" for order in range(orders)]
        heights = np.full((len(lines), SHOWN), np.nan)
        for height, line in zip(heights, lines, strict=True):
            height[: len(line)] = np.log10(np.maximum(line[:SHOWN], 1e-16))
        places = np.arange(SHOWN) + (2 if self.view == "test" else 1)
        self._frame(places, heights, bool(estimates))
        # Lines are set a little apart, since those of equal ranks would hide each other.
        shifts = 0.07 * (np.arange(len(lines)) - (len(lines) - 1) / 2)
        draw(self._lines, places + shifts[:, None], heights, labels=labels)
        noise = (
            [np.log10(max(estimates[pair].noise for pair in pairs))] * 2
            if lines and self.view == "test"
            else []
        )
        draw(self._noise, [1.6, max(map(len, lines), default=0) + 1.4], noise, display_legend=bool(noise))

    def _estimates(self) -> dict[Pair, RankEstimate]:
        if isinstance(self.value, FitResult):
            return self.value.ranks
        if self._tested[0] is not self.value:
            self._tested = (
                self.value,
                estimate_ranks(self.value) if isinstance(self.value, Trajectory) else {},
            )
        return self._tested[1]

    def _frame(self, places: Array, heights: Array, from_data: bool) -> None:
        low, high = (-0.5, 16.0) if self.view == "ratios" else (-16.0, 1.0)
        if from_data and np.isfinite(heights).any():
            low, high = max(np.nanmin(heights), -9) - 0.5, np.nanmax(heights) + 0.5
            low, high = (min(low, -2.2), 0.1) if self.view == "test" else (low, high)
        if self._framed != (self.view, low, high):
            self._framed = self.view, low, high
            self._chart.x.span(places[0] - 0.4, places[-1] + 0.4, most=10)
            self._chart.y.span(low, high, log=True)
            self._chart.x.widget.label, self._chart.y.widget.label = _TITLES[self.view]

    def _verdict_html(self, estimates: dict[Pair, RankEstimate], pairs: tuple[Pair, ...]) -> str:
        if not estimates:
            return remark("hint", "The test is for data. A model's ranks are exact." * (self.view == "test"))
        lines = [
            f"R({x},{y}) is {estimates[x, y]}; noise level {estimates[x, y].noise:.2g}." for x, y in pairs
        ]
        level = estimates[pairs[0]].level
        return "".join(remark("hint", line) for line in [f"Tested at the {level:.0%} level.", *lines])


def _figures(ranks: dict[Pair, int], bounds: bool) -> str:
    sign = "≥" if bounds else "="
    cells = (element("span", f"R<sub>{x},{y}</sub> {sign} <b>{ranks.get((x, y), '–')}</b>") for x, y in PAIRS)
    return element("div", "".join(cells), **{"class": "rd-ranks"})
