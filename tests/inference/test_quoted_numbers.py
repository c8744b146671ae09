"""The estimates, intervals and p-values that a user would quote, against closed forms and simulation."""

import numpy as np
import pytest

import rd_widgets as rd
from rd_widgets.common.states import STATES
from rd_widgets.inference.checks.drift import stability
from tests.kinetics.oracles import scheme_of
from tests.recordings import in_frames

TWO_STATE = rd.examples.scheme("two_state")


def estimate(result, name):
    return next(item for item in result.estimates if item.name == name)


def test_the_interval_of_one_exponential_reaches_1_96_errors_each_way():
    record = TWO_STATE.simulate(2500)
    for rate in (
        estimate(rd.fit(record, check=False), "on rate 1"),
        estimate(rd.fit_scheme(TWO_STATE, record, check=False), "O -> C"),
    ):
        reach = np.log([rate.low, rate.high]) + np.log(record.dwells("on").mean())
        assert reach == pytest.approx([-1.96 / 50, 1.96 / 50], rel=0.03)


def test_the_apparent_mean_includes_the_dead_time():
    record = TWO_STATE.simulate(1000).with_dead_time(0.004)
    result = rd.fit(record, components={"on": 1, "off": 1}, check=False)
    for state in STATES:
        expected = pytest.approx(record.dwells(state).mean(), rel=0.005)
        assert estimate(result, f"{state} mean").value == expected and result.form.mean(state) == expected


def test_each_area_is_listed_under_its_own_connection():
    scheme = rd.examples.scheme("fig3a")
    result = rd.fit(scheme.simulate(1000), start=scheme.rd_form(), check=False)
    for x, y in (STATES, STATES[::-1]):
        for (i, j, k), area in np.ndenumerate(result.form.coefficients(x)[1]):
            listed = estimate(result, f"{x} {i + 1} -> {y} {j + 1} area {k + 1}")
            assert listed.value == pytest.approx(area, abs=1e-6)


def test_a_fit_by_pairs_reports_the_likelihood_of_the_sequence():
    record = TWO_STATE.simulate(200)
    result = rd.fit(record, method="pairs", check=False)
    assert result.log_likelihood == pytest.approx(result.form.log_likelihood(record))


def test_gaps_count_as_long_off_dwells_in_the_spectrum():
    record = TWO_STATE.simulate(3000)
    off = record.dwells("off")
    expected = (off <= 0.06).sum() / np.minimum(off, 0.06).sum()
    found = rd.estimate_spectrum(record.split(0.06), "off", components=1)
    assert found.rates == pytest.approx([expected], rel=0.01)


def test_a_dead_time_between_two_frame_counts_leaves_the_rates_unbiased():
    record = in_frames(TWO_STATE.simulate(60_000), 0.002).with_dead_time(0.005)
    rates = rd.fit_scheme(TWO_STATE, record, check=False).scheme.rates
    assert [rates["O", "C"], rates["C", "O"]] == pytest.approx([50, 20], rel=0.02)


def test_errors_and_correlations_are_those_of_the_curvature_of_the_likelihood():
    scheme = scheme_of("on: o; off: a b; o <-> a 100 300; o <-> b 60 40")
    record = scheme.simulate(1500)
    result = rd.fit_scheme(scheme, record, check=False)
    top = np.array([result.scheme.rates[edge] for edge in result.edges])

    def value(step):
        return scheme.with_rates(dict(zip(result.edges, top * np.exp(step), strict=True))).log_likelihood(
            record
        )

    steps = 0.005 * np.eye(4)
    hessian = [[value(a + b) - value(a - b) - value(b - a) + value(-a - b) for a in steps] for b in steps]
    covariance = np.linalg.inv(-np.array(hessian) / 0.01**2)
    deviations = np.sqrt(np.diag(covariance))
    assert [result.errors[edge] for edge in result.edges] == pytest.approx(top * deviations, rel=0.02)
    np.testing.assert_allclose(result.correlations, covariance / np.outer(deviations, deviations), atol=0.01)
    assert result.correlations.min() < -0.05


def test_records_at_two_concentrations_are_each_judged_at_their_own():
    binding = ("C", "O")
    records = [TWO_STATE.with_rates({binding: 20 * c}).simulate(300, seed=c) for c in (1, 10)]
    result = rd.fit_scheme(
        TWO_STATE, records, concentrations=[1, 10], binding=[binding], reference_concentration=4
    )
    exposure = records[0].dwells("off").sum() + 10 * records[1].dwells("off").sum()
    assert result.scheme.rates[binding] == pytest.approx(4 * 600 / exposure, rel=1e-3)
    constant = estimate(result, "C -> O / c")
    assert [constant.value, constant.error] == pytest.approx(np.array([600, 600**0.5]) / exposure, rel=0.01)
    each = [result.scheme_at(c).log_likelihood(record) for c, record in zip((1, 10), records, strict=True)]
    assert result.log_likelihood == pytest.approx(sum(each))
    assert min(checks.densities["off"] for checks in result.checks) > 0.001


def test_the_p_values_of_the_true_model_are_neither_too_large_nor_too_small():
    checks = [rd.check_fit(TWO_STATE, TWO_STATE.simulate(800, seed=seed)) for seed in range(100)]
    for kind in ("densities", "correlations"):
        p_values = np.array([list(getattr(own, kind).values()) for own in checks])
        assert p_values.mean() == pytest.approx(0.5, abs=0.07), kind
    assert np.mean([p < 0.1 for own in checks for p in own.drift.values()]) < 0.14


def test_the_stability_plot_counts_the_time_of_a_censored_dwell_but_not_its_end():
    trace = rd.Trajectory(durations=[1, 2, 3, 4], is_on=[True, False] * 2, cut_end=[True])
    means = stability(trace).means
    assert (means["on"].tolist(), means["off"].tolist()) == ([2], [6])


def test_a_weight_between_distant_components_has_the_interval_of_a_binomial_share():
    record = scheme_of("on: o; off: a b; o <-> a 30 1e4; o <-> b 70 1").simulate(2100)
    weight = estimate(rd.fit(record, check=False), "off weight 1")
    assert weight.value == pytest.approx(np.mean(record.dwells("off") < 1e-3), abs=0.003)
    assert weight.error == pytest.approx(0.01, rel=0.05)  # The root of 0.3 × 0.7 / 2100.
    assert [weight.value - weight.low, weight.high - weight.value] == pytest.approx([0.0196] * 2, rel=0.08)
