"""Whether ``fit``, given the true sizes, reaches the true likelihood, and whether its 95% intervals cover."""

import itertools

import numpy as np

import rd_widgets as rd
from tests.random_schemes import random_sized_scheme

CYCLES = (100, 1_000, 10_000, 100_000)
STATES = ("on", "off")


def real_schemes(count):
    """Random schemes of up to 3 + 3 substates whose rates of decay are real, as a fitted form's are."""
    schemes = (random_sized_scheme(seed, 3) for seed in itertools.count())
    real = (scheme for scheme in schemes if all(np.isrealobj(scheme.spectrum(x).rates) for x in STATES))
    return list(itertools.islice(real, count))


def true_values(scheme):
    values = {}
    for state in STATES:
        spectrum = scheme.spectrum(state)
        values[f"{state} mean"] = scheme.mean(state)
        for index, (rate, weight) in enumerate(zip(spectrum.rates, spectrum.weights, strict=True), 1):
            values[f"{state} rate {index}"] = rate
            if len(spectrum.rates) > 1:
                values[f"{state} weight {index}"] = weight
    return values


def is_resolved(scheme, state, cycles):
    """Whether so many dwells identify a spectrum: every rate and weight has an expected error under 25%.

    This is the Fisher information of the true φ_x, so it does not depend on what a fit finds.
    """
    spectrum = scheme.spectrum(state)
    rates, weights = spectrum.rates[:, None], spectrum.weights[:, None]
    t = np.geomspace(1e-4 / rates.max(), 30 / rates.min(), 1000)
    terms = rates * np.exp(-rates * t)
    scores = np.vstack([weights * terms * (1 - rates * t), terms[:-1] - terms[-1]])
    information = scores * (np.gradient(t) / np.maximum((weights * terms).sum(axis=0), 1e-300)) @ scores.T
    if np.linalg.cond(information) > 1e12:
        return False
    covariance, count = np.linalg.inv(cycles * information), len(rates)
    variances = np.append(np.diag(covariance), covariance[count:, count:].sum())
    return bool((variances < 0.25**2 * np.append(np.ones(count), weights**2)).all())


def one_run(scheme, cycles, seed, **options):
    """lnL above the truth's, and (name, identifiable, covered) for each quantity that has an interval."""
    form, trajectory = scheme.rd_form(), scheme.simulate(cycles, seed=seed)
    result = rd.fit(
        trajectory,
        sizes={x: form.size(x) for x in STATES},
        components={x: len(scheme.spectrum(x).rates) for x in STATES},
        check=False,
        **options,
    )
    truth, resolved = true_values(scheme), {x: is_resolved(scheme, x, cycles) for x in STATES}
    covered = [
        (item.name, resolved[item.name.split()[0]], item.low <= truth[item.name] <= item.high)
        for item in result.estimates
        if item.name in truth and np.isfinite(item.error)
    ]
    return result.log_likelihood - scheme.log_likelihood(trajectory), covered


def main():
    groups = {name: [rd.examples.scheme(name)] * 40 for name in ("flomenbom_silbey", "ch82")}
    groups["random"] = real_schemes(60)
    print("Fits given the true sizes. Coverage is of rates, weights and means, with the number of intervals.")
    print(f"{'scheme':<18}{'cycles':>8}{'reached':>9}{'identifiable':>18}{'every interval':>18}")
    every = []
    for (name, schemes), cycles in itertools.product(groups.items(), CYCLES):
        runs = [one_run(scheme, cycles, [cycles, index]) for index, scheme in enumerate(schemes)]
        print(f"{name:<18}{cycles:>8,}{shares(runs)}", flush=True)
        every += runs
    print(f"{'all':<26}{shares(every)}")


def shares(runs):
    rows = np.array([row[1:] for _, covered in runs for row in covered])
    cells = [
        f"{own.mean():.1%} ({len(own)})" if len(own) else "-" for own in (rows[rows[:, 0], 1], rows[:, 1])
    ]
    return f"{np.mean([gain > -1e-3 for gain, _ in runs]):>9.1%}{cells[0]:>18}{cells[1]:>18}"


if __name__ == "__main__":
    main()
