"""Whether ``fit_scheme``, from a factor of 2 away, reaches the true likelihood, and whether its intervals cover."""

import itertools

import numpy as np

import rd_widgets as rd
from benchmarks.truth_fit import CYCLES, shares
from tests.random_schemes import random_sized_scheme
from tests.recordings import short_dwell

FIGURE_1, CH82 = rd.examples.scheme("flomenbom_silbey"), rd.examples.scheme("ch82")


def expected_errors(scheme, share_missed, **options):
    """The relative error of each rate for one cycle, from a long record that the runs do not use."""
    trajectory = observed(scheme, 200_000, 1, share_missed)
    pilot = rd.fit_scheme(scheme, trajectory, check=False, **options)
    return {edge: pilot.errors[edge] / rate * 200_000**0.5 for edge, rate in pilot.scheme.rates.items()}


def observed(scheme, cycles, seed, share_missed):
    dead_time = short_dwell(scheme.simulate(2000), share_missed) if share_missed else 0
    return scheme.simulate(cycles, seed=seed).with_dead_time(dead_time)


def one_run(scheme, cycles, seed, errors, share_missed=0.0, **options):
    """lnL above the truth's, and (name, identifiable, covered) for each free rate that has an interval.

    A rate is identifiable if all that ``errors`` determine at all are expected within 25%.
    """
    trajectory, random = observed(scheme, cycles, seed, share_missed), np.random.default_rng(seed)
    free = [edge for edge in scheme.rates if edge not in options.get("fixed", ())]
    start = scheme.with_rates({edge: scheme.rates[edge] * random.choice([0.5, 2]) for edge in free})
    result = rd.fit_scheme(start, trajectory, check=False, **options)
    resolved = max(filter(np.isfinite, errors.values()), default=np.inf) < 0.25 * cycles**0.5
    covered = [
        (item.name, resolved and np.isfinite(errors[edge]), item.low <= scheme.rates[edge] <= item.high)
        for edge, item in zip(result.edges, result.estimates, strict=True)
        if 0 < item.error < np.inf
    ]
    return result.log_likelihood - scheme.log_likelihood(trajectory), covered


def main():
    ch82 = {"fixed": [("AR*", "A2R*")], "reversible": True}
    groups = {
        "flomenbom_silbey": [(FIGURE_1, 0.0, {})] * 40,
        "ch82": [(CH82, 0.0, ch82)] * 40,
        "ch82, dead time": [(CH82, 0.2, ch82)] * 40,
        "random": [
            (random_sized_scheme(k, 3), 0.1 * (k % 3 == 0), {"reversible": k % 2 == 0}) for k in range(60)
        ],
    }
    print(
        "A third of the random schemes are seen with a dead time. Coverage is given with the number of intervals."
    )
    print(f"{'scheme':<18}{'cycles':>8}{'reached':>9}{'identifiable':>18}{'every interval':>18}")
    every, errors = [], {}
    for (name, cases), cycles in itertools.product(groups.items(), CYCLES):
        runs = []
        for index, (scheme, missed, options) in enumerate(cases):
            if (scheme, missed) not in errors:
                errors[scheme, missed] = expected_errors(scheme, missed, **options)
            runs.append(one_run(scheme, cycles, [cycles, index], errors[scheme, missed], missed, **options))
        print(f"{name:<18}{cycles:>8,}{shares(runs)}", flush=True)
        every += runs
    print(f"{'all':<26}{shares(every)}")


if __name__ == "__main__":
    main()
