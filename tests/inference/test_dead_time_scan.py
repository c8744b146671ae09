"""A list's intervals span what moves with the dead time, and no more than that."""

from dataclasses import replace

import numpy as np
import pytest

import rd_widgets as rd
from benchmarks.dead_time_scan import HALF_AMPLITUDE, flickering, held, means_of, thresholded
from rd_widgets.display.results.report import report_html
from rd_widgets.inference.dead_time_scan import MOVES, longer_dead_times
from rd_widgets.inference.rd.correction import Solution
from tests.data.test_cut_off import unstated
from tests.inference.verdicts import codes
from tests.instruments import two_state

CCO = rd.examples.scheme("cco")
FLICKERING = flickering(2e-4)
SMALL = {"sizes": {"on": 1, "off": 1}, "starts": 2, "check": False}


def distorted(dead_time):
    """Half of the shuttings that just outlast the dead time are lost, which no dead time accounts for."""
    record = FLICKERING.simulate(12_000)
    just_past = ~record.is_on & (record.durations < 1.4 * dead_time)
    lost = just_past & (np.random.default_rng(0).random(len(record)) < 0.5)
    return replace(record, durations=np.where(lost, record.durations / 100, record.durations)).with_dead_time(
        dead_time
    )


@pytest.fixture(scope="module")
def moving():
    record = distorted(1.2e-4)
    return record, rd.fit(record, components={"on": 1, "off": 2}, **SMALL)


def test_what_moves_is_marked_and_its_interval_holds_the_truth(moving):
    record, result = moving
    plain = rd.fit(record, components={"on": 1, "off": 2}, scan_dead_time=False, **SMALL)
    assert means_of(plain)[0].low > FLICKERING.mean("on") and plain.dead_time_scan.empty
    assert held(result, FLICKERING) == 2 and means_of(result)[0].note == MOVES
    assert "dead_time_dependent" in codes(result) and "too_fast" not in codes(result)
    table = result.to_frame()
    assert table.loc["on rate 1", "high"] == pytest.approx(1 / table.loc["on mean", "low"])
    assert result.corrected_dead_time == record.dead_time  # It was stated.
    assert result.to_frame().loc["open probability", "note"] == ""


def test_the_scan_is_a_table_a_figure_and_a_part_of_the_report(moving, tmp_path):
    record, result = moving
    scan = result.dead_time_scan
    assert list(scan["dead_time"]) == pytest.approx([1.2e-4, 1.8e-4, 2.4e-4]) and scan["note"][0] == "used"
    assert list(scan["dwells"]) == [len(record.with_dead_time(time)) for time in scan["dead_time"]]
    alone = rd.fit(
        record.with_dead_time(2.4e-4), components={"on": 1, "off": 2}, scan_dead_time=False, **SMALL
    )
    assert scan["on mean"][2] == pytest.approx(alone.corrected_form.mean("on"), rel=0.01)
    drawn = [line.get_ydata()[0] for line in result.plot_dead_time_scan().axes[0].lines[1::2]]
    assert drawn == pytest.approx(list(1e3 * scan["on mean"]))
    assert "against the dead time" in report_html(result, record) and "240 µs" in result.summary(full=True)
    rd.save(result, tmp_path / "fit.json")
    assert rd.load(tmp_path / "fit.json").dead_time_scan.equals(scan)


def test_a_found_dead_time_moves_on_to_the_plateau():
    result = rd.fit(replace(distorted(1.2e-4), dead_time=0.0), components={"on": 1, "off": 2}, **SMALL)
    assert result.corrected_dead_time > 1.4 * 1.2e-4 and result.quotable
    assert result.corrected_form.mean("on") == pytest.approx(FLICKERING.mean("on"), rel=0.06)


def test_exact_lists_keep_their_dead_time_and_their_intervals():
    ratios, kept = [], 0
    for seed in range(5):
        record = unstated(two_state(1, 3).simulate(2000, seed=seed), 0.3)
        options = SMALL | {"components": {"on": 1, "off": 1}}
        result, plain = (rd.fit(record, scan_dead_time=scan, **options) for scan in (True, False))
        kept += result.corrected_dead_time == plain.corrected_dead_time
        ratios += [
            (a.high - a.low) / (b.high - b.low) for a, b in zip(*map(means_of, (result, plain)), strict=True)
        ]
    assert kept >= 4 and np.median(ratios) == pytest.approx(1)


