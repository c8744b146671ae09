"""Scheme fits across voltages, to samples, and to lists that lack their brief dwells."""

import contextlib
import threading

import numpy as np
import pytest

import rd_widgets as rd
from rd_widgets.inference.choice import as_fitted, observe
from tests.inference.verdicts import codes
from tests.instruments import recorded

TWO = rd.Scheme.from_text("on: O\noff: C\nO <-> C 300 900")
SLOW = rd.Scheme.from_text("on: O\noff: C\nO <-> C 10 15")
OPENING, CLOSING = ("C", "O"), ("O", "C")
LOOP = rd.Scheme.from_text("on: a b\noff: c\na <-> b 100 200\nb <-> c 2000 300\nc <-> a 600 1000")


def at_voltage(scheme, slopes, voltage):
    return scheme.with_rates({edge: scheme.rates[edge] * np.exp(k * voltage) for edge, k in slopes.items()})


def test_a_voltage_slope_and_its_error_have_the_closed_form():
    records = [at_voltage(TWO, {CLOSING: -0.02}, v).simulate(900, seed=-v) for v in (-100, -40)]
    result = rd.fit_scheme(
        TWO, records, voltages=[-100, -40], voltage_dependent=[CLOSING], reference_voltage=0
    )
    rates = [1 / record.dwells("on").mean() for record in records]
    slope = result.estimates[-1]
    assert slope.name == "O -> C voltage slope" and result.parameter_count == 3
    assert slope.value == pytest.approx(np.log(rates[1] / rates[0]) / 60, rel=1e-3)
    assert slope.error == pytest.approx((2 / 900) ** 0.5 / 60, rel=1e-2)
    assert result.scheme_at(voltage=-40).rates[CLOSING] == pytest.approx(rates[1], rel=1e-3)
    assert result.scheme.rates[CLOSING] == pytest.approx(300, rel=0.15) and not result.warnings


def test_a_known_slope_goes_with_concentrations():
    conditions = [(1, 0), (3, 50)]
    schemes = [at_voltage(TWO.with_rates({OPENING: 900 * c}), {OPENING: 0.01}, v) for c, v in conditions]
    result = rd.fit_scheme(
        TWO,
        [scheme.simulate(2000, seed=k) for k, scheme in enumerate(schemes)],
        concentrations=[1, 3],
        binding=[OPENING],
        voltages=[0, 50],
        voltage_dependent={OPENING: 0.01},
    )
    assert result.parameter_count == 2 and result.estimates[2].note == "fixed"
    assert result.scheme_at(3, voltage=50).rates == pytest.approx(dict(schemes[1].rates), rel=0.05)


def test_detailed_balance_holds_at_every_voltage():
    truth, slopes = LOOP.with_detailed_balance(), {("b", "c"): 0.01, ("a", "c"): 0.01}
    records = [at_voltage(truth, slopes, v).simulate(1000, seed=v) for v in (0, 80)]
    options = {"voltages": [0, 80], "reversible": True, "starts": 1, "profile": False, "check": False}
    result = rd.fit_scheme(truth, records, voltage_dependent=list(slopes), **options)
    assert result.scheme_at(voltage=-150).has_detailed_balance()
    assert result.estimates[-1].value == pytest.approx(0.01, rel=0.15)
    with pytest.raises(rd.InputError, match="no room for b -> c"):
        rd.fit_scheme(truth, records, voltage_dependent=[("b", "c")], **options)


def test_an_evident_cut_off_becomes_the_dead_time():
    listed = rd.Trajectory.from_dwells(TWO.simulate(4000).with_dead_time(4e-4).durations)
    result = rd.fit_scheme(TWO, listed)
    assert result.scheme.rates == pytest.approx(dict(TWO.rates), rel=0.08)
    assert codes(result)[0] == "dead_time_found" and "400" in result.warnings[0]
    assert abs(result.form_gap) < 3
    raw = rd.fit_scheme(TWO, listed, find_dead_time=False, check=False)
    assert raw.scheme.rates[CLOSING] < 220 and codes(raw)[0] == "not_corrected" and not raw.quotable
    found = rd.search_schemes(listed, max_substates=3)
    assert found.best.log_likelihood == pytest.approx(result.log_likelihood, abs=0.01)
    assert codes(found)[0] == "dead_time_found"


@pytest.fixture(scope="module")
def noisy():
    return recorded("white", SLOW, 30_000, 2.0, 0, frame_time=0.01)


def test_the_samples_give_the_true_rates_where_the_listed_dwells_do_not(noisy):
    result = rd.fit_scheme(SLOW.with_rates({OPENING: 3}), noisy)
    assert result.observed == "samples" and result.scheme.rates == pytest.approx(dict(SLOW.rates), rel=0.1)
    assert result.log_likelihood == pytest.approx(observe(noisy).profile(result.scheme.generator, 1)[0])
    assert abs(result.form_gap) < 0.5
    listed = rd.fit_scheme(SLOW, noisy, use_samples=False, find_dead_time=False, check=False)
    assert listed.observed == "dwells" and listed.scheme.rates[OPENING] < 0.85 * 15
    assert listed.log_likelihood == pytest.approx(listed.scheme.log_likelihood(as_fitted(noisy, False)))


def test_a_search_scores_the_form_and_the_schemes_on_the_samples(noisy):
    found = rd.search_schemes(noisy, max_substates=3, slack=1)
    assert found.best.label == "C1-O1" and not found.warnings
    assert found.best.log_likelihood == pytest.approx(
        observe(noisy).profile(found.best.scheme.generator, 1)[0]
    )
    assert found.form_log_likelihood == pytest.approx(found.best.log_likelihood, abs=0.5)


@pytest.mark.parametrize(
    "call",
    [
        lambda trace, **keywords: rd.fit_scheme(SLOW, trace, **keywords),
        lambda trace, **keywords: rd.search_schemes(trace, **keywords),
        lambda trace, **keywords: rd.compare_recordings(trace, trace, **keywords),
    ],
    ids=["fit_scheme", "search_schemes", "compare_recordings"],
)
def test_the_choice_of_a_traces_estimator_shows_its_progress_and_can_be_cancelled(call):
    cancel, stages = threading.Event(), []
    with contextlib.suppress(rd.Cancelled):  # A search returns what it has.
        trace = recorded("white", SLOW, 3000, 5, 0, frame_time=0.005)
        call(trace, progress=lambda _, text: (stages.append(text), cancel.set()), cancel=cancel)
    assert stages == ["Choosing how to fit the trace"]
