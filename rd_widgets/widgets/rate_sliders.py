"""A logarithmic slider and a number box for each rate."""

import math
from collections.abc import Callable
from typing import Any

import ipywidgets as ipw
import traitlets

from ..common.errors import InputError
from ..common.states import Pair
from ..display.svg import element, escape
from ..kinetics.rules import RateRules
from ..kinetics.scheme import Scheme
from .parts.background import Later
from .parts.base import Panel, Subject, enable, remark, show_only, shown_rate
from .parts.closing import close_all
from .parts.conditions import ConditionSliders
from .parts.plot import mark_stale
from .parts.static import STATIC, Scripted, script
from .parts.title_bar import TitleBar

_STEPS_PER_DECADE = 25
_END = 2 * _STEPS_PER_DECADE
_REST = 0.7  # Seconds at the end of its range, after which a slider is centred again.
# Seconds for which the rates wait while a condition slides, since many may follow it.
_AFTER_THE_PLOTS = 0.25
_EXPLANATION = (
    "How often each jump is made, per second spent in its source; a slider spans a factor of 100 each way."
)


class _Names(Scripted):
    """Gives the sliders names for screen readers, which ipywidgets does not."""

    _esm = script(STATIC / "sliders.js")


class _Rate(ipw.HBox):
    """One rate. The slider counts whole steps from a central rate.

    A slider of floats would round what Python sets and send that back, as though the user had moved it.
    Whole steps come back unchanged, and the middle gives the central rate to the last digit.
    """

    def __init__(self, edge: Pair, rate: float, moved: Callable[[Pair, float], None]) -> None:
        self._edge, self._moved = edge, moved
        self._centre = self._rate = rate
        self._showing, self._centre_later = False, Later(_REST, self._centre_if_at_end)
        name = f"{edge[0]} → {edge[1]}"
        self.slider = ipw.IntSlider(0, min=-_END, max=_END, readout=False, tooltip=name)
        self.box = ipw.FloatText(shown_rate(rate))
        super().__init__([ipw.HTML(escape(name)), self.box, self.slider])
        self.add_class("rd-rate")
        self.slider.observe(self._slid, "value")
        self.box.observe(self._typed, "value")

    def show(self, rate: float, *, centre: bool = False) -> None:
        steps = round(_STEPS_PER_DECADE * math.log10(rate / self._centre))
        if centre or abs(steps) > _END:
            self._centre, steps = rate, 0
        self._rate, self._showing = rate, True
        try:
            self.slider.value, self.box.value = steps, shown_rate(rate)
            self.box.tooltip = f"{self.slider.tooltip}: {rate!r} per second"
        finally:
            self._showing = False

    def _slid(self, change: Any) -> None:
        if self._showing:
            return
        rate = self._centre * 10 ** (change.new / _STEPS_PER_DECADE)
        self._moved(self._edge, float(f"{rate:.3g}") if change.new else self._centre)
        if abs(change.new) == _END:
            self._centre_later()

    def _centre_if_at_end(self) -> None:
        if self.comm is not None and abs(self.slider.value) == _END:
            self.show(self._rate, centre=True)

    def _typed(self, change: Any) -> None:
        if not self._showing:
            self._moved(self._edge, change.new)
            self.show(self._rate, centre=True)


def _drive_html(scheme: Scheme | None) -> str:
    """A line on how hard a scheme with loops is driven. Each loop's affinity shows under the pointer."""
    if scheme is None or not (affinities := scheme.affinities()):
        return ""
    production = scheme.entropy_production(per="cycle")
    if scheme.has_detailed_balance():
        text = "In detailed balance."
    elif math.isinf(production):
        text = "Driven: a step has no reverse."
    else:
        most = "up to " if len(affinities) > 1 else ""
        text = f"Driven by {most}{max(affinities.values()):.2g} kT; entropy {production:.2g} kB/cycle."
    loops = [
        f"{' → '.join((*loop, loop[0]))}: {round(value, 6):.3g} kT" for loop, value in affinities.items()
    ]
    details = [f"Entropy production: {round(production, 12):.3g} kB per on-off cycle", *loops]
    return element("div", remark("hint", text), title="\n".join(details))


