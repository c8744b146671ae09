"""A fit as one HTML page that needs no other file, no script and no network."""

import numpy as np

from .. import __version__
from ..common.states import PAIRS, STATES
from ..data.trajectory import Trajectory
from ..inference.drift import stability
from ..inference.histograms import Histograms
from ..inference.rd.result import FitResult
from . import tables
from .charts import Axis, Series, chart_svg, map_svg
from .curves import observed_curves, observed_map, ordinate
from .html import beside, fit_headline, form_picture, paragraph, picture, remarks, trajectory_html
from .palette import DIVERGING, NEUTRAL, SERIES, STATE
from .svg import element, escape

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; color: #222; }
table { border-collapse: collapse; margin: 0.6em 0; } th, td { padding: 0.1em 0.6em; }
th { border-bottom: 1px solid #999; }
"""


def report_html(result: FitResult, trajectory: Trajectory) -> str:
    histograms = Histograms(trajectory)
    densities = (
        picture(_density_svg(result, histograms, x), f"Data and model for {x} dwells") for x in STATES
    )
    maps = (
        paragraph(title)
        + picture(_dependency_svg(histograms, result if fitted else None), f"{title}: dependency")
        for title, fitted in (("Data", False), ("Model", True))
    )
    sections = {
        "Result": fit_headline(result) + remarks("Warning", result.warnings) + form_picture(result.form),
        "Data": trajectory_html(trajectory),
        "Dwell times": beside(*densities),
        "Dependency of the next off dwell on an on dwell": beside(*maps),
        "Estimates": tables.estimates_table(result.estimates).html(),
        "Stage 1: the spectra": tables.spectra_table(result).html(),
        "Stage 2: the ranks": beside(
            picture(_ranks_svg(result), "Singular values"), tables.ranks_table(result).html()
        ),
        "Stage 3: the shapes compared": tables.candidates_table(result).html(),
        "Checks": beside(
            picture(_stability_svg(trajectory), "Mean dwells through the record"),
            tables.checks_table(result.checks).html() if result.checks else "",
        ),
    }
    title = escape(f"RD form of {trajectory.source or 'a trajectory'}")
    body = element("h1", title) + "".join(element("h2", name) + part for name, part in sections.items())
    body += paragraph(f"Made by rd_widgets {__version__}.")
    head = '<meta charset="utf-8">' + element("title", title) + element("style", _STYLE)
    return (
        "<!doctype html>\n" + element("html", element("head", head) + element("body", body), lang="en") + "\n"
    )


def _density_svg(result: FitResult, histograms: Histograms, state: str) -> str:
    data, model = observed_curves(histograms, state), observed_curves(histograms, state, result.form)
    x, heights = np.log10(data.t), ordinate(data.t, data.total, "sqrt")
    series = [Series(x, ordinate(model.t, term, "sqrt"), STATE[state], "dashed") for term in model.components]
    series += [
        Series(x, heights, NEUTRAL, "dots", "data"),
        Series(x, ordinate(model.t, model.total, "sqrt"), STATE[state], name="model"),
    ]
    low, high = np.log10(histograms.bins[state].edges[[0, -1]])
    top = 1.2 * np.nan_to_num(heights).max(initial=0.1)
    return chart_svg(
        series, Axis(f"{state} dwell (s)", low - 0.3, high + 0.3, True), Axis("√(share per decade)", 0, top)
    )


def _dependency_svg(histograms: Histograms, result: FitResult | None) -> str:
    axes, times = [], []
    for state, title in zip(STATES, ("on dwell (s)", "next off dwell (s)"), strict=True):
        low, high = np.log10(histograms.bins[state].edges[[0, -1]])
        axes.append(Axis(title, low, high, True))
        times.append(10 ** (low + (high - low) * (np.arange(24) + 0.5) / 24))
    values = observed_map(
        histograms, PAIRS[0], times[0], times[1], "dependency", result.form if result else None
    )
    shades = np.clip((1 + np.nan_to_num(values)) / 2, 0, 1)
    return map_svg(
        shades, axes[0], axes[1], Axis("dependency", -1, 1, labels={-1: "-1", 0: "0", 1: "≥1"}), DIVERGING
    )


def _ranks_svg(result: FitResult) -> str:
    series = []
    for (pair, found), colour in zip(result.ranks.items(), SERIES, strict=True):
        values = found.singular_values[0]
        series.append(Series(np.arange(len(values)) + 1, np.log10(values), colour, name=", ".join(pair)))
    return chart_svg(series, Axis("index", 0.5, 8.5), Axis("singular value of the histogram", -4, 0.3, True))


def _stability_svg(trajectory: Trajectory) -> str:
    found = stability(trajectory)
    means = np.log10([found.means[state] for state in STATES])
    series = [Series(found.times, own, STATE[x], name=x) for x, own in zip(STATES, means, strict=True)]
    heights = Axis("mean dwell (s)", np.nanmin(means) - 0.6, np.nanmax(means) + 0.8, True)
    return chart_svg(series, Axis("time (s)", 0, trajectory.durations.sum()), heights)
