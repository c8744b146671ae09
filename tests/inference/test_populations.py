"""Differences between molecules are told from substates within one."""

from dataclasses import replace
from threading import Event

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, ttest_ind

import rd_widgets as rd
from rd_widgets.inference.choice import as_fitted, observe
from rd_widgets.inference.population.distribution import Distribution
from rd_widgets.inference.population.likelihood import Pool, PopulationLikelihood
from rd_widgets.observation.base import Observation
from tests.populations import CCO, TWO_STATES, classes, modes, pool, scaled, scattered

STATES = ("on", "off")


def shape(result):
    form = result.corrected_form
    return [form.size(x) for x in STATES], [len(form.spectrum(x).rates) for x in STATES]


def named(estimates, name):
    return next(item for item in estimates if item.name == name)


def codes(result):
    return {warning.code for warning in result.warnings}


def log_width(item):
    return np.log(item.high / item.low)


@pytest.fixture(scope="module")
def scatter():
    random = np.random.default_rng(0)
    schemes = scattered(TWO_STATES, 40, 0.4, random)
    record = pool(schemes, 35, random)
    return schemes, record, rd.fit(record)


@pytest.fixture(scope="module")
def two_classes():
    record = pool(classes(TWO_STATES, 30), 30, np.random.default_rng(0))
    return record, rd.fit(record)


def test_the_marginal_likelihood_of_exponential_dwells_is_their_integral():
    random = np.random.default_rng(0)
    parts = [
        pool([scheme], count, random)
        for scheme, count in zip(scattered(TWO_STATES, 3, 0.5, random), (8, 40, 900), strict=True)
    ]
    record, (generator, on_count) = rd.Trajectory.concatenate(parts), TWO_STATES._phases
    distribution = Distribution.scatter(0.5)
    molecules = Pool.of([record], [observe(record)], [generator], on_count).centred(
        [generator], on_count, distribution
    )

    def integral(dwells, mean):
        best = np.log(dwells.mean() / mean)

        def logs(x):
            return (
                -len(dwells) * (x + np.log(mean)) - dwells.sum() / mean * np.exp(-x) + norm.logpdf(x, 0, 0.5)
            )

        return logs(best) + np.log(
            quad(lambda x: np.exp(logs(x) - logs(best)), best - 3, best + 3, points=[best])[0]
        )

    expected = [sum(integral(part.dwells(x), TWO_STATES.mean(x)) for x in STATES) for part in parts]
    assert distribution.marginal(molecules.expansion([generator], on_count)).terms == pytest.approx(
        expected, abs=2e-3
    )


@pytest.mark.parametrize("kind", ["exact", "dead time", "bursts", "censored", "samples"])
def test_the_gradient_of_the_likelihood_matches_its_differences(kind):
    random = np.random.default_rng(1)
    record = pool(scattered(CCO, 5, 0.3, random), 40, random, camera=kind in ("samples", "censored"))
    record = {
        "dead time": record.with_dead_time(1.5),
        "bursts": record.split(60),
        "censored": replace(record, recording=None),
    }.get(kind, as_fitted(record, "always"))
    generator, on_count = CCO._phases
    observation, weights = observe(record), random.normal(size=record.segment_count)
    change = generator * random.normal(size=generator.shape)
    change -= np.diag(change.sum(axis=1))
    by_differences = Observation.weighted_gradient(observation, generator, on_count, weights)
    exact = observation.weighted_gradient(generator, on_count, weights)
    assert np.vdot(exact, change) == pytest.approx(np.vdot(by_differences, change), rel=1e-3, abs=1e-3)

    molecules = Pool.of([record], [observation], [generator], on_count)
    likelihood = PopulationLikelihood.weighed(molecules, [generator], on_count)[0].near([generator], on_count)
    above, below = (likelihood([generator + step * change], on_count)[0] for step in (1e-3, -1e-3))
    slope = np.vdot(likelihood([generator], on_count)[1][0], change)
    assert slope == pytest.approx((above - below) / 2e-3, rel=0.02, abs=0.1)


