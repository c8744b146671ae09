"""The shape of a form, which is its numbers of substates and components, and the search for the best by BIC.

The search is stepwise. A ``ShapeFitter`` says which neighbouring shapes are worth trying, and fits them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from ...common.errors import InputError
from ...common.limits import MAX_COMPONENTS, MAX_FORM_SIZE
from ...common.optimize import COARSE, Maximization, multistart
from ...common.progress import Monitor
from ...common.states import PAIRS, STATES, Array, Pair, other
from ...common.trust_region import Objective
from ...kinetics.model import joint_generator
from ...observation.base import Observation
from .objectives import ThroughObservation
from .parameters import Coordinates, FormPoint, FormShape
from .ranks import RankEstimate, ranks_of
from .spectrum import SpectrumEstimate
from .starts import from_neighbour

_LARGEST_FIRST_SIZE = 3
_MOST_ITERATIONS = 100  # For a shape that is tried through an observation.


def size_for(state: str, ranks: Mapping[Pair, int]) -> int:
    """The substates that a state needs: its rank of entry, and any rank that reaches across it."""
    return max(ranks.get(pair, 1) for pair in [(other(state), state), ("on", "on"), ("off", "off")])


def is_called_for(shape: FormShape, held: FormShape, ranks: Mapping[Pair, int]) -> bool:
    """Whether the ranks ask for every substate that ``shape`` has beyond ``held``."""
    sizes = zip(STATES, shape.sizes, held.sizes, strict=True)
    return all(size <= max(size_for(state, ranks), now) for state, size, now in sizes)


def bounds(
    components: dict[str, int], ranks: dict[Pair, int], sizes: dict[str, int]
) -> tuple[FormShape, FormShape]:
    """The smallest and largest shapes that the overrides allow."""
    least = [sizes.get(x, size_for(x, ranks)) for x in STATES]
    fixed = [x in sizes or (other(x), x) in ranks for x in STATES]
    low = FormShape(tuple(least), tuple(components.get(x, 1) for x in STATES))
    high = FormShape(
        tuple(size if held else MAX_FORM_SIZE for size, held in zip(least, fixed, strict=True)),
        tuple(components.get(x, MAX_COMPONENTS) for x in STATES),
    )
    if not any(_shapes_between(low, high)):
        raise InputError(
            f"Sizes of {least[0]} on and {least[1]} off substates need more components than {components}: "
            "a state has at least as many components as any rank that involves it."
        )
    return low, high


def _shapes_between(low: FormShape, high: FormShape) -> Iterator[FormShape]:
    first = np.array(low.sizes + low.components)
    for steps in np.ndindex(*(np.array(high.sizes + high.components) - first + 1)):
        counts = (first + steps).tolist()
        if (shape := FormShape(tuple(counts[:2]), tuple(counts[2:]))).is_possible():
            yield shape


def first_shape(
    spectra: Mapping[str, SpectrumEstimate],
    found: Mapping[Pair, RankEstimate],
    low: FormShape,
    high: FormShape,
) -> FormShape:
    """The allowed shape nearest to the findings of stages 1 and 2."""
    ranks = ranks_of(found)
    # Drift inflates ranks, and large forms are slow to fit. So the search starts low, and grows if BIC says so.
    most = min(max(len(spectrum.rates) for spectrum in spectra.values()) + 1, _LARGEST_FIRST_SIZE)
    sizes = np.clip([min(size_for(x, ranks), most) for x in STATES], low.sizes, high.sizes).tolist()
    counts = [
        max(len(spectra[x].rates), min(max(sizes), max(ranks[p] for p in PAIRS if x in p))) for x in STATES
    ]
    wanted = FormShape(tuple(sizes), tuple(np.clip(counts, low.components, high.components).tolist()))
    if wanted.is_possible():
        return wanted
    goal = np.array(wanted.sizes + wanted.components)
    return min(
        _shapes_between(low, high), key=lambda shape: np.abs(goal - (shape.sizes + shape.components)).sum()
    )


def smallest_shape(low: FormShape, high: FormShape) -> FormShape:
    """The allowed shape with the fewest parameters."""
    return (
        low if low.is_possible() else min(_shapes_between(low, high), key=lambda shape: shape.parameter_count)
    )


def one_fewer(shape: FormShape, state: int) -> FormShape:
    """The shape with a component fewer in that state, and as many substates as that leaves possible."""
    fewer = replace(shape, components=tuple(n - (k == state) for k, n in enumerate(shape.components)))
    while not fewer.is_possible():
        fewer = replace(fewer, sizes=tuple(min(size, max(fewer.sizes) - 1) for size in fewer.sizes))
    return fewer


def describe(shape: FormShape) -> str:
    """The text of a progress report."""
    return "Fitting {} + {} substates with {} + {} components".format(*shape.sizes, *shape.components)


def neighbours(shape: FormShape, low: FormShape, high: FormShape) -> Iterator[FormShape]:
    """One component more or fewer; one substate more or fewer in either state or both."""
    moves = [(0, 1), (1, 0), (0, -1), (-1, 0)]
    candidates = [replace(shape, components=_moved(shape.components, move)) for move in moves]
    for move in [*moves, (1, 1), (-1, -1)]:
        resized = replace(shape, sizes=_moved(shape.sizes, move))
        candidates.append(resized)
        if max(move) > 0:  # A higher rank may bring a component that φ_x alone does not show.
            candidates.append(
                replace(resized, components=tuple(max(n, *resized.sizes) for n in shape.components))
            )
    for candidate in dict.fromkeys(candidates):
        counts = np.array([bound.sizes + bound.components for bound in (low, candidate, high)])
        if (np.diff(counts, axis=0) >= 0).all() and candidate.is_possible():
            yield candidate


def _moved(counts: tuple[int, ...], move: tuple[int, int]) -> tuple[int, ...]:
    return counts[0] + move[0], counts[1] + move[1]


@dataclass(frozen=True)
class Trial:
    """A fitted form with its score, and the observation with the instrument as it was fitted along with it.

    ``run`` is the maximisation that found it, which can be resumed.
    """

    point: FormPoint
    log_likelihood: float
    converged: bool
    observation: Observation
    run: Maximization | None = field(default=None, compare=False)

    @property
    def shape(self) -> FormShape:
        """The shape of the form."""
        return self.point.shape


class ShapeFitter(ABC):
    """A way to fit forms of any shape to one record.

    Attributes
    ----------
    observation : Observation
        The record.
    limits : ndarray, shape (states, 2)
        The slowest and the fastest rate that the record could show.
    trials : dict of FormShape to Trial
        The best form of each shape that has been fitted.
    """

    def __init__(
        self, observation: Observation, dwell_count: int, limits: Array, seed: int, monitor: Monitor
    ) -> None:
        self.observation, self.dwell_count, self.limits = observation, dwell_count, limits
        self.trials: dict[FormShape, Trial] = {}
        self._seed, self._monitor = seed, monitor

    def search(self, first: Trial, low: FormShape, high: FormShape, monitor: Monitor) -> Trial:
        """From ``first``, move to a better shape between ``low`` and ``high`` until there is none."""
        best, current, tried = first, None, {first.shape}
        self.trials[first.shape] = first
        while best is not current:
            current = best
            for batch in self._batches(current, list(neighbours(current.shape, low, high))):
                for shape in batch:
                    if shape not in tried and self._is_worth_trying(shape, current):
                        monitor.report(1 - 0.87 ** len(tried), describe(shape))
                        tried.add(shape)
                        if (trial := self._fit(shape, current, best)) is not None:
                            self.trials[shape] = trial
                            best = trial if self._replaces(trial, best) else best
                if best is not current:
                    break
        return best

    def _batches(self, current: Trial, shapes: list[FormShape]) -> Iterable[list[FormShape]]:
        """The neighbouring ``shapes`` in batches. The search moves to the best of the first batch that improves."""
        return [shapes]

    def _is_worth_trying(self, shape: FormShape, current: Trial) -> bool:
        """Whether a neighbour of the ``current`` form is worth the cost of fitting."""
        return True

    @abstractmethod
    def _fit(self, shape: FormShape, current: Trial, best: Trial) -> Trial | None:
        """The best form of a neighbouring ``shape``, or None if it plainly cannot beat ``best``."""

    def _replaces(self, challenger: Trial, holder: Trial) -> bool:
        return self.lead(challenger, holder) > 0

    def penalty(self, shape: FormShape) -> float:
        """BIC's penalty for the shape, in units of log-likelihood."""
        return shape.parameter_count * float(np.log(self.dwell_count)) / 2

    def bic(self, trial: Trial) -> float:
        """The Bayesian information criterion. Lower is better."""
        return 2 * (self.penalty(trial.shape) - trial.log_likelihood)

    def break_even(self, shape: FormShape, best: Trial) -> float:
        """The log-likelihood at which a form of this shape would equal ``best`` in BIC."""
        return best.log_likelihood + self.penalty(shape) - self.penalty(best.shape)

    def lead(self, trial: Trial, other: Trial) -> float:
        """By how much BIC prefers ``trial``, in units of log-likelihood."""
        return trial.log_likelihood - self.break_even(trial.shape, other)

    def finished(self, trial: Trial) -> Trial:
        """A trial that was only good enough to be compared, taken to its maximum."""
        return trial if trial.run is None else self._trial(trial.run.finish(), trial.shape, trial.observation)

    def _trial(self, found: Maximization, shape: FormShape, observation: Observation) -> Trial:
        """What was ``found`` in the form's coordinates, followed by any values of the instrument."""
        form, values = np.split(found.x, [len(found.x) - len(observation.parameters)])
        point = self._coordinates(shape).point(form)
        if observation.parameters:
            observation = observation.at(*joint_generator(point.passages()), values)
        return Trial(point, float(found.value), found.converged, observation, found)

    def _coordinates(self, shape: FormShape) -> Coordinates:
        return Coordinates(shape, self.limits, self.dwell_count / 2)

    def _random(self, shape: FormShape) -> np.random.Generator:
        return np.random.default_rng([self._seed, *shape.sizes, *shape.components])


