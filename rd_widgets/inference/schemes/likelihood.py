"""The likelihood of records as a function of a scheme's free parameters, with its analytic gradient."""

from collections.abc import Sequence

import numpy as np

from ...common.progress import Monitor
from ...common.states import Array
from ...data.trajectory import Trajectory
from ...kinetics.likelihood.chunks import Clock
from ...kinetics.likelihood.frames import SampledProcess
from ...kinetics.likelihood.ideal import IdealProcess
from ...kinetics.likelihood.missed_events import ApparentProcess
from ...kinetics.likelihood.sequence import SequenceLikelihood
from ..dwells import excerpts
from .parameters import Parameters

_WINDOWS = 8


def observed_process(
    generator: Array, on_count: int, clock: Clock
) -> ApparentProcess | SampledProcess | IdealProcess:
    """The process as a recording with this dead time and frame time shows it."""
    if clock.dead_time:
        return ApparentProcess(generator, on_count, clock.dead_time)
    if clock.frame_time is not None:
        return SampledProcess(generator, on_count, clock.frame_time)
    return IdealProcess(generator, on_count)


class SchemeLikelihood:
    """The sum of the records' log-likelihoods. ``shifts`` (records, edges) adds to each one's ln(rates)."""

    def __init__(
        self, parameters: Parameters, records: Sequence[Trajectory], shifts: Array, monitor: Monitor
    ):
        self._parameters, self._shifts = parameters, shifts
        self._likelihoods = [SequenceLikelihood(record, True, monitor.check) for record in records]
        self.dwell_count = sum(len(record) for record in records)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """lnL and its gradient; -inf where the data are impossible or the rates beyond reach."""
        parameters, value, gradient = self._parameters, 0.0, np.zeros(len(x))
        with np.errstate(all="ignore"):
            for likelihood, shift in zip(self._likelihoods, self._shifts, strict=True):
                rates = np.exp(parameters.log_rates(x) + shift)
                try:
                    process = observed_process(
                        parameters.generator(rates), parameters.on_count, likelihood.clock
                    )
                    value += likelihood(process.sources, gradient=True)
                    if np.isfinite(value):
                        gradient += parameters.pull_back(rates, process.generator_gradient())
                except np.linalg.LinAlgError:
                    value = -np.inf
        return (value, gradient) if np.isfinite(gradient).all() else (-np.inf, np.zeros(len(x)))


def thinned(trajectory: Trajectory, dwell_count: int) -> Trajectory:
    """About ``dwell_count`` dwells, in a few stretches spread evenly over the record."""
    if len(trajectory) <= dwell_count:
        return trajectory
    width = max(dwell_count // _WINDOWS, 1)
    starts = np.linspace(0, len(trajectory) - width, _WINDOWS).astype(int)
    return excerpts(trajectory, np.unique(starts[:, None] + np.arange(width)))
