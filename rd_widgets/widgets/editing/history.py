"""Undo and redo."""

from collections.abc import Hashable
from typing import Generic, TypeVar

State = TypeVar("State")
_DEPTH = 500  # Steps that can be undone: a session's worth, in little memory.


class History(Generic[State]):
    """A ``present`` state, with those before and after it."""

    def __init__(self, present: State) -> None:
        self.present = present
        self.past: list[State] = []
        self.future: list[State] = []
        self._gesture: Hashable = None

    def record(self, state: State, gesture: Hashable = None) -> None:
        """Successive states of one ``gesture``, such as the drag of a slider, are undone together."""
        if state != self.present:
            if gesture is None or gesture != self._gesture:
                self.past = [*self.past[-_DEPTH:], self.present]
            self.present, self.future, self._gesture = state, [], gesture

    def undo(self) -> None:
        """Step back, if there is a past."""
        self._step(self.past, self.future)

    def redo(self) -> None:
        """Step forward, if there is a future."""
        self._step(self.future, self.past)

    def _step(self, source: list[State], target: list[State]) -> None:
        if source:
            target.append(self.present)
            self.present, self._gesture = source.pop(), None
