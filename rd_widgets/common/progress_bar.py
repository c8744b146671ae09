"""The progress bar of a long call that was given no ``progress`` of its own: in a notebook, or for the command."""

import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

from .progress import Progress

Bar = Callable[[], AbstractContextManager[Progress | None]]
Function = TypeVar("Function", bound=Callable[..., Any])

DELAY = 1.0  # Seconds. A quicker call shows no bar.
_INTERVAL = 0.2  # Seconds between redrawings.


def with_progress_bar(function: Function) -> Function:
    """Give ``function`` a bar where its keyword ``progress`` is None. False gives none, and so do nested calls."""

    @wraps(function)
    def wrapper(*arguments: Any, progress: Any = None, **keywords: Any) -> Any:
        bar = _BAR.get()() if progress is None else nullcontext(None if progress is False else progress)
        with bar as report, using_bar(nullcontext):
            return function(*arguments, progress=report, **keywords)

    return cast(Function, wrapper)


@contextmanager
def using_bar(bar: Bar) -> Iterator[None]:
    """Show the calls within this block by ``bar``."""
    token = _BAR.set(bar)
    try:
        yield
    finally:
        _BAR.reset(token)


@contextmanager
def terminal_bar() -> Iterator[Progress | None]:
    """A bar on standard error, unless that is piped."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}% |{bar:20}| {elapsed} {desc}"
    with tqdm(
        total=1.0, bar_format=layout, leave=False, delay=DELAY, mininterval=_INTERVAL, miniters=0
    ) as bar:

        def report(fraction: float, text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update(max(min(fraction, 1.0) - bar.n, 0.0))

        yield report


@contextmanager
def _notebook_bar() -> Iterator[Progress | None]:
    """A bar under the running cell, which is emptied at the end.

    An empty output of no height stays in the notebook's file. Jupyter can replace one output, but can remove only all
    of a cell's, the user's own included. A widget would leave more, and so would text that is overwritten.
    """
    if not _is_watched():
        yield None
        return
    handle, due, is_shown = sys.modules["IPython"].display.DisplayHandle(), time.monotonic() + DELAY, False

    def report(fraction: float, text: str) -> None:
        nonlocal due, is_shown
        if time.monotonic() >= due:
            content = {"text/html": f'<progress value="{fraction:.3f}"></progress> {html.escape(text)}'}
            (handle.update if is_shown else handle.display)(content, raw=True)
            due, is_shown = time.monotonic() + _INTERVAL, True

    try:
        yield report
    finally:
        if is_shown:
            handle.update({"text/html": ""}, raw=True)


def _is_watched() -> bool:
    """Whether this is a cell that someone is running. A program that runs a whole notebook allows no input."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel") or threading.current_thread() is not threading.main_thread():
        return False
    return bool(getattr(shell, "parent_header", {}).get("content", {}).get("allow_stdin"))


_BAR: ContextVar[Bar] = ContextVar("bar", default=_notebook_bar)
