"""A point for each molecule of a pool, with the region that chance alone would fill."""

from collections.abc import Callable
from typing import Any

import bqplot
import numpy as np

from ...common.states import STATES
from ...data.units import format_time
from ...display.palette import NEUTRAL, SERIES
from ...display.plotting.population import CHANCE, class_name, population_axes, population_svg
from ...inference.population.result import Population
from ..parts.base import Subject
from ..parts.chart import Chart, Reading, draw
from ..parts.plot import Plot

_REACH = 0.05  # The fraction of the axes within which the pointer reads a molecule.


class PopulationPlot(Plot):
    """Each molecule's mean off dwell against its mean on dwell. ``clicked`` is given the number of a molecule."""

    value = Subject(Population, help="The molecules of a fit.")

    def __init__(self, clicked: Callable[[int], object], **traits: Any) -> None:
        chart = Chart("mean on dwell (s)", "mean off dwell (s)", height=300, widest=520)
        super().__init__(chart, **traits)
        self._region = chart.lines(
            colors=[NEUTRAL],
            labels=[CHANCE],
            fill="inside",
            fill_colors=[NEUTRAL],
            fill_opacities=[0.25],
            stroke_width=1,
        )
        self._points = [
            chart.add(bqplot.Scatter(scales=chart.scales, colors=[colour], default_size=45, opacities=[0.8]))
            for colour in SERIES
        ]
        for label, points in enumerate(self._points):
            points.on_element_click(
                lambda _, event, label=label: clicked(self._molecule(label, event["data"]["index"]))
            )
        chart.hover = self._reading
        self._show(self._title_bar(self._image_button()), chart)
        self._describe(
            "Molecules", "Alike molecules would fill the grey region. Click on a molecule to see its trace."
        )
        self._follow("value")

    def to_svg(self) -> str:
        """A still picture of the plot, made with no browser."""
        return super().to_svg() if self.value is None else population_svg(self.value)

    def _drawn(self, label: int) -> Any:
        """Which molecules have a point in the colour of this ``label``."""
        return (self.value.labels == label) & np.isfinite(self.value.means).all(axis=1)

    def _molecule(self, label: int, index: int) -> int:
        return int(self.value.molecules[self._drawn(label)][index])

    def _draw(self) -> None:
        if (population := self.value) is None:
            for mark in self.figure.marks:
                draw(mark)
            return
        for live, axis in zip((self._chart.x, self._chart.y), population_axes(population), strict=True):
            live.span(axis.low, axis.high, log=True, ticks=axis.ticks())
        draw(self._region, *np.log10(population.chance_region()).T)
        for label, points in enumerate(self._points):
            draw(
                points,
                *np.log10(population.means[self._drawn(label)]).T,
                labels=[class_name(population, label)],
            )

    def _reading(self, on: float, off: float) -> Reading | None:
        if (population := self.value) is None:
            return None
        logs = np.log10(population.means)
        spans = [np.ptp(axis.limits) for axis in (self._chart.x, self._chart.y)]
        distances = np.nan_to_num(np.linalg.norm((logs - [on, off]) / spans, axis=1), nan=np.inf)
        if distances[k := int(distances.argmin())] > _REACH:
            return None
        lines = [
            population.names[k] or f"molecule {population.molecules[k] + 1}",
            f"{population.cycles[k]:,.0f} cycles",
        ]
        lines += [
            f"mean {state}: {format_time(mean)}"
            for state, mean in zip(STATES, population.means[k], strict=True)
        ]
        return Reading("\n".join(lines), (float(logs[k, 0]), float(logs[k, 1])))
