"""A trajectory knows which molecule each segment is of."""

import numpy as np
import pytest

import rd_widgets as rd

SCHEME = rd.examples.scheme("two_state")


def pool(count=3, cycles=40, **keywords):
    return rd.Trajectory.concatenate([SCHEME.simulate(cycles, seed) for seed in range(count)], **keywords)


def time_by_molecule(trajectory):
    return np.bincount(trajectory.molecules, np.diff(trajectory.segment_edges))


def test_each_pooled_record_is_a_molecule_and_a_pool_keeps_its_own():
    assert SCHEME.simulate(10).molecule_count == 1
    assert rd.Trajectory.concatenate([pool(2), SCHEME.simulate(5), pool(2)]).molecules.tolist() == [
        0,
        1,
        2,
        3,
        4,
    ]


def test_breaks_and_bursts_make_no_molecules():
    whole = pool()
    for edited in (whole.split(0.1), whole.without(0.5, 0.6), whole.split(0.1).with_dead_time(0.01)):
        assert edited.segment_count > 3 and edited.molecule_count == 3
        assert (time_by_molecule(edited) <= time_by_molecule(whole) + 1e-9).all()


def test_a_selection_keeps_the_numbers():
    bursts = pool().split(0.1)
    chosen = bursts.select_molecules([2, 0])
    assert set(chosen.molecules) == {0, 2}
    assert time_by_molecule(chosen)[2] == pytest.approx(time_by_molecule(bursts)[2])
    with pytest.raises(rd.InputError, match="molecules"):
        chosen.select_molecules(1)


def test_the_keyword_overrides_the_molecules():
    assert pool(molecules="one").molecule_count == 1
    named = pool(molecules=["cell 2", "cell 1", "cell 2"])
    assert named.molecules.tolist() == [0, 1, 0] and named.molecule_names == ("cell 2", "cell 1")
    bursts = pool().split(0.1)
    assert bursts.with_molecules("segments").molecule_count == bursts.segment_count


@pytest.mark.parametrize("molecules", ["each", 3, [1, 2], [[1], [2], [3]]])
def test_bad_molecules_are_refused(molecules):
    with pytest.raises(rd.InputError, match="a label for each of the 3"):
        pool(molecules=molecules)


def noisy_traces(count):
    random = np.random.default_rng(0)
    return [
        np.repeat([0, 1] * 20, random.integers(5, 30, 40))[:400] + random.normal(0, 0.1, 400)
        for _ in range(count)
    ]


def table(title, labels):
    rows = (
        f"{label},{state},{0.011 * k + 0.5}\n"
        for k, label in enumerate(labels)
        for state in ("on", "off") * 2
    )
    return f"{title},state,duration (s)\n{''.join(rows)}".encode()


def test_each_trace_is_a_molecule_whatever_breaks_it():
    traces = noisy_traces(3)
    traces[1][200] = np.nan
    record = rd.idealize(traces, 0.1)
    assert (
        record.molecules.tolist()
        == record.recording.idealize(threshold=0.5).molecules.tolist()
        == [0, 1, 1, 2]
    )
    assert rd.idealize(traces, 0.1, molecules="one").molecule_count == 1
    assert rd.idealize(traces, 0.1, molecules=list("aab")).molecules.tolist() == [0, 0, 0, 1]
    assert rd.Trajectory.concatenate([record, record]).recording.idealize().molecule_count == 6


@pytest.mark.parametrize(
    ("title", "expected"), [("molecule", [0, 1, 2, 0]), ("sweep", [0] * 4), ("burst", [0] * 4)]
)
def test_a_column_of_molecules_makes_them_and_one_of_sweeps_does_not(title, expected):
    source = table(title, [7, 3, 5, 7])
    assert rd.read_trajectory(source).molecules.tolist() == expected
    assert rd.read_trajectory(source, molecules="segments").molecule_count == 4
    assert rd.read_trajectory(source, molecules="one").molecule_count == 1


@pytest.mark.parametrize(("title", "count"), [("molecule {}", 3), ("Sweep {}", 1), ("Trace #{} (pA)", 1)])
def test_columns_of_samples_are_molecules_unless_they_are_sweeps(title, count):
    rows = np.column_stack([0.1 * np.arange(400), *noisy_traces(3)])
    lines = [
        ",".join(["time (s)", *map(title.format, (1, 2, 3))]),
        *(",".join(f"{x:.4f}" for x in row) for row in rows),
    ]
    assert rd.read_trajectory("\n".join(lines).encode(), column="all").molecule_count == count


def test_each_file_is_a_molecule_with_its_name(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.csv").write_bytes(table("sweep", [1, 2]))
    record = rd.read_trajectory(tmp_path)
    assert record.molecules.tolist() == [0, 0, 1, 1, 2, 2] and record.molecule_names == (
        "a.csv",
        "b.csv",
        "c.csv",
    )


@pytest.mark.parametrize("ending", ["csv", "dwt"])
@pytest.mark.parametrize("molecules", ["one", [0, 1, 0]])
def test_written_files_keep_the_molecules(tmp_path, ending, molecules):
    record = pool(molecules=molecules).split(0.1)
    rd.write_trajectory(record, path := tmp_path / f"pool.{ending}")
    assert rd.read_trajectory(path).molecules.tolist() == record.molecules.tolist()


@pytest.mark.parametrize("molecules", ["one", ["a", "a", "b"]])
def test_assigned_molecules_outlast_a_cut_after_which_the_levels_are_fitted_again(molecules):
    random = np.random.default_rng(0)
    noise = np.repeat([0.03, 0.15], [1000, 2000])
    traces = [np.repeat([0, 1] * 50, 30) + random.normal(0, noise) for _ in range(3)]
    record = rd.idealize(traces, 1e-3).with_molecules(molecules)
    quiet = record.between([0, 3, 6], [1, 4, 7])
    assert quiet.recording.levels != record.recording.levels
    assert quiet.molecules.tolist() == record.molecules.tolist()
