"""An RD form as two shaded matrices of probabilities, for when it has too many arrows to read."""

from typing import TYPE_CHECKING, Any

from ...common.limits import FAINTEST_CONNECTION
from ...common.states import STATES, other
from ..palette import INK, PAPER, STATE
from ..svg import document, element, escape, label

if TYPE_CHECKING:
    from ...kinetics.rd_form import RDForm

_WIDTH, _HEIGHT = 35, 17  # Of a cell, in pixels.
_NAMES = 38  # The width of the column of names.
_GAP = 5
_DARKEST = 0.6  # The opacity of a probability of 1, over which text can still be read.


def matrix_cells(form: "RDForm") -> dict[str, tuple[float, str, str]]:
    """For each connection, by its key: its opacity, its text, and its probability to more digits."""
    return {
        f"{state} {i} {j}": (
            round(_DARKEST * weight**0.5, 2),
            f"{weight:.2f}" if weight >= 0.005 else "<.01",
            f"{weight:.3g}",
        )
        for state in STATES
        for i, row in enumerate(form.connection_weights(state).tolist())
        for j, weight in enumerate(row)
        if weight > FAINTEST_CONNECTION
    }


def matrix_svg(form: "RDForm", *, selected: tuple[Any, ...] = (), themed: bool = False) -> str:
    """Rows are where a dwell starts, and columns where the next one does.

    Each cell and each row's name carries ``data-key``: the state and the indices. The ``selected`` substate
    or connection is outlined. A ``themed`` picture takes its ink and background from the page.
    """
    ink, cells, parts, top = "currentColor" if themed else INK, matrix_cells(form), [], 0
    for state in STATES:
        colour, targets = STATE[state], form.names(other(state))
        parts.append(label("from ╲ to", 0, top + _HEIGHT / 2, anchor="start", font_size=8.5))
        for j, name in enumerate(targets):
            parts.append(_text(name, _NAMES + j * _WIDTH, top, STATE[other(state)]))
        for i, name in enumerate(form.names(state)):
            top += _HEIGHT
            outline = ink if selected == (state, i) else "none"
            content = _box(0, top, colour, 0, outline) + _text(name, 0, top, ink)
            parts.append(f'<g data-key="{state} {i}" data-name="{name}">{content}</g>')
            for j, target in enumerate(targets):
                if (key := f"{state} {i} {j}") in cells:
                    shade, text, probability = cells[key]
                    left, chosen = _NAMES + j * _WIDTH, selected == ((state, i), (other(state), j))
                    content = f"<title>{name} → {target}: probability {probability}</title>"
                    content += _box(left, top, colour, shade, ink if chosen else "none")
                    parts.append(f'<g data-key="{key}">{content}{_text(escape(text), left, top, ink)}</g>')
        top += _HEIGHT + _GAP
    width = _NAMES + _WIDTH * max(form.size(state) for state in STATES)
    whole = element("g", "".join(parts), fill=ink, font_size=11, text_anchor="middle")
    return document([whole], (-2, -1, width + 4, top - _GAP + 3), "none" if themed else PAPER)


def _box(left: int, top: int, colour: str, shade: float, outline: str) -> str:
    place = f'x="{left + 0.5}" y="{top + 0.5}" width="{_WIDTH - 1}" height="{_HEIGHT - 1}" rx="2"'
    return f'<rect {place} fill="{colour}" fill-opacity="{shade:.2f}" stroke="{outline}"></rect>'


def _text(markup: str, left: int, top: int, colour: str) -> str:
    return (
        f'<text x="{left + _WIDTH / 2}" y="{top + _HEIGHT / 2}" dy="0.35em" fill="{colour}">{markup}</text>'
    )
