"""The samples behind an idealised trajectory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from threading import Event

import numpy as np

from ...common.errors import InputError
from ...common.progress import Monitor, Progress
from ...common.states import Array
from ..trajectory import Trajectory
from .cleaning.colours import all_fret
from .cleaning.left_out import LeftOut
from .listing import Rule, listed
from .settings import Settings
from .signal import Signal, joined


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
        The name of each molecule, those that were left out too.
    left_out : tuple of LeftOut
        The bleached, dark and still stretches, by molecule and time.
    rules : tuple
        How the dwells are listed, for each part that was idealised by itself. For internal use.
    source : str
        Where the samples came from.
    notes, warnings : tuple of str
        What was said about the samples before their dwells were listed.
    """

    signal: Signal = field(repr=False)
    sample_interval: float
    label: str
    names: tuple[str, ...] = field(repr=False)
    left_out: tuple[LeftOut, ...] = field(default=(), repr=False)
    rules: tuple[Rule, ...] = field(repr=False)
    source: str = ""
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)

    @property
    def traces(self) -> tuple[Array, ...]:
        """The raw samples of each trace: the caller's own arrays, or for two colours the FRET efficiency."""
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
            own = self.rule_numbers == number
            levels[own] = self.rules[number].off_and_on(self.molecules[own])
        return levels

    @property
    def level_count(self) -> int:
        """1 if no two levels stand out from the noise, 3 if there is a third or a second channel, or else 2."""
        counts = {self.rules[number].level_count for number in np.unique(self.rule_numbers)}
        return 1 if 1 in counts else max(counts)

    @property
    def method(self) -> str:
        """Either "hmm" or "threshold"."""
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
        """This recording and then others. Each trace keeps its levels and polarity.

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
        numbered = list(zip(firsts, parts, strict=True))
        return replace(
            self,
            signal=joined([part.signal for part in parts], firsts),
            names=tuple(name for part in parts for name in part.names),
            left_out=tuple(
                out._replace(molecule=first + out.molecule) for first, p in numbered for out in p.left_out
            ),
            rules=tuple(replace(rule, first=first + rule.first) for first, p in numbered for rule in p.rules),
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        )

    def with_samples(self, traces: Sequence[Array]) -> Trajectory:
        """List other samples, such as simulated ones, by this recording's own levels and rule.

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
        return listed(replace(self, signal=signal, left_out=(), notes=(), warnings=()), Monitor())

    def idealize(
        self,
        *,
        method: str | None = None,
        threshold: float | None = None,
        hysteresis: float | None = None,
        on: str | None = None,
        progress: Progress | None = None,
        cancel: Event | None = None,
    ) -> Trajectory:
        """List the dwells of the same signal again. What was left out or subtracted stays so.

        Parameters
        ----------
        method, threshold, hysteresis, progress, cancel
            As in ``idealize``.
        on : {"high", "low"}, optional
            By default it stays as it is.
        """
        settings = Settings(method, threshold, hysteresis, on)
        rules = list(self.rules)
        for number in np.unique(self.rule_numbers):
            own = self.signal
            if len(rules) > 1:
                own = own.excerpts(own.whole(self.rule_numbers == number))
            rules[number] = rules[number].following(settings, own)
        return listed(replace(self, rules=tuple(rules)), Monitor(progress, cancel))
