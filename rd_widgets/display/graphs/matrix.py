"""An RD form as two shaded matrices of probabilities, for when it has too many arrows to read."""

from typing import TYPE_CHECKING, Any

from ...common.states import STATES, other
from ..palette import INK, PAPER, STATE
from ..svg import document, element, label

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
    for state in STATES:
        colour, targets = STATE[state], form.names(other(state))
        parts.append(label("from ╲ to", 0, top + _HEIGHT / 2, anchor="start", font_size=8.5))
        for j, name in enumerate(targets):
            parts.append(_text(name, _NAMES + j * _WIDTH, top, STATE[other(state)]))
        for i, (name, row) in enumerate(zip(form.names(state), form.connection_weights(state), strict=True)):
            top += _HEIGHT
            outline = ink if selected == (state, i) else "none"
            content = _box(0, top, colour, 0, outline) + _text(name, 0, top, ink)
            parts.append(f'<g data-key="{state} {i}" data-name="{name}">{content}</g>')
            for j, weight in enumerate(row.tolist()):
                if weight > 1e-14:
                    left, chosen = _NAMES + j * _WIDTH, selected == ((state, i), (other(state), j))
                    content = f"<title>{name} → {targets[j]}: probability {weight:.3g}</title>"
                    content += _box(left, top, colour, _DARKEST * weight**0.5, ink if chosen else "none")
                    content += _text(f"{weight:.2f}" if weight >= 0.005 else "&lt;.01", left, top, ink)
                    parts.append(f'<g data-key="{state} {i} {j}">{content}</g>')
        top += _HEIGHT + _GAP
    width = _NAMES + _WIDTH * max(form.size(state) for state in STATES)
    whole = element("g", "".join(parts), fill=ink, font_size=11, text_anchor="middle")
    return document([whole], (-2, -1, width + 4, top - _GAP + 3), "none" if themed else PAPER)


# A matrix is redrawn at each step of a slider, and holds no text of a user's. So its cells are written directly.


def _box(left: int, top: int, colour: str, shade: float, outline: str) -> str:
    place = f'x="{left + 0.5}" y="{top + 0.5}" width="{_WIDTH - 1}" height="{_HEIGHT - 1}" rx="2"'
    return f'<rect {place} fill="{colour}" fill-opacity="{shade:.2f}" stroke="{outline}"></rect>'


def _text(markup: str, left: int, top: int, colour: str) -> str:
    return (
        f'<text x="{left + _WIDTH / 2}" y="{top + _HEIGHT / 2}" dy="0.35em" fill="{colour}">{markup}</text>'
    )
