"""When messages go to the browser: those of one update together, and minor ones after a pause."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_batch: ContextVar[ExitStack | None] = ContextVar("batch", default=None)


@contextmanager
def one_update() -> Iterator[None]:
    """Changes to ``held`` widgets are sent when the block ends, so that the browser paints them once."""
    with ExitStack() as stack:
        stack.callback(_batch.reset, _batch.set(_batch.get() or stack))
        yield


def held(widget: Any) -> Any:
    """The widget, with its messages held back until any update under way ends."""
    if (stack := _batch.get()) is not None:
        stack.enter_context(widget.hold_sync())
    return widget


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
