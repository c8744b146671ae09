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

    Attributes
    ----------
    corrected_form : RDForm or None
        The molecule's own form, which is the one to quote. It is ``form`` itself if there was nothing to
        correct, and None if the correction was out of reach.
    corrected_estimates : tuple of Estimate
        The quantities of ``corrected_form``, named as in ``estimates``. Empty if there is no such form.
    corrected_dead_time : float
        The dead time in seconds that the correction used, whether stated or found, or 0.0.
    form : RDForm
        For a list of dwells, the form of the dwells as they were seen, which is apparent under a dead time.
        For a fit of samples, the corrected form.
    estimates : tuple of Estimate
        The rates, weights, means and areas of ``form``, with 95% intervals.
    observed : {"dwells", "samples"}
        What the likelihood is of.
    log_likelihood : float
        That of the whole record under ``form``, whatever the ``method``.
    converged : bool
        Whether the likelihood reached a maximum.
    warnings : tuple of str
        Reasons to doubt the result, the most harmful first.
    notes : tuple of str
        Plain sentences on how the record was fitted.
    method : {"sequence", "pairs"}
        The objective that was maximised.
    parameter_count : int
        The parameters that data can identify.
    dwell_count : int
        The dwells that were fitted.
    spectra : dict of str to SpectrumEstimate
        Stage 1's first estimate of each state's components. Stage 3 refines them.
    ranks : dict of (str, str) to RankEstimate
        Stage 2's lower bound on the rank of each joint density.
    candidates : tuple of Candidate
        The shapes that stage 3 compared, best first.
    checks : FitChecks or None
        The tests of fit and of drift, unless ``check=False``.
    data_summary : str
        The trajectory's summary.
    settings : dict
        The keywords of ``fit`` that reproduce the result.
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
    corrected_form: RDForm | None = None
    corrected_estimates: tuple[Estimate, ...] = ()
    corrected_dead_time: float = 0.0
    observed: str = "dwells"
    notes: tuple[str, ...] = ()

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
