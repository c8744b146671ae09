"""Tables of samples.

``sample_layout`` says whether the columns are one signal, molecules, or donors and acceptors. ``samples_of`` then
reads the traces, the interval between samples, and the gaps in time.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from ....common.errors import AmbiguousInput, InputError
from ....common.messages import Advice, Message
from ....common.states import Array
from ...idealization.samples import Samples
from ...units import format_time
from ..classes import NEITHER, OFF, ON, TRUTH_WORDS, states_of_words
from ..dwell_rows import DwellRows, Ends
from ..orientation import correlation
from ..request import Request, choice, question
from . import colours, column_tests
from .colours import Pair
from .dwells import PARTS_OF_MOLECULE, molecules_of_rows, segment_columns, true_means, words_of
from .table import PREVIEW, Column, Table
from .titles import is_uninformative, legend_of, light_of, quantity_of, role_of

SignalColumns = tuple[Column, ...]  # One column, or a donor and its acceptor.

_CURRENT = re.compile(r"\b[pnf]A\b")  # In the title of a column.
_MANY = 8  # No amplifier or microscope has more signals than this, so more columns are molecules.
_MANY_FILES = 5  # From this many files of times and two columns, a pool is presumed to be of FRET.
# So many gaps, with so large a fraction of the frames absent, are more than a camera's dropped frames.
_FEWEST_GAPS, _ABSENT_FRACTION = 5, 0.1
_LARGEST_FRET = 1.5  # A column that is mostly above this holds no FRET efficiency.
_NOT_SIGNALS = ("statistic", "setting", "flag")
_INPUTS = re.compile(r"adc|ai|in|input|ch|chan|channel|analog(in|input)?|detector|apd")
SAME_INTERVAL = 2e-3  # Sample intervals that differ by a smaller fraction are one, rounded in two ways.


@dataclass(frozen=True)
class SampleLayout:
    """Which columns of a table of samples hold what."""

    signals: tuple[SignalColumns, ...]
    clock: Column | None
    segments: tuple[Column, ...]
    unused: tuple[Column, ...] = field(default=(), compare=False)
    backgrounds: tuple[SignalColumns, ...] = ()  # To subtract from each donor and acceptor.
    # The donor and acceptor behind each signal that is a FRET efficiency. They show where it has bleached.
    colours_of_ratios: tuple[SignalColumns, ...] = ()

    def __str__(self) -> str:
        if not self.signals:
            return f"a row for each frame that is on, with its time in {self.clock}"
        first = self.signals[0]
        if len(self.signals) > 1:
            said = "a molecule in each " + ("column" if len(first) == 1 else "pair of donor and acceptor")
        elif len(first) == 1:
            said = f"the signal in {first[0]}"
        else:
            said = f"FRET = A / (D + A), from the donor in {first[0]} and the acceptor in {first[1]}"
        said += ", less their backgrounds" * bool(self.backgrounds and len(first) == 2)
        return f"samples, with {said}" + "".join(f", and molecules in {c}" for c in self.segments[:1])


def sample_layout(table: Table, request: Request) -> SampleLayout:
    """Which columns of a table of samples hold the signals, the times and the names of molecules."""
    segments: list[Column] = []
    clocks: list[Column] = []
    if len(table.columns) > 1:
        table, segments, clocks = _segments_and_clocks(table, request)
    rest = [column for column in table.columns if column not in segments and column not in clocks]
    signals = signal_columns(table, rest, request, timed=bool(clocks))
    pairs = [Pair(*signal) for signal in signals if len(signal) == 2]
    of_ratios: list[Pair] = []
    if all(len(signal) == 1 and signal[0].role == "fret" for signal in signals):
        pairs = of_ratios = _colours_of([signal[0] for signal in signals], rest)
    backgrounds = colours.backgrounds_of(table, pairs)
    used = {column for group in (*signals, *pairs, *backgrounds) for column in group}
    unused = [c for c in rest if c not in used and not c.is_text and column_tests.class_count(c) > 1]
    clock = next((column for column in clocks if column.role != "index"), None)
    return SampleLayout(
        tuple(signals), clock, tuple(segments), tuple(unused), tuple(backgrounds), tuple(of_ratios)
    )


def _segments_and_clocks(table: Table, request: Request) -> tuple[Table, list[Column], list[Column]]:
    """The table with each molecule's rows together, its columns of molecules, and its times, the best first."""
    # Two classes in two runs are more likely a path, unless times or two more columns follow.
    labels = [c for c in table.with_role(None)[:3] if column_tests.class_count(c) > 2]
    labels += table.with_role(None)[:1] * (len(table.columns) > 2 and table.columns[0].role is None)
    segments = segment_columns(table, request, [c for c in labels if _beside_signals(c, table)])
    if request.segment_column is None:  # "Trace 1" is a molecule, not a column of their names.
        segments = [column for column in segments if not any(map(str.isdigit, column.title))]
    table = table.grouped(segments)
    unnamed = [c for c in table.with_role(None, "start")[:3] if column_tests.is_clock(c)]
    clocks = [column for column in table.with_role("time", "index") + unnamed if column not in segments]
    clocks.sort(key=lambda c: (c.unit == "frames", column_tests.is_counter(c), -c.filled.sum()))
    return table, segments, clocks


