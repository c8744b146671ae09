"""The samples behind an idealised trajectory, and the rule by which they become dwells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from threading import Event

import numpy as np

from ...common.errors import InputError
from ...common.messages import Advice, AnalysisWarning, Message, as_warning
from ...common.progress import Monitor, Progress
from ...common.states import STATES, Array
from ..noise.levels import MoleculeLevels
from ..trajectory import Trajectory
from .diagnostics import distortions, falls_from_zero, further_levels
from .exclusions import LeftOut
from .fret import all_fret
from .levels import find_levels
from .paths import Runs, by_threshold, constant, hysteresis_bands, is_sharp, missed_fraction, most_likely_path
from .settings import Settings
from .signal import Signal, concatenate_signals

_MANY_MISSED = 0.15  # The fraction of a state's dwells from which their loss is worth a remark.
_NOISY_THRESHOLD = 4.0  # The signal-to-noise ratio below which even hysteresis leaves many false dwells.
# A selection is idealised again if its levels move by this fraction of the step, or the log of its noise by this.
_OTHER_LEVELS, _OTHER_NOISE = 0.1, 0.2
# The codes of the warnings that depend on the levels, and are renewed with them.
_OF_LEVELS = {"third_level", "several_channels", "double_openings", "wandering_levels", "clipped", "smoothed"}
_NO_LEVELS = "No two levels stand out from the noise, so there is too little signal to find dwells or rates."


@dataclass(frozen=True, eq=False, kw_only=True)
class Rule:
    """How a group of molecules is idealised: those that were read together, numbered from ``first`` on.

    ``levels`` is None if no two stand out; ``means`` are then those of the samples on each side of the
    threshold. ``threshold`` and ``hysteresis`` are None unless the user gave them.
    """

    levels: MoleculeLevels | None
    means: tuple[float, float]
    on: str
    level_count: int
    method: str = "hmm"
    threshold: float | None = None
    hysteresis: float | None = None
    first: int = 0

    def with_settings(self, settings: Settings, signal: Signal) -> "Rule":
        """The rule that these keywords ask for. ``signal`` is read only if there are no levels."""
        rule = replace(
            self, method=str(settings.method), threshold=settings.threshold, hysteresis=settings.hysteresis
        )
        if self.levels is None:
            rule = replace(rule, means=_sides(signal, settings.threshold))
            if settings.threshold is not None and self.threshold is None:
                rule = replace(rule, on="low" if falls_from_zero(*rule.means) else "high")
        return replace(rule, on=settings.on or rule.on)

    def off_and_on(self, molecules: Array) -> Array:
        """The levels of these molecules, shape (molecules, 2)."""
        means = (
            self.levels.means[molecules - self.first]
            if self.levels
            else np.tile(self.means, (len(molecules), 1))
        )
        return means if self.on == "high" else means[:, ::-1]

    @property
    def typical_threshold(self) -> float:
        """The threshold that the user gave, or else the value midway between the typical levels."""
        return sum(self.means) / 2 if self.threshold is None else self.threshold

    @property
    def typical_hysteresis(self) -> float:
        """The hysteresis that the user gave, or else what the noise calls for about an automatic threshold."""
        if self.levels and self.method == "threshold" and self.threshold is None and self.hysteresis is None:
            return float(np.median(hysteresis_bands(self.levels)[self.levels.present]))
        return self.hysteresis or 0.0

    def runs(self, signal: Signal, monitor: Monitor) -> Runs:
        """The path of a signal that holds only molecules of this rule."""
        levels = self.levels
        if self.first:
            signal = replace(signal, molecules=signal.molecules - self.first)
        count = len(levels.means) if levels else signal.molecules.max() + 1
        bands = np.full(count, self.typical_hysteresis)
        if self.threshold is not None:
            return by_threshold(signal, np.full(count, self.threshold), bands, monitor)
        if levels is None:
            return constant(signal, self.on == "low")
        if self.method == "hmm":
            return most_likely_path(levels, signal, monitor)
        bands = hysteresis_bands(levels) if self.hysteresis is None else bands
        return by_threshold(signal, levels.means.mean(axis=1), bands, monitor)

    def remarks(self) -> tuple[list[str], list[str]]:
        """Notes and warnings on the rule itself."""
        levels = self.levels
        warnings: list[str] = []
        if levels is None and self.threshold is None:
            return [], [
                AnalysisWarning(
                    "no_levels",
                    _NO_LEVELS,
                    Message("All is taken as off; ", Advice("threshold"), " forces a split."),
                )
            ]
        if self.method == "threshold":
            how = f"at a threshold of {self.typical_threshold:.4g}, with a hysteresis of {self.typical_hysteresis:.3g}"
        elif levels and is_sharp(levels)[levels.present].all():
            how = f"at half the amplitude, {self.typical_threshold:.4g}, which the noise seldom reaches"
        else:
            how = "by a two-level hidden Markov path"
        if levels is None:
            return [f"Idealised {how}."], [
                AnalysisWarning("no_levels", _NO_LEVELS, "The dwells at this threshold may be noise.")
            ]
        off, on = self.means if self.on == "high" else self.means[::-1]
        notes = [
            f"Idealised {how}.",
            Message(
                f"Off is at {off:.4g} and on at {on:.4g}, {levels.signal_to_noise:.3g} times the noise apart; ",
                Advice("on", "low" if self.on == "high" else "high"),
                " swaps them.",
            ),
        ]
        if any(levels.individual[:2]):
            notes.append("Those levels are typical. The molecules differ, and each has its own.")
        if self.method == "threshold" and levels.signal_to_noise < _NOISY_THRESHOLD:
            warnings.append(
                AnalysisWarning(
                    "noisy_threshold",
                    Message(
                        "With so much noise a threshold gives many false dwells; ",
                        Advice("method", "hmm"),
                        " gives fewer.",
                    ),
                )
            )
        elif missed_fraction(levels) > _MANY_MISSED:
            notes.append(
                "Many brief dwells are lost in the noise, so the idealised means are too long. A fit allows for that."
            )
        return notes, warnings


def _sides(signal: Signal, threshold: float | None) -> tuple[float, float]:
    """The mean of the samples below a threshold and of those above it. By default it is at their mean."""
    x = signal.subsample(1024).chunk().samples
    middle = float(x.mean()) if threshold is None else threshold
    below, above = x[x <= middle], x[x > middle]
    low = float(below.mean()) if len(below) else 2 * middle - float(above.mean())
    return low, float(above.mean()) if len(above) else 2 * middle - low


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """The samples of an idealised trajectory, as ``trajectory.recording``. Trace k is its segment k.

    A molecule or sweep is one trace, or several if missing or dark frames break it. Where recordings were
    pooled, ``method``, ``on``, ``levels``, ``threshold`` and ``hysteresis`` are those of the first trace's part.

    Attributes
    ----------
    signal : callable
        ``signal(trace, start=0, stop=None)`` gives samples with drift and hum taken out. The levels and the
        threshold refer to these.
    sample_interval : float
        In seconds.
    label : str
        What the samples measure, if the file said so.
    names : tuple of str
        The name of each molecule or sweep, including those that were left out.
    molecule_numbers : ndarray of int
        For each of ``names``, its molecule as the record was read. The sweeps of a patch are one molecule.
    left_out : tuple of LeftOut
        The bleached, dark and still stretches, by molecule and time.
    rules : tuple
        How the dwells are found, for each part that was idealised by itself. For internal use.
    source : str
        Where the samples came from.
    filter_frequency : float or None
        The corner of the low-pass filter in Hz, if it was stated or the file gave it.
    by_samples : bool
        Whether a fit has already chosen these samples over the idealised dwells. For internal use.
    notes, warnings : tuple of str
        The notes and warnings from reading and cleaning the samples.
    """

    signal: Signal = field(repr=False)
    sample_interval: float
    label: str
    names: tuple[str, ...] = field(repr=False)
    molecule_numbers: Array = field(repr=False)
    left_out: tuple[LeftOut, ...] = field(default=(), repr=False)
    rules: tuple[Rule, ...] = field(repr=False)
    source: str = ""
    filter_frequency: float | None = None
    by_samples: bool = field(default=False, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)

    @property
    def traces(self) -> tuple[Array, ...]:
        """The raw samples of each trace: the arrays that were given, or for two colours the FRET efficiency."""
        return self.signal.traces

    @property
    def molecules(self) -> Array:
        """For each trace, the number of its molecule or sweep, from 0."""
        return self.signal.molecules

    @property
    def first_samples(self) -> Array:
        """For each trace, the place of its first sample within its molecule."""
        return self.signal.first_samples

    @property
    def colours(self) -> tuple[tuple[Array, Array], ...] | None:
        """For each trace its raw donor and acceptor, or None for a single signal."""
        return self.signal.colours

    @cached_property
    def rule_numbers(self) -> Array:
        """For each trace, the place of its rule in ``rules``."""
        return np.searchsorted([rule.first for rule in self.rules], self.molecules, "right") - 1

    @cached_property
    def trace_levels(self) -> Array:
        """The off and the on level of each trace, shape (traces, 2)."""
        levels = np.empty((len(self.traces), 2))
        for number in np.unique(self.rule_numbers):
            traces = self.rule_numbers == number
            levels[traces] = self.rules[number].off_and_on(self.molecules[traces])
        return levels

    @property
    def level_count(self) -> int:
        """1 if no two levels stand out from the noise, 3 if there is a third or a second channel, or else 2."""
        counts = {self.rules[number].level_count for number in np.unique(self.rule_numbers)}
        return 1 if 1 in counts else max(counts)

    @property
    def method(self) -> str:
        """The method of idealisation, "hmm" or "threshold"."""
        return self._rule.method

    @property
    def on(self) -> str:
        """Which level is on, "high" or "low"."""
        return self._rule.on

    @property
    def levels(self) -> tuple[float, float]:
        """The off and the on level of a typical molecule."""
        low, high = self._rule.means
        return (low, high) if self.on == "high" else (high, low)

    @property
    def threshold(self) -> float:
        """The threshold that was given, or else the middle of ``levels``."""
        return self._rule.typical_threshold

    @property
    def hysteresis(self) -> float:
        """The full width of the band about the threshold."""
        return self._rule.typical_hysteresis

    @property
    def _rule(self) -> Rule:
        return self.rules[self.rule_numbers[0]]

    def excerpts(self, pieces: Iterable[Sequence[int]]) -> "Recording":
        """The recording of some stretches of this one. The samples are not copied.

        Parameters
        ----------
        pieces : sequence of (trace, start, stop)
            In samples, as in a slice. Each becomes a trace, in this order, and may be taken more than once.
        """
        spans = [(int(k), *slice(start, stop).indices(len(self.traces[k]))[:2]) for k, start, stop in pieces]
        if not spans or any(start >= stop for _, start, stop in spans):
            raise InputError("An excerpt must hold at least one sample.")
        return replace(self, signal=self.signal.excerpts(spans))

    def pooled_with(self, others: Iterable["Recording"]) -> "Recording | None":
        """One recording with the traces of this one and then of others. Each trace keeps its levels and polarity.

        Parameters
        ----------
        others : iterable of Recording
            Their molecules are numbered on from those before.

        Returns
        -------
        Recording or None
            None if they differ in their sample interval, or if only some have two colours.
        """
        parts = [self, *others]
        if any(
            abs(part.sample_interval / self.sample_interval - 1) > 1e-6
            or (part.colours is None) != (self.colours is None)
            for part in parts
        ):
            return None
        firsts = np.cumsum([0, *(len(part.names) for part in parts[:-1])]).tolist()
        first_numbers = np.cumsum([0, *(part.molecule_numbers.max() + 1 for part in parts[:-1])])
        numbered = list(zip(firsts, parts, strict=True))
        return replace(
            self,
            signal=concatenate_signals([part.signal for part in parts], firsts),
            filter_frequency=min(
                (part.filter_frequency for part in parts if part.filter_frequency), default=None
            ),
            by_samples=all(part.by_samples for part in parts),
            names=tuple(name for part in parts for name in part.names),
            molecule_numbers=np.concatenate(
                [first + part.molecule_numbers for first, part in zip(first_numbers, parts, strict=True)]
            ),
            left_out=tuple(
                out._replace(molecule=first + out.molecule) for first, p in numbered for out in p.left_out
            ),
            rules=tuple(replace(rule, first=first + rule.first) for first, p in numbered for rule in p.rules),
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        )

    def _idealized_at_new_levels(self) -> Trajectory | None:
        """The trajectory at levels and noise that are fitted anew, or None if they are as in the whole record.

        A stretch that has since been left out, such as a clogged pore, may have biased the first fit.
        """
        rule = self._rule
        if (
            self.by_samples
            or len(self.rules) > 1
            or (levels := find_levels(self.signal, len(self.names), Monitor())) is None
        ):
            return None
        further = further_levels(self.signal, levels, rule.on, Monitor())
        level_count, old = 3 if further else 2, rule.levels
        if old is not None and level_count == rule.level_count:
            moved = np.abs(levels.typical_means - old.typical_means).max() / levels.step
            if (
                moved < _OTHER_LEVELS
                and abs(np.log(levels.signal_to_noise / old.signal_to_noise)) < _OTHER_NOISE
            ):
                return None
        rule = replace(
            rule, levels=levels, means=tuple(levels.typical_means.tolist()), level_count=level_count
        )
        kept = [warning for warning in map(as_warning, self.warnings) if warning.code not in _OF_LEVELS]
        warnings = (*kept, *further, *distortions(self.signal, levels))
        notes = (*self.notes, "The levels and the noise were found again in the stretches that are kept.")
        return trajectory_of(replace(self, rules=(rule,), notes=notes, warnings=warnings), Monitor())

    def with_samples(self, traces: Sequence[Array]) -> Trajectory:
        """Idealise other samples, such as simulated ones, with this recording's levels and method.

        Parameters
        ----------
        traces : sequence of ndarray
            In the units of ``signal``, of any lengths. Trace k is taken to be of the molecule
            ``molecules[k]``, so there are at most as many as here. Nothing is cut from them or subtracted.
            They may instead all have the shape (2, samples), for a donor and an acceptor.
        """
        if not 0 < len(traces) <= len(self.traces) or not all(map(np.size, traces)):
            raise InputError(f"Give from 1 to {len(self.traces):,} traces, none of them empty.")
        if np.ndim(traces[0]) == 2:
            traces = all_fret(traces, self._rule.threshold)
        molecules = self.molecules[: len(traces)]
        signal = Signal(tuple(map(np.asarray, traces)), molecules, np.zeros_like(molecules))
        return trajectory_of(replace(self, signal=signal, left_out=(), notes=(), warnings=()), Monitor())

    def idealize(
        self,
        *,
        method: str | None = None,
        threshold: float | None = None,
        hysteresis: float | None = None,
        on: str | None = None,
        filter_frequency: float | None = None,
        progress: Progress | None = None,
        cancel: Event | None = None,
    ) -> Trajectory:
        """Idealise the same signal again. What was left out or subtracted stays so.

        The molecules are those of the record as it was read, whatever ``with_molecules`` has assigned since.

        Parameters
        ----------
        method : {"hmm", "threshold"}, optional
            By default "hmm", unless ``threshold`` or ``hysteresis`` is given.
        threshold : float, optional
            In the units of the signal. By default it is midway between each molecule's levels.
        hysteresis : float, optional
            The full width of a band about the threshold, which must be crossed to switch.
        on : {"high", "low"}, optional
            Which level is on. By default it stays as it is.
        filter_frequency : float, optional
            The corner of the low-pass filter, in Hz. By default it stays as it is.
        progress : callable, optional
            Called with the fraction done and a text.
        cancel : threading.Event, optional
            Once it is set, ``Cancelled`` is raised.
        """
        settings = Settings(method, threshold, hysteresis, on, filter_frequency=filter_frequency)
        rules = list(self.rules)
        for number in np.unique(self.rule_numbers):
            signal = self.signal
            if len(rules) > 1:
                signal = signal.excerpts(signal.whole(self.rule_numbers == number))
            rules[number] = rules[number].with_settings(settings, signal)
        frequency = settings.filter_frequency or self.filter_frequency
        return trajectory_of(
            replace(self, rules=tuple(rules), filter_frequency=frequency), Monitor(progress, cancel)
        )


def _molecule_names(recording: Recording) -> tuple[str, ...]:
    """Each molecule is named as its first trace is, less that trace's number if it has several."""
    _, firsts, counts = np.unique(recording.molecule_numbers, return_index=True, return_counts=True)
    names = [recording.names[first] for first in firsts]
    return tuple(
        name if count == 1 else name.rpartition("trace ")[0].strip()
        for name, count in zip(names, counts, strict=True)
    )


