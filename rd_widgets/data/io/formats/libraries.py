"""What the readers of binary formats share: their optional libraries, and the choice of a channel."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from ....common.errors import Cancelled, InputError
from ..request import Request, choice, is_name


def required(module: str, what: str) -> Any:
    """Import the optional library that reading ``what`` needs, or say how to install it."""
    try:
        with np.printoptions():  # Importing pyabf changes them for everyone.
            return import_module(module)
    except ImportError as error:
        raise InputError(f"Reading {what} needs {module}. Install it with: pip install {module}") from error


@contextmanager
def failures_of(what: str) -> Iterator[None]:
    """A context that turns a library's exception, of whatever kind, into a message.

    A library also fails on sound files of a version that it does not know, so the file is not called damaged.
    """
    try:
        yield
    except (InputError, Cancelled, MemoryError):
        raise
    except Exception as error:
        cause = str(error)[:200]
        if not cause or not cause.isprintable() or "\\x" in cause:  # It may quote the file's bytes.
            cause = type(error).__name__
        raise InputError(
            f"It starts like {what}, but could not be read ({cause}). It may be of a version that is not "
            "supported, or an incomplete copy. If its own program opens it, export it from there as text."
        ) from error


def chosen_channel(names: list[str], units: list[str], request: Request) -> int:
    """The channel that ``column=`` names, or else the only one, or else the only current."""
    if request.column in names:
        return names.index(request.column)
    if request.column in range(len(names)):
        return int(request.column)
    currents = [k for k, unit in enumerate(units) if unit.endswith("A")]
    if request.column is None and (len(names) == 1 or len(currents) == 1):
        return currents[0] if currents else 0
    by_name = len(set(names)) == len(names) and all(map(is_name, names))
    raise choice(f"The file has the channels {names}.", "column", names if by_name else range(len(names)))
