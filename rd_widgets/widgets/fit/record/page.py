"""The page of the steps Data and Select. The trace stays where it is, and what surrounds it changes."""

import math
from dataclasses import replace
from typing import Any

import ipywidgets as ipw

from ....display.plotting.timeline import Span, molecule_count
from ....display.svg import element, escape
from ...parts.base import remark, row, show_only
from ...plots.stability import StabilityPlot
from ...plots.trajectory import TrajectoryPlot
from ..part import Part, counted, heading, invitation
from ..state.recipe import Data
from ..state.selection import Selection, without
from ..state.session import Session
from .loading import Loading
from .review import Review, noun_for
from .time_limits import TimeLimits

_ZOOM, _KEEP, _EXCLUDE, _RESTORE = "Zoom", "Keep only this", "Exclude", "Restore"
_MOST_LISTED = 6
_FINENESS = 1000  # A brushed time is rounded to this part of the axis or less, which is about a pixel.


class RecordPage(Part):
    """The record with its loading and its two times, or with the means to select from it."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.loading, self.limits = Loading(session), TimeLimits(session)
        self.review = Review(self._guarded(self._judged))
        self.trace, self.stability = TrajectoryPlot(draggable=True), StabilityPlot()
        self.trace._brush.chosen = self._guarded(self._trace_brushed)
        self.stability._brush.chosen = self._guarded(self._stability_brushed)
        self.trace.observe(self._guarded(self._threshold_dropped), "threshold")
        self.review.observe(lambda _: self._turn_to_molecule(), "current")
        self._empty, self._headline, self._notes = ipw.HTML(), ipw.HTML(), ipw.HTML().add_class("rd-notes")
        self._doubts = ipw.HTML()
        self._chosen = ipw.HTML().add_class("rd-grow")
        self._reset = self._button(
            "Use everything", lambda: session.edit(selection=Selection()), "Undo the selection", icon="undo"
        ).add_class("rd-quiet")
        self._selecting = row(self._chosen, self._reset)
        self.children = (
            self.loading,
            self._selecting,
            self._empty,
            self._headline,
            self._doubts,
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
        show_only(data is not None, self._doubts, self.trace)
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
        whole, selection, recording = data.whole, data.recipe.selection, data.whole.recording
        several = recording is not None and molecule_count(whole) > 1
        if self.trace.value is not whole:
            same = not self._changed("read", data.read)
            first = 0 if several or (recording and recording.left_out) else None
            with self.trace.hold_trait_notifications():
                self.review.show_record(whole, self.review.current if same else first)
                self.trace.value, self.trace.molecule = whole, self.review.current
        self.review.rejected = sorted(selection.rejected)
        self.trace.excluded = selection.left_out(whole)
        actions = [_ZOOM, _KEEP, _EXCLUDE] + [_RESTORE] * bool(selection.excluded)
        self.trace._brush.actions = self.stability._brush.actions = actions
        self._turn_to_molecule()

        title, *figures = replace(data.trajectory, notes=(), warnings=()).summary().splitlines()
        name, _, counts = title.rpartition(": ")
        counts += f"; step through the {noun_for(whole)}s under Select" * several
        self._headline.value = heading(f"{name or data.name.capitalize()}:", counts)
        self._doubts.value = self._warnings(whole.warnings)
        notes = ["; ".join(figures).rstrip(".") + ".", *map(self.session.worded, data.trajectory.notes)]
        items = "".join(element("li", escape(note[0].upper() + note[1:])) for note in notes if note)
        self._notes.value = heading("How it was read") + element("ul", items)
        self._chosen.value = remark("hint", _in_words(selection, noun_for(whole), listed=not several))
        self._reset.disabled = selection == Selection()

    def _turn_to_molecule(self) -> None:
        review, k = self.review, self.review.current
        self.trace.molecule = k
        named = k is not None and len(review.names) > 1
        place = f"{review.noun.capitalize()} {k + 1:,} of {len(review.names):,}" if named else ""
        place += f": {review.names[k]}" if named and review.names[k] else ""
        self.trace.title = place + " (rejected)" * (k in review.rejected)

    def _judged(self, molecule: int, accepted: bool) -> None:
        selection = self.session.data.recipe.selection
        rejected = selection.rejected - {molecule} if accepted else selection.rejected | {molecule}
        if rejected != selection.rejected:
            self.session.edit(selection=replace(selection, rejected=rejected))

    def _trace_brushed(self, action: str, start: float, stop: float) -> None:
        timeline = self.trace._timeline
        if action == _ZOOM:
            self.trace.window = start, stop
        elif timeline is not None:
            spans = timeline.to_record(_rounded((start, stop), self.trace.window))
            self._select(action, spans, timeline.to_record(timeline.extent))

    def _stability_brushed(self, action: str, start: float, stop: float) -> None:
        everything = 0.0, float(self.session.data.whole.segment_edges[-1])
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
        selection = self.session.data.recipe.selection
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
        "A saved result reopens here too. With no data at hand, press Simulate.",
    ),
    False: invitation("Nothing to select from yet", "Load or simulate a recording under Data."),
}


def _rounded(span: Span, axis: Span) -> Span:
    """With no more digits than the hand can mean. An end at the edge of the axis stays there."""
    near = (axis[1] - axis[0]) / _FINENESS
    start, stop = (round(time, math.ceil(-math.log10(near))) for time in span)
    return axis[0] if span[0] < axis[0] + near else start, axis[1] if span[1] > axis[1] - near else stop


def _in_words(selection: Selection, noun: str, *, listed: bool) -> str:
    """Times on the whole record's axis are not ``listed`` where each molecule is shown on its own clock."""
    spans = ", ".join(f"{start:.6g} to {stop:.6g} s" for start, stop in selection.excluded)
    if (count := len(selection.excluded)) > _MOST_LISTED * listed:
        length = sum(stop - start for start, stop in selection.excluded)
        spans = f"{length:.4g} s, in {count:,} stretch{'es' * (count > 1)}"
    parts = [f"Excluded: {spans}."] * bool(spans)
    parts += [f"Rejected: {counted(len(selection.rejected), noun)}."] * bool(selection.rejected)
    return " ".join(parts) or "Drag across the trace or the stability plot to keep or exclude a stretch."
