"""The editor's view of a scheme as text."""

from collections.abc import Callable

import ipywidgets as ipw

from ...display.graphs.drawing import Drawing


class TextBox(ipw.Textarea):
    """Shows a drawing as text, and calls ``edited`` with another when asked to ``apply`` what was typed."""

    def __init__(self, edited: Callable[[Drawing], object]) -> None:
        super().__init__(layout={"display": "none"})
        self._edited = edited
        self._written: str | None = None

    def follow(self, drawing: Drawing | None) -> None:
        """Show a drawing, or None while hidden. What is being typed stays until the drawing changes."""
        text = None if drawing is None else drawing.to_text()
        if text is not None and text != self._written:
            self.value = text
        self._written = text

    def apply(self) -> None:
        """Raises an ``InputError`` that names the line if the text cannot be read."""
        typed = Drawing.from_text(self.value)
        if typed.positions or typed.to_text() != self._written:
            self._edited(typed)
