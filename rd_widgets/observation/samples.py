"""What the observations of sampled traces share: fitting the instrument, testing residuals, and simulating.

Idealisation loses some dwells and adds others, so idealised dwells cannot be tested against a model's own
densities. The model is simulated through the fitted instrument instead, and idealised by the record's own rule.
Every such simulation is repeatable.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtrc, chdtri, xlogy

from ..common.errors import InputError
from ..common.limits import MAX_SAMPLED_PHASES
from ..common.messages import Advice, AnalysisWarning, Message
from ..common.optimize import Maximization, gradient_changes, inverse_root
from ..common.states import STATES, Array
from ..data.noise.levels import MoleculeLevels
from ..data.trajectory import Trajectory
from .base import Observation, Parameter, Process, Resolution, Values
from .molecules import log_means

EXPOSURE = "exposure angle"
"""The parameter whose squared sine is the exposure fraction. Without it, the whole frame is exposed."""
RATE_FACTOR = "log rate factor"
"""The parameter that stands for the systematic error. It multiplies all rates."""

TAIL_EVIDENCE = 10.0  # In log-likelihood. Gaussian noise stays below it in all but about 1 record in 10,000.

_EXPOSURE_PRIOR = {"prior_mean": np.pi / 4, "prior_width": 2.0}
_TAIL_ZONES = (-3.75, -2.25, 2.25, 3.75)  # In units of the noise beyond a level.
_LEAST_EXPECTED = 10  # Frames in a bin, for Pearson's χ² to hold.
_SPREAD_LEVEL = 1e-3  # The significance level of that test.
_TOLERANCE, _MOST_ITERATIONS = 1e-3, 80  # For maximising over the instrument's parameters.
_NEWTON_GAIN = 0.1  # In log-likelihood. Below this, the quadratic model of those parameters is trusted.
_FLATTEST = 1e-4  # The least curvature, in units of that with the path known.
_ALIKE = 0.005  # Processes whose rates differ by less than this fraction need the same instrument.
_FARTHEST = 0.5  # In the log of a mean. Past it, a straight line predicts the instrument's parameters poorly.
_BRIEFEST_UNBIASED = 0.25  # In frames. Such a component is seen only by the part of a frame that it fills.
# A peak is suspect before this fraction of the mean, and so many frames.
_EARLY_PEAK, _LONGEST_BLUR = 0.4, 15
_LONG_RECORD = 2**17  # Frames, past which a subsample saves time.
_COPIES = 4  # Of the record, in a simulation. That adds a quarter to the variance of a comparison.
_MOST_SAMPLES, _MOST_CYCLES = 2**21, 2**19  # These bound a simulation at a fraction of a second.


class Frames(Protocol):
    """A recording in the frames that are fitted. ``means`` has those of each trace, if samples were averaged."""

    @property
    def frame_time(self) -> float: ...
    @property
    def levels(self) -> MoleculeLevels: ...
    @property
    def means(self) -> list[Array]: ...
    @property
    def trace_scales(self) -> Array: ...


class Evaluation(NamedTuple):
    """lnL and its gradients, with the ``counts`` of frames expected in each hidden condition, given the data."""

    value: float
    d_generator: Array
    d_values: dict[str, float]
    counts: Array


class _Response(NamedTuple):
    """How the instrument's values go with the process, near the present one.

    ``slopes`` are those of the best values in the logs of the two mean dwells. ``couplings`` are the second
    derivatives of lnL in each value and the generator.
    """

    covariance: Array
    slopes: Array
    couplings: Array


class Residuals(NamedTuple):
    """For each bin: the frames ``seen`` in it, and those ``expected`` from the noise on the inferred paths.

    ``groups`` numbers the bins' groups of molecules. ``outward`` is how far a bin lies below the lower level
    (negative) or above the upper one, in units of the noise.
    """

    seen: Array
    expected: Array
    groups: Array
    outward: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleObservation(Observation):
    """The samples of a trace, with the instrument's parameters at their best for one process.

    Attributes
    ----------
    frames : Frames
        The data.
    generator, on_count
        That process.
    fitted : mapping of str to float
        The parameters' values. Those of the noise that are left out are at their prior mean, and the exposure is a
        parameter only if it is named here.
    systematic_error : float
        The standard deviation of the log of one factor on all rates. It stands for the error of the model of a
        filter, which no length of record would shrink, and so widens every interval.
    """

    observed: ClassVar[str] = "samples"

    frames: Frames
    generator: Array
    on_count: int = 1
    fitted: Values = field(default_factory=dict)
    systematic_error: float = 0.0

    # What each kind of noise supplies.

    @property
    @abstractmethod
    def frame_count(self) -> int:
        """The frames that count in the likelihood."""

    @property
    @abstractmethod
    def _prior_widths(self) -> Values:
        """The parameters of the noise, all of which have a prior mean of zero."""

    @abstractmethod
    def with_most_frames(self, count: int) -> Self:
        """This observation, of at most about ``count`` frames of the record."""

    @abstractmethod
    def evaluate(self, generator: Array, on_count: int, values: Values) -> Evaluation:
        """lnL and its gradients, with no prior and no factor on the rates."""

    @abstractmethod
    def _complete_information(self) -> Values:
        """Roughly the information on each parameter of the noise and on the exposure, if the path were known."""

    @abstractmethod
    def _residuals(self) -> Residuals:
        """The histogram of the frames, and its expectation."""

    @abstractmethod
    def _flicker_limits(self) -> tuple[float, float]:
        """In switches a frame: the fastest flicker that can be told from noise, and the fastest rate to try."""

    @abstractmethod
    def _simulated_samples(
        self, model: Process, trajectory: Trajectory, pieces: list[tuple[int, slice]], random: Generator
    ) -> list[Array]:
        """Samples for each piece, which is a trace's number and a place in one long simulation. Off is 0, on is 1."""

    @abstractmethod
    def _simulated_means(
        self, model: Process, pieces: list[tuple[int, slice]], random: Generator
    ) -> list[Array]:
        """Averaged frames, like ``frames.means``, for each piece."""

    def _smoothing(self) -> int:
        """How many averaged frames must be averaged again before a threshold can idealise them."""
        return 1

    # The instrument's parameters.

    @cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        found = {
            name: Parameter(self.fitted.get(name, 0.0), width) for name, width in self._prior_widths.items()
        }
        if EXPOSURE in self.fitted:
            found[EXPOSURE] = Parameter(self.fitted[EXPOSURE], **_EXPOSURE_PRIOR)
        if self.systematic_error:
            found[RATE_FACTOR] = Parameter(self.fitted.get(RATE_FACTOR, 0.0), self.systematic_error)
        return found

    @cached_property
    def named_values(self) -> dict[str, float]:
        """The value of every parameter."""
        return {name: parameter.value for name, parameter in self.parameters.items()}

    @property
    def exposure(self) -> float:
        """The exposure fraction, from 0 for the sharpest view of the signal to 1 for the most blurred."""
        return float(np.sin(exposure_angle(self.fitted)) ** 2)

    def with_values(self, values: Values) -> Self:
        """This observation with some parameters changed."""
        return replace(self, fitted={**self.fitted, **values})

    def at(self, generator: Array, on_count: int, values: Array) -> Self:
        return replace(self, generator=generator, on_count=on_count, fitted=self._named(values))

    def log_likelihood(self, generator: Array, on_count: int, values: Array) -> tuple[float, Array, Array]:
        if len(generator) > MAX_SAMPLED_PHASES:
            limit = (
                f"A model of {len(generator)} substates or phases is past the limit of {MAX_SAMPLED_PHASES} "
            )
            remedy = Message(Advice("use_samples", False), " fits the idealised dwells.")
            raise InputError(limit + "for a fit of samples. " + remedy)
        means, widths = self._prior
        deviations = (values - means) / widths
        with np.errstate(all="ignore"):
            try:
                found = self._with_rate_factor(generator, on_count, self._named(values))
                d_values = np.array([found.d_values[name] for name in self.parameters]) - deviations / widths
                if np.isfinite(found.value + found.d_generator.sum() + d_values.sum()):
                    return found.value - deviations @ deviations / 2, found.d_generator, d_values
            except (np.linalg.LinAlgError, ValueError):  # Rates that are not finite.
                pass
        return -np.inf, np.zeros(generator.shape), np.zeros(len(values))

    def profile(self, generator: Array, on_count: int) -> tuple[float, Array]:
        return self._best_values(generator, on_count)[1:]

    def fitted_to(self, generator: Array, on_count: int) -> Self:
        same_size = generator.shape == self.generator.shape and on_count == self.on_count
        tolerance = _ALIKE + self.systematic_error / 4
        if same_size and np.allclose(generator, self.generator, rtol=tolerance, atol=0):
            return self
        return self.at(generator, on_count, self._best_values(generator, on_count)[0])

    @cached_property
    def rough_errors(self) -> Array:
        """The standard errors that ``values`` would have if the path were known."""
        duration = self.frame_count * self.frames.frame_time
        cycles = np.nan_to_num(duration / self.rough_means().sum())
        information = {**self._complete_information(), RATE_FACTOR: cycles}
        return (np.array([information[name] for name in self.parameters]) + self._prior[1] ** -2.0) ** -0.5

    @cached_property
    def start_information(self) -> Array:
        """The systematic factor is all but fixed, since it is degenerate with free rates."""
        stiffness = [1e8 / self.systematic_error**2 if name == RATE_FACTOR else 0 for name in self.parameters]
        return self._rough_information() + np.diag(stiffness)

    def _rough_information(self) -> Array:
        return np.diag(self.rough_errors**-2.0)

    @cached_property
    def _prior(self) -> tuple[Array, Array]:
        means, widths = np.array([(p.prior_mean, p.prior_width) for p in self.parameters.values()]).T
        return means, widths

    def _named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.parameters, values.tolist(), strict=True))

    def _with_rate_factor(self, generator: Array, on_count: int, values: Values) -> Evaluation:
        factor = np.exp(values.get(RATE_FACTOR, 0.0))
        found = self.evaluate(generator * factor, on_count, values)
        found.d_values[RATE_FACTOR] = float(factor * np.vdot(found.d_generator, generator))
        return found._replace(d_generator=found.d_generator * factor)

    @cached_property
    def _response(self) -> _Response:
        on, errors = (np.arange(len(self.generator)) < self.on_count)[:, None], self.rough_errors

        def of_values(scaled: Array) -> tuple[float, Array]:
            values = self.values + scaled * errors
            value, d_generator, d_values = self.log_likelihood(self.generator, self.on_count, values)
            return value, np.append(d_values * errors, d_generator)

        origin = np.zeros(len(errors))
        changes = gradient_changes(of_values, origin, of_values(origin)[1], np.eye(len(errors)))
        information, couplings = np.split(changes, [len(errors)], axis=1)
        root = errors[:, None] * inverse_root((information + information.T) / 2, _FLATTEST)
        covariance, couplings = (
            root @ root.T,
            -(couplings / errors[:, None]).reshape(-1, *self.generator.shape),
        )
        by_means = -np.einsum("vij,ij,is->vs", couplings, self.generator, np.hstack([on, ~on]))
        return _Response(covariance, covariance @ by_means, couplings)

    def _best_values(self, generator: Array, on_count: int) -> tuple[Array, float, Array]:
        """The values that are best for a process, with lnL and its gradient in the generator there.

        They are predicted from the two mean dwells. For a process like the present one that is nearly right, and the
        Newton step that remains is allowed for without being taken.
        """
        covariance, slopes, couplings = self._response
        change = np.nan_to_num(log_means(generator, on_count) - log_means(self.generator, self.on_count))
        tried: dict[bytes, tuple[float, Array, Array]] = {}

        def evaluated(values: Array) -> tuple[float, Array, Array]:
            if (key := values.tobytes()) not in tried:
                tried[key] = self.log_likelihood(generator, on_count, values)
            return tried[key]

        def left_to_gain(values: Array) -> float:
            gradient = evaluated(values)[2]
            return float(gradient @ covariance @ gradient) / 2

        values = self.values + slopes @ np.clip(change, -_FARTHEST, _FARTHEST)
        value, d_generator, d_values = evaluated(values)
        step, is_like = (
            covariance @ d_values,
            (len(generator), on_count) == (len(self.generator), self.on_count),
        )
        if is_like and (gain := left_to_gain(values)) < _NEWTON_GAIN:
            slower = self.generator.diagonal() / generator.diagonal()
            return (
                values + step,
                value + gain,
                d_generator + np.tensordot(step, couplings, 1) * slower[:, None],
            )
        if evaluated(values + step)[0] > value - _TOLERANCE:
            values = values + step
        else:  # The parameters of a filter lie on curved ridges, which a straight step can leave by far.
            values = max((values, self.values), key=lambda start: evaluated(start)[0])
        if left_to_gain(values) > _TOLERANCE:
            maximization = Maximization(lambda x: evaluated(x)[::2], values, np.linalg.inv(covariance))
            values = maximization.run(_MOST_ITERATIONS, _TOLERANCE).x
        return values, *evaluated(values)[:2]

    def rough_means(self) -> Array:
        return np.exp(log_means(self.generator, self.on_count))

    def subsample(self, fraction: float) -> Self | None:
        return (
            self.with_most_frames(int(fraction * self.frame_count))
            if self.frame_count > _LONG_RECORD
            else None
        )

    # Residuals and limits, for the observation's own process.

    @cached_property
    def evaluation(self) -> Evaluation:
        """The likelihood at the present process and values."""
        return self._with_rate_factor(self.generator, self.on_count, self.named_values)

    @cached_property
    def residuals(self) -> Residuals:
        """The histogram of the frames, and its expectation."""
        return self._residuals()

    @cached_property
    def tail_evidence(self) -> float:
        """The log-likelihood ratio for an excess of frames beyond the levels, where no kinetics can put them."""
        zones = np.searchsorted(_TAIL_ZONES, self.residuals.outward)
        seen, expected = (np.bincount(zones, counts, 5)[[0, 1, 3, 4]] for counts in self.residuals[:2])
        expected = np.add(expected, 0.2)  # So that one stray frame is no evidence.
        return float((xlogy(seen, seen / expected) - seen + expected)[seen > expected].sum())

    @cached_property
    def _pearson(self) -> tuple[float, int]:
        """Pearson's χ² of the frames in each bin, and its degrees of freedom."""
        seen, expected, groups, _ = self.residuals
        usual = expected >= _LEAST_EXPECTED
        statistic = ((seen - expected)[usual] ** 2 / expected[usual]).sum()
        return float(statistic), int(usual.sum()) - len(np.unique(groups[usual]))

    @property
    def fits_noise(self) -> bool:
        """Whether the residuals have the spread and the tails that were assumed."""
        return not self.misfit() and self.tail_evidence < TAIL_EVIDENCE

    def misfit(self) -> float:
        statistic, freedom = self._pearson
        return max(statistic - chdtri(freedom, _SPREAD_LEVEL), 0.0) / 2 if freedom > 0 else 0.0

    def residual_tests(self) -> dict[str, float]:
        statistic, freedom = self._pearson
        return {
            "spread": float(chdtrc(freedom, statistic)) if freedom > 0 else np.nan,
            "tails": float(chdtrc(len(_TAIL_ZONES), 2 * self.tail_evidence)),
            "correlation": np.nan,
        }

    @property
    def resolution(self) -> Resolution:
        frame, (distinct, fastest) = self.frames.frame_time, self._flicker_limits()
        return Resolution(frame, "frame time", _BRIEFEST_UNBIASED * frame, frame / distinct, fastest / frame)

    def missing_dwells(self, mean: float) -> tuple[float, str]:
        consequence = (
            "the means are too long. A slow detector, or a filter that the noise has not passed, does so."
        )
        return min(_EARLY_PEAK * mean, _LONGEST_BLUR * self.frames.frame_time), consequence

    def label(self) -> str:
        return "by its samples"

    def _noise_note(self, kind: str) -> str:
        levels = self.frames.levels
        differ = {"levels": np.ptp(levels.means, axis=0).any(), "noise": levels.individual[2]}
        if individual := " and ".join(what for what, found in differ.items() if found):
            return f"The samples were taken as {kind}, and each molecule has its own {individual}."
        return f"The samples were taken as {kind}."

    def _systematic_note(self) -> tuple[str, ...]:
        if not self.systematic_error:
            return ()
        size = f"{100 * self.systematic_error:.2g}%"
        return (
            f"The intervals include a systematic error of {size} in all rates, for flaws in the model of the filter. "
            "Its size was tuned on simulations.",
        )

    # Simulation.

    def tested_dwells(self, trajectory: Trajectory) -> Trajectory:
        """For a filtered trace, the dwells in its averaged frames, which do not depend on the filter's exact shape."""
        return self._thresholded(self.frames.means) if self.frames.means else trajectory

    def simulate(self, model: Process, trajectory: Trajectory, *, tested: bool) -> Trajectory:
        recording, random = trajectory.recording, np.random.default_rng(0)
        if tested and self.frames.means:
            pieces = list(_pieces(self.frames.means, model, self.frames.frame_time, random))
            return self._thresholded(self._simulated_means(model, pieces, random))
        assert recording is not None
        pieces = list(_pieces(recording.traces, model, recording.sample_interval, random))
        samples = self._simulated_samples(model, trajectory, pieces, random)
        scales = [self.frames.trace_scales[k] for k, _ in pieces]
        traces = [zero + unit * values for (zero, unit), values in zip(scales, samples, strict=True)]
        return recording.excerpts((k, 0, 1) for k, _ in pieces).with_samples(traces)

    def _thresholded(self, means: Sequence[Array]) -> Trajectory:
        """The dwells in averaged frames, by the half-amplitude threshold."""
        traces, frame_time = [trace for trace in means if len(trace)], self.frames.frame_time
        on = np.concatenate([uniform_filter1d(trace, self._smoothing()) > 0.5 for trace in traces])
        offsets = np.cumsum([0, *map(len, traces)])
        edges, cut = np.union1d(np.flatnonzero(np.diff(on)) + 1, offsets), np.ones(len(traces), dtype=bool)
        return Trajectory(
            durations=np.diff(edges) * frame_time,
            is_on=on[edges[:-1]],
            offsets=np.searchsorted(edges, offsets),
            cut_start=cut,
            cut_end=cut,
            frame_time=frame_time,
        )


