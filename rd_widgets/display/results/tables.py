"""Models and results as tables. ``ResultTable`` renders each of them as plain text, HTML or CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.limits import FAINTEST_CONNECTION
from ...common.states import STATES, other
from ...inference.checks.check_fit import FitChecks
from ...inference.estimates import NOT_QUOTABLE, Estimate, reason_not_to_quote
from ...inference.rd.components import components_of
from ...inference.rd.result import FitResult, quoted
from ...inference.schemes.result import SchemeFitResult, record_conditions
from ...inference.search.result import SchemeCandidate, SearchResult
from ...kinetics.rd_form import RDForm
from ...kinetics.scheme import Scheme
from ..svg import element, escape, number


class Score(float):
    """A log-likelihood or a criterion: its decimals matter, however large it is."""


@dataclass(frozen=True)
class ResultTable:
    """Rows of text and numbers. A column with nothing in it is left out of the text and the HTML.

    Attributes
    ----------
    header : sequence of str
        The title of each column.
    rows : sequence of sequences
        The cells. A column of text is set to the left, and one with numbers to the right.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def lines(self) -> list[str]:
        """The table in plain text, with its columns lined up."""
        columns = []
        for i, side in self._sides().items():
            cells = [_shown(row[i], infinity="inf") for row in (self.header, *self.rows)]
            width = max(map(len, cells))
            columns.append([cell.ljust(width) if side == "left" else cell.rjust(width) for cell in cells])
        return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]

    def html(self) -> str:
        """The table in HTML, with no colours of its own."""
        sides = self._sides()

        def line(tag: str, row: Sequence[Any]) -> str:
            cells = (element(tag, escape(_shown(row[i])), style=f"text-align:{sides[i]}") for i in sides)
            return element("tr", "".join(cells))

        body = "".join(line("td", row) for row in self.rows)
        content = element("thead", line("th", self.header)) + element("tbody", body)
        return element("table", content, style="margin-left:0;table-layout:auto")

    def _sides(self) -> dict[int, str]:
        """The alignment of each column that has something in it."""
        columns = [i for i in range(len(self.header)) if any(row[i] != "" for row in self.rows)]
        return {i: "left" if all(isinstance(row[i], str) for row in self.rows) else "right" for i in columns}


def _shown(value: Any, infinity: str = "∞") -> str:
    """A cell as it is displayed: numbers are rounded, and NaN is a dash."""
    if isinstance(value, float) and not math.isfinite(value):
        return "-" if math.isnan(value) else infinity if value > 0 else f"-{infinity}"
    if isinstance(value, Score):
        return f"{value:.1f}"
    return number(value) if isinstance(value, float | complex) else str(value)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """The ``header`` and ``rows`` with every digit. Text that a spreadsheet would run gets a leading '."""
    stream = io.StringIO()
    csv.writer(stream).writerows([_inert(cell) for cell in row] for row in (header, *rows))
    return stream.getvalue()


def _inert(cell: Any) -> Any:
    """A cell as it is written to CSV, where a spreadsheet must not take it for a formula."""
    if isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))):
        return "'" + cell
    return float(cell) if isinstance(cell, float) else cell


def result_csv(result: Any, records: Sequence[str] = ()) -> str:
    """The ``result`` of a fit, with its scores and warnings, or a search's ranking, as one table.

    If the names of the fitted ``records`` are given, each has a row, and another for each of its conditions.
    """
    if isinstance(result, FitResult):
        table = _both_forms_table(result)
    else:
        table = search_table(result) if hasattr(result, "groups") else estimates_table(result.estimates)
    scores = [name for name in ("log_likelihood", "aic", "bic", "converged") if hasattr(result, name)]
    first, second = table.header[:2]
    extras = [{first: name, second: getattr(result, name)} for name in scores]
    if getattr(result, "corrected_dead_time", 0):
        extras.append({first: "corrected_dead_time", second: result.corrected_dead_time, "unit": "s"})
    for k, name in enumerate(records):
        extras.append({first: f"record {k + 1}", "note": name})
        for condition, value in record_conditions(result, k).items():
            extras.append({first: f"record {k + 1} {condition}", second: value, "note": name})
    extras += [{first: "warning", "note": warning} for warning in result.warnings]
    extras += [{first: "note", "note": note} for note in getattr(result, "notes", ())]
    cautions = (
        []
        if getattr(result, "quotable", True)
        else [{first: NOT_QUOTABLE, "note": reason_not_to_quote(result)}]
    )
    before, after = ([[row.get(x, "") for x in table.header] for row in rows] for rows in (cautions, extras))
    return csv_text(table.header, [*before, *table.rows, *after])


def _both_forms_table(result: FitResult) -> ResultTable:
    """The quoted form's estimates and time constants, then the apparent form's under names of their own."""
    form, estimates, kind = quoted(result)
    times = [each.time_constant for state in STATES for each in components_of(estimates, state)]
    table = estimates_table([*estimates, *times])
    rows = [(*row, kind) for row in table.rows]
    if form is not result.form:
        rows += [
            (f"apparent {name}", *rest, "apparent") for name, *rest in estimates_table(result.estimates).rows
        ]
    return ResultTable((*table.header, "form"), rows)


