"""The critical time that divides off dwells within bursts from those between bursts.

The off components are put in two classes, brief and long. Any critical time takes some brief dwells for
long ones and some long dwells for brief ones. The time chosen makes the two numbers equal, so that the count
of bursts has no bias. Clusters are the longest bursts, where a few gaps between them hold most of the time.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ..common.messages import Advice, AnalysisWarning, Message
from ..common.states import Array
from ..data.trajectory import Trajectory
from ..data.units import format_time
from ..kinetics.model import Model, checked_model
from ..kinetics.spectrum import Spectrum

_NEAREST_RATES = 1.5  # Nearer rates than this ratio describe one peak or one slope, not two kinds of dwell.
_POORLY_SEPARATED = 0.1  # With this fraction of the rarer class misplaced, bursts are not distinct events.
_FEW_GAPS = 0.02  # Of the off dwells. A cluster then has fifty openings or more, which no usual burst has.


@dataclass(frozen=True)
class CriticalTime:
    """A critical time, and how well it divides the off dwells.

    Attributes
    ----------
    time : float
        In seconds.
    misclassified : float
        The fraction of all off dwells that fall on the wrong side of it.
    between_bursts : float
        The fraction of all off dwells that lie between bursts.
    components_within : int
        The number of off components, from the fastest, that lie within bursts.
    """

    time: float
    misclassified: float
    between_bursts: float
    components_within: int

    @property
    def overlap(self) -> float:
        """The fraction of the rarer class, within or between bursts, that falls on the wrong side."""
        return self.misclassified / 2 / min(self.between_bursts, 1 - self.between_bursts)

    def __str__(self) -> str:
        percent = f"{100 * self.misclassified:.2g}%"
        text = f"A critical time of {format_time(self.time)} misclassifies {percent} of off dwells."
        if self.overlap > _POORLY_SEPARATED:
            text += f" That is {self.overlap:.0%} of the rarer kind, so the bursts are not well separated."
        return text


def critical_times(model: Model) -> tuple[CriticalTime, ...]:
    """A critical time between each two neighbouring off components, the cleanest division first.

    Parameters
    ----------
    model : RDForm or Scheme
        For a list of dwells, give a fit's apparent ``form``, since it is the dwells as seen that are divided.

    Returns
    -------
    tuple of CriticalTime
        Empty if the off dwells are all of one kind.
    """
    return _divisions(checked_model(model).spectrum("off"))


def _divisions(spectrum: Spectrum) -> tuple[CriticalTime, ...]:
    rates = np.sort(spectrum.rates.real)[::-1]
    found = [
        _division(spectrum, spectrum.rates.real >= faster)
        for faster, slower in pairwise(rates)
        if faster > _NEAREST_RATES * slower
    ]
    return tuple(sorted((one for one in found if one is not None), key=lambda one: one.overlap))


def _division(spectrum: Spectrum, brief: Array) -> CriticalTime | None:
    """None where a class has no positive area, as when its components only shape a peak."""
    between = float(spectrum.weights[~brief].sum().real)
    if not 1e-9 < between < 1 - 1e-9:
        return None
    # The errors are equal where as many dwells are longer than the time as belong to the long class.
    longest = 100 / spectrum.rates.real.min()
    delay = brentq(lambda u: _longer(spectrum, u).sum() - between, 0, longest, xtol=1e-16 * longest)
    misclassified = 2 * float(_longer(spectrum, delay)[brief].sum())
    if misclassified < 0:
        return None
    return CriticalTime(spectrum.dead_time + delay, misclassified, between, int(brief.sum()))


def _longer(spectrum: Spectrum, delay: float) -> Array:
    """The area of each component that lies more than ``delay`` beyond the dead time."""
    scaled = spectrum.rates * delay
    term = spectrum.weights * np.exp(-scaled)
    areas = term.copy()
    for order in range(1, int(spectrum.shapes.max())):
        term = term * scaled / order
        areas += term * (spectrum.shapes > order)
    return areas.real


@dataclass(frozen=True)
class Clusters:
    """Clusters of openings, with a few long gaps between them that hold most of a record's time.

    Attributes
    ----------
    critical_time : float
        Off dwells longer than this, in seconds, are the gaps.
    gap_count : int
        The number of gaps.
    time_in_gaps : float
        The fraction of the record's time that they hold.
    open_probability : float
        The fraction of the rest of the time that is spent on, in the dwells as they were seen.
    """

    critical_time: float
    gap_count: int
    time_in_gaps: float
    open_probability: float

    def warning(self) -> AnalysisWarning:
        """The warning that the open probability of the whole record is mostly that of the gaps."""
        gaps = f"{self.gap_count:,} gaps hold" if self.gap_count > 1 else "one gap holds"
        finding = (
            f"The openings come in clusters: {gaps} {self.time_in_gaps:.0%} of the time, and so set the off mean "
            "and the open probability."
        )
        split = Advice("critical_time", self.critical_time, f"trajectory.split({self.critical_time!r})")
        consequence = Message(
            "Their lengths also depend on how many molecules were recorded. To fit the clusters alone, use ",
            split,
            " with ",
            Advice("gaps_in_scheme", False),
            ".",
        )
        return AnalysisWarning("clusters", finding, consequence)


def clusters_of(spectrum: Spectrum, trajectory: Trajectory) -> Clusters | None:
    """The clusters in ``trajectory`` at the cleanest critical time of an off ``spectrum`` that shows any, or None."""
    durations, is_on = trajectory.durations, trajectory.is_on
    for division in _divisions(spectrum):
        time = float(f"{division.time:.2g}")
        gaps = ~is_on & (durations > time)
        time_in_gaps = float(durations[gaps].sum() / durations.sum())
        are_few = gaps.sum() <= _FEW_GAPS * np.count_nonzero(~is_on)
        if are_few and time_in_gaps > 0.5 and division.overlap < _POORLY_SEPARATED:
            return Clusters(
                time, int(gaps.sum()), time_in_gaps, float(durations[is_on].sum() / durations[~gaps].sum())
            )
    return None
