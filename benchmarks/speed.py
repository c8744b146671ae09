"""CH82 at 100 nM and 10⁵ dwells, against HJCFIT and SCALCS. Each time is the best of several."""

import sys
import time
from functools import partial
from importlib.util import find_spec

import numpy as np

import rd_widgets as rd

CH82 = rd.examples.scheme("ch82")
DWELLS = 100_001
FIXED = ("AR*", "A2R*")
BALANCED = ("A2R*", "AR*")  # Set by detailed balance, which leaves eight free rates.
FREE = [edge for edge in CH82.rates if edge not in (FIXED, BALANCED)]
LOOP = ["AR*", "A2R*", "A2R", "AR"]


def best_time(function, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def record(dead_time):
    """It starts and ends with an opening, and no dwell is even a rounding below the dead time, as HJCFIT needs."""
    seen = CH82.simulate(DWELLS, seed=1).with_dead_time(dead_time)
    durations = seen.durations[int(not seen.is_on[0]) :][:DWELLS]
    return rd.Trajectory.from_dwells(np.maximum(durations, dead_time), dead_time=dead_time)


def rates_of(free_rates):
    rates = dict(zip(FREE, free_rates, strict=True)) | {FIXED: CH82.rates[FIXED], BALANCED: 1.0}
    steps = list(zip(LOOP, LOOP[1:] + LOOP[:1], strict=True))
    return rates | {BALANCED: np.prod([rates[step] / rates[step[::-1]] for step in steps])}


def peer_likelihood(trajectory):
    """HJCFIT's lnL as a function of the rates."""
    from HJCFIT.likelihood import Log10Likelihood, QMatrix

    likelihood = Log10Likelihood([trajectory.durations.tolist()], 2, trajectory.dead_time, None, 3)
    place = {name: index for index, name in enumerate(CH82.substates)}

    def value(rates):
        generator = np.zeros((5, 5))
        for (source, target), rate in rates.items():
            generator[place[source], place[target]] = rate
        try:
            return np.log(10) * likelihood(QMatrix(generator - np.diag(generator.sum(axis=1)), 2))
        except (ArithmeticError, RuntimeError):
            return -1e300

    return value


def misfit(likelihood, log_rates):
    return -likelihood(rates_of(np.exp(log_rates)))


def jump_by_jump(scheme, jumps):
    """The number of dwells in a plain walk on the scheme, with its random numbers drawn in bulk."""
    leaving, random = -np.diag(scheme.generator), np.random.default_rng(0)
    bounds = np.cumsum(scheme.generator / leaving[:, None] + np.eye(len(leaving)), axis=1).tolist()
    here, dwells, means, count = 0, [0.0], (1 / leaving).tolist(), len(scheme.on)
    for choice, wait in zip(
        random.random(jumps).tolist(), random.exponential(size=jumps).tolist(), strict=True
    ):
        dwells[-1] += wait * means[here]
        there = next(index for index, bound in enumerate(bounds[here]) if choice < bound)
        if (there < count) != (here < count):
            dwells.append(0.0)
        here = there
    return len(dwells)


def line(work, peer, ours, unit, note=""):
    print(f"{work:<28}{peer:>11.5g} {unit:<3}{ours:>10.3g} {unit:<3}{peer / ours:>8.1f}×  {note}", flush=True)


def main():
    if not (find_spec("HJCFIT") and find_spec("scalcs")):
        return 'The peers are not installed. Add them with: pip install -e ".[benchmark]"'
    from HJCFIT.likelihood.optimization import simplex_hjc
    from scalcs.samples import samples
    from scalcs.scsim import simulate_intervals

    print(f"{'work':<28}{'peer':>11}{'ours':>14}{'ratio':>13}")
    start = np.array([CH82.rates[edge] * 2.0 ** (-1) ** k for k, edge in enumerate(FREE)])
    for name, dead_time in (("ideal", 0.0), ("50 µs", 50e-6)):
        data = record(dead_time)
        peer = peer_likelihood(data)
        theirs, expected = best_time(lambda peer=peer: peer(CH82.rates), 20)
        ours, found = best_time(lambda data=data: CH82.with_rates({}).log_likelihood(data), 20)
        line(
            f"likelihood, {name}",
            theirs / DWELLS * 1e9,
            ours / DWELLS * 1e9,
            "ns",
            f"lnL differs by {found - expected:.1g}",
        )
        if not dead_time:
            spectra = [(-CH82.spectrum(x).rates, data.dwells(x)) for x in ("on", "off")]
            floor, _ = best_time(
                lambda s=spectra: [np.exp(np.maximum(np.outer(*own), -700)) for own in s], 20
            )
            line("  its exponentials alone", floor / DWELLS * 1e9, ours / DWELLS * 1e9, "ns")

        theirs, simplex = best_time(partial(simplex_hjc, partial(misfit, peer), np.log(start)), 1)
        guess = CH82.with_rates(rates_of(start))
        ours, result = best_time(
            lambda g=guess, d=data: rd.fit_scheme(g, d, fixed=[FIXED], reversible=True), 3
        )
        gain = result.log_likelihood - CH82.with_rates(rates_of(np.exp(simplex.x))).log_likelihood(data)
        line(f"fit of 8 rates, {name}", theirs, ours, "s", f"our maximum is higher by {gain:.3f}")
        if not dead_time:
            ours, result = best_time(lambda data=data: rd.fit(data), 3)
            line("whole automatic RD fit", theirs, ours, "s", repr(result.form))

    mechanism = samples.CH82()
    mechanism.set_eff("c", 100e-9)
    theirs, _ = best_time(lambda: simulate_intervals(mechanism, nintmax=20_000, seed=0), 3)
    ours, _ = best_time(lambda: CH82.with_rates({}).simulate(DWELLS // 2), 20)
    line("simulation", theirs / 20_000 * 1e9, ours / DWELLS * 1e9, "ns")
    plain, count = best_time(lambda: jump_by_jump(CH82, 10**6), 3)
    line("  a jump-by-jump walk", plain / count * 1e9, ours / DWELLS * 1e9, "ns")
    return None


if __name__ == "__main__":
    sys.exit(main())
