"""What ``fit_scheme`` returns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from ...common.errors import InputError
from ...common.states import Array, Pair
from ...data.trajectory import Trajectory
from ...kinetics.rd_form import RDForm
from ...kinetics.scheme import Scheme
from ..checks import FitChecks
from ..estimates import Estimate, estimates_frame
from .parameters import positive

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class SchemeFitResult:
    """A scheme with fitted rates, and how far to trust them.

    The last four fields can cost far more than the fit, so they may be computed when first read.
    """

    scheme: Scheme
    errors: dict[Pair, float]
    """The standard error of each rate: 0 if it is fixed, and infinite if the data do not determine it."""
    estimates: tuple[Estimate, ...]
    edges: tuple[Pair, ...]
    correlations: Array
    """Between the rates, in the order of ``edges``; NaN for a fixed or undetermined one."""
    unidentifiable: tuple[Pair, ...]
    log_likelihood: float
    converged: bool
    parameter_count: int
    """The identifiable combinations of rates, which AIC and BIC count."""
    dwell_count: int
    data_summary: str
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    checks: tuple[FitChecks, ...]
    form_gap: float
    """The fitted RD form's log-likelihood less the scheme's: the most that another scheme could gain."""
    form_parameter_count: int

    @classmethod
    def deferring(cls, pending: Mapping[str, Callable[[], Any]], **known: Any) -> "SchemeFitResult":
        """A result whose ``pending`` fields are computed when first read."""
        result = object.__new__(cls)
        vars(result).update(known, _pending=dict(pending))
        return result

    def __getattr__(self, name: str) -> Any:
        compute = vars(self).get("_pending", {}).get(name)
        if compute is None:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        value = vars(self).setdefault(name, compute())
        vars(self)["_pending"].pop(name, None)  # The last to go lets go of the data.
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.parameter_count * math.log(self.dwell_count) - 2 * self.log_likelihood

    @property
    def form(self) -> RDForm:
        """The RD form of the fitted scheme."""
        return self.scheme.rd_form()

    def scheme_at(self, concentration: float) -> Scheme:
        """The fitted scheme at another concentration."""
        if "reference_concentration" not in self.settings:
            raise InputError("This fit was given no concentrations.")
        factor = positive(concentration, "The concentration") / self.settings["reference_concentration"]
        binding = [(source, target) for source, target in self.settings["binding"]]
        return self.scheme.with_rates({edge: self.scheme.rates[edge] * factor for edge in binding})

    def to_frame(self) -> "DataFrame":
        """The estimates as a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity, indexed by its name. The columns are ``value``, ``error``, ``low`` and
            ``high`` (the 95% interval), ``unit`` and ``note``.
        """
        return estimates_frame(self.estimates)

    def plot(self, trajectory: Trajectory | Sequence[Trajectory]) -> "Figure":
        """A figure for a paper: the on and off histograms with the scheme, its components and the residuals.

        Parameters
        ----------
        trajectory : Trajectory or sequence of Trajectory
            What was fitted, in the same order. Each record gets a row, with the scheme at its concentration.

        Returns
        -------
        matplotlib.figure.Figure
            Seven inches wide. It needs matplotlib, but not pyplot.
        """
        from ...display.figures import dwell_figure

        records = list(trajectory) if isinstance(trajectory, list | tuple) else [trajectory]
        concentrations = self.settings.get("concentrations")
        if concentrations is None:
            titles = [f"Record {k + 1}" * (len(records) > 1) for k in range(len(records))]
            schemes = [self.scheme] * len(records)
        elif len(concentrations) == len(records):
            titles = [f"Concentration {value:g}" for value in concentrations]
            schemes = [self.scheme_at(value) for value in concentrations]
        else:
            raise InputError(f"Give the {len(concentrations)} records that were fitted, in the same order.")
        return dwell_figure(list(zip(schemes, records, titles, strict=True)))

    def __repr__(self) -> str:
        status = "converged" if self.converged else "not converged"
        return (
            f"<SchemeFitResult: {len(self.edges)} rates, log-likelihood {self.log_likelihood:.2f}, {status}>"
        )

    def __str__(self) -> str:
        from ...display.text import scheme_fit_text

        return scheme_fit_text(self)

    def _repr_html_(self) -> str:
        from ...display.html import scheme_fit_html

        return scheme_fit_html(self)
