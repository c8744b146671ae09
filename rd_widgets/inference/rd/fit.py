"""The RD form of a trajectory, in the three stages of Section IV."""

import inspect
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from threading import Event
from typing import Any, NamedTuple

from ...common.messages import ranked
from ...common.progress import Monitor, Progress
from ...common.progress_bar import with_progress_bar
from ...common.states import PAIRS, STATES, Pair
from ...data.trajectory import Trajectory
from ...kinetics.model import joint_generator
from ...kinetics.rd_form import RDForm
from ...observation.base import Observation
from ..choice import as_fitted, observe
from ..dwells import hidden_probabilities, require_dwells
from ..estimators import Choice, choose, is_open
from ..population.likelihood import FEWEST_MOLECULES, may_stand_for_molecules
from .apparent import ApparentFitter
from .finishing import PooledFit
from .intervals import Quadratic
from .objectives import Pairs, ThroughObservation
from .parameters import FormPoint, Likelihood
from .ranks import RankEstimate, estimate_rank, ranks_of
from .reporting import inside, report
from .result import Candidate, FitResult, FittedForm
from .samples import SampleFitter
from .scan import corrected
from .settings import FitSettings
from .shapes import MoleculeFitter, ShapeFitter, Trial, first_shape, size_for
from .spectrum import SpectrumEstimate
from .starts import from_form


