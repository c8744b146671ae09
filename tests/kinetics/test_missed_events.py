import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import rd_widgets as rd
from rd_widgets.common.states import STATES
from rd_widgets.inference.checks.histograms import Histograms
from tests.kinetics.oracles import AWKWARD
from tests.random_schemes import random_sized_scheme


@pytest.mark.parametrize(("key", "dead_time"), [("tres_50us", 50e-6), ("tres_100us", 100e-6)])
def test_ch82_reference_values(shared, key, dead_time):
    reference = json.loads((shared / "reference" / "ch82.json").read_text())
    names, known = reference["states"], reference[key]
    rates = {(a, b): reference["Q"][i][j] for i, a in enumerate(names) for j, b in enumerate(names) if i != j}
    scheme = rd.Scheme(names[:2], names[2:], rates)
    for state, word in (("on", "open"), ("off", "shut")):
        found = scheme.pdf(state, reference[f"t_{word}"], dead_time=dead_time)
        assert_allclose(found, known[word]["pdf"], rtol=1e-5)
        assert scheme.mean(state, dead_time=dead_time) == pytest.approx(known[word]["mean_scalcs"], rel=1e-5)
    times = reference["joint_t_open"], reference["joint_t_shut"]
    joint = scheme.joint_pdf("on", "off", *times, dead_time=dead_time)
    assert_allclose(joint, known["joint_open_then_shut"], rtol=1e-5)
    trajectory = rd.Trajectory.from_dwells(reference["dwells"], dead_time=dead_time)
    assert scheme.log_likelihood(trajectory) == pytest.approx(known["lnL"]["hjcfit"], abs=1e-5)


def test_two_states_have_the_closed_form_mean():
    scheme, dead_time = rd.Scheme.from_text("on: O\noff: C\nO <-> C 300 900"), 4e-4
    expected = (1 / 300 + 1 / 900) * np.exp(900 * dead_time) - 1 / 900
    assert scheme.mean("on", dead_time=dead_time) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_likelihoods_agree_with_hjcfit(seed):
    hjcfit = pytest.importorskip("HJCFIT.likelihood")
    scheme = random_sized_scheme(seed, 3, reversible=True, decades=2.0)
    dead_time = 0.3 / np.abs(np.diag(scheme.generator)).max()
    seen = scheme.simulate(300, seed=seed).with_dead_time(dead_time)
    dwells = seen.durations[int(not seen.is_on[0]) :][:61]
    peer = hjcfit.Log10Likelihood([dwells.tolist()], len(scheme.on), dead_time, None, 3)
    ours = scheme.log_likelihood(rd.Trajectory.from_dwells(dwells, dead_time=dead_time))
    assert ours == pytest.approx(
        np.log(10) * peer(hjcfit.QMatrix(scheme.generator, len(scheme.on))), abs=1e-4
    )


def test_groups_agree_with_hjcfit():
    hjcfit = pytest.importorskip("HJCFIT.likelihood")
    scheme = rd.examples.scheme("ch82")
    groups = scheme.simulate(400).with_dead_time(5e-5).split(5e-3)
    groups = groups.select(np.flatnonzero(groups.gap_before & groups.gap_after))
    bursts = [part.tolist() for part in np.split(groups.durations, groups.offsets[1:-1])]
    peer = hjcfit.Log10Likelihood(bursts, 2, 5e-5, 5e-3, 3)(hjcfit.QMatrix(scheme.generator, 2))
    assert scheme.log_likelihood(groups, group_ends=True) == pytest.approx(np.log(10) * peer, abs=1e-3)


@pytest.mark.parametrize(
    "name", ["equal rates in a chain", "nearly equal rates", "one-way loop", "full symmetry"]
)
def test_one_way_and_symmetric_schemes_match_simulation(name):
    scheme = AWKWARD[name]
    histograms = Histograms(scheme.simulate(100_000, seed=3).with_dead_time(0.08))
    for state in STATES:
        counts, expected = histograms.bins[state].counts, histograms.expected(scheme, state)
        assert chi2.sf(((counts - expected) ** 2 / (expected + 2)).sum(), len(counts)) > 1e-4


def test_a_dead_time_that_hides_a_whole_state_is_refused():
    with pytest.raises(rd.InputError, match="Check the units"):
        rd.examples.scheme("ch82").pdf("on", [60.0], dead_time=50.0)
