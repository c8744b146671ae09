import os

import pytest

from tests.browser.harness import Jupyter, missing_requirement

LAPTOP = 1366, 768


@pytest.fixture(scope="package")
def jupyter():
    """The server and the browser. They stop with this package, which frees Playwright's event loop."""
    if reason := missing_requirement():
        pytest.skip(f"browser tests cannot run: {reason}")
    with Jupyter() as running:
        yield running


@pytest.fixture(scope="package")
def shared_notebook(jupyter):
    with jupyter.open("import rd_widgets as rd; rd.Explorer", size=LAPTOP) as notebook:
        yield notebook


@pytest.fixture
def show(shared_notebook):
    """Shows the widget ``w`` that some code makes, on a laptop with the file browser open.

    The test fails if it leaves an error in the page or in the log.
    """
    notebook = shared_notebook

    def shown(code, size=LAPTOP):
        notebook.page.set_viewport_size({"width": size[0], "height": size[1]})
        notebook.page.evaluate("jupyterapp.shell.expandLeft()")
        notebook.run_instead(f"import rd_widgets as rd; from ipywidgets import *\n{code}\nw")
        assert not notebook.log()
        notebook.page.locator(".rd").first.wait_for()
        notebook.settle()
        notebook.output().evaluate("output => output.scrollIntoView()")
        return notebook

    yield shown
    problems = notebook.log() + notebook.errors
    notebook.run_instead("")
    notebook.run("import ipywidgets; ipywidgets.Widget.close_all()")
    notebook.log()
    notebook.errors.clear()
    assert not problems


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """With CI=true, a browser test fails when it would skip for want of a browser or front end."""
    report = yield
    if report.skipped and os.environ.get("CI", "").lower() in ("true", "1"):
        reason = str(report.longrepr[-1])
        if "browser tests cannot run" in reason:
            report.outcome = "failed"
            report.longrepr = f"A skip fails in CI. {reason}"
    return report
