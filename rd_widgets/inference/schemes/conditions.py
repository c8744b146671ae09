"""The concentration and the voltage of each record of a fit, and which rates follow them.

A scheme's own rules say which rates those are, in molar and volts. The keywords ``binding`` and ``voltage_dependent``
say the same in units that the user does not name, and then take the place of the scheme's rules.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...common.errors import InputError
from ...common.states import Pair
from ...common.validation import checked_number
from ...kinetics.notation import format_condition
from ...kinetics.rules import checked_edges, checked_voltage, edge_name
from ...kinetics.scheme import Scheme

VoltageDependent = Iterable[Pair] | Mapping[Pair, float | None]


def checked_scheme(scheme: Any) -> Scheme:
    """``scheme``, if it is one."""
    if not isinstance(scheme, Scheme):
        raise InputError(f"Rates are fitted to a Scheme, not {type(scheme).__name__}.")
    return scheme


@dataclass(frozen=True)
class Conditions:
    """A record's rate is the scheme's, times c / c₀ if it is in ``binding``, times exp(slope · (V - V₀)).

    ``voltage_dependent`` holds the slopes, with None for those to be fitted. The fields are named as the
    keywords of ``fit_scheme`` are.
    """

    record_count: int = 1
    concentrations: tuple[float, ...] = ()
    binding: tuple[Pair, ...] = ()
    reference_concentration: float = 1.0
    voltages: tuple[float, ...] = ()
    voltage_dependent: Mapping[Pair, float | None] = field(default_factory=dict)
    reference_voltage: float = 0.0

    def settings(self) -> dict[str, Any]:
        """These conditions as the keywords of ``fit_scheme``."""
        names = ("concentrations", "binding", "reference_concentration") * bool(self.concentrations)
        names += ("voltages", "voltage_dependent", "reference_voltage") * bool(self.voltages)
        return {name: getattr(self, name) for name in names}


def conditions_of(
    scheme: Scheme,
    record_count: int,
    *,
    concentrations: Any = None,
    binding: Any = (),
    reference_concentration: Any = None,
    voltages: Any = None,
    voltage_dependent: Any = (),
    reference_voltage: Any = None,
) -> tuple[Scheme, Conditions]:
    """The ``scheme`` at the reference conditions, and those of the records, from the keywords of ``fit_scheme``."""
    scheme, conditions = checked_scheme(scheme), Conditions(record_count)
    scheme, conditions = _with_concentrations(
        scheme, conditions, concentrations, binding, reference_concentration
    )
    return _with_voltages(scheme, conditions, voltages, voltage_dependent, reference_voltage)


def assumed_conditions(scheme: Scheme, conditions: Conditions) -> list[str]:
    """A note for each condition that matters to the ``scheme``, and that several records were taken to have alike."""
    return [
        f"No {name}s were given, so all the records were taken to be at the scheme's, {format_condition(name, value)}."
        for name, value, given in (
            ("concentration", scheme.concentration, conditions.concentrations),
            ("voltage", scheme.voltage, conditions.voltages),
        )
        if value is not None and not given and conditions.record_count > 1
    ]


def _with_concentrations(
    scheme: Scheme, conditions: Conditions, concentrations: Any, binding: Any, reference: Any
) -> tuple[Scheme, Conditions]:
    binding = tuple(dict.fromkeys(checked_edges(scheme.rates, binding, "binding")))
    if concentrations is None:
        if binding or reference is not None:
            raise InputError("binding and reference_concentration need concentrations, one for each record.")
        return scheme, conditions
    values = _one_each(concentrations, "concentration", conditions.record_count, above=0)
    if reference is not None:
        reference = checked_number(reference, "reference_concentration", above=0)
    if binding:
        scheme, reference = scheme.with_rules(concentration=None, binding=()), reference or values[0]
    elif scheme.concentration is not None:
        scheme = scheme.at(concentration=reference)
        binding = tuple(edge for edge in scheme.rates if edge in scheme.rules.binding)
        reference = scheme.concentration
    else:
        raise InputError(
            "With concentrations, some rate must be proportional to them. Write it like 5e7*c in the scheme, "
            "or list it in binding."
        )
    return scheme, replace(
        conditions, concentrations=values, binding=binding, reference_concentration=reference
    )


def _with_voltages(
    scheme: Scheme, conditions: Conditions, voltages: Any, dependent: Any, reference: Any
) -> tuple[Scheme, Conditions]:
    slopes: dict[Pair, float | None] = dict.fromkeys(
        checked_edges(scheme.rates, dependent, "voltage_dependent")
    )
    if voltages is None:
        if slopes or reference is not None:
            raise InputError("voltage_dependent and reference_voltage need voltages, one for each record.")
        return scheme, conditions
    values = _one_each(voltages, "voltage", conditions.record_count)
    if reference is not None:
        reference = checked_number(reference, "reference_voltage")
    one_voltage = len(set(values)) == 1
    if slopes:
        for edge in slopes if isinstance(dependent, Mapping) else ():
            if dependent[edge] is not None:
                slopes[edge] = checked_number(dependent[edge], f"The voltage slope of {edge_name(edge)}")
        if None in slopes.values() and one_voltage:
            raise InputError("A voltage slope can be fitted only to records at two voltages or more.")
        scheme = scheme.with_rules(voltage=None, voltage_slopes=None, fixed_slopes=())
        reference = values[0] if reference is None else reference
    elif scheme.voltage is not None:
        values, scheme = tuple(map(checked_voltage, values)), scheme.at(voltage=reference)
        for edge, slope in scheme.rules.voltage_slopes.items():
            slopes[edge] = slope if one_voltage or edge in scheme.rules.fixed_slopes else None
        reference = scheme.voltage
    else:
        raise InputError(
            "With voltages, some rate must depend on them. Write it like 300*exp(V/25mV) in the scheme, "
            "or list it in voltage_dependent."
        )
    return scheme, replace(conditions, voltages=values, voltage_dependent=slopes, reference_voltage=reference)


def _one_each(given: Any, name: str, record_count: int, **bounds: float) -> tuple[float, ...]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    values = tuple(checked_number(value, f"A {name}", **bounds) for value in items)
    if len(values) != record_count:
        raise InputError(f"Give one {name} for each record: there are {len(values)} for {record_count}.")
    return values
