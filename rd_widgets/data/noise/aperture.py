"""When, within a frame, the instrument looks at the molecule.

A frame is cut into ``SUBSTEPS`` parts that weigh equally in its value, and a last part that is not seen.
One number from 0 to 1, the openness, runs between the sharpest and the widest view that is possible.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...common.states import Array

SUBSTEPS = 16  # Two to each bin between the levels.
SHARES = np.linspace(0, 1, 2 * SUBSTEPS + 1)
"""The shares of a frame that can be spent on. A part in which the state changes counts as half on."""

_LAGS_PER_WIDTH = (
    2.9  # Behind a Gaussian filter the noise forgets itself in this many of the filter's widths.
)
_WIDEST = 1.4  # Other filters blur a step more than a Gaussian one with the same memory.


@dataclass(frozen=True, eq=False)
class Aperture:
    """The lengths of the parts, as shares of the frame, in the ``sharp`` and the ``wide`` view."""

    sharp: Array
    wide: Array
    filtered: bool

    @classmethod
    def of_camera(cls) -> "Aperture":
        """From a glance at one instant to an exposure through the whole frame."""
        return cls(_parts(np.zeros(SUBSTEPS + 1)), _parts(np.linspace(0, 1, SUBSTEPS + 1)), False)

    @classmethod
    def of_average(cls, averaged: int, skipped: int, correlation_length: float) -> "Aperture":
        """For a mean of samples: from a signal that the filter left sharp, to one that it blurred like the noise."""
        frame, levels = averaged + skipped, np.linspace(0, 1, SUBSTEPS + 1)
        times = np.linspace(-frame / 2, frame / 2, 400)
        width = _WIDEST * correlation_length / _LAGS_PER_WIDTH
        weights = ndtr((times + averaged / 2) / width) - ndtr((times - averaged / 2) / width)
        so_far = np.append(0, np.cumsum(weights[1:] + weights[:-1]))
        wide = np.interp(levels, so_far / so_far[-1], times)
        # The outermost parts end where a uniform weight would have the same mean time as the thin tail.
        wide[[0, -1]] = (
            2 * np.interp(levels[[0, -1]] + np.array([0.5, -0.5]) / SUBSTEPS, so_far / so_far[-1], times)
            - wide[[1, -2]]
        )
        return cls(_parts(levels * (averaged - 0.5) / frame), _parts(wide / frame), True)

    def parts(self, openness: float) -> Array:
        """Shape (SUBSTEPS + 1,), adding up to 1. The last is the part that is not seen."""
        return self.sharp + openness * (self.wide - self.sharp)


def _parts(edges: Array) -> Array:
    return np.append(np.diff(edges), max(1 - (edges[-1] - edges[0]), 0))
