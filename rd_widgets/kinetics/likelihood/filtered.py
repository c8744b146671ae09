"""The likelihood of a filtered trace, frame by frame, with the filter and the noise's memory in it.

With the filter undone and a half taken off, frame t is u[t] = s[t] + n[t], where s is the share spent on, less a
half. The part n[t] - φ n[t-1] of the noise is fresh and Gaussian, and its precision p[t] depends on s[t]. So
z[t] = u[t] - φ u[t-1] has that precision, and the mean m[t] = s[t] - φ s[t-1] p[t-1] / p[t]. (The last factor is
an approximation, which is exact for equal noise in both states or for noise with no memory.) Minus twice the log of
the density of a trace is then

    Σ p[t] (z[t]² - 2 s[t] (z[t] - φ z[t+1])) + p[t] m[t]² - ln(p[t] / 2π)

The first term joins the data to one share, and the rest joins two shares without the data. So this is a
hidden Markov model whose state is a phase and the last share, and the forward algorithm sums over its paths.
The density of what was recorded is that of u times the determinant of the undoing.
"""

import numpy as np
from scipy.fft import prev_fast_len
from scipy.special import ndtr

from ...common.states import Array
from ...data.noise.aperture import SHARES
from ...data.noise.filtering import FilteredSamples
from .samples import Evaluation, Residuals, frame_matrices

_SHARES = np.linspace(0, 1, 9)  # Finer ones would not show in the noise.
_LUMPING = np.maximum(1 - np.abs(SHARES - _SHARES[:, None]) / _SHARES[1], 0)
_CENTRED = _SHARES - 0.5
_LANE, _MOST_LANES = 512, 128  # Stretches of at least so many frames are worked through side by side.
_RUN_UP = 24  # Each stretch is conditioned on this many frames before it.
_RINGING_LAGS, _RINGING_BY_CHANCE = range(4, 25), 4.5  # In frames, and in units of 1 / √frames.
_EDGES = np.arange(-6, 6.1, 0.75)  # Of the bins in which residuals are counted, in units of the noise.


