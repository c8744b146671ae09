"""What is said first about a result, in the units and words of the field. ``text`` and ``html`` lay it out."""

import math
from collections.abc import Iterable, Sequence

from ...common.messages import in_words, joined, lines_of
from ...common.states import STATES, other
from ...data.units import format_time
from ...inference.checks.check_fit import FitChecks
from ...inference.checks.reversibility import balance_verdict
from ...inference.dead_time_scan import LEADING, MOVES, USED, DeadTimeFit, compared, span_of
from ...inference.estimates import NOT_QUOTABLE, Estimate, reason_not_to_quote
from ...inference.population.result import Population, molecules_differ
from ...inference.rd.components import Component, components_of, crowds, net_area
from ...inference.rd.parameters import FormShape
from ...inference.rd.result import FitResult, FittedForm, quoted
from ...inference.rd.shapes import size_for
from ...inference.schemes.result import SchemeFitResult, shows_gap
from ...inference.search.result import SearchResult
from ...kinetics.rd_form import RDForm
from ..svg import number
from .tables import ResultTable, estimates_table

Fact = tuple[str, str]
"""A title, and what is said under it."""

_TIME_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_DIGITS, _MOST_DIGITS = 3, 6
_NEARLY_CERTAIN = 0.995  # It rounds to 1.00.
_NEGLIGIBLE_PROBABILITY = 5e-6  # A connection this rare is shown as absent.


def fit_facts(result: FitResult) -> list[Fact]:
    """Whether ``result`` can be quoted, which of its forms is shown, and what that was corrected for."""
    title, correction = _correction(result)
    return [
        *_verdict(result),
        (title, f"{form_size(quoted(result).form)}, {correction}"),
        *population_facts(result.population),
    ]


def score_facts(result: FitResult, *, full: bool = False) -> list[Fact]:
    """Whether ``result`` converged, and its scores. Those of a form that is not shown are given only in ``full``."""
    form, (status, scores) = quoted(result).form, _scores(result)
    if form is result.form:
        return [(status, scores)]
    components = tuple(len(form.spectrum(state).rates) for state in STATES)
    count = FormShape(tuple(map(form.size, STATES)), components).parameter_count
    return [(status, f"the form has {count} parameters"), *[("Scores of the apparent form", scores)] * full]


def population_facts(population: Population | None) -> list[Fact]:
    """Whether the molecules differ, whose numbers a fit gives if they do, and each class."""
    if population is None:
        return []
    count = f"the {len(population.molecules):,}"
    if population.kind == "alike":
        return [("Molecules", f"{count} are alike, and differ by no more than chance")]
    on, off = (f"{population.spread_within[state]:.2f}" for state in STATES)
    scatter = f"ln(time scale) scatters by {on} on and {off} off"
    if population.kind == "scatter":
        facts = [("Molecules", f"{count} differ: {scatter}. The numbers are the typical molecule's.")]
    else:
        within = f", in which {scatter}" * any(population.spread_within.values())
        text = f"{count} fall into {len(population.classes)} classes{within}. The numbers are the commonest class's."
        facts = [("Molecules", text)]
        for label, one in enumerate(population.classes):
            on, off = (format_time(float(f"{one.means[state]:.3g}")) for state in STATES)
            facts.append(
                (
                    f"Class {label}",
                    f"{one.fraction:.0%} of the molecules, with means of {on} on and {off} off",
                )
            )
    if math.isfinite(bound := population.exchange_bound):
        facts.append(
            ("Exchange", f"if a molecule's time scales change at all, they do so at under {bound:.2g} /s")
        )
    return facts


def _verdict(result: FitResult | SchemeFitResult) -> list[Fact]:
    """The first line of a result that must not be quoted."""
    return [] if result.quotable else [(NOT_QUOTABLE, reason_not_to_quote(result))]


def form_size(form: RDForm) -> str:
    """The substates of ``form``, counted in words."""
    return " and ".join(f"{form.size(state)} {state}" for state in STATES) + " substates"


