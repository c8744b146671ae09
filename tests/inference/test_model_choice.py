"""The criteria that choose among forms and schemes, and the choices that they make."""

import numpy as np
import pytest

import rd_widgets as rd
from rd_widgets.common.states import STATES
from tests.kinetics.oracles import scheme_of

TWO_STATE = rd.examples.scheme("two_state")
RECORD = TWO_STATE.simulate(500, seed=1)
TOP = sum(-500 * (np.log(RECORD.dwells(state).mean()) + 1) for state in STATES)  # Of two exponentials.


def test_the_criteria_of_two_exponentials_are_those_of_the_closed_form():
    form = rd.fit(RECORD, check=False)
    scheme = rd.fit_scheme(TWO_STATE, RECORD, check=False)
    searched = rd.search_schemes(RECORD, max_substates=2, form=form).best
    for result in (form, scheme, searched):
        assert result.log_likelihood == pytest.approx(TOP, abs=0.01)
        assert result.aic == pytest.approx(2 * 2 - 2 * TOP, abs=0.02)
        assert result.bic == pytest.approx(2 * np.log(1000) - 2 * TOP, abs=0.02)
    assert form.candidates[0].bic == pytest.approx(2 * np.log(1000) - 2 * TOP, abs=0.02)


def test_a_component_that_gains_nothing_costs_two_parameters():
    """Dwells at the quantiles of one exponential leave a second nothing to explain."""
    quantiles = -np.log((np.arange(1000) + 0.5) / 1000)
    bic = rd.estimate_spectrum(rd.Trajectory.from_dwells(np.repeat(quantiles, 2)), "on").bic
    assert bic[2] - bic[1] == pytest.approx(2 * np.log(1000), abs=0.5)


def test_stage_3_finds_a_component_that_the_spectrum_alone_does_not_show():
    # The rates 10 and 17 merge in one histogram, but each comes between off dwells of its own length.
    scheme = scheme_of(
        "on: a b c; off: d e; a->d 10; b->e 17; c->e 1000; d->a 475; d->b 20; d->c 5; e->a 0.1; e->b 1.5; e->c 0.4"
    )
    result = rd.fit(scheme.simulate(1000, seed=1), check=False)
    assert len(result.spectra["on"].rates) == 2
    assert result.form.spectrum("on").rates == pytest.approx([1000, 17, 10], rel=0.25)


@pytest.fixture(scope="module")
def search():
    cco = rd.examples.scheme("cco")
    return rd.search_schemes(cco.simulate(500), max_substates=3, form=cco.rd_form())


def test_the_search_counts_only_the_parameters_that_data_can_identify(search):
    """One on and two off components have four parameters, though the triangle has five free rates."""
    triangle = next(item for item in search.candidates if len(item.scheme.rates) == 6)
    assert triangle.parameter_count == 4 and not triangle.identifiable
    assert len(search.best.scheme.rates) == 4 and search.best.identifiable


def test_the_search_prefers_the_smallest_scheme_that_fits():
    found = rd.search_schemes(RECORD, max_substates=3, form=TWO_STATE.rd_form(), slack=1)
    assert max(len(item.scheme.substates) for item in found.groups[0]) == 3
    assert len(found.best.scheme.substates) == 2


def test_a_scheme_that_the_likelihood_ratio_rejects_leaves_the_top_group():
    record = scheme_of("on: o; off: a b; o <-> a 50 100; o <-> b 50 25").simulate(500)
    found = rd.search_schemes(record, max_substates=3, form=TWO_STATE.rd_form(), slack=1, starts=2)
    smallest = next(item for item in found.candidates if len(item.scheme.substates) == 2)
    assert 12 < found.best.log_likelihood - smallest.log_likelihood < 60
    assert smallest not in found.groups[0]
