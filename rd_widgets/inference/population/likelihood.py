"""The likelihood of a process that is common to many molecules, each of which has its own time scales.

The process is that of the typical molecule, or of the commonest class. There may be several records, such as one for
each concentration, and then each has its own generator. No molecule is in more than one record.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.optimize import information_at
from ...common.states import Array
from ...common.trust_region import Iterate
from ...data.trajectory import Trajectory
from ...observation.base import Observation
from ...observation.molecules import Expansion, MoleculeLikelihoods, log_means
from .distribution import SCATTER_PENALTY, Distribution, Marginal, explanations, maximum, rough_scatter

FEWEST_MOLECULES = 3
"""With fewer molecules than this, their differences are not judged."""

MOST_ROUNDS = 3
"""How often a fit may choose the kind of distribution, and then maximise under it."""

Generators = Sequence[Array] | Array
"""The generator of each record. All have the same number of on phases."""

# The lattice's spacing, for molecules of up to so many dwells. The error of interpolation goes with their dwells and
# with the cube of the spacing, so longer ones get a finer lattice, down to a limit.
_COARSEST, _DWELLS_AT_COARSEST, _FINEST = 0.5, 2000, 0.2
# In standard deviations of the molecules' time scales, so that nine nodes mostly serve.
_SPACING_IN_SPREADS = 2.5
_DIFFERENCE = 0.05  # The spacing for the scores of molecules at the common time scales.
# Expansions are moved until no molecule is farther than this from its centre.
_SETTLED, _MOST_CENTRINGS = 0.15, 5
_LONGEST_MOVE = 1.0  # Of a centre at one time, since an expansion says little of what lies farther off.
_FEW_RELAXATIONS = 3.0  # Substates that relax fewer times than this in a segment may stand for molecules.
_NEWTON_GAIN = 0.1  # In log-likelihood. One Newton step leaves next to nothing of a gain below this.


class ScoreTest(NamedTuple):
    """What the molecules' scores say at the best process for a pool that is taken as alike.

    Attributes
    ----------
    log_likelihood : float
        That of the pool.
    dispersion : float
        The variance of the molecules' time scales over what sampling alone would give.
    gain : float
        About the log-likelihood that a scatter would gain.
    relaxations : float
        How often the slowest substates exchange in a typical segment.
    """

    expansion: Expansion
    log_likelihood: float
    dispersion: float
    gain: float
    relaxations: float

    @property
    def finds_dispersion(self) -> bool:
        """Whether the molecules may differ by more than this process accounts for."""
        return self.gain > SCATTER_PENALTY

    @property
    def has_slow_substates(self) -> bool:
        """Whether some substates exchange so slowly that they may only stand for differences between molecules."""
        return self.relaxations < _FEW_RELAXATIONS


@dataclass(frozen=True, eq=False)
class Pool:
    """The molecules of some ``records``, and their likelihoods."""

    records: Sequence[Trajectory]
    parts: Sequence[MoleculeLikelihoods]

    @classmethod
    def of(
        cls,
        records: Sequence[Trajectory],
        observations: Sequence[Observation],
        generators: Generators,
        on_count: int,
    ) -> "Pool":
        """The pool with every molecule expanded at the time scales of its record's process."""
        parts = []
        for record, observation, generator in zip(records, observations, generators, strict=True):
            present, molecules = np.unique(record.molecules, return_inverse=True)
            origin = log_means(generator, on_count)
            centres = np.tile(origin, (len(present), 1))
            spacing = _coarsest_spacing(record)
            parts.append(MoleculeLikelihoods(observation, molecules, origin, spacing, centres))
        return cls(records, parts)

    @property
    def dwell_count(self) -> int:
        """The dwells of all the molecules."""
        return sum(map(len, self.records))

    @property
    def molecule_count(self) -> int:
        """The molecules of all the records."""
        return sum(len(part.centres) for part in self.parts)

    def expansion(self, generators: Generators, on_count: int) -> Expansion:
        """Each molecule's lnL in its time scales, which are counted from those of its record's process."""
        found = [part.expansion(q, on_count) for part, q in zip(self.parts, generators, strict=True)]
        return Expansion(*map(np.concatenate, zip(*found, strict=True)))

    def by_record(self, values: Array) -> list[Array]:
        """``values``, which has a row for each molecule, divided among the records."""
        return np.split(values, np.cumsum([len(part.centres) for part in self.parts[:-1]], dtype=int))

    def centred(self, generators: Generators, on_count: int, distribution: Distribution) -> "Pool":
        """The pool with each molecule expanded at its posterior mean."""
        pool = self
        for _ in range(_MOST_CENTRINGS):
            expansion = pool.expansion(generators, on_count)
            scales = distribution.marginal(expansion).mean_scales
            moves = np.clip(scales - expansion.centres, -_LONGEST_MOVE, _LONGEST_MOVE)
            parts = zip(pool.parts, pool.by_record(moves), strict=True)
            pool = replace(pool, parts=[part.centred(part.centres + move) for part, move in parts])
            if np.abs(moves).max() < _SETTLED:
                break
        return pool

    def on_fitted_lattice(self) -> "Pool":
        """The pool on a lattice about the middle of its molecules, which is no coarser than their spread calls for.

        Where they hardly differ, an error of interpolation would otherwise pass for the gain of a scatter.
        """
        parts = []
        for record, part in zip(self.records, self.parts, strict=True):
            spacing = np.clip(
                _SPACING_IN_SPREADS * part.centres.std(axis=0).max(),
                _FINEST,
                _coarsest_spacing(record),
            )
            origin = part.centres.mean(axis=0)
            parts.append(
                MoleculeLikelihoods(part.observation, part.molecules, origin, float(spacing), part.centres)
            )
        return replace(self, parts=parts)

    def score_test(self, generators: Generators, on_count: int) -> ScoreTest:
        """Test a pool that has not been centred, at the process with which it was made. It scores it nine times."""
        parts = [
            MoleculeLikelihoods(p.observation, p.molecules, p.origin, _DIFFERENCE, p.centres)
            for p in self.parts
        ]
        expansion = Pool(self.records, parts).expansion(generators, on_count)
        scores, information = expansion.scores(expansion.centres), expansion.information(expansion.centres)
        shift = np.linalg.solve(information.sum(axis=0), scores.sum(axis=0))
        value = expansion.coefficients[:, 0].sum() + shift @ scores.sum(axis=0) / 2
        # Long molecules weigh more, so the scatter has the precision of fewer equal ones.
        sizes = np.trace(information, axis1=1, axis2=2)
        effective = sizes.sum() ** 2 / (sizes**2).sum()
        whitened = np.linalg.solve(
            np.linalg.cholesky(information.sum(axis=0)), (scores - information @ shift).T
        )
        ratios = np.linalg.eigvalsh(whitened @ whitened.T) / max(1 - 1 / effective, 1e-9)
        excess = np.maximum(ratios, 1)
        gain = max(effective - 1, 1) / 2 * (excess - 1 - np.log(excess)).sum()
        relaxations = min(
            _relaxations(*pair, on_count) for pair in zip(self.records, generators, strict=True)
        )
        return ScoreTest(expansion, float(value), float(ratios.mean()), float(gain), relaxations)


