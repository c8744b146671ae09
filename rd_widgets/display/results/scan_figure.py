"""The figure of a scan of dead times: each quantity against the dead time at which it was fitted.

This module imports matplotlib, which is slow, so it is itself imported only when a figure is asked for.
"""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ...common.errors import InputError
from ...inference.dead_time_scan import MOVES, TOO_SHORT, USED, DeadTimeFit
from ...inference.estimates import Estimate
from ..palette import INK, NEUTRAL
from ..plotting.rendering import FONT_SIZE, SCREEN_DPI, TEXT, WIDTH, PaperFigure, add_heading, plain_frame
from ..svg import number

_ROW_HEIGHT = 2.1  # Inches.
_COLUMNS = 3
_MOST_PANELS = 12
_WIDE = 20.0  # Intervals that span more than this factor get a logarithmic axis.
_MARKERS = {USED: ("s", INK, "dead time used"), "": ("o", INK, "refit"), TOO_SHORT: ("o", "white", TOO_SHORT)}


def scan_figure(fits: Sequence[DeadTimeFit], reported: Sequence[Estimate], caution: str = "") -> Figure:
    """A panel for each quantity of the ``fits``, over the band of its ``reported`` interval.

    Of a large scheme's rates, those that moved come first, and then the fastest. A ``caution`` heads the figure.
    """
    fits = [fit for fit in fits if fit.estimates]
    if not fits:
        raise InputError(
            "This fit has no scan of dead times. Only a list of dwells with a dead time gets one."
        )
    shown = [item for item in fits[0].estimates if item.low < item.high]
    final = {item.name: item for item in reported}
    if len(shown) > _MOST_PANELS:
        shown.sort(key=lambda item: (final[item.name].note != MOVES, item.unit != "1/s", -item.value))
        del shown[_MOST_PANELS:]
    rows = max(math.ceil(len(shown) / _COLUMNS), 1)
    figure = PaperFigure(figsize=(WIDTH, _ROW_HEIGHT * rows + 0.3), dpi=SCREEN_DPI, layout="constrained")
    for place, item in enumerate(shown, 1):
        _draw(figure.add_subplot(rows, _COLUMNS, place), fits, item, final.get(item.name))
    entries = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=4, frameon=False, fontsize=FONT_SIZE
    )
    add_heading(figure, caution)
    return figure


def _draw(axes: Axes, fits: Sequence[DeadTimeFit], quantity: Estimate, reported: Estimate | None) -> None:
    """Draw one ``quantity`` with its 95% interval in each of the ``fits``."""
    time_unit, time_size = _time_unit(fits[0].dead_time)
    unit, size = _time_unit(quantity.value) if quantity.unit == "s" else (quantity.unit, 1.0)
    points = [(fit, item) for fit in fits if (item := fit.estimate(quantity.name))]
    ends = np.array([(item.low, item.value, item.high) for _, item in points]) / size
    # An interval that the data leave open runs off the panel.
    finite = np.clip(ends, ends[:, 1].min() - 10 * np.abs(ends[:, 1]).max(), 10 * np.abs(ends[:, 1]).max())
    if quantity.unit in ("s", "1/s"):
        finite = np.maximum(finite, ends[:, 1].min() / 10)
        axes.set_yscale("log" if finite.max() > _WIDE * finite.min() else "linear")
    for (fit, _), (low, value, high) in zip(points, finite, strict=True):
        marker, face, label = _MARKERS[fit.note]
        time = fit.dead_time / time_size
        axes.plot([time, time], [low, high], color=INK, linewidth=1)
        axes.plot(time, value, marker, color=INK, markerfacecolor=face, markersize=4.5, label=label)
    if reported is not None:
        bottom, top = axes.get_ylim()
        low, high = (np.clip(end / size, bottom, top) for end in (reported.low, reported.high))
        axes.axhspan(low, high, color=NEUTRAL, alpha=0.25, linewidth=0, zorder=0, label="reported interval")
    times = [fit.dead_time / time_size for fit in fits]
    axes.set_xticks(times, [number(time, 3) for time in times])
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.margins(x=0.1)
    axes.set_xlabel(f"Dead time ({time_unit})", **TEXT)
    axes.set_ylabel(f"{quantity.name} ({unit})" if unit else quantity.name, **TEXT)
    plain_frame(axes)


def _time_unit(time: float) -> tuple[str, float]:
    """The unit that suits a ``time``, and its size in seconds."""
    return ("s", 1.0) if time >= 0.5 else ("ms", 1e-3) if time >= 2e-4 else ("µs", 1e-6)
