"""A list of dwells: exact, with the events below a dead time missed, or counted in whole frames."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np

from ..common.errors import InputError
from ..common.states import STATES, Array, other
from ..data.trajectory import Trajectory
from ..data.units import format_time
from ..phase_type.dwell_densities import DwellDensity
from ..phase_type.markov import joint_density, steady_entries
from .base import Observation, Resolution
from .frame_counts import SampledProcess
from .ideal import IdealProcess
from .missed_events import ApparentProcess
from .sequence import Clock, SequenceLikelihood

BRIEFEST = 8.0  # In dead times per time constant. One dwell in 3,000 of so brief a component is seen.

_BRIEFEST_UNBIASED = 1.5  # In dead times or frames. Such a component loses half of its dwells.
_EARLY_PEAK = 0.25  # A peak in a density before this fraction of the mean dwell is suspect.


class DwellList(Observation):
    """The dwells of ``trajectory``, with its own dead time and frame time. ``checkpoint`` may raise to cancel.

    ``rounded`` is as in ``SequenceLikelihood``.
    """

    observed: ClassVar[str] = "dwells"

    def __init__(
        self, trajectory: Trajectory, checkpoint: Callable[[], None] | None = None, *, rounded: bool = False
    ) -> None:
        self._trajectory, self._checkpoint, self.is_rounded = trajectory, checkpoint, rounded
        self._sequence: SequenceLikelihood | None = None

    @property
    def sequence(self) -> SequenceLikelihood:
        """The likelihood of the dwells under any densities. It is laid out when first needed."""
        if self._sequence is None:
            self._sequence = SequenceLikelihood(
                self._trajectory, checkpoint=self._checkpoint, rounded=self.is_rounded
            )
        return self._sequence

    def log_likelihood(self, generator: Array, on_count: int, values: Array) -> tuple[float, Array, Array]:
        with np.errstate(all="ignore"):
            try:
                process = observed_process(generator, on_count, self.sequence.clock)
                value = self.sequence(process.densities, gradient=True)
                if np.isfinite(value) and np.isfinite(gradient := process.generator_gradient()).all():
                    return value, gradient, np.zeros(0)
            except np.linalg.LinAlgError:
                pass
        return -np.inf, np.zeros(generator.shape), np.zeros(0)

    def segment_log_likelihoods(self, generator: Array, on_count: int) -> Array:
        return self.sequence.by_segment(observed_densities(generator, on_count, self.sequence.clock))

    def weighted_gradient(self, generator: Array, on_count: int, weights: Array) -> Array:
        process = observed_process(generator, on_count, self.sequence.clock)
        self.sequence.gather_weighted(process.densities, weights)
        return process.generator_gradient()

    def rough_means(self) -> Array:
        return np.array([self._trajectory.dwells(state).mean() for state in STATES])

    @property
    def resolution(self) -> Resolution:
        record, dead_time = self._trajectory, Clock.of(self._trajectory).dead_time
        time, name = (
            (record.dead_time, "dead time") if record.dead_time else (record.frame_time or 0.0, "frame time")
        )
        return Resolution(
            time, name, _BRIEFEST_UNBIASED * time, 0.0, BRIEFEST / dead_time if dead_time else np.inf
        )

    def missing_dwells(self, mean: float) -> tuple[float, str]:
        consequence = (
            "the fastest components are artefacts. Set the dead time to the instrument's resolution."
        )
        return _EARLY_PEAK * mean, consequence

    def label(self) -> str:
        record = self._trajectory
        if record.dead_time:
            return f"with a dead time of {format_time(record.dead_time)}"
        return f"in frames of {format_time(record.frame_time)}" if record.frame_time else "as exact dwells"


def observed_process(
    generator: Array, on_count: int, clock: Clock
) -> ApparentProcess | SampledProcess | IdealProcess:
    """The dwells of a process as a list with this dead time and frame time shows them."""
    if clock.dead_time:
        return ApparentProcess(generator, on_count, clock.dead_time)
    if clock.frame_time is not None:
        return SampledProcess(generator, on_count, clock.frame_time)
    return IdealProcess(generator, on_count)


def observed_densities(generator: Array, on_count: int, clock: Clock) -> Mapping[str, DwellDensity]:
    """The densities of ``observed_process`` for a user's model, with a clear error if they are beyond reach."""
    try:
        return observed_process(generator, on_count, clock).densities
    except np.linalg.LinAlgError:
        raise InputError(
            f"Missed events cannot be corrected at a dead time of {clock.dead_time:g} s: one state of this "
            "model almost never lasts that long, or its slowest rate is too far from the dead time. "
            "Check the units."
        ) from None


def matrices_at(density: DwellDensity, u: Array, order: int) -> Array:
    """A density's matrices (from, to, len(u)), with their scale put back."""
    matrices, log_scale, _ = density.evaluate(np.minimum(u, 1e30), order)
    return matrices * np.exp(log_scale)


class PredictedDwells:
    """The single and joint distributions of dwells at steady state, from a density for each state."""

    def __init__(self, densities: Mapping[str, DwellDensity]) -> None:
        self._densities = densities
        self.total = {x: matrices_at(densities[x], np.zeros(1), 1)[:, :, 0] for x in STATES}
        self.entry = steady_entries(self.total["on"], self.total["off"])

    def single(self, state: str, matrices: Array) -> Array:
        """The distribution of one state's dwells, from its ``densities`` or ``bins``."""
        return self.entry[state] @ matrices.sum(axis=1)

    def joint(self, x: str, y: str, first: Array, second: Array) -> Array:
        """The distribution of a dwell in x and the next in y, from the ``densities`` or ``bins`` of each."""
        return joint_density(self.entry[x], first, self.total[other(x)] if x == y else None, second)

    def densities(self, state: str, u: Array) -> Array:
        """The matrices of densities at u, the time beyond the dead time."""
        return matrices_at(self._densities[state], np.maximum(u, 0), 0) * (u >= 0)

    def first_moments(self, state: str) -> Array:
        """The matrix of ∫ u φ(u) du, shape (from, to, 1), from which ``single`` gives the mean of u."""
        return matrices_at(self._densities[state], np.zeros(1), 2)

    def bins(self, state: str, u_edges: Array) -> Array:
        """The matrices of probabilities between these edges."""
        return np.maximum(-np.diff(matrices_at(self._densities[state], u_edges, 1), axis=2), 0)
