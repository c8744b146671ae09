"""The on/off signal with pan and zoom, over the raw trace and beside its amplitudes where there is one."""

from typing import Any

import bqplot
import ipywidgets as ipw
import numpy as np
import traitlets

from ...common.states import STATES
from ...data.trajectory import Trajectory
from ...display.palette import NEUTRAL, SERIES, STATE
from ...display.plotting.timeline import Timeline, joined
from ..parts.base import Subject, show_only
from ..parts.chart import Chart, draw
from ..parts.plot import Plot
from .pointer import POINTER_STYLES, Brush, Shade

_FIRST_DWELLS = 80
_HEIGHTS = {"samples": 235, "dwells": 135, "colours": 85}  # Pixels.
_AMPLITUDES_WIDTH = "84px"
_MARGINS = {"top": 18, "right": 22}  # Room for the legend, and for the handle of the threshold.
_LEFT_OUT = "#E69F00"
_ZOOM = 3  # For one press of a button.


class TrajectoryPlot(Plot):
    """A record's on/off signal, over its samples and beside their histogram if it has them.

    Drag to pan, and hold Ctrl while scrolling to zoom. Segments are laid end to end, with a dotted line at each
    break and an amber one where something was left out. One ``molecule`` is shown on its own clock, with its dark
    and bleached stretches shaded at their full length.

    Parameters
    ----------
    value : Trajectory, optional
        The record.
    draggable : bool
        Whether a sampled trace has a handle that sets ``threshold``.
    **traits
        Any of the attributes below.

    Attributes
    ----------
    value : Trajectory or None
        The record.
    window : (float, float)
        The times shown, in seconds.
    molecule : int or None
        The one molecule or sweep to show, from 0; for a list of dwells, the segment. None shows all.
    excluded : tuple of (float, float)
        Stretches to shade, in seconds as ``Trajectory.without`` takes them.
    show_raw, show_idealized, show_colours : bool
        Whether to draw the samples, the on/off signal, and the donor and acceptor of one molecule.
    threshold : float or None
        Where the handle was last dropped, in the units of the signal.
    stale, title, explanation, error
        Whether the plot is marked as out of date, words in place of the default ones, and the last failure.

    Examples
    --------
    >>> import rd_widgets as rd
    >>> plot = rd.TrajectoryPlot(rd.Trajectory.from_dwells([1, 2, 3, 4]), window=(2, 5))
    >>> plot.rescale()
    >>> plot.window
    (0.0, 10.0)
    """

    _style_sheet = POINTER_STYLES

    value = Subject(Trajectory, help="The record.")
    window = traitlets.Tuple(
        traitlets.CFloat(), traitlets.CFloat(), default_value=(0, 1), help="The times shown, in seconds."
    )
    molecule = traitlets.CInt(None, allow_none=True, help="The one molecule to show, from 0. None shows all.")
    excluded = traitlets.Tuple(help="Stretches to shade, each a start and a stop in seconds.")
    show_raw = traitlets.Bool(True, help="Whether to draw the samples of an idealised trace.")
    show_idealized = traitlets.Bool(True, help="Whether to draw the on/off signal.")
    show_colours = traitlets.Bool(True, help="Whether to draw the donor and acceptor of one molecule.")
    threshold = traitlets.CFloat(
        None, allow_none=True, help="Where the handle of the threshold was last dropped."
    )

    _by_segment = True  # Whether ``molecule`` counts a list's segments. The fit widget counts its molecules.

    def __init__(self, value: Trajectory | None = None, *, draggable: bool = False, **traits: Any) -> None:
        chart = _chart("time (s)", "", _HEIGHTS["dwells"])
        super().__init__(chart, value=value, **traits)
        self._left_out = Shade(chart, _LEFT_OUT)
        self._raw = chart.lines(colors=[NEUTRAL], stroke_width=0.8)
        self._breaks = chart.lines(colors=[NEUTRAL], stroke_width=1, line_style="dotted")
        self._signal = chart.lines(colors=[STATE["on"]], stroke_width=1.3)
        self._excluded = Shade(chart)
        self._add_threshold(draggable)
        self._brush = Brush(chart, movable=True)
        self._brush.observe(lambda change: setattr(self, "window", tuple(change.new)), "window")
        self._amplitudes = _AmplitudeChart()
        self._colours = _ColourChart()
        self._boxes = [ipw.Checkbox(description=text, indent=False) for text in ("samples", "idealisation")]
        for box, trait in zip(self._boxes, ("show_raw", "show_idealized"), strict=True):
            ipw.link((self, trait), (box, "value"))
        self._hint = ipw.HTML().add_class("rd-hint").add_class("rd-note")
        title = self._title_bar(
            self._hint,
            self._button("", lambda: self._zoom(1 / _ZOOM), "Zoom in", icon="search-plus"),
            self._button("", lambda: self._zoom(_ZOOM), "Zoom out", icon="search-minus"),
            self._button("", self.rescale, "Show the whole record", icon="expand"),
            options=[*self._boxes, self._image_button()],
        )
        self._show(title, ipw.HBox([chart, self._amplitudes]).add_class("rd-record"), self._colours)
        self._timeline: Timeline | None = None
        self._keep_window = "window" in traits
        self._follow("value", "window", "molecule", "excluded", "show_raw", "show_idealized", "show_colours")

    def rescale(self) -> None:
        """Show the whole record, or the whole of its one ``molecule``."""
        if self._timeline is not None:
            self.window = self._timeline.extent

    def _add_threshold(self, draggable: bool) -> None:
        chart, colours = self._chart, [SERIES[2]]
        self._level = chart.lines(colors=colours, stroke_width=1, line_style="dashed", visible=draggable)
        # The handle stands in the margin, because the brush takes every mouse event inside the axes.
        margin = {"x": self.figure.scale_x, "y": chart.y.scale}
        self._handle = chart.add(
            bqplot.Scatter(
                scales=margin, colors=colours, marker="diamond", default_size=110, apply_clip=False,
                enable_move=True, restrict_y=True, update_on_move=True, visible=draggable,
            )
        )  # fmt: skip
        self._handle.on_drag(lambda _, event: draw(self._level, self.window, [event["point"]["y"]] * 2))
        self._handle.on_drag_end(self._guarded(lambda _, event: self._dropped(event["point"]["y"])))

    def _dropped(self, level: float) -> None:
        self.threshold = float(f"{level:.5g}")

    def _zoom(self, factor: float) -> None:
        first, last = self._timeline.extent if self._timeline else (0, np.inf)
        length = min((self.window[1] - self.window[0]) * factor, last - first)
        start = float(np.clip((sum(self.window) - length) / 2, first, last - length))
        self.window = start, start + length

    def _draw(self) -> None:
        self._follow_record()
        timeline, window = self._timeline, self.window
        self._chart.x.span(*window)
        self._brush.window = list(window)
        self._raw.visible, self._signal.visible = self.show_raw, self.show_idealized
        if timeline is None or not window[0] < window[1]:
            for mark in self.figure.marks:
                draw(mark)
            return
        signal = timeline.signal(window)
        # Too many dwells to draw each make a band, which must not hide the samples.
        draw(self._signal, signal.times, signal.values, opacities=[1 if signal.exact else 0.35])
        self._hint.value = "" if signal.exact else "Zoom in to see single dwells."
        parts = (timeline.samples(window), timeline.left_out_samples(window)) if self.show_raw else ()
        raw = joined(parts)
        draw(self._raw, raw.times, raw.values)
        breaks = timeline.breaks(window)
        draw(
            self._breaks,
            np.repeat(breaks, 3)[:-1],
            np.tile([*self._chart.y.limits, np.nan], len(breaks))[:-1],
        )
        self._left_out.cover(timeline.left_out, f"left out: {', '.join(timeline.reasons)}")
        self._excluded.cover(timeline.from_record(self.excluded), "excluded")
        recording = self.value.recording
        at_threshold = recording is not None and recording.method == "threshold"
        draw(self._level, window, [recording.threshold] * 2 if at_threshold else ())
        draw(self._handle, [1.014], [recording.threshold] if recording else ())
        self._colours.show(timeline if self.show_colours else None, window)

    def _follow_record(self) -> None:
        """The window stays when the same samples have only been idealised again."""
        old = self._timeline
        if self.value is None:
            self._timeline = None
            self._describe("The record", "")
            return
        if old and old.trajectory is self.value and old.molecule == self.molecule:
            return
        recording = self.value.recording
        same_samples = (
            old and recording and getattr(old.trajectory.recording, "signal", 0) is recording.signal
        )
        same_view = same_samples and old and old.molecule == self.molecule
        timeline = (
            old if old and old.trajectory is self.value else Timeline(self.value, by_segment=self._by_segment)
        )
        timeline.show(self.molecule)
        self._timeline, self._brush.extent = timeline, list(timeline.extent)
        self._frame(timeline)
        keep, self._keep_window = self._keep_window or same_view, False
        if not keep:
            whole = self.molecule is not None and (recording is None or len(recording.names) > 1)
            self.window = timeline.extent if whole else timeline.opening_window(_FIRST_DWELLS)

    def _frame(self, timeline: Timeline) -> None:
        recording, axis = timeline.trajectory.recording, self._chart.y
        self.figure.layout.height = f"{_HEIGHTS['samples' if recording else 'dwells']}px"
        show_only(recording is not None, self._amplitudes, *self._boxes)
        moving = "Drag to pan or brush. Shift and scroll to pan, Ctrl and scroll to zoom."
        if recording is None:
            self._describe("The record", f"Each dwell in turn; a dotted line is a break. {moving}")
            axis.span(-0.2, 1.2, ticks={0: "off", 1: "on"})
        else:
            handle = " Drag ◆ to idealise at a threshold." * self._handle.visible
            self._describe(
                "The trace", f"Grey is the samples, and orange their idealisation. {moving}{handle}"
            )
            low, high = timeline.value_range
            room = 0.1 * (high - low) or 1
            axis.span(low - room, high + room, most=5)
            self._amplitudes.show(timeline, *axis.limits)
        axis.widget.label = (recording.label or "signal") if recording else ""


