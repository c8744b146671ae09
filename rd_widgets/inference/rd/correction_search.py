"""The shape of the corrected form, chosen by BIC on the likelihood that allows for missed events.

That likelihood is costly, so the search leans on the apparent form. Missed events change no rank and hide no
component that the data could show, but they bend the start of each density, and the apparent form mimics the
bend with components of its own. So its substates are kept, and its components are taken away one by one.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ...common.progress import Monitor
from ...kinetics.likelihood.observed import ListedDwells
from ..optimize import Ascent, covariance_near
from .form.objectives import ThroughInstrument
from .form.parameters import Coordinates, FormPoint, FormShape
from .form.shapes import describe, neighbours
from .form.starts import from_neighbour
from .stage3_form import FormFitter, Trial

BRIEFEST = 8.0  # In dead times per time constant. One dwell in 3,000 of so brief a component is seen.
_FAST_START = 2.5  # In the same unit. The two solutions for two states meet near 1.
_CLEARLY = 10.0  # A difference in BIC that is strong evidence (Kass and Raftery's scale).
_ROUND, _MOST_ROUNDS = 8, 10  # Steps of a climb between looks at whether it can still win.
_HOPE = 4.0  # A climb is given up if this many more rounds like its last would not make its shape win.
_ROUGH, _FINE = 0.05, 2e-3  # The log-likelihood that may be left to gain in a race, and at the end.


class CorrectedFitter:
    """Fits the molecule's own form to the dwells to which ``listed`` fits apparent ones."""

    def __init__(self, listed: FormFitter, seed: int, monitor: Monitor) -> None:
        self._listed, self._seed, self._monitor = listed, seed, monitor
        self.dead_time = listed.likelihood.dead_time
        self.likelihood = ThroughInstrument(ListedDwells(listed.likelihood))
        self.limits = listed.limits.copy()
        self.limits[:, 1] = BRIEFEST / self.dead_time

    def choose(self, apparent: FormPoint, low: FormShape, high: FormShape, monitor: Monitor) -> Trial:
        """From the apparent form's shape, move to a better neighbour until there is none."""
        bic = self._listed.bic
        apparent_bic = bic(Trial(apparent, self._listed.sequence(apparent)[0], True))
        best = self._raced([apparent], -np.inf)
        if not np.isfinite(best.log_likelihood):
            return best
        tried, here = {apparent.shape}, None
        while best is not here:
            here = best
            # A right corrected form fits as well as the apparent one. Only if it does not is it too small.
            for shape in _rivals(here.point.shape, low, high, larger=bic(here) > apparent_bic + _CLEARLY / 2):
                if shape not in tried and best is here:
                    monitor.report(1 - 0.8 ** len(tried), f"Correcting for missed events. {describe(shape)}")
                    tried.add(shape)
                    random = np.random.default_rng([self._seed, *shape.components])
                    starts = from_neighbour(here.point, shape, 1, random)
                    best = min(best, self._raced(starts, self._needed(shape, best)), key=bic)
        best = self.refine(best.point)
        if low.components == best.point.shape.sizes == (1, 1):
            best = self._fast_solution(best)
        return best

    def refine(self, point: FormPoint) -> Trial:
        """The maximum nearest to this form."""
        coordinates = self._coordinates(point.shape)
        objective, x = coordinates.objective(self.likelihood), coordinates.of(point)
        climb = Ascent(objective, x, covariance_near(objective, x)).run(200 + 8 * len(x), _FINE)
        return Trial(coordinates.point(climb.x), float(climb.value), climb.converged)

    def is_at_limit(self, trial: Trial) -> bool:
        """Whether a rate would be faster still if it were let, so that its area means nothing."""
        return bool(trial.point.rates.max() * self.dead_time > 0.99 * BRIEFEST)

    def _fast_solution(self, slow: Trial) -> Trial:
        """Two states that flicker within the dead time give the same apparent means as two slow ones.

        Only the briefest dwells tell them apart, so the slow solution stands unless they clearly do.
        """
        start = FormPoint.joined([(np.array([_FAST_START / self.dead_time]), np.ones((1, 1, 1)))] * 2)
        needed = self._needed(start.shape, slow) + _CLEARLY / 2
        fast = self._raced([start], needed)
        return self.refine(fast.point) if fast.log_likelihood > needed else slow

    def _needed(self, shape: FormShape, best: Trial) -> float:
        """The log-likelihood at which a form of this shape would draw level with the best."""
        return best.log_likelihood + self._listed.penalty(shape) - self._listed.penalty(best.point.shape)

    def _raced(self, starts: Iterable[FormPoint], needed: float) -> Trial:
        """Climb from the two best starts, for as long as they may still reach ``needed``."""
        climbs = []
        for start in starts:
            coordinates = self._coordinates(start.shape)
            x = coordinates.of(start)
            climbs.append(Ascent(coordinates.objective(self.likelihood), x, coordinates.covariance(x)))
        climbs = sorted(climbs, key=lambda climb: -climb.value)[:2]
        for climb in climbs:
            for _ in range(_MOST_ROUNDS):
                self._monitor.check()
                before, goal = climb.value, max(needed, *(rival.value for rival in climbs))
                climb.run(_ROUND, _ROUGH)
                if climb.converged or not climb.value + _HOPE * (climb.value - before) >= goal:
                    break
        best = max(climbs, key=lambda climb: climb.value)
        return Trial(coordinates.point(best.x), float(best.value), best.converged)

    def _coordinates(self, shape: FormShape) -> Coordinates:
        return Coordinates(shape, self.limits, self._listed.dwell_count / 2)


def _rivals(shape: FormShape, low: FormShape, high: FormShape, larger: bool) -> Iterator[FormShape]:
    """The shapes with a component fewer, and then, if wanted, those with one more."""
    alike = [rival for rival in neighbours(shape, low, high) if rival.sizes == shape.sizes]
    yield from (rival for rival in alike if sum(rival.components) < sum(shape.components))
    yield from (rival for rival in alike if larger and sum(rival.components) > sum(shape.components))
