"""The dead time and the critical time: dragged on the histograms of the data, or typed."""

import re
from collections.abc import Callable
from typing import Any

import ipywidgets as ipw
import numpy as np

from ....common.errors import InputError
from ....common.messages import ranked
from ....common.states import STATES, Array
from ....data.trajectory import Trajectory
from ....data.units import format_time, seconds_per
from ....display.palette import NEUTRAL, STATE
from ....display.plotting.curves import BIN_DECADES
from ....inference.checks.histograms import histograms_of
from ....inference.choice import has_samples
from ....inference.critical_time import CriticalTime
from ....workflow.steps import Data
from ...parts.base import columns, remark, row, show_only
from ...parts.chart import Chart, Reading
from ...parts.plot import Plot
from ...plots.pointer import POINTER_STYLES, Handles
from ..bars import COUNTS_TITLE, add_bars, bin_at, draw_bars, span_counts, span_times
from ..part import Part, percent
from ..session import Session
from ..wording import label_of

DEAD, CRITICAL = label_of("dead_time"), label_of("critical_time")

_FIELDS = {DEAD: "dead_time", CRITICAL: "critical_time"}
_TIME = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*([a-zA-Zµμ]*)\s*")
_UNITS = {0.02: ("µs", "ms"), 0.5: ("ms", "ms"), np.inf: ("s", "s")}  # Of the boxes, by the median dwell.
_ROOM = 0.04  # The fraction of the axis beyond each end of the bars, where a handle that is not in use rests.
_WIDE = 4.5  # Decades. On a wider axis the hand cannot mean more than two digits.
_DROPS_SAMPLES = (
    "A dead time or a critical time drops the samples. The fit now sees only the idealised dwells, which noise "
    "distorts, and may find substates that are not real. Clear the box to fit the samples again."
)


class TimeBox(ipw.VBox):
    """A box for one time, with buttons to take the suggested value or none, and a line on what it does."""

    def __init__(self, name: str, chosen: Callable[[str, float | str], object]) -> None:
        self.name, self.unit, self._suggested, self._filling = name, "s", 0.0, False
        self.box = ipw.Text(continuous_update=False).add_class("rd-time")
        self.box.observe(lambda change: self._filling or chosen(name, change.new), "value")
        self.use = ipw.Button()
        self.use.on_click(lambda _: chosen(name, self._suggested))
        self.clear = ipw.Button(icon="times", tooltip=f"No {name.lower()}").add_class("rd-quiet")
        self.clear.on_click(lambda _: chosen(name, 0.0))
        self.effect = ipw.HTML().add_class("rd-note")
        self.row = row(self.box, self.clear, self.use)
        super().__init__([self.row, self.effect])
        self.add_class("rd-time-box")

    def show(self, time: float, suggested: float, *, removable: bool, found: bool = False) -> None:
        """Show the ``time`` imposed and the one ``suggested``, in seconds, which is in force if ``found``."""
        size, self._suggested, self._filling = seconds_per(self.unit), suggested, True
        try:
            self.box.description = f"{self.name} ({self.unit})"
            self.box.value = f"{time / size:.10g}" if time else ""
            self.box.placeholder = f"{suggested / size:.4g}, found" if found else "none"
        finally:
            self._filling = False
        self.use.description = self.use.tooltip = f"Use {format_time(suggested)}"
        show_only(bool(suggested) and suggested != time and not found, self.use)
        show_only(removable, self.clear)


def seconds(text: str, unit: str, name: str) -> float:
    """The time that the ``text`` of the box of this ``name`` gives, in ``unit`` unless it names one; 0 if empty."""
    if not text.strip():
        return 0.0
    try:
        number, named = _TIME.fullmatch(text).groups()  # type: ignore[union-attr]
        return float(f"{float(number) * seconds_per(named or unit):.12g}")
    except (AttributeError, ValueError):
        raise InputError(f"“{name}” takes a number, or a time such as 2.5 ms, not {text!r}.") from None


