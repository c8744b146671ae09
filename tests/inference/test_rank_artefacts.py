"""Frames, breaks and short traces make independent dwells look related. The rank test is not misled."""

import numpy as np
import pytest

import rd_widgets as rd
from rd_widgets.common.states import PAIRS
from tests.recordings import in_frames


def ranks(trajectory, level=0.001):
    found = rd.estimate_ranks(trajectory, level=level)
    return [found[pair].rank for pair in PAIRS]


@pytest.mark.parametrize("steps", [4, 8])
def test_the_frame_that_two_dwells_share_raises_no_rank(steps):
    """Dwells of several equal steps vary so little that the rounding of their common edge correlates them."""
    p_values = []
    for seed in range(8):
        seen = in_frames(
            rd.Trajectory.from_dwells(np.random.default_rng(seed).gamma(steps, 4 / steps, 60_000)), 1.0
        )
        assert np.corrcoef(seen.durations[:-1], seen.durations[1:])[0, 1] < -0.005
        found = rd.estimate_ranks(seen)
        p_values += [found["on", "off"].p_values[0], found["off", "on"].p_values[0]]
    assert np.median(p_values) > 0.05


def test_a_true_correlation_still_shows_in_frames():
    seen = in_frames(rd.examples.scheme("fig3a").simulate(10_000), 0.002)
    assert ranks(seen) == [2, 2, 2, 2]


def test_traces_with_no_room_for_two_long_dwells_raise_no_rank():
    seen = in_frames(rd.examples.scheme("two_state").simulate(60_000), 0.001, [200] * 20_000)
    assert ranks(seen) == [1, 1, 1, 1]


def test_no_pair_reaches_across_a_break():
    pieces = rd.Trajectory.concatenate(rd.examples.scheme("two_state").simulate(3, seed=k) for k in range(20))
    found = rd.estimate_ranks(pieces)
    expected = {("on", "off"): 60, ("off", "on"): 40, ("on", "on"): 40, ("off", "off"): 40}
    assert {pair: found[pair].pairs for pair in PAIRS} == expected


@pytest.mark.parametrize(("factor", "rank"), [(0.99, 1), (1.01, 2)])
def test_the_level_decides_the_rank(factor, rank):
    record = rd.examples.scheme("two_state").simulate(300)
    p_value = rd.estimate_ranks(record)["on", "off"].p_values[0]
    assert rd.estimate_ranks(record, level=factor * p_value)["on", "off"].rank == rank


def test_no_pair_holds_a_censored_dwell():
    whole = rd.examples.scheme("two_state").simulate(30)
    cut = rd.Trajectory(durations=whole.durations, is_on=whole.is_on, cut_start=[True], cut_end=[True])
    found = rd.estimate_ranks(cut)
    expected = {("on", "off"): 28, ("off", "on"): 29, ("on", "on"): 28, ("off", "off"): 28}
    assert {pair: found[pair].pairs for pair in PAIRS} == expected
