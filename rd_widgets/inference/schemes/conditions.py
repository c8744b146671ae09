"""What a user says of a scheme's rates: their limits, and how they depend on concentration and voltage."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...common.errors import InputError
from ...common.states import Pair
from ...common.validation import checked_number
from ...kinetics.scheme import Scheme

VoltageDependent = Iterable[Pair] | Mapping[Pair, float | None]
Limits = Mapping[Pair, tuple[float | None, float | None]]


def edge_name(edge: Pair) -> str:
    """The rate ``edge``, a pair (from, to), in words."""
    return f"{edge[0]} -> {edge[1]}"


def checked_scheme(scheme: Any) -> Scheme:
    """``scheme``, if it is one."""
    if not isinstance(scheme, Scheme):
        raise InputError(f"Rates are fitted to a Scheme, not {type(scheme).__name__}.")
    return scheme


def checked_edges(scheme: Scheme, edges: Any, keyword: str) -> list[Pair]:
    """The ``edges`` that were given as ``keyword``, if all are rates of ``scheme``."""
    if isinstance(edges, str) or not isinstance(edges, Iterable):
        raise InputError(f"{keyword} must be a list of pairs (from, to), not {edges!r}.")
    checked = []
    for edge in edges:
        if not isinstance(edge, tuple | list) or len(edge) != 2:
            raise InputError(f"{keyword} must be a list of pairs (from, to), but it holds {edge!r}.")
        if tuple(edge) not in list(scheme.rates):
            raise InputError(f"{keyword} names the rate {tuple(edge)!r}, which the scheme does not have.")
        checked.append((edge[0], edge[1]))
    return checked


def checked_limits(scheme: Scheme, limits: Any) -> dict[Pair, tuple[float, float]]:
    """The ``limits`` on rates of ``scheme``, with 0 and infinity for open ends."""
    usage = "limits must be a dict {(from, to): (lowest, highest)}, with None for no limit"
    if not isinstance(limits, Mapping | None):
        raise InputError(f"{usage}, not {limits!r}.")
    checked = {}
    for edge in checked_edges(scheme, limits or (), "limits"):
        pair = (limits or {})[edge]
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{usage}, but {edge!r} has {pair!r}.")
        low, high = (
            open_
            if end is None or end == open_
            else checked_number(end, f"A limit of {edge_name(edge)}", above=0)
            for end, open_ in zip(pair, (0.0, math.inf), strict=True)
        )
        if not low < high:
            raise InputError(
                f"The limits of {edge_name(edge)} must rise, unlike {pair!r}. To hold it at one value, use fixed."
            )
        checked[edge] = low, high
    return checked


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
        """The keywords that say the same."""
        names = ("concentrations", "binding", "reference_concentration") * bool(self.concentrations)
        names += ("voltages", "voltage_dependent", "reference_voltage") * bool(self.voltages)
        return {name: getattr(self, name) for name in names}


def concentration_settings(
    scheme: Scheme, record_count: int, concentrations: Any, binding: Any, reference: Any
) -> dict[str, Any]:
    """The fields of ``Conditions`` on concentration, checked against ``scheme`` and the number of records."""
    binding = tuple(dict.fromkeys(checked_edges(scheme, binding, "binding")))
    if concentrations is None:
        if binding or reference is not None:
            raise InputError("binding and reference_concentration need concentrations, one for each record.")
        return {}
    values = _one_each(concentrations, "concentration", record_count, above=0)
    if not binding:
        raise InputError("With concentrations, binding must list the rates that are proportional to them.")
    reference = checked_number(
        values[0] if reference is None else reference, "reference_concentration", above=0
    )
    return {"concentrations": values, "binding": binding, "reference_concentration": reference}


def voltage_settings(
    scheme: Scheme, record_count: int, voltages: Any, dependent: Any, reference: Any
) -> dict[str, Any]:
    """The fields of ``Conditions`` on voltage, checked against ``scheme`` and the number of records."""
    slopes: dict[Pair, float | None] = dict.fromkeys(checked_edges(scheme, dependent, "voltage_dependent"))
    if voltages is None:
        if slopes or reference is not None:
            raise InputError("voltage_dependent and reference_voltage need voltages, one for each record.")
        return {}
    values = _one_each(voltages, "voltage", record_count)
    if not slopes:
        raise InputError("With voltages, voltage_dependent must list the rates that depend on them.")
    for edge in slopes if isinstance(dependent, Mapping) else ():
        if dependent[edge] is not None:
            slopes[edge] = checked_number(dependent[edge], f"The voltage slope of {edge_name(edge)}")
    if None in slopes.values() and len(set(values)) == 1:
        raise InputError("A voltage slope can be fitted only to records at two voltages or more.")
    reference = checked_number(values[0] if reference is None else reference, "reference_voltage")
    return {"voltages": values, "voltage_dependent": slopes, "reference_voltage": reference}


def _one_each(given: Any, name: str, record_count: int, **bounds: float) -> tuple[float, ...]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    values = tuple(checked_number(value, f"A {name}", **bounds) for value in listed)
    if len(values) != record_count:
        raise InputError(f"Give one {name} for each record: there are {len(values)} for {record_count}.")
    return values
