"""An RD form as two shaded matrices of probabilities, for when it has too many arrows to read."""

from typing import TYPE_CHECKING, Any

from ...common.states import STATES, other
from ..palette import INK, PAPER, STATE
from ..svg import document, element, escape, label, number

if TYPE_CHECKING:
    from ...kinetics.rd_form import RDForm

_WIDTH, _HEIGHT = 35, 17  # Of a cell, in pixels.
_NAMES = 38  # The width of the column of names.
_GAP = 5
_DARKEST = 0.6  # The opacity of a probability of 1, over which text can still be read.


def matrix_svg(form: "RDForm", *, selected: tuple[Any, ...] = (), themed: bool = False) -> str:
    """Rows are where a dwell starts, and columns where the next one does.

    Each cell and each row's name carries ``data-key``: the state and the indices. The ``selected`` substate
    or connection is outlined. A ``themed`` picture takes its ink and background from the page.
    """
    ink, parts, top = "currentColor" if themed else INK, [], 0

    def cell(text: str, left: float, key: tuple[Any, ...], tip: str, shade: float, **marks: Any) -> str:
        state = key[0] if isinstance(key[0], str) else key[0][0]
        indices = key[1:] if isinstance(key[0], str) else (key[0][1], key[1][1])
        paint = {"fill": STATE[state], "fill_opacity": shade, "stroke": ink if key == selected else "none"}
        box = element("rect", x=left + 0.5, y=top + 0.5, width=_WIDTH - 1, height=_HEIGHT - 1, rx=2, **paint)
        words = label(text, left + _WIDTH / 2, top + _HEIGHT / 2, fill=ink, font_size=11)
        data_key = " ".join(map(str, (state, *indices)))
        return element("g", element("title", escape(tip)) + box + words, data_key=data_key, **marks)

    for state in STATES:
        targets = form.names(other(state))
        parts.append(label("from ╲ to", 0, top + _HEIGHT / 2, anchor="start", fill=ink, font_size=8.5))
        for j, name in enumerate(targets):
            middle = _NAMES + (j + 0.5) * _WIDTH
            parts.append(label(name, middle, top + _HEIGHT / 2, fill=STATE[other(state)], font_size=11))
        for i, (name, row) in enumerate(zip(form.names(state), form.connection_weights(state), strict=True)):
            top += _HEIGHT
            parts.append(cell(name, 0, (state, i), name, 0.0, data_name=name))
            for j, weight in enumerate(row.tolist()):
                if weight > 1e-14:
                    text = f"{weight:.2f}" if weight >= 0.005 else "<.01"
                    tip = f"{name} → {targets[j]}: probability {number(weight, 3)}"
                    key = (state, i), (other(state), j)
                    parts.append(cell(text, _NAMES + j * _WIDTH, key, tip, round(_DARKEST * weight**0.5, 2)))
        top += _HEIGHT + _GAP
    width = _NAMES + _WIDTH * max(form.size(state) for state in STATES)
    return document(parts, (-2, -1, width + 4, top - _GAP + 3), "none" if themed else PAPER)
