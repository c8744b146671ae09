"""Work that must not hold up the notebook: long work in a thread with Cancel, and minor work that waits for a pause."""

import asyncio
import threading
import time
from collections.abc import Callable
from typing import Any

import ipywidgets as ipw
import traitlets

from ...common.errors import AmbiguousInput, Cancelled
from ...common.progress import Progress
from .base import plain_words, remark, show_only

Work = Callable[[Progress, threading.Event], Any]

_INTERVAL = 0.1  # Seconds between progress messages. The server drops them when they come much faster.


class BackgroundJob(ipw.HBox):
    """Runs one piece of work at a time. A callback could not be cancelled, and a thread's errors are silent.

    ``worded`` is applied to the message of a failure before it is shown.
    """

    running = traitlets.Bool(False, help="Whether work is under way.")
    status = traitlets.Unicode(help="What the work is doing, or how it ended.")

    def __init__(self, worded: Callable[[str], str] = str) -> None:
        self._worded = worded
        self._bar = ipw.FloatProgress(max=1, layout={"width": "160px"})
        self._button = ipw.Button(description="Cancel", tooltip="Cancel")
        self._button.on_click(lambda _: self.cancel())
        self._text = ipw.HTML().add_class("rd-grow")
        super().__init__([self._bar, self._button, self._text])
        self.add_class("rd-row").add_class("rd-job")
        self._cancel, self._thread, self._reported = threading.Event(), threading.Thread(), 0.0
        self.failure: Exception | None = None
        self._abandoned = False
        show_only(False, self, self._bar, self._button)

    def start(self, work: Work, done: Callable[[Any], object] | None = None) -> None:
        """Cancel any work under way, and start this ``work``. ``done`` takes its result."""
        self.cancel()
        self.wait()
        self._abandoned = False
        self._cancel, self.failure, self._bar.value = threading.Event(), None, 0
        self._say("hint", "Starting")
        show_only(True, self._bar, self._button)
        self.running = True
        self._thread = threading.Thread(target=self._run, args=(work, done), daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        """Ask the work under way to stop."""
        self._cancel.set()

    def abandon(self) -> None:
        """Stop any work under way, and drop whatever it gives, even a partial result."""
        self._abandoned = True
        self.cancel()
        self.wait()
        self.clear()

    def clear(self) -> None:
        """Drop the message on how the last work ended, unless some is still under way."""
        if not self.running:
            self.failure = None
            self._say("hint", "")

    def wait(self, timeout: float | None = None) -> None:
        """Return when the work has ended, or after ``timeout`` seconds."""
        while self._thread.is_alive() and self._thread is not threading.current_thread():
            # On Windows an untimed wait ignores Ctrl+C.
            self._thread.join(0.2 if timeout is None else timeout)
            if timeout is not None:
                return

    def close(self) -> None:
        """Cancel the work, and close the widget."""
        self.cancel()
        super().close()

    def _run(self, work: Work, done: Callable[[Any], object] | None) -> None:
        try:
            result = work(self._report, self._cancel)
            if done is not None and not self._abandoned:
                done(result)
            self._say("hint", "")
        except Cancelled:
            self._say("warning", "Cancelled.")
        except Exception as error:
            self.failure = error
            kind = "warning" if isinstance(error, AmbiguousInput) else "error"
            self._say(kind, self._worded(plain_words(error)))
        show_only(False, self._bar, self._button)
        self.running = False

    def _report(self, fraction: float, text: str) -> None:
        if time.monotonic() - self._reported > _INTERVAL:
            self._reported, self._bar.value = time.monotonic(), fraction
            self._say("hint", text)

    def _say(self, kind: str, text: str) -> None:
        self.status, self._text.value = text, remark(kind, text)
        show_only(bool(text), self)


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
