"""The mapping of a scheme to its RD form (Section III.3 and Appendix B of [1]_).

``cluster`` groups the substates by their connections alone, as the paper does. Where a symmetry of the rates
lowers a rank further, as in Fig. 1, ``merge`` removes the substates that it makes redundant.

References
----------
.. [1] O. Flomenbom and R. J. Silbey, "Unique mechanisms from finite two-state trajectories".
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..common.states import STATES, Array, other
from ..phase_type.first_passage import Passage
from ..phase_type.markov import stationary
from .ranks import Subspaces, full_ranks, minimum_cover

_ROUNDING = 1e-14  # A coefficient or a rate this much smaller than its terms is zero.
_IN_SPAN = 1e-11  # A unit column that the others miss by less is their mixture.
_SINGULAR = 1e-6  # A coefficient this near to -1 would leave a substate with no flux to normalise by.


class Clusters(NamedTuple):
    """The passages of a form, and for each of its substates the indices of its parents in the scheme."""

    passages: dict[str, Passage]
    parents: dict[str, list[set[int]]]


def cluster(passages: Mapping[str, Passage]) -> Clusters:
    """The form that the connections in a scheme's ``passages`` give (Eqs. B1-B12).

    An initial substate of y in the ``minimum_cover`` maps to itself. A final substate of x in the cover
    stands for the other initial substates that it feeds, each weighted by its flux.
    """
    entries, exits, parents = {}, {}, {}
    for x in STATES:
        y, rates = other(x), passages[x].exits
        final, initial = minimum_cover(rates > 0)
        fed = rates[final] * ~initial
        entry = np.vstack([np.eye(len(initial))[initial], fed / fed.sum(axis=1, keepdims=True)])
        leaving = np.hstack([rates[:, initial], np.eye(len(final))[:, final] * fed.sum(axis=1)])
        order = np.argsort((entry > 0).argmax(axis=1), kind="stable")
        entries[y], exits[x] = entry[order], leaving[:, order]
        parents[y] = [set(np.flatnonzero(row).tolist()) for row in entries[y]]
    return Clusters({x: passages[x].regrouped(entries[x], exits[x]) for x in STATES}, parents)


def merge(clusters: Clusters, subspaces: Subspaces) -> tuple[Clusters, list[str]]:
    """Remove every substate whose past or future is a mixture of the others'.

    Also returns the states that keep such a substate, because removing it made a density negative.
    """
    while True:
        spans = [
            (state, basis, by_past)
            for by_past, bases in ((False, subspaces.futures()), (True, subspaces.pasts()))
            for state, basis in bases.items()
            if basis.shape[0] < basis.shape[1]
        ]
        candidates = (
            _without(clusters, state, index, coefficients, by_past)
            for signed in (False, True)
            for state, basis, by_past in spans
            for index, coefficients in _mixtures(basis, signed)
            if not by_past or np.abs(1 + coefficients).min() > _SINGULAR
        )
        smaller = next((c for c in candidates if all(p.is_non_negative() for p in c.passages.values())), None)
        if smaller is None:
            return clusters, [state for state in STATES if any(span[0] == state for span in spans)]
        if full_ranks(smaller.passages):
            return smaller, []
        clusters, subspaces = smaller, Subspaces(smaller.passages)


def _mixtures(basis: Array, signed: bool) -> Iterator[tuple[int, Array]]:
    """Each column that is a combination of the other columns, with the coefficients of that combination."""
    from scipy.optimize import nnls  # Slow to import, and only symmetric schemes come here.

    lengths = np.linalg.norm(basis, axis=0)
    lengths[lengths == 0] = 1
    for index in reversed(range(basis.shape[1])):
        rest, column = np.delete(basis / lengths, index, axis=1), basis[:, index] / lengths[index]
        coefficients = np.linalg.lstsq(rest, column)[0] if signed else nnls(rest, column)[0]
        coefficients[np.abs(coefficients) < _ROUNDING] = 0
        if np.linalg.norm(rest @ coefficients - column) < _IN_SPAN:
            yield index, coefficients * lengths[index] / np.delete(lengths, index)


def _without(clusters: Clusters, state: str, index: int, coefficients: Array, by_past: bool) -> Clusters:
    """The form without one substate, which is the combination of the others that has these ``coefficients``.

    With ``by_past`` that holds for the probability of entering it, and otherwise for what follows it.
    ``split`` (new, old) says where a new substate starts, and ``join`` (old, new) where an old one goes.
    """
    leaving, arriving = clusters.passages[state], clusters.passages[other(state)]
    kept = np.delete(np.eye(len(coefficients) + 1), index, axis=0)
    split, join = kept.copy(), kept.T.copy()
    if by_past:
        split[:, index] = coefficients
        dependency = np.insert(-coefficients, index, 1)
        spread = np.abs(coefficients) if coefficients.any() else np.ones(len(coefficients))
        join = join * (1 + coefficients) + np.outer(dependency, spread / spread.sum())
    else:
        join[index] = coefficients
        # Equivalent substates are weighted by their flux, like any cluster.
        if np.count_nonzero(coefficients) == 1:
            split = (join != 0).T * (stationary(leaving.total @ arriving.total) + 1e-300)
    split /= split.sum(axis=1, keepdims=True)
    exits = arriving.exits @ join
    exits[np.abs(exits) < _ROUNDING * (np.abs(arriving.exits) @ np.abs(join))] = 0
    passages = {
        state: leaving.regrouped(split @ leaving.entry, leaving.exits),
        other(state): Passage(arriving.entry, arriving.generator, exits),
    }
    parents = list(clusters.parents[state])
    removed = parents.pop(index)
    parents = [
        indices | removed if coefficient else indices
        for indices, coefficient in zip(parents, coefficients, strict=True)
    ]
    return Clusters({x: passages[x] for x in STATES}, {**clusters.parents, state: parents})
