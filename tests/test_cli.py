import ast
import csv
import errno
import inspect
import io
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rd_widgets as rd
from rd_widgets.cli import batch, fitting, output, tutorials
from rd_widgets.cli.advice import PYTHON_ONLY, for_command
from rd_widgets.cli.command import main, parsed
from rd_widgets.cli.flags import FLAGS, GROUPS, IDEALISING, READING
from rd_widgets.common.messages import Advice, Message
from tests.data.made_up import SIGNAL, TIMES, text

TWO_STATES = rd.Scheme.from_text("on: O\noff: C\nO <-> C 100 20")
RECORD = rd.examples.scheme("flomenbom_silbey").simulate(1000)


def rows(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, with two short records of a two-state scheme."""
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["a.dwt", "=b on=1.dwt"]):
        rd.write_trajectory(TWO_STATES.simulate(200, seed=seed), name)
    return tmp_path


@pytest.fixture
def recording(tmp_path):
    rd.write_trajectory(RECORD, tmp_path / "<img src=x>.csv")
    return str(tmp_path / "<img src=x>.csv")


def test_fit_prints_and_writes(recording, tmp_path, capsys):
    outputs = [
        part for kind in ("json", "html", "csv") for part in (f"--{kind}", str(tmp_path / f"a.{kind}"))
    ]
    assert main(["fit", recording, *outputs]) == 0
    printed, result = capsys.readouterr().out, rd.load(tmp_path / "a.json")
    assert all(part in printed for part in ("R(on,off) = 2", "1,000 complete", "2 off substates"))
    assert len(printed.splitlines()) <= 45 and "Spectrum of" not in printed and "censored where" in printed
    assert result.form == rd.fit(rd.read_trajectory(recording)).form
    assert [float(row["value"]) for row in rows(tmp_path / "a.csv")] == result.to_frame()["value"].tolist()
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "&lt;img src=x&gt;.csv" in page and "<script" not in page
    assert {source[:10] for source in re.findall(r"<img src=\"?(\S+)", page)} == {"data:image"}


def test_flags_settle_what_a_file_leaves_open(tmp_path, capsys):
    (tmp_path / "a.txt").write_text(text(1 + RECORD.is_on, RECORD.durations))
    assert main(["fit", str(tmp_path / "a.txt")]) == 1
    assert "--on" in capsys.readouterr().err
    assert main(["fit", str(tmp_path / "a.txt"), "--on", "2", "--unit", "ms", "--dead-time", "30us"]) == 0
    printed = capsys.readouterr().out
    assert "dead time: 30 µs" in printed and "--ends censored" in printed and "ends=" not in printed


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.scn"], "missing.scn"),
        (["empty.dwt"], "empty"),
        (["few.csv"], "Too few dwells"),
        (["few.csv", "--json", "few.csv"], "one of the recordings"),
        (["*.abf"], "No file matches '*.abf'"),
        ([".", "--csv", "few.csv"], "one of the recordings"),
        (["few.csv", "--scheme", "few.csv"], "Cannot read the scheme 'few.csv'"),
        (["few.csv", "--between", "1", "2", "--without", "0", "3"], "leaves nothing"),
        (["few.csv", "--figure", "a.doc"], ".pdf"),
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


@pytest.mark.parametrize(
    "flags",
    [
        "--each --json a",
        "--against b.dwt --memory-figure a.pdf",
        "--reversible",
        "--gaps-outside-scheme",
        "--dead-time 3h",
    ],
)
def test_flags_that_do_not_go_together_are_refused(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "a.dwt", *flags.split()])
    assert flags.split()[0] in capsys.readouterr().err


def test_when_nothing_can_be_fitted_the_cause_is_printed(folder, capsys):
    Path("noise.csv").write_text(
        text(TIMES, np.random.default_rng(0).normal(size=600), titles="t (s),I (pA)")
    )
    assert main(["fit", "noise.csv"]) == 1
    printed, complaint = capsys.readouterr()
    assert "the signal in column 'I (pA)'" in printed and "0 complete dwells" in printed
    assert "noise" in complaint and "--threshold" in complaint and "threshold=" not in printed + complaint


def test_flags_reach_the_reader_and_the_fit(folder, monkeypatch):
    calls = {}

    def spy(name, real):
        def call(first, *others, **keywords):
            calls[name] = first, keywords
            return real(first, *others, **keywords)

        monkeypatch.setattr(fitting, name, call)

    spy("read_trajectory", rd.read_trajectory)
    spy("fit", rd.fit)
    Path("a.csv").write_text(text(TIMES, -2e-12 * SIGNAL))
    flags = "--threshold -1e-12 --on low --no-drift --no-hum --keep-dark --listed-dwells --no-find-dead-time "
    flags += "--between 1 12s --between 14 inf --without 20s 21000ms --critical-time 9 --gaps-outside-scheme"
    spy("report_html", lambda *_, **__: "")
    assert main(["fit", "a.csv", *flags.split(), "--html", "a.html"]) == 0
    assert calls["report_html"][1]["excluded"] == [(0, 1), (12, 14), (20, 21)]
    reading = {"threshold": -1e-12, "on": "low", "drift": False, "hum": False, "keep_dark": True}
    assert calls["read_trajectory"][1] == reading
    trajectory, keywords = calls["fit"]
    assert keywords == {"use_samples": False, "find_dead_time": False} and not trajectory.gaps_in_scheme
    assert np.add.reduceat(trajectory.durations, trajectory.offsets[:-1]) == pytest.approx([11, 6, 9])


def test_patterns_are_expanded_and_full_prints_every_estimate(folder, capsys):
    assert main(["fit", "*.dwt", "--full", "--figure", "a.pdf"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("2 files: 800 dwells") and "on rate 1" in printed
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


def test_a_scheme_is_fitted(folder, capsys):
    Path("s.txt").write_text("on: O\noff: C\nO <-> C 10 20", encoding="utf-16")
    assert (
        main(["fit", "a.dwt", "--scheme", "s.txt", "--fix", "C -> O", "--json", "a.json", "--html", "a.html"])
        == 0
    )
    opening = rd.read_trajectory("a.dwt").dwells("on").mean()
    assert dict(rd.load("a.json").scheme.rates) == pytest.approx(
        {("O", "C"): 1 / opening, ("C", "O"): 20}, 1e-3
    )
    assert "O -> C" in capsys.readouterr().out and "O -&gt; C" in Path("a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_each_file_gets_a_row_and_a_bad_one_costs_no_other(folder, jobs, capsys):
    Path("bad.dwt").write_text("1.5\n2.5\n0.5\n")
    assert main(["fit", "*.dwt", "--each", "--jobs", jobs, "--csv", "all.csv"]) == 1
    odd, good, bad = rows("all.csv")
    assert [row["file"] for row in (odd, good, bad)] == ["'=b on=1.dwt", "a.dwt", "bad.dwt"]
    for row, name in ((odd, "=b on=1.dwt"), (good, "a.dwt")):
        mean = rd.read_trajectory(name).dwells("on").mean()
        assert float(row["on mean low (s)"]) < float(row["on mean (s)"]) == pytest.approx(mean, rel=1e-3)
    assert (good["R(on,off)"], bad["status"], bad["on mean (s)"]) == ("1", "failed", "")
    complaints = capsys.readouterr().err
    assert "--first on" in bad["remarks"] and "bad.dwt: failed" in complaints and "=b on=1.dwt" in complaints


def test_a_worker_that_dies_fails_its_own_file_alone():
    task = eval  # It must be something that a new process can import.
    done = list(batch._in_parallel(task, ["__import__('os')._exit(1)", "{'status': 'fitted'}"], 2))
    assert sorted(row["status"] for row in done) == ["failed", "fitted"]


def run(code, **keywords):
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONPATH": str(Path(rd.__file__).parents[1])}
    return subprocess.run([sys.executable, "-c", code], stderr=subprocess.PIPE, env=environment, **keywords)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")
def test_a_closed_pipe_ends_quietly_and_termination_leaves_no_file(folder):
    reader, writer = os.pipe()
    os.close(reader)
    code = "import os; from rd_widgets.cli import main;"
    code += "main(['fit', 'a.dwt', '--dead-time', '9us', '--json', 'a.json']);"
    code += "os.fsync = lambda _: os.kill(os.getpid(), 15); main(['fit', 'a.dwt', '--json', 'b.json'])"
    ended = run(code, stdout=writer)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (128 + signal.SIGTERM, b"")
    assert sorted(os.listdir()) == ["=b on=1.dwt", "a.dwt", "a.json"]


@pytest.mark.parametrize(
    ("advice", "flag"),
    [
        (Advice("first", "on"), "--first on"),
        (Advice("sample_interval"), "--sample-interval"),
        (Advice("drift", False), "--no-drift"),
        (Advice("hum", 50), "--hum 50"),
        (Advice("hum", True), "--remove-hum"),
        (Advice("dead_time", 2.5e-5, python="with_dead_time(2.5e-05)"), "--dead-time 2.5e-05"),
        (Advice("between", (1.5, 20)), "--between 1.5 20"),
        (Advice("on", (1, 2)), '--on "1,2"'),
        (Advice("on", -1), "--on=-1"),
        (Advice("column", "ADC 0"), '--column "ADC 0"'),
        (Advice("variable", "trace_*"), '--variable "trace_*"'),
        (Advice("method", "sequence"), f"method='sequence'{PYTHON_ONLY}"),
    ],
)
def test_advice_is_worded_as_a_flag_and_other_text_is_left_alone(advice, flag):
    assert for_command(Message("In on=1.csv, use ", advice, ".")) == f"In on=1.csv, use {flag}."
    if PYTHON_ONLY not in flag and advice.value is not None:
        stored = getattr(parsed(["fit", "a", *shlex.split(flag)]), advice.keyword)
        assert np.ravel(stored).tolist() == np.ravel(advice.value).tolist()


def test_no_message_of_the_reader_hides_a_keyword_in_its_text():
    keyword = re.compile(rf"(?<![\w.])({'|'.join(flag.keyword for flag in FLAGS)})=")
    for path in (Path(rd.__file__).parent / "data").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        texts = [
            node.value for node in nodes if isinstance(node, ast.Constant) and id(node) not in docstrings
        ]
        assert [said for said in texts if isinstance(said, str) and keyword.search(said)] == [], path


def test_bound_times_alone_give_their_spectrum(folder, capsys):
    Path("bound.csv").write_text(text(np.random.default_rng(0).exponential(0.5, 2000), titles="dwell (s)"))
    assert main(["fit", "bound.csv"]) == 1 and "--only on" in capsys.readouterr().err
    assert main(["fit", "bound.csv", "--only", "on", "--csv", "one.csv"]) == 0
    assert "area 1" in capsys.readouterr().out
    assert main(["fit", "bound.csv", "--only", "on", "--each", "--csv", "all.csv"]) == 0
    found = rows("one.csv")[0]["on time constant (s)"], rows("all.csv")[0]["on time constant 1 (s)"]
    assert list(map(float, found)) == pytest.approx([0.5, 0.5], rel=0.06)


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_leaves_the_old_figure_whole(folder, monkeypatch, capsys):
    Path("a.pdf").write_bytes(b"the old figure")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert main(["fit", "a.dwt", "--figure", "a.pdf"]) == 1
    assert "No space" in capsys.readouterr().err and Path("a.pdf").read_bytes() == b"the old figure"
    assert sorted(os.listdir()) == ["=b on=1.dwt", "a.dwt", "a.pdf"]


def test_a_file_that_excel_holds_open_costs_no_other_output(folder, monkeypatch, capsys):
    def replace(draft, target, real=os.replace):
        if target.suffix == ".csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        real(draft, target)

    Path("a.csv").write_text("old")
    monkeypatch.setattr(os, "replace", replace)
    assert main(["fit", "a.dwt", "--csv", "a.csv", "--figure", "a.svg"]) == 1
    assert (
        "Excel" in capsys.readouterr().err and Path("a.csv").read_text() == "old" and Path("a.svg").exists()
    )


def test_each_checks_its_destination_first_and_prints_a_table_that_it_cannot_write(
    folder, monkeypatch, capsys
):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full_disk)
        assert main(["fit", "a.dwt", "--each", "--csv", "all.csv"]) == 1
    (line,) = capsys.readouterr().err.splitlines()  # No file was fitted.
    assert "No space" in line
    monkeypatch.setattr(os, "fsync", full_disk)
    assert main(["fit", "a.dwt", "--each", "--csv", "all.csv"]) == 1
    (row,) = csv.DictReader(capsys.readouterr().out.splitlines())
    assert row["file"] == "a.dwt" and float(row["on mean (s)"]) > 0


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX devices")
def test_a_redirected_stream_or_a_device_is_written_to_and_not_replaced(folder):
    Path("log").write_text("earlier\n")
    code = "from rd_widgets.cli import main;"
    code += "raise SystemExit(main(['fit', 'a.dwt', '--csv', '/dev/stdout', '--json', '/dev/null']))"
    with open("log", "a") as log:
        assert run(code, stdout=log).returncode == 0
    logged = Path("log").read_text()
    assert logged.startswith("earlier\na.dwt: 400 dwells") and "\non mean," in logged
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    rd.write_trajectory(rd.Trajectory.from_dwells([0.5, 2]), "pipe", format="csv")
    assert os.read(reader, 100).endswith(b"1,off,2.0\n") and Path("pipe").is_fifo()
    os.close(reader)


def test_output_suits_windows(tmp_path):
    class ClosedPipe(io.TextIOWrapper):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    for encoding in ("cp932", "gbk"):
        with open(tmp_path / "out", "w", encoding=encoding) as stream:
            output.write("30 µs", stream)
        assert (tmp_path / "out").read_bytes() == b"30 us"
    with ClosedPipe(open(tmp_path / "out", "wb")) as stream:
        output.write("dropped without an error", stream)


def test_commands_in_the_manual_have_no_single_quotes_which_the_command_prompt_lacks():
    root = Path(__file__).parents[1]
    for page in (root / "README.md", *(root / "docs").glob("*.md")):
        assert not re.findall(
            r"(?:--[a-z-]+|pip install|pipx run|uvx) '", page.read_text(encoding="utf-8")
        ), page


def test_the_citation_has_the_version():
    assert f"\nversion: {rd.__version__}\n" in (Path(__file__).parents[1] / "CITATION.cff").read_text()


def test_every_keyword_of_the_reader_has_a_flag():
    keywords = set(inspect.signature(rd.read_trajectory).parameters)
    flagged = {flag.keyword for flag in (*READING, *IDEALISING)}
    assert keywords - flagged == {"source", "name", "dead_time", "progress", "cancel"} and flagged <= keywords


def test_the_manual_names_every_flag():
    page = (Path(__file__).parents[1] / "docs/command.md").read_text(encoding="utf-8")
    assert [flag.name for group in GROUPS.values() for flag in group if f"`{flag.name}" not in page] == []


def test_tutorials_never_replace_a_users_edits(tmp_path):
    first, second, *_ = tutorials.copy_tutorials(tmp_path)
    first.write_text("mine")
    second.unlink()
    assert tutorials.copy_tutorials(tmp_path) == [second] and first.read_text() == "mine"
    assert "Newer" not in tutorials.news(tmp_path, [second])


def test_those_who_have_old_tutorials_are_told(tmp_path, monkeypatch):
    def notebook(path, source):
        path.write_text(json.dumps({"cells": [{"source": [source]}]}))
        return path

    (mine := tmp_path / "mine").mkdir()
    shipped = [notebook(tmp_path / f"{k}.ipynb", "first") for k in range(3)]
    monkeypatch.setattr(tutorials, "tutorials", lambda: shipped)
    notebook(mine / "0.ipynb", "from a release that kept no record")
    tutorials.copy_tutorials(mine)
    notebook(shipped[2], "second")
    assert re.search(r"Newer versions exist of 0.ipynb, 2.ipynb.\n.*--folder", tutorials.news(mine, []))


def test_one_mechanism_file_is_fitted_to_files_at_several_conditions(folder, capsys):
    truth = rd.Scheme.from_text("on: O\noff: C\nconcentration: 1 uM\nO <-> C 100*exp(V/50mV) 2e7*c")
    for seed, conditions in enumerate([(1e-6, -0.06), (3e-5, 0.02)]):
        rd.write_trajectory(
            truth.at(conditions[0], voltage=conditions[1]).simulate(1500, seed), f"{seed}.dwt"
        )
    Path("gate.txt").write_text("on: O\noff: C\nconcentration: 5 nM\nO <-> C 30*exp(V/200mV) 1e6*c")
    flags = shlex.split("fit 0.dwt 1.dwt --scheme gate.txt --voltages -60mV,20mV --dead-times 1ms,none")
    flags.append("--concentrations")
    assert main([*flags, "1uM,0.03mM", "--json", "fit.json", "--html", "fit.html"]) == 0
    assert "Record 2, 30 µM, 20 mV" in capsys.readouterr().out
    assert rd.load("fit.json").scheme_at(1e-6, voltage=0.0).rates == pytest.approx(truth.rates, rel=0.08)
    assert main([*flags, "1uM"]) == 1
    assert "one value for each file" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main([*flags, "1,30"])  # With no unit, these would be read a million times too high.


def test_two_groups_are_compared_and_their_ratios_written(folder, capsys):
    slower = TWO_STATES.with_rates({("O", "C"): 50})
    for name, scheme, first_seed in (("wild", TWO_STATES, 0), ("mutant", slower, 10)):
        os.mkdir(name)
        for k in range(4):
            rd.write_trajectory(scheme.simulate(200, seed=first_seed + k), f"{name}/{k}.csv")
    assert main(["fit", "wild", "--against", "mutant", "--csv", "ratios.csv"]) == 0
    assert "The groups differ" in capsys.readouterr().out
    ratio = next(row for row in rows("ratios.csv") if row["name"] == "on mean")
    assert 1 < float(ratio["low"]) < 2 < float(ratio["high"])
    assert main(["fit", "wild", "--against", "wild/0.csv"]) == 1


def test_the_report_of_a_pool_plots_its_molecules(folder):
    rd.write_trajectory(
        rd.Trajectory.concatenate(TWO_STATES.simulate(60, seed=k) for k in range(5)), "pool.csv"
    )
    for flags, expected in (([], True), (["--no-population"], False), (["--molecules", "one"], False)):
        assert main(["fit", "pool.csv", "--html", "report.html", *flags]) == 0
        assert ("<h2>Molecules</h2>" in Path("report.html").read_text(encoding="utf-8")) == expected
