"""A fit sees a molecule through a filter and through correlated noise, or says that it cannot."""

from contextlib import suppress

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.signal import lfilter, medfilt

import rd_widgets as rd
from rd_widgets.inference.checks.histograms import Histograms
from rd_widgets.inference.choice import observe
from tests.inference.verdicts import codes, component_counts, holds
from tests.instruments import CORRELATED, FLICKER, patch_current, recorded, shares, two_state

SEEDS = range(2)  # benchmarks.truth_samples has more.


def means_of(model):
    return [model.mean(state) for state in ("on", "off")]


@pytest.mark.parametrize("kind", CORRELATED)
def test_dwells_of_a_few_correlation_times_come_back_plain_and_unbiased(kind):
    result = rd.fit(recorded(kind, two_state(14, 20), 30_000, 6, seed=0))
    assert component_counts(result) == [1, 1] and holds(result, "on mean", 14)
    assert means_of(result.form) == pytest.approx([14, 20], rel=0.1)


@pytest.mark.parametrize(
    ("kind", "ratio"), [("correlated", 3), ("filtered", 25), ("bead", 6), ("patch clamp", 3)]
)
def test_dwells_as_brief_as_the_filter_are_right(kind, ratio):
    trajectory = recorded(kind, two_state(4, 5), 16_000, ratio, seed=0)
    result = rd.fit(trajectory)
    assert component_counts(result) == [1, 1] and holds(result, "on mean", 4) and holds(result, "off mean", 5)


@pytest.mark.parametrize(("kind", "mean"), [("filtered", 20), ("correlated", 20), ("bead", 4)])
def test_plots_expect_as_many_brief_dwells_as_a_filter_lets_through(kind, mean):
    trajectory = recorded(kind, two_state(mean, mean), 4000 * mean, 12, seed=0)
    histograms = Histograms(trajectory)
    counts, expected = histograms.bins["on"].counts, histograms.expected(two_state(mean, mean), "on")
    assert (np.abs(counts - expected) < 4 * np.sqrt(1.25 * expected))[2:7].all()  # From three samples on.


@pytest.mark.parametrize("when_on", [2, 0.6])
def test_more_noise_in_one_state_is_not_taken_for_brief_visits_to_the_other(when_on):
    random = np.random.default_rng(0)
    signal, noise = shares(two_state(6, 8), 20_000, 1.0, random), random.normal(0, 0.3, 20_000)
    trace = gaussian_filter1d(signal + noise * (1 + (when_on - 1) * signal), 1.0)
    result = rd.fit_scheme(two_state(5, 5), rd.idealize(trace, 1.0))
    assert means_of(result.scheme) == pytest.approx([6, 8], rel=0.08)


@pytest.mark.parametrize(("ratio", "corner"), [(6, 0.1), (15, 0.1), (15, 0.02)])
def test_noise_that_rises_with_frequency_does_not_hide_the_filter(ratio, corner):
    means, random = np.array([1.5, 2]) / corner, np.random.default_rng(1)
    trace = patch_current(two_state(*means), round(8000 / corner), 1.0, ratio, random, corner)
    result = rd.fit(rd.idealize(trace, 1.0))
    assert component_counts(result) == [1, 1] and means_of(result.form) == pytest.approx(means, rel=0.06)


@pytest.mark.parametrize("blur", ["Gaussian", "slow detector"])
def test_noise_that_is_added_after_the_filter_does_not_hide_it(blur):
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        signal = shares(two_state(25, 35), 60_000, 1.0, random)
        blurred = gaussian_filter1d(signal, 1.3) if blur == "Gaussian" else lfilter([0.5], [1, -0.5], signal)
        result = rd.fit(rd.idealize(blurred + random.normal(0, 0.08, 60_000), 1.0))
        assert component_counts(result) == [1, 1] and holds(result, "on mean", 25)


