"""Minor work that waits for a pause, so that it does not hold up a drag."""

import asyncio
from collections.abc import Callable


class Later:
    """Calls a function once the calls to this object have paused. With no kernel, it calls at once."""

    def __init__(self, seconds: float, function: Callable[[], object]) -> None:
        self._seconds, self._function = seconds, function
        self._waiting: asyncio.TimerHandle | None = None

    def __call__(self) -> None:
        if self._waiting is not None:
            self._waiting.cancel()
        try:
            self._waiting = asyncio.get_running_loop().call_later(self._seconds, self._function)
        except RuntimeError:
            self._function()
