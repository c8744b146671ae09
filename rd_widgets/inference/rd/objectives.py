"""The likelihoods of a form that stage 3 maximises. Each gives its gradient in log rates and stage weights."""

from collections.abc import Callable, Mapping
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
from ..dwells import StateDwells, bin_probabilities, pair_starts
from .parameters import FormPoint

_CHUNK = 2**15


class WholeSequence:
    """The exact likelihood of the sequence, for a form of the dwells as they were seen."""

    def __init__(self, likelihood: SequenceLikelihood) -> None:
        self._likelihood = likelihood

    def __call__(self, point: FormPoint) -> tuple[float, Array, Array]:
        densities = [ExponentialSum(*terms) for terms in _terms_of(point)]
        value = self._likelihood(dict(zip(STATES, densities, strict=True)), gradient=True)
        return value, *_from_terms(
            point, [ExponentialTerms(each.d_rates, each.d_areas) for each in densities]
        )


def _terms_of(point: FormPoint) -> list[ExponentialTerms]:
    """Each state's rates and areas."""
    return [ExponentialTerms(point.rates[block[0]], point.areas[block]) for block in point.shape.blocks]


def _from_terms(point: FormPoint, gradients: list[ExponentialTerms]) -> tuple[Array, Array]:
    """From a gradient in each state's rates and areas to one in the logs of the rates and the weights."""
    d_areas = np.zeros(point.areas.shape)
    for block, gradient in zip(point.shape.blocks, gradients, strict=True):
        d_areas[block] = gradient.areas
    return point.adjoint(np.concatenate([gradient.rates for gradient in gradients]), d_areas)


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
    """The likelihood of a rounded list with a dead time, by the quicker way. None where that does not serve."""
    if not (isinstance(observation, DwellList) and observation.is_rounded and observation.sequence.dead_time):
        return None
    sequence = observation.sequence
    with np.errstate(all="ignore"), suppress(Inaccurate, np.linalg.LinAlgError):
        form = ApparentForm(_terms_of(point), sequence.dead_time, sequence.longest)
        if np.isfinite(value := sequence(form.densities, gradient=True)):
            return value, *_from_terms(point, form.gradient())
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


_MOST_BINS = 36
_LEAST_EXPECTED = 5  # Triples in a cell, for Pearson's χ² to hold.
_UNSEEN = _MOST_BINS + 2  # The code of a dwell of any length, before the start of a segment.
_GAP = _UNSEEN + 1
_CENSORED = _GAP + 1  # Added to the bin in which a dwell was cut short.
_CODES = 2 * _CENSORED


