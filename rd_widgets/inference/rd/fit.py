"""The RD form of a trajectory, in the three stages of Section IV."""

from collections.abc import Mapping
from dataclasses import replace
from threading import Event
from typing import Any

from ...common.errors import InputError
from ...common.limits import MAX_COMPONENTS, MAX_FORM_SIZE
from ...common.progress import Monitor, Progress
from ...common.states import PAIRS, STATES, Pair
from ...data.trajectory import Trajectory
from ...kinetics.likelihood.observed import ListedDwells
from ...kinetics.rd_form import RDForm
from ..checks import check_fit
from ..dwells import checked_count, checked_seed, require_dwells
from .form.errors import estimates_of
from .form.objectives import Pairs, ThroughInstrument
from .form.parameters import Likelihood
from .form.shapes import bounds, first_shape
from .form.sparsest import reported
from .form.starts import from_form
from .result import Candidate, FitResult
from .stage2_ranks import estimate_rank
from .stage3_form import FormFitter, Trial
from .warnings import hidden_share, warnings_of

_STARTS = 8
_HIDDEN_SHARE = 0.01  # From here on, dwells that fall between frames are worth correcting for.


def fit(
    trajectory: Trajectory,
    *,
    components: Mapping[str, int] | None = None,
    ranks: Mapping[Pair, int] | None = None,
    sizes: Mapping[str, int] | None = None,
    method: str = "sequence",
    starts: int = _STARTS,
    seed: int = 0,
    start: RDForm | None = None,
    check: bool = True,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> FitResult:
    """Fit an RD form: the spectra, then the ranks, then the connections' densities with their errors.

    Nothing needs to be given. ``components`` overrides stage 1 for either state, and ``ranks`` or ``sizes``
    override stage 2; BIC chooses whatever is left open. ``method`` is "sequence", the exact likelihood, or
    "pairs", the paper's sum over successive pairs. ``starts`` and ``seed`` set the starting points. With a
    ``start``, that form is refined and nothing is searched. ``check`` runs ``check_fit``.
    ``progress(fraction, text)`` is called as the work goes on; setting ``cancel`` raises ``Cancelled``.
    """
    require_dwells(trajectory)
    if method not in ("sequence", "pairs"):
        raise InputError(f'The method is "sequence" or "pairs", not {method!r}.')
    checked_count(starts, "The number of starts", 10_000)
    checked_seed(seed)
    components = _checked(components, "components", STATES, MAX_COMPONENTS)
    ranks = _checked(ranks, "ranks", PAIRS, MAX_FORM_SIZE)
    sizes = _checked(sizes, "sizes", STATES, MAX_FORM_SIZE)
    if start is not None and (components or ranks or sizes):
        raise InputError("A start has its own shape, so components, ranks and sizes cannot be given with it.")
    low, high = bounds(components, ranks, sizes)

    monitor = Monitor(progress, cancel)
    monitor.report(0, "Stage 1: the spectra")
    fitter = FormFitter(trajectory, starts, seed, monitor)
    spectra = {state: fitter.spectra[state].estimate(state, components.get(state)) for state in STATES}
    monitor.report(0.1, "Stage 2: the ranks")
    found = {pair: estimate_rank(trajectory, pair, checkpoint=monitor.check) for pair in PAIRS}
    if start is None:
        trial = fitter.choose(first_shape(spectra, found, low, high), low, high, monitor.part(0.15, 0.8))
    else:
        trial = fitter.refine(from_form(start), fitter.sequence)

    monitor.report(0.8, "Stage 3: the final form")
    sequence: Likelihood = fitter.sequence
    objective, frame_time = sequence, trajectory.frame_time
    if method == "pairs":
        objective = Pairs(trajectory, monitor.check)
        trial = fitter.refine(trial.point, objective, weight=3.5)
    elif (
        frame_time
        and not fitter.likelihood.dead_time
        and hidden_share(trial.point, frame_time) > _HIDDEN_SHARE
    ):
        sampled = ThroughInstrument(ListedDwells(fitter.likelihood))
        corrected = fitter.refine(trial.point, sampled)
        if corrected.converged and corrected.log_likelihood > trial.log_likelihood - 5:
            trial, objective, frame_time = corrected, sampled, None
    point = reported(trial.point, objective, fitter.dwell_count, monitor)
    form = RDForm(point.passages(), dead_time=fitter.likelihood.dead_time, frame_time=frame_time)

    monitor.report(0.88, "Stage 3: the errors")
    pieces = None
    if isinstance(objective, Pairs):
        parts = min(max(fitter.dwell_count // 40, 5), 300)
        pieces = (objective(point, part, parts) for part in range(parts))
    estimates = estimates_of(point, objective, fitter.dwell_count / 2, form.dead_time, pieces)
    unsupported = [state for index, state in enumerate(STATES) if not fitter.supports(point, index)]
    checks = None
    if check:
        monitor.report(0.96, "Checking the fit")
        checks = check_fit(form, trajectory)
    monitor.report(1, "Done")
    given = {"components": components, "ranks": ranks, "sizes": sizes, "method": method, "starts": starts}
    given |= {"seed": seed, "start": start, "check": check}
    defaults = fit.__kwdefaults__ or {}
    result = FitResult(
        form=form,
        log_likelihood=float((sequence if method == "pairs" else objective)(point)[0]),
        converged=trial.converged,
        warnings=(),
        method=method,
        parameter_count=point.shape.parameter_count,
        dwell_count=fitter.dwell_count,
        spectra=spectra,
        ranks=found,
        candidates=tuple(
            _candidate(tried, fitter) for tried in sorted(fitter.trials.values(), key=fitter.bic)
        ),
        estimates=estimates,
        checks=checks,
        data_summary=trajectory.summary(),
        settings={name: value for name, value in given.items() if value not in (defaults[name], {})},
        corrected_form=None if form.apparent else form,
        corrected_estimates=() if form.apparent else estimates,
    )
    return replace(result, warnings=warnings_of(result, trajectory, unsupported))


def _checked(counts: Mapping[Any, int] | None, name: str, keys: tuple[Any, ...], most: int) -> dict[Any, int]:
    if counts is not None and (not isinstance(counts, Mapping) or any(key not in keys for key in counts)):
        raise InputError(f"Give {name} as a dict whose keys are among {keys}, not {counts!r}.")
    return {key: checked_count(count, f"{name}[{key!r}]", most) for key, count in (counts or {}).items()}


def _candidate(trial: Trial, fitter: FormFitter) -> Candidate:
    sizes, components = (
        dict(zip(STATES, n, strict=True)) for n in (trial.point.shape.sizes, trial.point.shape.components)
    )
    return Candidate(sizes, components, trial.log_likelihood, fitter.bic(trial))
