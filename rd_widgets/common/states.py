"""The two observed states, and the array type used throughout."""

from typing import Any

from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[Any]
Pair = tuple[str, str]

STATES = ("on", "off")
PAIRS: tuple[Pair, ...] = (("on", "off"), ("off", "on"), ("on", "on"), ("off", "off"))


def checked_state(state: str) -> str:
    """Return ``state`` if it is "on" or "off"."""
    if not isinstance(state, str) or state not in STATES:
        raise InputError(f'A state is "on" or "off", not {state!r}.')
    return state


def other(state: str) -> str:
    """The state that follows ``state``."""
    return "off" if checked_state(state) == "on" else "on"
