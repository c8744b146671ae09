"""Where a graph's arrows run and their labels stand. A point is the complex number x + iy, with y down."""

import cmath
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .placement import Point

NODE_SIZE = 48
FONT_SIZE = 15

_LANE = 18.0  # The bend that parts two opposite arrows.
_DETOUR = 2.2 * NODE_SIZE  # The bend that takes an arrow round a node in its way.
_SHARES = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.27, 0.73])  # Places along an arrow, the best first.
_LABEL = complex(
    3.0 * FONT_SIZE, FONT_SIZE
)  # LengthBias for any label, so that a new rate moves no other label.


@dataclass(frozen=True)
class Route:
    """A parabola whose control point is ``bend`` to the left of the straight line.

    The label touches it at ``anchor`` from its middle, and lies in the direction ``side`` from there.
    """

    bend: float
    anchor: complex
    side: complex

    def label_shift(self, width: float) -> complex:
        """From the middle of the arrow to the centre of a label of this width."""
        return self.anchor + _aside(self.side, width)


def routes(
    positions: Mapping[Hashable, Point], links: Collection[tuple[Any, Any]], *, labels_on_arrows: bool
) -> dict[Any, Route]:
    """A route for each (source, target). Arrows avoid nodes; labels avoid nodes, arrows and each other."""
    centres = {key: complex(*point) for key, point in positions.items()}
    nodes = np.array(list(centres.values()))
    ends = {link: (centres[link[0]], centres[link[1]]) for link in links}
    bends = {link: _bend(*ends[link], nodes, paired=link[::-1] in ends) for link in links}
    if labels_on_arrows:
        shifts = {link: np.diff(_points(*ends[link], bends[link], np.array([0.5, 0.32]))) for link in links}
        return {link: Route(bends[link], complex(shifts[link][0]), 0) for link in links}
    crowded = len(links) > 80  # No placing can save such a drawing, and trying would be slow.
    traces = np.array([_points(*ends[link], bends[link], np.linspace(0.15, 0.85, 21)) for link in links])
    labels = np.full(len(links), 1e9 + 0j)
    found = {}
    for index, link in [*enumerate(links)] * (1 if crowded else 2):
        start, end = ends[link]
        side = _left(start, end) * (-1 if bends[link] < 0 else 1)
        anchors = _points(start, end, bends[link], _SHARES)
        spots = anchors + _aside(side, _LABEL.real)
        best = 0
        if not crowded:
            faults = (
                4 * _overlaps(spots, nodes, (_LABEL + NODE_SIZE * (1 + 1j)) / 2)
                + 8 * _overlaps(spots, np.delete(labels, index), _LABEL)
                + _overlaps(spots, np.delete(traces, index, axis=0).ravel(), _LABEL / 2 + 2j)
            )
            best = int(faults.argmin())
        labels[index] = spots[best]
        found[link] = Route(bends[link], complex(anchors[best] - anchors[0]), side)
    return found


def _left(start: complex, end: complex) -> complex:
    return -1j * cmath.rect(1, cmath.phase(end - start))


def _aside(side: complex, width: float) -> complex:
    return side * (3 + abs(side.real) * width / 2 + abs(side.imag) * FONT_SIZE / 2)


def _bend(start: complex, end: complex, nodes: Any, *, paired: bool) -> float:
    length = abs(end - start)
    seen = (nodes - start) / (1j * _left(start, end))  # The arrow runs along the real axis from 0.
    in_the_way = (seen.real > 1) & (seen.real < length - 1) & (np.abs(seen.imag) < 0.6 * NODE_SIZE)
    if in_the_way.any():
        return _DETOUR if paired or seen.imag[in_the_way].mean() >= 0 else -_DETOUR
    return _LANE if paired else 0.0


def _points(start: complex, end: complex, bend: float, shares: Any) -> Any:
    return start + shares * (end - start) + 2 * shares * (1 - shares) * bend * _left(start, end)


def _overlaps(spots: Any, obstacles: Any, reach: complex) -> Any:
    """For each spot, how deep it lies in the boxes of half diagonal ``reach`` around the obstacles."""
    apart = spots[:, None] - obstacles
    wide, tall = 1 - np.abs(apart.real) / reach.real, 1 - np.abs(apart.imag) / reach.imag
    return np.maximum(np.minimum(wide, tall), 0).sum(axis=1)
