"""DWT files of QuB and SPARTAN: for each segment a header, then rows of class and duration in ms."""

import math
import re
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np

from ....common.errors import InputError
from ....common.limits import check_dwell_count
from ....common.states import Array
from ...trajectory import numbered_molecules
from ..dwell_rows import EDGES, DwellRows, Ends
from ..request import Request, shown
from ..sources import File
from ..text.decoding import text_blocks

_HEADER = re.compile(r'^[ \t"]*(segment[ \t]*:[^\n]*dwells[ \t]*:[^\n]*)\n?', re.IGNORECASE | re.MULTILINE)
_SETTING = re.compile(r'\b([a-z]{1,20})(?: ?\(ms\))?\s*:[\s,;"]*(\d*[.,]?\d+(?:e[+-]?\d+)?)')
FILLER_MS = 1e6  # A dwell of exactly this length stands for a break.
# No idealisation finds these levels, so they mark a file from write_trajectory.
WRITTEN_CLASSES = "ClassCount: 2 0 0.1 1 0.1"
_WRITTEN_HERE = re.compile(r"classcount:\W*2\W+0\W+0[.,]10*\W+1\W+0[.,]10*\b")


@dataclass
class _Segment:
    line: int
    settings: dict[str, float]
    header: str
    size: int = 0


def is_dwt(opening: str) -> bool:
    return _HEADER.search(opening) is not None


def read_dwt(file: File, request: Request) -> DwellRows:
    request.note("Read as a DWT file.")
    segments, (classes, durations) = _parsed(file, request)
    if not len(durations):
        raise InputError("The DWT file has a header but no dwells: it is empty or truncated.")
    sizes = [segment.size for segment in segments if segment.size]
    breaks = np.zeros(len(durations), dtype=bool)
    breaks[np.cumsum(sizes[:-1], dtype=int)] = True
    fillers = durations == FILLER_MS
    request.count("Fillers of exactly 1,000,000 ms, taken as breaks", fillers.sum())
    scale = request.seconds("ms")
    samplings = {segment.settings.get("sampling") or 0.0 for segment in segments}
    settings, header = segments[0].settings, segments[0].header
    frame_time = (float(f"{min(samplings) / 1e3:.15g}") or None) if len(samplings) == 1 else None
    edges = {
        name: np.repeat([name in segment.header for segment in segments if segment.size], sizes)
        for name in EDGES
        if any(name in segment.header for segment in segments)
    }
    numbers = [segment.settings.get("molecule", 1) for segment in segments if segment.size]
    if _WRITTEN_HERE.search(header) or edges:
        ends = Ends.MARKED
    else:  # QuB and SPARTAN state the sampling of the traces that they idealised. Lists of events have none.
        ends = Ends.LIKELY_CENSORED if any(samplings) else Ends.LIKELY_COMPLETE
    return DwellRows(
        durations=durations * scale,
        states=classes,
        coding="classes",
        ends=ends,
        breaks=breaks,
        unusable=fillers,
        edges=edges,
        molecules=np.repeat(numbered_molecules(numbers, len(sizes), "segments")[0], sizes)
        if "molecule" in settings
        else None,
        frame_time=0.0 if "continuous" in header else frame_time,
        gaps_in_scheme="gaps_outside_scheme" not in header,
        dead_time=float(f"{settings.get('deadtime', 0.0) / 1e3:.15g}"),
        critical_time=float(f"{settings.get('criticaltime', 0.0) / 1e3:.15g}") or None,
    )


def _parsed(file: File, request: Request) -> tuple[list[_Segment], Array]:
    segments: list[_Segment] = []
    parts, count, block = [np.empty((0, 2))], 0, ""
    with closing(text_blocks(file, request)) as blocks:
        for line, block in blocks:
            for k, text in enumerate(_HEADER.split(block) if ":" in block else [block]):
                if is_header := k % 2:
                    segments.append(_segment(line, text.lower()))
                elif segments and text.strip():
                    parts.append(_rows(text, line))
                    segments[-1].size += len(parts[-1])
                    check_dwell_count(count := count + len(parts[-1]))
                elif re.search(r"^[ \t]*\d[\d.]*[ \t]+\d[\d.]*[ \t]*$", text, re.MULTILINE):
                    raise InputError(f"Line {line} should be a segment's header, but it is {shown(text)}.")
                line += 1 if is_header else text.count("\n")
    for segment in segments:
        stated = segment.settings.get("dwells", segment.size)
        counts = (
            f"the header on line {segment.line:,} promises {stated:,.0f} dwells, and {segment.size:,} follow"
        )
        if stated > segment.size + 1 and segment is segments[-1] and not block.endswith("\n"):
            raise InputError(f"The DWT file is truncated: {counts}.")
        if stated > segment.size:
            request.warn("truncated", f"The file may be truncated: {counts}.")
        elif stated < segment.size:
            request.note(f"All rows are read, though {counts}.")
    return segments, np.concatenate(parts).T


def _segment(line: int, header: str) -> _Segment:
    settings = {name: float(value.replace(",", ".")) for name, value in _SETTING.findall(header)}
    return _Segment(line, settings, header)


def _rows(text: str, line: int) -> Array:
    lines = text.split("\n")
    with suppress(ValueError):
        rows = np.loadtxt(lines, comments=None, ndmin=2)
        if rows.shape[1] == 2 and np.isfinite(rows).all() and rows[:, 1].min() >= 0:
            return rows
    found = (_row(row, line + k) for k, row in enumerate(lines) if row.strip(' \t,;"')[:1] not in "#%")
    return np.array(list(found)).reshape(-1, 2)


def _row(row: str, line: int) -> tuple[float, float]:
    """The class and duration in a row that has been through a spreadsheet. A bad row is refused."""
    cells = re.split(r',?[\s;"]+,?[\s"]*', row.strip(' \t,;"'))
    with suppress(ValueError):
        kind, duration = (
            float(c.replace(",", ".")) for c in (cells if len(cells) > 1 else cells[0].split(","))
        )
        if math.isfinite(kind) and 0 <= duration < math.inf:
            return kind, duration
    raise InputError(f"Line {line:,} should hold a class and a duration that is not negative: {shown(row)}.")
