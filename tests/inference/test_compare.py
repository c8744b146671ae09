import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

import rd_widgets as rd
from tests.instruments import recorded, two_state

FIGURE_1, TWIN = rd.examples.scheme("flomenbom_silbey"), rd.examples.scheme("uncorrelated")


@pytest.mark.parametrize("seed", range(3))
def test_two_states_give_the_test_of_exponential_means(seed):
    a, b = two_state(1, 3).simulate(300, seed=[seed, 0]), two_state(1.1, 3).simulate(500, seed=[seed, 1])
    statistic = 0.0
    for state in ("on", "off"):
        first, second = a.dwells(state), b.dwells(state)
        pooled = np.append(first, second).mean()
        statistic += 2 * sum(len(own) * np.log(pooled / own.mean()) for own in (first, second))
    assert rd.compare_recordings(a, b).p_value == pytest.approx(chi2.sf(statistic, 2), rel=0.01)


def test_figure_1_differs_in_shape_from_its_uncorrelated_twin():
    result = rd.compare_recordings(TWIN.simulate(1000, seed=1), FIGURE_1.simulate(1000, seed=2))
    assert result.p_value < 1e-6 and result.change == "shape" and not result.differences
    assert "The second record has 2 off substates against 1." in str(result)


def test_a_changed_rate_is_named_and_no_other():
    result = rd.compare_recordings(
        two_state(1, 3).simulate(1000, seed=1), two_state(1.4, 3).simulate(1000, seed=2)
    )
    assert result.change == "numbers"
    assert {one.first.name for one in result.differences} == {"on mean", "open probability"}


def test_a_short_record_shows_no_change_of_shape():
    result = rd.compare_recordings(FIGURE_1.simulate(1000), two_state(3, 60).simulate(15))
    assert result.change == "numbers" and "too short or too coarse" in str(result)


def test_a_dead_time_is_no_difference_even_if_unstated():
    a, b = FIGURE_1.simulate(1000, seed=1), FIGURE_1.simulate(1000, seed=2).with_dead_time(1)
    result = rd.compare_recordings(a, replace(b, dead_time=0.0))
    assert result.p_value > 0.05 and result.change is None and "dead time of 1" in str(result)


def test_noise_is_no_difference():
    a, b = (recorded("white", two_state(6, 10), 10_000, ratio, ratio) for ratio in (8, 2))
    assert rd.compare_recordings(a, b).p_value > 0.05
    assert rd.compare_recordings(a, recorded("white", two_state(9, 10), 10_000, 2, 0)).p_value < 0.001


def test_records_beyond_correction_are_compared_as_they_are_seen():
    def heaped(seed):
        beyond = np.random.default_rng(seed).exponential(10, (300, 2))
        beyond[np.random.default_rng(seed + 9).random(300) < 0.5, 1] /= 500
        return rd.Trajectory.from_dwells(1 + beyond.ravel(), dead_time=1)

    result = rd.compare_recordings(heaped(0), heaped(1))
    assert result.p_value > 0.05 and "apparent ones" in str(result)


def test_bad_input_is_named_and_the_work_can_be_cancelled():
    record, cancel = two_state(1, 3).simulate(50), threading.Event()
    with pytest.raises(rd.InputError, match=r"second record cannot be compared\. Expected a Trajectory"):
        rd.compare_recordings(record, FIGURE_1)
    with pytest.raises(rd.InputError, match="level"):
        rd.compare_recordings(record, record, level=5)
    with pytest.raises(rd.Cancelled):
        rd.compare_recordings(
            record, record, cancel=cancel, progress=lambda share, _: share > 0.7 and cancel.set()
        )
