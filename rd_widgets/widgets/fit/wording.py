"""The widget's controls for the keywords of the core, and messages reworded to name them."""

import re
from typing import Any, NamedTuple

from ...common.limits import MAX_COMPONENTS, MAX_FORM_SIZE
from ...common.states import PAIRS, STATES
from ...data.io.request import UNITS


class Option(NamedTuple):
    """The control for a keyword, or for one ``key`` of it.

    It is a menu if it has ``choices``, a tick box if its ``default`` is True or False, and else a box to type in.
    """

    keyword: str
    label: str
    help: str
    choices: dict[str, Any] | None = None
    default: Any = None
    key: Any = None


def _named(*values: Any) -> dict[str, Any]:
    return {str(value): value for value in values}


_SWITCH = {"yes": True, "no": False}

READING = (
    Option("unit", "Unit", "Of the times in the file", _named(*UNITS, "frames")),
    Option("kind", "Rows are", "Whether each row is a dwell or a sample", _named("dwells", "samples")),
    Option("sample_interval", "Sample interval (s)", "The time between samples or frames"),
    Option("column", "Column", "Of the durations or the signal: a title, a place from 0, all, or fret"),
    Option("state_column", "State column", "A title, or a place from 0"),
    Option("segment_column", "Segment column", "A title, or a place from 0"),
    Option("on", "On is", "The class or classes of the on state, or high or low"),
    Option("off", "Off is", "The class or classes of the off state"),
    Option("first", "First dwell", "Where there is no column of states", _named(*STATES)),
    Option(
        "ends",
        "End dwells",
        "Whether a list's first and last dwells are whole",
        _named("censored", "complete"),
    ),
    Option("sheet", "Sheet", "Of a workbook"),
    Option("variable", "Variable", "Of a MATLAB or NumPy file that holds several"),
    Option("encoding", "Encoding", "Of a text file, such as cp1252"),
    Option("decimal", "Decimal mark", "Of a text file", {"point": ".", "comma": ","}),
)
CLEANING = (
    Option("drift", "Follow the baseline", "By default, where it clearly moves", _SWITCH),
    Option("hum", "Remove hum", "By default, where it is found", _SWITCH | {"50 Hz": 50, "60 Hz": 60}),
    Option("keep_bleached", "Keep bleached", "The ends of traces after a dye has bleached", default=False),
    Option("keep_dark", "Keep dark", "Frames in which a dye is dark for a while", default=False),
    Option("keep_donor_only", "Keep donor-only", "Molecules with no acceptor", default=False),
    Option("keep_static", "Keep still", "Molecules that sit between the levels", default=False),
)
IDEALIZING = (
    Option("threshold", "Threshold", "In the units of the signal. Empty lets the idealiser choose"),
    Option("hysteresis", "Hysteresis", "The full width of a band about the threshold"),
)
_COUNTS, _SIZES = _named(*range(1, MAX_COMPONENTS + 1)), _named(*range(1, MAX_FORM_SIZE + 1))
FITTING = (
    *(
        Option("components", f"{x.title()} components", "In place of stage 1's", _COUNTS, key=x)
        for x in STATES
    ),
    *(Option("ranks", f"R({x},{y})", "In place of stage 2's", _SIZES, key=(x, y)) for x, y in PAIRS),
    Option("method", "Likelihood", "The whole sequence, or pairs", _named("sequence", "pairs"), "sequence"),
    Option("starts", "Starts", "How many starting points are tried"),
    Option("seed", "Seed", "Of the random starting points"),
    Option("use_samples", "Fit the samples", "Otherwise the listed dwells are taken as exact", default=True),
    Option(
        "find_dead_time", "Find the dead time", "Correct for a cut-off that the dwells show", default=True
    ),
)
SCHEME_FITTING = tuple(option for option in FITTING if option.keyword in ("starts", "seed"))

_OPTIONS = {
    option.keyword: option for option in (*READING, *CLEANING, *IDEALIZING, *FITTING) if not option.key
}
_LABELS = {keyword: option.label for keyword, option in _OPTIONS.items()} | {
    "dead_time": "Dead time",
    "critical_time": "Critical time",
    "gaps_in_scheme": "Gaps are off dwells",
    "reversible": "Detailed balance",
    "slack": "Slack",
    "max_substates": "Most substates",
}
_PHRASES = {
    r"on='\w+' swaps them": "“Swap on and off” swaps them",
    r"method='hmm'": "an empty “Threshold”",
    r", which also takes a list": "",
}
_KEYWORD = re.compile(
    r"(?<![\w=])'[^'\n]*'|"  # Titles and other text from a file, which stay as they are.
    r"(?<![^\s(])(?P<verb>(?:[Pp]ass|[Uu]se) )?(?P<keyword>\w+)=(?:(?P<text>'[^']*'|\"[^\"]*\")|(?P<word>[\w.]*\w))?"
)


def label_of(keyword: str) -> str:
    """The name of the control for a ``keyword``."""
    return _LABELS.get(keyword, keyword)


def in_widget_words(message: str, name: str = "") -> str:
    """The ``message`` with each keyword replaced by its control. A file's ``name`` in it is left as it is."""
    if name and name in message:
        return name.join(map(in_widget_words, message.split(name)))
    for phrase, words in _PHRASES.items():
        message = re.sub(phrase, words, message)
    return _KEYWORD.sub(_control, message)


def _control(found: re.Match[str]) -> str:
    keyword, value = found["keyword"], found["word"] or (found["text"] or "")[1:-1]
    if keyword not in _LABELS:
        return found[0]
    verb = {"P": "Choose ", "U": "Choose ", "p": "choose ", "u": "choose ", "": ""}[(found["verb"] or "")[:1]]
    menu = getattr(_OPTIONS.get(keyword), "choices", None) or {}
    if not menu and value in ("True", "False"):
        return f"{verb}“{_LABELS[keyword]}”{' unticked' * (value == 'False')}"
    value = next((text for text, choice in menu.items() if str(choice) == value), value)
    return f"{verb}“{_LABELS[keyword]}{': ' * bool(value)}{value}”"
