"""The RD form of a trajectory, in the three stages of Section IV."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from ..data.trajectory import Trajectory
from ..errors import InputError
from ..kinetics.rd_form import RDForm
from ..limits import MAX_COMPONENTS, MAX_FORM_SIZE
from ..states import PAIRS, STATES, Pair, other
from .dwells import checked_count, require_dwells
from .estimates import Estimate
from .fit_result import Candidate, FitResult
from .objectives import Pairs, SampledSequence
from .progress import Monitor, Progress
from .ranks import RankEstimate, estimate_rank
from .selection import FormFitter, Trial
from .sparsest import sparsest
from .spectrum import SpectrumEstimate
from .stages import Likelihood, Point, Shape, normalised
from .starts import from_form
from .uncertainty import estimates_of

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
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed must be a whole number that is not negative, not {seed!r}.")
    components = _checked(components, "components", STATES, MAX_COMPONENTS)
    ranks = _checked(ranks, "ranks", PAIRS, MAX_FORM_SIZE)
    sizes = _checked(sizes, "sizes", STATES, MAX_FORM_SIZE)
    if start is not None and (components or ranks or sizes):
        raise InputError("A start has its own shape, so components, ranks and sizes cannot be given with it.")
    low, high = _bounds(components, ranks, sizes)

    monitor = Monitor(progress, cancel)
    monitor.report(0, "Stage 1: the spectra")
    fitter = FormFitter(trajectory, starts, seed, monitor)
    spectra = {state: fitter.spectra[state].estimate(state, components.get(state)) for state in STATES}
    monitor.report(0.1, "Stage 2: the ranks")
    found = {pair: estimate_rank(trajectory, pair, checkpoint=monitor.check) for pair in PAIRS}
    if start is None:
        trial = fitter.choose(_first_shape(spectra, found, low, high), low, high, monitor.part(0.15, 0.8))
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
        and _hidden_share(trial.point, frame_time) > _HIDDEN_SHARE
    ):
        sampled = SampledSequence(fitter.likelihood, frame_time)
        corrected = fitter.refine(trial.point, sampled)
        if corrected.converged and corrected.log_likelihood > trial.log_likelihood - 5:
            trial, objective, frame_time = corrected, sampled, None
    point = _tidied(trial.point, objective, fitter.dwell_count, monitor)
    form = RDForm(point.passages(), dead_time=fitter.likelihood.dead_time, frame_time=frame_time)

    monitor.report(0.88, "Stage 3: the errors")
    pieces = None
    if isinstance(objective, Pairs):
        parts = min(max(fitter.dwell_count // 40, 5), 300)
        pieces = (objective(point, part, parts) for part in range(parts))
    estimates = estimates_of(point, objective, fitter.dwell_count / 2, form.dead_time, pieces)
    warnings = [*trajectory.warnings, *_doubts(replace(trial, point=point), fitter, found, estimates, form)]
    if (
        method == "pairs"
        and trajectory.complete.mean() < 0.98
        or method == "pairs"
        and trajectory.critical_time
    ):
        warnings.append(
            'The pairs leave out censored dwells and gaps, which biases them. Use method="sequence".'
        )
    checks = None
    if check:
        from .checks import check_fit

        monitor.report(0.96, "Checking the fit")
        checks = check_fit(form, trajectory)
        warnings += checks.warnings
    monitor.report(1, "Done")
    given = {"components": components, "ranks": ranks, "sizes": sizes, "method": method, "starts": starts}
    given |= {"seed": seed, "start": start, "check": check}
    defaults = fit.__kwdefaults__ or {}
    return FitResult(
        form=form,
        log_likelihood=(sequence if method == "pairs" else objective)(point)[0],
        converged=trial.converged,
        warnings=tuple(dict.fromkeys(warnings)),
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
    )


def _checked(counts: Mapping[Any, int] | None, name: str, keys: tuple[Any, ...], most: int) -> dict[Any, int]:
    if counts is not None and (not isinstance(counts, Mapping) or any(key not in keys for key in counts)):
        raise InputError(f"Give {name} as a dict whose keys are among {keys}, not {counts!r}.")
    return {key: checked_count(count, f"{name}[{key!r}]", most) for key, count in (counts or {}).items()}


def _size_for(state: str, ranks: Mapping[Pair, int]) -> int:
    """The substates that a state needs: its rank of entry, and any rank that reaches across it."""
    return max(ranks.get(pair, 1) for pair in [(other(state), state), ("on", "on"), ("off", "off")])


def _bounds(components: dict[str, int], ranks: dict[Pair, int], sizes: dict[str, int]) -> tuple[Shape, Shape]:
    """The smallest and largest shapes that the overrides allow."""
    least = [sizes.get(x, _size_for(x, ranks)) for x in STATES]
    fixed = [x in sizes or (other(x), x) in ranks for x in STATES]
    low = Shape(tuple(least), tuple(components.get(x, 1) for x in STATES))
    high = Shape(
        tuple(size if held else MAX_FORM_SIZE for size, held in zip(least, fixed, strict=True)),
        tuple(components.get(x, MAX_COMPONENTS) for x in STATES),
    )
    if not any(_shapes_between(low, high)):
        raise InputError(
            f"Sizes of {least[0]} on and {least[1]} off substates need more components than {components}: "
            "a state has at least as many components as any rank that involves it."
        )
    return low, high


def _shapes_between(low: Shape, high: Shape) -> Iterator[Shape]:
    first = np.array(low.sizes + low.components)
    for steps in np.ndindex(*(np.array(high.sizes + high.components) - first + 1)):
        counts = (first + steps).tolist()
        if (shape := Shape(tuple(counts[:2]), tuple(counts[2:]))).is_possible():
            yield shape


def _first_shape(
    spectra: Mapping[str, SpectrumEstimate], found: Mapping[Pair, RankEstimate], low: Shape, high: Shape
) -> Shape:
    """The allowed shape nearest to the findings of stages 1 and 2."""
    ranks = {pair: estimate.rank for pair, estimate in found.items()}
    # Drift inflates ranks, so the search starts no more than one above what the spectra show.
    most = max(len(spectrum.rates) for spectrum in spectra.values()) + 1
    sizes = np.clip([min(_size_for(x, ranks), most) for x in STATES], low.sizes, high.sizes).tolist()
    counts = [
        max(len(spectra[x].rates), min(max(sizes), max(ranks[p] for p in PAIRS if x in p))) for x in STATES
    ]
    wanted = Shape(tuple(sizes), tuple(np.clip(counts, low.components, high.components).tolist()))
    if wanted.is_possible():
        return wanted
    goal = np.array(wanted.sizes + wanted.components)
    return min(
        _shapes_between(low, high), key=lambda shape: np.abs(goal - (shape.sizes + shape.components)).sum()
    )


def _hidden_share(point: Point, frame_time: float) -> float:
    """The larger of the two states' chances that a dwell begins and ends between two frames."""
    scaled = point.rates * frame_time
    hidden = point.areas.sum(axis=2) @ point.entry * (1 + np.expm1(-scaled) / scaled)
    return max(float(hidden[own].sum()) for own, _, _ in point.shape.blocks)


