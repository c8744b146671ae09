"""The connections of a fitted form: its canonical mixing, and the intervals of its probabilities and areas.

The first canonical rule is that at t = 0 each substate leads to one other alone, its gateway. Noise can leave a
density of that mixing slightly negative, and the nearest mixing with none may then be far away. That is common for
CH82. So the process is moved instead, within its errors: the likelihood is maximised once more, with that rule
imposed and no stage weight negative.

The canonical form bends, and may jump, where a density touches zero or one rule gives way to the next. So its
errors are not taken from slopes. It is found again at both ends of each axis of the 95% ellipsoid, and the
moves are added in quadrature.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from ...common.optimize import Maximization, information_at
from ...common.states import STATES, Array, other
from ...common.trust_region import Objective
from ...kinetics.canonical import canonical_mixing, gateway_mixing, in_order, negative_area
from ...kinetics.mixing import FormDensities, Mixing, is_non_negative
from ...kinetics.rd_form import RDForm
from ..estimates import Z_95, Estimate
from .intervals import Quadratic
from .parameters import Coordinates, FormPoint, Likelihood, normalised

_LEVEL = 0.01  # The rule is given up if a likelihood-ratio test rejects it at this level,
_COST_PER_PARAMETER = 0.3  # or if it costs this much lnL a parameter, where fitting to noise gains 0.5.
_HOPELESS = 1.0  # With more negative area than this, the mixing is no start for the optimiser,
_ITERATIONS_FROM_AFAR, _COST_FROM_AFAR = 192, 0.1  # and the canonical one is, on these terms.
_ITERATIONS, _TOLERANCE = 48, 5e-3
_FEWEST_VISITS = 0.01  # Kept at t = 0 between each pair of gateways, which would otherwise not be a pair.


def has_gateways(form: RDForm) -> bool:
    """Whether at t = 0 each substate of the form leads to its own partner alone."""
    if form.size("on") != form.size("off"):
        return False
    at_zero = [form.connection_pdf(x, [form.dead_time])[:, :, 0] for x in STATES]
    return all(
        np.allclose(matrix, np.diag(np.diag(matrix)), atol=1e-8 * matrix.max(), rtol=0) for matrix in at_zero
    )


def through_gateways(
    point: FormPoint,
    maximum: float,
    likelihood: Likelihood,
    approximation: Likelihood,
    coordinates: Coordinates,
) -> FormPoint | None:
    """The likeliest point whose first rule gives no negative density. None if the data speak against it.

    ``point`` is the maximum of ``likelihood``, where it is ``maximum``, and is itself the answer if it qualifies.
    ``approximation`` is a cheap likelihood with about the same curvature there.
    """
    shape, size = point.shape, point.shape.sizes[0]
    if shape.sizes[1] != size or size == 1:
        return None
    densities = FormDensities.of_passages(point.passages())
    mixing = gateway_mixing(densities)
    near = mixing is not None and negative_area(densities, mixing) < _HOPELESS
    # Where one link is far faster than the rest, noise swamps the eigenvectors of the others. The way is then longer.
    mixing, iterations = (
        (mixing, _ITERATIONS) if near else (canonical_mixing(densities), _ITERATIONS_FROM_AFAR)
    )
    if mixing is None:
        return None
    if near and is_non_negative(densities, mixing):
        return point
    there = block_diag(mixing["on"], mixing["off"])
    back = np.linalg.inv(there)
    weights = there @ point.weights @ back

    at_zero = shape.leading[:, None, None] & shape.mask  # Only the first stage is above zero at t = 0.
    paired = at_zero & np.tile(np.eye(size, dtype=bool), (2, 2))
    free = np.append(np.ones(len(point.rates), dtype=bool), (paired | ~at_zero)[shape.mask])
    broken = np.count_nonzero((weights < 0) & (paired | ~at_zero))
    allowed = min(chdtri(broken + 1, _LEVEL) / 2, _COST_PER_PARAMETER * shape.parameter_count)
    goal = maximum - (allowed if near else _COST_FROM_AFAR * shape.parameter_count)

    def mixed_approximation(mixed: FormPoint) -> tuple[float, Array, Array]:
        value, d_logs, d_weights = approximation(FormPoint(shape, mixed.rates, back @ mixed.weights @ there))
        return value, d_logs, back.T @ d_weights @ there.T

    def filled(x: Array) -> Array:
        whole = np.zeros(len(free))
        whole[free] = x
        return whole

    def restricted(of_point: Likelihood) -> Objective:
        objective = coordinates.objective(of_point)

        def evaluate(x: Array) -> tuple[float, Array]:
            value, gradient = objective(filled(x))
            return value, gradient[free]

        return evaluate

    x = coordinates.of(FormPoint(shape, point.rates, normalised(np.maximum(weights, 0))))[free]
    best = Maximization(restricted(likelihood), x, information_at(restricted(mixed_approximation), x))
    if not best.run(iterations, _TOLERANCE, goal, patience=iterations / 16).value > goal:
        return None
    found = coordinates.point(filled(best.x))
    least = paired * _FEWEST_VISITS / coordinates.visits(found)[:, None]
    return FormPoint(shape, found.rates, normalised(np.maximum(found.weights, least)))


_ROUNDING = 1e-11
# An axis is followed so far in a log rate or a weight, and scaled up.
_FURTHEST_RATE, _FURTHEST_WEIGHT = 1.0, 0.5
_LARGEST_SCALING = 3.0  # Further than this, weights would be far outside 0 to 1.
_UNDETERMINED_AREA = 6.0  # An interval that reaches this far from an area says nothing of it.
_UNDETERMINED_PROBABILITY = 0.9


def canonical_point(point: FormPoint) -> tuple[FormPoint, bool]:
    """The same process in its canonical mixing, and whether it has one. Stage weights may now be negative."""
    if max(point.shape.sizes) == 1:
        return point, True
    densities = FormDensities.of_passages(point.passages())
    mixing = canonical_mixing(densities)
    weights = _mixed(point, mixing or in_order(densities, densities.unmixed())).weights
    weights[np.abs(weights) < _ROUNDING] = 0
    return FormPoint(point.shape, point.rates, normalised(weights)), mixing is not None


def connection_values(point: FormPoint, by_gateways: bool) -> dict[str, float]:
    """Each canonical connection's probability, where there is a choice of destination, and then each area."""
    values = _rough_values(point, gateway_mixing) if by_gateways else None
    if values is None or np.isnan(values).any():
        values = _values(canonical_point(point)[0])
    return {
        name: float(np.clip(value, *limits))
        for (name, limits), value in zip(_labels(point), values, strict=True)
    }


