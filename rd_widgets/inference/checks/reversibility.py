"""Whether a record reads the same backwards (Section III.4), and the entropy production that it implies if not.

Each dwell becomes a few polynomials of its rank. A product of those of two neighbouring dwells, less the same product
with the two in the other order, changes sign when time is reversed. In detailed balance its mean is therefore zero.
The products are summed over short windows, and Hotelling's T² tests the mean of those sums.

The same sums bound the entropy production Σ in a window. A quantity that is odd under time reversal, with mean m and
variance v, has Σ ≥ ln(1 + 2 m² / v) [1]_.

References
----------
.. [1] Y. Hasegawa and T. Van Vu, "Fluctuation theorem uncertainty relation", arXiv:1902.06376 (2019).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.optimize import brentq
from scipy.special import fdtrc, ncfdtr

from ...common.messages import AnalysisWarning, p_text
from ...common.states import STATES, Array, Pair, other
from ...common.validation import checked_number
from ...data.trajectory import Trajectory
from ...data.units import format_time
from ...kinetics.model import checked_trajectory
from ..dwells import require_dwells
from ..estimates import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WINDOW = 20  # Dwells. Longer windows are fewer, and in shorter ones the edges add noise.
# A window's products reach one dwell, and its far transition, past each end.
_SPANNED_CYCLES = _WINDOW / 2 + 1.5
_FEWEST_WINDOWS = {3: 50, 2: 20, 1: 6}  # By the degree of the polynomials, which gives 15, 6 or 1 products.
_RANK_STEPS = 40
_GROUPS = 5  # Along each side of a table of evidence.
# In dead times. With briefer dwells left out, a million cycles in balance show no asymmetry.
_DISTORTED = 3.0
_ORDERED_PAIRS = (("on", "off"), ("on", "on"), ("off", "off"))


@dataclass(frozen=True, eq=False, repr=False)
class Reversibility:
    """The test of whether a record reads the same backwards, as it must in detailed balance.

    A pass proves nothing, since a driven cycle can be hidden from the signal.

    Attributes
    ----------
    p_value : float
        The probability of so much asymmetry in detailed balance. NaN if there are too few dwells to test.
    level : float
        The p-value below which detailed balance is rejected.
    entropy_production : Estimate
        A lower bound on the entropy production, in k_B for each recorded on-off cycle, with the bound's 95%
        interval. The true entropy production may lie far above that interval.
    cycles : int
        The cycles that were used.
    shortest : float
        Briefer dwells than this, in seconds, were left out, since the instrument distorts them.
    asymmetry : dict of (str, str) to ndarray
        The evidence, for ("on", "off"), ("on", "on") and ("off", "off"). Element [i, j] compares how often a dwell of
        the first state in group i precedes one of the second in group j, and how often it follows one. It is the
        difference over its rough standard deviation.
    edges : dict of str to ndarray
        The durations that divide each state's groups, in seconds, from the shortest dwell to the longest.
    """

    p_value: float
    level: float
    entropy_production: Estimate
    cycles: int
    shortest: float
    asymmetry: dict[Pair, Array]
    edges: dict[str, Array]

    @property
    def rejected(self) -> bool:
        """Whether detailed balance is rejected at ``level``."""
        return bool(self.p_value < self.level)

    def plot(self) -> "Figure":
        """The evidence: which pairs of dwells are more common forwards than backwards.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ...display.results.memory_figures import reversibility_figure

        return reversibility_figure(self)

    def __str__(self) -> str:
        from ...display.results.text import printable

        lines = ["Detailed balance: " + balance_verdict(self.p_value, self.level)]
        if not np.isnan(self.p_value):
            bound = self.entropy_production
            lines.append(
                f"Lower bound on the entropy production: {bound.value:.2g} k_B per cycle "
                f"(95% interval of the bound: {bound.low:.2g} to {bound.high:.2g}), from {self.cycles:,} cycles."
            )
        if self.shortest:
            lines.append(
                f"Dwells under {format_time(self.shortest)} were left out, as the instrument distorts them."
            )
        return printable(lines)

    __repr__ = __str__


def balance_verdict(p_value: float, level: float) -> str:
    """What a p-value of the test says about detailed balance, to follow those two words."""
    if np.isnan(p_value):
        return "not tested, for lack of resolved dwells."
    evidence = p_text(p_value)
    if p_value < level:
        return f"rejected ({evidence}). The record does not read the same backwards, as if the molecule is driven."
    return f"not rejected ({evidence}). That proves nothing, since a driven cycle can be hidden."


def irreversible(p_value: float, consequence: str) -> AnalysisWarning:
    """The warning for a reversible model of a record that rejects detailed balance."""
    finding = (
        f"The record does not read the same backwards ({p_text(p_value)}), which rules out detailed balance."
    )
    return AnalysisWarning("irreversible", finding, consequence)


