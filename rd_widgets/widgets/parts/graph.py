"""A clickable graph of substates. This is the only module that touches ipycytoscape.

Python raises nothing when that library's view goes wrong, so each workaround here has a browser test.
"""

import itertools
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, NamedTuple

import ipycytoscape
import ipywidgets
import traitlets

from ...display.graphs.placement import Point
from ...display.graphs.routes import FONT_SIZE, NODE_SIZE, Route, routes
from ...display.palette import INK, STATE
from ...display.svg import text_width
from .pacing import held

Key = Any  # Whatever hashable value the owner knows a node by.
Link = tuple[Key, Key]

_GRID = 10  # A dropped node snaps to multiples of this.


class Node(NamedTuple):
    """A square if ``state`` is "on", else a circle."""

    label: str
    state: str
    position: Point


class Arrow(NamedTuple):
    """``state``, if given, colours the arrow as that state."""

    label: str
    width: float = 1.8
    state: str = ""


class _Canvas(ipycytoscape.CytoscapeWidget):
    @traitlets.observe("graph")
    def _close_replaced(self, change: Any) -> None:
        """The constructor makes two graphs, and would leave the first open."""
        if isinstance(change.old, ipywidgets.Widget):
            change.old.close()


class Graph(ipywidgets.Box):
    """Draws nodes and arrows, and reports the mouse.

    ``on_click`` gets a node's key, ``on_arrow_click`` the keys of an arrow's ends, and ``on_move`` a key and
    a position. Without ``on_move`` the nodes cannot be dragged. Where many arrows cross, labels are
    clearest on them, near their sources.
    """

    def __init__(
        self,
        *,
        on_click: Callable[[Key], object],
        on_arrow_click: Callable[[Link], object],
        on_move: Callable[[Key, Point], object] | None = None,
        labels_on_arrows: bool = False,
    ) -> None:
        self._on_move, self._labels_on_arrows = on_move, labels_on_arrows
        self._nodes: dict[Key, ipycytoscape.Node] = {}
        self._arrows: dict[Link, ipycytoscape.Edge] = {}
        self._positions: dict[Key, Point] = {}
        self._routes: dict[Link, Route] = {}
        self._looks: dict[tuple[str, Key], tuple[Node | Arrow, str]] = {}
        self._serial = itertools.count()  # No id is used twice, since the view removes elements late.
        self._canvas = _Canvas(
            cytoscape_layout=_layout(fit=True),
            cytoscape_style=_style(),
            max_zoom=1.0,
            user_zooming_enabled=False,
            user_panning_enabled=False,
            auto_ungrabify=on_move is None,
            tooltip_source="",
            _view_count=0,
        )
        self._canvas.on("node", "tap", _reporter(self._nodes, lambda key, _: on_click(key)))
        self._canvas.on("edge", "tap", _reporter(self._arrows, lambda key, _: on_arrow_click(key)))
        self._canvas.on("node", "tapend", _reporter(self._nodes, self._dropped))
        # A view first fits itself before the page around it has its final size.
        self._canvas.observe(lambda _: self.fit(), "_view_count")
        super().__init__([self._canvas])
        self.add_class("rd-graph")

    def show(
        self,
        nodes: Mapping[Key, Node],
        arrows: Mapping[Link, Arrow],
        *,
        selected: Collection[Hashable] = (),
        marked: Collection[Key] = (),
    ) -> None:
        """Draw exactly these. Only what differs from the last call is sent to the browser."""
        positions = {key: node.position for key, node in nodes.items()}
        moved = positions != self._positions
        if rerouted := moved or arrows.keys() != self._arrows.keys():
            self._routes = routes(positions, arrows, labels_on_arrows=self._labels_on_arrows)
        if not (self._nodes.keys() <= nodes.keys() and self._arrows.keys() <= arrows.keys()):
            self._clear()  # Removing any element but the last corrupts the view.
        look: tuple[Node | Arrow, str]
        new_nodes, new_arrows = [], []
        before, self._looks = {} if rerouted else self._looks, {}
        for key, node in nodes.items():
            classes = node.state + " selected" * (key in selected) + " marked" * (key in marked)
            self._looks["node", key] = look = node, classes
            if before.get(("node", key)) == look:
                continue
            position = dict(zip("xy", node.position, strict=True))
            if key in self._nodes:
                _update(self._nodes[key], _node_data(node), classes)
                if node.position != self._positions[key]:
                    self._nodes[key].position = position
            else:
                data = {"id": f"node{next(self._serial)}", **_node_data(node)}
                self._nodes[key] = ipycytoscape.Node(data=data, classes=classes, position=position)
                new_nodes.append(self._nodes[key])
        for link, arrow in arrows.items():
            classes = f"directed {arrow.state}" + " selected" * (link in selected)
            self._looks["arrow", link] = look = arrow, classes
            if before.get(("arrow", link)) == look:
                continue
            data = _arrow_data(arrow, self._routes[link])
            if link in self._arrows:
                _update(self._arrows[link], data, classes)
            else:
                source, target = (self._nodes[key].data["id"] for key in link)
                data |= {"id": f"edge{next(self._serial)}", "source": source, "target": target}
                self._arrows[link] = ipycytoscape.Edge(data=data, classes=classes, pannable=False)
                new_arrows.append(self._arrows[link])
        self._positions = positions
        self._add(new_nodes, new_arrows, fit=moved)

    def fit(self) -> None:
        """Centre the drawing and bring all of it into view."""
        if self._canvas._view_count:
            # Of the ways to fit, only a change of size makes the view measure itself again.
            self._canvas.layout.width = "100%" if self._canvas.layout.width != "100%" else "99.99%"
            self._canvas.relayout()

    def allow_zoom(self, allowed: bool) -> None:
        """Let the wheel zoom and a drag of the background pan. Otherwise the wheel scrolls the page."""
        self._canvas.user_zooming_enabled = self._canvas.user_panning_enabled = allowed
        self._canvas.max_zoom = 3.0 if allowed else 1.0
        self.fit()

    def close(self) -> None:
        if self.comm is not None:
            self._clear()
            for part in (self._canvas.graph, self._canvas.layout, self._canvas, self.layout):
                part.close()
        super().close()

    def _add(self, nodes: list[ipycytoscape.Node], arrows: list[ipycytoscape.Edge], *, fit: bool) -> None:
        """Every addition runs the layout, which must not shift the nodes while the user joins them."""
        if nodes or arrows:
            self._canvas.cytoscape_layout = _layout(fit=fit)
            if nodes:
                self._canvas.graph.add_nodes(nodes)
            if arrows:
                self._canvas.graph.add_edges(arrows, directed=True)

    def _clear(self) -> None:
        self._canvas.cytoscape_layout = _layout(fit=False)
        self._canvas.graph.clear()
        for elements in (self._arrows, self._nodes):
            while elements:
                elements.popitem()[1].close()

    def _dropped(self, key: Key, element: Mapping[str, Any]) -> None:
        """Dragged positions do not sync, so they are read from the event."""
        dropped = element["position"]
        if self._on_move is not None and (dropped["x"], dropped["y"]) != self._positions[key]:
            x, y = (float(_GRID * round(dropped[axis] / _GRID)) for axis in "xy")
            self._nodes[key].position = dropped
            self._nodes[key].position = {"x": x, "y": y}
            self._on_move(key, (x, y))


