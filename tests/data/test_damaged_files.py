"""Whatever is done to a file, reading gives a trajectory or the package's own error."""

import contextlib
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rd_widgets as rd
from rd_widgets.common import limits
from tests.data import made_up
from tests.data.made_up import IS_ON, MS, SIGNAL, STATES, TIMES, text


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    array = io.BytesIO()
    np.save(array, np.c_[TIMES, SIGNAL])
    texts = {
        "dwt": made_up.dwt(settings=" Sampling(ms): 0.0001 Start(ms): 0 ClassCount: 2 0 1 5 1"),
        "clampfit": made_up.clampfit(),
        "tac": made_up.tac(),
        "atf": made_up.atf(),
        "dwells": text(STATES, MS, titles="state,duration_ms"),
        "samples": text(TIMES[:150], SIGNAL[:150], titles="time,signal"),
    }
    return {name: content.encode() for name, content in texts.items()} | {
        "utf-16": texts["dwells"].encode("utf-16"),
        "scn": made_up.scn(),
        "xlsx": made_up.xlsx(dwells=zip(STATES[:20], MS[:20], strict=True)),
        "abf": made_up.abf(tmp_path_factory.mktemp("abf"), [SIGNAL]),
        "npy": array.getvalue(),
    }


PLACES = st.one_of(st.floats(0, 1), st.floats(0, 0.03))
PATCHES = st.one_of(
    st.binary(max_size=4), st.sampled_from([b"\n", b",", b'"', b"-", b"e999", b"nan", b"\xff" * 4])
)


@pytest.mark.parametrize(
    "kind", ["dwt", "clampfit", "tac", "atf", "dwells", "samples", "utf-16", "scn", "xlsx", "abf", "npy"]
)
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    kept=st.one_of(st.just(1), PLACES), edits=st.lists(st.tuples(PLACES, PATCHES, st.booleans()), max_size=4)
)
def test_damage_gives_only_clear_errors(files, kind, kept, edits):
    content = bytearray(files[kind][: int(kept * len(files[kind]))])
    for place, patch, overwrite in edits:
        start = int(place * len(content))
        content[start : start + len(patch) * overwrite] = patch
    with contextlib.suppress(rd.InputError):
        trajectory = rd.read_trajectory(bytes(content))
        assert len(trajectory) and np.isfinite(trajectory.durations).all()


def test_empty_truncated_and_missing_files_are_named(tmp_path):
    for content, message in ((b"", "empty"), (made_up.scn()[:-200], "truncated")):
        with pytest.raises(rd.InputError, match=f"a.scn: .*{message}"):
            rd.read_trajectory(content, name="a.scn")
    with pytest.raises(rd.InputError, match=r"nowhere\.dwt"):
        rd.read_trajectory(tmp_path / "nowhere.dwt")


def test_unusable_scn_intervals_are_breaks():
    trajectory = rd.read_trajectory(made_up.scn(flags=8 * (np.arange(120) == 41), version=-103))
    assert trajectory.segment_count == 2 and trajectory.is_on.tolist() == np.delete(IS_ON, 41).tolist()


def test_input_past_the_limits_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(rd.InputError, match="limit"):
        rd.read_trajectory(tmp_path / "huge.csv")
    with pytest.raises(rd.InputError, match="limit"):
        rd.idealize(np.broadcast_to(0.0, limits.MAX_SAMPLES + 1), 1.0)
    with pytest.raises(rd.InputError, match="limit"):
        rd.Trajectory.from_dwells(np.broadcast_to(1.0, limits.MAX_DWELLS + 1))
