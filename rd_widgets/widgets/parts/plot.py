"""The one home of axes: a bqplot figure, and the base of every plot widget.

All scales are linear, and logarithmic axes plot log10 values. That keeps ticks legible, lets a plot change
its view in place, and cannot be blanked by a zero.
"""

from collections.abc import Hashable
from typing import Any

import bqplot
import ipywidgets as ipw
import numpy as np
import traitlets
from numpy.typing import ArrayLike

from ...common.errors import InputError
from ...common.states import PAIRS, STATES
from ...display import charts
from ...display.html import picture
from ...display.ticks import decade_ticks, linear_ticks
from ...kinetics.model import Model
from ...kinetics.scheme import Scheme
from .base import Panel
from .pacing import held

PAIR_OPTIONS = [(f"{x}, {y}", (x, y)) for x, y in PAIRS]


class Axis:
    """A scale with its ticks and its title."""

    def __init__(self, title: str, side: str) -> None:
        self._ticks: dict[float, str] = {}
        self.scale = bqplot.LinearScale(min=0, max=1, allow_padding=False)
        self.widget = bqplot.Axis(
            scale=self.scale,
            label=title,
            side=side,
            orientation="horizontal" if side == "bottom" else "vertical",
            label_offset={"bottom": "32px", "left": "42px", "right": "40px"}[side],
            grid_lines="none" if side == "right" else "solid",
        )

    @property
    def limits(self) -> tuple[float, float]:
        return self.scale.min, self.scale.max

    def still(self) -> charts.Axis:
        return charts.Axis(self.widget.label, self.scale.min, self.scale.max, labels=self._ticks)

    def span(self, low: float, high: float, *, log: bool = False, most: int = 6) -> None:
        with self.scale.hold_sync():
            self.scale.min, self.scale.max = float(low), float(high)
        self.label_ticks((decade_ticks if log else linear_ticks)(low, high, most))

    def label_ticks(self, ticks: dict[float, str]) -> None:
        # In this order and in two messages, or the new ticks can be drawn with the old labels.
        self._ticks = ticks
        self.widget.tick_labels = {_as_javascript(value): text for value, text in ticks.items()}
        self.widget.tick_values = np.array(list(ticks), dtype=float)


def _as_javascript(value: float) -> str:
    """Labels are looked up by the way that JavaScript prints the tick's value."""
    if value == 0 or 1e-6 <= abs(value) < 1e21:
        return np.format_float_positional(value + 0.0, trim="-")
    return np.format_float_scientific(value, trim="-", exp_digits=1)


class Chart:
    """A figure with two axes."""

    def __init__(
        self, x_title: str, y_title: str, *, height: int | None = 265, widest: int = 760, right: int = 16
    ) -> None:
        self.x, self.y = Axis(x_title, "bottom"), Axis(y_title, "left")
        self.scales = {"x": self.x.scale, "y": self.y.scale}
        self.figure = bqplot.Figure(
            axes=[self.x.widget, self.y.widget],
            fig_margin={"top": 10, "bottom": 42, "left": 58, "right": right},
            padding_y=0,
            display_toolbar=False,
            legend_style={"stroke": "none", "fill-opacity": 0},
            legend_text={"font-size": "12px"},
            layout={
                "height": f"{height}px" if height else "auto",
                "width": "auto",
                "max_width": f"{widest}px",
            },
        )

    def lines(self, **traits: Any) -> bqplot.Lines:
        return self.add(bqplot.Lines(scales=self.scales, **traits))

    def add(self, mark: Any) -> Any:
        self.figure.marks = [*self.figure.marks, mark]
        return mark


def draw(mark: Any, x: ArrayLike = (), y: ArrayLike = (), **traits: Any) -> None:
    """Give a mark new data in one message, or none to empty it."""
    if not (np.size(y) or np.size(mark.y)):
        return
    x, y = (np.asarray(values if np.size(y) else (), dtype=float) for values in (x, y))
    with held(mark).hold_sync():
        mark.x, mark.y = x, y
        for name, value in traits.items():
            setattr(mark, name, value)


class Plot(Panel):
    """A chart that redraws when its traits change."""

    stale = traitlets.Bool(False, help="Marks the plot as out of date.")

    def __init__(self, chart: Chart, **traits: Any) -> None:
        super().__init__(**traits)
        self._chart, self.figure = chart, chart.figure
        self._framed: object = None
        self._means: list[float] = []
        self.observe(lambda _: mark_stale(self, self.stale), "stale")
        mark_stale(self, self.stale)

    def save_image(self, filename: str | None = None) -> None:
        """Have the browser download the plot, as PNG or, if the name ends so, as SVG. It must be on screen."""
        filename = filename or f"{type(self).__name__}.png"
        if filename.lower().endswith(".svg"):
            self.figure.save_svg(filename)
        elif filename.lower().endswith(".png"):
            self.figure.save_png(filename, scale=3)
        else:
            raise InputError(f"An image is saved as .png or .svg, not as {filename!r}.")

    def to_svg(self) -> str:
        """A still picture of the plot, made with no browser."""
        series = []
        for mark in self.figure.marks:
            if (
                isinstance(mark, bqplot.Lines)
                and mark.visible
                and mark.y.size
                and mark.scales == self._chart.scales
            ):
                style = (
                    "dots" if not mark.stroke_width else "line" if mark.line_style == "solid" else "dashed"
                )
                x, y = np.broadcast_arrays(mark.x, np.atleast_2d(mark.y))
                for k in range(len(y)):
                    name = mark.labels[k] if mark.display_legend else ""
                    series.append(charts.Series(x[k], y[k], mark.colors[k % len(mark.colors)], style, name))
        return charts.chart_svg(series, self._chart.x.still(), self._chart.y.still(), width=480)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """Where no kernel runs, as on GitHub, the still picture shows."""
        return super()._repr_mimebundle_(**options) | {
            "text/html": picture(self.to_svg(), type(self).__name__)
        }

    def rescale(self) -> None:
        """Fit the axes to what is drawn."""
        self._framed = None
        self._redraw()

    def _follow(self, *traits: str) -> None:
        """Draw now, and whenever one of these traits changes."""
        self.observe(lambda _: self._redraw(), list(traits))
        self._redraw()

    def _redraw(self) -> None:
        with self._reporting():
            self._draw()

    def _draw(self) -> None:
        raise NotImplementedError

    def _needs_frame(self, model: Model | None, *settings: Hashable) -> bool:
        """Whether to fit the axes anew. They hold still while one scheme's rates move gradually."""
        key = (
            *settings,
            (model.substates, frozenset(model.rates)) if isinstance(model, Scheme) else type(model),
        )
        means = [model.mean(state) for state in STATES] if model else []
        jumped = any(not 0.1 < new / old < 10 for new, old in zip(means, self._means, strict=False))
        changed, self._framed, self._means = key != self._framed, key, means
        return changed or jumped

    def _rescale_button(self) -> ipw.Button:
        return self._button("", self.rescale, "Fit the axes", icon="expand")

    def _image_button(self) -> ipw.Button:
        return self._button("", self.save_image, "Save as an image", icon="camera")


def mark_stale(widget: ipw.DOMWidget, stale: bool) -> None:
    (widget.add_class if stale else widget.remove_class)("rd-stale")
