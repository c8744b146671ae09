import io

import numpy as np
import pandas as pd
import pytest

import rd_widgets as rd
from tests.data.made_up import PATH, SIGNAL, TIMES, abf, atf, path_of, text, xlsx

CLEAN = text(TIMES, SIGNAL, titles="time (s),signal")
DONOR, ACCEPTOR, ROWS = np.round(1000 * (1 - SIGNAL)), np.round(1000 * SIGNAL), np.arange(600)
BACK = SIGNAL[::-1]

SAME = {
    "clean": CLEAN,
    "no titles": text(TIMES, SIGNAL, separator=" "),
    "as saved": ("Zelle 3;;\n\n" + CLEAN.upper().replace(",", ";").replace(".", ",")).encode("utf-16"),
    "all quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "time last": text(SIGNAL, TIMES),
    "milliseconds": text(ROWS * 50, SIGNAL, titles="Time [ms],Current [pA]"),
    "row of units": text(ROWS * 50, SIGNAL, titles="Time,Current\nms,pA"),
    "frames and times": text(ROWS, TIMES, SIGNAL, titles="frame,t,intensity"),
    "numbered rows": text(ROWS, TIMES, SIGNAL),
    "interval above": "# Sample interval: 50 ms\n" + text(SIGNAL),
    "rate above": "Frame rate,20 Hz\n" + text(ROWS, SIGNAL, titles="frame,counts"),
    "inward current": text(TIMES, 1 - 5 * SIGNAL),
    "beside its truth": text(TIMES, SIGNAL, PATH),
    "beside a voltage": text(TIMES, SIGNAL, -80 + SIGNAL[::-1] / 100, titles="Time (s),Current (pA),Vm (mV)"),
    "idealised": text(TIMES, PATH),
    "idealised, titled": text(TIMES, PATH, titles="time,state"),
    "idealised, in words": text(TIMES, np.where(PATH, "open", "closed")),
    "donor and acceptor": text(TIMES, DONOR, ACCEPTOR, separator="\t"),
    "acceptor and donor": text(TIMES, ACCEPTOR, DONOR, titles="time,Acceptor,Donor"),
    "dyes": text(TIMES, DONOR, ACCEPTOR, titles="time,Cy3,Cy5"),
    "FRET among others": text(TIMES, DONOR, ACCEPTOR, 900, SIGNAL, titles="%t (s),Idd,Ida,Iaa,FRET E"),
    "jitter": text(TIMES + np.r_[0, np.random.default_rng(0).normal(0, 1e-3, 598), 0], SIGNAL),
    "lost digits": text(np.round(TIMES + 100.001, 1), SIGNAL),
    "workbook": xlsx(trace=[["Time (s)", "Signal"], *zip(TIMES, SIGNAL, strict=True)]),
    "array": np.column_stack([TIMES, SIGNAL]),
    "frame": pd.DataFrame({"time": TIMES, "FRET": SIGNAL}),
    "series": pd.Series(SIGNAL, index=TIMES),
    "dated series": pd.Series(SIGNAL, index=pd.date_range("2024-05-03", periods=600, freq="50ms")),
}
TWO = {
    "columns": text(TIMES, SIGNAL, BACK, titles="time,mol1,mol2"),
    "numbered columns": text(TIMES, SIGNAL, BACK, titles="time,1,2"),
    "columns called traces": text(TIMES, SIGNAL, BACK, titles="time,Trace 1,Trace 2"),
    "columns, no titles": text(TIMES, SIGNAL, BACK),
    "pairs": text(TIMES, DONOR, ACCEPTOR, DONOR[::-1], ACCEPTOR[::-1]),
    "long": text(np.repeat([7, 3], 600), np.tile(TIMES, 2), np.r_[SIGNAL, BACK], titles="molecule,time,fret"),
    "long, no titles": text(np.repeat([1, 2], 600), np.tile(TIMES, 2), np.r_[SIGNAL, BACK]),
    "taking turns": text(
        np.repeat(TIMES, 2), np.tile(["a", "b"], 600), np.c_[SIGNAL, BACK].ravel(), titles="t,spot,y"
    ),
    "time starts again": text(np.tile(TIMES, 2), np.r_[SIGNAL, BACK]),
    "time jumps": text(np.r_[TIMES, TIMES + 30.05], np.r_[SIGNAL, BACK]),
    "missing sample": text(np.arange(1201) * 0.05, np.r_[SIGNAL, np.nan, BACK]),
    "along rows": text(*np.array([TIMES, SIGNAL, BACK]).T),
    "ATF": atf(),
}


