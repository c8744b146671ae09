"""Several records, each at its concentration, to which one scheme is fitted at once."""

from collections.abc import Callable
from functools import partial

import ipywidgets as ipw

from ....common.errors import InputError
from ....data.units import format_time
from ...parts.base import remark, row, show_only
from ..part import Part, counted, heading
from ..state.recipe import Data
from ..state.session import Session

_HOW = (
    "Load and select each record under Data, then add it here. Give the concentrations in any one unit, and tick "
    "“∝ c” beside the rates of binding. The scheme's rates are those at the first concentration."
)


class Records(Part):
    """While the list is empty, the data at hand are fitted. ``changed`` is called when it grows or shrinks."""

    def __init__(self, session: Session, changed: Callable[[], object]) -> None:
        super().__init__(session)
        self.listed: list[Data] = []
        self._list_changed = changed
        self.rows = ipw.VBox()
        self.add = self._button("Add the present record", self._add, icon="plus")
        self.children = (
            self.rows,
            row(self.add, ipw.HTML(remark("hint", _HOW)).add_class("rd-grow").add_class("rd-note")),
        )

    def concentrations(self) -> list[float] | None:
        """One for each record, or None if none was given."""
        given = [own.children[1].value.strip() for own in self.rows.children[: len(self.listed)]]
        if not any(given):
            return None
        try:
            return [float(text) for text in given]
        except ValueError:
            raise InputError("Give every record its concentration as a plain number, or give none.") from None

    def refresh(self) -> None:
        """A record can be added once."""
        data = self.session.data
        self.add.disabled = data is None or any(data.same_dwells(other) for other in self.listed)

    def _add(self) -> None:
        self.listed.append(self.session.present())
        if len(self.rows.children) < len(self.listed):
            box = ipw.Text(description="Concentration").add_class("rd-time")
            drop = self._button(
                "", partial(self._drop, len(self.rows.children)), "Remove this record", icon="times"
            )
            self.rows.children += (row(ipw.HTML().add_class("rd-grow"), box, drop.add_class("rd-quiet")),)
        self._show_list()

    def _drop(self, place: int) -> None:
        del self.listed[place]
        boxes = [own.children[1] for own in self.rows.children[place:]]
        for box, text in zip(boxes, [*(box.value for box in boxes[1:]), ""], strict=True):
            box.value = text
        self._show_list()

    def _show_list(self) -> None:
        for k, own in enumerate(self.rows.children):
            show_only(k < len(self.listed), own)
        for own, data in zip(self.rows.children, self.listed, strict=False):
            times = {"dead time": data.trajectory.dead_time, "critical time": data.trajectory.critical_time}
            facts = [counted(len(data.trajectory), "dwell")]
            facts += [f"{name} {format_time(time)}" for name, time in times.items() if time]
            own.children[0].value = heading(data.name, ", ".join(facts))
        self._list_changed()
