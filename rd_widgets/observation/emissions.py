"""Emission models: the probability of each bin of a frame's value, given the frame's occupancy.

Each kind of noise has a few named parameters, all of which are zero at the first estimate.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import expit, gammaln, logit, ndtr, pdtr, xlogy

from ..common.states import Array
from .base import Values
from .exposure import OCCUPANCIES, SUBSTEPS

Table = tuple[Array, Callable[[Array], dict[str, float]]]
"""Probabilities (bins, occupancies), and the adjoint that takes a gradient in them to one in the parameters."""

_LEVELS = ("off level", "on level")
_MIXING = np.array([1 - OCCUPANCIES, OCCUPANCIES])  # From a value at each level to one at each occupancy.
# Each occupancy between 0 and 1 stands for a range that is one part of the frame wide. This is its variance.
_OCCUPANCY_VARIANCE = (OCCUPANCIES * (1 - OCCUPANCIES) > 0) / (12 * SUBSTEPS**2)

_BINS_PER_STEP = 8  # Finer bins would fit the flaws of real noise, and of a real filter's edges, as kinetics.
_BIN_WIDTH = 0.6  # In units of the noise. Such bins keep 97% of the information.
_NOISE_REACH = 3.0  # In units of the noise: the half width of a bin that is to hold all of it.
_WIDEST_BIN = 3 / 16  # That half width, in steps. A wider bin would lose brief events that can be seen.
_OUTERMOST_EDGE = 5.0  # In units of the noise. Beyond it lies one bin with no end.
_OUTLIER_LOG_ODDS = -4.0  # The prior mean.
# The skew is a sixth of the skewness, in units of the growth of the variance over the noise. It is 1/6 for scaled
# photon counts, and 1/4 for an EMCCD. These are the most, and the prior mean of the logit of its fraction of that.
_MOST_SKEW, _SKEW_LOGIT = 0.4, -3.0
_CORNER = 0.1  # The width over which the turning point of the skewing parabola is rounded.

_LEAST_READ_NOISE = 0.1  # As a fraction of the noise at the dimmer level. The bins could hardly tell less.
_LEAST_SHOT_NOISE = 1.1  # The ratio of the noise at the two levels, from which an EMCCD is tried.
# The range of an inversion, in units of 1 / least read noise and of the greater noise.
_HIGHEST, _TAIL = 5.5, 12.0
_MOST_PHOTONS = 1e9  # The limit of NumPy's Poisson draws.


class Emission(ABC):
    """The noise of one recording. Molecules of like noise form a group, and each group has its own bins.

    Attributes
    ----------
    kind : str
        Its name in a note.
    prior_widths : dict of str to float
        Its parameters, with how far each could plausibly lie from zero.
    groups : ndarray
        The group of each bin.
    outward : ndarray
        How far each bin lies below the lower level (negative) or above the upper one, in units of the noise.
    hides_noise : bool
        Whether the bins are so wide that the kind of noise makes no difference.
    has_outliers : bool
        Whether the model includes outliers, and heavy or skewed tails.
    outlier_starts : list of dict
        Starting values for the parameters that ``with_outliers`` adds. Empty if it adds none.
    """

    kind: str
    prior_widths: dict[str, float]
    groups: Array
    outward: Array
    hides_noise = False
    has_outliers = False
    outlier_starts: list[dict[str, float]]
    _outlier_widths: dict[str, float]

    @abstractmethod
    def table(self, values: Values) -> Table:
        """The probability of each bin at each occupancy."""

    @abstractmethod
    def draw(
        self, values: Values, groups: Array, occupancies: Array, normal: Array, random: Generator
    ) -> Array:
        """Random values for frames of these groups and occupancies. ``normal`` holds Gaussian noise of size 1."""

    def with_outliers(self) -> Self:
        """This emission with a second, wider population of frames."""
        wider = copy.copy(self)
        wider.has_outliers, wider.prior_widths = True, self.prior_widths | self._outlier_widths
        return wider


def _pair(values: Values, names: tuple[str, ...] = _LEVELS) -> Array:
    return np.array([values[name] for name in names])


def _named(gradient: Array, names: tuple[str, ...] = _LEVELS) -> dict[str, float]:
    return dict(zip(names, gradient.tolist(), strict=True))


def _bin_edges(noise: float) -> Array:
    """The inner edges of bins that are centred on 0 and 1, for noise of this size."""
    per_step = int(np.clip(np.rint(1 / (_BIN_WIDTH * noise)), 1, _BINS_PER_STEP))
    beyond = int(np.ceil(max(_OUTERMOST_EDGE * noise, 1.5) * per_step))
    return (np.arange(-beyond, per_step + beyond + 1) - 0.5)[1:] / per_step


def _without_edges_in_the_noise(edges: Array, noise: Array) -> Array:
    """Where the noise is small, one bin holds all of it, and so hides whatever flaws it has."""
    reaches = _NOISE_REACH * noise
    if reaches.max() > _WIDEST_BIN:
        return edges
    return edges[(np.abs(edges) > reaches[0]) & (np.abs(edges - 1) > reaches[1])]


def _normal_deviate(z: Array, skew: Array) -> tuple[Array, Array, Array]:
    """The normal deviate t for which z = t + skew (t² - 1), and its slopes in ``z`` and in ``skew``.

    Past the turning point it goes on in a straight line, and the corner is rounded.
    """
    shifted = z + skew
    discriminant = 1 + 4 * skew * shifted
    rounded = np.hypot(discriminant, _CORNER)
    root = np.sqrt((discriminant + rounded) / 2)
    by_discriminant = -shifted * root / (rounded * (1 + root) ** 2)
    slope = 2 / (1 + root) + 4 * skew * by_discriminant
    return 2 * shifted / (1 + root), slope, slope + 4 * shifted * by_discriminant


class BinnedValues(Emission):
    """An emission whose bins have these inner ``edges`` in each group, and which has a distribution function."""

    def __init__(self, edges: list[Array]) -> None:
        self.edges = edges
        self.groups = np.repeat(np.arange(len(edges)), [len(inner) + 1 for inner in edges])
        self._inner = np.flatnonzero(np.diff(self.groups) == 0)  # The bins whose upper edge is finite.
        self._edges, self._edge_groups = np.concatenate(edges)[:, None], self.groups[self._inner]

    def _probabilities(self, below: Array) -> Array:
        upper = np.ones((len(self.groups), len(OCCUPANCIES)))
        upper[self._inner] = below
        upper[self._inner + 1] -= below
        return upper

    def _d_below(self, d_table: Array) -> Array:
        return d_table[self._inner] - d_table[self._inner + 1]

    def _outward(self, low: Array, high: Array, low_noise: Array, high_noise: Array) -> Array:
        uppers = np.concatenate([np.append(inner, np.inf) for inner in self.edges])
        lowers = np.concatenate([np.append(-np.inf, inner) for inner in self.edges])
        below = (uppers - low[self.groups]) / low_noise[self.groups]
        above = (lowers - high[self.groups]) / high_noise[self.groups]
        return np.minimum(below, 0) + np.maximum(above, 0)


class GaussianNoise(BinnedValues):
    """Values with off near 0 and on near 1. ``noise`` (groups, 2) is the standard deviation at each level.

    The parameters shift the levels and scale their variances. With several groups, one more tilts the variances of
    the noisy against those of the quiet.

    Outliers are a second, wider population of frames, with a shift, and a further shift away from the other level,
    which the ratio of two colours has. With them comes the skew of a camera's shot noise: that of the brighter
    level, and the fraction of the dimmer level's noise that is shot noise too. The two are tied so because a skew
    towards the other level would pass for brief visits to it.
    """

    kind = "Gaussian noise"

    def __init__(self, noise: Array) -> None:
        sizes = np.sqrt(np.mean(noise**2, axis=1))
        super().__init__(list(map(_without_edges_in_the_noise, map(_bin_edges, sizes), noise)))
        self.noise = noise
        self.hides_noise = bool(_NOISE_REACH * noise.max() <= _WIDEST_BIN)
        self.outward = self._outward(np.zeros(len(noise)), np.ones(len(noise)), *noise.T)

        typical = float(np.median(sizes))
        self.prior_widths = dict.fromkeys(_LEVELS, typical) | {
            "off log variance": 1.0,
            "on log variance": 1.0,
        }
        # What each parameter of the variances adds to their logs, shape (groups, 2).
        off, on = np.broadcast_to(np.eye(2)[:, None], (2, *noise.shape))
        self._effects = {"off log variance": off, "on log variance": on}
        if len(noise) > 1:
            self.prior_widths["variance tilt"], self._effects["variance tilt"] = 0.3, np.log(noise / typical)

        self._outlier_widths = {
            "outlier log odds": 3.0,
            "outlier log width": 2.0,
            "outlier shift": 3.0,
            "outlier log outward shift": 1.5,
            "bright skew": 3.0,
            "dim skew": 2.0,
        }
        spikes = {"outlier log width": np.log(1 + 2 / typical)}
        self.outlier_starts = [{}, spikes, {"outlier log odds": -2.0, "bright skew": 3.5, "dim skew": 1.0}]
        self._most_skews = _MOST_SKEW * np.clip(np.diff(noise**2) / noise, -1, 1)
        self._dimmer = noise < noise[:, ::-1]

    def table(self, values: Values) -> Table:
        variances = self._variances(values)[self._edge_groups]
        total = variances @ _MIXING + _OCCUPANCY_VARIANCE
        z = (self._edges - OCCUPANCIES - _pair(values) @ _MIXING) / np.sqrt(total)
        if self.has_outliers:
            below, standard_adjoint = self._below_with_outliers(z, values)
        else:
            below, standard_adjoint = ndtr(z), lambda d_below: (d_below * _normal(z), {})

        def adjoint(d_table: Array) -> dict[str, float]:
            d_z, gradient = standard_adjoint(self._d_below(d_table))
            d_logs = (-0.5 * d_z * z / total) @ _MIXING.T * variances
            for name, effect in self._effects.items():
                gradient[name] = float(np.vdot(effect[self._edge_groups], d_logs))
            return gradient | _named(_MIXING @ -(d_z / np.sqrt(total)).sum(axis=0))

        return self._probabilities(below), adjoint

    def _below_with_outliers(
        self, z: Array, values: Values
    ) -> tuple[Array, Callable[[Array], tuple[Array, dict[str, float]]]]:
        """The distribution function at the standardised edges ``z``, and its adjoint for ``z`` and the parameters."""
        fraction, width, shift = self._outliers(values, OCCUPANCIES)
        skews, d_skews = self._skews(values)
        normal, slope, by_skew = _normal_deviate(z, skews[self._edge_groups] @ _MIXING)
        wide, usual = z / width - shift, ndtr(normal)
        difference = ndtr(wide) - usual

        def adjoint(d_below: Array) -> tuple[Array, dict[str, float]]:
            d_normal, d_wide = d_below * (1 - fraction) * _normal(normal), d_below * fraction * _normal(wide)
            d_shifts, outward = -d_wide.sum(axis=0) / 3, np.exp(values["outlier log outward shift"])
            d_bright, d_dim = np.tensordot(d_skews[:, self._edge_groups], d_normal * by_skew @ _MIXING.T)
            return d_normal * slope + d_wide / width, {
                "outlier log odds": (d_below * difference).sum() * fraction * (1 - fraction),
                "outlier log width": -(d_wide * z).sum() * (width - 1) / width**2,
                "outlier shift": d_shifts.sum(),
                "outlier log outward shift": d_shifts @ (2 * OCCUPANCIES - 1) * outward,
                "bright skew": d_bright,
                "dim skew": d_dim,
            }

        return usual + fraction * difference, adjoint

    def draw(
        self, values: Values, groups: Array, occupancies: Array, normal: Array, random: Generator
    ) -> Array:
        if self.has_outliers:
            fraction, width, shift = self._outliers(values, occupancies)
            skewed = normal + _between(self._skews(values)[0][groups], occupancies) * (normal**2 - 1)
            normal = np.where(random.random(len(occupancies)) < fraction, (normal + shift) * width, skewed)
        sizes = np.sqrt(_between(self._variances(values)[groups], occupancies))
        return occupancies + _between(_pair(values), occupancies) + normal * sizes

    def _variances(self, values: Values) -> Array:
        return self.noise**2 * np.exp(sum(values[name] * effect for name, effect in self._effects.items()))

    def _skews(self, values: Values) -> tuple[Array, Array]:
        """A sixth of the skewness, shape (groups, 2), and its slopes in the bright and the dim skew."""
        bright, dim = expit(values["bright skew"] + _SKEW_LOGIT), expit(values["dim skew"])
        skews = self._most_skews * bright * np.where(self._dimmer, dim, 1)
        return skews, np.array([skews * (1 - bright), skews * (1 - dim) * self._dimmer])

    @staticmethod
    def _outliers(values: Values, occupancies: Array) -> tuple[float, float, Array]:
        """Their fraction of the frames, their width in units of the noise, and their shift in units of that width."""
        outward = np.exp(values["outlier log outward shift"]) * (2 * occupancies - 1)
        return (
            expit(_OUTLIER_LOG_ODDS + values["outlier log odds"]),
            1 + np.exp(values["outlier log width"]),
            (values["outlier shift"] + outward) / 3,
        )


class MultipliedCounts(GaussianNoise):
    """The noise of a camera that multiplies each photoelectron by a random gain, as an EMCCD does.

    A value is the sum of a Poisson number of exponential gains, of mean g, and Gaussian read noise. If these have
    the variances v and r, the log of its characteristic function about the mean is

        -t²/2 (r + v / (1 - i g t))

    and v grows by 2 g for each unit of the mean. So the gain follows from the noise at the two levels. The bins and
    the parameters are those of ``gaussian``, with one more for the read noise's fraction of the dim variance.
    """

    kind = "photon counts behind a multiplying register, as in an EMCCD"

    def __init__(self, gaussian: GaussianNoise) -> None:
        super().__init__(gaussian.noise)
        self.prior_widths["read noise logit"], self.outlier_starts = 2.0, []
        self._dim = int(np.argmin(self.noise.sum(axis=0)))
        self._least = _LEAST_READ_NOISE * self.noise[:, self._dim]
        self._inversions = [
            _inversion(edges, _HIGHEST / least, np.abs(edges).max() + 1 + _TAIL * noise.max())
            for edges, least, noise in zip(self.edges, self._least, self.noise, strict=True)
        ]

    @classmethod
    def if_possible(cls, emission: Emission) -> "MultipliedCounts | None":
        """The model in place of Gaussian noise that grows with the level, as shot noise does; otherwise None."""
        if not isinstance(emission, GaussianNoise):
            return None
        dim, bright = np.sort(emission.noise.sum(axis=0))
        return cls(emission) if bright > _LEAST_SHOT_NOISE * dim else None

    def table(self, values: Values) -> Table:
        variances, (off, on) = self._variances(values), _pair(values)
        step, read_fraction = 1 + on - off, expit(values["read noise logit"])
        gains, reads = self._gains_and_reads(values)
        below, kept = [], []
        for group, (t, weights) in enumerate(self._inversions):
            gamma, shot = 1 / (1 - 1j * gains[group] * t), variances[group] @ _MIXING - reads[group]
            gaussian = reads[group] + self._least[group] ** 2 + _OCCUPANCY_VARIANCE
            function = np.exp(1j * t * (off + step * OCCUPANCIES) - t**2 / 2 * (gaussian + shot * gamma))
            below.append(0.5 + (weights @ function).imag)
            kept.append((t, weights, function, gamma, shot))

        def adjoint(d_table: Array) -> dict[str, float]:
            d_below, d_levels, d_variances = self._d_below(d_table), np.zeros(2), np.zeros(variances.shape)
            d_gains, d_reads = np.zeros((2, len(kept)))
            for group, (t, weights, function, gamma, shot) in enumerate(kept):
                d_log = weights.T @ d_below[self._edge_groups == group] * function
                d_levels += _MIXING @ (t * d_log).real.sum(axis=0)
                d_log *= -(t**2) / 2
                d_variances[group] = _MIXING @ (d_log * gamma).imag.sum(axis=0)
                d_reads[group] = (d_log * (1 - gamma)).imag.sum()
                d_gains[group] = (d_log * shot * t * gamma**2).real.sum()
            d_levels -= np.array([-1, 1]) * (d_gains @ gains) / step
            d_variances += np.outer(d_gains, [-1, 1]) / (2 * step)
            d_variances[:, self._dim] += d_reads * read_fraction
            gradient = {
                name: np.vdot(effect, d_variances * variances) for name, effect in self._effects.items()
            }
            return gradient | _named(d_levels) | {"read noise logit": d_reads @ reads * (1 - read_fraction)}

        return self._probabilities(np.concatenate(below)), adjoint

    def draw(
        self, values: Values, groups: Array, occupancies: Array, normal: Array, random: Generator
    ) -> Array:
        """The gains are drawn afresh, so only the read noise keeps any correlation that ``normal`` has."""
        gain, read = (by_group[groups] for by_group in self._gains_and_reads(values))
        shot = np.maximum(_between(self._variances(values)[groups], occupancies) - read, 0)
        photons = np.minimum(shot / (2 * gain**2 + 1e-300), _MOST_PHOTONS)
        gains = (random.gamma(random.poisson(photons)) - photons) / np.sqrt(2 * photons + 1e-300)
        noise = np.sign(gain) * np.sqrt(shot) * gains + np.sqrt(read + self._least[groups] ** 2) * normal
        return occupancies + _between(_pair(values), occupancies) + noise

    def _gains_and_reads(self, values: Values) -> tuple[Array, Array]:
        """For each group: g, which is negative if off is the brighter level, and r above its least."""
        variances, (off, on) = self._variances(values), _pair(values)
        gains = np.diff(variances)[:, 0] / (2 * (1 + on - off))
        return gains, variances[:, self._dim] * expit(values["read noise logit"])


def _inversion(edges: Array, highest: float, reach: float) -> tuple[Array, Array]:
    """A column of t, and weights by which the probability below each edge is 1/2 + Im(weights @ function(t)).

    This is Gil-Pelaez's formula by the midpoint rule, which is exact for values within ``reach`` of each edge.
    """
    orders = np.arange(np.ceil(highest * reach / (2 * np.pi))) + 0.5
    t = 2 * np.pi / reach * orders
    return t[:, None], -np.exp(-1j * np.outer(edges, t)) / (np.pi * orders)


class PhotonCounts(BinnedValues):
    """Poisson counts. ``means`` (groups, 2) are the photons in a frame when off and when on.

    The parameters of the levels are the logs of factors on those. Outliers are frames with extra photons.
    """

    kind = "photon counts"

    def __init__(self, means: Array) -> None:
        edges, ordered = [], np.sort(means, axis=1)
        for low, high in ordered:
            places = low + (high - low) * _bin_edges(np.sqrt((low + high) / 2) / (high - low))
            last = high + (_OUTERMOST_EDGE + 1) * np.sqrt(high) + 2  # Small counts have a long upper tail.
            edges.append(np.unique(np.floor(np.append(places[places >= 0], last))) + 0.5)
        super().__init__(edges)
        self.means, self.prior_widths = means, dict.fromkeys(_LEVELS, 2.0)
        self.outward = self._outward(*ordered.T, *np.sqrt(ordered.T + 0.5))
        self._outlier_widths = {"outlier log odds": 3.0, "outlier log photons": 2.0}
        noise = np.median(np.sqrt(means.mean(axis=1)) / np.ptp(means, axis=1))
        self.outlier_starts = [{}, {"outlier log photons": np.log(1 + 2 / noise)}]

    def table(self, values: Values) -> Table:
        means, most = (self.means * np.exp(_pair(values)))[self._edge_groups], np.floor(self._edges)
        rates, fraction = means @ _MIXING, 0.0
        below = pdtr(most, rates)
        if self.has_outliers:
            fraction, added = self._outliers(values, self._edge_groups[:, None])
            difference = pdtr(most, rates + added) - below
            below = below + fraction * difference

        def adjoint(d_table: Array) -> dict[str, float]:
            d_below, gradient = self._d_below(d_table), {}
            d_rates = -d_below * (1 - fraction) * _poisson(most, rates)
            if self.has_outliers:
                d_wide = -d_below * fraction * _poisson(most, rates + added)
                d_rates = d_rates + d_wide
                gradient["outlier log odds"] = (d_below * difference).sum() * fraction * (1 - fraction)
                gradient["outlier log photons"] = (d_wide * added).sum()
            return gradient | _named((d_rates @ _MIXING.T * means).sum(axis=0))

        return self._probabilities(below), adjoint

    def draw(
        self, values: Values, groups: Array, occupancies: Array, normal: Array, random: Generator
    ) -> Array:
        rates = _between(self.means[groups] * np.exp(_pair(values)), occupancies)
        if self.has_outliers:
            fraction, added = self._outliers(values, groups)
            rates = rates + (random.random(len(occupancies)) < fraction) * added
        return random.poisson(rates)

    def _outliers(self, values: Values, groups: Array) -> tuple[float, Array]:
        """Their fraction of the frames, and the photons that they add in these groups."""
        added = np.sqrt(self.means.max(axis=1))[groups] * np.exp(values["outlier log photons"])
        return expit(_OUTLIER_LOG_ODDS + values["outlier log odds"]), added


class AcceptorCounts(Emission):
    """The acceptor's photons, which are binomial given the sum of both colours. Each sum is a group.

    ``efficiencies`` are the FRET efficiencies when off and when on, and the parameters shift their logits.
    The sum says nothing of the state, so a molecule's brightness and its dark frames do no harm.
    """

    kind = "photon counts in two colours"

    def __init__(self, efficiencies: Array, most: int) -> None:
        self.groups, self._counts = np.tril_indices(most + 1)
        self.efficiencies, self.prior_widths = np.clip(efficiencies, 0.1, 0.9), dict.fromkeys(_LEVELS, 3.0)
        self.outward, self.outlier_starts = np.zeros(len(self.groups)), []
        self._rest = self.groups - self._counts
        self._log_binomials = gammaln(self.groups + 1) - gammaln(self._counts + 1) - gammaln(self._rest + 1)

    def table(self, values: Values) -> Table:
        levels = expit(logit(self.efficiencies) + _pair(values))
        efficiency = levels @ _MIXING
        logs = np.outer(self._counts, np.log(efficiency)) + np.outer(self._rest, np.log1p(-efficiency))
        probabilities = np.exp(self._log_binomials[:, None] + logs)

        def adjoint(d_table: Array) -> dict[str, float]:
            d_logs = d_table * probabilities
            d_efficiency = self._counts @ d_logs / efficiency - self._rest @ d_logs / (1 - efficiency)
            return _named(_MIXING @ d_efficiency * levels * (1 - levels))

        return probabilities, adjoint

    def draw(
        self, values: Values, groups: Array, occupancies: Array, normal: Array, random: Generator
    ) -> Array:
        """The donor's and the acceptor's photons, shape (2, frames)."""
        acceptor = random.binomial(
            groups, _between(expit(logit(self.efficiencies) + _pair(values)), occupancies)
        )
        return np.array([groups - acceptor, acceptor])


def _between(pair: Array, occupancies: Array) -> Array:
    """A quantity at these occupancies, from its values when off and when on."""
    return pair[0] + occupancies * (pair[1] - pair[0])


def _normal(z: Array) -> Array:
    return np.exp(-0.5 * np.minimum(z**2, 400)) / np.sqrt(2 * np.pi)


def _poisson(counts: Array, rates: Array) -> Array:
    return np.exp(xlogy(counts, rates) - rates - gammaln(counts + 1))