def read(content, **keywords):
    return rd.read_trajectory(content.encode() if isinstance(content, str) else content, **keywords)


def assert_same(trajectory, paths=(PATH,)):
    assert trajectory.frame_time == pytest.approx(0.05, rel=1e-4)
    assert path_of(trajectory).tolist() == np.concatenate(paths).tolist()
    assert trajectory.segment_count == len(paths) == len(trajectory.recording.traces)
    assert trajectory.cut_start.all() and trajectory.cut_end.all() and not trajectory.warnings


@pytest.mark.parametrize("name", SAME)
def test_every_way_of_saving_gives_the_same_path(name):
    assert_same(read(SAME[name]))


@pytest.mark.parametrize("name", TWO)
def test_two_molecules(name):
    assert_same(read(TWO[name]), (PATH, PATH[::-1]))


@pytest.mark.parametrize(
    "content",
    [
        text(SIGNAL),
        text(SIGNAL, titles="FRET").replace(".", ","),
        text(PATH),
        text(DONOR, ACCEPTOR),
        SIGNAL,
        text(ROWS, SIGNAL, titles="frame,signal"),
        PATH > 0,
        np.array([SIGNAL]),
    ],
    ids=lambda content: repr(content)[:20],
)
def test_samples_without_times_ask_for_the_interval(content):
    with pytest.raises(rd.AmbiguousInput, match="sample_interval=") as caught:
        read(content)
    assert caught.value.keyword == "sample_interval"
    assert_same(read(content, sample_interval=0.05))


def test_unlike_columns_are_asked_about():
    content = text(TIMES, 50 * BACK, SIGNAL, titles="time,left,right")
    with pytest.raises(rd.AmbiguousInput) as caught:
        read(content)
    assert caught.value.choices == ("all", "fret", "left", "right")
    assert_same(read(content, column="RIGHT"))
    assert_same(read(content, column=-1))


def test_columns_of_unequal_length():
    short = [*SIGNAL[:250], *[""] * 350]
    assert_same(read(text(TIMES, short, SIGNAL, titles="t,m1,m2")), (PATH[:250], PATH))
    assert_same(read([SIGNAL[:250], SIGNAL], sample_interval=0.05), (PATH[:250], PATH))


def test_a_matrix_is_read_along_time_whichever_way_it_lies():
    for matrix in (SIGNAL.reshape(30, 20), SIGNAL.reshape(30, 20).T):
        assert_same(read(matrix, sample_interval=0.05), PATH.reshape(30, 20))


@pytest.mark.parametrize("style", ["%.4g", "%.4f", "%.3f", "%.2e"])
def test_times_that_lost_digits_give_the_interval_and_no_breaks(style):
    stream = io.BytesIO()
    np.savetxt(stream, np.c_[np.arange(12_000) * 1.5e-4, np.tile(SIGNAL, 20)], fmt=[style, "%g"])
    trajectory = read(stream.getvalue())
    assert trajectory.segment_count == 1 and trajectory.frame_time == 1.5e-4


def test_a_bad_sample_is_reported_by_its_line():
    with pytest.raises(
        rd.InputError, match="Line 5: column 'signal' should hold a number, but it has 'oops'"
    ):
        read(CLEAN.replace(f"0.15,{SIGNAL[3]}", "0.15,oops"))


def test_uneven_times_are_refused():
    times = np.cumsum(np.random.default_rng(0).exponential(size=600))
    with pytest.raises(rd.InputError, match="not evenly spaced"):
        read(text(times, SIGNAL, titles="time,signal"))


def test_an_atf_file_with_two_signals_asks_which():
    content = atf().replace('"IN 0"\n', '"IN 1"\n')
    with pytest.raises(rd.AmbiguousInput) as caught:
        read(content)
    assert caught.value.choices == ("IN 0", "IN 1")
    assert_same(read(content, column="IN 0"))


def test_abf_sweeps_and_an_interval_that_is_no_whole_rate(tmp_path):
    sweeps = np.tile([SIGNAL, BACK], 3)
    assert_same(read(abf(tmp_path, sweeps)), np.tile([PATH, PATH[::-1]], 3))
    assert read(abf(tmp_path, sweeps, 1 / 15e-6)).frame_time == 15e-6


def test_keywords_reach_the_idealisation():
    trajectory = read(CLEAN, threshold=0.5, on="low", name="a.csv")
    assert_same(trajectory, (1 - PATH,))
    again = trajectory.recording.idealize(on="high")
    assert_same(again)
    assert again.source == "a.csv" and "Times are in s." in again.notes and "threshold" not in again.summary()