def _coarsest_spacing(record: Trajectory) -> float:
    """The coarsest lattice that serves for the molecules of ``record``."""
    finer = min(_DWELLS_AT_COARSEST * record.molecule_count / len(record), 1.0) ** (1 / 3)
    return max(_COARSEST * finer, _FINEST)


def may_stand_for_molecules(record: Trajectory, generator: Array, on_count: int) -> bool:
    """Whether ``record`` is a pool, and this process has substates so slow that they may only be its molecules."""
    is_pool = record.molecule_count >= FEWEST_MOLECULES
    return is_pool and _relaxations(record, generator, on_count) < _FEW_RELAXATIONS


def _relaxations(record: Trajectory, generator: Array, on_count: int) -> float:
    """How often the slowest mode of the process relaxes in a segment, if successive dwells can be correlated."""
    if np.linalg.matrix_rank(generator[:on_count, on_count:]) < 2:
        return np.inf
    lengths = np.diff(record.segment_edges)
    slowest = np.sort(np.abs(np.linalg.eigvals(generator)))[1]
    return float(slowest * (lengths @ lengths) / lengths.sum())


@dataclass(frozen=True, eq=False)
class PopulationLikelihood:
    """lnL of the typical molecule's process, maximised over the rest of the ``distribution`` of time scales.

    Attributes
    ----------
    pool : Pool
        The molecules.
    distribution : Distribution
        Its first class is at zero, and its other values are the best for ``expansion``.
    expansion : Expansion
        The molecules' likelihoods under the process at which it was made.
    scores : dict of str to float
        For that process, the lnL less the penalty of each kind of distribution that was weighed.
    """

    pool: Pool
    distribution: Distribution
    expansion: Expansion
    scores: dict[str, float]

    @classmethod
    def weighed(
        cls, pool: Pool, generators: Generators, on_count: int, *, classes: bool = True
    ) -> tuple["PopulationLikelihood", Array]:
        """The best distribution for this process at any time scales; and the typical molecule's time scales."""
        pool = pool.centred(generators, on_count, rough_scatter(pool.expansion(generators, on_count)))
        scatter = rough_scatter(expansion := pool.expansion(generators, on_count)).fitted(expansion)[0]
        pool = pool.centred(generators, on_count, scatter).on_fitted_lattice()
        scatter = scatter.fitted(pool.expansion(generators, on_count))[0]
        pool = pool.centred(generators, on_count, scatter)
        expansion = pool.expansion(generators, on_count)
        found = explanations(expansion, pool.dwell_count, scatter, classes=classes)
        distribution, shift = max(found.values(), key=lambda one: one[1])[0].about_commonest()
        scores = {kind: score for kind, (_, score) in found.items()}
        return cls(pool, distribution, expansion._replace(centres=expansion.centres - shift), scores), shift

    def moved(self, shift: Array) -> "PopulationLikelihood":
        """This likelihood with every molecule expanded round mean dwells whose logs are greater by ``shift``."""
        parts = [part.centred(part.centres + shift) for part in self.pool.parts]
        return replace(self, pool=replace(self.pool, parts=parts))

    def near(self, generators: Generators, on_count: int) -> "PopulationLikelihood":
        """This likelihood, with the expansions and the distribution at their best for another process."""
        pool = self.pool.centred(generators, on_count, self.distribution)
        expansion = pool.expansion(generators, on_count)
        return replace(self, pool=pool, distribution=self._best(expansion), expansion=expansion)

    @property
    def penalty(self) -> float:
        """The log-likelihood that the distribution must gain over alike molecules."""
        return self.distribution.penalty(self.pool.dwell_count)

    def __call__(
        self, generators: Generators, on_count: int, *, gradient: bool = True
    ) -> tuple[float, Array]:
        """lnL and its ``gradient`` in each generator, or zeros. lnL is -inf where the rates are beyond reach."""
        zeros = np.zeros(np.shape(generators))
        try:
            with np.errstate(all="ignore"):
                found = self.marginal(generators, on_count)
                if np.isfinite(value := float(found.terms.sum())):
                    return value, self._gradients(found, generators, on_count) if gradient else zeros
        except (InputError, ValueError, np.linalg.LinAlgError):
            pass
        return -np.inf, zeros

    def marginal(self, generators: Generators, on_count: int) -> Marginal:
        """Each molecule's term of lnL, and its posterior."""
        expansion = self.pool.expansion(generators, on_count)
        return self._best(expansion).marginal(expansion)

    def _gradients(self, found: Marginal, generators: Generators, on_count: int) -> Array:
        scores = self.pool.expansion(generators, on_count).scores(found.scales)
        d_centres = -np.einsum("qkm,qkms->ms", found.probabilities, scores)
        by_record = self.pool.by_record(found.d_coefficients), self.pool.by_record(d_centres)
        return np.array(
            [
                part.adjoint(generator, on_count, d_coefficients, d_shifts.sum(axis=0))
                for part, generator, d_coefficients, d_shifts in zip(
                    self.pool.parts, generators, *by_record, strict=True
                )
            ]
        )

    @cached_property
    def _information(self) -> Array:
        return information_at(self.distribution.objective(self.expansion, 2), self.distribution.values[2:])

    def _best(self, expansion: Expansion) -> Distribution:
        """The best distribution with its first class at zero.

        One Newton step is taken however small, so that differences of the gradient see how the distribution responds.
        """
        objective, count = self.distribution.objective(expansion, 2), len(expansion.centres)
        point = Iterate.at(objective, self.distribution.values[2:], self._information)
        step = np.linalg.solve(self._information, point.gradient)
        values = point.x + step
        if not point.gradient @ step / 2 < _NEWTON_GAIN:
            values = maximum(objective, point, count).x
        return replace(self.distribution, values=np.append(np.zeros(2), values))
