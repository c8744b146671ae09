import re

import pytest

import rd_widgets as rd
from rd_widgets.cli.command import main
from rd_widgets.cli.servers import copy_tutorials
from tests.data.made_up import text

RECORD = rd.examples.scheme("flomenbom_silbey").simulate(1000)


@pytest.fixture
def recording(tmp_path):
    rd.write_trajectory(RECORD, tmp_path / "<img src=x>.csv")
    return str(tmp_path / "<img src=x>.csv")


def test_fit_prints_and_writes(recording, tmp_path, capsys):
    assert (
        main(["fit", recording, "--json", str(tmp_path / "a.json"), "--html", str(tmp_path / "a.html")]) == 0
    )
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("R(on,off) = 2", "Spectrum of off", "1 on and 2 off substates"))
    assert rd.load(tmp_path / "a.json").form == rd.fit(RECORD).form
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "&lt;img src=x&gt;.csv" in page and "<script" not in page
    assert {source[:10] for source in re.findall(r"<img src=\"?(\S+)", page)} == {"data:image"}


def test_flags_settle_what_a_file_leaves_open(tmp_path, capsys):
    (tmp_path / "a.txt").write_text(text(1 + RECORD.is_on, RECORD.durations))
    assert main(["fit", str(tmp_path / "a.txt")]) == 1
    assert "--on" in capsys.readouterr().err
    assert main(["fit", str(tmp_path / "a.txt"), "--on", "2", "--unit", "ms", "--dead-time", "30us"]) == 0
    assert "dead time: 30 µs" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.scn"], "missing.scn"),
        (["empty.dwt"], "empty"),
        (["few.csv"], "Too few dwells"),
        (["few.csv", "--json", "few.csv"], "one of the recordings"),
        (["few.csv", "--html", "nowhere/a.html"], "folder that exists"),
    ],
)
def test_bad_input_gives_one_line(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.dwt").touch()
    (tmp_path / "few.csv").write_text("state,duration\non,1.5\noff,2.7\n")
    assert main(["fit", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_tutorials_never_replace_a_users_edits(tmp_path):
    first, second, *rest = copy_tutorials(tmp_path)
    first.write_text("mine")
    second.unlink()
    assert len(rest) == 7 and copy_tutorials(tmp_path) == [second] and first.read_text() == "mine"