def _correction(result: FitResult) -> Fact:
    """The title of the quoted form, and what it was corrected for."""
    form, dead_time = result.form, result.corrected_dead_time
    if result.corrected_form is None:
        limit = f" in frames of {format_time(form.frame_time)}" if form.frame_time else ""
        limit = f" at a dead time of {format_time(form.dead_time)}" if form.dead_time else limit
        return "Apparent RD form", f"NOT corrected for missed events{limit}"
    if result.observed == "samples":
        return "RD form", "fitted to the samples, so corrected for noise and missed events"
    if dead_time:
        is_known = result.corrected_form is form or math.isclose(dead_time, form.dead_time)
        found = "" if is_known else ", found in the data"
        return "RD form", f"corrected for missed events at a dead time of {format_time(dead_time)}{found}"
    if result.corrected_form is not form and form.frame_time:
        return "RD form", f"corrected for events missed between frames of {format_time(form.frame_time)}"
    return "RD form", "fitted to the dwells with no dead time"


def _scores(result: FitResult | SchemeFitResult) -> Fact:
    """Whether the fit converged, and its log-likelihood, information criteria and counts."""
    of = " of the samples" if result.observed == "samples" else ""
    return (
        "Converged" if result.converged else "NOT converged",
        f"log-likelihood{of} {result.log_likelihood:.2f}, AIC {result.aic:.1f}, BIC {result.bic:.1f}; "
        f"{result.parameter_count} parameters, {result.dwell_count:,} dwells",
    )


def record_facts(result: FitResult) -> tuple[Fact, list[str]]:
    """The record behind ``result`` in one line, and the notes on how it was fitted, followed by any on its reading."""
    lines = [line for line in lines_of(result.data_summary) if not line.startswith("Warning: ")]
    notes = [line for line in lines[1:] if line.endswith(".")]
    # The means of the idealised dwells would be mistaken for the result.
    figures = [
        line for line in lines if line not in notes and not line.startswith(("on: ", "off: ", "cut short"))
    ]
    reading = joined(note for note in notes if note not in result.notes)
    return ("Data", "; ".join(figures)), [*result.notes, reading] if reading else list(result.notes)


def leading_facts(result: FitResult) -> list[Fact]:
    """The open probability, which missed events hardly affect, and what else holds at other dead times."""
    fitted = quoted(result)
    on, off = map(fitted.form.mean, STATES)
    item = _estimate(fitted, "open probability", on / (on + off))
    value, interval = _value_and_interval(item)
    text = f"{value} ({interval})" if interval else value
    if clusters := result.clusters:
        text += (
            f" over the whole record, and {clusters.open_probability:.2g} as seen within clusters "
            f"(critical time {format_time(clusters.critical_time)})"
        )
    facts = [("Open probability", text)]
    if result.corrected_form is None:
        span = span_of("on mean", result.dead_time_fits)
        return [*facts, ("Dead-time scan", f"a correction would make the on mean {span}")] if span else facts
    names = [item.name for fit in result.dead_time_fits if fit.note == USED for item in fit.estimates]
    return facts + _scan_facts(
        result.dead_time_fits, [item for item in fitted.estimates if item.name in names]
    )


def _scan_facts(fits: Sequence[DeadTimeFit], estimates: Sequence[Estimate]) -> list[Fact]:
    """Which of the ``estimates`` held steady over the ``fits`` that they were compared with."""
    if not fits:
        return []
    times = [fit.dead_time for fit in compared(fits)]
    if len(times) < 2:
        return [("Dead-time scan", "no fit could be made at a longer dead time")]
    moved = [item.name for item in estimates if item.note == MOVES]
    steady = [item.name for item in estimates if item.note != MOVES]
    if not moved:
        finding = (
            f"the {'means and the open probability' if set(steady) <= set(LEADING) else 'rates'} are steady"
        )
    elif not set(moved) <= set(LEADING):
        finding = "the marked rates move"
    else:
        finding = f"the {in_words(moved)} move{'s' * (len(moved) == 1)}"
        finding = (
            f"the {in_words(steady)} {'are' if steady[1:] else 'is'} steady, but {finding}"
            if steady
            else finding
        )
    return [("Dead-time scan", f"from {format_time(times[0])} to {format_time(times[-1])} {finding}")]


