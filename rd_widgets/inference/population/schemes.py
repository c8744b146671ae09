"""The rates of a scheme for a pool's typical molecule, if its molecules differ."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common.messages import AnalysisWarning
from ...common.optimize import with_observed_information
from ...common.states import Array
from ...common.trust_region import Iterate, Objective, maximize
from ...data.trajectory import Trajectory
from ..choice import observe
from ..estimates import Z_95
from ..schemes.identifiability import uncertainty
from ..schemes.intervals import LARGEST_ERROR, Intervals
from ..schemes.maximize import Maximizer, Maximum
from ..schemes.parameters import Parameters
from .checks import at_typical_scales, slow_exchange_warnings
from .description import alike_population, differing_population
from .distribution import CONVERGED, tolerance_for
from .intervals import alike_widening, replicate_errors, student_widening
from .likelihood import FEWEST_MOLECULES, MOST_ROUNDS, Pool, PopulationLikelihood
from .result import Population


class PoolFit(NamedTuple):
    """A scheme's fit once its molecules have been compared.

    If they differ, ``rescaled`` has each record at the typical time scales, and ``parameter_count`` counts the
    parameters of their distribution.
    """

    maximum: Maximum
    intervals: Intervals
    population: Population | None = None
    warnings: Sequence[AnalysisWarning] = ()
    rescaled: Sequence[Trajectory] = ()
    parameter_count: int = 0


def compare_molecules(
    maximizer: Maximizer, records: Sequence[Trajectory], pooled: Maximum, intervals: Intervals, count: int
) -> PoolFit:
    """Weigh the ``pooled`` fit, which took the molecules as alike. ``count`` of its directions are identifiable.

    Molecules are compared only if some share their conditions. Otherwise their differences could not be told from
    a wrong dependence on the concentration or the voltage.
    """
    parameters, x = maximizer.parameters, pooled.point.x
    generators, on_count = _generators(parameters, x), parameters.on_count
    replicates = sum(record.molecule_count for record in records) - len(np.unique(generators, axis=0))
    if replicates < FEWEST_MOLECULES - 1:
        return PoolFit(pooled, intervals)
    pool = pool_of(maximizer, records, x)
    test, scores = pool.score_test(generators, on_count), {}
    test = test._replace(log_likelihood=float(test.expansion.coefficients[:, 0].sum()))  # Rates may be fixed.
    if test.finds_dispersion:
        maximum, likelihood = typical_maximum(maximizer, pool, pooled.point)
        shortfall = max(likelihood.scores.values()) - (maximum.point.value - likelihood.penalty)
        scores = {kind: score - shortfall for kind, score in likelihood.scores.items()}
        if max(scores.values()) > test.log_likelihood:
            typical, scores = (
                _generators(parameters, maximum.point.x),
                {"alike": test.log_likelihood, **scores},
            )
            return PoolFit(
                maximum,
                _intervals(maximizer, likelihood, maximum.point, count, intervals),
                differing_population(likelihood, typical, on_count, scores),
                rescaled=at_typical_scales(likelihood, np.random.default_rng(0)),
                parameter_count=len(likelihood.distribution.values) - 2,
            )
    values, factor, (lowest, highest) = (
        parameters.quantities(x),
        alike_widening(test),
        parameters.log_limits(),
    )
    wider = replace(
        intervals,
        low=np.maximum(values + factor * (intervals.low - values), lowest),
        high=np.minimum(values + factor * (intervals.high - values), highest),
        covariance=intervals.covariance * factor**2,
    )
    population = alike_population(pool, test, generators, on_count, scores)
    return PoolFit(pooled, wider, population, slow_exchange_warnings(test))


def pool_of(maximizer: Maximizer, records: Sequence[Trajectory], x: Array) -> Pool:
    """The molecules of the ``records``, with their instruments fitted at the parameters ``x``."""
    generators, on_count = _generators(maximizer.parameters, x), maximizer.parameters.on_count
    observations = [
        observe(record, maximizer.monitor.check).fitted_to(generator, on_count)
        for record, generator in zip(records, generators, strict=True)
    ]
    return Pool.of(records, observations, generators, on_count)


def typical_maximum(maximizer: Maximizer, pool: Pool, start: Iterate) -> tuple[Maximum, PopulationLikelihood]:
    """The typical molecule's most likely parameters near ``start``, under the best kind of distribution."""
    parameters, point, kind = maximizer.parameters, start, None
    on_count, of_rates = parameters.on_count, parameters.basis[: len(parameters.edges)]
    for _ in range(MOST_ROUNDS):
        weighed, shift = PopulationLikelihood.weighed(pool, _generators(parameters, point.x), on_count)
        found, pool = (weighed.distribution.class_count, weighed.distribution.scatters), weighed.pool
        if found == kind:
            break
        slower = shift[(np.asarray(parameters.sources) >= on_count).astype(int)]
        x = maximizer.inside(point.x - np.linalg.lstsq(of_rates, slower)[0])
        likelihood, kind = weighed.near(_generators(parameters, x), on_count), found
        objective = _objective(maximizer, likelihood)
        point = with_observed_information(objective, Iterate.at(objective, x, point.information))
        point = maximize(objective, point, maximizer.region, tolerance_for(pool.molecule_count))
    converged = point.predicted_gain(maximizer.region) < CONVERGED
    likelihood = replace(likelihood.near(_generators(parameters, point.x), on_count), scores=weighed.scores)
    return Maximum(point, bool(converged)), likelihood


