"""What the pages of the fit widget and their parts share."""

from collections.abc import Callable, Iterable
from typing import Any

from ...display.results.summary import Fact
from ...display.svg import element, escape
from ..parts.base import GuardedBox, plain_words, remark
from .state.recipe import Outcome
from .state.session import Session


class Part(GuardedBox):
    """Shows something of a session. ``refresh`` brings it up to date, and costs little if nothing has changed."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self._seen: dict[str, tuple[Any, ...]] = {}

    def refresh(self) -> None:
        """Show the session as it is now."""

    def _changed(self, topic: str, *things: Any) -> bool:
        """Whether any of these is another object than when this topic was last asked about."""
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
                self.session.error = self.session.worded(plain_words(error))

        return guarded

    def _warnings(self, texts: Iterable[str]) -> str:
        return "".join(remark("warning", self.session.worded(text)) for text in texts)

    def _standing(self, outcome: Outcome, remedy: str) -> str:
        """A remark if the result is not of the data at hand; the ``remedy`` names the button to press."""
        if outcome.origin and not outcome.fitted:
            summary = getattr(outcome.result, "data_summary", "")
            data = f" It was fitted to {summary.splitlines()[0]}." if summary else ""
            again = " Load and select those again to draw it over them." * bool(summary)
            return remark(
                "aside", f"This result comes from {outcome.origin}, without its dwells.{data}{again}"
            )
        if outcome.data is not None and not outcome.is_of(self.session.data):
            return remark("warning", f"This result is out of date: the data have changed. Press {remedy}.")
        return ""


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


def percent(share: float) -> str:
    """A ``share`` as a percentage that rounds neither to none nor to all."""
    if 0.095 <= share <= 0.99 or share in (0, 1):
        return f"{share:.0%}"
    digits = 4 if share > 0.5 else 2
    return f"{100 * share:.{digits}g}%"


def facts(stated: list[Fact]) -> str:
    """A line for each of the facts that are ``stated``."""
    lines = (element("span", escape(f"{title}: ")) + escape(text) for title, text in stated)
    return "".join(element("div", line, **{"class": "rd-fact"}) for line in lines)