def check_reversibility(trajectory: Trajectory, *, level: float = 0.01) -> Reversibility:
    """Test whether a record reads the same backwards, and bound its entropy production from below (Section III.4).

    No model is needed. A rejection means that the molecule is driven. A pass proves nothing, since a cycle can be
    hidden. The small asymmetries that a dead time, a filter, bleaching and drift leave are allowed for.

    Parameters
    ----------
    trajectory : Trajectory
        The record. Its idealised dwells are used. The test needs some 60 cycles, and has little power below 1,000.
    level : float
        The p-value below which detailed balance is rejected.

    Returns
    -------
    Reversibility

    References
    ----------
    Flomenbom and Silbey, "Unique mechanisms from finite two-state trajectories", Section III.4.

    Y. Hasegawa and T. Van Vu, "Fluctuation theorem uncertainty relation", arXiv:1902.06376 (2019).

    Examples
    --------
    >>> import rd_widgets as rd
    >>> rd.check_reversibility(rd.examples.scheme("flomenbom_silbey").simulate(2000)).rejected
    True
    """
    require_dwells(checked_trajectory(trajectory))
    checked_number(level, "The level", above=0, below=1)
    dwells = _RankedDwells(trajectory)
    test = dwells.test()
    return Reversibility(
        p_value=test.p_value,
        level=level,
        entropy_production=test.entropy_bound(),
        cycles=dwells.cycles,
        shortest=dwells.shortest,
        asymmetry={pair: dwells.asymmetry(*pair) for pair in _ORDERED_PAIRS},
        edges={state: dwells.group_edges(state) for state in STATES},
    )


def reversibility_p_value(trajectory: Trajectory) -> float:
    """The p-value of ``check_reversibility`` alone, or NaN for a record that is too short."""
    return _RankedDwells(trajectory).test().p_value


@dataclass(frozen=True)
class _Hotelling:
    """Hotelling's T² for the mean of ``size`` quantities over a number of ``windows``. No size means no test."""

    statistic: float = 0.0
    size: int = 0
    windows: int = 0

    @property
    def _f_ratio(self) -> float:
        return self.statistic * (self.windows - self.size) / (self.size * (self.windows - 1))

    @property
    def p_value(self) -> float:
        return float(fdtrc(self.size, self.windows - self.size, self._f_ratio)) if self.size else np.nan

    def entropy_bound(self) -> Estimate:
        """The bound for each cycle. m² / v is the noncentrality for each window, which is estimated by its median."""
        name = "lower bound on the entropy production per cycle"
        if not self.size:
            return Estimate(name, 0.0, np.inf, 0.0, np.inf, note="not determined")
        low, value, high = (
            float(np.log1p(2 * self._noncentrality(probability) / self.windows) / _SPANNED_CYCLES)
            for probability in (0.975, 0.5, 0.025)
        )
        return Estimate(name, value, (high - low) / 4, low, high)

    def _noncentrality(self, probability: float) -> float:
        """The noncentrality at which the statistic is this quantile of its distribution, or 0 if none is."""

        def excess(noncentrality: float) -> float:
            below = ncfdtr(self.size, self.windows - self.size, noncentrality, self._f_ratio)
            return float(np.nan_to_num(below)) - probability  # It is NaN far out in the lower tail.

        return 0.0 if excess(0) <= 0 else float(brentq(excess, 0, 10 * self.statistic + 100, rtol=1e-6))


