"""The optional libraries that read special formats."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from ....common.errors import Cancelled, InputError


def required(module: str, what: str) -> Any:
    try:
        with np.printoptions():  # Importing pyabf changes them for everyone.
            return import_module(module)
    except ImportError as error:
        raise InputError(f"Reading {what} needs {module}. Install it with: pip install {module}") from error


@contextmanager
def failures_of(what: str) -> Iterator[None]:
    """These libraries meet a damaged file with almost any kind of exception."""
    try:
        yield
    except (InputError, Cancelled):
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"The file starts like {what}, but it is truncated or damaged ({cause}).") from error
