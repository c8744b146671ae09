"""The menu of examples. It is in groups, which ipywidgets' Dropdown cannot show."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import anywidget
import traitlets

from ... import examples
from ...display.graphs.drawing import Drawing
from ..parts.static import script


class ExampleMenu(anywidget.AnyWidget):
    """Calls ``chosen`` with the name of an example."""

    _esm = script(Path(__file__).with_name("menu.js"))
    groups: Any = traitlets.List().tag(sync=True)
    shown: Any = traitlets.Tuple(help="The name of an example, or else the text in its place.").tag(sync=True)

    def __init__(self, chosen: Callable[[str], object]) -> None:
        groups = [(heading, list(titles.items())) for heading, titles in examples.groups().items()]
        super().__init__(groups=groups, shown=("", ""))
        self._last = ""
        self.on_msg(lambda _, name, buffers: chosen(name))
        self.add_class("rd-menu")

    def follow(self, drawing: Drawing) -> None:
        """Show the example that is drawn, or say that the last one was changed while its arrows remain."""
        parts = drawing.on, drawing.off, drawing.rates
        name = next((name for name, own in _drawings().items() if (own.on, own.off, own.rates) == parts), "")
        self._last, text = name or self._last, "Examples…"
        if not name and self._last and _drawings()[self._last].rates.keys() == drawing.rates.keys():
            title = next(own[self._last] for own in examples.groups().values() if self._last in own)
            text = f"{title}, changed"
        self.shown = name, text


@cache
def _drawings() -> dict[str, Drawing]:
    return {name: Drawing.of(examples.scheme(name)) for name in examples.names()}
