"""The flags of ``rd-widgets fit``. Each stores its value under the name of the keyword that it stands for."""

import argparse
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..common.errors import InputError


class Flag:
    """A flag, with what ``add_argument`` takes. One with a ``const`` takes no value and stands for that one."""

    def __init__(self, name: str, help: str, **details: Any) -> None:
        self.name = name
        self.keyword: str = details.get("dest", name[2:].replace("-", "_"))
        self.details = {"help": help, "dest": self.keyword, **details}
        if "const" in details:
            self.details["action"] = "store_const"


def seconds(text: str) -> float:
    """A time such as 30us. A bare number is in seconds."""
    from ..data.units import seconds_per

    number, unit = re.fullmatch(r"(inf|.*?)\s*([a-zµμ]*)", text.strip(), re.DOTALL).groups()  # type: ignore[union-attr]
    try:
        return float(f"{float(number) * seconds_per(unit or 's'):.15g}")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 30us, 4ms or 0.2") from None


def _place(text: str) -> str | int:
    """A column or a sheet: a title, or a position if it is a whole number."""
    return int(text) if re.fullmatch(r"-?\d{1,9}", text) else text


def _classes(text: str) -> Any:
    found = [float(item) if re.fullmatch(r"-?\d*\.\d+", item) else _place(item) for item in text.split(",")]
    return found if len(found) > 1 else found[0]


def _step(text: str) -> tuple[str, str]:
    source, arrow, target = text.partition("->")
    if not arrow:
        raise argparse.ArgumentTypeError(f'{text!r} is not a step such as "O -> C1"')
    return source.strip(), target.strip()


def _condition(name: str, text: str) -> float:
    """A concentration in molar or a voltage in volts, from a text such as 10uM or -60mV."""
    from ..kinetics.notation import parse_condition

    try:
        return parse_condition(name, text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error).removesuffix(".")) from None


def _time_or_none(text: str) -> float | None:
    return None if text.strip().lower() == "none" else seconds(text)


def _yes_or_no(text: str) -> bool:
    if text.strip().lower() not in ("yes", "no"):
        raise argparse.ArgumentTypeError(f"{text!r} is not yes or no")
    return text.strip().lower() == "yes"


def _for_each_file(read: Callable[[str], Any]) -> dict[str, Any]:
    """The details of a flag that takes a value for each file, with commas between."""
    return {"type": lambda text: [read(item) for item in text.split(",")], "metavar": "LIST"}


_TIME: dict[str, Any] = {"type": seconds, "metavar": "TIME"}
_STRETCH: dict[str, Any] = {"type": seconds, "nargs": 2, "action": "append", "metavar": ("START", "STOP")}
_PATH: dict[str, Any] = {"type": Path, "metavar": "PATH"}

