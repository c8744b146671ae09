"""The numbers behind the plots of densities, from a model, from data, or from both in the data's bins."""

from dataclasses import dataclass

import numpy as np

from ...common.states import Array, Pair
from ...inference.checks.histograms import Histograms, pooled, pooled_table
from ...kinetics.model import Model, dependency_of

_LN_10 = np.log(10)
_CANCELLING = 1e3  # Areas whose sizes sum to more than this would lose digits in a sum.


@dataclass(frozen=True, eq=False)
class Curves:
    """A density in 1/s at the times ``t``, and its ``components``, shape (components, len(t))."""

    t: Array
    total: Array
    components: Array


def model_curves(model: Model, state: str, t: Array) -> Curves:
    """A model's density at the times ``t``, in seconds. It is summed from its components unless they cancel."""
    components = model.spectrum(state).components(t)
    cancelling = np.abs(model.spectrum(state).weights).sum() > _CANCELLING
    return Curves(t, model.pdf(state, t) if cancelling else np.maximum(components.sum(axis=0), 0), components)


def observed_curves(histograms: Histograms, state: str, model: Model | None = None) -> Curves:
    """The histogram as a density or, given a model, what that expects in the same bins.

    The open-ended outer bins are left out. Components are those of a model that has the data's dead time.
    """
    bins = histograms.bins[state]
    shown = slice(0 if histograms.clock.shortest else 1, -1)
    counts = bins.counts if model is None else histograms.expected(model, state)
    t, density = bins.centres[shown], (counts / np.diff(bins.edges) / max(bins.counts.sum(), 1))[shown]
    if model is None or not np.isclose(model.dead_time, histograms.clock.dead_time, atol=0):
        return Curves(t, density, np.empty((0, len(t))))
    terms = model.spectrum(state).components(t - (model.frame_time or 0) / 2 * (not model.dead_time))
    return Curves(t, density, terms * (density / np.maximum(terms.sum(axis=0), 1e-290)))


def ordinate(t: Array, density: Array, view: str) -> Array:
    """log10 of a density for the view "log", or for "sqrt" the root of its share per decade. NaN if not positive."""
    positive = np.where(density > 0, density, np.nan)
    return np.log10(positive) if view == "log" else np.sqrt(positive * t * _LN_10)


def model_map(model: Model, pair: Pair, t1: Array, t2: Array, view: str) -> Array:
    """The "dependency", or the "density" as a share per square decade. Shape (len(t1), len(t2))."""
    if view == "dependency":
        return model.dependency(*pair, t1, t2)
    return model.joint_pdf(*pair, t1, t2) * np.outer(t1, t2) * _LN_10**2


def observed_map(
    histograms: Histograms, pair: Pair, t1: Array, t2: Array, view: str, model: Model | None = None
) -> Array:
    """The same from the data or, given a model, from what that expects. Bins are pooled to tame the noise."""
    counts = histograms.joint(*pair)
    table = counts if model is None else histograms.expected_joint(model, *pair)
    bins = [histograms.bins[state] for state in pair]
    if view == "dependency":
        groups = int(np.clip(np.sqrt(counts.sum() / 60), 2, 10))
        starts = [pooled(counts.sum(axis=axis), groups) for axis in (1, 0)]
        coarse = pooled_table(table, *starts)
        values = dependency_of(coarse * coarse.sum(), np.outer(coarse.sum(axis=1), coarse.sum(axis=0)))
    else:
        starts = [np.arange(0, len(own.counts), 2 if counts.sum() > 3000 else 4) for own in bins]
        widths = (
            np.diff(np.log10(own.edges[np.append(first, -1)]))
            for own, first in zip(bins, starts, strict=True)
        )
        values = pooled_table(table, *starts) / np.outer(*widths) / max(counts.sum(), 1)
    rows, columns = (
        np.searchsorted(first, own.of(t), side="right") - 1
        for own, first, t in zip(bins, starts, (t1, t2), strict=True)
    )
    return values[np.ix_(rows, columns)]
