"""Whether a model describes the record that it was fitted to, and whether the record is adequate for it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc

from ...common.messages import AnalysisWarning, p_text, ranked
from ...common.states import PAIRS, STATES, Array, Pair
from ...data.trajectory import Trajectory
from ...data.units import format_time
from ...kinetics.model import Model, checked_model, checked_trajectory
from ...observation.base import Observation, Resolution
from ..choice import observe_for
from ..dwells import LengthBias
from .drift import drift_p_value
from .histograms import Histograms, gathered, pooled, pooled_table
from .reversibility import balance_verdict, irreversible, reversibility_p_value

LEVEL = 0.001  # Up to twelve tests are made, so that a sound fit is warned about in about 1% of records.
_FEW_DWELLS = 100
_LEAST_EXPECTED, _LEAST_VARIANCE = 10, 5  # In a pooled bin of a histogram, and in a cell of a table.
_APPROXIMATE = "The model is only an approximation."


@dataclass(frozen=True, eq=False)
class FitChecks:
    """The tests of a model against its record. A p-value is NaN where there are too few data to test.

    Attributes
    ----------
    densities : dict of str to float
        The p-value for the fit of each state's dwell-time density.
    correlations : dict of (str, str) to float
        The p-value for the fit of the correlation in each joint density.
    drift : dict of str to float
        The p-value for each state's dwells being steady through the record.
    level : float
        A p-value below this gives a warning.
    warnings : tuple of str
        What failed, and what that means.
    noise : dict of str to float
        For a sampled trace, the p-values for the "spread", "tails" and "correlation" of the residuals.
    reversibility : float
        The p-value of `check_reversibility`. It tests the record, and counts against the model only if that is
        reversible.
    """

    densities: dict[str, float]
    correlations: dict[Pair, float]
    drift: dict[str, float]
    level: float
    warnings: tuple[str, ...]
    noise: dict[str, float] = field(default_factory=dict)
    reversibility: float = np.nan

    def tests(self) -> dict[str, float]:
        """Every p-value of the model, by what it tests.

        Returns
        -------
        dict of str to float
        """
        return {
            **{f"fit of φ_{state}": p for state, p in self.densities.items()},
            **{f"fit of the {x}, {y} correlation": p for (x, y), p in self.correlations.items()},
            **{f"steady {state} dwells": p for state, p in self.drift.items()},
            **{f"{name} of the noise": p for name, p in self.noise.items()},
        }

    def __str__(self) -> str:
        from ...display.results.text import printable

        lines = [
            f"{name}: {'not tested' if np.isnan(p) else f'p = {p:.2g}'}" for name, p in self.tests().items()
        ]
        lines.append("Detailed balance: " + balance_verdict(self.reversibility, self.level))
        return printable([*lines, *("Warning: " + warning for warning in self.warnings)])

    __repr__ = __str__


def check_fit(model: Model, trajectory: Trajectory) -> FitChecks:
    """Test a fitted scheme or RD form against its record: goodness of fit, drift, noise and the time scales.

    Parameters
    ----------
    model : Scheme or RDForm
        What was fitted. It is compared as the record would show it, with its dead time, frames or noise.
    trajectory : Trajectory
        The record.

    Returns
    -------
    FitChecks

    Examples
    --------
    >>> import rd_widgets as rd
    >>> scheme = rd.examples.scheme("two_state")
    >>> rd.check_fit(scheme, scheme.simulate(1000)).warnings
    ()
    """
    histograms = Histograms(checked_trajectory(trajectory), checked_model(model))
    densities = {state: _density_test(histograms, model, state) for state in STATES}
    correlations = {pair: _correlation_test(histograms, model, pair) for pair in PAIRS}
    drift = {state: drift_p_value(trajectory, state, histograms, model) for state in STATES}
    observation = observe_for(model, trajectory)
    noise = observation.residual_tests()
    relaxation_rate = sum(model.spectrum(x).rates.real.min() for x in STATES)
    warnings = [*_noise_warnings(model, noise), *observation.signal_warnings(relaxation_rate)]
    if failed := [state for state in STATES if drift[state] < LEVEL]:
        finding = (
            f"The {' and '.join(failed)} dwells drift through the record ({_lowest_p(drift, failed)}), or switch "
            "between modes too slowly for it to sample."
        )
        consequence = "Drift mimics a higher rank and extra components. Fit a steady stretch."
        warnings.append(AnalysisWarning("drift", finding, consequence))
    misfits = []
    if failed := [state for state in STATES if densities[state] < LEVEL]:
        misfits.append(
            f"the histogram of {' and of '.join(failed)} dwells departs from the model ({_lowest_p(densities, failed)})"
        )
    if pairs := [pair for pair in PAIRS if correlations[pair] < LEVEL]:
        missed = " and ".join(f"φ_{x},{y}" for x, y in pairs)
        misfits.append(f"the model misses correlations in {missed} ({_lowest_p(correlations, pairs)})")
    if misfits:
        warnings.append(AnalysisWarning("poor_fit", f"Poor fit: {', and '.join(misfits)}.", _APPROXIMATE))
    for state in STATES:
        warnings += _scale_warnings(model, trajectory, state, len(trajectory.dwells(state)))
        warnings += _speed_warnings(model, state, observation.resolution)
    warnings += rise_warnings(model, trajectory, observation)
    reversibility = reversibility_p_value(trajectory)
    if reversibility < LEVEL and model.is_reversible():
        warnings.append(
            irreversible(reversibility, "This model reads the same both ways, so it cannot be right.")
        )
    return FitChecks(densities, correlations, drift, LEVEL, ranked(warnings), noise, reversibility)


def _noise_warnings(model: Model, p_values: dict[str, float]) -> Iterator[AnalysisWarning]:
    if failed := [name for name, p in p_values.items() if p < LEVEL]:
        finding = f"The noise is not what was assumed, in its {' and '.join(failed)} ({_lowest_p(p_values, failed)})."
        extra = any(len(model.spectrum(state).rates) > 1 for state in STATES)
        consequence = (
            "The extra substates and components may not be real."
            if extra
            else "The rates may be off, and a weak component could go unseen."
        )
        yield AnalysisWarning("noise", finding, consequence)


def _speed_warnings(model: Model, state: str, resolution: Resolution) -> Iterator[AnalysisWarning]:
    fastest = 1 / model.spectrum(state).rates.real.max()
    if fastest < resolution.briefest_unbiased:
        yield AnalysisWarning(
            "too_fast",
            f"The fastest {state} time constant, {format_time(fastest)}, is near or below the {resolution.name} of "
            f"{format_time(resolution.time)}.",
            "Many such dwells are missed, so it is easily biased.",
        )


def _lowest_p(p_values: dict, keys: list) -> str:
    return p_text(min(p_values[key] for key in keys), digits=1)


def _density_test(histograms: Histograms, model: Model, state: str) -> float:
    """χ² for one state's histogram. No freedom is taken off for fitted parameters, which errs towards passing."""
    expected, scatter = histograms.expected(model, state), histograms.scatter(model)
    starts = gathered(expected, _LEAST_EXPECTED * scatter)
    if len(starts) < 2:
        return np.nan
    counts, expected = (
        np.add.reduceat(values, starts) for values in (histograms.bins[state].counts, expected)
    )
    excess = histograms.chain(model).single_excess(state, starts, counts.sum())
    statistic = _chi_square(counts, expected, _memory_covariance(expected, excess, np.ones((len(starts), 1))))
    return float(chdtrc(len(starts) - 1, statistic / scatter))


