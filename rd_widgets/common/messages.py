"""Messages that keep their advice as data, and warnings with stable codes.

The same error, note or warning reaches Python, the command and the widgets. It reads as Python, and each of the
others puts the ``Advice`` in it in its own terms, as a flag or as a control, through ``worded``.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any


@dataclass(frozen=True)
class Advice:
    """A setting that a message recommends or mentions.

    Attributes
    ----------
    keyword : str
        The setting's keyword, such as "unit". A step that Python takes by a method has the keyword of its flag
        and its control: "dead_time", "critical_time", "between" or "without".
    value : object
        The value to give it, or None if that is the user's to choose.
    python : str
        How it is written in Python, if not as ``keyword=value``.
    """

    keyword: str
    value: Any = None
    python: str = ""

    def __str__(self) -> str:
        return self.python or f"{self.keyword}={'' if self.value is None else repr(self.value)}"


class Message(str):
    """A string made of text and ``Advice``, which it keeps as ``parts``.

    Adding strings with ``+`` keeps the advice. An f-string or ``str.join`` loses it; use ``joined``.

    Examples
    --------
    >>> message = Message("Pass ", Advice("unit", "ms"), ".")
    >>> message
    "Pass unit='ms'."
    >>> worded(message, lambda advice: f"--{advice.keyword} {advice.value}")
    'Pass --unit ms.'
    """

    parts: tuple[str | Advice, ...]

    def __new__(cls, *parts: str | Advice) -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(piece for part in parts for piece in getattr(part, "parts", [part]) if piece)
        return message

    @property
    def advice(self) -> tuple[Advice, ...]:
        """The settings that it recommends or mentions, in order."""
        return tuple(part for part in self.parts if isinstance(part, Advice))

    def __add__(self, other: str) -> "Message":
        return Message(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Message":
        return Message(other, self) if isinstance(other, str) else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.parts


def joined(messages: Iterable[str | Advice], separator: str = " ") -> Message:
    """``separator.join(messages)`` with the advice kept, and empty messages left out."""
    parts = [part for message in messages if message for part in (separator, message)]
    return Message(*parts[1:])


def lines_of(message: str) -> list[Message]:
    """``message.split("\\n")`` with the advice kept."""
    lines: list[list[str | Advice]] = [[]]
    for part in getattr(message, "parts", [message]):
        first, *others = [part] if isinstance(part, Advice) else part.split("\n")
        lines[-1].append(first)
        lines += [[other] for other in others]
    return [Message(*parts) for parts in lines]


def message_of(error: BaseException) -> str:
    """The text of an exception, with its advice if it was raised with a ``Message``."""
    if len(error.args) == 1 and isinstance(error.args[0], Message):
        return error.args[0]
    return str(error)


def worded(message: str, word: Callable[[Advice], str]) -> str:
    """The text of ``message``, with each piece of advice as ``word`` puts it."""
    parts = getattr(message, "parts", [message])
    return "".join(word(part) if isinstance(part, Advice) else part for part in parts)


class AnalysisWarning(Message):
    """The text of a warning, with a stable code.

    Attributes
    ----------
    code : str
        The cause, such as "drift". The manual lists the codes.
    finding : str
        One or more sentences on what was found.
    consequence : str
        What that means for the result, or what to do about it. It follows the finding in the text.
    advice : tuple of Advice
        The settings that it recommends, each with a ``keyword`` and a ``value``.
    """

    code: str
    finding: str
    consequence: str

    def __new__(cls, code: str, finding: str, consequence: str = "") -> "AnalysisWarning":
        warning = super().__new__(cls, joined([finding, consequence]))
        assert isinstance(warning, AnalysisWarning)
        warning.code, warning.finding, warning.consequence = code, finding, consequence
        return warning

    def about(self, prefix: str) -> "AnalysisWarning":
        """The same warning with a ``prefix`` that says what it concerns, such as "Record 2: "."""
        return AnalysisWarning(self.code, prefix + self.finding, self.consequence)

    def __reduce__(self) -> tuple[Any, ...]:
        return AnalysisWarning, (self.code, self.finding, self.consequence)


def as_warning(text: str) -> AnalysisWarning:
    """``text`` if it is a warning already. Plain text, a user's or an old file's, gets the code "unspecified"."""
    return text if isinstance(text, AnalysisWarning) else AnalysisWarning("unspecified", text)


_UNQUOTABLE = (
    "bursts",
    "no_levels",
    "few_transitions",
    "several_channels",
    "no_estimator",
    "too_little_signal",
    "not_converged",
    "not_corrected",  # Events were missed, and the numbers are the instrument's.
    "means_not_determined",
)
"""The codes of the warnings under which the leading numbers of a fit must not be quoted."""

_FIT_CODES = (
    *_UNQUOTABLE,
    "too_little_data",
    None,  # Any other code, as from reading or idealising the record, on which all that follows rests.
    "no_finite_form",
    "dead_time_dependent",
    "clusters",
    "lone_maximum",
    "extrapolated",
    "noise",  # It is not of the kind assumed, which makes up substates.
    "drift",
    "slow_exchange",  # Substates may be classes of molecules.
    "irreversible",
    "poor_fit",
    "not_determined",  # Some numbers mean little, though the rest may be sound.
    "method",
    "too_slow",  # A component is near the length of a trace, or past the critical time.
    "too_fast",  # A component is near the dead time or the frame time.
)
"""The codes of a fit's warnings, from the most harmful to the least."""


def objection(warnings: Iterable[str]) -> AnalysisWarning | None:
    """The first of the ``warnings`` that forbids quoting the result, if any does."""
    return next((warning for warning in map(as_warning, warnings) if warning.code in _UNQUOTABLE), None)


def ranked(warnings: Iterable[str]) -> tuple[AnalysisWarning, ...]:
    """The ``warnings``, the most harmful first.

    A fit's warnings with the same code become one, with all their findings and the first consequence. Those from
    reading or idealising the record stay apart.
    """
    groups: dict[tuple[int, str], list[AnalysisWarning]] = {}
    for warning in map(as_warning, warnings):
        if warning.code in _FIT_CODES:
            key = _FIT_CODES.index(warning.code), ""
        else:
            key = _FIT_CODES.index(None), str(warning)
        groups.setdefault(key, []).append(warning)
    merged = []
    for key in sorted(groups, key=lambda key: key[0]):
        findings = reduce(_with_finding, dict.fromkeys(warning.finding for warning in groups[key]))
        consequence = next((warning.consequence for warning in groups[key] if warning.consequence), "")
        merged.append(AnalysisWarning(groups[key][0].code, findings, consequence))
    return tuple(merged)


def _with_finding(findings: str, another: str) -> str:
    """Append a finding. A title that it shares with the last, such as "Too few events: ", is said once."""
    title, colon, rest = another.partition(": ")
    plain = not isinstance(findings, Message) and not isinstance(another, Message)
    if plain and colon and findings.rpartition(". ")[2].startswith(title + colon):
        return f"{findings.removesuffix('.')}; {rest}"
    return findings + " " + another


def in_words(items: Sequence[str]) -> str:
    """The ``items`` as a list in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def p_text(p_value: float, digits: int = 2) -> str:
    """The p-value of a check, to so many significant ``digits``."""
    return "p < 1e-6" if p_value < 1e-6 else f"p = {p_value:.{digits}g}"
