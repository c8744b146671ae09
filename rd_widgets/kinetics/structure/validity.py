"""What makes substates and rates a valid scheme. Each error names the culprit."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.limits import MAX_SUBSTATES, RATE_RANGE
from ...common.states import Array, Pair


def listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))


def checked_substates(on: Iterable[str], off: Iterable[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    groups = []
    for state, names in (("on", on), ("off", off)):
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise InputError(f"Give the {state} substates as a list of names, not {names!r}.")
        groups.append(tuple(names))
        if not groups[-1]:
            raise InputError(
                f"The {state} state has no substate. A scheme needs at least one {state} substate."
            )
    checked_names(groups[0] + groups[1])
    return tuple(map(str, groups[0])), tuple(map(str, groups[1]))


def checked_names(every: Sequence[str]) -> Sequence[str]:
    if len(every) > MAX_SUBSTATES:
        raise InputError(f"{len(every):,} substates are past the limit of {MAX_SUBSTATES}.")
    for name in every:
        if (
            not isinstance(name, str)
            or not name.strip()
            or any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name)
        ):
            raise InputError(f"A substate's name must be one line of text that is not blank, not {name!r}.")
    repeated = [name for name, count in Counter(every).items() if count > 1]
    if repeated:
        raise InputError(f"Duplicate substate: {listed(repeated)} is listed more than once.")
    return every


def checked_rates(rates: Mapping[Pair, Any], substates: Sequence[str]) -> dict[Pair, float]:
    """The rates as floats, without those that are zero."""
    if not isinstance(rates, Mapping):
        raise InputError(f"Give the rates as a dict {{(from, to): rate}}, not {type(rates).__name__}.")
    checked = {}
    for edge, given in rates.items():
        if not isinstance(edge, tuple) or len(edge) != 2:
            raise InputError(f"A rate's key must be a pair (from, to), not {edge!r}.")
        label = f"The rate from {edge[0]!r} to {edge[1]!r}"
        for name in edge:
            if name not in substates:
                raise InputError(f"{label} names an unknown substate, {name!r}. Known: {listed(substates)}.")
        if edge[0] == edge[1]:
            raise InputError(f"{label} joins a substate to itself.")
        try:
            rate = float(given)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{label} is not a number: {given!r}.") from None
        if not math.isfinite(rate):
            raise InputError(f"{label} is not finite: {rate}.")
        if rate < 0:
            raise InputError(f"{label} is negative: {rate:g}.")
        if rate and not RATE_RANGE[0] <= rate <= RATE_RANGE[1]:
            raise InputError(
                f"{label}, {rate:g}, is outside the limits {RATE_RANGE[0]:g} to {RATE_RANGE[1]:g}."
            )
        if rate:
            checked[str(edge[0]), str(edge[1])] = rate
    return checked


def checked_positions(
    positions: Mapping[str, Any], substates: Sequence[str]
) -> dict[str, tuple[float, float]]:
    checked = {}
    for name, position in positions.items():
        if name not in substates:
            raise InputError(f"A position is given for an unknown substate, {name!r}.")
        try:
            x, y = map(float, position)
        except (TypeError, ValueError):
            x = y = math.nan
        if not (math.isfinite(x) and math.isfinite(y)):
            raise InputError(f"The position of {name!r} must be two finite numbers, not {position!r}.")
        checked[name] = x, y
    return checked


def check_connected(generator: Array, substates: Sequence[str]) -> None:
    """Every substate must lead to every other, or there is no one steady state that visits them all."""
    reaches = _closure(generator > 0)
    if reaches.all():
        return

    def named(mask: Array) -> str:
        return listed(name for name, chosen in zip(substates, mask, strict=True) if chosen)

    linked = _closure(reaches | reaches.T)
    main = linked[linked.sum(axis=1).argmax()]
    if not main.all():
        raise InputError(
            f"The scheme has a disconnected part: nothing joins {named(~main)} to {named(main)}."
        )
    trap = reaches[reaches.sum(axis=1).argmin()]
    origin = reaches[:, reaches.sum(axis=0).argmin()]
    if origin.sum() < trap.sum():
        raise InputError(
            f"No transition leads into {named(origin)}, so the rest of the scheme ({named(trap)}) is a trap."
        )
    raise InputError(f"The scheme has a trap: no transition leads from {named(trap)} back to {named(~trap)}.")


def _closure(steps: Array) -> Array:
    reaches = steps | np.eye(len(steps), dtype=bool)
    for _ in range(len(steps).bit_length()):
        reaches = reaches @ reaches
    return reaches
