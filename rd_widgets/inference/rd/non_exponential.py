"""Whether a state's dwells follow a law that no finite form has: a truncated power law or a stretched exponential.

A sum of exponentials imitates either as closely as one likes, with ever more components that stand for no substates.
Each law has two parameters. It is compared by BIC with the best sum of exponentials, on the same bins of the same
dwells: those past the start of the histogram, which the instrument shapes.

A few exponentials of similar time constants can look just like a stretched exponential, which then wins by having
fewer parameters. So a law is considered only where the sum needs more components than the form's substates explain.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtri

from ...common.messages import AnalysisWarning
from ...common.states import STATES, Array
from ...data.trajectory import Trajectory
from ...data.units import format_time
from ...kinetics.rd_form import RDForm
from ...observation.sequence import Clock
from ..dwells import StateDwells
from ..estimates import Z_95
from .spectrum import SpectrumEstimate, SpectrumFits

_FEWEST_DWELLS = 200
_PAST_PEAK = 2.0  # The comparison starts at this multiple of the dead time, or of the density's peak.
_BINS_PER_DECADE, _MOST_BINS = 20, 200
_DECISIVE = 10.0  # In BIC. A law has fewer parameters than two exponentials, and can win by less on those.
_LEVEL = 0.001  # Of the likelihood-ratio test by which the sum of exponentials fits better.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_TAIL_DECADES = 8  # A power law is integrated so far past the longest dwell.
_LONGEST_TRUNCATION = 1e3  # In longest dwells. A later truncation of a power law is none.
_STEP = 0.01  # In the exponent, for the curvature of its profile likelihood.

_LogSurvival = Callable[[Array, float, float], Array]
"""The log of the fraction of dwells that outlast each of some rising times, up to a constant.

