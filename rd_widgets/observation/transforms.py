"""The apparent dwells of a form under a dead time τ, from their Laplace transform.

``missed_events`` works on a generator, which for a form has a phase for each component and substate. The transform
needs only a row and a column for each substate, and costs a tenth as much.

Let G(s) be the transform of a state's connection densities, and z L(s) that of their part beyond τ, with z = exp(-sτ).
An apparent dwell in A is a sojourn of at least τ, followed by any number of pairs of a missed sojourn in F and one of
any length in A. So in u, the time beyond τ, its transform is

    L_A (1 - (G_F - z L_F) G_A)⁻¹.

Below u = 3τ this is expanded in powers of z, each of which delays a rational function by one more τ. Above, it is
inverted as it stands. The two must agree at 3τ. Where they do not, as when a density oscillates, or where a dwell is so
improbable that the error of the quadrature would show, ``Inaccurate`` is raised and the generator must serve.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..common.states import STATES, Array
from ..phase_type.contours import ellipse, hyperbola
from ..phase_type.dwell_densities import Evaluation

_POWERS = 3  # Of z.
# Times are in units of τ. The ellipse holds the eigenvalues of a form whose fastest rates are 8/τ in both states.
_EARLY = ellipse(-20.0, 2.0, 6.5)
# The transform here has the total as its real part, and the first moment in its imaginary part.
_ORIGIN = 1e-30j
_LARGEST_MISMATCH = 1e-6
_LEAST_PROBABILITY = 1e-7  # Of the longest dwell, per unit of ln(time). The quadrature errs by up to 10⁻⁹.


class Inaccurate(ArithmeticError):
    """The transform cannot be inverted well enough."""


class ExponentialTerms(NamedTuple):
    """One state's ``rates`` (H,) and ``areas`` (H, from, to), as in Eq. 7; or a gradient in them."""

    rates: Array
    areas: Array


class Inversion:
    """The linear maps from a transform at the ``nodes`` to the density up to ``2**octaves`` times 3τ.

    Each has a column for each time, and rows for the real and the imaginary part of each value. The values are
    the transform on the hyperbola and at the origin, and the coefficient of each power of z on the ellipse.
    """

    def __init__(self, dead_time: float, octaves: int) -> None:
        self.dead_time, self._late = dead_time, hyperbola(_POWERS, _POWERS * 2**octaves)
        self.nodes = np.concatenate([self._late.nodes, [_ORIGIN], _EARLY.nodes]) / dead_time
        self.early = slice(-len(_EARLY.nodes), None)
        self.delays = np.zeros(len(self.nodes), dtype=complex)
        self.delays[: self.early.start] = np.exp(-self.nodes[: self.early.start] * dead_time)
        sides = dead_time * _POWERS * np.array([1 - 1e-12, 1 + 1e-12])
        self.mismatch = np.hstack([np.diff(self._map(sides, k)) * dead_time ** (1 - k) for k in (0, 1)])
        self._kept = lru_cache(maxsize=24)(lambda u, order: self._blocks(np.frombuffer(u), order))

    def at(self, u: Array, order: int) -> list[tuple[slice, slice, Array]]:
        """The map to the density at ``u``, integrated ``order`` times from there to infinity.

        It comes as blocks of (rows, columns, weights), since early times and late ones need different values.
        """
        return self._kept(u.astype(float, copy=False).tobytes(), order)

    def _blocks(self, u: Array, order: int) -> list[tuple[slice, slice, Array]]:
        weights, origin = self._map(u, order), 2 * len(self._late.nodes)
        early = np.flatnonzero(u / self.dead_time < _POWERS)
        if not (len(early) and early[-1] + 1 == len(early) < len(u)):
            return [(slice(None), slice(None), weights)]
        blocks = (slice(origin, None), slice(len(early))), (slice(origin + 2), slice(len(early), None))
        return [(rows, columns, weights[rows, columns].copy()) for rows, columns in blocks]

    def _map(self, u: Array, order: int) -> Array:
        t = u / self.dead_time
        is_late = (t >= _POWERS)[:, None]
        late = self._late.at(t, order) * is_late
        early = [
            _EARLY.at(np.clip(t - power, 0, _POWERS), order)
            * (-1) ** power
            * ((t >= power)[:, None] & ~is_late)
            for power in range(_POWERS)
        ]
        # An integral to infinity is the whole, which the origin gives, less the part so far.
        whole = (0 * t, 0 * t - 1, -1 / _ORIGIN - t)[order]
        weights = np.column_stack([late, whole, *early]) * (-1) ** order * self.dead_time ** (order - 1)
        return weights.conj().view(float).T


