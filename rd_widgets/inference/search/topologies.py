"""The connected reversible schemes up to a size, with relabellings dropped, and their pruning."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.limits import MAX_SUBSTATES
from ...common.states import STATES, Array
from ...common.validation import checked_count
from ...kinetics.rd_form import RDForm

MAX_SEARCH_SUBSTATES = 7  # Eight would give over a million schemes.


@dataclass(frozen=True)
class Topology:
    """Two-way ``links`` between substates 0, 1, ..., of which the first ``on_count`` are on."""

    on_count: int
    off_count: int
    links: tuple[tuple[int, int], ...]

    @classmethod
    def complete(cls, on_count: int, off_count: int) -> "Topology":
        """The one with every link."""
        return cls(on_count, off_count, tuple(_pairs(on_count + off_count)))

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of on and off substates."""
        return self.on_count, self.off_count

    @property
    def names(self) -> list[str]:
        """O1, O2, ... and then C1, C2, ..."""
        return [f"O{i + 1}" for i in range(self.on_count)] + [f"C{i + 1}" for i in range(self.off_count)]

    @property
    def label(self) -> str:
        """The links written as few chains, such as "C2-C1-O1" or "C1-O1-C2, O1-C3"."""
        left, chains = list(self.links), []
        while left:
            ends = [node for link in left for node in link]
            chain = [min(ends, key=lambda node: (ends.count(node) % 2 == 0, ends.count(node), -node))]
            while link := next((link for link in left if chain[-1] in link), None):
                left.remove(link)
                chain.append(sum(link) - chain[-1])
            chains.append("-".join(self.names[node] for node in chain))
        return ", ".join(chains)


@dataclass(frozen=True)
class SchemeCount:
    """How much work a search would be.

    Attributes
    ----------
    max_substates : int
        The largest size counted.
    total : int
        The connected reversible schemes up to that size, without relabellings.
    candidates : int
        Those that would be fitted.
    """

    max_substates: int
    total: int
    candidates: int

    def __str__(self) -> str:
        return (
            f"{self.candidates:,} of the {self.total:,} connected reversible schemes "
            f"with up to {self.max_substates} substates are candidates."
        )


def count_schemes(max_substates: int = 5, *, form: Any = None, slack: int = 0) -> SchemeCount:
    """Count the schemes that ``search_schemes`` would list, and those it would fit given ``form``.

    Parameters
    ----------
    max_substates : int
        The most substates in a scheme, from 2 to 7.
    form : RDForm or FitResult, optional
        Without one, nothing is pruned.
    slack : int
        Admits that many more substates than the form needs, and a rank that much higher.

    Returns
    -------
    SchemeCount

    Examples
    --------
    >>> count_schemes(5).total
    357
    """
    checked_count(max_substates, "max_substates", MAX_SEARCH_SUBSTATES, least=2)
    checked_count(slack, "slack", MAX_SUBSTATES, least=0)
    total = sum(len(_codes(*size)) for size in _sizes(max_substates))
    if form is None:
        return SchemeCount(max_substates, total, total)
    kept = _pruned(max_substates, form_of(form), slack)
    return SchemeCount(max_substates, total, sum(len(codes) for codes in kept.values()))


def candidate_topologies(max_substates: int, form: RDForm, slack: int) -> list[Topology]:
    """The schemes that can have the form's ranks and numbers of components, simplest first."""
    topologies = []
    for size, codes in _pruned(max_substates, form, slack).items():
        pairs = _pairs(sum(size))
        for bits in _bits(codes, len(pairs)):
            topologies.append(Topology(*size, tuple(pairs[k] for k in np.flatnonzero(bits))))
    return sorted(topologies, key=lambda topology: len(topology.links))


def form_of(thing: Any) -> RDForm:
    """The form of a fit's result, corrected for missed events where it could be, or the form itself."""
    form = getattr(thing, "corrected_form", None) or getattr(thing, "form", thing)
    if not isinstance(form, RDForm):
        raise InputError(f"form must be an RDForm or the result of a fit, not {type(thing).__name__}.")
    return form