class BinnedTriples:
    """A composite likelihood that stands in for that of the whole sequence, and whose cost does not grow with the data.

    It is the probability of each dwell's bin given the coarser bins of the two dwells before it. Two are needed: when
    both states have several substates, forms with the same four φ_xy can differ in their triples.
    """

    def __init__(self, trajectory: Trajectory, dwells: Mapping[str, StateDwells]) -> None:
        edges = [dwells[state].edges(6, _MOST_BINS) for state in STATES]
        states, *codes, self._counts = _triples(trajectory, dwells, edges)
        # Each of the three places has its own list of intervals, and each cell points into those lists.
        tables, places = [], []
        for code, state, merged in zip(codes, (states, 1 - states, states), (3, 2, 1), strict=True):
            intervals = np.array([_intervals(edges[i], merged, dwells[x]) for i, x in enumerate(STATES)])
            used, among_used = np.unique(state * _CODES + code, return_inverse=True)
            rows = np.column_stack([used // _CODES, intervals.reshape(-1, 2)[used]])
            table, place = np.unique(rows, axis=0, return_inverse=True)
            tables.append(table)
            places.append(place.ravel()[among_used])
        self._states, self._lower, self._widths = np.concatenate(tables).T.copy()
        self._splits = np.cumsum([len(table) for table in tables[:2]]).tolist()
        self._contexts, context = np.unique(places[1] * len(tables[0]) + places[0], return_inverse=True)
        self._cells, cell = np.unique(context * len(tables[2]) + places[2], return_inverse=True)
        self._context_of = self._cells // len(tables[2])
        self._totals, self._counts = np.bincount(context, self._counts), np.bincount(cell, self._counts)
        self._ratios = np.zeros((len(self._contexts), len(tables[2])))  # Only its cells are ever written.

    def __call__(self, point: FormPoint) -> tuple[float, Array, Array]:
        return self._evaluated(point)[1:]

    def possible_gain(self, point: FormPoint) -> float:
        """Roughly the log-likelihood, beyond chance, that a perfect form would gain over this one.

        It is Pearson's χ² over the triples that are commoner than expected, which make half of the whole.
        """
        expected = self._evaluated(point)[0] * self._totals[self._context_of]
        usual = expected >= _LEAST_EXPECTED
        return float((np.maximum(self._counts - expected, 0) ** 2 / expected)[usual].sum() - usual.sum() / 2)

    def _evaluated(self, point: FormPoint) -> tuple[Array, float, Array, Array]:
        """The probability of each cell given its context, and then lnL and its gradients."""
        areas, entry, (one, two) = point.areas, point.entry, self._splits
        size, flat = len(entry), areas.reshape(len(areas), -1)
        in_state = point.shape.states[:, None] == self._states
        probabilities, slopes = bin_probabilities(point.rates, self._lower, self._widths)
        probabilities *= in_state
        first, second, third = probabilities[:, :one], probabilities[:, one:two], probabilities[:, two:]
        after, before = entry @ areas, areas.sum(axis=2)
        left, middle, right = first.T @ after, (second.T @ flat).reshape(-1, size, size), before.T @ third
        contexts = (left @ middle).reshape(-1, size).take(self._contexts, axis=0)
        table = contexts @ right
        joint = np.maximum(table.take(self._cells), 1e-290)
        given = np.maximum(contexts @ np.ones(size), 1e-290)
        value = float(self._counts @ np.log(joint) - self._totals @ np.log(given))

        ratios = self._ratios
        ratios.put(self._cells, self._counts / joint)
        d_contexts = np.zeros((len(middle), one, size))
        d_contexts.reshape(-1, size)[self._contexts] = ratios @ right.T - (self._totals / given)[:, None]
        d_left = (d_contexts @ middle.transpose(0, 2, 1)).sum(axis=0)
        d_middle, d_right = (left.T @ d_contexts).reshape(len(middle), -1), contexts.T @ ratios
        d_probabilities = np.hstack([after @ d_left.T, flat @ d_middle.T, before @ d_right])
        d_after = first @ d_left
        d_entry = np.einsum("hij,hj->i", areas, d_after)
        d_areas = (second @ d_middle).reshape(areas.shape) + (third @ d_right.T)[:, :, None]
        d_areas += entry[:, None] * (d_after + point.fundamental @ d_entry)[:, None]
        return (
            joint / given[self._context_of],
            value,
            *point.adjoint((d_probabilities * slopes * in_state).sum(axis=1), d_areas),
        )


def _triples(trajectory: Trajectory, dwells: Mapping[str, StateDwells], edges: list[Array]) -> list[Array]:
    """The distinct (state of the last, first code, second code, last code), and how often each occurs."""
    codes = np.empty(len(trajectory), dtype=np.int8)
    for state, its_edges in zip(STATES, edges, strict=True):
        chosen = trajectory.is_on == (state == "on")
        codes[chosen] = dwells[state].bins(its_edges, dwells[state].clock.since(trajectory.durations[chosen]))
    first, last = trajectory.offsets[:-1], trajectory.offsets[1:] - 1
    codes[last[trajectory.cut_end]] += _CENSORED
    codes[first[trajectory.cut_start]] = _UNSEEN
    previous = np.roll(codes, 1)
    previous[first] = np.where(trajectory.gap_before, _GAP, _UNSEEN)
    earlier = np.roll(previous, 1)
    earlier[first] = _UNSEEN

    shape = (2, _CENSORED, _CENSORED, _CODES)
    ends = last[trajectory.gap_after]
    counts = np.zeros(shape, dtype=np.int64)
    np.add.at(counts, (1, previous[ends], codes[ends] % _CENSORED, _GAP), 1)
    for start in range(0, len(codes), 2**18):
        part = slice(start, start + 2**18)
        cells = np.ravel_multi_index(
            (~trajectory.is_on[part], earlier[part], previous[part], codes[part]), shape
        )
        counts += np.bincount(cells, minlength=counts.size).reshape(shape)
    counts[..., _UNSEEN] = 0
    return [*np.nonzero(counts), counts[counts > 0]]


def _intervals(edges: Array, merged: int, dwells: StateDwells) -> Array:
    """The start and width in u of each code, when runs of ``merged`` bins count as one. Shape (codes, 2)."""
    intervals = np.tile([0.0, 1e6 * dwells.longest], (_CODES, 1))
    coarse, index = edges[::merged], np.arange(len(edges))
    widths = np.diff(coarse, append=1e6 * dwells.longest)
    intervals[index] = np.column_stack([coarse, widths])[index // merged]
    intervals[_CENSORED + index, 0] = edges
    intervals[_GAP, 0] = dwells.gap_u or 0.0
    return intervals
