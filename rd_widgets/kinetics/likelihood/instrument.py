"""The instrument's parameters in the likelihood of the samples: which are needed, and their best values.

What is needed is decided once for a recording, under a two-state process, so that the likelihoods of all
models of it can be compared. The values are fitted afresh for every model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

from ...common.errors import InputError
from ...common.limits import MAX_SAMPLED_PHASES
from ...common.states import Array
from ...data.noise.binning import BinnedSamples
from ..phase_type.markov import stationary
from .samples import Evaluation, SampleLikelihood

_DECIDING_FRAMES = 2**17  # Enough to see outliers and a short exposure wherever they matter.
_TAIL_ZONES = (-np.inf, -3.75, -2.25, 2.25, 3.75, np.inf)  # In units of the noise beyond a level.
_TAIL_EVIDENCE = 10.0  # In log-likelihood. Gaussian noise stays below it in all but about 1 record in 10,000.
_EXPOSURE_EVIDENCE = 3.0  # The same for an exposure that is shorter than the frame, which few cameras have.
_OPEN, _GLANCE, _ANGLE_SCALE = np.pi / 2, 0.3, 2.0  # Angles of the aperture, and the width of their prior.
_SETTLED = 1e-3  # The log-likelihood that may be left to gain from the instrument's parameters.
_MOST_STEPS = 8
_DIFFERENCE, _FLATTEST = 0.01, 1e-4  # In units of the rough errors.
_FARTHEST = 0.5  # In the log of a mean. Past it, a straight line is a poor guide.


@dataclass(frozen=True, eq=False)
class Instrument:
    """The likelihood of the samples with the instrument's parameters near ``x``.

    They are the emission's and then, if ``free_aperture``, the aperture's angle. A weak normal prior keeps
    those that the data do not fix. ``generator`` and ``on_count`` are the process for which ``x`` is best.
    """

    likelihood: SampleLikelihood
    x: Array
    free_aperture: bool
    generator: Array
    on_count: int

    @property
    def noise(self) -> Array:
        """The emission's parameters."""
        return self.x[: len(self.x) - self.free_aperture]

    @property
    def openness(self) -> float:
        """The aperture's, from 0 to 1."""
        return float(np.sin(self.x[-1]) ** 2) if self.free_aperture else 1.0

    @property
    def has_outliers(self) -> bool:
        emission = self.likelihood.samples.emission
        return emission.outlier_count > 0 and len(self.noise) == len(emission.scales)

    def joint(self, generator: Array, on_count: int, x: Array) -> tuple[float, Array, Array]:
        """lnL, and its gradients in the generator and in ``x``; -inf where they are beyond reach."""
        if len(generator) > MAX_SAMPLED_PHASES:
            raise InputError(
                f"A model of {len(generator)} substates or phases is past the limit of {MAX_SAMPLED_PHASES} for a fit "
                "of samples. use_samples=False fits the listed dwells."
            )
        size = len(self.noise)
        scales = np.append(self.likelihood.samples.emission.scales[:size], _ANGLE_SCALE)[: len(x)]
        offsets = (x - np.append(np.zeros(size), _OPEN / 2)[: len(x)]) / scales
        with np.errstate(all="ignore"):
            try:
                found = self.likelihood(generator, on_count, x[:size], *x[size:])
                d_x = np.append(found.d_noise, found.d_angle)[: len(x)] - offsets / scales
                if np.isfinite(found.value + found.d_generator.sum() + d_x.sum()):
                    return found.value - offsets @ offsets / 2, found.d_generator, d_x
            except (np.linalg.LinAlgError, ValueError):  # Rates that are not finite.
                pass
        return -np.inf, np.zeros(generator.shape), np.zeros(len(x))

    def profile(self, generator: Array, on_count: int) -> tuple[float, Array]:
        """lnL and its gradient in the generator, with the instrument's parameters at their best for it."""
        return self._best_for(generator, on_count)[1:]

    def fitted_to(self, generator: Array, on_count: int) -> "Instrument":
        """The same, centred on the parameters that are best for this process."""
        return replace(self, x=self._best_for(generator, on_count)[0], generator=generator, on_count=on_count)

    @cached_property
    def evaluation(self) -> Evaluation:
        """At the instrument's own process and parameters."""
        return self.likelihood(self.generator, self.on_count, self.noise, *self.x[len(self.noise) :])

    @cached_property
    def errors(self) -> Array:
        """Rough standard errors of ``x``: those that it would have if the path were known."""
        emission, by_share = self.likelihood.samples.emission, self.evaluation.counts
        frames = np.array([np.bincount(emission.groups, column) for column in by_share.T]).T[emission.groups]
        table, scales = emission.table(self.noise)[0], emission.scales[: len(self.noise)]
        slopes = [
            (emission.table(self.noise + step)[0] - table) / step.sum() for step in np.diag(1e-5 * scales)
        ]
        information = [(frames * slope**2 / (np.abs(table) + 1e-6)).sum() for slope in slopes] + 1 / scales**2
        mixed_frames = np.abs(by_share[:, 1:-1]).sum()
        return np.append(information, 4 + mixed_frames / 10)[: len(self.x)] ** -0.5

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        """The inverse of minus the Hessian in ``x``, and how the best ``x`` moves with the logs of the two means."""
        on = (np.arange(len(self.generator)) < self.on_count)[:, None]
        moves = [(self.generator, self.x + step) for step in [0, *np.diag(_DIFFERENCE * self.errors)]]
        moves += [(self.generator * np.exp(-(_DIFFERENCE**2) * rows), self.x) for rows in (on, ~on)]
        here, *moved = (self.joint(generator, self.on_count, x)[2] for generator, x in moves)
        hessian = (here - np.array(moved[:-2])) * self.errors / _DIFFERENCE
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        root = self.errors[:, None] * vectors
        covariance = root / np.maximum(np.abs(values), _FLATTEST) @ root.T
        return covariance, covariance @ (np.array(moved[-2:]) - here).T / _DIFFERENCE**2

    def _best_for(self, generator: Array, on_count: int) -> tuple[Array, float, Array]:
        """Newton steps from where the two means point to.

        The means are the whole of a two-state process. For any other the first step is always taken, so that
        differences of the gradient see how the instrument responds.
        """
        covariance, slopes = self._response
        change = np.nan_to_num(_log_means(generator, on_count) - _log_means(self.generator, self.on_count))
        x, length = self.x + slopes @ np.clip(change, -_FARTHEST, _FARTHEST), 1.0
        value, d_generator, d_x = self.joint(generator, on_count, x)
        settled = len(generator) == len(self.generator) == 2 and d_x @ covariance @ d_x < 2 * _SETTLED
        for _ in range(_MOST_STEPS if np.isfinite(value) and not settled else 0):
            step = length * covariance @ d_x
            found = self.joint(generator, on_count, x + step)
            if found[0] < value - _SETTLED:
                length /= 4
                continue
            change = d_x - found[2]
            x, (value, d_generator, d_x), length = x + step, found, 1.0
            if d_x @ covariance @ d_x < 2 * _SETTLED:
                break
            if step @ change > 0:  # Far from the instrument's own process, learn the curvature (BFGS).
                across = np.eye(len(x)) - np.outer(step, change) / (step @ change)
                covariance = across @ covariance @ across.T + np.outer(step, step) / (step @ change)
        return x, value, d_generator


