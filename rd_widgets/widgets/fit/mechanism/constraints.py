"""What a scheme is fitted under: the start and the constraint of each rate, and records at several concentrations."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import ipywidgets as ipw

from ....common.errors import InputError
from ....common.states import Pair
from ....data.units import format_time
from ....display.graphs.drawing import Drawing
from ....kinetics.notation import format_condition, parse_condition
from ....kinetics.rules import RateRules
from ....workflow.description import Analysis, Keywords, Record, changed_to, rates_named
from ...parts.base import remark, row, show_only, shown_rate
from ...parts.conditions import ConditionSliders
from ..part import Part, counted, heading
from ..session import Session
from ..status import selected

RULES = ("fixed", "tied", "binding")
"""The keywords of ``fit_scheme`` that the rows of rates show."""

_HOW_TO_LIST = (
    "Load and select each record under Data, then add it here. Two or more are fitted together, in place of the "
    "loaded one. Give each its concentration, such as 10 uM. The drawn scheme says which rates follow it: tick “∝ c”. "
    "A rate that is typed like 300*exp(V/25mV) on its arrow follows the voltage."
)
_CONDITIONS = ("concentration", "voltage")


class Rule(NamedTuple):
    """The constraint on one rate. ``how`` is "free", "fixed", or the rate to which it is tied by ``factor``."""

    how: Any = "free"
    factor: float = 1.0
    binding: bool = False


def rule_of(edge: Pair, keywords: Keywords, rates: Mapping[Pair, float], rules: RateRules) -> Rule:
    """The rule of one ``edge`` among the ``rates``, from a fit's ``keywords`` and a scheme's ``rules``."""
    binding, tied = edge in (rates_named(keywords.get("binding")) or rules.binding), keywords.get("tied")
    match {**rules.tied, **(tied if isinstance(tied, Mapping) else {})}.get(edge):
        case (other, int() | float() as factor) if other in list(rates) and other != edge:
            return Rule(other, factor, binding)
    fixed = edge in (*rates_named(keywords.get("fixed")), *rules.fixed)
    return Rule("fixed" if fixed else "free", binding=binding)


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

    def show(self, edge: Pair, rates: Mapping[Pair, float], rule: Rule, *, several: bool) -> None:
        """Show one ``edge`` among the ``rates`` under its ``rule``, which for ``several`` records has binding."""
        self.edge, self._filling = edge, True
        try:
            self.rate.description = self.rate.tooltip = _named(edge)
            rate = rates[rule.how] * rule.factor if isinstance(rule.how, tuple) else rates[edge]
            self.rate.value = shown_rate(rate)
            ties = [(f"tied to {_named(other)}", other) for other in rates if other != edge]
            self.how.options = (("free", "free"), ("fixed", "fixed"), *ties)
            self.how.tooltip = f"How {_named(edge)} is fitted"
            self.how.value, self.factor.value, self.binding.value = rule
        finally:
            self._filling = False
        self.rate.disabled = isinstance(rule.how, tuple)
        show_only(isinstance(rule.how, tuple), self.factor)
        show_only(several or rule.binding, self.binding)

    def _rule(self) -> Rule:
        return Rule(self.how.value, self.factor.value, self.binding.value)


class Rates(Part):
    """A row for each rate of the drawing."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.rows = ipw.VBox().add_class("rd-rules")
        self.conditions = ConditionSliders(self._moved, self._guarded)
        self.children = (
            ipw.HTML(heading("Rates", "in 1/s; the fit starts from them")),
            self.conditions,
            self.rows,
        )

    def refresh(self) -> None:
        """List the rates and the constraints that are in force."""
        analysis = self.session.analysis
        keywords, rates = analysis.keywords("scheme"), _rates_in_force(analysis)
        rules = analysis.drawing.rules
        self.conditions.show(rules, enabled=analysis.draft is None)
        missing = range(len(rates) - len(self.rows.children))
        self.rows.children += tuple(
            RateRow(self._guarded(self._typed), self._guarded(self._ruled)) for _ in missing
        )
        for line, edge in zip(self.rows.children, rates, strict=False):
            line.show(edge, rates, rule_of(edge, keywords, rates, rules), several=analysis.several_records)
        for k, line in enumerate(self.rows.children):
            show_only(k < len(rates), line)

    def _typed(self, edge: Pair, rate: float) -> None:
        self.session.draw(self.session.drawn().with_rates({edge: rate}), edited=True)
        fixed = self.session.analysis.keywords("scheme").get("fixed")
        if isinstance(fixed, Mapping) and edge in fixed:
            self.session.choose("scheme", "fixed", {**fixed, edge: rate})

    def _ruled(self, edge: Pair, rule: Rule) -> None:
        """Binding is part of the drawing. A constraint that is chosen here takes the place of the drawing's."""

        def constrained(analysis: Analysis) -> Analysis:
            keywords = analysis.keywords("scheme")
            rates = _rates_in_force(analysis)
            drawing = analysis.drawing
            shown = rule_of(edge, keywords, rates, drawing.rules)
            if rule.binding != shown.binding:
                if keywords.get("binding"):
                    raise InputError("The rates of binding were passed from Python. Change them there.")
                return _redrawn(analysis, _with_binding(analysis, edge, rule.binding))
            rules = {other: rule_of(other, keywords, rates, RateRules()) for other in rates} | {edge: rule}
            fixed = {other: rates[other] for other in rates if rules[other].how == "fixed"}
            constraints: dict[str, Any] = {
                "fixed": fixed if isinstance(keywords.get("fixed"), Mapping) else list(fixed),
                "tied": {other: rules[other][:2] for other in rates if isinstance(rules[other].how, tuple)},
            }
            for keyword, value in constraints.items():
                analysis = analysis.with_option("scheme", keyword, value or None)
            return with_rules(
                analysis,
                fixed=tuple(other for other in drawing.rules.fixed if other != edge),
                tied={other: tie for other, tie in drawing.rules.tied.items() if other != edge},
            )

        self.session.change(constrained)

    def _moved(self, **conditions: float) -> None:
        self.session.draw(self.session.drawn().at(**conditions), edited=True)


