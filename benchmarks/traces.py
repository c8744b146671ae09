"""Speed and growth of the fit of samples. Each line of the growth table runs in a process of its own.

``python -m benchmarks.traces [peer | growth | cluster]``
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

import rd_widgets as rd
from tests.instruments import shares, two_state

TWO_STATES = two_state(10, 10)
FLICKER = rd.Scheme.from_text("on: O\noff: C1 C2\nO <-> C1 1500 6000\nC1 <-> C2 300 60")
PATCH_INTERVAL, PATCH_FILTER = 20e-6, 3.3  # A Gaussian filter of 2 kHz, in samples.


def camera(frames, molecules=1):
    """Two states with dwells of 10 frames, and a step three times the noise."""
    random = np.random.default_rng(0)
    return (shares(TWO_STATES, frames, 1.0, random) + random.normal(size=frames) / 3).reshape(molecules, -1)


def patch(samples):
    """A flickering channel behind a filter, with a step ten times the noise."""
    random = np.random.default_rng(0)
    raw = shares(FLICKER, samples, PATCH_INTERVAL, random) + 0.34 * random.normal(size=samples)
    return gaussian_filter1d(raw, PATCH_FILTER)[None]


def seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def peer():
    from hmmlearn.hmm import GaussianHMM

    samples, guess = camera(10**6), two_state(20, 5)
    rd.fit_scheme(guess, rd.idealize(camera(5000), 1.0))  # Pays for the imports.
    theirs = seconds(
        lambda: GaussianHMM(2, implementation="scaling", n_iter=100, random_state=0).fit(samples.T)
    )
    print(f"{'hmmlearn, 10⁶ frames':<40}{theirs:>8.2f} s")
    for label, work in (
        ("two-state scheme, idealising included", lambda: rd.fit_scheme(guess, rd.idealize(samples, 1.0))),
        ("automatic RD fit, idealising included", lambda: rd.fit(rd.idealize(samples, 1.0))),
    ):
        ours = seconds(work)
        print(f"{label:<40}{ours:>8.2f} s{theirs / ours:>8.2f} times as fast")


def growth():
    records = [(f"camera, {10**power:,} frames", 1.0, camera, 10**power) for power in (5, 6, 7)]
    records += [
        (f"{count:,} molecules of 500 frames", 1.0, camera, 500 * count, count)
        for count in (100, 1000, 10_000)
    ]
    records += [("patch, 10,000,000 samples", PATCH_INTERVAL, patch, 10**7)]
    with tempfile.TemporaryDirectory() as folder:
        for label, interval, make, *arguments in records:
            with ProcessPoolExecutor(1) as pool:  # A child's peak memory starts from its parent's.
                pool.submit(saved, Path(folder, "record.npy"), make, arguments).result()
            command = [
                sys.executable,
                "-m",
                "benchmarks.traces",
                "measure",
                f"{folder}/record.npy",
                str(interval),
            ]
            idealising, fitting, megabytes, shape = json.loads(subprocess.check_output(command))
            print(
                f"{label:<34}{idealising:>7.1f} s to idealise{fitting:>7.1f} s to fit{megabytes:>7.0f} MB   {shape}",
                flush=True,
            )


def saved(path, make, arguments):
    np.save(path, make(*arguments))


def measure(path, interval):
    samples, found = list(np.load(path)), {}
    rd.fit(rd.idealize(camera(5000), 1.0))
    idealising = seconds(lambda: found.update(trajectory=rd.idealize(samples, float(interval))))
    fitting = seconds(lambda: found.update(form=rd.fit(found["trajectory"]).form))
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    shape = "{} + {} components".format(
        *(len(found["form"].spectrum(state).rates) for state in ("on", "off"))
    )
    print(json.dumps([idealising, fitting, kilobytes / 1024, shape]))


def cluster():
    """The gain from a second core, in wall time, so the machine must be quiet."""
    from distributed import Client

    trajectory, times = rd.idealize(camera(60_000, 40), 1.0), []
    result = rd.fit(trajectory)
    for workers in (1, 2):
        with Client(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as client:
            rd.bootstrap(result, trajectory, resamples=4, executor=client)
            start = time.perf_counter()
            rd.bootstrap(result, trajectory, resamples=40, executor=client)
            times.append(time.perf_counter() - start)
    print(f"bootstrap: {times[0]:.1f} s on one worker, {times[1]:.1f} s on two, {times[0] / times[1]:.2f}×")


if __name__ == "__main__":
    for name in sys.argv[1:2] or ("peer", "growth", "cluster"):
        {"peer": peer, "growth": growth, "cluster": cluster, "measure": measure}[name](*sys.argv[2:])
