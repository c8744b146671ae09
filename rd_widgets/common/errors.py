"""The package's own exceptions."""

from collections.abc import Sequence
from typing import Any


class InputError(ValueError):
    """A scheme, file or argument cannot be used. The message names the cause."""


class AmbiguousInput(InputError):
    """The input can be read in several ways, and a keyword settles which.

    Parameters
    ----------
    message : str
        What is open.
    keyword : str
        The keyword of the call that settles it. It is kept as an attribute.
    choices : sequence
        Values that the keyword could take; empty when any number will do. They are kept as a tuple.
    """

    def __init__(self, message: str, keyword: str, choices: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.keyword = keyword
        self.choices = tuple(choices)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.keyword, self.choices)


class Cancelled(Exception):
    """A computation stopped because its ``cancel`` event was set."""
