"""A fit as one HTML page that needs no other file, no script and no network."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ... import __version__
from ...common.states import STATES
from ...data.trajectory import Trajectory
from ...data.units import format_time
from ...inference.checks.check_fit import LEVEL
from ...inference.checks.drift import stability
from ...inference.checks.reversibility import check_reversibility
from ...inference.dwells import FEWEST_DWELLS
from ...inference.population.result import Population
from ...inference.rd.result import FitResult
from ...inference.schemes.records import as_in_fit
from ...inference.schemes.result import SchemeFitResult, record_conditions
from ...kinetics.model import Model
from ..palette import INK, NEUTRAL, SERIES, STATE
from ..plotting.charts import Axis, Series, chart_svg, trace_svg
from ..plotting.curves import as_compared
from ..plotting.population import population_svg
from ..plotting.timeline import SignalEnvelope, Span, TraceEnvelope
from ..svg import element, escape
from . import tables
from .html import (
    beside,
    figure_picture,
    fit_summary,
    folded_estimates,
    forms_compared,
    paragraph,
    picture,
    scan_picture,
    scheme_fit_html,
)
from .summary import scan_table

_CLOSE_UP_DWELLS = 40
_SPANS_NAMED = 20
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; color: #222; }
table { border-collapse: collapse; margin: 0.6em 0; } th, td { padding: 0.1em 0.6em; }
th { border-bottom: 1px solid #999; } pre { white-space: pre-wrap; } h2 { margin-top: 1.6em; }
"""


def report_html(
    result: FitResult,
    trajectory: Trajectory,
    *,
    whole: Trajectory | None = None,
    excluded: Sequence[Span] = (),
    code: str = "",
    mechanism: SchemeFitResult | None = None,
) -> str:
    """The report of a fit.

    Parameters
    ----------
    result : FitResult
        The fit. The page leads with its corrected form.
    trajectory : Trajectory
        The record that was fitted.
    whole : Trajectory, optional
        The record before anything was selected from it. Its trace is the one drawn.
    excluded : sequence of (float, float)
        The stretches of ``whole`` that were left out, in seconds along its segments laid end to end.
    code : str
        Python lines that reproduce the selection and the fit.
    mechanism : SchemeFitResult, optional
        A scheme that was fitted to the same record.

    Returns
    -------
    str
        A whole page of HTML.
    """
    form, compared = as_compared(result, trajectory)
    sections = {
        "Result": fit_summary(result),
        **_molecules_section(result.population),
        "Dwell times": _dwell_picture(form, compared),
        "Trace and selection": _traces(trajectory if whole is None else whole, trajectory, excluded),
        "Memory": memory_picture(form, compared),
        "Is the molecule driven?": balance_html(compared),
        "Checks": beside(
            picture(_stability_svg(trajectory), "Mean dwells through the record"),
            tables.checks_table(result.checks).html() if result.checks else "",
        ),
    }
    if result.dead_time_fits:
        sections["Dead-time scan"] = scan_picture(result) + scan_table(result).html()
    if mechanism is not None:
        (record,) = as_in_fit(trajectory, mechanism.settings)
        pictures = _dwell_picture(mechanism.scheme, record) + forms_compared(result, mechanism.scheme)
        sections["Mechanism"] = scheme_fit_html(mechanism) + scan_picture(mechanism) + pictures
    sections |= {
        "Estimates": folded_estimates(result),
        "Stage 1: a first estimate of the spectra": tables.spectra_table(result).html(),
        "Stage 2: the ranks": beside(
            picture(_ranks_svg(result), "Singular values"), tables.ranks_table(result).html()
        ),
        "Stage 3: the shapes compared": tables.candidates_table(result).html(),
    }
    return _page(f"RD form of {trajectory.source or 'a trajectory'}", sections, code)


class ReportedRecord(NamedTuple):
    """A record's ``name``, the ``trajectory`` that was fitted, the ``whole`` record, and its ``excluded`` stretches."""

    name: str
    trajectory: Trajectory
    whole: Trajectory
    excluded: Sequence[Span] = ()


def scheme_report_html(result: SchemeFitResult, records: Sequence[ReportedRecord], *, code: str = "") -> str:
    """The report of a scheme that was fitted to one record or several.

    Parameters
    ----------
    result : SchemeFitResult
        The fit.
    records : sequence of ReportedRecord
        What was fitted, in the same order. Each gets a section, with the scheme under its conditions.
    code : str
        Python lines that reproduce the selections and the fit.

    Returns
    -------
    str
        A whole page of HTML.
    """
    sections = {
        "Result": scheme_fit_html(result) + scan_picture(result),
        **_molecules_section(result.population),
    }
    fitted = as_in_fit([record.trajectory for record in records], result.settings)
    for k, record in enumerate(records):
        conditions = record_conditions(result, k)
        title = ", ".join([record.name, *(f"{name} {value:g}" for name, value in conditions.items())])
        sections[f"Record {k + 1}: {title}"] = (
            _dwell_picture(result.scheme_at(**conditions), fitted[k])
            + memory_picture(result.scheme_at(**conditions), fitted[k])
            + (tables.checks_table(result.checks[k]).html() if result.checks else "")
            + _traces(record.whole, record.trajectory, record.excluded)
        )
    subject = records[0].name if len(records) == 1 else f"{len(records)} records"
    return _page(f"A scheme fitted to {subject}", sections, code)


def _molecules_section(population: Population | None) -> dict[str, str]:
    """The plot of the molecules under its heading, or nothing if the fit did not compare them."""
    if population is None:
        return {}
    return {"Molecules": picture(population_svg(population), "The mean dwells of each molecule")}