class _RankedDwells:
    """The dwells of a record by their step in rank, from 1. Step 0 holds those that are censored or distorted."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory, self.shortest = trajectory, _shortest_undistorted(trajectory)
        usable = trajectory.complete & (trajectory.durations >= self.shortest * (1 - 1e-6))
        self._steps = np.zeros(len(trajectory), dtype=np.int8)
        self._limits, self._ranks, self._counts = {}, {}, {}
        for state in STATES:
            places = np.flatnonzero(usable & (trajectory.is_on == (state == "on")))
            durations = trajectory.durations[places]
            sample = durations[:: len(places) // 10**4 + 1] if len(places) else np.zeros(1)
            # The margin keeps together the dwells of equally many frames, which differ by rounding.
            limits = np.quantile(sample, np.linspace(0, 1, _RANK_STEPS + 1), method="lower") * (1 + 1e-6)
            self._steps[places] = steps = np.searchsorted(limits[1:-1], durations) + 1
            counts = np.bincount(steps, minlength=_RANK_STEPS + 1)
            self._limits[state], self._counts[state] = limits, counts
            self._ranks[state] = (np.cumsum(counts) - counts / 2) / max(len(places), 1)
        self._joined = np.ones(len(trajectory), dtype=bool)  # Whether the next dwell is in the same segment.
        self._joined[trajectory.offsets[1:] - 1] = False
        # Every product is taken about a usable dwell that has a neighbour on each side in its segment.
        inner = self._joined[:-1] & self._joined[1:] & trajectory.complete[:-1]
        inner[:-1] &= trajectory.complete[2:]
        self._middles = np.flatnonzero(inner & usable[1:]) + 1
        self.cycles = len(self._middles) // 2

    def test(self) -> _Hotelling:
        """The test that the odd products have no mean, beyond what the ends of the segments could give them."""
        window = self._middles // _WINDOW
        windows = np.count_nonzero(np.diff(window, prepend=-1))
        enough = min(int(windows), len(self._middles) // (_WINDOW // 4))  # Sparse windows count for less.
        degree = next((degree for degree, fewest in _FEWEST_WINDOWS.items() if enough >= fewest), 0)
        if not degree:
            return _Hotelling()
        polynomials = {state: self._polynomials(state, degree) for state in STATES}
        sums = []
        for state, neighbour in (STATES, STATES[::-1]):
            middles = self._middles[self._trajectory.is_on[self._middles] == (state == "on")]
            steps, its_window = [self._steps[middles + shift] for shift in (-1, 0, 1)], middles // _WINDOW
            products = _odd_products(
                polynomials[neighbour], polynomials[state][: degree * (state == "off")], *steps
            )
            sums += [np.bincount(its_window, product, window[-1] + 1) for product in products]
        used = np.array(sums)[:, window[np.diff(window, prepend=-1) > 0]]
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(used)))
        varying = variances > 1e-9 * max(variances[-1], 1)
        totals = used.sum(axis=1) @ directions[:, varying]
        statistic = (totals**2 / (windows * variances[varying] + self._imbalance(polynomials))).sum()
        return _Hotelling(float(statistic), int(varying.sum()), int(windows))

    def asymmetry(self, x: str, y: str) -> Array:
        """How much more often an x dwell in each group precedes a y dwell in each than follows it, in deviations."""
        middles = self._middles[
            self._trajectory.is_on[self._middles] == ((y if x != y else other(x)) == "on")
        ]
        before, after = (self._groups(x)[self._steps[middles + shift]] for shift in (-1, 1))
        here = self._groups(y)[self._steps[middles]]
        shape = self._groups(x).max() + 1, self._groups(y).max() + 1
        forward, backward = np.zeros(shape), np.zeros(shape)
        np.add.at(forward, (before, after if x == y else here), 1)
        np.add.at(backward, (after, before if x == y else here), 1)
        return ((forward - backward) / np.sqrt(np.maximum(forward + backward, 1)))[1:, 1:]

    def group_edges(self, state: str) -> Array:
        """The durations that bound the groups of ``asymmetry``."""
        return self._limits[state][np.append(np.flatnonzero(np.diff(self._groups(state))), -1)]

    def _groups(self, state: str) -> Array:
        """The group of each step in rank, from 1, for groups of about equal count. Step 0 is in group 0."""
        groups = np.maximum.accumulate(
            np.where(self._counts[state] > 0, (self._ranks[state] * _GROUPS).astype(int) + 1, 0)
        )
        groups[1:] = np.maximum(groups[1:], groups[groups > 0].min(initial=_GROUPS))
        return np.unique(groups, return_inverse=True)[1]

    def _polynomials(self, state: str, degree: int) -> Array:
        """Legendre polynomials of the rank at each step, with no mean and unit variance. They are 0 at step 0."""
        weights = self._counts[state] / max(self._counts[state].sum(), 1)
        values = legvander(2 * self._ranks[state] - 1, degree).T[1:]
        values = (values - (values @ weights)[:, None]) * (weights > 0)
        return values / np.sqrt(values**2 @ weights + 1e-12)[:, None]

    def _imbalance(self, polynomials: dict[str, Array]) -> float:
        """The squared systematic error of each summed product, from segments that do not end as they begin.

        Bleaching favours some modes, and drift changes them. Either leaves a net flow from the dwells that begin
        segments to those that end them, with no cycle. It adds about that difference to the sum of a product.
        """
        offsets, square = self._trajectory.offsets, 0.0
        for state in STATES:
            places = np.flatnonzero((self._steps > 0) & (self._trajectory.is_on == (state == "on")))
            starts = np.unique(np.searchsorted(places, offsets))
            first, last = (
                polynomials[state][:, self._steps[places[k]]] for k in (starts[:-1], starts[1:] - 1)
            )
            square += ((first - last).sum(axis=1) ** 2).sum() - ((first - last) ** 2).sum()
        return max(square, 0.0)


def _odd_products(outer: Array, middle: Array, before: Array, here: Array, after: Array) -> Iterator[Array]:
    """Each product that changes sign with time, for triples of dwells with these steps in rank.

    ``outer`` are the polynomials of the first and the last dwell, and ``middle`` any of the one between.
    """
    pairs = before.astype(np.intp) * outer.shape[1] + after
    for i, one in enumerate(outer):
        for two in outer[:i]:
            yield (np.outer(one, two) - np.outer(two, one)).take(pairs)
    for one in outer if len(middle) else ():
        change = np.subtract.outer(one, one).take(pairs)
        yield from (change * value[here] for value in middle)


def _shortest_undistorted(trajectory: Trajectory) -> float:
    """The duration below which the instrument treats the start and the end of a dwell differently, in seconds.

    It follows from the dead time, stated or evident, and from the correlation time of a filter. Frames alone are
    symmetric in time.
    """
    times = [_DISTORTED * trajectory.suggested_dead_time()]
    if (recording := trajectory.recording) is not None:
        lengths = [rule.levels.correlation_length for rule in recording.rules if rule.levels]
        times += [length * recording.sample_interval for length in lengths if length > 1]
    return max(times)
