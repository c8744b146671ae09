"""Whether two recordings are of the same process (the end of Section III.4 of the paper).

It is a likelihood-ratio test of one form for both records against a form for each. Every form is the molecule's
own, seen through each record's observation, so that a different dead time or noise is no difference.

That test takes the dwell as the replicate. Groups of molecules are instead compared by ``population.groups``, with the
molecule as the replicate, since any two molecules differ if they are watched for long enough.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc, ndtr

from ..common.errors import InputError
from ..common.messages import AnalysisWarning, as_warning, joined, message_of
from ..common.optimize import COARSE, Maximization, highest
from ..common.progress import Monitor, Progress
from ..common.progress_bar import with_progress_bar
from ..common.states import STATES, Array
from ..common.validation import checked_number, checked_seed, checked_switch
from ..data.trajectory import Trajectory, as_corrected
from ..data.units import format_time
from ..observation.sequence import Clock, SequenceLikelihood
from .choice import has_samples, observe
from .dwells import StateDwells, require_dwells
from .estimates import Z_95, Estimate, estimates_frame
from .population.groups import Contrast, contrast, group_estimates
from .rd.components import components_of, crowds
from .rd.fit import choose_estimator, fit
from .rd.objectives import ThroughObservation, WholeSequence
from .rd.parameters import Coordinates, FormPoint, FormShape, Likelihood
from .rd.result import FitResult, as_seen, quoted
from .rd.starts import from_form, with_component, with_substate

if TYPE_CHECKING:
    from pandas import DataFrame

_SMALLEST_P = 1e-12  # Smaller p values rest on the far tail of an approximation, and are not printed.


@dataclass(frozen=True)
class Difference:
    """A quantity that differs between two recordings.

    Attributes
    ----------
    first, second : Estimate
        The quantity in each record.
    p_value : float
        The probability of so large a difference, allowing for the number of quantities that were looked at.
    """

    first: Estimate
    second: Estimate
    p_value: float

    def __str__(self) -> str:
        first, second = (
            format_time(item.value) if item.unit == "s" else f"{item.value:.3g}"
            for item in (self.first, self.second)
        )
        return f"{self.first.name}: {first} against {second} ({_p_text(self.p_value)})"


@dataclass(frozen=True, eq=False, repr=False)
class RecordingComparison:
    """The test of whether two recordings are of the same process. Print it for the verdict.

    Attributes
    ----------
    p_value : float
        The probability that two records of one process would differ as much.
    level : float
        Below this p value they are called different.
    statistic : float
        Twice the log-likelihood that a form for each record gains over one form for both. For groups, the square
        of Student's t for the quantity that differs most clearly.
    degrees_of_freedom : int
        The parameters of that form. For groups, those of that t, rounded down.
    shape_changes : tuple of str
        The substates or components that one record has, and that the other would have shown but lacks.
    differences : tuple of Difference
        The means, time constants, areas and connection probabilities that differ, the clearest first.
    fits : pair of FitResult
        Each record's own fit.
    notes, warnings : tuple of str
        What was allowed for, and the warnings of either fit.
    ratios : tuple of Estimate
        The effects: the open probability, each mean, and the time constants and areas of like shapes, as the second
        over the first with a 95% interval.
    molecule_counts : pair of int
        The molecules on each side that were taken as replicates. It is (1, 1) if the dwells were.
    """

    p_value: float
    level: float
    statistic: float
    degrees_of_freedom: int
    shape_changes: tuple[str, ...]
    differences: tuple[Difference, ...]
    fits: tuple[FitResult, FitResult]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    ratios: tuple[Estimate, ...] = ()
    molecule_counts: tuple[int, int] = (1, 1)

    @property
    def different(self) -> bool:
        """Whether the p value is below the level. If not, a difference may still be too small to see."""
        return self.p_value < self.level

    @property
    def change(self) -> str | None:
        """What changed: the form's "shape", or only its "numbers". None if no difference shows."""
        if not self.different:
            return None
        return "shape" if self.shape_changes else "numbers"

    def to_frame(self) -> "DataFrame":
        """The ``ratios`` as a pandas table.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity, indexed by its name. The columns are ``value``, which is the second over the
            first, its ``error``, and ``low`` and ``high`` (the 95% interval).
        """
        return estimates_frame(self.ratios).drop(columns=["unit", "note"])

    def summary(self) -> str:
        """What ``print`` shows: the verdict, the differences, the ratios and the warnings.

        Returns
        -------
        str
            Plain text.
        """
        from ..display.results.text import printable

        test = f"{_p_text(self.p_value)}; χ² = {self.statistic:.1f} with {self.degrees_of_freedom} degrees of freedom"
        subject = "recordings"
        if max(self.molecule_counts) > 1:
            subject = "groups"
            test = "{}; {:,} molecules against {:,}".format(_p_text(self.p_value), *self.molecule_counts)
        lines = {
            None: [f"No difference shows: the {subject} could be of the same process ({test})."],
            "numbers": [f"The {subject} differ ({test}).", "Only the form's numbers are seen to change."],
            "shape": [f"The {subject} differ ({test}).", "The form's shape changed.", *self.shape_changes],
        }[self.change]
        if self.differences:
            lines += ["The first against the second:", *(f"  {one}" for one in self.differences)]
        elif self.change == "numbers":
            lines.append("No single number accounts for the difference.")
        if self.ratios:
            lines.append("The second over the first, with 95% intervals:")
            lines += [
                f"  {one.name}: {one.value:.3g} ({one.low:.3g} to {one.high:.3g})" for one in self.ratios
            ]
        lines += ["Warning: " + warning for warning in self.warnings]
        return printable([*lines, *(f"Note: {note}" for note in self.notes)])

    def __str__(self) -> str:
        return self.summary()

    __repr__ = __str__


