"""Rich displays that need no kernel.

They set no colours, so they follow the page's theme. GitHub strips styles and inline SVG, so pictures are
images that carry their own background, and the tables repeat what the pictures show.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..common.states import STATES
from . import tables
from .charts import signal_svg
from .graphs.diagrams import form_svg, scheme_svg
from .svg import data_url, element, escape, number
from .tables import ResultTable

if TYPE_CHECKING:
    from ..data.trajectory import Trajectory
    from ..inference.rd.result import FitResult
    from ..inference.schemes.result import SchemeFitResult
    from ..inference.search.result import SearchResult
    from ..kinetics.rd_form import RDForm
    from ..kinetics.scheme import Scheme

_DWELLS_DRAWN = 60
_ROWS_SHOWN = 30
_SCHEMES_DRAWN = 4


def scheme_html(scheme: "Scheme") -> str:
    substates = f"on (squares): {', '.join(scheme.on)}; off (circles): {', '.join(scheme.off)}"
    return _block(
        _lead("Scheme", substates), beside(_scheme_picture(scheme), _limited(tables.rates_table(scheme)))
    )


def form_html(form: "RDForm") -> str:
    return _block(
        _lead("RD form", _shape(form)),
        beside(form_picture(form), _limited(tables.connections_table(form))),
        remarks("Note", form.notes),
    )


def trajectory_html(trajectory: "Trajectory") -> str:
    count = min(int(trajectory.offsets[1]), _DWELLS_DRAWN)
    signal = signal_svg(trajectory.durations[:count], trajectory.is_on[:count])
    return _block(
        _lead("Trajectory", f"the first {count} of {len(trajectory):,} dwells"),
        picture(signal, f"The first {count} dwells"),
        element("pre", escape(trajectory.summary()), style="white-space:pre-wrap"),
    )


def fit_html(result: "FitResult") -> str:
    ranks = ", ".join(f"R({x},{y}) ≥ {estimate.rank}" for (x, y), estimate in result.ranks.items())
    return _block(
        fit_headline(result),
        paragraph(ranks),
        remarks("Warning", result.warnings),
        beside(form_picture(result.form), tables.estimates_table(result.estimates).html()),
        folded("Stage 1: the spectra", tables.spectra_table(result).html()),
        folded("Stage 2: the ranks", tables.ranks_table(result).html()),
        folded("Stage 3: the shapes compared", tables.candidates_table(result).html()),
    )


def fit_headline(result: "FitResult") -> str:
    return _lead("Fitted RD form", _shape(result.form)) + _scores(result)


def scheme_fit_html(result: "SchemeFitResult") -> str:
    return _block(
        scheme_fit_headline(result),
        remarks("Warning", result.warnings),
        beside(_scheme_picture(result.scheme), tables.estimates_table(result.estimates).html()),
        folded("Correlations between the rates", tables.correlations_table(result).html()),
    )


def scheme_fit_headline(result: "SchemeFitResult") -> str:
    gap = (
        f"{round(result.form_gap, 1) + 0:.1f} in log-likelihood, with {result.form_parameter_count} parameters. "
        "No scheme of that form gains more."
    )
    lead = _lead("Fitted scheme", f"{len(result.edges)} rates") + _scores(result)
    return lead + _lead("Gap to the RD form", gap) * math.isfinite(result.form_gap)


def search_html(result: "SearchResult") -> str:
    parts = [search_headline(result), remarks("Warning", result.warnings)]
    if result.groups:
        top = result.groups[0][:_SCHEMES_DRAWN]
        parts += [
            beside(*(paragraph(candidate.label) + _scheme_picture(candidate.scheme) for candidate in top)),
            _limited(tables.search_table(result)),
        ]
    return _block(*parts)


def search_headline(result: "SearchResult") -> str:
    return _lead(
        "Cancelled search" if result.cancelled else "Search",
        f"fitted {len(result.candidates):,} of {result.candidate_count:,} candidates among {result.total:,} schemes. "
        "The data cannot tell apart the schemes of one group.",
    )


def paragraph(text: str) -> str:
    return element("p", escape(text))


def picture(svg: str, description: str) -> str:
    return f'<img src="{data_url(svg)}" alt="{escape(description)}" style="max-width:100%">'


def form_picture(form: "RDForm") -> str:
    return picture(form_svg(form), "The RD form, with the probability of each connection")


def remarks(kind: str, texts: Iterable[str]) -> str:
    return "".join(_lead(kind, text) for text in texts)


def _scheme_picture(scheme: "Scheme") -> str:
    svg = scheme_svg(scheme.on, scheme.off, scheme.rates, scheme.positions)
    return picture(svg, "The scheme, with its rates in 1/s")


def _shape(form: "RDForm") -> str:
    sizes = " and ".join(f"{form.size(state)} {state}" for state in STATES)
    apparent = f"; apparent, in frames of {number(form.frame_time)} s" if form.frame_time else ""
    if form.dead_time:
        apparent = f"; apparent, at a dead time of {number(form.dead_time)} s"
    return f"{sizes} substates{apparent}"


def _scores(result: "FitResult | SchemeFitResult") -> str:
    return _lead(
        "Converged" if result.converged else "NOT converged",
        f"log-likelihood {result.log_likelihood:.1f}, AIC {result.aic:.1f}, BIC {result.bic:.1f}; "
        f"{result.parameter_count} parameters, {result.dwell_count:,} dwells",
    )


def _lead(title: str, text: str) -> str:
    return element("p", f"{element('b', title + ':')} {escape(text)}", style="margin:0.3em 0")


def _limited(table: ResultTable) -> str:
    """A table with any rows past a screenful folded away."""
    shown, rest = (
        ResultTable(table.header, rows) for rows in (table.rows[:_ROWS_SHOWN], table.rows[_ROWS_SHOWN:])
    )
    return shown.html() + (folded(f"{len(rest.rows):,} more", rest.html()) if rest.rows else "")


def folded(title: str, content: str) -> str:
    return element("details", element("summary", escape(title)) + content)


def beside(*parts: str) -> str:
    row = "display:flex;flex-wrap:wrap;gap:0.5em 2em;align-items:flex-start;margin:0.5em 0"
    return element("div", "".join(element("div", part, style="max-width:100%") for part in parts), style=row)


def _block(*parts: str) -> str:
    """The classes keep MathJax from typesetting a name that has dollar signs in it."""
    return element("div", "".join(parts), **{"class": "tex2jax_ignore mathjax_ignore"})