def calibrated(samples: BinnedSamples, checkpoint: Callable[[], None]) -> Instrument:
    """Fit a two-state process, and add outliers and a free aperture if the samples ask for them."""
    emission, filtered = samples.emission, samples.aperture.filtered
    part = SampleLikelihood(samples, _DECIDING_FRAMES)
    x = np.append(np.zeros(len(emission.scales) - emission.outlier_count), [_OPEN / 2] * filtered)
    rates = -np.log1p(-samples.levels.leaving) / samples.frame_time
    first = Instrument(part, x, filtered, _two_state(np.log(rates)), 1)
    best, value = _climbed(first, checkpoint)
    if emission.outlier_count and tail_evidence(best) > _TAIL_EVIDENCE:
        tried = []
        for width in (
            0.0,
            np.log(1 + 2 / np.median(samples.levels.relative_noise)),
        ):  # Heavy tails, and spikes.
            outliers = np.array([0.0, width, 0.0, 0.0])[: emission.outlier_count]
            tried.append(_climbed(replace(best, x=np.insert(best.x, len(best.noise), outliers)), checkpoint))
        best, value = max(tried, key=lambda found: found[1])
    if not filtered:
        glance = replace(
            first, x=np.concatenate([first.x, best.x[len(first.x) :], [_GLANCE]]), free_aperture=True
        )
        glance, its_value = _climbed(glance, checkpoint)
        if its_value - value > _EXPOSURE_EVIDENCE:
            best = glance
    if len(samples.bins) > _DECIDING_FRAMES:
        best = _climbed(replace(best, likelihood=SampleLikelihood(samples)), checkpoint)[0]
    return best


