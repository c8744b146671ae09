"""The file that an editor restores its drawing from, and saves it to as it changes."""

import os
from pathlib import Path

from ...common.errors import InputError
from ...common.files import atomic_writer
from ...display.graphs.drawing import Drawing
from ...kinetics.scheme import Scheme
from ...storage.documents import load


class Autosave:
    """``restored`` is the drawing that the file held, or None.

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
