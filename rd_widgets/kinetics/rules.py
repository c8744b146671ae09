"""The rules that a scheme's rates follow: how they depend on concentration and voltage, and how a fit constrains them.

A rate is k · c · exp(slope · V). The factor c is there for a binding step, and the exponential for a rate that has a
voltage slope. A scheme holds the rates in force, so the rate constant k is worked out when it is needed. That is done
in decimal arithmetic, in which 10⁸ /(M·s) at 100 nM is exactly 10 /s, and a change of conditions loses no digit.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from decimal import Context, Decimal
from types import MappingProxyType
from typing import Any

from ..common.errors import InputError
from ..common.limits import RATE_RANGE
from ..common.states import Pair
from ..common.validation import checked_number, checked_switch

Tied = Mapping[Pair, tuple[Pair, float]]
Limits = Mapping[Pair, tuple[float | None, float | None]]

DECIMAL = Context(prec=40, traps=[])
"""The arithmetic of rate constants, whatever precision the user has set for their own decimals."""

_LARGEST_EXPONENT = 300.0  # Past any rate that a scheme accepts, and short of overflow.
_LARGEST_VOLTAGE = 1.0  # No membrane stands more, so a larger number was meant as millivolts.


@dataclass(frozen=True)
class RateRules:
    """What a scheme says of its rates besides their values. A rate is named by a pair (from, to).

    The constraints hold at the ``concentration`` and ``voltage``, and every fit of the scheme obeys them.

    Attributes
    ----------
    concentration : float or None
        The ligand's concentration, in molar, at which the scheme's rates hold.
    binding : tuple of rates
        The rates that are proportional to the concentration.
    voltage : float or None
        The voltage, in volts, at which the scheme's rates hold.
    voltage_slopes : mapping of rate to float
        The slope of ln(rate) against voltage, in 1/V, of each rate that depends on it.
    fixed, fixed_slopes : tuple of rates
        The rates whose values, or whose voltage slopes, a fit leaves alone.
    tied : mapping of rate to (rate, float)
        The rates that a fit keeps at a multiple of another.
    limits : mapping of rate to (float, float)
        The lowest and the highest value, in 1/s, that a fit may give a rate.
    reversible : bool
        Whether a fit imposes detailed balance.
    """

    concentration: float | None = None
    binding: tuple[Pair, ...] = ()
    voltage: float | None = None
    voltage_slopes: Mapping[Pair, float] = field(default_factory=dict)
    fixed: tuple[Pair, ...] = ()
    fixed_slopes: tuple[Pair, ...] = ()
    tied: Tied = field(default_factory=dict)
    limits: Mapping[Pair, tuple[float, float]] = field(default_factory=dict)
    reversible: bool = False

    def __post_init__(self) -> None:
        for name in ("voltage_slopes", "tied", "limits"):
            vars(self)[name] = MappingProxyType(dict(getattr(self, name)))
        for name in ("binding", "fixed", "fixed_slopes"):
            vars(self)[name] = tuple(sorted(set(getattr(self, name))))

    def keywords(self) -> dict[str, Any]:
        """The rules that are set, as the keywords of ``Scheme``."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {
            name: dict(value) if isinstance(value, Mapping) else value
            for name, value in values.items()
            if value or isinstance(value, float)
        }

    def factor(self, edge: Pair) -> Decimal:
        """The rate in force over its rate constant: c · exp(slope · V), or whichever of the two applies."""
        exponent = self.voltage_slopes.get(edge, 0.0) * (self.voltage or 0.0)
        by_voltage = Decimal(math.exp(max(min(exponent, _LARGEST_EXPONENT), -_LARGEST_EXPONENT)))
        return DECIMAL.multiply(by_voltage, Decimal(repr(self.concentration)) if edge in self.binding else 1)

    def at(
        self, rates: Mapping[Pair, float], concentration: float | None = None, voltage: float | None = None
    ) -> tuple[dict[Pair, float], "RateRules"]:
        """The ``rates`` and these rules under other conditions. A condition that is None stays as it is."""
        moved = self
        if concentration is not None:
            moved = replace(moved, concentration=checked_number(concentration, "The concentration", above=0))
        if voltage is not None:
            moved = replace(moved, voltage=checked_number(voltage, "The voltage"))
        dependent = {*self.binding, *self.voltage_slopes}
        changed = {edge for edge in dependent if self.factor(edge) != moved.factor(edge)}

        def scaled(edge: Pair, value: float) -> float:
            if edge not in changed or not 0 < value < math.inf:
                return value
            return in_force(constant_of(value, self.factor(edge)), moved.factor(edge))

        tied = dict(self.tied)
        for edge, (leader, ratio) in self.tied.items():
            if self.factor(edge) != self.factor(leader) or moved.factor(edge) != moved.factor(leader):
                tied[edge] = leader, scaled(edge, ratio) / scaled(leader, 1.0)
        limits = {edge: (scaled(edge, low), scaled(edge, high)) for edge, (low, high) in self.limits.items()}
        new_rates = {edge: scaled(edge, rate) for edge, rate in rates.items()}
        return new_rates, replace(moved, tied=tied, limits=limits)

    def relabelled(self, edges: Mapping[Pair, Pair]) -> "RateRules":
        """The rules with each rate renamed by ``edges``. Rules about a rate that it lacks are dropped."""

        def kept(rates: Iterable[Pair]) -> tuple[Pair, ...]:
            return tuple(edges[edge] for edge in rates if edge in edges)

        return replace(
            self,
            binding=kept(self.binding),
            voltage_slopes={
                edges[edge]: slope for edge, slope in self.voltage_slopes.items() if edge in edges
            },
            fixed=kept(self.fixed),
            fixed_slopes=kept(self.fixed_slopes),
            tied={
                edges[edge]: (edges[leader], ratio)
                for edge, (leader, ratio) in self.tied.items()
                if edge in edges and leader in edges
            },
            limits={edges[edge]: ends for edge, ends in self.limits.items() if edge in edges},
        )

    def restricted(self, edges: Iterable[Pair]) -> "RateRules":
        """The rules about these ``edges`` alone."""
        return self.relabelled({edge: edge for edge in edges})

    def __hash__(self) -> int:
        return hash((self.concentration, self.binding, self.voltage, self.fixed, self.reversible))

    def __reduce__(self) -> tuple[Any, ...]:
        values = (getattr(self, each.name) for each in fields(self))
        return RateRules, tuple(dict(value) if isinstance(value, Mapping) else value for value in values)


