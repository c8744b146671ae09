"""The Python side of the fit widget. Controls are set as the browser would set them."""

import gc
import inspect
import weakref
from dataclasses import replace
from pathlib import Path

import ipywidgets as ipw
import numpy as np
import pytest

import rd_widgets as rd
from rd_widgets.common.messages import Advice, Message
from rd_widgets.widgets.fit import wording
from rd_widgets.workflow.selection import Selection
from tests import populations
from tests.data import made_up
from tests.widgets.screen import (
    CCO,
    TWO_STATE,
    control,
    controls,
    errors,
    fitted,
    molecules,
    page,
    parts,
    replayed,
    text,
)


def test_the_lines_shown_reproduce_each_result(tmp_path):
    rd.write_trajectory(CCO.simulate(1000), tmp_path / "it's.csv")
    widget = rd.FitWidget(tmp_path / "it's.csv", scheme=CCO)
    control(widget, "Dead time (µs)").value = "20"
    page(widget, "select").stability._brush.chosen("Exclude", 1.0, 2.0)
    widget.step = "fit"
    control(widget, "Options").value = True
    control(widget, "Off components").value = 2
    widget.fit()
    widget.wait()
    assert widget.trajectory.dead_time == 2e-5 and widget.value.settings == {"components": {"off": 2}}
    assert "without(1.0, 2.0)" in widget.code and replayed(widget).form == widget.value.form
    widget.fit_scheme(fixed=[("O", "C1")])
    widget.wait()
    assert replayed(widget).scheme == widget.scheme_fit.scheme
    widget.search_schemes(starts=2, max_substates=3)
    widget.wait()
    assert str(replayed(widget)) == str(widget.search)
    assert f'alt="{widget.search.best.label}"' in text(widget)
    control(widget, "To editor").click()
    assert widget.scheme == widget.search.best.scheme and not errors(widget)


@pytest.mark.parametrize("sampled", [True, False])
def test_any_selection_is_what_was_marked_and_its_lines_repeat_it(sampled):
    whole = molecules(6)
    whole = whole if sampled else rd.Trajectory.concatenate(TWO_STATE.simulate(20, seed=k) for k in range(6))
    random, edges = np.random.default_rng(1), whole.segment_edges
    times = (np.arange(20_000) + 0.5) * edges[-1] / 20_000
    on = whole.is_on[np.searchsorted(np.cumsum(whole.durations), times)]
    for _ in range(30):
        selection = Selection(rejected=tuple(np.unique(random.choice(6, random.integers(3))).tolist()))
        marked = np.zeros(len(times), bool)
        for exclude in (True, False, True):
            start, stop = np.sort(random.choice([*edges[1:], *np.round(random.random(6) * edges[-2], 3)], 2))
            selection = (selection.excluding if exclude else selection.restoring)([(start, stop)])
            marked[(times > start) & (times < stop)] = exclude
        kept = ~marked & ~np.isin(np.searchsorted(edges, times) - 1, list(selection.rejected))
        if not kept.any():
            continue
        chosen, lines = selection.applied(whole), selection.lines(whole)
        measured = [chosen.durations.sum(), chosen.durations[chosen.is_on].sum()]
        assert measured == pytest.approx(
            edges[-1] * np.mean([kept, kept & on], axis=1), abs=0.001 * edges[-1]
        )
        assert chosen.durations.min() > 1e-9  # No sliver is left at the edge of a segment.
        exec("\n".join(lines), names := {"trajectory": whole})
        np.testing.assert_array_equal(names["trajectory"].durations, chosen.durations)


def test_a_selection_that_leaves_nothing_is_refused():
    widget = rd.FitWidget(record := CCO.simulate(200))
    page(widget, "select").stability._brush.chosen("Exclude", 0, record.durations.sum())
    assert "nothing to fit" in widget.error and widget.trajectory is record


def test_loading_resets_the_settings_and_each_box_shows_what_is_in_force():
    widget = rd.FitWidget()
    widget.load(CCO.simulate(500), dead_time=400e-6, critical_time=0.05)
    boxes = [control(widget, name) for name in ("Dead time (µs)", "Critical time (ms)")]
    assert [box.value for box in boxes] == ["400", "50"]
    widget.load(record := CCO.simulate(600))
    assert widget.trajectory is record and [box.value for box in boxes] == ["", ""]
    widget.load(record.with_dead_time(1e-4))
    for typed, complaint in (("50", "cannot be undone"), ("soon", "takes a number"), ("9 min", "No dwell")):
        boxes[0].value = typed
        assert complaint in widget.error and boxes[0].value == "100" and widget.trajectory.dead_time == 1e-4


