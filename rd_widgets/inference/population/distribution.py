"""How the time scales of molecules are distributed, and the likelihood with them integrated out.

The distribution is a mixture of classes, within each of which the two time scales are fixed or bivariate normal. All
classes share one covariance. The integral over each molecule's time scales is by adaptive Gauss-Hermite quadrature.

References
----------
SAS/STAT User's Guide, "The NLMIXED Procedure", section "Integral Approximations", after Pinheiro and Bates (1995).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ...common.states import Array
from ...common.trust_region import Iterate, Objective, maximize
from ...observation.molecules import Expansion

SCATTER_PENALTY = 3.5
"""The log-likelihood that a scatter must gain. Alike molecules reach it in 2.4% of large pools, by the mixture of χ²
with 0 to 3 degrees of freedom that holds for a covariance at zero. BIC would miss a scatter that spoils the intervals.
"""

CONVERGED = 0.5
"""The most log-likelihood that may seem to be left to gain at a maximum."""

_ORDER = 5  # Of the quadrature, in each time scale.
_NEWTON_STEPS = 4
_MOST_CLASSES = 4
# Molecules for each class, without and with a scatter within it. Fewer can always be split into tight classes.
_FEWEST_IN_CLASS, _FEWEST_IN_SCATTERED_CLASS = 3, 5
# In log-likelihood. Ten times what the error of the quadrature seems to offer.
_TOLERANCE_PER_MOLECULE = 2e-5
_TOLERANCE = 0.01  # In log-likelihood. The error of the interpolation is larger.
_UNINFORMED = 10.0  # A scatter so wide that each molecule's time scales are left to its own data.

_ABSCISSAS, _WEIGHTS = hermegauss(_ORDER)
_NODES = np.stack(np.meshgrid(_ABSCISSAS, _ABSCISSAS), axis=-1).reshape(-1, 1, 1, 2)
_LOG_WEIGHTS = np.log(np.outer(_WEIGHTS, _WEIGHTS) / (2 * np.pi)).reshape(-1, 1, 1) + (_NODES**2).sum(-1) / 2
_TRIANGLE = np.tril_indices(2)


class Marginal(NamedTuple):
    """The likelihood of a pool under a distribution, and what it implies for each molecule.

    ``terms`` is each molecule's lnL, and the gradients are those of their sum. A molecule's posterior puts the
    ``probabilities`` (nodes, classes, molecules) on the time ``scales``, which have one more axis for the state.
    """

    terms: Array
    d_values: Array
    d_coefficients: Array
    probabilities: Array
    scales: Array

    @property
    def memberships(self) -> Array:
        """The probability that each molecule is of each class, shape (classes, molecules)."""
        return self.probabilities.sum(axis=0)

    @property
    def mean_scales(self) -> Array:
        """The posterior mean of each molecule's time scales, shape (molecules, 2)."""
        return np.einsum("qkm,qkms->ms", self.probabilities, self.scales)

    def drawn_scales(self, random: np.random.Generator) -> Array:
        """A draw of each molecule's time scales, from the normal that has the moments of its posterior."""
        deviations = self.scales - self.mean_scales
        noise = np.sqrt(self.probabilities) * random.normal(size=self.probabilities.shape)
        return self.mean_scales + np.einsum("qkm,qkms->ms", noise, deviations)


