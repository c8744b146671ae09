"""Which columns of a sampled table are a donor and its acceptor.

The evidence, in order of rank, is ``donor=`` and ``acceptor=``; titles that name the colours, dyes, wavelengths or
streams of alternating excitation; a FRET column that is their ratio; and steps that coincide in opposite
directions. Steps cannot tell which of two colours is the donor.
"""

import re
from collections.abc import Collection, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from ....common.errors import InputError
from ....common.states import Array
from ..orientation import correlation
from ..request import Request
from .table import PREVIEW, Column, Table
from .titles import is_raw, light_of, role_of

# Standard errors from which steps are taken to coincide. Their overlap makes this worth about 4.
SIGNIFICANT = 6
_DISTINCT_DYES = 30  # Nanometres. Closer numbers are no two dyes, and may number molecules.
_MOST_PAIRS = 200  # The most pairs of traces that are searched for coinciding steps.


class Pair(NamedTuple):
    """A donor and its acceptor."""

    donor: Column
    acceptor: Column


def neighbours(columns: Sequence[Column]) -> list[Pair]:
    """The columns taken two at a time, the first of each two as the donor."""
    return list(map(Pair, columns[::2], columns[1::2]))


def named_pairs(table: Table, candidates: list[Column], request: Request) -> list[Pair]:
    """The pairs that ``donor=`` and ``acceptor=`` name. Of two colours in all, one need only be named."""

    def named(keys: Any, keyword: str) -> list[Column]:
        keys = [] if keys is None else keys if isinstance(keys, list | tuple | range) else [keys]
        return [column for key in keys for column in table.find(key, keyword, candidates)]

    donors, acceptors = named(request.donor, "donor"), named(request.acceptor, "acceptor")
    if not (donors and acceptors):
        given, keyword = (donors, "acceptor") if donors else (acceptors, "donor")
        others = [column for column in candidates if column not in given and column.role != "fret"]
        if len(given) == 1 and len(others) % 2 and given[0] in candidates[:2] and are_colours(candidates):
            first = candidates.index(given[0])  # One molecule shows the order of the colours for all.
            given, others = candidates[first::2], candidates[1 - first :: 2]
        if not others:
            raise InputError(f"There is no other column that could be the {keyword}.")
        if len(others) != len(given):
            raise table.which(f"Several columns could hold the {keyword}.", keyword, others)
        donors, acceptors = (given, others) if donors else (others, given)
    if len(donors) != len(acceptors) or set(donors) & set(acceptors):
        raise InputError("Each donor needs one acceptor, in a column of its own.")
    return list(map(Pair, donors, acceptors))


def pairs_by_title(columns: list[Column]) -> list[Pair]:
    """The pairs that the titles name. Of several lasers, the donor's is that under which it is brightest."""
    ratios = [re.search(r"(\d+) ?> ?(\d+)", column.title) for column in columns if column.role == "fret"]
    channels = {(int(found[1]), int(found[2])) for found in ratios if found}
    lasers: dict[int | None, list[Column]] = {}
    # DA and AD each mean the acceptor's emission to someone. Where there are both, the other is all but dark.
    crossed = [c for c in columns if re.fullmatch(r"([ifn]_?)?(da|ad)", c.title.lower())]
    dark = (
        min(crossed, key=lambda c: c.preview.mean())
        if len({c.title for c in crossed}) == len(crossed) == 2
        else None
    )
    for column in columns:
        if column.role in ("donor", "acceptor", "light") and column is not dark:
            lasers.setdefault(light_of(column.title).excitation, []).append(column)
    found = [
        [Pair(lit[d], lit[a]) for d, a in titled_pairs([column.title for column in lit], channels)]
        for lit in lasers.values()
    ]
    return max(filter(None, found), key=lambda pairs: pairs[0].donor.preview.sum(), default=[])


def titled_pairs(titles: list[str], channels: Collection[tuple[int, int]] = ()) -> list[tuple[int, int]]:
    """The positions of each donor and its acceptor among ``titles``, or nothing if those leave it open.

    ``channels`` are the numbers of donor and acceptor in any titles such as MASH-FRET's "FRET_1>2".
    """
    places = [k for k, title in enumerate(titles) if role_of(title) in ("donor", "acceptor", "light")]
    places = [k for k in places if not is_raw(titles[k])] or places
    donors, acceptors = ([k for k in places if role_of(titles[k]) == role] for role in ("donor", "acceptor"))
    if bool(donors) != bool(acceptors):  # As in "Donor" beside "Cy5".
        dyes = [k for k in places if role_of(titles[k]) == "light"]
        donors, acceptors = donors or dyes, acceptors or dyes
    elif not donors:
        lights = {k: light_of(titles[k]) for k in places}
        wavelengths = sorted({light.wavelength for light in lights.values() if light.wavelength})
        numbers = sorted({light.channel for light in lights.values() if light.channel})
        if len(wavelengths) == 2 and wavelengths[1] - wavelengths[0] >= _DISTINCT_DYES:
            donors, acceptors = ([k for k in places if lights[k].wavelength == nm] for nm in wavelengths)
        elif len(channels) == 1 or (not channels and len(numbers) == 2):
            order = next(iter(channels), numbers)
            donors, acceptors = ([k for k in places if lights[k].channel == number] for number in order)
    return list(zip(donors, acceptors, strict=True)) if len(donors) == len(acceptors) else []


