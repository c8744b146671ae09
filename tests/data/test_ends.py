"""The first and last dwell of a list are censored if it covers a whole trace, and only then."""

from dataclasses import replace

import numpy as np
import pytest

import rd_widgets as rd
from tests.data.made_up import IS_ON, MS, STARTS, clampfit, dwt, scn, text
from tests.recordings import in_frames

TRUTH = rd.Scheme.from_text("on: O\noff: C\nO <-> C 0.5 0.5")
TRACES = in_frames(TRUTH.simulate(900, seed=3), 0.1, np.random.default_rng(0).integers(60, 140, 300))
MOLECULE = np.repeat(np.arange(300), np.diff(TRACES.offsets))
BITS, SECONDS = TRACES.is_on * 1, TRACES.durations.round(1)
BEGINS = (np.cumsum(SECONDS) - SECONDS).round(1)
BEGINS = (BEGINS - BEGINS[TRACES.offsets[MOLECULE]]).round(1)
EACH = [(BITS[k == MOLECULE], SECONDS[k == MOLECULE]) for k in range(300)]
SPARTAN = " Sampling(ms): 100 Start(ms): 0 ClassCount: 2 0.3 0.05 0.7 0.05"
ROWS = np.arange(120)

WHOLE = {
    "molecule column": text(MOLECULE, BITS, SECONDS, titles="molecule,state,duration (s)"),
    "segment column": text(MOLECULE, BITS, SECONDS, titles="segment,state,duration (s)"),
    "no titles": text(MOLECULE, BITS, SECONDS),
    "episodes": text(MOLECULE, BITS * -1.2, SECONDS, BEGINS, titles="Episode,Amplitude,Duration,t_start"),
    "SPARTAN": "".join(dwt(bits, seconds * 1e3, SPARTAN) for bits, seconds in EACH),
    "DWT with short headers": "".join(dwt(bits, seconds * 1e3) for bits, seconds in EACH),
    "a file each": [text(*each, titles="state,duration").encode() for each in EACH],
    "SCN sweeps": scn(SECONDS * 1e3, BITS * 5, 32 * (BEGINS == 0) + 64 * np.roll(BEGINS == 0, -1)),
}
EVENTS = {
    "one list": text(IS_ON * 1, MS),
    "bursts by title": text(ROWS // 40, IS_ON * 1, MS, titles="burst,state,duration"),
    "bursts by look": dwt((IS_ON * 1)[:39], MS[:39], SPARTAN) + dwt((IS_ON * 1)[40:99], MS[40:99], SPARTAN),
    "DWT of events": dwt() + dwt(),
    "Clampfit": clampfit(),
    "sweeps from their first transitions": text(
        ROWS // 40, IS_ON * 1, STARTS - 0.9 * STARTS[ROWS // 40 * 40], MS, titles="sweep,state,start,dwell"
    ),
}


def read(content, **keywords):
    return rd.read_trajectory(content.encode() if isinstance(content, str) else content, **keywords)


@pytest.mark.parametrize("name", WHOLE)
def test_whole_traces_are_censored(name):
    trajectory = read(WHOLE[name])
    assert trajectory.complete.tolist() == TRACES.complete.tolist() and not trajectory.warnings
    assert trajectory.frame_time == pytest.approx(0.1) and "are censored" in trajectory.summary()


def test_censoring_gives_the_true_rates_and_the_keyword_overrides_it():
    def mean(**keywords):
        scheme = rd.fit_scheme(TRUTH, read(WHOLE["molecule column"], **keywords)).scheme
        return 1 / scheme.spectrum("on").rates.item()

    assert mean() == pytest.approx(2, rel=0.1) and mean(ends="complete") < 1.8


@pytest.mark.parametrize("name", EVENTS)
def test_lists_of_events_are_complete(name):
    trajectory = read(EVENTS[name])
    assert trajectory.complete.all() and "taken as complete" in trajectory.summary()
    asked = read(EVENTS[name], ends="censored")
    assert asked.cut_start.all() and asked.cut_end.all() and "censored, as asked" in asked.summary()


def test_short_lists_that_do_not_show_it_are_warned_of_unless_they_are_equally_long():
    lists = [np.c_[IS_ON[:6], MS[k : k + 6]] for k in range(0, 120, 6)]
    assert "ends='censored'" in read(lists).warnings[0] and not read(lists, ends="complete").warnings
    assert read([rows / [1, rows[:, 1].sum()] for rows in lists]).cut_end.all()


@pytest.mark.parametrize(
    ("amplitudes", "kept"), [([5, 0, 5, 0, 5], 3), ([5, 0, 5, 0, 0], 3), ([0, 5, 0, 5, 7], 2)]
)
def test_a_recorded_scn_file_stops_in_its_last_shutting_or_after(amplitudes, kept):
    trajectory = read(scn([1, 5, 2, 100, 0.01], amplitudes))
    assert trajectory.durations.tolist() == [1e-3, 5e-3, 2e-3][:kept] and trajectory.complete.all()


SIMULATED = TRUTH.simulate(60, seed=1)
UNCUT = np.zeros(300, bool)
WRITTEN = {
    "continuous": SIMULATED,
    "round numbers": rd.Trajectory.from_dwells([1, 2, 3, 1]),
    "whole traces": TRACES,
    "complete, in frames": replace(TRACES, cut_start=UNCUT, cut_end=UNCUT),
    "some cut": replace(TRACES, cut_start=np.arange(300) % 2, cut_end=UNCUT),
    "groups": SIMULATED.with_dead_time(0.1).split(3),
    "groups apart from the scheme": SIMULATED.split(3, gaps_in_scheme=False),
}


@pytest.mark.parametrize("format", ["csv", "dwt"])
@pytest.mark.parametrize("name", WRITTEN)
def test_written_files_keep_their_meaning(name, format, tmp_path):
    rd.write_trajectory(WRITTEN[name], tmp_path / "a", format=format)
    back = read(tmp_path / "a")
    np.testing.assert_allclose(back.durations, WRITTEN[name].durations, rtol=1e-12)
    for field in (
        *("is_on", "offsets", "cut_start", "cut_end", "gap_before", "gap_after"),
        *("dead_time", "critical_time", "frame_time", "gaps_in_scheme"),
    ):
        assert np.array_equal(getattr(back, field), getattr(WRITTEN[name], field)), field


def test_files_in_the_layout_of_the_first_release_keep_their_meaning():
    header = (
        "Segment: {} Dwells: 2 Sampling(ms): 100 Start(ms): 0 ClassCount: 2 0 0.1 1 0.1{}\n1\t100\n0\t300\n"
    )
    assert read(header.format(1, "") + header.format(2, "")).complete.all()
    assert read(header.format(1, "") + header.format(2, " Edges: cut_end")).complete.tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize("name", ["whole traces", "groups"])
def test_dwt_headers_have_what_spartan_needs(name, tmp_path):
    rd.write_trajectory(WRITTEN[name], tmp_path / "a.dwt")
    headers = [line.split() for line in (tmp_path / "a.dwt").read_text().splitlines() if line[0] == "S"]
    assert {tuple(words[:10:2]) for words in headers} == {
        ("Segment:", "Dwells:", "Sampling(ms):", "Start(ms):", "ClassCount:")
    }
    lengths = np.add.reduceat(WRITTEN[name].durations, WRITTEN[name].offsets[:-1])[:-1] * 1e3
    assert (np.diff([float(words[7]) for words in headers]) >= lengths - 1e-6).all()
    assert all(words[14:15] in ([], ["%"]) for words in headers)
