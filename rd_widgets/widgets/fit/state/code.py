"""Values and calls as Python source."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ....kinetics.scheme import Scheme

_WIDTH = 100


def program(lines: Iterable[str]) -> str:
    """These ``lines``, after the import that they need."""
    return "\n".join(["import rd_widgets as rd", "", *lines])


def literal(value: Any) -> str:
    """Source for a ``value``, with every digit."""
    if isinstance(value, Scheme):
        rates = "".join(f"        {edge!r}: {float(rate)!r},\n" for edge, rate in value.rates.items())
        return f"rd.Scheme(\n    on={list(value.on)!r},\n    off={list(value.off)!r},\n    rates={{\n{rates}    }},\n)"
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(key)}: {literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    return repr(value.tolist() if isinstance(value, np.generic | np.ndarray) else value)


def call(start: str, *arguments: str, **keywords: Any) -> str:
    """A call such as ``start(argument, keyword=value)``. The ``arguments`` are source already.

    An executor is left out of the ``keywords``, since it does not affect a result.
    """
    keywords.pop("executor", None)
    parts = [*arguments, *(f"{name}={literal(value)}" for name, value in keywords.items())]
    line = f"{start}({', '.join(parts)})"
    return line if len(line) <= _WIDTH else "\n".join([f"{start}(", *(f"    {part}," for part in parts), ")"])
