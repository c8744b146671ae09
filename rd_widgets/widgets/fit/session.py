"""The work of one fit widget, and the actions that change it. Nothing here is shown."""

import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import traitlets

from ...common.errors import AmbiguousInput, InputError
from ...common.messages import in_words
from ...common.progress import Progress
from ...display.graphs.drawing import Drawing
from ...inference.bootstrap import bootstrap
from ...inference.schemes.result import SchemeFitResult
from ...kinetics.scheme import Scheme
from ...storage.documents import MAX_BYTES, dumps, is_saved, load, loads, within_size
from ...workflow.code import literal, program
from ...workflow.description import CONSTRAINTS, KINDS, Analysis, Keywords, Outcome, Preparation, Work
from ...workflow.sources import Contents, OnDisk, Source, checksum_of, is_upload, source_of
from ...workflow.steps import (
    Data,
    carried_over,
    compute,
    computing_lines,
    prepare,
    preparing_lines,
    was_fitted_to,
)
from ..parts.background import BackgroundJob
from .wording import SHARED, in_force, in_widget_words

OUT_OF_DATE = "out of date"


class Mark(NamedTuple):
    """Why a result cannot be taken for that of the inputs shown: a short ``label``, and the ``reason`` in full."""

    label: str
    reason: str


class Notice(NamedTuple):
    """The ``text`` on what an action replaced or dropped, and the work ``before`` it, to which Undo returns."""

    text: str = ""
    before: Work | None = None


@dataclass(frozen=True, eq=False)
class Attempt:
    """A ``preparation`` that could not be read, with its ``contents``, and any ``question`` that would settle it.

    It ``is_new`` unless it is another reading of the loaded record.
    """

    preparation: Preparation
    contents: Contents
    is_new: bool
    question: AmbiguousInput | None = None