@dataclass(frozen=True, eq=False)
class Distribution:
    """A distribution of the logs of the two time scales.

    ``values`` holds the centre of each class, the log odds of each later class against the first, and, if it
    ``scatters``, the lower triangle of the Cholesky factor of the covariance within a class.
    """

    class_count: int
    scatters: bool
    values: Array

    @classmethod
    def of(cls, centres: Array, fractions: Array, root: Array | None) -> "Distribution":
        """The distribution of these classes, with the Cholesky factor ``root`` if they scatter."""
        scatter = np.zeros(0) if root is None else root[_TRIANGLE]
        values = np.concatenate([np.ravel(centres), np.log(fractions[1:] / fractions[0]), scatter])
        return cls(len(fractions), root is not None, values)

    @classmethod
    def scatter(cls, spread: float) -> "Distribution":
        """One class at zero, whose two time scales scatter independently by ``spread``."""
        return cls.of(np.zeros(2), np.ones(1), spread * np.eye(2))

    @property
    def centres(self) -> Array:
        """The mean time scales of each class, shape (classes, 2)."""
        return self.values[: 2 * self.class_count].reshape(-1, 2)

    @property
    def fractions(self) -> Array:
        """The fraction of the molecules in each class."""
        log_odds = np.append(0, self.values[2 * self.class_count : 3 * self.class_count - 1])
        odds = np.exp(np.maximum(log_odds - log_odds.max(), -100))
        return odds / odds.sum()

    @property
    def root(self) -> Array:
        """The Cholesky factor of the covariance within a class."""
        root = np.zeros((2, 2))
        root[_TRIANGLE] = self.values[-3:] if self.scatters else 0
        return root

    @property
    def covariance(self) -> Array:
        """The covariance of the time scales of all the molecules, between classes and within them."""
        deviations = self.centres - self.fractions @ self.centres
        return deviations.T * self.fractions @ deviations + self.root @ self.root.T

    @property
    def kind(self) -> str:
        """The explanation that it stands for: "alike", "scatter" or "classes"."""
        if self.class_count > 1:
            return "classes"
        return "scatter" if self.scatters else "alike"

    def penalty(self, dwell_count: int) -> float:
        """The log-likelihood that it must gain over alike molecules. Each further class pays BIC's price."""
        return SCATTER_PENALTY * self.scatters + 3 * (self.class_count - 1) * float(np.log(dwell_count)) / 2

    def about_commonest(self) -> tuple["Distribution", Array]:
        """The distribution with its classes in falling order of size and the first at zero; and where that was."""
        order = np.argsort(-self.fractions, kind="stable")
        shift, root = self.centres[order[0]], self.root if self.scatters else None
        return Distribution.of(self.centres[order] - shift, self.fractions[order], root), shift

    def marginal(self, expansion: Expansion) -> Marginal:
        """The likelihood with each molecule's class and time scales integrated out."""
        fractions, root = self.fractions, self.root
        if self.scatters:
            modes, widths = self._modes(expansion)
            standard = modes + widths[..., 0] * _NODES[..., :1] + widths[..., 1] * _NODES[..., 1:]
            logs = _LOG_WEIGHTS + np.log(widths[..., 0, 0] * widths[..., 1, 1]) - standard**2 @ [0.5, 0.5]
        else:
            standard = np.zeros((1, self.class_count, *expansion.centres.shape))
            logs = standard[..., 0]
        scales = self.centres[:, None] + standard @ root.T
        terms = expansion.terms(scales)
        logs = logs + np.log(fractions)[:, None] + np.einsum("qkmc,mc->qkm", terms, expansion.coefficients)
        highest = logs.max(axis=(0, 1))
        probabilities = np.exp(logs - highest)
        sums = probabilities.sum(axis=(0, 1))
        probabilities /= sums

        # By Fisher's identity, the gradient is the posterior mean of the gradient at known time scales.
        scores = expansion.scores(scales) * probabilities[..., None]
        d_log_odds = probabilities.sum(axis=(0, 2)) - len(sums) * fractions
        d_root = (scores.reshape(-1, 2).T @ standard.reshape(-1, 2))[_TRIANGLE] if self.scatters else []
        d_values = np.concatenate([scores.sum(axis=(0, 2)).ravel(), d_log_odds[1:], d_root])
        d_coefficients = np.einsum("qkm,qkmc->mc", probabilities, terms)
        return Marginal(highest + np.log(sums), d_values, d_coefficients, probabilities, scales)

    def _modes(self, expansion: Expansion) -> tuple[Array, Array]:
        """Each molecule's posterior mode in each class, in standard normal units, and the root of its covariance.

        The matrices are 2 x 2, and written out, since LAPACK would take them one at a time.
        """
        centres, root = self.centres[:, None], self.root
        scales, both_sides = expansion.centres + np.zeros_like(centres), np.kron(root, root)
        for _ in range(_NEWTON_STEPS):
            information, d = expansion.information(scales), scales - centres
            a, b, _, c = np.moveaxis(information.reshape(*d.shape[:-1], 4) @ both_sides + [1, 0, 0, 1], -1, 0)
            slopes = (
                expansion.scores(scales) + information[..., 0] * d[..., :1] + information[..., 1] * d[..., 1:]
            )
            (on, off), determinants = np.moveaxis(slopes @ root, -1, 0), a * c - b**2
            modes = np.stack([c * on - b * off, a * off - b * on], axis=-1) / determinants[..., None]
            scales = centres + modes @ root.T
        first = np.sqrt(c / determinants)
        return modes, np.stack([first, 0 * first, -b / c * first, c**-0.5], axis=-1).reshape(*modes.shape, 2)

    def objective(self, expansion: Expansion, held: int = 0) -> Objective:
        """lnL in all but the first ``held`` of the values."""

        def evaluate(free: Array) -> tuple[float, Array]:
            found = replace(self, values=np.append(self.values[:held], free)).marginal(expansion)
            return float(found.terms.sum()), found.d_values[held:]

        return evaluate

    def fitted(self, expansion: Expansion) -> tuple["Distribution", float]:
        """The most likely distribution of this kind near this one, and its lnL."""
        count, root = len(expansion.centres), self.root
        variances = (root**2).sum(axis=1) + 1 / expansion.coefficients[:, 3:5].mean(axis=0)
        members = count * self.fractions + 1
        rough = [np.outer(1 / members, variances).ravel(), 1 / members[1:] + 1 / members[0]]
        rough += [variances[[0, 1, 1]] / count] * self.scatters
        objective = self.objective(expansion)
        found = maximum(
            objective, Iterate.at(objective, self.values, np.diag(1 / np.concatenate(rough))), count
        )
        return replace(self, values=found.x), float(found.value)


