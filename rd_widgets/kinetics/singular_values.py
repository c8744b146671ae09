"""The paper's evidence for a rank (Section IV, Fig. 5): singular values of φ_xy and of its cumulatives."""

import numpy as np

from ..states import Array
from .model import Model

ORDERS = 4
SHOWN = 8
FLOOR = 1e-15
_BINS = 24


def cumulative_singular_values(matrix: Array) -> Array:
    """The leading singular values of a histogram and its first three cumulatives, shape (4, k).

    Each row is scaled to start at 1, and values lost in rounding are raised to ``FLOOR``.
    """
    cumulatives = [np.asarray(matrix, dtype=float)]
    for _ in range(1, ORDERS):
        cumulatives.append(cumulatives[-1].cumsum(axis=0).cumsum(axis=1))
    values = np.linalg.svd(np.array(cumulatives), compute_uv=False)[:, :SHOWN]
    return np.maximum(values / np.maximum(values[:, :1], 1e-300), FLOOR)


def model_singular_values(model: Model, x: str, y: str) -> Array:
    """The same for a model's φ_xy, on bins of equal width in log time."""
    first, second = (np.geomspace(*model.time_range(state), _BINS) for state in (x, y))
    areas = np.outer(first, second)
    return cumulative_singular_values(model.joint_pdf(x, y, first, second) * areas)