def structure_facts(result: FitResult) -> list[Fact]:
    """The ranks of ``result``, what its tables would not make plain, and any breach of detailed balance."""
    fitted, facts = quoted(result), []
    # Errors of idealisation can raise the ranks of the dwells, and so can differences between molecules.
    if result.observed == "samples" or molecules_differ(result.population):
        title, ranks = "Ranks (of the fitted form)", fitted.form.ranks()
    else:
        title = "Ranks (lower bounds, from the dwell times)"
        ranks = {pair: found.rank for pair, found in result.ranks.items()}
    if ranks:
        facts.append((title, ", ".join(f"R({x},{y}) = {rank}" for (x, y), rank in ranks.items())))
    sentences = []
    if any(size_for(state, ranks) > fitted.form.size(state) for state in STATES):
        sentences.append(
            "The ranks call for more than the form has. Drift and missed events raise ranks too, and a substate is "
            "added only if BIC supports it."
        )
    for state in STATES:
        size = fitted.form.size(state)
        if size > 1 and len(components_of(fitted.estimates, state)) == 1:
            sentences.append(
                f"The {size} {state} substates have the same dwell times, and only carry the memory from one "
                f"{other(state)} dwell to the next."
            )
        if _is_one_to_one(fitted.form, state):
            sentences.append(
                f"Each {state} substate leads to the {other(state)} substate of the same number."
            )
        elif _is_undetermined(fitted, state):
            sentences.append(
                f"The data do not determine to which {other(state)} substate an {state} dwell leads."
            )
    if sentences:
        facts.append(("Substates", " ".join(sentences)))
    return facts + _balance_facts(result.checks)


def _balance_facts(checks: FitChecks | None, title: str = "Detailed balance") -> list[Fact]:
    """A line if the record that had these ``checks`` rejects detailed balance."""
    if checks is None or not checks.reversibility < checks.level:
        return []
    return [(title, balance_verdict(checks.reversibility, checks.level))]


def _is_one_to_one(form: RDForm, state: str) -> bool:
    """Whether the connections from ``state`` are the identity, to two decimals."""
    weights = form.connection_weights(state)
    return len(weights) == weights.shape[1] > 1 and weights.diagonal().min() >= _NEARLY_CERTAIN


def _is_undetermined(fitted: FittedForm, state: str) -> bool:
    """Whether ``state`` has connection probabilities, and the data determine none of them."""
    items = [
        x for x in fitted.estimates if x.name.startswith(f"{state} ") and x.name.endswith(" probability")
    ]
    return bool(items) and all(item.note == "not determined" for item in items)


def scan_table(result: FitResult | SchemeFitResult) -> ResultTable:
    """The scan of ``result``: a column for each dead time, and a row for each quantity with its own intervals."""
    fits = result.dead_time_fits
    rows = [("dwells", *(f"{fit.dwell_count:,}" for fit in fits))]
    for name in dict.fromkeys(item.name for fit in fits for item in fit.estimates if item.low < item.high):
        cells = [_value_and_interval(item) if (item := fit.estimate(name)) else ("", "") for fit in fits]
        rows.append((name, *(f"{value} ({interval})" if interval else value for value, interval in cells)))
    header = [format_time(fit.dead_time) + f" ({fit.note})" * bool(fit.note) for fit in fits]
    return ResultTable(("dead time", *header), rows)


def kinetics_table(fitted: FittedForm) -> ResultTable:
    """The time constants, areas and means of the ``fitted`` form, in natural units."""
    rows = []
    for state in STATES:
        runs = crowds(components_of(fitted.estimates, state))
        rows += [_component_row(state, run, alone=len(runs) == 1) for run in runs]
        mean = _estimate(fitted, f"{state} mean", fitted.form.mean(state), "s")
        rows.append((f"{state} mean", *_value_and_interval(mean), "", "", _notes(mean)))
    return ResultTable(("", "time", "95% interval", "area", "95% interval", ""), rows)


