"""The top line of a panel: a plain title, an explanation on request, and controls."""

from collections.abc import Sequence

import ipywidgets as ipw

from ...display.svg import element, escape
from .base import row, show_only


class TitleBar(ipw.VBox):
    """The ``controls`` stand beside the title. The ``options`` appear below it when the gear is pressed."""

    def __init__(
        self, title: str, explanation: str, *controls: ipw.Widget, options: Sequence[ipw.Widget] = ()
    ) -> None:
        self._title = ipw.HTML().add_class("rd-title")
        self.title = self.explanation = ""
        self.describe(title, explanation)
        below = []
        if options:
            gear = ipw.ToggleButton(icon="cog", tooltip="More options")
            below.append(row(*options).add_class("rd-small"))
            gear.observe(lambda change: show_only(change.new, *below), "value")
            show_only(False, *below)
            controls = (*controls, gear)
        super().__init__(
            [row(self._title, *controls).add_class("rd-title-bar").add_class("rd-small"), *below]
        )

    def describe(self, title: str, explanation: str) -> None:
        """Change the title, and the sentence behind its question mark. Both are plain text."""
        if (title, explanation) != (self.title, self.explanation):
            self.title, self.explanation = title, explanation
            self._title.value = title_html(title, explanation)


def title_html(title: str, explanation: str) -> str:
    """A title with a question mark, which shows the explanation while it has the pointer or the focus."""
    why = element("button", "?", aria_label=f"Explain: {title}", tabindex=0, **{"class": "rd-why"})
    answer = element("span", escape(explanation), role="tooltip", **{"class": "rd-explanation"})
    return element("b", escape(title)) + (why + answer if explanation else "")
