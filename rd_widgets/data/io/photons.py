"""The arrival times of photons: finding them in a table, sorting detectors into colours, and counting them in bins."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.messages import Advice, Message
from ...common.states import Array
from ..idealization.samples import Samples
from ..photon_counts import Switching, binned, comes_in_bursts, span, switching
from ..units import format_time
from .classes import MOST_CLASSES
from .request import Request, choice
from .tables import column_tests
from .tables.dwells import photon_times
from .tables.table import Column, Table
from .tables.titles import role_of

MOST_BINS = 50_000_000  # In all. Idealising and fitting so many takes about a gigabyte.
_AMPLE_BINS = 10_000_000  # More take over a minute to fit, so they are widened where that loses little.
_FEWEST_PHOTONS = 30
_DETECTOR = re.compile(r"detector|channel|colou?r|\b(det|ch|chan|route|routing)\b", re.IGNORECASE)
_NOT_PHOTONS = ("duration", "on", "off", "start", "end", "index", "segment")


@dataclass
class Photons:
    """One molecule's sorted arrival times in seconds, by the name of the detector.

    ``colours`` names the detectors of the donor and of the acceptor, or in one group those of a single colour, if
    the file says. ``presumed`` is true if only the look of the numbers says that they are photons.
    """

    detectors: dict[str, Array]
    colours: Sequence[Sequence[str]] = ()
    presumed: bool = False


def by_detector(ticks: Array, detectors: Array | None, seconds: float) -> dict[str, Array]:
    """The times of each of the numbered ``detectors``, from ticks that are so many ``seconds`` long."""
    if detectors is None:
        return {"0": _checked_times(ticks, seconds)}
    if len(numbers := np.unique(detectors)) > 64:
        raise InputError(f"There are {len(numbers):,} different numbers of detectors, which is too many.")
    return {f"{number:g}": _checked_times(ticks[detectors == number], seconds) for number in numbers.tolist()}


def _checked_times(ticks: Array, seconds: float) -> Array:
    if (falls := ticks[1:] < ticks[:-1]).any():
        raise InputError(
            f"The arrival times of a detector must not fall, but they do after its photon {falls.argmax() + 1:,}. "
            "Give each molecule a file of its own, or a column that names it."
        )
    return np.asarray(ticks, dtype=float) if seconds == 1 else np.multiply(ticks, seconds, dtype=float)


def photons_of(table: Table, request: Request) -> list[Photons]:
    """The photons of each molecule in a table; none if it holds something else."""
    asked = request.kind == "photons"
    if not asked and (
        request.kind or request.first or request.only or request.gaps or request.state_column is not None
    ):
        return []
    columns = table.columns[:12]
    segments = table.with_role("segment")
    if request.segment_column is not None:
        segments = table.find(request.segment_column, "segment_column")
    columns = [column for column in columns if column not in segments and column.role != "index"]
    times = [column for column in columns if _are_arrival_times(column, asked)]
    rest = [column for column in columns if column not in times and column_tests.class_count(column) > 1]
    detectors = [column for column in rest if _DETECTOR.search(column.title) and _is_few(column)]
    detectors = detectors or [column for column in rest if column.role is None and _is_few(column)]
    if not asked and not _looks_like_photons(times, rest, detectors):
        return []
    if not 0 < len(times) <= 2 or len(detectors) > 2 - len(times):
        raise InputError(
            "Photons should be one column of rising times, perhaps beside one of detectors, or a column of times "
            "for each of two colours. Give several molecules as a list, or with a column that names them."
        )
    seconds = 1e-12 if times[0].unit == "ps" and not request.unit else table.seconds(request, *times)
    table = table.grouped(segments, always=True)
    starts = [0, *(np.flatnonzero(table.breaks(table.find(segments[0].index, "") if segments else ())))]
    molecules = []
    for start, stop in zip(starts, [*starts[1:], len(table)], strict=True):
        found: dict[str, Array] = {}
        for column in (column for column in table.columns if column in times):
            ticks = table.numbers(column, "an arrival time", gaps=not detectors)[start:stop]
            if detectors:
                found = _named_detectors(
                    table, table.columns[table.columns.index(detectors[0])], ticks, start, seconds
                )
            else:
                filled = column.filled[start:stop]
                name = str(column.key) if len(times) > 1 else "0"
                found[name] = _checked_times(ticks if filled.all() else ticks[filled], seconds)
        molecules.append(Photons(found, presumed=not asked))
    return molecules


def _are_arrival_times(column: Column, asked: bool) -> bool:
    """Whether a column rises, and unless photons were ``asked`` for, by steps as uneven as those of random events."""
    steps = np.diff(column.preview)
    if column.is_text or len(steps) < 2 or np.mean(steps < 0) > 0.02 or column_tests.class_count(column) <= 2:
        return False
    if asked:
        return not column_tests.is_counter(column) or column.role == "time"
    uneven = np.mean(steps < np.median(steps) / 2) > 0.15 and np.mean(steps > 0) > 0.5
    titled_otherwise = column.role in _NOT_PHOTONS or "frame" in column.title.lower()
    return bool(len(steps) >= _FEWEST_PHOTONS and uneven and not titled_otherwise)


def _is_few(column: Column) -> bool:
    return column_tests.class_count(column) <= MOST_CLASSES and (
        column.is_text or column_tests.is_whole(column)
    )


def _looks_like_photons(times: list[Column], rest: list[Column], detectors: list[Column]) -> bool:
    """Whether beside the times there is at most a detector's number, which unlike a state does not alternate."""
    if len(times) == 2:
        return not rest and {column.role for column in times} == {"donor", "acceptor"}
    if len(times) != 1 or len(detectors) > 1:
        return False
    others = [
        c for c in rest if c not in detectors and not re.search("(micro|nano) ?_?time", c.title.lower())
    ]
    return not others and all(np.mean(np.diff(c.labels()[:1000]) == 0) > 0.2 for c in detectors)