def lists_bright_frames(table: Table, request: Request) -> SampleLayout | None:
    """The layout of a table with a row only for the frames that are on, as localisation programs write it.

    Where many frames have no row and ``gaps=`` does not say what they are, this asks.
    """
    if request.gaps == "breaks" or request.kind == "dwells" or request.first or request.only or table.origin:
        return None
    if table.with_role("duration", "state", "on", "off", "start", "end"):
        return None
    times = sorted(table.with_role("time"), key=lambda column: column.unit != "frames")
    clock = next(iter(times or [c for c in table.with_role(None)[:2] if column_tests.is_rising(c)]), None)
    if clock is None or clock.is_text:
        return None
    segments = segment_columns(table, request, [c for c in table.with_role(None)[:1] if c != clock])
    layout = SampleLayout((), clock, tuple(segments))
    if request.gaps == "off":
        return layout
    grouped = table.grouped(segments, always=True)
    times_of = grouped.rebound(layout).clock
    assert times_of is not None
    steps = np.diff(times_of.values[:PREVIEW])[~grouped.breaks(grouped.rebound(layout).segments)[1:PREVIEW]]
    if (frames := _frame_counts(steps[steps > 0])) is None:
        return None
    gaps = np.flatnonzero(frames > 1)
    absent = 1 - len(frames) / frames.sum()
    # Sweeps are equally long. Rounded times, and dwells in whole frames, have no long runs or no long gaps.
    irregular = len(gaps) >= _FEWEST_GAPS and np.diff(gaps).std() > 0.3 * np.diff(gaps).mean()
    others = [column for column in table.columns[:20] if column != clock and column not in segments]
    alternates = any(map(column_tests.changes_class, others))  # Then the rows are transitions.
    if irregular and absent > _ABSENT_FRACTION and frames.max() > 3 and not alternates:
        raise choice(
            f"{absent:.0%} of the frames in {clock} have no row. They may be off, as in a table of localisations, "
            "or stretches that were not recorded.",
            "gaps",
            ("off", "breaks") if others else ("off",),
        )
    return None


def _frame_counts(steps: Array) -> Array | None:
    """Positive steps of time in units of the shortest, if that is common and all are nearly whole multiples."""
    if not len(steps) or not np.isfinite(steps).all():
        return None
    single = steps[steps < 1.2 * steps.min()]
    frames = steps / single.mean()
    whole = abs(frames - np.rint(frames)) < 0.1 + 0.01 * frames
    return np.rint(frames) if len(single) >= 0.2 * len(steps) and whole.all() else None


