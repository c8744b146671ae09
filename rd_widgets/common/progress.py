"""Progress reports and cancelling for long computations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from threading import Event

from .errors import Cancelled

Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Monitor:
    """Passes progress on to a callback, and raises ``Cancelled`` once the event is set."""

    progress: Progress | None = None
    cancel: Event | None = None
    low: float = 0.0
    high: float = 1.0

    def check(self) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled("Cancelled.")

    def report(self, fraction: float, text: str) -> None:
        self.check()
        if self.progress is not None:
            self.progress(self._overall(fraction), text)

    def part(self, low: float, high: float) -> "Monitor":
        """A monitor for the work between these fractions of this one's."""
        return replace(self, low=self._overall(low), high=self._overall(high))

    def _overall(self, fraction: float) -> float:
        return self.low + min(max(fraction, 0.0), 1.0) * (self.high - self.low)
