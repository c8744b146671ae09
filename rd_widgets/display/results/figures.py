"""The figures of a fit, for a paper: dwell-time histograms under the model, and the molecules of a pool.

The histograms have a logarithmic time axis and a square-root ordinate [1]_. This module imports matplotlib,
which is slow, so it is itself imported only when a figure is asked for.

References
----------
.. [1] F. J. Sigworth and S. M. Sine, "Data transformations for improved display and fitting of single-channel
   dwell time histograms", Biophys. J. 52, 1047-1054 (1987).
"""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from scipy.interpolate import PchipInterpolator

from ...common.errors import InputError
from ...common.states import STATES, Array
from ...data.trajectory import Trajectory
from ...inference.checks.histograms import histograms_of
from ...inference.estimates import verdict
from ...inference.population.result import Population
from ...inference.rd.result import FitResult
from ...kinetics.model import Model, checked_trajectory
from ..palette import INK, SERIES, STATE
from ..plotting.curves import CHANCE_BAND, DwellBars, as_compared, dwell_bars
from ..plotting.population import CHANCE, class_name
from ..plotting.rendering import (
    FONT_SIZE,
    SCREEN_DPI,
    TEXT,
    WIDTH,
    PaperFigure,
    add_heading,
    add_letter,
    plain_frame,
)
from ..plotting.ticks import decade_ticks, round_above
from ..svg import number

_ROW_HEIGHT = 3.1  # Inches.
_MARKERS = "os^D"  # Classes of molecules differ in shape too, for print in grey.
_MANY_MOLECULES = 500  # From so many on, their points are small.
_LONGEST_IN_FULL = 1e4  # Longer labels would run into each other, so the axis gets powers of ten.


def fit_figure(result: FitResult, trajectory: Trajectory) -> Figure:
    """The quoted form of ``result`` over the histograms of ``trajectory``."""
    return dwell_figure([(*as_compared(result, checked_trajectory(trajectory)), "")], verdict(result))


def dwell_figure(rows: Sequence[tuple[Model, Trajectory, str]], caution: str = "") -> Figure:
    """On and off histograms side by side, as bars under a model and its components, with residuals below.

    Parameters
    ----------
    rows : sequence of (model, trajectory, title)
        Each gives a row of the figure. A title is shown literally, and may be empty.
    caution : str
        A line to head the figure, such as why its numbers must not be quoted.

    Returns
    -------
    matplotlib.figure.Figure
        Its ``axes`` are, row by row, the on histogram, its residuals, the off histogram and its residuals.
    """
    if not rows:
        raise InputError("Give at least one record to plot.")
    figure = PaperFigure(figsize=(WIDTH, _ROW_HEIGHT * len(rows)), dpi=SCREEN_DPI, layout="constrained")
    grid = figure.add_gridspec(2 * len(rows), 2, wspace=0.05, height_ratios=[4, 1] * len(rows))
    for row, (model, trajectory, title) in enumerate(rows):
        histograms = histograms_of(checked_trajectory(trajectory))
        apparent = bool(model.dead_time or model.frame_time)
        corrected = not apparent and bool(trajectory.dead_time or trajectory.frame_time)
        labels = (
            "apparent model" if apparent else "model, as recorded" if corrected else "model",
            "components, no events missed" if corrected else "components",
        )
        for column, state in enumerate(STATES):
            top = figure.add_subplot(grid[2 * row, column])
            bottom = figure.add_subplot(grid[2 * row + 1, column], sharex=top)
            bars = dwell_bars(histograms, state, model)
            unit, size = time_unit(bars.edges)
            _draw_histogram(top, bars, size, STATE[state], labels)
            _draw_residuals(bottom, bars, size, STATE[state])
            bottom.set_xlabel(f"{state.capitalize()} dwell ({unit})", **TEXT)
            letter = ascii_uppercase[(2 * row + column) % len(ascii_uppercase)]
            add_letter(top, letter)
            top.set_title(title, **TEXT)
            figure.align_ylabels([top, bottom])
    add_heading(figure, caution)
    handles, names = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles,
        names,
        loc="outside lower right" if caution else "outside upper right",
        ncols=2,
        frameon=False,
        fontsize=FONT_SIZE,
    )
    return figure


