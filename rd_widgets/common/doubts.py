"""Warnings that know their cause, so that a result can give one for each, the most harmful first."""

from collections.abc import Iterable
from enum import IntEnum, auto
from functools import reduce


class Cause(IntEnum):
    """Why a result may be wrong, from the most harmful to the least."""

    TOO_LITTLE_DATA = auto()  # Too few dwells, or too little signal: nothing can be quoted.
    RECORD = auto()  # What was doubtful in reading or idealising it. Everything else rests on that.
    NOT_CONVERGED = auto()
    NOT_CORRECTED = auto()  # Events were missed, and the numbers are the instrument's.
    NOISE = auto()  # It is not of the kind assumed, which makes up substates.
    DRIFT = auto()
    POOR_FIT = auto()
    NOT_DETERMINED = auto()  # Some numbers mean little, though the rest may be sound.
    METHOD = auto()
    TOO_SLOW = auto()  # A component is near the length of a trace or past the critical time.
    TOO_FAST = auto()  # A component is near the dead time or the frame time.


class Doubt(str):
    """The text of a warning: what was found, and then what follows from it.

    Parameters
    ----------
    finding : str
        One or more sentences on what was found.
    cause : Cause
        What lies behind it.
    advice : str
        What it means, or what to do. The same words reach Python, the command and the widgets, so they
        advise only what can be done in all three, and name no keyword that the user did not give.
    """

    finding: str
    cause: Cause
    advice: str

    def __new__(cls, finding: str, cause: Cause = Cause.RECORD, advice: str = "") -> "Doubt":
        doubt = super().__new__(cls, f"{finding} {advice}".strip())
        doubt.finding, doubt.cause, doubt.advice = finding, cause, advice
        return doubt

    def about(self, prefix: str) -> "Doubt":
        """The same doubt with a ``prefix`` that says what it concerns, such as "Record 2: "."""
        return Doubt(prefix + self.finding, self.cause, self.advice)


def ranked(warnings: Iterable[str]) -> tuple[Doubt, ...]:
    """The ``warnings`` by harm, with the findings of each cause in one, followed by the first advice given.

    Plain text counts as a warning about the record. Those have causes of their own, and stay apart.
    """
    groups: dict[tuple[Cause, str], list[Doubt]] = {}
    for text in warnings:
        doubt = text if isinstance(text, Doubt) else Doubt(text)
        groups.setdefault((doubt.cause, doubt if doubt.cause is Cause.RECORD else ""), []).append(doubt)
    merged = []
    for (cause, _), group in groups.items():
        findings = reduce(_joined, dict.fromkeys(doubt.finding for doubt in group))
        merged.append(Doubt(findings, cause, next((doubt.advice for doubt in group if doubt.advice), "")))
    return tuple(sorted(merged, key=lambda doubt: doubt.cause))


def _joined(findings: str, another: str) -> str:
    """A title that two findings share, such as "Too few events: ", is said once."""
    title, colon, rest = another.partition(": ")
    if colon and findings.rpartition(". ")[2].startswith(title + colon):
        return f"{findings.removesuffix('.')}; {rest}"
    return f"{findings} {another}"
