"""The servers that the command starts."""

import sys

import pytest

from tests.browser.harness import PATIENCE, served


@pytest.mark.parametrize("command", [[], ["app"]], ids=["lab", "app"])
def test_the_command_serves_on_loopback_behind_a_token(jupyter, tmp_path, command):
    with served([sys.executable, "-m", "rd_widgets", *command], tmp_path) as address:
        assert address.startswith("http://127.0.0.1:")
        with jupyter.browser.new_context() as stranger:
            answer = stranger.request.get(address.split("?")[0], max_redirects=0)
            assert answer.status == 403 or "login" in answer.headers["location"]
        with jupyter.browser.new_page() as page:
            page.set_default_timeout(PATIENCE * 1000)
            page.goto(address)
            if command:
                page.locator(".bqplot image").first.wait_for()
                assert "import" not in page.inner_text("body")
                with page.expect_file_chooser() as chooser:
                    page.locator(".widget-upload[title^=Upload]").click()
                rows = b"state,duration\n" + b"on,0.0123456789\noff,0.987654321\n" * 400_000
                chooser.value.set_files({"name": "large.csv", "mimeType": "text/csv", "buffer": rows})
                page.get_by_text("large.csv: 800,000 dwells").wait_for()
            else:
                page.get_by_role("heading", name="Start here").wait_for()
