"""Which way time runs in a matrix of samples. ``idealize`` and ``read_trajectory`` share this rule."""

import numpy as np

from ...common.states import Array

MOST_COLUMNS = 12  # No table of dwells, or of times and colours, is wider. Fewer samples are no trace.
CORNER = 200  # Rows and columns that are enough to see the direction of time.


def runs_along_rows(corner: Array, height: int, width: int) -> bool:
    """Whether each row of a matrix of this size is a trace. ``corner`` is the matrix, or its start.

    Time runs the long way of a thin matrix. In any other, it runs the way in which neighbours are more alike.
    """
    if height <= 4:
        return width > MOST_COLUMNS or (height == 1 and width > 2)
    if width <= MOST_COLUMNS:
        return False
    # The first row or column may hold the times.
    corner = np.clip(np.nan_to_num(corner[1:CORNER, 1:CORNER].astype(float)), -1e100, 1e100)
    down = correlation(corner[1:].ravel(), corner[:-1].ravel())
    along = correlation(corner[:, 1:].ravel(), corner[:, :-1].ravel())
    if height <= MOST_COLUMNS or abs(along - down) < 0.1:
        return width > 5 * height or along > down + 0.1
    return along > down


def correlation(a: Array, b: Array) -> float:
    """Pearson's coefficient, or 0 if either series is constant."""
    a, b = a - a.mean(), b - b.mean()
    size = np.sqrt(a @ a) * np.sqrt(b @ b)
    return float(a @ b / size) if size else 0.0