def _page(title: str, sections: Mapping[str, str], code: str) -> str:
    """A whole page with a ``title``, the HTML of its ``sections`` under plain headings, and any Python ``code``."""
    if code:
        sections = {**sections, "Python": element("pre", escape(code))}
    title = escape(title)
    body = element("h1", title) + "".join(
        element("h2", escape(name)) + part for name, part in sections.items()
    )
    body += paragraph(f"Made by rd_widgets {__version__}.")
    head = '<meta charset="utf-8">' + element("title", title) + element("style", _STYLE)
    return (
        "<!doctype html>\n" + element("html", element("head", head) + element("body", body), lang="en") + "\n"
    )


def _dwell_picture(model: Model, trajectory: Trajectory) -> str:
    """The figure that ``result.plot`` gives, as an image."""
    from .figures import dwell_figure  # matplotlib is slow to import.

    description = "The on and off histograms, with the model and its components"
    return figure_picture(lambda: dwell_figure([(model, trajectory, "")]), description)


def memory_picture(model: Model, trajectory: Trajectory, caution: str = "") -> str:
    """The figure that ``result.plot_memory`` gives, as an image."""
    from .memory_figures import memory_figure  # matplotlib is slow to import.

    if min(len(trajectory.dwells(state)) for state in STATES) < FEWEST_DWELLS:
        return paragraph("There are too few dwells to show their correlations.")
    description = "The dependency, the mean next dwell, the autocorrelation and the ranks"
    return figure_picture(lambda: memory_figure(model, trajectory, caution), description)


def balance_html(trajectory: Trajectory) -> str:
    """What ``check_reversibility`` finds at the level of a fit's checks, and the picture of its evidence."""
    from .memory_figures import reversibility_figure  # matplotlib is slow to import.

    if min(len(trajectory.dwells(state)) for state in STATES) < FEWEST_DWELLS:
        return paragraph("There are too few dwells to test.")
    found = check_reversibility(trajectory, level=LEVEL)
    words = "".join(map(paragraph, str(found).splitlines()))
    if np.isnan(found.p_value):
        return words
    description = "The pairs of dwells that are more common forwards"
    return words + figure_picture(lambda: reversibility_figure(found, headed=False), description)


def _traces(whole: Trajectory, fitted: Trajectory, excluded: Sequence[Span]) -> str:
    """Pictures of the whole record and of the first dwells that were fitted, then the summary of those."""
    overview, close_up = _trace_svg(whole, None, excluded), _trace_svg(fitted, _CLOSE_UP_DWELLS, ())
    caption = "The whole record."
    if whole.segment_count > 1:
        caption = "The whole record, with its segments laid end to end."
    if len(excluded):
        spans = [f"{format_time(a) if a else 0} to {format_time(b)}" for a, b in excluded[:_SPANS_NAMED]]
        if len(excluded) > len(spans):
            spans.append(f"and {len(excluded) - len(spans):,} more")
        caption += f" Left out, and shaded: {', '.join(spans)}."
    parts = [paragraph(caption), picture(overview, "The whole record")]
    parts += [paragraph("The first dwells that were fitted."), picture(close_up, "The first dwells")]
    return "".join(parts) + element("pre", escape(fitted.summary()))


def _trace_svg(trajectory: Trajectory, dwells: int | None, shaded: Sequence[Span]) -> str:
    """A chart of the first ``dwells`` dwells, or with None of all. Samples are drawn if the record has them."""
    signal, recording = SignalEnvelope(trajectory), trajectory.recording
    start, stop = signal.opening_window(dwells or len(trajectory))
    steps, time = signal.outline(start, stop), Axis("time (s)", start, max(stop, 1e-30))
    if recording is None and not steps.exact:  # So many steps would be a solid band.
        found = stability(trajectory)
        occupancy = Series(found.times, found.open_probability, STATE["on"])
        return trace_svg(
            [occupancy],
            time,
            Axis("fraction of time on", 0, 1.1 * np.nanmax(occupancy.y, initial=1e-9)),
            shaded,
        )
    if recording is None:
        levels = Axis("", -0.2, 1.2, labels={0: "off", 1: "on"})
        return trace_svg([Series(steps.times, steps.values, INK, "thin")], time, levels, shaded, height=60)
    samples, (off, on) = TraceEnvelope(trajectory), recording.levels
    outline, (low, high) = samples.outline(start, stop), samples.value_range
    series = [Series(outline.times, outline.values, NEUTRAL, "thin")]
    if steps.exact:
        series.append(Series(steps.times, off + (on - off) * steps.values, STATE["on"], "thin"))
    margin = 0.15 * (high - low) or 1.0
    return trace_svg(series, time, Axis(recording.label or "signal", low - margin, high + margin), shaded)


def _ranks_svg(result: FitResult) -> str:
    """A chart of the singular values of each joint histogram."""
    series = []
    for (pair, found), colour in zip(result.ranks.items(), SERIES, strict=True):
        values = found.singular_values[0]
        series.append(Series(np.arange(len(values)) + 1, np.log10(values), colour, name=", ".join(pair)))
    return chart_svg(
        series, Axis("index", 0.5, 8.5), Axis("singular value of the histogram", -4, 0.3, log=True)
    )


def _stability_svg(trajectory: Trajectory) -> str:
    """A stability plot: the mean on and off dwell through the record."""
    found = stability(trajectory)
    means = np.log10([found.means[state] for state in STATES])
    series = [Series(found.times, mean, STATE[x], name=x) for x, mean in zip(STATES, means, strict=True)]
    heights = Axis("mean dwell (s)", np.nanmin(means) - 0.6, np.nanmax(means) + 0.8, log=True)
    return chart_svg(series, Axis("time (s)", 0, trajectory.durations.sum()), heights)
