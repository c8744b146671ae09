"""From whatever a researcher has on disk or in memory to a trajectory."""

from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from ...common.errors import AmbiguousInput, InputError
from ...common.progress import Monitor, Progress
from ..idealization.idealize import Settings, idealized
from ..idealization.samples import Samples, check_sample_count
from ..trajectory import Trajectory, format_time
from ..trajectory_checks import checked_level, checked_time
from .dwell_rows import DwellRows, assembled, check_row_count
from .formats import abf, arrays, atf, dwt, excel, scn, tac
from .request import Request
from .sources import File, InMemory, gathered
from .tables.delimited import read_table
from .tables.dwells_or_samples import interpreted
from .tables.text import opening_text, text_blocks

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel or Office file. Save it as XLSX or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\x89HDF": "an HDF5 file. Load the traces from it, and pass them as arrays",
    b"MATLAB ": "a MATLAB file. Load the traces with scipy.io.loadmat, and pass them as arrays",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
}


def read_trajectory(
    source: Any,
    *,
    name: str | None = None,
    unit: str | None = None,
    kind: str | None = None,
    on: Any = None,
    off: Any = None,
    first: str | None = None,
    column: Any = None,
    state_column: str | int | None = None,
    segment_column: str | int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sample_interval: float | None = None,
    dead_time: float = 0.0,
    method: str | None = None,
    threshold: float | None = None,
    hysteresis: float | None = None,
    drift: bool | None = None,
    hum: bool | float | None = None,
    keep_bleached: bool = False,
    keep_dark: bool = False,
    keep_donor_only: bool = False,
    keep_static: bool = False,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Trajectory:
    """Read dwells, or read samples and idealise them. The format is recognised from the content.

    ``source`` is a path, a folder, bytes or a file object (which ``name`` labels), an array, a pandas frame,
    or a list of these, with one molecule in each. The result's ``notes`` say what was understood. Where that
    cannot be decided, ``AmbiguousInput`` names the keyword that settles it:

    - ``unit``: of the times, "s", "ms", "us", "ns", "min" or "frames". It overrides what the file says.
    - ``kind``: "dwells" or "samples".
    - ``on``, ``off``: the class or classes of each state; any other class is a break. For a signal, ``on`` is
      "high" or "low".
    - ``first``: the state of the first dwell, where there is no column of states.
    - ``column``: of the durations or the signal, by title or by position from 0. For samples it may also be
      a list, "all" (a molecule in each column) or "fret" (pairs of donor and acceptor).
    - ``state_column``, ``segment_column``, ``sheet``: likewise by title or position.
    - ``encoding``, ``decimal``: of a text file.
    - ``sample_interval``: in seconds, of samples without times or of dwells counted in frames.

    ``dead_time`` is imposed on the result. The remaining keywords are those of ``idealize``.
    """
    checked_time(dead_time, "The dead time", zero=True)
    monitor = Monitor(progress, cancel)
    request = Request(
        unit=unit,
        kind=kind,
        on=on,
        off=off,
        first=first,
        column=column,
        state_column=state_column,
        segment_column=segment_column,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        sample_interval=sample_interval,
        threshold=checked_level(threshold, "threshold"),
    )
    sources = gathered(source, name, request)
    parts, sampled = _read_all(sources, request, monitor.part(0, 0.6))
    label = sources[0].name if len(sources) == 1 else name or f"{len(sources):,} files"
    groups = _by_interval(sampled, request)
    said: dict[str, Any] = {"source": label, "notes": request.all_notes(), "warnings": request.all_warnings()}
    parts = [replace(part, **said) for part in parts]
    for k, group in enumerate(groups):
        side = {0: "low", 1: "high"}.get(on, on) if isinstance(on, int) else on  # Of an idealised column.
        settings = Settings(
            method,
            threshold,
            hysteresis,
            side,
            drift,
            hum=hum,
            keep_bleached=keep_bleached,
            keep_dark=keep_dark,
            keep_donor_only=keep_donor_only,
            keep_static=keep_static,
        )
        share = monitor.part(0.6, 1).part(k / len(groups), (k + 1) / len(groups))
        parts.append(idealized(replace(group, **said), settings, share))
    monitor.report(1, "Read")
    return replace(Trajectory.concatenate(parts), source=label).with_dead_time(dead_time)


def _read_all(
    sources: list[File | InMemory], request: Request, monitor: Monitor
) -> tuple[list[Trajectory], list[Samples]]:
    parts, sampled = [], []
    dwell_count = sample_count = 0
    for k, source in enumerate(sources):
        request.monitor = monitor.part(k / len(sources), (k + 1) / len(sources))
        request.monitor.report(0, "Reading")
        request.pooled_file = source.name if len(sources) > 1 else ""
        prefix = f"{source.name}: " if source.name else ""
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # Absurd numbers are refused further on.
                for found in _contents(source, request):
                    if isinstance(found, Samples):
                        checked_time(found.interval, "The sample interval")
                        sampled.append(found)
                        check_sample_count(sample_count := sample_count + sum(map(len, found.traces)))
                    else:
                        parts.append(assembled(found, request))
                        check_row_count(dwell_count := dwell_count + len(parts[-1]))
        except AmbiguousInput as error:
            raise AmbiguousInput(prefix + str(error), error.keyword, error.choices) from None
        except InputError as error:
            raise InputError(prefix + str(error)) from error.__cause__
        except OSError as error:
            raise InputError(f"Cannot read {source.name!r}: {error.strerror or error}.") from error
    request.pooled_file = ""
    return parts, sampled


def _contents(source: File | InMemory, request: Request) -> list[DwellRows | Samples]:
    if isinstance(source, InMemory):
        return [interpreted(arrays.table_of(source.content, request), request)]
    if not (head := source.head()):
        raise InputError("The file is empty.")
    for signature, what in _OTHER_FORMATS.items():
        if head.startswith(signature):
            raise InputError(f"The file cannot be read as it is: it is {what}.")
    if scn.is_scn(head):
        return [scn.read_scn(source, request)]
    if abf.is_abf(head):
        return [abf.read_abf(source, request)]
    if arrays.is_npy(head):
        return [interpreted(arrays.read_npy(source, request), request)]
    if excel.is_excel(head):
        tables = excel.read_excel(source, request)
    elif atf.is_atf(opening := opening_text(source, request)):
        tables = [atf.read_atf(source, request)]
    elif dwt.is_dwt(opening):
        return [dwt.read_dwt(source, request)]
    elif tac.is_tac(opening):
        return [tac.read_tac(source, request)]
    else:
        tables = [read_table(text_blocks(source, request), request)]
    return [interpreted(arrays.upright(table, request), request) for table in tables]


def _by_interval(sampled: list[Samples], request: Request) -> list[Samples]:
    """Traces with the same sample interval share their levels. The longest knows that interval best."""
    groups: list[list[Samples]] = []
    for samples in sampled:
        same = (group for group in groups if abs(group[0].interval / samples.interval - 1) < 2e-3)
        same = (group for group in same if bool(group[0].colours) == bool(samples.colours))
        if (group := next(same, None)) is None:
            groups.append(group := [])
        group.append(samples)
    if len(groups) > 1:
        intervals = ", ".join(format_time(group[0].interval) for group in groups[:5])
        request.warn(f"The traces have different sample intervals ({intervals}), and were idealised apart.")
    return [
        replace(
            max(group, key=lambda samples: len(samples.traces[0])),
            traces=[trace for samples in group for trace in samples.traces],
            colours=group[0].colours and [pair for samples in group for pair in samples.colours or ()],
            names=[name for samples in group for name in samples.names or ()]
            if all(s.names for s in group)
            else None,
        )
        for group in groups
    ]