def _tidied(point: Point, objective: Likelihood, dwell_count: int, monitor: Monitor) -> Point:
    """The sparsest form, with weights that the climb had all but taken to zero made zero."""
    before = objective(point)[0]
    vanishing = (point.weights * point.entry[:, None] * dwell_count < 0.02) & (point.weights < 1e-4)
    for weights in (np.where(vanishing, 0, point.weights), point.weights):
        tidy = sparsest(Point(point.shape, point.rates, normalised(weights)), monitor.check)
        with np.errstate(all="ignore"):
            if objective(tidy)[0] > before - 0.05:
                return tidy
    return point


def _doubts(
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
    for state, (rates, _), count in zip(STATES, point.parts(), shape.components, strict=True):
        weights = [item for item in estimates if item.name.startswith(f"{state} weight")]
        supported = len(fitter.spectra[state].estimate(state, None).rates)
        if count > max(supported, *shape.sizes) and any(item.low <= 0 <= item.high for item in weights):
            yield f"The form has {count} {state} components, more than the data support ({supported})."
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
    if any(_size_for(x, ranks) > size for x, size in zip(STATES, shape.sizes, strict=True)):
        yield (
            "The rank test finds more correlation than this form carries. "
            "It may be too weak to earn another substate, or it may be drift."
        )
    if form.frame_time and not form.dead_time and (share := _hidden_share(point, form.frame_time)) > 0.05:
        yield (
            f"About {share:.0%} of dwells are too short to show in a frame. The form describes the dwells as they "
            "were seen, and the true ones are shorter."
        )


def _candidate(trial: Trial, fitter: FormFitter) -> Candidate:
    sizes, components = (
        dict(zip(STATES, n, strict=True)) for n in (trial.point.shape.sizes, trial.point.shape.components)
    )
    return Candidate(sizes, components, trial.log_likelihood, fitter.bic(trial))
