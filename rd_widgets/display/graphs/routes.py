"""Where a graph's arrows run and their labels stand, in the live graphs and in still pictures alike.

Places are complex numbers x + iy in pixels, with y down.
"""

import cmath
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..svg import text_width
from .placement import Position

NODE_SIZE = 48
FONT_SIZE = 15

_LANE = 18.0  # The bend that parts two opposite arrows.
_DETOUR = 2.2 * NODE_SIZE  # The bend that takes an arrow round a node in its way.
_SMALLEST_NAME = 11  # The font size below which a name no longer goes inside its node.
_CROWDED = 80  # No placing of labels can save a drawing with more arrows, and trying would be slow.

# Places along an arrow, the best first. A label on its arrow keeps near the source, since arrows cross midway.
_BESIDE = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.27, 0.73])
_UPON = np.array([0.32, 0.26, 0.39, 0.46, 0.62, 0.7])

# Every label is given this much room, so that a new rate moves no other label.
_LABEL = complex(3.0 * FONT_SIZE, FONT_SIZE)

# How much worse than covering an arrow it is to cover a node, or another label.
_NODE_COST, _LABEL_COST = 4, 8


@dataclass(frozen=True)
class Route:
    """A parabola from ``start`` to ``end``, whose control point is ``bend`` to the left of the straight line.

    The label touches it at ``anchor``, and lies in the direction ``side`` from there; 0 means on the arrow.
    """

    start: complex
    end: complex
    bend: float
    anchor: complex = 0
    side: complex = 0

    def at(self, shares: Any) -> Any:
        """The places at these shares of the way along."""
        bulge = 2 * shares * (1 - shares) * self.bend * _left(self.start, self.end)
        return self.start + shares * (self.end - self.start) + bulge

    def label_centre(self, text: str) -> complex:
        """Where the middle of this label goes."""
        return self.anchor + _aside(self.side, text_width(text, FONT_SIZE))


def name_label(name: str) -> tuple[float, float]:
    """The font size of a node's name, and how far below the node's centre it stands.

    A name shrinks to fit inside its node. One that is too long for that stands below.
    """
    font_size = min(FONT_SIZE + 1, (NODE_SIZE - 2) / max(text_width(name, 1), 1))
    if font_size >= _SMALLEST_NAME:
        return round(font_size, 1), 0
    return FONT_SIZE - 2, NODE_SIZE / 2 + FONT_SIZE - 2


def routes(
    positions: Mapping[Hashable, Position], links: Collection[tuple[Any, Any]], *, labels_on_arrows: bool
) -> dict[Any, Route]:
    """A route for each (source, target). Arrows avoid nodes; labels avoid nodes, arrows and each other."""
    centres = {key: complex(*point) for key, point in positions.items()}
    nodes = np.array(list(centres.values()))
    found = {}
    for link in links:
        start, end = centres[link[0]], centres[link[1]]
        found[link] = Route(start, end, _bend(start, end, nodes, paired=link[::-1] in links))
    traces = np.array([route.at(np.linspace(0.15, 0.85, 21)) for route in found.values()])
    labels = np.full(len(links), 1e9 + 0j)
    crowded = len(links) > _CROWDED
    for index, link in [*enumerate(links)] * (1 if crowded else 2):  # The second pass knows all the labels.
        route = found[link]
        side = 0 if labels_on_arrows else _left(route.start, route.end) * (-1 if route.bend < 0 else 1)
        anchors = route.at(_UPON if labels_on_arrows else _BESIDE)
        spots = anchors + _aside(side, _LABEL.real)
        best = 0
        if not crowded:
            faults = _NODE_COST * _overlaps(spots, nodes, (_LABEL + NODE_SIZE * (1 + 1j)) / 2)
            faults += _LABEL_COST * _overlaps(spots, np.delete(labels, index), _LABEL)
            if not labels_on_arrows:
                faults += _overlaps(spots, np.delete(traces, index, axis=0).ravel(), _LABEL / 2 + 2j)
            best = int(faults.argmin())
        labels[index] = spots[best]
        found[link] = Route(route.start, route.end, route.bend, complex(anchors[best]), side)
    return found


def _left(start: complex, end: complex) -> complex:
    """The unit vector to the left of an arrow."""
    return -1j * cmath.rect(1, cmath.phase(end - start))


def _aside(side: complex, width: float) -> complex:
    """From its anchor to the middle of a label of this ``width``, which lies in the direction ``side``."""
    return side * (3 + abs(side.real) * width / 2 + abs(side.imag) * FONT_SIZE / 2)


def _bend(start: complex, end: complex, nodes: Any, *, paired: bool) -> float:
    length = abs(end - start)
    seen = (nodes - start) / (1j * _left(start, end))  # The arrow runs along the real axis from 0.
    in_the_way = (seen.real > 1) & (seen.real < length - 1) & (np.abs(seen.imag) < 0.6 * NODE_SIZE)
    if in_the_way.any():
        return _DETOUR if paired or seen.imag[in_the_way].mean() >= 0 else -_DETOUR
    return _LANE if paired else 0.0


def _overlaps(spots: Any, obstacles: Any, reach: complex) -> Any:
    """For each spot, how deep it lies in the boxes of half diagonal ``reach`` around the obstacles."""
    apart = spots[:, None] - obstacles
    wide, tall = 1 - np.abs(apart.real) / reach.real, 1 - np.abs(apart.imag) / reach.imag
    return np.maximum(np.minimum(wide, tall), 0).sum(axis=1)