def _reporter(
    elements: Mapping[Key, Any], report: Callable[[Key, Mapping[str, Any]], object]
) -> Callable[[Mapping[str, Any]], None]:
    """A handler of mouse events that ignores those on an element since removed."""

    def handle(event: Mapping[str, Any]) -> None:
        keys = [key for key, element in elements.items() if element.data["id"] == event["data"]["id"]]
        if keys:
            report(keys[0], event)

    return handle


def _update(element: Any, data: Mapping[str, Any], classes: str) -> None:
    if not data.items() <= element.data.items():
        held(element).data = {**element.data, **data}  # A change in place may not sync.
    if element.classes != classes:
        element.classes = classes


def _node_data(node: Node) -> dict[str, Any]:
    """A name shrinks to fit inside its node. One that is too long for that stands below."""
    font_size = min(FONT_SIZE + 1, (NODE_SIZE - 2) / max(text_width(node.label, 1), 1))
    if font_size >= 11:
        return {"label": node.label, "font_size": round(font_size, 1), "drop": 0}
    return {"label": node.label, "font_size": FONT_SIZE - 2, "drop": NODE_SIZE / 2 + FONT_SIZE - 2}


def _arrow_data(arrow: Arrow, route: Route) -> dict[str, Any]:
    shift = route.label_shift(text_width(arrow.label, FONT_SIZE))
    return {
        "label": arrow.label,
        "width": arrow.width,
        "bend": -route.bend,
        "label_x": round(shift.real),
        "label_y": round(shift.imag),
    }


def _layout(*, fit: bool) -> dict[str, Any]:
    return {"name": "preset", "fit": fit, "padding": 12}


def _style() -> list[dict[str, Any]]:
    """The light theme. A canvas cannot read the page's colours, so CSS inverts it for a dark one."""
    text = {"label": "data(label)", "color": INK, "font-family": "Helvetica, Arial, sans-serif"}
    rules: dict[str, dict[str, Any]] = {
        "core": {"active-bg-opacity": 0},
        "node": {
            **text,
            "width": NODE_SIZE,
            "height": NODE_SIZE,
            "border-width": 2.5,
            "background-opacity": 0.2,
            "font-size": "data(font_size)",
            "text-valign": "center",
            "text-margin-y": "data(drop)",
            "text-wrap": "ellipsis",
            "text-max-width": 130,
            "overlay-opacity": 0,
        },
        "node.on": {"shape": "rectangle"},
        "edge": {
            **text,
            "curve-style": "unbundled-bezier",
            "control-point-distances": "data(bend)",
            "control-point-weights": 0.5,
            "edge-distances": "node-position",
            "width": "data(width)",
            "line-color": "#555",
            "target-arrow-color": "#555",
            "target-arrow-shape": "triangle",
            "arrow-scale": 1.1,
            "source-distance-from-node": 3,
            "target-distance-from-node": 3,
            "font-size": FONT_SIZE,
            "text-margin-x": "data(label_x)",
            "text-margin-y": "data(label_y)",
            "text-outline-color": "white",
            "text-outline-width": 2,
            "text-events": "yes",
            "overlay-opacity": 0,
        },
    }
    for state in ("on", "off"):
        colour = STATE[state]
        rules.setdefault(f"node.{state}", {}).update({"background-color": colour, "border-color": colour})
        rules[f"edge.{state}"] = {
            "line-color": colour,
            "target-arrow-color": colour,
            "color": colour,
            "text-outline-width": 4,
        }
    halo = {"underlay-opacity": 0.22, "underlay-color": INK}
    rules["node.off"]["underlay-shape"] = "ellipse"
    rules["node.marked"] = {"border-width": 7, "border-style": "double", "background-opacity": 0.55}
    rules["node.selected"] = {**halo, "underlay-padding": 8}
    rules["edge.selected"] = {**halo, "underlay-padding": 6, "font-weight": "bold", "z-index": 1}
    return [{"selector": selector, "style": style} for selector, style in rules.items()]