def test_a_scatter_is_not_taken_for_substates_or_drift(scatter):
    schemes, record, result = scatter
    assert result.population.kind == "scatter" and shape(result) == ([1, 1], [1, 1]) and not result.warnings
    assert "typical molecule" in str(result)
    for state in STATES:
        logs = np.log([scheme.mean(state) for scheme in schemes])
        assert result.population.spread[state] == pytest.approx(logs.std(ddof=1), rel=0.25)
        mean = named(result.corrected_estimates, f"{state} mean")
        assert mean.value == pytest.approx(np.exp(logs.mean()), rel=0.1)
        assert log_width(mean) == pytest.approx(4 * np.sqrt((logs.var() + 1 / 35) / 40), rel=0.25)
    pooled = rd.fit(record, population=False)
    assert pooled.population is None and shape(pooled) != shape(result) and "drift" not in codes(pooled)


def test_the_table_has_each_molecule_s_own_means(scatter):
    _, record, result = scatter
    table = result.population.to_frame()
    for number in (0, 17, 39):
        on, off = (record.select_molecules(number).dwells(state).mean() for state in STATES)
        row = table.loc[number, ["on_mean", "off_mean", "open_probability", "class"]]
        assert row.tolist() == pytest.approx([on, off, on / (on + off), 0], rel=1e-3)


def test_a_true_component_survives_a_scatter_and_a_dead_time():
    random = np.random.default_rng(0)
    result = rd.fit(
        pool(scattered(CCO, 8, 0.3, random), 300, random).with_dead_time(1.0), scan_dead_time=False
    )
    assert result.population.kind == "scatter" and shape(result) == ([1, 1], [1, 2])
    for state in STATES:
        mean = named(result.corrected_estimates, f"{state} mean")
        assert mean.low < CCO.mean(state) < mean.high


def test_classes_are_listed_and_the_form_is_the_commonest(two_classes):
    record, result = two_classes
    population = result.population
    assert population.kind == "classes" and shape(result) == ([1, 1], [1, 1])
    assert [one.fraction for one in population.classes] == pytest.approx([0.7, 0.3], abs=0.02)
    assert population.members(1).tolist() == list(range(21, 30))
    assert result.corrected_form.mean("on") == pytest.approx(TWO_STATES.mean("on"), rel=0.12)
    assert "70%" in str(result) and "30%" in str(result)
    # No change was seen in all that time, and Poisson's limit is a few events.
    assert 1 < population.exchange_bound * record.durations.sum() < 15


@pytest.mark.parametrize("exchange", [1 / 800, 1 / 520])
def test_modes_that_exchange_within_each_trace_are_substates(exchange):
    result = rd.fit(pool([modes(exchange)] * 30, 30, np.random.default_rng(0)))
    assert result.population.kind == "alike" and shape(result) == ([2, 2], [2, 2])


def test_alike_molecules_keep_their_fit_and_fill_the_region_of_chance():
    record = pool([TWO_STATES] * 200, 20, np.random.default_rng(0))
    result, pooled = rd.fit(record), rd.fit(record, population=False)
    assert result.population.kind == "alike" and result.population.spread == {"on": 0, "off": 0}
    for ours, theirs in zip(result.corrected_estimates, pooled.corrected_estimates, strict=True):
        assert (
            ours.value == theirs.value
            and log_width(theirs) <= log_width(ours) + 1e-9 <= 1.2 * log_width(theirs) + 1e-8
        )
    population = result.population
    typical = [population.classes[0].means[state] for state in STATES]
    distances = np.linalg.norm(
        np.linalg.solve(population.chance_axes, np.log(population.means / typical).T), axis=0
    )
    assert 0.9 < np.mean(distances < 1) < 0.99


def test_a_pool_of_traces_that_is_cancelled_while_its_molecules_are_compared_can_be_fitted_again():
    random, cancel = np.random.default_rng(0), Event()
    record = pool(scattered(TWO_STATES, 12, 0.5, random), 40, random, camera=True)

    def stop_late(fraction, text):
        if fraction >= 0.9 and text == "Comparing the molecules":
            cancel.set()

    with pytest.raises(rd.Cancelled):
        rd.fit(record, progress=stop_late, cancel=cancel)
    result = rd.fit(record)
    assert result.population.kind == "scatter" and shape(result) == ([1, 1], [1, 1]) and result.quotable
    as_one = rd.fit(record, population=False, check=False)
    assert as_one.population is None and as_one.checks is None