def in_force(constant: Decimal, factor: Decimal) -> float:
    """A rate in 1/s, from its rate ``constant`` and the ``factor`` of the conditions."""
    return float(DECIMAL.multiply(constant, factor))


def constant_of(rate: float, factor: Decimal) -> Decimal:
    """The rate constant with the fewest digits that gives exactly this ``rate`` under ``factor``."""
    return shortest(
        DECIMAL.divide(Decimal(rate), factor), lambda constant: in_force(constant, factor) == rate
    )


def shortest(exact: Decimal, is_enough: Callable[[Decimal], bool]) -> Decimal:
    """``exact``, rounded to the fewest digits that are enough."""
    roundings = (Decimal(f"{exact:.{digits}e}") for digits in range(20))
    return next(filter(is_enough, roundings), exact)


# Validity. The same checks serve a scheme's rules and the keywords of a fit.


def edge_name(edge: Pair) -> str:
    """The rate ``edge``, a pair (from, to), in words."""
    return f"{edge[0]} -> {edge[1]}"


def checked_rate(edge: Pair, given: Any) -> float:
    """The rate of ``edge`` as a float, if it is zero or within the limits of any scheme's."""
    label = f"The rate from {edge[0]!r} to {edge[1]!r}"
    try:
        rate = float(given)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{label} is not a number: {given!r}.") from None
    if not math.isfinite(rate):
        raise InputError(f"{label} is not finite: {rate}.")
    if rate < 0:
        raise InputError(f"{label} is negative: {rate:g}.")
    if rate and not RATE_RANGE[0] <= rate <= RATE_RANGE[1]:
        raise InputError(f"{label}, {rate:g}, is outside the limits {RATE_RANGE[0]:g} to {RATE_RANGE[1]:g}.")
    return rate


