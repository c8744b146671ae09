"""The maximum of a scheme's likelihood: starts are explored on a subsample and the best finished on all."""

from collections.abc import Sequence

import numpy as np

from ...common.errors import InputError
from ...common.progress import Monitor
from ...common.states import Array
from ...data.trajectory import Trajectory
from .likelihood import SchemeLikelihood, thinned
from .parameters import Parameters
from .trust_region import Iterate, Objective, climb, measured

_SAMPLE_DWELLS = 6000
_GROWTH = 30  # The most by which one stage's data outnumber the last's.
_TETHER = 2.5  # While exploring, ln(rate) is held to the start as by a normal prior of this width.
_REACH = 1e4  # Rates meet a soft wall this far beyond the time scales of the data.
_TOLERANCE = 1e-5


class Maximizer:
    """Finds the parameters that maximise the likelihood of some records."""

    def __init__(
        self, parameters: Parameters, records: Sequence[Trajectory], shifts: Array, monitor: Monitor
    ):
        self._parameters = parameters
        total = sum(len(record) for record in records)
        sizes = [total]
        if total > 2.5 * _SAMPLE_DWELLS:
            stages = int(np.ceil(np.log(total / _SAMPLE_DWELLS) / np.log(_GROWTH)))
            sizes = np.geomspace(_SAMPLE_DWELLS, total, stages + 1).tolist()
        samples = [
            [thinned(record, round(len(record) * size / total) + 64) for record in records] for size in sizes
        ]
        self._stages = [SchemeLikelihood(parameters, sample, shifts, monitor) for sample in samples]
        self.likelihood = self._stages[-1]

        durations = np.concatenate([record.durations for record in samples[0]])
        is_on = np.concatenate([record.is_on for record in samples[0]])
        self._dwells = durations[is_on], durations[~is_on]
        self._critical_time = max(record.critical_time or 0 for record in records)
        longest = max(durations.mean() * total, self._critical_time)
        self._walls = (
            -np.log(_REACH * longest) - shifts.max(axis=0),
            np.log(_REACH / np.quantile(durations[durations > 0], 0.01)) - shifts.min(axis=0),
        )
        self._moves = parameters.basis.any(axis=1)

    @property
    def sample_count(self) -> int:
        return self._stages[0].dwell_count

    def random_start(self, rng: np.random.Generator) -> Array:
        """A start whose lifetimes are spread over the dwells of each state."""
        parameters, times = self._parameters, []
        counts = parameters.on_count, parameters.size - parameters.on_count
        for dwells, count in zip(self._dwells, counts, strict=True):
            low, high = np.log(np.quantile(dwells[dwells > 0], [0.1, 0.98]))
            times.append(
                np.exp(low + (high - low) * (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count)
            )
        if self._critical_time and counts[1] > 1:
            times[1][-1] = 5 * self._critical_time
        return parameters.random_start(rng, *times)

    def explore(self, start: Array) -> Iterate:
        """The top nearest to a start, on the subsample. Its value is -inf if the start is impossible."""

        def tethered(x: Array) -> tuple[float, Array]:
            value, gradient = self._stages[0](x)
            pull = (start - x) / _TETHER**2
            return value + pull @ (x - start) / 2, gradient + pull

        point = self._point(tethered, start, np.eye(len(start)))
        if not np.isfinite(point.value):
            return point
        point = climb(tethered, measured(tethered, point), 0.01)
        value = point.value + ((point.x - start) ** 2).sum() / (2 * _TETHER**2)
        return Iterate(point.x, value, point.gradient, point.information)

    def finish(self, point: Iterate, *, precise: bool = True) -> tuple[Iterate, bool]:
        """The top on all the data, and whether it was reached. If ``precise``, its information is measured."""
        count = self.sample_count
        if len(self._stages) > 1 and precise:
            objective = self._walled(self._stages[0])
            point = measured(objective, self._point(objective, point.x, point.information))
        for stage in self._stages[1:] or self._stages:
            objective = self._walled(stage)
            point = self._point(objective, point.x, point.information * (stage.dwell_count / count))
            if not np.isfinite(point.value):
                raise InputError(
                    "The scheme gives the data no likelihood at these rates. Check that the rates and the "
                    "dwells are in the same unit of time, or give more starts."
                )
            point = climb(
                objective, point, (_TOLERANCE if precise else 1e-3) if stage is self.likelihood else 0.1
            )
            count = stage.dwell_count
        if not precise:
            return point, point.promise < 0.05
        for _ in range(6):
            point = measured(objective, point)
            better = self._off_saddle(objective, point)
            if better is point and point.promise < 2e-3:
                return point, True
            better = climb(objective, better, _TOLERANCE)
            if better.value - point.value < 2e-3:
                return point, point.promise < 0.1
            point = better
        point = measured(objective, point)
        return point, point.promise < 0.05

    def _off_saddle(self, objective: Objective, point: Iterate) -> Iterate:
        """A higher point along a direction that curves upwards, as between two alike substates."""
        curvatures, axes = np.linalg.eigh(point.information)
        if curvatures.min(initial=0) < -0.05:
            for length in (0.5, -0.5, 0.1, -0.1):
                moved = self._point(objective, point.x + length * axes[:, 0], point.information)
                if moved.value > point.value + 1e-3:
                    return moved
        return point

    @staticmethod
    def _point(objective: Objective, x: Array, information: Array) -> Iterate:
        return Iterate(x, *objective(x), information)

    def _walled(self, likelihood: SchemeLikelihood) -> Objective:
        def walled(x: Array) -> tuple[float, Array]:
            value, gradient = likelihood(x)
            excess = self.excess(x)
            return value - excess @ excess / 2, gradient - excess @ self._parameters.basis

        return walled

    def excess(self, x: Array) -> Array:
        """How far each ln(rate) has run past the time scales that the data can see."""
        log_rates = self._parameters.log_rates(x)
        return (log_rates - np.clip(log_rates, *self._walls)) * self._moves
