"""How every matplotlib picture is styled and saved: the figures for papers and the still charts alike.

matplotlib is slow to import, so this module is imported only when a picture is drawn. Nothing here uses pyplot or
chooses a backend, so pictures can be made in a worker thread or on a server.
"""

import io
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import rc_context, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

FONT_SIZE = 8  # Points, in a figure that spans two columns of a journal's page.
TEXT: dict[str, Any] = {"fontsize": FONT_SIZE, "parse_math": False, "usetex": False}
"""Keywords under which a text is drawn literally, even with dollar signs in it."""

WIDTH = 7.0  # Inches: two columns of a journal's page.
_HEADING_WIDTH = 100  # Characters in a line across such a figure.
SCREEN_DPI, _FILE_DPI = 130, 300
# Text stays editable, and journals refuse Type 3 fonts. The salt makes an SVG the same on every run.
_SAVING: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "rd_widgets"}
_SETTINGS_LOCK = threading.RLock()  # matplotlib's settings are global, and must be restored in order.


class PaperFigure(Figure):
    """A matplotlib figure that shows itself in a notebook without pyplot, and is saved with editable text."""

    def savefig(self, fname: Any, **keywords: Any) -> None:
        """Save to ``fname`` as ``Figure.savefig`` does with these ``keywords``, by default at 300 dpi."""
        with _SETTINGS_LOCK, rc_context(_SAVING):
            super().savefig(fname, **{"dpi": _FILE_DPI, **keywords})

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png", dpi="figure")


@contextmanager
def still_style() -> Iterator[None]:
    """A context for pictures that go into a page, which must not depend on the user's matplotlib style."""
    with _SETTINGS_LOCK, style.context("default"), warnings.catch_warnings():
        # The browser draws an SVG's text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        yield


def plain_frame(axes: Axes) -> None:
    """Give ``axes`` a frame that is open at the top and the right, and tick labels of the common size."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=FONT_SIZE)


def add_heading(figure: Figure, heading: str) -> None:
    """Put a ``heading`` in bold over ``figure``, unless it is empty."""
    if heading:
        figure.suptitle(textwrap.fill(heading, _HEADING_WIDTH), x=0.01, ha="left", fontweight="bold", **TEXT)


def add_letter(axes: Axes, letter: str) -> None:
    """Put the ``letter`` of a panel at the top left of its ``axes``."""
    axes.set_title(letter, loc="left", fontweight="bold", **{**TEXT, "fontsize": FONT_SIZE + 2})


def figure_bytes(figure: Figure, kind: str, **keywords: Any) -> bytes:
    """The file of ``figure`` as this ``kind``: "pdf", "svg" or "png". ``keywords`` go to ``savefig``."""
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, **keywords)
    return stream.getvalue()


def figure_svg(figure: Figure) -> str:
    """The ``<svg>`` element of ``figure``, with no date or other metadata."""
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    text = figure_bytes(figure, "svg", metadata=no_metadata).decode()
    return text[text.index("<svg") :]
