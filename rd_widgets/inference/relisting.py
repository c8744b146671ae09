"""What the idealiser would list if a model were the molecule behind a recording.

Noise hides some dwells and makes up others, so listed dwells cannot be held against a model's own densities.
The model is simulated through the fitted instrument instead, and idealised by the recording's own rule.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..common.states import STATES, Array
from ..data.noise.emission import AcceptorShare
from ..data.trajectory import Trajectory
from ..kinetics.likelihood.instrument import Instrument
from ..kinetics.model import Model

_COPIES = 4  # Of the record. The simulation then adds a quarter to the variance of a comparison.
_MOST_SAMPLES, _MOST_CYCLES = 2**21, 2**19  # These bound the time at a fraction of a second.


def relisted(model: Model, trajectory: Trajectory, instrument: Instrument) -> Trajectory:
    """Traces like those of ``trajectory``, with the same lengths, levels and noise. The result is repeatable."""
    recording, samples, random = trajectory.recording, instrument.likelihood.samples, np.random.default_rng(0)
    cycle = sum(map(model.mean, STATES)) / recording.sample_interval
    most = int(max(min(_MOST_SAMPLES, _MOST_CYCLES * cycle), 2))
    chosen = np.tile(random.permutation(len(recording.traces)), _COPIES)
    ends = np.minimum(np.cumsum([len(recording.traces[k]) for k in chosen]), most)
    ends = ends[: np.searchsorted(ends, most) + 1]

    shares, noise = (
        _shares(model, ends[-1], cycle, recording.sample_interval, instrument, random),
        random.normal(size=ends[-1]),
    )
    if (
        samples.aperture.filtered
    ):  # The noise is scaled so that its frames' means have the size that was fitted.
        width = samples.aperture.filter_width
        shares = gaussian_filter1d(shares, max(samples.aperture.blur(instrument.openness), 0.01))
        noise = gaussian_filter1d(noise, width)
        noise /= np.convolve(noise[: 2**16], np.ones(samples.averaged) / samples.averaged, "same").std()
    traces = []
    for k, start, stop in zip(chosen.tolist(), [0, *ends.tolist()], ends.tolist(), strict=False):
        if isinstance(samples.emission, AcceptorShare):
            groups = np.add(*recording.colours[k])[: stop - start].astype(int)
        else:
            groups = samples.trace_groups[k]
        values = samples.emission.draw(
            instrument.noise, groups, shares[start:stop], noise[start:stop], random
        )
        traces.append(samples.trace_scales[k, 0] + samples.trace_scales[k, 1] * values)
    return recording.excerpts((k, 0, 1) for k in chosen[: len(traces)]).with_samples(traces)


def _shares(
    model: Model,
    count: int,
    cycle: float,
    interval: float,
    instrument: Instrument,
    random: np.random.Generator,
) -> Array:
    """The share of each sample's exposure that is spent on. ``cycle`` is the mean one, in samples."""
    cycles = int(1.1 * count / cycle) + 20
    durations = model.simulate(cycles, random).durations / interval
    while durations.sum() < count + cycle:
        durations = np.append(durations, model.simulate(cycles, random).durations / interval)
    times = np.append(0, np.cumsum(durations)) - cycle * random.random()
    time_on = np.append(0, np.cumsum(durations * (np.arange(len(durations)) % 2 == 0)))
    exposure = 1.0 if instrument.likelihood.samples.aperture.filtered else max(instrument.openness, 1e-3)
    before, after = (np.interp(np.arange(count) + delay, times, time_on) for delay in (0, exposure))
    return np.clip((after - before) / exposure, 0, 1)
