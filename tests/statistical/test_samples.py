"""Quick versions of benchmarks/truth_samples.py."""

import numpy as np

from benchmarks.truth_samples import one_run, square_is_found


def test_two_states_at_the_corners_of_the_grid():
    runs = np.array([one_run("white", dwell, ratio, 0) for dwell in (3, 50) for ratio in (1.5, 25)])
    assert runs[:, 0].all() and abs(runs[:, 2:4].mean()) < 0.05 and runs[:, 4:].sum() >= 7


def test_a_true_square_is_found_at_a_ratio_of_two_and_a_half():
    assert square_is_found(0)
