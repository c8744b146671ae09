import os

import pytest

from tests.browser.harness import Jupyter, missing_requirement


@pytest.fixture(scope="package")
def jupyter():
    """The server and the browser. They stop with this package, which frees Playwright's event loop."""
    if reason := missing_requirement():
        pytest.skip(f"browser tests cannot run: {reason}")
    with Jupyter() as running:
        yield running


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
