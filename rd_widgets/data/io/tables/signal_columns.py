"""Whether the columns of a sampled table are one signal, molecules, or donors and acceptors."""

import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from ....common.errors import InputError
from ....common.states import Array
from ..orientation import correlation
from ..request import Request
from . import column_tests
from .table import PREVIEW, Column, Table
from .titles import quantity_of, role_of

SignalColumns = tuple[Column, ...]  # One column, or a donor and its acceptor.

_SURE = 6  # Standard errors from which steps are taken to coincide. Their overlap makes this worth about 4.
_MANY = 8  # No amplifier or microscope has more signals than this, so more columns are molecules.
_INPUTS = re.compile(r"adc|ai|in|input|ch|chan|channel|analog(in|input)?|detector|apd")


def signal_columns(table: Table, columns: list[Column], request: Request) -> list[SignalColumns]:
    """The signals among ``columns``, as ``column=`` says, or else the titles, or else plain evidence."""
    numeric = [c for c in columns if not c.is_text and c.role not in ("statistic", "setting", "flag")]
    noisy = [column for column in numeric if column_tests.is_noisy(column)] or numeric
    donors, acceptors = ([c for c in numeric if c.role == role] for role in ("donor", "acceptor"))
    fret = [column for column in noisy if column.role == "fret"]
    titled: list[SignalColumns] = []
    if len(donors) == len(acceptors):
        titled = list(zip(donors, acceptors, strict=True))
    asked = request.column.lower() if isinstance(request.column, str) else request.column
    if request.column is not None and (not isinstance(asked, str) or asked not in ("all", "fret")):
        keys = asked if isinstance(asked, list | tuple | range) and len(asked) else [request.column]
        return _each([column for key in keys for column in table.find(key, "column")])
    if not numeric:
        if words := [column for column in columns if column.is_text]:
            return [(max(words, key=lambda column: column.role == "state"),)]
        raise InputError("There is no column of samples beside the times.")
    if asked == "all":
        return _each(numeric)
    # A threshold is meant for the file's own FRET, which may have been corrected.
    if fret and (not titled or asked == "fret" or request.threshold is not None):
        if len(_stems(fret)) > 1:
            _ask_column(table, fret)
        return _each(fret)
    if asked == "fret" and not titled and len(numeric) % 2:
        raise InputError(f"column='fret' needs pairs of donor and acceptor, not {len(numeric)} columns.")
    return titled or (_pairs(numeric) if asked == "fret" else _inferred(table, noisy))


def are_colours(columns: Sequence[Column]) -> bool:
    """Whether neighbours step together in opposite directions, as a donor and its acceptor do."""
    if len(columns) % 2 or not columns:
        return False
    pairs = [_shared_rows(pair) for pair in _pairs(columns)[:50]]
    if not (pairs := [both for both in pairs if len(both) >= 20]):
        return False
    # The states and durations of a dwell list are opposed as well, but they swing from row to row.
    if np.median([min(correlation(side[1:], side[:-1]) for side in both.T) for both in pairs]) < 0:
        return False
    plain = [correlation(*b.T) < -0.7 and correlation(*(b[5:] - b[:-5]).T) < -0.25 for b in pairs]
    scores = np.array([_coincidence(both) for both in pairs])
    faint = (scores.sum(axis=0) < -_SURE * len(pairs) ** 0.5) & (np.mean(scores < -1, axis=0) > 0.7)
    return bool(np.mean(plain) > 0.5 or faint.any())


