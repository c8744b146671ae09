"""What follows the three stages of a fit: the comparison of molecules, the checks and the warnings."""

from dataclasses import dataclass, field, replace

from ...common.progress import Monitor
from ...data.trajectory import Trajectory, as_corrected
from ..checks.check_fit import FitChecks, check_fit
from ..critical_time import clusters_of
from ..population.forms import is_compared, with_population
from .components import spectrum_among
from .result import FitResult, quoted
from .settings import FitSettings
from .warnings import warnings_of


@dataclass(eq=False)
class PooledFit:
    """The three stages for a ``trajectory`` whose molecules are taken as one.

    ``unsupported`` are the states that have more components than BIC supports.
    """

    trajectory: Trajectory
    stages: FitResult
    unsupported: list[str]
    settings: FitSettings
    _provisional: FitResult | None = field(default=None, init=False)
    _checks: FitChecks | None = (
        None  # Of the pooled form, which is the one quoted if no checks come with another.
    )

    def provisional(self, monitor: Monitor) -> FitResult:
        """The result with differences between molecules tested for, but not yet explained, which costs far more."""
        if self._provisional is None:
            self._provisional = self._result(monitor, explain=False)
        return self._provisional

    def finished(self, monitor: Monitor) -> FitResult:
        """The result of the fit."""
        known = self._provisional
        if known and (known.population or not is_compared(known, self.trajectory, self.settings)):
            return known
        return self._result(monitor, explain=True)

    def _result(self, monitor: Monitor, *, explain: bool) -> FitResult:
        result, trajectory = self.stages, self.trajectory
        seen = as_corrected(trajectory, result.corrected_dead_time if result.corrected_form else 0.0)
        result = with_population(result, seen, self.settings, monitor.part(0, 0.8), explain=explain)
        if self.settings.check and result.checks is None:
            monitor.report(0.8, "Checking the fit")
            self._checks = self._checks or check_fit(quoted(result).form, seen)
            result = replace(result, checks=self._checks)
        off_spectrum = spectrum_among(result.estimates, "off", result.form.dead_time)
        result = replace(result, clusters=clusters_of(off_spectrum, trajectory))
        return replace(result, warnings=warnings_of(result, trajectory, self.unsupported))