def differences_between(
    first: Sequence[Estimate], second: Sequence[Estimate], level: float
) -> tuple[Difference, ...]:
    """The quantities that differ, by Holm's rule, which keeps the probability of naming any wrongly below ``level``."""
    return _by_holm([(_p_value(*pair), pair) for pair in _counterparts(first, second)], level)


def _by_holm(tests: list[tuple[float, tuple[Estimate, Estimate]]], level: float) -> tuple[Difference, ...]:
    """The pairs whose p-values are below ``level`` once Holm's rule has allowed for their number."""
    pairs, found, adjusted = sorted(tests, key=lambda one: one[0]), [], 0.0
    for place, (p_value, pair) in enumerate(pairs):
        adjusted = max(adjusted, p_value * (len(pairs) - place))
        if adjusted < level:
            found.append(Difference(*pair, adjusted))
    return tuple(found)


def _counterparts(
    first: Sequence[Estimate], second: Sequence[Estimate]
) -> Iterator[tuple[Estimate, Estimate]]:
    """The quantities that mean the same in both forms. Components and connections do only in like shapes."""
    named = [{item.name: item for item in items} for items in (first, second)]
    yield named[0]["open probability"], named[1]["open probability"]
    for state in STATES:
        yield named[0][f"{state} mean"], named[1][f"{state} mean"]
        ours, theirs = components_of(first, state), components_of(second, state)
        if len(ours) == len(theirs) == len(crowds(ours)) == len(crowds(theirs)) > 1:
            for one, other in zip(ours, theirs, strict=True):
                yield one.time_constant, other.time_constant
                yield one.area, other.area
    connections = [{name for name in items if " -> " in name and "probability" in name} for items in named]
    if connections[0] == connections[1]:
        yield from ((named[0][name], named[1][name]) for name in sorted(connections[0]))


def _p_value(first: Estimate, second: Estimate) -> float:
    """The p-value of the difference, with each error read from the side of its interval that faces the other value."""
    low, high = sorted((first, second), key=lambda item: item.value)
    points = [low.value, low.high, high.low, high.value]
    if low.unit:  # Times are compared by their ratio.
        points = [math.log(point) if point > 0 else -math.inf for point in points]
    error = math.hypot(points[1] - points[0], points[3] - points[2]) / Z_95
    return float(2 * ndtr((points[0] - points[3]) / error)) if error > 0 else 1.0


def _p_text(value: float) -> str:
    return f"p < {_SMALLEST_P:g}" if value < _SMALLEST_P else f"p = {value:.2g}"


