"""How often the rank test overestimates, and how often it and the paper's ratio rule are right."""

from collections.abc import Callable

import numpy as np

import rd_widgets as rd
from benchmarks import FIRST_SEED
from tests.random_schemes import random_sized_scheme
from tests.recordings import in_frames, short_dwell

CYCLES = (100, 1_000, 10_000, 100_000)
LEVEL = 0.01


def in_short_traces(trajectory):
    frame_time = short_dwell(trajectory, 0.1)
    mean = 10 * trajectory.durations.mean() / frame_time
    lengths = np.ceil(mean * np.random.default_rng(0).uniform(0.5, 1.5, len(trajectory) // 8))
    return in_frames(trajectory, frame_time, lengths)


CONDITIONS: dict[str, Callable] = {
    "ideal": lambda trajectory: trajectory,
    "dead time": lambda trajectory: trajectory.with_dead_time(short_dwell(trajectory, 0.15)),
    "whole frames": lambda trajectory: in_frames(trajectory, short_dwell(trajectory, 0.15)),
    "short traces": in_short_traces,
}


def ranks_found(scheme, cycles, seed, condition="ideal", level=LEVEL):
    """Rows of (true rank, the test's, the ratio rule's); none if too few dwells are left."""
    try:
        found = rd.estimate_ranks(CONDITIONS[condition](scheme.simulate(cycles, seed=seed)), level=level)
    except rd.InputError:
        return np.empty((0, 3), dtype=int)
    return np.array(
        [(rank, found[pair].rank, found[pair].ratio_rank) for pair, rank in scheme.ranks().items()]
    )


def main():
    named = {name: rd.examples.scheme(name) for name in ("flomenbom_silbey", "ch82")}
    random = [random_sized_scheme(FIRST_SEED + k, 3) for k in range(100)]
    groups = {name: [scheme] * 100 for name, scheme in named.items()} | {"random": random}
    print(f"Ranks overestimated at the level {LEVEL:.0%}, over Fig. 1, CH82 and {len(random)} random schemes")
    print(f"{'cycles':<30}" + "".join(f"{cycles:>16,}" for cycles in CYCLES))
    ideal = {}
    for condition in CONDITIONS:
        shares = []
        for cycles in CYCLES:
            runs = {
                name: [
                    ranks_found(s, cycles, [cycles, i], condition) for i, s in enumerate(schemes, FIRST_SEED)
                ]
                for name, schemes in groups.items()
            }
            rows = np.concatenate([run for own in runs.values() for run in own])
            shares.append(np.mean(rows[:, 1] > rows[:, 0]))
            ideal.setdefault(cycles, runs)
        print(f"{condition:<30}" + "".join(f"{share:>16.2%}" for share in shares))
    print("\nRuns with all four ranks right: the test / the ratio rule")
    for name in groups:
        right = [
            np.mean([(run[:, 1:] == run[:, :1]).all(axis=0) for run in ideal[n][name]], axis=0)
            for n in CYCLES
        ]
        print(f"{name:<30}" + "".join(f"{test:>9.0%} /{ratio:>5.0%}" for test, ratio in right))


if __name__ == "__main__":
    main()
