"""Controls for keywords, which stay out of the way until they are asked for."""

import ast
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ipywidgets as ipw

from ..parts.base import show_only
from .wording import Option


class Options(ipw.HBox):
    """A control for each option. When the user changes one, ``changed`` is called with its keyword and value.

    The value is None where the control is back at its default.
    """

    def __init__(self, options: Sequence[Option], changed: Callable[[str, Any], object]) -> None:
        self._controls = [(option, _control(option)) for option in options]
        self._changed, self._filling = changed, False
        super().__init__([control for _, control in self._controls])
        self.add_class("rd-options")
        for option, control in self._controls:
            control.observe(lambda _, keyword=option.keyword: self._report(keyword), "value")

    def keywords(self) -> dict[str, Any]:
        """Those that are not at their defaults."""
        found: dict[str, Any] = {}
        for option, control in self._controls:
            value = typed(control.value) if isinstance(control, ipw.Text) else control.value
            if value not in (None, "", option.default):
                own = value if option.key is None else found.get(option.keyword, {}) | {option.key: value}
                found[option.keyword] = own
        return found

    def show(self, keywords: Mapping[str, Any]) -> None:
        """Set every control to what these ``keywords`` say, without calling back."""
        self._filling = True
        try:
            for option, control in self._controls:
                value = keywords.get(option.keyword, option.default)
                if option.key is not None:
                    value = (value or {}).get(option.key)
                if value is None or isinstance(control, ipw.Text):
                    control.value = "" if value is None else str(value)
                    continue
                if isinstance(control, ipw.Dropdown) and value not in dict(control.options).values():
                    control.options = [*control.options, (str(value), value)]
                control.value = value
        finally:
            self._filling = False

    def _report(self, keyword: str) -> None:
        if not self._filling:
            self._changed(keyword, self.keywords().get(keyword))


def changed_to(keywords: Mapping[str, Any], keyword: str, value: Any) -> dict[str, Any]:
    """The ``keywords`` with one ``keyword`` at a new ``value``, or without it if that is None."""
    return {name: own for name, own in {**keywords, keyword: value}.items() if own is not None}


def typed(text: str) -> Any:
    """The number or list that ``text`` spells, or else the text itself. None if it is empty."""
    try:
        value = ast.literal_eval(text.strip())
    except (ValueError, SyntaxError, MemoryError, RecursionError):
        return text.strip() or None
    return list(value) if isinstance(value, tuple) else value


def unfolding(text: str, tooltip: str, *parts: ipw.Widget) -> tuple[ipw.ToggleButton, ipw.VBox]:
    """A button with this ``text`` and ``tooltip``, and the drawer of ``parts`` that it opens and shuts."""
    button = ipw.ToggleButton(description=text, icon="sliders", tooltip=tooltip).add_class("rd-quiet")
    drawer = ipw.VBox(parts).add_class("rd-drawer")
    show_only(False, drawer)
    button.observe(lambda change: show_only(change.new, drawer), "value")
    return button, drawer


def _control(option: Option) -> Any:
    words = {"description": option.label, "tooltip": option.help}
    if option.choices:
        automatic = [("auto", "")] * (option.default is None)
        return ipw.Dropdown(options=[*automatic, *option.choices.items()], **words)
    if isinstance(option.default, bool):
        return ipw.Checkbox(option.default, indent=False, **words)
    return ipw.Text(placeholder="auto", continuous_update=False, **words)
