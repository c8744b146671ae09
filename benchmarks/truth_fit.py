"""Whether ``fit``, given the true sizes, reaches the true likelihood, and whether its 95% intervals cover.

``python -m benchmarks.truth_fit 0.5`` makes half as many runs.
"""

import itertools
import sys

import numpy as np

import rd_widgets as rd
from benchmarks import FIRST_SEED
from benchmarks.truth_connections import true_probabilities
from tests.random_schemes import random_sized_scheme

CYCLES = (100, 1_000, 10_000, 100_000)
STATES = ("on", "off")
ROUNDING = 1e-12


def real_schemes(count, first=0):
    """Random schemes of up to 3 + 3 substates whose rates of decay are real, as a fitted form's are."""
    schemes = (random_sized_scheme(seed, 3) for seed in itertools.count(first))
    real = (scheme for scheme in schemes if all(np.isrealobj(scheme.spectrum(x).rates) for x in STATES))
    return list(itertools.islice(real, count))


def true_values(scheme):
    values = {"open probability": scheme.mean("on") / (scheme.mean("on") + scheme.mean("off"))}
    for state in STATES:
        spectrum = scheme.spectrum(state)
        values[f"{state} mean"] = scheme.mean(state)
        for index, (rate, weight) in enumerate(zip(spectrum.rates, spectrum.weights, strict=True), 1):
            values[f"{state} rate {index}"] = rate
            if len(spectrum.rates) > 1:
                values[f"{state} weight {index}"] = weight
    return values | true_probabilities(scheme)


def one_run(scheme, cycles, seed, **options):
    """lnL above the truth's, and (name, closed, covered) for each interval. One that is closed has no open end."""
    form, trajectory = scheme.rd_form(), scheme.simulate(cycles, seed=seed)
    result = rd.fit(
        trajectory,
        sizes={x: form.size(x) for x in STATES},
        components={x: len(scheme.spectrum(x).rates) for x in STATES},
        check=False,
        **options,
    )
    truth = true_values(scheme)
    covered = [
        (item.name, np.isfinite(item.error), item.low - ROUNDING <= truth[item.name] <= item.high + ROUNDING)
        for item in result.estimates
        if item.name in truth
    ]
    return result.log_likelihood - scheme.log_likelihood(trajectory), covered


def main(share=1.0):
    groups = {name: [rd.examples.scheme(name)] * round(40 * share) for name in ("flomenbom_silbey", "ch82")}
    groups["random"] = real_schemes(round(60 * share), FIRST_SEED)
    print("Fits given the true sizes and components. Coverage is followed by the number of intervals.")
    print(f"{'scheme':<18}{'cycles':>8}{'reached':>9}{'every interval':>18}{'closed intervals':>18}")
    every = []
    for cycles, (name, schemes) in itertools.product(CYCLES, groups.items()):
        runs = [one_run(scheme, cycles, [cycles, index]) for index, scheme in enumerate(schemes, FIRST_SEED)]
        print(f"{name:<18}{cycles:>8,}{shares(runs)}", flush=True)
        every += runs
    for kind in ("rate", "weight", "mean", "open probability", "->"):
        runs = [(gain, [row for row in rows if kind in row[0]]) for gain, rows in every]
        print(f"{kind.replace('->', 'connection probability'):<26}{shares(runs)}")
    print(f"{'all':<26}{shares(every)}")


def shares(runs):
    closed, covered = np.array([row[1:] for _, rows in runs for row in rows]).T
    cells = [f"{own.mean():.1%} ({len(own)})" if len(own) else "-" for own in (covered, covered[closed])]
    return f"{np.mean([gain > -1e-3 for gain, _ in runs]):>9.1%}{cells[0]:>18}{cells[1]:>18}"


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
