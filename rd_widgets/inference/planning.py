"""How long an experiment must be to tell two mechanisms apart, when the rates of both are fitted to it.

The rival is given the rates at which it best imitates the truth across all the conditions, as the instrument shows
them. Near the truth, the square roots of a record's bin frequencies are a point with independent normal errors, and
each mechanism is a flat surface. Twice the log of the likelihood ratio is then the difference between the squared
distances from that point to the two surfaces. Drawing such points gives the probability that the truth is chosen, for
any number of cycles, with no record to simulate or fit.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from ..common.errors import InputError
from ..common.messages import in_words
from ..common.progress import Monitor, Progress
from ..common.progress_bar import with_progress_bar
from ..common.states import Array
from ..common.validation import checked_choice, checked_number, checked_seed, checked_time
from ..data.units import format_time
from ..kinetics.notation import format_condition
from ..kinetics.rules import checked_voltage
from ..kinetics.scheme import Scheme
from ..observation.sequence import Clock
from .schemes.conditions import conditions_of
from .schemes.identifiability import identifiable_count
from .schemes.imitation import Closest, Imitation, Target
from .schemes.multistart import checked_starts
from .schemes.parameters import Parameters

_NEGLIGIBLE = 1e-9  # A squared Hellinger distance for each cycle that would take over 10⁹ cycles to see.
_ROUGH, _PRECISE = 3e-3, 1e-4  # The relative gain at which a search ends: from each start, and from the best.
# How many of the rival's minima count, and by what factor they may be farther than the best.
_MOST_MINIMA, _NEARLY_AS_CLOSE = 3, 3.0
_ROUNDING = 0.05  # In ln(rate). Published rates miss their constraints by up to this much.
_MOST_RECORDS = 20
_GRID, _MOST_CHOSEN = 7, 3  # The values that are tried in a range, and how many of them a plan may use.
_WORTH_A_RECORD = 1.1  # By this factor one more record must shorten the experiment.
_DRAWS = 4000  # They give a probability of 95% to ±0.3%.
_RATE_SCATTER = 2.5  # A fit gains nothing from a direction that moves ln(rates) by much more than this.
_FEWEST_CYCLES = 2  # In one record.


@dataclass(frozen=True)
class ExperimentPlan:
    """How long to record, and under which conditions, to tell a true mechanism from a rival.

    Attributes
    ----------
    cycles : float
        The on-off cycles to record in all, as the instrument shows them. Each record has an equal part of them.
        It is infinite if the rival can imitate the truth.
    duration : float
        The time that they take in all, in seconds.
    durations : tuple of float
        The time that each record takes, in seconds.
    concentrations, voltages : tuple of float
        Those of each record, in molar and volts. Each is empty if no rate depends on it.
    rival : Scheme
        The rival, with the rates at which it best imitates the truth.
    power : float
        The probability that an experiment of this length picks the truth.
    criterion : str
        "bic" or "aic". The truth is picked if it is better both by this and by its likelihood.
    dead_time, frame_time : float, float or None
        The instrument's, in seconds.
    """

    cycles: float
    duration: float
    durations: tuple[float, ...]
    concentrations: tuple[float, ...]
    voltages: tuple[float, ...]
    rival: Scheme
    power: float
    criterion: str
    dead_time: float
    frame_time: float | None

    def __str__(self) -> str:
        columns = [
            [format_condition(name, value, 3) for value in values]
            for name, values in (("concentration", self.concentrations), ("voltage", self.voltages))
            if values
        ]
        records = [" with ".join(row) for row in zip(*columns, strict=True)]
        limits = [f"a dead time of {format_time(self.dead_time)}"] if self.dead_time else []
        limits += [f"frames of {format_time(self.frame_time)}"] if self.frame_time else []
        instrument = f"with {in_words(limits) or 'an ideal instrument'}"
        where = f" at {in_words(records)}" if records else ""
        if math.isinf(self.cycles):
            return f"No recording{where} can tell them apart, {instrument}: the rival's rates can imitate the truth."
        text = (
            f"About {self.cycles:,.0f} cycles, or {_rounded_time(self.duration)} of recording, tell them apart{where}, "
            f"{instrument}. With both fitted, {self.criterion.upper()} then picks the truth in {self.power:.0%} of "
            "experiments."
        )
        if len(self.durations) > 1:
            times = [
                f"{_rounded_time(time)} at {at}" for time, at in zip(self.durations, records, strict=True)
            ]
            text += f"\nRecord {self.cycles / len(records):,.0f} cycles at each: {in_words(times)}."
        return text


def _rounded_time(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):,g} {unit}"
    return format_time(float(f"{seconds:.2g}"))


@with_progress_bar
def plan_experiment(
    truth: Scheme,
    rival: Scheme,
    *,
    concentrations: Sequence[float] | None = None,
    voltages: Sequence[float] | None = None,
    concentration_range: tuple[float, float] | None = None,
    voltage_range: tuple[float, float] | None = None,
    dead_time: float = 0.0,
    frame_time: float | None = None,
    minimize: str = "cycles",
    power: float = 0.95,
    criterion: str = "bic",
    starts: int = 8,
    seed: int = 0,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ExperimentPlan:
    """How many cycles, and how much time, tell two mechanisms apart when both are fitted to the records.

    The rival's rates are refitted to imitate the truth across all the conditions at once. Each scheme keeps its
    ``rules``: fixed rates, ties, limits and detailed balance. The record is taken as a list of dwells, free of noise
    and drift, so a real experiment needs at least as much.

    Parameters
    ----------
    truth : Scheme
        The mechanism that makes the records, with its rates.
    rival : Scheme
        The mechanism to be rejected. Its rates are only the first start.
    concentrations, voltages : sequence of float, optional
        One for each record, in molar and in volts. By default there is one record, under the truth's conditions.
    concentration_range, voltage_range : (float, float), optional
        The lowest and the highest that can be used. The plan then recommends up to three of seven values that span
        the range. Give only one range.
    dead_time : float
        In seconds. Briefer dwells are missed.
    frame_time : float, optional
        In seconds. The state is seen once in each frame.
    minimize : {"cycles", "time"}
        What the values that are chosen from a range are to make least.
    power : float
        The probability, above 0.5 and up to 0.99, with which the truth must be picked.
    criterion : {"bic", "aic"}
        How a truth that has more parameters than the rival pays for them.
    starts : int
        The number of starting points for the rival's rates, up to 10,000.
    seed : int
        Sets the random starts and histories.
    progress : callable or False, optional
        Called as ``progress(fraction, text)``. By default a notebook shows a bar; False shows none.
    cancel : threading.Event, optional
        Setting it raises ``Cancelled``.

    Returns
    -------
    ExperimentPlan

    Examples
    --------
    >>> import rd_widgets as rd
    >>> cco, coc = rd.examples.scheme("cco"), rd.examples.scheme("coc")
    >>> rd.plan_experiment(cco, coc, concentrations=[2e-6]).cycles
    inf
    >>> rd.plan_experiment(cco, coc, concentrations=[2e-6, 2e-3]).cycles < 1000
    True
    """
    for scheme in (truth, rival):
        if not isinstance(scheme, Scheme):
            raise InputError(f"An experiment is planned for two Schemes, not {type(scheme).__name__}.")
    truth = _within_constraints(truth)
    dead_time = checked_time(dead_time, "The dead time", zero=True)
    frame_time = None if frame_time is None else checked_time(frame_time, "The frame time")
    by_time = checked_choice(minimize, "minimize", ("cycles", "time")) == "time"
    criterion = checked_choice(criterion, "criterion", ("bic", "aic")) or "bic"
    if checked_number(power, "The power", above=0.5, below=1) > 0.99:
        raise InputError(
            f"A power of {power:g} is past 0.99, beyond which the plan's approximations do not hold."
        )
    if concentration_range is not None and voltage_range is not None:
        raise InputError("Give a concentration_range or a voltage_range, not both.")
    records = _records(
        _values("concentration", truth, rival, concentrations, concentration_range),
        _values("voltage", truth, rival, voltages, voltage_range),
        from_range=concentration_range is not None or voltage_range is not None,
    )
    monitor, rng = Monitor(progress, cancel), np.random.default_rng(checked_seed(seed))
    monitor.report(0, "Working out what the instrument would show")
    planner = _Planner(
        truth, rival, records, Clock.with_limits(dead_time, frame_time), checked_starts(starts), rng, monitor
    )
    if concentration_range is None and voltage_range is None:
        design = tuple(range(len(records)))
        minima = planner.minima(design, [], monitor.part(0, 0.95))
    else:
        design, minima = planner.best_design(by_time, monitor.part(0, 0.95))
    monitor.report(0.95, "Finding the length of the experiment")
    each = planner.cycles_for_each(design, minima, power, criterion)
    durations = tuple(each * planner.targets[index].cycle_time for index in design)
    chosen = [records[index] for index in design]
    monitor.report(1, "Done")
    return ExperimentPlan(
        cycles=each * len(design),
        duration=sum(durations),
        durations=durations,
        concentrations=tuple(record.concentration for record in chosen if record.concentration is not None),
        voltages=tuple(record.voltage for record in chosen if record.voltage is not None),
        rival=planner.imitation(rival, design).parameters.scheme(minima[0].x),
        power=float(power),
        criterion=criterion,
        dead_time=dead_time,
        frame_time=frame_time,
    )


def _within_constraints(truth: Scheme) -> Scheme:
    """The ``truth``, with any rounding of its rates mended. No fit could find rates that its constraints forbid."""
    parameters = Parameters(truth)
    allowed = parameters.scheme(parameters.start)
    moved = np.array([abs(math.log(allowed.rates[edge] / rate)) for edge, rate in truth.rates.items()])
    if moved.max() > _ROUNDING:
        raise InputError(
            "The truth's rates do not meet its own ties, limits or detailed balance: "
            f"{parameters.names(moved > _ROUNDING)} would have to move. Correct them, or remove the constraint."
        )
    return allowed if moved.max() > 1e-12 else truth


class _Record(NamedTuple):
    """The conditions of one record. Each is None if neither mechanism depends on it."""

    concentration: float | None
    voltage: float | None

    def affecting(self, scheme: Scheme) -> dict[str, float]:
        """The conditions on which ``scheme`` depends."""
        return {name: value for name, value in self._asdict().items() if getattr(scheme, name) is not None}


def _values(name: str, truth: Scheme, rival: Scheme, chosen: Any, ends: Any) -> list[Any]:
    """The values of the condition ``name``: those ``chosen``, a grid between the ``ends``, or else the schemes'."""
    stated = [getattr(scheme, name) for scheme in (truth, rival) if getattr(scheme, name) is not None]
    if chosen is None and ends is None:
        return stated[:1] or [None]
    if chosen is not None and ends is not None:
        raise InputError(f"Give {name}s or a {name}_range, not both.")
    if not stated:
        example = "5e7*c" if name == "concentration" else "300*exp(V/25mV)"
        raise InputError(f"No rate of either scheme depends on {name}. Write one like {example}.")
    given = ends if chosen is None else chosen
    values = [
        checked_voltage(value) if name == "voltage" else checked_number(value, "A concentration", above=0)
        for value in (given if isinstance(given, Iterable) and not isinstance(given, str) else [given])
    ]
    if ends is None:
        if not 1 <= len(values) <= _MOST_RECORDS:
            raise InputError(f"Give from 1 to {_MOST_RECORDS} {name}s, not {len(values)}.")
        return values
    if len(values) != 2 or not values[0] < values[1]:
        raise InputError(f"{name}_range must be the lowest and then the highest value, not {ends!r}.")
    low, high = values
    grid = np.linspace(low, high, _GRID).round(3) if name == "voltage" else np.geomspace(low, high, _GRID)
    inner = {value if name == "voltage" else float(f"{value:.2g}") for value in grid[1:-1].tolist()}
    return [low, *sorted(value for value in inner if low < value < high), high]


