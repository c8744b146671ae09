"""Models and results as tables, which become HTML in displays and reports, and CSV for download."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.states import STATES, other
from .svg import element, escape, number

if TYPE_CHECKING:
    from ..inference.checks import FitChecks
    from ..inference.estimates import Estimate
    from ..inference.rd.result import FitResult
    from ..inference.schemes.result import SchemeFitResult
    from ..inference.search.result import SearchResult
    from ..kinetics.rd_form import RDForm
    from ..kinetics.scheme import Scheme


@dataclass(frozen=True)
class ResultTable:
    """Rows of text and numbers. A column with nothing in it is left out of the HTML."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def html(self) -> str:
        columns = [i for i in range(len(self.header)) if any(row[i] != "" for row in self.rows)]
        sides = {i: "left" if all(isinstance(row[i], str) for row in self.rows) else "right" for i in columns}

        def line(tag: str, row: Sequence[Any]) -> str:
            cells = (element(tag, escape(_shown(row[i])), style=f"text-align:{sides[i]}") for i in columns)
            return element("tr", "".join(cells))

        body = "".join(line("td", row) for row in self.rows)
        content = element("thead", line("th", self.header)) + element("tbody", body)
        return element("table", content, style="margin-left:0;table-layout:auto")


class Score(float):
    """A log-likelihood or a criterion: its decimals matter, however large it is."""


def _shown(value: Any) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if isinstance(value, Score):
        return f"{value:.1f}"
    return number(value) if isinstance(value, float | complex) else str(value)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV with every digit kept. Text that a spreadsheet would take for a formula gets a leading '."""
    stream = io.StringIO()
    csv.writer(stream).writerows([_inert(cell) for cell in row] for row in (header, *rows))
    return stream.getvalue()


def _inert(cell: Any) -> Any:
    if isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r"))):
        return "'" + cell
    return float(cell) if isinstance(cell, float) else cell


def result_csv(result: Any) -> str:
    """A fit's estimates, scores and warnings, or a search's ranking, as one table."""
    if hasattr(result, "groups"):
        table = search_table(result)
        facts = []
    else:
        table = estimates_table(result.estimates)
        facts = [(name, getattr(result, name)) for name in ("log_likelihood", "aic", "bic", "converged")]
    width = len(table.header)
    rows = [*table.rows, *((*fact, *[""] * (width - 2)) for fact in facts)]
    rows += [("warning", *[""] * (width - 2), warning) for warning in result.warnings]
    return csv_text(table.header, rows)


def rates_table(scheme: "Scheme") -> ResultTable:
    rows: dict[frozenset[str], tuple[Any, ...]] = {}
    for (source, target), rate in scheme.rates.items():
        rows.setdefault(
            frozenset((source, target)), (source, target, rate, scheme.rates.get((target, source), ""))
        )
    return ResultTable(("from", "to", "rate (1/s)", "back (1/s)"), list(rows.values()))


def connections_table(form: "RDForm") -> ResultTable:
    """Eq. 7: each connection's probability, and the area of each of its exponentials."""
    rows = []
    for state in STATES:
        expansion = form.coefficients(state)
        for (i, j), weight in np.ndenumerate(form.connection_weights(state)):
            if weight > 1e-14:
                density = "not a sum of exponentials"
                if expansion is not None:
                    terms = zip(expansion[1][i, j], expansion[0], strict=True)
                    density = "; ".join(f"{number(area)} at {number(rate)}" for area, rate in terms if area)
                parents = ", ".join(form.parents(state)[i])
                rows.append((form.names(state)[i], parents, form.names(other(state))[j], weight, density))
    return ResultTable(("from", "stands for", "to", "probability", "density: area at rate (1/s)"), rows)


def estimates_table(estimates: Iterable["Estimate"]) -> ResultTable:
    rows = [(e.name, e.value, e.error, e.low, e.high, e.unit, e.note) for e in estimates]
    return ResultTable(("quantity", "value", "standard error", "95% from", "95% to", "unit", "note"), rows)


def spectra_table(result: "FitResult") -> ResultTable:
    rows = []
    for state, found in result.spectra.items():
        starts = list(zip(found.pade_rates, found.pade_weights, strict=True)) or [("", "")] * len(found.rates)
        for rate, weight, start in zip(found.rates, found.weights, starts, strict=True):
            rows.append((state, rate, 1 / rate, weight, *start))
    return ResultTable(
        ("state", "rate (1/s)", "time constant (s)", "weight", "Padé rate", "Padé weight"), rows
    )


def bic_table(result: "FitResult") -> ResultTable:
    rows = [
        (state, count, Score(bic - min(found.bic.values())))
        for state, found in result.spectra.items()
        for count, bic in found.bic.items()
    ]
    return ResultTable(("state", "components", "BIC above the best"), rows)


def checks_table(checks: "FitChecks") -> ResultTable:
    verdicts = {True: "fails", False: "passes"}
    rows = [
        (name, p, "too few dwells" if math.isnan(p) else verdicts[p < checks.level])
        for name, p in checks.tests().items()
    ]
    return ResultTable(("test", "p-value", f"at {checks.level:g}"), rows)


def ranks_table(result: "FitResult") -> ResultTable:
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


def candidates_table(result: "FitResult") -> ResultTable:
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


def correlations_table(result: "SchemeFitResult") -> ResultTable:
    """Between the rates that the data determine."""
    kept = np.flatnonzero(np.isfinite(np.diag(result.correlations)))
    names = [" → ".join(result.edges[i]) for i in kept]
    values = np.round(result.correlations[np.ix_(kept, kept)], 2)
    return ResultTable(("", *names), [(name, *row) for name, row in zip(names, values, strict=True)])


def search_table(result: "SearchResult") -> ResultTable:
    rows = []
    for place, group in enumerate(result.groups, start=1):
        for c in group:
            doubts = ["rates not identifiable"] * (not c.identifiable) + ["not converged"] * (not c.converged)
            scores = map(Score, (c.log_likelihood, c.aic, c.bic))
            rows.append((place, c.label, c.parameter_count, *scores, "; ".join(doubts)))
    return ResultTable(("group", "scheme", "parameters", "log-likelihood", "AIC", "BIC", "note"), rows)
