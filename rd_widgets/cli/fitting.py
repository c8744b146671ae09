"""``rd-widgets fit``: from files and flags to a result, and what is printed and written of it."""

import glob
import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.files import atomic_writer, check_writable
from ..common.messages import joined
from ..data.io.reading import read_trajectory
from ..data.io.sources import data_files
from ..data.trajectory import Trajectory
from ..data.units import format_time
from ..display.results.report import ReportedRecord, report_html, scheme_report_html
from ..display.results.tables import csv_text
from ..display.results.text import scheme_fit_text
from ..inference.comparison import compare_recordings
from ..inference.rd.fit import fit
from ..inference.rd.spectrum import estimate_spectrum
from ..inference.schemes.fit import fit_scheme
from ..kinetics.notation import format_condition
from ..kinetics.scheme import Scheme
from ..storage.documents import MAX_BYTES, loads_drawing, save
from .flags import FOR_EACH_FILE, IDEALISING, READING
from .output import cause_of, say

_FIGURES = (".pdf", ".svg", ".png")


def fit_pooled(options: Namespace) -> int:
    """Fit all the files as one record."""
    paths = expanded(options.files)
    files = recordings(paths)
    check_outputs(options, files)
    scheme, whole = read_scheme(options.scheme), read(paths, options)
    trajectory = whole
    remarks = joined([*whole.notes, *("Warning: " + warning for warning in whole.warnings)], "\n")
    try:
        trajectory = selected(whole, options)
        head, *counts = trajectory.summary().split("\n")[:3]
        say(f"{head}\n{'; '.join(counts)}")
        if state := only_state(trajectory, scheme):
            say(joined(whole.notes))
            _report_spectrum(trajectory, state, options)
            return 0
        result = fitted(trajectory, scheme, options)
    except InputError as error:
        say(remarks)
        raise InputError(with_reasons(error, trajectory)) from None
    text = result.summary(full=bool(options.full)) if hasattr(result, "summary") else scheme_fit_text(result)
    if unsaid := [note for note in trajectory.notes if note not in text]:
        say(joined(unsaid))
    say("\n" + text)

    def report() -> str:
        form, mechanism = result, None
        if scheme is not None:  # The report sets a scheme beside the form.
            form, mechanism = fitted(trajectory, None, options), result
        return report_html(
            form, trajectory, whole=whole, excluded=_excluded(whole, options), mechanism=mechanism
        )

    _write(result, trajectory, report, options)
    return 0


def fit_records(options: Namespace) -> int:
    """Fit one scheme to several records, each a file or a folder with its own conditions."""
    paths = expanded(options.files)
    check_outputs(options, recordings(paths))
    for flag in FOR_EACH_FILE:
        if (values := getattr(options, flag.keyword)) and len(values) != len(paths):
            raise InputError(
                f"{flag.name} takes one value for each file: there are {len(values)} for {len(paths)}."
            )
    if options.scheme is None:
        raise InputError("A value for each file needs --scheme.")
    scheme = read_scheme(options.scheme)
    for name, example in (("concentration", "5e7*c"), ("voltage", "300*exp(V/25mV)")):
        if getattr(options, f"{name}s") and getattr(scheme, name) is None:
            raise InputError(
                f"No rate in {str(options.scheme)!r} depends on {name}. Write one like {example}."
            )
    records = [_record(path, index, options) for index, path in enumerate(paths)]
    trajectories = [record.trajectory for record in records]
    result = fitted(trajectories, scheme, options)
    say("\n" + scheme_fit_text(result))
    _write(result, trajectories, partial(scheme_report_html, result, records), options)
    return 0


def compare_groups(options: Namespace) -> int:
    """Compare the files, as one group, with those of ``--against``."""
    groups = [expanded(files) for files in (options.files, options.against)]
    files = [{os.path.realpath(file) for file in recordings(paths)} for paths in groups]
    if both := files[0] & files[1]:
        raise InputError(f"{os.path.basename(min(both))!r} is in both groups, which must be independent.")
    check_outputs(options, [*files[0], *files[1]])
    first, second = (selected(read(paths, options), options) for paths in groups)
    for name, trajectory in (("First", first), ("Second", second)):
        say(f"{name}: {trajectory.summary().splitlines()[0]}")
    compared = compare_recordings(
        first, second, **_given(options, "seed", "use_samples", "find_dead_time", "population")
    )
    say("\n" + compared.summary())
    if options.csv:
        _write_table(compared, options.csv)
    return 0


