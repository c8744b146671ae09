"""Goodness-of-fit tests of a fitted scheme, and its comparison with the RD form. Both are made on demand."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ...common.errors import InputError
from ...common.messages import ranked
from ...common.progress import Monitor
from ...data.trajectory import Trajectory
from ...kinetics.scheme import Scheme
from ..checks.check_fit import FitChecks, check_fit
from ..dwells import require_dwells
from ..population.checks import check_typical
from ..rd.apparent import ApparentFitter
from ..rd.fit import fit
from ..rd.shapes import bounds
from ..rd.starts import from_form

_STARTS = 8  # As in ``fit``.
_ROUNDING = 0.05  # Log-likelihoods within this count as equal.


class Assessment:
    """Holds the records until the checks and the gap have been computed. ``schemes`` has one for each.

    If the molecules differ, ``rescaled`` has each record at the typical time scales, and there is no gap.
    """

    def __init__(
        self,
        schemes: Sequence[Scheme],
        records: Sequence[Trajectory],
        log_likelihood: float,
        warnings: Sequence[str],
        *,
        skip: bool,
        rescaled: Sequence[Trajectory] = (),
    ) -> None:
        self._schemes, self._records, self._rescaled = schemes, records, rescaled
        self._log_likelihood, self._warnings = log_likelihood, tuple(warnings)
        self._checks: tuple[FitChecks, ...] | None = () if skip else None
        self._gap: tuple[float, int] | None = (math.nan, 0) if skip or rescaled else None

    def pending(self) -> dict[str, Callable[[], Any]]:
        """How to compute each deferred field of the result."""
        return {
            "checks": self.checks,
            "warnings": self.warnings,
            "form_gap": lambda: self.gap(Monitor())[0],
            "form_parameter_count": lambda: self.gap(Monitor())[1],
        }

    def complete(self, monitor: Monitor) -> None:
        monitor.report(0, "Checking the fit")
        self.checks()
        self.gap(monitor.part(0.1, 1))

    def checks(self) -> tuple[FitChecks, ...]:
        if self._checks is None and self._rescaled:
            self._checks = tuple(map(check_typical, self._schemes, self._records, self._rescaled))
        elif self._checks is None:
            self._checks = tuple(map(check_fit, self._schemes, self._records))
        return self._checks

    def warnings(self) -> tuple[str, ...]:
        found, checks = list(self._warnings), self.checks()
        for index, record in enumerate(self._records):
            prefix = f"Record {index + 1}: " if len(self._records) > 1 else ""
            of_record = [*record.warnings, *(checks[index].warnings if checks else ())]
            found += [warning.about(prefix) for warning in ranked(of_record)]
        return ranked(found)

    def gap(self, monitor: Monitor) -> tuple[float, int]:
        """The log-likelihood that an RD form for each record gains, and their parameters. NaN if one fails."""
        if self._gap is None:
            value, count, fraction = 0.0, 0, 1 / len(self._records)
            try:
                for index, (scheme, record) in enumerate(zip(self._schemes, self._records, strict=True)):
                    part = monitor.part(index * fraction, (index + 1) * fraction)
                    form_value, form_count = _best_form(scheme, record, part)
                    value, count = value + form_value, count + form_count
            except InputError:
                value, count = math.nan, 0
            self._gap = value - self._log_likelihood, count
        return self._gap


def _best_form(scheme: Scheme, record: Trajectory, monitor: Monitor) -> tuple[float, int]:
    """The lnL and the parameter count of the form that BIC chooses or, if that is too small, of the scheme's shape."""
    # The form is scored on just what the scheme was: the samples if the record has them, and its dead time.
    least = scheme.log_likelihood(record, group_ends=True) - _ROUNDING
    if record.dead_time and not record.frame_time:
        return _best_apparent_form(scheme, record, least, monitor)
    fitted = partial(
        fit,
        record,
        check=False,
        population=False,
        find_dead_time=False,
        scan_dead_time=False,
        cancel=monitor.cancel,
    )
    results = [fitted(progress=monitor.part(0, 0.7).report)]
    if results[0].log_likelihood < least:
        results.append(fitted(start=scheme.rd_form(), progress=monitor.part(0.7, 1).report))
    return max((result.log_likelihood, result.parameter_count) for result in results)


def _best_apparent_form(
    scheme: Scheme, record: Trajectory, least: float, monitor: Monitor
) -> tuple[float, int]:
    """The lnL and the parameter count of the best apparent form. ``fit`` would go on to correct it, which is slow."""
    require_dwells(record)
    fitter = ApparentFitter(record, _STARTS, 0, monitor)
    trials = [fitter.run_stages({}, *bounds({}, {}, {}))]
    if trials[0].log_likelihood < least:
        trials.append(fitter.refine(from_form(scheme.rd_form())))
    return max((float(trial.log_likelihood), trial.point.shape.parameter_count) for trial in trials)
