"""The package's own exceptions."""

from collections.abc import Sequence
from typing import Any


class InputError(ValueError):
    """A scheme, file or argument cannot be used. The message names the cause."""


class AmbiguousInput(InputError):
    """The input can be read in several ways, and passing ``keyword`` settles which.

    ``choices`` holds values that the keyword could take; it is empty when any number will do.
    """

    def __init__(self, message: str, keyword: str, choices: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.keyword = keyword
        self.choices = tuple(choices)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.keyword, self.choices)


class Cancelled(Exception):
    """A computation stopped because its ``cancel`` event was set."""