class FilteredLikelihood:
    """Of a process and the parameters of the instrument. With ``most_frames``, of that much of the record."""

    def __init__(self, samples: FilteredSamples, most_frames: int | None = None) -> None:
        self.samples, frames = samples, np.concatenate(samples.means)[:most_frames]
        self._length = prev_fast_len(len(frames), real=True)
        self._transform = np.fft.rfft(frames[: self._length] - 0.5)
        self._waves = samples.emission.waves(self._length)
        # A half for the frequencies that have no mirror image.
        self._halves = np.where(np.arange(len(self._transform)) * 2 % self._length, 1.0, 0.5)
        lanes = int(np.clip(self._length // _LANE, 1, _MOST_LANES))
        steps = (self._length - _RUN_UP) // lanes
        self._places = np.arange(_RUN_UP + steps)[:, None] + steps * np.arange(lanes)
        self.frame_count = steps * lanes

    def part(self, most_frames: int) -> "FilteredLikelihood":
        """The same for so much of the record."""
        return FilteredLikelihood(self.samples, most_frames)

    def __call__(self, generator: Array, on_count: int, noise: Array, angle: float) -> Evaluation:
        """As ``SampleLikelihood``. The ``counts`` are those of each share, and the share before it."""
        samples, count, aperture = self.samples, len(generator), self.samples.aperture
        by_share, pull_shares = frame_matrices(
            generator * samples.frame_time, on_count, aperture.parts(np.sin(angle) ** 2)
        )
        variances, pull_variances = samples.emission.variances(noise, _SHARES)
        precisions, memory = 1 / variances, samples.emission.noise(noise)[1]
        weights, pull_weights = samples.emission.log_gain(noise)
        transform, u, z = self._undone(noise)
        ahead = np.roll(z, -1)
        data = np.stack([(z - memory * ahead)[self._places], z[self._places] ** 2], axis=1)
        slopes = np.stack([_CENTRED, np.full(len(_SHARES), -0.5)], axis=1)

        means = _means(variances, memory)
        coupling = np.exp(-(means**2) / (2 * variances[:, None])) / np.sqrt(2 * np.pi * variances[:, None])
        step = np.einsum("lk,lij->ljki", coupling, np.tensordot(_LUMPING, by_share, 1))
        exponents = (precisions[:, None] * slopes) @ data
        tops = exponents.max(axis=1)
        value, d_step, chances = _forward_backward(step, np.exp(exponents - tops[:, None]))
        value += tops[_RUN_UP:].sum() + self.frame_count * weights[0]

        counts, d_data = np.einsum("ljki,ljki->lk", d_step, step), (precisions * slopes.T) @ chances
        d_matched, d_squares = (
            np.bincount(self._places.ravel(), d_data[:, k].ravel(), self._length) for k in range(2)
        )
        d_z = d_matched - memory * np.roll(d_matched, 1) + 2 * z * d_squares
        d_u = d_z - memory * np.roll(d_z, -1)
        d_weights = (
            2 * (self._waves @ (transform * np.fft.rfft(d_u).conj() * self._halves)).real / self._length
        )
        d_weights[0] += self.frame_count
        carried = (counts * means).sum(axis=0) * _CENTRED  # What each share adds to the frame after it.
        d_precisions = ((chances @ data.mT).sum(axis=0) * slopes).sum(axis=1) + memory * carried
        d_precisions += (counts * ((means**2 + variances[:, None]) / 2 - means * _CENTRED[:, None])).sum(
            axis=1
        )
        d_noise = pull_weights(d_weights) + pull_variances(-d_precisions * precisions**2)
        d_noise[0] = d_u.sum()
        d_noise[2] = (carried @ precisions - d_matched @ ahead - d_z @ np.roll(u, 1)) * (1 - memory**2)
        d_lumped = np.einsum("ljki,lk->lij", d_step, coupling)
        d_exponent, d_parts = pull_shares(np.tensordot(_LUMPING.T, d_lumped, 1).reshape(-1, count, count))
        d_angle = d_parts @ aperture.slopes(angle)
        return Evaluation(float(value), d_exponent * samples.frame_time, d_noise, float(d_angle), counts)

    def information(self, noise: Array, counts: Array) -> Array:
        """Roughly what the frames say of each parameter of the noise, and then of the aperture's angle."""
        return np.full(len(noise) + 1, self.frame_count / 10)

    def residuals(self, noise: Array, counts: Array) -> Residuals:
        """Of z, in which the noise is fresh."""
        variances = self.samples.emission.variances(noise, _SHARES)[0]
        sizes, means = np.sqrt(variances), _means(variances, self.samples.emission.noise(noise)[1])
        low, high, off, on = means.min(), means.max(), sizes[0], sizes[-1]
        between = np.linspace(low, high, int((high - low) / sizes.mean()) + 2)
        edges = np.concatenate([low + off * _EDGES[_EDGES < 0], between, high + on * _EDGES[_EDGES > 0]])
        z = self._undone(noise)[2][_RUN_UP : _RUN_UP + self.frame_count]
        below = np.tensordot(ndtr((edges[:, None, None] - means) / sizes[:, None]), counts)
        lowers, uppers = np.append(-np.inf, edges), np.append(edges, np.inf)
        return Residuals(
            seen=np.bincount(np.searchsorted(edges, z), minlength=len(edges) + 1),
            expected=np.diff(below, prepend=0, append=counts.sum()),
            groups=np.zeros(len(edges) + 1, dtype=int),
            outward=np.minimum(uppers - low, 0) / off + np.maximum(lowers - high, 0) / on,
        )

    def ringing(self, noise: Array) -> float:
        """The correlation, beyond chance, that changes of z keep over many frames. A filter left undone adds it."""
        changes = np.diff(self._undone(noise)[2])
        largest = max(abs(changes[lag:] @ changes[:-lag]) for lag in _RINGING_LAGS) / (changes @ changes)
        return float(largest - _RINGING_BY_CHANCE / np.sqrt(len(changes)))

    def _undone(self, noise: Array) -> tuple[Array, Array, Array]:
        """The Fourier transform of the frames with the filter undone, and u and z."""
        emission = self.samples.emission
        transform = self._transform * np.exp(emission.log_gain(noise)[0] @ self._waves)
        u = np.fft.irfft(transform, self._length) + noise[0]
        return transform, u, u - emission.noise(noise)[1] * np.roll(u, 1)


def _means(variances: Array, memory: float) -> Array:
    """Of z, indexed [share, last share]."""
    return _CENTRED[:, None] - memory * _CENTRED * variances[:, None] / variances


def _forward_backward(step: Array, emissions: Array) -> tuple[float, Array, Array]:
    """The log of the sum over paths after the run-up, and its gradients in ``step`` and in ln(``emissions``).

    ``step`` is indexed [share, phase, last share, last phase], and ``emissions`` [frame, share, lane].
    """
    (frames, shares, lanes), phases = emissions.shape, step.shape[1]
    matrix = step.reshape(shares * phases, -1)
    forward, sums = np.empty((frames + 1, shares, phases, lanes)), np.empty((frames, lanes))
    flat = forward.reshape(frames + 1, -1, lanes)
    forward[0] = 1 / len(matrix)
    for t in range(frames):
        np.matmul(matrix, flat[t], out=flat[t + 1])
        forward[t + 1] *= emissions[t, :, None]
        flat[t + 1] /= flat[t + 1].sum(axis=0, out=sums[t])
    scaled, chances = emissions / sums[:, None], np.empty(emissions.shape)
    backward, d_matrix = np.ones(forward.shape[1:]), np.zeros(matrix.shape)
    for t in reversed(range(frames)):
        if t == _RUN_UP - 1:  # The run-up's own likelihood is divided out.
            backward -= 1
        np.einsum("spl,spl->sl", backward, forward[t + 1], out=chances[t])
        weighted = (backward * scaled[t, :, None]).reshape(-1, lanes)
        d_matrix += weighted @ flat[t].T
        backward = (matrix.T @ weighted).reshape(backward.shape)
    return float(np.log(sums[_RUN_UP:]).sum()), d_matrix.reshape(step.shape), chances