def _component_row(state: str, run: list[Component], *, alone: bool) -> tuple[str, ...]:
    """The row of one component, or of a ``run`` whose rates nearly coincide.

    One that is ``alone`` has area 1, and its rate is that of leaving the state.
    """
    first, last = run[0], run[-1]
    if len(run) == 1:
        area = ("1", "") if alone else _value_and_interval(first.area)
        notes = _notes(first.time_constant, first.area)
        if alone:
            rate, interval = _value_and_interval(first.rate)
            notes = joined([f"rate {rate} ({interval})" if interval else f"rate {rate}", notes], "; ")
        return (
            f"{state} component {first.number}",
            *_value_and_interval(first.time_constant),
            *area,
            str(notes),
        )
    middle = math.sqrt(first.time_constant.value * last.time_constant.value)
    time = format_time(float(f"{middle:.2g}"))
    note = f"{len(run)} crowded rates mimic a peak"
    return (
        f"{state} components {first.number}-{last.number}",
        f"near {time}",
        "",
        number(net_area(run), 3),
        "",
        note,
    )


def _notes(*items: Estimate) -> str:
    """The notes of a row's estimates, but for what an interval already says."""
    notes = dict.fromkeys(item.note for item in items if item.note not in ("", _value_and_interval(item)[1]))
    return MOVES if MOVES in notes else "; ".join(notes)


def connection_tables(fitted: FittedForm, *, full: bool = False) -> list[ResultTable]:
    """For each state of the ``fitted`` form, the probability that a substate leads to each of the other's.

    A state whose dwells can end in only one substate has no table. Unless ``full``, neither has one whose
    table is the identity or wholly undetermined; ``structure_facts`` says that in words.
    """
    form, tables = fitted.form, []
    for state in STATES:
        targets = form.names(other(state))
        is_plain = _is_one_to_one(form, state) or _is_undetermined(fitted, state)
        if len(targets) > 1 and (full or not is_plain):
            rows = [
                (
                    source,
                    *(_connection_cell(fitted, source, *each) for each in zip(targets, weights, strict=True)),
                )
                for source, weights in zip(form.names(state), form.connection_weights(state), strict=True)
            ]
            tables.append(ResultTable(("from", *(f"to {target}" for target in targets)), rows))
    return tables


def estimate_tables(result: FitResult) -> dict[str, ResultTable]:
    """Every estimate of ``result``, by title: those of the quoted form, then those of a form that it replaces."""
    form, estimates, kind = quoted(result)
    found = {f"Every estimate of the {kind} form": estimates_table(estimates)}
    if form is not result.form:
        title = "The apparent form, of the dwells as they were seen (not the result)"
        found[title] = estimates_table(result.estimates)
    return found


def _connection_cell(fitted: FittedForm, source: str, target: str, weight: float) -> str:
    """A connection's probability, with its interval if it has one."""
    item = _estimate(fitted, f"{source} -> {target} probability", weight)
    value, low, high = (_probability(x) for x in (item.value, item.low, item.high))
    return value if math.isnan(item.low) or item.low == item.high else f"{value} ({low}-{high})"


def _probability(value: float) -> str:
    """A probability to three decimals, or five for a smaller probability that a long record could still show."""
    value = min(max(value, 0.0), 1.0)
    if min(value, 1 - value) < _NEGLIGIBLE_PROBABILITY:
        return f"{abs(value):.0f}"
    return f"{value:.5f}" if value < 5e-4 else f"{value:.3f}"


def _estimate(fitted: FittedForm, name: str, value: float, unit: str = "") -> Estimate:
    """The estimate of this name. Old saved results lack some, which get the form's value and no interval."""
    bare = Estimate(name, float(value), math.nan, math.nan, math.nan, unit)
    return next((item for item in fitted.estimates if item.name == name), bare)


