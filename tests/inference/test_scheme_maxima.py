"""The search for the highest maximum, limits, and profile intervals."""

import itertools
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import rd_widgets as rd
from benchmarks import flip, scheme_coverage, speed
from rd_widgets.common import trust_region
from rd_widgets.common.trust_region import Iterate, Region
from rd_widgets.inference.schemes import multistart as starts
from rd_widgets.inference.schemes.parameters import Parameters
from rd_widgets.inference.schemes.relabelling import relabelled
from tests.inference.verdicts import codes
from tests.random_schemes import random_sized_scheme

CCO, TWO = rd.examples.scheme("cco"), rd.examples.scheme("two_state")
DATA = CCO.simulate(1500, seed=2)
LOSS = 1.959964**2 / 2


def interval(result, edge):
    estimate = result.estimates[result.edges.index(edge)]
    return estimate.low, estimate.high


def test_the_default_search_leaves_a_lower_maximum():
    truth = rd.examples.scheme("ch82")
    guess, record = truth.with_rates({("A2R", "A2R*"): 1.5e7}), truth.simulate(1000)
    alone = rd.fit_scheme(guess, record, starts=1, profile=False, check=False)
    assert alone.converged and alone.log_likelihood < truth.log_likelihood(record) - 5
    wide = rd.fit_scheme(guess, record, profile=False, check=False)
    assert wide.log_likelihood > truth.log_likelihood(record)


def test_the_flip_fit_reaches_the_highest_maximum_and_names_the_published_one(shared):
    records = flip.records()
    result = rd.fit_scheme(
        flip.GUESS,
        records,
        concentrations=flip.CONCENTRATIONS,
        profile=False,
        check=False,
        scan_dead_time=False,
    )
    published = flip.published_log_likelihood(records)
    assert result.parameter_count == 14 and result.log_likelihood > published + 5
    assert codes(result)[0] == "extrapolated" and "O1 and AF" in result.warnings[0]
    slower, value = result.rivals[0]
    assert 0 < value - published < 1 and slower.rates["O1", "AF"] == pytest.approx(3688, rel=0.05)


@pytest.mark.parametrize(("rate", "flickers"), [(2.5, True), (0.3, False)])
def test_the_fast_solution_of_missed_events_wins_only_where_it_is_true(rate, flickers, monkeypatch):
    monkeypatch.setattr(starts, "_STARTS_IF_RUGGED", 1)  # No random start may stumble on it.
    monkeypatch.setattr(starts, "_STARTS_IF_LONE", 1)
    truth = rd.Scheme(["O"], ["C"], {("O", "C"): rate, ("C", "O"): 1.2 * rate})
    record = truth.simulate(100_000 if flickers else 300).with_dead_time(1.0)
    result = rd.fit_scheme(truth.with_rates(dict.fromkeys(truth.rates, 0.01)), record, check=False)
    assert result.scheme.rates == pytest.approx(dict(truth.rates), rel=0.25)
    assert ("extrapolated" in codes(result)) == flickers


def test_intervals_span_a_lower_maximum_where_many_rates_are_loose():
    # The truth lies at a maximum 3.2 units below the highest, which uses the substate C2 to fit the noise.
    _, covered = scheme_coverage.one_run(random_sized_scheme(7, 3), 10_000, [10_000, 7])
    assert len(covered) > 5 and all(held for _, held in covered)


def test_another_maximum_on_the_subsample_alone_costs_no_further_starts():
    truth = rd.examples.scheme("ch82")
    options = {"fixed": [("AR*", "A2R*")], "reversible": True, "profile": False, "check": False}
    result = rd.fit_scheme(truth.with_rates(speed.rates_of(speed.START)), speed.record(0.0), **options)
    assert "from 4 starts" in result.notes[-1] and not result.rivals


def test_an_equally_good_maximum_is_reported_and_the_intervals_span_it():
    # Any of the three off components can belong to the lone substate e, with the same likelihood.
    scheme = rd.Scheme.from_text("on: o\noff: c d e\no <-> c 600 5000\nc <-> d 3000 400\no <-> e 300 10")
    record = scheme.simulate(3000)
    result = rd.fit_scheme(scheme, record, starts=9, check=False)
    assert result.scheme.rates["e", "o"] == pytest.approx(10, rel=0.2)  # The one nearest to the start.
    rival, value = result.rivals[0]
    assert value == pytest.approx(result.log_likelihood, abs=0.05) == rival.log_likelihood(record)
    low, high = interval(result, ("e", "o"))
    assert low < 10 < 100 < rival.rates["e", "o"] < high and ("e", "o") in result.unidentifiable
    assert codes(result)[0] == "not_determined"
    with ThreadPoolExecutor(2) as pool:
        assert (
            rd.fit_scheme(scheme, record, starts=9, check=False, executor=pool).estimates == result.estimates
        )


