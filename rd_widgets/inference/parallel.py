"""Independent tasks, run here or on any ``concurrent.futures`` executor."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from typing import Any

from ..common.errors import InputError
from ..common.progress import Monitor

_IN_FLIGHT = 64  # Tasks handed to an executor at a time; each carries a copy of the data.


def check_executor(executor: Any) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures executor, not {type(executor).__name__}.")


def as_done(
    task: Callable[..., Any], items: Iterable[Any], executor: Executor | None, monitor: Monitor
) -> Iterator[Any]:
    """``task(cancel, item)`` for each item, in the order they finish. Those not started are withdrawn on leaving.

    The cancel event reaches only tasks in this process.
    """
    local = executor is None or isinstance(executor, ThreadPoolExecutor)
    task = partial(task, monitor.cancel if local else None)
    if executor is None:
        yield from map(task, items)
        return
    waiting, running = iter(items), set[Future[Any]]()
    try:
        while True:
            for item in islice(waiting, _IN_FLIGHT - len(running)):
                monitor.check()
                running.add(executor.submit(task, item))
            if not running:
                return
            done, running = wait(running, timeout=0.1, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
            monitor.check()
    finally:
        for future in running:
            future.cancel()