def test_a_cut_off_in_the_data_is_shown_as_found_until_it_is_turned_off():
    widget = rd.FitWidget(rd.Trajectory.from_dwells(CCO.simulate(3000).with_dead_time(2e-4).durations))
    box = control(widget, "Dead time (µs)")
    found, word = box.placeholder.split(", ")
    assert (
        float(found) == pytest.approx(200, rel=0.05) and word == "found" and not widget.trajectory.dead_time
    )
    widget.step = "fit"
    control(widget, "Options").value = True
    control(widget, "Find the dead time").value = False
    widget.step = "data"
    assert box.placeholder == "none"
    control(widget, f"Use {found} µs").click()
    assert widget.trajectory.dead_time == pytest.approx(float(found) * 1e-6)


def test_samples_are_kept_until_the_user_imposes_a_time_and_is_told():
    widget = rd.FitWidget(molecules())
    assert widget.trajectory.recording is not None and "drops the samples" not in text(widget)
    control(widget, "Dead time (µs)").value = "2 ms"
    assert widget.trajectory.recording is None and "drops the samples" in text(widget)
    control(widget, "Dead time (µs)").value = ""
    assert widget.trajectory.recording is not None and "drops the samples" not in text(widget)


def test_a_threshold_and_a_swap_keep_each_other_and_the_selection():
    widget = rd.FitWidget(record := molecules())
    page(widget, "select")._judged(2, False)
    widget.step = "data"
    control(widget, "Settings").value = True
    control(widget, "Threshold").value = "0.4"
    widget.wait()
    control(widget, "Swap on and off").click()
    widget.wait()
    recording = widget.trajectory.recording
    assert (recording.threshold, recording.on, recording.molecules.tolist()) == (0.4, "low", [0, 1, 3])
    np.testing.assert_array_equal(replayed(widget, "trajectory", data=record).is_on, widget.trajectory.is_on)
    control(widget, "Threshold").value = ""
    widget.wait()
    assert (widget.trajectory.recording.method, widget.trajectory.recording.on) == ("hmm", "low")


def test_a_fit_suggests_a_critical_time_and_every_tab_opens():
    bursting = rd.Scheme(
        ["O"], ["B", "C"], {("O", "B"): 800, ("B", "O"): 5e3, ("O", "C"): 200, ("C", "O"): 5}
    )
    widget = fitted(bursting.simulate(1500))
    tabs = page(widget, "fit").evidence.tabs
    for index in range(len(tabs.children)):
        tabs.selected_index = index
        assert not errors(widget)
    assert "complete bursts" in text(tabs.children[tabs.titles.index("Bursts")])
    time = widget.value.suggested_critical_time().time
    widget.step = "data"
    assert "misclassifies" in text(widget) and widget.trajectory.critical_time is None
    next(part for part in parts(widget) if getattr(part, "description", "").startswith("Use ")).click()
    control(widget, "Gaps are off dwells").value = False
    assert widget.trajectory.critical_time == pytest.approx(time, rel=0.01)
    assert not widget.trajectory.gaps_in_scheme and "out of date" in text(page(widget, "fit"))


def test_records_at_two_concentrations_are_fitted_under_the_constraints_shown():
    rates = {("O", "C1"): 500, ("C1", "O"): 1000, ("C1", "C2"): 250, ("C2", "C1"): 40}
    scheme = rd.Scheme(["O"], ["C1", "C2"], rates)
    given = [scheme.with_rates({("C2", "C1"): 40 * c}).simulate(1000, seed=c) for c in (1, 5)]
    widget = rd.FitWidget(scheme=scheme)
    for record, concentration in zip(given, ("1 uM", "5e-6"), strict=True):
        widget.load(record)
        mechanism = page(widget, "mechanism")
        mechanism._several.button.value = True
        control(widget, "Add the present record").click()
        controls(widget, "Concentration")[-1].value = concentration
    control(widget, "Fit this scheme").click()
    assert "Tick “∝ c”" in widget.error
    rows = {row.edge: row for row in mechanism.rates.rows.children}
    rows["C2", "C1"].binding.value = control(widget, "Detailed balance").value = True
    rows["C1", "O"].how.value = "fixed"
    rows["C1", "C2"].how.value, rows["C1", "C2"].factor.value = ("O", "C1"), 0.5
    control(widget, "Fit this scheme").click()
    widget.wait()
    found = widget.scheme_fit.scheme.rates
    assert found["C1", "O"] == pytest.approx(1000) and found["C1", "C2"] == pytest.approx(
        found["O", "C1"] / 2
    )
    assert found["C2", "C1"] == pytest.approx(40, rel=0.15) and widget.scheme_fit.settings["reversible"]
    assert replayed(widget, given=given).log_likelihood == widget.scheme_fit.log_likelihood
    assert widget.scheme.rules.binding == (("C2", "C1"),) and widget.scheme_fit.scheme.concentration == 1e-6
    response = mechanism.fitted.response
    measured = [record.dwells("on").sum() / record.durations.sum() for record in given]
    assert response._dots.y.ravel() == pytest.approx(measured, rel=1e-3)
    assert np.interp(response._dots.x, response._curves.x, response._curves.y.ravel()) == pytest.approx(
        measured, rel=0.1
    )
    assert mechanism.fitted.record.value == 0
    mechanism.fitted.record.value = 1
    assert np.abs(mechanism.fitted.plots.children[1].bars.residuals).max() < 4 and not errors(widget)


