"""The Python side of the fit widget."""

import numpy as np
import pytest

import rd_widgets as rd
from tests.data import made_up

CCO = rd.examples.scheme("cco")


def replayed(outcome):
    names = {}
    exec(outcome.code(), names)
    return names["result"]


def test_the_lines_shown_reproduce_each_result(tmp_path):
    rd.write_trajectory(CCO.simulate(1500), tmp_path / "it's.csv")
    widget = rd.FitWidget(tmp_path / "it's.csv", scheme=CCO)
    widget._data._dead_time.value = 20
    widget._overrides["components"]["off"].value = 2
    widget.fit()
    widget.wait()
    assert widget.trajectory.dead_time == 2e-5 and widget.value.settings == {"components": {"off": 2}}
    assert replayed(widget._outcome).form == widget.value.form
    widget.fit_scheme(fixed=[("O", "C1")])
    widget.wait()
    assert replayed(widget._mechanism._outcomes["scheme's fit"]).scheme == widget.scheme_fit.scheme
    widget.search_schemes(starts=2)
    widget.wait()
    assert str(replayed(widget._mechanism._outcomes["search"])) == str(widget.search)


def test_a_failed_load_keeps_the_data_and_new_data_mark_the_result(tmp_path):
    record = CCO.simulate(300)
    widget = rd.FitWidget(record)
    widget.fit()
    widget.wait()
    with pytest.raises(rd.InputError, match="missing"):
        widget.load(tmp_path / "missing.dwt")
    assert widget.trajectory is record and not widget._stale.value
    widget.trajectory = CCO.simulate(400)
    assert "the data have changed" in widget._stale.value and widget.value.dwell_count == 600


def test_an_ambiguous_file_is_asked_about():
    widget = rd.FitWidget(made_up.text(made_up.MS, titles="dwell (ms)").encode())
    choice, again = widget._data._question.children
    choice.value = "off"
    again.click()
    widget.wait()
    np.testing.assert_allclose(widget.trajectory.dwells("off"), made_up.MS[::2] / 1e3)


def test_a_failure_in_the_background_is_shown():
    widget = rd.FitWidget(CCO.simulate(3))
    widget.fit()
    with pytest.raises(rd.InputError):
        widget.wait()
    assert "Too few dwells" in widget._job.status and not widget.running


@pytest.mark.parametrize(("name", "dead_time"), [("scn/glycine_10uM.scn", 30e-6), ("dwt/patch.dwt", 0)])
def test_real_records_are_drawn_under_their_form(shared, name, dead_time):
    widget = rd.FitWidget()
    widget.load(shared / "data" / name, dead_time=dead_time)
    widget.fit()
    widget.wait()
    plot = widget._report.density_plot
    assert widget.value.converged and widget.value.form.size("off") > 1 and not plot.error
    for line, points in zip(plot._totals.y, plot._data, strict=True):
        assert np.nanmedian(abs(line[: points.y.size] - points.y)) < 0.03