def connection_estimates(
    canonical: FormPoint, quadratic: Quadratic, by_gateways: bool, checkpoint: Callable[[], None]
) -> list[Estimate]:
    """The ``connection_values`` of a canonical point near ``quadratic``'s maximum, with 95% intervals.

    If it was found ``by_gateways``, the errors are those of that rule, whatever it does to the densities.
    """
    if max(canonical.shape.sizes) == 1:
        return []
    local, values = quadratic.local, _values(canonical)
    rule = gateway_mixing if by_gateways else canonical_mixing
    centre, squares = _rough_values(local.point, rule), np.zeros(len(values))
    for axis in Z_95 * quadratic.axes.T:
        checkpoint()
        rates, weights = axis[: len(local.rate_units)] * local.rate_units, local.weight_changes(axis)
        length = max(np.abs(rates).max() / _FURTHEST_RATE, np.abs(weights).max() / _FURTHEST_WEIGHT, 1)
        moves = [_rough_values(local.moved(side * axis / length), rule) - centre for side in (-1, 1)]
        squares += (min(length, _LARGEST_SCALING) * np.fmax(*np.abs(moves))) ** 2
    widths = np.where(np.isnan(squares), np.inf, np.sqrt(squares))
    return [
        _estimate(*label, *numbers)
        for label, *numbers in zip(_labels(canonical), values, widths, strict=True)
    ]


def _mixed(point: FormPoint, mixing: Mixing) -> FormPoint:
    both = block_diag(mixing["on"], mixing["off"])
    return FormPoint(point.shape, point.rates, both @ point.weights @ np.linalg.inv(both))


def _rough_values(point: FormPoint, rule: Callable[[FormDensities], Mixing | None]) -> Array:
    """The ``_values`` of the canonical form of a point that may have negative densities. NaN if it has none."""
    blocks = zip(STATES, point.shape.blocks, strict=True)
    with np.errstate(all="ignore"):
        try:
            densities = FormDensities.roughly(
                {x: (point.rates[block[0]], point.areas[block]) for x, block in blocks}
            )
            if (mixing := rule(densities)) is not None:
                return _values(_mixed(point, mixing))
        except (ValueError, OverflowError):  # So far out, there may be no steady state.
            pass
    return _values(point) * np.nan


def _values(point: FormPoint) -> Array:
    """The probabilities and then the areas of the point's connections, in the order of ``_labels``."""
    if max(point.shape.sizes) == 1:
        return np.zeros(0)
    areas = [point.areas[block].transpose(1, 2, 0) for block in point.shape.blocks]
    probabilities = [part.sum(axis=2) for part in areas if part.shape[1] > 1]
    return np.concatenate([part.ravel() for part in (*probabilities, *areas)])


def _labels(point: FormPoint) -> Iterator[tuple[str, tuple[float, float]]]:
    """The name and the range of each of the ``_values``."""
    sizes, components = (
        dict(zip(STATES, counts, strict=True)) for counts in (point.shape.sizes, point.shape.components)
    )
    connections = [
        (x, f"{x} {i + 1} -> {other(x)} {j + 1}")
        for x in STATES
        for i, j in np.ndindex(sizes[x], sizes[other(x)])
    ]
    yield from ((f"{name} probability", (0.0, 1.0)) for x, name in connections if sizes[other(x)] > 1)
    for x, name in connections if max(sizes.values()) > 1 else ():
        for k in range(1, components[x] + 1):
            yield f"{name} area {k}", (0.0 if k == components[x] else -np.inf, np.inf)


def _estimate(name: str, limits: tuple[float, float], value: float, width: float) -> Estimate:
    value = 0.0 if abs(value) < _ROUNDING else value
    value, low, high = np.clip([value, value - width, value + width], *limits).tolist()
    widest = _UNDETERMINED_PROBABILITY if limits[1] == 1 else _UNDETERMINED_AREA * max(abs(value), 1)
    if high - low > widest:
        return Estimate(name, value, np.inf, *limits, "", "not determined")
    return Estimate(name, value, float(width / Z_95), low, high)
