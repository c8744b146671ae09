"""The widget's controls for the keywords of the core, and advice worded as those controls.

One ``Option`` in one of the tables gives a keyword its control, its place in the description and in the Python lines,
its mention on a shut drawer, and its name in messages.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...common.limits import MAX_COMPONENTS, MAX_FORM_SIZE
from ...common.messages import Advice, in_words, worded
from ...common.states import PAIRS, STATES
from ...data.io.request import UNITS
from ...data.units import format_time
from ...inference.search.topologies import MAX_SEARCH_SUBSTATES
from ...workflow.code import literal


class Option(NamedTuple):
    """The control for a keyword, or for one ``key`` of it.

    It is a menu if it has ``choices``, a tick box if its ``default`` is True or False, and else a box to type in.
    A ``shared`` keyword says how the record is observed, and so is set for a form, a scheme and a search at once.
    """

    keyword: str
    label: str
    help: str
    choices: dict[str, Any] | None = None
    default: Any = None
    key: Any = None
    shared: bool = False


def _named(*values: Any) -> dict[str, Any]:
    return {str(value): value for value in values}


_SWITCH = {"yes": True, "no": False}

READING = (
    Option("unit", "Unit", "Of the times in the file", _named(*UNITS, "frames")),
    Option(
        "kind",
        "Rows are",
        "Whether each row is a dwell, a sample or a photon",
        _named("dwells", "samples", "photons"),
    ),
    Option(
        "sample_interval", "Sample interval (s)", "The time between samples or frames, or the bin for photons"
    ),
    Option("column", "Column", "Of the durations or the signal: a title, a place from 0, all, or fret"),
    Option("donor", "Donor column", "A title, or a place from 0"),
    Option("acceptor", "Acceptor column", "A title, or a place from 0"),
    Option("state_column", "State column", "A title, or a place from 0"),
    Option("segment_column", "Segment column", "A title, or a place from 0"),
    Option(
        "molecules",
        "Molecules are",
        "What counts as one molecule",
        {"all one": "one", "the files": "files", "the segments": "segments"},
    ),
    Option("on", "On is", "The class or classes of the on state, or high or low"),
    Option("off", "Off is", "The class or classes of the off state"),
    Option("first", "First dwell", "Where there is no column of states", _named(*STATES)),
    Option("only", "All dwells are", "In a list of one state, such as bound times", _named(*STATES)),
    Option(
        "ends",
        "End dwells",
        "Whether a list's first and last dwells are whole",
        _named("censored", "complete"),
    ),
    Option("sheet", "Sheet", "Of a workbook"),
    Option("variable", "Variable", "Of a MATLAB, NumPy or HDF5 file: a name, a pattern with *, or all"),
    Option("missing", "Missing value", "The number that stands for a missing one, such as -9999"),
    Option("gaps", "Absent frames are", "What the frames are that have no row", _named("off", "breaks")),
    Option("frames", "Frames", "Which to use where two lasers alternate", _named("odd", "even", "all")),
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
    Option("filter_frequency", "Filter (Hz)", "The low-pass corner. Empty takes the file's, or estimates it"),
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
    Option(
        "use_samples",
        "Allow for the noise",
        "By the samples or by a dead time. Otherwise the idealised dwells are taken as exact",
        default=True,
        shared=True,
    ),
    Option(
        "find_dead_time",
        "Find the dead time",
        "Correct for a cut-off that the dwells show",
        default=True,
        shared=True,
    ),
    Option(
        "population",
        "Molecules may differ",
        "Test for a scatter or classes of molecules, which would mimic substates",
        default=True,
        shared=True,
    ),
    Option(
        "scan_dead_time", "Scan the dead time", "Fit again at longer ones, to see what moves", default=True
    ),
)
SCHEME_FITTING = tuple(
    option for option in FITTING if option.shared or option.keyword in ("starts", "seed", "scan_dead_time")
)
BALANCE = (
    Option("reversible", "Detailed balance", "Round every loop, the two products are equal", default=False),
)
SEARCHING = (
    Option(
        "max_substates", "Most substates", "In one scheme", _named(*range(2, MAX_SEARCH_SUBSTATES + 1)), 5
    ),
    Option("slack", "Slack", "Substates beyond what the form needs", _named(0, 1, 2), 0),
)
SHARED = tuple(option.keyword for option in FITTING if option.shared)

_ON_HISTOGRAMS = (
    Option("dead_time", "Dead time", "Briefer dwells are joined to their neighbours"),
    Option("critical_time", "Critical time", "Longer off dwells become gaps"),
    Option("gaps_in_scheme", "Gaps are off dwells", "Whether the model includes the gaps", default=True),
)
_OPTIONS = {
    (option.keyword, option.key): option
    for option in (*READING, *CLEANING, *IDEALIZING, *FITTING, *BALANCE, *SEARCHING, *_ON_HISTOGRAMS)
}
_OTHER_WAYS = {
    ("method", "hmm"): "an empty “Threshold”",
    ("method", "threshold"): "a “Threshold”",
    ("between", None): "“Keep only this” under Select",
    ("without", None): "“Exclude” under Select",
}
"""Advice that is followed by something other than the control of its keyword. None stands for any value."""
_LONGEST_VALUE = 60  # Characters of a value that has no control, such as a whole RD form.


def label_of(keyword: str) -> str:
    """The name of the control for a ``keyword``."""
    return _OPTIONS[keyword, None].label if (keyword, None) in _OPTIONS else keyword


def in_widget_words(message: str) -> str:
    """The ``message`` with each piece of its advice named as a control. Advice with no control stays Python."""
    return worded(message, _as_control)


def in_force(keywords: Mapping[str, Any]) -> str:
    """A line that names these ``keywords`` with their values, by their controls where they have them."""
    phrases = []
    for keyword, value in keywords.items():
        python = literal(value) if len(literal(value)) <= _LONGEST_VALUE else "…"
        phrases += _settings(keyword, value) or [f"{keyword}={python}"]
    return "; ".join(phrases)


def _as_control(advice: Advice) -> str:
    for (keyword, value), words in _OTHER_WAYS.items():
        if keyword == advice.keyword and value in (None, advice.value):
            return words
    return in_words([f"“{setting}”" for setting in _settings(advice.keyword, advice.value)]) or str(advice)


def _settings(keyword: str, value: Any) -> list[str]:
    """Each control that a ``keyword`` has, with what it shows for this ``value``; with None, its label alone."""
    options = [option for (name, _), option in _OPTIONS.items() if name == keyword]
    if value is None:
        return [option.label for option in options]
    if keyword == "method" and value in ("hmm", "threshold"):  # The idealiser's keyword, and not the fit's.
        return [f"Idealised by: {value}"]
    settings = []
    for option in options:
        if option.key is None:
            settings.append(f"{option.label}{_shown(option, value)}")
        elif isinstance(value, Mapping) and option.key in value:
            settings.append(f"{option.label}{_shown(option, value[option.key])}")
    return settings


def _shown(option: Option, value: Any) -> str:
    if isinstance(option.default, bool):
        return "" if value else ": unticked"
    if option in _ON_HISTOGRAMS and isinstance(value, int | float):
        return f": {format_time(value)}"
    text = next((text for text, choice in (option.choices or {}).items() if choice == value), value)
    return f": {', '.join(map(str, text)) if isinstance(text, tuple | list) else text}"