def _records(concentrations: list[Any], voltages: list[Any], *, from_range: bool) -> list[_Record]:
    """The conditions of each record. A single value holds for all."""
    counts = len(concentrations), len(voltages)
    if min(counts) > 1 and from_range:
        raise InputError("With a range of one condition, give a single value of the other.")
    if min(counts) > 1 and counts[0] != counts[1]:
        raise InputError(
            f"Give a voltage for each concentration, or one for all, not {counts[1]} for {counts[0]}."
        )
    return [_Record(concentrations[k % counts[0]], voltages[k % counts[1]]) for k in range(max(counts))]


Design = tuple[int, ...]
"""The records of an experiment, by their places among those that could be made."""


class _Planner:
    """The truth under each of the conditions that could be used, and the rival's imitations of it."""

    def __init__(
        self,
        truth: Scheme,
        rival: Scheme,
        records: Sequence[_Record],
        clock: Clock,
        starts: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> None:
        self._truth, self._rival, self._records = truth, rival, records
        self._starts, self._rng, self._monitor = starts, rng, monitor
        self.targets = []
        for record in records:
            monitor.check()
            self.targets.append(Target(truth.at(**record.affecting(truth)), clock, rng))

    def imitation(self, scheme: Scheme, design: Design) -> Imitation:
        """The distance from the truth in the records of ``design``, as a function of the rates of ``scheme``."""
        conditions_used = [self._records[index].affecting(scheme) for index in design]
        keywords = {f"{name}s": [record[name] for record in conditions_used] for name in conditions_used[0]}
        scheme, conditions = conditions_of(scheme, len(design), **keywords)
        targets = [self.targets[index] for index in design]
        return Imitation(Parameters(scheme, conditions=conditions), targets, self._monitor, _NEGLIGIBLE)

    def minima(self, design: Design, known: Sequence[Scheme], monitor: Monitor) -> list[Closest]:
        """The rival's closest imitations, the best first, from its ``known`` rates and all the starts."""
        imitation, found = self.imitation(self._rival, design), []
        starts = [*map(imitation.parameters.position_of, known), *imitation.starts(self._starts, self._rng)]
        for index, start in enumerate(starts):
            monitor.report(
                index / (len(starts) + 1), f"Fitting the rival from start {index + 1} of {len(starts)}"
            )
            found.append(imitation.closest(start, _ROUGH))
            if found[-1].distance < _NEGLIGIBLE:
                return found[-1:]
        found.sort(key=lambda minimum: minimum.distance)
        close = [
            each for each in found[:_MOST_MINIMA] if each.distance <= _NEARLY_AS_CLOSE * found[0].distance
        ]
        return sorted((imitation.closest(each.x, _PRECISE) for each in close), key=lambda each: each.distance)

    def best_design(self, by_time: bool, monitor: Monitor) -> tuple[Design, list[Closest]]:
        """The few records in which the rival is farthest from the truth, for each cycle or each second.

        Any rates of the rival bound its distance in every design from above. So only the design with the highest
        bound is ever fitted, first from the best rates that are known and then from all the starts, until it stays
        the highest.
        """
        every = tuple(range(len(self._records)))
        whole = self.imitation(self._rival, every)
        designs = [design for size in range(1, _MOST_CHOSEN + 1) for design in combinations(every, size)]
        weights = np.array([[(index in design) / len(design) for index in every] for design in designs])
        costs = weights @ [target.cycle_time if by_time else 1.0 for target in self.targets]
        costs *= _WORTH_A_RECORD ** np.array([len(design) for design in designs])

        minima = self.minima(every, [], monitor.part(0, 0.45))
        if minima[0].distance < _NEGLIGIBLE:
            return every, minima
        rivals = [whole.parameters.scheme(minimum.x) for minimum in minima]
        distances = [whole.distances(minimum.x) for minimum in minima]
        refitted: set[Design] = set()
        searched: dict[Design, list[Closest]] = {}
        while True:
            bounds = weights @ np.transpose(distances)
            best = int((bounds.min(axis=1) / costs).argmax())
            design, nearest = designs[best], rivals[int(bounds[best].argmin())]
            if (
                design in searched
            ):  # If the rival can imitate even this one, only all the values together will do.
                is_imitated = searched[design][0].distance < _NEGLIGIBLE
                return (every, minima) if is_imitated else (design, searched[design])
            parameters = (imitation := self.imitation(self._rival, design)).parameters
            done = 1 - 0.55 * 0.95 ** len(refitted) * 0.5 ** len(searched)
            if design in refitted:
                found = searched[design] = self.minima(design, [nearest], monitor.part(done, (1 + done) / 2))
            else:
                monitor.report(done, f"Comparing designs: {len(refitted) + 1} tried")
                found = [imitation.closest(parameters.position_of(nearest), _ROUGH)]
                refitted.add(design)
            rivals.append(parameters.scheme(found[0].x))
            distances.append(whole.distances(whole.parameters.position_of(rivals[-1])))

    def cycles_for_each(
        self, design: Design, minima: Sequence[Closest], power: float, criterion: str
    ) -> float:
        """The fewest cycles in each record, to two digits, from which on the truth is picked with this ``power``."""
        if minima[0].distance < _NEGLIGIBLE:
            return math.inf
        truth, rival = (self.imitation(scheme, design) for scheme in (self._truth, self._rival))
        counts = [identifiable_count(each.parameters, self._monitor) for each in (truth, rival)]
        ratio = _LikelihoodRatio(
            truth.linearised(truth.parameters.start)[1],
            [rival.linearised(each.x) for each in minima],
            self._rng,
        )

        def is_enough(cycles: float) -> bool:
            penalty = max(counts[0] - counts[1], 0) * (math.log(2 * cycles) if criterion == "bic" else 2)
            return bool((ratio.doubled_logs(cycles) > penalty).mean() >= power)

        cycles = 10.0 / minima[0].distance
        while not is_enough(cycles):
            cycles *= 2
        while cycles > 1 and is_enough(cycles / 1.03):
            cycles /= 1.03
        # As each parameter of a regression uses up one observation, so each rate uses up a cycle of a short record.
        each = math.ceil((cycles + max(counts)) / len(design))
        return float(f"{max(each, _FEWEST_CYCLES):.2g}")


class _LikelihoodRatio:
    """Draws of the ratio of the truth's highest likelihood to the rival's, in the normal approximation.

    ``truth`` is the Jacobian of the truth's residuals, and ``rivals`` holds the residuals and the Jacobian at each of
    the rival's minima. After n cycles, each residual has a standard error of 1 / (2 √n).
    """

    def __init__(self, truth: Array, rivals: Sequence[tuple[Array, Array]], rng: np.random.Generator) -> None:
        blocks = [truth, *(np.column_stack(rival) for rival in rivals)]
        # The triangular factor has the same lengths and angles, in far fewer dimensions.
        triangle = 2 * np.asarray(np.linalg.qr(np.hstack(blocks), mode="r"))
        truth, *others = np.split(triangle, np.cumsum([block.shape[1] for block in blocks[:-1]]), axis=1)
        noise = rng.standard_normal((_DRAWS, len(triangle)))
        self._truth = self._projected(noise, truth)
        self._rivals = [
            (block[:, 0] @ block[:, 0], noise @ block[:, 0], self._projected(noise, block[:, 1:]))
            for block in others
        ]

    def doubled_logs(self, cycles: float) -> Array:
        """Twice the log of the ratio in each draw, for an experiment of so many ``cycles``."""
        to_rivals = [
            cycles * square + 2 * math.sqrt(cycles) * along - self._gain(*surface, cycles)
            for square, along, surface in self._rivals
        ]
        return np.min(to_rivals, axis=0) + self._gain(*self._truth, cycles)

    @staticmethod
    def _projected(noise: Array, jacobian: Array) -> tuple[Array, Array]:
        """The squares of the ``noise`` along the principal axes of a surface, and the information in each."""
        axes, values, _ = np.linalg.svd(jacobian, full_matrices=False)
        return (noise @ axes) ** 2, values**2

    @staticmethod
    def _gain(squares: Array, information: Array, cycles: float) -> Array:
        """Twice the log-likelihood that a fit gains by following the noise."""
        return squares @ (cycles * information / (cycles * information + _RATE_SCATTER**-2))
