"""From one start to a maximum of a scheme's likelihood: explored on a subsample, and finished on all the data."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.optimize import with_observed_information
from ...common.progress import Monitor
from ...common.states import Array, Pair
from ...common.trust_region import Iterate, Region, maximize
from ...data.trajectory import Trajectory
from ..choice import as_fitted, has_samples, observe
from ..dwells import excerpts
from .parameters import Parameters

_WINDOWS = 8  # Enough stretches for a subsample to see a record that changes, with few breaks.


class SchemeLikelihood:
    """The log-likelihood of ``records``, each at its own conditions, as a function of the free parameters."""

    def __init__(self, parameters: Parameters, records: Sequence[Trajectory], monitor: Monitor) -> None:
        self._parameters = parameters
        self._observations = [observe(record, monitor.check) for record in records]
        self.dwell_count = sum(len(record) for record in records)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """lnL and its gradient; -inf where the data are impossible or the rates beyond reach."""
        parameters, value = self._parameters, 0.0
        with np.errstate(all="ignore"):
            rates = np.exp(parameters.log_rates(x))
            generators = parameters.generator(rates)
            d_generators = np.zeros(generators.shape)
            for index, observation in enumerate(self._observations):
                part, d_generators[index] = observation.profile(generators[index], parameters.on_count)
                value += part
            gradient = parameters.adjoint(rates, d_generators)
        return (value, gradient) if np.isfinite(gradient).all() else (-np.inf, np.zeros(len(x)))

    def near(self, x: Array) -> "SchemeLikelihood":
        """This likelihood with the instruments fitted at ``x``, as is needed for its curvature there."""
        parameters, centred = self._parameters, copy.copy(self)
        generators = parameters.generator(np.exp(parameters.log_rates(x)))
        centred._observations = [
            observation.fitted_to(generator, parameters.on_count)
            for observation, generator in zip(self._observations, generators, strict=True)
        ]
        return centred


def thinned(trajectory: Trajectory, dwell_count: int) -> Trajectory:
    """About ``dwell_count`` idealised dwells of ``trajectory``, in a few stretches spread evenly over it."""
    trajectory = as_fitted(trajectory, use_samples=False)
    if len(trajectory) <= dwell_count:
        return trajectory
    width = max(dwell_count // _WINDOWS, 1)
    starts = np.linspace(0, len(trajectory) - width, _WINDOWS).astype(int)
    return excerpts(trajectory, np.unique(starts[:, None] + np.arange(width)))


_SUBSAMPLE = 5000  # Dwells of one record. Fewer would save little, since building the model then dominates.
_WORTH_THINNING = 2.5  # Records are thinned only if they are this many times as long.
_GROWTH = 30  # The most by which one stage's data outnumber the last's.
_FEWEST = 64  # Dwells added to each record's subsample, so that a short record is not thinned away.
_PRIOR_WIDTH = 2.5  # While exploring, ln(rate) is held to the start as by a normal prior of this width.
_CURVATURE = 1 / 300  # Per dwell. From a distant start this guess takes fewer steps than the Hessian there.
_FLICKER = 2.0  # The slower rate of a flickering link at its start, times the dead time.
_REACH = 1e4  # Rates meet a limit this far beyond the time scales of the data.

# Log-likelihood still to be gained, at which the optimiser stops: while exploring, between stages, on all the
# data, and for the maximum that is reported. A maximum counts as reached within _CONVERGED.
_EXPLORING, _BETWEEN_STAGES, _ROUGH, _PRECISE, _CONVERGED = 0.01, 0.1, 1e-3, 1e-5, 0.05
_SETTLED = 2e-3  # Polishing ends once the predicted or the actual gain is below this.
_MOST_POLISHES = 6
_SADDLE = -0.05  # A curvature below this is not rounding.
_ARRIVED = 0.5  # A start has reached a known maximum within this much log-likelihood, by its quadratic.
_PRUNING_FACTOR = 4  # A start is pruned if even this many times its predicted gain would not reach the floor.


class Maximum(NamedTuple):
    """Where a maximisation on all the data ended, and whether that is a maximum."""

    point: Iterate
    converged: bool


class Maximizer:
    """Maximises the likelihood of some records, within the user's limits and others far outside the data's range.

    It works in stages. Only the last is the likelihood that is reported. The others are those of idealised dwells,
    thinned if they are many, so values from different stages are never compared.
    """

    def __init__(self, parameters: Parameters, records: Sequence[Trajectory], monitor: Monitor) -> None:
        self.parameters, self._records, self.monitor = parameters, records, monitor
        # Whether the cheap likelihood of the dwells only approximates the one that is reported.
        self.uses_samples = any(map(has_samples, records))
        total, smallest = sum(map(len, records)), _SUBSAMPLE * len(records) ** 0.5
        self.dwell_count = total
        sizes = [total] * (1 + self.uses_samples)
        if total > _WORTH_THINNING * smallest:
            steps = 1 if self.uses_samples else int(np.ceil(np.log(total / smallest) / np.log(_GROWTH)))
            sizes = np.geomspace(smallest, total, steps + 1).tolist()
        self._subsamples = [
            [thinned(record, round(len(record) * size / total) + _FEWEST) for record in records]
            for size in sizes[:-1]
        ]
        self._stages = [SchemeLikelihood(parameters, subsample, monitor) for subsample in self._subsamples]

        seen = self._subsamples[0] if self._subsamples else records
        durations = np.concatenate([record.durations for record in seen])
        is_on = np.concatenate([record.is_on for record in seen])[durations > 0]
        durations = durations[durations > 0]
        self._dwells = durations[is_on], durations[~is_on]
        self._gap = max((record.critical_time or 0) * record.gaps_in_scheme for record in records)
        slowest = -np.log(_REACH * max(durations.mean() * total, self._gap))
        fastest = np.log(_REACH / np.quantile(durations, 0.01))
        # The outer limits make room for the given rates, wherever they are.
        given = parameters.log_rates(parameters.start)
        self._outer_limits = Region.between(
            parameters.designs.reshape(given.size, parameters.count),
            (np.minimum(slowest, given) - parameters.offsets).ravel(),
            (np.maximum(fastest, given) - parameters.offsets).ravel(),
        )
        self.region = self._outer_limits & parameters.allowed
        self._centred: tuple[Array, SchemeLikelihood] | None = None

    @cached_property
    def likelihood(self) -> SchemeLikelihood:
        """The likelihood of all the data, by their samples where they have them."""
        return SchemeLikelihood(self.parameters, self._records, self.monitor)

    @property
    def first_stage(self) -> SchemeLikelihood:
        """The likelihood on which starts are explored."""
        return self._stages[0] if self._stages else self.likelihood

    def likelihood_near(self, x: Array) -> SchemeLikelihood:
        """``likelihood``, for work round ``x``. The last is kept, since every profile asks for the same."""
        if self._centred is None or not np.array_equal(x, self._centred[0]):
            self._centred = x, self.likelihood.near(x)
        return self._centred[1]

    def with_information(self, point: Iterate) -> Iterate:
        """``point`` with the information of all the data there."""
        objective = self.likelihood_near(point.x)
        if self.uses_samples:  # The differences must all be of one function, to the last digits.
            point = Iterate.at(objective, point.x, point.information)
        return with_observed_information(objective, point)

    def inside(self, x: Array) -> Array:
        """The allowed point nearest to ``x``."""
        nearest = self.region.nearest(x)
        return self.parameters.start if nearest is None else nearest

    def random_start(self, rng: np.random.Generator) -> Array:
        """A start whose lifetimes are spread over the dwells of each state."""
        parameters, times = self.parameters, []
        counts = parameters.on_count, parameters.size - parameters.on_count
        for dwells, count in zip(self._dwells, counts, strict=True):
            low, high = np.log(np.quantile(dwells, [0.1, 0.98])) if len(dwells) else (0, 0)
            times.append(
                np.exp(low + (high - low) * (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count)
            )
        if self._gap and counts[1] > 1:  # One substate must last through the gaps between groups.
            times[1][-1] = 5 * self._gap
        return parameters.random_start(rng, *times)

    def flicker_starts(self, x: Array) -> Iterator[tuple[Pair, Array]]:
        """``x`` with each two-way link between on and off in turn sped up until the dead time hides most of it."""
        parameters, dead_time = self.parameters, max(record.dead_time for record in self._records)
        log_rates = parameters.quantities(x)[: len(parameters.edges)]
        for index, edge in enumerate(parameters.edges if dead_time else ()):
            if (
                parameters.sources[index] < parameters.on_count <= parameters.targets[index]
                and edge[::-1] in parameters.edges
            ):
                both = np.array([other in (edge, edge[::-1]) for other in parameters.edges])
                faster = np.log(_FLICKER / dead_time) - log_rates[both].min()
                if faster > 1 and parameters.basis[: len(both)][both].any(axis=1).all():
                    yield edge, x + faster * both @ parameters.basis[: len(both)]

    def explore(self, start: Array, known: Sequence[Iterate] = ()) -> Iterate:
        """The local maximum from ``start`` at the first stage. Its value is -inf if the start is impossible.

        It stops early if it comes to one of the ``known`` maxima.
        """
        start = self.inside(start)

        def with_prior(x: Array) -> tuple[float, Array]:
            value, gradient = self.first_stage(x)
            d_prior = (start - x) / _PRIOR_WIDTH**2
            return value + d_prior @ (x - start) / 2, gradient + d_prior

        def arrived(point: Iterate) -> bool:
            return any(
                (point.x - best.x) @ best.information @ (point.x - best.x) < 2 * _ARRIVED for best in known
            )

        point = Iterate.at(
            with_prior, start, np.eye(len(start)) * (self.first_stage.dwell_count * _CURVATURE)
        )
        if not np.isfinite(point.value):
            return point
        point = maximize(
            with_prior,
            point if known else with_observed_information(with_prior, point),
            self.region,
            _EXPLORING,
            arrived,
        )
        d_prior = (start - point.x) / _PRIOR_WIDTH**2
        return Iterate(
            point.x,
            point.value - d_prior @ (point.x - start) / 2,
            point.gradient - d_prior,
            point.information,
        )

    def finish(self, point: Iterate, floor: float = -np.inf, *, has_information: bool = False) -> Maximum:
        """From an explored ``point`` to the maximum on all the data, unless that is plainly below ``floor``.

        With ``has_information``, the point's information is good enough to start from.
        """
        count, region = self.first_stage.dwell_count, self.region

        def is_pruned(point: Iterate) -> bool:
            return (
                point.value < floor and point.value + _PRUNING_FACTOR * point.predicted_gain(region) < floor
            )

        if self._stages and not (has_information or self.uses_samples) and np.isfinite(point.value):
            # The Hessian costs little on the subsample, and saves steps on all the data.
            point = with_observed_information(self.first_stage, point)
        for stage in (*self._stages[1:], self.likelihood):
            point = Iterate.at(stage, point.x, point.information * (stage.dwell_count / count))
            if not np.isfinite(point.value):
                return Maximum(point, False)
            if stage is not self.likelihood:
                point, count = maximize(stage, point, region, _BETWEEN_STAGES), stage.dwell_count
        if not has_information and (self.uses_samples or not self._stages):
            point = with_observed_information(self.likelihood, point)
        point = maximize(self.likelihood, point, region, _ROUGH, is_pruned)
        return Maximum(point, point.predicted_gain(region) < _CONVERGED)

    def polish(self, point: Iterate) -> Maximum:
        """The maximum at a finished ``point`` to full precision, with its observed information."""
        region = self.region
        point = maximize(self.likelihood, point, region, _PRECISE)
        for _ in range(_MOST_POLISHES):
            point = self.with_information(point)
            better = self._off_saddle(point)
            if better is point and point.predicted_gain(region) < _SETTLED:
                return Maximum(point, True)
            better = maximize(self.likelihood_near(point.x), better, region, _PRECISE)
            if better.value - point.value < _SETTLED:
                return Maximum(point, point.predicted_gain(region) < 2 * _CONVERGED)
            point = better
        point = self.with_information(point)
        return Maximum(point, point.predicted_gain(region) < _CONVERGED)

    def _off_saddle(self, point: Iterate) -> Iterate:
        """A higher point along a direction that curves upwards, as between two like substates."""
        curvatures, axes = np.linalg.eigh(point.information)
        if curvatures.min(initial=0) < _SADDLE:
            for length in (0.5, -0.5, 0.1, -0.1):
                moved = Iterate.at(
                    self.likelihood, self.inside(point.x + length * axes[:, 0]), point.information
                )
                if moved.value > point.value + _ROUGH:
                    return moved
        return point