OUTPUTS = (
    Flag("--full", "print every estimate, note and warning", const=True),
    Flag("--json", "save the result, for rd_widgets.load", **_PATH),
    Flag("--html", "write a self-contained report with plots", **_PATH),
    Flag("--csv", "write the table of estimates, or that of --each", **_PATH),
    Flag("--figure", "draw the fit over the data, as PDF, SVG or PNG", **_PATH),
    Flag("--memory-figure", "draw the correlations of the data and the fit, as PDF, SVG or PNG", **_PATH),
)
FITTING = (
    Flag("--scheme", "fit the rates of this scheme, as text or JSON, in place of an RD form", **_PATH),
    Flag("--reversible", "keep the scheme's rates in detailed balance", const=True),
    Flag(
        "--fix",
        "keep this rate as the scheme has it",
        dest="fixed",
        type=_step,
        action="append",
        metavar='"A -> B"',
    ),
    Flag("--each", "fit each file on its own, into one table with a row for each", const=True),
    Flag("--jobs", "how many files --each fits at once (one for each core)", type=int, metavar="N"),
    Flag("--listed-dwells", "fit the idealised dwells, not the samples", dest="use_samples", const=False),
    Flag(
        "--samples",
        "fit a trace's samples, even where its dwells would do",
        dest="use_samples",
        const="always",
    ),
    Flag("--no-find-dead-time", "do not look for an unstated dead time", dest="find_dead_time", const=False),
    Flag("--no-scan-dead-time", "do not refit at longer dead times", dest="scan_dead_time", const=False),
    Flag("--no-population", "take all the molecules as one", dest="population", const=False),
    Flag(
        "--against",
        "compare the files with this second group, which is read in the same way",
        nargs="+",
        metavar="FILE",
    ),
    Flag("--starts", "the number of starting points", type=int, metavar="N"),
    Flag("--seed", "the seed of the starting points (0)", type=int),
)
SELECTING = (
    Flag("--between", "keep only this stretch, such as 10s 2min; may be repeated", **_STRETCH),
    Flag("--without", "leave out this stretch; may be repeated", **_STRETCH),
    Flag("--dead-time", "such as 30us, or 3e-5 in seconds", **_TIME),
    Flag("--critical-time", "longer off dwells become gaps", **_TIME),
    Flag(
        "--gaps-outside-scheme",
        "groups between gaps start and end at steady state",
        dest="gaps_in_scheme",
        const=False,
    ),
)
FOR_EACH_FILE = (
    Flag("--concentrations", "such as 10uM,30uM,1mM", **_for_each_file(partial(_condition, "concentration"))),
    Flag("--voltages", "such as -60mV,20mV", **_for_each_file(partial(_condition, "voltage"))),
    Flag("--dead-times", "such as 30us,25us,none", **_for_each_file(_time_or_none)),
    Flag("--critical-times", "such as 4ms,1s,none", **_for_each_file(_time_or_none)),
    Flag(
        "--gaps-in-scheme",
        "such as yes,no,no; no is as --gaps-outside-scheme",
        dest="gaps_in_schemes",
        **_for_each_file(_yes_or_no),
    ),
)
READING = (
    Flag("--unit", "of the file's times: s, ms, us, ns, min or frames"),
    Flag("--sample-interval", "between samples or frames", **_TIME),
    Flag("--kind", "dwells, samples or photons"),
    Flag(
        "--on",
        "the class or classes that are on, with commas between; for a signal, high or low",
        type=_classes,
    ),
    Flag("--off", "the class or classes that are off", type=_classes),
    Flag("--first", "the state of the first dwell, if the file has no states"),
    Flag("--only", "on or off: the state of every dwell, in a list of one state such as bound times"),
    Flag("--ends", "censored or complete: the first and last dwell of each segment of a dwell list"),
    Flag("--column", "of the durations or the signal: a title, a position from 0, all or fret", type=_place),
    Flag("--donor", "a title, or a position from 0", type=_place, metavar="COLUMN"),
    Flag("--acceptor", "a title, or a position from 0", type=_place, metavar="COLUMN"),
    Flag("--state-column", "a title, or a position from 0", type=_place, metavar="COLUMN"),
    Flag("--segment-column", "a title, or a position from 0", type=_place, metavar="COLUMN"),
    Flag("--molecules", "one, files or segments: what counts as a molecule"),
    Flag("--sheet", "of a workbook: a name, a position from 0, or all", type=_place),
    Flag("--variable", "of a MATLAB, NPZ or HDF5 file: a name, a path, a pattern with *, or all"),
    Flag("--missing", "the value that stands for a missing one", type=float, metavar="VALUE"),
    Flag("--gaps", "off or breaks: what the frames are that have no row"),
    Flag("--frames", "odd, even or all: which frames to use where two lasers alternate"),
    Flag("--encoding", "of a text file"),
    Flag("--decimal", "the decimal mark, . or ,"),
)
IDEALISING = (
    Flag("--method", "a hidden Markov path, or a threshold", choices=("hmm", "threshold")),
    Flag("--threshold", "idealise by this threshold, in the units of the signal", type=float),
    Flag("--hysteresis", "the width of a band about the threshold", type=float),
    Flag("--filter-frequency", "the corner (-3 dB) of the low-pass filter", type=float, metavar="HZ"),
    Flag("--drift", "follow a moving baseline, even where that is not clearly needed", const=True),
    Flag("--no-drift", "leave the baseline as it is", dest="drift", const=False),
    Flag("--hum", "remove hum of this frequency", type=float, metavar="HZ"),
    Flag("--remove-hum", "remove mains hum, even where that is not clearly needed", dest="hum", const=True),
    Flag("--no-hum", "leave hum in", dest="hum", const=False),
    Flag("--keep-bleached", "keep what follows bleaching", const=True),
    Flag("--keep-dark", "keep frames in which the dyes are dark", const=True),
    Flag("--keep-donor-only", "keep molecules that have no acceptor", const=True),
    Flag("--keep-static", "keep molecules that stay between the levels", const=True),
)
GROUPS = {
    "output": OUTPUTS,
    "the fit": FITTING,
    "what part of the record to fit": SELECTING,
    "one scheme for several records: a value for each file, in order": FOR_EACH_FILE,
    "what a file leaves open": READING,
    "idealising samples": IDEALISING,
}
FLAGS = [flag for group in GROUPS.values() for flag in group]
