"""Which columns of a sampled table hold the signal: one, one for each molecule, or donors and acceptors."""

import re
from itertools import combinations

import numpy as np

from ....common.errors import InputError
from ..request import Request
from . import column_tests
from .table import Column, Table

SignalColumns = tuple[Column, ...]  # One column, or a donor and its acceptor.


def signal_columns(table: Table, columns: list[Column], request: Request) -> list[SignalColumns]:
    numeric = [c for c in columns if not c.is_text and c.role not in ("statistic", "setting", "flag")]
    if request.column is not None:
        return _asked_for(table, numeric, request.column)
    if not numeric:
        if words := [column for column in columns if column.is_text]:
            return [(max(words, key=lambda column: column.role == "state"),)]
        raise InputError("There is no column of samples beside the times.")
    if pairs := _titled_pairs(numeric):
        return pairs
    numeric = [column for column in numeric if column.role == "fret"] or numeric
    noisy = [c for c in numeric if c.role != "state" and column_tests.class_count(c) > 3]
    if noisy and len(noisy) < len(numeric):
        for ideal in [c for c in numeric if c not in noisy and not column_tests.is_constant(c)][:1]:
            request.note(f"Not used, as it seems idealised already: {ideal}. column={ideal.key!r} takes it.")
        numeric = noisy
    if len(_stems(numeric)) > 1:
        known = [column for column in numeric if column.role in ("signal", "amplitude")]
        numeric = known if len(_stems(known)) == 1 else numeric
    neighbours = list(zip(numeric[::2], numeric[1::2], strict=False))
    mirrored = sum(column_tests.are_mirrored(*pair) for pair in neighbours) > len(neighbours) / 2
    if len(numeric) % 2 == 0 and (mirrored or len(numeric) in request.paired_widths):
        request.paired_widths.add(len(numeric))
        request.note("Neighbouring columns move against each other, so they are taken as donor and acceptor.")
        return list(neighbours)
    if len(numeric) == 1 or (len(_stems(numeric)) == 1 and numeric[0].title) or _alike(numeric):
        return [(column,) for column in numeric]
    raise table.which(
        "Several columns could hold the signal: 'all' takes each as a molecule, and 'fret' pairs of donor "
        "and acceptor.",
        "column",
        numeric,
        *["all", "fret"][: 2 - len(numeric) % 2],
    )


def described(signals: list[SignalColumns]) -> str:
    if len(signals) > 1:
        return "a molecule in each " + ("column" if len(signals[0]) == 1 else "pair of columns, as FRET")
    if len(signals[0]) == 1:
        return f"the signal in {signals[0][0]}"
    return f"FRET = A / (D + A), from the donor in {signals[0][0]} and the acceptor in {signals[0][1]}"


def _asked_for(table: Table, numeric: list[Column], asked: object) -> list[SignalColumns]:
    if isinstance(asked, list | tuple | range) and len(asked):
        return [(table.find(key, "column"),) for key in asked]
    if not isinstance(asked, str):
        return [(table.find(asked, "column"),)]
    if named := [column for column in table.columns if column.title.lower() == asked.lower()]:
        return [(column,) for column in named]
    if asked == "all" and numeric:
        return [(column,) for column in numeric]
    if asked == "fret":
        if not (pairs := _titled_pairs(numeric)) and (len(numeric) % 2 or not numeric):
            raise InputError(f"column='fret' needs pairs of donor and acceptor, not {len(numeric)} columns.")
        return pairs or list(zip(numeric[::2], numeric[1::2], strict=True))
    return [(table.find(asked, "column"),)]


def _stems(columns: list[Column]) -> set[str]:
    """Titles such as "Trace #1 (pA)" and "Trace #2 (pA)" have one stem."""
    return {re.sub(r"[\d\W_]+", "", column.title.lower()) for column in columns}


def _titled_pairs(columns: list[Column]) -> list[SignalColumns]:
    donors, acceptors = ([c for c in columns if c.role == role] for role in ("donor", "acceptor"))
    return list(zip(donors, acceptors, strict=True)) if len(donors) == len(acceptors) else []


def _alike(columns: list[Column]) -> bool:
    """Whether the columns could be molecules: mostly within one range, and not moving together."""
    previews = [column.preview for column in columns[:50] if len(column.preview) > 2]
    if len(previews) < 2:
        return False
    lows, highs = np.array([np.quantile(values, [0.01, 0.99]) for values in previews]).T
    low, high = np.median(lows), np.median(highs)
    overlaps = np.minimum(highs, high) - np.maximum(lows, low)
    shared = overlaps > 0.7 * (np.maximum(highs, high) - np.minimum(lows, low))
    if len(columns) > 4:
        return bool(shared.mean() > 0.6)
    size = min(map(len, previews))
    links = [column_tests.correlation(a[:size], b[:size]) for a, b in combinations(previews, 2)]
    return bool(shared.all()) and max(map(abs, links)) < 0.6