_GROWN_STARTS = 2  # Random ways of growing a form to a larger shape.
_SCREENING = 30  # Iterations for every start, before only the best goes on.
_TOLERANCE = 5e-3  # The log-likelihood that may be left to gain at the end.


@dataclass(frozen=True)
class FittedRecord:
    """A record, its own form, and the likelihood that it gives to any form."""

    record: Trajectory
    result: FitResult
    point: FormPoint
    estimates: tuple[Estimate, ...]
    likelihood: Likelihood
    apparent: bool

    @classmethod
    def of(
        cls, record: Trajectory, result: FitResult, monitor: Monitor, apparent: bool = False
    ) -> "FittedRecord":
        """The record with the molecule's own form, or with the ``apparent`` one."""
        form, estimates, _ = as_seen(result) if apparent else quoted(result)
        likelihood: Likelihood
        if apparent:
            likelihood = WholeSequence(SequenceLikelihood(record, checkpoint=monitor.check))
        else:
            likelihood = ThroughObservation(observe(record, monitor.check).fitted_to(*form._phases))
        return cls(record, result, from_form(form), estimates, likelihood, apparent)

    @property
    def resolution(self) -> float:
        """About the briefest dwell that the record can show, in seconds."""
        return max(self.record.dead_time, self.record.frame_time or 0.0)


def common_shape(records: Sequence[FittedRecord]) -> FormShape:
    """The smallest shape that holds the form of every record."""
    shapes = [side.point.shape for side in records]
    sizes, components = np.max([(shape.sizes, shape.components) for shape in shapes], axis=0).tolist()
    return FormShape(tuple(sizes), tuple(components))


def grown(point: FormPoint, shape: FormShape, random: np.random.Generator) -> list[FormPoint]:
    """Starts of a shape that is no smaller than the point's own, with about the same process."""
    if point.shape == shape:
        return [point]
    starts = []
    for _ in range(_GROWN_STARTS):
        start = point
        for state in range(len(STATES)):
            while start.shape.components[state] < shape.components[state]:
                options = list(with_component(start, state, random))
                start = options[random.integers(len(options))]
            while start.shape.sizes[state] < shape.sizes[state]:
                start = with_substate(start, state, random)
        starts.append(start)
    return starts


def shared_maximum(
    records: Sequence[FittedRecord], starts: Sequence[FormPoint], limits: Array, monitor: Monitor
) -> tuple[FormPoint, float]:
    """The one form that is most likely for all the records, and its lnL. The starts are of one shape."""

    def likelihood(point: FormPoint) -> tuple[float, Array, Array]:
        monitor.check()
        values, d_logs, d_weights = zip(*(side.likelihood(point) for side in records), strict=True)
        return sum(values), np.sum(d_logs, axis=0), np.sum(d_weights, axis=0)

    cycles = sum(len(side.record) for side in records) / 2
    coordinates = Coordinates(starts[0].shape, limits, cycles)
    (leader,) = highest(
        (coordinates.maximization(likelihood, start).run(_SCREENING, COARSE) for start in starts), 1
    )
    best = Maximization(coordinates.objective(likelihood), leader.x).finish(_TOLERANCE)
    if not np.isfinite(best.value):
        raise InputError(
            "The time scales of the records are too far apart for one form to be tried on both. Check the units."
        )
    point = coordinates.point(best.x)
    return point, float(likelihood(point)[0])


def common_limits(records: Sequence[FittedRecord]) -> Array:
    """The slowest and fastest rates, shape (states, 2), that any record could show or its own form has."""
    limits = []
    for k, state in enumerate(STATES):
        shown = [StateDwells(side.record, state).limits for side in records]
        rates = np.concatenate([*shown, *(side.point.parts()[k][0] for side in records)])
        limits.append((rates.min(), rates.max()))
    return np.array(limits)


_NAMES = ("first", "second")
_NO_REPLICATES = (
    "One record on each side cannot show whether a difference is between the conditions or only between these two "
    "molecules. That takes groups of three or more."
)
_SURELY_SEEN = 2.0  # A feature that would gain this many times its penalty in BIC is all but sure to show.
_FEWEST_FOR_SHAPE = 200  # Dwells. Whether fewer show a feature rests on a few rare events, and so on luck.
_UNSEEN = 2.0  # A component this many times briefer than a record's resolution may not show in it.


