"""Drawing a scheme with the mouse."""

from collections.abc import Hashable
from typing import Any

import ipywidgets as ipw
import traitlets

from .. import examples
from ..common.errors import InputError
from ..common.states import Pair
from ..display.graphs.diagrams import scheme_svg
from ..display.graphs.drawing import Drawing
from ..display.graphs.placement import Point
from ..display.svg import escape, number
from ..kinetics.scheme import Scheme
from ..storage.documents import dumps, loads_drawing
from .parts.base import Panel, Subject, remark, row, show_only
from .parts.download import download_link
from .parts.graph import Arrow, Graph, Node
from .parts.history import History
from .parts.pacing import Later
from .parts.upload import Upload

_TOOLS = {
    "select": ("Select", "Click a substate or an arrow to change it. Drag a substate to move it."),
    "one way": ("→", "Connect one way: click the source, then the target."),
    "both ways": ("⇄", "Connect both ways: click one substate, then the other."),
}
_HEIGHT = "258px"


class SchemeEditor(Panel):
    """Squares are on substates and circles off substates. With no scheme, the editor starts empty.

    While the drawing is not a valid scheme, ``problem`` says why and ``value`` keeps the last one that was.
    """

    value = Subject(Scheme, help="The scheme, with the positions of its substates.")
    problem = traitlets.Unicode(help="What the drawing lacks. It is empty when the drawing is the value.")
    marked = traitlets.Tuple(help="Substates to highlight.")
    tool = traitlets.Enum(list(_TOOLS), "select", help="What a click on a substate does.")

    def __init__(self, value: Scheme | Drawing | None = None, **traits: Any) -> None:
        drawing = value if isinstance(value, Drawing) else None
        super().__init__(value=None if drawing else value, **traits)
        self._history = History(Drawing.of(drawing or self.value or Drawing()).placed())
        self._selected: Any = None  # A name, or a pair of them.
        self._written: str | None = None  # The drawing as last put into the text box.
        self._published: Scheme | None = None
        self._filling, self._update_link_later = False, Later(0.25, self._update_link)
        self._graph = Graph(
            on_click=self._guarded(self._clicked),
            on_arrow_click=self._guarded(self._select),
            on_move=self._guarded(self._moved),
        )
        self._graph.layout.height = _HEIGHT
        self._text = ipw.Textarea(layout={"height": _HEIGHT, "width": "auto", "display": "none"})
        self._show(self._file_row(), self._tool_row(), self._graph, self._text, self._inspector())
        self.observe(self._guarded(self._value_set), "value")
        self.observe(lambda _: self._select(None), "tool")
        self.observe(lambda _: self._refresh(), "marked")
        self._publish()

    @property
    def drawing(self) -> Drawing:
        """What is drawn, complete or not. ``save`` takes it, and the editor opens it."""
        return self._history.present

    def undo(self) -> None:
        self._history.undo()
        self._publish()

    def redo(self) -> None:
        self._history.redo()
        self._publish()

    def fit_view(self) -> None:
        """Bring the whole drawing into view, as is needed after a hidden tab is shown."""
        self._graph.fit()

    def _file_row(self) -> ipw.HBox:
        options = [("Examples…", ""), *((name, name) for name in examples.names())]
        self._examples = ipw.Dropdown(options=options, tooltip="Examples")
        self._examples.observe(self._guarded(self._example_chosen), "value")
        self._as_text = ipw.ToggleButton(description="Text", tooltip="Edit the scheme as text")
        self._as_text.observe(self._guarded(self._text_toggled), "value")
        self._links = ipw.HTML().add_class("rd-links")
        opener = Upload(
            self._guarded(self._opened), lambda reason: setattr(self, "error", reason), single="Open"
        )
        new = self._button("New", lambda: self._edit(Drawing()), "Start an empty scheme")
        image = self._button("", self._export, "Make an image to download", icon="camera")
        return row(self._examples, new, self._as_text, opener, self._links, image)

    def _tool_row(self) -> ipw.HBox:
        self._tools = {
            tool: self._button(text, lambda tool=tool: setattr(self, "tool", tool), hint)  # type: ignore[misc]
            for tool, (text, hint) in _TOOLS.items()
        }
        self._undo = self._button("", self.undo, "Undo", icon="undo")
        self._redo = self._button("", self.redo, "Redo", icon="repeat")
        zoom = ipw.ToggleButton(icon="search-plus", tooltip="Zoom with the wheel, and pan by dragging")
        zoom.observe(lambda change: self._graph.allow_zoom(change.new), "value")
        adders = [
            self._button("□ On", lambda: self._add("on"), "Add an on substate"),
            self._button("○ Off", lambda: self._add("off"), "Add an off substate"),
        ]
        return row(*adders, *self._tools.values(), self._undo, self._redo, zoom)

    def _inspector(self) -> ipw.HBox:
        self._status = ipw.HTML().add_class("rd-grow")
        self._name = ipw.Text(description="Name", continuous_update=False, layout={"width": "170px"})
        self._name.observe(self._guarded(self._renamed), "value")
        self._rate = ipw.FloatText(description="Rate (1/s)")
        self._rate.observe(self._guarded(self._rate_typed), "value")
        self._switch = self._button("On ↔ off", lambda: self._edit(self.drawing.switched(self._selected)))
        self._delete = self._button("Delete", self._delete_selected)
        self._apply = self._button("Apply", self._apply_text, button_style="primary")
        inspector = row(self._name, self._rate, self._switch, self._delete, self._apply, self._status)
        inspector.layout.min_height = "32px"
        return inspector

    def _edit(self, drawing: Drawing, gesture: Hashable = None) -> None:
        self._history.record(drawing.placed(self.drawing), gesture)
        self._publish()

    def _publish(self) -> None:
        try:
            scheme = self.drawing.scheme()
        except InputError as error:
            self.problem = (
                str(error) if self.drawing.substates else "Add an on and an off substate, and connect them."
            )
            self._refresh()
        else:
            self.problem = ""
            self._refresh()
            self._published = self.value = scheme

    def _value_set(self, _: Any) -> None:
        """A value from outside. It is not published again, since a link would take that for a conflict."""
        if self.value is not self._published:
            self._published = self.value
            old, new = self.drawing, Drawing.of(self.value or Drawing()).placed(self.drawing)
            changed = frozenset(edge for edge, rate in new.rates.items() if old.rates.get(edge) != rate)
            self._history.record(new, changed if old.rates.keys() == new.rates.keys() else None)
            self.problem = "" if self.value else "There is no scheme."
            self._refresh(sliding=len(changed) > 0 and old.rates.keys() == new.rates.keys())

    def _add(self, state: str) -> None:
        self._edit(self.drawing.with_substate(state))

    def _clicked(self, name: str) -> None:
        source = self._selected
        if self.tool == "select" or not isinstance(source, str) or source == name:
            self._select(name)
        else:
            self._selected = None
            self._edit(self.drawing.connected(source, name, both_ways=self.tool == "both ways"))

    def _select(self, key: str | Pair | None) -> None:
        self._selected = None if key == self._selected else key
        self._refresh()

    def _moved(self, name: str, position: Point) -> None:
        self._edit(self.drawing.moved(name, position))

    def _delete_selected(self) -> None:
        gone = self._selected
        self._edit(
            self.drawing.without(gone) if isinstance(gone, str) else self.drawing.with_rates({gone: 0})
        )

    def _renamed(self, change: Any) -> None:
        if not self._filling and isinstance(self._selected, str):
            renamed = self.drawing.renamed(self._selected, change.new.strip())
            self._selected = change.new.strip()
            self._edit(renamed)

    def _rate_typed(self, change: Any) -> None:
        if not self._filling and isinstance(self._selected, tuple):
            self._edit(self.drawing.with_rates({self._selected: change.new}))

    def _example_chosen(self, change: Any) -> None:
        if change.new:
            self._examples.value = ""
            self._edit(Drawing.of(examples.scheme(change.new)).placed())
            self._status.value = remark("hint", examples.description(change.new))

    def _opened(self, files: list[tuple[str, bytes]]) -> None:
        self._edit(loads_drawing(files[0][1], source=repr(files[0][0])).placed())

    def _export(self) -> None:
        drawing = self.drawing
        picture = scheme_svg(drawing.on, drawing.off, drawing.rates, drawing.positions)
        self._update_link(download_link("SVG", "scheme.svg", picture, "image/svg+xml"))

    def _update_link(self, more: str = "") -> None:
        saved = self.drawing if self.problem else self.drawing.scheme()
        self._links.value = download_link("Save", "scheme.json", dumps(saved), "application/json") + more

    def _text_toggled(self, change: Any) -> None:
        if not change.new:
            try:
                self._apply_text()
            except InputError:
                self._as_text.value = True  # What was typed stays until it can be read.
                raise
            self._written = None
        show_only(change.new, self._text)
        show_only(not change.new, self._graph)
        self._select(None)
        self._graph.fit()

    def _apply_text(self) -> None:
        typed = Drawing.from_text(self._text.value)
        if typed.to_text() != self.drawing.to_text():
            self._edit(typed)

    def _refresh(self, *, sliding: bool = False) -> None:
        drawing, selected = self.drawing, self._selected
        if selected not in drawing.substates and selected not in drawing.rates:
            selected = self._selected = None
        nodes = {
            x: Node(x, "on" if x in drawing.on else "off", drawing.positions[x]) for x in drawing.substates
        }
        arrows = {edge: Arrow(number(rate)) for edge, rate in drawing.rates.items()}
        self._graph.show(nodes, arrows, selected=[selected], marked=self.marked)
        for tool, button in self._tools.items():
            button.button_style = "primary" if tool == self.tool else ""
        self._undo.disabled, self._redo.disabled = not self._history.past, not self._history.future
        (self._update_link_later if sliding else self._update_link)()
        self._fill_inspector()

    def _fill_inspector(self) -> None:
        selected, as_text = self._selected, self._as_text.value
        substate, arrow = isinstance(selected, str) and self.tool == "select", isinstance(selected, tuple)
        self._filling = True
        try:
            if substate:
                self._name.value = selected
            if arrow:
                self._rate.value = self.drawing.rates[selected]
        finally:
            self._filling = False
        if as_text and self._written != self.drawing.to_text():
            self._written = self._text.value = self.drawing.to_text()
        show_only(substate, self._name, self._switch)
        show_only(arrow, self._rate)
        show_only(substate or arrow, self._delete)
        show_only(as_text, self._apply)
        if arrow:
            self._status.value = escape(" → ".join(selected))
        elif substate:
            self._status.value = ""
        elif selected is not None:
            self._status.value = remark("hint", f"From {selected}: now click the target.")
        else:
            hint = (
                "Lines read like: on: O, off: C, O -> C 50, O <-> C 50 20."
                if as_text
                else _TOOLS[self.tool][1]
            )
            self._status.value = remark("warning", self.problem) or remark("hint", hint)
