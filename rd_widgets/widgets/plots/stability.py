"""Mean dwells and the share of time on, through a record."""

from typing import Any

import ipywidgets as ipw
import numpy as np

from ...common.states import STATES
from ...data.trajectory import Trajectory
from ...display.palette import NEUTRAL, STATE
from ...inference.drift import stability
from ..parts.base import Subject, remark, row
from ..parts.plot import Axis, Chart, Plot, draw


class StabilityPlot(Plot):
    """Flat lines mean a steady record. Segments are laid end to end."""

    value = Subject(Trajectory, help="The record.")

    def __init__(self, value: Trajectory | None = None, **traits: Any) -> None:
        chart = Chart("time (s)", "mean dwell (s)", right=56)
        super().__init__(chart, value=value, **traits)
        self._share_axis = Axis("share of time on", "right")
        self._share_axis.span(0, 1)
        self.figure.axes = [*self.figure.axes, self._share_axis.widget]
        self._dwells = chart.lines(
            colors=[STATE[x] for x in STATES], labels=list(STATES), display_legend=True
        )
        self._share = chart.lines(
            colors=[NEUTRAL], line_style="dashed", labels=["share on"], display_legend=True
        )
        self._share.scales = {"x": chart.x.scale, "y": self._share_axis.scale}
        hint = ipw.HTML(remark("hint", "Stability: flat lines mean a steady record.")).add_class("rd-grow")
        self._show(row(hint, self._image_button()), self.figure)
        self._follow("value")

    def _draw(self) -> None:
        if self.value is None:
            draw(self._dwells)
            draw(self._share)
            return
        found = stability(self.value)
        means = np.log10(np.maximum([found.means[state] for state in STATES], 1e-30))
        seen = means[np.isfinite(means)] if np.isfinite(means).any() else np.zeros(1)
        self._chart.x.span(0, self.value.durations.sum(), most=5)
        self._chart.y.span(seen.min() - 0.6, seen.max() + max(0.6, 0.6 * np.ptp(seen)), log=True)
        self._share_axis.span(0, max(1.6 * found.share_on.max(), 1e-9))
        draw(self._dwells, found.times, means)
        draw(self._share, found.times, found.share_on)