def _record(path: str, index: int, options: Namespace) -> ReportedRecord:
    """Read and select the record at ``index``, and say which conditions it was given."""
    settings = Namespace(**vars(options))
    for keyword in ("dead_time", "critical_time", "gaps_in_scheme", "concentration", "voltage"):
        if values := getattr(options, f"{keyword}s"):
            setattr(settings, keyword, values[index])
    whole, name = read([path], settings), os.path.basename(os.path.normpath(path))
    try:
        trajectory = selected(whole, settings)
    except InputError as error:
        raise InputError(f"{name}: " + with_reasons(error, whole)) from None
    conditions = [
        format_condition(x, getattr(settings, x)) for x in ("concentration", "voltage") if x in settings
    ]
    head, *counts = trajectory.summary().split("\n")[:3]
    say(f"{', '.join([f'Record {index + 1}', *conditions])}: {head}\n{'; '.join(counts)}")
    if trajectory.notes:
        say(joined(trajectory.notes))
    return ReportedRecord(name, trajectory, whole, _excluded(whole, settings))


def only_state(trajectory: Trajectory, scheme: Scheme | None) -> str | None:
    """The state of a list of one state, such as bound times, which has a spectrum but no RD form."""
    if scheme is None and any(getattr(warning, "code", "") == "one_state" for warning in trajectory.warnings):
        return "on" if trajectory.is_on[0] else "off"
    return None


def spectrum_rows(trajectory: Trajectory, state: str) -> list[tuple[float, float]]:
    """The time constant in seconds and the area of each exponential component of one state's dwells."""
    spectrum = estimate_spectrum(trajectory, state)
    return list(zip((1 / spectrum.rates).tolist(), spectrum.weights.tolist(), strict=True))


def _report_spectrum(trajectory: Trajectory, state: str, options: Namespace) -> None:
    rows = spectrum_rows(trajectory, state)
    say(f"\nThere are only {state} dwells, so there is no open probability and no RD form. Their spectrum:")
    for time_constant, area in rows:
        say(f"time constant {format_time(time_constant)}, area {area:.3g}")
    for warning in trajectory.warnings:
        if getattr(warning, "code", "") != "one_state":
            say("Warning: " + warning)
    if options.csv:
        with atomic_writer(options.csv) as stream:
            stream.write(csv_text([f"{state} time constant (s)", "area"], rows))
    if options.json or options.html or options.figure or options.memory_figure:
        raise InputError("The spectrum of one state can be written only with --csv.")


def expanded(arguments: Iterable[str]) -> list[str]:
    """The paths, with each pattern replaced by the files that match it, for shells that do not expand it."""
    paths = []
    for argument in arguments:
        if os.path.lexists(argument) or glob.escape(argument) == argument:
            paths.append(argument)
        elif matches := sorted(glob.glob(os.path.expanduser(argument))):
            paths += matches
        else:
            raise InputError(f"No file matches {argument!r}.")
    return paths


def recordings(paths: list[str]) -> list[str]:
    """The paths, with the data files of each folder in its place."""
    files = []
    for path in paths:
        inside = data_files(Path(path)) if os.path.isdir(path) else []
        files += [str(file) for file in inside] or [path]
    return files


def check_outputs(options: Namespace, files: list[str]) -> None:
    """Refuse before the fit what could not, or must not, be written after it."""
    taken = {os.path.realpath(path) for path in (*files, options.scheme) if path}
    for path in filter(
        None, (options.json, options.html, options.csv, options.figure, options.memory_figure)
    ):
        if os.path.realpath(path) in taken:
            raise InputError(
                f"Cannot write {str(path)!r}: it is one of the recordings, the scheme or another output."
            )
        check_writable(path)
        if os.path.isfile(path) or not os.path.exists(path):  # A device can take several outputs.
            taken.add(os.path.realpath(path))
    for path in filter(None, (options.figure, options.memory_figure)):
        if path.suffix.lower() not in _FIGURES:
            raise InputError(f"A figure's name must end in {', '.join(_FIGURES)}, not as {path.name!r} does.")