def hard_trace(flaw, seed):
    """Mean dwells of 5 and 7 samples, with a flaw that is at or past the limits of the method."""
    random = np.random.default_rng(seed)
    signal, noise = shares(two_state(5, 7), 12_000, 1.0, random), random.normal(size=12_000)
    if flaw == "little signal":
        return gaussian_filter1d(signal + 1.3 * noise, 1.3)
    if flaw == "spikes":
        return gaussian_filter1d(signal + 0.25 * noise * (1 + 24 * (random.random(12_000) < 0.003)), 1.0)
    return medfilt(signal + 0.15 * noise, 5)


@pytest.mark.parametrize("flaw", ["little signal", "spikes", "running median"])
def test_a_hard_trace_is_never_far_off_without_a_word(flaw):
    with suppress(rd.InputError):  # A refusal is an answer too.
        result = rd.fit(rd.idealize(hard_trace(flaw, seed=0), 1.0))
        mean = result.to_frame().loc["on mean"]
        assert codes(result) or mean["low"] < 5 < mean["high"] or abs(mean["value"] / 5 - 1) < 0.15


def test_a_slow_detector_under_noise_gives_the_right_means_or_none():
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        blurred = lfilter([0.5], [1, -0.5], shares(two_state(7, 10), 16_000, 1.0, random))
        result = rd.fit(rd.idealize(blurred + random.normal(0, 0.25, 16_000), 1.0))
        assert not result.quotable or result.form.mean("on") == pytest.approx(7, rel=0.15)


def test_brief_dwells_behind_a_filter_in_heavy_noise_are_not_quoted():
    result = rd.fit(recorded("patch clamp", two_state(10, 10), 20_000, 1.5, seed=0))
    assert not result.quotable and "too_little_signal" in codes(result)


def test_small_slow_noise_does_not_hide_a_brief_component():
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        noise = lfilter([np.sqrt(1 - 0.85**2)], [1, -0.85], random.normal(size=30_000))
        result = rd.fit(rd.idealize(shares(FLICKER, 30_000, 1e-3, random) + 0.05 * noise, 1e-3))
        assert component_counts(result) == [1, 2] and holds(result, "on mean", 0.01)


def test_white_noise_is_not_taken_for_a_filter():
    for seed in range(40):
        assert observe(recorded("white", two_state(20, 20), 1500, 5, seed)).resolution.time == 1.0


@pytest.fixture(scope="module")
def bead():
    """So noisy that the filter's parameters can make up for much of a change in the rates."""
    return recorded("bead", two_state(3, 5), 20_000, 3, seed=0)


def test_a_model_that_is_off_is_scored_with_the_instrument_at_its_best(bead):
    observation, model = observe(bead), two_state(20, 7)
    values, errors = observation.values, observation.rough_errors

    def negative(scaled):
        value, _, gradient = observation.log_likelihood(model.generator, 1, values + scaled * errors)
        return -value, -gradient * errors

    best = -minimize(negative, np.zeros(len(values)), jac=True, method="BFGS", tol=0.01).fun
    assert model.log_likelihood(bead) == pytest.approx(best, abs=0.5)


@pytest.mark.parametrize("fitter", ["form", "scheme"])
def test_errors_are_those_of_the_joint_likelihood_of_rates_and_instrument(bead, fitter):
    if fitter == "form":
        result = rd.fit(bead, components={"on": 1, "off": 1}, check=False)
    else:
        result = rd.fit_scheme(two_state(3, 3), bead, profile=False, check=False)
    means = means_of(result.form)
    observation = observe(bead).fitted_to(two_state(*means).generator, 1)
    best = np.append(np.log(means), observation.values)

    def gradient(x):
        generator = two_state(*np.exp(x[:2])).generator
        _, d_generator, d_values = observation.log_likelihood(generator, 1, x[2:])
        return np.append(-(d_generator * generator).sum(axis=1), d_values)

    information = np.array([gradient(best - h) - gradient(best + h) for h in 1e-5 * np.eye(len(best))]) / 2e-5
    errors = [item.error / item.value for item in result.estimates if item.unit == "1/s"]
    assert errors == pytest.approx(np.sqrt(np.diag(np.linalg.inv(information))[:2]), rel=0.1)
