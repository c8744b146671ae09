"""Stage 3 for a sampled trace: the form is fitted to the samples, together with the instrument.

Idealised dwells show components that the molecule lacks, so they only offer starts. The search begins with the
smallest form, and grows it for as long as BIC on the samples says so.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...common.limits import MAX_SAMPLED_PHASES
from ...common.messages import AnalysisWarning
from ...common.progress import Monitor
from ...common.states import Pair
from ...data.units import format_time
from ...observation.base import Observation
from .apparent import ApparentFitter
from .parameters import FormPoint, FormShape
from .shapes import MoleculeFitter, Trial, describe, is_called_for, one_fewer, smallest_shape
from .starts import from_neighbour

_SCREENING = 6  # Iterations for every start.
_CHEAP_PHASES = 10  # Up to this size, more substates are tried with no evidence from stage 2.
_SUBSAMPLE = 0.25  # The fraction of a long record on which more substates are first tried.
_LEAST_GAIN = 0.15  # The fraction of their penalty that they must gain there. True ones gain 0.25 and more.
# A component that gains less than the first fraction of its penalty is not added again, and one that gains more
# than the second is not removed again.
_HOPELESS, _INDISPENSABLE = 0.5, 4.0
_CLOSE = 3.0  # A form that comes this near to the log-likelihood needed is maximised in full.


class SampleFitter(MoleculeFitter):
    """Fits forms to the samples of one trajectory, whose idealised dwells ``apparent`` fits."""

    def __init__(
        self, observation: Observation, apparent: ApparentFitter, seed: int, monitor: Monitor
    ) -> None:
        super().__init__(observation, apparent, seed, monitor)
        self._apparent, self._briefest = apparent, observation.resolution.briefest_distinct
        self._ranks: Mapping[Pair, int] = {}
        self._flicker_left_out = False
        self._on_subsample: dict[FormShape, Trial | None] = {}

    def choose(self, low: FormShape, high: FormShape, ranks: Mapping[Pair, int], monitor: Monitor) -> Trial:
        """The best form. ``ranks`` are those of the idealised dwells."""
        shape, self._ranks = smallest_shape(low, high), ranks
        monitor.report(0, describe(shape))
        first = self._best_of(self._first_starts(shape), self.observation, -np.inf, _SCREENING)
        best = self.search(first, low, high, monitor)
        self.trials[best.shape] = self.refine(best.point, best.observation)
        return self.trials[best.shape]

    def supports(self, trial: Trial, state: int) -> bool:
        """Whether BIC prefers this form to one with a component fewer in that state."""
        if trial.shape.components[state] == 1:
            return True
        fewer = one_fewer(trial.shape, state)
        smaller = self.trials.get(fewer) or self._fit(fewer, trial, trial)
        return smaller is None or self.lead(trial, smaller) >= 0

    def warnings(self) -> Iterator[AnalysisWarning]:
        """The warnings of the search."""
        if self._flicker_left_out:
            yield AnalysisWarning(
                "too_fast",
                f"A flicker briefer than {format_time(self._briefest)} would fit better, but it cannot be told from a "
                "flaw in the noise and was left out.",
                "If it is real, the true means are shorter.",
            )

    def _first_starts(self, shape: FormShape) -> Iterator[FormPoint]:
        random = np.random.default_rng(self._seed)
        plain = FormPoint.joined(
            [(rate, np.ones((1, 1, 1))) for rate in 1 / self.observation.rough_means()[:, None]]
        )
        if shape.components == (1, 1):
            yield plain
            return
        yield from self._apparent.explored(shape, None)[0]
        yield from self._apparent.fresh_starts(shape, 3, random)
        if shape.sizes == (1, 1) and sum(shape.components) == 3:  # The dwells may not show the new one.
            yield from from_neighbour(plain, shape, 2, random)

    def _batches(self, current: Trial, shapes: list[FormShape]) -> Iterable[list[FormShape]]:
        """Components come first, since substates cost far more."""
        same_sizes = [shape for shape in shapes if shape.sizes == current.shape.sizes]
        return same_sizes, [shape for shape in shapes if shape not in same_sizes]

    def _is_worth_trying(self, shape: FormShape, current: Trial) -> bool:
        """A step that was clearly lost elsewhere is not. Large forms need the ranks to point to them."""
        held, phases = current.shape, np.dot(shape.components, shape.sizes[::-1])
        if phases > MAX_SAMPLED_PHASES:
            return False
        if shape.sizes == held.sizes:
            state = int(shape.components[0] == held.components[0])
            return not any(self._clearly_lost(shape.components[state], held.components[state], state))
        if shape.components == held.components and phases <= _CHEAP_PHASES:
            return True
        return is_called_for(shape, held, self._ranks)

    def _clearly_lost(self, new: int, old: int, state: int) -> Iterator[bool]:
        """Whether ``new`` components in that state did clearly worse than ``old``, for each such pair of trials."""
        for shape, trial in self.trials.items():
            other = replace(
                shape, components=tuple(old if k == state else n for k, n in enumerate(shape.components))
            )
            if shape.components[state] == new and other in self.trials:
                cost = self.penalty(shape) - self.penalty(other)
                gain = trial.log_likelihood - self.trials[other].log_likelihood
                yield gain < cost * (_HOPELESS if new > old else _INDISPENSABLE)

    def _fit(self, shape: FormShape, current: Trial, best: Trial) -> Trial | None:
        starts = self._starts(shape, current)
        if not starts or shape.sizes != current.shape.sizes:
            starts += self._apparent.explored(shape, None)[0][:1]
        goal = self.break_even(shape, best)
        if sum(shape.sizes) > sum(current.shape.sizes):
            starts = self._screened(starts, current, goal - current.log_likelihood)
        if not starts:
            return None
        trial = self._best_of(starts, current.observation, goal, _SCREENING)
        if self._adds_flicker(trial, current) and trial.log_likelihood > goal:
            self._flicker_left_out = True  # Another start may still find a true component.
            singly = [self._best_of([start], current.observation, goal, _SCREENING) for start in starts]
            if not (sound := [other for other in singly if not self._adds_flicker(other, current)]):
                return None
            trial = max(sound, key=lambda other: other.log_likelihood)
        if abs(trial.log_likelihood - goal) < _CLOSE:
            return self.finished(trial)
        return trial

    def _replaces(self, challenger: Trial, holder: Trial) -> bool:
        """BIC decides, except that a larger form must also outweigh the flaws of the noise model."""
        lead, larger = (
            self.lead(challenger, holder),
            challenger.shape.parameter_count > holder.shape.parameter_count,
        )
        return lead > 0 and not (larger and lead <= challenger.observation.misfit())

    def _adds_flicker(self, trial: Trial, current: Trial) -> bool:
        """Whether ``trial`` has gained a component that is too brief to be told from noise."""
        return bool(
            trial.point.rates.max() * self._briefest > 1 >= current.point.rates.max() * self._briefest
        )

    def _screened(self, starts: list[FormPoint], current: Trial, cost: float) -> list[FormPoint]:
        """The best start alone, or none, judged on a subsample of a long record. All of them for a short one.

        Only substates are screened so. A component may rest on a few long dwells, which a subsample can miss.
        """
        if current.shape not in self._on_subsample:
            part = current.observation.subsample(_SUBSAMPLE)
            self._on_subsample[current.shape] = (
                None if part is None else self._best_of([current.point], part, -np.inf)
            )
        if (held := self._on_subsample[current.shape]) is None:
            return starts
        goal = held.log_likelihood + _LEAST_GAIN * cost
        trial = self._on_subsample[starts[0].shape] = self._best_of(
            starts, held.observation, goal, _SCREENING
        )
        return [trial.point] if trial.log_likelihood > goal else []