def bright_frames_of(table: Table, layout: SampleLayout, request: Request) -> DwellRows:
    """The dwells of a table of bright frames: each run of rows is on, and the gap between two runs is off."""
    table = table.grouped(table.rebound(layout).segments, always=True)
    layout = table.rebound(layout)
    assert layout.clock is not None
    request.note(f"Read as {layout}.")
    clock, steps = layout.clock, np.diff(table.numbers(layout.clock, "a time"))
    breaks = table.breaks(layout.segments)[1:] | (steps < 0)
    forward = steps[~breaks & (steps > 0)]
    if clock.unit == "frames" or (clock.role is None and column_tests.is_whole(clock) and not request.unit):
        step, frame_time = 1.0, request.seconds("frames", table.interval)
    elif request.sample_interval and (request.unit or clock.unit):
        step, frame_time = request.sample_interval / table.seconds(request, clock), request.sample_interval
    elif (counts := _frame_counts(forward)) is not None:
        step = float(forward.sum() / counts.sum())
        frame_time = request.sample_interval or float(f"{step * table.seconds(request, clock):.6g}")
    else:
        raise InputError(f"The times in {clock} are not those of whole frames.")
    frames = np.where(breaks, 1, np.rint(steps / step))
    if (repeated := np.mean(frames == 0)) > 0.05:
        request.warn(
            "several_sites",
            f"{repeated:.0%} of the rows repeat a frame, so they may be of several sites, which are merged.",
            Message("Name a column that numbers the sites with ", Advice("segment_column"), "."),
        )
    # Each row is one frame on, unless the next row is of the same frame, and then any absent frames off.
    on, off = np.append(frames > 0, True), np.append(frames - 1, 0).clip(0)
    lengths, molecules = np.column_stack([on, off]).ravel(), molecules_of_rows(table, layout.segments)
    return DwellRows(
        durations=lengths * frame_time,
        states=np.tile(np.array([ON, OFF], np.int8), len(table)),
        breaks=np.column_stack([np.append(False, breaks), np.zeros(len(table), bool)]).ravel(),
        molecules=None if molecules is None else np.repeat(molecules, 2),
        ends=Ends.COMPLETE,
        frame_time=frame_time,
        from_frames=True,
    ).taken(lengths > 0)


def _beside_signals(column: Column, table: Table) -> bool:
    """Whether a column may number molecules. Among idealised paths, one that seldom switches would pass for it."""
    return column_tests.class_count(column) > 2 or any(map(column_tests.is_noisy, table.columns[1:4]))


def samples_of(table: Table, layout: SampleLayout, request: Request) -> Samples:
    """The traces of a table of samples, one for each molecule and unbroken stretch of time."""
    table = table.grouped(table.rebound(layout).segments)
    layout = table.rebound(layout)
    request.note(f"Read as {layout}.")
    if layout.unused and request.column is None:
        unused = ", ".join(map(str, layout.unused[:3])) + ", …" * (len(layout.unused) > 3)
        request.note(f"Not used: {unused}. ", Advice("column"), " chooses another signal.")
    first, molecules = layout.signals[0][0], len(layout.signals)
    if (
        molecules > 1
        and molecules % 2 == 0
        and len(layout.signals[0]) == 1
        and not first.title
        and request.column is None
    ):
        request.note("If the columns are donors and acceptors, use ", Advice("column", "fret"), ".")

    def read(groups: Sequence[SignalColumns]) -> list[list[Array]]:
        return [[_values(table, column, request) for column in group] for group in groups]

    values = read(layout.signals)
    interval, breaks = _timing(table, layout, [signal[0] for signal in values], request)
    starts = np.flatnonzero(breaks[1:]) + 1
    traces = [trace for signal in values for trace in np.split(signal[-1], starts)]
    of_traces = _molecules_of_traces(table, layout, starts)
    if pairs := values if len(values[0]) == 2 else read(layout.colours_of_ratios):
        for pair, backgrounds in zip(pairs, read(layout.backgrounds), strict=False):
            pair[:] = map(np.subtract, pair, backgrounds)
        if is_ratio := bool(layout.colours_of_ratios):
            request.note("The file's FRET is used, and its colours show where the dyes are dark or bleached.")
            for pair, (ratio,) in zip(pairs, values, strict=True):
                pair[0] = np.where(np.isfinite(ratio), pair[0], np.nan)
        split = [two for d, a in pairs for two in zip(np.split(d, starts), np.split(a, starts), strict=True)]
        return Samples(
            traces,
            interval,
            first.title if is_ratio and molecules == 1 else "FRET",
            colours=split,
            is_ratio=is_ratio,
            molecules=of_traces,
        )
    if len(traces) > 1:
        traces = [_without_padding(trace, request) for trace in traces]
    if molecules == 1 and _is_path_of_off(first, request):
        traces = [1 - trace for trace in traces]
    label = first.title if molecules == 1 else "FRET" * (first.role == "fret")
    return Samples(traces, interval, label, molecules=of_traces)