def _value_and_interval(item: Estimate) -> tuple[str, str]:
    """A value and its interval in one unit, with the digits that tell the two ends apart."""
    unit, size = "", 1.0
    if item.unit == "s":
        fitting = (name for name, size in _TIME_UNITS.items() if float(f"{item.value:.3g}") >= size)
        name = next(fitting, "ns")
        unit, size = f" {name}", _TIME_UNITS[name]
    elif item.unit:
        unit = f" /{item.unit[2:]}" if item.unit.startswith("1/") else f" {item.unit}"
    width = item.high - item.low
    digits = _DIGITS if width else _MOST_DIGITS  # A value that was fixed is shown as it was given.
    if 0 < width < abs(item.value):
        needed = math.floor(math.log10(abs(item.value))) - math.floor(math.log10(width / 3)) + 1
        digits = min(max(needed, _DIGITS), _MOST_DIGITS)
    value, low, high = (_with_digits(x / size, digits) for x in (item.value, item.low, item.high))
    open_below, open_above = item.low == -math.inf or (item.low == 0 and bool(unit)), item.high == math.inf
    if math.isnan(item.low) or math.isnan(item.high) or width == 0:
        interval = ""
    elif open_above and (open_below or item.low == 0):
        interval = "not determined"
    elif open_above or open_below:
        interval = f"above {low}{unit}" if open_above else f"below {high}{unit}"
    else:
        interval = f"{low} to {high}"
    return (number(item.value / size, digits) if width == 0 else value) + unit, interval


def _with_digits(value: float, digits: int) -> str:
    """``value`` to so many ``digits``. Trailing zeros stay, since they say how well it is known."""
    text = f"{value:#.{digits}g}".rstrip(".")
    return number(value, digits) if "e" in text or value == 0 else text


def scheme_fit_facts(result: SchemeFitResult) -> list[Fact]:
    """How the scheme in ``result`` scored, alone and against the RD form."""
    sizes = f"{len(result.scheme.on)} on and {len(result.scheme.off)} off substates"
    facts = [*_verdict(result), ("Fitted scheme", f"{sizes}, {len(result.edges)} rates")]
    facts += [*population_facts(result.population), _scores(result)]
    facts += _scan_facts(result.dead_time_fits, result.estimates)
    if shows_gap(result):
        gap = round(result.form_gap, 2) + 0  # Adding zero turns -0.0 into 0.0.
        counts = f"{result.form_parameter_count} parameters against {result.parameter_count}"
        text = f"{gap:.2f} in log-likelihood, with {counts}. No scheme of that form gains more."
        facts.append(("Gap to the RD form", text))
    for k, checks in enumerate(result.checks):
        facts += _balance_facts(checks, "Detailed balance" + f" in record {k + 1}" * (len(result.checks) > 1))
    return facts


def rates_table(estimates: Iterable[Estimate]) -> ResultTable:
    """The ``estimates`` of a fitted scheme, each with its unit and the digits that its interval warrants."""
    rows = []
    for item in estimates:
        value, interval = _value_and_interval(item)
        error = number(item.error, 2) if 0 < item.error < math.inf else ""
        rows.append((item.name, value, interval, error, "" if item.note == interval else item.note))
    return ResultTable(("", "value", "95% interval", "standard error", "note"), rows)


def search_facts(result: SearchResult) -> list[Fact]:
    """How many schemes the search behind ``result`` fitted, and the likelihood that none can pass."""
    text = (
        f"fitted {len(result.candidates):,} of {result.candidate_count:,} candidates among {result.total:,} "
        "schemes. The data cannot tell apart the schemes of one group."
    )
    facts = [("Cancelled search" if result.cancelled else "Search", text)]
    if math.isfinite(result.form_log_likelihood):
        facts.append(("RD form", f"log-likelihood {result.form_log_likelihood:.1f}"))
    return facts
