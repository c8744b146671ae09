"""From the maximum of a likelihood to what a fit reports: the canonical form and its estimates."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ....common.progress import Monitor
from ....common.states import Array
from ....kinetics.rd_form import RDForm
from ...estimates import Estimate
from .errors import estimates_of
from .parameters import FormPoint, Likelihood
from .sparsest import reported


class ReportedForm(NamedTuple):
    """A fitted form as it is reported.

    ``point`` is the same process as ``form``, in a mixing whose stage weights are non-negative, so that a
    likelihood can be taken there or a climb can start there. ``log_likelihood`` is the value there.
    """

    form: RDForm
    estimates: tuple[Estimate, ...]
    point: FormPoint
    log_likelihood: float


def report(
    point: FormPoint,
    likelihood: Likelihood,
    *,
    dwell_count: int,
    limits: Array,
    monitor: Monitor,
    dead_time: float = 0.0,
    frame_time: float | None = None,
    pieces: Callable[[FormPoint], Iterable[tuple[float, Array, Array]]] | None = None,
    costly: bool = False,
) -> ReportedForm:
    """The canonical form of the process at ``point``, a maximum of ``likelihood``, with 95% intervals.

    ``limits`` (states, 2) holds the slowest and fastest rates that the data could show. ``dead_time`` and
    ``frame_time`` label an apparent form. ``pieces`` gives the objective on stretches of the record, for the
    sandwich errors of an objective that is not a true likelihood. A ``costly`` likelihood is profiled less.
    """
    point = reported(point, likelihood, dwell_count, monitor)
    form = RDForm(point.passages(), dead_time=dead_time, frame_time=frame_time)
    scores = None if pieces is None else iter(pieces(point))
    estimates = estimates_of(point, likelihood, dwell_count / 2, dead_time, scores)
    return ReportedForm(form, estimates, point, float(likelihood(point)[0]))