@lru_cache(maxsize=6)
def _inversion(dead_time: float, octaves: int) -> Inversion:
    return Inversion(dead_time, octaves)


class ApparentForm:
    """The dwell densities, as ``densities``, of the form with these ``terms`` for on and off, up to the ``longest`` u.

    Both states are worked on together, padded to one size. Transforms are indexed [from, to, state, node]. The
    gradient in a complex value c is the d for which δ lnL = Re(d δc).
    """

    def __init__(self, terms: list[ExponentialTerms], dead_time: float, longest: list[float]) -> None:
        octaves = int(np.ceil(np.log2(max(max(longest) / (_POWERS * dead_time), 4))))
        self._inversion = inversion = _inversion(dead_time, octaves)
        self._blocks = [(slice(h), slice(i), slice(j)) for h, i, j in (areas.shape for _, areas in terms)]
        count, size = max(len(rates) for rates, _ in terms), max(terms[0].areas.shape[1:])
        self._rates, self._areas = rates, areas = np.ones((2, count)), np.zeros((2, count, size, size))
        for state, block in enumerate(self._blocks):
            rates[state, block[0]], areas[state][block] = terms[state]

        # Each substate's densities are made conditional on its sojourn being seen, so that they add up to 1.
        self._lasting = np.exp(-rates * dead_time)[:, :, None, None]
        self._seen = (self._lasting * areas).sum(axis=(1, 3)) + 1e-300
        self._scales = (
            self._seen[::-1, None, None] / self._seen[:, None, :, None] * areas.any(axis=1, keepdims=True)
        )
        self._scaled = np.concatenate([areas * self._scales, areas * self._scales * self._lasting], axis=2)
        self._fractions = rates[:, :, None] / (rates[:, :, None] + inversion.nodes)
        both = self._scaled.reshape(2, count, -1).mT @ self._fractions
        self._whole, self._long = whole, long = both.reshape(2, 2, size, size, -1).transpose(1, 2, 3, 0, 4)

        early = inversion.early
        self._missed = (whole - inversion.delays * long)[:, :, ::-1]
        self._repeats = _inverse(np.eye(size)[:, :, None, None] - _times(self._missed, whole))
        self._onward = _times(whole[..., early], self._repeats[..., early])
        self._step = _times(long[:, :, ::-1, early], self._onward)
        self._powers = [_times(long, self._repeats)]
        for _ in range(1, _POWERS):
            self._powers.append(_times(self._powers[-1][..., early], self._step))
        values = np.ascontiguousarray(np.concatenate(self._powers, axis=3)).view(float)
        self.densities = {
            state: TransformedDensity(values[(*self._blocks[k][1:], k)], inversion, longest[k])
            for k, state in enumerate(STATES)
        }

    def gradient(self) -> list[ExponentialTerms]:
        """d lnL / d terms, after a likelihood has been taken with its gradient."""
        d_whole, d_long = self._transform_gradients()
        (_, count, size, _), rates, fractions = self._areas.shape, self._rates, self._fractions
        both = np.array([d_whole, d_long]).transpose(3, 4, 0, 1, 2).reshape(2, fractions.shape[2], -1)
        slopes = fractions * (1 - fractions) / rates[:, :, None]
        sums = (np.concatenate([fractions, slopes], axis=1) @ both).real.reshape(2, 2 * count, 2 * size, size)
        d_scaled, d_rates = sums[:, :count], (sums[:, count:] * self._scaled).sum(axis=(2, 3))
        by_long = d_scaled[:, :, size:] * self._scales
        d_areas = d_scaled[:, :, :size] * self._scales + by_long * self._lasting
        d_log_scales = (d_areas * self._areas).sum(axis=1)
        d_seen = ((d_log_scales[::-1].sum(axis=1) - d_log_scales.sum(axis=2)) / self._seen)[:, None, :, None]
        d_areas += self._lasting * d_seen
        d_rates -= self._inversion.dead_time * ((by_long + d_seen) * self._lasting * self._areas).sum(
            axis=(2, 3)
        )
        return [
            ExponentialTerms(d_rates[k, block[0]], d_areas[k][block]) for k, block in enumerate(self._blocks)
        ]

    def _transform_gradients(self) -> tuple[Array, Array]:
        """The gradients in G and in L."""
        whole, long, early, count = self._whole, self._long, self._inversion.early, self._step.shape[3]
        d_values = np.zeros((*whole.shape[:3], whole.shape[3] + (_POWERS - 1) * count), dtype=complex)
        for k, density in enumerate(self.densities.values()):
            d_values[(*self._blocks[k][1:], k)] = density.d_values.view(complex).conj()
        d_step = np.zeros_like(self._step)
        for power in reversed(self._powers[:-1]):
            d_values, d_next = d_values[..., :-count], d_values[..., -count:]
            d_values[..., early] += _times(d_next, _flipped(self._step))
            d_step += _times(_flipped(power[..., early]), d_next)
        d_long = _times(d_values, _flipped(self._repeats))
        d_cycle = _times(_flipped(self._powers[0]), d_long)
        d_first = _times(
            _times(_flipped(long[:, :, ::-1, early]), d_step), _flipped(self._repeats[..., early])
        )
        d_cycle[..., early] += _times(_flipped(self._onward), d_first)
        d_missed = _times(d_cycle, _flipped(whole))[:, :, ::-1]
        d_whole = _times(_flipped(self._missed), d_cycle) + d_missed
        d_whole[..., early] += d_first
        d_long -= self._inversion.delays * d_missed
        d_long[:, :, ::-1, early] += _times(d_step, _flipped(self._onward))
        return d_whole, d_long