class RateSliders(Panel):
    """A logarithmic slider and a number box for each rate of a scheme.

    Each slider spans two decades either way, and follows its rate. Untouched rates keep every digit, though a box
    shows five. A scheme that depends on a concentration or a voltage gets a slider for that too. Below them, a
    scheme with loops shows its affinity and its entropy production.

    Parameters
    ----------
    value : Scheme, optional
        The scheme whose rates are moved.
    **traits
        Any of the attributes below.

    Attributes
    ----------
    value : Scheme or None
        The scheme, with its rates in 1/s as they now are.
    hold_balance : bool
        Whether to keep detailed balance, by moving the other rates of each loop.
    stale : bool
        Marks the sliders as out of date, and locks them.
    error : str
        What last went wrong in a callback.

    Examples
    --------
    >>> import rd_widgets as rd
    >>> rd.RateSliders(rd.examples.scheme("glycine"), hold_balance=True).value.has_detailed_balance()
    True
    """

    value = Subject(Scheme, help="The scheme.")
    hold_balance = traitlets.Bool(
        False, help="Keep detailed balance, by moving the other rates of each loop."
    )
    stale = traitlets.Bool(False, help="Marks the sliders as out of date, and locks them.")

    def __init__(self, value: Scheme | None = None, **traits: Any) -> None:
        super().__init__(value=value, **traits)
        self._rows: dict[Pair, _Rate] = {}
        self._shown: dict[Pair, float] = {}
        self._original: dict[Pair, float] = {}
        self._sliding: Scheme | None = None
        self._catch_up_later = Later(_AFTER_THE_PLOTS, self._catch_up)
        self._list = ipw.VBox().add_class("rd-rates")
        self._reset = self._button(
            "", self.reset, "Reset the rates to those before any sliding", icon="history"
        )
        self._balance = ipw.Checkbox(
            self.hold_balance,
            description="balance",
            indent=False,
            tooltip="Hold detailed balance while sliding",
        )
        self._balance.observe(lambda change: setattr(self, "hold_balance", change.new), "value")
        title = TitleBar("Rates (1/s)", _EXPLANATION, self._balance, self._reset)
        self._conditions = ConditionSliders(self._move_to, self._guarded)
        self._drive = ipw.HTML().add_class("rd-note")
        self._show(title, self._conditions, self._list, self._drive, _Names().add_class("rd-overlay"))
        self.add_class("rd-sliders")
        self.observe(lambda _: self._refresh(), ["value", "stale"])
        self.observe(lambda _: self._impose_balance(), "hold_balance")
        wanted = self.hold_balance
        self._refresh()
        self.hold_balance = wanted

    def reset(self) -> None:
        """Go back to the rates that were last set from outside, under the present conditions."""
        if self.value is not None:
            self._set(self.value.with_rates(self._original))
            for edge, rate in self.value.rates.items():
                self._rows[edge].show(rate, centre=True)
            self.hold_balance = self.hold_balance and self.value.has_detailed_balance()

    def _impose_balance(self) -> None:
        self._balance.value = self.hold_balance
        if self.hold_balance and self.value is not None and not self.value.has_detailed_balance():
            try:
                self._set(self.value.with_detailed_balance())
            except InputError as error:
                self.hold_balance, self.error = False, str(error)

    def _move(self, edge: Pair, rate: float) -> None:
        with self._reporting():
            if not rate > 0:
                raise InputError(f"A rate must be above zero, not {rate:g}. To remove it, delete its arrow.")
            moved = self.value.with_rates({edge: rate})
            self._set(moved.with_detailed_balance([edge]) if self.hold_balance else moved)

    def _move_to(self, **conditions: float) -> None:
        moved = self.value.at(**conditions)
        self._original = self.value.rules.at(self._original, **conditions)[0]
        self._shown = dict(moved.rates)  # So that they are not sent now.
        self._set(moved)
        self._catch_up_later()

    def _catch_up(self) -> None:
        for edge, rate in self._shown.items() if self.comm is not None else ():
            self._rows[edge].show(rate)

    def _set(self, scheme: Scheme) -> None:
        self._sliding = self.value = scheme

    def _refresh(self) -> None:
        rates = dict(self.value.rates) if self.value else {}
        from_outside = self.value is not self._sliding
        if from_outside and rates != self._shown:
            self.error = ""
        self._conditions.show(self.value.rules if self.value else RateRules(), enabled=not self.stale)
        if list(rates) != list(self._rows):
            old = self._rows
            self._rows = {
                edge: old.pop(edge) if edge in old else _Rate(edge, rate, self._move)
                for edge, rate in rates.items()
            }
            self._list.children = tuple(self._rows.values())
            for gone in old.values():
                close_all(gone)
        for edge, rate in rates.items():
            if rate != self._shown.get(edge):
                self._rows[edge].show(rate, centre=from_outside)
                if from_outside:
                    self._original[edge] = rate
        self._shown, self._original = rates, {edge: self._original[edge] for edge in rates}
        if from_outside and self.hold_balance and self.value and not self.value.has_detailed_balance():
            self.hold_balance = False
        self._drive.value = _drive_html(self.value)
        show_only(bool(self._drive.value), self._drive)
        if self.stale or self._reset.disabled:
            mark_stale(self, self.stale)
            parts = [part for rate in self._rows.values() for part in (rate.slider, rate.box)]
            enable(not self.stale, [self._reset, self._balance, *parts])
