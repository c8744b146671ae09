"""Settings for nbval and its kernels. pyproject.toml loads this before anything imports NumPy.

Beside comparing the stored text, a run of a notebook puts each exercise's solution in its answer cell, and ends
by checking what the notebook's prose says of its numbers (course/claims.py).
"""

import os
import re
from collections import defaultdict
from pathlib import Path

import pytest

# The matrices are small, so threads only make the test workers compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

CLAIMS = Path(__file__).parent / "course" / "claims.py"


def solutions(notebook):
    """The code of each solution, by the id of its answer cell. It stands in the Markdown cell that follows."""
    return {
        cell.id: "\n".join(re.findall(r"```python\n(.*?)```", following.source, re.DOTALL))
        for cell, following in zip(notebook.cells, notebook.cells[1:], strict=False)
        if "answer" in cell.metadata.get("tags", ())
    }


def pytest_collectstart(collector):
    """Compare a notebook's text, but not its pictures, whose last digits depend on the machine."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html", "image/svg+xml")


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if hasattr(collector, "skip_compare") and report.result:
        code = solutions(collector.nb)
        for item in report.result:
            if item.cell.id in code:
                item.cell.source = code[item.cell.id]
                item.options["check"] = False
        report.result.append(_claims_item(collector, len(report.result)))
    return report


def _claims_item(collector, number):
    from nbformat.v4 import new_code_cell
    from nbval.plugin import IPyNbCell

    source = f"__import__('runpy').run_path({str(CLAIMS)!r})['check']({collector.path.stem!r}, globals())"
    return IPyNbCell.from_parent(
        collector, name="Claims", cell_num=number, cell=new_code_cell(source), options=defaultdict(bool)
    )