def _log_means(generator: Array, on_count: int) -> Array:
    """Of the on and the off dwells: each is its state's share of the time over the flux between the states."""
    with np.errstate(all="ignore"):
        steady = stationary(generator)
        flux = steady[:on_count] @ generator[:on_count, on_count:].sum(axis=1)
        return np.log([steady[:on_count].sum() / flux, steady[on_count:].sum() / flux])


def _two_state(log_rates: Array) -> Array:
    """The generator with these rates of leaving off and on. On is the first phase."""
    opening, closing = np.exp(np.minimum(log_rates, 200))
    return np.array([[-closing, closing], [opening, -opening]])


def _climbed(start: Instrument, checkpoint: Callable[[], None]) -> tuple[Instrument, float]:
    """The best two-state process and instrument together, and their lnL."""
    rates = -np.diag(start.generator)[::-1]
    cycles = start.likelihood.frame_count * start.likelihood.samples.frame_time / (1 / rates).sum()
    origin = np.append(np.log(rates), start.x)
    units = np.append(np.full(2, (cycles + 4) ** -0.5), start.errors)

    def negative(scaled: Array) -> tuple[float, Array]:
        checkpoint()
        x = origin + units * scaled
        generator = _two_state(x[:2])
        value, d_generator, d_x = start.joint(generator, 1, x[2:])
        return min(-value, 1e300), -units * np.append((d_generator * generator).sum(axis=1)[::-1], d_x)

    found = minimize(
        negative, np.zeros(len(origin)), jac=True, method="BFGS", options={"gtol": 0.02, "maxiter": 80}
    )
    x = origin + units * found.x
    return replace(start, x=x[2:], generator=_two_state(x[:2])), -float(found.fun)


def expected_counts(instrument: Instrument) -> tuple[Array, Array]:
    """The frames seen in each bin, and those that the noise would put there on the paths that were inferred."""
    emission, by_share = instrument.likelihood.samples.emission, instrument.evaluation.counts
    frames = np.array([np.bincount(emission.groups, column) for column in by_share.T]).T[emission.groups]
    return by_share.sum(axis=1), (frames * emission.table(instrument.noise)[0]).sum(axis=1)


def tail_evidence(instrument: Instrument) -> float:
    """For too many frames on the outer side of the levels, where no kinetics can put them."""
    zones = np.searchsorted(_TAIL_ZONES[1:-1], instrument.likelihood.samples.emission.outward)
    seen, expected = (np.bincount(zones, own, 5)[[0, 1, 3, 4]] for own in expected_counts(instrument))
    expected = np.add(expected, 0.2)  # So that one stray frame is no evidence.
    return float((xlogy(seen, seen / expected) - seen + expected)[seen > expected].sum())
