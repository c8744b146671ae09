"""Quick, seeded versions of the truth benchmarks for the rank test and both fits."""

import numpy as np
import pytest

import rd_widgets as rd
from benchmarks import scheme_coverage
from benchmarks.truth_fit import one_run, real_schemes
from benchmarks.truth_ranks import CONDITIONS, ranks_found
from benchmarks.truth_recovery import figure_1_is_recovered, loss_on_fresh_data
from tests.random_schemes import random_sized_scheme

FIGURE_1 = rd.examples.scheme("flomenbom_silbey")


def test_figure_1_ranks_from_300_cycles():
    runs = np.array([ranks_found(FIGURE_1, 300, seed) for seed in range(100)])
    assert (runs[:, :, 1] == runs[:, :, 0]).all(axis=1).mean() >= 0.9


def test_the_ratio_rule_reads_figure_1_from_many_cycles():
    rows = ranks_found(FIGURE_1, 200_000, 0)
    assert rows[:, 2].tolist() == [2, 1, 1, 1]


@pytest.mark.parametrize("condition", CONDITIONS)
def test_the_rank_test_keeps_its_level(condition):
    schemes = [FIGURE_1] * 30 + [random_sized_scheme(seed, 3) for seed in range(50)]
    rows = np.concatenate(
        [ranks_found(s, 1500, seed, condition, level=0.05) for seed, s in enumerate(schemes)]
    )
    assert np.mean(rows[:, 1] > rows[:, 0]) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / len(rows))


@pytest.mark.parametrize("seed", [201, 249, 436, 494, 1020, 1342])
def test_a_chance_lack_of_long_pairs_in_short_traces_raises_no_rank(seed):
    """In these records the observed covariance alone is too small, and would give a rank of 2."""
    trajectory = CONDITIONS["short traces"](FIGURE_1.simulate(30_000, seed=seed))
    assert rd.estimate_ranks(trajectory)["off", "off"].rank == 1


def test_figure_1_form_from_1000_cycles():
    assert np.mean([figure_1_is_recovered(1000, seed) for seed in range(12)]) >= 0.9


def test_random_schemes_lose_little_on_fresh_data():
    assert np.mean([loss_on_fresh_data(seed) < 40 for seed in range(8)]) >= 0.85


def test_intervals_cover_and_the_true_likelihood_is_reached():
    runs = [one_run(scheme, 2000, seed) for seed, scheme in enumerate([FIGURE_1] * 16 + real_schemes(6))]
    assert np.mean([gain > -1e-3 for gain, _ in runs]) >= 0.98
    covered = [inside for _, rows in runs for *_, inside in rows]
    assert 0.91 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("share_missed", [0.0, 0.15])
def test_the_intervals_of_a_scheme_fit_cover(share_missed):
    runs = [scheme_coverage.one_run(FIGURE_1, 2000, seed, share_missed) for seed in range(20)]
    assert np.mean([gain > -1e-3 for gain, _ in runs]) >= 0.98
    assert 0.89 <= np.mean([inside for _, rows in runs for *_, inside in rows]) < 1


def test_substates_that_neither_the_spectra_nor_the_ranks_show_are_found():
    # Two pairs of its time constants nearly coincide, and a form of 2 + 2 substates loses 400.
    assert loss_on_fresh_data(1186) < 40
