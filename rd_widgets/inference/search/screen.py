"""Starting rates for a candidate scheme, found without touching the record.

The scheme with every link can do all that a candidate of its size can, so once it is fitted it holds what the
data know. A candidate is first made to imitate it, from many starts at once. In detailed balance φ_on,off
settles the whole process, and the matrices are symmetric after scaling by the roots of the occupancies, so
a stack of small symmetric eigenproblems gives every start's histogram.
"""

import numpy as np

from ...common.states import STATES, Array
from ...kinetics.scheme import Scheme
from ..schemes.parameters import Parameters

_BIN_RATIO = 2.5  # Bins this wide in time keep most of the information on an exponential's rate.
_DIFFERENCE = 1e-5
_LONGEST_STEP = 2.0  # In ln(rate).
_MOST_STEPS = 60
_SETTLED = (0.02, 0.003)  # A start stops once a step gains less log-likelihood than this, plus this share.
_FIRST_DAMPING, _MOST_DAMPING = 1e-2, 10.0  # Per cycle.


class Screen:
    """The log-likelihood that a candidate would lose against ``target`` in ``cycles``, by Hellinger's distance."""

    def __init__(self, parameters: Parameters, target: Scheme, cycles: float) -> None:
        self._parameters, self._cycles = parameters, cycles
        self._edges = []
        for state in STATES:
            slowest, fastest = target.passage(state).rate_range
            count = int(np.log(10 * fastest / slowest) / np.log(_BIN_RATIO)) + 2
            self._edges.append(
                np.concatenate([[0], np.geomspace(0.3 / fastest, 3 / slowest, count), [np.inf]])
            )
        whole = Parameters(target)
        self._wanted = self._roots(whole, _occupancy_map(whole), whole.origin)
        self._to_occupancies = _occupancy_map(parameters)

    def minima(self, starts: Array) -> tuple[Array, Array, Array]:
        """By Levenberg and Marquardt from each row of ``starts``: the x, loss and information, best first."""
        x, count = starts.copy(), starts.shape[1]
        residuals = self._residuals(x)
        losses, damping = (residuals**2).sum(axis=1) / 2, np.full(len(x), _FIRST_DAMPING * self._cycles)
        information, slopes = np.zeros((len(x), count, count)), np.zeros(x.shape)
        active = moved = np.arange(len(x))
        for _ in range(_MOST_STEPS):
            nudged = self._residuals(x[moved, None] + _DIFFERENCE * np.eye(count))
            jacobian = (nudged - residuals[moved, None]) / _DIFFERENCE
            information[moved] = jacobian @ jacobian.mT
            slopes[moved] = (jacobian @ residuals[moved, :, None])[..., 0]
            damped = information[active] + damping[active, None, None] * np.eye(count)
            steps = -np.linalg.solve(damped, slopes[active, :, None])[..., 0]
            steps *= _LONGEST_STEP / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), _LONGEST_STEP)
            tried = self._residuals(x[active] + steps)
            gains = losses[active] - (tried**2).sum(axis=1) / 2
            better = gains > 0
            moved = active[better]
            x[moved], residuals[moved] = x[moved] + steps[better], tried[better]
            losses[moved] -= gains[better]
            settled = better & (gains < _SETTLED[0] + _SETTLED[1] * losses[active])
            settled &= damping[active] < 1 + losses[active]  # A heavily damped step says nothing.
            damping[active] = np.maximum(damping[active] * np.where(better, 1 / 4, 5), 1e-3)
            active = active[~settled & (damping[active] < _MOST_DAMPING * self._cycles)]
            moved = np.intersect1d(moved, active)
            if not len(active):
                break
        order = np.argsort(losses, kind="stable")
        return x[order], losses[order], information[order]

    def _residuals(self, x: Array) -> Array:
        """Half the sum of their squares is the loss."""
        log_rates = self._parameters.origin + x @ self._parameters.basis.T
        roots = self._roots(self._parameters, self._to_occupancies, log_rates)
        return (roots - self._wanted) * 2 * self._cycles**0.5

    def _roots(self, parameters: Parameters, to_occupancies: Array, log_rates: Array) -> Array:
        """The roots of the probabilities of the bins of φ_on,off, shape (..., bins), for ``log_rates`` (..., edges)."""
        on, off = slice(parameters.on_count), slice(parameters.on_count, None)
        with np.errstate(all="ignore"):
            scales = np.exp(np.clip(log_rates @ to_occupancies / 2, -100, 100))
            generator = parameters.generator(np.exp(np.clip(log_rates, -100, 100)))
            symmetric = generator * scales[..., :, None] / scales[..., None, :]
            across = symmetric[..., on, off]
            sides = []
            for own, edges in zip((on, off), self._edges, strict=True):
                rates, axes = np.linalg.eigh(-symmetric[..., own, own])
                bins = -np.diff(np.exp(-np.maximum(rates, 1e-300)[..., None] * edges))
                sides.append(axes @ (bins * (scales[..., None, own] @ axes).mT))
            joint = sides[0].mT @ across @ sides[1]
            joint = joint.reshape(*joint.shape[:-2], joint.shape[-2] * joint.shape[-1])
            shares = joint / joint.sum(axis=-1, keepdims=True)
        return np.sqrt(np.clip(np.nan_to_num(shares, nan=1.0), 0, 1) + 1e-12)


def _occupancy_map(parameters: Parameters) -> Array:
    """The matrix (edges, substates) from ln(rates) in detailed balance to ln(occupancies), up to a constant."""
    unit = np.eye(parameters.size)
    incidence = unit[parameters.targets] - unit[parameters.sources]
    return 2 * np.linalg.pinv(incidence).T
