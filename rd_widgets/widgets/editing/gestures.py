"""What the editor's gestures do to a drawing."""

from ...common.errors import InputError
from ...common.states import Pair
from ...display.graphs.drawing import Drawing


def with_placed(drawing: Drawing, x: float, y: float, *, shift: bool) -> Drawing:
    """A double click gives the first on substate, and from then on off substates. Shift gives the other kind."""
    return drawing.with_substate("on" if bool(drawing.on) == shift else "off", (float(x), float(y)))


def with_typed_rates(drawing: Drawing, arrow: Pair, text: str) -> Drawing:
    """One number is the arrow's rate. A second is the rate back, as in a scheme's text."""
    try:
        rates = [float(word) for word in text.split()]
    except ValueError:
        rates = []
    if len(rates) not in (1, 2):
        raise InputError(
            f"{text!r} is not a rate. Type a number such as 0.5 or 2e4, or two for there and back."
        )
    return drawing.with_rates(dict(zip((arrow, arrow[::-1]), rates, strict=False)))
