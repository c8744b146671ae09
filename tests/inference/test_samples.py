"""A fit of samples reports the molecule, whatever the instrument did."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.signal import lfilter, medfilt

import rd_widgets as rd
from rd_widgets.data.noise.binning import binned_samples
from rd_widgets.inference.checks.histograms import Histograms
from rd_widgets.kinetics.likelihood.observed import instrument_of
from tests.instruments import CORRELATED, KINDS, patch_current, recorded, shares, two_state

TRUTH = two_state(0.008, 0.012)
FLICKER = rd.Scheme.from_text("on: O\noff: C1 C2\nO <-> C1 100 400\nC1 <-> C2 100 15")
NOTED = {
    "glances": "sees the molecule for about",
    "dim and bright": "its own noise",
    "own levels": "its own levels",
    "outliers": "outliers",
    "counts": "photon counts",
    "EMCCD": "multiplying register",
    "two colours": "photon counts in two colours",
    **dict.fromkeys(CORRELATED, "averaged"),
}


def component_counts(result):
    return [len(result.corrected_form.spectrum(state).rates) for state in ("on", "off")]


def holds(result, name, truth, errors=3):
    (item,) = (item for item in result.estimates if item.name == name)
    return abs(item.value - truth) < errors * item.error < 0.2 * truth


@pytest.fixture(scope="module")
def noisy():
    return recorded("white", TRUTH, 20_000, 2.5, seed=0, frame_time=1e-3)


@pytest.fixture(scope="module")
def result(noisy):
    return rd.fit(noisy)


@pytest.mark.parametrize("kind", KINDS)
def test_two_states_stay_two_states(kind):
    slower = 3 if kind in CORRELATED else 1  # So that averaging serves.
    result = rd.fit(recorded(kind, TRUTH, 30_000 * slower, 4, seed=1, frame_time=1e-3 / slower))
    assert component_counts(result) == [1, 1] and result.observed == "samples" and not result.warnings
    assert holds(result, "on mean", 0.008) and holds(result, "off mean", 0.012)
    assert NOTED.get(kind, "Gaussian noise") in " ".join(result.notes)


def test_the_listed_dwells_alone_would_mislead(noisy, result):
    listed = rd.fit(noisy, use_samples=False, find_dead_time=False, check=False)
    assert listed.observed == "dwells" and listed.form.mean("on") > 1.2 * 0.008
    assert listed.settings["use_samples"] is False
    assert (
        result.form is result.corrected_form and not result.form.apparent and holds(result, "on mean", 0.008)
    )
    assert result.form.log_likelihood(noisy) == pytest.approx(result.log_likelihood, abs=0.01)


def test_a_real_component_is_found():
    result = rd.fit(recorded("white", FLICKER, 30_000, 4, seed=0, frame_time=1e-3), check=False)
    assert component_counts(result) == [1, 2] and holds(result, "on mean", 0.01)
    assert result.form.spectrum("off").rates == pytest.approx(FLICKER.spectrum("off").rates, rel=0.15)


def test_a_component_that_was_asked_for_is_kept_and_doubted(noisy):
    result = rd.fit(noisy, components={"off": 2}, check=False)
    assert component_counts(result) == [1, 2] and "more components than the data support" in " ".join(
        result.warnings
    )


def test_the_intervals_allow_for_the_unknown_noise():
    """With levels and noise taken as known, the error at a low ratio would be too small."""
    trajectory = recorded("white", two_state(3, 3), 30_000, 1.5, seed=0)
    result, instrument = rd.fit(trajectory, check=False), instrument_of(trajectory)
    faster, slower = (
        instrument.joint(instrument.generator * np.exp(step), 1, instrument.x)[0] for step in (0.01, -0.01)
    )
    known = 0.01 / np.sqrt(2 * instrument.joint(instrument.generator, 1, instrument.x)[0] - faster - slower)
    (mean,) = (item for item in result.estimates if item.name == "on mean")
    assert mean.error / mean.value > 1.5 * known


def test_histograms_expect_what_the_idealiser_lists(noisy):
    histograms = Histograms(noisy)
    counts, expected = histograms.bins["on"].counts, histograms.expected(TRUTH, "on")
    assert np.abs(counts - expected).sum() < 0.2 * counts.sum()
    assert not rd.check_fit(TRUTH, noisy).warnings
    assert rd.check_fit(two_state(0.004, 0.012), noisy).densities["on"] < 1e-3
    exact = Histograms(rd.Trajectory(durations=noisy.durations, is_on=noisy.is_on, frame_time=1e-3))
    assert abs(counts[0] - expected[0]) < 15 < 40 < exact.expected(TRUTH, "on")[0] - counts[0]


def test_noise_of_another_kind_casts_doubt_on_extra_substates():
    random = np.random.default_rng(0)
    wander = lfilter([np.sqrt(1 - 0.98**2)], [1, -0.98], random.normal(size=30_000))
    samples = shares(FLICKER, 30_000, 1e-3, random) + 0.2 * random.normal(size=30_000) + 0.13 * wander
    checks = rd.check_fit(FLICKER, rd.idealize(samples, 1e-3, drift=False))
    assert checks.noise["correlation"] < checks.level and "may not be real" in " ".join(checks.warnings)


def test_a_coarse_digitiser_does_no_harm():
    random = np.random.default_rng(0)
    samples = np.rint(100 + 4 * shares(TRUTH, 30_000, 1e-3, random) + random.normal(size=30_000))
    result = rd.fit(rd.idealize(samples, 1e-3))
    assert component_counts(result) == [1, 1] and holds(result, "on mean", 0.008) and not result.warnings


@pytest.mark.parametrize("glance", [False, True])
def test_samples_with_no_noise_are_fitted(glance):
    result = rd.fit(rd.idealize(shares(TRUTH, 20_000, 1e-3, np.random.default_rng(0), glance=glance), 1e-3))
    assert component_counts(result) == [1, 1] and holds(result, "on mean", 0.008) and not result.warnings


def test_pure_noise_is_refused():
    with pytest.raises(rd.InputError, match="too little signal"):
        rd.fit(rd.idealize(np.random.default_rng(0).normal(size=20_000), 1e-3))


def test_a_dead_time_chooses_the_listed_dwells(noisy):
    assert rd.fit(noisy.with_dead_time(0.004), check=False).observed == "dwells"


def test_a_scheme_and_a_bootstrap_use_the_samples_too(noisy, result):
    noisy = pickle.loads(pickle.dumps(noisy))
    fitted = rd.fit_scheme(two_state(0.02, 0.02), noisy, check=False)
    assert fitted.scheme.mean("on") == pytest.approx(result.form.mean("on"), rel=0.002)
    drawn = rd.bootstrap(result, noisy, resamples=8)
    for own, resampled, values in zip(result.estimates, drawn.estimates, drawn.values.T, strict=True):
        if own.name == "on mean":
            assert abs(values.mean() - own.value) < 1.5 * own.error and 0.4 < resampled.error / own.error < 2
    with pytest.raises(rd.InputError, match="fitted to samples"):
        rd.bootstrap(result, rd.Trajectory(durations=noisy.durations, is_on=noisy.is_on), resamples=2)


def test_the_bootstrap_of_a_list_gives_the_corrected_form_too():
    record = two_state(1.0, 0.5).simulate(2000).with_dead_time(0.2)
    drawn = rd.bootstrap(rd.fit(record, check=False), record, resamples=10)
    seen, own = (
        {item.name: item for item in items}["on mean"]
        for items in (drawn.estimates, drawn.corrected_estimates)
    )
    assert own.low < own.value < own.high < seen.low and own.value == pytest.approx(1.0, rel=0.1)


def test_a_model_past_the_limit_is_refused(noisy):
    names = [f"C{k}" for k in range(45)]
    steps = itertools.pairwise(["O", *names])
    chain = rd.Scheme(["O"], names, {edge: 100.0 for step in steps for edge in (step, step[::-1])})
    with pytest.raises(rd.InputError, match="past the limit of 40"):
        chain.log_likelihood(noisy)


@pytest.mark.parametrize("kind", ["filtered", "correlated"])
def test_plots_expect_as_many_brief_dwells_as_a_filter_lets_through(kind):
    trajectory = recorded(kind, two_state(20, 20), 120_000, 12, seed=0)
    histograms = Histograms(trajectory)
    counts, expected = histograms.bins["on"].counts, histograms.expected(two_state(20, 20), "on")
    assert (np.abs(counts - expected) < 3.5 * np.sqrt(1.25 * expected))[:6].all()


@pytest.mark.parametrize(("kind", "ratio"), [("correlated", 3), ("filtered", 25), ("bead", 6)])
def test_dwells_as_brief_as_the_filter_are_found(kind, ratio):
    trajectory = recorded(kind, two_state(3, 4), 16_000, ratio, seed=0)
    result = rd.fit(trajectory)
    assert component_counts(result) == [1, 1] and not result.warnings
    assert holds(result, "on mean", 3) and holds(result, "off mean", 4)
    assert "both were fitted with it" in " ".join(result.notes)
    histograms = Histograms(trajectory)
    counts, expected = histograms.bins["on"].counts, histograms.expected(result.form, "on")
    assert (np.abs(counts - expected) < 4 * np.sqrt(1.25 * expected))[2:8].all()  # From three samples on.


def test_a_filter_that_leaves_too_little_signal_says_so():
    trajectory = recorded("filtered", two_state(3, 3), 30_000, 1.5, seed=3)
    assert "Too little signal" in rd.check_fit(two_state(3, 3), trajectory).warnings[0]


@pytest.mark.parametrize("when_on", [1.25, 2, 0.6])
def test_more_noise_in_one_state_is_not_taken_for_brief_visits_to_the_other(when_on):
    random = np.random.default_rng(0)
    signal, noise = shares(two_state(3, 4), 16_000, 1.0, random), random.normal(0, 0.3, 16_000)
    trace = gaussian_filter1d(signal + noise * (1 + (when_on - 1) * signal), 1.0)
    result = rd.fit_scheme(two_state(5, 5), rd.idealize(trace, 1.0))
    assert [result.scheme.mean(state) for state in ("on", "off")] == pytest.approx([3, 4], rel=0.06)
    assert "both were fitted" in " ".join(result.notes) and not result.warnings


@pytest.mark.parametrize(("ratio", "corner"), [(6, 0.1), (15, 0.1), (15, 0.02)])
def test_noise_that_rises_with_frequency_does_not_hide_the_filter(ratio, corner):
    means, random = np.array([1.5, 2]) / corner, np.random.default_rng(1)
    trace = patch_current(two_state(*means), round(20_000 / corner), 1.0, ratio, random, corner)
    trajectory = rd.idealize(trace, 1.0)
    length = binned_samples(trajectory.recording, lambda: None).correlation_length
    assert length * corner == pytest.approx(0.45, abs=0.1)
    result = rd.fit(trajectory)
    assert component_counts(result) == [1, 1] and not result.warnings
    assert [result.form.mean(state) for state in ("on", "off")] == pytest.approx(means, rel=0.04)


def test_the_noise_of_an_open_channel_is_not_taken_for_a_flicker():
    trace = patch_current(two_state(4, 5), 30_000, 1.0, 3, np.random.default_rng(0))
    result = rd.fit(rd.idealize(trace, 1.0), check=False)
    assert component_counts(result) == [1, 1] and result.form.mean("on") == pytest.approx(4, rel=0.15)


def test_the_skew_of_a_camera_s_shot_noise_is_fitted_and_not_taken_for_a_flicker():
    trajectory = recorded("EMCCD", two_state(6, 9), 60_000, 4, seed=0)
    result = rd.fit(trajectory)
    assert component_counts(result) == [1, 1] and not result.warnings and holds(result, "on mean", 6)
    instrument, random = instrument_of(trajectory), np.random.default_rng(0)
    emission = instrument.likelihood.samples.emission
    drawn = emission.draw(instrument.noise, 0, np.ones(10**5), random.normal(size=10**5), random)
    assert stats.skew(drawn) == pytest.approx(3 / np.sqrt(2 * 1.4 * 4**2 * 1.2), rel=0.25)


def test_a_flicker_that_is_lost_in_the_noise_is_left_out_with_a_warning():
    random = np.random.default_rng(0)
    flickering = rd.Scheme.from_text("on: O\noff: C F\nO <-> C 0.05 0.03\nO <-> F 0.7 7")
    signal = shares(flickering, 40_000, 1.0, random)
    trajectory = rd.idealize(signal + 0.2 * random.normal(size=40_000), 1.0)
    result = rd.fit(trajectory)
    assert component_counts(result) == [1, 1] and result.form.mean("on") == pytest.approx(22, rel=0.2)
    assert "cannot be told from a flaw in the noise" in " ".join(result.warnings)
    assert component_counts(rd.fit(trajectory, components={"off": 2}, check=False)) == [1, 2]


def test_a_few_noisy_steps_are_not_taken_for_rounded_ones():
    for seed in range(40):
        recording = recorded("white", two_state(20, 20), 1500, 5, seed).recording
        assert not binned_samples(recording, lambda: None).aperture.filtered


@pytest.mark.parametrize("blur", ["Gaussian", "slow detector"])
def test_noise_that_is_added_after_the_filter_does_not_hide_it(blur):
    random = np.random.default_rng(0)
    signal = shares(two_state(25, 35), 60_000, 1.0, random)
    blurred = gaussian_filter1d(signal, 1.3) if blur == "Gaussian" else lfilter([0.5], [1, -0.5], signal)
    result = rd.fit(rd.idealize(blurred + random.normal(0, 0.08, 60_000), 1.0))
    assert component_counts(result) == [1, 1] and holds(result, "on mean", 25) and not result.warnings


def test_a_slow_detector_that_is_lost_in_the_noise_is_named_as_a_cause_of_missing_dwells():
    random = np.random.default_rng(0)
    blurred = lfilter([0.5], [1, -0.5], shares(two_state(6, 9), 40_000, 1.0, random))
    result = rd.fit(rd.idealize(blurred + random.normal(0, 0.4, 40_000), 1.0))
    assert "Brief dwells are missing" in result.warnings[0] and "slow detector" in result.warnings[0]


def test_the_slight_ringing_of_a_clean_bead_does_not_send_it_back_to_averaging():
    trajectory = recorded("bead", two_state(0.01, 0.015), 60_000, 25, [14_002, 10, 25], 1e-3)
    assert -1 / np.diag(instrument_of(trajectory).generator) == pytest.approx([0.01, 0.015], rel=0.05)


def test_a_filter_is_not_undone_for_spikes():
    random = np.random.default_rng(0)
    signal, noise = shares(two_state(3, 4), 16_000, 1.0, random), random.normal(0, 0.25, 16_000)
    noise *= 1 + 24 * (random.random(16_000) < 0.003)
    result = rd.fit(rd.idealize(gaussian_filter1d(signal + noise, 1.0), 1.0))
    assert result.form.mean("on") == pytest.approx(3, rel=0.3) and "averaged" in " ".join(result.notes)
    assert "about as fast as the filter" in " ".join(result.warnings)


@pytest.fixture(scope="module")
def bead():
    """So noisy that the filter's parameters can make up for much of a change in the rates."""
    return recorded("bead", two_state(3, 5), 20_000, 3, seed=0)


