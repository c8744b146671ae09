"""What ``fit`` returns."""

import math
from dataclasses import dataclass
from typing import Any

from ...common.states import Pair
from ...kinetics.rd_form import RDForm
from ..checks import FitChecks
from ..estimates import Estimate, format_estimates
from .stage1_spectrum import SpectrumEstimate
from .stage2_ranks import RankEstimate


@dataclass(frozen=True)
class Candidate:
    """A shape of form that was fitted to the whole sequence."""

    sizes: dict[str, int]
    components: dict[str, int]
    log_likelihood: float
    bic: float


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """An RD form fitted to a trajectory, with the findings of each stage.

    ``log_likelihood`` is that of the whole sequence, whatever the ``method``. ``spectra`` and ``ranks`` are
    the findings of stages 1 and 2; ``candidates`` are the shapes that stage 3 compared, best first.
    ``estimates`` holds the form's rates, weights, means and areas with 95% intervals. ``parameter_count``
    counts only what data can identify. ``settings`` holds the keywords that reproduce the fit.
    """

    form: RDForm
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]
    method: str
    parameter_count: int
    dwell_count: int
    spectra: dict[str, SpectrumEstimate]
    ranks: dict[Pair, RankEstimate]
    candidates: tuple[Candidate, ...]
    estimates: tuple[Estimate, ...]
    checks: FitChecks | None
    data_summary: str
    settings: dict[str, Any]

    @property
    def aic(self) -> float:
        return 2 * (self.parameter_count - self.log_likelihood)

    @property
    def bic(self) -> float:
        return self.parameter_count * math.log(self.dwell_count) - 2 * self.log_likelihood

    def __str__(self) -> str:
        lines = [
            repr(self.form).strip("<>").replace("RDForm", "RD form"),
            f"{'Converged' if self.converged else 'NOT CONVERGED'}: log-likelihood {self.log_likelihood:.2f}, "
            f"BIC {self.bic:.1f}, {self.parameter_count} parameters, {self.dwell_count:,} dwells",
        ]
        if self.ranks:
            found = ", ".join(f"R({x},{y}) = {estimate.rank}" for (x, y), estimate in self.ranks.items())
            lines.append(f"Ranks (lower bounds): {found}")
        lines += ["", format_estimates(self.estimates)]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from ...display.html import fit_html

        return fit_html(self)
