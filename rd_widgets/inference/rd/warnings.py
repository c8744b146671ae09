"""What a fit of an RD form doubts about itself. How well it matches the data is for ``checks``."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...common.limits import MAX_COMPONENTS
from ...common.states import STATES, Pair
from ...data.trajectory import Trajectory, format_time
from ...kinetics.rd_form import RDForm
from ..estimates import Estimate
from .form.parameters import FormPoint, FormShape
from .form.shapes import size_for
from .stage2_ranks import RankEstimate
from .stage3_form import FormFitter, Trial


def doubts(
    trial: Trial,
    fitter: FormFitter,
    found: Mapping[Pair, RankEstimate],
    estimates: tuple[Estimate, ...],
    form: RDForm,
) -> Iterator[str]:
    point, shape = trial.point, trial.point.shape
    if not trial.converged:
        yield "The fit did not converge. Try more starts, or fewer components or substates."
    vague = [item.name for item in estimates if item.unit == "1/s" and not item.error < item.value]
    for index, (state, (rates, _)) in enumerate(zip(STATES, point.parts(), strict=True)):
        count = len(rates)
        if not fitter.supports(point, index):
            yield (
                f"The form has {count} {state} components, which is more components than the data support. "
                f"Do not trust the {state} rates and weights, or their intervals."
            )
        if count == MAX_COMPONENTS:
            yield f"The {state} state reached the limit of {count} components, so the form is an approximation."
        if np.diff(np.log(rates)).max(initial=-1) > -0.1:
            yield (
                f"Two {state} rates nearly coincide, so their separate weights mean little. The density may rise "
                "to a peak, as after one-way steps, or have more components than the data support."
            )
    if vague:
        yield f"The data do not determine: {', '.join(vague)}."
    ranks = {pair: estimate.rank for pair, estimate in found.items()}
    if any(size_for(x, ranks) > size for x, size in zip(STATES, shape.sizes, strict=True)):
        yield (
            "The rank test finds more correlation than this form carries. "
            "It may be too weak to earn another substate, or it may be drift."
        )
    if form.frame_time and not form.dead_time and (share := hidden_share(point, form.frame_time)) > 0.05:
        yield (
            f"About {share:.0%} of dwells are too short to show in a frame. The form describes the dwells as they "
            "were seen, and the true ones are shorter."
        )


def omissions(trajectory: Trajectory, method: str, shape: FormShape) -> Iterator[str]:
    """What the fit did not see."""
    if trajectory.critical_time and trajectory.gap_after.any():
        yield (
            f"Off dwells above the critical time of {format_time(trajectory.critical_time)} were counted but not "
            "timed, so the slowest off rate and the off mean are extrapolations."
        )
    if method == "pairs" and (trajectory.complete.mean() < 0.98 or trajectory.gap_after.any()):
        yield 'The pairs leave out censored dwells and gaps, which biases them. Use method="sequence".'
    if method == "pairs" and min(shape.sizes) > 1:
        yield (
            "With several substates in both states, pairs fix the rates and weights but not every connection. "
            'Use method="sequence" for the areas.'
        )


def hidden_share(point: FormPoint, frame_time: float) -> float:
    """The larger of the two states' chances that a dwell begins and ends between two frames."""
    scaled = point.rates * frame_time
    hidden = point.areas.sum(axis=2) @ point.entry * (1 + np.expm1(-scaled) / scaled)
    return max(float(hidden[own].sum()) for own, _, _ in point.shape.blocks)
