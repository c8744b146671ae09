"""Histograms of dwells as the field draws them: log time, against the square root of the count."""

from typing import Any

import numpy as np

from ...common.states import Array
from ...data.units import format_time
from ...display.plotting.ticks import decade_ticks, round_above
from ..parts.chart import Chart, draw

COUNTS_TITLE = "dwells per 0.1 decade"


def add_bars(chart: Chart, colour: str, opacity: float = 0.35) -> Any:
    """A mark for bars of this ``colour`` and ``opacity`` on ``chart``. One path draws far faster than many bars."""
    return chart.lines(
        colors=[colour], fill="inside", fill_colors=[colour], fill_opacities=[opacity], stroke_width=0
    )


def draw_bars(mark: Any, edges: Array, heights: Array, **traits: Any) -> None:
    """Give ``mark`` bars between ``edges``, in seconds, of these plotted ``heights``, and any other ``traits``."""
    x = np.log10(edges)
    gap = 0.06 * np.diff(x).min(initial=1)
    sides = np.column_stack([x[:-1] + gap, x[1:] - gap])
    draw(mark, np.repeat(sides.ravel(), 2), np.outer(heights, [0, 1, 1, 0]).ravel(), **traits)


def span_times(chart: Chart, shortest: float, longest: float) -> None:
    """Let the bottom axis of ``chart`` run from the ``shortest`` time to the ``longest``, in natural units."""
    low, high = np.log10([shortest, longest])
    ticks = list(decade_ticks(low, high, 8))
    if high - low < 2.2:
        ticks = [k + np.log10(m) for k in range(int(low) - 1, int(high) + 1) for m in (1, 2, 5)]
    labels = {round(x, 6): format_time(10.0**x * (1 + 1e-9)) for x in ticks if low <= x <= high}
    chart.x.span(low, high, ticks=labels)


def span_counts(chart: Chart, highest: float) -> None:
    """Let the left axis of ``chart`` reach the ``highest`` count, with the squares of round numbers as ticks."""
    top = 1.12 * np.sqrt(max(highest, 1))
    roots = np.arange(0, top, round_above(max(top / 5, 1)))
    chart.y.span(0, top, ticks={float(x): f"{x**2 / 1000:g}k" if x >= 100 else f"{x**2:g}" for x in roots})


def bin_at(edges: Array, x: float) -> tuple[int, str] | None:
    """The bin between ``edges`` that holds the plotted ``x``, and its times in words; None if there is none."""
    k = int(np.searchsorted(edges, 10.0**x)) - 1
    if not 0 <= k < len(edges) - 1:
        return None
    return k, " to ".join(format_time(float(f"{time:.3g}")) for time in edges[k : k + 2])
