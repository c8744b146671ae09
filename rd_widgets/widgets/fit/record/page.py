"""The page of the steps Data and Select. The trace stays where it is, and what surrounds it changes."""

import math
from dataclasses import replace
from typing import Any

import ipywidgets as ipw

from ....common.errors import InputError
from ....display.plotting.timeline import Span, molecule_count
from ....display.svg import element, escape
from ....workflow.selection import Selection, without
from ....workflow.steps import Data
from ...parts.base import remark, row, show_only
from ...plots.stability import StabilityPlot
from ...plots.trajectory import TrajectoryPlot
from ..part import Part, heading, invitation, noun_for
from ..session import Session
from ..status import selected
from ..wording import in_widget_words
from .loading import Loading
from .review import Review
from .time_limits import TimeLimits, seconds

_ZOOM, _KEEP, _EXCLUDE, _RESTORE = "Zoom", "Keep only this", "Exclude", "Restore"
_FINENESS = 1000  # A brushed time is rounded to this part of the axis or less, which is about a pixel.


class RecordPage(Part):
    """The record with its loading and its two times, or with the means to select from it."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.loading, self.limits = Loading(session), TimeLimits(session)
        self.review = Review(self._guarded(self._judged))
        self.trace, self.stability = TrajectoryPlot(draggable=True), StabilityPlot()
        self.trace._by_segment = False
        self.trace._brush.chosen = self._guarded(self._trace_brushed)
        self.stability._brush.chosen = self._guarded(self._stability_brushed)
        self.trace.observe(self._guarded(self._threshold_dropped), "threshold")
        self.review.observe(lambda _: self._turn_to_molecule(), "current")
        session.observe(self._part_requested, "part")
        self._empty, self._headline, self._notes = ipw.HTML(), ipw.HTML(), ipw.HTML().add_class("rd-notes")
        self._warning_list = ipw.HTML()
        self._chosen = ipw.HTML().add_class("rd-grow")
        self._reset = self._button(
            "Use everything", lambda: session.edit(selection=Selection()), "Undo the selection", icon="undo"
        ).add_class("rd-quiet")
        self._action = ipw.Dropdown(
            options=(_KEEP, _EXCLUDE, _RESTORE, _ZOOM), tooltip="What to do with the stretch"
        )
        self._ends = [
            ipw.Text(description=label, placeholder=end).add_class("rd-time")
            for label, end in (("from (s)", "start"), ("to (s)", "end"))
        ]
        apply = self._button("Apply", self._stretch_typed, "Apply this to the typed stretch")
        self._selecting = row(self._chosen, self._action, *self._ends, apply, self._reset).add_class(
            "rd-stretch"
        )
        self.children = (
            self.loading,
            self._selecting,
            self._empty,
            self._headline,
            self._warning_list,
            self.review,
            self.trace,
            self.limits,
            self._notes,
            self.stability,
        )

    def refresh(self) -> None:
        """Show the step Data or the step Select."""
        data, loading = self.session.data, self.session.step == "data"
        self.loading.refresh()
        show_only(loading, self.loading)
        show_only(data is None, self._empty)
        show_only(data is not None, self._warning_list, self.trace)
        show_only(data is not None and loading, self._headline, self.limits, self._notes)
        show_only(data is not None and not loading, self._selecting, self.stability)
        show_only(data is not None and not loading and molecule_count(data.whole) > 1, self.review)
        if data is None:
            self._empty.value = _INVITATIONS[loading]
            return
        if self._changed("data", data):
            self._show_data(data)
        self.trace.show_colours = not loading
        if loading:
            self.limits.refresh()
        else:
            with self.stability.hold_trait_notifications():
                self.stability.value, self.stability.excluded = data.whole, self.trace.excluded

    def _show_data(self, data: Data) -> None:
        whole, selection, recording = data.whole, data.preparation.selection, data.whole.recording
        several = recording is not None and molecule_count(whole) > 1
        if self.trace.value is not whole:
            same = not self._changed("read", data.read)
            first = 0 if several or (recording and recording.left_out) else None
            with self.trace.hold_trait_notifications():
                self.review.show_record(whole, self.review.current if same else first)
                self.trace.value, self.trace.molecule = whole, self.review.current
        self.review.rejected = list(selection.rejected)
        self.trace.excluded = selection.left_out(whole)
        actions = [_ZOOM, _KEEP, _EXCLUDE] + [_RESTORE] * bool(selection.excluded)
        self.trace._brush.actions = self.stability._brush.actions = actions
        self._turn_to_molecule()

        title, *figures = replace(data.trajectory, notes=(), warnings=()).summary().splitlines()
        name, _, counts = title.rpartition(": ")
        if several or selection.rejected:
            counts += f"; {selected(data)}"
        counts += f"; step through the {noun_for(whole)}s under Select" * (several and not selection.rejected)
        self._headline.value = heading(f"{name or data.name.capitalize()}:", counts)
        self._warning_list.value = self._warnings(whole.warnings)
        notes = ["; ".join(figures).rstrip(".") + ".", *map(in_widget_words, data.trajectory.notes)]
        items = "".join(element("li", escape(note[0].upper() + note[1:])) for note in notes if note)
        self._notes.value = heading("How it was read") + element("ul", items)
        self._chosen.value = remark("hint", _selection_in_words(data, by_time=not several))
        self._reset.disabled = selection == Selection()

    def _part_requested(self, change: Any) -> None:
        if change["new"] is not None:
            self.refresh()
            self.review.current = change["new"]
            self.review.send("scroll into view")

    def _turn_to_molecule(self) -> None:
        review, k = self.review, self.review.current
        self.trace.molecule = k
        named = k is not None and len(review.names) > 1
        place = f"{review.noun.capitalize()} {k + 1:,} of {len(review.names):,}" if named else ""
        place += f": {review.names[k]}" if named and review.names[k] else ""
        self.trace.title = place + " (rejected)" * (k in review.rejected)

    def _judged(self, molecule: int, accepted: bool) -> None:
        selection = self.session.present().preparation.selection
        self.session.edit(selection=selection.judging(molecule, accepted=accepted))

    def _stretch_typed(self) -> None:
        """The times are those of the trace as it is shown. An empty box stands for that end of it."""
        if (timeline := self.trace._timeline) is None:
            return
        first, last = timeline.extent
        start, stop = (
            seconds(box.value, "s", box.description) if box.value.strip() else end
            for box, end in zip(self._ends, (first, last), strict=True)
        )
        if start >= stop or start >= last or stop <= first:
            raise InputError(f"A stretch must end after it starts, and lie between {first:g} and {last:g} s.")
        if self._action.value == _ZOOM:
            self.trace.window = max(start, first), min(stop, last)
        else:
            self._select(
                self._action.value, timeline.to_record((start, stop)), timeline.to_record((first, last))
            )

    def _trace_brushed(self, action: str, start: float, stop: float) -> None:
        timeline = self.trace._timeline
        if action == _ZOOM:
            self.trace.window = start, stop
        elif timeline is not None:
            spans = timeline.to_record(_rounded((start, stop), self.trace.window))
            self._select(action, spans, timeline.to_record(timeline.extent))

    def _stability_brushed(self, action: str, start: float, stop: float) -> None:
        everything = 0.0, float(self.session.present().whole.segment_edges[-1])
        if action == _ZOOM:
            self.review.current = None
            self.trace.window = start, stop
        else:
            self._select(action, [kept := _rounded((start, stop), everything)], [everything])
            first, last = self.trace.window
            if action == _KEEP and self.review.current is None and not (first < kept[1] and last > kept[0]):
                self.trace.window = kept[0], min(kept[0] + last - first, kept[1])

    def _select(self, action: str, spans: list[Span], within: list[Span]) -> None:
        """To keep only a stretch is to exclude the rest of the record, or of the one molecule that is shown."""
        selection = self.session.present().preparation.selection
        if action == _EXCLUDE:
            selection = selection.excluding(spans)
        elif action == _RESTORE:
            selection = selection.restoring(spans)
        else:
            selection = selection.restoring(spans).excluding(without(within, spans))
        self.session.edit(selection=selection)

    def _threshold_dropped(self, change: Any) -> None:
        if change.new is not None:
            self.trace.threshold = None
            self.loading.idealize("threshold", change.new)


_INVITATIONS = {
    True: invitation(
        "Start with a recording",
        "Upload a list of dwells or a sampled trace, or several files of one molecule each. "
        "Saved work reopens here too. With no data at hand, press Simulate.",
    ),
    False: invitation("Nothing to select from yet", "Load or simulate a recording under Data."),
}


def _rounded(span: Span, axis: Span) -> Span:
    """The ``span`` with no more digits than the hand can mean. An end at the edge of the axis stays there."""
    near = (axis[1] - axis[0]) / _FINENESS
    start, stop = (round(time, math.ceil(-math.log10(near))) for time in span)
    return axis[0] if span[0] < axis[0] + near else start, axis[1] if span[1] > axis[1] - near else stop


def _selection_in_words(data: Data, *, by_time: bool) -> str:
    """Stretches are not given ``by_time`` where each molecule is shown on its own clock."""
    selection = data.preparation.selection
    sentences = [f"{selected(data)}."] * bool(selection.rejected)
    sentences += [f"Excluded: {selection.excluded_in_words(by_time=by_time)}."] * bool(selection.excluded)
    return " ".join(sentences) or "Drag across a plot, or type a stretch."
