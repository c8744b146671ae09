"""A low-pass filter and the noise behind it, as a family that can be fitted.

Averaging would wash out a signal that switches as fast as its filter, so the filter is deconvolved instead, down to
a first-order lag. What is left of each frame is its lagged occupancy, plus first-order autoregressive Gaussian
noise. The lag lets the noise rise with frequency as against the signal, and the autoregression lets it fall.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from ..common.states import Array
from .base import Values

FINEST_SPACING = 1 / 6  # Of the grid of lagged occupancies.
LEAST_NOISE = 0.08  # As a fraction of the step. Less would show the grid in the likelihood.

_ORDERS = np.arange(
    1, 6
)  # Of the cosines in the log of the gain. Five follow a Gaussian, a Bessel filter or a bead.
_COSINES = tuple(f"cosine {order}" for order in _ORDERS)
# The second is the prior mean of the logit of the lag's fraction of the first.
_MOST_LAG, _LAG_LOGIT = 0.8, -1.0
_BLUR = 0.55  # In spacings. Noise of this size before the lag hides the grid, which then adds no error.
_SHARPNESS = 4.0  # How abruptly an excess of noise when off changes to one when on.


@dataclass(frozen=True)
class FilterModel:
    """The filter and the noise. ``prior_widths`` names their parameters.

    Attributes
    ----------
    spacing, margin
        The lagged occupancy is followed on a grid with this spacing, and so many points beyond each level.
    uneven : bool
        Whether the noise may be larger in one state.
    """

    spacing: float = FINEST_SPACING
    margin: int = 2
    uneven: bool = False

    @property
    def prior_widths(self) -> dict[str, float]:
        """The parameters, with how far each could plausibly lie from zero."""
        widths = {
            "offset": 1.0,  # Of the frames.
            "log innovation": 2.0,  # The size of the noise that is new in each frame.
            "autoregression": 1.0,  # The inverse tanh of the coefficient.
            "causality": 0.5,  # From -1/2 for a symmetric filter to 1/2 for one of minimum phase.
            "delay": 0.5,  # In frames.
            "log steady gain": 0.5,
            **dict(zip(_COSINES, 2 / _ORDERS, strict=True)),  # The log of the gain at other frequencies.
            "lag": 1.5,
        }
        if self.uneven:  # Both are positive if on is the noisier state.
            widths["innovation asymmetry"] = 0.5
            widths["excess noise"] = 3.0  # White noise that comes with the signal, as an open channel's does.
        return widths

    @property
    def grid(self) -> Array:
        """The lagged occupancies, less a half."""
        count = int(np.ceil(1 / self.spacing - 1e-9)) + 2 * self.margin
        return (np.arange(count + 1) - count / 2) * self.spacing

    def with_uneven_noise(self) -> "FilterModel":
        """This model with more noise allowed in one state, and room for it on the grid."""
        return replace(self, margin=self.margin + 2, uneven=True)

    @staticmethod
    def starts(noise: float) -> list[dict[str, float]]:
        """Starting values for no filter, a symmetric one and a causal one, with about this much ``noise``."""
        size, cosines = np.log(max(noise, LEAST_NOISE)), -2 * (-0.3) ** (_ORDERS - 1) / _ORDERS
        return [
            {"log innovation": size - 0.2, "autoregression": 0.7},
            {"log innovation": size + 0.3, "causality": -0.5, **dict(zip(_COSINES, cosines, strict=True))},
            {
                "log innovation": size + 0.3,
                "causality": 0.4,
                **dict(zip(_COSINES, 0.6 * cosines, strict=True)),
            },
        ]

    @staticmethod
    def autoregression(values: Values) -> float:
        """The fraction of the last frame's noise that stays."""
        return float(np.tanh(values["autoregression"]))

    @staticmethod
    def lag(values: Values) -> tuple[float, float]:
        """The fraction of the lagged occupancy that stays from frame to frame, and its slope in the parameter."""
        fraction = expit(values["lag"] + _LAG_LOGIT)
        return _MOST_LAG * fraction, _MOST_LAG * fraction * (1 - fraction)

    @staticmethod
    def innovation_variances(
        values: Values, centred: Array
    ) -> tuple[Array, Callable[[Array], dict[str, float]]]:
        """The variance of the new noise at these lagged occupancies less a half, and its adjoint."""
        mean, asymmetry = (
            np.exp(2 * values["log innovation"]),
            np.tanh(values.get("innovation asymmetry", 0.0)),
        )
        sides = np.sin(np.pi * np.clip(centred, -0.5, 0.5))  # Level at each end, so that it skews no noise.
        variances = mean * (1 + asymmetry * sides)

        def adjoint(gradient: Array) -> dict[str, float]:
            d_asymmetry = gradient @ sides * mean * (1 - asymmetry**2)
            return {"log innovation": 2 * gradient @ variances, "innovation asymmetry": d_asymmetry}

        return LEAST_NOISE**2 + variances, adjoint

    def input_variances(self, values: Values, occupancies: Array) -> tuple[Array, Array]:
        """The variance of the white noise that enters the lag at these occupancies, and its slope in the excess."""
        least, excess = (_BLUR * self.spacing) ** 2, _SHARPNESS * values.get("excess noise", 0.0)
        variances = least * (1 + (np.logaddexp(0, -excess) + occupancies * excess) / _SHARPNESS)
        return variances, least * (occupancies - expit(-excess))

    @staticmethod
    def log_gain(values: Values) -> tuple[Array, Callable[[Array], dict[str, float]]]:
        """The weights of ``waves`` in the log of the gain that deconvolves the filter, and their adjoint."""
        causality, cosines = values["causality"] + 0.5, np.array([values[name] for name in _COSINES])
        sines = values["delay"] * (_ORDERS == 1) - causality * cosines

        def adjoint(gradient: Array) -> dict[str, float]:
            d_cosines, d_sines = np.split(gradient[1:], 2)
            named = dict(zip(_COSINES, d_cosines - gradient[0] - causality * d_sines, strict=True))
            return named | {
                "causality": -d_sines @ cosines,
                "delay": d_sines[0],
                "log steady gain": gradient[0],
            }

        return np.concatenate([[values["log steady gain"] - cosines.sum()], cosines, sines]), adjoint

    @staticmethod
    def waves(count: int) -> Array:
        """1, the cosines and i times the sines, at the frequencies of a real transform of ``count`` frames."""
        angles = np.outer(_ORDERS, 2 * np.pi * np.fft.rfftfreq(count))
        return np.vstack([np.ones(angles.shape[1]), np.cos(angles), 1j * np.sin(angles)])

    def draw(self, values: Values, occupancies: Array, random: Generator, left_out: float = 0.0) -> Array:
        """Filtered frames for these occupancies, less white noise of the variance ``left_out`` before the filter."""
        count, lag, delay = len(occupancies), self.lag(values)[0], delays(len(occupancies))
        lagging = (1 - lag) / (1 - lag * delay)
        lagged = np.fft.irfft(np.fft.rfft(occupancies - 0.5) * lagging, count)
        variances = [
            self.innovation_variances(values, lagged)[0],
            self.input_variances(values, occupancies)[0],
        ]
        innovations, inputs = np.fft.rfft(random.normal(0, np.sqrt(variances)))
        noise = innovations / (1 - self.autoregression(values) * delay) / lagging + inputs / (1 - lag)
        noise *= np.sqrt(np.maximum(1 - left_out / self.power(values, delay), 0))
        return 0.5 + self.filtered(values, np.fft.rfft(occupancies - 0.5 - values["offset"]) + noise, count)

    def filtered(self, values: Values, transform: Array, count: int) -> Array:
        """The ``count`` frames that the filter makes of those with this real Fourier transform."""
        return np.fft.irfft(transform * np.exp(-self.log_gain(values)[0] @ self.waves(count)), count)

    def power(self, values: Values, delay: Array) -> Array:
        """The mean spectrum of the noise with the whole filter deconvolved, at the frequencies of these ``delays``."""
        lag, variance = self.lag(values)[0], self.innovation_variances(values, np.zeros(1))[0]
        shaping = np.abs((1 - lag * delay) / (1 - self.autoregression(values) * delay)) ** 2
        return (self.input_variances(values, np.array([0.5]))[0] + variance * shaping) / (1 - lag) ** 2


def delays(count: int) -> Array:
    """The factor for a delay of one frame, at the frequencies of a real transform of ``count`` frames."""
    return np.exp(-2j * np.pi * np.fft.rfftfreq(count))
