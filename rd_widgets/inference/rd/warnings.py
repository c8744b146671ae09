"""The warnings of a fitted RD form: its own, its record's and its checks', in one list by harm.

They concern the form that is quoted. Flaws of an apparent form that a corrected one replaces do not matter.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ...common.limits import MAX_COMPONENTS
from ...common.messages import Advice, AnalysisWarning, Message, as_warning, ranked
from ...common.states import STATES
from ...data.trajectory import Trajectory
from ...data.units import format_time
from ..dwells import hidden_probabilities
from ..population.result import molecules_differ
from .components import components_of, crowds
from .non_exponential import law_warnings
from .ranks import ranks_of
from .result import FitResult, quoted
from .shapes import size_for

_TWIN_RATIO = 1.1  # No record of a usual length tells apart time constants as close as this.
_NOTABLE_FRACTION = 0.05  # Of the dwells, hidden between frames; the means are too long by about as much.
# Each of these warnings says more of a component near the dead time than "too_fast" would.
_OF_MISSED_EVENTS = {"extrapolated", "dead_time_dependent", "means_not_determined"}
_LEAST_COMPLETE = 0.98  # With more dwells censored, leaving them out shortens the means visibly.


def warnings_of(
    result: FitResult, trajectory: Trajectory, unsupported: Iterable[str] = ()
) -> tuple[str, ...]:
    """Every warning of a fit, one for each cause, the most harmful first.

    Parameters
    ----------
    result : FitResult
        The finished fit. Its ``warnings`` are those raised on the way, and its ``checks`` are of the quoted form.
    trajectory : Trajectory
        The record that was fitted.
    unsupported : iterable of str
        The states in which BIC would prefer a component fewer.
    """
    found = [*trajectory.warnings, *result.warnings, *(result.checks.warnings if result.checks else ())]
    if not result.converged:
        consequence = "Another seed may reach the maximum."
        found.append(AnalysisWarning("not_converged", "The fit did not converge.", consequence))
    found += _of_unseen(result, trajectory)
    found += law_warnings(quoted(result).form, trajectory, result.spectra)
    codes = {as_warning(warning).code for warning in found}
    if result.clusters and "no_finite_form" not in codes:  # A power law's longest dwells are no gaps.
        found.append(result.clusters.warning())
    cut_off = bool(codes & {"not_corrected", *_OF_MISSED_EVENTS})
    if molecules_differ(result.population):  # Those states were the pooled form's.
        unsupported = ()
    found += [*_of_components(result, tuple(unsupported), cut_off), *_of_shape(result)]
    is_said = bool(codes & _OF_MISSED_EVENTS)
    return tuple(warning for warning in ranked(found) if not (is_said and warning.code == "too_fast"))


def _of_components(
    result: FitResult, unsupported: tuple[str, ...], cut_off: bool
) -> Iterator[AnalysisWarning]:
    """Components whose numbers mean little. A ``cut_off`` that has its own warning explains crowded rates."""
    crowded, vague = [], []
    for state in STATES:
        components = components_of(quoted(result).estimates, state)
        if state in unsupported:
            yield AnalysisWarning(
                "not_determined",
                f"The form has {len(components)} {state} components, which is more components than the data support.",
                "Do not trust the separate time constants and areas, or their intervals.",
            )
        runs = crowds(components)
        if not cut_off and any(len(run) > 1 for run in runs):
            crowded.append(state)
        alone = [run[0] for run in runs if len(run) == 1]
        times = [component.time_constant for component in alone]
        if np.diff(np.log([time.value for time in times])).min(initial=np.inf) < np.log(_TWIN_RATIO):
            finding = f"Two {state} rates nearly coincide, so their separate weights mean little."
            yield AnalysisWarning("not_determined", finding)
        vague += [time.name for time in times if not time.error < time.value]
    if crowded:
        yield AnalysisWarning(
            "not_determined",
            f"Some {' and '.join(crowded)} rates crowd together to mimic a peak, as after one-way steps or a "
            "cut-off in the record, so their separate weights mean nothing.",
        )
    if vague:
        yield AnalysisWarning("not_determined", f"The data do not determine: {', '.join(vague)}.")


def _of_shape(result: FitResult) -> Iterator[AnalysisWarning]:
    """Signs that the form is too small for the record."""
    form, estimates, _ = quoted(result)
    for state in STATES:
        if len(components_of(estimates, state)) == MAX_COMPONENTS:
            finding = f"The {state} state reached the limit of {MAX_COMPONENTS} components."
            yield AnalysisWarning("poor_fit", finding, "The form is only an approximation.")
    # Errors of idealisation correlate the idealised dwells, whatever the molecule does.
    # So do differences between molecules.
    if result.observed == "samples" or molecules_differ(result.population):
        return
    ranks = ranks_of(result.ranks)
    if any(size_for(state, ranks) > max(form.size(state), result.form.size(state)) for state in STATES):
        yield AnalysisWarning(
            "poor_fit",
            "The rank test finds more correlation than this form carries: it may be drift, or too weak to earn "
            "another substate.",
        )


def _of_unseen(result: FitResult, trajectory: Trajectory) -> Iterator[AnalysisWarning]:
    """What the fit did not see."""
    form = quoted(result).form
    taken_as_exact = result.observed == "dwells" and not result.corrected_dead_time
    if taken_as_exact and (cut_off := trajectory.suggested_dead_time()) > trajectory.dead_time:
        finding = (
            f"Dwells briefer than about {format_time(cut_off)} are missing, and that was not corrected for."
        )
        yield AnalysisWarning("not_corrected", finding, "The true dwells are shorter. Set that dead time.")
    if form.frame_time and not form.dead_time:
        spectra = [form.spectrum(state) for state in STATES]
        hidden = max(
            (spectrum.weights @ hidden_probabilities(spectrum.rates, form.frame_time)).real
            for spectrum in spectra
        )
        if hidden > _NOTABLE_FRACTION:
            yield AnalysisWarning(
                "not_corrected",
                f"About {hidden:.0%} of dwells are too short to show in a frame.",
                "The form describes the dwells as they were seen, and the true ones are shorter.",
            )
    gaps = trajectory.gaps_in_scheme and trajectory.gap_after.any()
    if gaps and trajectory.critical_time:
        yield AnalysisWarning(
            "too_slow",
            f"Off dwells above the critical time of {format_time(trajectory.critical_time)} were counted but not "
            "timed, so the slowest off rate and the off mean are extrapolations.",
        )
    if result.method == "pairs":
        consequence = Message("Use ", Advice("method", "sequence"), ".")
        if gaps or trajectory.complete.mean() < _LEAST_COMPLETE:
            yield AnalysisWarning(
                "method", "The pairs leave out censored dwells and gaps, which biases them.", consequence
            )
        if min(map(form.size, STATES)) > 1:
            finding = "With several substates in both states, pairs fix the rates and weights but not every connection."
            yield AnalysisWarning("method", finding, consequence)
