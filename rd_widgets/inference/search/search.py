"""From an RD form to the reversible schemes that could lie behind it."""

import math
from concurrent.futures import Executor
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from ...common.errors import Cancelled, InputError
from ...common.progress import Monitor, Progress
from ...common.states import STATES, Array
from ...data.trajectory import Trajectory
from ...kinetics.model import checked_trajectory
from ...kinetics.rd_form import RDForm
from ...kinetics.scheme import Scheme
from ..dwells import checked_seed
from ..parallel import as_done, check_executor
from ..rd.fit import fit
from ..schemes.fit import checked_records
from ..schemes.identifiability import identifiable_count
from ..schemes.maximize import Maximizer
from ..schemes.parameters import Parameters, checked_starts
from .result import SchemeCandidate, SearchResult, grouped, within_noise
from .topologies import Topology, candidate_topologies, count_schemes, form_of, needs_of


def search_schemes(
    trajectory: Trajectory,
    *,
    max_substates: int = 5,
    form: Any = None,
    slack: int = 0,
    starts: int = 8,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> SearchResult:
    """Fit and rank the connected schemes in detailed balance that can have the data's RD form.

    A candidate has as many substates in each state as the form has components, and the form's rank.
    ``slack`` admits that many more substates, and a rank that much higher. ``form`` is an RD form or the
    result of ``fit``, and is fitted if not given; ``count_schemes`` says how many candidates it leaves.

    ``executor`` is any ``concurrent.futures`` executor, and does not affect the result. Once ``cancel`` is
    set, the schemes fitted so far are returned.
    """
    (trajectory,) = checked_records(checked_trajectory(trajectory))
    total, starts = count_schemes(max_substates, slack=slack).total, checked_starts(starts)
    check_executor(executor)
    checked_seed(seed)
    monitor = Monitor(progress, cancel)
    if form is None:
        try:
            form = fit(
                trajectory, seed=seed, check=False, progress=monitor.part(0, 0.1).report, cancel=cancel
            )
        except Cancelled:
            return SearchResult((), total, 0, True, ("Cancelled before the RD form was fitted.",), math.nan)
        monitor = monitor.part(0.1, 1)
    form = form_of(form)
    form_value = form.log_likelihood(trajectory, group_ends=True)
    topologies = candidate_topologies(max_substates, form, slack)

    times = [1 / np.abs(form.spectrum(state).rates) for state in STATES]
    task = partial(_fit_candidate, trajectory, times, starts, seed)
    outcomes: list[SchemeCandidate | None] = []
    try:
        monitor.report(0, str(count_schemes(max_substates, form=form, slack=slack)))
        for outcome in as_done(task, topologies, executor, monitor):
            outcomes.append(outcome)
            monitor.report(
                len(outcomes) / len(topologies), f"Fitted {len(outcomes):,} of {len(topologies):,} schemes"
            )
    except Cancelled:
        pass

    groups = grouped(outcome for outcome in outcomes if outcome is not None)
    cancelled = len(outcomes) < len(topologies)
    warnings = _form_warnings(form, max_substates)
    if cancelled:
        warnings.append(
            f"Cancelled after {len(outcomes):,} of {len(topologies):,} schemes; a better one may remain."
        )
    elif groups and not within_noise(
        form_value - max(item.log_likelihood for item in groups[0]), _freedom(form)
    ):
        warnings.append(
            "No scheme comes near the RD form's likelihood. The mechanism may be larger or out of detailed "
            "balance, or the record may drift."
        )
    if failed := outcomes.count(None):
        warnings.append(f"{failed:,} of the schemes could not be fitted, and are left out.")
    return SearchResult(groups, total, len(topologies), cancelled, tuple(warnings), form_value)


def _fit_candidate(
    trajectory: Trajectory,
    times: list[Array],
    starts: int,
    seed: int,
    cancel: Event | None,
    topology: Topology,
) -> SchemeCandidate | None:
    """Fit one scheme. Its random starts depend on the seed and on the scheme alone."""
    names, on_count = topology.names, topology.on_count
    rates = {(names[i], names[j]): 1.0 for link in topology.links for i, j in (link, link[::-1])}
    parameters = Parameters(Scheme(names[:on_count], names[on_count:], rates), reversible=True)
    shifts = np.zeros((1, len(rates)))
    maximizer = Maximizer(parameters, [trajectory], shifts, Monitor(cancel=cancel))
    rng = np.random.default_rng([seed, on_count, *np.ravel(topology.links)])
    explored = [
        maximizer.explore(
            maximizer.random_start(rng) if index % 3 == 2 else parameters.random_start(rng, *times)
        )
        for index in range(starts)
    ]
    try:
        top, converged = maximizer.finish(max(explored, key=lambda point: point.value), precise=False)
    except InputError:
        return None
    count = identifiable_count(parameters, shifts)
    return SchemeCandidate(
        scheme=parameters.scheme(top.x),
        label=topology.label,
        log_likelihood=float(top.value),
        parameter_count=count,
        aic=float(2 * count - 2 * top.value),
        bic=float(count * math.log(len(trajectory)) - 2 * top.value),
        converged=bool(converged),
        identifiable=count == parameters.count,
    )


def _freedom(form: RDForm) -> int:
    """At most how many more parameters the form has than a scheme: 2R(N - R) against the 2(N - 1) of a tree."""
    on_count, off_count, rank = needs_of(form)
    size = on_count + off_count
    return 2 * rank * (size - rank) - 2 * (size - 1)


def _form_warnings(form: RDForm, max_substates: int) -> list[str]:
    warnings = []
    on_count, off_count, _ = needs_of(form)
    if on_count + off_count > max_substates:
        warnings.append(
            f"The RD form needs {on_count} on and {off_count} off substates, more than max_substates="
            f"{max_substates} allows. The schemes listed are only approximations."
        )
    if form.size("on") != form.size("off"):
        warnings.append(
            f"The RD form has {form.size('on')} on and {form.size('off')} off substates. A scheme in detailed "
            "balance gives equal numbers, so the mechanism may have one-way steps, which are not searched."
        )
    return warnings
