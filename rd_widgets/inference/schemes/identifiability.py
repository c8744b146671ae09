"""Which rates the data determine, and how well.

Two things can leave a rate open. Other rates may give exactly the same process, however long the record:
that is found from the scheme alone, because a Hessian is too noisy to tell a ridge from a gentle slope.
Or the record may be too short or too coarse, which the Hessian then shows.
"""

from dataclasses import dataclass

import numpy as np

from ...common.states import Array
from .parameters import Parameters

_COMPLEX_STEP = 1e-30
_LARGEST_ERROR = (
    0.75  # Of ln(rate). Past this the likelihood is far from quadratic, and an error bar misleads.
)


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of ln(rates), and masks of the rates on a ridge and of those barely constrained."""

    covariance: Array
    on_ridge: Array
    weak: Array


def identifiable_count(parameters: Parameters, shifts: Array) -> int:
    """How many combinations of the parameters endless records would determine, at rates with no symmetry.

    ``shifts`` (records, edges) is what each record's concentration adds to ln(rates).
    """
    rng, count = np.random.default_rng(0), 0
    for spread in (1.0, 1.5, 2.0):  # Moderate rates keep the Jacobian's small singular values above rounding.
        if count < parameters.count:
            x = parameters.nearest(parameters.origin.mean() + rng.normal(0, spread, len(parameters.edges)))
            values = np.linalg.svd(_jacobian(parameters, x, shifts), compute_uv=False)
            count = max(count, int((values > 1e-12 * values[0]).sum()))
    return count


def identifiable_directions(parameters: Parameters, x: Array, shifts: Array, count: int) -> Array:
    """An orthonormal basis (parameters, count) of the directions at x that change the process."""
    if count == parameters.count:
        return np.eye(count)
    return np.linalg.svd(_jacobian(parameters, x, shifts), full_matrices=False)[2][:count].T


def uncertainty(
    parameters: Parameters, x: Array, information: Array, shifts: Array, count: int
) -> Uncertainty:
    """Invert the observed information in the ``count`` identifiable directions."""
    directions = identifiable_directions(parameters, x, shifts, count)
    along = parameters.basis @ directions
    on_ridge = np.linalg.norm(parameters.basis - along @ directions.T, axis=1) > 1e-5
    curvatures, axes = np.linalg.eigh(directions.T @ information @ directions)
    scaled = along @ axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-8))
    covariance = scaled @ scaled.T
    return Uncertainty(covariance, on_ridge, ~on_ridge & ~(np.diag(covariance) < _LARGEST_ERROR**2))


def _jacobian(parameters: Parameters, x: Array, shifts: Array) -> Array:
    """Derivatives of the log Laplace transforms of the four φ_xy, by complex steps. Shape (many, parameters)."""
    on, off = slice(parameters.on_count), slice(parameters.on_count, None)
    rows = []
    for shift in np.unique(shifts, axis=0):
        log_rates = parameters.log_rates(x) + shift + 1j * _COMPLEX_STEP * parameters.basis.T
        generators = parameters.generator(np.exp(log_rates))
        transforms = []  # Each (parameters, s, from, to); the first s is 0.
        for own, next_ in ((on, off), (off, on)):
            within = generators[:, None, own, own]
            rates = np.abs(np.linalg.eigvals(within[0, 0].real))
            s = np.geomspace(max(rates.min(), 1e-14 * rates.max()) / 3, rates.max() * 3, len(rates) + 2)
            shifted = np.append(0, s)[:, None, None] * np.eye(len(rates)) - within
            transforms.append(np.linalg.solve(shifted, generators[:, None, own, next_]))
        for first, second in (transforms, transforms[::-1]):
            cycle = first[:, 0] @ second[:, 0]
            ones = np.ones((len(cycle), cycle.shape[1], 1))
            entry = np.linalg.solve((np.eye(cycle.shape[1]) * (1 + 1e-15) - cycle + 1).mT, ones).mT
            after = (entry[:, None] @ first)[:, :, 0]
            for joint in (after @ second.sum(axis=3).mT, after @ second[:, 0] @ first.sum(axis=3).mT):
                rows.append((joint.imag / joint.real).reshape(len(joint), -1) / _COMPLEX_STEP)
    return np.nan_to_num(np.hstack(rows).T)