@with_progress_bar
def fit(
    trajectory: Trajectory,
    *,
    components: Mapping[str, int] | None = None,
    ranks: Mapping[Pair, int] | None = None,
    sizes: Mapping[str, int] | None = None,
    method: str = "sequence",
    starts: int = 8,
    seed: int = 0,
    start: RDForm | None = None,
    check: bool = True,
    use_samples: bool | str = True,
    find_dead_time: bool = True,
    scan_dead_time: bool = True,
    population: bool = True,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> FitResult:
    """Fit an RD form: first the spectra, then the ranks, then the form with its errors (Section IV).

    Nothing needs to be given: BIC chooses whatever is left open. A list of dwells is corrected for the events
    that its dead time hides. A sampled trace is fitted in that way too, or by its samples where it needs them.

    Parameters
    ----------
    trajectory : Trajectory
        The record, with at least 10 complete dwells in each state.
    components : dict of str to int, optional
        The number of exponentials in "on" or "off", in place of stage 1's.
    ranks : dict of (str, str) to int, optional
        The rank of a joint density, such as ``{("on", "off"): 2}``, in place of stage 2's.
    sizes : dict of str to int, optional
        The number of substates in "on" or "off", in place of what the ranks imply.
    method : {"sequence", "pairs"}
        The exact likelihood, or the paper's sum over successive pairs of dwells.
    starts : int
        How many starting points are tried for the first shape.
    seed : int
        Of the random starting points.
    start : RDForm, optional
        A form to refine. Its shape is kept, and nothing is searched.
    check : bool
        Whether to run `check_fit` on the result.
    use_samples : bool or "always"
        For a sampled trace. True chooses between its samples and its idealised dwells with a dead time, and
        "always" takes the samples. False takes the idealised dwells as they are.
    find_dead_time : bool
        Whether a list with no stated dead time is corrected for the cut-off that it shows, if any.
    scan_dead_time : bool
        Whether a list with a dead time is fitted again at longer ones, to see which numbers depend on it.
    population : bool
        Whether the molecules of a pool may differ, by a scatter of their time scales or in classes. The form is then
        the typical molecule's, or the commonest class's. False takes them as one molecule.
    progress : callable or False, optional
        Called as ``progress(fraction, text)``. By default a notebook shows a bar; False shows none.
    cancel : threading.Event, optional
        Setting it raises `Cancelled`.

    Returns
    -------
    FitResult
        Its ``corrected_form`` is the molecule's own, and the one to quote.

    References
    ----------
    Flomenbom and Silbey, "Unique mechanisms from finite two-state trajectories", Section IV.

    Examples
    --------
    >>> import rd_widgets as rd
    >>> result = rd.fit(rd.examples.scheme("flomenbom_silbey").simulate(2000))
    >>> result.corrected_form
    <RDForm: 1 on and 2 off substates>
    """
    require_dwells(trajectory)
    settings = FitSettings(
        components,
        ranks,
        sizes,
        method,
        starts,
        seed,
        start,
        check,
        use_samples,
        find_dead_time,
        scan_dead_time,
        population,
    )
    monitor, given = Monitor(progress, cancel), settings.given(_DEFAULTS)
    if method == "sequence" and is_open(trajectory, use_samples):
        result = _fit_trace(trajectory, given, monitor)
    else:
        result = _pooled_fit(trajectory, settings, monitor.part(0, 0.9)).finished(monitor.part(0.9, 1))
    monitor.report(1, "Done")
    return replace(result, settings=given)


_DEFAULTS = {field.name: inspect.unwrap(fit).__kwdefaults__[field.name] for field in fields(FitSettings)}
_FIRST_SIZE_IN_POOL = 2  # Substates in a state. Larger forms are slow to fit.


def _pooled_fit(
    trajectory: Trajectory, settings: FitSettings, monitor: Monitor, *, may_limit: bool = True
) -> PooledFit:
    """The three stages, with all molecules taken as one.

    Such a fit imitates differences between molecules with ever more substates, at great cost. So if it ``may_limit``
    them, and the ranks of a pool call for many, it first stops at a few.
    """
    trajectory = as_fitted(trajectory, settings.use_samples if settings.method == "sequence" else False)

    monitor.report(0, "Stage 1: the spectra")
    fitter = ApparentFitter(trajectory, settings.starts, settings.seed, monitor)
    spectra = {x: fitter.spectra[x].estimate(x, settings.component_count(x)) for x in STATES}

    monitor.report(0.1, "Stage 2: the ranks")
    found = {pair: estimate_rank(trajectory, pair, checkpoint=monitor.check) for pair in PAIRS}

    monitor.report(0.15, "Stage 3: the form")
    observation = observe(trajectory, monitor.check)
    stages = _FirstStages(trajectory, observation, fitter, spectra, found)
    third_stage = _THIRD_STAGE[observation.observed]
    limited = settings.with_most_substates(_FIRST_SIZE_IN_POOL)
    is_pool = may_limit and settings.population and trajectory.molecule_count >= FEWEST_MOLECULES
    if is_pool and limited and max(size_for(x, ranks_of(found)) for x in STATES) > _FIRST_SIZE_IN_POOL:
        result, unsupported = third_stage(stages, limited, monitor.part(0.15, 1))
        if result.corrected_form and may_stand_for_molecules(trajectory, *result.corrected_form._phases):
            in_full = partial(_pooled_fit, trajectory, may_limit=False)
            return PooledFit(trajectory, result, unsupported, settings, in_full)
        return _pooled_fit(trajectory, settings, monitor.part(1, 1), may_limit=False)
    return PooledFit(trajectory, *third_stage(stages, settings, monitor.part(0.15, 1)), settings)


def choose_estimator(trajectory: Trajectory, use_samples: bool | str, monitor: Monitor) -> Choice:
    """How every fit, search and comparison is to take ``trajectory``."""
    return choose(trajectory, use_samples, _fit_chosen, monitor)


def _fit_chosen(record: Trajectory, monitor: Monitor, **keywords: Any) -> PooledFit:
    require_dwells(record)
    return _pooled_fit(record, _for_trace(keywords), monitor)


def _for_trace(keywords: dict[str, Any]) -> FitSettings:
    """The dead time of a trace is the instrument's, so it needs no scan."""
    return replace(FitSettings(**_DEFAULTS | keywords), scan_dead_time=False)


def _fit_trace(trajectory: Trajectory, keywords: dict[str, Any], monitor: Monitor) -> FitResult:
    """Fit a trace by the estimator that suits it. Its ``form`` is the molecule's own either way."""
    middle = 0.45 if (changes_stages := keywords.keys() - {"check", "population", "scan_dead_time"}) else 0.9
    choice = choose(trajectory, True, _fit_chosen, monitor.part(0, middle), needs_form=True)
    if (pooled := choice.fit) is None or changes_stages:
        pooled = _fit_chosen(choice.record, monitor.part(middle, 0.9), **keywords)
    elif keywords:
        pooled = replace(pooled, settings=_for_trace(keywords))
    result = pooled.finished(monitor.part(0.9, 1))
    if choice.dead_time and (form := result.corrected_form) is not None:
        result = replace(
            result,
            form=form,
            estimates=result.corrected_estimates,
            log_likelihood=form.log_likelihood(choice.record),
            parameter_count=from_form(form).shape.parameter_count,
        )
    warnings = ranked([*choice.warnings, *result.warnings])
    return replace(result, notes=(*choice.notes, *result.notes), warnings=warnings)


_HIDDEN_FRACTION = 0.01  # From this fraction on, dwells that fall between frames are worth correcting for.
_WORSE_IN_FRAMES = 5.0  # A form in continuous time that fits this much worse cannot have made the frames.
_PAIRS_PER_DWELL = 3.5  # About how many times the sum over pairs counts the information in each dwell.
# The stretches whose scatter gives the errors of the sum over pairs.
_DWELLS_PER_PIECE, _FEWEST_PIECES, _MOST_PIECES = 40, 5, 300


class _FirstStages(NamedTuple):
    """A record, and what stages 1 and 2 found in its dwells."""

    trajectory: Trajectory
    observation: Observation
    apparent: ApparentFitter
    spectra: dict[str, SpectrumEstimate]
    ranks: dict[Pair, RankEstimate]


def _form_of_dwells(
    stages: _FirstStages, settings: FitSettings, monitor: Monitor
) -> tuple[FitResult, list[str]]:
    """The form of the dwells as they were seen, and then the molecule's own."""
    trajectory, observation, fitter, spectra, ranks = stages
    cut_off = settings.find_dead_time and trajectory.suggested_dead_time()
    is_unstated = bool(cut_off) and not fitter.observation.sequence.dead_time
    correction = corrected(trajectory, None, settings, monitor.part(0, 0.8)) if is_unstated else None
    monitor = monitor.part(0.8 if is_unstated else 0, 1)
    objective: Likelihood = fitter.sequence
    if settings.start is not None:
        trial = fitter.refine(from_form(settings.start))
    else:
        first = first_shape(spectra, ranks, settings.low, settings.high)
        if correction is not None and correction.form is not None:
            # A search would only add components that mimic the cut-off.
            trial, objective = fitter.rough(first), fitter.binned
        else:
            trial = fitter.choose(first, settings.low, settings.high, monitor.part(0, 0.3), ranks_of(ranks))

    monitor.report(0.3, "Stage 3: the errors")
    dead_time, frame_time, sandwich = fitter.observation.sequence.dead_time, trajectory.frame_time, None
    if settings.method == "pairs":
        objective = pairs = Pairs(trajectory, monitor.check)
        trial = fitter.refine(trial.point, pairs, _PAIRS_PER_DWELL)
        sandwich = _with_sandwich_errors(inside(trial.point), pairs, fitter.dwell_count)
    elif frame_time and not dead_time and _hides_dwells(trial.point, frame_time):
        between_frames = ThroughObservation(observation)
        continuous = fitter.refine(trial.point, between_frames)
        if continuous.converged and continuous.log_likelihood > trial.log_likelihood - _WORSE_IN_FRAMES:
            trial, objective, frame_time = continuous, between_frames, None
    # Under a dead time this is not the form to quote, nor may it be in a pool. So it too is profiled less.
    may_give_way = bool(dead_time or cut_off) or (
        settings.population and may_stand_for_molecules(trajectory, *joint_generator(trial.point.passages()))
    )
    is_likelihood = sandwich is None and objective is not fitter.binned
    fitted, trial = report(
        trial,
        objective,
        dwell_count=fitter.dwell_count,
        limits=fitter.limits,
        monitor=monitor,
        dead_time=dead_time,
        frame_time=frame_time,
        quadratic=sandwich,
        costly=objective is not fitter.sequence or may_give_way,
        profile=is_likelihood,
    )
    if not is_likelihood:
        trial = replace(trial, log_likelihood=float(fitter.sequence(trial.point)[0]))
    result = replace(_result(stages, fitted, trial, fitter), method=settings.method)
    if not is_unstated:
        correction = corrected(trajectory, (fitter, trial.point), settings, monitor.part(0.35, 1))
    if correction is not None:
        result = replace(
            result,
            corrected_form=correction.form,
            corrected_estimates=correction.estimates,
            corrected_dead_time=correction.dead_time,
            dead_time_fits=correction.scan,
            notes=correction.notes,
            warnings=correction.warnings,
        )
        if correction.form is not None:  # The flaws of the apparent form no longer matter.
            return replace(result, converged=correction.converged), []
    elif frame_time and _hides_dwells(trial.point, frame_time):
        result = replace(result, corrected_form=None, corrected_estimates=())
    return result, [state for index, state in enumerate(STATES) if not fitter.supports(trial.point, index)]


def _form_of_samples(
    stages: _FirstStages, settings: FitSettings, monitor: Monitor
) -> tuple[FitResult, list[str]]:
    """The molecule's own form, from the likelihood of the samples."""
    fitter = SampleFitter(stages.observation, stages.apparent, settings.seed, monitor)
    if settings.start is None:
        trial = fitter.choose(settings.low, settings.high, ranks_of(stages.ranks), monitor.part(0.1, 0.8))
    else:
        trial = fitter.refine(from_form(settings.start))

    monitor.report(0.8, "Stage 3: the errors")
    unsupported = [
        x for k, x in enumerate(STATES) if settings.component_count(x) and not fitter.supports(trial, k)
    ]
    likelihood = ThroughObservation(trial.observation, monitor.check)
    fitted, trial = report(
        trial, likelihood, dwell_count=fitter.dwell_count, limits=fitter.limits, monitor=monitor, costly=True
    )
    return replace(_result(stages, fitted, trial, fitter), warnings=tuple(fitter.warnings())), unsupported


_THIRD_STAGE = {"dwells": _form_of_dwells, "samples": _form_of_samples}
"""Each gives the result before its checks, and the states that have more components than BIC supports."""


def refined(trajectory: Trajectory, form: RDForm, method: str, monitor: Monitor) -> FormPoint:
    """The maximum nearest to a form that was fitted to a record like this one, with no search and no errors."""
    require_dwells(trajectory)
    fitter, start = ApparentFitter(trajectory, 1, 0, monitor), from_form(form)
    if method == "pairs":
        return fitter.refine(start, Pairs(trajectory, monitor.check), _PAIRS_PER_DWELL).point
    if form.apparent or trajectory.frame_time is None:
        return fitter.refine(start).point
    return MoleculeFitter(observe(trajectory, monitor.check), fitter, 0, monitor).refine(start).point


def _with_sandwich_errors(point: FormPoint, pairs: Pairs, dwell_count: int) -> Quadratic:
    count = min(max(dwell_count // _DWELLS_PER_PIECE, _FEWEST_PIECES), _MOST_PIECES)
    return Quadratic(point, pairs, dwell_count / 2, (pairs(point, part, count) for part in range(count)))


def _result(stages: _FirstStages, fitted: FittedForm, trial: Trial, fitter: ShapeFitter) -> FitResult:
    """The result of a fit that has nothing to correct."""
    candidates = []
    for tried in sorted(fitter.trials.values(), key=fitter.bic):
        sizes, components = (
            dict(zip(STATES, n, strict=True)) for n in (tried.shape.sizes, tried.shape.components)
        )
        candidates.append(Candidate(sizes, components, tried.log_likelihood, fitter.bic(tried)))
    return FitResult(
        form=fitted.form,
        estimates=fitted.estimates,
        corrected_form=fitted.form,
        corrected_estimates=fitted.estimates,
        log_likelihood=trial.log_likelihood,
        converged=trial.converged,
        parameter_count=trial.shape.parameter_count,
        dwell_count=fitter.dwell_count,
        spectra=stages.spectra,
        ranks=stages.ranks,
        candidates=tuple(candidates),
        data_summary=stages.trajectory.summary(),
        observed=trial.observation.observed,
        notes=trial.observation.describe(),
        method="sequence",
        warnings=(),
        checks=None,
        settings={},
    )


def _hides_dwells(point: FormPoint, frame_time: float) -> bool:
    """Whether enough of either state's dwells fall between two frames to be worth correcting for."""
    hidden = point.shape.by_state(point.spectrum_weights * hidden_probabilities(point.rates, frame_time))
    return bool(max(hidden) > _HIDDEN_FRACTION)
