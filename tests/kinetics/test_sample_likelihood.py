"""The likelihood of the samples, against a plain loop, closed forms, simulation and differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import rd_widgets as rd
from rd_widgets.common.forward import RepeatedProduct
from rd_widgets.inference.choice import observe
from rd_widgets.observation.binning import BLANK, BREAK
from rd_widgets.observation.emissions import AcceptorCounts, GaussianNoise, MultipliedCounts, PhotonCounts
from rd_widgets.observation.exposure import OCCUPANCIES, Exposure
from rd_widgets.observation.independent import IndependentFrames
from rd_widgets.observation.samples import EXPOSURE
from tests.instruments import recorded, shares, two_state

THREE = rd.Scheme(
    ["O"], ["C1", "C2"], {("O", "C1"): 0.4, ("C1", "O"): 0.9, ("C1", "C2"): 0.2, ("C2", "C1"): 0.05}
)
EMISSIONS = {
    "gaussian": (
        GaussianNoise(np.array([[0.2, 0.3], [0.6, 0.5]])).with_outliers(),
        [0.02, -0.03, 0.1, -0.2, 0.1, 1.0, 0.3, -0.4, 0.2, 3.0, 0.5],
    ),
    "multiplied": (
        MultipliedCounts(GaussianNoise(np.array([[0.2, 0.3], [0.3, 0.6]]))),
        [0.02, -0.03, 0.1, -0.2, 0.1, -0.5],
    ),
    "counts": (PhotonCounts(np.array([[0.5, 4.0], [10.0, 60.0]])).with_outliers(), [0.1, -0.05, 0.5, 0.2]),
    "colours": (AcceptorCounts(np.array([0.3, 0.8]), 6), [0.2, -0.1]),
}


def named(emission, values=None):
    """The parameters of an emission by name; zero unless given in order."""
    return dict(zip(emission.prior_widths, values or [0.0] * len(emission.prior_widths), strict=True))


def slopes(function, x, step=1e-6):
    x = np.array(x, dtype=float)
    moves = step * np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([function(x + move) - function(x - move) for move in moves], x.shape) / (2 * step)


@pytest.mark.parametrize("phases", [2, 3, 7])
@pytest.mark.parametrize("length", [1, 2, 37, 1000])
def test_the_product_is_that_of_a_plain_loop(phases, length):
    random = np.random.default_rng(length)
    matrices, sequence = random.random((phases, phases, 4)), random.integers(4, size=length)

    def looped(matrices):
        row, value = np.eye(phases)[0], 0.0
        for place in sequence:
            row = row @ matrices[:, :, place]
            value, row = value + np.log(row.sum()), row / row.sum()
        return value

    value, gradient = RepeatedProduct(sequence, 4)(matrices)
    assert value == pytest.approx(looped(matrices), abs=1e-9)
    direction = random.normal(size=matrices.shape)
    expected = (looped(matrices + 1e-6 * direction) - looped(matrices - 1e-6 * direction)) / 2e-6
    assert (gradient * direction).sum() == pytest.approx(expected, rel=1e-5)


def test_the_occupancies_of_a_frame_are_those_of_a_simulation():
    by_occupancy = Exposure.of_camera().transitions(THREE.generator, 1, np.pi / 2)[0]
    assert by_occupancy.sum(axis=0) == pytest.approx(expm(THREE.generator))
    probabilities = list(THREE.steady_state().values()) @ by_occupancy.sum(axis=2).T
    simulated = shares(THREE, 200_000, 1.0, np.random.default_rng(0))
    for power in (1, 2, 4):
        assert probabilities @ OCCUPANCIES**power == pytest.approx(np.mean(simulated**power), rel=0.02)
    assert probabilities @ (OCCUPANCIES * (1 - OCCUPANCIES)) == pytest.approx(
        np.mean(simulated * (1 - simulated)), rel=0.02
    )


def test_each_kind_of_noise_has_its_own_law():
    gaussian, counts = GaussianNoise(np.array([[0.2, 0.3], [0.6, 0.5]])), PhotonCounts(np.array([[0.5, 4.0]]))
    colours = EMISSIONS["colours"][0]
    edges = np.concatenate([[-np.inf], gaussian.edges[0], [np.inf]])
    assert gaussian.table(named(gaussian))[0][gaussian.groups == 0, -1] == pytest.approx(
        np.diff(stats.norm.cdf(edges, 1, 0.3))
    )
    assert counts.table(named(counts))[0][:5, 16] == pytest.approx(stats.poisson.pmf(range(5), 2.25))
    assert colours.table(named(colours))[0][colours.groups == 5, 0] == pytest.approx(
        stats.binom.pmf(range(6), 5, 0.3)
    )


@pytest.mark.parametrize("on_is_bright", [True, False])
def test_multiplied_counts_have_the_law_of_photons_sent_through_a_register(on_is_bright):
    random, dim, step, read = np.random.default_rng(0), 1.0, 5.0, 0.2  # The first two in photons.
    shot = 2 * np.array([dim, dim + step]) / step**2
    noise = np.sqrt(shot + read**2)[:: 1 if on_is_bright else -1]
    emission = MultipliedCounts(GaussianNoise(noise[None]))
    x = named(emission) | {"read noise logit": np.log(read**2 / shot[0])}
    for column, share in ((0, 0.0), (-1, 1.0)):
        photons = random.poisson(dim + step * (share if on_is_bright else 1 - share), 400_000)
        light = (random.gamma(photons) - dim) / step + read * random.normal(size=400_000)
        drawn = emission.draw(x, 0, np.full(400_000, share), random.normal(size=400_000), random)
        for values in (light if on_is_bright else 1 - light, drawn):
            seen = np.bincount(np.searchsorted(emission.edges[0], values), minlength=len(emission.groups))
            assert seen / 400_000 == pytest.approx(emission.table(x)[0][:, column], abs=0.003)


@pytest.mark.parametrize(
    "exposure", [Exposure.of_camera(), Exposure.of_average(5, 4, 4.6)], ids=["camera", "filter"]
)
@pytest.mark.parametrize("name", EMISSIONS)
def test_the_gradients_are_those_of_differences(name, exposure, samples):
    (emission, noise), random = EMISSIONS[name], np.random.default_rng(1)
    table = emission.table(named(emission, noise))[0]
    assert np.bincount(emission.groups, table[:, 7]) == pytest.approx(1)
    bins = random.choice(np.flatnonzero(table.max(axis=1) > 0.01), 300)
    bins[[50, 51, 200]], bins[120] = BLANK, BREAK
    frames = replace(samples, bins=bins, emission=emission, exposure=exposure)
    observation = IndependentFrames.of(frames, generator=THREE.generator)

    def value(rates=THREE.generator, noise=noise, angle=0.9):
        generator = rates - np.diag(rates.sum(axis=1))
        return observation.evaluate(
            generator, 1, named(emission, list(noise)) | {EXPOSURE: float(angle)}
        ).value

    found = observation.evaluate(THREE.generator, 1, named(emission, noise) | {EXPOSURE: 0.9})
    by_rate = found.d_generator - np.diag(found.d_generator)[:, None]
    assert by_rate == pytest.approx(slopes(lambda x: value(rates=x), THREE.generator), rel=1e-4, abs=1e-4)
    assert [found.d_values[name] for name in emission.prior_widths] == pytest.approx(
        slopes(lambda x: value(noise=x), noise), rel=1e-4, abs=1e-4
    )
    assert found.d_values[EXPOSURE] == pytest.approx(slopes(lambda x: value(angle=x), 0.9), rel=1e-4)
    assert found.counts.sum() == pytest.approx(296)


@pytest.fixture(scope="module")
def trajectory():
    return recorded("white", two_state(8, 12), 5000, 3, seed=0)


@pytest.fixture(scope="module")
def samples(trajectory):
    return observe(trajectory).frames


def test_instantaneous_samples_give_a_plain_hidden_markov_model_with_blanks_and_breaks(samples):
    bins = samples.bins[:1000].copy()
    bins[[30, 31]], bins[[200, 777]] = BLANK, BREAK
    frames = replace(samples, bins=bins, trace_starts=np.array([0, 30, 200, 777]))
    observation = IndependentFrames.of(frames, generator=THREE.generator, fitted={EXPOSURE: 0.0})
    table = samples.emission.table(named(samples.emission))[0][:, [-1, 0, 0]] + 1e-8
    steady, merged = np.array(list(THREE.steady_state().values())), observation.merged
    assert 4 < merged[-3] < len(table) - 4
    row, terms = steady, np.zeros(len(bins))
    for k, place in enumerate(bins):
        if place >= 0:
            together = table[merged[:-2] == merged[place]].sum(axis=0)
            row = row * together * (table[place] @ steady) / (together @ steady)
        if place != BREAK:
            row = row @ expm(THREE.generator)
            terms[k] = np.log(row.sum())
        row = steady if place == BREAK else row / row.sum()
    assert observation.evaluation.value == pytest.approx(terms.sum(), abs=1e-6)
    by_trace = observation.segment_log_likelihoods(THREE.generator, 1)
    assert by_trace == pytest.approx(np.add.reduceat(terms, frames.trace_starts), abs=1e-6)


@pytest.mark.parametrize(("means", "signal_to_noise"), [((8, 12), 3), ((5, 100), 5), ((1.5, 30), 4)])
def test_merging_the_bins_at_the_levels_costs_no_precision(means, signal_to_noise, monkeypatch):
    def estimates():
        record = recorded("white", two_state(*means), 30_000, signal_to_noise, seed=0)
        return rd.fit_scheme(two_state(10, 10), record, use_samples="always", check=False).estimates

    merged = estimates()
    monkeypatch.setattr("rd_widgets.observation.independent._DOUBT", 0.0)
    for one, whole in zip(merged, estimates(), strict=True):
        assert one.value != whole.value and one.value == pytest.approx(whole.value, abs=0.3 * whole.error)
        assert one.error == pytest.approx(whole.error, rel=0.03)


def test_every_model_of_one_process_has_one_likelihood(trajectory):
    cco = rd.examples.scheme("cco")
    cco = cco.with_rates({edge: rate / 1e4 for edge, rate in cco.rates.items()})
    value = cco.log_likelihood(trajectory)
    assert cco.rd_form().log_likelihood(trajectory) == pytest.approx(value, abs=1e-3)
    assert observe(trajectory).profile(cco.generator, 1)[0] == value
    assert cco.log_likelihood(trajectory, use_samples=False) == cco.log_likelihood(
        replace(trajectory, recording=None)
    )


def test_the_profile_is_the_best_over_the_noise(trajectory):
    observation, generator = observe(trajectory), two_state(4, 20).generator
    fitted = observation.fitted_to(generator, 1)
    value, _, slope = fitted.log_likelihood(generator, 1, fitted.values)
    assert value == observation.profile(generator, 1)[0]
    assert value > observation.log_likelihood(generator, 1, observation.values)[0] + 1
    assert np.abs(slope * fitted.rough_errors).max() < 0.05
