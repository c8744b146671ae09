"""What follows the three stages of a fit: the comparison of molecules, the checks and the warnings."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ...common.progress import Monitor
from ...common.states import STATES
from ...data.trajectory import Trajectory, as_corrected
from ..checks.check_fit import FitChecks, check_fit
from ..critical_time import clusters_of
from ..population.forms import is_compared, with_population
from ..population.result import molecules_differ
from .components import spectrum_among
from .result import FitResult, quoted
from .settings import FitSettings
from .warnings import warnings_of


@dataclass(eq=False)
class PooledFit:
    """The three stages for a ``trajectory`` whose molecules are taken as one.

    ``unsupported`` are the states that have more components than BIC supports. If the search of substates was cut
    short, ``in_full`` repeats it with no such limit.
    """

    trajectory: Trajectory
    stages: FitResult
    unsupported: list[str]
    settings: FitSettings
    in_full: "Callable[[FitSettings, Monitor], PooledFit] | None" = None
    _provisional: FitResult | None = field(default=None, init=False)
    _checks: FitChecks | None = None  # Those of the pooled form, which need be made only once.

    def provisional(self, monitor: Monitor) -> FitResult:
        """The result with differences between molecules tested for, but not yet explained, which costs far more."""
        if self._provisional is None:
            self._provisional = self._result(monitor, explain=False)
        return self._provisional

    def finished(self, monitor: Monitor) -> FitResult:
        """The result of the fit."""
        result = self._provisional
        if not result or (result.population is None and is_compared(result, self.trajectory, self.settings)):
            result = self._result(monitor.part(0, 0.5 if self.in_full else 1), explain=True)
        # The limit stands only if differences between molecules explain all the substates.
        is_plain = molecules_differ(result.population) and all(
            quoted(result).form.size(x) == 1 for x in STATES
        )
        if self.in_full is None or is_plain:
            return result
        return self.in_full(self.settings, monitor.part(0.5, 0.8)).finished(monitor.part(0.8, 1))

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
