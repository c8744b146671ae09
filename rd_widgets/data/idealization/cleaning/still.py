"""Molecules that sit still between the two levels, where noise alone would make them switch."""

import numpy as np

from ....common.progress import Monitor
from ....common.states import Array
from ..levels.model import Levels
from ..signal import Signal

_MARGIN = 0.2  # Of the step: the least distance from either level.
_SIGNIFICANT = 4.0  # Standard errors.
_SHARE = 0.3  # A still molecule shows less than this share of the memory that switching would give it.


def still_pieces(signal: Signal, levels: Levels, monitor: Monitor) -> Array:
    """The traces of such molecules, as pieces.

    A molecule can have its mean between the levels by switching, but then neighbouring samples go together:
    with a share p of the time high, their covariance is about p (1 - p) times the square of the step.
    """
    if len(levels.present) < 2:
        return signal.whole(slice(0))
    count = len(levels.own.means)
    sums = np.zeros((4, count))
    for chunk in signal.chunks(monitor):
        z = np.clip((chunk.samples - levels.means[0]) / levels.step, -3, 4)
        starts, steps = np.cumsum(chunk.sizes) - chunk.sizes, np.diff(z, prepend=z[0])
        steps[starts] = 0
        moments = (np.add.reduceat(values, starts) for values in (z, z**2, steps**2))
        sums += [np.bincount(chunk.molecules, values, count) for values in (chunk.sizes, *moments)]
    sizes = np.maximum(sums[0], 1)
    mean, square, difference = sums[1:] / sizes
    variance = np.maximum(square - mean**2, 0)
    memory = variance - difference / 2 - levels.neighbours * variance  # Beyond that of the noise.
    expected = mean * (1 - mean) * (1 - levels.own.leaving.sum()) * (1 - levels.neighbours)
    error = variance * (1 - levels.neighbours) * np.sqrt(levels.span / sizes)
    low, high = np.maximum(_MARGIN, 3 * levels.spreads / levels.step)
    doubt = _SIGNIFICANT * np.sqrt(variance * levels.span / sizes)
    between = (mean > np.maximum(low, doubt)) & (1 - mean > np.maximum(high, doubt))
    silent = memory <= np.minimum(
        _SHARE * expected, _SHARE * variance * (1 - levels.neighbours) + 2 * error + 1e-9
    )
    if levels.neighbours:  # Memory then tells less, and the spread must be that of noise as well.
        silent &= variance < mean * (1 - mean) / 4 + 1.5 * (levels.noise.max() / levels.step) ** 2
    still = between & silent & (expected - memory > _SIGNIFICANT * error)
    if still.sum() > len(levels.present) / 2:  # Then it is the levels that are in doubt.
        return signal.whole(slice(0))
    return signal.whole(still[signal.molecules])
