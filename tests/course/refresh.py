"""Run notebooks and store their outputs: ``python -m tests.course.refresh [notebook ...]``, by default all.

A widget is stored as its still picture alone. JupyterLab shows that picture until the cell is run, whereas a
stored reference to the widget would show as "model not found".
"""

import base64
import io
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"

_NO_PICTURE = "<p><em>Run this cell in Jupyter to use the widget.</em></p>"
_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def tidy(notebook):
    """Drop scripts and what belongs to one kernel or one machine, and shrink the figures."""
    notebook.metadata = nbformat.from_dict(_METADATA)
    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        cell.outputs = [one for one in cell.outputs if "application/javascript" not in one.get("data", {})]
        for output in cell.outputs:
            data = output.get("data", {})
            if data.pop(WIDGET_VIEW, None):
                data.setdefault("text/html", _NO_PICTURE)
            if "image/png" in data:
                data["image/png"] = _with_palette(data["image/png"])


def _with_palette(png):
    """The same figure in 256 colours, which takes about a third of the space."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    if image.mode == "P":
        return png
    image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False, store_widget_state=False, coalesce_streams=True).execute()
    tidy(notebook)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:] or NOTEBOOKS:
        print(name, flush=True)
        refresh(name)
