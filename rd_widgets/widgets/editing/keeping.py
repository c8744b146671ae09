"""All that holds an editor's drawing: a link to save it, a cell to copy, and a file that follows it."""

import os
from collections.abc import Callable
from pathlib import Path

import ipywidgets as ipw

from ...common.errors import InputError
from ...common.files import atomic_writer
from ...display.graphs.diagrams import scheme_svg
from ...display.graphs.drawing import Drawing
from ...kinetics.scheme import Scheme
from ...storage.documents import dumps, load
from ..parts.download import CopyButton, download_link
from ..parts.pacing import Later

_PAUSE = 0.25  # Seconds without a slider moving, after which the scheme is saved.


class Autosave:
    """A file that follows a drawing. ``restored`` is the drawing that it held at first, or None.

    A file that holds anything else is refused, since it would be overwritten.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"autosave= takes the path of a file, not {path!r}.")
        self._path = Path(os.path.expanduser(path)).absolute()  # The working folder may change later.
        self._written: str | None = None
        self.restored: Drawing | None = None
        if not self._path.parent.is_dir():
            raise InputError(f"Cannot save to {os.fspath(path)!r}: there is no such folder.")
        if self._path.is_dir() or (self._path.exists() and self._path.stat().st_size):
            try:
                held = load(path)
                if not isinstance(held, Scheme | Drawing):
                    raise InputError(f"{os.fspath(path)!r} holds a {type(held).__name__}, not a scheme.")
            except InputError as error:
                raise InputError(f"{error} It was left as it is; give autosave= another name.") from None
            self.restored = Drawing.of(held)

    def write(self, text: str) -> None:
        """Replace the file's content, unless this is what was written last."""
        if text != self._written:
            with atomic_writer(self._path) as stream:
                stream.write(text)
            self._written = text


class Keeper:
    """Keeps ``links``, ``copy_button`` and any ``file`` up to date. ``failed`` is told why a file was not saved."""

    def __init__(self, failed: Callable[[str], object]) -> None:
        self.links = ipw.HTML().add_class("rd-links")
        hint = "Copy a %%scheme cell with these rates and positions, to paste into the notebook"
        self.copy_button = CopyButton(label="Copy as cell", hint=hint)
        self.file: Autosave | None = None
        self._failed, self._drawing = failed, Drawing()
        self._keep_later = Later(_PAUSE, self._keep)

    def follow(self, drawing: Drawing, *, sliding: bool) -> None:
        """While a slider moves, the work waits for a pause."""
        self._drawing = drawing
        (self._keep_later if sliding else self._keep)()

    def svg(self) -> str:
        """A picture of the drawing."""
        return scheme_svg(self._drawing.on, self._drawing.off, self._drawing.rates, self._drawing.positions)

    def offer_image(self) -> None:
        """Add a link to the picture, which lasts until the next change."""
        self._keep()
        self.links.value += download_link("SVG", "scheme.svg", self.svg(), "image/svg+xml")

    def _keep(self) -> None:
        try:
            saved = dumps(self._drawing.scheme())
        except InputError:  # It is half drawn.
            saved = dumps(self._drawing)
        self.links.value = download_link("Save", "scheme.json", saved, "application/json")
        self.copy_button.text = self._drawing.to_cell()
        if self.file is not None:
            try:
                self.file.write(saved)
            except InputError as error:
                self._failed(str(error))
