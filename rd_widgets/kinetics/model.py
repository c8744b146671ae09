"""The densities, ranks and simulated records that schemes and RD forms have in common (Section II.1)."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError
from ..common.limits import MAX_DWELLS, RATE_RANGE
from ..common.states import PAIRS, STATES, Array, Pair, checked_state, other
from ..data.trajectory import Trajectory
from ..observation.dwells import observed_densities
from ..observation.sequence import Clock
from ..phase_type.dwell_densities import DwellDensity, density_of
from ..phase_type.first_passage import Passage, frozen
from ..phase_type.markov import joint_density, steady_entries
from .ranks import Subspaces, full_ranks
from .simulation import walk
from .spectrum import Spectrum, spectrum_of

# The range of a plot, in time constants. A few percent of dwells are shorter, and fewer are longer.
_SHORTEST_PLOTTED, _LONGEST_PLOTTED = 0.03, 6


def checked_times(t: ArrayLike) -> Array:
    """Times as a float array of the shape given."""
    try:
        times = np.asarray(t, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Times must be numbers, not {t!r}.") from None
    if np.isnan(times).any():
        raise InputError("Times must be numbers, but one is NaN.")
    return times


def checked_lags(lags: ArrayLike) -> Array:
    """Numbers of cycles as an integer array of the shape given."""
    try:
        values = np.asarray(lags, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.all((values >= 0) & (values < 2**53) & (values == np.floor(values))):
        raise InputError(f"Lags must be whole numbers of cycles from 0, not {lags!r}.")
    return values.astype(np.int64)


def checked_trajectory(trajectory: Any) -> Trajectory:
    """``trajectory`` itself, or an ``InputError`` if it is not a ``Trajectory`` that a model could describe."""
    if not isinstance(trajectory, Trajectory):
        raise InputError(
            f"Expected a Trajectory, not {type(trajectory).__name__}. "
            "Make one with read_trajectory, idealize or Trajectory.from_dwells."
        )
    if not RATE_RANGE[0] < 1 / (mean := float(trajectory.durations.mean())) < RATE_RANGE[1]:
        raise InputError(
            f"The dwells last {mean:.3g} s on average, but rates are limited to between {RATE_RANGE[0]:g} and "
            f"{RATE_RANGE[1]:g} per second. Check the unit of time."
        )
    return trajectory


class Model:
    """An immutable two-state process at steady state. Matrices are indexed [from, to]."""

    dead_time: float = 0.0
    """Zero, except for an apparent form, whose dwells all last at least this long."""

    frame_time: float | None = None
    """None, except for an apparent form, whose dwells were counted in these frames."""

    _passages: Mapping[str, Passage]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"A {type(self).__name__} cannot be changed; its with_… methods return a new one."
        )

    def passage(self, state: str) -> Passage:
        """The densities from each substate of one state to each substate of the other.

        Parameters
        ----------
        state : {"on", "off"}
            The state.

        Returns
        -------
        Passage
            Its ``entry``, ``generator`` and ``exits`` give the densities as entry @ expm(generator t) @ exits.
        """
        return self._passages[checked_state(state)]

    def entry(self, state: str) -> Array:
        """The probability that a dwell starts in each substate (W of Eq. 5).

        Parameters
        ----------
        state : {"on", "off"}
            The state.

        Returns
        -------
        ndarray, shape (substates,)
        """
        return self._entries[checked_state(state)]

    def pdf(self, state: str, t: ArrayLike) -> Array:
        """The dwell-time density φ_x(t) of Eq. 2.

        Parameters
        ----------
        state : {"on", "off"}
            The state.
        t : array_like
            Durations in seconds.

        Returns
        -------
        ndarray
            In 1/s, with the shape of ``t``.
        """
        times = checked_times(t)
        return (self.entry(state) @ self._densities(state, times).sum(axis=1)).reshape(times.shape)

    def joint_pdf(self, first: str, second: str, t1: ArrayLike, t2: ArrayLike) -> Array:
        """The joint density φ_xy of Eq. 3, of a dwell in one state and the next dwell in another.

        Parameters
        ----------
        first, second : {"on", "off"}
            The states of the two dwells. If they are the same, one dwell of the other state lies between.
        t1, t2 : array_like
            The durations of the first and the second dwell, in seconds.

        Returns
        -------
        ndarray, shape (len(t1), len(t2))
            In 1/s².
        """
        one, two = self._densities(first, checked_times(t1)), self._densities(second, checked_times(t2))
        return self._joined(first, second, one, two)

    def dependency(self, first: str, second: str, t1: ArrayLike, t2: ArrayLike) -> Array:
        """The excess of pairs of dwells over what independence would give: φ_xy / (φ_x φ_y) - 1.

        Parameters
        ----------
        first, second : {"on", "off"}
            The states of the two dwells. If they are the same, one dwell of the other state lies between.
        t1, t2 : array_like
            The durations of the first and the second dwell, in seconds.

        Returns
        -------
        ndarray, shape (len(t1), len(t2))
            NaN where a density is zero.
        """
        one, two = self._densities(first, checked_times(t1)), self._densities(second, checked_times(t2))
        singles = self.entry(first) @ one.sum(axis=1), self.entry(second) @ two.sum(axis=1)
        return dependency_of(self._joined(first, second, one, two), np.outer(*singles))

    def mean(self, state: str) -> float:
        """The mean dwell.

        Parameters
        ----------
        state : {"on", "off"}
            The state.

        Returns
        -------
        float
            In seconds.
        """
        passage = self.passage(state)
        return float(self.dead_time + self.entry(state) @ passage.entry @ passage.occupancy.sum(axis=1))

    def randomness(self, state: str) -> float:
        """The randomness parameter: the variance of a state's dwells over their squared mean.

        It is 1 for one exponential step and 1/n for n equal steps in a row. Parallel paths raise it above 1.

        Parameters
        ----------
        state : {"on", "off"}
            The state.

        Returns
        -------
        float

        Examples
        --------
        >>> import rd_widgets as rd
        >>> round(rd.examples.scheme("two_state").randomness("off"), 6)
        1.0
        """
        return self._variance(state) / self.mean(state) ** 2

    def autocorrelation(self, state: str, lags: ArrayLike) -> Array:
        """Pearson's correlation between two dwells of a state that are some cycles apart.

        Parameters
        ----------
        state : {"on", "off"}
            The state.
        lags : array_like of int
            In cycles, from 0. At a lag of 1, one dwell of the other state lies between the two.

        Returns
        -------
        ndarray
            With the shape of ``lags``.

        Examples
        --------
        >>> import rd_widgets as rd
        >>> rd.examples.scheme("fig3a").autocorrelation("on", [0, 1, 2]).round(3)
        array([1.   , 0.103, 0.037])
        """
        lags, passage, entry = checked_lags(lags), self.passage(state), self.entry(state)
        between = self.passage(other(state)).total
        # The first moment of each connection, about the mean dwell.
        moments = passage.entry @ passage.occupancy @ passage.occupancy @ passage.exits
        moments = moments - (entry @ moments).sum() * passage.total
        before, after = entry @ moments @ between, moments.sum(axis=1) / self._variance(state)
        cycle = passage.total @ between - entry  # Without the steady state, so that its powers die away.
        distinct, places = np.unique(lags, return_inverse=True)
        values, reached = np.ones(len(distinct)), 1
        for k, lag in enumerate(distinct.tolist()):
            if lag:
                before, reached = before @ np.linalg.matrix_power(cycle, lag - reached), lag
                values[k] = before @ after
        return values[places].reshape(lags.shape)

    def spectrum(self, state: str) -> Spectrum:
        """The exponential components of the dwell-time density (Eq. 7).

        Parameters
        ----------
        state : {"on", "off"}
            The state.

        Returns
        -------
        Spectrum
            Its ``rates`` are in 1/s, fastest first, and its ``weights`` add up to 1.

        Examples
        --------
        >>> import rd_widgets as rd
        >>> rd.examples.scheme("flomenbom_silbey").spectrum("off").weights.round(2)
        array([0.85, 0.15])
        """
        if checked_state(state) not in self._spectra:
            self._spectra[state] = spectrum_of(
                self.passage(state),
                self.entry(state),
                lambda: self._subspaces.component_count(state),
                self.dead_time,
            )
        return self._spectra[state]

    def time_range(self, state: str) -> tuple[float, float]:
        """The shortest and the longest dwell that are worth plotting.

        Parameters
        ----------
        state : {"on", "off"}
            The state.

        Returns
        -------
        tuple of float
            In seconds.
        """
        spectrum = self.spectrum(state)
        shortest = _SHORTEST_PLOTTED / np.abs(spectrum.rates).max()
        longest = ((_LONGEST_PLOTTED + 2 * spectrum.shapes) / spectrum.rates.real).max()
        return max(float(shortest), self.dead_time), float(self.dead_time + longest)

    def ranks(self) -> dict[Pair, int]:
        """The exact rank R(x,y) of each joint density (Section III.1).

        Rates within a part in 10¹³ of a symmetry count as being on it.

        Returns
        -------
        dict of (str, str) to int

        Examples
        --------
        >>> import rd_widgets as rd
        >>> rd.examples.scheme("flomenbom_silbey").ranks()["on", "off"]
        2
        """
        return dict(self._ranks)

    def is_reversible(self, *, tolerance: float = 1e-6) -> bool:
        """Whether the signal is the same played backwards: φ_xy(t1, t2) = φ_yx(t2, t1) (Section III.4).

        The comparison is exact, so it suits a model whose rates you set. A fitted form with memory all but always
        fails it, by the noise in its estimates. To ask whether a record is reversible, use `check_reversibility`.

        Parameters
        ----------
        tolerance : float
            The relative difference that is allowed.

        Returns
        -------
        bool
        """
        times = {x: self.dead_time + self.passage(x).probe_times(60) for x in STATES}
        joint = {(x, y): self.joint_pdf(x, y, times[x], times[y]) for x, y in PAIRS}
        return all(np.allclose(joint[x, y], joint[y, x].T, rtol=tolerance, atol=1e-290) for x, y in PAIRS)

    def simulate(self, cycles: int, seed: int | np.random.Generator | None = 0) -> Trajectory:
        """A record of exact dwells, by a random walk on the RD form (Section IV).

        Parameters
        ----------
        cycles : int
            The number of on dwells, and of off dwells. The first dwell is on.
        seed : int or numpy.random.Generator or None
            The same seed gives the same record; None gives a new one each time.

        Returns
        -------
        Trajectory

        Examples
        --------
        >>> import rd_widgets as rd
        >>> len(rd.examples.scheme("ch82").simulate(100))
        200
        """
        if isinstance(cycles, bool) or not isinstance(cycles, Real) or not float(cycles) >= 1 or cycles % 1:
            raise InputError(f"The number of cycles must be a whole number of at least 1, not {cycles!r}.")
        if 2 * cycles > MAX_DWELLS:
            raise InputError(f"{cycles:,} cycles are past the limit of {MAX_DWELLS:,} dwells.")
        passages = self._compact
        entry = steady_entries(passages["on"].total, passages["off"].total)["on"]
        durations = walk(passages, entry, int(cycles), np.random.default_rng(seed))
        durations += self.dead_time
        return Trajectory.from_dwells(durations, first="on", dead_time=self.dead_time)

    def log_likelihood(
        self, trajectory: Trajectory, *, group_ends: bool = False, use_samples: bool | str = True
    ) -> float:
        """The natural log of the likelihood of a whole record, each segment entered at steady state.

        Censored dwells, whole frames, the dead time and the noise of samples are allowed for, as in the fits.

        Parameters
        ----------
        trajectory : Trajectory
            The record.
        group_ends : bool
            Whether segments cut by `Trajectory.split` are known to lie between off dwells above the critical
            time, as they are in every fit.
        use_samples : bool or "always"
            For a sampled trace. True chooses between its samples and its idealised dwells with a dead time, and
            "always" takes the samples. False takes the idealised dwells as they are.

        Returns
        -------
        float
            Only values for the same record, scored in the same way, can be compared.
        """
        # Choosing how a record was observed is inference, which imports this module.
        from ..inference.likelihood import model_log_likelihood

        record = checked_trajectory(trajectory)
        return model_log_likelihood(self, record, group_ends=group_ends, use_samples=use_samples)

    @property
    def _phases(self) -> tuple[Array, int]:
        """The generator over the phases of both states, and how many of them are on."""
        return joint_generator(self._passages)

    def _dwell_densities(self, clock: Clock) -> Mapping[str, DwellDensity]:
        """The dwells as a recording with this dead time and frame time would show them."""
        if self.dead_time and not np.isclose(clock.dead_time, self.dead_time, rtol=1e-6, atol=0):
            raise InputError(
                f"This apparent form holds for a dead time of {self.dead_time:g} s, "
                f"but the trajectory's is {clock.dead_time:g} s."
            )
        as_seen = self.dead_time or (not clock.dead_time and (self.frame_time or not clock.frame_time))
        if as_seen:  # The model's own dwells are those of the record, so nothing is to be allowed for.
            return {state: density_of(passage) for state, passage in self._compact.items()}
        return self._observed_densities(clock)

    def _observed_densities(self, clock: Clock) -> Mapping[str, DwellDensity]:
        """The dwell densities with missed events. The last are cached, since a plot asks for them again and again."""
        last = vars(self).get("_last_observed")
        if last is None or last[0] != clock:
            last = vars(self)["_last_observed"] = clock, observed_densities(*self._phases, clock)
        return last[1]

    def _variance(self, state: str) -> float:
        """The variance of a state's dwells, in s²."""
        passage = self.passage(state)
        times = self.entry(state) @ passage.entry @ passage.occupancy
        return float(2 * times @ passage.occupancy.sum(axis=1) - times.sum() ** 2)

    def _densities(self, state: str, times: Array) -> Array:
        """The density of each connection out of ``state``, shape (from, to, times.size)."""
        return np.maximum(self.passage(state).density(times.ravel() - self.dead_time), 0)

    def _joined(self, x: str, y: str, first: Array, second: Array) -> Array:
        """φ_xy from the densities of the ``first`` and the ``second`` dwell, each of shape (from, to, times)."""
        return joint_density(self.entry(x), first, self.passage(other(x)).total if x == y else None, second)

    @property
    def _compact(self) -> Mapping[str, Passage]:
        """The passages of the same process between as few substates as clustering allows."""
        return self._passages

    @cached_property
    def _entries(self) -> dict[str, Array]:
        entries = steady_entries(self.passage("on").total, self.passage("off").total)
        return {state: frozen(entry) for state, entry in entries.items()}

    @cached_property
    def _spectra(self) -> dict[str, Spectrum]:
        return {}

    @cached_property
    def _subspaces(self) -> Subspaces:
        return Subspaces(self._compact)

    @cached_property
    def _ranks(self) -> dict[Pair, int]:
        if self._compact["on"].total.size == 1:
            return dict.fromkeys(PAIRS, 1)
        return full_ranks(self._compact) or self._subspaces.ranks()


def checked_model(model: Any) -> Model:
    """``model`` itself, or an ``InputError`` if it is neither a scheme nor an RD form."""
    if not isinstance(model, Model):
        hint = " Pass the result's .form or .scheme." if hasattr(model, "form") else ""
        raise InputError(f"Expected a Scheme or an RDForm, not {type(model).__name__}.{hint}")
    return model


def dependency_of(joint: Array, independent: Array) -> Array:
    """The dependency ``joint / independent - 1``, which is NaN where ``independent`` is zero."""
    return np.divide(joint, independent, out=np.full(joint.shape, np.nan), where=independent > 1e-290) - 1


def joint_generator(passages: Mapping[str, Passage]) -> tuple[Array, int]:
    """The matrix of Eq. 1, transposed, over the phases of both states; and how many, which come first, are on."""
    on, off = passages["on"], passages["off"]
    generator = np.block([[on.generator, on.exits @ off.entry], [off.exits @ on.entry, off.generator]])
    return generator, len(on.between)