def rates_table(scheme: Scheme) -> ResultTable:
    """The rates of ``scheme``, a row for each link."""
    rows: dict[frozenset[str], tuple[Any, ...]] = {}
    for (source, target), rate in scheme.rates.items():
        rows.setdefault(
            frozenset((source, target)), (source, target, rate, scheme.rates.get((target, source), ""))
        )
    return ResultTable(("from", "to", "rate (1/s)", "back (1/s)"), list(rows.values()))


def connections_table(form: RDForm) -> ResultTable:
    """Eq. 7 for ``form``: each connection's probability, and the area of each of its exponentials."""
    rows = []
    for state in STATES:
        expansion = form.coefficients(state)
        for (i, j), weight in np.ndenumerate(form.connection_weights(state)):
            if weight > FAINTEST_CONNECTION:
                density = "not a sum of exponentials"
                if expansion is not None:
                    terms = zip(expansion[1][i, j], expansion[0], strict=True)
                    density = "; ".join(f"{number(area)} at {number(rate)}" for area, rate in terms if area)
                parents = ", ".join(form.parents(state)[i])
                rows.append((form.names(state)[i], parents, form.names(other(state))[j], weight, density))
    return ResultTable(("from", "stands for", "to", "probability", "density: area at rate (1/s)"), rows)


def estimates_table(estimates: Iterable[Estimate]) -> ResultTable:
    """Every one of the ``estimates``, in seconds and 1/s."""
    rows = [(e.name, e.value, e.error, e.low, e.high, e.unit, e.note) for e in estimates]
    return ResultTable(("quantity", "value", "standard error", "95% from", "95% to", "unit", "note"), rows)


def spectra_table(result: FitResult) -> ResultTable:
    """Stage 1 of ``result``: the first estimate of each state's components, and where that started."""
    rows = []
    for state, found in result.spectra.items():
        starts = list(zip(found.pade_rates, found.pade_weights, strict=True)) or [("", "")] * len(found.rates)
        for rate, weight, start in zip(found.rates, found.weights, starts, strict=True):
            rows.append((state, rate, 1 / rate, weight, *start))
    return ResultTable(
        ("state", "rate (1/s)", "time constant (s)", "weight", "Padé rate", "Padé weight"), rows
    )


def bic_table(result: FitResult) -> ResultTable:
    """Stage 1 of ``result``: how each number of components scored."""
    rows = [
        (state, count, Score(bic - min(found.bic.values())))
        for state, found in result.spectra.items()
        for count, bic in found.bic.items()
    ]
    return ResultTable(("state", "components", "BIC above the best"), rows)


def checks_table(checks: FitChecks) -> ResultTable:
    """The p-value and verdict of each of the ``checks``."""
    verdicts = {True: "fails", False: "passes"}
    rows = [
        (name, p, "too few dwells" if math.isnan(p) else verdicts[p < checks.level])
        for name, p in checks.tests().items()
    ]
    return ResultTable(("test", "p-value", f"at {checks.level:g}"), rows)


def ranks_table(result: FitResult) -> ResultTable:
    """Stage 2 of ``result``: each rank, with the evidence for it."""
    rows = [
        (
            f"R({x},{y})",
            found.rank,
            ", ".join(number(p, 2) for p in found.p_values[: found.rank]),
            found.pairs,
            found.ratio_rank,
        )
        for (x, y), found in result.ranks.items()
    ]
    return ResultTable(("rank", "at least", "p-values for rank 1, 2, …", "pairs", "by ratios"), rows)


def candidates_table(result: FitResult) -> ResultTable:
    """Stage 3 of ``result``: the shapes that were compared, best first."""
    rows = [
        (
            *(counts[x] for counts in (c.sizes, c.components) for x in STATES),
            Score(c.log_likelihood),
            Score(c.bic),
        )
        for c in result.candidates
    ]
    return ResultTable(
        ("on substates", "off substates", "on components", "off components", "log-likelihood", "BIC"), rows
    )


def correlations_table(result: SchemeFitResult) -> ResultTable:
    """The correlations in ``result`` between the rates that the data determine."""
    kept = np.flatnonzero(np.isfinite(np.diag(result.correlations)))
    names = [" → ".join(result.edges[i]) for i in kept]
    values = np.round(result.correlations[np.ix_(kept, kept)], 2)
    return ResultTable(("", *names), [(name, *row) for name, row in zip(names, values, strict=True)])


def search_table(result: SearchResult) -> ResultTable:
    """Every scheme of the search's ``result``, best first."""
    rows = [
        (place, c.label, c.parameter_count, *map(Score, (c.log_likelihood, c.aic, c.bic)), candidate_note(c))
        for place, c in ranked(result)
    ]
    return ResultTable(("group", "scheme", "parameters", "log-likelihood", "AIC", "BIC", "note"), rows)


def ranked(result: SearchResult) -> list[tuple[int, SchemeCandidate]]:
    """Every scheme of the search's ``result``, best first, after the place of its group."""
    return [(place, each) for place, group in enumerate(result.groups, start=1) for each in group]


def candidate_note(candidate: SchemeCandidate) -> str:
    """What is wrong with the fit of this ``candidate``, or an empty text."""
    sound = {"rates not identifiable": candidate.identifiable, "not converged": candidate.converged}
    return "; ".join(fault for fault, is_sound in sound.items() if not is_sound)
