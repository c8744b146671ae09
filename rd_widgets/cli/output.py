"""Printing, in whatever encoding the terminal has, and to a pipe that may have been closed."""

import os
import sys
from collections.abc import Iterable
from typing import TextIO

from .advice import for_command


def say(text: str, names: Iterable[str] = ()) -> None:
    """Print a message, with flags for its keywords. ``names`` in it are left as they are."""
    write(for_command(text, names) + "\n", sys.stdout)


def complain(text: str, names: Iterable[str] = ()) -> None:
    """Print one line on standard error."""
    write(f"rd-widgets: {for_command(' '.join(text.split()), names)}\n", sys.stderr)


def write(text: str, stream: TextIO) -> None:
    """If the reader has gone, as after ``| head``, the rest is dropped, and files are still written."""
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "replace").decode(encoding))
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def cause_of(error: BaseException) -> str:
    return "There is not enough memory." if isinstance(error, MemoryError) else str(error)