def with_rules(analysis: Analysis, **changes: Any) -> Analysis:
    """The ``analysis`` with some of the rules of its drawing changed."""
    drawing = analysis.drawing
    return _redrawn(analysis, replace(drawing, rules=replace(drawing.rules, **changes)))


def _redrawn(analysis: Analysis, drawing: Drawing) -> Analysis:
    """The ``analysis`` with a ``drawing`` that has the connections of its own."""
    if drawing == analysis.drawing:
        return analysis
    return replace(analysis, draft=drawing) if analysis.draft else replace(analysis, scheme=drawing.scheme())


def _with_binding(analysis: Analysis, edge: Pair, binding: bool) -> Drawing:
    """The drawing with a step of binding more or fewer. Its first takes the rates to hold in the first record."""
    drawing = analysis.drawing
    if drawing.rules.concentration is None and analysis.records:
        drawing = drawing.at(concentration=analysis.records[0].concentration)
    return drawing.with_binding(edge, binding)


def _rates_in_force(analysis: Analysis) -> dict[Pair, float]:
    """The drawn rates, with the values of any that a call from Python has fixed elsewhere."""
    rates, fixed = dict(analysis.drawing.rates), analysis.keywords("scheme").get("fixed")
    for edge, rate in fixed.items() if isinstance(fixed, Mapping) else ():
        if edge in rates and isinstance(rate, int | float):
            rates[edge] = rate
    return rates


def _named(edge: Pair) -> str:
    return " → ".join(edge)


class Records(Part):
    """The list of records to which one scheme is fitted at once, each at its concentration."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._filling = False
        self.rows = ipw.VBox()
        self.add = self._button("Add the present record", self._add, icon="plus")
        hint = ipw.HTML(remark("hint", _HOW_TO_LIST)).add_class("rd-grow").add_class("rd-note")
        self.children = self.rows, row(self.add, hint)

    def refresh(self) -> None:
        """List the records. The loaded one can be added once."""
        analysis = self.session.analysis
        listed = any(record.preparation == analysis.preparation for record in analysis.records)
        self.add.disabled = self.session.data is None or listed
        self.rows.children += tuple(map(self._row, range(len(self.rows.children), len(analysis.records))))
        for k, line in enumerate(self.rows.children):
            show_only(k < len(analysis.records), line)
        self._filling = True
        try:
            for line, record in zip(self.rows.children, analysis.records, strict=False):
                title, *boxes, _ = line.children
                title.value = self._title(record)
                for name, box in zip(_CONDITIONS, boxes, strict=True):
                    value = getattr(record, name)
                    box.value = "" if value is None else format_condition(name, value)
                show_only(bool(analysis.drawing.rules.voltage_slopes), boxes[1])
        finally:
            self._filling = False

    def _row(self, place: int) -> ipw.HBox:
        drop = self._button("", partial(self._replace, place), "Remove this record", icon="times")
        boxes = [self._box(place, name) for name in _CONDITIONS]
        return row(ipw.HTML().add_class("rd-grow"), *boxes, drop.add_class("rd-quiet"))

    def _box(self, place: int, name: str) -> ipw.Text:
        box = ipw.Text(description=name.capitalize(), continuous_update=False).add_class("rd-time")
        typed = self._guarded(partial(self._condition_typed, place, name))
        box.observe(lambda change: self._filling or typed(change.new), "value")
        return box

    def _title(self, record: Record) -> str:
        if (data := self.session.data_of(record.preparation)) is None:
            return heading(record.preparation.source.name, "is missing, or has changed")
        times = {"dead time": data.trajectory.dead_time, "critical time": data.trajectory.critical_time}
        facts = [counted(len(data.trajectory), "dwell"), selected(data)]
        facts += [f"{name} {format_time(time)}" for name, time in times.items() if time]
        return heading(data.name, ", ".join(filter(None, facts)))

    def _add(self) -> None:
        self.session.present()
        analysis = self.session.analysis
        if analysis.preparation is not None:
            self._replace(len(analysis.records), Record(analysis.preparation))

    def _condition_typed(self, place: int, name: str, text: str) -> None:
        typed: dict[str, Any] = {name: parse_condition(name, text) if text.strip() else None}
        self._replace(place, replace(self.session.analysis.records[place], **typed))

    def _replace(self, place: int, *new: Record) -> None:
        """Put any ``new`` record at this ``place`` in the list. Concentrations passed from Python no longer apply."""

        def listed(analysis: Analysis) -> Analysis:
            passed = changed_to(analysis.passed.get("scheme", {}), "concentrations", None)
            records = (*analysis.records[:place], *new, *analysis.records[place + 1 :])
            return replace(analysis, records=records, passed={**analysis.passed, "scheme": passed})

        self.session.change(listed)
