"""The estimates of a scheme fit, their 95% intervals, and the warnings that follow from those.

An interval holds all the values of a quantity at which some fit is nearly as likely as the best.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ...common.messages import AnalysisWarning
from ...common.progress import Monitor
from ...common.states import Array
from ...common.trust_region import Iterate
from ...kinetics.rules import edge_name
from ..estimates import Z_95, Estimate
from ..profile import HIGHER, End, profile_end, profile_intervals
from .identifiability import uncertainty
from .maximize import Maximizer, Maximum
from .multistart import Maxima, Maximizers, distinct
from .parameters import Parameters

_LOOSE = 0.5  # A direction in which ln(rates) have a standard error above this is free to follow the noise.
_QUADRATIC = 0.15  # If every standard error of ln(rate) is below this, profiles add nothing.
LARGEST_ERROR = 0.75  # Past this in ln(rate), a factor of 19 from end to end, an error bar misleads.
_MOST_RESTARTS = 3  # From the higher maxima that profiles come upon.
_AT_LIMIT = 1e-4


@dataclass(frozen=True)
class Intervals:
    """For each quantity of ``Parameters``: its interval, and why it may be open.

    A quantity is ``on_ridge`` if other values give exactly the same process, ``multimodal`` if another maximum
    puts it well outside the interval round the highest, and ``weak`` if multimodal or hardly constrained.
    """

    low: Array
    high: Array
    covariance: Array
    on_ridge: Array
    multimodal: Array
    weak: Array
    at_limit: Array


def maximum_with_intervals(
    maximizers: Maximizers, points: list[Iterate], count: int, profile: bool, monitor: Monitor
) -> tuple[Maximum, list[Iterate], Intervals]:
    """The highest of the maxima at ``points``, polished; the alternative maxima; and the intervals.

    ``count`` directions are identifiable. If a profile comes upon a higher maximum, the work starts again there.
    """
    maximizer = maximizers.maximizer
    parameters, basis = maximizer.parameters, maximizer.parameters.basis
    for restarts_left in reversed(range(_MOST_RESTARTS + 1)):
        maximum = maximizer.polish(points[0])
        best = maximum.point
        spread = uncertainty(parameters, best.x, best.information, count, monitor)
        covariance, values = basis @ spread.covariance @ basis.T, parameters.quantities(best.x)
        deviations, movable = np.sqrt(np.diag(covariance)), basis.any(axis=1) & ~spread.on_ridge
        ends = []
        if profile and not _is_quadratic(maximizers, best, spread.covariance, deviations[movable]):
            ends = list(_profile_ends(maximizers, best, movable, bool(restarts_left), monitor))
        passed = (point for *_, end in ends for point in end.passed)
        x, value = max(passed, key=lambda point: point[1], default=(best.x, best.value))
        if value <= best.value + HIGHER or not restarts_left:
            break
        higher = maximizer.polish(Iterate.at(maximizer.likelihood, x, best.information)).point
        points = distinct(parameters, [higher, best, *points[1:]])

    profiled = profile_intervals(ends, parameters.quantities, best)
    quadratic = values[:, None] + Z_95 * np.outer(deviations, [-1, 1])
    low, high = np.where(np.isnan(profiled), quadratic, profiled).T
    reach, multimodal = np.array([values - low, high - values]), np.zeros(len(values), dtype=bool)
    for other in points[1:]:
        there = parameters.quantities(other.x)
        outside = movable & ((there < low) | (there > high))
        if (
            outside.any()
            and (margin := _margin(maximizers, other, best, spread.covariance, count)) is not None
        ):
            towards = reach[(there > values) * 1, range(len(values))]
            multimodal |= outside & (np.abs(there - values) > 2 * towards)
            low, high = np.minimum(low, there - margin), np.maximum(high, there + margin)
    low[spread.on_ridge], high[spread.on_ridge] = -np.inf, np.inf

    limits = parameters.log_limits()
    low, high = np.maximum(low, limits[0]), np.minimum(high, limits[1])
    at_limit = basis.any(axis=1) & (np.abs(values - limits).min(axis=0) < _AT_LIMIT)
    weak = movable & (multimodal | ~(high - low < 2 * Z_95 * LARGEST_ERROR))
    return maximum, points[1:], Intervals(low, high, covariance, spread.on_ridge, multimodal, weak, at_limit)


def _is_quadratic(maximizers: Maximizers, best: Iterate, covariance: Array, deviations: Array) -> bool:
    """Whether the errors are all small, and no limit is within reach of them."""
    region = maximizers.maximizer.region
    reach = Z_95 * np.sqrt(((region.rows @ covariance) * region.rows).sum(axis=1))
    return bool((deviations < _QUADRATIC).all() and (region.rows @ best.x + reach < region.bounds).all())


def _profile_ends(
    maximizers: Maximizers, best: Iterate, movable: Array, stop_if_higher: bool, monitor: Monitor
) -> Iterator[tuple[int, int, End]]:
    """Both ends for every ``movable`` quantity, as ``profile_intervals`` takes them."""
    parameters = maximizers.maximizer.parameters
    alike: dict[bytes, list[int]] = {}  # Tied rates have one profile.
    for index in np.flatnonzero(movable).tolist():
        alike.setdefault((parameters.basis[index].round(9) + 0.0).tobytes(), []).append(index)
    sides = [(indices, side) for indices in alike.values() for side in (0, 1)]
    items = [(best, parameters.basis[indices[0]], 2 * side - 1, stop_if_higher) for indices, side in sides]
    for done, end in enumerate(maximizers.map(_profile_end, items)):
        indices, side = sides[done]
        for index in indices:
            yield index, side, replace(end, value=end.value + parameters.origin[index])
        if math.isnan(end.value):
            return
        monitor.report((done + 1) / len(sides), "Following the likelihood to the ends of the intervals")


def _profile_end(
    maximizer: Maximizer, best: Iterate, row: Array, direction: int, stop_if_higher: bool
) -> End:
    """One end for ``row @ x``. At a user's limit it is that limit, and beyond the range of the data it is open."""
    end = profile_end(
        maximizer.likelihood_near(best.x),
        best,
        lambda x: (float(row @ x), row),
        direction,
        reach=direction * (maximizer.region.farthest(direction * row) - _AT_LIMIT),
        region=maximizer.region,
        stop_if_higher=stop_if_higher,
    )
    if math.isinf(end.value):
        return replace(end, value=direction * maximizer.parameters.allowed.farthest(direction * row))
    return end