def test_swapped_substates_are_no_other_maximum_and_keep_the_names_of_the_start():
    twin = rd.examples.scheme("coc")
    result = rd.fit_scheme(twin, DATA, starts=9, check=False)
    assert not result.unidentifiable and not result.rivals
    assert result.scheme.rates == pytest.approx(dict(twin.rates), rel=0.3)


def test_relabelling_a_6_by_6_scheme_takes_little_memory():
    on, off, random = list("abcdef"), list("uvwxyz"), np.random.default_rng(0)
    rates = {edge: 10 ** random.uniform(0, 3) for edge in itertools.permutations(on + off, 2)}
    parameters, other = (
        Parameters(rd.Scheme(on, off, rates)),
        dict(zip(on + off, "cafbedzuywvx", strict=True)),
    )
    x = parameters.nearest(np.log([rates[other[a], other[b]] for a, b in parameters.edges]))
    tracemalloc.start()
    found = relabelled(parameters, Iterate(x, 0.0, 0 * x, np.eye(len(x))), parameters.start)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.abs(found.x).max() < 1e-9 and peak < 5e6


def test_a_fit_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(trust_region, "_MOST_STEPS", 0)
    result = rd.fit_scheme(CCO.with_rates({("O", "C1"): 300}), DATA, starts=1, profile=False, check=False)
    assert not result.converged and codes(result)[0] == "not_converged"


def test_the_interval_of_a_few_dwells_is_the_closed_form_profile():
    record = TWO.simulate(6)
    result = rd.fit_scheme(TWO, record, check=False)
    ratios = [brentq(lambda r: 6 * (r - 1 - np.log(r)) - LOSS, *ends) for ends in ((0.01, 1), (1, 10))]
    assert interval(result, ("O", "C")) == pytest.approx(
        np.array(ratios) / record.dwells("on").mean(), rel=0.015
    )


def test_at_the_end_of_an_interval_the_best_fit_has_lost_1_92():
    record, edge = CCO.simulate(60, seed=1), ("C1", "C2")
    result = rd.fit_scheme(CCO, record, check=False)
    for end in interval(result, edge):
        held = rd.fit_scheme(result.scheme, record, fixed={edge: end}, profile=False, check=False)
        assert result.log_likelihood - held.log_likelihood == pytest.approx(LOSS, abs=0.15)


def test_a_step_that_the_data_do_not_need_has_an_open_end_and_a_closed_one():
    truth = rd.Scheme.from_text("on: O\noff: C D\nO -> C 100\nC -> D 300\nD -> O 50")
    guess = truth.with_rates({("O", "D"): 10})
    result = rd.fit_scheme(guess, truth.simulate(1000), limits={("C", "D"): (150, None)}, check=False)
    low, high = interval(result, ("O", "D"))
    assert low == 0 and 0.5 < high < 30 and result.errors["O", "D"] == np.inf


def test_a_rate_held_by_its_limit_gives_the_fit_with_that_rate_fixed():
    edge = ("C1", "O")
    limit = 0.8 * CCO.rates[edge]
    limited = rd.fit_scheme(CCO, DATA, limits={edge: (None, limit)}, check=False)
    held = rd.fit_scheme(CCO, DATA, fixed={edge: limit}, check=False)
    assert limited.converged and limited.scheme.rates[edge] <= limit
    assert limited.scheme.rates == pytest.approx(dict(held.scheme.rates), rel=1e-3)
    low, high = interval(limited, edge)
    assert 0.9 * limit < low < high == pytest.approx(limit) and codes(limited)[0] == "not_determined"
    loose = rd.fit_scheme(CCO, DATA, limits={edge: (1, 1e6)}, check=False)
    assert loose.log_likelihood > limited.log_likelihood + 2 and not loose.warnings


def test_a_limit_reaches_a_rate_through_its_tie():
    record = TWO.simulate(500)
    result = rd.fit_scheme(TWO, record, tied={("O", "C"): (("C", "O"), 2)}, limits={("O", "C"): (1e5, 1e6)})
    assert result.scheme.rates == pytest.approx({("O", "C"): 1e5, ("C", "O"): 5e4})


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_point_of_a_region(seed):
    random = np.random.default_rng(seed)
    region, x = Region(random.normal(size=(9, 4)), random.uniform(0.1, 1, 9)), random.normal(0, 5, 4)
    inside = {"type": "ineq", "fun": lambda y: region.bounds - region.rows @ y}
    expected = minimize(lambda y: (y - x) @ (y - x), 0 * x, constraints=inside, tol=1e-12).x
    np.testing.assert_allclose(region.nearest(x), expected, atol=1e-5)
    assert (region & Region(-region.rows[:1], -region.bounds[:1] - 1)).nearest(x) is None
