"""Intervals from refitting resampled records. Unlike those from the Hessian, they do not trust the model."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.progress import Monitor, Progress
from ..common.states import Array
from ..data.trajectory import Trajectory
from .dwells import checked_count, checked_seed, excerpts
from .estimates import Estimate
from .parallel import as_done, check_executor
from .rd.fit import fit
from .rd.result import FitResult
from .schemes.fit import checked_records, fit_scheme
from .schemes.result import SchemeFitResult

_BLOCKS = 40
_SCHEME_SETTINGS = ("fixed", "reversible", "tied", "concentrations", "binding", "reference_concentration")


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult:
    """The fit's ``estimates`` with bootstrap errors and percentile intervals.

    ``values`` has a row for each resample that could be fitted, and a column for each estimate.
    """

    estimates: tuple[Estimate, ...]
    values: Array
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        from ..display.text import estimates_text

        return estimates_text([f"Bootstrap over {len(self.values)} resamples"], self.estimates, self.warnings)

    __repr__ = __str__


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
    """Refit the result of ``fit`` or ``fit_scheme`` to records drawn from its own, keeping its shape.

    Whole segments are drawn with replacement; long ones are first cut into blocks, which keeps the
    correlations between dwells. ``executor`` is any ``concurrent.futures`` executor, and does not affect
    the result.
    """
    if not isinstance(result, FitResult | SchemeFitResult):
        raise InputError(f"Expected the result of fit or fit_scheme, not {type(result).__name__}.")
    records = checked_records(trajectory)
    if sum(map(len, records)) != result.dwell_count:
        raise InputError(
            f"The result was fitted to {result.dwell_count:,} dwells, and these data hold {sum(map(len, records)):,}."
        )
    checked_count(resamples, "The number of resamples", 100_000)
    check_executor(executor)
    refit: Callable[..., Any]
    if isinstance(result, FitResult):
        refit = partial(_refit_form, start=result.form, method=result.method)
    else:
        settings = {name: value for name, value in result.settings.items() if name in _SCHEME_SETTINGS}
        refit = partial(fit_scheme, result.scheme, starts=1, **settings)
    names = [estimate.name for estimate in result.estimates]
    task = partial(_resampled, refit, [_in_blocks(record) for record in records], names, checked_seed(seed))
    monitor, rows = Monitor(progress, cancel), {}
    monitor.report(0, "Refitting resampled records")
    for number, row in as_done(task, range(resamples), executor, monitor):
        rows[number] = row
        monitor.report(len(rows) / resamples, f"Refitted {len(rows):,} of {resamples:,} resamples")
    values = np.array([rows[number] for number in sorted(rows) if rows[number] is not None])
    if len(values) < 2:
        raise InputError(
            f"Only {len(values)} of {resamples} resamples could be fitted, which gives no interval."
        )
    warnings = []
    if len(values) < resamples:
        warnings.append(f"{resamples - len(values)} resamples could not be fitted, and are left out.")
    if len(values) < 100:
        warnings.append(f"With only {len(values)} resamples, the ends of the intervals are rough.")
    return BootstrapResult(tuple(map(_interval, result.estimates, values.T)), values, tuple(warnings))


def _refit_form(records: list[Trajectory], **options: Any) -> FitResult:
    return fit(Trajectory.concatenate(records), **options)


def _in_blocks(trajectory: Trajectory) -> Trajectory:
    """The same dwells, with each long segment cut into equal blocks."""
    sizes = np.diff(trajectory.offsets)
    counts = np.maximum(sizes // max(len(trajectory) // _BLOCKS, 20), 1)
    cuts = [
        trajectory.offsets[k] + np.arange(1, counts[k]) * sizes[k] // counts[k]
        for k in np.flatnonzero(counts > 1)
    ]
    return excerpts(trajectory, np.arange(len(trajectory)), np.concatenate([[0], *cuts]))


def _resampled(
    refit: Any, records: list[Trajectory], names: list[str], seed: int, cancel: Event | None, number: int
) -> tuple[int, list[float] | None]:
    random = np.random.default_rng([seed, number])
    drawn = [
        record.select(random.integers(0, record.segment_count, record.segment_count)) for record in records
    ]
    try:
        found = {item.name: item.value for item in refit(drawn, check=False, cancel=cancel).estimates}
    except InputError:
        return number, None
    return number, [found[name] for name in names] if found.keys() >= set(names) else None


def _interval(estimate: Estimate, values: Array) -> Estimate:
    if not math.isfinite(
        estimate.error
    ):  # Every refit starts from the same point of the ridge, and stays there.
        return estimate
    low, high = np.quantile(values, [0.025, 0.975], method="weibull").tolist()
    return replace(estimate, error=float(values.std(ddof=1)), low=low, high=high)