class Session(traitlets.HasTraits):
    """Holds the ``work``, and calls ``changed`` whenever there is something to redraw.

    An action that fails leaves the work as it was. All that a page shows follows from the work, or from the
    ``attempt`` and the ``notice``, which concern the last action alone.
    """

    step = traitlets.Unicode("data", help="The step that is shown.")
    error = traitlets.Unicode(help="Why the user's last action failed.")
    part = traitlets.Int(None, allow_none=True, help="A trace or segment that the step Select is to turn to.")

    def __init__(self, scheme: Scheme, changed: Callable[[], object]) -> None:
        super().__init__()
        self.reading, self.fitting = BackgroundJob(in_widget_words), BackgroundJob(in_widget_words)
        self.work, self.notice = Work(Analysis(scheme=scheme)), Notice()
        self.attempt: Attempt | None = None
        self._prepared: list[Data] = []  # A cache, for the preparations that the work refers to.
        self._on_disk: dict[int, dict[Any, Source | None]] = {}  # By thread, while ``checking_files_once``.
        self._changed, self._lock = changed, threading.Lock()

    # What follows from the work.

    @property
    def analysis(self) -> Analysis:
        """The description that the controls show."""
        return self.work.analysis

    @property
    def data(self) -> Data | None:
        """The loaded record, if it is at hand."""
        return self.data_of(self.analysis.preparation)

    @property
    def idle(self) -> bool:
        """Whether nothing is being read or fitted."""
        return not (self.reading.running or self.fitting.running)

    def data_of(self, preparation: Preparation | None) -> Data | None:
        """The data that a ``preparation`` gives, or None if they are not at hand."""
        return next((data for data in self._prepared if data.preparation == preparation), None)

    def records_of(self, inputs: Analysis) -> tuple[Data, ...]:
        """The data of every preparation in these ``inputs``; none unless all are at hand."""
        found = tuple(filter(None, map(self.data_of, inputs.preparations)))
        return found if len(found) == len(inputs.preparations) else ()

    def fitted(self, outcome: Outcome) -> tuple[Data, ...]:
        """The records that the result of an ``outcome`` was fitted to; none unless all are at hand."""
        if outcome.analysis is None:
            return (data,) if (data := self.data) and was_fitted_to(outcome.result, data.trajectory) else ()
        records = self.records_of(outcome.analysis)
        same = all(data.has_totals(*totals) for data, totals in zip(records, outcome.totals, strict=False))
        return records if same else ()

    def can_start(self, kind: str) -> bool:
        """Whether the data for this ``kind`` of result are at hand, and nothing is under way."""
        return self.idle and bool(self.records_of(self.analysis.inputs(kind)))

    def mark(self, outcome: Outcome) -> Mark | None:
        """Why the inputs shown are not known to give this ``outcome``; None if they do."""
        if outcome.analysis is None:
            return Mark("from elsewhere", self._provenance(outcome))
        if changes := outcome.changes(self.analysis):
            verb = "has" if changes == ["scheme"] else "have"
            what = in_words([f"the {topic}" for topic in changes])
            return Mark(OUT_OF_DATE, f"This result is out of date: {what} {verb} changed.")
        for preparation in outcome.analysis.preparations:
            source = preparation.source
            if self.has_changed(source):
                return Mark(OUT_OF_DATE, f"This result is out of date: {source.name} has changed on disk.")
            if self._as_found(source) is None or self.data_of(preparation) is None:
                return Mark("data missing", f"This result cannot be checked: {source.name} is not at hand.")
        if not self.fitted(outcome):
            return Mark(OUT_OF_DATE, "This result is out of date: the same data now give other dwells.")
        if getattr(outcome.result, "cancelled", False):
            return Mark("cancelled", "This search was cancelled, so its Python lines will find more.")
        return None

    def current(self, kind: str) -> Outcome | None:
        """The outcome of this ``kind``, if it is that of the inputs shown."""
        outcome = self.work.outcome(kind)
        return outcome if outcome and not self.mark(outcome) else None

    @contextmanager
    def checking_files_once(self) -> Iterator[None]:
        """Within this block each source is looked at once. A redraw asks often, and a folder may hold thousands."""
        outermost = threading.get_ident() not in self._on_disk
        self._on_disk.setdefault(threading.get_ident(), {})
        try:
            yield
        finally:
            if outermost:
                del self._on_disk[threading.get_ident()]

    def _as_found(self, source: Source) -> Source | None:
        if not isinstance(source, OnDisk):
            return source.as_found(self.work.contents)
        seen = self._on_disk.get(threading.get_ident(), {})
        if source.paths not in seen:
            seen[source.paths] = source.as_found({})
        return seen[source.paths]

    def has_changed(self, source: Source) -> bool:
        """Whether the files of ``source`` are still there, but hold other data than when they were read."""
        return self._as_found(source) not in (None, source)

    def missing(self) -> list[Source]:
        """The sources of the loaded and the listed records that are not at hand."""
        sources = (
            preparation.source
            for preparation in self.analysis.preparations
            if self.data_of(preparation) is None or self._as_found(preparation.source) is None
        )
        return list(dict.fromkeys(sources))

    def lines(self, outcome: Outcome) -> list[str]:
        """Python lines that repeat an ``outcome`` as ``result``."""
        if outcome.analysis is None:
            opening = f"result = rd.load({literal(outcome.origin)})"
            return [opening if outcome.origin else "# This result was made outside the widget."]
        if not (records := self.records_of(outcome.analysis)):
            return ["# The lines of this result appear once its data are at hand."]
        mark = self.mark(outcome)
        comment = [f"# {' '.join(mark.reason.split())}"] if mark else []
        return [*comment, *computing_lines(outcome.kind, outcome.analysis, records)]

    def code(self, outcome: Outcome | None) -> str:
        """A program that repeats an ``outcome`` or, with none, makes the loaded trajectory."""
        if outcome is not None:
            return program(self.lines(outcome))
        preparation, data = self.analysis.preparation, self.data
        return program(preparing_lines(preparation, data.whole) if preparation and data else ())

    def saved(self, folder: str, size: int = MAX_BYTES) -> str:
        """The text of a file of at most ``size`` bytes, to go in this ``folder``, that holds the work."""
        return dumps(within_size(replace(self.work, step=self.step, folder=os.path.abspath(folder)), size))

    def present(self) -> Data:
        """The loaded record, once any reading has ended."""
        self.reading.wait()
        if (data := self.data) is not None:
            return data
        if preparation := self.analysis.preparation:
            raise InputError(f"{preparation.source.name} is not at hand. Upload or load it.")
        raise InputError("There are no data yet. Upload, load or simulate some.")

    def drawn(self) -> Scheme:
        """The scheme, if its drawing is complete."""
        try:
            return self.analysis.drawing.scheme()
        except InputError as error:
            raise InputError(f"The scheme under Mechanism is not complete. {error}") from None

    def _provenance(self, outcome: Outcome) -> str:
        origin = os.path.basename(outcome.origin) or "outside the widget"
        if self.fitted(outcome):
            return f"This result comes from {origin}. Its counts and means are those of the loaded record."
        text = f"This result comes from {origin}, without its dwells."
        if summary := getattr(outcome.result, "data_summary", ""):
            text += f" It was fitted to {summary.splitlines()[0]}. Load and select those again to draw it over them."
        return text

    # Changes to the description, which take no time.

    def change(self, changed: Callable[[Analysis], Analysis], notice: str = "") -> None:
        """Replace the description by what the function ``changed`` makes of it, with any ``notice``."""
        self._commit(lambda work: replace(work, analysis=changed(work.analysis)), notice=notice)

    def choose(self, kind: str, keyword: str, value: Any) -> None:
        """Set one ``keyword`` of a ``kind`` of fit to a ``value``, or with None to its default."""

        def chosen(analysis: Analysis) -> Analysis:
            for affected in KINDS if keyword in SHARED else [kind]:
                analysis = analysis.with_option(affected, keyword, value)
            return analysis

        self.change(chosen)

    def draw(self, scheme: Scheme | None, draft: Drawing | None = None, *, edited: bool = False) -> None:
        """Take another scheme, as ``Analysis.with_scheme`` does, and say so if constraints lapse."""
        old, new = (
            analysis.keywords("scheme")
            for analysis in (self.analysis, self.analysis.with_scheme(scheme, draft, edited=edited))
        )
        lapsed = any(old.get(keyword) != new.get(keyword) for keyword in CONSTRAINTS)
        notice = "Constraints on rates that are gone have been removed."
        if not edited:
            notice = "This is another scheme, so the constraints on the last one's rates have been removed."
        self.change(lambda analysis: analysis.with_scheme(scheme, draft, edited=edited), notice * lapsed)

    def edit(self, **changes: Any) -> None:
        """Make these ``changes`` to the selection or the two times of the loaded record."""
        if self.reading.running:
            raise InputError("Wait until the file has been read.")
        data = self.present()
        preparation = replace(self.analysis.preparation or data.preparation, **changes)
        self._take(prepare(preparation, self.work.contents, [data]))

    def return_to(self, outcome: Outcome) -> None:
        """Bring back the inputs that made an ``outcome``."""
        if (inputs := outcome.analysis) is None:
            return

        def restored(analysis: Analysis) -> Analysis:
            analysis = analysis.with_inputs(outcome.kind, inputs)
            for kind, keyword in itertools.product(KINDS.keys() - {outcome.kind}, SHARED):
                value = inputs.options.get(outcome.kind, {}).get(keyword)
                if analysis.options.get(kind, {}).get(keyword) != value:
                    analysis = analysis.with_option(kind, keyword, value)
            return analysis

        self.give_up()
        self.change(restored, "The inputs that made the result are back.")

    def undo(self) -> None:
        """Return to the work as it was before the action that the notice is about."""
        if (before := self.notice.before) is not None:
            self.give_up()
            self._commit(lambda _: before)

    def keep(self, kind: str, outcome: Outcome | None, records: Sequence[Data] = ()) -> None:
        """Keep an ``outcome``, fitted to ``records``, in place of the last of its ``kind``. None removes that."""
        self._commit(lambda work: work.with_outcome(kind, outcome), records)

    def show_part(self, part: int) -> None:
        """Go to the step Select, and turn to this ``part`` of the record, counted from 0 as rejections are."""
        self.step, self.part = "select", part
        self.part = None

    def say(self, text: str) -> None:
        """Show a notice with this ``text``, or with an empty one dismiss the last."""
        self.notice = Notice(text)
        self._changed()

    def _take(self, data: Data, notice: str = "") -> None:
        """Make ``data``, another preparation of the loaded record, the one in force."""

        def taken(work: Work) -> Work:
            return replace(work, analysis=replace(work.analysis, preparation=data.preparation))

        self._commit(taken, [data], notice)

    def _commit(self, changed: Callable[[Work], Work], data: Sequence[Data] = (), notice: str = "") -> None:
        """The one place where the work is replaced. ``data`` are any that were prepared for it."""
        with self._lock:
            before, work = self.work, changed(self.work).pruned()
            self.notice = Notice(notice, before if notice else None)
            wanted = work.preparations + (before.preparations if notice else [])
            prepared = list(data)
            for old in self._prepared:
                if old.preparation in wanted and all(old.preparation != new.preparation for new in prepared):
                    prepared.append(old)
            self._prepared, self.work = prepared, work
        self._changed()

    # Reading, in the background.

    def load(self, data: Any, reading: Keywords | None = None, **times: float) -> None:
        """Start to take in ``data``: a saved file, a ``Source``, a trajectory, or what ``read_trajectory`` takes.

        ``reading`` has the keywords of the latter, and ``times`` may give the dead time and the critical time.
        """
        if saved := saved_in(data):
            if reading or any(times.values()):
                raise InputError(f"{os.path.basename(saved[0])} is a saved file, which takes no keywords.")
            self.open(*saved)
            return
        source, contents = (data, {}) if isinstance(data, Source) else source_of(data)
        if reading and not source.takes_keywords:
            raise InputError(
                f"{next(iter(reading))}= is for reading a file or an array, not for a Trajectory."
            )
        preparation = replace(Preparation(source, reading or {}), **times)  # type: ignore[arg-type]
        self.read(Attempt(preparation, contents, is_new=True))

    def take(self, files: Sequence[tuple[str, bytes]]) -> None:
        """Start to take in uploaded ``files``, each a name and a content: recordings, saved files, or both.

        Saved work is opened first, so that recordings which come with it are taken for its data.
        """
        saved = [saved_in(file) for file in files]
        recordings = [file for file, found in zip(files, saved, strict=True) if found is None]
        works = [found for found in saved if found and isinstance(found[1], Work)]
        for found in works[-1:]:
            self.open(*found)
            if recordings:
                self.reading.wait()
                missing = self.missing()
                sources = [step.source for step in self.work.preparations if step.source not in missing]
                at_hand = {checksum for source in sources for checksum in source.checksums}
                recordings = [file for file in recordings if checksum_of(file[1]) not in at_hand]
        if recordings:
            self.load(recordings)
        for other in filter(None, saved):
            if not isinstance(other[1], Work):
                self.open(*other)

    def read_again(self, **changes: Any) -> None:
        """Start to read or idealise the loaded record again, with these ``changes`` to its preparation."""
        self.reading.wait()
        if (preparation := self.analysis.preparation) is not None:
            self.read(Attempt(replace(preparation, **changes), self.work.contents, is_new=False))

    def read(self, attempt: Attempt) -> None:
        """Start an ``attempt``. If it fails it is kept, so that it can be tried with other settings."""

        def work(progress: Progress, cancel: threading.Event) -> None:
            try:
                self._read(attempt, progress, cancel)
            except AmbiguousInput as question:
                self.attempt = replace(attempt, question=question)
                raise
            except InputError:
                self.attempt = replace(attempt, question=None) if attempt.is_new else None
                raise

        self.reading.abandon()
        self.attempt = None
        self.reading.start(work)

    def give_up(self) -> None:
        """Drop the attempt that failed, with its message."""
        self.attempt = None
        self.reading.clear()
        self._changed()

    def _read(self, attempt: Attempt, progress: Progress, cancel: threading.Event) -> None:
        """Carry out an ``attempt``: another reading of the loaded record, data that were missing, or a new record."""
        contents, old_source = attempt.contents, attempt.preparation.source
        source = old_source.as_found(contents) or old_source
        wanted = replace(attempt.preparation, source=source)

        def located(work: Work) -> Work:
            moved = work.with_sources(lambda known: known.located_in(source))
            return replace(moved, contents={**work.contents, **contents})

        if not attempt.is_new:
            data, dropped = self._read_anew(wanted, old_source, contents, progress, cancel)
            notice = f"Not all that was chosen fits this reading. Dropped: {'; '.join(dropped)}."
            self._take(data, notice * bool(dropped))
        elif self._awaits(wanted):
            self._commit(located, self._at_hand(located(self.work), self._prepared, progress, cancel)[0])
        else:
            data = prepare(wanted, contents, (), progress, cancel)
            others = [old for old in self._prepared if old.preparation.source != source]
            found, _ = self._at_hand(located(self.work), [data, *others], progress, cancel)
            self.fitting.abandon()
            self._commit(lambda work: _afresh(located(work), wanted), found, _cleared(self.analysis, wanted))

    def _awaits(self, given: Preparation) -> bool:
        """Whether the ``given`` data are missing from the work, and come with no setting that the work lacks."""
        missing = self.missing()
        awaited = {checksum for source in missing for checksum in source.checksums}
        if not given.source.checksums or not awaited.issuperset(given.source.checksums):
            return False
        return any(
            all(
                getattr(given, name) in ({}, 0, getattr(known, name))
                for name in ("reading", "dead_time", "critical_time")
            )
            for known in self.analysis.preparations
            if known.source in missing
        )

    def _read_anew(
        self,
        wanted: Preparation,
        old: Source,
        contents: Contents,
        progress: Progress,
        cancel: threading.Event,
    ) -> tuple[Data, list[str]]:
        """Prepare a record whose ``old`` source was selected from, and name what no longer holds."""
        bare = Preparation(wanted.source, wanted.reading, wanted.idealizing)
        if self.data and wanted.reading != self.data.preparation.reading:
            read = prepare(replace(bare, idealizing={}), contents, (), progress, cancel)
            bare = bare if read.read.recording else read.preparation  # It may now be a list of dwells.
            data = prepare(bare, contents, [read], progress, cancel)
        else:
            data = prepare(bare, contents, self._prepared, progress, cancel)
        whole = self.data.whole if self.data and old == wanted.source else None
        return carried_over(wanted, whole, data)

    def _at_hand(
        self, work: Work, prepared: Sequence[Data], progress: Progress, cancel: threading.Event
    ) -> tuple[list[Data], list[str]]:
        """What is ``prepared`` already and all else in the ``work`` whose data are unchanged, and any failures."""
        found, failures = list(prepared), []
        for preparation in work.preparations:
            source = preparation.source
            if (
                all(data.preparation != preparation for data in found)
                and source.as_found(work.contents) == source
            ):
                try:
                    found.append(prepare(preparation, work.contents, found, progress, cancel))
                except InputError as error:
                    failures.append(f"{source.name} could not be read as it was before. {error}")
        return found, list(dict.fromkeys(failures))

    def open(self, name: str, saved: Any) -> None:
        """Show what was ``saved`` in the file of this ``name``: a scheme, a result, or whole work."""
        if not isinstance(saved, (Work, Scheme, Drawing, *KINDS.values())):
            raise InputError(
                f"{os.path.basename(name)} holds a bare RD form and no fit. RDFormGraph can show it."
            )
        if isinstance(saved, Work):
            self.reading.abandon()
            self.attempt = None
            self.reading.start(lambda progress, cancel: self._reopen(name, saved, progress, cancel))
            return
        self.reading.wait()
        self.give_up()
        self.fitting.clear()
        if isinstance(saved, Drawing):
            self.draw(saved.scheme())
        elif isinstance(saved, Scheme):
            self.draw(saved)
        else:
            outcome = Outcome(saved, origin=name)
            if isinstance(saved, SchemeFitResult):
                self.draw(saved.scheme)
            self.keep(outcome.kind, outcome)
        self.step = "fit" if isinstance(saved, KINDS["form"]) else "mechanism"

    def _reopen(self, name: str, saved: Work, progress: Progress, cancel: threading.Event) -> None:
        folder = os.path.dirname(os.path.abspath(os.path.expanduser(name)))
        loaded = [data.preparation.source for data in self._prepared]

        def located(source: Source) -> Source:
            source = source.followed(saved.folder, folder) if isinstance(source, OnDisk) else source
            for known in loaded:
                if source.as_found(saved.contents) != source and known.as_found(self.work.contents) == known:
                    source = source.located_in(known)
            return source

        work = replace(saved.with_sources(located), contents={**self.work.contents, **saved.contents})
        found, failures = self._at_hand(work, (), progress, cancel)
        replaced = self.analysis.preparation or self.work.outcomes
        notice = [f"The work in {os.path.basename(name)} has replaced what was here."] * bool(replaced)
        self.fitting.abandon()
        self._commit(lambda _: work, found, " ".join([*notice, *failures]))
        self.step = saved.step

    # Fitting, in the background.

    def start(self, kind: str, passed: Keywords | None = None) -> None:
        """Start the fit or search of this ``kind``. Keywords ``passed`` from Python replace those of the last call."""
        self.reading.wait()
        if kind == "scheme":
            self.drawn()
        if kind != "scheme" or not self.analysis.several_records:
            self.present()
        keywords = dict(passed or {})
        running = {"executor": keywords.pop("executor")} if "executor" in keywords else {}
        if passed is not None:
            self.change(lambda analysis: replace(analysis, passed={**analysis.passed, kind: keywords}))
        inputs, contents, form = self.analysis.inputs(kind), self.work.contents, self.current("form")
        if not (records := self.records_of(inputs)):
            raise InputError("A listed record is not at hand. Upload or load it, or remove it from the list.")
        if kind == "scheme":
            _check_conditions(inputs)

        def work(progress: Progress, cancel: threading.Event) -> Outcome:
            return compute(kind, inputs, records, form.result if form else None, progress, cancel, **running)

        def done(outcome: Outcome) -> None:
            self._commit(
                lambda now: replace(now, contents={**contents, **now.contents}).with_outcome(kind, outcome),
                records,
            )

        self.step = "fit" if kind == "form" else "mechanism"
        self.fitting.start(work, done)

    def bootstrap(self) -> None:
        """Start a bootstrap of the fitted form."""
        outcome = self.work.outcome("form")
        if outcome is None or not (records := self.fitted(outcome)):
            raise InputError("Fit these data first.")

        def done(found: Any) -> None:
            estimates = found.corrected_estimates or found.estimates
            if (last := self.work.outcome("form")) and last.result is outcome.result:
                self.keep(
                    "form", replace(last, bootstrap_estimates=estimates, bootstrap_warnings=found.warnings)
                )

        self.fitting.start(
            lambda progress, cancel: bootstrap(
                outcome.result, records[0].trajectory, progress=progress, cancel=cancel
            ),
            done,
        )


