"""Rich displays that need no kernel.

They set no colours, so they follow the page's theme. GitHub strips styles and inline SVG, so pictures are
images that carry their own background, and the tables repeat what the pictures show.
"""

from collections.abc import Callable, Iterable
from typing import Any

from ...common.states import STATES
from ...data.trajectory import Trajectory
from ...data.units import format_time
from ...inference.rd.result import FitResult, quoted
from ...inference.schemes.result import SchemeFitResult
from ...inference.search.result import SearchResult
from ...kinetics.notation import format_condition
from ...kinetics.rd_form import RDForm
from ...kinetics.scheme import Scheme
from ..graphs.diagrams import form_svg, scheme_svg
from ..plotting.charts import signal_svg
from ..svg import data_url, element, escape
from . import summary, tables
from .tables import ResultTable

_DWELLS_DRAWN = 60
_ROWS_SHOWN = 30
_SCHEMES_DRAWN = 8
_SCHEME_WIDTH = "22em"  # Three across a notebook's page.


def scheme_html(scheme: Scheme) -> str:
    """A picture of ``scheme`` beside its rates."""
    substates = f"on (squares): {', '.join(scheme.on)}; off (circles): {', '.join(scheme.off)}"
    for name in ("concentration", "voltage"):
        if (value := getattr(scheme, name)) is not None:
            substates += f"; {name}: {format_condition(name, value, 4)}"
    return _block(
        _lead("Scheme", substates), beside(scheme_picture(scheme), _limited(tables.rates_table(scheme)))
    )


def form_html(form: RDForm) -> str:
    """A picture of ``form`` beside its connections."""
    return _block(
        _lead("RD form", _shape(form)),
        beside(form_picture(form), _limited(tables.connections_table(form))),
        _remarks("Note", form.notes),
    )


def trajectory_html(trajectory: Trajectory) -> str:
    """The first dwells of ``trajectory``, and its summary."""
    count = min(int(trajectory.offsets[1]), _DWELLS_DRAWN)
    signal = signal_svg(trajectory.durations[:count], trajectory.is_on[:count])
    return _block(
        _lead("Trajectory", f"the first {count} of {len(trajectory):,} dwells"),
        picture(signal, f"The first {count} dwells"),
        element("pre", escape(trajectory.summary()), style="white-space:pre-wrap"),
    )


def fit_html(result: FitResult) -> str:
    """The ``result`` of ``fit``: its summary, with every estimate and each stage folded below."""
    return _block(
        fit_summary(result),
        _folded_scan(result),
        folded_estimates(result),
        folded("Stage 1: a first estimate of the spectra", tables.spectra_table(result).html()),
        folded("Stage 2: the ranks", tables.ranks_table(result).html()),
        folded("Stage 3: the shapes compared", tables.candidates_table(result).html()),
    )


def fit_summary(result: FitResult) -> str:
    """What ``print(result)`` says, with a picture of the form beside the table."""
    fitted = quoted(result)
    data, every_note = summary.record_facts(result)
    reading = " ".join(every_note[len(result.notes) :])
    matrices = [table.html() for table in summary.connection_tables(fitted)]
    connections = _lead("Connection probabilities", "between the form's substates") + beside(*matrices)
    return _block(
        _stated([*summary.fit_facts(result), data, *summary.leading_facts(result)]),
        _remarks("Warning", result.warnings),
        beside(summary.kinetics_table(fitted).html(), form_picture(fitted.form)),
        _stated([*summary.score_facts(result), *summary.structure_facts(result)]),
        connections if matrices else "",
        _remarks("Note", result.notes),
        folded("How the record was read", paragraph(reading)) if reading else "",
    )


def _folded_scan(result: FitResult | SchemeFitResult) -> str:
    """The scan of dead times of ``result`` in a folded table, if it has one."""
    return (
        folded("The scan of dead times", summary.scan_table(result).html()) if result.dead_time_fits else ""
    )


def scan_picture(result: FitResult | SchemeFitResult) -> str:
    """An image of the figure that ``result.plot_dead_time_scan`` gives, or nothing if there is none."""
    if not any(fit.estimates for fit in result.dead_time_fits):
        return ""
    return figure_picture(result.plot_dead_time_scan, "The estimates against the dead time", width="52em")


def folded_estimates(result: FitResult) -> str:
    """Every estimate of ``result``, in a folded table for each of its forms."""
    return "".join(folded(title, table.html()) for title, table in summary.estimate_tables(result).items())


def scheme_fit_html(result: SchemeFitResult) -> str:
    """The ``result`` of ``fit_scheme``: its scores, warnings, picture and rates."""
    return _block(
        _stated(summary.scheme_fit_facts(result)),
        _remarks("Warning", result.warnings),
        beside(scheme_picture(result.scheme), summary.rates_table(result.estimates).html()),
        _remarks("Note", result.notes),
        _folded_scan(result),
        folded("Correlations between the rates", tables.correlations_table(result).html()),
    )