def population_figure(population: Population) -> Figure:
    """Each molecule's mean off dwell against its mean on dwell, on logarithmic axes, one column wide."""
    figure = PaperFigure(figsize=(WIDTH / 2, WIDTH / 2 + 0.3), dpi=SCREEN_DPI, layout="constrained")
    axes, typical = figure.add_subplot(), population.classes[0].means
    units, sizes = zip(*(time_unit(np.array([typical[state]])) for state in STATES), strict=True)
    region, means = population.chance_region() / sizes, population.means / sizes
    axes.fill(*region.T, color=INK, alpha=0.15, lw=0, label=CHANCE)
    for label in range(len(population.classes)):
        axes.plot(
            *means[population.labels == label].T,
            _MARKERS[label],
            color=SERIES[label],
            markersize=4 if len(means) < _MANY_MOLECULES else 1.5,
            markeredgewidth=0,
            alpha=0.8,
            label=class_name(population, label),
        )
    axes.set(xscale="log", yscale="log")
    for axis, state, unit in zip((axes.xaxis, axes.yaxis), STATES, units, strict=True):
        low, high = axis.get_view_interval()
        steps = range(1, 10) if high < 4 * low else (1, 2, 5) if high < 300 * low else (1,)
        if high > 1.6 * low:
            axis.set_major_locator(LogLocator(subs=tuple(steps)))
        else:
            axis.set_ticks([tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick <= high])
        axis.set_major_formatter(lambda value, _: number(value, 3))
        axis.set_minor_formatter(NullFormatter())
        axis.set_label_text(f"Mean {state} dwell ({unit})", **TEXT)
    plain_frame(axes)
    figure.legend(
        loc="outside upper right",
        ncols=3,
        frameon=False,
        fontsize=FONT_SIZE,
        handletextpad=0.3,
        columnspacing=0.8,
    )
    return figure


def time_unit(edges: Array) -> tuple[str, float]:
    """The unit that suits the middle of a logarithmic axis, and its size in seconds."""
    middle = np.sqrt(edges[0] * edges[-1])
    return ("s", 1.0) if middle > 0.1 else ("ms", 1e-3) if middle > 3e-5 else ("µs", 1e-6)


def _draw_histogram(axes: Axes, bars: DwellBars, unit: float, colour: str, labels: tuple[str, str]) -> None:
    """Draw the bars, the model and its components. On these scales a component peaks at its time constant."""
    edges, times = bars.edges / unit, bars.times / unit
    axes.bar(
        edges[:-1], bars.observed, np.diff(edges), align="edge", color=colour, alpha=0.45, ec="white", lw=0.3
    )
    axes.plot(
        *_smoothed(bars.centres / unit, bars.expected), color=INK, linewidth=1.2, label=labels[0], zorder=3
    )
    for k, term in enumerate(bars.components):
        label = labels[1] if k == 0 else None
        axes.plot(times, term, color=INK, linewidth=0.6, linestyle=(0, (4, 2)), label=label)
    axes.set_xscale("log")
    axes.set_xlim(edges[0] / 1.2, edges[-1])
    highest = 1.1 * max(bars.observed.max(), bars.expected.max(), bars.components.max(), 1)
    axes.set_yscale("function", functions=(_signed_root, _signed_square))
    ticks = _root_ticks(highest)
    axes.set_yticks(ticks, [f"{tick:.0f}" for tick in ticks])
    axes.set_ylim(0, highest)
    axes.set_ylabel("Dwells per 0.1 decade", **TEXT)
    plain_frame(axes)
    axes.tick_params(axis="x", which="both", labelbottom=False)


def _draw_residuals(axes: Axes, bars: DwellBars, unit: float, colour: str) -> None:
    """Draw the residual of each bin, over the band that holds 95% of those of a correct model."""
    edges = bars.edges / unit
    axes.axhspan(-CHANCE_BAND, CHANCE_BAND, color="0.92", linewidth=0, zorder=0)
    axes.bar(edges[:-1], bars.residuals, np.diff(edges), align="edge", color=colour, ec="white", lw=0.3)
    axes.axhline(0, color=INK, linewidth=0.5)
    reach, tick = bars.residual_axis()
    axes.set_yticks([-tick, 0, tick])
    axes.set_ylim(-reach, reach)
    axes.set_ylabel("Residual (σ)", **TEXT)
    axes.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if edges[-1] < 40 * edges[0] else (1,), numticks=9)
    )
    axes.xaxis.set_minor_locator(LogLocator(subs=range(1, 10), numticks=20))
    axes.xaxis.set_major_formatter(_power_label if edges[-1] > _LONGEST_IN_FULL else _time_label)
    axes.xaxis.set_minor_formatter(NullFormatter())
    plain_frame(axes)


def _smoothed(x: Array, y: Array) -> tuple[Array, Array]:
    """A curve through the points, on the figure's own scales, that overshoots none."""
    if len(x) < 2:
        return x, y
    fine = np.geomspace(x[0], x[-1], 8 * len(x))
    return fine, PchipInterpolator(np.log(x), np.sqrt(y))(np.log(fine)) ** 2


def _root_ticks(highest: float) -> Array:
    """The squares of round numbers, which stand evenly on a square-root scale."""
    return np.arange(0, np.sqrt(highest), round_above(max(np.sqrt(highest) / 7, 1))) ** 2


# Named functions, unlike lambdas, let a figure be pickled.
def _time_label(value: float, _: float) -> str:
    return number(value)


def _power_label(value: float, _: float) -> str:
    power = np.log10(value)
    return decade_ticks(power - 0.01, power + 0.01).get(round(power), number(value))


def _signed_root(values: Any) -> Array:
    return np.sign(values) * np.sqrt(np.abs(values))


def _signed_square(values: Any) -> Array:
    return np.sign(values) * np.square(values)
