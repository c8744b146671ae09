"""The on/off signal with pan and zoom, over the raw trace where there is one."""

from typing import Any

import bqplot
import ipywidgets as ipw
import numpy as np
import traitlets

from ...data.trajectory import Trajectory
from ...display.decimation import SignalEnvelope, TraceEnvelope
from ...display.palette import NEUTRAL, SERIES, STATE
from ...display.ticks import linear_ticks
from ..parts.base import Subject, remark, row, show_only
from ..parts.plot import Chart, Plot, draw

_FIRST_DWELLS = 80


class TrajectoryPlot(Plot):
    """Drag to pan and scroll to zoom. Segments are laid end to end, with a dotted line at each break."""

    value = Subject(Trajectory, help="The record.")
    window = traitlets.Tuple(
        traitlets.CFloat(), traitlets.CFloat(), default_value=(0, 1), help="The times shown."
    )
    show_raw = traitlets.Bool(True, help="Whether to draw the samples of an idealised trace.")
    show_idealized = traitlets.Bool(True, help="Whether to draw the on/off signal.")
    threshold = traitlets.CFloat(
        None, allow_none=True, help="Where the handle of the threshold was last dropped."
    )

    def __init__(self, value: Trajectory | None = None, *, draggable: bool = False, **traits: Any) -> None:
        chart = Chart("time (s)", "", height=190, widest=1600, right=30)
        super().__init__(chart, value=value, **traits)
        self._raw = chart.lines(colors=[NEUTRAL], stroke_width=0.8)
        self._breaks = chart.lines(colors=[NEUTRAL], stroke_width=1, line_style="dotted")
        self._signal = chart.lines(colors=[STATE["on"]], stroke_width=1.4)
        self._level = chart.lines(colors=[SERIES[2]], stroke_width=1.5, line_style="dashed")
        # The handle stands in the margin, because panning takes every mouse event inside the axes.
        margin = {"x": self.figure.scale_x, "y": chart.y.scale}
        self._handle = chart.add(
            bqplot.Scatter(
                scales=margin, colors=[SERIES[2]], marker="diamond", default_size=170, apply_clip=False,
                enable_move=True, restrict_y=True, update_on_move=True, visible=draggable,
            )
        )  # fmt: skip
        self._level.visible = draggable
        self._handle.on_drag(lambda _, event: draw(self._level, self.window, [event["point"]["y"]] * 2))
        self._handle.on_drag_end(self._guarded(lambda _, event: self._dropped(event["point"]["y"])))
        self.figure.interaction = bqplot.PanZoom(scales={"x": [chart.x.scale]})
        self._panning = False
        chart.x.scale.observe(self._panned, ["min", "max"])
        self._boxes = [ipw.Checkbox(description=text, indent=False) for text in ("raw", "idealised")]
        for box, trait in zip(self._boxes, ("show_raw", "show_idealized"), strict=True):
            ipw.link((self, trait), (box, "value"))
        self._hint = ipw.HTML().add_class("rd-grow")
        controls = row(
            self._button("", lambda: self._zoom(1 / 3), "Zoom in", icon="search-plus"),
            self._button("", lambda: self._zoom(3), "Zoom out", icon="search-minus"),
            self._button("", self.rescale, "Show the whole record", icon="expand"),
            self._image_button(),
            *self._boxes,
            self._hint,
        )
        self._show(controls, self.figure)
        self._shown: Trajectory | None = None
        self._envelope: SignalEnvelope | None = None
        self._trace: TraceEnvelope | None = None
        self._keep_window = "window" in traits
        self._follow("value", "window", "show_raw", "show_idealized")

    def rescale(self) -> None:
        """Show the whole record."""
        if self._envelope is not None:
            self.window = 0, self._envelope.duration

    def _zoom(self, factor: float) -> None:
        middle, half = sum(self.window) / 2, (self.window[1] - self.window[0]) * factor / 2
        start = max(middle - half, 0)
        self.window = start, min(start + 2 * half, self._envelope.duration if self._envelope else np.inf)

    def _panned(self, _: Any) -> None:
        low, high = self._chart.x.limits
        if not self._panning and low is not None and high is not None and low < high:
            self.window = low, high

    def _dropped(self, level: float) -> None:
        self.threshold = float(f"{level:.5g}")

    def _draw(self) -> None:
        if self.value is not self._shown:
            self._load()
        self._panning = True
        try:
            if self._chart.x.limits != self.window:
                self._chart.x.span(*self.window)
        finally:
            self._panning = False
        self._chart.x.label_ticks(linear_ticks(*self.window))
        for mark, shown in ((self._raw, self.show_raw), (self._signal, self.show_idealized)):
            mark.visible = shown
        if self._envelope is None:
            for mark in (self._raw, self._signal, self._breaks, self._level, self._handle):
                draw(mark)
            return
        recording = self.value.recording
        off, on = recording.levels if recording else (0, 1)
        outline = self._envelope.outline(*self.window)
        draw(self._signal, outline.times, off + (on - off) * outline.values)
        breaks = self._envelope.breaks(self.window[0], self.window[1], 100)
        draw(self._breaks, np.repeat(breaks, 3), np.tile([*self._chart.y.limits, np.nan], len(breaks)))
        raw = self._trace.outline(*self.window) if self._trace and self.show_raw else None
        draw(self._raw, *((raw.times, raw.values) if raw else ()))
        draw(self._level, self.window, [recording.threshold] * 2 if recording else ())
        draw(self._handle, [1.012], [recording.threshold] if recording else ())
        hint = "Drag to pan, scroll to zoom." if outline.exact else "Too many dwells to draw each: zoom in."
        self._hint.value = remark(
            "hint", hint + " Drag ◆ to set a threshold." * bool(recording and self._level.visible)
        )

    def _load(self) -> None:
        """The window stays when the same samples have only been idealised again."""
        before, self._shown = getattr(self._shown, "recording", None), self.value
        recording = getattr(self.value, "recording", None)
        self._envelope = SignalEnvelope(self.value) if self.value is not None else None
        show_only(recording is not None, *self._boxes)
        if before is not None and recording is not None and before.signal is recording.signal:
            return
        self._trace = TraceEnvelope(self.value) if recording else None
        if self._trace is None:
            self._chart.y.span(-0.2, 1.2)
            self._chart.y.label_ticks({0: "off", 1: "on"})
        else:
            low, high = self._trace.value_range
            room = 0.1 * (high - low) or 1
            self._chart.y.span(low - room, high + room, most=4)
        self._chart.y.widget.label = (recording.label or "signal") if recording else "state"
        if self._envelope is not None and not self._keep_window:
            self.window = self._envelope.opening_window(_FIRST_DWELLS)
        self._keep_window = False