class MoleculeFitter(ShapeFitter):
    """A fitter of the molecule's own form, through any observation and together with its instrument.

    ``apparent`` is the fitter of the same record's dwells.
    """

    def __init__(self, observation: Observation, apparent: ShapeFitter, seed: int, monitor: Monitor) -> None:
        limits, fastest = apparent.limits.copy(), observation.resolution.fastest_rate
        if np.isfinite(fastest):
            limits[:, 1] = fastest
        super().__init__(observation, apparent.dwell_count, limits, seed, monitor)

    def _fit(self, shape: FormShape, current: Trial, best: Trial) -> Trial | None:
        starts = self._starts(shape, current)
        return self._best_of(starts, current.observation, self.break_even(shape, best)) if starts else None

    def _starts(self, shape: FormShape, current: Trial) -> list[FormPoint]:
        return list(from_neighbour(current.point, shape, 2, self._random(shape)))

    def refine(self, point: FormPoint, observation: Observation | None = None) -> Trial:
        """The maximum nearest to this form."""
        observation, coordinates = observation or self.observation, self._coordinates(point.shape)
        x = np.append(coordinates.of(point), observation.values)
        return self._trial(
            Maximization(self._objective(coordinates, observation), x).finish(), point.shape, observation
        )

    def _best_of(
        self, starts: Iterable[FormPoint], observation: Observation, goal: float, screening: int = 0
    ) -> Trial:
        """The best form from starts of one shape, each of which is pruned once it cannot reach ``goal``.

        All get ``screening`` iterations before the two highest go on.
        """
        tried = []
        for start in starts:
            coordinates = self._coordinates(start.shape)
            x, objective = coordinates.of(start), self._objective(coordinates, observation)
            information = block_diag(coordinates.information(x), observation.start_information)
            tried.append(
                Maximization(objective, np.append(x, observation.values), information).run(screening, COARSE)
            )
        return self._trial(multistart(tried, goal, _MOST_ITERATIONS), coordinates.shape, observation)

    def _objective(self, coordinates: Coordinates, observation: Observation) -> Objective:
        """lnL in the form's coordinates, followed by the instrument's values."""
        likelihood, count = ThroughObservation(observation, self._monitor.check), len(observation.parameters)
        if not count:
            return coordinates.objective(likelihood)

        def objective(x: Array) -> tuple[float, Array]:
            form, values = np.split(x, [len(x) - count])
            d_values = np.zeros(count)
            value, d_form = coordinates.objective(lambda point: likelihood(point, values, d_values))(form)
            return value, np.append(d_form, d_values)

        return objective
