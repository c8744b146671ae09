"""Fitting the rates of a scheme by the likelihood of the whole sequence."""

import math
from collections.abc import Iterable, Sequence
from threading import Event
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.progress import Monitor, Progress
from ...common.states import STATES, Array, Pair
from ...data.trajectory import Trajectory
from ...kinetics.model import checked_trajectory
from ...kinetics.scheme import Scheme
from ..dwells import checked_seed
from ..estimates import Z_95, Estimate
from .assessment import Assessment
from .identifiability import Uncertainty, identifiable_count, uncertainty
from .maximize import Maximizer
from .parameters import Fixed, Parameters, Tied, checked_starts, edge_name, positive
from .result import SchemeFitResult
from .rivals import contested, other_maxima
from .trust_region import Iterate

_STARTS_IF_FAR = 8
_FAR = 1.2  # A start is far if the climb from it moves ln(rate) this much, in the root mean square.


def fit_scheme(
    scheme: Scheme,
    trajectory: Trajectory | Sequence[Trajectory],
    *,
    fixed: Fixed = (),
    reversible: bool = False,
    tied: Tied | None = None,
    concentrations: Sequence[float] | None = None,
    binding: Iterable[Pair] = (),
    reference_concentration: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    check: bool | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> SchemeFitResult:
    """Fit a scheme's rates to one record or several, starting from the rates it has.

    Missed events, whole frames, censored dwells and groups cut at a critical time are allowed for.

    ``fixed`` lists rates (from, to) to leave alone, or maps them to values. ``reversible`` imposes detailed
    balance. ``tied`` maps a rate to (another rate, factor). With ``concentrations``, one for each record,
    the rates in ``binding`` are proportional to concentration; the scheme given and the one returned hold
    at ``reference_concentration``, by default the first record's.

    ``starts`` counts the scheme's own rates and random others; by default others are tried only if its own
    prove far off. If it is given, a rate on which equally good maxima disagree gets no error bar. The checks
    of the fit and the gap to the RD form are computed when first read, or at once with ``check=True``, or
    never with ``check=False``.
    """
    records = checked_records(trajectory)
    parameters = Parameters(scheme, fixed, reversible, tied)
    shifts, scaling = _concentration_shifts(
        parameters, len(records), concentrations, binding, reference_concentration
    )
    dwell_count = sum(len(record) for record in records)
    if dwell_count <= parameters.count:
        raise InputError(f"Too few dwells: {dwell_count} cannot determine {parameters.count} free rates.")

    monitor = Monitor(progress, cancel)
    fitting = monitor.part(0, 0.3 if check else 1)
    maximizer = Maximizer(parameters, records, shifts, fitting)
    rng, count = np.random.default_rng(checked_seed(seed)), identifiable_count(parameters, shifts)
    explored = _explored(maximizer, parameters, starts, rng, fitting.part(0, 0.5))
    fitting.report(0.5, "Fitting the rates to all the data")
    # A tie may be the same top with its substates swapped, so the scheme's own start wins it.
    first = max(explored, key=lambda point: point.value + 0.5 * (point is explored[0]))
    top, converged = maximizer.finish(first)
    spread = uncertainty(parameters, top.x, top.information, shifts, count)
    if starts is not None:
        fitting.report(0.8, "Looking for other rates that fit as well")
        rivals = other_maxima(maximizer, first, explored)
        spread.weak[
            contested(parameters, top, rivals, np.sqrt(np.diag(spread.covariance))) & ~spread.on_ridge
        ] = True
    excess = maximizer.excess(top.x)
    spread.weak[(excess != 0) & ~spread.on_ridge] = True
    undetermined = spread.on_ridge | spread.weak

    fitted = parameters.scheme(top.x)
    estimates = _estimates(fitted, parameters, spread)
    errors = {edge: estimate.error for edge, estimate in zip(parameters.edges, estimates, strict=True)}
    deviations = np.sqrt(np.diag(spread.covariance))
    deviations[undetermined | (deviations == 0)] = np.nan
    log_likelihood = float(top.value + excess @ excess / 2)
    given = {
        "fixed": parameters.fixed,
        "reversible": reversible,
        "tied": parameters.tied,
        "starts": starts,
        "seed": seed,
    }
    assessment = Assessment(
        [
            fitted.with_rates(dict(zip(parameters.edges, _rates(fitted) * np.exp(s), strict=True)))
            for s in shifts
        ],
        records,
        log_likelihood,
        _warnings(parameters, spread, count, converged),
        skip=check is not None and not check,
    )
    if check:
        assessment.complete(monitor.part(0.3, 1))
    monitor.report(1, "Done")
    return SchemeFitResult.deferring(
        assessment.pending(),
        scheme=fitted,
        errors=errors,
        estimates=(*estimates, *_binding_constants(parameters, estimates, scaling)),
        edges=parameters.edges,
        correlations=np.clip(spread.covariance / np.outer(deviations, deviations), -1, 1),
        unidentifiable=tuple(parameters.edges[index] for index in np.flatnonzero(undetermined)),
        log_likelihood=log_likelihood,
        converged=bool(converged),
        parameter_count=count,
        dwell_count=dwell_count,
        data_summary="\n".join(record.summary() for record in records),
        settings={**{name: value for name, value in given.items() if value}, **scaling},
    )


def checked_records(trajectory: Any) -> list[Trajectory]:
    several = isinstance(trajectory, list | tuple) and any(
        isinstance(item, Trajectory) for item in trajectory
    )
    records = [checked_trajectory(record) for record in (trajectory if several else [trajectory])]
    for state in STATES:
        if not any(len(record.dwells(state)) for record in records):
            raise InputError(f"Too few dwells: the data hold no complete {state} dwell.")
    return records


def _rates(scheme: Scheme) -> Array:
    return np.array(list(scheme.rates.values()))


def _concentration_shifts(
    parameters: Parameters,
    record_count: int,
    concentrations: Any,
    binding: Iterable[Pair],
    reference: float | None,
) -> tuple[Array, dict[str, Any]]:
    """What each record adds to ln(rates), shape (records, edges), and the settings that say so."""
    binding = tuple(parameters.checked_edges(binding, "binding"))
    if concentrations is None:
        if binding or reference is not None:
            raise InputError("binding and reference_concentration need concentrations, one for each record.")
        return np.zeros((record_count, len(parameters.edges))), {}
    given = list(concentrations) if isinstance(concentrations, Iterable) else [concentrations]
    values = tuple(positive(value, "A concentration") for value in given)
    if len(values) != record_count:
        raise InputError(
            f"Give one concentration for each record: there are {len(values)} for {record_count}."
        )
    if not binding:
        raise InputError("With concentrations, binding must list the rates that are proportional to them.")
    reference = values[0] if reference is None else positive(reference, "reference_concentration")
    scales = np.array([edge in binding for edge in parameters.edges], dtype=float)
    if (unbalanced := np.abs(parameters.loops @ scales) > 1e-9).any():
        raise InputError(
            "Detailed balance cannot hold at every concentration: binding has more steps one way than the "
            f"other round a loop of {parameters.names(unbalanced)}."
        )
    settings = {"concentrations": values, "binding": binding, "reference_concentration": reference}
    return np.outer(np.log(np.array(values) / reference), scales), settings


def _explored(
    maximizer: Maximizer,
    parameters: Parameters,
    starts: int | None,
    rng: np.random.Generator,
    monitor: Monitor,
) -> list[Iterate]:
    count = _STARTS_IF_FAR if starts is None else checked_starts(starts)
    monitor.report(0, "Fitting from the scheme's rates")
    own = rng.normal(0, 0.02, parameters.count)  # Equal rates are often a saddle, which this steps off.
    found = [maximizer.explore(own)]
    moved = parameters.basis[parameters.basis.any(axis=1)] @ (found[0].x - own)
    if starts is None and np.isfinite(found[0].value) and moved @ moved <= _FAR**2 * len(moved):
        return found
    for index in range(1, count):
        monitor.report(index / count, f"Fitting from start {index + 1} of {count}")
        found.append(maximizer.explore(maximizer.random_start(rng)))
    return found


def _estimates(fitted: Scheme, parameters: Parameters, spread: Uncertainty) -> list[Estimate]:
    """Each rate with its interval, which is symmetric in the logarithm."""
    estimates = []
    for index, (edge, rate) in enumerate(fitted.rates.items()):
        name, deviation = edge_name(edge), math.sqrt(spread.covariance[index, index])
        if spread.on_ridge[index] or spread.weak[index]:
            note = "not identifiable" if spread.on_ridge[index] else "not determined by these data"
            estimates.append(Estimate(name, rate, math.inf, 0.0, math.inf, "1/s", note))
            continue
        note = ""
        if edge in parameters.tied:
            note = f"tied to {edge_name(parameters.tied[edge][0])}"
        elif not parameters.basis[index].any():
            note = "fixed" if edge in parameters.fixed else "set by the constraints"
        elif (spread.on_ridge | spread.weak).any():
            note = "near this maximum only"
        factor = math.exp(Z_95 * deviation)
        estimates.append(Estimate(name, rate, rate * deviation, rate / factor, rate * factor, "1/s", note))
    return estimates


def _binding_constants(
    parameters: Parameters, estimates: list[Estimate], scaling: dict[str, Any]
) -> list[Estimate]:
    constants = []
    for edge in scaling.get("binding", ()):
        rate = estimates[parameters.edges.index(edge)]
        value, error, low, high = (
            number / scaling["reference_concentration"]
            for number in (rate.value, rate.error, rate.low, rate.high)
        )
        constants.append(Estimate(f"{rate.name} / c", value, error, low, high, "1/(s·c)", rate.note))
    return constants


def _warnings(parameters: Parameters, spread: Uncertainty, count: int, converged: bool) -> list[str]:
    warnings = []
    if not converged:
        warnings.append(
            "The fit did not converge. Try other starting rates, more starts, or fixing some rates."
        )
    if spread.on_ridge.any():
        warnings.append(
            f"Not identifiable: {parameters.names(spread.on_ridge)}. Other values give exactly the same process, "
            f"since only {count} combinations of the {parameters.count} free rates matter. Fix or tie "
            f"{parameters.count - count} more, or add records at other concentrations."
        )
    if spread.weak.any():
        warnings.append(
            f"Not determined by these data: {parameters.names(spread.weak)}. Quite different values fit about as well, "
            "so they have no error bars."
        )
    open_ = spread.on_ridge | spread.weak
    if open_.any() and (~open_ & parameters.basis.any(axis=1)).any():
        warnings.append(
            "While rates are left open, the other intervals hold only near this maximum, and distant ones may fit "
            "as well. More starts, such as starts=20, look for them."
        )
    return warnings
