"""Stage 1: the rates and weights of φ_x, by Padé-Laplace and then maximum likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...common.limits import MAX_COMPONENTS
from ...common.optimize import Maximization, in_rounds, multistart
from ...common.states import Array, checked_state
from ...common.validation import checked_count
from ...data.trajectory import Trajectory
from ..dwells import StateDwells, bin_probabilities, require_dwells
from .parameters import Coordinates, FormPoint, FormShape
from .starts import from_areas, with_component

_BINS_PER_DECADE, _MOST_BINS = 40, 400  # Bins this fine lose under 0.1% of the information.
_PADE_POINTS = 12  # Points of the Laplace transform that are tried.
_TOLERANCE, _MOST_ITERATIONS = 0.02, 300  # For comparing counts of components.
# Each round takes so many of the best starts (None for all) through so many iterations.
_ROUNDS = ((None, 3, _TOLERANCE), (4, 8, _TOLERANCE))
_SCANNED_RATES, _SCANNED_AREAS = 24, 6  # The grid on which one more component is looked for.


@dataclass(frozen=True, eq=False)
class SpectrumEstimate:
    """The exponential components of one state's dwell-time density, fastest first.

    Attributes
    ----------
    state : {"on", "off"}
        The state.
    rates : ndarray
        In 1/s, by maximum likelihood.
    weights : ndarray
        The area of each component. They add up to 1, and can be negative.
    pade_rates, pade_weights : ndarray
        Those of the Padé approximant alone. They are empty where its poles are not real decays.
    bic : dict of int to float
        The Bayesian information criterion for each number of components that was tried.
    """

    state: str
    rates: Array
    weights: Array
    pade_rates: Array
    pade_weights: Array
    bic: dict[int, float]

    def __str__(self) -> str:
        terms = (
            f"{weight:.3g} at {rate:.4g}/s" for rate, weight in zip(self.rates, self.weights, strict=True)
        )
        return f"{self.state}: " + ", ".join(terms)


def estimate_spectrum(
    trajectory: Trajectory, state: str, *, components: int | None = None
) -> SpectrumEstimate:
    """Stage 1: the rates and weights of the exponentials in one state's dwell-time density (Eq. 7).

    Parameters
    ----------
    trajectory : Trajectory
        Its dwells are used as they are, with no correction for missed events.
    state : {"on", "off"}
        The state.
    components : int, optional
        The number of exponentials. By default BIC chooses it.

    Returns
    -------
    SpectrumEstimate

    References
    ----------
    Flomenbom and Silbey, "Unique mechanisms from finite two-state trajectories", Section IV.

    Examples
    --------
    >>> import rd_widgets as rd
    >>> record = rd.examples.scheme("flomenbom_silbey").simulate(2000)
    >>> len(rd.estimate_spectrum(record, "off").rates)
    2
    """
    require_dwells(trajectory, (checked_state(state),))
    if components is not None:
        checked_count(components, "The number of components", MAX_COMPONENTS)
    return SpectrumFits(StateDwells(trajectory, state)).estimate(state, components)


def pade_laplace(u: Array, counts: Array, order: int) -> tuple[Array, Array]:
    """Rates and weights from the poles of the [order - 1 / order] approximant of the Laplace transform.

    At the point s, the k-th Taylor coefficient is the sample mean of (s u)^k exp(-s u) / k!, up to sign
    and scale. For a sum of exponentials it equals Σ weight (1 - q) q^k, with q = s / (s + rate).
    The point is the one at which the approximant's equations are best conditioned.
    """
    points = 1 / np.geomspace(np.exp(np.average(np.log(u), weights=counts)), u.max(), _PADE_POINTS)
    scaled = np.outer(points, u)
    terms = np.cumprod([np.exp(-np.minimum(scaled, 600)), *(scaled / k for k in range(1, 2 * order))], axis=0)
    series = (terms @ counts).T / counts.sum()
    hankels = series[:, np.add.outer(np.arange(order), np.arange(order))]
    best = np.linalg.svd(hankels, compute_uv=False)[:, -1].argmax()
    taylor, hankel = series[best], hankels[best]
    denominator = np.linalg.lstsq(hankel, -taylor[order:], rcond=1e-15)[0]
    q = np.sort(np.roots(np.append(1, denominator[::-1])))
    if np.iscomplexobj(q) or q.min() <= 0 or q.max() >= 1:
        return np.empty(0), np.empty(0)
    weights = np.linalg.lstsq(np.vander(q, increasing=True).T, taylor[:order])[0] / (1 - q)
    return points[best] * (1 - q) / q, weights


class SpectrumFits:
    """The best density for each number of components, fitted on demand to binned dwells."""

    def __init__(self, dwells: StateDwells) -> None:
        self._dwells = dwells
        edges = dwells.edges(_BINS_PER_DECADE, _MOST_BINS)
        bins = dwells.bins(edges, dwells.u)
        counts = np.bincount(bins, minlength=len(edges))
        used = counts > 0
        centres = (
            np.bincount(bins, dwells.u, len(edges))[used] / counts[used] + (dwells.clock.frame_time or 0) / 2
        )
        self._sample = np.maximum(centres, dwells.shortest / 100), counts[used]
        # A censored dwell falls in a bin that has no end.
        censored, censored_counts = np.unique(dwells.bins(edges, dwells.censored_u), return_counts=True)
        endless = 1e6 * dwells.longest
        self._lower = np.append(edges[used], edges[censored])
        self._widths = np.append(np.diff(edges, append=endless)[used], np.full(len(censored), endless))
        self._counts = np.append(counts[used], censored_counts)
        self._fits: list[Maximization] = []

    def best(self, count: int) -> FormPoint:
        return self._coordinates(count).point(self._maximum(count).x)

    def _maximum(self, count: int) -> Maximization:
        while len(self._fits) < count:
            self._fits.append(self._fit(len(self._fits) + 1))
        return self._fits[count - 1]

    def estimate(self, state: str, components: int | None) -> SpectrumEstimate:
        bic: dict[int, float] = {}
        for count in range(1, (components or MAX_COMPONENTS) + 1):
            bic[count] = self._bic(count)
            if components is None and count > 1 and bic[count] > bic[count - 1]:
                break
        chosen = components or min(bic, key=bic.__getitem__)
        self._maximum(chosen).finish()
        point, bic[chosen] = self.best(chosen), self._bic(chosen)
        return SpectrumEstimate(
            state, point.rates, point.areas.ravel(), *pade_laplace(*self._sample, chosen), bic
        )

    def _bic(self, count: int) -> float:
        return float((2 * count - 1) * np.log(self._counts.sum()) - 2 * self._maximum(count).value)

    def _likelihood(self, point: FormPoint) -> tuple[float, Array, Array]:
        probabilities, slopes = bin_probabilities(point.rates, self._lower, self._widths)
        areas = point.areas.ravel()
        expected = np.maximum(areas @ probabilities, 1e-290)
        ratios = self._counts / expected
        d_areas = (probabilities @ ratios).reshape(point.areas.shape)
        return float(self._counts @ np.log(expected)), *point.adjoint(areas * (slopes @ ratios), d_areas)

    def _coordinates(self, count: int) -> Coordinates:
        return Coordinates(FormShape((1,), (count,)), np.array([self._dwells.limits]), self._counts.sum())

    def _fit(self, count: int) -> Maximization:
        coordinates = self._coordinates(count)
        tried = [coordinates.maximization(self._likelihood, start) for start in self._starts(count)]
        return multistart(in_rounds(tried, _ROUNDS), -np.inf, _MOST_ITERATIONS, _TOLERANCE)

    def _starts(self, count: int) -> Iterator[FormPoint]:
        u, counts = self._sample
        rates, weights = pade_laplace(u, counts, count)
        if len(rates) and np.diff(np.log(rates)).max(initial=-1) < -0.01:
            yield from_areas(rates, weights)
        # Steps in a row, for a density with a peak.
        rates = count / np.average(u, weights=counts) * np.linspace(1.1, 0.9, count)
        yield FormPoint.joined([(rates, np.append(np.full(count - 1, 0.05), 1).reshape(-1, 1, 1))])
        if count > 1:
            yield from with_component(self.best(count - 1), 0)
            yield from self._scanned(self.best(count - 1))

    def _scanned(self, point: FormPoint) -> Iterator[FormPoint]:
        """The best extra component over all time scales: one that adds dwells, and one that removes brief ones."""
        slowest, fastest = self._dwells.limits
        rates, areas = np.geomspace(fastest, 30 * slowest, _SCANNED_RATES), point.areas.ravel()
        present = np.maximum(areas @ bin_probabilities(point.rates, self._lower, self._widths)[0], 1e-290)
        excess = bin_probabilities(rates, self._lower, self._widths)[0] / present - 1
        at_zero = max(areas @ point.rates, 0)
        adding = np.tile(np.geomspace(1 / self._counts.sum(), 0.3, _SCANNED_AREAS), (len(rates), 1))
        removing = np.outer(-at_zero / np.maximum(rates - at_zero, at_zero + 1e-300), [0.5, 0.95])
        for new_areas in (adding, removing):
            gains = np.log(np.maximum(1 + new_areas[:, :, None] * excess[:, None], 1e-290)) @ self._counts
            row, column = np.unravel_index(gains.argmax(), gains.shape)
            area = new_areas[row, column]
            yield from_areas(np.append(point.rates, rates[row]), np.append(areas * (1 - area), area))