def _correlation_test(histograms: Histograms, model: Model, pair: Pair) -> float:
    """χ² on a coarse table, with the model's margins scaled to the data's so that they play no part."""
    counts, expected = histograms.joint(*pair), histograms.expected_joint(model, *pair)
    groups = int(np.clip(np.sqrt(counts.sum() / 40), 1, 6))
    rows, columns = pooled(counts.sum(axis=1), groups), pooled(counts.sum(axis=0), groups)
    counts, expected = pooled_table(counts, rows, columns), pooled_table(expected, rows, columns) + 1e-9
    if min(counts.shape) < 2:
        return np.nan
    chain, total = histograms.chain(model), counts.sum()
    excess = chain.joint_excess(*pair, rows, columns, total)
    # Scaling keeps the odds ratios, which depend on how long the record stayed in each mode. So that comes first.
    memory = _memory_covariance(expected.ravel(), excess, np.ones((counts.size, 1)))
    expected = _given_modes(counts.ravel(), expected.ravel(), memory).reshape(counts.shape)
    for axis in (0, 1) * 30:
        expected *= counts.sum(axis, keepdims=True) / (expected.sum(axis, keepdims=True) + 1e-300)
    if pair[0] == pair[1]:
        excess = excess + chain.overlap_excess(pair[0], rows, columns, total)
    row, column = np.indices(counts.shape).reshape(2, -1)
    margins = np.hstack([np.eye(len(rows))[row], np.eye(len(columns))[column]])
    memory = _memory_covariance(expected.ravel(), excess, margins)
    statistic = _chi_square(counts.ravel(), expected.ravel(), memory)
    return float(chdtrc((len(rows) - 1) * (len(columns) - 1), statistic / histograms.scatter(model)))