def tolerance_for(molecule_count: int) -> float:
    """The predicted gain in log-likelihood at which a maximisation over so many molecules stops."""
    return _TOLERANCE + _TOLERANCE_PER_MOLECULE * molecule_count


def maximum(
    objective: Objective, start: Iterate, molecule_count: int, enough: Callable[[Iterate], bool] | None = None
) -> Iterate:
    """The maximum of a marginal likelihood near ``start``, or the first point that is good ``enough``.

    The gradient is right only to the error of the quadrature. So it stops on a predicted gain that grows with the
    number of molecules.
    """
    return maximize(objective, start, None, tolerance_for(molecule_count), enough)


def separate_scales(expansion: Expansion) -> Array:
    """The time scales that each molecule's own data give it, shape (molecules, 2)."""
    modes = Distribution.scatter(_UNINFORMED)._modes(expansion)[0][0] * _UNINFORMED
    return expansion.centres + np.clip(modes - expansion.centres, -_UNINFORMED, _UNINFORMED)


def rough_scatter(expansion: Expansion) -> Distribution:
    """A start for a fit of one class that scatters, from the moments of the molecules' shrunken time scales."""
    scales = Distribution.scatter(1.0).marginal(expansion).mean_scales
    sampling = np.diag(1 / expansion.coefficients[:, 3:5].mean(axis=0))
    covariance = np.cov(scales.T, bias=True) * 0.8 + 0.1 * sampling
    return Distribution.of(scales.mean(axis=0), np.ones(1), np.linalg.cholesky(covariance))


def explanations(
    expansion: Expansion, dwell_count: int, scatter: Distribution, *, classes: bool
) -> dict[str, tuple[Distribution, float]]:
    """The best distribution of the kinds "scatter" and "classes", each with its lnL less its penalty.

    ``scatter`` is the start for the first. The second is left out without ``classes``, or for too few molecules.
    """

    def scored(start: Distribution) -> tuple[Distribution, float]:
        distribution, value = start.fitted(expansion)
        return distribution, value - distribution.penalty(dwell_count)

    found = {"scatter": scored(scatter)}
    if not classes:
        return found
    scales, count = found["scatter"][0].marginal(expansion).mean_scales, len(expansion.centres)
    errors = expansion.coefficients[:, 3:5].mean(axis=0) ** -0.5
    labels = np.zeros(count, dtype=int)
    for class_count in range(2, min(_MOST_CLASSES, count // _FEWEST_IN_CLASS) + 1):
        labels = _with_one_more_class(scales / errors, labels)
        sizes = np.bincount(labels)
        centres = np.array([scales[labels == k].mean(axis=0) for k in range(class_count)])
        tried = [scored(Distribution.of(centres, sizes / count, None))]
        if count >= _FEWEST_IN_SCATTERED_CLASS * class_count:
            within = np.cov((scales - centres[labels]).T) + 0.1 * np.diag(errors**2)
            tried.append(scored(Distribution.of(centres, sizes / count, np.linalg.cholesky(within))))
        best = max(tried, key=lambda one: one[1])
        if "classes" in found and best[1] <= found["classes"][1]:
            break
        found["classes"] = best
    return found


def _with_one_more_class(points: Array, labels: Array) -> Array:
    """The ``labels`` with one class cut in two across its principal axis, where that removes the most variance."""
    cuts = []
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = np.flatnonzero(labels == label)
        deviations = points[members] - points[members].mean(axis=0)
        along = deviations @ np.linalg.eigh(deviations.T @ deviations)[1][:, -1]
        order, sizes = np.argsort(along), np.arange(1, len(members))
        removed = np.cumsum(along[order])[:-1] ** 2 * (1 / sizes + 1 / sizes[::-1])
        cuts.append((removed.max(), members[order[: removed.argmax() + 1]]))
    split = labels.copy()
    split[max(cuts, key=lambda cut: cut[0])[1]] = labels.max() + 1
    return split
