"""Fitting the rates of a scheme by the likelihood of the whole sequence."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from threading import Event

from ...common.errors import InputError
from ...common.progress import Monitor, Progress
from ...common.progress_bar import with_progress_bar
from ...common.states import Pair
from ...common.validation import checked_seed, checked_switch
from ...data.trajectory import Trajectory
from ...kinetics.rules import Limits, Tied
from ...kinetics.scheme import Scheme
from ..choice import observe
from ..parallel import check_executor
from ..population.intervals import POOLED_SCAN, with_movement
from ..population.result import molecules_differ
from ..population.schemes import PoolFit, compare_molecules
from .assessment import Assessment
from .conditions import VoltageDependent, assumed_conditions, conditions_of
from .identifiability import identifiable_count
from .intervals import correlations_of, estimates_of, maximum_with_intervals, search_note, warnings_of
from .multistart import Maximizers, checked_starts, highest_maxima
from .parameters import Fixed, Parameters
from .records import prepared
from .result import SchemeFitResult
from .scan import SchemeScan, scanned


@with_progress_bar
def fit_scheme(
    scheme: Scheme,
    trajectory: Trajectory | Sequence[Trajectory],
    *,
    fixed: Fixed = (),
    reversible: bool = False,
    tied: Tied | None = None,
    limits: Limits | None = None,
    concentrations: Sequence[float] | None = None,
    binding: Iterable[Pair] = (),
    reference_concentration: float | None = None,
    voltages: Sequence[float] | None = None,
    voltage_dependent: VoltageDependent = (),
    reference_voltage: float | None = None,
    use_samples: bool | str = True,
    find_dead_time: bool = True,
    scan_dead_time: bool = True,
    population: bool = True,
    starts: int | None = None,
    seed: int = 0,
    profile: bool = True,
    check: bool | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> SchemeFitResult:
    """Fit a scheme's rates to one record or several, by maximum likelihood.

    Missed events, noise, whole frames, censored dwells and groups cut at a critical time are allowed for.
    A rate is named by a pair (from, to). The scheme given, the one returned, ``fixed``, ``tied`` and
    ``limits`` all hold at the reference concentration and voltage.

    Parameters
    ----------
    scheme : Scheme
        The connections. Its rates are the first start, and its ``rules`` hold as well as the keywords below.
    trajectory : Trajectory or sequence of Trajectory
        The records.
    fixed : list of rates, or dict
        Rates to leave alone, or their values in 1/s.
    reversible : bool
        Whether to impose detailed balance, at every concentration and voltage.
    tied : dict, optional
        ``{rate: (other rate, factor)}`` keeps a rate at that multiple of another.
    limits : dict, optional
        ``{rate: (lowest, highest)}`` in 1/s, with None for no limit.
    concentrations : sequence of float, optional
        One for each record: in molar, or with ``binding`` in any unit. By default all are at the scheme's.
    binding : list of rates
        Those that are proportional to concentration, in place of the scheme's own binding steps.
    reference_concentration : float, optional
        By default the scheme's, or with ``binding`` the first record's.
    voltages : sequence of float, optional
        One for each record: in volts, or with ``voltage_dependent`` in any unit. By default all are at the scheme's.
    voltage_dependent : list of rates, or dict
        Those that are multiplied by exp(slope · (voltage - reference)), in place of the scheme's own. The slopes,
        per unit of voltage, are fitted. A dict gives those that are known, with None for the others.
    reference_voltage : float, optional
        By default the scheme's, or with ``voltage_dependent`` the first record's.
    use_samples : bool or "always"
        For a sampled trace. True chooses between its samples and its idealised dwells with a dead time, and
        "always" takes the samples. False takes the idealised dwells as they are.
    find_dead_time : bool
        Whether to impose a dead time on a list that states none but plainly lacks its brief dwells.
    scan_dead_time : bool
        Whether lists with a dead time are fitted again at longer ones. The interval of a rate that moves then
        spans the movement.
    population : bool
        Whether molecules may differ, by a scatter of their time scales or in classes. The rates are then the typical
        molecule's, or the commonest class's. Each record is another molecule or a pool. False takes all as one.
    starts : int, optional
        The number of starting points, the scheme's own rates included, up to 10,000. By default there is one
        for every two parameters if its own lead to a sharp and unique maximum nearby, and otherwise 13 to 25,
        with one more for each on-off link under a dead time.
    seed : int
        Sets the random starts.
    profile : bool
        Whether to take the intervals from the profile likelihood where the errors are not small. False is
        faster, and gives intervals that are symmetric in the logarithm and often too narrow.
    check : bool, optional
        The checks of the fit and the gap to the RD form are computed when first read. True computes them at
        once, and False never.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the starts and the profiles side by side. It does not affect the result.
    progress : callable or False, optional
        Called as ``progress(fraction, text)``. By default a notebook shows a bar; False shows none.
    cancel : threading.Event, optional
        Setting it raises ``Cancelled``.

    Returns
    -------
    SchemeFitResult

    Examples
    --------
    >>> import rd_widgets as rd
    >>> truth = rd.Scheme(["O"], ["C"], {("O", "C"): 300, ("C", "O"): 900})
    >>> record = truth.simulate(5000).with_dead_time(2e-4)
    >>> result = rd.fit_scheme(truth.with_rates({("O", "C"): 50}), record)
    >>> round(result.scheme.rates["O", "C"], -2)
    300.0
    """
    monitor = Monitor(progress, cancel)
    records, found_dead_times, warnings, notes = prepared(
        trajectory, use_samples, find_dead_time, monitor.part(0, 0)
    )
    scheme, conditions = conditions_of(
        scheme,
        len(records),
        concentrations=concentrations,
        binding=binding,
        reference_concentration=reference_concentration,
        voltages=voltages,
        voltage_dependent=voltage_dependent,
        reference_voltage=reference_voltage,
    )
    parameters = Parameters(scheme, fixed, reversible, tied, limits, conditions)
    dwell_count = sum(map(len, records))
    if dwell_count <= parameters.count:
        raise InputError(f"Too few dwells: {dwell_count} cannot determine {parameters.count} free rates.")
    starts, seed = None if starts is None else checked_starts(starts), checked_seed(seed)
    profile, check = checked_switch(profile, "profile"), None if check is None else bool(check)
    checked_switch(scan_dead_time, "scan_dead_time")
    checked_switch(population, "population")
    check_executor(executor)

    fitting = monitor.part(0, 0.6 if check else 1)
    maximizers = Maximizers(parameters, records, executor, monitor)
    count = identifiable_count(parameters, monitor)
    maxima = highest_maxima(maximizers, starts, seed, fitting.part(0, 0.7))
    maximum, others, intervals = maximum_with_intervals(
        maximizers, maxima.points, count, profile, fitting.part(0.7, 0.9)
    )
    in_pool = PoolFit(maximum, intervals)
    if population:
        in_pool = compare_molecules(maximizers.maximizer, records, maximum, intervals, count)
    differ = molecules_differ(in_pool.population)

    # The scan takes the molecules as alike.
    scan = SchemeScan(
        (), tuple(estimates_of(parameters, maximum.point.x, intervals if differ else in_pool.intervals))
    )
    if scan_dead_time and maximum.converged:
        scan = scanned(parameters, records, maximum.point, count, scan.estimates, fitting.part(0.9, 1))
    (best, converged), intervals, estimates = in_pool.maximum, in_pool.intervals, scan.estimates
    if differ:  # The other maxima, too, are those of alike molecules.
        estimates, others = with_movement(estimates_of(parameters, best.x, intervals), scan.estimates), []
        if scan.fits:
            notes.append(POOLED_SCAN)
    warnings += [
        *warnings_of(parameters, intervals, count, converged, maxima),
        *scan.warnings,
        *in_pool.warnings,
    ]
    schemes = [parameters.scheme(best.x, record) for record in range(len(records))]
    assessment = Assessment(
        schemes, records, float(best.value), warnings, skip=check is False, rescaled=in_pool.rescaled
    )
    if check:
        assessment.complete(monitor.part(0.6, 1))
    observations = [observe(record) for record in records]
    notes += [note for observation in observations for note in observation.describe()]
    notes += assumed_conditions(scheme, conditions)
    notes.append(search_note(maxima, [best.value - other.value for other in others]))
    left_open = intervals.on_ridge | intervals.weak
    settings = {"fixed": parameters.fixed, "reversible": parameters.reversible, "tied": parameters.tied}
    settings |= {"limits": parameters.limits, "starts": starts, "seed": seed, "check": check}
    if any(found_dead_times):
        settings["found_dead_times"] = found_dead_times
    switches = {"use_samples": use_samples, "find_dead_time": find_dead_time, "profile": profile}
    switches |= {"scan_dead_time": scan_dead_time, "population": population}
    monitor.report(1, "Done")
    return SchemeFitResult.deferring(
        assessment.pending(),
        scheme=parameters.scheme(best.x),
        errors={edge: estimates[index].error for index, edge in enumerate(parameters.edges)},
        estimates=estimates,
        dead_time_fits=scan.fits,
        edges=parameters.edges,
        correlations=correlations_of(parameters, intervals),
        unidentifiable=tuple(edge for index, edge in enumerate(parameters.edges) if left_open[index]),
        log_likelihood=float(best.value),
        converged=bool(converged),
        parameter_count=count + in_pool.parameter_count,
        dwell_count=dwell_count,
        data_summary="\n".join(record.summary() for record in records),
        settings={name: value for name, value in settings.items() if value}
        | {name: value for name, value in switches.items() if not value or value == "always"}
        | conditions.settings(),
        rivals=tuple((parameters.scheme(other.x), float(other.value)) for other in others),
        observed="samples" if any(one.observed == "samples" for one in observations) else "dwells",
        notes=tuple(dict.fromkeys(notes)),
        population=in_pool.population,
    )
