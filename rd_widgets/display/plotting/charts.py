"""Still charts as SVG, for rich displays and reports."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.states import Array
from ..palette import INK, PAPER, STATE
from ..svg import document, element, label
from .ticks import decade_ticks, linear_ticks

_TRACE_WIDTH = 820  # Pixels: the width of a report's page.
_HEIGHT = 230  # Of a chart's frame, and each side of a map.


@dataclass(frozen=True)
class Series:
    """Points to draw.

    Attributes
    ----------
    x, y : ndarray
        On the axes' scales. For "bars", ``x`` holds their edges, so it has one value more.
    colour : str
        As "#RRGGBB".
    style : {"line", "dashed", "dots", "bars"}
        How the points are drawn.
    name : str
        What the legend calls it. A series with no name is not listed.
    """

    x: Array
    y: Array
    colour: str
    style: str = "line"
    name: str = ""


@dataclass(frozen=True)
class Axis:
    """One axis of a chart.

    Attributes
    ----------
    title : str
        The quantity and its unit.
    low, high : float
        The limits.
    log : bool
        Whether the limits and the values plotted are log10 of the quantity.
    labels : dict of float to str, optional
        Ticks by position, in place of round numbers.
    """

    title: str
    low: float
    high: float
    log: bool = False
    labels: dict[float, str] | None = None

    def ticks(self) -> dict[float, str]:
        """The label of each tick, by position."""
        return self.labels or (decade_ticks if self.log else linear_ticks)(self.low, self.high)

    def share(self, values: Array | float) -> Array:
        """How far along the axis ``values`` lie, from 0 to 1."""
        return (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)


def chart_svg(series: Sequence[Series], x: Axis, y: Axis, width: int = 340) -> str:
    """The ``series`` against the axes ``x`` and ``y``, in a frame ``width`` pixels wide."""
    height = _HEIGHT
    parts = _frame(x, y, width, height)
    for item in series:
        across, up = x.share(item.x), y.share(item.y)
        if item.style == "bars":
            tops = height * (1 - np.clip(np.nan_to_num(up), 0, 1))
            parts.append(_bars(width * np.clip(across, 0, 1), tops, height, item.colour))
            continue
        inside = (abs(across - 0.5) <= 0.501) & (abs(up - 0.5) <= 0.501)
        across, down = width * across[inside], height * (1 - up[inside])
        if item.style == "dots":
            parts += [
                element("circle", cx=a, cy=b, r=2.5, fill=item.colour)
                for a, b in zip(across, down, strict=True)
            ]
        else:
            parts.append(_line(across, down, item.colour, dashed=item.style == "dashed"))
    for row, item in enumerate(item for item in series if item.name):
        parts.append(label(item.name, width - 8, 14 + 15 * row, anchor="end", fill=item.colour))
    return document(parts, (-66, -12, width + 88, height + 58), PAPER)


def map_svg(shades: Array, x: Axis, y: Axis, key: Axis, colours: Sequence[str]) -> str:
    """A square map of ``shades`` from 0 to 1 on an even grid indexed [``x``, ``y``].

    Beside it stands a bar of the ``colours``, labelled as ``key`` says.
    """
    size = _HEIGHT
    wide, tall = size / shades.shape[0], size / shades.shape[1]
    cells = [(i * wide, size - (j + 1) * tall, wide, tall, shade) for (i, j), shade in np.ndenumerate(shades)]
    cells += [(size + 12, size * k / 40, 12, size / 40, 1 - (k + 0.5) / 40) for k in range(40)]
    outlines: dict[str, str] = {}  # One path for each colour keeps the picture small.
    for left, top, width, height, shade in cells:
        colour = _mixed(colours, round(shade * 40) / 40)
        cell = f"M{left:.1f} {top:.1f}h{width + 0.5:.1f}v{height + 0.5:.1f}H{left:.1f}z"
        outlines[colour] = outlines.get(colour, "") + cell
    parts = [element("path", d=outline, fill=colour) for colour, outline in outlines.items()]
    for value, text in key.ticks().items():
        parts.append(label(text, size + 29, size * (1 - float(key.share(value))), anchor="start", fill=INK))
    parts.append(label(key.title, -size / 2, size + 76, fill=INK, transform="rotate(-90)"))
    return document([*parts, *_frame(x, y, size, size)], (-66, -12, size + 156, size + 58), PAPER)


def _mixed(colours: Sequence[str], shade: float) -> str:
    """The colour at ``shade``, from 0 to 1, on a scale through the ``colours``."""
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in colours]).T
    stops = np.linspace(0, 1, len(colours))
    return "#" + bytes(round(np.interp(shade, stops, own)) for own in channels).hex()


def signal_svg(durations: Array, is_on: Array) -> str:
    """The on/off signal of a few dwells, given by ``durations`` and ``is_on``."""
    width, height = 620, 46
    edges = np.append(0, np.cumsum(durations))
    time = Axis("time (s)", 0, max(float(edges[-1]), 1e-30))
    levels = {"on": 4, "off": height - 8}
    steps = np.repeat(np.where(is_on, levels["on"], levels["off"]), 2)
    parts = [_line(width * time.share(np.repeat(edges, 2)[1:-1]), steps, INK), *_x_axis(time, width, height)]
    parts += [label(state, -8, level, anchor="end", fill=STATE[state]) for state, level in levels.items()]
    return document(parts, (-36, -10, width + 62, height + 56), PAPER)


def trace_svg(
    series: Sequence[Series],
    time: Axis,
    y: Axis,
    shaded: Iterable[tuple[float, float]] = (),
    height: int = 130,
) -> str:
    """A wide chart of ``series`` against ``time`` and ``y``, ``height`` pixels tall, grey from each start to each stop
    in ``shaded``. Lines break where a value is NaN, and are clipped to the frame.
    """
    parts = _frame(time, y, _TRACE_WIDTH, height)
    for item in series:
        across, down = _TRACE_WIDTH * time.share(item.x), height * (1 - np.clip(y.share(item.y), 0, 1))
        drawn = np.flatnonzero(np.isfinite(down) & (across >= 0) & (across <= _TRACE_WIDTH))
        for run in np.split(drawn, np.flatnonzero(np.diff(drawn) > 1) + 1):
            parts.append(_line(across[run], down[run], item.colour, thickness=0.8))
    for span in shaded:
        left, right = _TRACE_WIDTH * np.clip(time.share(np.array(span)), 0, 1)
        parts.append(element("rect", x=left, width=right - left, height=height, fill="#C8C8C8", opacity=0.75))
    return document(parts, (-66, -12, _TRACE_WIDTH + 88, height + 58), PAPER)


def _bars(edges: Array, tops: Array, base: float, colour: str) -> str:
    sides = zip(edges[:-1], edges[1:], tops, strict=True)
    outline = "".join(f"M{left:.1f} {base}V{top:.1f}H{right:.1f}V{base}z" for left, right, top in sides)
    return element("path", d=outline, fill=colour, fill_opacity=0.45, stroke=PAPER, stroke_width=0.5)


def _frame(x: Axis, y: Axis, width: int, height: int) -> list[str]:
    parts = [
        element("rect", width=width, height=height, fill="none", stroke="#999"),
        *_x_axis(x, width, height),
    ]
    for value, text in y.ticks().items():
        level = height * (1 - float(y.share(value)))
        parts += [_line([-4, 0], [level, level], "#999"), label(text, -7, level, anchor="end", fill=INK)]
    return [*parts, label(y.title, -height / 2, -52, fill=INK, transform="rotate(-90)")]


def _x_axis(axis: Axis, width: int, height: int) -> list[str]:
    parts = [_line([0, width], [height, height], "#999"), label(axis.title, width / 2, height + 34, fill=INK)]
    for value, text in axis.ticks().items():
        place = width * float(axis.share(value))
        parts += [
            _line([place, place], [height, height + 4], "#999"),
            label(text, place, height + 15, fill=INK),
        ]
    return parts


def _line(
    x: Array | list[float],
    y: Array | list[float],
    colour: str,
    *,
    dashed: bool = False,
    thickness: float = 1.3,
) -> str:
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
    return element(
        "polyline",
        points=points,
        fill="none",
        stroke=colour,
        stroke_width=thickness,
        stroke_dasharray="4 3" if dashed else "none",
    )