def _margin(
    maximizers: Maximizers, other: Iterate, best: Iterate, covariance: Array, count: int
) -> Array | None:
    """How far each quantity reaches round an alternative maximum, by its quadratic. None if it is too low to count.

    Another maximum puts a loosely held substate to another use, and there it can gain by chance in every loose
    direction. So the 95% loss is that of so many degrees of freedom, and one more for the choice itself.
    """
    parameters = maximizers.maximizer.parameters
    information = maximizers.maximizer.with_information(other).information
    its_covariance = uncertainty(
        parameters, other.x, information, count, maximizers.maximizer.monitor
    ).covariance
    loose = max(
        1, *(int((np.linalg.eigvalsh(each) > _LOOSE**2).sum()) for each in (its_covariance, covariance))
    )
    if (left := chdtri(loose + 1, 0.05) / 2 - (best.value - other.value)) < 0:
        return None
    deviations = np.sqrt(((parameters.basis @ its_covariance) * parameters.basis).sum(axis=1))
    return np.where(deviations < 2 * LARGEST_ERROR, deviations * min(np.sqrt(2 * left), Z_95), np.inf)


_MOST_NAMES = 6
_LARGEST_EXPONENT = 700.0
_FEW_STARTS = 8  # With no more than this, it says little that only one reached the highest maximum.


def estimates_of(parameters: Parameters, x: Array, intervals: Intervals) -> list[Estimate]:
    """The estimates of each rate, then each voltage slope, then each binding rate per unit of concentration."""
    rates, values = parameters.scheme(x).rates, parameters.quantities(x)
    estimates = []
    for index, value in enumerate(values.tolist()):
        low, high = float(intervals.low[index]), float(intervals.high[index])
        error = math.sqrt(intervals.covariance[index, index])
        if intervals.on_ridge[index] or intervals.weak[index]:
            error = math.inf
        elif intervals.at_limit[index] or error > (high - low) / Z_95:  # The curvature says nothing there.
            error = (high - low) / (2 * Z_95)
        estimate = Estimate(
            parameters.name(index), value, error, low, high, note=_note(parameters, index, intervals)
        )
        if index < len(rates):
            rate = rates[parameters.edges[index]]
            low, high = (
                rate * math.exp(e) if e < _LARGEST_EXPONENT else math.inf for e in (low - value, high - value)
            )
            estimates.append(
                replace(estimate, value=rate, error=rate * error, low=low, high=high, unit="1/s")
            )
        else:
            estimates.append(
                _divided(estimate, parameters.voltage_span, estimate.name, parameters.unit("voltage"))
            )
    for edge in parameters.conditions.binding:
        at_reference = estimates[parameters.edges.index(edge)]
        reference = parameters.conditions.reference_concentration
        estimates.append(
            _divided(at_reference, reference, f"{at_reference.name} / c", parameters.unit("concentration"))
        )
    return estimates