def _chart(x_title: str, y_title: str, height: int) -> Chart:
    chart = Chart(x_title, y_title, height=height, widest=4000)
    chart.figure.fig_margin = chart.figure.fig_margin | _MARGINS
    chart.x.widget.grid_lines = chart.y.widget.grid_lines = "none"
    return chart


class _AmplitudeChart(ipw.Box):
    """The histogram of the samples, on its side, with those that were called on and off apart.

    A square-root scale keeps a rare level in sight.
    """

    def __init__(self) -> None:
        self._chart = chart = _chart("√samples", "", _HEIGHTS["samples"])
        chart.figure.fig_margin = chart.figure.fig_margin | {"left": 1, "right": 2}
        chart.figure.layout.width = _AMPLITUDES_WIDTH
        chart.y.widget.visible = False
        chart.x.widget.num_ticks = 0
        chart.hover = lambda x, y: None
        colours = [STATE[state] for state in STATES]
        self._bars = chart.lines(
            colors=colours, fill="inside", fill_colors=colours, fill_opacities=[0.4, 0.4], stroke_width=0.6
        )
        super().__init__([chart], layout={"display": "none"})

    def show(self, timeline: Timeline, low: float, high: float) -> None:
        edges, counts = timeline.amplitudes(low, high)
        widths = np.sqrt([np.pad(np.repeat(counts[state], 2), 1) for state in STATES])
        self._chart.y.span(low, high)
        draw(self._bars, widths / max(1.02 * widths.max(), 1), np.tile(np.repeat(edges, 2), (2, 1)))


