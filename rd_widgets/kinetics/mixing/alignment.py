"""The mixing of one form that brings its connections nearest to those of another."""

from collections.abc import Mapping

import numpy as np

from ...common.states import STATES, Array
from .canonical import matched
from .densities import FormDensities, Mixing, mixed
from .non_negative import directions, flat, is_non_negative, least_squares, slopes_of

_TIMES_PER_DECADE = 4
_SAME = 1e-9  # Probabilities that differ by less are equal but for rounding.


def aligning_mixing(densities: FormDensities, goal: FormDensities) -> Mixing:
    """Least squares on each connection's probability of lasting longer than t, with no density negative."""
    times = {x: goal.times(x, _TIMES_PER_DECADE) for x in STATES}
    own, wanted = ({x: form.states[x].at(times[x], 1) for x in STATES} for form in (densities, goal))

    def residuals(mixing: Mixing, basis: Mapping[str, Array]) -> tuple[Array, Array]:
        survival = mixed(own, mixing)
        return flat(survival) - flat(wanted), slopes_of(survival, survival, basis)

    def distance(mixing: Mixing) -> float:
        return float(np.linalg.norm(flat(mixed(own, mixing)) - flat(wanted)))

    unmixed = densities.unmixed()
    if max(densities.sizes.values()) == 1 or distance(unmixed) < _SAME:
        return unmixed
    with np.errstate(all="ignore"):
        linear = _linear_solution(own, wanted, densities.sizes)
        if linear is not None and distance(linear) < _SAME and is_non_negative(densities, linear):
            return linear
        starts = [unmixed] if linear is None else [linear, matched(unmixed, linear)]
        found = [least_squares(densities, residuals, start) for start in starts]
    return min([mixing for mixing in (*found, starts[-1]) if mixing is not None] + [unmixed], key=distance)


def _linear_solution(
    own: Mapping[str, Array], wanted: Mapping[str, Array], sizes: Mapping[str, int]
) -> Mixing | None:
    """Least squares on S A - A' T and T B - B' S. It is exact for two forms of one process."""
    basis = directions(sizes)
    step = np.linalg.lstsq(slopes_of(own, wanted, basis).T, flat(wanted) - flat(own))[0]
    mixing = {x: np.eye(sizes[x]) + np.tensordot(step, basis[x], 1) for x in STATES}
    return mixing if all(np.linalg.cond(part) < 1e8 for part in mixing.values()) else None
