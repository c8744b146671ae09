"""How well ``fit`` does with no hints: on the paper's Fig. 1, and on random schemes."""

import numpy as np

import rd_widgets as rd
from benchmarks import FIRST_SEED
from benchmarks.truth_ranks import ranks_found
from tests.random_schemes import random_sized_scheme

FIGURE_1 = rd.examples.scheme("flomenbom_silbey")
STATES = ("on", "off")


def figure_1_is_recovered(cycles, seed):
    """Whether the form has the sizes of Fig. 1C, and its four rates within 30%."""
    form = rd.fit(FIGURE_1.simulate(cycles, seed=seed), check=False).form
    rates = [(form.spectrum(state).rates, FIGURE_1.spectrum(state).rates) for state in STATES]
    shape = [form.size("on"), form.size("off"), *(len(found) for found, _ in rates)]
    return shape == [1, 2, 2, 2] and all(np.allclose(found, true, rtol=0.3, atol=0) for found, true in rates)


def loss_on_fresh_data(seed, cycles=10_000):
    """The log-likelihood that the form fitted to a random scheme loses on as many fresh cycles."""
    scheme = random_sized_scheme(seed, 3)
    form = rd.fit(scheme.simulate(cycles, seed=[seed, 0]), check=False).form
    assert all(form.passage(state).is_non_negative() for state in STATES)
    fresh = scheme.simulate(cycles, seed=[seed, 1])
    return scheme.log_likelihood(fresh) - form.log_likelihood(fresh)


def main():
    runs = np.array([ranks_found(FIGURE_1, 300, FIRST_SEED + k) for k in range(500)])
    print(
        f"Fig. 1, 300 cycles, all four ranks right: {(runs[:, :, 1] == runs[:, :, 0]).all(axis=1).mean():.1%} of 500"
    )
    share = np.mean([figure_1_is_recovered(1000, FIRST_SEED + k) for k in range(200)])
    print(f"Fig. 1, 1,000 cycles, sizes right and rates within 30%: {share:.1%} of 200")
    form = rd.fit(FIGURE_1.simulate(10**6, seed=FIRST_SEED)).form
    pairs = [(form.spectrum(state), FIGURE_1.spectrum(state)) for state in STATES]
    worst = max(np.abs(np.append(a.rates / b.rates, a.weights / b.weights) - 1).max() for a, b in pairs)
    print(f"Fig. 1, 1,000,000 cycles, largest error of a rate or weight: {worst:.2%}")
    losses = np.array([loss_on_fresh_data(FIRST_SEED + k) for k in range(200)])
    print(
        f"200 random schemes, 10,000 cycles, loss on fresh data: under 40 in {np.mean(losses < 40):.1%}, "
        f"median {np.median(losses):.1f}, largest {losses.max():.1f}"
    )


if __name__ == "__main__":
    main()