def test_the_filter_is_fitted_in_full_for_a_model_that_is_off(bead):
    instrument, model = instrument_of(bead), two_state(20, 7)

    def negative(scaled):
        value, _, d_x = instrument.joint(model.generator, 1, instrument.x + scaled * instrument.errors)
        return -value, -d_x * instrument.errors

    best = -minimize(negative, np.zeros(len(instrument.x)), jac=True, method="BFGS", tol=0.01).fun
    assert model.log_likelihood(bead) == pytest.approx(best, abs=0.5)


def test_a_scheme_s_errors_allow_for_the_filter_as_those_of_the_joint_likelihood_do(bead):
    result = rd.fit_scheme(two_state(3, 3), bead, profile=False, check=False)
    instrument = instrument_of(bead).fitted_to(result.scheme.generator, 1)
    top = np.append(np.log([result.scheme.mean("on"), result.scheme.mean("off")]), instrument.x)

    def gradient(x):
        generator = two_state(*np.exp(x[:2])).generator
        _, d_generator, d_x = instrument.joint(generator, 1, x[2:])
        return np.append(-(d_generator * generator).sum(axis=1), d_x)

    hessian = (
        np.array([gradient(top - step) - gradient(top + step) for step in 1e-5 * np.eye(len(top))]) / 2e-5
    )
    errors = [item.error / item.value for item in result.estimates]
    assert errors == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))[:2]), rel=0.1)


