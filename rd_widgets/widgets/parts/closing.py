"""Closing widgets without leaks, and without errors in Jupyter's log."""

from collections import deque
from collections.abc import Iterator

import comm
import ipywidgets as ipw

_MOST_SINKS = 2000  # Several Explorers' worth of parts. Older sinks are dropped.

_sinks: deque[comm.DummyComm] = deque()


def close_all(widget: ipw.Widget) -> None:
    """Close a widget with its children, layouts, marks and scales, which ``close`` leaves open."""
    if widget.comm is not None:
        parts, comm_id = list(parts_of(widget)), widget.model_id
        widget.close()
        _ignore_late_messages(comm_id)
        for part in parts:
            close_all(part)


def parts_of(widget: ipw.Widget) -> Iterator[ipw.Widget]:
    """The widgets that this one's synced traits hold."""
    for held in [getattr(widget, name) for name in widget.keys]:
        items = (
            held.values() if isinstance(held, dict) else held if isinstance(held, list | tuple) else [held]
        )
        yield from (item for item in items if isinstance(item, ipw.Widget))


def _ignore_late_messages(comm_id: str) -> None:
    """Put a sink in place of a closed widget's comm.

    The browser goes on writing to a widget until it hears of the closing, which on a slow link or with a busy
    kernel can take any time. The kernel would log each such message as the error "No such comm".
    """
    sink = comm.DummyComm(target_name="rd_widgets.closed", comm_id=comm_id, primary=False)
    comm.get_comm_manager().register_comm(sink)
    _sinks.append(sink)
    if len(_sinks) > _MOST_SINKS:
        _sinks.popleft().close()
