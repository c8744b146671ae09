"""Testing the typical molecule's model against a pool of molecules that differ."""

import math
from dataclasses import replace

import numpy as np

from ...common.messages import AnalysisWarning, as_warning, ranked
from ...data.trajectory import Trajectory
from ...kinetics.model import Model
from ...observation.sequence import Clock
from ..checks.check_fit import FitChecks, check_fit
from .likelihood import PopulationLikelihood, ScoreTest


def at_typical_scales(likelihood: PopulationLikelihood, random: np.random.Generator) -> list[Trajectory]:
    """Each record's dwells beyond its dead time, with every molecule's divided by its own time scales.

    The time scales are drawn from their posterior. Their best values would leave short molecules too regular.
    For exact dwells, the result is a record of the typical molecule.
    """
    pool, records = likelihood.pool, []
    drawn = pool.by_record(likelihood.distribution.marginal(likelihood.expansion).drawn_scales(random))
    for record, part, scales in zip(pool.records, pool.parts, drawn, strict=True):
        clock = Clock.of(record)
        beyond = clock.since(record.durations) + (clock.frame_time or 0) * random.random(len(record))
        molecules = np.repeat(part.molecules, np.diff(record.offsets))
        durations = np.maximum(beyond, 1e-9 * record.durations) * np.exp(-scales[molecules, 1 - record.is_on])
        exact = replace(record, durations=durations, dead_time=0.0, frame_time=None, recording=None)
        if record.critical_time is not None:
            exact = replace(exact, critical_time=None).split(record.critical_time, record.gaps_in_scheme)
        records.append(exact)
    return records


def check_typical(model: Model, record: Trajectory, rescaled: Trajectory) -> FitChecks:
    """The checks of a pool, whose own histograms are wider than those of the typical molecule's ``model``.

    Exact dwells are tested once ``rescaled`` by ``at_typical_scales``. A dead time, frames or a critical time do not
    scale with the molecule, so the histograms of such a record go untested.
    """
    if not (record.dead_time or record.frame_time or record.critical_time):
        return check_fit(model, rescaled)
    return without_histograms(check_fit(model, record))


def without_histograms(checks: FitChecks) -> FitChecks:
    """The ``checks`` but for those of the histograms and the correlations."""
    return replace(
        checks,
        densities=dict.fromkeys(checks.densities, math.nan),
        correlations=dict.fromkeys(checks.correlations, math.nan),
        warnings=ranked(warning for warning in checks.warnings if as_warning(warning).code != "poor_fit"),
    )


def slow_exchange_warnings(test: ScoreTest) -> list[AnalysisWarning]:
    """A warning if the substates of molecules that were taken as alike hardly exchange within a segment."""
    if test.relaxations >= 1:
        return []
    finding = f"Some substates exchange only about {test.relaxations:.1g} times in a trace."
    consequence = (
        "They may be classes of molecules that differ in more than their time scales. Record longer traces."
    )
    return [AnalysisWarning("slow_exchange", finding, consequence)]
