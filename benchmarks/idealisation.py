"""The idealiser: how often it finds two levels and invents none, and how its time and memory grow."""

import time
import tracemalloc

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import rd_widgets as rd
from tests.data.made_up import telegraph
from tests.instruments import recorded, two_state

RUNS = 10
FRAMES = 60_000
HARDEST = {  # The briefest mean dwell, in samples, at a step of 1.5 times the noise.
    "white": 3,
    "dim and bright": 3,
    "own levels": 3,
    "outliers": 3,
    "counts": 3,
    "two colours": 3,
    "correlated": 10,
    "filtered": 10,
}
NOISES = {
    "white": lambda random: random.normal(size=FRAMES),
    "counts": lambda random: random.poisson(2, FRAMES),
    "correlated": lambda random: lfilter([1], [1, -0.9], random.normal(size=FRAMES)),
    "filtered": lambda random: gaussian_filter1d(random.normal(size=FRAMES), 3),
}
MOST_GROWTH = 1.25  # Of the time for each sample, from the smaller record to the larger.


def sensitivity():
    """Whether every kind is found in nine runs of ten, and noise alone in none."""
    print(f"Runs of {RUNS} with two levels, no warning and nothing removed; {FRAMES:,} samples, ratio 1.5")
    met = True
    for kind, dwell in HARDEST.items():
        runs = [
            recorded(kind, two_state(dwell * 1e-3, dwell * 1e-3), FRAMES, 1.5, k, 1e-3) for k in range(RUNS)
        ]
        found = sum(not run.warnings and len(run.recording.notes) == 1 for run in runs)
        print(f"  {kind:<16}dwells of {dwell:<4}{found:>3}", flush=True)
        met &= found >= 0.9 * RUNS
    print(f"Runs of {RUNS} in which noise alone gives two levels, hum or drift")
    for kind, noise in NOISES.items():
        runs = [rd.idealize(noise(np.random.default_rng(k)), 1e-3).recording for k in range(RUNS)]
        false = sum(run.level_count > 1 or len(run.notes) > 1 for run in runs)
        print(f"  {kind:<30}{false:>3}", flush=True)
        met &= not false
    return met


def record(kind, size):
    """The arguments of idealize."""
    random = np.random.default_rng(0)
    path, noise = telegraph(random, size, 20, 20).astype(float), random.normal(size=size)
    if kind == "one trace":
        return {"samples": path + noise / 3, "sample_interval": 0.1}
    if kind == "patch with hum":
        hum = 0.4 * np.sin(2 * np.pi * 50e-4 * np.arange(size))
        return {"samples": gaussian_filter1d(path + 0.15 * noise, 1) + hum, "sample_interval": 1e-4}
    path, noise = path.reshape(-1, 1000), noise.reshape(-1, 1000)
    if kind == "molecules, own levels":
        return {
            "samples": list(path + noise / 5 + random.normal(0, 0.08, (len(path), 1))),
            "sample_interval": 0.1,
        }
    total, share = 1000.0 * (np.arange(1000) < random.uniform(500, 1500, (len(path), 1))), 0.3 + 0.4 * path
    donor, acceptor = total * (1 - share) + 60 * noise, total * share + random.normal(0, 60, share.shape)
    return {"samples": list(donor), "acceptor": list(acceptor), "sample_interval": 0.1}


def growth():
    """Whether time grows no faster than the data. Molecules have 1,000 frames, so 100 to 10,000 are tried."""
    print(f"{'CPU seconds for samples':<26}{'1e5':>7}{'1e6':>7}{'1e7':>7}   MB beyond the samples at 1e7")
    met = True
    for kind in ("one trace", "patch with hum", "molecules, own levels", "two colours, bleaching"):
        seconds = []
        for size in (10**5, 10**6, 10**7):
            arguments = record(kind, size)
            start = time.process_time()
            rd.idealize(**arguments)
            seconds.append(time.process_time() - start)
        tracemalloc.start()
        rd.idealize(**arguments)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(f"  {kind:<24}" + "".join(f"{own:>7.2f}" for own in seconds) + f"{peak:>7.0f}", flush=True)
        met &= seconds[2] < MOST_GROWTH * min(10 * seconds[1], 100 * seconds[0])
    return met


def main():
    return 0 if all([growth(), sensitivity()]) else "A target was missed."


if __name__ == "__main__":
    raise SystemExit(main())
