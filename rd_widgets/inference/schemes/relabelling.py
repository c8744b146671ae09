"""The same maximum under other names: substates swapped in a way that keeps the connections and constraints."""

from collections.abc import Iterator

import numpy as np

from ...common.states import Array
from ...common.trust_region import Iterate
from .parameters import Parameters

_MOST_TRIES = 5000  # Of single substates. Only a large and very symmetric scheme needs more than a few.
_EXACT = 1e-6


def relabelled(parameters: Parameters, point: Iterate, towards: Array) -> Iterate:
    """``point`` with its substates swapped so that its ln(rates) are nearest to those at ``towards``.

    Names are given to one substate at a time, and a branch is left once it is farther than the best so far.
    So the relabellings are never listed, and memory does not grow with their number.
    """
    size, edges = parameters.size, np.arange(len(parameters.edges))
    index = np.full((size, size), -1)
    index[parameters.sources, parameters.targets] = edges
    linked = index >= 0
    present, wanted = (np.where(linked, parameters.quantities(x)[index], 0) for x in (point.x, towards))
    # Only substates of one state, with as many ways in and out, can be swapped.
    kinds = list(
        zip(np.arange(size) < parameters.on_count, linked.sum(axis=0), linked.sum(axis=1), strict=True)
    )
    # Whatever the other names, a substate's ways out differ from another's at least as their sorted rates do.
    at_least = ((np.sort(wanted)[:, None] - np.sort(present)) ** 2).sum(axis=2)
    best, least, tries = point, float(((present - wanted) ** 2).sum()), 0

    def completions(labels: list[int], distance: float) -> Iterator[tuple[list[int], float]]:
        nonlocal tries
        here = len(labels)
        if here == size:
            yield labels, distance
            return
        options = []
        for label in (k for k in range(size) if kinds[k] == kinds[here] and k not in labels):
            tries += 1
            out, into = (label, labels), (labels, label)
            if (linked[out] == linked[here, :here]).all() and (linked[into] == linked[:here, here]).all():
                misses = np.append(present[out] - wanted[here, :here], present[into] - wanted[:here, here])
                farther = distance + misses @ misses
                bound = max(farther, at_least[range(here + 1), [*labels, label]].sum())
                options.append((bound, farther, label))
        for bound, farther, label in sorted(options):
            if bound < least - _EXACT and tries < _MOST_TRIES:
                yield from completions([*labels, label], farther)

    for labels, distance in completions([], 0.0):
        names = np.array(labels)
        swapped = _reordered(parameters, point, index[names[parameters.sources], names[parameters.targets]])
        if swapped is not None:
            best, least = swapped, distance
    return best


def _reordered(parameters: Parameters, point: Iterate, order: Array) -> Iterate | None:
    """The point whose rates are those of ``point`` in this ``order``, if the constraints allow one."""
    designs = parameters.designs.reshape(-1, parameters.count)
    wanted = (parameters.log_rates(point.x)[:, order] - parameters.offsets).ravel()
    x = np.linalg.lstsq(designs, wanted)[0]
    if np.abs(designs @ x - wanted).max() > _EXACT or x not in parameters.allowed:
        return None
    back = np.linalg.lstsq(parameters.designs[:, order].reshape(designs.shape), designs)[0]
    return Iterate(x, point.value, point.gradient @ back, back.T @ point.information @ back)
