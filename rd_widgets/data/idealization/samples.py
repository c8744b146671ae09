"""Sampled traces on their way to being idealised."""

from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from ...common import limits
from ...common.errors import InputError
from ...common.states import Array

CHUNK = 1 << 19  # Samples worked on at once, which bounds the memory needed beyond the traces themselves.


@dataclass
class Samples:
    """What a reader finds in a sampled file: a trace for each molecule or sweep. NaN marks a missing sample.

    ``colours`` holds the donor and the acceptor of each trace. The idealiser then works out the FRET
    efficiency itself, and ``traces`` need only have their lengths. ``names`` label the traces in messages.
    """

    traces: list[Array]
    interval: float
    label: str = ""
    source: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    colours: list[tuple[Array, Array]] | None = None
    names: list[str] | None = None


def check_sample_count(count: int) -> None:
    if count > limits.MAX_SAMPLES:
        raise InputError(f"{count:,} samples are past the limit of {limits.MAX_SAMPLES:,}.")


def checked_traces(samples: Any) -> list[Array]:
    """One array or several, as flat arrays of numbers. They are not copied."""
    if (
        isinstance(samples, str | bytes)
        or not hasattr(samples, "__iter__")
        or getattr(samples, "ndim", 1) == 0
    ):
        raise InputError(
            f"Samples must be an array or a list of arrays, not {type(samples).__name__}. "
            "Files are read by read_trajectory."
        )
    if hasattr(samples, "columns"):
        given = [samples[name] for name in samples.columns]
    elif getattr(samples, "ndim", None) == 2:
        given = list(samples.T if samples.shape[1] <= min(2, samples.shape[0] - 1) else samples)
    elif hasattr(samples, "ndim") and getattr(samples, "dtype", None) != np.dtype(object):
        given = [samples]
    else:
        given = list(samples)
        given = [given] if not given or given[0] is None or isinstance(given[0], Number | np.bool_) else given
    check_sample_count(
        sum(len(trace) for trace in given if isinstance(trace, list | tuple) or np.ndim(trace))
    )
    return [_checked_trace(trace, k) for k, trace in enumerate(given)]


def _checked_trace(given: Any, number: int) -> Array:
    try:
        trace = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
        if trace.dtype.kind in "cmM":
            raise TypeError(f"they are of the type {trace.dtype}")
        trace = trace if trace.dtype.kind in "fiub" else trace.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The samples of trace {number} must be real numbers: {error}.") from None
    if trace.ndim != 1:
        raise InputError(f"Trace {number} must be a flat list of numbers, not of the shape {trace.shape}.")
    return trace


def unbroken(traces: list[Array]) -> tuple[list[tuple[int, int, int]], int]:
    """Each (trace, start, stop) between missing samples, and how many are missing. Those at the ends do not count."""
    pieces, missing = [], 0
    for k, trace in enumerate(traces):
        edges, inside = [np.zeros(0, dtype=int)], False
        for start in range(0, len(trace), CHUNK):
            part = trace[start : start + CHUNK]
            good = np.isfinite(part) if part.dtype.itemsize < 8 else abs(part) < 1e150
            edges.append(start + np.flatnonzero(np.diff(good, prepend=inside)))
            inside = good[-1]
        spans = np.concatenate([*edges, np.full(int(inside), len(trace))]).reshape(-1, 2)
        pieces += [(k, start, stop) for start, stop in spans.tolist()]
        missing += int((spans[1:, 0] - spans[:-1, 1]).sum())
    return pieces, missing
