"""The bootstrap against closed forms and the scatter between records, and work on a pool of processes."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import rd_widgets as rd
from tests.kinetics.oracles import scheme_of

TWO_STATE = rd.examples.scheme("two_state")
RECORD = TWO_STATE.simulate(400)


def closing_rate(result):
    return next(item for item in result.estimates if item.name == "O -> C")


def test_the_interval_holds_95_percent():
    record = rd.Trajectory.concatenate(TWO_STATE.simulate(4, seed=seed) for seed in range(225))
    found = rd.bootstrap(rd.fit_scheme(TWO_STATE, record, check=False), record, resamples=160)
    rate = closing_rate(found)
    values = found.values[:, found.estimates.index(rate)]
    assert np.mean((rate.low <= values) & (values <= rate.high)) == pytest.approx(0.95, abs=0.025)
    assert rate.high - rate.low == pytest.approx(2 * 1.96 * rate.value / np.sqrt(900), rel=0.25)
    assert rate.error == pytest.approx(rate.value / np.sqrt(900), rel=0.2)


def test_errors_allow_for_correlations_that_the_model_lacks():
    modal = scheme_of("on: a b; off: c d; a->c 100; b->d 10; c->a 96; c->b 4; d->b 48; d->a 2")
    scatter = np.std([1 / modal.simulate(4000, seed=seed).dwells("on").mean() for seed in range(100)])
    record = modal.simulate(4000)
    result = rd.fit_scheme(TWO_STATE, record, check=False)
    assert closing_rate(result).error < scatter / 3
    assert closing_rate(rd.bootstrap(result, record, resamples=40)).error == pytest.approx(scatter, rel=0.35)


@pytest.mark.parametrize(
    ("constraint", "miss"),
    [
        ({"fixed": [("O", "C")]}, lambda closing, opening: closing - 50),
        ({"tied": {("O", "C"): (("C", "O"), 2.5)}}, lambda closing, opening: closing - 2.5 * opening),
    ],
    ids=["fixed", "tied"],
)
def test_every_resample_obeys_the_constraints_of_the_fit(constraint, miss):
    found = rd.bootstrap(rd.fit_scheme(TWO_STATE, RECORD, check=False, **constraint), RECORD, resamples=4)
    columns = {item.name: values for item, values in zip(found.estimates, found.values.T, strict=True)}
    np.testing.assert_allclose(miss(columns["O -> C"], columns["C -> O"]), 0, atol=1e-8)
    assert np.ptp(columns["C -> O"]) > 0


@pytest.fixture(scope="module")
def on_processes():
    """Spawned workers inherit nothing, as on Windows and macOS. An event cannot be sent to them."""
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield {"executor": pool, "cancel": threading.Event()}


@pytest.mark.parametrize("kind", ["form", "scheme"])
def test_a_bootstrap_on_processes_gives_the_same_values(kind, on_processes):
    result = rd.fit(RECORD, check=False) if kind == "form" else rd.fit_scheme(TWO_STATE, RECORD, check=False)
    here, there = (rd.bootstrap(result, RECORD, resamples=4, **options) for options in ({}, on_processes))
    assert len(np.unique(here.values[:, 0])) == 4
    np.testing.assert_allclose(there.values, here.values, rtol=1e-9)


def test_a_search_on_processes_gives_the_same_ranking(on_processes):
    cco = rd.examples.scheme("cco")
    here, there = (
        rd.search_schemes(cco.simulate(200), max_substates=3, form=cco.rd_form(), starts=2, **options)
        for options in ({}, on_processes)
    )
    assert len(here.candidates) > 1
    assert [item.label for item in there.candidates] == [item.label for item in here.candidates]
    assert [item.bic for item in there.candidates] == pytest.approx([item.bic for item in here.candidates])


@pytest.mark.parametrize("end", ["cut", "gap"])
def test_only_the_last_block_of_a_record_has_its_end(end):
    """A censored dwell or a gap at the end of every block would lower the opening rate of all resamples."""
    if end == "cut":
        record = rd.Trajectory(durations=RECORD.durations, is_on=RECORD.is_on, cut_end=[True])
    else:
        record = rd.Trajectory.from_dwells(np.append(RECORD.durations[:-1], 2.0)).split(1.0)
    found = rd.bootstrap(rd.fit_scheme(TWO_STATE, record, check=False), record, resamples=20)
    rates = [item.value for item in found.estimates]
    assert found.values.mean(axis=0) == pytest.approx(rates, rel=0.04)
