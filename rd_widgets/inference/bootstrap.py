"""Intervals from refitting resampled records. Unlike those from the likelihood, they do not trust the model."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.messages import AnalysisWarning
from ..common.progress import Monitor, Progress
from ..common.progress_bar import with_progress_bar
from ..common.states import Array
from ..common.validation import checked_count, checked_seed
from ..data.trajectory import Trajectory, as_corrected
from ..kinetics.rd_form import RDForm
from ..kinetics.scheme import Scheme
from .choice import as_fitted, has_samples
from .dwells import excerpts
from .estimates import Estimate
from .parallel import Workers, check_executor
from .population.forms import refined_typical
from .population.intervals import student_ratio, widened
from .population.result import molecules_differ
from .rd.correction import refined_correction
from .rd.fit import refined
from .rd.reporting import values
from .rd.result import FitResult
from .schemes.fit import fit_scheme
from .schemes.records import as_in_fit, checked_records
from .schemes.result import SchemeFitResult

# A long record is cut into about this many: enough to draw from, and each long enough for its memory.
_BLOCKS = 40
_SMALLEST_BLOCK = 20  # Dwells.
_MANY_MOLECULES = 20  # Drawing fewer alike molecules would widen their intervals by over a tenth.
_MOST_RESAMPLES = 100_000
_SMOOTH_RESAMPLES = 100  # With fewer, only two or three lie beyond each end of an interval.
_CORRECTED = "corrected "

Refit = Callable[[list[Trajectory], Event | None], dict[str, float]]


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult:
    """A fit's estimates with bootstrap errors and percentile intervals.

    Attributes
    ----------
    estimates : tuple of Estimate
        In the order of the fit's ``estimates``.
    values : ndarray
        A row for each resample that could be fitted, and a column for each of ``estimates``.
    warnings : tuple of str
        Reasons for caution about the intervals, each with a ``code``.
    corrected_estimates : tuple of Estimate
        The bootstrap of a fit's ``corrected_estimates``. They are ``estimates`` if there was nothing to correct,
        and empty if the correction was out of reach.
    """

    estimates: tuple[Estimate, ...]
    values: Array
    warnings: tuple[str, ...]
    corrected_estimates: tuple[Estimate, ...] = ()

    def __str__(self) -> str:
        from ..display.results.text import estimates_text

        title = f"Bootstrap over {len(self.values)} resamples"
        if self.corrected_estimates and self.corrected_estimates is not self.estimates:
            title += ", of the form corrected for missed events"
        return estimates_text([title], self.corrected_estimates or self.estimates, self.warnings)

    __repr__ = __str__


@with_progress_bar
def bootstrap(
    result: FitResult | SchemeFitResult,
    trajectory: Trajectory | Sequence[Trajectory],
    *,
    resamples: int = 200,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> BootstrapResult:
    """Refit a result to records drawn from its own, keeping its shape.

    Whole molecules are drawn with replacement, if the fit found that they differ or there are twenty or more.
    Otherwise whole segments are, and long ones are first cut into blocks, which keeps the correlations between
    dwells. The samples of a trace are refitted if the result was fitted to them, and otherwise its idealised dwells.

    Parameters
    ----------
    result : FitResult or SchemeFitResult
        From `fit` or `fit_scheme`.
    trajectory : Trajectory or sequence of Trajectory
        What was fitted.
    resamples : int
        How many records are drawn.
    seed : int
        Of the draws.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the refits side by side. It does not affect the result.
    progress : callable or False, optional
        Called as ``progress(fraction, text)``. By default a notebook shows a bar; False shows none.
    cancel : threading.Event, optional
        Setting it raises `Cancelled`.

    Returns
    -------
    BootstrapResult
    """
    if not isinstance(result, FitResult | SchemeFitResult):
        raise InputError(f"Expected the result of fit or fit_scheme, not {type(result).__name__}.")
    records = _as_they_were_fitted(result, trajectory)
    checked_count(resamples, "The number of resamples", _MOST_RESAMPLES)
    check_executor(executor)
    corrected: tuple[Estimate, ...] = ()
    refit: Refit
    if isinstance(result, SchemeFitResult):
        settings = {name: value for name, value in result.settings.items() if name != "found_dead_times"}
        settings |= {"starts": 1, "profile": False, "check": False, "find_dead_time": False}
        settings["scan_dead_time"] = False
        settings["population"] = molecules_differ(result.population)
        refit = partial(_refit_scheme, result.scheme, settings)
    else:
        corrected = () if result.corrected_form is result.form else result.corrected_estimates
        refit = partial(_refit_form, result)
    names = [item.name for item in result.estimates] + [_CORRECTED + item.name for item in corrected]
    replicates = _replicates(result, records)
    units = [
        record if any(k in group for group in replicates) else _in_blocks(record)
        for k, record in enumerate(records)
    ]
    task = partial(_resampled, refit, units, replicates, names, checked_seed(seed))

    monitor, rows = Monitor(progress, cancel), {}
    monitor.report(0, "Refitting resampled records")
    for number, row in Workers(task, executor, monitor).as_done(range(resamples)):
        rows[number] = row
        monitor.report(len(rows) / resamples, f"Refitted {len(rows):,} of {resamples:,} resamples")
    table = np.array([rows[number] for number in sorted(rows) if rows[number] is not None])
    if len(table) < 2:
        raise InputError(
            f"Only {len(table)} of {resamples} resamples could be fitted, which gives no interval."
        )

    warnings, count = [], len(result.estimates)
    if len(table) < resamples:
        finding = f"{resamples - len(table)} resamples could not be fitted, and are left out."
        warnings.append(AnalysisWarning("failed_resamples", finding))
    if len(table) < _SMOOTH_RESAMPLES:
        finding = f"With only {len(table)} resamples, the ends of the intervals are rough."
        warnings.append(AnalysisWarning("few_resamples", finding))
    found = tuple(map(_interval, result.estimates + corrected, table.T))
    if replicates:  # Percentiles are too close together for a few molecules, as a normal interval would be.
        molecules = sum(records[k].molecule_count for group in replicates for k in group)
        freedom = molecules - len(replicates)
        found = tuple(widened(item, math.sqrt(molecules / freedom), student_ratio(freedom)) for item in found)
    estimates = found[:count]
    out_of_reach = isinstance(result, FitResult) and result.corrected_form is None
    corrected = found[count:] or (() if out_of_reach else estimates)
    return BootstrapResult(estimates, table[:, :count], tuple(warnings), corrected)


def _as_they_were_fitted(result: FitResult | SchemeFitResult, trajectory: Any) -> list[Trajectory]:
    if isinstance(result, SchemeFitResult):
        records = as_in_fit(trajectory, result.settings)
    else:
        records = [as_fitted(record, result.observed == "samples") for record in checked_records(trajectory)]
        # A trace that was fitted by its idealised dwells has a dead time, but no apparent form.
        if result.corrected_dead_time and result.form is result.corrected_form:
            records = [record.with_dead_time(result.corrected_dead_time) for record in records]
    if result.observed == "samples" and not any(map(has_samples, records)):
        raise InputError("The result was fitted to samples, and these data hold only idealised dwells.")
    if sum(map(len, records)) != result.dwell_count:
        raise InputError(
            f"The result was fitted to {result.dwell_count:,} dwells, and these data hold {sum(map(len, records)):,}."
        )
    return records


def _replicates(result: FitResult | SchemeFitResult, records: list[Trajectory]) -> list[list[int]]:
    """The records whose molecules are drawn, in groups that share their conditions. Any other is drawn by segments."""
    population = result.population
    if population is None or (population.kind == "alike" and len(population.molecules) < _MANY_MOLECULES):
        return []
    groups: dict[tuple[float, ...], list[int]] = {}
    for k in range(len(records)):
        conditions = tuple(
            result.settings[name][k] for name in ("concentrations", "voltages") if name in result.settings
        )
        groups.setdefault(conditions, []).append(k)
    return [group for group in groups.values() if sum(records[k].molecule_count for k in group) > 1]


def _refit_scheme(
    scheme: Scheme, settings: dict[str, Any], records: list[Trajectory], cancel: Event | None
) -> dict[str, float]:
    return {
        item.name: item.value for item in fit_scheme(scheme, records, cancel=cancel, **settings).estimates
    }


def _refit_form(result: FitResult, records: list[Trajectory], cancel: Event | None) -> dict[str, float]:
    trajectory, monitor = Trajectory.concatenate(records), Monitor(cancel=cancel)
    if result.form is result.corrected_form and (
        result.corrected_dead_time or molecules_differ(result.population)
    ):
        return _refit_corrected(result, result.form, trajectory, monitor)
    found = values(
        refined(trajectory, result.form, result.method, monitor), result.form.dead_time, like=result.form
    )
    if result.corrected_dead_time and result.corrected_form is not None:
        corrected = _refit_corrected(result, result.corrected_form, trajectory, monitor)
        found |= {_CORRECTED + name: value for name, value in corrected.items()}
    return found


def _refit_corrected(
    result: FitResult, form: RDForm, trajectory: Trajectory, monitor: Monitor
) -> dict[str, float]:
    """The quantities of the result's corrected ``form``, for another record."""
    if result.population is not None and molecules_differ(result.population):
        record = as_corrected(trajectory, result.corrected_dead_time)
        point = refined_typical(record, form, monitor, classes=result.population.kind == "classes")
    else:
        point = refined_correction(trajectory, result.corrected_dead_time, form, monitor)
    return values(point, 0.0, like=form)