def exposure_angle(values: Values) -> float:
    """The angle whose squared sine is the exposure fraction."""
    return values.get(EXPOSURE, np.pi / 2)


def too_little_signal(finding: str) -> AnalysisWarning:
    """The warning for a signal that is lost in the filter or the noise."""
    consequence = (
        "The rates may be off by more than their intervals say. Record with less noise or a wider bandwidth."
    )
    return AnalysisWarning("too_little_signal", finding, consequence)


def simulated_occupancies(
    model: Process, count: int, interval: float, parts: Array, random: Generator
) -> Array:
    """The fraction spent on in each of ``count`` frames, whose ``parts`` follow each other and weigh equally."""
    cycle = _cycle_time(model) / interval
    durations = np.zeros(0)
    while durations.sum() < count + cycle + 1:
        more = model.simulate(int(1.1 * count / cycle) + 20, random)
        durations = np.append(durations, more.durations / interval)
    times = np.append(0, np.cumsum(durations)) - cycle * random.random()
    time_on = np.append(0, np.cumsum(durations * (np.arange(len(durations)) % 2 == 0)))
    starts, occupancies = np.arange(count, dtype=float), np.zeros(count)
    before = np.interp(starts, times, time_on)
    for part in np.maximum(parts, 1e-3):
        starts += part
        after = np.interp(starts, times, time_on)
        occupancies, before = occupancies + (after - before) / part, after
    return np.clip(occupancies / len(parts), 0, 1)


def _pieces(
    traces: Sequence[Array], model: Process, interval: float, random: Generator
) -> Iterator[tuple[int, slice]]:
    """The numbers of the traces to imitate, each with its place in one long simulation."""
    most, start = int(max(min(_MOST_SAMPLES, _MOST_CYCLES * _cycle_time(model) / interval), 2)), 0
    for k in np.tile(random.permutation(len(traces)), _COPIES).tolist():
        if start < (stop := min(start + len(traces[k]), most)):
            yield k, slice(start, stop)
        start = stop


def _cycle_time(model: Process) -> float:
    return sum(map(model.mean, STATES))
