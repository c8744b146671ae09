"""Stage 3: fit forms of several shapes, and let the whole-sequence BIC choose.

Starts race on binned triples. Only a shape that might win is then finished on the whole sequence.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...common.progress import Monitor
from ...common.states import STATES
from ...data.trajectory import Trajectory
from ...kinetics.likelihood.sequence import SequenceLikelihood
from ..dwells import StateDwells
from ..optimize import Ascent, covariance_near
from .form.binned import BinnedTriples
from .form.objectives import WholeSequence
from .form.parameters import Coordinates, FormPoint, FormShape, Likelihood
from .form.starts import from_spectra, with_component, with_substate, without_component
from .stage1_spectrum import SpectrumFits


@dataclass(frozen=True)
class Trial:
    """A fitted form of one shape."""

    point: FormPoint
    log_likelihood: float
    converged: bool


class FormFitter:
    """Fits forms to one trajectory, and remembers them."""

    def __init__(self, trajectory: Trajectory, starts: int, seed: int, monitor: Monitor) -> None:
        self.dwells = {state: StateDwells(trajectory, state) for state in STATES}
        monitor.check()
        self.spectra = {state: SpectrumFits(self.dwells[state]) for state in STATES}
        self.likelihood = SequenceLikelihood(trajectory, checkpoint=monitor.check)
        self.sequence = WholeSequence(self.likelihood)
        monitor.check()
        self.dwell_count = len(trajectory.durations)
        self.limits = np.array([self.dwells[state].limits for state in STATES])
        self.trials: dict[FormShape, Trial] = {}
        self._binned = BinnedTriples(trajectory, self.dwells)
        self._explored: dict[FormShape, tuple[list[FormPoint], float]] = {}
        self._starts, self._seed, self._monitor = starts, seed, monitor

    def bic(self, trial: Trial) -> float:
        return 2 * (self._penalty(trial.point.shape) - trial.log_likelihood)

    def choose(self, first: FormShape, low: FormShape, high: FormShape, monitor: Monitor) -> Trial:
        """Move to the best neighbouring shape, within the bounds, until none is better."""
        monitor.report(0, _describe(first))
        best, done = self._fit(first, None), 1
        while True:
            here = best
            for shape in _neighbours(here.point.shape, low, high):
                if shape not in self.trials:
                    monitor.report(1 - 0.9**done, _describe(shape))
                    done += 1
                    if self._might_win(shape, here.point, best):
                        best = min(best, self._fit(shape, here.point), key=self.bic)
            if best is here:
                return best

    def refine(self, point: FormPoint, likelihood: Likelihood, weight: float = 1.0) -> Trial:
        """Climb a likelihood of all the data, which counts each dwell ``weight`` times."""
        coordinates = self._coordinates(point.shape)
        x = coordinates.of(point)
        covariance = covariance_near(coordinates.objective(self._binned), x) / weight
        climb = Ascent(coordinates.objective(likelihood), x, covariance).run(200 + 8 * len(x), 2e-3)
        return Trial(coordinates.point(climb.x), float(climb.value), climb.converged)

    def supports(self, point: FormPoint, state: int) -> bool:
        """Whether BIC prefers this form to one with a component fewer in that state."""
        shape, spectrum = point.shape, self.spectra[STATES[state]].estimate(STATES[state], None)
        if shape.components[state] <= len(spectrum.rates) or shape.components[state] == 1:
            return True
        fewer = replace(shape, components=_moved(shape.components, (state - 1, -state)))
        while not fewer.is_possible():
            fewer = replace(fewer, sizes=tuple(min(size, max(fewer.sizes) - 1) for size in fewer.sizes))
        if fewer in self.trials and shape in self.trials:
            return self.bic(self.trials[shape]) <= self.bic(self.trials[fewer])
        value = self._explored[shape][1] if shape in self._explored else self._binned(point)[0]
        return 1.2 * (value - self._explore(fewer, point)[1]) > self._penalty(shape) - self._penalty(fewer)

    def _penalty(self, shape: FormShape) -> float:
        return shape.parameter_count * float(np.log(self.dwell_count)) / 2

    def _coordinates(self, shape: FormShape) -> Coordinates:
        return Coordinates(shape, self.limits, self.dwell_count / 2)

    def _fit(self, shape: FormShape, neighbour: FormPoint | None) -> Trial:
        trials = [self.refine(point, self.sequence) for point in self._explore(shape, neighbour)[0]]
        self.trials[shape] = max(trials, key=lambda trial: trial.log_likelihood)
        return self.trials[shape]

    def _might_win(self, shape: FormShape, neighbour: FormPoint, best: Trial) -> bool:
        """Bins lose detail and triples see only part of a long memory, so their gain is read generously."""
        held = best.point.shape
        gain = self._explore(shape, neighbour)[1] - self._explored[held][1]
        needed = self._penalty(shape) - self._penalty(held)
        if gain < 0:
            return 0.7 * gain + 3 > needed
        return (1.2 if shape.sizes == held.sizes else 1.5) * gain + 2 > needed

    def _explore(self, shape: FormShape, neighbour: FormPoint | None) -> tuple[list[FormPoint], float]:
        """The best distinct maxima of the binned triples, and the highest value."""
        if shape not in self._explored:
            coordinates = self._coordinates(shape)
            objective = coordinates.objective(self._binned)
            climbs = []
            for start in self._starting_points(shape, neighbour):
                self._monitor.check()
                x = coordinates.of(start)
                climbs.append(Ascent(objective, x, coordinates.covariance(x)).run(20, 0.02))
            thorough = neighbour is None
            for keep, rounds in ((max(len(climbs) // 2, 1), 1), (3, 30)) if thorough else ((2, 1), (1, 12)):
                climbs = sorted(climbs, key=lambda climb: -climb.value)[:keep]
                for climb, _ in product(climbs, range(rounds)):
                    self._monitor.check()
                    if not climb.converged:
                        climb.run(30, 0.003 if thorough else 0.02)
            climbs.sort(key=lambda climb: -climb.value)
            rivals = [climb for climb in climbs[1:2] if 0.3 < climbs[0].value - climb.value < 5]
            self._explored[shape] = (
                [coordinates.point(climb.x) for climb in climbs[:1] + rivals],
                climbs[0].value,
            )
        return self._explored[shape]

    def _starting_points(self, shape: FormShape, neighbour: FormPoint | None) -> Iterator[FormPoint]:
        random = np.random.default_rng([self._seed, *shape.sizes, *shape.components])
        fresh = self._starts
        if neighbour is not None:
            more_substates = np.subtract(shape.sizes, neighbour.shape.sizes)
            more_components = np.subtract(shape.components, neighbour.shape.components)
            fresh = max(self._starts // 4, 1)
            if more_substates.max() > 0:
                for _ in range(fresh):
                    point = neighbour
                    for state in np.repeat([0, 1], more_components).tolist():
                        options = list(with_component(point, state, random))
                        point = options[random.integers(len(options))]
                    for state in np.flatnonzero(more_substates).tolist():
                        point = with_substate(point, state, random)
                    yield point
            elif not more_substates.any():
                state = int(np.abs(more_components).argmax())
                grown = more_components[state] > 0
                yield from (
                    with_component(neighbour, state, random) if grown else without_component(neighbour, state)
                )
                return
        spectra = [self.spectra[x].best(count) for x, count in zip(STATES, shape.components, strict=True)]
        for number in range(1 if shape.sizes == (1, 1) else fresh):
            yield from_spectra(spectra, shape.sizes, random, number)


def _describe(shape: FormShape) -> str:
    return "Fitting {} + {} substates with {} + {} components".format(*shape.sizes, *shape.components)


def _neighbours(shape: FormShape, low: FormShape, high: FormShape) -> Iterator[FormShape]:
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