def saved_in(data: Any) -> tuple[str, Any] | None:
    """The name and the content of ``data`` if it is a saved file: as a path, as bytes, or as an upload."""
    if isinstance(data, str | os.PathLike):
        return (os.fspath(data), load(data)) if is_saved(os.fspath(data)) else None
    if isinstance(data, bytes | bytearray):
        data = "the saved file", data
    if is_upload(data) and is_saved(*data):
        return data[0], loads(data[1], source=repr(data[0]))
    return None


def _afresh(work: Work, preparation: Preparation) -> Work:
    """The ``work`` with a newly loaded record. Options that were set for the last record go with that record."""
    analysis = work.analysis
    if analysis.preparation is not None:
        options = {
            kind: {keyword: value for keyword, value in chosen.items() if keyword not in SHARED}
            for kind, chosen in analysis.options.items()
            if kind != "form"
        }
        analysis = replace(analysis, options=options, passed={**analysis.passed, "form": {}})
    return replace(work, analysis=replace(analysis, preparation=preparation))


def _cleared(analysis: Analysis, new: Preparation) -> str:
    """A notice of what the loading of a ``new`` record clears from the ``analysis``; empty if nothing is lost."""
    if (old := analysis.preparation) is None:
        return ""
    lost = []
    if old != new and all(old != record.preparation for record in analysis.records):
        chosen = {
            "the selection": old.selection.excluded or old.selection.rejected,
            "the dead time": old.dead_time and not new.dead_time,
            "the critical time": old.critical_time and not new.critical_time,
        }
        lost = [name for name, was_set in chosen.items() if was_set]
    if options := in_force(analysis.keywords("form")):
        lost.append(f"the options of the fit ({options})")
    return f"Loading {new.source.name} has cleared {in_words(lost)}." if lost else ""


def _check_conditions(inputs: Analysis) -> None:
    keywords = inputs.keywords("scheme")
    for name in ("concentration", "voltage"):
        if isinstance(values := keywords.get(f"{name}s"), tuple) and None in values:
            raise InputError(f"Give every record its {name}, or give none.")
    typed = keywords.get("concentrations") and "concentrations" not in inputs.passed.get("scheme", {})
    if typed and not (keywords.get("binding") or inputs.drawing.rules.binding):
        raise InputError("Tick “∝ c” beside each rate that is proportional to the concentration.")
