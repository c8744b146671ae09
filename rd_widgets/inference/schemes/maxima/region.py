"""Limits on rates. They are linear in the parameters, so the allowed ones make a convex polytope."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog, nnls

from ....common.states import Array

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Region:
    """The x for which ``rows @ x <= bounds``."""

    rows: Array
    bounds: Array

    @classmethod
    def between(cls, rows: Array, low: Array, high: Array) -> "Region":
        """Where ``rows @ x`` lies from ``low`` to ``high``. Rows of zeros and infinite ends are left out."""
        rows, bounds = np.vstack([rows, -rows]), np.concatenate([high, -low])
        kept = rows.any(axis=1) & np.isfinite(bounds)
        return cls(rows[kept], bounds[kept])

    def __and__(self, other: "Region") -> "Region":
        return Region(np.vstack([self.rows, other.rows]), np.concatenate([self.bounds, other.bounds]))

    def __contains__(self, x: Array) -> bool:
        return bool((self.rows @ x <= self.bounds + _ROUNDING).all())

    def seen_from(self, origin: Array, axes: Array) -> "Region":
        """The y for which ``origin + axes @ y`` is inside."""
        return Region(self.rows @ axes, self.bounds - self.rows @ origin)

    def nearest(self, x: Array) -> Array | None:
        """The point inside that is nearest to ``x``, or None if there is none.

        This is least-distance programming (Lawson and Hanson, Solving Least Squares Problems, chapter 23).
        """
        excess = self.rows @ x - self.bounds
        if not (excess > _ROUNDING).any():
            return x
        lengths = np.linalg.norm(self.rows, axis=1)
        moves = lengths > _ROUNDING**2
        excess[(excess > 0) & (excess <= _ROUNDING)] = 0
        if (excess[~moves] > 0).any():
            return None
        distances = excess[moves] / lengths[moves]
        scale = distances.max()
        system = np.vstack([self.rows[moves].T / -lengths[moves], distances / scale])
        target = np.append(np.zeros(len(x)), 1.0)
        residual = system @ nnls(system, target, maxiter=50 * system.shape[1])[0] - target
        return x - residual[:-1] * (scale / residual[-1]) if residual[-1] < -1e-12 else None

    def farthest(self, direction: Array) -> float:
        """The most that ``direction @ x`` can be."""
        if not len(self.rows):
            return np.inf
        found = linprog(-direction, self.rows, self.bounds, bounds=(None, None))
        return float(-found.fun) if found.success else np.inf
