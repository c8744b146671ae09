"""The first tutorial, as a student meets it on a small screen."""

from pathlib import Path

FIRST = Path(__file__).parents[2] / "notebooks" / "0-start-here.ipynb"

EXPLORER_IS_IN_VIEW = """() => {
    const explorer = document.querySelector(".rd-explorer")?.getBoundingClientRect();
    const page = document.querySelector(".jp-NotebookPanel-notebook").getBoundingClientRect();
    return explorer?.height > 500 && explorer.top > page.top - 5 && explorer.bottom < page.bottom + 5;
}"""


def test_running_all_the_cells_ends_at_the_explorer_and_the_fit_widget_follows_it(jupyter):
    with jupyter.open(path=FIRST, size=(1366, 768)) as notebook:
        notebook.page.wait_for_function(EXPLORER_IS_IN_VIEW, polling=200)
        notebook.page.locator(".rd-explorer select").first.select_option(label="Closed-closed-open")
        notebook.wait_until("fitter.scheme.on == ('O',)")
        log = notebook.log()
        if (
            log and "jupyter.widget.control" in log[0]
        ):  # JupyterLab greets a kernel that has no ipywidgets yet.
            del log[:2]
        assert notebook.errors == [] and log == []
