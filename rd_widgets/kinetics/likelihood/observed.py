"""How a process was observed: ideally, with a dead time, or once a frame. It is decided here alone."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from ...common.errors import InputError
from ...common.states import Array
from ...data.trajectory import Trajectory
from .chunks import Clock
from .dwell_densities import DwellDensity
from .frames import SampledProcess
from .ideal import IdealProcess
from .missed_events import ApparentProcess
from .sequence import SequenceLikelihood


class GeneratorLikelihood(Protocol):
    """The likelihood of one record, for any process given by its generator."""

    def __call__(self, generator: Array, on_count: int) -> tuple[float, Array]:
        """lnL and d lnL / d generator, diagonal included. The first ``on_count`` phases are on.

        lnL is -inf where the record is impossible, or the rates are beyond reach.
        """


def likelihood_of(
    trajectory: Trajectory, checkpoint: Callable[[], None] | None = None
) -> GeneratorLikelihood:
    """The likelihood that suits the way in which ``trajectory`` was recorded."""
    return ListedDwells(SequenceLikelihood(trajectory, checkpoint=checkpoint))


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
    """The same for a user's model, whose rates may be beyond the reach of the correction."""
    try:
        return observed_process(generator, on_count, clock).sources
    except np.linalg.LinAlgError:
        raise InputError(
            f"Missed events cannot be corrected at a dead time of {clock.dead_time:g} s: one state of this "
            "model almost never lasts that long, or its slowest rate is too far from the dead time. "
            "Check the units."
        ) from None


class ListedDwells:
    """The ``GeneratorLikelihood`` of a list of dwells."""

    def __init__(self, sequence: SequenceLikelihood) -> None:
        self._sequence = sequence

    def __call__(self, generator: Array, on_count: int) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            try:
                process = observed_process(generator, on_count, self._sequence.clock)
                value = self._sequence(process.sources, gradient=True)
                if np.isfinite(value) and np.isfinite(gradient := process.generator_gradient()).all():
                    return value, gradient
            except np.linalg.LinAlgError:
                pass
        return -np.inf, np.zeros(generator.shape)
