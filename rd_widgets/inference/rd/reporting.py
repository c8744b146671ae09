"""From the maximum of a likelihood to what a fit reports: the canonical form and its estimates."""

from dataclasses import replace

import numpy as np

from ...common.progress import Monitor
from ...common.states import Array
from ...kinetics.rd_form import NOT_CANONICAL, RDForm
from .connections import (
    canonical_point,
    connection_estimates,
    connection_values,
    has_gateways,
    through_gateways,
)
from .intervals import Quadratic, intervals_of, quantities_of
from .parameters import Coordinates, FormPoint, Likelihood, normalised
from .result import FittedForm
from .shapes import Trial

# A stage is dropped if it is both this faint and expected so few times, and if that costs so little lnL.
_FAINT, _UNEXPECTED, _NEGLIGIBLE = 1e-4, 0.02, 0.05
_TRACE = 1e-14  # A likelihood of a generator gives no gradient for a weight that is exactly zero.
_BUDGET, _COSTLY_BUDGET = 1000, 100  # Evaluations for all profiles. A well-determined form needs none.


def report(
    trial: Trial,
    likelihood: Likelihood,
    *,
    dwell_count: int,
    limits: Array,
    monitor: Monitor,
    dead_time: float = 0.0,
    frame_time: float | None = None,
    quadratic: Quadratic | None = None,
    costly: bool = False,
    profile: bool = True,
) -> tuple[FittedForm, Trial]:
    """The canonical form of ``trial``, a maximum of ``likelihood``, with 95% intervals.

    The trial that is returned is the same process as that form, in a mixing whose stage weights are non-negative.

    ``limits`` (states, 2) holds the slowest and fastest rates that the data could show. ``dead_time`` and
    ``frame_time`` label an apparent form. ``quadratic`` is the expansion about ``inside(trial.point)``, if that is
    known. A ``costly`` likelihood is profiled less, and without ``profile`` not at all.
    """
    point, dwells = trial.point, dwell_count / 2
    quadratic = quadratic or Quadratic(inside(point), likelihood, dwells)
    finished = through_gateways(
        point, quadratic.maximum, likelihood, quadratic, Coordinates(point.shape, limits, dwells)
    )
    if finished is None:
        point, log_likelihood = _tidied(point, quadratic.maximum, likelihood, dwells)
    else:
        log_likelihood = quadratic.maximum if finished is point else float(likelihood(finished)[0])
        point = finished
    canonical, is_fixed = canonical_point(point)
    notes = () if is_fixed else (NOT_CANONICAL,)
    form = RDForm(canonical.passages(), notes=notes, dead_time=dead_time, frame_time=frame_time)

    budget = 0 if not profile else _COSTLY_BUDGET if costly else _BUDGET
    estimates = intervals_of(
        list(quantities_of(point, dead_time, limits)), point, quadratic, likelihood, limits, budget
    )
    estimates += connection_estimates(canonical, quadratic, finished is not None, monitor.check)
    return FittedForm(form, tuple(estimates), "apparent" if form.apparent else "corrected"), replace(
        trial, point=point, log_likelihood=log_likelihood
    )


def inside(point: FormPoint) -> FormPoint:
    """The same form with no weight exactly zero, so that a likelihood of its generator has every gradient."""
    return FormPoint(point.shape, point.rates, normalised(point.weights + _TRACE * point.shape.mask))


def values(point: FormPoint, dead_time: float, like: RDForm | None = None) -> dict[str, float]:
    """The quantities of the canonical form of ``point``, named as ``report`` names them. It needs no likelihood.

    If ``like``, a reported form, obeys the first canonical rule, the connections follow that rule whatever it
    does to the densities. Their scatter over resamples is then not swollen by jumps to other rules.
    """
    quantities = quantities_of(point, dead_time, np.ones((2, 2)))
    named = {quantity.name: quantity.natural(quantity.value(point)) for quantity in quantities}
    return named | connection_values(point, like is not None and has_gateways(like))


def _tidied(
    point: FormPoint, before: float, likelihood: Likelihood, dwells: float
) -> tuple[FormPoint, float]:
    """The point with the weights that the optimiser had all but taken to zero made zero, and its lnL."""
    vanishing = (point.weights * point.entry[:, None] * dwells < _UNEXPECTED) & (point.weights < _FAINT)
    if (vanishing & point.shape.mask).any():
        tidy = FormPoint(point.shape, point.rates, normalised(np.where(vanishing, 0, point.weights)))
        with np.errstate(all="ignore"):
            if (after := float(likelihood(tidy)[0])) > before - _NEGLIGIBLE:
                return tidy, after
    return point, before