def backgrounds_of(table: Table, pairs: list[Pair]) -> list[Pair]:
    """The background of each raw colour, as DeepFRET and iSMS export them; or nothing unless all have one."""

    def stream(column: Column) -> str:
        return re.sub(r"rw|raw|bg|bkg|background|[\W_]", "", column.title.lower())

    backgrounds = {stream(column): column for column in table.with_role("background")}
    if not all(is_raw(column.title) and stream(column) in backgrounds for pair in pairs for column in pair):
        return []
    return [Pair(backgrounds[stream(donor)], backgrounds[stream(acceptor)]) for donor, acceptor in pairs]


def pairs_of_ratios(ratios: list[Column], columns: list[Column]) -> list[Pair]:
    """For each FRET column, the two nearby columns of which it is the ratio; or nothing unless all have them."""
    others = [column for column in columns if column not in ratios and column.role not in ("fret", "state")]
    pairs = []
    for k, ratio in enumerate(ratios):
        # Each molecule has its columns together, or each quantity has a block with a column for each molecule.
        near = sorted(others, key=lambda column: abs(column.index - ratio.index))[:5]
        blocks = others[k :: len(ratios)][:4]
        tried = {Pair(*two): None for group in (near, blocks) for two in permutations(group, 2)}
        scores = {pair: _agreement(ratio, pair) for pair in tried}
        if max(scores.values(), default=0) < 0.98:
            return []
        pairs.append(max(scores, key=scores.__getitem__))
    return pairs


def _agreement(ratio: Column, pair: Pair) -> float:
    """The correlation of a column with A / (D + A) in the brighter frames. Corrections hardly lower it."""
    rows = np.column_stack([column.values[:PREVIEW] for column in (ratio, *pair)]).astype(float)
    given, donor, acceptor = rows[(abs(rows) < 1e70).all(axis=1)].T
    total = donor + acceptor
    if len(total) < 20 or (bright := total > max(np.quantile(total, 0.95) / 2, 0)).sum() < 10:
        return 0.0
    return correlation(given[bright].clip(-1e3, 1e3), acceptor[bright] / total[bright])


def are_colours(columns: Sequence[Column]) -> bool:
    """Whether neighbours step together in opposite directions, as a donor and its acceptor do."""
    if len(columns) % 2 or not (traces := paired_traces(columns)):
        return False
    # The states and durations of a dwell list are opposed as well, but they swing from row to row.
    if np.median([min(correlation(side[1:], side[:-1]) for side in both.T) for both in traces]) < 0:
        return False
    plain = [correlation(*b.T) < -0.7 and correlation(*(b[5:] - b[:-5]).T) < -0.25 for b in traces]
    scores = np.array([_coincidence(both) for both in traces])
    faint = scores.sum(axis=0) < -SIGNIFICANT * len(traces) ** 0.5
    if len(columns) > 2:  # One pair of colours among many molecules must not make pairs of them all.
        faint &= np.mean(scores < -1, axis=0) > 0.7
    return bool(np.mean(plain) > 0.5 or faint.any())


def could_be_colours(pair: Sequence[Column]) -> bool:
    """Whether nothing in two columns speaks against their being a donor and its acceptor.

    Something does if they cannot both be light on one detector, if only one switches, or if each clearly switches
    by itself. A lack of opposed steps does not: a flickering dye moves both colours the same way, and hides them.
    """
    if not (traces := paired_traces(pair)):
        return False
    means = np.median([both.mean(axis=0) for both in traces], axis=0)
    noises = np.median([np.diff(both, axis=0).std(axis=0) for both in traces], axis=0)
    if means.min() <= 0 or noises.max() > 5 * noises.min():
        return False
    persistence = np.median(
        [[correlation(side[1:], side[:-1]) for side in both.T] for both in traces], axis=0
    )
    link = np.median([abs(correlation(*both.T)) for both in traces])
    only_one_switches = persistence.max() > 0.6 and persistence.min() < 0.1
    independent = persistence.min() > 0.6 and link < 0.25 and abs(coincidence(pair)).max() < SIGNIFICANT
    return not (only_one_switches or independent)


def coincidence(columns: Sequence[Column]) -> Array:
    """By how many standard errors neighbours step the same way at the same moments, on four time scales.

    The evidence of all the pairs, and of all the files of a pool, is added up.
    """
    scores = np.array([_coincidence(both) for both in paired_traces(columns)]).reshape(-1, 4)
    return np.asarray(scores.sum(axis=0) / max(len(scores), 1) ** 0.5)


def _coincidence(both: Array) -> list[float]:
    scores = []
    for size in (1, 4, 16, 64):  # In few photons, the steps show only in the means of several bins.
        means = both[: len(both) // size * size].reshape(-1, size, 2).mean(axis=1)
        products = (means[3:] - means[:-3]).prod(axis=1)
        scores.append(products.sum() / (np.sqrt(products @ products) or 1))
    return scores


def paired_traces(columns: Sequence[Column]) -> list[Array]:
    """The first frames of each two neighbours in each file, of shape (frames, 2), where they are 20 or more.

    Frames with a missing value are left out, as are the zeros that fill a trace after bleaching.
    """
    pairs = [
        pair
        for first, second in neighbours(columns[:100])
        for pair in zip(first.files or [first], second.files or [second], strict=True)
    ]
    traces = []
    for pair in pairs[:: len(pairs) // _MOST_PAIRS + 1]:
        both = np.column_stack([column.values[:PREVIEW] for column in pair]).astype(float)
        both = both[(abs(both) < 1e70).all(axis=1)]
        traces.append(both[: np.flatnonzero(both.any(axis=1)).max(initial=-1) + 1])
    return [both for both in traces if len(both) >= 20]
