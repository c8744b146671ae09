"""Finding the levels and the drift of traces of any length from a bounded part of them."""

from dataclasses import replace

import numpy as np

from ...common.progress import Monitor
from ...common.states import Array
from .baseline import find_baselines, window_size
from .level_checks import further_level, unsteadiness
from .levels import BLOCK, Levels, fit_levels, least_noise_of
from .samples import CHUNK
from .signal import Signal

_MOST_BLOCKS = 1024


def surveyed(
    traces: tuple[Array, ...], drift: bool | None, monitor: Monitor
) -> tuple[Signal, Levels, list[str]]:
    """The signal to idealise, its two levels, and what is doubtful about them."""
    signal = Signal(traces)
    count = -(-int(signal.offsets[-1]) // BLOCK)
    blocks = np.arange(count)
    if count > _MOST_BLOCKS:  # At random, so as not to keep time with sweeps of equal length.
        blocks = np.sort(np.random.default_rng(0).choice(count, _MOST_BLOCKS, replace=False))
    monitor.report(0, "Finding the levels")
    raw, starts = _taken(signal, blocks)
    least_noise = least_noise_of(raw)
    levels = fit_levels(raw, starts, least_noise, monitor)

    monitor.report(0.4, "Following the baseline")
    baselines = None if drift is False else find_baselines(traces, levels.step, monitor)
    if baselines is not None:
        shifted = Signal(traces, baselines)
        samples, starts = _taken(shifted, blocks)
        if drift or np.std(raw - samples) > 0.05 * levels.step:
            followed = fit_levels(samples, starts, least_noise, monitor)
            # The shifts must gain clearly more than as many free parameters would by chance.
            if drift or followed.log_likelihood > levels.log_likelihood + 0.04 + 3 / window_size(traces):
                signal, levels = shifted, followed

    if not levels.distinct and count > _MOST_BLOCKS:  # Rare events may all have been missed.
        blocks = np.union1d(blocks[::8], _busiest(signal, monitor.part(0.7, 1)))
        levels = fit_levels(*_taken(signal, blocks), least_noise, monitor)
    if not levels.distinct:
        return signal, levels, []
    samples, starts = _taken(signal, blocks)
    if (third := further_level(samples, levels)) is None:
        return signal, levels, unsteadiness(samples, starts, levels, signal.baselines)
    warning = f"There seems to be a third level, near {third:.3g}. threshold= decides if it counts as on."
    # It has widened one of the two, which would push the boundary towards the other.
    return signal, replace(levels, noise=np.full(2, levels.noise.min())), [warning]


def _taken(signal: Signal, blocks: Array) -> tuple[Array, Array]:
    """The samples of these blocks, and which of them start a trace or follow a block that was left out."""
    offsets = signal.offsets
    runs = np.split(blocks, np.flatnonzero(np.diff(blocks) > 1) + 1)
    chunks = [signal.chunk(offsets, run[0] * BLOCK, (run[-1] + 1) * BLOCK) for run in runs]
    starts = [np.bincount(np.append(0, c.firsts), minlength=len(c.samples)) > 0 for c in chunks]
    return np.concatenate([chunk.samples for chunk in chunks]), np.concatenate(starts)


def _busiest(signal: Signal, monitor: Monitor) -> Array:
    """The blocks over which the samples range most widely."""
    edges = np.arange(0, CHUNK, BLOCK)
    ranges = []
    for samples, _, _ in signal.chunks(monitor):
        starts = edges[edges < len(samples)]
        ranges.append(np.maximum.reduceat(samples, starts) - np.minimum.reduceat(samples, starts))
    return np.argsort(np.concatenate(ranges))[-_MOST_BLOCKS // 32 :]
