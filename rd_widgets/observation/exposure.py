"""When, within a frame, the instrument sees the molecule, and how much of that time the molecule spends on.

A frame is cut into ``SUBSTEPS`` parts that weigh equally in its value, and a last part that is not seen. Its
*occupancy* is the fraction of those parts that is spent on.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..common.states import Array
from ..phase_type.expm_table import ExponentialTable, Interpolation

SUBSTEPS = 16  # Two to each bin between the levels.
OCCUPANCIES = np.linspace(0, 1, 2 * SUBSTEPS + 1)
"""The occupancies that a frame can have. A part in which the state changes counts as half on."""

LAGS_PER_WIDTH = 2.9
"""The correlation time of white noise behind a Gaussian filter, in standard deviations of that filter."""

_OUTER_MIDDLES = (0.5 / SUBSTEPS, 1 - 0.5 / SUBSTEPS)
_WIDEST = 1.4  # Other filters blur a step more than a Gaussian one with the same correlation time.


@dataclass(frozen=True, eq=False)
class Exposure:
    """The lengths of a frame's parts, as fractions of it, in the ``sharp`` and the ``blurred`` extreme.

    ``filter_width`` is the standard deviation, in samples, of the Gaussian filter that would explain the
    noise's correlation; 0 for white noise.
    """

    sharp: Array
    blurred: Array
    filter_width: float = 0.0

    @classmethod
    def of_camera(cls) -> "Exposure":
        """From an instantaneous sample to an exposure through the whole frame."""
        return cls(_parts(np.zeros(SUBSTEPS + 1)), _parts(np.linspace(0, 1, SUBSTEPS + 1)))

    @classmethod
    def of_average(cls, averaged: int, skipped: int, correlation_time: float) -> "Exposure":
        """For a mean of samples: from a signal that the filter left sharp, to one that it blurred like the noise."""
        frame, levels = averaged + skipped, np.linspace(0, 1, SUBSTEPS + 1)
        times = np.linspace(-frame / 2, frame / 2, 400)
        width = correlation_time / LAGS_PER_WIDTH
        blur = _WIDEST * width
        weights = ndtr((times + averaged / 2) / blur) - ndtr((times - averaged / 2) / blur)
        so_far = np.append(0, np.cumsum(weights[1:] + weights[:-1]))
        edges, middles = (
            np.interp(wanted, so_far / so_far[-1], times) for wanted in (levels, _OUTER_MIDDLES)
        )
        edges[[0, -1]] = 2 * middles - edges[[1, -2]]  # The outermost parts are centred on their thin tails.
        return cls(_parts(levels * (averaged - 0.5) / frame), _parts(edges / frame), width)

    @property
    def filtered(self) -> bool:
        """Whether the frames are means of correlated samples."""
        return self.filter_width > 0

    def parts(self, fraction: float) -> Array:
        """The parts at an exposure ``fraction`` from 0 (sharp) to 1 (blurred). They add up to 1; the last is unseen."""
        return self.sharp + fraction * (self.blurred - self.sharp)

    def transitions(
        self, exponent: Array, on_count: int, angle: float
    ) -> tuple[Array, Callable[[Array], tuple[Array, float]]]:
        """P(s), the probability of each change of phase in a frame with the occupancy s, and its adjoint.

        ``exponent`` is the generator times the frame time, and the exposure fraction is sin²(``angle``). P has the
        shape (occupancies, from, to). The occupancy is found by the trapezoid rule from the state at the ends of the
        parts. The adjoint gives the gradients in ``exponent`` and ``angle``.
        """
        count, parts = len(exponent), self.parts(np.sin(angle) ** 2)
        table = ExponentialTable(exponent, 1.0)
        at_parts, steps = Interpolation(table.panels, parts), np.empty((len(parts), count, count))
        steps[at_parts.order] = at_parts(table.values).transpose(2, 0, 1)
        weights = [1, *[2] * (SUBSTEPS - 1), 1]  # In places along OCCUPANCIES, for each end of a part.
        history, so_far = [], np.zeros((len(OCCUPANCIES), count, count))
        so_far[0] = np.eye(count)
        for weight, step in zip(weights, steps, strict=True):
            so_far[weight:, :, :on_count] = so_far[:-weight, :, :on_count].copy()
            so_far[:weight, :, :on_count] = 0
            history.append(so_far.reshape(-1, count))
            so_far = (history[-1] @ step).reshape(so_far.shape)

        def adjoint(gradient: Array) -> tuple[Array, float]:
            d_steps = np.empty_like(steps)
            for place in reversed(range(len(steps))):
                flat, weight = gradient.reshape(-1, count), weights[place]
                d_steps[place] = history[place].T @ flat
                gradient = (flat @ steps[place].T).reshape(gradient.shape)
                gradient[:-weight, :, :on_count] = gradient[weight:, :, :on_count].copy()
                gradient[-weight:, :, :on_count] = 0
            d_parts = (d_steps * (steps @ exponent)).sum(axis=(1, 2))
            d_exponent = table.gradient(at_parts.transposed(d_steps[at_parts.order].transpose(1, 2, 0)))
            return d_exponent, float(d_parts @ (self.blurred - self.sharp) * np.sin(2 * angle))

        return so_far, adjoint


def _parts(edges: Array) -> Array:
    return np.append(np.diff(edges), max(1 - (edges[-1] - edges[0]), 0))