def _named_detectors(
    table: Table, column: Column, ticks: Array, start: int, seconds: float
) -> dict[str, Array]:
    """The times of each detector in the rows from ``start``, by its number or its word."""
    if not column.filled.all():
        table.refuse(column, ~column.filled, "the detector of a photon")
    if column.codes is None or not column.is_text:
        return by_detector(ticks, table.numbers(column)[start : start + len(ticks)], seconds)
    found = by_detector(ticks, column.codes[start : start + len(ticks)], seconds)
    return {column.words[int(code)]: times for code, times in found.items()}


def counted(molecules: Sequence[Photons], request: Request) -> list[Samples]:
    """The counts of each molecule, in bins of one width and with one choice of colours for all."""
    total = sum(len(times) for each in molecules for times in each.detectors.values())
    if total < _FEWEST_PHOTONS:
        raise InputError(f"There are only {total} photons.")
    if not all(np.ptp(span(list(each.detectors.values()))) for each in molecules):
        raise InputError("A molecule's photons all arrive at one time.")
    colours = _in_colours(molecules, request)
    found, presumed = switching(colours), any(each.presumed for each in molecules)
    if presumed and not found.evidence:
        raise photon_times("The numbers only rise, though at a rate that does not switch", "sorted durations")
    if presumed:
        request.note(
            "The rising numbers are taken as the arrival times of photons; ",
            Advice("kind", "dwells"),
            " changes that.",
        )
    _warn_of_bursts(colours, request)
    width = _width(found, sum(np.ptp(span(each)) for each in colours), request)
    how = (
        ""
        if request.sample_interval
        else Message(", chosen from the data; ", Advice("sample_interval"), " sets another")
    )
    request.note(
        f"Photons: {sum(len(t) for each in colours for t in each):,}, in bins of {format_time(width)}",
        how,
        ".",
    )
    samples = []
    for each in colours:
        request.monitor.check()
        first, last = span(each)
        # The trace keeps the file's own times, unless its clock started long before.
        start = 0.0 if 0 <= first < 0.01 * last else np.floor(first / width) * width
        counts = [binned(times, width, start, int((last - start) / width + 1e-6) + 1) for times in each]
        pairs = [(counts[0], counts[1])] if len(counts) == 2 else None
        samples.append(Samples(counts[:1], width, "FRET" if pairs else "photons", colours=pairs))
    return samples


def _width(found: Switching, length: float, request: Request) -> float:
    """The width that was asked for, or else the one ``found``, widened if the ``length`` would take too many bins."""
    if request.sample_interval:
        if length / request.sample_interval > MOST_BINS:
            raise InputError(
                Message(
                    f"The photons span {length:g} s, which is past the limit of {MOST_BINS:,} bins. Check ",
                    Advice("unit"),
                    ", or give a longer ",
                    Advice("sample_interval"),
                    ".",
                )
            )
        return request.sample_interval
    suited = found.width
    if length / suited > _AMPLE_BINS:
        suited = max(suited, min(found.widest, float(f"{length / _AMPLE_BINS:.1g}")))
    if length / suited <= MOST_BINS:
        return suited
    width = float(f"{1.06 * length / MOST_BINS:.2g}")
    request.warn(
        "wide_bins",
        f"The photons call for bins of {format_time(suited)}, but the limit of {MOST_BINS:,} bins makes them "
        f"{format_time(width)}.",
        "Brief dwells may be lost. Read a shorter stretch.",
    )
    return width


