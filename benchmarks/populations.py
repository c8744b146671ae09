"""Whether differences between molecules are told from substates, by seeded simulation.

``python -m benchmarks.populations [table] [runs] [lists | camera]``, where the table is ``scatter``, ``alike``,
``naming``, ``groups``, ``growth`` or ``real``. A camera's dwells last 12 frames or more, and its step is five times
its noise.
"""

import argparse
import time
import tracemalloc
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np

import rd_widgets as rd
from benchmarks import FIRST_SEED
from tests.populations import CCO, TWO_STATES, classes, cycle_time, modes, pool, scaled, scattered

STATES = ("on", "off")
DESIGNS = ((6, 1000), (40, 40), (300, 8))  # Molecules, and the cycles of each.
SPREADS = (0.05, 0.2, 0.4, 0.7)
SHARED = Path(__file__).parents[2] / "shared" / "data" / "traces"


def shape(form):
    return tuple(form.size(x) for x in STATES) + tuple(len(form.spectrum(x).rates) for x in STATES)


def means(result):
    return [item for item in result.corrected_estimates if item.name in ("on mean", "off mean")]


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def scatter(runs, camera):
    """Each run takes the next design, spread and scheme in turn, and prints a line. The totals follow."""
    totals = Counter()
    for run in range(runs):
        (count, cycles), spread = DESIGNS[run % 3], SPREADS[run % 4]
        name, scheme = (("two states", TWO_STATES), ("C-C-O", CCO))[(run + run // 4) % 2]
        random = np.random.default_rng([FIRST_SEED, run])
        record = pool(scattered(scheme, count, spread, random), cycles, random, camera)
        result, seconds = timed(rd.fit, record, check=False)
        invented = np.greater(shape(result.corrected_form), shape(scheme.rd_form())).any()
        covered = sum(
            item.low < scheme.mean(x) < item.high for item, x in zip(means(result), STATES, strict=True)
        )
        totals += Counter(runs=1, invented=int(invented), covered=covered)
        print(
            f"{name:<11}{count:>4} x {cycles:<5}spread {spread:<5}{result.population.kind:<8}"
            f"{shape(result.corrected_form)} covered {covered} of 2 {seconds:>5.1f} s",
            flush=True,
        )
    print(f"Invented in {totals['invented']} of {runs} runs; {totals['covered']} of {2 * runs} means covered")


def alike(runs, camera):
    for (count, cycles), (name, scheme) in product(DESIGNS, (("two states", TWO_STATES), ("C-C-O", CCO))):
        called, widths, covered, times = 0, [], 0, []
        for run in range(runs):
            # Each fit gets a record of its own, since a trace keeps its calibration.
            first, second = (
                pool([scheme] * count, cycles, np.random.default_rng([FIRST_SEED, count, run]), camera)
                for _ in range(2)
            )
            (result, with_test), (pooled, without) = (
                timed(rd.fit, first),
                timed(rd.fit, second.with_molecules("one")),
            )
            called += result.population.kind == "alike"
            for ours, theirs, state in zip(means(result), means(pooled), STATES, strict=True):
                widths.append(np.log(ours.high / ours.low) / np.log(theirs.high / theirs.low))
                covered += ours.low < scheme.mean(state) < ours.high
            times.append((with_test, without))
        print(
            f"{name:<11}{count:>4} x {cycles:<5}alike in {called} of {runs}; covered {covered} of {2 * runs}; "
            f"width x {np.mean(widths):.2f}; time x {np.divide(*np.sum(times, axis=0)):.2f}",
            flush=True,
        )


def naming(runs, camera):
    """The least data that are promised: 30 molecules of 30 cycles. Modes change about three times in a trace."""
    exchanging = modes(3 / (30 * cycle_time(modes(1))))
    truths = {
        "classes": (classes(TWO_STATES, 30), "classes", (1, 1, 1, 1)),
        "modes": ([exchanging] * 30, "alike", (2, 2, 2, 2)),
    }
    for name, (schemes, *truth) in truths.items():
        found = Counter()
        for run in range(runs):
            result = rd.fit(pool(schemes, 30, np.random.default_rng([FIRST_SEED, run]), camera), check=False)
            found[result.population.kind, shape(result.corrected_form)] += 1
        print(f"{name}: right in {found[tuple(truth)]} of {runs}; {dict(found)}", flush=True)


def groups(runs, camera):
    """Patches of 100 cycles with a scatter of 0.2. Like groups have 3, 5 and 10 patches in turn."""
    for name, factor, sizes in (("like groups", 1, (3, 5, 10)), ("twofold, 6 against 6", 2, (6,))):
        different, covered = 0, 0
        for run in range(runs):
            random, count = np.random.default_rng([FIRST_SEED, factor, run]), sizes[run % len(sizes)]
            a, b = (
                pool(scattered(scheme, count, 0.2, random), 100, random, camera)
                for scheme in (TWO_STATES, scaled(TWO_STATES, on=factor))
            )
            compared = rd.compare_recordings(a, b)
            ratio = next(item for item in compared.ratios if item.name == "on mean")
            different, covered = different + compared.different, covered + (ratio.low < factor < ratio.high)
        print(f"{name}: different in {different} of {runs}; the ratio covered in {covered}", flush=True)


def growth(runs, camera):
    for spread, count in product((0, 0.4), (100, 1000, 10_000)):
        random = np.random.default_rng(0)
        durations = random.exponential(size=(count, 8, 2)) * np.exp(
            spread * random.normal(size=(count, 1, 2))
        )
        record = rd.Trajectory(
            durations=durations.ravel(),
            is_on=np.tile([True, False], 8 * count),
            offsets=16 * np.arange(count + 1),
        ).with_molecules("segments")
        result, seconds = timed(rd.fit, record)
        tracemalloc.start()  # It slows the fit, so that is timed apart.
        rd.fit(record)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"spread {spread:<4}{count:>7,} molecules {seconds:>6.1f} s {megabytes:>5.0f} MB  {result.population.kind}",
            flush=True,
        )


def real(runs, camera):
    for name, keywords in (("kinsoft_level1", {}), ("fret_counts", {"unit": "ms"})):
        result, seconds = timed(rd.fit, rd.read_trajectory(SHARED / name, **keywords))
        print(f"{name}, {seconds:.0f} s\n{result}\n", flush=True)


if __name__ == "__main__":
    tables = {function.__name__: function for function in (scatter, alike, naming, groups, growth, real)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=tables)
    parser.add_argument("runs", nargs="?", type=int, default=24)
    parser.add_argument("kind", nargs="?", choices=("lists", "camera"), default="lists")
    options = parser.parse_args()
    for name in (
        [options.table] if options.table else [name for name in tables if name != "real" or SHARED.exists()]
    ):
        print(f"-- {name}", flush=True)
        tables[name](options.runs, options.kind == "camera")