def _in_blocks(trajectory: Trajectory) -> Trajectory:
    """The same record, with each long segment cut into equal blocks."""
    counts = np.maximum(np.diff(trajectory.offsets) // max(len(trajectory) // _BLOCKS, _SMALLEST_BLOCK), 1)
    if counts.max() == 1:
        return trajectory
    if trajectory.recording is not None:  # A cut at a transition would lose it, so samples are cut by time.
        times = _cuts(trajectory.segment_edges, counts)
        return trajectory.without(times, times + trajectory.recording.sample_interval)
    return excerpts(trajectory, np.arange(len(trajectory)), _cuts(trajectory.offsets, counts).astype(int))


def _cuts(edges: Array, counts: Array) -> Array:
    """The places that divide each stretch between ``edges`` into so many equal parts."""
    return np.concatenate(
        [np.linspace(edges[k], edges[k + 1], counts[k] + 1)[1:-1] for k in np.flatnonzero(counts > 1)]
    )


def _resampled(
    refit: Refit,
    records: list[Trajectory],
    replicates: list[list[int]],
    names: list[str],
    seed: int,
    cancel: Event | None,
    number: int,
) -> tuple[int, list[float] | None]:
    """Resample ``number``, and its refitted quantities in the order of ``names``. None if the refit lacks any."""
    random = np.random.default_rng([seed, number])
    drawn: dict[int, Trajectory] = {}
    for group in replicates:
        if all(records[k].molecule_count == 1 for k in group):
            drawn |= {k: records[random.choice(group)] for k in group}
        else:
            drawn |= {k: _drawn_molecules(records[k], random) for k in group}
    for k, record in enumerate(records):
        if k not in drawn:
            drawn[k] = record.select(random.integers(0, record.segment_count, record.segment_count))
    try:
        found = refit([drawn[k] for k in range(len(records))], cancel)
    except InputError:
        return number, None
    return number, [found[name] for name in names] if found.keys() >= set(names) else None


def _drawn_molecules(record: Trajectory, random: np.random.Generator) -> Trajectory:
    """As many molecules as the record has, drawn with replacement. Each draw counts as another molecule."""
    order = np.argsort(record.molecules, kind="stable")
    segments = np.split(order, np.flatnonzero(np.diff(record.molecules[order])) + 1)
    chosen = [segments[k] for k in random.integers(0, len(segments), len(segments))]
    return record.select(np.concatenate(chosen)).with_molecules(
        np.repeat(range(len(chosen)), list(map(len, chosen)))
    )


def _interval(estimate: Estimate, draws: Array) -> Estimate:
    # Every refit starts from the same point of a ridge, and stays there.
    if not math.isfinite(estimate.error):
        return estimate
    low, high = np.quantile(draws, [0.025, 0.975], method="weibull").tolist()
    return replace(estimate, error=float(draws.std(ddof=1)), low=low, high=high)