def forms_compared(result: FitResult, scheme: Scheme) -> str:
    """The form of ``scheme`` beside that of ``result``, which is mixed to match it as nearly as it can."""
    of_scheme, (fitted, _, kind) = scheme.rd_form(), quoted(result)
    caption = f"The {kind} form of the data"
    if all(of_scheme.size(state) == fitted.size(state) for state in STATES):
        fitted, caption = fitted.aligned_to(scheme), f"{caption}, aligned to the scheme's"
    return beside(
        paragraph("The scheme's form") + form_picture(of_scheme), paragraph(caption) + form_picture(fitted)
    )


def search_html(result: SearchResult) -> str:
    """The ``result`` of ``search_schemes``: the best schemes drawn, and all of them ranked."""
    cards = []
    for place, candidate in tables.ranked(result)[:_SCHEMES_DRAWN]:
        caption = f"{candidate.label}, BIC {candidate.bic:.1f}"
        if not candidate.identifiable:
            caption += ", rates not identifiable"
        card = _lead(f"Group {place}", caption) + scheme_picture(candidate.scheme)
        cards.append(element("div", card, style=f"max-width:{_SCHEME_WIDTH}"))
    return _block(
        _stated(summary.search_facts(result)),
        _remarks("Warning", result.warnings),
        beside(*cards),
        _limited(tables.search_table(result)) if result.groups else "",
    )


def paragraph(text: str) -> str:
    """A paragraph that shows ``text`` literally."""
    return element("p", escape(text))


def picture(svg: str, description: str, width: str = "auto") -> str:
    """An image of ``svg``, with a ``description`` for those who cannot see it, at this CSS ``width``."""
    return f'<img src="{data_url(svg)}" alt="{escape(description)}" style="width:{width};max-width:100%">'


def figure_picture(draw: Callable[[], Any], description: str, width: str = "100%") -> str:
    """A ``picture`` of the matplotlib figure that ``draw`` makes, whatever the user's matplotlib style."""
    from ..plotting.rendering import figure_svg, still_style  # matplotlib is slow to import.

    with still_style():
        return picture(figure_svg(draw()), description, width)


def form_picture(form: RDForm) -> str:
    """An image of ``form``."""
    return picture(form_svg(form), "The RD form, with the probability of each connection")


def scheme_picture(scheme: Scheme, description: str = "The scheme, with its rates in 1/s") -> str:
    """An image of ``scheme``, with a ``description`` for those who cannot see it."""
    return picture(
        scheme_svg(scheme.on, scheme.off, scheme.rates, scheme.positions, scheme.rules), description
    )


def _remarks(kind: str, texts: Iterable[str]) -> str:
    """A paragraph for each of the ``texts``, led by their ``kind``, such as "Warning"."""
    return "".join(_lead(kind, text) for text in texts)


def _shape(form: RDForm) -> str:
    apparent = f"; apparent, in frames of {format_time(form.frame_time)}" if form.frame_time else ""
    if form.dead_time:
        apparent = f"; apparent, at a dead time of {format_time(form.dead_time)}"
    return summary.form_size(form) + apparent


def _stated(facts: Iterable[summary.Fact]) -> str:
    return "".join(_lead(*fact) for fact in facts)


def _lead(title: str, text: str) -> str:
    """A paragraph of ``text``, led by its ``title`` in bold."""
    return element("p", f"{element('b', title + ':')} {escape(text)}", style="margin:0.3em 0")


def _limited(table: ResultTable) -> str:
    """A table with any rows past a screenful folded away."""
    shown, rest = (
        ResultTable(table.header, rows) for rows in (table.rows[:_ROWS_SHOWN], table.rows[_ROWS_SHOWN:])
    )
    return shown.html() + (folded(f"{len(rest.rows):,} more", rest.html()) if rest.rows else "")


def folded(title: str, content: str) -> str:
    """The markup ``content``, hidden until its ``title`` is clicked."""
    return element("details", element("summary", escape(title)) + content)


def beside(*parts: str) -> str:
    """The ``parts``, which are markup, in a row that wraps."""
    row = "display:flex;flex-wrap:wrap;gap:0.5em 2em;align-items:flex-start;margin:0.5em 0"
    return element("div", "".join(element("div", part, style="max-width:100%") for part in parts), style=row)


def _block(*parts: str) -> str:
    """The ``parts`` in one block, whose classes keep MathJax from typesetting a name that has dollar signs in it."""
    return element("div", "".join(parts), **{"class": "tex2jax_ignore mathjax_ignore"})
