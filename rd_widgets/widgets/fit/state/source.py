"""Where data and saved results come from."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ....common.errors import InputError
from ....data.io.reading import read_trajectory
from ....data.trajectory import Trajectory
from ....kinetics.scheme import Scheme
from ....storage.documents import FORMAT, load, loads
from .code import call, literal

_GIVEN = "# `data` is the object that was given to the widget."
_UPLOADED = "# An upload has no path: put the folder before each name if it is not this one."
_HEAD = 4096  # Bytes that show whether a file is a saved one.
_SAVED = re.compile(rb'(\xef\xbb\xbf)?\s*\{.*"format"\s*:\s*"%s"' % FORMAT.encode(), re.DOTALL)


@dataclass(frozen=True, eq=False)
class Source:
    """``read`` takes progress, cancel and, if ``has_options``, the reader's keywords; ``lines`` says the same."""

    read: Callable[..., Trajectory]
    lines: Callable[..., list[str]]
    has_options: bool = False
    in_memory: bool = False

    @classmethod
    def of(cls, data: Any) -> "Source":
        """From ``data``, which is a trajectory or anything that ``read_trajectory`` takes."""
        if isinstance(data, Trajectory):
            return cls(lambda **_: data, lambda: [_GIVEN, "trajectory = data"], in_memory=True)
        items = data if isinstance(data, list | tuple) else [data]
        if all(isinstance(item, str | os.PathLike) for item in items):
            return cls._readable(data, literal(data))
        return cls._readable(data, "data", _GIVEN)

    @classmethod
    def uploaded(cls, files: list[tuple[str, bytes]]) -> "Source":
        """From ``files``, each a name and a content."""
        names = [name for name, _ in files]
        return cls._readable(files, literal(names if len(names) > 1 else names[0]), _UPLOADED)

    @classmethod
    def simulated(cls, scheme: Scheme, cycles: int, seed: int) -> "Source":
        """From so many ``cycles`` of ``scheme``, with this ``seed``."""
        lines = [f"simulated = {literal(scheme)}", f"trajectory = simulated.simulate({cycles}, seed={seed})"]
        return cls(lambda **_: scheme.simulate(cycles, seed=seed), lambda: lines)

    @classmethod
    def _readable(cls, data: Any, text: str, *remarks: str) -> "Source":
        return cls(
            lambda **options: read_trajectory(data, **options),
            lambda **options: [*remarks, call("trajectory = rd.read_trajectory", text, **options)],
            has_options=True,
            in_memory=_GIVEN in remarks,
        )


@dataclass(frozen=True)
class Saved:
    """What a file of ``save`` holds, with the file's name and the lines that open it."""

    content: Any
    name: str
    lines: tuple[str, ...]


def saved_in(source: Any) -> Saved | None:
    """What ``source`` holds if it is a saved file: a path, bytes, or an upload's name and content."""
    if isinstance(source, bytes | bytearray):
        source = "the saved file", source
    if isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], bytes | bytearray):
        name, content = source
        if not _is_saved(name, content[:_HEAD]):
            return None
        return Saved(loads(content, source=repr(name)), name, (_UPLOADED, f"result = rd.load({name!r})"))
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(os.path.expanduser(source)):
        return None
    path = Path(os.path.expanduser(source))
    try:
        with path.open("rb") as stream:
            head = stream.read(_HEAD)
    except OSError as error:
        raise InputError(f"Cannot read {os.fspath(source)!r}: {error.strerror or error}.") from None
    if not _is_saved(path.name, head):
        return None
    return Saved(load(source), path.name, (f"result = rd.load({literal(source)})",))


def _is_saved(name: str, head: bytes) -> bool:
    """Other JSON counts too, so that it is refused as such and not taken for a table."""
    return bool(_SAVED.match(head)) or (name.lower().endswith(".json") and head.lstrip()[:1] in (b"{", b""))
