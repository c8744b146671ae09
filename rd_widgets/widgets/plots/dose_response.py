"""A scheme's open probability, mean dwells or turnover rate against concentration or voltage."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import traitlets

from ...common.states import Array
from ...data.trajectory import Trajectory
from ...display.palette import NEUTRAL, SERIES, STATE
from ...kinetics.dose_response import dose_response, response_of
from ...kinetics.scheme import Scheme
from ..parts.base import Subject, show_only
from ..parts.chart import Chart, draw
from ..parts.plot import Plot

_POINTS = 43
# The axis reaches this far either side of the scheme's conditions, in decades and in mV.
_REACH = {"concentration": 3.0, "voltage": 120.0}
_MARGIN = {"concentration": 1.0, "voltage": 30.0}  # Beyond the outermost records.
_X_TITLES = {"concentration": "concentration (M)", "voltage": "voltage (mV)"}
_Y_TITLES = {
    "open_probability": "open probability",
    "means": "mean dwell (s)",
    "turnover": "cycles per second",
}
_MENU = [("P(open)", "open_probability"), ("means", "means"), ("turnover", "turnover")]
_OF_SCHEME = "The steady state under other conditions; the grey disc marks those in force."
_OF_RECORDS = (
    "Dots are the records' own dwells, and grey discs are what the scheme predicts for each. The curve allows for the "
    "dead time and frames if all the records have the same. A record whose long off dwells were cut out, though "
    "the scheme has them, gives only its mean on dwell."
)


class DoseResponsePlot(Plot):
    """The open probability, the mean dwells or the turnover rate of a scheme, against concentration or voltage.

    Parameters
    ----------
    value : Scheme, optional
        With a rate that depends on either. Otherwise the plot is empty.
    **traits
        Any of the attributes below.

    Attributes
    ----------
    value : Scheme or None
        The scheme. A grey disc marks its conditions.
    quantity : {"open_probability", "means", "turnover"}
        What is plotted. The turnover rate is the number of on-off cycles per second.
    against : {"concentration", "voltage"}
        What is varied, if the scheme depends on both.
    records : tuple of (Trajectory, dict)
        Records to draw as points, each with its conditions as the keywords of ``Scheme.at``.
    figure : bqplot.Figure
        The chart itself.

    Examples
    --------
    >>> import rd_widgets as rd
    >>> rd.DoseResponsePlot(rd.examples.scheme("michaelis_menten"), quantity="turnover").error
    ''
    """

    value = Subject(Scheme, help="The scheme.")
    quantity = traitlets.Enum(list(_Y_TITLES), "open_probability", help="What is plotted.")
    against = traitlets.Enum(list(_X_TITLES), "concentration", help="What is varied, if the scheme has both.")
    records: Any = traitlets.Tuple(help="Pairs of a trajectory and its conditions, to draw as points.")

    def __init__(self, value: Scheme | None = None, **traits: Any) -> None:
        chart = Chart("", "")
        super().__init__(chart, value=value, **traits)
        self._curves = chart.lines(stroke_width=2.2)
        self._marks = chart.lines(
            stroke_width=0, marker="circle", marker_size=90, colors=[NEUTRAL], opacities=[0.6]
        )
        self._dots = chart.lines(stroke_width=0, marker="circle", marker_size=26)
        self._drawn: Any = None  # What the curves were last worked out for.
        self._against = self._chooser("against", list(_X_TITLES), "What is varied")
        options = self._against, self._rescale_button(), self._image_button()
        self._show(
            self._title_bar(self._chooser("quantity", _MENU, "What is plotted"), options=options), chart
        )
        self._follow("value", "quantity", "against", "records")

    def _draw(self) -> None:
        scheme = self.value
        names = [name for name in _X_TITLES if getattr(scheme, name, None) is not None]
        show_only(len(names) > 1, self._against)
        name = self.against if self.against in names else next(iter(names), "concentration")
        self._describe("Response", _OF_RECORDS if self.records else _OF_SCHEME)
        if not names:
            self._drawn = None
            for mark in (self._curves, self._marks, self._dots):
                draw(mark)
            return
        records = [(record, scheme.at(**conditions)) for record, conditions in self.records]
        places = _plotted(name, [getattr(there, name) for _, there in records] or [getattr(scheme, name)])
        low, high = self._chart.x.limits
        key = name, scheme.substates, frozenset(scheme.rates), self.records
        if self._framed.get("x") != key or not low <= places[0] <= high:
            self._framed["x"] = key
            self._frame_conditions(name, places)
        instruments = [
            {"dead_time": record.dead_time, "frame_time": record.frame_time} for record, _ in records
        ]
        alike = bool(records) and all(each == instruments[0] for each in instruments)

        marks = [
            self._heights(_response(there, name, [getattr(there, name)], instrument))
            for there, instrument in zip(
                [there for _, there in records] or [scheme], instruments or [{}], strict=True
            )
        ]
        dots = [self._heights(_measured(record)) for record, _ in records]
        self._draw_curves(name, instruments[0] if alike else {}, dots)
        if len(places) == 1:  # bqplot takes no line of a single point.
            places, marks, dots = np.tile(places, 2), marks * 2, dots * 2
        draw(self._marks, places, np.hstack(marks), labels=["scheme"] * bool(records))
        draw(self._dots, places, np.hstack(dots) if dots else (), colors=self._colours(), labels=["records"])

    def _draw_curves(self, name: str, instrument: dict[str, Any], dots: Sequence[Array]) -> None:
        """Moving along the curves leaves them as they are, so they are then neither worked out nor sent."""
        scheme, x = self.value, np.linspace(*self._chart.x.limits, _POINTS)
        values = 10**x if name == "concentration" else x / 1000
        rates, rules = scheme.rules.at(scheme.rates, **{name: float(values[0])})
        shape = [f"{rate:.10g}" for rate in rates.values()], scheme.on, rules.binding, rules.voltage_slopes
        drawn = shape, self._framed["x"], self._chart.x.limits, self.quantity
        if drawn == self._drawn and "y" in self._framed:
            return
        heights = self._heights(_response(scheme, name, values, instrument))
        self._frame_heights(np.hstack([heights, *dots]))
        labels = ["on", "off"] if self.quantity == "means" else []
        draw(self._curves, x, heights, colors=self._colours(), labels=labels)
        self._drawn = drawn

    def _heights(self, response: dict[str, Array]) -> Array:
        """What is plotted of a ``response``, a row for each curve."""
        if self.quantity == "means":
            return np.log10([response["mean_on"], response["mean_off"]])
        return response[self.quantity][None]

    def _colours(self) -> list[str]:
        return list(STATE.values()) if self.quantity == "means" else [SERIES[2]]

    def _frame_conditions(self, name: str, places: Array) -> None:
        low, high = places.min() - _MARGIN[name], places.max() + _MARGIN[name]
        if not self.records:
            low, high = places[0] - _REACH[name], places[0] + _REACH[name]
        if name == "voltage":
            low, high = max(low, -1000), min(high, 1000)
        self._chart.x.widget.label = _X_TITLES[name]
        self._chart.x.span(low, high, log=name == "concentration", most=7 if self.records else 4)

    def _frame_heights(self, heights: Array) -> None:
        """The axis stays still while the curves fill a fair part of it."""
        heights = heights[np.isfinite(heights)]
        low, high = (float(heights.min()), float(heights.max())) if heights.size else (0.0, 1.0)
        bottom, top = self._chart.y.limits
        key = self.quantity, self._framed["x"]
        fits = bottom <= low and high <= top and (self.quantity == "means" or high > top / 4)
        if self._framed.get("y") == key and fits:
            return
        self._framed["y"], self._chart.y.widget.label = key, _Y_TITLES[self.quantity]
        if self.quantity == "means":
            self._chart.y.span(math.floor(low - 0.2), math.ceil(high + 0.2), log=True, most=5)
        else:
            top = 1.25 * max(high, 1e-300)
            self._chart.y.span(0, min(top, 1.05) if self.quantity == "open_probability" else top, most=5)


def _response(scheme: Scheme, name: str, values: Any, instrument: dict[str, Any]) -> dict[str, Array]:
    """The response to these ``values`` of the condition ``name``."""
    return dose_response(scheme, **{f"{name}s": values}, **instrument)


def _plotted(name: str, values: Sequence[float]) -> Array:
    """Concentrations or voltages as the axis has them."""
    return np.log10(values) if name == "concentration" else 1000 * np.array(values)


def _measured(record: Trajectory) -> dict[str, Array]:
    """A record's own response. Off dwells that lack the long ones of the scheme have no mean to compare."""
    on, off = (record.dwells(state) for state in ("on", "off"))
    cut = record.critical_time is not None and record.gaps_in_scheme
    return response_of([on.mean() if len(on) else np.nan], [off.mean() if len(off) and not cut else np.nan])