@with_progress_bar
def compare_recordings(
    a: Trajectory | Sequence[Trajectory],
    b: Trajectory | Sequence[Trajectory],
    *,
    level: float = 0.05,
    use_samples: bool | str = True,
    find_dead_time: bool = True,
    population: bool = True,
    seed: int = 0,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> RecordingComparison:
    """Test whether two recordings or groups of them, such as of a mutant and the wild type, are of the same process.

    If not, the result says whether the form's shape changed or only its numbers, and which. Each record's own
    dead time, frames or noise is allowed for. Groups are compared with the molecule as the replicate.
    Two single records cannot be, so any variation between molecules of one kind then counts as a difference.

    Parameters
    ----------
    a, b : Trajectory or sequence of Trajectory
        Independent records, or groups as lists or as pools. Each side needs 10 complete dwells in each state.
    level : float
        The probability of calling two records of one process different.
    use_samples : bool or "always"
        For a sampled trace. True chooses between its samples and its idealised dwells with a dead time, and
        "always" takes the samples. False takes the idealised dwells as they are.
    find_dead_time : bool
        Whether a list with no stated dead time is corrected for the cut-off that it shows, if any.
    population : bool
        False takes all the molecules on each side as one.
    seed : int
        Of the random starting points.
    progress : callable or False, optional
        Called as ``progress(fraction, text)``. By default a notebook shows a bar; False shows none.
    cancel : threading.Event, optional
        Setting it raises `Cancelled`.

    Returns
    -------
    RecordingComparison
        Print it for the verdict.

    Examples
    --------
    >>> import rd_widgets as rd
    >>> a, b = (rd.examples.scheme(name).simulate(1000) for name in ("flomenbom_silbey", "uncorrelated"))
    >>> rd.compare_recordings(a, b).change
    'shape'
    """
    level = checked_number(level, "The level", above=0, below=1)
    checked_switch(find_dead_time, "find_dead_time")
    random, monitor = np.random.default_rng(checked_seed(seed)), Monitor(progress, cancel)
    records = [
        _prepared(record, name, use_samples, find_dead_time, monitor.part(0, 0))
        for record, name in zip((a, b), _NAMES, strict=True)
    ]
    sides = _fitted(records, seed, checked_switch(population, "population"), monitor.part(0, 0.7))
    if not population or max(side.record.molecule_count for side in sides) == 1:
        compared = _by_dwells(sides, level, random, monitor.part(0.7, 1))
        compared = replace(compared, notes=(*compared.notes, _NO_REPLICATES))
    elif sides[0].apparent:
        compared = _by_dwells(sides, level, random, monitor.part(0.7, 1))
        finding = "Missed events could not be corrected, so the molecules on each side were taken as one."
        warning = AnalysisWarning("not_replicated", finding, "Variation between them counts as a difference.")
        compared = replace(compared, warnings=(warning, *compared.warnings))
    else:
        compared = _by_molecules(sides, level, seed, monitor.part(0.7, 1))
    monitor.report(1, "Done")
    return compared


def _by_molecules(
    sides: list[FittedRecord], level: float, seed: int, monitor: Monitor
) -> RecordingComparison:
    """Compare groups quantity by quantity. If the molecules of each are alike, a change of shape counts too."""
    monitor.report(0, "Comparing the groups")
    counts = sides[0].record.molecule_count, sides[1].record.molecule_count
    first, second = (
        group_estimates(quoted(side.result).form, side.record, seed, monitor) if count > 1 else side.estimates
        for side, count in zip(sides, counts, strict=True)
    )
    contrasts = [contrast(*pair, counts) for pair in _counterparts(first, second)]
    clearest = min(contrasts, key=lambda one: one.p_value)
    compared = RecordingComparison(
        p_value=min(len(contrasts) * clearest.p_value, 1.0),
        level=level,
        statistic=clearest.statistic**2,
        degrees_of_freedom=int(clearest.freedom),
        shape_changes=(),
        differences=_by_holm([(one.p_value, (one.first, one.second)) for one in contrasts], level),
        fits=(sides[0].result, sides[1].result),
        notes=(_allowances(sides), *_group_notes(sides)),
        warnings=_warnings(sides),
        ratios=_ratios(contrasts),
        molecule_counts=counts,
    )
    if sides[0].point.shape == sides[1].point.shape:
        return compared
    populations = [side.result.population for side in sides]
    if all(one is not None and one.kind == "alike" for one in populations):
        pooled = _by_dwells(sides, level, np.random.default_rng(seed), monitor.part(0.5, 1))
        if pooled.shape_changes:
            return replace(
                compared, p_value=min(compared.p_value, pooled.p_value), shape_changes=pooled.shape_changes
            )
    note = "The two fitted forms differ in shape. That is not counted as a difference, and only the means are compared."
    return replace(compared, notes=(*compared.notes, note))


def _group_notes(sides: list[FittedRecord]) -> Iterator[str]:
    for name, side in zip(_NAMES, sides, strict=True):
        if side.record.molecule_count == 1:
            yield f"The {name} record is of one molecule, which is taken to vary as the other group's do."
        elif side.result.population is not None and side.result.population.kind == "classes":
            yield f"The molecules of the {name} group fall into classes. Its numbers are geometric means over them all."


def _ratios(contrasts: Iterable[Contrast]) -> tuple[Estimate, ...]:
    """The ratios of all but the connection probabilities, which depend on the mixing of substates."""
    return tuple(one.ratio for one in contrasts if one.ratio is not None and " -> " not in one.ratio.name)


def _warnings(sides: list[FittedRecord]) -> tuple[AnalysisWarning, ...]:
    return tuple(
        as_warning(warning).about(f"In the {name} record: ")
        for name, side in zip(_NAMES, sides, strict=True)
        for warning in side.result.warnings
    )


def _by_dwells(
    sides: list[FittedRecord], level: float, random: np.random.Generator, monitor: Monitor
) -> RecordingComparison:
    """The likelihood-ratio test of one form for both records."""
    monitor.report(0, "Fitting one form to both records")
    shape, limits = common_shape(sides), common_limits(sides)
    starts = [grown(side.point, shape, random) for side in sides]
    shared, together = shared_maximum(sides, [*starts[0], *starts[1]], limits, monitor)
    monitor.report(0.5, "Fitting a form to each record")
    apart = sum(
        shared_maximum([side], [shared, its_starts[0]], limits, monitor)[1]
        for side, its_starts in zip(sides, starts, strict=True)
    )
    statistic = max(2 * (apart - together), 0.0)
    p_value = float(chdtrc(shape.parameter_count, statistic))
    if sides[0].point.shape != sides[1].point.shape:  # The shape was then picked for what is being tested.
        p_value = min(2 * p_value, 1.0)

    features = list(_features(sides, monitor)) if p_value < level else []
    differences = (
        differences_between(sides[0].estimates, sides[1].estimates, level) if p_value < level else ()
    )
    return RecordingComparison(
        p_value=p_value,
        level=level,
        statistic=statistic,
        degrees_of_freedom=shape.parameter_count,
        shape_changes=tuple(text for text, certain in features if certain),
        differences=differences,
        fits=(sides[0].result, sides[1].result),
        notes=(*(text for text, certain in features if not certain), _allowances(sides)),
        warnings=_warnings(sides),
        ratios=_ratios(
            contrast(*pair, (1, 1)) for pair in _counterparts(sides[0].estimates, sides[1].estimates)
        ),
    )


def _prepared(
    trajectory: Any, name: str, use_samples: bool | str, find_dead_time: bool, monitor: Monitor
) -> Trajectory:
    """The record or the pool of a list, as it is fitted: by its samples, or with its dead time imposed."""
    try:
        if isinstance(trajectory, list | tuple):
            trajectory = Trajectory.concatenate(trajectory)
        require_dwells(trajectory)
        choice = choose_estimator(trajectory, use_samples, monitor)
        record = replace(choice.record, warnings=(*choice.record.warnings, *choice.warnings))
        if not has_samples(record):
            found = find_dead_time and not Clock.of(record).dead_time
            record = as_corrected(record, record.suggested_dead_time() if found else record.dead_time)
        require_dwells(record)
    except InputError as error:
        raise InputError(f"The {name} record cannot be compared. " + message_of(error)) from None
    return record


def _fitted(records: list[Trajectory], seed: int, population: bool, monitor: Monitor) -> list[FittedRecord]:
    """Each record's own form. If a correction is out of reach, their apparent forms at one dead time."""

    def fitted(record: Trajectory, part: Monitor) -> FitResult:
        return fit(
            record,
            seed=seed,
            find_dead_time=False,
            population=population,
            progress=part.report,
            cancel=part.cancel,
        )

    results = [fitted(record, monitor.part(0.4 * k, 0.4 * (k + 1))) for k, record in enumerate(records)]
    if all(result.corrected_form is not None for result in results):
        return [FittedRecord.of(*pair, monitor) for pair in zip(records, results, strict=True)]
    alike = [record.with_dead_time(max(other.dead_time for other in records)) for record in records]
    if any(map(has_samples, records)) or Clock.of(alike[0]) != Clock.of(alike[1]):
        name, result = next(
            pair for pair in zip(_NAMES, results, strict=True) if pair[1].corrected_form is None
        )
        raise InputError(
            f"The records were made in different ways, and the instrument cannot be allowed for in the {name}. "
            + joined(result.warnings[:1])
        )
    results = [
        result if new is old else fitted(new, monitor.part(0.8, 1))
        for new, old, result in zip(alike, records, results, strict=True)
    ]
    return [FittedRecord.of(*pair, monitor, apparent=True) for pair in zip(alike, results, strict=True)]


def _features(sides: list[FittedRecord], monitor: Monitor) -> Iterator[tuple[str, bool]]:
    """What one form has more of than the other, and whether the other record would surely have shown it."""
    for (larger_name, larger), (smaller_name, smaller) in permutations(zip(_NAMES, sides, strict=True)):
        more, fewer = larger.point.shape, smaller.point.shape
        extras = [
            f"{many} {state} {kind} against {few}"
            for kind, counts in (
                ("substates", (more.sizes, fewer.sizes)),
                ("components", (more.components, fewer.components)),
            )
            for state, many, few in zip(STATES, *counts, strict=True)
            if many > few
        ]
        if extras:
            certain = _would_show(larger, smaller, monitor)
            ending = (
                "." if certain else f", but the {smaller_name} is too short or too coarse to rule that out."
            )
            yield f"The {larger_name} record has {', '.join(extras)}{ending}", certain


def _would_show(larger: FittedRecord, smaller: FittedRecord, monitor: Monitor) -> bool:
    """Whether ``smaller`` has the dwells and the resolution to show what ``larger`` has beyond its shape."""
    more, fewer, count = larger.point.shape, smaller.point.shape, len(smaller.record)
    if count < _FEWEST_FOR_SHAPE:
        return False
    for (rates, _), many, few in zip(larger.point.parts(), more.components, fewer.components, strict=True):
        if many > few and smaller.resolution > larger.resolution and rates[0] * smaller.resolution > _UNSEEN:
            return False
    scales = (smaller.point.means / larger.point.means)[fewer.states]
    start = FormPoint(fewer, smaller.point.rates * scales, smaller.point.weights)
    gain = (
        larger.likelihood(larger.point)[0]
        - shared_maximum([larger], [start], common_limits([larger]), monitor)[1]
    )
    extra = max(common_shape([larger, smaller]).parameter_count - fewer.parameter_count, 1)
    return bool(gain * count / len(larger.record) > _SURELY_SEEN * extra * np.log(count) / 2)


def _allowances(sides: list[FittedRecord]) -> str:
    """The note on how each record's instrument was allowed for."""
    if sides[0].apparent:
        return (
            "Missed events could not be corrected, so the dwells were compared as they are seen at a resolution "
            f"of {format_time(sides[0].resolution)}, and the numbers are apparent ones."
        )
    first, second = (observe(side.record).label() for side in sides)
    if first == second:
        return f"Each record was fitted {first}."
    return f"The first record was fitted {first}, and the second {second}."
