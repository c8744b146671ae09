"""A long call shows its progress where someone is watching, and leaves nothing to be seen."""

import io
import sys

import pytest
from jupyter_client.manager import run_kernel

import rd_widgets as rd
from rd_widgets.cli.command import main
from rd_widgets.common import progress_bar

SETUP = """
import rd_widgets as rd
from rd_widgets.common import progress_bar
progress_bar.DELAY = 0
record = rd.examples.scheme("two_state").simulate(300)
"""


@pytest.fixture(scope="module")
def displayed():
    with run_kernel() as client:

        def run(code, **options):
            messages = []
            reply = client.execute_interactive(code, output_hook=messages.append, timeout=120, **options)
            assert reply["content"]["status"] == "ok"
            return [m["content"] for m in messages if m["msg_type"] not in ("status", "execute_input")]

        run(SETUP)
        yield run


def test_a_cell_shows_one_bar_and_empties_it(displayed):
    shown = displayed("result = rd.search_schemes(record, max_substates=2)")
    assert "<progress" in shown[0]["data"]["text/html"] and shown[-1]["data"] == {"text/html": ""}
    assert len({content["transient"]["display_id"] for content in shown}) == 1


@pytest.mark.parametrize("progress", ["False", "lambda fraction, text: None"])
def test_progress_says_otherwise(displayed, progress):
    assert not displayed(f"result = rd.fit(record, progress={progress})")


def test_a_notebook_that_is_run_by_a_program_shows_none(displayed):
    assert not displayed("result = rd.fit(record)", allow_stdin=False)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_command_shows_its_stage_on_a_terminal_alone(is_terminal, tmp_path, monkeypatch):
    rd.write_trajectory(rd.examples.scheme("two_state").simulate(300), tmp_path / "record.csv")
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress_bar, "DELAY", 0)
    monkeypatch.setattr(progress_bar, "_INTERVAL", 0)
    assert main(["fit", str(tmp_path / "record.csv")]) == 0
    assert "Stage 3" in stream.getvalue() if is_terminal else not stream.getvalue()
