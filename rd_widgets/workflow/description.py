"""The immutable description of an analysis, and results with the description that made each.

There are three kinds of result: "form", "scheme" and "search". A result is out of date when the description that it
keeps differs from ``Analysis.inputs`` for its kind, so nothing has to record what has changed since.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..common.states import Pair
from ..display.graphs.drawing import Drawing
from ..inference.estimates import Estimate
from ..inference.rd.result import FitResult
from ..inference.schemes.result import SchemeFitResult
from ..inference.search.result import SearchResult
from ..kinetics.rules import RateRules
from ..kinetics.scheme import Scheme
from .selection import Selection
from .sources import Contents, Source

Keywords = Mapping[str, Any]

KINDS = {"form": FitResult, "scheme": SchemeFitResult, "search": SearchResult}
"""The class of each kind of result."""

CONSTRAINTS = ("fixed", "tied", "binding", "limits", "voltage_dependent")
"""The keywords of ``fit_scheme`` that name rates, and so belong to one scheme."""


def frozen(value: Any) -> Any:
    """``value`` with every list, set and array as a tuple, so that it equals itself once saved and loaded."""
    if isinstance(value, Mapping):
        return {key: frozen(item) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        return frozen(value.tolist())
    if isinstance(value, set | frozenset):
        value = sorted(value, key=repr)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return tuple(map(frozen, value))
    return value


def changed_to(keywords: Keywords, keyword: str, value: Any) -> dict[str, Any]:
    """The ``keywords`` with one ``keyword`` at a new ``value``, or without it if that is None."""
    changed = {**keywords, keyword: value}
    return {name: item for name, item in changed.items() if name != keyword or item is not None}


@dataclass(frozen=True)
class Preparation:
    """The steps from a source to a trajectory that can be fitted.

    Attributes
    ----------
    source : Source
    reading, idealizing : mapping
        The keywords of ``read_trajectory``, and those for idealising its samples again.
    selection : Selection
    dead_time, critical_time : float
        In seconds, or 0 for none.
    gaps_in_scheme : bool
        Whether the gaps that the critical time makes count as off dwells.
    """

    source: Source
    reading: Keywords = field(default_factory=dict)
    idealizing: Keywords = field(default_factory=dict)
    selection: Selection = field(default_factory=Selection)
    dead_time: float = 0.0
    critical_time: float = 0.0
    gaps_in_scheme: bool = True

    def __post_init__(self) -> None:
        vars(self).update(reading=frozen(self.reading), idealizing=frozen(self.idealizing))


@dataclass(frozen=True)
class Record:
    """One of several records that a scheme is fitted to, with any ``concentration`` (M) and ``voltage`` (V)."""

    preparation: Preparation
    concentration: float | None = None
    voltage: float | None = None


@dataclass(frozen=True)
class Analysis:
    """Everything that the results depend on.

    Attributes
    ----------
    preparation : Preparation or None
        The loaded record.
    records : tuple of Record
        With two or more, a scheme is fitted to them in place of the loaded record.
    scheme : Scheme or None
        The last complete scheme.
    draft : Drawing or None
        What is drawn, while that is not a complete scheme.
    options : mapping
        For each kind of result, the keywords that were chosen with controls, a scheme's constraints among them.
    passed : mapping
        For each kind of result, the keywords of the last call from Python. They override ``options``.
    """

    preparation: Preparation | None = None
    records: tuple[Record, ...] = ()
    scheme: Scheme | None = None
    draft: Drawing | None = None
    options: Mapping[str, Keywords] = field(default_factory=dict)
    passed: Mapping[str, Keywords] = field(default_factory=dict)
    _rules: RateRules | None = field(init=False, repr=False)  # Equal schemes may differ in these.

    def __post_init__(self) -> None:
        vars(self)["_rules"] = self.scheme and self.scheme.rules
        for name in ("options", "passed"):
            vars(self)[name] = {kind: frozen(given) for kind, given in getattr(self, name).items() if given}

    @property
    def drawing(self) -> Drawing:
        """What is drawn, complete or not."""
        return self.draft or Drawing.of(self.scheme or Drawing())

    @property
    def several_records(self) -> bool:
        """Whether a scheme is fitted to ``records``, and not to the loaded one."""
        return len(self.records) > 1

    @property
    def preparations(self) -> tuple[Preparation, ...]:
        """The preparation of each of ``records``, and then that of the loaded record."""
        of_records = tuple(record.preparation for record in self.records)
        return (*of_records, self.preparation) if self.preparation else of_records

    def keywords(self, kind: str) -> dict[str, Any]:
        """The keywords in force for this ``kind`` of result."""
        chosen = dict(self.options.get(kind, {}))
        for name in ("concentration", "voltage") if kind == "scheme" and self.several_records else ():
            values = tuple(getattr(record, name) for record in self.records)
            # The box for a voltage is shown only while a rate depends on it.
            if any(value is not None for value in values) and (
                name != "voltage" or self.drawing.rules.voltage_slopes
            ):
                chosen[f"{name}s"] = values
        return {**chosen, **self.passed.get(kind, {})}

    def inputs(self, kind: str) -> "Analysis":
        """The part of the description that this ``kind`` of result depends on."""
        kinds = _options_behind(kind)
        inputs = Analysis(
            self.preparation,
            options={name: self.options.get(name, {}) for name in kinds},
            passed={name: self.passed.get(name, {}) for name in kinds},
        )
        if kind != "scheme":
            return inputs
        if self.several_records:
            inputs = replace(inputs, preparation=None, records=self.records)
        return replace(inputs, scheme=self.scheme, draft=self.draft)

    def with_inputs(self, kind: str, inputs: "Analysis") -> "Analysis":
        """The description in which this ``kind`` of result has these ``inputs`` again."""
        kinds = _options_behind(kind)
        restored = replace(
            self,
            preparation=inputs.preparation or self.preparation,
            options={**self.options, **{name: inputs.options.get(name, {}) for name in kinds}},
            passed={**self.passed, **{name: inputs.passed.get(name, {}) for name in kinds}},
        )
        if kind != "scheme":
            return restored
        records = inputs.records if inputs.records or self.several_records else self.records
        return replace(restored, scheme=inputs.scheme, draft=None, records=records)

    def with_option(self, kind: str, keyword: str, value: Any) -> "Analysis":
        """The description with one ``keyword`` of a ``kind`` of result chosen, or at its default for None."""
        return replace(
            self,
            options={**self.options, kind: changed_to(self.options.get(kind, {}), keyword, value)},
            passed={**self.passed, kind: changed_to(self.passed.get(kind, {}), keyword, None)},
        )

    def with_scheme(
        self, scheme: Scheme | None, draft: Drawing | None = None, *, edited: bool = False
    ) -> "Analysis":
        """The description with another ``scheme``, or with a ``draft`` drawn over it.

        If the drawing was ``edited`` in place, its remaining rates keep their constraints. A scheme from elsewhere
        keeps them only if it is evidently the same one: it has the same connections, and either the same fixed
        rates or no more than one new value.
        """
        changed = replace(self, scheme=scheme, draft=draft)
        old, new = self.drawing, changed.drawing
        moved = {edge for edge, rate in old.rates.items() if new.rates.get(edge) != rate}
        fixed = rates_named(self.keywords("scheme").get("fixed"))
        same_connections = (old.on, old.off, old.rates.keys()) == (new.on, new.off, new.rates.keys())
        is_same = edited or (same_connections and (len(moved) < 2 or moved.isdisjoint(fixed)))
        remaining = tuple(new.rates) if is_same else ()
        options, passed = (
            {**layer, "scheme": _constrained_within(layer.get("scheme", {}), remaining)}
            for layer in (self.options, self.passed)
        )
        return replace(changed, options=options, passed=passed)

    def with_sources(self, located: Callable[[Source], Source]) -> "Analysis":
        """The description with each source as the function ``located`` gives it."""

        def moved(preparation: Preparation) -> Preparation:
            return replace(preparation, source=located(preparation.source))

        records = tuple(replace(record, preparation=moved(record.preparation)) for record in self.records)
        return replace(self, preparation=self.preparation and moved(self.preparation), records=records)


def _options_behind(kind: str) -> tuple[str, ...]:
    """A search starts from the RD form, so it depends on the options of that fit too."""
    return ("form", "search") if kind == "search" else (kind,)


def rates_named(constraint: Any) -> list[Pair]:
    """The rates that the value of a keyword such as ``fixed`` or ``tied`` constrains."""
    items = constraint if isinstance(constraint, Mapping | tuple) else ()
    return [item for item in items if isinstance(item, tuple) and len(item) == 2]


def _constrained_within(keywords: Keywords, rates: tuple[Pair, ...]) -> Keywords:
    """The ``keywords`` of ``fit_scheme`` without the constraints that name anything but these ``rates``."""
    for keyword in keywords.keys() & CONSTRAINTS:
        constraint = keywords[keyword]
        kept: Any = [edge for edge in rates_named(constraint) if edge in rates]
        if isinstance(constraint, Mapping):
            kept = {edge: constraint[edge] for edge in kept}
            if keyword == "tied":
                kept = {edge: tie for edge, tie in kept.items() if set(rates_named(tie)) <= set(rates)}
        keywords = changed_to(keywords, keyword, kept or None)
    return keywords


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result with the description that made it.

    Attributes
    ----------
    result : FitResult, SchemeFitResult or SearchResult
    analysis : Analysis or None
        Its inputs. They are unknown for a result that was saved alone or made elsewhere.
    totals : tuple of (int, float)
        The number of dwells and the seconds spent on, in each record that was fitted. They show whether another
        release reads the same files in the same way.
    origin : str
        The file that a result with unknown inputs came from, if any.
    bootstrap_estimates, bootstrap_warnings : tuple
        What a bootstrap of the result found, if one was run.
    """

    result: Any
    analysis: Analysis | None = None
    totals: tuple[tuple[int, float], ...] = ()
    origin: str = ""
    bootstrap_estimates: tuple[Estimate, ...] = ()
    bootstrap_warnings: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        """Which of the ``KINDS`` the result is."""
        return next(name for name, kind in KINDS.items() if isinstance(self.result, kind))

    def changes(self, analysis: Analysis) -> list[str]:
        """Which of its inputs are no longer as in ``analysis``: any of "data", "scheme", "constraints", "options".

        A scheme that has taken the fitted rates counts as unchanged, since a fit that starts there stays there.
        """
        assert self.analysis is not None
        then, now, kind = self.analysis, analysis.inputs(self.kind), self.kind
        changes = []
        if (then.preparation, then.records) != (now.preparation, now.records):
            changes.append("data")
        if kind == "scheme":
            fitted = [(scheme, scheme and scheme.rules) for scheme in (then.scheme, self.result.scheme)]
            if now.draft or (now.scheme, now.scheme and now.scheme.rules) not in fitted:
                changes.append("scheme")
        for name in _options_behind(kind):
            old, new = then.keywords(name), now.keywords(name)
            for keyword in sorted(old.keys() | new.keys()):
                if old.get(keyword) != new.get(keyword):
                    topic = "constraints" if keyword in (*CONSTRAINTS, "reversible") else "options"
                    changes.append("data" if keyword in ("concentrations", "voltages") else topic)
        return list(dict.fromkeys(changes))


