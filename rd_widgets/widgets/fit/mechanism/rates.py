"""The rates of the drawn scheme: where each starts, and whether it is fixed, tied or set by concentration."""

from collections.abc import Callable
from typing import Any, NamedTuple

import ipywidgets as ipw

from ....common.states import Pair
from ...parts.base import show_only
from ..part import Part, heading
from ..state.session import Session

_SHOWN_DIGITS = 5


class Rule(NamedTuple):
    """``how`` is "free", "fixed", or the rate to which this one is tied by ``factor``."""

    how: Any = "free"
    factor: float = 1.0
    binding: bool = False


class RateRow(ipw.HBox):
    """The controls of one rate. Rows are used again for other rates, since the browser may still write to them."""

    def __init__(
        self, rate_typed: Callable[[Pair, float], object], ruled: Callable[[Pair, Rule], object]
    ) -> None:
        self.edge: Pair = ("", "")
        self._filling = False
        self.rate = ipw.FloatText().add_class("rd-start")
        self.how = ipw.Dropdown()
        self.factor = ipw.FloatText(description="×", tooltip="This rate is the other times this factor")
        self.binding = ipw.Checkbox(
            description="∝ c", indent=False, tooltip="Proportional to the concentration"
        )
        self.rate.observe(lambda change: self._filling or rate_typed(self.edge, change.new), "value")
        for control in (self.how, self.factor, self.binding):
            control.observe(lambda _: self._filling or ruled(self.edge, self._rule()), "value")
        super().__init__([self.rate, self.how, self.factor, self.binding])
        self.add_class("rd-rule")

    def show(self, edge: Pair, rates: dict[Pair, float], rule: Rule, *, several: bool) -> None:
        """Show one ``edge`` among the ``rates`` under its ``rule``, which for ``several`` records has binding."""
        self.edge, self._filling = edge, True
        try:
            self.rate.description = self.rate.tooltip = _named(edge)
            rate = rates[rule.how] * rule.factor if isinstance(rule.how, tuple) else rates[edge]
            self.rate.value = float(f"{rate:.{_SHOWN_DIGITS}g}")
            ties = [(f"tied to {_named(other)}", other) for other in rates if other != edge]
            self.how.options = (("free", "free"), ("fixed", "fixed"), *ties)
            self.how.tooltip = f"How {_named(edge)} is fitted"
            self.how.value, self.factor.value, self.binding.value = rule
        finally:
            self._filling = False
        self.rate.disabled = isinstance(rule.how, tuple)
        show_only(isinstance(rule.how, tuple), self.factor)
        show_only(several, self.binding)

    def _rule(self) -> Rule:
        return Rule(self.how.value, self.factor.value, self.binding.value)


class Rates(Part):
    """A row for each rate. ``several`` says whether there are records at several concentrations."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.several = False
        self._rules: dict[Pair, Rule] = {}
        self.rows = ipw.VBox().add_class("rd-rules")
        self.children = ipw.HTML(heading("Rates", "in 1/s; the fit starts from them")), self.rows

    def keywords(self) -> dict[str, Any]:
        """The constraints, as keywords of ``fit_scheme``."""
        rules = {edge: self._rule(edge) for edge in self.session.scheme.rates}
        found = {
            "fixed": [edge for edge, rule in rules.items() if rule.how == "fixed"],
            "tied": {
                edge: (rule.how, rule.factor) for edge, rule in rules.items() if isinstance(rule.how, tuple)
            },
            "binding": [edge for edge, rule in rules.items() if rule.binding and self.several],
        }
        return {name: value for name, value in found.items() if value}

    def refresh(self) -> None:
        """List the rates of the scheme as it is now."""
        rates = dict(getattr(self.session.scheme, "rates", {}))
        missing = range(len(rates) - len(self.rows.children))
        self.rows.children += tuple(
            RateRow(self._guarded(self._typed), self._guarded(self._ruled)) for _ in missing
        )
        for own, edge in zip(self.rows.children, rates, strict=False):
            own.show(edge, rates, self._rule(edge), several=self.several)
        for k, own in enumerate(self.rows.children):
            show_only(k < len(rates), own)

    def _rule(self, edge: Pair) -> Rule:
        """A tie lapses with the rate that it was to."""
        rule = self._rules.get(edge, Rule())
        lapsed = isinstance(rule.how, tuple) and rule.how not in self.session.scheme.rates
        return rule._replace(how="free") if lapsed else rule

    def _typed(self, edge: Pair, rate: float) -> None:
        self.session.scheme = self.session.drawn().with_rates({edge: rate})

    def _ruled(self, edge: Pair, rule: Rule) -> None:
        self._rules[edge] = rule
        self.refresh()


def _named(edge: Pair) -> str:
    return " → ".join(edge)
