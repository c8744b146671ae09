"""Other rates that fit about as well as the best.

Where a record leaves some rates open, the rest can look well determined at each of several distant maxima:
two substates may trade roles, for example. The Hessian cannot see that, but other starts can.
"""

from contextlib import suppress
from itertools import islice, permutations, product

import numpy as np

from ...common.errors import InputError
from ...common.states import Array
from .maximize import Maximizer
from .parameters import Parameters
from .trust_region import Iterate

_AS_GOOD = 3.0  # Maxima within this much log-likelihood of the best are rivals.
_MOST_ORDERS = 720


def other_maxima(maximizer: Maximizer, best: Iterate, explored: list[Iterate]) -> list[Iterate]:
    """Finish on all the data those starts that did nearly as well as the best on the subsample."""
    found = []
    for point in explored:
        if point is not best and point.value > best.value - 3 * _AS_GOOD:
            with suppress(InputError):
                found.append(maximizer.finish(point, precise=False)[0])
    return found


def contested(parameters: Parameters, top: Iterate, others: list[Iterate], deviations: Array) -> Array:
    """The rates that a rival puts far outside their intervals, however its substates are labelled."""
    best, orders = parameters.log_rates(top.x), _symmetries(parameters)
    outside = np.zeros(len(best), dtype=bool)
    for rival in others:
        if rival.value > top.value - _AS_GOOD:
            misses = np.abs(parameters.log_rates(rival.x)[orders] - best) / (deviations + 1e-6)
            outside |= misses[np.minimum(misses, 10).sum(axis=1).argmin()] > 4
    return outside


def _symmetries(parameters: Parameters) -> Array:
    """The order of the rates under each relabelling of substates that keeps the connections."""
    index = np.full((parameters.size, parameters.size), -1)
    index[parameters.sources, parameters.targets] = np.arange(len(parameters.edges))
    states = range(parameters.on_count), range(parameters.on_count, parameters.size)
    labels = np.array(
        [on + off for on, off in product(*(islice(permutations(x), _MOST_ORDERS) for x in states))]
    )
    orders = index[labels[:, parameters.sources], labels[:, parameters.targets]]
    return orders[(orders >= 0).all(axis=1)]
