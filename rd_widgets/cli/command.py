"""The ``rd-widgets`` command."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..common.errors import AmbiguousInput, InputError
from .servers import copy_tutorials, serve_app, serve_lab

_READING = {
    "unit": "of the file's times: s, ms, us, ns, min or frames",
    "kind": "dwells or samples",
    "on": "the class or classes that are on, with commas between; for a signal, high or low",
    "off": "the class or classes that are off",
    "first": "the state of the first dwell, if the file has no states",
    "column": "of the durations or the signal: a title, a position from 0, all or fret",
    "state_column": "a title, or a position from 0",
    "segment_column": "a title, or a position from 0",
    "sheet": "of a workbook: a name, or a position from 0",
    "encoding": "of a text file",
    "decimal": "the decimal mark, . or ,",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        options.run(options)
    except (InputError, OSError, MemoryError) as error:
        cause = " ".join(str(error).split()) or "There is not enough memory."
        if isinstance(error, AmbiguousInput):
            cause = cause.replace(f"{error.keyword}=", _flag(error.keyword))
        print(f"rd-widgets: {cause}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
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

    fit = commands.add_parser("fit", help="fit an RD form to recordings", allow_abbrev=False)
    fit.set_defaults(run=_fit)
    fit.add_argument(
        "files", nargs="+", metavar="FILE", help="files or folders, pooled with one molecule in each file"
    )
    fit.add_argument("--json", type=Path, metavar="PATH", help="save the result, for rd_widgets.load")
    fit.add_argument("--html", type=Path, metavar="PATH", help="write a self-contained report with plots")
    fit.add_argument(
        "--dead-time", type=_seconds, default=0.0, metavar="TIME", help="such as 30us, or 3e-5 in seconds"
    )
    fit.add_argument("--critical-time", type=_seconds, metavar="TIME", help="longer off dwells become gaps")
    fit.add_argument("--seed", type=int, default=0, help="of the fit's starting points")
    reading = fit.add_argument_group("what a file leaves open")
    reading.add_argument("--sample-interval", type=_seconds, metavar="TIME", help="between samples or frames")
    reading.add_argument(
        "--threshold", type=float, help="idealise by this threshold, not by a hidden Markov path"
    )
    for keyword, meaning in _READING.items():
        reading.add_argument(_flag(keyword), help=meaning)
    return parser


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _seconds(text: str) -> float:
    from ..data.trajectory_checks import seconds_per

    number, unit = re.fullmatch(r"(.*?)\s*([a-zµμ]*)", text.strip(), re.DOTALL).groups()  # type: ignore[union-attr]
    try:
        return float(f"{float(number) * seconds_per(unit or 's'):.15g}")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 30us, 4ms or 0.2") from None


def _lab(options: argparse.Namespace) -> None:
    copies = copy_tutorials(options.folder)
    print(
        f"Copied {len(copies)} tutorials into {options.folder}; any already there were left as they are.",
        flush=True,
    )
    serve_lab(options.folder, port=options.port, browser=not options.no_browser)


def _fit(options: argparse.Namespace) -> None:
    from ..common.files import atomic_writer
    from ..data.io.reading import read_trajectory
    from ..display.report import report_html
    from ..inference.rd.fit import fit
    from ..storage.documents import save

    _check_outputs([path for path in (options.json, options.html) if path], options.files)
    trajectory = read_trajectory(
        options.files,
        dead_time=options.dead_time,
        sample_interval=options.sample_interval,
        threshold=options.threshold,
        **{keyword: _typed(keyword, getattr(options, keyword)) for keyword in _READING},
    )
    if options.critical_time is not None:
        trajectory = trajectory.split(options.critical_time)
    result = fit(trajectory, seed=options.seed)
    if options.json:
        save(result, options.json)
    if options.html:
        with atomic_writer(options.html) as stream:
            stream.write(report_html(result, trajectory))
    spectra = (f"Spectrum of {state} dwells\n{result.form.spectrum(state)}" for state in result.spectra)
    text = "\n\n".join([trajectory.summary(), *spectra, str(result)])
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


def _check_outputs(outputs: list[Path], inputs: list[str]) -> None:
    """Refuse before the fit what could not, or must not, be written after it."""
    taken = {os.path.realpath(path) for path in inputs}
    for path in outputs:
        if os.path.realpath(path) in taken:
            raise InputError(f"Cannot write {str(path)!r}: it is one of the recordings, or the other output.")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {str(path)!r}: it must name a file in a folder that exists.")
        taken.add(os.path.realpath(path))


def _typed(keyword: str, text: str | None) -> Any:
    """Positions and classes are numbers where they look like them."""
    if text is None or not (keyword in ("on", "off", "sheet") or keyword.endswith("column")):
        return text
    items: list[Any] = []
    for item in text.split(",") if keyword in ("on", "off") else [text]:
        fraction = keyword in ("on", "off") and re.fullmatch(r"-?\d*\.\d+", item)
        items.append(int(item) if re.fullmatch(r"-?\d+", item) else float(item) if fraction else item)
    return items if len(items) > 1 else items[0]
