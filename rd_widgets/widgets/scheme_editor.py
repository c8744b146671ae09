"""Drawing a scheme with the mouse and the keyboard."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as ipw
import traitlets

from .. import examples
from ..common.errors import InputError
from ..display.graphs.diagrams import Arrow, Node, rate_label
from ..display.graphs.drawing import Drawing
from ..display.results.html import picture
from ..kinetics.scheme import Scheme
from ..storage.documents import loads, loads_drawing
from .editing.controls import ExampleMenu, Inspector, TextBox
from .editing.edits import History, with_placed, with_positions_of, with_typed_rates
from .editing.keeping import Keeper
from .parts.autosave import Autosave
from .parts.background import Later
from .parts.base import Panel, Subject, remark, row, show_only
from .parts.graph import Graph
from .parts.title_bar import TitleBar
from .parts.upload import Upload

# Seconds for which the label of a sliding rate waits, since it repaints the whole graph.
_AFTER_THE_PLOTS = 0.05
_CONNECT = "Drag one substate onto another to connect them."
_TOOLS = {
    "select": (
        "Select",
        f"Arrows are rates, in 1/s: click one and type. Double-click to add a substate. {_CONNECT}",
    ),
    "one way": ("→", "Connect one way: click the source, then the target."),
    "both ways": ("⇄", "Connect both ways: click one substate, then the other."),
}
_TEXT_HINT = "Lines read like: on: O, off: C, O -> C 50, O <-> C 50 20, C -> O 5e7*c, concentration: 2 uM."
_EMPTY = "Add an on and an off substate, and connect them."
_EXPLANATION = (
    "The molecule hops at random along the arrows, whose numbers are rates; squares are on, and circles off."
)


class SchemeEditor(Panel):
    """Draw a scheme. Squares are on substates, circles are off substates, and arrows carry rates in 1/s.

    A rate that is typed as ``5e7*c`` is proportional to the concentration, and one typed as ``300*exp(V/25mV)``
    depends on the voltage.

    Parameters
    ----------
    value : Scheme, optional
        What to start from. With none, the editor starts empty.
    autosave : str or path, optional
        A JSON file that the drawing is saved to as it changes. If it exists, its drawing takes the place of
        ``value``, so a restart of the kernel loses nothing.
    **traits
        Any of the attributes below.

    Attributes
    ----------
    value : Scheme or None
        The last valid scheme that was drawn, also in an ``autosave`` file, with the positions of its substates.
    problem : str
        Why the drawing is not a valid scheme; empty when it is.
    marked : tuple of str
        Substates to highlight.
    tool : {"select", "one way", "both ways"}
        Whether a click on a substate selects it or connects it.
    error : str
        What last went wrong in a callback.

    Examples
    --------
    >>> import rd_widgets as rd
    >>> rd.SchemeEditor(rd.examples.scheme("cco")).drawing.off
    ('C1', 'C2')
    """

    value = Subject(Scheme, help="The scheme, with the positions of its substates.")
    problem = traitlets.Unicode(help="What the drawing lacks. It is empty when the drawing is the value.")
    marked = traitlets.Tuple(help="Substates to highlight.")
    tool = traitlets.Enum(list(_TOOLS), "select", help="What a click on a substate does.")

    _style_sheet = Path(__file__).parent / "editing" / "editor.css"

    def __init__(
        self,
        value: Scheme | Drawing | None = None,
        *,
        autosave: str | os.PathLike[str] | None = None,
        **traits: Any,
    ) -> None:
        drawing = value if isinstance(value, Drawing) else None
        file = None if autosave is None else Autosave(autosave, (Scheme, Drawing), "a scheme")
        super().__init__(value=None if drawing else value, **traits)
        self._history = History(Drawing.of(drawing or self.value or Drawing()).placed())
        self._selected: Any = None  # A name, or a pair of them.
        self._published: Scheme | None = None
        # Is told of the user's every change, and whether it was made in place rather than to another scheme.
        self._edited: Callable[[Drawing, bool], object] = lambda drawing, in_place: None
        failed = partial(setattr, self, "error")
        self._keeper = Keeper(failed)
        self._text = TextBox(lambda typed: self._replace(with_positions_of(typed, self.drawing)))
        handlers = {name: self._guarded(handler) for name, handler in self._gestures().items()}
        self._graph = Graph(handlers, editable=True)
        self._draw_later = Later(_AFTER_THE_PLOTS, self._draw)
        self._inspector = Inspector(
            self._guarded(self._rename),
            self._guarded(lambda rate: self._edit(self.drawing.with_rates({self._selected: rate}))),
            self._guarded(lambda binding: self._edit(self.drawing.with_binding(self._selected, binding))),
            self._button("On ↔ off", lambda: self._edit(self.drawing.switched(self._selected))),
            self._button("Delete", self._delete_selected),
            self._button("Apply", self._text.apply, button_style="primary"),
        )
        self._examples = ExampleMenu(self._guarded(self._example_chosen))
        files = Upload(self._guarded(self._opened), failed, single="Open"), self._keeper.links
        self._title = TitleBar("Scheme", _EXPLANATION, self._examples, *files, self._keeper.copy_button)
        self._show(self._title, self._tool_row(), self._graph, self._text, self._inspector)
        self.add_class("rd-editor")
        self.observe(self._guarded(self._value_set), "value")
        self.observe(lambda _: self._select(None), "tool")
        self.observe(lambda _: self._refresh(), "marked")
        self._publish()
        if file is not None:
            if isinstance(file.restored, Drawing):
                self._follow(loads(file.path.read_bytes(), key="last_complete"), file.restored)
            self._keeper.file = file
            self._replace(Drawing.of(file.restored or self.drawing).placed())

    @property
    def drawing(self) -> Drawing:
        """What is drawn, complete or not. ``save`` takes it, and the editor opens it."""
        return self._history.present

    def undo(self) -> None:
        """Take back the last edit. A scheme set from outside counts as one, and so does a drag of a slider."""
        self._history.undo()
        self._publish()

    def redo(self) -> None:
        """Make again the edit that was last taken back."""
        self._history.redo()
        self._publish()

    def fit_view(self) -> None:
        """Centre the drawing, and bring all of it into view."""
        self._graph.fit()

    def _still(self) -> str:
        return picture(self._keeper.svg(), "The scheme and its rates") if self.drawing.substates else ""

    def _gestures(self) -> dict[str, Callable[..., object]]:
        return {
            "click": self._clicked,
            "place": lambda x, y, shift: self._edit(with_placed(self.drawing, x, y, shift=shift)),
            "move": lambda name, x, y: self._edit(self.drawing.moved(name, (float(x), float(y)))),
            "connect": self._dragged_onto,
            "switch": lambda name: self._edit(self.drawing.switched(name)),
            "type": self._typed,
            "delete": self._delete_selected,
            "undo": self.undo,
            "redo": self.redo,
        }

    def _tool_row(self) -> ipw.HBox:
        self._tools = {
            tool: self._button(text, lambda tool=tool: setattr(self, "tool", tool), hint)  # type: ignore[misc]
            for tool, (text, hint) in _TOOLS.items()
        }
        self._undo = self._button("", self.undo, "Undo (Ctrl+Z)", icon="undo")
        self._redo = self._button("", self.redo, "Redo (Ctrl+Shift+Z)", icon="repeat")
        zoom = ipw.ToggleButton(icon="search-plus", tooltip="Zoom with the wheel, and pan by dragging")
        ipw.dlink((zoom, "value"), (self._graph.overlay, "zoomable"))
        ipw.dlink((self, "tool"), (self._graph.overlay, "tool"))
        self._as_text = ipw.ToggleButton(description="Text", tooltip="Edit the scheme as text")
        self._as_text.observe(self._guarded(self._text_toggled), "value")
        return row(
            self._button("□ On", lambda: self._add("on"), "Add an on substate"),
            self._button("○ Off", lambda: self._add("off"), "Add an off substate"),
            *self._tools.values(),
            *(self._undo, self._redo, zoom),
            self._button("New", lambda: self._replace(Drawing()), "Start an empty scheme").add_class(
                "rd-gap"
            ),
            self._as_text,
            self._button("", self._keeper.offer_image, "Make an image to download", icon="camera"),
        ).add_class("rd-small")

    def _edit(self, drawing: Drawing) -> None:
        """Take a ``drawing`` that one gesture has made of the present one."""
        self._history.record(drawing.placed(self.drawing))
        self._publish(in_place=True)

    def _replace(self, drawing: Drawing) -> None:
        """Take a ``drawing`` that may be of quite another scheme."""
        self._history.record(drawing.placed(self.drawing))
        self._publish()

    def _follow(self, scheme: Scheme | None, draft: Drawing | None) -> None:
        """Show the last complete ``scheme`` of an owner, or the unfinished ``draft`` over it."""
        self.value = scheme
        if draft is None and self.problem:
            self._show_value()
        elif draft is not None and draft != self.drawing:
            self._history.record(draft.placed(self.drawing))
            self._check()

    def _publish(self, *, in_place: bool = False) -> None:
        if (scheme := self._check()) is not None:
            self._published = self.value = scheme
        self._edited(self.drawing, in_place)

    def _check(self) -> Scheme | None:
        """Show the drawing with what it lacks, and return its scheme if it is complete."""
        try:
            scheme, self.problem = self.drawing.scheme(), ""
        except InputError as error:
            scheme, self.problem = None, str(error) if self.drawing.substates else _EMPTY
        self._refresh()
        return scheme

    def _value_set(self, _: Any) -> None:
        """A value from outside. It is not published again, since a link would take that for a conflict."""
        if self.value is not self._published:
            self._show_value()

    def _show_value(self) -> None:
        self._published = self.value
        old, new = self.drawing, Drawing.of(self.value or Drawing()).placed(self.drawing)
        changed = frozenset(edge for edge, rate in new.rates.items() if old.rates.get(edge) != rate)
        self._history.record(new, changed if old.rates.keys() == new.rates.keys() else None)
        self.problem = "" if self.value else "There is no scheme."
        self._refresh(sliding=len(changed) > 0 and old.rates.keys() == new.rates.keys())

    def _add(self, state: str) -> None:
        self._edit(self.drawing.with_substate(state))

    def _clicked(self, *names: str) -> None:
        source = self._selected
        if self.tool == "select" or len(names) != 1 or not isinstance(source, str):
            self._select(names[0] if len(names) == 1 else names or None)
        elif source == names[0]:
            self._select(None)
        else:
            self._selected = source, names[0]
            self._edit(self.drawing.connected(source, names[0], both_ways=self.tool == "both ways"))

    def _dragged_onto(self, source: str, target: str, shift: bool) -> None:
        self._selected = source, target
        self._edit(self.drawing.connected(source, target, both_ways=not shift and self.tool != "one way"))

    def _typed(self, *names: str, text: str) -> None:
        if len(names) == 1:
            self._selected = names[0]
            self._rename(text)
        else:
            self._edit(with_typed_rates(self.drawing, (names[0], names[1]), text))

    def _select(self, key: Any) -> None:
        self._selected = key
        self._refresh()

    def _delete_selected(self) -> None:
        if (gone := self._selected) is not None:
            self._edit(
                self.drawing.without(gone) if isinstance(gone, str) else self.drawing.with_rates({gone: 0})
            )

    def _rename(self, name: str) -> None:
        if isinstance(self._selected, str):
            renamed, self._selected = self.drawing.renamed(self._selected, name.strip()), name.strip()
            self._edit(renamed)

    def _example_chosen(self, name: str) -> None:
        self._selected = None
        self._replace(Drawing.of(examples.scheme(name)).placed())
        self._inspector.status.value = remark(
            "hint", f"{examples.description(name)} Arrows are rates, in 1/s."
        )

    def _opened(self, files: list[tuple[str, bytes]]) -> None:
        self._replace(loads_drawing(files[0][1], source=repr(files[0][0])).placed())

    def _text_toggled(self, change: Any) -> None:
        if not change.new:
            try:
                self._text.apply()
            except InputError:
                self._as_text.value = True  # What was typed stays until it can be read.
                raise
        show_only(change.new, self._text)
        show_only(not change.new, self._graph)
        self._select(None)

    def _draw(self) -> None:
        if self.comm is None:  # It was closed while this call waited.
            return
        drawing = self.drawing
        nodes = {
            x: Node(x, "on" if x in drawing.on else "off", drawing.positions[x]) for x in drawing.substates
        }
        arrows = {edge: Arrow(rate_label(edge, rate, drawing.rules)) for edge, rate in drawing.rates.items()}
        self._graph.show(nodes, arrows, selected=[self._selected], marked=self.marked)

    def _refresh(self, *, sliding: bool = False) -> None:
        drawing, selected, as_text = self.drawing, self._selected, self._as_text.value
        if selected not in drawing.substates and selected not in drawing.rates:
            selected = self._selected = None
        (self._draw_later if sliding else self._draw)()
        for tool, button in self._tools.items():
            button.button_style = "primary" if tool == self.tool else ""
        self._undo.disabled, self._redo.disabled = not self._history.past, not self._history.future
        self._examples.follow(drawing)
        self._keeper.follow(drawing, self.value, sliding=sliding)
        self._text.follow(drawing if as_text else None)
        hint = _TEXT_HINT if as_text else _TOOLS[self.tool][1]
        advice = f" {_CONNECT}" * (len(drawing.substates) > 1 and not drawing.rates)
        words = remark("warning", self.problem + advice) or remark("hint", hint)
        if isinstance(selected, str) and self.tool != "select":
            selected, words = None, remark("hint", f"From {selected}: now click the target.")
        self._inspector.show(drawing, selected, as_text=as_text, otherwise=words)
