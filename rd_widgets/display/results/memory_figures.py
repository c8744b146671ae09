"""The figures of a record's memory, against a model, and of its asymmetry in time.

This module imports matplotlib, which is slow, so it is itself imported only when a figure is asked for.
"""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from ...common.errors import InputError
from ...common.states import PAIRS, STATES, Array
from ...data.trajectory import Trajectory
from ...inference.checks.histograms import Histograms, histograms_of
from ...inference.checks.memory import MemoryEstimate, estimate_memory, expected_autocorrelation, next_dwells
from ...inference.checks.reversibility import Reversibility, balance_verdict
from ...inference.estimates import verdict
from ...inference.rd.ranks import estimate_rank
from ...inference.rd.result import FitResult
from ...inference.schemes.records import as_in_fit
from ...inference.schemes.result import SchemeFitResult, record_conditions
from ...kinetics.model import Model, checked_trajectory
from ..palette import DIVERGING, NEUTRAL, SERIES, STATE
from ..plotting.curves import as_compared, observed_map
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
from ..svg import number
from .figures import time_unit

_COLOURS = LinearSegmentedColormap.from_list("diverging", DIVERGING).with_extremes(bad="white")
_POINTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 3, "elinewidth": 0.7}
_LEGEND: dict[str, Any] = {
    "frameon": False,
    "fontsize": FONT_SIZE - 1,
    "handlelength": 1.2,
    "labelspacing": 0.2,
}
_CORRELATIONS_SHOWN = 4
# The colours reach this far at least, so that noise looks pale.
_LEAST_DEPENDENCY, _LEAST_DEVIATIONS = 0.3, 5.0


def fit_memory_figure(result: FitResult, trajectory: Trajectory) -> Figure:
    """The memory in ``trajectory`` against the quoted form of ``result``."""
    return memory_figure(*as_compared(result, checked_trajectory(trajectory)), verdict(result))


def scheme_memory_figure(
    result: SchemeFitResult, trajectory: Trajectory | Sequence[Trajectory], record: int
) -> Figure:
    """The memory in one ``record`` of those that were fitted, against the scheme under its conditions."""
    records = as_in_fit(trajectory, result.settings)
    if not isinstance(record, int | np.integer) or not 0 <= record < len(records):
        raise InputError(f"The records are numbered 0 to {len(records) - 1}, not {record!r}.")
    return memory_figure(
        result.scheme_at(**record_conditions(result, record)), records[record], verdict(result)
    )


def memory_figure(model: Model, trajectory: Trajectory, caution: str = "") -> Figure:
    """The correlations in ``trajectory`` against those that ``model`` would show through the same instrument.

    A ``caution`` heads the figure. Its first six axes are the dependency in the data and in the model, the mean next
    dwell, the on and the off autocorrelation, and the evidence for the ranks.
    """
    figure = PaperFigure(figsize=(WIDTH, 4.9), dpi=SCREEN_DPI, layout="constrained")
    panels, histograms = figure.subplots(2, 3).ravel(), histograms_of(trajectory)
    memory = estimate_memory(trajectory)
    _draw_dependency(figure, panels[:2], histograms, model)
    _draw_next_dwells(panels[2], histograms, trajectory, model)
    for axes, state in zip(panels[3:5], STATES, strict=True):
        expected = expected_autocorrelation(histograms, model, state, memory.lags)
        _draw_autocorrelation(axes, memory, expected, state)
    _draw_ranks(panels[5], trajectory, model)
    _finish(figure, panels, caution)
    simulated = histograms.simulated(model) is not None
    how = "from a simulated recording, which has its own scatter" if simulated else "as recorded"
    figure.supxlabel(f"Points: data, with one standard error. Lines: the model, {how}.", color="0.35", **TEXT)
    return figure


def reversibility_figure(result: Reversibility, *, headed: bool = True) -> Figure:
    """For each kind of pair, a map of how much more common it is forwards. If ``headed``, the verdict is above."""
    figure = PaperFigure(figsize=(WIDTH, 2.8), dpi=SCREEN_DPI, layout="constrained")
    panels = figure.subplots(1, 3)
    reach = max(_LEAST_DEVIATIONS, *(np.abs(table).max(initial=0) for table in result.asymmetry.values()))
    for axes, ((x, y), table) in zip(panels, result.asymmetry.items(), strict=True):
        mesh = axes.pcolormesh(table.T, cmap=_COLOURS, vmin=-reach, vmax=reach)
        for axis, state, title in ((axes.xaxis, x, x.capitalize()), (axes.yaxis, y, f"Next {y}")):
            edges = result.edges[state][1:-1]
            unit, size = time_unit(edges if len(edges) else result.edges[state])
            axis.set_ticks(np.arange(len(edges)) + 1, [number(float(f"{edge / size:.2g}")) for edge in edges])
            axis.set_label_text(f"{title} dwell ({unit})", **TEXT)
    _colour_bar(figure, mesh, panels, "Forwards less backwards (σ)")
    heading = "Detailed balance: " + balance_verdict(result.p_value, result.level)
    _finish(figure, panels, heading if headed else "")
    return figure


