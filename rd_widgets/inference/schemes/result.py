"""What ``fit_scheme`` returns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from ...common.errors import InputError
from ...common.messages import objection
from ...common.states import Array, Pair
from ...data.trajectory import Trajectory
from ...kinetics.notation import format_condition
from ...kinetics.rd_form import RDForm
from ...kinetics.rules import RateRules
from ...kinetics.scheme import Scheme
from ..checks.check_fit import FitChecks
from ..dead_time_scan import DeadTimeFit, scan_frame
from ..estimates import Estimate, estimates_frame, verdict
from ..population.result import Population
from .records import as_in_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class SchemeFitResult:
    """A scheme with fitted rates, and how far to trust them.

    ``warnings``, ``checks``, ``form_gap`` and ``form_parameter_count`` can cost far more than the fit, so they
    may be computed when first read.

    Attributes
    ----------
    scheme : Scheme
        With the fitted rates, at the reference concentration and voltage.
    errors : dict
        The standard error of each rate in 1/s: 0 if it is fixed, and infinite if the data leave it open.
    estimates : tuple of Estimate
        Each rate with its 95% interval, whose ends are 0 or infinite where they are open. Then come the voltage
        slopes, and the binding rates per unit of concentration.
    edges : tuple of (str, str)
        The rates, in the order of ``estimates`` and ``correlations``.
    correlations : ndarray, shape (rates, rates)
        NaN for a rate that is fixed or left open.
    unidentifiable : tuple of (str, str)
        The rates that are left open.
    log_likelihood : float
        The natural logarithm, of the dwells or the samples as ``observed`` says. The two cannot be compared.
    converged : bool
        Whether the optimiser ended at a maximum.
    parameter_count : int
        The identifiable combinations of rates and slopes, which AIC and BIC count.
    dwell_count : int
        The dwells in all the records.
    data_summary : str
        What the records hold.
    settings : dict
        The keywords that were given and, as "found_dead_times", any dead times that were found.
    warnings : tuple of str
        One for each cause, the most harmful first.
    checks : tuple of FitChecks
        The goodness-of-fit tests of each record.
    form_gap : float
        The fitted RD form's log-likelihood less the scheme's: the most that another scheme could gain.
    form_parameter_count : int
        The parameters of that form, or of one form for each record.
    rivals : tuple of (Scheme, float)
        Other maxima that were found within 10 units of the highest, with their log-likelihoods, best first.
    observed : str
        "samples" if the samples of any record were fitted, and otherwise "dwells".
    notes : tuple of str
        How the fit was made.
    dead_time_fits : tuple of DeadTimeFit
        The fit at each dead time that was tried, which ``dead_time_scan`` tabulates.
    population : Population or None
        Whether the molecules differ. If they do, the rates are the typical molecule's or the commonest class's, and
        there is no ``form_gap``. None unless three or more molecules share their conditions.
    """

    scheme: Scheme
    errors: dict[Pair, float]
    estimates: tuple[Estimate, ...]
    edges: tuple[Pair, ...]
    correlations: Array
    unidentifiable: tuple[Pair, ...]
    log_likelihood: float
    converged: bool
    parameter_count: int
    dwell_count: int
    data_summary: str
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    checks: tuple[FitChecks, ...]
    form_gap: float
    form_parameter_count: int
    rivals: tuple[tuple[Scheme, float], ...] = ()
    observed: str = "dwells"
    notes: tuple[str, ...] = ()
    dead_time_fits: tuple[DeadTimeFit, ...] = ()
    population: Population | None = None

    @classmethod
    def deferring(cls, pending: Mapping[str, Callable[[], Any]], **known: Any) -> "SchemeFitResult":
        """A result whose costly fields are computed when first read.

        Parameters
        ----------
        pending : mapping of str to callable
            How to compute each of those fields.
        **known
            The other fields.
        """
        result = object.__new__(cls)
        vars(result).update(known, _pending=dict(pending))
        return result

    def __getattr__(self, name: str) -> Any:
        compute = vars(self).get("_pending", {}).get(name)
        if compute is None:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        value = vars(self).setdefault(name, compute())
        vars(self)["_pending"].pop(name, None)  # Once none is pending, the records are released.
        return value

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(field.name for field in fields(self))})

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def quotable(self) -> bool:
        """Whether the leading numbers can be trusted. If not, the first of ``warnings`` says why."""
        return self.converged and objection(self.warnings) is None

    @property
    def dead_time_scan(self) -> "DataFrame":
        """A pandas table with a row for each dead time that was tried; empty if there was no scan.

        The columns are ``dead_time`` in seconds, the ``dwells`` that outlast it, each of ``estimates`` with
        its own 95% interval ("... low" and "... high"), and a ``note``, which is "used" in the row of the result.
        """
        return scan_frame(self.dead_time_fits)

    def plot_dead_time_scan(self) -> "Figure":
        """A figure of the rates against the dead time, over the intervals that are reported.

        Returns
        -------
        matplotlib.figure.Figure
            Seven inches wide. It raises ``InputError`` if there was no scan.
        """
        from ...display.results.scan_figure import scan_figure

        return scan_figure(self.dead_time_fits, self.estimates, verdict(self))

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2k - 2 lnL for k parameters. Lower is better."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian criterion, k ln(dwells) - 2 lnL for k parameters. Lower is better."""
        return self.parameter_count * math.log(self.dwell_count) - 2 * self.log_likelihood

    @property
    def form(self) -> RDForm:
        """The RD form of the fitted scheme."""
        return self.scheme.rd_form()

    def scheme_at(self, concentration: float | None = None, *, voltage: float | None = None) -> Scheme:
        """The fitted scheme under other conditions.

        Parameters
        ----------
        concentration, voltage : float, optional
            In the units that the fit was given. By default each stays at its reference.

        Returns
        -------
        Scheme
        """
        scheme, settings = self.scheme, self.settings
        for name, value in (("concentration", concentration), ("voltage", voltage)):
            if value is None:
                continue
            if getattr(scheme, name) is not None:
                scheme = scheme.at(**{name: value})
                continue
            if f"reference_{name}" not in settings:
                raise InputError(f"This fit was given no {name}s.")
            rates, _ = self._rules_of_keywords().at(scheme.rates, **{name: value})
            scheme = scheme.with_rates(rates)
        return scheme

    def _rules_of_keywords(self) -> RateRules:
        """How the rates follow the conditions, in the units of the keywords ``binding`` and ``voltage_dependent``."""
        settings = self.settings
        sloped = [edge for edge in self.edges if edge in settings.get("voltage_dependent", ())]
        slopes = self.estimates[len(self.edges) :]
        return RateRules(
            concentration=settings.get("reference_concentration"),
            binding=settings.get("binding", ()),
            voltage=settings.get("reference_voltage"),
            voltage_slopes={edge: slope.value for edge, slope in zip(sloped, slopes, strict=False)},
        )

    def to_frame(self) -> "DataFrame":
        """The estimates as a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity, indexed by its name. The columns are ``value``, ``error``, ``low`` and
            ``high`` (the 95% interval), ``unit`` and ``note``.
        """
        return estimates_frame(self.estimates, verdict(self))

    def plot(self, trajectory: Trajectory | Sequence[Trajectory]) -> "Figure":
        """A figure for a paper: the on and off histograms with the scheme, its components and the residuals.

        Parameters
        ----------
        trajectory : Trajectory or sequence of Trajectory
            What was fitted, in the same order. Each record gets a row, with the scheme under its conditions.

        Returns
        -------
        matplotlib.figure.Figure
            Seven inches wide. It needs matplotlib, but not pyplot.
        """
        from ...display.results.figures import dwell_figure

        records, rows = as_in_fit(trajectory, self.settings), []
        for k, record in enumerate(records):
            given = record_conditions(self, k)
            title = ", ".join(
                f"{name.capitalize()} {value:g}"
                if getattr(self.scheme, name) is None
                else format_condition(name, value, 4)
                for name, value in given.items()
            )
            rows.append((self.scheme_at(**given), record, title or f"Record {k + 1}" * (len(records) > 1)))
        return dwell_figure(rows, verdict(self))

    def plot_memory(self, trajectory: Trajectory | Sequence[Trajectory], *, record: int = 0) -> "Figure":
        """A second figure for a paper: one record's correlations against the scheme's, as it would be recorded.

        Parameters
        ----------
        trajectory : Trajectory or sequence of Trajectory
            What was fitted, in the same order.
        record : int
            Which of several records to show, from 0.

        Returns
        -------
        matplotlib.figure.Figure
            Seven inches wide, with the panels of `FitResult.plot_memory`.
        """
        from ...display.results.memory_figures import scheme_memory_figure

        return scheme_memory_figure(self, trajectory, record)

    def __repr__(self) -> str:
        status = "converged" if self.converged else "not converged"
        return (
            f"<SchemeFitResult: {len(self.edges)} rates, log-likelihood {self.log_likelihood:.2f}, {status}>"
        )

    def __str__(self) -> str:
        from ...display.results.text import scheme_fit_text

        return scheme_fit_text(self)

    def _repr_html_(self) -> str:
        from ...display.results.html import scheme_fit_html

        return scheme_fit_html(self)


def record_conditions(result: Any, record: int) -> dict[str, float]:
    """The concentration and the voltage of one ``record`` in the ``result`` of a fit, where they were given."""
    settings = getattr(result, "settings", {})
    return {
        name: settings[f"{name}s"][record] for name in ("concentration", "voltage") if f"{name}s" in settings
    }


def shows_gap(result: SchemeFitResult) -> bool:
    """Whether a summary gives the gap to the RD form: if ``check=True`` asked for it, or the scheme fits poorly.

    It takes an automatic fit of each record, which costs several times the fit of the rates.
    """
    poor = any(
        p < checks.level
        for checks in result.checks
        for p in (*checks.densities.values(), *checks.correlations.values())
    )
    return bool(result.settings.get("check") or poor) and math.isfinite(result.form_gap)
