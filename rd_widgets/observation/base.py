"""What every fit, check and plot asks of a record, however it was observed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ..common.messages import AnalysisWarning
from ..common.states import Array
from ..data.trajectory import Trajectory

Values = Mapping[str, float]
"""The values of an instrument's parameters, or a gradient in them, by name."""

_DIFFERENCE = 1e-7  # As a fraction of the rate of leaving a phase.


@dataclass(frozen=True)
class Parameter:
    """A parameter of an instrument, with a weak normal prior that holds it where the data do not."""

    value: float
    prior_width: float
    prior_mean: float = 0.0


class Process(Protocol):
    """What an observation needs of a scheme or a form in order to simulate it."""

    def mean(self, state: str) -> float: ...

    def simulate(self, cycles: int, seed: Any) -> Trajectory: ...


@dataclass(frozen=True)
class Resolution:
    """The briefest events that a record can show.

    Attributes
    ----------
    time : float
        The dead time or the frame time in seconds; 0 for exact dwells.
    name : str
        Which of those it is, for messages.
    briefest_unbiased : float
        A time constant below this is easily biased.
    briefest_distinct : float
        A component below this cannot be told from a flaw in the noise, so a search does not add one.
    fastest_rate : float
        Faster rates than this, in 1/s, cannot be told apart.
    """

    time: float
    name: str
    briefest_unbiased: float
    briefest_distinct: float
    fastest_rate: float


class Observation(ABC):
    """A record together with a model of the instrument that made it.

    A process is given as its ``generator`` over phases, of which the first ``on_count`` are on. The defaults here
    suit an instrument that has no parameters, and whose dwells have densities that can be computed.
    """

    observed: ClassVar[str]
    """What the likelihood is of: "dwells" or "samples". Only likelihoods of the same data can be compared."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The instrument's parameters, which are fitted along with the process."""
        return {}

    @property
    def values(self) -> Array:
        """The present values of ``parameters``, in their order."""
        return np.array([parameter.value for parameter in self.parameters.values()])

    @property
    def start_information(self) -> Array:
        """The initial negative Hessian of ``values``, for a fit in which every rate is free."""
        return np.zeros((0, 0))

    @property
    @abstractmethod
    def resolution(self) -> Resolution:
        """The briefest events that the record can show."""

    @abstractmethod
    def log_likelihood(self, generator: Array, on_count: int, values: Array) -> tuple[float, Array, Array]:
        """lnL with the log prior of ``values``, and its gradients in ``generator`` (diagonal included) and ``values``.

        lnL is -inf where the record is impossible, or the rates are beyond numerical reach.
        """

    @abstractmethod
    def segment_log_likelihoods(self, generator: Array, on_count: int) -> Array:
        """The term of lnL from each segment of the trajectory. A molecule's is the sum over its segments."""

    def weighted_gradient(self, generator: Array, on_count: int, weights: Array) -> Array:
        """The gradient in ``generator`` of the sum of the segments' terms times their ``weights``.

        By default it is by finite differences, in which the diagonal follows the rest of its row.
        """
        value, gradient = (
            weights @ self.segment_log_likelihoods(generator, on_count),
            np.zeros(generator.shape),
        )
        for row, column in np.argwhere(~np.eye(len(generator), dtype=bool)):
            step, moved = -_DIFFERENCE * generator[row, row], generator.copy()
            moved[row, [column, row]] += step, -step
            gradient[row, column] = (weights @ self.segment_log_likelihoods(moved, on_count) - value) / step
        return gradient

    def profile(self, generator: Array, on_count: int) -> tuple[float, Array]:
        """lnL and its gradient in ``generator``, maximised over the instrument's parameters."""
        return self.log_likelihood(generator, on_count, self.values)[:2]

    def at(self, generator: Array, on_count: int, values: Array) -> Self:
        """This observation with the ``values`` that were fitted along with a process."""
        return self

    def fitted_to(self, generator: Array, on_count: int) -> Self:
        """This observation with the values that are best for a process. Take errors and residuals from it."""
        return self

    @abstractmethod
    def rough_means(self) -> Array:
        """A first estimate of the molecule's mean on and off dwells, in seconds."""

    def subsample(self, fraction: float) -> Self | None:
        """A cheaper observation of part of the record, or None if the record is too short for that to pay."""
        return None

    def tested_dwells(self, trajectory: Trajectory) -> Trajectory:
        """The dwells of the record whose histograms are to be tested against a model."""
        return trajectory

    def simulate(self, model: Process, trajectory: Trajectory, *, tested: bool) -> Trajectory | None:
        """The dwells of ``model`` as this instrument and the idealiser of ``trajectory`` would give them.

        With ``tested`` they correspond to ``tested_dwells``. None if their densities are known without simulation.
        """
        return None

    def residual_tests(self) -> dict[str, float]:
        """The p-values of tests of the noise model, by name."""
        return {}

    def misfit(self) -> float:
        """The log-likelihood that flaws in the noise model could lend to a spurious component."""
        return 0.0

    def signal_warnings(self, relaxation_rate: float) -> list[AnalysisWarning]:
        """Whether the instrument leaves too little of a signal whose autocorrelation decays at this rate."""
        return []

    @abstractmethod
    def missing_dwells(self, mean: float) -> tuple[float, str]:
        """How late the instrument can put a peak in a density with this ``mean``, and what follows if it does."""

    @abstractmethod
    def label(self) -> str:
        """How the record is fitted, to follow "fitted", such as "with a dead time of 30 µs"."""

    def describe(self) -> tuple[str, ...]:
        """Sentences on what was assumed about the data and done to them, for a methods section."""
        return ()
