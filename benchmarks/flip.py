"""The flip mechanism of Burzomato et al. (2004), and its fit to four records of the glycine receptor.

The rates and settings are those of HJCFIT's example. The records are not part of the repository.
"""

import sys
import time
from pathlib import Path

import numpy as np

import rd_widgets as rd
from benchmarks import FIRST_SEED

RECORDS = Path(__file__).resolve().parents[2] / "shared" / "data" / "scn"
DEAD_TIME = 30e-6
CONCENTRATIONS = (10e-6, 30e-6, 100e-6, 1000e-6)
CRITICAL_TIMES = (4e-3, 1.0, 60e-3, 20e-3)

# Forward and back: the first guess, and the published fit. Binding rates are per molar.
STEPS = {
    ("AF", "O1"): ((500, 5000), (6091.43, 3687.69)),
    ("A2F", "O2"): ((2000, 2700), (32621.5, 2467.35)),
    ("A3F", "O3"): ((15000, 800), (129984, 7061.15)),
    ("AR", "AF"): ((1200, 7500), (144.53, 31335.4)),
    ("A2R", "A2F"): ((12000, 1500), (6308.02, 20783.8)),
    ("A3R", "A3F"): ((120000, 300), (20984, 1050.69)),
    ("AF", "A2F"): ((9e8, 4000), (3.32447e8, 2258.42)),
    ("A2F", "A3F"): ((4.5e8, 6000), (1.66224e8, 3387.64)),
    ("R", "AR"): ((1.35e7, 1000), (1860510, 277.229)),
    ("AR", "A2R"): ((9e6, 2000), (1240340, 554.457)),
    ("A2R", "A3R"): ((4.5e6, 3000), (620171, 831.686)),
}
BINDING = list(STEPS)[6:]
TIED = {
    ("AF", "A2F"): (("A2F", "A3F"), 2),
    ("A3F", "A2F"): (("A2F", "AF"), 1.5),
    ("R", "AR"): (("A2R", "A3R"), 3),
    ("AR", "A2R"): (("A2R", "A3R"), 2),
    ("A2R", "AR"): (("AR", "R"), 2),
    ("A3R", "A2R"): (("AR", "R"), 3),
}
OPTIONS = {"reversible": True, "tied": TIED, "concentrations": CONCENTRATIONS, "binding": BINDING}


def scheme(published, concentration=CONCENTRATIONS[0]):
    rates = {}
    for step, pairs in STEPS.items():
        forward, back = pairs[published]
        rates |= {step: forward * (concentration if step in BINDING else 1), step[::-1]: back}
    return rd.Scheme(["O1", "O2", "O3"], ["AF", "A2F", "A3F", "AR", "A2R", "A3R", "R"], rates)


def records():
    """Above 10 µM the gaps between groups are desensitisation, which the scheme leaves out."""
    return [
        rd.read_trajectory(
            RECORDS / f"glycine_{round(concentration * 1e6)}uM.scn", dead_time=DEAD_TIME
        ).split(critical_time, gaps_in_scheme=concentration == CONCENTRATIONS[0])
        for concentration, critical_time in zip(CONCENTRATIONS, CRITICAL_TIMES, strict=True)
    ]


def published_log_likelihood(data):
    pairs = zip(CONCENTRATIONS, data, strict=True)
    return sum(scheme(True, c).log_likelihood(record, group_ends=True) for c, record in pairs)


def main():
    """Fit from ten guesses in which every rate is moved by a factor of e, up or down."""
    if not RECORDS.is_dir():
        return print("The glycine records are not beside this checkout.")
    data, guess = records(), scheme(False)
    published, gains = published_log_likelihood(data), []
    for seed in range(FIRST_SEED, FIRST_SEED + 10):
        random, began = np.random.default_rng(seed), time.process_time()
        moved = guess.with_rates(
            {edge: rate * np.exp(random.choice([-1, 1])) for edge, rate in guess.rates.items()}
        )
        result = rd.fit_scheme(moved, data, **OPTIONS, seed=seed, profile=False, check=False)
        gains.append(result.log_likelihood - published)
        print(
            f"{gains[-1]:+8.2f} in lnL, {time.process_time() - began:.0f} s. {result.notes[-1]}", flush=True
        )
    return print(
        f"{sum(gain > -1 for gain in gains)} of 10 are within one unit of the published rates, or above."
    )


if __name__ == "__main__":
    sys.exit(main())