def test_alike_molecules_with_three_slow_modes_get_all_their_substates():
    links = [f"O{k} <-> C{k} {5.0**-k} {5.0**-k}" for k in range(3)]
    links += [f"C{k} <-> C{(k + 1) % 3} 5e-4 5e-4" for k in range(3)]
    scheme = rd.Scheme.from_text("\n".join(["on: O0 O1 O2", "off: C0 C1 C2", *links]))
    record = rd.Trajectory.concatenate(scheme.simulate(200, seed=k) for k in range(16))
    result = rd.fit(record, check=False)
    assert shape(result)[0] == [3, 3] and result.population.kind == "alike"


def test_two_molecules_are_too_few_to_judge():
    result = rd.fit(pool([TWO_STATES] * 2, 100, np.random.default_rng(0)))
    assert result.population is None and "too few to judge" in str(result)


def test_a_change_during_every_trace_is_still_drift():
    random = np.random.default_rng(0)
    halves = [
        pool([scheme], 100, random) for _ in range(8) for scheme in (TWO_STATES, scaled(TWO_STATES, 1.6))
    ]
    record = rd.Trajectory.concatenate(halves, molecules=np.repeat(range(8), 2))
    assert "drift" in codes(rd.check_fit(TWO_STATES, record))


def test_a_scheme_s_rates_are_the_typical_molecule_s(scatter):
    _, record, result = scatter
    fitted = rd.fit_scheme(TWO_STATES, record)
    rate, same = named(fitted.estimates, "O -> C"), named(result.corrected_estimates, "on rate 1")
    assert fitted.population.kind == "scatter" and not fitted.warnings
    assert (rate.low, rate.value, rate.high) == pytest.approx((same.low, same.value, same.high), rel=0.02)
    as_list = rd.fit_scheme(TWO_STATES, [record.select_molecules(k) for k in range(5)], check=False)
    assert as_list.population.kind == "scatter" and len(as_list.population.molecules) == 5


def test_the_search_makes_no_mechanism_of_classes(two_classes):
    record, result = two_classes
    found = rd.search_schemes(record, form=result, max_substates=3, slack=1)
    best = found.groups[0][0].scheme
    assert (len(best.on), len(best.off)) == (1, 1) and codes(found) == {"molecules_differ"}
    assert best.mean("on") == pytest.approx(result.corrected_form.mean("on"), rel=0.02)


def test_the_bootstrap_draws_molecules():
    random = np.random.default_rng(0)
    record = pool(scattered(TWO_STATES, 8, 0.4, random), 200, random)
    result = rd.fit(record, components={"on": 1, "off": 1})
    for state in STATES:
        drawn = named(rd.bootstrap(result, record, resamples=20).estimates, f"{state} mean")
        assert drawn.error == pytest.approx(named(result.estimates, f"{state} mean").error, rel=0.45)


def test_groups_are_compared_by_their_molecules():
    random = np.random.default_rng(0)
    a, b = (
        [pool([one], 150, random) for one in scattered(scheme, 6, 0.2, random)]
        for scheme in (TWO_STATES, scaled(TWO_STATES, 2))
    )
    compared = rd.compare_recordings(a, rd.Trajectory.concatenate(b))
    assert compared.different and compared.molecule_counts == (6, 6)
    for state in STATES:
        test = ttest_ind(
            *([np.log(one.dwells(state).mean()) for one in group] for group in (b, a)), equal_var=False
        )
        ratio = compared.to_frame().loc[f"{state} mean", ["low", "high"]]
        assert ratio.tolist() == pytest.approx(np.exp(test.confidence_interval()), rel=0.03)
    single = rd.compare_recordings(a[0], b[0])
    assert single.molecule_counts == (1, 1) and "cannot show" in str(single)
    lone = rd.compare_recordings(a, b[0])
    assert log_width(named(lone.ratios, "on mean")) > 2 * log_width(named(single.ratios, "on mean"))


def test_a_population_is_saved_and_drawn(two_classes, tmp_path):
    population = two_classes[1].population
    rd.save(two_classes[1], tmp_path / "fit.json")
    again = rd.load(tmp_path / "fit.json").population
    assert again.to_frame().equals(population.to_frame()) and str(again) == str(population)
    assert [len(line.get_xdata()) for line in again.plot().axes[0].lines] == [21, 9]
