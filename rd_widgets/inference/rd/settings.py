"""The keywords of ``fit``, checked."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...common.errors import InputError
from ...common.limits import MAX_COMPONENTS, MAX_FORM_SIZE
from ...common.states import PAIRS, STATES, Pair
from ...common.validation import checked_count, checked_seed, checked_switch
from ...kinetics.rd_form import RDForm
from ..choice import wants_samples
from .shapes import bounds

_MOST_STARTS = 10_000


@dataclass
class FitSettings:
    """``low`` and ``high`` are the smallest and the largest shape that the overrides allow."""

    components: Mapping[str, int] | None
    ranks: Mapping[Pair, int] | None
    sizes: Mapping[str, int] | None
    method: str
    starts: int
    seed: int
    start: RDForm | None
    check: bool
    use_samples: bool | str
    find_dead_time: bool
    scan_dead_time: bool
    population: bool

    def __post_init__(self) -> None:
        if self.method not in ("sequence", "pairs"):
            raise InputError(f'The method is "sequence" or "pairs", not {self.method!r}.')
        checked_count(self.starts, "The number of starts", _MOST_STARTS)
        checked_seed(self.seed)
        wants_samples(self.use_samples)
        checked_switch(self.find_dead_time, "find_dead_time")
        checked_switch(self.scan_dead_time, "scan_dead_time")
        checked_switch(self.population, "population")
        self.components = components = _checked(self.components, "components", STATES, MAX_COMPONENTS)
        self.ranks = ranks = _checked(self.ranks, "ranks", PAIRS, MAX_FORM_SIZE)
        self.sizes = sizes = _checked(self.sizes, "sizes", STATES, MAX_FORM_SIZE)
        if self.start is not None and (components or ranks or sizes):
            raise InputError(
                "A start has its own shape, so components, ranks and sizes cannot be given with it."
            )
        self.low, self.high = bounds(components, ranks, sizes)

    def component_count(self, state: str) -> int | None:
        """The number of components that the user asked for in this state, if any."""
        return (self.components or {}).get(state)

    def with_most_substates(self, most: int) -> "FitSettings | None":
        """These settings with a limit on each state's substates. None if the user has said how many there are."""
        if self.sizes or self.ranks or self.start is not None or self.method != "sequence":
            return None
        limited = copy.copy(self)
        limited.high = replace(self.high, sizes=(most, most))
        return limited

    def given(self, defaults: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords that differ from their ``defaults``."""
        return {
            name: value
            for name, value in vars(self).items()
            if name in defaults and value not in (defaults[name], {})
        }


def _checked(counts: Mapping[Any, int] | None, name: str, keys: tuple[Any, ...], most: int) -> dict[Any, int]:
    if counts is not None and (not isinstance(counts, Mapping) or any(key not in keys for key in counts)):
        raise InputError(f"Give {name} as a dict whose keys are among {keys}, not {counts!r}.")
    return {key: checked_count(count, f"{name}[{key!r}]", most) for key, count in (counts or {}).items()}