def _finish(figure: Figure, panels: Array, heading: str) -> None:
    """Letter and frame the panels, and put any ``heading`` over them."""
    for letter, axes in zip(ascii_uppercase, panels, strict=False):
        add_letter(axes, letter)
        plain_frame(axes)
    add_heading(figure, heading)


def _colour_bar(figure: Figure, mesh: Any, panels: Array, label: str) -> None:
    bar = figure.colorbar(mesh, ax=list(panels), pad=0.02, aspect=25)
    bar.set_label(label, **TEXT)
    bar.ax.tick_params(labelsize=FONT_SIZE)


def _log_axis(axes: Axes, which: str) -> None:
    """Make the "x" or the "y" axis logarithmic, with plain numbers at the decades."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _draw_dependency(figure: Figure, panels: Array, histograms: Histograms, model: Model) -> None:
    """Draw the excess of each pair of an on dwell and the next off dwell, in the data and in the model."""
    on, off = (histograms.bins[state] for state in STATES)
    maps = [
        observed_map(histograms, PAIRS[0], on.centres, off.centres, "dependency", m) for m in (None, model)
    ]
    reach = float(np.clip(np.abs(np.nan_to_num(maps)).max(), _LEAST_DEPENDENCY, 1))
    (on_unit, on_size), (off_unit, off_size) = time_unit(on.edges), time_unit(off.edges)
    for axes, values, title in zip(panels, maps, ("Data", "Model"), strict=True):
        mesh = axes.pcolormesh(
            on.edges / on_size, off.edges / off_size, values.T, cmap=_COLOURS, vmin=-reach, vmax=reach
        )
        mesh.set_rasterized(True)
        _log_axis(axes, "x")
        _log_axis(axes, "y")
        axes.set_xlabel(f"On dwell ({on_unit})", **TEXT)
        axes.set_ylabel(f"Next off dwell ({off_unit})", **TEXT)
        axes.set_title(title, **TEXT)
    _colour_bar(figure, mesh, panels[1:], "Dependency")


def _draw_next_dwells(axes: Axes, histograms: Histograms, trajectory: Trajectory, model: Model) -> None:
    unit, size = time_unit(np.sort(np.concatenate([bins.edges for bins in histograms.bins.values()])))
    for state, following in (STATES, STATES[::-1]):
        found, colour = next_dwells(histograms, trajectory, model, state), STATE[following]
        axes.errorbar(found.durations / size, found.observed, found.errors, color=colour, **_POINTS)
        axes.plot(
            found.durations / size, found.expected, color=colour, lw=1, label=f"{following} after {state}"
        )
    axes.axhline(1, color=NEUTRAL, linewidth=0.5)
    _log_axis(axes, "x")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0.8), max(high + 0.25 * (high - low), 1.2))
    axes.set_xlabel(f"This dwell ({unit})", **TEXT)
    axes.set_ylabel("Mean next dwell / overall mean", **TEXT)
    axes.legend(loc="upper center", **_LEGEND)


def _draw_autocorrelation(axes: Axes, memory: MemoryEstimate, expected: Array, state: str) -> None:
    axes.errorbar(
        memory.lags, memory.autocorrelation[state], memory.errors[state], color=STATE[state], **_POINTS
    )
    axes.plot(memory.lags, expected, color=STATE[state], linewidth=1, label="model")
    axes.axhline(0, color=NEUTRAL, linewidth=0.5)
    _log_axis(axes, "x")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -0.05), max(high + 0.15 * (high - low), 0.15))
    axes.set_xlabel("Lag (cycles)", **TEXT)
    axes.set_ylabel(f"Autocorrelation of {state} dwells", **TEXT)
    randomness = memory.randomness[state]
    label = f"randomness, as recorded:\n{randomness.value:.2f} ± {randomness.error:.2f}"
    axes.text(
        1, 1, label, ha="right", va="top", transform=axes.transAxes, **{**TEXT, "fontsize": FONT_SIZE - 1}
    )


def _draw_ranks(axes: Axes, trajectory: Trajectory, model: Model) -> None:
    """Draw the canonical correlations of each pair. Each that is significant, drawn filled, adds one to the rank."""
    noise, highest = 0.0, 0.0
    for k, (pair, colour) in enumerate(zip(PAIRS, SERIES, strict=True)):
        found = estimate_rank(trajectory, pair)
        values = found.correlations[:_CORRELATIONS_SHOWN]
        ranks = np.arange(len(values)) + 2
        places, label = ranks + 0.15 * (k - 1.5), f"{', '.join(pair)}: {found.rank} / {model.ranks()[pair]}"
        axes.plot(places, values, "o", color=colour, markersize=4, markerfacecolor="white")
        real = ranks <= found.rank
        axes.plot(places[real], values[real], "o", color=colour, markersize=4, label=label)
        if len(values):
            noise, highest = max(noise, found.noise), max(highest, values[0])
    axes.axhspan(0, noise, color="0.92", linewidth=0, zorder=0)
    axes.set_ylim(0, 1.1 * max(highest, 2.5 * noise, 0.01))
    axes.set_xlim(1.5, _CORRELATIONS_SHOWN + 1.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("Rank that it implies", **TEXT)
    axes.set_ylabel("Canonical correlation", **TEXT)
    axes.legend(loc="upper right", title="Rank: data / model", title_fontsize=FONT_SIZE - 1, **_LEGEND)