def _memory_covariance(expected: Array, excess: Array, fixed: Array) -> Array:
    """The covariance that memory adds to counts, from its relative ``excess``. It never lowers a variance.

    Each column of ``fixed`` marks cells whose expected sum was set to the data's, and so does not vary.
    """
    root = np.sqrt(expected)
    basis = root[:, None] * fixed
    free = np.eye(len(root)) - basis @ np.linalg.pinv(basis, rcond=1e-10)
    variances, directions = np.linalg.eigh(free @ (root[:, None] * excess * root) @ free)
    modes = root[:, None] * directions * np.sqrt(np.maximum(variances, 0))
    return modes @ modes.T


def _given_modes(counts: Array, expected: Array, memory: Array) -> Array:
    """The expected counts given the record's own occupancy of the slow modes, by best linear prediction."""
    covariance = np.diag(np.maximum(expected, _LEAST_VARIANCE)) + memory
    return np.maximum(expected + memory @ np.linalg.solve(covariance, counts - expected), 0.01 * expected)


def _chi_square(counts: Array, expected: Array, memory: Array) -> float:
    """The squared Mahalanobis distance of counts from their expectation. With no ``memory`` it is Pearson's χ²."""
    # A mode that this record happened to visit more than most also has more counting noise.
    noise = np.maximum(np.maximum(expected, _given_modes(counts, expected, memory)), _LEAST_VARIANCE)
    return float((counts - expected) @ np.linalg.solve(np.diag(noise) + memory, counts - expected))


def rise_warnings(
    model: Model, trajectory: Trajectory, observation: Observation
) -> Iterator[AnalysisWarning]:
    """A warning if a density rises to a peak so early that the instrument may have made it."""
    peak, consequence = 0.0, ""
    for state in STATES:
        latest, consequence = observation.missing_dwells(model.mean(state))
        peak = max(peak, _early_peak(model, trajectory, state, latest))
    if peak:
        yield AnalysisWarning(
            "not_corrected",
            f"Brief dwells are missing: a density rises until {format_time(peak)}.",
            f"Unless fast one-way steps cause that, the instrument did, and {consequence}",
        )


def _early_peak(model: Model, trajectory: Trajectory, state: str, latest: float) -> float:
    """The time of the density's peak if it rises steeply to one before ``latest``, and otherwise 0."""
    spectrum = model.spectrum(state)
    t = model.dead_time + np.append(
        0, np.geomspace(0.01 / np.abs(spectrum.rates).max(), model.mean(state), 200)
    )
    density = model.pdf(state, t)
    peak = t[density.argmax()]
    if density[0] > 0.5 * density.max() or not trajectory.dead_time < peak < latest:
        return 0.0
    return float(f"{peak + (model.frame_time or 0):.2g}")


def _scale_warnings(
    model: Model, trajectory: Trajectory, state: str, count: int
) -> Iterator[AnalysisWarning]:
    spectrum = model.spectrum(state)
    events = np.abs(spectrum.weights) * count
    times = 1 / spectrum.rates.real
    if count < _FEW_DWELLS:
        finding = f"Too few events: {count} complete {state} dwells."
        yield AnalysisWarning("too_little_data", finding, "Components and correlations may be missed.")
    elif events.min() < 5:
        yield AnalysisWarning(
            "not_determined",
            f"Too few events: the {state} component at {format_time(times[events.argmin()])} rests on "
            "fewer than 5 dwells.",
        )
    length_bias = LengthBias.of(trajectory)
    length = trajectory.durations.sum() if length_bias is None else length_bias.typical_length
    if times.max() > length / 4 and not (state == "off" and trajectory.critical_time):
        yield AnalysisWarning(
            "too_slow",
            f"The slowest {state} time constant, {format_time(times.max())}, is near the trace length of "
            f"{format_time(length)}.",
            "Few such dwells are seen whole.",
        )
