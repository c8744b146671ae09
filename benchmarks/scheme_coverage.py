"""Whether ``fit_scheme``, from a factor of 2 away, reaches the true likelihood, and whether its intervals cover."""

import argparse
import itertools

import numpy as np

import rd_widgets as rd
from benchmarks import FIRST_SEED
from tests.random_schemes import random_sized_scheme
from tests.recordings import short_dwell

FIGURE_1, CH82 = rd.examples.scheme("flomenbom_silbey"), rd.examples.scheme("ch82")
CH82_OPTIONS = {"fixed": [("AR*", "A2R*")], "reversible": True}
CYCLES = (100, 1_000, 10_000, 100_000)


def one_run(scheme, cycles, seed, share_missed=0.0, **options):
    """lnL above the truth's, and (has an error bar, covered) for each free rate.

    An interval that is open at both ends says nothing, and is not counted.
    """
    dead_time = short_dwell(scheme.simulate(2000), share_missed) if share_missed else 0
    trajectory, random = (
        scheme.simulate(cycles, seed=seed).with_dead_time(dead_time),
        np.random.default_rng(seed),
    )
    free = [edge for edge in scheme.rates if edge not in options.get("fixed", ())]
    start = scheme.with_rates({edge: scheme.rates[edge] * random.choice([0.5, 2]) for edge in free})
    result = rd.fit_scheme(start, trajectory, check=False, **options)
    covered = [
        (np.isfinite(item.error), item.low <= scheme.rates[edge] <= item.high)
        for edge, item in zip(result.edges, result.estimates, strict=True)
        if item.error and (item.low, item.high) != (0, np.inf)
    ]
    return result.log_likelihood - scheme.log_likelihood(trajectory), covered


def cases(name, runs, first):
    """(scheme, share of dwells missed, options) for each run. Some of CH82's and the random ones have a dead time."""
    for k in range(first, first + runs):
        if name == "random":
            yield random_sized_scheme(k, 3), 0.1 * (k % 3 == 0), {"reversible": k % 2 == 0}
        else:
            yield (CH82, 0.2 * (k % 2), CH82_OPTIONS) if name == "ch82" else (FIGURE_1, 0.0, {})


def shares(runs):
    rows = np.array([row for _, covered in runs for row in covered], dtype=bool).reshape(-1, 2)
    cells = [
        f"{own.mean():.1%} ({len(own)})" if len(own) else "-" for own in (rows[rows[:, 0], 1], rows[:, 1])
    ]
    return f"{np.mean([gain > -1e-3 for gain, _ in runs]):>9.1%}{cells[0]:>20}{cells[1]:>18}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=24, help="for each kind of scheme and length of record")
    given = parser.parse_args()
    print(f"{'scheme':<12}{'cycles':>8}{'reached':>9}{'with an error bar':>20}{'every interval':>18}")
    every = []
    for name, cycles in itertools.product(("Fig. 1", "ch82", "random"), CYCLES):
        runs = [
            one_run(scheme, cycles, [cycles, index], missed, **options)
            for index, (scheme, missed, options) in enumerate(cases(name, given.runs, FIRST_SEED), FIRST_SEED)
        ]
        print(f"{name:<12}{cycles:>8,}{shares(runs)}", flush=True)
        every += runs
    print(f"{'all':<20}{shares(every)}")


if __name__ == "__main__":
    main()