def read_scheme(path: Path | None) -> Scheme | None:
    """The scheme in the file of ``--scheme``, or None if that flag was not given."""
    if path is None:
        return None
    try:
        with path.open("rb") as stream:
            return loads_drawing(stream.read(MAX_BYTES + 1), source="it").scheme()
    except (OSError, InputError) as error:
        raise InputError(
            f"Cannot read the scheme {str(path)!r}: {getattr(error, 'strerror', None) or error}"
        ) from None


def read(paths: list[str], options: Namespace) -> Trajectory:
    """The files as one record, read and idealised as the flags say."""
    return read_trajectory(paths, **_given(options, *(flag.keyword for flag in (*READING, *IDEALISING))))


def selected(trajectory: Trajectory, options: Namespace) -> Trajectory:
    """The part to fit. All stretches are in the times of the whole record, so they are cut in one step."""
    if options.between:
        kept = [tuple(stretch) for stretch in options.between]
        for start, stop in options.without or ():
            if not start < stop:
                raise InputError(
                    f"A stretch must stop after it starts, not run from {start:g} s to {stop:g} s."
                )
            parts = [part for a, b in kept for part in ((a, min(b, start)), (max(a, stop), b))]
            kept = [(a, b) for a, b in parts if a < b]
        if not kept:
            raise InputError("--without leaves nothing of what --between keeps.")
        trajectory = trajectory.between(*zip(*kept, strict=True))
    elif options.without:
        trajectory = trajectory.without(*zip(*options.without, strict=True))
    trajectory = trajectory.with_dead_time(options.dead_time or 0.0)
    if options.critical_time is None:
        return trajectory
    return trajectory.split(options.critical_time, **_given(options, "gaps_in_scheme"))


def fitted(trajectory: Any, scheme: Scheme | None, options: Namespace) -> Any:
    """The fit of an RD form to a ``trajectory``, or of a ``scheme`` to one or to a list of them."""
    shared = _given(
        options, "seed", "starts", "use_samples", "find_dead_time", "scan_dead_time", "population"
    )
    if scheme is None:
        return fit(trajectory, **shared)
    shared |= _given(options, "reversible", "fixed", "concentrations", "voltages")
    return fit_scheme(scheme, trajectory, **shared)


def with_reasons(error: InputError, trajectory: Trajectory) -> str:
    """An error's message with the first warnings of the reader and the idealiser, which often tell its cause."""
    return joined([cause_of(error), *(each for each in trajectory.warnings[:2] if each not in str(error))])


def _given(options: Namespace, *keywords: str) -> dict[str, Any]:
    """The value of each of these ``keywords`` whose flag was given."""
    return {keyword: value for keyword in keywords if (value := getattr(options, keyword)) is not None}


def _excluded(whole: Trajectory, options: Namespace) -> list[tuple[float, float]]:
    """The stretches that the flags leave out, for the report to shade."""
    length, reached = float(whole.durations.sum()), 0.0
    stretches = [(start, min(stop, length)) for start, stop in options.without or ()]
    for start, stop in [*sorted(options.between), (length, length)] if options.between else ():
        stretches.append((reached, min(start, length)))
        reached = max(reached, stop)
    return sorted((start, stop) for start, stop in stretches if start < stop)


def _write_table(result: Any, path: Path) -> None:
    """Write the table of a result as CSV."""
    table = result.to_frame().reset_index()
    with atomic_writer(path) as stream:
        stream.write(csv_text(list(table.columns), table.itertuples(index=False)))


def _write(
    result: Any, trajectory: Trajectory | list[Trajectory], report: Callable[[], str], options: Namespace
) -> None:
    """Write each output that was asked for. One that fails does not cost the others."""

    def write_figure(plot: Callable[[Any], Any], path: Path) -> None:
        figure = plot(trajectory)
        with atomic_writer(path, binary=True) as stream:
            figure.savefig(stream, format=path.suffix[1:].lower())

    def write_report(path: Path) -> None:
        page = report()
        with atomic_writer(path) as stream:
            stream.write(page)

    writers: list[tuple[Path | None, Callable[[Path], None]]] = [
        (options.json, partial(save, result)),
        (options.csv, partial(_write_table, result)),
        (options.figure, partial(write_figure, result.plot)),
        (options.memory_figure, partial(write_figure, result.plot_memory)),
        (options.html, write_report),
    ]
    failures = []
    for path, write in writers:
        try:
            if path is not None:
                write(path)
        except InputError as error:
            failures.append(cause_of(error))
    if failures:
        raise InputError(joined(failures))
