"""From an RD form to the reversible schemes that could lie behind it."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from threading import Event
from typing import Any

from ...common.errors import Cancelled
from ...common.messages import Advice, AnalysisWarning, Message
from ...common.progress import Monitor, Progress
from ...common.progress_bar import with_progress_bar
from ...common.validation import checked_seed, checked_switch
from ...data.trajectory import Trajectory
from ...kinetics.model import checked_trajectory
from ...kinetics.rd_form import RDForm
from ..checks.check_fit import LEVEL
from ..checks.reversibility import irreversible, reversibility_p_value
from ..choice import observe, observe_for
from ..parallel import Workers, check_executor
from ..population.result import molecules_differ
from ..rd.fit import fit
from ..rd.result import FitResult
from ..schemes.multistart import checked_starts
from ..schemes.parameters import time_scales
from ..schemes.records import prepared
from .candidates import fit_topology
from .result import SchemeCandidate, SearchResult, grouped, within_noise
from .topologies import Topology, candidate_topologies, count_schemes, form_of, needs_of


@with_progress_bar
def search_schemes(
    trajectory: Trajectory,
    *,
    max_substates: int = 5,
    form: Any = None,
    slack: int = 0,
    use_samples: bool | str = True,
    find_dead_time: bool = True,
    population: bool = True,
    starts: int = 8,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> SearchResult:
    """Fit and rank the connected schemes in detailed balance that can have the data's RD form.

    A candidate has as many substates in each state as the form has components, and the form's rank.
    ``count_schemes`` says how many that leaves.

    Parameters
    ----------
    trajectory : Trajectory
        The record.
    max_substates : int
        The most substates in a scheme, from 2 to 7.
    form : RDForm or FitResult, optional
        The record's form. It is fitted if not given.
    slack : int
        Admits that many more substates than the form needs, and a rank that much higher.
    use_samples : bool or "always"
        For a sampled trace. True chooses between its samples and its idealised dwells with a dead time, and
        "always" takes the samples. False takes the idealised dwells as they are.
    find_dead_time : bool
        Whether to impose a dead time on a list that states none but plainly lacks its brief dwells.
    population : bool
        Whether the molecules of a pool may differ, as in `fit`. If they do, the schemes are the typical molecule's.
    starts : int
        The starting points for each scheme, up to 10,000.
    seed : int
        Sets the random starts.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Fits the schemes side by side. It does not affect the result.
    progress : callable or False, optional
        Called as ``progress(fraction, text)``. By default a notebook shows a bar; False shows none.
    cancel : threading.Event, optional
        Once it is set, the schemes fitted so far are returned.

    Returns
    -------
    SearchResult

    Examples
    --------
    >>> import rd_widgets as rd
    >>> found = rd.search_schemes(rd.examples.scheme("cco").simulate(1000))
    >>> [candidate.label for candidate in found.groups[0]][:2]
    ['C2-C1-O1', 'C2-O1-C1']
    """
    checked_trajectory(trajectory)
    total, starts = count_schemes(max_substates, slack=slack).total, checked_starts(starts)
    seed, monitor = checked_seed(seed), Monitor(progress, cancel)
    checked_switch(population, "population")
    check_executor(executor)
    try:
        (record,), (found_dead_time,), found_warnings, _ = prepared(
            trajectory, use_samples, find_dead_time, monitor.part(0, 0)
        )
        if form is None:
            form = fit(
                record,
                seed=seed,
                check=False,
                find_dead_time=False,
                scan_dead_time=False,
                population=population,
                progress=monitor.part(0, 0.15).report,
                cancel=cancel,
            )
            monitor = monitor.part(0.15, 1)
        differ = population and _molecules_differ(form, record, monitor)
    except Cancelled:
        warning = AnalysisWarning("cancelled", "Cancelled before any scheme was fitted.")
        return SearchResult((), total, 0, True, (warning,), math.nan)
    # A fit's own form suits the record as it was given, and its corrected form any dead time.
    scored, form = getattr(form, "form", form), form_of(form)
    form_value = math.nan if differ else _log_likelihood(form if found_dead_time else scored, record)
    topologies = candidate_topologies(max_substates, form, slack)

    outcomes: list[SchemeCandidate | None] = []
    try:
        monitor.report(0, str(count_schemes(max_substates, form=form, slack=slack)))
        workers = Workers(
            partial(fit_topology, record, time_scales(form), starts, seed, differ), executor, monitor
        )
        sizes = sorted({topology.size for topology in topologies})
        targets = dict(
            zip(sizes, workers.in_order((Topology.complete(*size), None) for size in sizes), strict=True)
        )
        for outcome in workers.as_done((topology, targets[topology.size]) for topology in topologies):
            outcomes.append(outcome)
            monitor.report(
                len(outcomes) / len(topologies), f"Fitted {len(outcomes):,} of {len(topologies):,} schemes"
            )
    except Cancelled:
        pass

    groups = grouped(outcome for outcome in outcomes if outcome is not None)
    cancelled = len(outcomes) < len(topologies)
    warnings = [*found_warnings, *record.warnings, *_form_warnings(form, max_substates)]
    if (p_value := reversibility_p_value(record)) < LEVEL:
        consequence = "Every scheme that is searched is in detailed balance, so none of them can be right."
        warnings.insert(0, irreversible(p_value, consequence))
    best = max(item.log_likelihood for item in groups[0]) if groups else math.nan
    if cancelled:
        finding = (
            f"Cancelled after {len(outcomes):,} of {len(topologies):,} schemes; a better one may remain."
        )
        warnings.append(AnalysisWarning("cancelled", finding))
    elif math.isfinite(form_value - best) and not within_noise(form_value - best, _freedom(form)):
        consequence = "The mechanism may be larger or out of detailed balance, or the record may drift."
        warnings.append(
            AnalysisWarning("poor_fit", "No scheme comes near the RD form's likelihood.", consequence)
        )
    if differ:
        finding = (
            "The molecules differ, so these are schemes for the typical molecule or the commonest class."
        )
        warnings.append(
            AnalysisWarning("molecules_differ", finding, "The fit of the RD form describes the others.")
        )
    if failed := outcomes.count(None):
        finding = f"{failed:,} of the schemes could not be fitted, and are left out."
        warnings.append(AnalysisWarning("failed_schemes", finding))
    return SearchResult(groups, total, len(topologies), cancelled, tuple(warnings), form_value)


def _molecules_differ(form: Any, record: Trajectory, monitor: Monitor) -> bool:
    """Whether the molecules differ, by the fit that gave ``form``. A bare form is fitted again to find out."""
    if not isinstance(form, FitResult) and record.molecule_count > 1:
        form = fit(
            record,
            start=form_of(form),
            check=False,
            find_dead_time=False,
            scan_dead_time=False,
            cancel=monitor.cancel,
        )
    return molecules_differ(getattr(form, "population", None))


def _log_likelihood(form: RDForm, record: Trajectory) -> float:
    """The form's lnL on the data that the schemes are fitted to. NaN for an apparent form and a fit of samples."""
    if observe_for(form, record).observed != observe(record).observed:
        return math.nan
    return form.log_likelihood(record, group_ends=True)


def _freedom(form: RDForm) -> int:
    """At most how many more parameters the form has than a scheme: 2R(N - R) against the 2(N - 1) of a tree."""
    on_count, off_count, rank = needs_of(form)
    size = on_count + off_count
    return 2 * rank * (size - rank) - 2 * (size - 1)


def _form_warnings(form: RDForm, max_substates: int) -> Iterator[AnalysisWarning]:
    on_count, off_count, _ = needs_of(form)
    if on_count + off_count > max_substates:
        needs = f"The RD form needs {on_count} on and {off_count} off substates, more than "
        finding = Message(needs, Advice("max_substates", max_substates), " allows.")
        yield AnalysisWarning("too_few_substates", finding, "The schemes listed are only approximations.")
    if form.size("on") != form.size("off"):
        yield AnalysisWarning(
            "one_way_steps",
            f"The RD form has {form.size('on')} on and {form.size('off')} off substates.",
            "A scheme in detailed balance gives equal numbers, so the mechanism may have one-way steps, which are "
            "not searched.",
        )
