"""Carrying out a description, and writing the same steps as Python.

Each step is here twice, side by side: once to run and once as lines. Both take all that they use from the description.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event
from typing import Any

from ..common.errors import InputError
from ..common.progress import Monitor, Progress
from ..data.trajectory import Trajectory
from ..inference.rd.apparent import missing_dwells_warning
from ..inference.rd.fit import fit
from ..inference.rd.result import FitResult
from ..inference.rd.scan import short_dead_time_warning
from ..inference.schemes.fit import fit_scheme
from ..inference.search.search import search_schemes
from .code import call, literal
from .description import Analysis, Keywords, Outcome, Preparation
from .sources import Contents, InMemory

_SAME_TOTAL = 1e-9  # The relative difference that rounding on another machine can make to a sum of dwells.


@dataclass(frozen=True, eq=False)
class Data:
    """A ``preparation`` carried out, with the record after each step.

    ``read`` is the record as it was read, ``whole`` as idealised again, and ``selected`` without what is excluded or
    rejected. ``trajectory`` has the dead time and the critical time too, and is what is fitted.
    """

    preparation: Preparation
    read: Trajectory
    whole: Trajectory
    selected: Trajectory
    trajectory: Trajectory

    @property
    def name(self) -> str:
        """What to call the record."""
        source = self.preparation.source
        return self.read.source or ("the record" if isinstance(source, InMemory) else source.name)

    @cached_property
    def cut_off(self) -> float:
        """The dead time in seconds that a fit of the dwells would find if none were imposed here, or 0.0."""
        return (self.selected if self.preparation.dead_time else self.trajectory).suggested_dead_time()

    @cached_property
    def missing_dwells(self) -> str:
        """What a fit of the dwells would find missing beyond its dead time, or with none; empty if nothing."""
        if self.trajectory.dead_time or self.cut_off:
            warning = short_dead_time_warning(self.trajectory)
        else:
            warning = missing_dwells_warning(self.trajectory)
        return warning.finding if warning else ""

    @cached_property
    def totals(self) -> tuple[int, float]:
        """The number of dwells that are fitted, and the seconds that they spend on."""
        return len(self.trajectory), float(self.trajectory.durations[self.trajectory.is_on].sum())

    def has_totals(self, count: int, seconds_on: float) -> bool:
        """Whether the dwells that are fitted have this ``count``, and spend these seconds on."""
        return count == self.totals[0] and math.isclose(seconds_on, self.totals[1], rel_tol=_SAME_TOTAL)


def prepare(
    preparation: Preparation,
    contents: Contents,
    earlier: Sequence[Data] = (),
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Data:
    """Carry out a ``preparation``. The steps that it shares with any ``earlier`` data are not taken again."""
    watching = {"progress": progress, "cancel": cancel}
    alike = _sharing(earlier, preparation, "source", "reading")
    reading = _arguments(preparation.reading)
    read = alike[0].read if alike else preparation.source.read(contents, **reading, **watching)

    whole = read
    if alike := _sharing(alike, preparation, "idealizing"):
        whole = alike[0].whole
    elif preparation.idealizing:
        if read.recording is None:
            raise InputError("A list of dwells has no samples to idealise.")
        whole = read.recording.idealize(**preparation.idealizing, **watching)

    alike = _sharing(alike, preparation, "selection")
    selected = alike[0].selected if alike else preparation.selection.applied(whole)

    trajectory = selected.with_dead_time(preparation.dead_time)
    if preparation.critical_time:
        trajectory = trajectory.split(preparation.critical_time, preparation.gaps_in_scheme)
    return Data(preparation, read, whole, selected, trajectory)


def preparing_lines(preparation: Preparation, whole: Trajectory) -> list[str]:
    """Python lines that make ``trajectory`` as ``prepare`` does. The selection is from the record ``whole``."""
    lines = preparation.source.lines(**_arguments(preparation.reading))
    if preparation.idealizing:
        lines.append(call("trajectory = trajectory.recording.idealize", **preparation.idealizing))
    lines += preparation.selection.lines(whole)
    if preparation.dead_time:
        lines.append(call("trajectory = trajectory.with_dead_time", literal(preparation.dead_time)))
    if preparation.critical_time:
        gaps = {} if preparation.gaps_in_scheme else {"gaps_in_scheme": False}
        lines.append(call("trajectory = trajectory.split", literal(preparation.critical_time), **gaps))
    return lines


def _sharing(earlier: Sequence[Data], preparation: Preparation, *steps: str) -> list[Data]:
    """The ``earlier`` data whose preparation agrees with this one in all of these ``steps``."""
    return [
        data
        for data in earlier
        if all(getattr(data.preparation, step) == getattr(preparation, step) for step in steps)
    ]


def compute(
    kind: str,
    inputs: Analysis,
    records: Sequence[Data],
    form: FitResult | None,
    progress: Progress | None = None,
    cancel: Event | None = None,
    **running: Any,
) -> Outcome:
    """The result of this ``kind`` from these ``inputs``, whose preparations gave the ``records``.

    ``form`` is the fit of the RD form from the same inputs, if it is at hand; a search then need not repeat it.
    The keywords in ``running``, such as an executor, do not affect the result.
    """
    keywords, trajectory = _arguments(inputs.keywords(kind)) | running, records[0].trajectory
    monitor = Monitor(progress, cancel)
    result: Any
    if kind == "form":
        result = fit(trajectory, **keywords, progress=progress, cancel=cancel)
    elif kind == "scheme":
        assert inputs.scheme is not None
        fitted = [data.trajectory for data in records] if inputs.records else trajectory
        # Otherwise the checks would run when first shown, with no Cancel.
        keywords = {"check": True} | keywords
        result = fit_scheme(inputs.scheme, fitted, **keywords, progress=progress, cancel=cancel)
    else:
        if "form" not in keywords and (form is None or _form_keywords(inputs) != inputs.keywords("form")):
            report = monitor.part(0, 0.15).report
            form = fit(trajectory, **_arguments(_form_keywords(inputs)), progress=report, cancel=cancel)
            progress = monitor.part(0.15, 1).report
        keywords = {"form": form} | keywords
        result = search_schemes(trajectory, **keywords, progress=progress, cancel=cancel)
    return Outcome(result, inputs, tuple(data.totals for data in records))


def computing_lines(kind: str, inputs: Analysis, records: Sequence[Data]) -> list[str]:
    """Python lines that make ``result`` as ``compute`` does, from the reading of the files onwards."""
    keywords = _arguments(inputs.keywords(kind))
    each = [
        preparing_lines(step, data.whole) for step, data in zip(inputs.preparations, records, strict=True)
    ]
    lines = _listing_lines(inputs, each) if inputs.records else each[0]
    if kind == "form":
        return [*lines, call("result = rd.fit", "trajectory", **keywords)]
    if kind == "scheme":
        fitting = call(
            "result = rd.fit_scheme", "scheme", "records" if inputs.records else "trajectory", **keywords
        )
        return [*lines, f"scheme = {literal(inputs.scheme)}", fitting]
    if "form" not in keywords:
        form = call("form = rd.fit", "trajectory", **_arguments(_form_keywords(inputs)))
    elif isinstance(given := keywords.pop("form"), FitResult):
        form = "# `form` is the fit that was given to the widget."
    else:
        form = f"form = {literal(given)}"
    return [*lines, form, call("result = rd.search_schemes", "trajectory", "form=form", **keywords)]


def _form_keywords(inputs: Analysis) -> dict[str, Any]:
    """The keywords for the RD form that a search starts from. It must see the record as the search does."""
    search, form = inputs.keywords("search"), inputs.keywords("form")
    return form | {name: search[name] for name in ("use_samples", "find_dead_time") if name in search}


def _listing_lines(inputs: Analysis, each: list[list[str]]) -> list[str]:
    """Lines that make the list ``records``, from the lines that make ``each`` of them."""
    lines, given = ["records = []"], 0
    for preparation, preparing in zip(inputs.preparations, each, strict=True):
        lines.append("")
        if isinstance(preparation.source, InMemory):
            lines.append(f"data = given[{given}]  # `given` lists the objects, in the order of the records.")
            given += 1
        lines += [*preparing, "records.append(trajectory)"]
    return [*lines, ""]


def _arguments(keywords: Keywords) -> dict[str, Any]:
    """The ``keywords`` of a description as they are passed: with lists where it holds tuples."""
    return {name: list(value) if isinstance(value, tuple) else value for name, value in keywords.items()}


def carried_over(wanted: Preparation, old: Trajectory | None, bare: Data) -> tuple[Data, list[str]]:
    """Apply the selection and the two times of ``wanted`` to a record that has been read anew, as far as they hold.

    Parameters
    ----------
    wanted : Preparation
    old : Trajectory or None
        The whole record that the selection was made on, or None if it is no longer at hand.
    bare : Data
        The new reading, with no selection and no times.

    Returns
    -------
    Data, list of str
        The prepared data, and a phrase for each thing that had to be dropped.
    """
    selection, dropped = wanted.selection.carried_over(old, bare.whole)
    changes: dict[str, dict[str, Any]] = {
        "the selection": {"selection": selection},
        f"the dead time of {wanted.dead_time:g} s": {"dead_time": wanted.dead_time},
        f"the critical time of {wanted.critical_time:g} s": {
            "critical_time": wanted.critical_time,
            "gaps_in_scheme": wanted.gaps_in_scheme,
        },
    }
    data = bare
    for name, change in changes.items():
        try:
            data = prepare(replace(data.preparation, **change), {}, [data])
        except InputError:
            dropped.append(name)
    return data, dropped


def was_fitted_to(result: Any, trajectory: Trajectory) -> bool:
    """Whether the counts, means and times in the summary of a ``result`` are those of ``trajectory``.

    That is all there is to go by for a result that was saved without its description.
    """
    found = max(getattr(result, "settings", {}).get("found_dead_times", [0.0]))
    figures = _figures(getattr(result, "data_summary", ""))
    try:
        return any(_figures(trajectory.with_dead_time(time).summary()) == figures for time in (0.0, found))
    except InputError:  # The dead time of quite another record.
        return False


def _figures(summary: str) -> list[str]:
    """The counts, means and times of a summary. A file may be renamed, and a note reworded."""
    lines = [line for line in summary.splitlines() if not line.endswith(".")]
    return [line.rpartition(": ")[2] for line in lines[:1]] + lines[1:]