def _divided(estimate: Estimate, divisor: float, name: str, unit: str) -> Estimate:
    value, error, low, high = (
        n / divisor for n in (estimate.value, estimate.error, estimate.low, estimate.high)
    )
    return Estimate(name, value, error, low, high, unit, estimate.note)


def _note(parameters: Parameters, index: int, intervals: Intervals) -> str:
    is_rate = index < len(parameters.edges)
    edge = parameters.edges[index if is_rate else parameters.sloped[index - len(parameters.edges)]]
    if not parameters.basis[index].any():
        given = (
            edge in parameters.fixed if is_rate else parameters.conditions.voltage_dependent[edge] is not None
        )
        return "fixed" if given else "set by the constraints"
    reasons = {
        "not identifiable": intervals.on_ridge[index],
        "at its limit": intervals.at_limit[index],
        "differs between maxima": intervals.multimodal[index],
        "not determined by these data": intervals.weak[index],
    }
    tie = f"tied to {edge_name(parameters.tied[edge][0])}" if is_rate and edge in parameters.tied else ""
    return next((reason for reason, holds in reasons.items() if holds), tie)


def correlations_of(parameters: Parameters, intervals: Intervals) -> Array:
    """The correlations between the rates; NaN for those that are fixed or left open."""
    rates = slice(len(parameters.edges))
    deviations = np.sqrt(np.diag(intervals.covariance))
    deviations[intervals.on_ridge | intervals.weak | (deviations == 0)] = np.nan
    return np.clip(intervals.covariance / np.outer(deviations, deviations), -1, 1)[rates, rates]


def warnings_of(
    parameters: Parameters, intervals: Intervals, count: int, converged: bool, maxima: Maxima
) -> Iterator[AnalysisWarning]:
    """The warnings of the fit itself. ``count`` combinations of the parameters are identifiable."""
    if not converged:
        yield AnalysisWarning(
            "not_converged", "The fit did not converge.", "Try other starting rates, or fix some rates."
        )
    elif maxima.flicker is not None:
        yield AnalysisWarning(
            "extrapolated",
            f"At the highest maximum, {' and '.join(maxima.flicker)} flicker within the dead time, so their rates are "
            "an extrapolation.",
            "The usual, slower solution fits less well. It is among the other maxima; limit those rates to select it.",
        )
    elif maxima.reached == 1 and maxima.starts > _FEW_STARTS:
        finding = f"Only one of {maxima.starts} starts reached this maximum, so there may be a higher one."
        yield AnalysisWarning("lone_maximum", finding, "Fit again from the fitted rates, or fix some rates.")
    findings = {
        "Not identifiable: {}. Other values give exactly the same process, since only "
        f"{count} combinations of the {parameters.count} free parameters matter.": intervals.on_ridge,
        "Another maximum fits as well, with other values of {}. The intervals span both.": intervals.multimodal,
        "Not determined by these data: {}.": intervals.weak & ~intervals.multimodal,
    }
    for finding, chosen in findings.items():
        if chosen.any():
            advice = "Quote their intervals, not their values. Fixing rates or adding records narrows them."
            yield AnalysisWarning("not_determined", finding.format(_some_names(parameters, chosen)), advice)
    if intervals.at_limit.any():
        finding = f"At a limit that was set: {_some_names(parameters, intervals.at_limit)}."
        yield AnalysisWarning("not_determined", finding, "The other rates depend on that limit.")


def _some_names(parameters: Parameters, chosen: Array) -> str:
    """A few names; the table marks them all."""
    more = int(chosen.sum()) - _MOST_NAMES
    if more < 2:
        return parameters.names(chosen)
    return f"{parameters.names(chosen & (np.cumsum(chosen) <= _MOST_NAMES))} and {more} more"


def search_note(maxima: Maxima, losses: list[float]) -> str:
    """How wide the search was, and by how much log-likelihood its other maxima fall short."""
    if maxima.starts == 1:
        return "Fitted from the scheme's own rates alone."
    note = f"Fitted from {maxima.starts} starts, of which {maxima.reached} did as well as the best."
    if losses:
        note += f" Other maxima lie {', '.join(f'{max(loss, 0):.1f}' for loss in losses)} lower in log-likelihood."
    return note