Its other arguments are an exponent, and the log of a time scale in seconds.
"""


@dataclass(frozen=True)
class Law:
    """A law fitted to the dwells of one state that outlast ``start`` seconds.

    Attributes
    ----------
    state : {"on", "off"}
        The state.
    name : {"truncated power law", "stretched exponential"}
        The first has the density t^-exponent exp(-t / time_scale). Under the second, the fraction of dwells that
        outlast t is exp(-(t / time_scale)^exponent).
    exponent, error : float
        The exponent and its standard error.
    time_scale, start : float
        In seconds.
    lead : float
        By how much BIC prefers it to the best sum of exponentials.
    components : int
        The number of exponentials in that sum.
    """

    state: str
    name: str
    exponent: float
    error: float
    time_scale: float
    start: float
    lead: float
    components: int


def winning_laws(
    trajectory: Trajectory, state: str, substates: int = 1, known: SpectrumEstimate | None = None
) -> list[Law]:
    """The laws that beat a sum of exponentials in ``state``, the best first. Empty unless one does so decisively.

    The sum must need at least two more components than the form has ``substates`` in that state. If the spectrum
    that is ``known`` for all the dwells already beats the laws, no other need be fitted.
    """
    tail = _tail(trajectory, state)
    if tail is None:
        return []
    edges = tail.edges(_BINS_PER_DECADE, _MOST_BINS)
    complete, censored = (
        np.bincount(tail.bins(edges, u), minlength=len(edges)) for u in (tail.u, tail.censored_u)
    )
    start = tail.clock.dead_time

    def log_likelihood(log_survival: Array) -> float:
        log_survival = log_survival - log_survival[0]
        with np.errstate(all="ignore"):
            log_bins = log_survival + np.log(-np.expm1(np.diff(log_survival, append=-np.inf)))
        return float(complete @ np.nan_to_num(log_bins, nan=-1e3, neginf=-1e3) + censored @ log_survival)

    penalty = np.log(complete.sum() + censored.sum())

    def bic_of_sum(rates: Array, weights: Array) -> float:
        survival = np.maximum(weights @ np.exp(-np.outer(rates, edges)), 1e-300)
        return float((2 * len(rates) - 1) * penalty - 2 * log_likelihood(np.log(survival)))

    longest, mean = np.log(tail.longest), np.log(start + tail.u.mean())
    scales = np.log(start) - 40, longest + np.log(_LONGEST_TRUNCATION)
    fits = {
        name: _LawFit(log_likelihood, log_survival, start + edges, guess, [exponents, scales])
        for name, log_survival, guess, exponents in (
            ("truncated power law", _power_law, (1.2, longest), (0.0, 6.0)),
            ("stretched exponential", _stretched, (0.5, mean), (0.05, 1.0)),
        )
    }
    bics = {name: 2 * (penalty - fit.value) for name, fit in fits.items()}
    if known is not None:
        weights = known.weights * np.exp(-known.rates * (tail.clock.shortest - Clock.of(trajectory).shortest))
        if bic_of_sum(known.rates, weights) < min(bics.values()) + _DECISIVE:
            return []
    spectrum = SpectrumFits(tail).estimate(state, None)
    if (count := len(spectrum.rates)) < substates + 2:
        return []
    to_beat = bic_of_sum(spectrum.rates, spectrum.weights)
    laws = [
        Law(state, name, fit.exponent, fit.error(), fit.time_scale, start, float(to_beat - bics[name]), count)
        for name, fit in fits.items()
        if bics[name] < to_beat
    ]
    laws.sort(key=lambda law: -law.lead)
    # BIC charges the sum for every component, so a law could win although it plainly fits worse.
    extra = 2 * count - 3
    needed = max(_DECISIVE, extra * penalty - chdtri(extra, _LEVEL))
    return laws if laws and laws[0].lead > needed else []


def law_warnings(
    form: RDForm, trajectory: Trajectory, spectra: Mapping[str, SpectrumEstimate]
) -> Iterator[AnalysisWarning]:
    """A warning for each state in which the components of a fitted ``form`` only imitate a law.

    ``spectra`` are those of stage 1.
    """
    for state in STATES:
        if len(form.spectrum(state).rates) > 1 and (
            laws := winning_laws(trajectory, state, form.size(state), spectra[state])
        ):
            best, longest = laws[0], trajectory.dwells(state).max()
            finding = (
                f"From {_rounded(best.start)} on, the {state} dwells follow {_described(best, longest)}, which beats "
                f"{best.components} exponentials by {best.lead:.0f} in BIC."
            )
            for law in laws[1:]:
                finding += f" So does {_described(law, longest)}, by {law.lead:.0f}."
            consequence = (
                "No finite form gives such a law. The components are an approximation, not substates."
            )
            yield AnalysisWarning("no_finite_form", finding, consequence)


def _described(law: Law, longest: float) -> str:
    """A ``law`` in words, with its time scale if that is within the range of dwells up to ``longest``."""
    text = f"a {law.name} with exponent {law.exponent:.2f}"
    if np.isfinite(law.error):
        text += f" ({law.exponent - Z_95 * law.error:.2f} to {law.exponent + Z_95 * law.error:.2f})"
    return (
        f"{text} and time scale {_rounded(law.time_scale)}" if law.start < law.time_scale < longest else text
    )


def _rounded(time: float) -> str:
    return format_time(float(f"{time:.2g}"))


def _tail(trajectory: Trajectory, state: str) -> StateDwells | None:
    """The dwells of ``state`` that lie well past the dead time and any peak, or None if they are too few."""
    dwells, frame = np.sort(trajectory.dwells(state)), trajectory.frame_time
    if len(dwells) < _FEWEST_DWELLS:
        return None
    # Bins with equal counts are narrowest where the density is highest.
    edges = np.unique(np.quantile(dwells, np.linspace(0, 0.9, 19), method="lower"))
    densities = np.diff(np.searchsorted(dwells, edges)) / np.diff(edges)
    peak = edges[densities.argmax()] if len(densities) else edges[0]
    start = _PAST_PEAK * max(peak, Clock.of(trajectory).shortest, dwells[len(dwells) // 100])
    start = start if frame is None else (np.ceil(start / frame - 1e-6) - 0.5) * frame
    is_cut = np.zeros(len(trajectory), dtype=bool)
    is_cut[trajectory.offsets[:-1][trajectory.cut_start]] = True
    kept = (trajectory.is_on == (state == "on")) & (trajectory.durations > start) & ~is_cut
    if np.count_nonzero(kept & trajectory.complete) < _FEWEST_DWELLS:
        return None
    durations, censored = trajectory.durations[kept], ~trajectory.complete[kept]
    if state == "off" and trajectory.critical_time:  # The gaps are known only to be longer than that.
        gaps = np.full(trajectory.gap_after.sum(), trajectory.critical_time)
        durations, censored = np.append(durations, gaps), np.append(censored, np.ones(len(gaps), dtype=bool))
    apart = Trajectory(
        durations=durations,
        is_on=np.full(len(durations), state == "on"),
        offsets=np.arange(len(durations) + 1),
        cut_end=censored,
        dead_time=float(start),
        frame_time=frame,
    )
    return StateDwells(apart, state)


class _LawFit:
    """The maximum ``value`` of lnL for a law, with its ``exponent`` and its ``time_scale``."""

    def __init__(
        self,
        log_likelihood: Callable[[Array], float],
        log_survival: _LogSurvival,
        times: Array,
        guess: tuple[float, float],
        bounds: list[tuple[float, float]],
    ) -> None:
        self._loss, self._scales = lambda x: -log_likelihood(log_survival(times, x[0], x[1])), bounds[1]
        self.value, (self.exponent, self._log_scale) = self._best(guess, bounds[0])
        self.time_scale = float(np.exp(self._log_scale))

    def error(self) -> float:
        """The standard error of the exponent."""
        sides = self.exponent - _STEP, self.exponent + _STEP
        fall = sum(self.value - self._best((at, self._log_scale), (at, at))[0] for at in sides)
        return float(_STEP / np.sqrt(fall)) if fall > 0 else np.inf

    def _best(self, start: tuple[float, float], exponents: tuple[float, float]) -> tuple[float, list[float]]:
        bounds = [exponents, self._scales]
        found = minimize(self._loss, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-13})
        return -float(found.fun), found.x.tolist()


def _stretched(times: Array, exponent: float, log_scale: float) -> Array:
    """The ``_LogSurvival`` of a stretched exponential."""
    return -np.exp(exponent * (np.log(times) - log_scale))


def _power_law(times: Array, exponent: float, log_scale: float) -> Array:
    """The ``_LogSurvival`` of a truncated power law, by Gauss-Legendre quadrature in the logarithm of time."""
    logs = np.log(times)
    logs = np.append(logs, logs[-1] + np.log(10) * np.linspace(0, _TAIL_DECADES, 10 * _TAIL_DECADES)[1:])
    halves = np.diff(logs)[:, None] / 2
    nodes = logs[:-1, None] + halves * (1 + _NODES)
    terms = (1 - exponent) * nodes - np.exp(nodes - log_scale) + np.log(halves * _WEIGHTS)
    parts = np.logaddexp.reduce(terms, axis=1)
    return np.logaddexp.accumulate(parts[::-1])[::-1][: len(times)]
