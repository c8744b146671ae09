"""The likelihood of a filtered trace, against a plain loop over normal densities, a determinant and differences."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import circulant

import rd_widgets as rd
from rd_widgets.data.noise.aperture import SHARES, Aperture
from rd_widgets.data.noise.filtering import FilteredNoise, FilteredSamples, samples_in_frame
from rd_widgets.kinetics.likelihood.filtered import FilteredLikelihood
from rd_widgets.kinetics.likelihood.samples import frame_matrices
from tests.instruments import SQUARE, shares, two_state

X = np.array([0.05, -1.2, 0.5, 0.2, 0.3, 0.1, -0.8, 0.2, -0.1, 0.05, 0.02])
UNEVEN = np.append(X, 0.4)
NOISE = FilteredNoise()


def frames_of(scheme, count, x=X):
    random = np.random.default_rng(0)
    frames = NOISE.draw(x, shares(scheme, count, 1.0, random), random)
    return FilteredSamples([frames], 1.0, 1, None, np.array([[0.0, 1.0]]))


@pytest.mark.parametrize(("count", "x"), [(200, X), (225, X), (200, UNEVEN)])
def test_it_is_the_density_of_the_frames(count, x):
    samples, run_up, memory = frames_of(SQUARE, count, x), 24, np.tanh(x[2])
    undoing = circulant(np.fft.irfft(np.exp(NOISE.log_gain(x)[0] @ NOISE.waves(count)), count))
    u = undoing @ (samples.means[0] - 0.5) + x[0]
    z, grid = u - memory * np.roll(u, 1), np.linspace(-0.5, 0.5, 9)
    variances = 0.08**2 + np.exp(2 * x[1]) * (1 + 2 * grid * np.tanh(x[11:].sum()))
    means = grid[:, None] - memory * np.outer(variances, grid / variances)
    fine = frame_matrices(SQUARE.generator, 2, Aperture.of_camera().parts(1.0))[0]
    by_share = np.tensordot([np.interp(SHARES - 0.5, grid, row) for row in np.eye(9)], fine, 1)

    state = np.outer(np.exp(memory * z[0] * grid / variances), np.ones(4))
    total = np.linalg.slogdet(undoing)[1] * (count - run_up) / count
    for t in range(count):
        densities = stats.norm.pdf(z[t], means, np.sqrt(variances)[:, None])
        state = np.einsum("ki,lk,lij->lj", state, densities, by_share)
        total += np.log(state.sum()) * (t >= run_up)
        state /= state.sum()
        # Each stretch takes over this factor from the one before, and hands it on to the next.
        handed = np.log(np.exp(-memory * z[(t + 1) % count] * grid / variances) @ state.sum(axis=1))
        total += handed * ((t == count - 1) - (t == run_up - 1))
    found = FilteredLikelihood(samples)(SQUARE.generator, 2, x, np.pi / 2)
    assert found.value == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize(("count", "x"), [(1125, X), (2000, UNEVEN)])
def test_its_gradients_are_those_of_differences(count, x):
    likelihood, generator = FilteredLikelihood(frames_of(SQUARE, count)), SQUARE.generator
    found, step = likelihood(generator, 2, x, 1.0), 1e-6

    def slope(d_generator=0, d_x=0, d_angle=0):
        up, down = (
            likelihood(generator + h * d_generator, 2, x + h * d_x, 1.0 + h * d_angle).value
            for h in (step, -step)
        )
        return (up - down) / (2 * step)

    assert found.d_noise == pytest.approx([slope(d_x=unit) for unit in np.eye(len(x))], abs=1e-4)
    assert found.d_angle == pytest.approx(slope(d_angle=1), abs=1e-4)
    change = np.random.default_rng(0).normal(size=generator.shape) * generator
    assert np.vdot(found.d_generator, change) == pytest.approx(slope(d_generator=change), abs=1e-4)
    assert found.counts.sum() == pytest.approx(likelihood.frame_count)


def test_frames_are_long_enough_to_leave_out_the_notch_of_a_running_mean():
    random = np.random.default_rng(1)
    raw = shares(two_state(8, 12), 40_000, 1.0, random) + random.normal(0, 0.15, 40_000)
    recording = rd.idealize(np.convolve(raw, np.ones(5) / 5, "valid"), 1.0).recording
    assert samples_in_frame(recording, 4.0) >= 5 / 2  # The first notch is at a fifth of the sampling rate.


def test_added_noise_is_of_the_kind_that_was_there():
    quiet = np.concatenate([X[:1], [np.log(0.1)], X[2:]])
    truth = two_state(4, 6)
    recorded = frames_of(truth, 40_000, quiet)
    samples, x = recorded.with_enough_noise(quiet)
    assert NOISE.noise(x)[0] == pytest.approx(0.2**2)
    at_rest, random = np.full(40_000, 0.5 + x[0]), np.random.default_rng(1)
    whole = NOISE.draw(x, at_rest, random).var()
    assert np.var(samples.means[0] - recorded.means[0]) == pytest.approx(
        whole * (1 - 0.1**2 / 0.2**2), rel=0.05
    )
    found = FilteredLikelihood(samples)(truth.generator, 1, x, np.pi / 2)
    assert np.abs(found.d_noise[2:5]).max() < 4 * np.sqrt(40_000)
    assert samples.with_enough_noise(X)[1] is X
