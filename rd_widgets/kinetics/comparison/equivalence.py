"""Whether two models generate the same two-state process (Section III.4).

Coefficients are never compared, because a form is unique only up to mixing. Two processes are the same
if, after every history of dwells, they give the next dwell the same density. A history matters only
through the pair of entry vectors that it leaves, and the condition is linear in that pair. So it is
enough to try histories until their pairs span no new direction.
"""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np

from ...common.errors import InputError
from ...common.states import PAIRS, STATES, Array, other
from ..model import Model, checked_model
from ..scheme import Scheme
from .by_connectivity import ConnectivityVerdict, compare_connectivity, rank_differences
from .record_length import SideBySide, cycles_to_distinguish, share_dead_time

_FLOOR = 1e-7  # Densities per unit of log time that are smaller than this are compared absolutely.
_RAREST_DWELL = 1e-5  # Histories are made of dwells whose density per unit of log time is above this.
_IN_SPAN = 1e-10  # A pair of entry vectors this near to the span of the others adds nothing.


@dataclass(frozen=True, eq=False)
class Verdict:
    """True in an ``if`` when no two-state trajectory can tell the models apart.

    Attributes
    ----------
    equivalent : bool
        Whether the processes are the same.
    kind : str
        "equivalent", or the first that differs of "dead time", "ranks", "components", "spectra" and
        "correlations".
    reason : str
        The same in a sentence.
    difference : float
        The figure that was compared with the tolerance.
    models : (Scheme or RDForm, Scheme or RDForm)
        What was compared.
    """

    equivalent: bool
    kind: str
    reason: str
    difference: float
    models: tuple[Model, Model] = field(repr=False)

    def __bool__(self) -> bool:
        return self.equivalent

    @cached_property
    def cycles(self) -> float:
        """About how many cycles tell the models apart. Infinite if none do; NaN for unlike dead times."""
        if self.equivalent:
            return np.inf
        return cycles_to_distinguish(*self.models) if share_dead_time(*self.models) else np.nan

    @cached_property
    def connectivity(self) -> ConnectivityVerdict | None:
        """What the connections of two schemes say, whatever their rates. None if either is a form."""
        a, b = self.models
        return compare_connectivity(a, b) if isinstance(a, Scheme) and isinstance(b, Scheme) else None

    def __str__(self) -> str:
        lines = [self.reason]
        if np.isfinite(self.cycles):
            rounded = float(f"{self.cycles:.2g}")
            count = f"{rounded:,.0f}" if rounded < 1e9 else f"{rounded:.1e}"
            lines.append(f"About {count} {'cycle tells' if rounded == 1 else 'cycles tell'} them apart.")
        if self.connectivity is not None and not self.equivalent:
            lines.append(self.connectivity.reason)
        return "\n".join(lines)


def equivalent(a: Model, b: Model, *, tolerance: float = 1e-6) -> Verdict:
    """Whether two schemes or RD forms give the same two-state trajectories.

    Parameters
    ----------
    a, b : Scheme or RDForm
        Against an apparent form, the other is taken as it would be seen with the same dead time.
    tolerance : float
        The largest relative difference between the logarithms of their densities. It is of the order of the
        relative change in a rate that would cause it.

    Returns
    -------
    Verdict
        True or false in an ``if``, with the reason, and how many cycles would tell them apart.

    Examples
    --------
    >>> import rd_widgets as rd
    >>> bool(rd.equivalent(rd.examples.scheme("cco"), rd.examples.scheme("coc")))
    True
    >>> rd.equivalent(rd.examples.scheme("flomenbom_silbey"), rd.examples.scheme("uncorrelated")).reason
    'Different ranks: R(on,off) is 2 against 1.'
    """
    models = checked_model(a), checked_model(b)
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < 1:
        raise InputError(f"The tolerance must be a number from 0 to below 1, not {tolerance!r}.")
    if not share_dead_time(a, b):
        reason = f"Different dead times: the forms describe dwells seen at {a.dead_time:g} s and at {b.dead_time:g} s."
        return Verdict(False, "dead time", reason, np.inf, models)

    both = SideBySide(a, b)
    single, after_history = {}, 0.0
    densities = {x: [side.densities(x, both.times[x]) * both.times[x] for side in both.sides] for x in STATES}
    entries = {x: np.concatenate([side.entry[x] for side in both.sides])[None] for x in STATES}
    spanned = {x: entries[x] / np.linalg.norm(entries[x]) for x in STATES}
    while entries:
        following = {}
        for state, pairs in entries.items():
            difference, left_behind = _one_more_dwell(pairs, *densities[state])
            single.setdefault(state, difference)
            after_history = max(after_history, difference)
            new, spanned[other(state)] = _new_directions(left_behind, spanned[other(state)])
            if len(new):
                following[other(state)] = new
        entries = following

    if after_history <= tolerance:
        reason = (
            f"Equivalent: every sequence of dwells has the same density, to a tolerance of {tolerance:g}."
        )
        return Verdict(True, "equivalent", reason, after_history, models)
    unlike = [state for state in STATES if single[state] > tolerance]
    return Verdict(False, *_first_reason(a, b, unlike), after_history, models)