class TimeLimits(Part):
    """The on and off histograms of the selected dwells. Grey bars are those that the two times remove."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.plots = {state: DataHistogram(state, self._guarded(self._dragged)) for state in STATES}
        self.boxes = {name: TimeBox(name, self._guarded(self._chosen)) for name in _FIELDS}
        self.gaps = ipw.Checkbox(
            True,
            description=label_of("gaps_in_scheme"),
            indent=False,
            tooltip="Untick if the gaps are something that the model leaves out, such as desensitisation",
        )
        self.gaps.observe(self._guarded(self._gaps_ticked), "value")
        self.boxes[CRITICAL].row.children += (self.gaps,)
        self._warning = ipw.HTML()
        self._suggestion: CriticalTime | None = None
        sides = zip(self.plots.values(), self.boxes.values(), strict=True)
        self.children = self._warning, columns(*map(ipw.VBox, sides))

    def refresh(self) -> None:
        """Show the times that are in force."""
        data, form = self.session.data, self.session.work.outcome("form")
        options = self.session.analysis.keywords("form")
        if data is None or not self._changed("times", data, form, self.session.analysis):
            return
        self._suggestion = self._suggested_by_fit(data)
        if self._changed("dwells", data.selected):
            median = np.median(data.whole.durations[:: len(data.whole) // 10**5 + 1])
            units = next(units for longest, units in _UNITS.items() if median < longest)
            for box, unit in zip(self.boxes.values(), units, strict=True):
                box.unit = unit
            for plot in self.plots.values():
                plot.frame(data.selected)
        trajectory, preparation = data.trajectory, data.preparation
        found = not trajectory.dead_time and self._cut_off() > 0 and options.get("find_dead_time", True)
        self.boxes[DEAD].show(
            trajectory.dead_time, self._cut_off(), removable=bool(preparation.dead_time), found=found
        )
        self.boxes[CRITICAL].show(
            trajectory.critical_time or 0.0,
            self._suggested_critical_time(),
            removable=bool(preparation.critical_time),
        )
        self.gaps.value = (
            trajectory.gaps_in_scheme if trajectory.critical_time else preparation.gaps_in_scheme
        )
        self.gaps.disabled = not preparation.critical_time
        show_only(bool(trajectory.critical_time), self.gaps)
        dropped = has_samples(data.selected) and not has_samples(trajectory)
        self._warning.value = remark("warning", _DROPS_SAMPLES * dropped)
        self._preview(
            data, trajectory.dead_time or self._cut_off() * found, trajectory.critical_time or 0.0, found
        )

    def _suggested_by_fit(self, data: Data) -> CriticalTime | None:
        """The critical time that the fitted form suggests, if it is of this record and none was imposed on it."""
        form = self.session.work.outcome("form")
        fitted = self.session.fitted(form) if form else ()
        if (
            form is None
            or not fitted
            or fitted[0].whole is not data.whole
            or fitted[0].preparation.critical_time
        ):
            return None
        is_new = self._changed("suggestion", form.result, data.whole) or self._suggestion is None
        return form.result.suggested_critical_time() if is_new else self._suggestion

    def _fits_samples(self, trajectory: Trajectory) -> bool:
        settings = self.session.analysis.keywords("form")
        return (
            has_samples(trajectory)
            and settings.get("use_samples", True)
            and settings.get("method") != "pairs"
        )

    def _cut_off(self) -> float:
        data = self.session.present()
        return 0.0 if self._fits_samples(data.trajectory) else data.cut_off

    def _missing_dwells(self, data: Data) -> str:
        """What the fit says, or will say, of brief dwells that no dead time accounts for; empty if nothing."""
        if self._fits_samples(data.trajectory) or (self._cut_off() and not data.trajectory.dead_time):
            return ""
        form = self.session.current("form")
        if form is None or form.result.checks is None or data.trajectory.dead_time:
            return data.missing_dwells
        return next(
            (each.finding for each in ranked(form.result.checks.warnings) if each.code == "not_corrected"), ""
        )

    def _suggested_critical_time(self) -> float:
        suggestion = self._suggestion
        return float(f"{suggestion.time:.3g}") if suggestion else 0.0

    def _preview(self, data: Data, dead_time: float, critical_time: float, found: bool = False) -> None:
        """Draw what these times would leave, with the handles at them, and say what they remove."""
        try:
            resolved = data.selected.with_dead_time(dead_time)
            groups = (
                resolved.split(critical_time, data.preparation.gaps_in_scheme) if critical_time else resolved
            )
        except InputError as error:
            self.boxes[DEAD].effect.value = remark("hint", str(error))
            return
        removed = percent(1 - len(resolved) / len(data.selected))
        for plot in self.plots.values():
            plot.show(groups)
            plot.place(DEAD, dead_time or self._cut_off(), active=bool(dead_time))
        self.plots["off"].place(
            CRITICAL, critical_time or self._suggested_critical_time(), active=bool(critical_time)
        )

        form = self.session.current("form")
        used = form.result.corrected_dead_time if form else 0.0
        if found and used > dead_time:
            dead = f"Found in the data. The fit corrects for {format_time(used)}, which its scan showed to be safer."
        elif found:
            dead = f"Found in the data, and corrected for. It removes {removed} of the dwells."
        elif dead_time and dead_time == data.selected.dead_time:
            dead = "The record came with it."
        elif dead_time:
            dead = f"Removes {removed} of the dwells: {len(data.selected):,} become {len(resolved):,}."
        elif self._fits_samples(data.trajectory):
            dead = "None is needed: the fit of the samples allows for missed events."
        elif self._cut_off():
            dead = "The dwells show a cut-off, which is ignored."
        else:
            dead = "The dwells show no cut-off."
        if dead_time == data.trajectory.dead_time and (missing := self._missing_dwells(data)):
            dead = (
                f"{dead} {missing}"
                if dead_time
                else f"{missing} The rise is too gradual to give a dead time: set one."
            )
        self.boxes[DEAD].effect.value = remark("hint", dead)
        self.boxes[CRITICAL].effect.value = remark("hint", self._effect_of_critical_time(resolved, groups))

    def _effect_of_critical_time(self, resolved: Trajectory, groups: Trajectory) -> str:
        suggestion = self._suggestion
        wrong = f"misclassifies {percent(suggestion.misclassified)} of the off dwells" if suggestion else ""
        if groups is not resolved:
            gaps = percent((len(resolved) - len(groups)) / max(int(np.count_nonzero(~resolved.is_on)), 1))
            taken = groups.critical_time == self._suggested_critical_time()
            effect = f"Makes gaps of {gaps} of the off dwells, and {groups.segment_count:,} groups."
            return f"{effect} It {wrong}." if taken else effect
        if groups.critical_time:
            return "The record came with it."
        if suggestion:
            return f"The fit suggests {format_time(self._suggested_critical_time())}, which {wrong}."
        if self.session.current("form"):
            return "The fit suggests none: its off dwells are all of one kind."
        return "Longer off dwells become gaps between bursts. A fit suggests one."

    def _dragged(self, name: str, time: float, dropped: bool) -> None:
        if dropped:
            self._chosen(name, time)
            return
        data = self.session.present()
        times = {DEAD: data.trajectory.dead_time, CRITICAL: data.trajectory.critical_time or 0.0, name: time}
        self._preview(data, times[DEAD], times[CRITICAL])

    def _chosen(self, name: str, time: float | str) -> None:
        time = seconds(time, self.boxes[name].unit, name) if isinstance(time, str) else time
        built_in = getattr(self.session.present().selected, _FIELDS[name])
        if built_in and time and (time < built_in if name == DEAD else time > built_in):
            raise InputError(
                f"The record came with a {name.lower()} of {format_time(built_in)}, which cannot be undone."
            )
        changes = {"gaps_in_scheme": True} if name == CRITICAL and not time else {}
        self.session.edit(**{_FIELDS[name]: time}, **changes)

    def _gaps_ticked(self, change: Any) -> None:
        preparation = self.session.present().preparation
        if preparation.critical_time and change.new != preparation.gaps_in_scheme:
            self.session.edit(gaps_in_scheme=change.new)


class DataHistogram(Plot):
    """The histogram of one state's dwells, with handles for the times that limit them.

    ``moved`` is given a handle's name, its time in seconds (0.0 at rest), and whether it was let go.
    """

    _style_sheet = POINTER_STYLES

    def __init__(self, state: str, moved: Callable[[str, float, bool], object]) -> None:
        chart = Chart("", COUNTS_TITLE, height=160, widest=4000)
        super().__init__(chart)
        chart.figure.fig_margin = chart.figure.fig_margin | {"bottom": 22}
        chart.x.widget.grid_lines = chart.y.widget.grid_lines = "none"
        self._state, self._moved = state, moved
        self._edges = self._counts = np.empty(0)
        self._removed, self._kept = add_bars(chart, NEUTRAL, 0.3), add_bars(chart, STATE[state], 0.6)
        self.handles = Handles(chart, self._handle_moved)
        chart.hover = self._reading
        self._show(self._title_bar(), chart)
        limits = "the dead time" + " or the critical time" * (state == "off")
        self._describe(
            f"{state.capitalize()} dwells",
            f"On this square-root scale each component peaks at its time constant. Drag a line to set {limits}; "
            "grey is what that removes.",
        )

    def frame(self, trajectory: Trajectory) -> None:
        """Take the bins and the axes from ``trajectory``, which is the record before either time is imposed."""
        self._edges = edges = histograms_of(trajectory).bins[self._state].edges
        self._all = self._heights(trajectory)
        room = (edges[-1] / edges[0]) ** _ROOM
        span_times(self._chart, edges[0] / room, edges[-1] * room)
        span_counts(self._chart, 1.15 * self._all.max())
        draw_bars(self._removed, edges, np.sqrt(self._all))

    def show(self, trajectory: Trajectory) -> None:
        """Draw the dwells of ``trajectory``, which is what the two times leave."""
        heights = self._heights(trajectory)
        span_counts(self._chart, max(1.15 * self._all.max(), heights.max()))
        draw_bars(self._kept, self._edges, np.sqrt(heights))

    def place(self, name: str, time: float, *, active: bool) -> None:
        """Put the handle ``name`` at a ``time`` in seconds, or with 0.0 at rest. Unless ``active``, it is faint."""
        x = np.log10(time) if time else self._chart.x.limits[not _rests_left(name)]
        text = f"{name.lower()} {format_time(time)}{'?' * (not active)}" if time else name.lower()
        self.handles.place(name, x, text, active=active)

    def _heights(self, trajectory: Trajectory) -> Array:
        self._counts = np.histogram(trajectory.dwells(self._state), self._edges)[0]
        return self._counts * BIN_DECADES / np.diff(np.log10(self._edges))

    def _handle_moved(self, name: str, x: float, dropped: bool) -> None:
        low, high = self._chart.x.limits
        resting = x < np.log10(self._edges[0]) if _rests_left(name) else x > np.log10(self._edges[-1])
        self._moved(name, 0.0 if resting else float(f"{10**x:.{2 if high - low > _WIDE else 3}g}"), dropped)

    def _reading(self, x: float, _: float) -> Reading | None:
        found = bin_at(self._edges, x)
        return Reading(f"{found[1]}\n{self._counts[found[0]]:,} dwells") if found else None

    def _draw(self) -> None:
        """Nothing: this plot follows no trait, and is drawn by ``frame`` and ``show``."""


def _rests_left(name: str) -> bool:
    return name == DEAD