def _generators(parameters: Parameters, x: Array) -> Array:
    return parameters.generator(np.exp(parameters.log_rates(x)))


def _objective(maximizer: Maximizer, likelihood: PopulationLikelihood) -> Objective:
    parameters = maximizer.parameters

    def objective(x: Array) -> tuple[float, Array]:
        maximizer.monitor.check()
        rates = np.exp(parameters.log_rates(x))
        value, d_generators = likelihood(parameters.generator(rates), parameters.on_count)
        return value, parameters.adjoint(rates, d_generators)

    return objective


def _intervals(
    maximizer: Maximizer, likelihood: PopulationLikelihood, best: Iterate, count: int, pooled: Intervals
) -> Intervals:
    """Intervals that are symmetric in the logarithm, with the molecule as the replicate."""
    parameters, basis, objective = (
        maximizer.parameters,
        maximizer.parameters.basis,
        _objective(maximizer, likelihood),
    )
    information = with_observed_information(
        objective, Iterate.at(objective, best.x, best.information)
    ).information
    spread = uncertainty(parameters, best.x, information, count, maximizer.monitor)
    variances, axes = np.linalg.eigh(spread.covariance)

    def terms(step: Array) -> Array:
        return likelihood.marginal(_generators(parameters, best.x + step), parameters.on_count).terms

    factor = replicate_errors(likelihood, terms, axes * np.sqrt(np.maximum(variances, 0)))
    scaled = basis * np.array([factor(row) for row in basis])[:, None]
    covariance, values = scaled @ spread.covariance @ scaled.T, parameters.quantities(best.x)
    errors, (lowest, highest) = np.sqrt(np.diag(covariance)), parameters.log_limits()
    # What rests on few molecules has a wide interval, but only what the dwells leave open is called weak.
    within = errors**2 - (likelihood.distribution.root**2).sum(axis=1).max()
    reach = np.where(spread.on_ridge, np.inf, Z_95 * student_widening(likelihood) * errors)
    return replace(
        pooled,
        low=np.maximum(values - reach, lowest),
        high=np.minimum(values + reach, highest),
        covariance=covariance,
        on_ridge=spread.on_ridge,
        multimodal=np.zeros(len(values), dtype=bool),
        weak=~spread.on_ridge & (within > LARGEST_ERROR**2),
        at_limit=basis.any(axis=1) & np.isclose(values, [lowest, highest], 0, 1e-4).any(axis=0),
    )