def _one_more_dwell(pairs: Array, first: Array, second: Array) -> tuple[float, Array]:
    """The largest difference in the next dwell's density, and the pairs of entry vectors that it can leave."""
    after_first = np.einsum("hi,ijt->htj", pairs[:, : len(first)], first)
    after_second = np.einsum("hi,ijt->htj", pairs[:, len(first) :], second)
    p, q = after_first.sum(axis=2), after_second.sum(axis=2)
    size = np.maximum(np.abs(p), np.abs(q)) + _FLOOR
    difference = float((np.abs(p - q) / (size * np.maximum(-np.log(size), 1))).max())
    usual = np.minimum(p, q) > _RAREST_DWELL
    return difference, np.hstack([after_first[usual] / p[usual, None], after_second[usual] / q[usual, None]])


def _new_directions(vectors: Array, basis: Array) -> tuple[Array, Array]:
    """The vectors that reach furthest out of the span of an orthonormal basis, and the basis extended."""
    chosen = []
    while len(vectors) and len(basis) < vectors.shape[1]:
        rest = vectors - vectors @ basis.T @ basis
        rest -= rest @ basis.T @ basis
        lengths = np.linalg.norm(rest, axis=1)
        if not lengths.max() > _IN_SPAN:
            break
        chosen.append(lengths.argmax())
        basis = np.vstack([basis, rest[chosen[-1]] / lengths.max()])
    return vectors[chosen], basis


def _first_reason(a: Model, b: Model, unlike: list[str]) -> tuple[str, str]:
    """The kind of difference and its sentence. ``unlike`` lists the states whose φ_x differ."""
    if any(a.ranks()[pair] != b.ranks()[pair] for pair in PAIRS):
        return "ranks", f"Different ranks: {rank_differences(a.ranks(), b.ranks())}."
    for state in STATES:
        counts = [len(model.spectrum(state).rates) for model in (a, b)]
        if counts[0] != counts[1]:
            return (
                "components",
                f"Different numbers of components: the {state} density has {counts[0]} against {counts[1]}.",
            )
    if unlike:
        detail = (
            _spectrum_difference(a, b, unlike[0]) if a.dead_time == b.dead_time else "differs as it is seen"
        )
        return "spectra", f"Different spectra: the {unlike[0]} density {detail}."
    return (
        "correlations",
        "Different correlations: the on and off densities agree, but dwells follow each other differently.",
    )


def _spectrum_difference(a: Model, b: Model, state: str) -> str:
    first, second = a.spectrum(state), b.spectrum(state)
    options = [("a rate", "/s", p, q) for p, q in zip(first.rates, second.rates, strict=True)]
    options += [("a weight", "", p, q) for p, q in zip(first.weights, second.weights, strict=True)]
    name, unit, p, q = max(options, key=lambda o: abs(o[2] - o[3]) / max(abs(o[2]), abs(o[3])))
    p, q = np.real_if_close([p, q])
    digits = next((digits for digits in range(4, 12) if f"{p:.{digits - 1}g}" != f"{q:.{digits - 1}g}"), 12)
    return f"has {name} of {p:.{digits}g}{unit} against {q:.{digits}g}{unit}"
