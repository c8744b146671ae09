"""Parsing the ``rd-widgets`` command, and how it ends."""

import argparse
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from .. import __version__
from ..common.errors import InputError
from ..common.progress_bar import terminal_bar, using_bar
from .flags import FLAGS, FOR_EACH_FILE, GROUPS
from .output import cause_of, complain, write
from .servers import serve_app, serve_lab
from .tutorials import copy_tutorials, news

# A flag that means nothing without one of some others.
_NEEDS = {
    "--reversible": ["--scheme"],
    "--fix": ["--scheme"],
    "--jobs": ["--each"],
    "--gaps-outside-scheme": ["--critical-time", "--critical-times"],
    "--concentrations": ["--scheme"],
    "--voltages": ["--scheme"],
    "--dead-times": ["--scheme"],
    "--critical-times": ["--scheme"],
    "--gaps-in-scheme": ["--critical-time", "--critical-times"],
}
# The outputs that only a single fit has.
_FOR_ONE_FIT = ("--json", "--html", "--figure", "--memory-figure")
_CLASHES = [
    ("--dead-time", "--dead-times"),
    ("--critical-time", "--critical-times"),
    ("--gaps-outside-scheme", "--gaps-in-scheme"),
    *(("--against", name) for name in ("--each", "--scheme", "--between", "--without", "--starts")),
    *(("--against", name) for name in _FOR_ONE_FIT),
    *(("--each", flag.name) for flag in FOR_EACH_FILE),
]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    arguments : list of str, optional
        By default those of this process.

    Returns
    -------
    int
        The exit status: 1 for bad input, 130 if interrupted, and otherwise 0.
    """
    try:
        options = parsed(sys.argv[1:] if arguments is None else arguments)
        with _cleaning_up_when_ended(), using_bar(terminal_bar):
            return int(options.run(options) or 0)
    except (InputError, OSError, MemoryError) as error:
        complain(cause_of(error))
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        write("", sys.stdout)  # What argparse printed may have met a closed pipe too.


def parsed(arguments: Sequence[str]) -> argparse.Namespace:
    """The options that the arguments give. Flags of ``fit`` that were not given are None."""
    parser, fit = _parsers()
    joined: list[str] = []
    for argument in arguments:  # argparse would take -2e-12 or -1,-2 for a flag.
        if (
            re.match(r"-\.?\d", argument)
            and joined
            and joined[-1] in ("--threshold", "--on", "--off", "--missing", "--voltages")
        ):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    options = parser.parse_args(joined)
    given = {flag.name for flag in FLAGS if getattr(options, flag.keyword, None) is not None}
    if "--each" in given and (clashes := given.intersection(_FOR_ONE_FIT)):
        fit.error(f"--each makes one table, for --csv, and cannot go with {min(clashes)}")
    for name in sorted(given):
        if given.isdisjoint(_NEEDS.get(name, [name])):
            fit.error(f"{name} needs {_NEEDS[name][0]}")
    for first, second in _CLASHES:
        if {first, second} <= given:
            fit.error(f"{first} cannot go with {second}")
    return options


def _parsers() -> tuple[argparse.ArgumentParser, argparse.ArgumentParser]:
    """The parser of the whole command, and the parser of ``fit``."""
    parser = _Parser(
        prog="rd-widgets",
        description="With no command, copy the tutorials into a folder and open them in JupyterLab.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rd_widgets {__version__}")
    parser.add_argument(
        "--folder", type=Path, default=Path("rd-tutorials"), help="for the tutorials (%(default)s)"
    )
    parser.set_defaults(run=_lab, port=None, no_browser=False)
    commands = parser.add_subparsers(title="commands")
    app = commands.add_parser(
        "app", help="serve the Explorer and the fit with no code showing", allow_abbrev=False
    )
    app.set_defaults(run=lambda options: serve_app(port=options.port, browser=not options.no_browser))
    for server in (parser, app):
        server.add_argument("--port", type=int, default=argparse.SUPPRESS, help="on 127.0.0.1")
        server.add_argument(
            "--no-browser", action="store_true", default=argparse.SUPPRESS, help="only print the address"
        )

    fit = commands.add_parser(
        "fit",
        help="fit an RD form or a scheme to recordings",
        usage="%(prog)s FILE... [flags]",
        prog="rd-widgets fit",
        allow_abbrev=False,
    )
    fit.set_defaults(run=_fit)
    fit.add_argument(
        "files", nargs="+", metavar="FILE", help="files, folders or patterns such as *.scn; pooled"
    )
    for title, flags in GROUPS.items():
        group = fit.add_argument_group(title)
        for flag in flags:
            group.add_argument(flag.name, **flag.details)
    return parser, fit


@contextmanager
def _cleaning_up_when_ended() -> Iterator[None]:
    """A context in which termination, or the loss of the terminal, unwinds and so removes temporary files."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]  # Not under nohup.
    if threading.current_thread() is not threading.main_thread():  # No other may set handlers.
        numbers = []
    for number in numbers:
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _lab(options: argparse.Namespace) -> None:
    write(news(options.folder, copy_tutorials(options.folder)) + "\n", sys.stdout)
    serve_lab(options.folder, port=options.port, browser=not options.no_browser)


def _fit(options: argparse.Namespace) -> int:
    from .batch import fit_each  # NumPy and SciPy load here, so that --help is quick.
    from .fitting import compare_groups, fit_pooled, fit_records

    if options.against:
        return compare_groups(options)
    if any(getattr(options, flag.keyword) for flag in FOR_EACH_FILE):
        return fit_records(options)
    return fit_each(options) if options.each else fit_pooled(options)