@dataclass(frozen=True, eq=False)
class Work:
    """An analysis with its results: all that ``FitWidget.save`` writes.

    Attributes
    ----------
    analysis : Analysis
    outcomes : tuple of Outcome
        The last of each kind, the newest last.
    contents : mapping
        The data that have no path, by checksum.
    step : str
        The step that was shown when the work was saved.
    folder : str
        Where it was saved, so that data which moved with the file can be found.
    """

    analysis: Analysis
    outcomes: tuple[Outcome, ...] = ()
    contents: Contents = field(default_factory=dict, repr=False)
    step: str = "data"
    folder: str = ""

    @property
    def results(self) -> dict[str, Any]:
        """The last result of each kind, under "form", "scheme" and "search"."""
        return {outcome.kind: outcome.result for outcome in self.outcomes}

    @property
    def preparations(self) -> list[Preparation]:
        """Every preparation in the analysis or behind a result."""
        analyses = [self.analysis, *(outcome.analysis for outcome in self.outcomes if outcome.analysis)]
        return [preparation for analysis in analyses for preparation in analysis.preparations]

    def outcome(self, kind: str) -> Outcome | None:
        """The outcome of this ``kind``, if there is one."""
        return next((outcome for outcome in self.outcomes if outcome.kind == kind), None)

    def with_outcome(self, kind: str, outcome: Outcome | None) -> "Work":
        """The work with an ``outcome`` in place of the last of its ``kind``, or with none of that kind."""
        others = tuple(other for other in self.outcomes if other.kind != kind)
        return replace(self, outcomes=(*others, outcome) if outcome else others)

    def with_sources(self, located: Callable[[Source], Source]) -> "Work":
        """The work with each source, in the analysis and behind each result, as the function ``located`` gives it."""
        outcomes = tuple(
            replace(outcome, analysis=outcome.analysis and outcome.analysis.with_sources(located))
            for outcome in self.outcomes
        )
        return replace(self, analysis=self.analysis.with_sources(located), outcomes=outcomes)

    def pruned(self) -> "Work":
        """The work without the contents that nothing in it refers to."""
        needed = [key for preparation in self.preparations for key in preparation.source.checksums]
        return replace(self, contents={key: self.contents[key] for key in needed if key in self.contents})

    def __str__(self) -> str:
        names = dict.fromkeys(preparation.source.name for preparation in self.preparations)
        title = f"Saved work on {', '.join(names) or 'no data'}. FitWidget reopens it."
        return "\n\n".join([title, *(str(outcome.result) for outcome in self.outcomes)])

    def __repr__(self) -> str:
        return f"<Work with the results {list(self.results)}>"
