"""The notebooks as files. nbval runs them, with their solutions and claims: see ../notebook_plugin.py."""

import re

import nbformat
import pytest

from tests.course.refresh import NOTEBOOKS, WIDGET_VIEW
from tests.notebook_plugin import solutions

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def links(text):
    return re.findall(r"\]\(([^)]+)\)", text)


def prose(path):
    return "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "markdown")


@each_notebook
def test_every_exercise_has_an_empty_answer_cell_and_a_solution(path):
    notebook = read(path)
    code = solutions(notebook)
    places = [i for i, cell in enumerate(notebook.cells) if cell.source.startswith("**Exercise")]
    assert len(code) == len(places) == prose(path).count("<summary>Solution") > 0
    for place in places:
        answer = notebook.cells[place + 1]
        assert answer.source == "# Your answer" and not answer.outputs
        assert code[answer.id].strip()


@each_notebook
def test_it_is_stored_run_and_small_with_no_live_widgets(path):
    notebook = read(path)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert "widgets" not in notebook.metadata
    assert WIDGET_VIEW not in path.read_text(encoding="utf-8"), "Run python -m tests.course.refresh"
    assert path.stat().st_size < 300_000


@each_notebook
def test_a_copy_links_only_to_its_siblings(path):
    assert set(links(prose(path))) <= {sibling.name for sibling in NOTEBOOKS}


def test_the_first_notebook_opens_with_a_picture_and_lists_the_rest():
    first, *rest = NOTEBOOKS
    assert "<img" in read(first).cells[1].outputs[0].data["text/html"]
    assert links(prose(first)) == [path.name for path in rest]


def test_the_page_for_teachers_has_every_notebook():
    page = (NOTEBOOKS[0].parents[1] / "docs" / "teaching.md").read_text(encoding="utf-8")
    assert all(f"`{path.stem}`" in page for path in NOTEBOOKS)
