"""How often ``compare_recordings`` tells two records of one process apart, and two different processes.

A number on the command line multiplies the runs.
"""

import sys
import time

import numpy as np

import rd_widgets as rd
from benchmarks import FIRST_SEED
from tests.instruments import recorded, two_state
from tests.random_schemes import random_sized_scheme

FIGURE_1, TWIN = rd.examples.scheme("flomenbom_silbey"), rd.examples.scheme("uncorrelated")


def lists(first, second, seed, dead_times=(0.0, 0.0)):
    """1,000 cycles of each scheme."""
    return [
        scheme.simulate(1000, seed=[seed, k]).with_dead_time(dead_time)
        for k, (scheme, dead_time) in enumerate(zip((first, second), dead_times, strict=True))
    ]


def traces(seed):
    """One molecule on a quiet camera and on a noisy one."""
    return [
        recorded("white", two_state(6, 10), 10_000, ratio, 2 * seed + k) for k, ratio in enumerate((8, 2))
    ]


CASES = {  # The records of each run, and the number of runs.
    "Fig. 1 and its uncorrelated twin": (lambda seed: lists(FIGURE_1, TWIN, seed), 10),
    "Fig. 1 twice": (lambda seed: lists(FIGURE_1, FIGURE_1, seed), 30),
    "Fig. 1, exact and at a dead time of 1 s": (lambda seed: lists(FIGURE_1, FIGURE_1, seed, (0, 1)), 20),
    "a random scheme twice": (lambda seed: lists(*[random_sized_scheme(seed, 3)] * 2, seed), 30),
    "two states at steps of 8 and 2 times the noise": (traces, 20),
}


def main(times=1):
    for name, (records, count) in CASES.items():
        began, runs = time.process_time(), times * count
        results = [rd.compare_recordings(*records(FIRST_SEED + k)) for k in range(runs)]
        p_values = np.array([result.p_value for result in results])
        print(
            f"{name}: p < 0.05 in {(p_values < 0.05).sum()} of {runs} runs, p < 0.01 in {(p_values < 0.01).sum()}, "
            f"median p {np.median(p_values):.2g}; shape changed in {sum(one.change == 'shape' for one in results)}; "
            f"{(time.process_time() - began) / runs:.1f} s a run",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
