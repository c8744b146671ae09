"""The line under the drawing: boxes for what is selected, or else a hint or a warning."""

from collections.abc import Callable
from typing import Any

import ipywidgets as ipw

from ...display.graphs.drawing import Drawing
from ...display.svg import escape
from ..parts.base import show_only


class Inspector(ipw.HBox):
    """Calls ``renamed`` with a name or ``rated`` with a rate when one is typed. The buttons are the editor's."""

    def __init__(
        self,
        renamed: Callable[[str], object],
        rated: Callable[[float], object],
        switch: ipw.Button,
        delete: ipw.Button,
        apply: ipw.Button,
    ) -> None:
        self._filling = False
        self._switch, self._delete, self._apply = switch, delete, apply
        self.status = ipw.HTML().add_class("rd-grow")
        self._name = ipw.Text(description="Name", continuous_update=False, layout={"width": "150px"})
        self._name.observe(lambda change: self._filling or renamed(change.new), "value")
        self._rate = ipw.FloatText(description="Rate (1/s)")
        self._rate.observe(lambda change: self._filling or rated(change.new), "value")
        super().__init__([self._name, self._rate, switch, delete, apply, self.status])
        for name in ("rd-row", "rd-small", "rd-inspector"):
            self.add_class(name)

    def show(self, drawing: Drawing, selected: Any, *, as_text: bool, otherwise: str) -> None:
        """``selected`` is a substate, an arrow or None. ``otherwise`` is HTML for when it is None."""
        substate, arrow = isinstance(selected, str), isinstance(selected, tuple)
        self._filling = True
        try:
            if substate:
                self._name.value = selected
            if arrow:
                self._rate.value = drawing.rates[selected]
        finally:
            self._filling = False
        show_only(substate, self._name, self._switch)
        show_only(arrow, self._rate)
        show_only(substate or arrow, self._delete)
        show_only(as_text, self._apply)
        if arrow:
            self.status.value = escape(f"{' → '.join(selected)}: type its rate")
        else:
            self.status.value = "" if substate else otherwise
