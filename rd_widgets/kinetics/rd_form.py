"""Reduced-dimensions forms (Section III.2)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError
from ..common.limits import MAX_SUBSTATES
from ..common.states import STATES, Array, checked_state, other
from .model import Model, checked_times
from .phase_type.first_passage import Passage


class RDForm(Model):
    """Substates joined only across the two states, each connection with its own waiting-time density.

    Forms come from ``Scheme.rd_form``, ``fit`` and ``load``. One fitted under a dead time is *apparent*: it
    describes the dwells as they were seen, and its densities start at ``dead_time``.
    """

    notes: tuple[str, ...]
    """Anything doubtful about the form."""

    _parents: Mapping[str, tuple[tuple[str, ...], ...]]

    def __init__(
        self,
        passages: Mapping[str, Passage],
        *,
        parents: Mapping[str, Iterable[Iterable[str]]] | None = None,
        notes: Iterable[str] = (),
        dead_time: float = 0.0,
        frame_time: float | None = None,
    ) -> None:
        parents = parents or {x: [()] * len(passages[x].entry) for x in STATES}
        vars(self).update(
            _passages={x: passages[x] for x in STATES},
            _parents={x: tuple(tuple(own) for own in parents[x]) for x in STATES},
            notes=tuple(notes),
            dead_time=float(dead_time),
            frame_time=None if frame_time is None else float(frame_time),
        )

    @property
    def apparent(self) -> bool:
        """Whether the form describes dwells as they were seen, with no correction for those too short to see."""
        return self.dead_time > 0 or self.frame_time is not None

    def size(self, state: str) -> int:
        """The number of substates."""
        return len(self.passage(state).entry)

    def names(self, state: str) -> tuple[str, ...]:
        """Labels for the substates: "off 1", "off 2" and so on."""
        return tuple(f"{state} {index + 1}" for index in range(self.size(state)))

    def parents(self, state: str) -> tuple[tuple[str, ...], ...]:
        """For each substate, the initial substates of the scheme that it stands for. Empty when fitted."""
        return self._parents[checked_state(state)]

    def connection_pdf(self, state: str, t: ArrayLike) -> Array:
        """The density of each connection out of ``state``, shape (size(state), size(other), len(t))."""
        return self._densities(state, checked_times(t))

    def connection_weights(self, state: str) -> Array:
        """The area of each connection's density, shape (size(state), size(other)). Rows sum to 1."""
        return self.passage(state).total

    def coefficients(self, state: str) -> tuple[Array, Array] | None:
        """Eq. 7: rates (H,) and areas (size(state), size(other), H) of Σ area · rate · exp(-rate t).

        None where no such sum exists, as for equal rates in a one-way chain.
        """
        expansion = self.passage(state).expansion
        if expansion is None:
            return None
        rates, areas = expansion
        areas = np.where(np.abs(areas) < 1e-14 * np.abs(areas).max(), 0, areas)
        used = areas.any(axis=(1, 2))
        return rates[used], areas[used].transpose(1, 2, 0)

    def to_dict(self) -> dict[str, Any]:
        """Plain data from which ``from_dict`` rebuilds the form exactly."""
        data: dict[str, Any] = {
            "dead_time": self.dead_time,
            "frame_time": self.frame_time,
            "notes": list(self.notes),
        }
        for state, passage in self._passages.items():
            data[state] = {name: getattr(passage, name).tolist() for name in ("entry", "generator", "exits")}
            data[state]["parents"] = [list(own) for own in self.parents(state)]
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "RDForm":
        """The inverse of ``to_dict``. Anything that is not a valid form is refused."""
        try:
            with np.errstate(all="ignore"):
                form = cls(
                    {x: Passage(data[x]["entry"], data[x]["generator"], data[x]["exits"]) for x in STATES},
                    parents={x: [map(str, own) for own in data[x]["parents"]] for x in STATES},
                    notes=map(str, data["notes"]),
                    dead_time=data["dead_time"],
                    frame_time=data["frame_time"],
                )
                form._check()
        except KeyError as error:
            raise InputError(f"Not a valid RD form: {error} is missing.") from None
        except (TypeError, ValueError, IndexError, OverflowError) as error:
            raise InputError(f"Not a valid RD form: {error}.") from None
        return form

    def _check(self) -> None:
        if not 0 <= self.dead_time < np.inf:
            raise ValueError(f"its dead time is {self.dead_time}")
        for state, passage in self._passages.items():
            size, phases = passage.entry.shape
            if max(size, phases) > 2 * MAX_SUBSTATES:
                raise ValueError(f"its {state} state is past the limit on substates")
            if passage.exits.shape != (phases, self.size(other(state))) or len(self.parents(state)) != size:
                raise ValueError(f"the sizes of its {state} matrices do not agree")
            if not np.allclose(passage.total.sum(axis=1), 1) or passage.between.min() < 0:
                raise ValueError(f"its {state} densities do not integrate to 1")
            if not (passage.occupancy.sum(axis=1).min() > 0 and passage.is_non_negative()):
                raise ValueError(f"one of its {state} densities is negative")
        if not np.isfinite(self.entry("on")).all():
            raise ValueError("it has no single steady state")

    def __eq__(self, another: object) -> bool:
        """Whether the numbers are the same. To compare the processes, use ``equivalent``."""
        return self.to_dict() == another.to_dict() if isinstance(another, RDForm) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.dead_time, self.size("on"), self.size("off")))

    def __reduce__(self) -> tuple[Any, ...]:
        return RDForm.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        apparent = f", apparent in frames of {self.frame_time:g} s" if self.frame_time else ""
        if self.dead_time:
            apparent = f", apparent at a dead time of {self.dead_time:g} s"
        return f"<RDForm: {self.size('on')} on and {self.size('off')} off substates{apparent}>"

    def __str__(self) -> str:
        lines = [repr(self).strip("<>")]
        for state in STATES:
            expansion, weights = self.coefficients(state), self.connection_weights(state)
            for source, name in enumerate(self.names(state)):
                if self.parents(state)[source]:
                    lines.append(f"{name} stands for {', '.join(self.parents(state)[source])}")
                for target, next_name in enumerate(self.names(other(state))):
                    if weights[source, target] > 1e-14:
                        line = f"  {name} -> {next_name}: probability {weights[source, target]:.4g}"
                        if expansion is not None:
                            terms = zip(expansion[1][source, target], expansion[0], strict=True)
                            line += "; " + ", ".join(
                                f"area {a:.4g} at {rate:.4g}/s" for a, rate in terms if a
                            )
                        lines.append(line)
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        from ..display.html import form_html

        return form_html(self)