def trajectory_of(recording: Recording, monitor: Monitor) -> Trajectory:
    """The trajectory that a recording's rules give, with its notes and warnings."""
    signal, numbers = recording.signal, recording.rule_numbers
    sizes, is_on, notes, warnings = [], [], list(recording.notes), list(recording.warnings)
    for traces in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers)) + 1):
        rule = recording.rules[numbers[traces[0]]]
        part = signal if len(traces) == len(numbers) else signal.excerpts(signal.whole(traces))
        runs = rule.runs(part, monitor.part(traces[0] / len(numbers), (traces[-1] + 1) / len(numbers)))
        sizes.append(runs.sizes)
        is_on.append(runs.high == (rule.on == "high"))
        rule_notes, rule_warnings = rule.remarks()
        notes += rule_notes
        warnings += rule_warnings
    if frequency := recording.filter_frequency:
        notes.append(
            Message(
                f"The filter's corner is taken as {frequency:g} Hz; ", Advice("filter_frequency"), " sets it."
            )
        )
    frames, cut = np.concatenate(sizes), np.ones(len(numbers), dtype=bool)
    trajectory = Trajectory(
        durations=frames * recording.sample_interval,
        is_on=np.concatenate(is_on),
        offsets=np.searchsorted(np.append(0, np.cumsum(frames)), signal.offsets),
        cut_start=cut,
        cut_end=cut,
        molecules=recording.molecule_numbers[signal.molecules],
        molecule_names=_molecule_names(recording),
        frame_time=recording.sample_interval,
        source=recording.source,
        recording=recording,
    )
    monitor.report(1, "Idealised")
    if recording.level_count > 1:
        switches = np.bincount(signal.molecules, np.diff(trajectory.offsets) - 1)[np.unique(signal.molecules)]
        if still := np.count_nonzero(switches == 0):
            notes.append(f"Traces that never switch, kept as one cut dwell each: {still:,}.")
        if still > 2 and switches.sum() < still / 2:
            warnings.append(
                AnalysisWarning(
                    "few_transitions",
                    "Hardly any trace switches, so there is too little signal.",
                    "The two levels may be no more than differences between the traces.",
                )
            )
        for state in STATES:
            dwells = trajectory.dwells(state)
            if len(dwells) >= 10 and np.mean(dwells < 1.5 * recording.sample_interval) > 0.9:
                warnings.append(
                    AnalysisWarning(
                        "single_sample_dwells",
                        f"Nearly all {state} dwells last one sample.",
                        "They may be outliers, or too fast to see.",
                    )
                )
    return replace(trajectory, notes=tuple(dict.fromkeys(notes)), warnings=tuple(dict.fromkeys(warnings)))