def _inferred(table: Table, columns: list[Column]) -> list[SignalColumns]:
    """The signals where neither ``column=`` nor titles of colours say which they are."""
    if len(_stems(columns)) > 1:  # A current beside the voltage that drives it, or a signal beside others.
        quantities = [quantity_of(column.title) for column in columns]
        currents = [c for c, quantity in zip(columns, quantities, strict=True) if quantity == "current"]
        named = [column for column in columns if column.role in ("signal", "amplitude")]
        chosen = currents if currents and None not in quantities else named
        columns = chosen if len(_stems(chosen)) == 1 else columns
    stem, *others = _stems(columns)
    if len(columns) == 1 or (not others and _names_molecules(stem, columns)):
        return _each(columns)
    in_step = len({b.index - a.index for a, b in _pairs(columns)}) == 1  # An empty column would shift them.
    if in_step and len({quantity_of(column.title) for column in columns}) == 1 and are_colours(columns):
        return _pairs(columns)
    twice = columns[0].title and columns[0].title == columns[1].title
    if others or twice or _INPUTS.fullmatch(stem) or not _are_molecules(columns):
        _ask_column(table, columns)
    return _each(columns)


def _ask_column(table: Table, columns: list[Column]) -> NoReturn:
    raise table.which(
        "Several columns could hold the signal: 'all' takes each as a molecule, and 'fret' pairs of donor "
        "and acceptor.",
        "column",
        columns,
        *["all", "fret"][: 2 - len(columns) % 2],
    )


def _names_molecules(stem: str, columns: list[Column]) -> bool:
    """Titles such as "Sweep 1" and "Sweep 2". Given twice each, they may be two colours of a molecule."""
    return role_of(stem) == "segment" and len({column.title for column in columns}) == len(columns)


def _are_molecules(columns: list[Column]) -> bool:
    """Whether the columns switch independently and, unless they are many, between the same levels."""
    links = []
    for first in range(min(2, len(columns) - 1)):  # Colours are tied to one neighbour, and hum to both.
        scores = np.array([_coincidence(_shared_rows(pair)) for pair in _pairs(columns[first:100])])
        total = scores.sum(axis=0) / len(scores) ** 0.5
        links.append(-1 if total.min() < -_SURE else int(total.max() > _SURE))
    if len(columns) > _MANY:
        return links in ([0, 0], [1, 1])
    if any(links) or min(len(column.preview) for column in columns) < 20:
        return False
    ranges = np.array([np.quantile(column.preview, [0.01, 0.99]) for column in columns])
    low, high = np.median(ranges, axis=0)
    shared = np.ptp(ranges.clip(low, high), axis=1) / (ranges[:, 1].clip(high) - ranges[:, 0].clip(None, low))
    alike = (shared > 0.7) & [column_tests.is_signal(column) for column in columns]
    return bool(alike.mean() > (0.99 if len(columns) <= 4 else 0.6))


def _coincidence(both: Array) -> list[float]:
    """By how many standard errors two signals step the same way at the same moments, on four time scales."""
    scores = []
    for size in (1, 4, 16, 64):  # In few photons, the steps show only in the means of several bins.
        means = both[: len(both) // size * size].reshape(-1, size, 2).mean(axis=1)
        products = (means[3:] - means[:-3]).prod(axis=1)
        scores.append(products.sum() / (np.sqrt(products @ products) or 1))
    return scores


def _shared_rows(pair: SignalColumns) -> Array:
    """The first rows in which both have a number, less the zeros that fill a trace after bleaching."""
    both = np.column_stack([column.values[:PREVIEW] for column in pair]).astype(float)
    both = both[(abs(both) < 1e70).all(axis=1)]
    return both[: np.flatnonzero(both.any(axis=1)).max(initial=-1) + 1]


def _each(columns: Sequence[Column]) -> list[SignalColumns]:
    return [(column,) for column in columns]


def _pairs(columns: Sequence[Column]) -> list[SignalColumns]:
    return list(zip(columns[::2], columns[1::2], strict=False))


def _stems(columns: list[Column]) -> set[str]:
    """Titles such as "Trace #1 (pA)" and "Trace #2 (pA)" have one stem, "trace"."""
    return {re.sub(r"[(\[].*|[\d\W_]+", "", column.title.lower()) for column in columns}
