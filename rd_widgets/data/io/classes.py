"""Which rows of a dwell list are on and which off, from their classes, words or amplitudes."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from ...common.errors import AmbiguousInput, InputError
from ...common.messages import Advice, Message
from ...common.states import Array
from ..idealization.diagnostics import NEAR_ZERO
from .request import Request, choice

OFF, ON, NEITHER = 0, 1, 2
TRUTH_WORDS = dict.fromkeys(["true", "yes", "wahr", "vrai"], True) | dict.fromkeys(
    ["false", "no", "falsch", "faux"], False
)
STATE_WORDS = {
    **dict.fromkeys(["on", "open", "opened", "opening", "o", "bright", "bound", "high", "up", "active"], ON),
    **dict.fromkeys(["off", "closed", "close", "closing", "shut", "shutting", "c", "s", "dark"], OFF),
    **dict.fromkeys(["unbound", "low", "down", "inactive"], OFF),
    **{word: ON if true else OFF for word, true in TRUTH_WORDS.items()},
}
MOST_CLASSES = 10  # More different numbers than this are measured amplitudes.


def low_level_is_on(low: float, high: float) -> bool:
    """Whether a signal falls from a baseline near zero, as an inward current does."""
    return abs(high) < NEAR_ZERO * (high - low)


def is_idealised(values: Array) -> bool:
    """Whether samples are a path through a few levels. Photon counts are few too, but seldom repeat."""
    values = values[abs(values) < 1e30]
    if len(np.unique(values[:1000])) > MOST_CLASSES or len(np.unique(values)) > MOST_CLASSES:
        return False
    runs = np.diff(np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan)))
    return len(runs) > 0 and bool(np.mean(runs == 1) < 0.4)


def states_of_words(codes: Array, words: Sequence[str], request: Request) -> Array:
    """The state of each row, from its place in a list of words."""
    return states_of_classes(words, request)[codes]


def states_of_numbers(values: Array, request: Request, *, amplitudes: bool = False) -> Array:
    """The state of each row of a numeric column.

    Small whole numbers are classes. Other numbers are amplitudes, of which 0 or the level nearer to it is off.
    """
    if request.threshold is not None or _side(request):
        return _split_amplitudes(values, request)
    classes = np.unique(values[:10_000])
    if len(classes) <= MOST_CLASSES and not np.isin(values, classes).all():
        classes = np.unique(values)
    few = len(classes) <= MOST_CLASSES
    if request.on is None and request.off is None:
        whole = few and not amplitudes and (classes == np.rint(classes)).all() and abs(classes).max() < 10
        if not whole and not _zero_is_a_level(values):
            return _split_amplitudes(values, request)
        if not whole or (0 in classes and len(classes) == 2) or classes.tolist() in ([0], [1]):
            request.note(
                f"0 is off, and {_enumerated(classes[classes != 0]) if few else 'any other value'} is on."
            )
            return (values != 0).view(np.int8)
    elif not few:
        raise InputError(
            Message("The states are amplitudes, not classes, so ", Advice("on"), ' takes "high" or "low".')
        )
    names = [int(value) if value == round(value) else value for value in classes.tolist()]
    return states_of_classes(names, request)[np.searchsorted(classes, values)]


def states_of_classes(classes: Sequence[Any], request: Request) -> Array:
    """The state of each class, which is a number or a word in lower case."""
    on, off = _chosen(request.on, "on", classes, request), _chosen(request.off, "off", classes, request)
    if on is None and off is None:
        known = [STATE_WORDS.get(name) for name in classes]
        if None in known or (len(classes) > 1 and len(set(known)) == 1):
            rest = [tuple(classes[1:])] if len(classes) > 2 else []
            raise choice(
                f"The classes are {_enumerated(classes)}. Say which one, or which several, are on.",
                "on",
                [*rest, *reversed(classes)],
            )
        on = [name for name in classes if STATE_WORDS[name] == ON]
        off = [name for name in classes if name not in on]
    if on is None:
        on = [name for name in classes if name not in (off or ())]
    if off is None:
        off = [name for name in classes if name not in on]
        if len(off) > 1:
            raise AmbiguousInput(
                Message(
                    f"Besides {_enumerated(on)} there are the classes {_enumerated(off)}. Say which are off with ",
                    Advice("off"),
                    "; any class left over, such as a dark one, becomes a break.",
                ),
                "off",
                [tuple(off), *off],
            )
    if both := [name for name in on if name in off]:
        raise InputError(f"Class {_enumerated(both)} cannot be both on and off.")
    request.note(f"{_enumerated(on)} is on, and {_enumerated(off)} is off.")
    return np.array([ON if c in on else OFF if c in off else NEITHER for c in classes], dtype=np.int8)


def _chosen(given: Any, keyword: str, classes: Sequence[Any], request: Request) -> list[Any] | None:
    if given is None:
        return None
    chosen = []
    for name in given if isinstance(given, list | tuple | set | np.ndarray) else [given]:
        if not isinstance(name, str | Real):
            raise InputError(Message(Advice(keyword), f" takes a class or a list of classes, not {given!r}."))
        found = [c for c in classes if c == name or str(c) == str(name).strip().lower()]
        if not found and not request.pooled:
            message = Message(
                f"There is no class {name!r} for ",
                Advice(keyword),
                f". The classes are {_enumerated(classes)}.",
            )
            raise AmbiguousInput(message, keyword, classes)
        chosen += found
    if not chosen and not request.file:
        message = Message(
            f"No file has the class {given!r} for ",
            Advice(keyword),
            f". The classes are {_enumerated(classes)}.",
        )
        raise AmbiguousInput(message, keyword, classes)
    return chosen


def _side(request: Request) -> str | None:
    side = request.on.lower() if isinstance(request.on, str) else None
    return side if side in ("high", "low") else None


def _zero_is_a_level(values: Array) -> bool:
    """Whether exact zeros mark a state. If measured amplitudes only happen to hit zero, many lie close to it."""
    sizes = abs(values[:100_000])
    zeros = np.count_nonzero(sizes == 0)
    return bool(zeros > 4 * np.count_nonzero((sizes > 0) & (sizes < 0.05 * np.quantile(sizes, 0.9))))


def _split_amplitudes(values: Array, request: Request) -> Array:
    threshold = float(values.mean()) if request.threshold is None else request.threshold
    for _ in range(20):
        above = values > threshold
        if above.all() or not above.any():
            raise InputError(
                f"The amplitudes all lie on one side of {threshold:g}, so there are no two states."
            )
        low, high = float(np.median(values[~above])), float(np.median(values[above]))
        if request.threshold is not None or threshold == (low + high) / 2:
            break
        threshold = (low + high) / 2
    side = _side(request) or ("low" if low_level_is_on(low, high) else "high")
    if _side(request) is None and high < 0 and side == "high":
        raise choice(
            f"The amplitudes lie near {low:.4g} and {high:.4g}. Say which is on.",
            "on",
            ("high", "low"),
        )
    if np.mean(abs(values - threshold) < (high - low) / 6) > 0.1:
        request.warn(
            "amplitudes_overlap",
            f"Many amplitudes lie near the threshold of {threshold:.4g}.",
            Message(Advice("threshold"), " moves it."),
        )
    request.note(
        f"Amplitudes {'above' if side == 'high' else 'below'} {threshold:.4g} are on; ",
        Advice("on"),
        " changes that.",
    )
    return (above == (side == "high")).view(np.int8)


def _enumerated(classes: Any) -> str:
    return ", ".join(repr(name) if isinstance(name, str) else f"{name:g}" for name in classes) or "nothing"