def _warn_of_bursts(colours: list[list[Array]], request: Request) -> None:
    together = [_merged([times[: 10**6] for times in each], cut=True) for each in colours]
    found = switching([[times] for times in together])
    if found.evidence and comes_in_bursts(together, found.width):
        request.warn(
            "bursts",
            "The photons come in bursts of every brightness, as from molecules that diffuse through the focus.",
            "Those are out of scope: the dwells would be passages and the waits between molecules, not kinetics.",
        )


def _merged(detectors: Sequence[Array], *, cut: bool = False) -> Array:
    """The sorted times of several detectors. With ``cut``, there are only as many as the busiest has."""
    if len(detectors) == 1:
        return detectors[0]
    times = np.sort(np.concatenate([np.zeros(0), *detectors]), kind="stable")
    return times[: max(map(len, detectors))] if cut else times


def _in_colours(molecules: Sequence[Photons], request: Request) -> list[list[Array]]:
    """Each molecule's times in one colour, or in the donor's and the acceptor's."""
    names = sorted(
        {name for each in molecules for name in each.detectors}, key=lambda name: (len(name), name)
    )

    def grouped(groups: Sequence[Sequence[str]]) -> list[list[Array]]:
        found = [
            [_merged([each.detectors[name] for name in group if name in each.detectors]) for group in groups]
            for each in molecules
        ]
        if not all(sum(map(len, colours)) > 1 for colours in found):
            raise InputError(
                f"A molecule has no photons in the detectors that are read, of {', '.join(names)}."
            )
        return found

    groups = _asked_colours(names, request) or molecules[0].colours or _titled_colours(names)
    if not groups and len(names) > 2:
        afterword = Message("For two colours, give ", Advice("donor"), " and ", Advice("acceptor"), ".")
        raise choice(
            "The photons are from several detectors.", "column", ["all", *map(_key, names)], afterword
        )
    if not groups:
        groups = [names]
        if (
            len(names) == 2
            and switching(grouped([names[:1], names[1:]])).evidence > switching(grouped(groups)).evidence
        ):
            groups = [names[:1], names[1:]]
    if len(groups) == 2:
        donor, acceptor = (" and ".join(group) for group in groups)
        request.note(
            f"Detector {donor} is taken as the donor and {acceptor} as the acceptor; ",
            Advice("donor"),
            " names another, and ",
            Advice("column", "all"),
            " adds them.",
        )
    elif len(names) > 1:
        request.note(
            f"The photons of detector {' and '.join(groups[0])} are one signal; ",
            Advice("donor"),
            " makes two colours.",
        )
    return grouped(groups)


def _asked_colours(names: list[str], request: Request) -> list[list[str]]:
    """The groups of detectors that the keywords name; none if they name none."""

    def named(given: Any, keyword: str) -> list[str]:
        wanted = [str(key).strip().lower() for key in (given if isinstance(given, list | tuple) else [given])]
        found = [name for name in names if name.lower() in wanted]
        if len(found) < len(set(wanted)) or not found:
            raise choice(f"There is no detector {given!r}.", keyword, list(map(_key, names)))
        return found

    if request.donor is None and request.acceptor is None:
        if request.column is None or len(names) == 1 or request.column == "fret":
            return [names[:1], names[1:]] if request.column == "fret" and len(names) == 2 else []
        return [names if request.column == "all" else named(request.column, "column")]
    donor, acceptor = (
        [] if given is None else named(given, keyword)
        for given, keyword in ((request.donor, "donor"), (request.acceptor, "acceptor"))
    )
    rest = [name for name in names if name not in (*donor, *acceptor)]
    if set(donor) & set(acceptor) or (not (donor and acceptor) and len(rest) != 1):
        raise InputError(
            Message(
                Advice("donor"),
                " and ",
                Advice("acceptor"),
                f" must name different detectors, of {', '.join(names)}.",
            )
        )
    return [donor or rest, acceptor or rest]


def _titled_colours(names: list[str]) -> list[list[str]]:
    """The donor's and the acceptor's detectors, if their names say which they are."""
    groups = [[name for name in names if role_of(name) == role] for role in ("donor", "acceptor")]
    return groups if all(groups) else []


def _key(name: str) -> str | int:
    return int(name) if name.isdecimal() else name