def test_a_list_with_no_dead_time_has_no_scan():
    result = rd.fit(two_state(1, 3).simulate(300), check=False)
    assert result.dead_time_scan.empty
    with pytest.raises(rd.InputError, match="no scan"):
        result.plot_dead_time_scan()


def test_the_scan_stops_at_the_critical_time():
    record = two_state(1, 1).simulate(3000).with_dead_time(0.3).split(0.5)
    assert len(rd.fit(record, **SMALL).dead_time_scan) <= 2
    assert len(rd.fit_scheme(two_state(1, 1), record, check=False).dead_time_scan) == 2


@pytest.mark.parametrize(("frames", "longer"), [(2, [2.5, 3.5, 4.5, 5.5]), (4, [5.5, 6.5, 10.5, 13.5])])
def test_with_frames_each_dead_time_lies_between_two_counts(frames, longer):
    record = rd.Trajectory.from_dwells([10, 20, 30], dead_time=frames, frame_time=1.0)
    assert longer_dead_times(record) == longer


@pytest.mark.parametrize(("per_corner", "whole"), [(10, False), (10, True), (5, True)])
def test_a_threshold_list_has_its_cut_off_found_and_its_means_held(per_corner, whole):
    scheme = flickering(1.5 * HALF_AMPLITUDE)
    record = thresholded(scheme, 8000, 0, per_corner=per_corner, whole=whole)
    assert 1.3 < record.suggested_dead_time() / HALF_AMPLITUDE < 3
    assert held(rd.fit(record, **SMALL), scheme) == 2


def test_a_flicker_with_a_one_way_step_in_its_own_state_alone_is_no_cut_off():
    for seed in range(5):
        random = np.random.default_rng(seed)
        off = np.where(random.random(8000) < 0.7, random.gamma(2, 0.02, 8000), random.exponential(4, 8000))
        record = rd.Trajectory.from_dwells(np.column_stack([random.exponential(1, 8000), off]).ravel())
        assert record.suggested_dead_time() == 0


def test_a_schemes_rates_are_scanned():
    record, options = distorted(1.2e-4), {"starts": 1, "check": False}
    result, plain = (
        rd.fit_scheme(FLICKERING, record, scan_dead_time=scan, **options) for scan in (True, False)
    )
    truth = FLICKERING.rates["F", "O"]
    rate, plain_rate = (each.to_frame().loc["F -> O"] for each in (result, plain))
    assert plain_rate["high"] < truth < rate["high"] and rate["note"] == MOVES
    assert "dead_time_dependent" in codes(result) and result.scheme.rates == plain.scheme.rates
    assert len(result.dead_time_scan) == 3 and len(result.plot_dead_time_scan().axes) == 4
    exact = rd.fit_scheme(FLICKERING, FLICKERING.simulate(5000).with_dead_time(5e-5), **options)
    assert len(exact.dead_time_scan) == 3 and not exact.warnings


def test_the_patch_record_is_steady_and_has_ordinary_components(shared):
    result = rd.fit(rd.read_trajectory(shared / "data/dwt/patch.dwt"), starts=2)
    assert result.quotable and result.corrected_dead_time == pytest.approx(175e-6)
    assert not {"dead_time_dependent", "no_finite_form", "clusters"} & set(codes(result))


def test_a_dead_time_at_which_the_correction_fits_poorly_is_passed_over(monkeypatch):
    record = rd.Trajectory.from_dwells(FLICKERING.simulate(3000).with_dead_time(5e-5).durations)
    first = rd.fit(record).corrected_dead_time
    monkeypatch.setattr(Solution, "fits_poorly", property(lambda solution: solution.dead_time == first))
    result = rd.fit(record)
    assert result.corrected_dead_time > first and result.dead_time_scan["note"].iloc[0] == "too short"