def test_saved_results_reopen_and_are_drawn_over_their_own_data_alone(tmp_path):
    first = fitted(record := CCO.simulate(400), scheme=CCO)
    first.fit_scheme()
    first.wait()
    rd.save(first.value, tmp_path / "form.json")
    rd.save(first.scheme_fit, tmp_path / "scheme fit")
    widget = rd.FitWidget(CCO.simulate(500))
    widget.load(tmp_path / "form.json")
    plot = page(widget, widget.step).plots.children[0]
    assert (
        widget.value.form == first.value.form and plot.bars is None and "without its dwells" in text(widget)
    )
    assert replayed(widget).log_likelihood == first.value.log_likelihood
    widget.load(record)
    assert "without its dwells" not in text(page(widget, "fit")) and plot.bars is not None
    widget.load((tmp_path / "scheme fit").read_bytes())
    assert widget.step == "mechanism" and widget.scheme == widget.scheme_fit.scheme == first.scheme_fit.scheme
    (tmp_path / "other.json").write_text('{"rates": [1, 2]}')
    with pytest.raises(rd.InputError, match="not a file saved by rd_widgets"):
        widget.load(tmp_path / "other.json")


def test_a_failed_load_keeps_the_data_and_new_data_mark_the_result(tmp_path):
    widget = fitted(record := CCO.simulate(300))
    with pytest.raises(rd.InputError, match="missing"):
        widget.load(tmp_path / "missing.dwt")
    assert widget.trajectory is record and "out of date" not in text(page(widget, "fit"))
    widget.trajectory = CCO.simulate(400)
    assert "the data have changed" in text(page(widget, "fit")) and widget.value.dwell_count == 600


def test_an_ambiguous_file_is_asked_about_in_the_widget_s_words():
    widget = rd.FitWidget(made_up.text(made_up.MS, titles="dwell (ms)").encode())
    assert "“First dwell: on”" in text(widget) and "first=" not in text(widget)
    control(widget, "First dwell").value = "off"
    control(widget, "Read with this").click()
    widget.wait()
    np.testing.assert_allclose(widget.trajectory.dwells("off"), made_up.MS[::2] / 1e3)
    assert not controls(widget, "Read with this")


def test_every_keyword_of_the_reader_has_a_control():
    keywords = set(inspect.signature(rd.read_trajectory).parameters) - {
        "source",
        "name",
        "progress",
        "cancel",
    }
    assert [name for name in keywords if wording.label_of(name) == name] == []


@pytest.mark.parametrize(
    ("advice", "words"),
    [
        (Advice("kind", "dwells"), "“Rows are: dwells”"),
        (Advice("sample_interval"), "“Sample interval (s)”"),
        (Advice("keep_dark", True), "“Keep dark”"),
        (Advice("use_samples", False), "“Allow for the noise: unticked”"),
        (Advice("drift", False), "“Follow the baseline: no”"),
        (Advice("components", {"off": 2}), "“Off components: 2”"),
        (Advice("dead_time", 5e-5, "with_dead_time(5e-05)"), "“Dead time: 50 µs”"),
        (Advice("between", (0, 9), "between(0, 9)"), "“Keep only this” under Select"),
        (Advice("limits"), "limits="),
    ],
)
def test_advice_is_worded_as_a_control_and_other_text_is_left_alone(advice, words):
    assert wording.in_widget_words(Message("unit='ms'.csv: ", advice, ".")) == f"unit='ms'.csv: {words}."


def test_a_failure_in_the_background_is_shown_and_a_good_load_ends_it():
    widget = rd.FitWidget(CCO.simulate(3))
    widget.fit()
    with pytest.raises(rd.InputError):
        widget.wait()
    assert "Too few dwells" in text(widget) and not widget.running
    widget.load(CCO.simulate(300))
    widget.wait()
    assert "Too few dwells" not in text(widget)


