"""Whether a record is steady. Drift makes neighbouring dwells alike, and so mimics a higher rank."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from ...common.states import STATES, Array
from ...data.trajectory import Trajectory
from ...kinetics.model import Model
from .histograms import Histograms

_GROUPS, _BATCHES = 6, 8  # The record is cut into groups, and each group into batches.
_SMALLEST_BATCH = 8


@dataclass(frozen=True, eq=False)
class Stability:
    """For successive stretches of a record: their middle ``times``, mean dwells and open probability."""

    times: Array
    means: dict[str, Array]
    open_probability: Array


def stability(trajectory: Trajectory, stretches: int = 40) -> Stability:
    """The mean dwells and the open probability of ``trajectory``, in at most so many successive ``stretches``.

    Each mean is the time in a state over the dwells that ended, so censored dwells do not bias it.
    """
    count = max(min(stretches, len(trajectory) // 40), 1)
    starts = np.arange(count) * len(trajectory) // count
    ended, time, means = _ended(trajectory), {}, {}
    for state in STATES:
        in_state = trajectory.is_on == (state == "on")
        time[state] = np.add.reduceat(trajectory.durations * in_state, starts)
        ends = np.add.reduceat(ended & in_state, starts, dtype=float)
        means[state] = np.divide(time[state], ends, out=np.full(count, np.nan), where=ends > 0)
    lengths = time["on"] + time["off"]
    return Stability(np.cumsum(lengths) - lengths / 2, means, time["on"] / np.maximum(lengths, 1e-300))


def drift_p_value(
    trajectory: Trajectory, state: str, histograms: Histograms | None = None, model: Model | None = None
) -> float:
    """The probability that a steady record would vary this much from start to end; NaN if it is too short.

    Two rates of leaving the state are followed: over whole dwells, and over their early part. The scatter
    between batches, which includes that from correlated dwells, is the error term for the differences
    between groups and for a steady trend.

    Given the record's ``histograms`` and a ``model``, the error term also allows for the model's slow modes. A mode
    that outlasts a group is not allowed for, since that is how a fitted form absorbs drift.

    The molecules of a pool are laid side by side, each against its own rate. So the test finds a change that they
    undergo during their traces, and not a difference between them.
    """
    chosen, molecules = _in_order_of_time(trajectory, state)
    seen_to_start = np.ones(len(trajectory), dtype=bool)
    seen_to_start[trajectory.offsets[:-1][trajectory.cut_start]] = False
    durations = trajectory.durations[chosen]
    ended = _ended(trajectory)[chosen]
    seen_to_start = seen_to_start[chosen]
    batches = min(len(durations) // (_GROUPS * _SMALLEST_BATCH), _BATCHES)
    if batches < 2:
        return np.nan
    early = np.median(durations[:: len(durations) // 10**5 + 1])
    count = _GROUPS * batches
    starts, p_values = np.arange(count) * len(durations) // count, []
    for limit, counted in ((np.inf, 1.0), (early, seen_to_start)):
        events, exposure = (ended & (durations <= limit)) * counted, np.minimum(durations, limit) * counted
        rate = events.sum() / max(exposure.sum(), 1e-300)
        rates = np.bincount(molecules, events) / np.maximum(np.bincount(molecules, exposure), 1e-300)
        excess, covariance = events - rates[molecules] * exposure, np.eye(count)
        if histograms is not None and model is not None:
            times = histograms.bins[state].centres
            values = (times <= limit) - rate * np.minimum(times, limit)
            size = max(len(durations) // (count * len(rates)), 1)  # One molecule's dwells in a batch.
            of_one = histograms.chain(model).batch_covariance(
                state, values, size, count, len(durations) / (_GROUPS * len(rates))
            )
            covariance = excess.var() * (len(durations) // count) / size * of_one
        p_values += _between_groups(np.add.reduceat(excess, starts).reshape(_GROUPS, batches), covariance)
    return min(len(p_values) * min(p_values), 1.0)


def _in_order_of_time(trajectory: Trajectory, state: str) -> tuple[Array, Array]:
    """The places of a state's dwells, by how far through its molecule each is; and their molecules, from 0.

    Censored dwells are left out of a pool, where they would all gather at the two ends.
    """
    in_state = trajectory.is_on == (state == "on")
    if trajectory.molecule_count == 1:
        return np.flatnonzero(in_state), np.zeros(np.count_nonzero(in_state), dtype=np.intp)
    places = np.flatnonzero(in_state & trajectory.complete)
    numbers = np.repeat(trajectory.molecules, np.diff(trajectory.offsets))[places]
    places, counts = places[np.argsort(numbers, kind="stable")], np.unique(numbers, return_counts=True)[1]
    molecules = np.repeat(np.arange(len(counts)), counts)
    ranks = np.arange(len(places)) - (np.cumsum(counts) - counts)[molecules]
    # Ties are broken at random, so that a batch is not a run of like molecules.
    order = np.argsort((ranks + np.random.default_rng(0).random(len(ranks))) / counts[molecules])
    return places[order], molecules[order]


def _between_groups(values: Array, covariance: Array) -> list[float]:
    """F tests of any difference between the rows, and of a linear trend through them.

    Where the ``covariance`` of the flattened values makes rows differ by more than their scatter within suggests,
    the difference is added to the error variance.
    """
    (groups, batches), freedom = values.shape, values.size - len(values)
    means = values.mean(axis=1)
    of_means = covariance.reshape(groups, batches, groups, batches).mean(axis=(1, 3))
    within = ((values - means[:, None]) ** 2).sum() / freedom / batches + 1e-12
    expected_within = (np.trace(covariance) / batches - np.trace(of_means)) / freedom + 1e-12
    slope = np.arange(groups) - (groups - 1) / 2
    p_values = []
    for projection in (np.eye(groups) - 1 / groups, np.outer(slope, slope) / (slope @ slope)):
        rank = round(np.trace(projection))
        expected = projection @ of_means @ projection
        inflation = max(np.trace(expected) / rank / expected_within - 1, 0)
        noise = within + inflation * max(within, expected_within)
        # Satterthwaite's degrees of freedom, since memory makes some contrasts vary more than others.
        effective = np.trace(expected) ** 2 / (expected**2).sum() if inflation else rank
        p_values.append(float(fdtrc(effective, freedom, means @ projection @ means / rank / noise)))
    return p_values


def _ended(trajectory: Trajectory) -> Array:
    ended = np.ones(len(trajectory), dtype=bool)
    ended[trajectory.offsets[1:][trajectory.cut_end] - 1] = False
    return ended
