"""The likelihoods of a form that stage 3 maximises. Each gives its gradient in log rates and stage weights."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...common.states import PAIRS, STATES, Array
from ...data.trajectory import Trajectory
from ...kinetics.model import joint_generator
from ...observation.base import Observation
from ...observation.dwells import DwellList
from ...observation.sequence import Clock, SequenceLikelihood
from ...observation.transforms import ApparentForm, ExponentialTerms, Inaccurate
from ...phase_type.dwell_densities import ExponentialSum
from ..dwells import pair_starts
from .parameters import FormPoint

_CHUNK = 2**15


class WholeSequence:
    """The exact likelihood of the sequence, for a form of the dwells as they were seen."""

    def __init__(self, likelihood: SequenceLikelihood) -> None:
        self._likelihood = likelihood

    def __call__(self, point: FormPoint) -> tuple[float, Array, Array]:
        densities = [
            ExponentialSum(point.rates[block[0]], point.areas[block]) for block in point.shape.blocks
        ]
        value = self._likelihood(dict(zip(STATES, densities, strict=True)), gradient=True)
        d_areas = np.zeros(point.areas.shape)
        for block, density in zip(point.shape.blocks, densities, strict=True):
            d_areas[block] = density.d_areas
        return value, *point.adjoint(np.concatenate([density.d_rates for density in densities]), d_areas)


class ThroughObservation:
    """The likelihood of the molecule's own form, allowing for what the instrument did to the signal."""

    def __init__(self, observation: Observation, checkpoint: Callable[[], None] = lambda: None) -> None:
        self._observation, self._checkpoint = observation, checkpoint

    def __call__(
        self, point: FormPoint, values: Array | None = None, d_values: Array | None = None
    ) -> tuple[float, Array, Array]:
        """The instrument is at its best, unless its ``values`` are given. Their gradient then goes to ``d_values``."""
        self._checkpoint()
        if values is None or d_values is None:
            if (found := _by_transforms(point, self._observation)) is not None:
                return found
            return through_generator(point, self._observation.profile)

        def with_values(generator: Array, on_count: int) -> tuple[float, Array]:
            value, d_generator, d_values[:] = self._observation.log_likelihood(generator, on_count, values)
            return value, d_generator

        return through_generator(point, with_values)


def _by_transforms(point: FormPoint, observation: Observation) -> tuple[float, Array, Array] | None:
    """The likelihood of a list with a dead time, by the quicker way. None where that does not serve."""
    if not (isinstance(observation, DwellList) and observation.sequence.dead_time):
        return None
    sequence, blocks = observation.sequence, point.shape.blocks
    terms = [ExponentialTerms(point.rates[block[0]], point.areas[block]) for block in blocks]
    with np.errstate(all="ignore"), suppress(Inaccurate, np.linalg.LinAlgError):
        form = ApparentForm(terms, sequence.dead_time, sequence.longest)
        if np.isfinite(value := sequence(form.densities, gradient=True)):
            gradients, d_areas = form.gradient(), np.zeros(point.areas.shape)
            for block, gradient in zip(blocks, gradients, strict=True):
                d_areas[block] = gradient.areas
            return value, *point.adjoint(np.concatenate([each.rates for each in gradients]), d_areas)
    return None


def through_generator(
    point: FormPoint, likelihood: Callable[[Array, int], tuple[float, Array]]
) -> tuple[float, Array, Array]:
    """A ``likelihood`` of a generator and its number of on phases, as a likelihood of the form at ``point``."""
    passages = point.passages()
    generator, count = joint_generator(passages)
    value, d_generator = likelihood(generator, count)
    by_phase = (d_generator * generator).sum(axis=1)  # A phase's whole row scales with its rate.
    phases = [slice(count), slice(count, None)]
    d_logs, d_weights = [], np.zeros(point.weights.shape)
    for state, block in enumerate(point.shape.blocks):
        here, away, components = phases[state], phases[1 - state], point.shape.components[state]
        d_logs.append(by_phase[here].reshape(components, -1).sum(axis=1))
        d_entry = passages[STATES[1 - state]].exits.T @ d_generator[away, here]
        d_weights[block] = d_entry.reshape(len(d_entry), components, -1).transpose(1, 0, 2)
    return value, np.concatenate(d_logs), d_weights


class _PairAreas:
    """The areas of all four φ_xy as one matrix over components, with the adjoint for its gradient."""

    def __init__(self, point: FormPoint) -> None:
        self._point = point
        self._after, self._before = point.entry @ point.areas, point.areas.sum(axis=2)
        self._link = np.eye(len(point.entry)) + point.weights.sum(axis=0)  # Next dwell, or the one after.
        self.joint = self._after @ self._link @ self._before.T

    def adjoint(self, d_rates: Array, d_joint: Array) -> tuple[Array, Array]:
        point, onward = self._point, d_joint @ self._before
        d_after = onward @ self._link.T
        d_entry = np.einsum("hij,hj->i", point.areas, d_after)
        d_total = self._after.T @ onward + point.entry[:, None] * (point.fundamental @ d_entry)
        d_before = d_joint.T @ self._after @ self._link
        return point.adjoint(
            d_rates, point.entry[:, None] * d_after[:, None] + d_before[:, :, None] + d_total
        )


class Pairs:
    """The paper's objective: ln φ_xy summed over successive pairs of complete dwells, of all four kinds."""

    def __init__(self, trajectory: Trajectory, checkpoint: Callable[[], None]) -> None:
        self._clock, self._checkpoint = Clock.of(trajectory), checkpoint
        self._u = self._clock.since(trajectory.durations)
        self._starts = {pair: pair_starts(trajectory, *pair) for pair in PAIRS}

    def __call__(self, point: FormPoint, part: int = 0, parts: int = 1) -> tuple[float, Array, Array]:
        """With ``parts``, only the pairs that start in one of that many stretches of the record."""
        areas = _PairAreas(point)
        value, d_rates, d_joint = 0.0, np.zeros(len(point.rates)), np.zeros(areas.joint.shape)
        for (x, y), (starts, lag) in self._starts.items():
            rows, columns = (point.shape.blocks[STATES.index(state)][0] for state in (x, y))
            starts = starts[slice(*starts.searchsorted([len(self._u) * (part + i) // parts for i in (0, 1)]))]
            for begin in range(0, len(starts), _CHUNK):
                self._checkpoint()
                chosen = starts[begin : begin + _CHUNK]
                first, first_slopes, first_scale = self._terms(point.rates[rows], self._u[chosen])
                second, second_slopes, second_scale = self._terms(point.rates[columns], self._u[chosen + lag])
                onward = areas.joint[rows, columns] @ second
                density = np.maximum((first * onward).sum(axis=0), 1e-290)
                value += np.log(density).sum() + first_scale + second_scale
                d_joint[rows, columns] += first / density @ second.T
                d_rates[rows] += (first_slopes * onward) @ (1 / density)
                d_rates[columns] += (second_slopes * (areas.joint[rows, columns].T @ first)) @ (1 / density)
        return float(value), *areas.adjoint(d_rates, d_joint)

    def _terms(self, rates: Array, u: Array) -> tuple[Array, Array, float]:
        """Each exponential at u, less the slowest decay; its derivative by its rate; and the log of that decay."""
        height, log_slope = rates, 1 / rates
        if (frame := self._clock.frame_time) is not None:
            height, log_slope = -np.expm1(-rates * frame), frame / np.expm1(rates * frame)
        terms = height[:, None] * np.exp(np.maximum(np.outer(rates[-1] - rates, u), -300))
        return terms, terms * (log_slope[:, None] - u), -rates[-1] * u.sum()