def _molecules_of_traces(table: Table, layout: SampleLayout, starts: Array) -> Array:
    """The molecule of each trace, which is a signal between two ``starts``. Columns of current are a patch's sweeps."""
    of_rows, title = molecules_of_rows(table, layout.segments), layout.signals[0][0].title
    within = np.zeros(len(starts) + 1, dtype=int) if of_rows is None else of_rows[np.append(0, starts)]
    are_sweeps = PARTS_OF_MOLECULE.search(title.lower()) or _CURRENT.search(title)
    of_signals = np.arange(len(layout.signals)) * (0 if are_sweeps else within.max() + 1)
    return np.add.outer(of_signals, within).ravel()


def _is_path_of_off(column: Column, request: Request) -> bool:
    """Whether a column is an idealised path of 0 and 1, or false and true, whose title says that 1 is off."""
    if column.is_text:
        binary, choices = set(column.words) <= TRUTH_WORDS.keys(), tuple(column.words)
    else:
        binary, choices = set(np.unique(column.preview)) <= {0, 1}, ("high", "low")
    # A number in the title, outside a legend, names a molecule or an input.
    numbered = any(map(str.isdigit, column.title)) and not legend_of(column.title)
    return binary and not numbered and true_means(column, request, choices) == OFF


def _values(table: Table, column: Column, request: Request) -> Array:
    if column.is_text:
        states = states_of_words(*words_of(table, column, request), request)
        return np.where(states == NEITHER, np.nan, states)
    if column.codes is not None:
        missing = np.array([word.startswith("#") for word in column.words] + [True])  # Such as #DIV/0!
        if not missing[column.codes].all():
            table.refuse(column, ~missing[column.codes], "a number")
    return column.values


def _without_padding(trace: Array, request: Request) -> Array:
    """A trace less the zeros that fill it up: a run at the end of a trace that has no other zeros."""
    if len(trace) < 3 or trace[-3:].any() or not trace.any():
        return trace
    kept = np.trim_zeros(trace, "b")
    if np.mean(kept == 0) > 0.01 or len(np.unique(kept[:1000])) < min(len(kept), 1000) / 10 + 2:
        return trace
    request.count("Zeros that fill up the ends of traces, left out", len(trace) - len(kept))
    return kept


def _timing(
    table: Table, layout: SampleLayout, signals: list[Array], request: Request
) -> tuple[float, Array]:
    """The sample interval in seconds, and the rows that begin a trace."""
    given, clock, breaks = request.sample_interval, layout.clock, table.breaks(layout.segments)
    if clock and not (clock.is_text and given):
        times = table.numbers(clock, "a time", gaps=True)
        untimed = ~clock.filled
        bad = abs(times) > 1e100
        if untimed.any():
            bad |= untimed & np.any([~np.isnan(signal) for signal in signals], axis=0)
        if bad.any():
            table.refuse(clock, bad, "a time")
        step, jumps = _step_and_jumps(np.nan_to_num(times), breaks | untimed)
        if step is None and request.gaps == "breaks":
            step, jumps = _step_and_jumps(np.nan_to_num(times), breaks | untimed, any_gaps=True)
        if step is not None:
            request.count("Jumps in time, taken as breaks", (jumps & ~breaks & ~untimed).sum())
            breaks = jumps
        elif given is None:
            raise AmbiguousInput(
                Message(
                    "The times are not evenly spaced. If the rows are samples all the same, give ",
                    Advice("sample_interval"),
                    " in seconds; if they are dwells, use ",
                    Advice("kind", "dwells"),
                    ".",
                ),
                "sample_interval",
            )
        elif len(table) > 2:
            request.warn(
                "times_disagree",
                f"The times in {clock} are not evenly spaced, and are ignored.",
                "The dwells are right only if the rows are successive frames.",
            )
        has_unit = request.unit or clock.unit or table.unit
        # Bare numbers yield to a stated interval, and 0, 1, 2 under no title of time may as well count frames.
        if (
            given is None
            and step
            and (has_unit or not (table.interval or (step == 1 and clock.role is None)))
        ):
            return _checked_interval(step * table.seconds(request, clock), table, clock, request), breaks
    if given is None and table.interval is None:
        raise question(
            "The samples come without times. Give the time between them in seconds", "sample_interval"
        )
    if given is None:
        request.note("The sample interval is the one stated above the table.")
    return given or table.interval or 0.0, breaks


