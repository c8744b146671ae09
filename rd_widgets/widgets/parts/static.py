"""Style sheets and scripts, which are plain files beside the code. There is no build step."""

import re
from functools import cache
from pathlib import Path

import traitlets

STATIC = Path(__file__).parents[1] / "static"

_LOCAL_IMPORT = re.compile(r'^import \{[^}]*\} from "(\.[^"]+)";\n', re.MULTILINE)


@cache
def style_sheet(*paths: Path) -> str:
    """A ``<style>`` element that holds these files, in this order."""
    return f"<style>{''.join(path.read_text(encoding='utf-8') for path in paths)}</style>"


def script(path: Path) -> traitlets.Unicode:
    """The ``_esm`` trait of an anywidget, from a JavaScript module.

    anywidget sends one text, so the files that the module imports are put in place of their ``import`` lines.
    A trait, unlike a path, does not leave anywidget holding on to every widget that was made.
    """
    return traitlets.Unicode(bundled(path)).tag(sync=True)


def bundled(path: Path, included: set[Path] | None = None) -> str:
    """The text of a module with that of its local imports, each of them once."""
    included = set() if included is None else included
    if path.resolve() in included:
        return ""
    included.add(path.resolve())
    text = path.read_text(encoding="utf-8")
    return _LOCAL_IMPORT.sub(lambda found: bundled(path.parent / found[1], included), text)
