"""Telling two schemes apart by their connections alone, whatever their rates (Section III.4, Fig. 3).

The paper compares the connectivity of the RD forms and the complexity of their connections. A form can
be mixed, so here both are read where mixing cannot change them: between the exponential components. The
coupling of component i of one state to component j of the other is Σ right_i[m] Q[m, n] left_j[n] over
the transitions m → n. The connections often fix whether that is zero, and sometimes its sign.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path

from ...common.errors import InputError
from ...common.states import PAIRS, STATES, Array, Pair, other
from ..scheme import Scheme

_MOST_COMPONENTS = 6  # In the smaller state. Every way of matching them between the schemes is tried.
_NEGATIVE, _ZERO, _POSITIVE = 1, 2, 4  # A set of possible signs is the sum of these.


@dataclass(frozen=True)
class ConnectivityVerdict:
    """What the connections of two schemes say about their equivalence, whatever their rates.

    Attributes
    ----------
    distinct : bool
        True if no rates make them equivalent, and false if connectivity does not decide.
    reason : str
        The argument, in a sentence.
    """

    distinct: bool
    reason: str

    def __str__(self) -> str:
        return self.reason


def compare_connectivity(a: Scheme, b: Scheme) -> ConnectivityVerdict:
    """Whether any positive rates could make two schemes equivalent. Like the paper, it excludes symmetry.

    Parameters
    ----------
    a, b : Scheme
        Only which transitions they have counts.

    Returns
    -------
    ConnectivityVerdict
    """
    for scheme in (a, b):
        if not isinstance(scheme, Scheme):
            raise InputError(f"Connectivity is compared between two Schemes, not {type(scheme).__name__}.")
    argument = _argument(a, b)
    if argument is None:
        return ConnectivityVerdict(
            False, "Connectivity does not decide whether some rates make them equivalent."
        )
    return ConnectivityVerdict(
        True, f"No choice of rates makes them equivalent, short of a symmetry: {argument}."
    )


def rank_differences(first: Mapping[Pair, int], second: Mapping[Pair, int]) -> str:
    """The ranks that differ, in words."""
    return ", ".join(
        f"R({x},{y}) is {first[x, y]} against {second[x, y]}" for x, y in PAIRS if first[x, y] != second[x, y]
    )


def _argument(a: Scheme, b: Scheme) -> str | None:
    if ranks := rank_differences(a.connectivity_ranks(), b.connectivity_ranks()):
        return f"their connections give different ranks ({ranks})"
    for state, first, second in (("on", a.on, b.on), ("off", a.off, b.off)):
        if len(first) != len(second):
            return f"they give different numbers of {state} components ({len(first)} against {len(second)})"
    if min(len(a.on), len(a.off)) > _MOST_COMPONENTS or _can_match(_couplings(a), _couplings(b)):
        return None
    counts = [
        sum(np.count_nonzero(scheme.rd_form().connection_weights(x) > 1e-14) for x in STATES)
        for scheme in (a, b)
    ]
    if counts[0] != counts[1]:
        return f"their RD forms have different connectivity ({counts[0]} connections against {counts[1]})"
    return (
        "the connections of their RD forms differ in complexity, so that the exponential components "
        "follow each other in ways that cannot be matched"
    )


def _eigenvector_signs(links: Array) -> tuple[Array, Array]:
    """Signs of the right and left eigenvectors of K_x, as [component, substate]; NaN is either sign.

    Each set of substates that all lead to each other has as many components as substates. The slowest has
    positive eigenvectors on the set, and in a set of two the other has opposite signs.
    """
    reaches = np.isfinite(shortest_path(links, unweighted=True))
    right, left = np.where(reaches.T, np.nan, 0), np.where(reaches, np.nan, 0)
    for component, together in enumerate(reaches & reaches.T):
        members = np.flatnonzero(together)
        if component == members[0]:
            right[component, members] = left[component, members] = 1
        elif len(members) == 2:
            right[component, members] = left[component, members] = (1, -1)
    return right, left


def _couplings(scheme: Scheme) -> tuple[Array, Array]:
    """The possible signs of the couplings on → off and off → on, both as [on component, off component]."""
    vectors = {x: _eigenvector_signs(scheme.passage(x).between > 0) for x in STATES}
    found = []
    for state in STATES:
        sources, targets = np.nonzero(scheme.passage(state).exits)
        right, left = vectors[state][0][:, None, sources], vectors[other(state)][1][None, :, targets]
        terms = np.where((right == 0) | (left == 0), 0, right * left)
        count = (terms != 0).sum(axis=2)
        positive, negative = ~(terms <= 0).all(axis=2), ~(terms >= 0).all(axis=2)
        zero = (count == 0) | ((count > 1) & positive & negative)
        found.append(_NEGATIVE * negative + _ZERO * zero + _POSITIVE * positive)
    return found[0], found[1].T


def _can_match(first: tuple[Array, Array], second: tuple[Array, Array]) -> bool:
    """Whether some matching of components lets all couplings agree. A pair may flip both its signs."""
    flip = np.array([0, 4, 2, 6, 1, 5, 3, 7])  # Swaps _NEGATIVE and _POSITIVE.
    there, back = (signs[:, :, None, None] for signs in first)
    agree = ((there & second[0]) > 0) & ((back & second[1]) > 0)
    agree |= ((flip[there] & second[0]) > 0) & ((flip[back] & second[1]) > 0)
    if agree.shape[0] > agree.shape[1]:
        agree = agree.transpose(1, 0, 3, 2)
    rows = np.arange(len(agree))
    for order in permutations(rows):
        partners = np.asarray(agree[rows, :, order, :].all(axis=0))
        if partners[linear_sum_assignment(partners, maximize=True)].all():
            return True
    return False
