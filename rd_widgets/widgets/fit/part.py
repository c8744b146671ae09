"""What the pages of the fit widget and their parts share."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import ipywidgets as ipw

from ...data.trajectory import Trajectory
from ...display.results.summary import Fact
from ...display.svg import element, escape
from ...workflow.description import Outcome
from ..parts.base import GuardedBox, plain_words, remark, row, set_class, show_only
from .session import OUT_OF_DATE, Session
from .wording import in_widget_words


class Part(GuardedBox):
    """Shows something of a session. ``refresh`` brings it up to date, and costs little if nothing has changed."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self._seen: dict[str, tuple[Any, ...]] = {}

    def refresh(self) -> None:
        """Show the session as it is now."""

    def _changed(self, topic: str, *things: Any) -> bool:
        """Whether any of these ``things`` is another object than when ``topic`` was last drawn. It spares redrawing."""
        seen, self._seen[topic] = self._seen.get(topic), things
        return (
            seen is None
            or len(seen) != len(things)
            or any(a is not b for a, b in zip(seen, things, strict=True))
        )

    def _guarded(self, callback: Callable[..., object]) -> Callable[..., None]:
        """A failure is shown at the top of the widget, and the controls go back to what is in force."""

        def guarded(*arguments: Any) -> None:
            self.session.error = ""
            try:
                callback(*arguments)
            except Exception as error:
                self._seen.clear()
                self.refresh()
                self.session.error = in_widget_words(plain_words(error))

        return guarded

    def _warnings(self, texts: Iterable[str]) -> str:
        return "".join(remark("warning", in_widget_words(text)) for text in texts)


class MarkLine(Part):
    """Says why a result is not that of the inputs shown, and offers to bring back the inputs that made it."""

    _BUTTONS: ClassVar = {"form": "Fit", "scheme": "“Fit this scheme”", "search": "Search"}

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._kind, self.text = "", ipw.HTML().add_class("rd-grow")
        self._back = self._button(
            "Restore its inputs", self._restore, "Bring back the inputs that made this result"
        )
        self.children = (row(self.text, self._back),)
        self.add_class("rd-notices")

    def show(self, outcome: Outcome | None, faded: ipw.DOMWidget | None = None) -> None:
        """Show the mark of an ``outcome``. If it is out of date, the widget that shows it is ``faded``."""
        mark = self.session.mark(outcome) if outcome else None
        out_of_date = mark is not None and mark.label == OUT_OF_DATE
        show_only(mark is not None, self)
        if faded is not None:
            set_class(faded, "rd-faded", out_of_date)
        if outcome is None or mark is None:
            self.text.value = ""
            return
        self._kind = outcome.kind
        remedy = f" Press {self._BUTTONS[outcome.kind]}." * (out_of_date and self.session.idle)
        self.text.value = remark("warning" if out_of_date else "aside", mark.reason + remedy)
        show_only(out_of_date and bool(outcome.changes(self.session.analysis)), self._back)

    def _restore(self) -> None:
        if outcome := self.session.work.outcome(self._kind):
            self.session.return_to(outcome)


def noun_for(trajectory: Trajectory) -> str:
    """What the parts of ``trajectory`` are called."""
    recording = trajectory.recording
    if recording is None:
        return "segment" if trajectory.molecule_count == 1 else "molecule"
    return "trace" if recording.colours is None else "molecule"


def heading(title: str, detail: str = "") -> str:
    """The ``title`` of a section, with a quieter ``detail``. Both are plain text."""
    return element(
        "div", f"{element('b', escape(title))} {element('span', escape(detail))}", **{"class": "rd-heading"}
    )


def invitation(title: str, text: str) -> str:
    """What a page shows while it has nothing else: a ``title``, and a ``text`` that says what to do."""
    return element(
        "div", element("b", escape(title)) + element("p", escape(text)), **{"class": "rd-invitation"}
    )


def scrolling(content: str) -> str:
    """The markup ``content`` in a box of limited height."""
    return element("div", content, **{"class": "rd-scroll"})


def code_block(code: str) -> str:
    """Python ``code``, shown literally."""
    return element("pre", escape(code), **{"class": "rd-code"})


def counted(count: int, thing: str) -> str:
    """A ``count`` with its ``thing``, in the plural where that is due."""
    return f"{count:,} {thing}{'s' * (count != 1)}"


def percent(fraction: float) -> str:
    """A ``fraction`` as a percentage that rounds neither to none nor to all."""
    if 0.095 <= fraction <= 0.99 or fraction in (0, 1):
        return f"{fraction:.0%}"
    digits = 4 if fraction > 0.5 else 2
    return f"{100 * fraction:.{digits}g}%"


def facts(stated: list[Fact]) -> str:
    """A line for each of the facts that are ``stated``."""
    lines = (element("span", escape(f"{title}: ")) + escape(text) for title, text in stated)
    return "".join(element("div", line, **{"class": "rd-fact"}) for line in lines)
