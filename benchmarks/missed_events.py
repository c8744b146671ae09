"""How well ``fit`` corrects lists of dwells for a dead time, stated or not.

Each run has 30,000 cycles, and a dead time of a quarter, a half, three quarters or all of the scheme's fastest
time constant. In half of the runs the fit is not told of it. Name families on the command line to run only those.
"""

import sys
import time
from dataclasses import replace

import numpy as np

import rd_widgets as rd
from tests.random_schemes import random_sized_scheme

STATES = ("on", "off")


def corrected_run(scheme, share, stated, seed, cycles=30_000):
    """The larger relative error of the corrected means and of the apparent ones, and the intervals that hold."""
    dead_time = share / max(np.abs(scheme.spectrum(state).rates).max() for state in STATES)
    record = scheme.simulate(cycles, seed=seed).with_dead_time(dead_time)
    result = rd.fit(record if stated else replace(record, dead_time=0.0), check=False)
    apparent = max(abs(record.dwells(state).mean() / scheme.mean(state) - 1) for state in STATES)
    if result.corrected_form is None:
        return np.inf, apparent, 0
    error = max(abs(result.corrected_form.mean(state) / scheme.mean(state) - 1) for state in STATES)
    means = {item.name: item for item in result.corrected_estimates}
    held = sum(means[f"{x} mean"].low <= scheme.mean(x) <= means[f"{x} mean"].high for x in STATES)
    return error, apparent, held


FAMILIES = {  # The scheme of each run, and the number of runs.
    "figure_1": (lambda seed: rd.examples.scheme("flomenbom_silbey"), 16),
    "ch82": (lambda seed: rd.examples.scheme("ch82"), 8),
    "random": (lambda seed: random_sized_scheme(seed, 3), 24),
}


def main(names):
    for name in names or FAMILIES:
        scheme_of, count = FAMILIES[name]
        began, seeds = time.process_time(), np.arange(count)
        shares, stated = (seeds // 2 % 4 + 1) / 4, (seeds + seeds // 8) % 2 == 0
        errors, apparent, held = np.transpose(
            [corrected_run(scheme_of(seed), shares[seed], stated[seed], seed) for seed in range(count)]
        )
        print(
            f"{name}: both means within 5% in {(errors < 0.05).sum()} of {count} runs "
            f"({(errors[stated] < 0.05).sum()} stated, {(errors[~stated] < 0.05).sum()} not); "
            f"largest error {errors.max():.1%}, uncorrected {apparent.max():.0%}; "
            f"intervals hold {held.mean() / 2:.0%}; {(time.process_time() - began) / count:.1f} s a run",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