def _checked_interval(interval: float, table: Table, clock: Column, request: Request) -> float:
    """The interval of the times, if it is near any stated one, which is often rounded (33 ms for 30 Hz)."""
    stated = table.interval
    if stated and not request.unit and clock.unit != "frames" and abs(interval / stated - 1) > 0.05:
        raise question(
            f"The times in {clock} are {format_time(interval)} apart, but the lines above say "
            f"{format_time(stated)}. Give the right interval in seconds",
            "sample_interval",
            (interval, stated),
        )
    return interval


def _step_and_jumps(times: Array, breaks: Array, *, any_gaps: bool = False) -> tuple[float | None, Array]:
    """The even step of times that may have lost digits, and ``breaks`` with the rows after a jump added.

    With many jumps there is no even step, unless ``any_gaps`` says that they are all breaks.
    """
    steps = np.diff(times)
    linked = ~breaks[1:] & (steps >= 0)
    count = np.count_nonzero(linked)
    if not len(forward := steps[linked & (steps > 0)]):
        return None, breaks
    usual = float(np.median(forward[:: len(forward) // 100_000 | 1]))
    if any_gaps:
        linked &= steps <= 1.5 * forward.min()
        return float(f"{np.median(steps[linked & (steps > 0)]):.6g}"), np.append(False, ~linked)
    # Rounding makes steps of zero, or double ones that are many or evenly spread. Others are dropped frames.
    doubled = np.flatnonzero((forward > 1.5 * usual) & (forward < 2.5 * usual))
    regular = len(doubled) > 4 and np.ptp(np.diff(doubled)) <= 2
    rounded = count > len(forward) or len(doubled) > 0.03 * count + 2 or regular
    slack = column_tests.last_digit(times)[1:] + 2e-7 * abs(times[1:]) if rounded else 0
    linked &= steps <= 1.5 * usual + slack
    if len(kept := steps[linked]) < 0.85 * count:
        return None, breaks
    # The mean step, to no more digits than the rounding at the ends of the stretches leaves certain.
    interval = float(kept.mean())
    uncertainty = max(float(np.ptp(kept)) * (1 + len(steps) - len(kept)) ** 0.5 / len(kept), 1e-12 * interval)
    candidates = (float(f"{interval:.{digits}g}") for digits in range(1, 18))
    step = next(short for short in candidates if abs(short - interval) <= uncertainty)
    return step, np.append(False, ~linked)


def signal_columns(
    table: Table, columns: list[Column], request: Request, *, timed: bool
) -> list[SignalColumns]:
    """The signals among ``columns``, as the keywords say, or else the titles, or else plain evidence.

    ``timed`` says that the table has a column of times besides.
    """
    numeric = [column for column in columns if not column.is_text and column.role not in _NOT_SIGNALS]
    noisy = [column for column in numeric if column_tests.is_noisy(column)] or numeric
    if any(column.role in ("donor", "acceptor", "light", "fret", "signal") for column in noisy):
        noisy = [column for column in noisy if column.role not in ("background", "other stream")]
    asked = request.column.lower() if isinstance(request.column, str) else request.column
    named_colours = request.donor is not None or request.acceptor is not None
    if request.column is not None and (not isinstance(asked, str) or asked not in ("all", "fret")):
        if named_colours:
            raise InputError(
                Message(
                    "Give ",
                    Advice("column"),
                    " for one signal, or ",
                    Advice("donor"),
                    " and ",
                    Advice("acceptor"),
                    " for two colours, but not both.",
                )
            )
        keys = asked if isinstance(asked, list | tuple | range) and len(asked) else [request.column]
        return _each([column for key in keys for column in table.find(key, "column", numeric)])
    if named_colours:
        return list(colours.named_pairs(table, noisy, request))
    if not numeric:
        if words := [column for column in columns if column.is_text]:
            return [(max(words, key=lambda column: column.role == "state"),)]
        raise InputError("There is no column of samples beside the times.")
    if asked == "all":
        return _each(numeric)
    fret = [column for column in noisy if column.role == "fret"]
    pairs = colours.pairs_by_title(numeric) or _pairs_by_ratio(fret, noisy)
    # A threshold is meant for the file's own FRET, which may have been corrected.
    if fret and (not pairs or asked == "fret" or request.threshold is not None):
        if len(_stems(fret)) > 1 or len({re.sub(r".*?(\d ?> ?\d|$).*", r"\1", c.title) for c in fret}) > 1:
            raise table.which("Several columns hold a FRET efficiency.", "column", fret)
        return _each(fret)
    if pairs:
        return list(pairs)
    if asked == "fret":
        if not (in_order := _pairs_in_order(numeric, noisy)):
            raise table.which(
                f"{len(numeric)} columns are no pairs of donor and acceptor.",
                "donor" if len(noisy) > 1 else "column",
                noisy,
            )
        return list(in_order)
    return _inferred(table, numeric, noisy, timed)


def _pairs_in_order(numeric: list[Column], noisy: list[Column]) -> list[Pair]:
    """The pairs of ``column="fret"``. A dark acceptor keeps its place, but an idealised path beside them has none."""
    if any(column.role in ("donor", "acceptor", "other stream", "background") for column in numeric):
        return []  # The titles know better than the positions.
    return next((colours.neighbours(found) for found in (numeric, noisy) if len(found) % 2 == 0), [])


def _pairs_by_ratio(fret: list[Column], columns: list[Column]) -> list[Pair]:
    """The colours of the FRET columns. Among three or four columns, the ratio is known even with no title."""
    if fret:
        return colours.pairs_of_ratios(fret, columns) if len(_stems(fret)) == 1 else []
    if len(columns) in (3, 4):
        for column in reversed(columns):
            could_be_ratio = column.role is None and len(column.preview) and 0 < np.median(column.preview) < 1
            if could_be_ratio and (pairs := colours.pairs_of_ratios([column], columns)):
                return pairs
    return []


def _colours_of(ratios: list[Column], columns: list[Column]) -> list[Pair]:
    """The donor and acceptor of each of these FRET columns, if the table has them."""
    numeric = [column for column in columns if not column.is_text and column.role not in _NOT_SIGNALS]
    every_ratio = [column for column in numeric if column.role == "fret"]
    titled = colours.pairs_by_title(
        [column for column in numeric if column.role != "fret" or column in ratios]
    )
    if len(titled) == 1:
        return titled * len(ratios)
    if len(titled) == len(every_ratio) and set(ratios) <= set(every_ratio):
        return [titled[every_ratio.index(ratio)] for ratio in ratios]
    return colours.pairs_of_ratios(ratios, numeric)


def _inferred(table: Table, numeric: list[Column], columns: list[Column], timed: bool) -> list[SignalColumns]:
    """The signals where neither keywords nor titles of colours say which they are. ``columns`` are the noisy ones."""
    offers_pairs = bool(_pairs_in_order(numeric, columns))
    if len(_stems(columns)) > 1:  # A current beside the voltage that drives it, or a signal beside others.
        quantities = [quantity_of(column.title) for column in columns]
        currents = [c for c, quantity in zip(columns, quantities, strict=True) if quantity == "current"]
        named = [column for column in columns if column.role in ("signal", "amplitude", "light")]
        chosen = currents if currents and None not in quantities else named
        columns = chosen if len(_stems(chosen)) == 1 else columns
    stem, *others = _stems(columns)
    if len(columns) == 1 or (not others and _names_molecules(stem, columns)):
        return _each(columns)
    pairs = colours.neighbours(columns)
    in_step = len({b.index - a.index for a, b in pairs}) == 1  # An empty column would shift them.
    units = {quantity_of(column.title) for column in columns}
    untitled = table.origin == "channels" or all(is_uninformative(column.title) for column in columns)
    many_files = timed and len(columns) == 2 and len(columns[0].files) >= _MANY_FILES and units == {None}
    if (in_step and len(units) == 1 and colours.are_colours(columns)) or (
        many_files and colours.could_be_colours(columns)
    ):
        if untitled or all(donor.title == acceptor.title for donor, acceptor in pairs):
            return list(pairs)
        single = Message("If they are separate signals, choose one with ", Advice("column"), ".")
        cause = "The columns look like donor and acceptor, but their titles do not say which is the donor."
        raise table.which(cause, "donor", columns[:2], afterword=single)
    twice = columns[0].title and columns[0].title == columns[1].title
    lights = any(
        column.role == "light" and light_of(column.title) != light_of(columns[0].title)
        for column in columns[:_MANY]
    )
    if (
        others
        or twice
        or (lights and len(columns) <= _MANY)
        or _INPUTS.fullmatch(stem)
        or not _are_molecules(columns)
    ):
        _ask_column(table, columns, offers_pairs)
    return _each(columns)


def _ask_column(table: Table, columns: list[Column], offers_pairs: bool) -> NoReturn:
    cause = "Several columns could hold the signal. With all, each is a molecule"
    cause += "; with fret, each two are a donor and its acceptor." if offers_pairs else "."
    any_pair = Message(
        "Any two can be named as the colours with ", Advice("donor"), " and ", Advice("acceptor"), "."
    )
    raise table.which(cause, "column", columns, *["all", "fret"][: 1 + offers_pairs], afterword=any_pair)


def _names_molecules(stem: str, columns: list[Column]) -> bool:
    """Whether the titles are such as "Sweep 1" and "Sweep 2". Given twice each, they may be two colours."""
    return role_of(stem) == "segment" and len({column.title for column in columns}) == len(columns)


def _are_molecules(columns: list[Column]) -> bool:
    """Whether the columns switch independently and, unless they are many, between the same levels."""
    links = []
    for first in range(min(2, len(columns) - 1)):  # Colours are tied to one neighbour, and hum to both.
        total = colours.coincidence(columns[first:])
        links.append(-1 if total.min() < -colours.SIGNIFICANT else int(total.max() > colours.SIGNIFICANT))
    if len(columns) > _MANY:
        return links in ([0, 0], [1, 1])
    if any(links) or min(len(column.preview) for column in columns) < 20:
        return False
    # Two columns are colours more often than molecules, so any sign of that is a reason to ask.
    if len(columns) == 2:
        intensities = all(is_uninformative(c.title) and np.median(c.preview) > _LARGEST_FRET for c in columns)
        if intensities or len(columns[0].files) >= _MANY_FILES or not _seem_unrelated(columns):
            return False
    ranges = np.array([np.quantile(column.preview, [0.01, 0.99]) for column in columns])
    low, high = np.median(ranges, axis=0)
    overlap = np.ptp(ranges.clip(low, high), axis=1) / (
        ranges[:, 1].clip(high) - ranges[:, 0].clip(None, low)
    )
    alike = (overlap > 0.7) & [column_tests.is_signal(column) for column in columns]
    return bool(alike.mean() > (0.99 if len(columns) <= 4 else 0.6))


def _seem_unrelated(two: list[Column]) -> bool:
    """Whether two columns show no sign of being opposed, either in their steps or in their levels."""
    levels = [correlation(*both.T) for both in colours.paired_traces(two)]
    return bool(
        levels and np.mean(levels) > -0.3 and colours.coincidence(two).min() > -colours.SIGNIFICANT / 2
    )


def _each(columns: Sequence[Column]) -> list[SignalColumns]:
    return [(column,) for column in columns]


def _stems(columns: list[Column]) -> set[str]:
    """The titles less their numbers and units. "Trace #1 (pA)" and "Trace #2 (pA)" have one stem, "trace"."""
    return {re.sub(r"[(\[].*|[\d\W_]+", "", column.title.lower()) for column in columns}
