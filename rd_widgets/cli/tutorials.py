"""Copying the tutorials without ever replacing one, and telling when newer ones exist."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from ..common.errors import InputError
from ..common.files import atomic_writer

_ORIGINS = ".rd-widgets.json"  # In the folder: which version each copy was made from, as people edit them.


def tutorials() -> list[Path]:
    """The notebooks of the course, in order. A wheel holds them in the package, a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "tutorials", package.parent / "notebooks"):
        if found := sorted(folder.glob("*.ipynb")):
            return found
    raise InputError("This installation has no tutorials. Reinstall rd_widgets.")


def copy_tutorials(folder: Path) -> list[Path]:
    """Copy those notebooks that ``folder`` lacks, and return the copies. No existing notebook is touched."""
    folder.mkdir(parents=True, exist_ok=True)
    copies = []
    for notebook in tutorials():
        try:
            with (folder / notebook.name).open("xb") as copy:
                copy.write(notebook.read_bytes())
        except FileExistsError:
            continue
        copies.append(folder / notebook.name)
    if copies:
        origins = _origins(folder) | {copy.name: _version(copy) for copy in copies}
        with atomic_writer(folder / _ORIGINS) as stream:
            json.dump(origins, stream, indent=1)
    return copies


def outdated(folder: Path) -> list[str]:
    """The notebooks in ``folder`` that were copied from other versions than those installed now."""
    origins = _origins(folder)
    return [
        notebook.name
        for notebook in tutorials()
        if _version(notebook) not in (origins.get(notebook.name), _version(folder / notebook.name))
    ]


def news(folder: Path, copies: list[Path]) -> str:
    """What to tell of the folder once ``copies`` have been made."""
    said = f"Copied {len(copies)} tutorials into {folder}; any already there were left as they are."
    if not (old := outdated(folder)):
        return said
    return (
        f"{said}\nNewer versions exist of {', '.join(old)}.\nTo get them and keep yours, run rd-widgets "
        "--folder with the name of a new folder. Or rename or delete the old ones, and run rd-widgets again."
    )


def _origins(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / _ORIGINS).read_bytes()))
    return {}


def _version(notebook: Path) -> str:
    """A digest of the cells' text, which running a notebook leaves as it is. It is empty if there are none."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        cells = ["".join(cell["source"]) for cell in json.loads(notebook.read_bytes())["cells"]]
        return hashlib.sha256(json.dumps(cells).encode()).hexdigest()
    return ""
