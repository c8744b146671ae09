"""One call of ``read_trajectory``: its keywords, and what it has understood so far."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ...common.errors import AmbiguousInput, InputError
from ...common.messages import Advice, AnalysisWarning, Message, joined, message_of
from ...common.progress import Monitor
from ...common.validation import checked_choice, checked_time
from ..units import seconds_per

UNITS = ("s", "ms", "us", "ns", "min")
_MOST_REMARKS = 12
_MOST_CHOICES = 8  # The most choices that a message spells out.


@dataclass(kw_only=True)
class Request:
    """The keywords of one call of ``read_trajectory``, and the notes, warnings and counts that readers add."""

    unit: str | None = None
    kind: str | None = None
    on: Any = None
    off: Any = None
    first: str | None = None
    only: str | None = None
    ends: str | None = None
    column: Any = None
    donor: Any = None
    acceptor: Any = None
    state_column: Any = None
    segment_column: Any = None
    molecules: str | None = None
    sheet: str | int | None = None
    variable: Any = None
    missing: float | None = None
    gaps: str | None = None
    frames: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sample_interval: float | None = None
    threshold: float | None = None
    keep_bleached: bool = False
    monitor: Monitor = field(default_factory=Monitor)
    pooled: bool = False  # Several files or sheets are read.
    file: str = ""  # The name of the one being read.
    decided: dict[str, Any] = field(default_factory=dict)  # What one file of a pool settles for the rest.
    notes: list[str] = field(default_factory=list)
    warnings: list[AnalysisWarning] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.kind = checked_choice(self.kind, "kind", ("dwells", "samples", "photons"))
        self.molecules = checked_choice(self.molecules, "molecules", ("one", "files", "segments"))
        self.first = checked_choice(self.first, "first", ("on", "off"))
        self.only = checked_choice(self.only, "only", ("on", "off"))
        self.gaps = checked_choice(self.gaps, "gaps", ("off", "breaks"))
        self.frames = checked_choice(self.frames, "frames", ("odd", "even", "all"))
        if self.missing is not None and (
            isinstance(self.missing, bool) or not isinstance(self.missing, Real)
        ):
            raise InputError(Message(Advice("missing"), f" takes a number, not {self.missing!r}."))
        if self.only and self.first:
            raise InputError(
                Message(
                    "Dwells of one state do not alternate, so give ",
                    Advice("only"),
                    " or ",
                    Advice("first"),
                    ", not both.",
                )
            )
        self.ends = checked_choice(self.ends, "ends", ("censored", "complete"))
        self.decimal = checked_choice(self.decimal, "decimal", (".", ","))
        if self.unit is not None and self.unit != "frames":
            seconds_per(self.unit)
        if self.sample_interval is not None:
            self.sample_interval = checked_time(self.sample_interval, "The sample interval")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError):
                raise InputError(f"There is no text encoding called {self.encoding!r}.") from None

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """A context in which errors and warnings are prefixed with the name of a file."""
        self.file, prefix = name, f"{name}: " if name else ""
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # Absurd numbers are refused further on.
                yield
        except AmbiguousInput as error:
            raise AmbiguousInput(prefix + message_of(error), error.keyword, error.choices) from None
        except InputError as error:
            raise InputError(prefix + message_of(error)) from error.__cause__
        except OSError as error:
            raise InputError(f"Cannot read {name!r}: {error.strerror or error}.") from error
        finally:
            self.file = ""

    def note(self, *parts: str | Advice) -> None:
        """Record how something was understood."""
        self.notes.append(Message(*parts))

    def warn(self, code: str, finding: str, consequence: str = "") -> None:
        """Record a warning. In a pool it names the file being read."""
        warning = AnalysisWarning(code, finding, consequence)
        self.warnings.append(warning.about(f"{self.file}: ") if self.pooled and self.file else warning)

    def count(self, what: str, number: Any) -> None:
        """Add to a tally, which becomes a note such as "Rows read: 120."."""
        self.counts[what] += int(number)

    def seconds(self, stated: str | None, frame: float | None = None) -> float:
        """The length of the unit of time: the one asked for, else the one that the file states, else 1.

        ``frame`` is the sample interval that the file states, in seconds.
        """
        unit = self.unit or stated
        self._check_units_agree(unit)
        if unit is None:
            self.note(
                "Times have no unit and are taken as they are, as seconds; ", Advice("unit"), " changes that."
            )
            return 1.0
        if unit == "frames":
            if (frame := self.sample_interval or frame) is None:
                raise question(
                    "Times are counted in frames. Give the length of one in seconds", "sample_interval"
                )
            self.note(f"Times are in frames of {frame:g} s.")
            return frame
        if self.unit is None and unit not in UNITS:
            raise question(f"The unit of time {unit!r} is not known. Give it", "unit", UNITS)
        overruled = stated in UNITS and seconds_per(stated) != seconds_per(unit)
        self.note(f"Times are in {unit}{f', as asked, though the file has {stated}' * overruled}.")
        return seconds_per(unit)

    def _check_units_agree(self, unit: str | None) -> None:
        """Beside a file in ms, one with no unit cannot be presumed to be in seconds."""
        files = self.decided.setdefault("units", {})
        files.setdefault(unit, self.file)
        other = next((each for each in files if each in UNITS[1:]), None)
        if other and files.get(None, files[other]) != files[other]:
            raise question(
                f"{files[other]} is in {other}, but {files[None]} states no unit. Put the unit in its titles, "
                "or give that of all the files",
                "unit",
                (other,),
            )

    def all_notes(self) -> tuple[str, ...]:
        """The distinct notes, abridged if they are many, and then the tallies."""
        counts = [f"{what}: {number:,}." for what, number in self.counts.items() if number]
        notes, left_off = _abridged(self.notes)
        return (*notes, *[f"And {left_off:,} more remarks."] * (left_off > 0), *counts)

    def all_warnings(self) -> tuple[AnalysisWarning, ...]:
        """The distinct warnings. Where they are many, the last says how many are left off."""
        warnings, left_off = _abridged(self.warnings)
        if left_off:
            warnings.append(AnalysisWarning("further_warnings", f"And {left_off:,} more warnings."))
        return tuple(warnings)


def question(text: str, keyword: str, choices: Sequence[Any] = ()) -> AmbiguousInput:
    """The error that asks for a keyword, which ends the sentence that ``text`` begins."""
    return AmbiguousInput(Message(text, " with ", Advice(keyword), "."), keyword, choices)


def choice(cause: str, keyword: str, choices: Sequence[Any], afterword: str = "") -> AmbiguousInput:
    """The error that states a ``cause`` and then offers each of the ``choices`` for a keyword as advice."""
    *offered, last = [Advice(keyword, value) for value in choices[:_MOST_CHOICES]] or [Advice(keyword)]
    more = f", or one of {len(choices) - _MOST_CHOICES:,} more" * (len(choices) > _MOST_CHOICES)
    advice = Message("Choose ", joined([joined(offered, ", "), last], " or "), more, ".")
    return AmbiguousInput(joined([cause, advice, afterword]), keyword, choices)


def is_name(title: str) -> bool:
    """Whether a title can be offered as a choice. Typed as a flag or into a box, a number would be a position."""
    return bool(title) and re.fullmatch(r"-?\d+", title) is None


def shown(text: str) -> str:
    """A line or a cell, fit to be quoted in a message."""
    text = "".join(c if c.isprintable() or c.isspace() else "?" for c in text.strip()[:51])
    return repr(text if len(text) <= 50 else text[:50] + "…")


def _abridged(remarks: list[Any]) -> tuple[list[Any], int]:
    """The first of the distinct remarks, and how many more there are."""
    distinct = list(dict.fromkeys(remarks))
    if len(distinct) <= _MOST_REMARKS + 1:
        return distinct, 0
    return distinct[:_MOST_REMARKS], len(distinct) - _MOST_REMARKS