class _ColourChart(ipw.Box):
    """The donor and the acceptor, under the trace and on the same times."""

    def __init__(self) -> None:
        self._chart = chart = _chart("", "", _HEIGHTS["colours"])
        chart.figure.fig_margin = chart.figure.fig_margin | {"bottom": 6}
        chart.x.widget.tick_style = {"display": "none"}
        chart.layout.flex = "1 1 0"
        self._lines = [
            chart.lines(colors=[colour], labels=[name], stroke_width=0.8)
            for name, colour in (("donor", SERIES[2]), ("acceptor", SERIES[3]))
        ]
        super().__init__([chart], layout={"display": "none", "padding": f"0 {_AMPLITUDES_WIDTH} 0 0"})

    def show(self, timeline: Timeline | None, window: tuple[float, float]) -> None:
        outlines = timeline.colours(window) if timeline else ()
        values = np.concatenate([[], *(outline.values for outline in outlines)])
        show_only(bool(outlines), self)
        if np.isfinite(values).any():
            self._chart.x.span(*window)
            self._chart.y.span(min(np.nanmin(values), 0), max(np.nanmax(values), 1e-30), most=3)
        for line, outline in zip(self._lines, outlines, strict=False):
            draw(line, outline.times, outline.values)
        self._chart.update_legend()
