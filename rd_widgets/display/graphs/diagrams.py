"""Schemes and RD forms as SVG. On substates are squares and off substates circles, as in the paper."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.states import STATES, Pair
from ..palette import INK, PAPER, STATE
from ..svg import document, element, label, number, text_width
from .placement import SPACING, Point, form_layout, layout

if TYPE_CHECKING:
    from ...kinetics.rd_form import RDForm

_RADIUS = 23.0
_LANE = 5.0  # How far each of two opposite arrows runs from the line between the substates.
_FONT = 12
MOST_LABELS = 12  # A form with more connections shows their probabilities by line width alone.


@dataclass(frozen=True)
class _Node:
    name: str
    state: str
    centre: complex
    caption: str = ""


@dataclass(frozen=True)
class _Arrow:
    source: _Node
    target: _Node
    text: str
    width: float = 1.4


def scheme_svg(
    on: Sequence[str],
    off: Sequence[str],
    rates: Mapping[Pair, float],
    positions: Mapping[str, Point] | None = None,
) -> str:
    """A picture of a scheme, which may be half drawn. Arrows carry their rates in 1/s."""
    centres = {name: complex(*point) for name, point in layout(on, off, rates, positions).items()}
    scale = _scale(list(centres.values()))
    nodes = {name: _Node(name, "on" if name in on else "off", scale * z) for name, z in centres.items()}
    arrows = [_Arrow(nodes[source], nodes[target], number(rate)) for (source, target), rate in rates.items()]
    return _Drawing().of(list(nodes.values()), arrows)


def form_svg(form: "RDForm") -> str:
    """A picture of an RD form. Arrows carry their probabilities, and substates their parents."""
    places = form_layout(form.size("on"), form.size("off"))
    nodes = {
        (state, i): _Node(name, state, complex(*places[state, i]), _shortened(", ".join(parents)))
        for state in STATES
        for i, (name, parents) in enumerate(zip(form.names(state), form.parents(state), strict=True))
    }
    weights = form_connections(form)
    arrows = [
        _Arrow(
            nodes[a], nodes[b], number(weight, 3) if len(weights) <= MOST_LABELS else "", 0.7 + 1.6 * weight
        )
        for (a, b), weight in weights.items()
    ]
    return _Drawing().of(list(nodes.values()), arrows)


def form_connections(form: "RDForm") -> dict[tuple[tuple[str, int], tuple[str, int]], float]:
    """The probability of each connection that exists, by the (state, index) of its two ends."""
    return {
        ((state, i), (following, j)): weight
        for state, following in (STATES, STATES[::-1])
        for i, weights in enumerate(form.connection_weights(state).tolist())
        for j, weight in enumerate(weights)
        if weight > 1e-14
    }


def _shortened(text: str) -> str:
    return text if len(text) <= 26 else text[:25] + "…"


def _scale(centres: list[complex]) -> float:
    """The factor that sets typical neighbours SPACING apart, whatever unit the positions were given in."""
    points = np.unique(centres)
    if len(points) < 2:
        return 1.0
    return float(SPACING / np.median(np.sort(np.abs(points[:, None] - points))[:, 1]))


class _Drawing:
    """Collects shapes, and the room they take, so that labels avoid each other and nothing is clipped."""

    def __init__(self) -> None:
        self.shapes: list[str] = []
        self.texts: list[str] = []
        self.taken: list[tuple[complex, complex]] = []  # Centres and half diagonals of boxes.

    def of(self, nodes: list[_Node], arrows: list[_Arrow]) -> str:
        for node in nodes:
            self._node(node)
        joined = {(arrow.source, arrow.target) for arrow in arrows}
        for arrow in arrows:
            self._arrow(arrow, _LANE if (arrow.target, arrow.source) in joined else 0.0)
        corners = np.array([centre + sign * half for centre, half in self.taken for sign in (-1, 1)] or [0j])
        box = (
            corners.real.min() - 14,
            corners.imag.min() - 14,
            np.ptp(corners.real) + 28,
            np.ptp(corners.imag) + 28,
        )
        return document(self.shapes + self.texts, box, PAPER)

    def _node(self, node: _Node) -> None:
        x, y = round(node.centre.real, 1), round(node.centre.imag, 1)
        colour = STATE[node.state]
        paint = {"fill": colour, "fill_opacity": 0.2, "stroke": colour, "stroke_width": 2}
        if node.state == "on":
            side = 2 * _RADIUS
            self.shapes.append(
                element("rect", x=x - _RADIUS, y=y - _RADIUS, width=side, height=side, **paint)
            )
        else:
            self.shapes.append(element("circle", cx=x, cy=y, r=_RADIUS, **paint))
        self.taken.append((node.centre, complex(_RADIUS, _RADIUS)))
        font_size = min(14.0, (2 * _RADIUS - 5) / max(text_width(node.name, 1), 1))
        if font_size >= 9:
            self.texts.append(label(node.name, x, y, font_size=round(font_size, 1), fill=INK))
        caption = node.caption if font_size >= 9 else node.name
        if caption:
            self._text(caption, node.centre + (_RADIUS + 12) * (-1j if node.state == "on" else 1j))

    def _arrow(self, arrow: _Arrow, lane: float) -> None:
        span = arrow.target.centre - arrow.source.centre
        along = cmath.rect(1, cmath.phase(span))
        left = -1j * along
        start = arrow.source.centre + _reach(arrow.source, along) * along + lane * left
        end = arrow.target.centre - _reach(arrow.target, along) * along + lane * left
        neck = end - 9 * along
        self.shapes.append(
            element("polyline", points=_points(start, neck), stroke=INK, stroke_width=arrow.width)
        )
        self.shapes.append(
            element("polygon", points=_points(end, neck + 4 * left, neck - 4 * left), fill=INK)
        )
        if arrow.text:
            half = _half_diagonal(arrow.text)
            aside = left * (3 + abs(left.real) * half.real + abs(left.imag) * half.imag)
            shares = (
                (0.5, 0.3, 0.7, 0.15, 0.85)
                if min(abs(along.real), abs(along.imag)) < 0.1
                else (0.25, 0.4, 0.12, 0.6, 0.75)
            )
            spots = [start + share * (end - start) + aside for share in shares]
            self._text(arrow.text, min(spots, key=lambda spot: self._overlap(spot, half)))

    def _overlap(self, centre: complex, half: complex) -> float:
        centres, halves = np.array(self.taken).T
        wide = halves.real + half.real - np.abs(centres.real - centre.real)
        tall = halves.imag + half.imag - np.abs(centres.imag - centre.imag)
        return float(np.maximum(wide, 0) @ np.maximum(tall, 0))

    def _text(self, text: str, centre: complex) -> None:
        halo: dict[str, Any] = {"stroke": PAPER, "stroke_width": 3, "paint_order": "stroke"}
        self.texts.append(label(text, centre.real, centre.imag, fill=INK, **halo))
        self.taken.append((centre, _half_diagonal(text)))


def _half_diagonal(text: str) -> complex:
    return complex(text_width(text, _FONT) / 2 + 1, _FONT / 2 + 1)


def _reach(node: _Node, along: complex) -> float:
    """How far from a substate's centre an arrow in this direction stops."""
    stretch = 1 / max(abs(along.real), abs(along.imag)) if node.state == "on" else 1
    return min(stretch, math.sqrt(1.8)) * _RADIUS + 4


def _points(*corners: complex) -> str:
    return " ".join(f"{z.real:.1f},{z.imag:.1f}" for z in corners)