class TransformedDensity:
    """The apparent dwells of one state, from the ``values`` (from, to, nodes) of their transform."""

    def __init__(self, values: Array, inversion: Inversion, longest: float) -> None:
        self._inversion, self._shape = inversion, values.shape[:2]
        self._values = values.reshape(-1, values.shape[2])
        self.d_values = np.zeros(values.shape)
        tail = self.evaluate(np.array([longest]), 0)[0].sum() * max(longest, inversion.dead_time)
        mismatch = np.abs(self._values @ inversion.mismatch).max()
        if not (mismatch < _LARGEST_MISMATCH and tail > _LEAST_PROBABILITY):
            raise Inaccurate

    def evaluate(self, u: Array, order: int) -> Evaluation:
        blocks = self._inversion.at(u, order)
        matrices = np.concatenate([self._values[:, rows] @ weights for rows, _, weights in blocks], axis=1)

        def adjoint(gradient: Array) -> None:
            gradient, d_values = gradient.reshape(matrices.shape), self.d_values.reshape(self._values.shape)
            for rows, columns, weights in blocks:
                d_values[:, rows] += gradient[:, columns] @ weights.T

        return matrices.reshape(*self._shape, -1), np.zeros(len(u)), adjoint


def _times(first: Array, second: Array) -> Array:
    """The products of matrices that lie on the first two axes."""
    product = first[:, :1] * second[0]
    for k in range(1, len(second)):
        product += first[:, k : k + 1] * second[k]
    return product


def _flipped(matrices: Array) -> Array:
    return matrices.swapaxes(0, 1)


def _inverse(matrices: Array) -> Array:
    """The inverses of matrices on the first two axes, by Gauss-Jordan elimination in place.

    LAPACK takes them one at a time, and three times as long. Pivots are not chosen, since these are near the identity.
    """
    for k, row in enumerate(matrices):
        column = matrices[:, k].copy()
        matrices[:, k], row[k] = 0, 1
        row /= column[k]
        column[k] = 0
        matrices -= column[:, None] * row
    return matrices