def test_a_closed_widget_leaves_no_part_open_and_lets_go_of_its_data():
    before = set(ipw.widgets.widget._instances)
    widget = fitted(record := molecules(2))
    for step in ("select", "mechanism", "export"):
        widget.step = step
    widget.close()
    assert [ipw.widgets.widget._instances[key] for key in set(ipw.widgets.widget._instances) - before] == []
    alive = weakref.ref(record)
    del widget, record
    gc.collect()
    assert alive() is None


def test_a_real_record_is_drawn_under_its_form(shared):
    widget = fitted(shared / "data" / "dwt/short.dwt")
    for plot in page(widget, "fit").plots.children:
        assert not plot.error and np.abs(plot.bars.residuals).max() < 4


@pytest.mark.parametrize("kind", ["fit", "scheme-fit", "search", "scheme"])
def test_what_the_last_release_saved_reopens_in_every_step(kind):
    widget = rd.FitWidget(Path(__file__).parents[1] / "saved" / f"v1-{kind}.json")
    held = {
        "fit": widget.value,
        "scheme-fit": widget.scheme_fit,
        "search": widget.search,
        "scheme": widget.scheme,
    }
    assert str(held[kind]) == str(rd.load(Path(__file__).parents[1] / "saved" / f"v1-{kind}.json"))
    for step in ("data", "select", "fit", "mechanism", "export"):
        widget.step = step
        assert not errors(widget)


def test_a_scheme_that_cannot_be_quoted_says_why_and_keeps_its_dead_time_with_its_size():
    record = TWO_STATE.simulate(300).with_dead_time(1e-3)
    result = rd.fit_scheme(TWO_STATE, record, check=False, scan_dead_time=False)
    widget = rd.FitWidget(record, scheme_fit=replace(result, converged=False), step="mechanism")
    assert "<b>NOT QUOTABLE</b> <span>The fit did not converge.</span>" in text(widget)
    assert "2 rates, at a dead time of 1 ms" in text(widget)


@pytest.mark.parametrize("names", [[f"patch {letter}" for letter in "abcdefgh"], ()])
def test_a_molecule_of_a_pool_of_lists_is_called_the_same_in_its_plot_and_under_select(names):
    pool = populations.pool(populations.classes(populations.TWO_STATES, 8), 40, np.random.default_rng(0))
    widget = fitted(replace(pool, molecule_names=names))
    assert text(widget).count("of the molecules, with means") == 2 and "The bars pool molecules" in text(
        widget
    )
    tabs = page(widget, "fit").evidence.tabs
    tabs.selected_index = tabs.titles.index("Molecules")
    (panel,) = tabs.children[tabs.selected_index].children
    reading = panel.plot._chart.hover(*np.log10(widget.value.population.means[7]))
    assert reading.text.splitlines()[0] == ("patch h" if names else "molecule 8")
    panel.show_molecule(7)
    assert page(widget, "select").trace.title == "Molecule 8 of 8" + (": patch h" if names else "")


def test_a_molecule_of_a_dwell_list_is_shown_and_rejected_with_all_its_segments():
    bursts = rd.Trajectory.concatenate(TWO_STATE.simulate(20, seed=k) for k in range(7))
    whole = bursts.with_molecules(list("aabcbbd")).select_molecules([1, 2, 3])  # b, c, b, b, d
    lengths = np.diff(whole.segment_edges)
    widget = rd.FitWidget(whole)
    select = page(widget, "select")
    widget._session.show_part(0)
    assert select.review.names == ["b", "c", "d"] and select.trace.title == "Molecule 1 of 3: b"
    assert select.trace.window == pytest.approx((0, lengths[[0, 2, 3]].sum()))
    assert select.trace._timeline.breaks(select.trace.window) == pytest.approx(lengths[[0, 2]].cumsum())
    select._judged(0, False)
    assert not errors(widget) and widget.trajectory.molecules.tolist() == [2, 3]
    exec("\n".join(Selection(rejected=(0,)).lines(whole)), names := {"trajectory": whole})
    np.testing.assert_array_equal(names["trajectory"].durations, widget.trajectory.durations)
    # The trait of a plot on its own counts segments, as it always has.
    assert rd.TrajectoryPlot(whole, molecule=3).window == pytest.approx((0, lengths[3]))
    # The segments of a single molecule are judged one by one.
    assert Selection(rejected=(0,)).applied(whole.with_molecules("one")).segment_count == 4