def needs_of(form: RDForm) -> tuple[int, int, int]:
    """The on substates, off substates and rank that a reversible scheme needs to give this form."""
    rank = max(form.ranks().values())
    on_count, off_count = (max(len(form.spectrum(state).rates), rank) for state in STATES)
    return on_count, off_count, rank


def _pruned(max_substates: int, form: RDForm, slack: int) -> dict[tuple[int, int], Array]:
    """Codes of the candidates by size. A form too large for any scheme gets the largest that it covers."""
    on_needed, off_needed, rank_needed = needs_of(form)
    missing = max(on_needed + off_needed - max_substates, 0)
    kept = {}
    for size in _sizes(max_substates):
        excess = (size[0] - on_needed, size[1] - off_needed)
        if missing:
            wanted = max(excess) <= 0 and sum(excess) == -missing
        else:
            wanted = min(excess) >= 0 and sum(excess) <= slack
        if wanted:
            surplus = _ranks(*size) - min(rank_needed, *size)
            kept[size] = _codes(*size)[(surplus >= 0) & (surplus <= slack)]
    return kept


def _sizes(max_substates: int) -> list[tuple[int, int]]:
    return [(on, total - on) for total in range(2, max_substates + 1) for on in range(1, total)]


# A graph is coded as an integer with one bit for each pair of substates.
def _pairs(size: int) -> list[tuple[int, int]]:
    return list(combinations(range(size), 2))


def _bit_values(size: int) -> Array:
    """The value of the bit that links i and j, as a symmetric matrix."""
    values = np.zeros((size, size), np.int64)
    values[np.triu_indices(size, 1)] = 1 << np.arange(size * (size - 1) // 2)
    return values + values.T


def _bits(codes: Array, count: int) -> Array:
    return (codes[:, None] >> np.arange(count)) & 1


@cache
def _codes(on_count: int, off_count: int) -> Array:
    """The smallest code of each connected graph, over relabellings within a state.

    Every connected graph has a substate whose removal leaves it connected, so all of them arise by
    linking one new substate to a smaller graph.
    """
    size = on_count + off_count
    if size == 1:
        return np.zeros(1, np.int64)
    values = _bit_values(size)
    grown = []
    for new, smaller in ((0, (on_count - 1, off_count)), (size - 1, (on_count, off_count - 1))):
        if min(smaller) >= 0:
            old = np.delete(np.arange(size), new)
            old_values = values[np.ix_(old, old)][np.triu_indices(size - 1, 1)]
            old_links = _bits(_codes(*smaller), len(old_values)) @ old_values
            new_links = _bits(np.arange(1, 2 ** (size - 1)), size - 1) @ values[new, old]
            grown.append((old_links[:, None] + new_links).ravel())
    codes = np.unique(np.concatenate(grown))

    orders = np.array(
        [a + b for a in permutations(range(on_count)) for b in permutations(range(on_count, size))]
    )
    first, second = np.triu_indices(size, 1)
    relabelled = values[orders[:, first], orders[:, second]].T.astype(np.float32)  # Exact below 2**24.
    smallest = [
        (_bits(chunk, len(first)).astype(np.float32) @ relabelled).min(axis=1)
        for chunk in np.array_split(codes, len(codes) // 4096 + 1)
    ]
    return np.unique(np.concatenate(smallest)).astype(np.int64)


@cache
def _ranks(on_count: int, off_count: int) -> Array:
    """R(on,off) of each graph of ``_codes``: its largest matching of on to off substates (Eqs. B13-B16)."""
    size = on_count + off_count
    codes, values = _codes(on_count, off_count), _bit_values(size)
    fewer, more = sorted((range(on_count), range(on_count, size)), key=len)
    matchings = [values[list(fewer), list(partners)].sum() for partners in permutations(more, len(fewer))]
    return np.bitwise_count(codes[:, None] & np.array(matchings)).max(axis=1).astype(int)