@pytest.mark.parametrize("smoothing", ["running mean", "running median", "sharp cut"])
def test_a_smoothed_trace_gets_no_components_from_its_smoothing(smoothing):
    random = np.random.default_rng(1)
    raw = shares(two_state(8, 12), 40_000, 1.0, random) + random.normal(0, 0.15, 40_000)
    if smoothing == "sharp cut":  # It rings for ever, so it cannot be undone.
        trajectory = rd.idealize(np.fft.irfft(np.fft.rfft(raw) * (np.fft.rfftfreq(40_000) < 0.125)), 1.0)
        assert "averaged" in " ".join(rd.fit_scheme(two_state(8, 12), trajectory, check=False).notes)
        return
    smooth = medfilt(raw, 5) if smoothing == "running median" else np.convolve(raw, np.ones(5) / 5, "valid")
    result = rd.fit(rd.idealize(smooth, 1.0), check=False)
    assert component_counts(result) == [1, 1] and result.form.mean("on") == pytest.approx(8, rel=0.1)


def test_a_photon_or_two_in_a_frame_are_counts_and_not_correlated_noise():
    trajectory = recorded("counts", two_state(10, 20), 60_000, 1.5, seed=9)
    assert not trajectory.warnings and instrument_of(trajectory).likelihood.samples.levels.counts


@pytest.mark.parametrize("fading", [0, 0.4])
def test_a_noisy_sum_of_colours_is_a_denominator_only_if_it_is_unsteady(fading):
    random = np.random.default_rng(0)
    share, light = (
        0.25 + 0.5 * shares(two_state(3, 4), 20_000, 1.0, random),
        np.linspace(1, 1 - fading, 20_000),
    )
    donor, acceptor = light * np.array([1 - share, share]) + random.normal(0, 0.09, (2, 20_000))
    (fret,) = rd.idealize(donor, 1.0, acceptor=acceptor).recording.traces
    assert np.allclose(fret, acceptor / (donor + acceptor), atol=0.01) == bool(fading)


def test_small_lingering_noise_costs_no_resolution():
    random = np.random.default_rng(0)
    noise = lfilter([np.sqrt(1 - 0.85**2)], [1, -0.85], random.normal(size=30_000))
    trajectory = rd.idealize(shares(FLICKER, 30_000, 1e-3, random) + 0.05 * noise, 1e-3)
    result = rd.fit(trajectory)
    assert instrument_of(trajectory).likelihood.samples.frame_time <= 0.003
    assert component_counts(result) == [1, 2] and holds(result, "on mean", 0.01) and not result.warnings