def checked_rules(
    rates: Collection[Pair],
    concentration: Any = None,
    binding: Any = (),
    voltage: Any = None,
    voltage_slopes: Any = None,
    fixed: Any = (),
    fixed_slopes: Any = (),
    tied: Any = None,
    limits: Any = None,
    reversible: Any = False,
) -> RateRules:
    """The rules that the keywords of ``Scheme`` state, if they suit a scheme with these ``rates``."""
    binding = checked_edges(rates, binding, "binding")
    if concentration is not None:
        concentration = checked_number(concentration, "The concentration", above=0)
    elif binding:
        raise InputError(
            "A scheme with binding steps needs the concentration at which its rates hold, in molar."
        )
    if not isinstance(voltage_slopes, Mapping | None):
        raise InputError(
            f"voltage_slopes must be a dict {{(from, to): slope in 1/V}}, not {voltage_slopes!r}."
        )
    slopes = {
        edge: checked_number(voltage_slopes[edge], f"The voltage slope of {edge_name(edge)}")
        for edge in checked_edges(rates, voltage_slopes or (), "voltage_slopes")
        if voltage_slopes
    }
    if voltage is not None or slopes:
        voltage = checked_voltage(0.0 if voltage is None else voltage)
    fixed_slopes = checked_edges(rates, fixed_slopes, "fixed_slopes")
    for edge in fixed_slopes:
        if edge not in slopes:
            raise InputError(
                f"The slope of {edge_name(edge)} cannot be fixed: it does not depend on voltage."
            )
    if isinstance(fixed, Mapping):
        raise InputError("A scheme's fixed rates are a list of pairs (from, to). Their values are its rates.")
    return RateRules(
        concentration,
        tuple(binding),
        voltage,
        slopes,
        tuple(checked_edges(rates, fixed, "fixed")),
        tuple(fixed_slopes),
        checked_ties(rates, tied),
        checked_limits(rates, limits),
        checked_switch(reversible, "reversible"),
    )


def checked_voltage(voltage: Any) -> float:
    """A voltage that can be in volts."""
    volts = checked_number(voltage, "The voltage")
    if abs(volts) > _LARGEST_VOLTAGE:
        raise InputError(
            f"A scheme's voltage is in volts, and {volts:g} V is past the limit of ±{_LARGEST_VOLTAGE:g} V. "
            f"For {volts:g} mV, give {volts / 1000:g}."
        )
    return volts


def checked_edges(rates: Collection[Pair], edges: Any, keyword: str) -> list[Pair]:
    """The ``edges`` that were given as ``keyword``, if all are among the ``rates``."""
    if isinstance(edges, str) or not isinstance(edges, Iterable):
        raise InputError(f"{keyword} must be a list of pairs (from, to), not {edges!r}.")
    checked = []
    for edge in edges:
        if not isinstance(edge, tuple | list) or len(edge) != 2:
            raise InputError(f"{keyword} must be a list of pairs (from, to), but it holds {edge!r}.")
        if not all(isinstance(name, str) for name in edge) or tuple(edge) not in rates:
            raise InputError(f"{keyword} names the rate {tuple(edge)!r}, which the scheme does not have.")
        checked.append((str(edge[0]), str(edge[1])))
    return checked


def checked_ties(rates: Collection[Pair], tied: Any) -> dict[Pair, tuple[Pair, float]]:
    """The ties between some of the ``rates``, each as the rate that is followed and the factor."""
    usage = "tied must be a dict {(from, to): ((from, to), factor)}"
    if not isinstance(tied, Mapping | None):
        raise InputError(f"{usage}, not {tied!r}.")
    ties = {}
    for edge in checked_edges(rates, tied or (), "tied"):
        tie = (tied or {})[edge]
        if not isinstance(tie, tuple | list) or len(tie) != 2 or isinstance(tie[0], str):
            raise InputError(f"{usage}, but {edge!r} has {tie!r}.")
        (leader,) = checked_edges(rates, [tie[0]], "tied")
        if leader == edge:
            raise InputError(f"The rate {edge_name(edge)} is tied to itself.")
        ties[edge] = leader, checked_number(tie[1], f"The factor that ties {edge_name(edge)}", above=0)
    return ties


def checked_limits(rates: Collection[Pair], limits: Any) -> dict[Pair, tuple[float, float]]:
    """The ``limits`` on some of the ``rates``, with 0 and infinity for open ends."""
    usage = "limits must be a dict {(from, to): (lowest, highest)}, with None for no limit"
    if not isinstance(limits, Mapping | None):
        raise InputError(f"{usage}, not {limits!r}.")
    checked = {}
    for edge in checked_edges(rates, limits or (), "limits"):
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
