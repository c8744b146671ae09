"""The exponential components of a dwell-time density φ_x (Eq. 7), also where rates repeat or are complex."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from ..common.states import Array
from ..phase_type.first_passage import Passage
from ..phase_type.markov import occupancy

_CONTOUR = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
_SPLIT_BY_ROUNDING = 1e-6  # Rates that differ by less than this fraction may be one repeated rate.
# The fractions within which rates form one cluster, which are tried in turn.
_CLOSENESS = (1e-9, 1e-6, 1e-4, 1e-3, 1e-2)
_LARGEST_WEIGHTS, _SUM_ERROR = 1e7, 1e-8  # Weights within both have kept half of their digits.
_FAINT = 1e-7  # Where the expansion is ill conditioned, a weight below this may be rounding.
_ROUNDING = 1e-12
_REAL = 1e-9  # An imaginary part below this fraction of a rate is rounding.
_STIFF = 1e4  # Past this ratio of rates, the slow ones are more accurate from the inverse of K.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The components of a dwell-time density.

    φ(t) = Σ weight · rate · (rate t)^(shape - 1) / (shape - 1)! · exp(-rate t), with t from the dead time.

    Attributes
    ----------
    rates : ndarray, shape (components,)
        In 1/s, fastest first. They are complex for some one-way loops, and so are the weights.
    weights : ndarray, shape (components,)
        Areas that sum to 1. Some may be negative.
    shapes : ndarray of int, shape (components,)
        All 1, except where a one-way chain repeats a rate.
    dead_time : float
        In seconds. The density is zero before it.
    """

    rates: Array
    weights: Array
    shapes: Array
    dead_time: float = 0.0

    def components(self, t: ArrayLike) -> Array:
        """Each term of the density, in 1/s. Each term of a complex pair is half of their sum.

        Parameters
        ----------
        t : array_like
            Times in seconds.

        Returns
        -------
        ndarray, shape (components, len(t))
        """
        delay = np.asarray(t, dtype=float).ravel() - self.dead_time
        scaled = np.outer(self.rates, np.maximum(delay, 0))
        terms = (self.weights * self.rates)[:, None] * np.exp(-scaled) * (delay >= 0)
        for order in range(1, int(self.shapes.max())):
            terms[self.shapes > order] *= scaled[self.shapes > order] / order
        return terms.real

    def __str__(self) -> str:
        rows = [f"{'rate (1/s)':>22} {'weight':>22}"]
        for rate, weight, shape in zip(self.rates, self.weights, self.shapes, strict=True):
            if rate.imag == 0:
                rate, weight = rate.real, weight.real
            rows.append(f"{rate:>22.6g} {weight:>22.6g}" + (f"  (Erlang order {shape})" if shape > 1 else ""))
        return "\n".join(rows)


def spectrum_of(passage: Passage, entry: Array, count: Callable[[], int], dead_time: float) -> Spectrum:
    """The spectrum of dwells that start from ``entry``. ``count`` gives the exact number of terms, and is slow."""
    expansion = passage.expansion if passage.is_well_conditioned else passage.accurate_expansion
    if expansion is not None:
        rates, weights = expansion[0], expansion[1].sum(axis=2) @ entry
        repeats = (np.abs(rates[:, None] - rates) < _SPLIT_BY_ROUNDING * np.abs(rates)).argmax(axis=1)
        if len(set(repeats)) < len(rates) > count():  # Rounding has split a repeated rate.
            members = repeats == np.unique(repeats)[:, None]
            rates, weights = members @ rates / members.sum(axis=1), members @ weights
        shapes = np.ones(len(rates), dtype=int)
    else:
        values = _decay_rates(passage)
        for closeness in _CLOSENESS:
            with np.errstate(all="ignore"):  # Too fine a split loses every digit, and fails the check below.
                rates, weights, shapes = _by_contours(passage, entry, values, closeness)
            if np.abs(weights).sum() < _LARGEST_WEIGHTS and abs(weights.sum() - 1) < _SUM_ERROR:
                break
    keep = np.abs(weights) > (passage.area_noise if passage.is_well_conditioned else _FAINT)
    if not keep.all():  # Such a weight is either rounding, where symmetry hides a rate, or truly that small.
        keep[np.argsort(-np.abs(weights))[: count()]] = True
        keep &= (shapes == 1) | (np.abs(weights) > _ROUNDING)
    rates, weights, shapes = rates[keep], weights[keep], shapes[keep]
    real = np.abs(rates.imag) <= _REAL * np.abs(rates)
    if real.all():
        rates, weights = rates.real, weights.real
    else:
        rates, weights = np.where(real, rates.real, rates), np.where(real, weights.real, weights)
    order = np.lexsort((shapes, rates.imag, -rates.real))
    parts = [rates[order], weights[order], shapes[order]]
    for part in parts:
        part.flags.writeable = False
    return Spectrum(parts[0], parts[1], parts[2], dead_time)


def _decay_rates(passage: Passage) -> Array:
    """The eigenvalues of -K. They are found block by block, so that those of a one-way chain are exact.

    In a stiff block, the slow ones are taken from the inverse of K.
    """
    count, labels = connected_components(passage.between > 0, connection="strong")
    values = []
    for label in range(count):
        block = np.ix_(labels == label, labels == label)
        fast = np.linalg.eigvals(-passage.generator[block])
        times = np.linalg.eigvals(passage.occupancy[block])
        fast, times = fast[np.argsort(-np.abs(fast))], times[np.argsort(np.abs(times))]
        slow = np.abs(times) > np.sqrt(np.abs(times[-1] / fast[0]))
        if np.abs(times[-1] * fast[0]) < _STIFF:
            slow[:] = False
        values += [*fast[~slow], *(1 / times[slow])]
    return np.array(values, dtype=complex)


def _by_contours(
    passage: Passage, entry: Array, values: Array, closeness: float
) -> tuple[Array, Array, Array]:
    """Partial fractions of φ's Laplace transform, by a contour integral round each cluster of rates."""
    count, labels = connected_components(np.abs(values[:, None] - values) <= closeness * np.abs(values))
    start = entry @ passage.entry
    terms = []
    for label in range(count):
        inside = values[labels == label]
        rate = inside.mean()
        radius = 0.25 * np.abs(np.append(values[labels != label] - rate, rate)).min()
        offsets = radius * _CONTOUR
        resolvent = occupancy(passage.between, passage.outflow + (offsets - rate)[:, None])
        transform = start @ resolvent @ passage.outflow
        for shape in range(1, len(inside) + 1):
            terms.append((rate, np.mean(transform * (offsets / rate) ** shape), shape))
    rates, weights, shapes = zip(*terms, strict=True)
    return np.array(rates), np.array(weights), np.array(shapes)
