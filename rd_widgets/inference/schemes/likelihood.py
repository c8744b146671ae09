"""The likelihood of records as a function of a scheme's free parameters, with its analytic gradient."""

from collections.abc import Sequence

import numpy as np

from ...common.progress import Monitor
from ...common.states import Array
from ...data.trajectory import Trajectory
from ...kinetics.likelihood.observed import likelihood_of
from ..dwells import excerpts
from .parameters import Parameters

_WINDOWS = 8


class SchemeLikelihood:
    """The sum of the records' log-likelihoods. ``shifts`` (records, edges) adds to each one's ln(rates)."""

    def __init__(
        self, parameters: Parameters, records: Sequence[Trajectory], shifts: Array, monitor: Monitor
    ):
        self._parameters, self._shifts = parameters, shifts
        self._likelihoods = [likelihood_of(record, monitor.check) for record in records]
        self.dwell_count = sum(len(record) for record in records)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """lnL and its gradient; -inf where the data are impossible or the rates beyond reach."""
        parameters, value, gradient = self._parameters, 0.0, np.zeros(len(x))
        with np.errstate(all="ignore"):
            for likelihood, shift in zip(self._likelihoods, self._shifts, strict=True):
                rates = np.exp(parameters.log_rates(x) + shift)
                part, d_generator = likelihood(parameters.generator(rates), parameters.on_count)
                value += part
                gradient += parameters.pull_back(rates, d_generator)
        return (value, gradient) if np.isfinite(gradient).all() else (-np.inf, np.zeros(len(x)))


def thinned(trajectory: Trajectory, dwell_count: int) -> Trajectory:
    """About ``dwell_count`` dwells, in a few stretches spread evenly over the record."""
    if len(trajectory) <= dwell_count:
        return trajectory
    width = max(dwell_count // _WINDOWS, 1)
    starts = np.linspace(0, len(trajectory) - width, _WINDOWS).astype(int)
    return excerpts(trajectory, np.unique(starts[:, None] + np.arange(width)))
