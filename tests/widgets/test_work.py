"""The fit widget loses no work, and shows no result under inputs that did not make it."""

import csv
import io
import json
import shutil
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import ipywidgets as ipw
import numpy as np
import pandas as pd
import pytest

import rd_widgets as rd
from rd_widgets.storage.documents import dumps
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

OTHER = rd.Scheme(["O"], ["C"], {("O", "C"): 70, ("C", "O"): 30})
BRANCHED = rd.Scheme(["O"], ["C", "B"], {("O", "C"): 90, ("C", "O"): 40, ("O", "B"): 20, ("B", "O"): 300})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("a.dwt", "b.dwt")):
        write_dwells(name, seed)


def write_dwells(name, seed):
    segments = (TWO_STATE.simulate(40, seed=10 * seed + k) for k in range(4))
    rd.write_trajectory(rd.Trajectory.concatenate(segments), name)


def upload(widget, *names):
    widget._session.take([(Path(name).name, Path(name).read_bytes()) for name in names])
    widget.wait()


def run(widget, step, button):
    widget.step = step
    control(widget, button).click()
    widget.wait()


def rule(widget, edge):
    return next(row for row in page(widget, "mechanism").rates.rows.children if row.edge == edge)


def type_stretch(widget, action, start, stop):
    page(widget, "select")._action.value = action
    control(widget, "from (s)").value, control(widget, "to (s)").value = start, stop
    control(widget, "Apply").click()


def list_record(widget, concentration=""):
    page(widget, "mechanism")._several.button.value = True
    control(widget, "Add the present record").click()
    controls(widget, "Concentration")[-1].value = concentration


def option(widget, label):
    """A control among the options of the fit of the form, whose drawer stays shut."""
    return next(part for part in page(widget, "fit").options.controls.children if part.description == label)


def setting(widget, label):
    loading = page(widget, "data").loading
    return next(part for part in loading.reading.children if part.description == label)


def marks(widget):
    """The mark that the user sees over each result that is shown."""
    fit, mechanism = page(widget, "fit"), page(widget, "mechanism")
    widget.step = "fit"
    lines = {"form": fit.mark, "scheme": mechanism.fitted.mark, "search": mechanism.search.mark}
    results = {"form": widget.value, "scheme": widget.scheme_fit, "search": widget.search}
    return {kind: text(line) for kind, line in lines.items() if results[kind] is not None}


def reopened(widget, path="work.json"):
    widget.save(path)
    other = rd.FitWidget()
    other.load(path)
    return other


# Random sequences of actions.


class User:
    """Each method is an action. Some are refused by the widget, as they would be for a person."""

    def __init__(self, widget, random):
        self.widget, self.random = widget, random

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def load(self):
        self.widget.load(self.pick("a.dwt", "b.dwt"))

    def upload(self):
        upload(self.widget, "uploaded.csv")

    def upload_rubbish(self):
        self.widget._session.take([("rubbish.bin", bytes(range(256)))])

    def simulate(self):
        page(self.widget, "data").loading._cycles.value = 120
        control(self.widget, "Simulate").click()

    def rewrite_file(self):
        write_dwells("a.dwt", int(self.random.integers(2, 99)))

    def read_otherwise(self):
        if not page(self.widget, "data").loading._settings.button.disabled:
            setting(self.widget, "End dwells").value = self.pick("", "censored", "complete")

    def reject(self):
        if self.widget.trajectory is not None:
            select = page(self.widget, "select")
            select._guarded(select._judged)(self.pick(0, 1, 2), self.pick(False, False, True))

    def select(self):
        if self.widget.trajectory is not None:
            type_stretch(self.widget, self.pick("Exclude", "Restore"), "0.3", self.pick("0.5", "1"))

    def set_time(self):
        if self.widget.trajectory is not None:
            box = page(self.widget, "data").limits.boxes[self.pick("Dead time", "Critical time")]
            box.box.value = self.pick("", "0.3 ms" if box.name == "Dead time" else "0.08 s")

    def set_option(self):
        label, *values = self.pick(("Off components", "", 1, 2), ("Find the dead time", True, False))
        option(self.widget, label).value = self.pick(*values)

    def change_scheme(self):
        self.widget.scheme = self.pick(TWO_STATE, OTHER, BRANCHED)

    def type_rate(self):
        rule(self.widget, ("O", "C")).rate.value = self.pick(80, 100, 120)

    def constrain(self):
        rule(self.widget, self.pick(("O", "C"), ("C", "O"))).how.value = self.pick("free", "fixed")

    def half_draw_or_undo(self):
        editor = page(self.widget, "mechanism").editor
        editor.undo() if editor.problem else editor._add("off")

    def list_record(self):
        mechanism = page(self.widget, "mechanism")
        if not mechanism.records.add.disabled:
            mechanism.records.add.click()

    def drop_record(self):
        rows = page(self.widget, "mechanism").records.rows.children
        if rows and rows[0].layout.display != "none":
            rows[0].children[-1].click()

    def press_any(self):
        self.widget.step = self.pick("fit", "mechanism")
        for name in ("Undo", "Restore its inputs", "Read it again", "Send the fitted rates to the editor"):
            if found := controls(self.widget, name):
                found[0].click()
                break

    def fit(self):
        self.widget.step = "fit"
        control(self.widget, "Fit").click()

    def fit_from_python(self):
        if self.widget.trajectory is not None:
            self.widget.fit(starts=self.pick(1, 2))

    def fit_scheme(self):
        self.widget.step = "mechanism"
        control(self.widget, "Fit this scheme").click()

    def search(self):
        self.widget.step = "mechanism"
        control(self.widget, "Most substates").value = self.pick(2, 3)
        control(self.widget, "Search").click()


ACTIONS = [name for name in vars(User) if not name.startswith("_") and name != "pick"]
ACTIONS += ["fit", "fit_scheme", "fit_scheme", "load", "list_record", "press_any"]


def same_dwells(first, second):
    return first.summary() == second.summary() and np.array_equal(first.durations, second.durations)


def check_unmarked_results(widget, runs):
    """Run the lines of each unmarked result, and compare what they use with what the controls show."""
    checked = []
    for kind in [kind for kind, mark in marks(widget).items() if not mark]:
        outcome = widget._session.work.outcome(kind)
        code = widget._session.code(outcome)
        key = code, Path("a.dwt").read_bytes() if "a.dwt" in code else b""
        if key not in runs:
            exec(code, runs.setdefault(key, {}))
        names, shown = runs[key], outcome.result
        result, mechanism = names["result"], page(widget, "mechanism")
        listed = [text(row) for row in parts(mechanism.records.rows) if isinstance(row, ipw.HBox)]
        if kind == "scheme" and len(listed) > 1:
            assert len(names["records"]) == len(listed)
            assert all(f"{len(x):,} dwells" in row for x, row in zip(names["records"], listed, strict=True))
        else:
            assert same_dwells(names["trajectory"], widget.trajectory)
        if kind == "scheme":
            assert (result.scheme, result.log_likelihood) == (shown.scheme, shown.log_likelihood)
            assert mechanism.editor.drawing.scheme() in (names["scheme"], result.scheme)
            fixed = {
                row.edge for row in parts(mechanism.rates) if hasattr(row, "how") and row.how.value == "fixed"
            }
            assert set(result.settings.get("fixed", ())) == fixed
        else:
            assert str(result) == str(shown)
            settings = (result if kind == "form" else names["form"]).settings
            assert settings.get("components", {}).get("off", "") == option(widget, "Off components").value
            assert str(settings.get("starts", "")) == option(widget, "Starts").value
        if kind == "search":
            assert result.total == rd.count_schemes(mechanism.search._sizes.children[0].value).total
        else:
            assert result.settings.get("find_dead_time", True) == option(widget, "Find the dead time").value
        checked.append(kind)
    return checked


def state(widget):
    """All that the user has chosen and found, as the controls and the traits give it."""
    mechanism = page(widget, "mechanism")
    results = widget.value, widget.scheme_fit, widget.search
    shown = {
        "results": [result and dumps(result) for result in results],
        "marked": {kind: bool(mark) for kind, mark in marks(widget).items()},
        "scheme": (widget.scheme, mechanism.editor.drawing.substates, mechanism.editor.drawing.rates),
        "rules": [(row.edge, row.how.value) for row in parts(mechanism.rates) if hasattr(row, "how")],
        "options": [part.value for part in page(widget, "fit").options.controls.children],
        "search": [part.value for part in mechanism.search._sizes.children],
        "records": mechanism._several.button.description,
        "reading": [part.value for part in page(widget, "data").loading.reading.children],
    }
    if not any(map(widget._session.has_changed, (step.source for step in widget._session.work.preparations))):
        shown["data"] = widget.trajectory and (
            widget.trajectory.summary(),
            widget.trajectory.durations.tobytes(),
        )
        shown["times"] = widget.trajectory and [
            box.box.value for box in page(widget, "data").limits.boxes.values()
        ]
        shown["selection"] = widget.trajectory and page(widget, "select")._chosen.value
        shown["code"] = widget.code
    return shown


@pytest.mark.parametrize("seed", range(3))
def test_random_actions_leave_only_true_results_unmarked_and_survive_saving(seed):
    rd.write_trajectory(TWO_STATE.simulate(150, seed=99), "uploaded.csv")
    widget, second = rd.FitWidget("b.dwt", scheme=TWO_STATE), rd.FitWidget()
    user, runs, checked = User(widget, np.random.default_rng(seed)), {}, []
    for action in ["fit", "fit_scheme", *user.random.permutation(ACTIONS)]:
        print(action)
        getattr(user, action)()
        for job in (widget._session.reading, widget._session.fitting):
            job.wait()
            assert job.failure is None or isinstance(job.failure, rd.InputError)
        assert not any("did not work" in error for error in errors(widget))
        checked += check_unmarked_results(widget, runs)
        widget.save("work.json")
        second.load("work.json")
        assert state(second) == state(widget)
    assert {"form", "scheme"} <= set(checked)
    assert state(reopened(widget)) == state(widget)


# Results under their inputs.


def test_a_fitted_scheme_is_marked_by_another_scheme_or_a_constraint_and_its_inputs_come_back():
    widget = fitted("a.dwt", scheme=TWO_STATE)
    run(widget, "mechanism", "Fit this scheme")
    control(widget, "Send the fitted rates to the editor").click()
    assert marks(widget) == {"form": "", "scheme": ""}
    rule(widget, ("O", "C")).how.value = "fixed"
    assert "the constraints have changed" in marks(widget)["scheme"] and not marks(widget)["form"]
    widget.scheme = BRANCHED
    assert (
        "the scheme has changed" in marks(widget)["scheme"] and "# This result is out of date" in widget.code
    )
    export = page(widget, "export")
    assert export.file("CSV")[0] == "a-scheme-fit-out-of-date.csv"
    export.which.value = "form"
    assert "Mechanism" not in export.file("HTML")[1]
    option(widget, "Find the dead time").value = False
    run(widget, "mechanism", "Restore its inputs")
    assert widget.scheme == TWO_STATE and marks(widget) == {"form": "", "scheme": ""}


def test_constraints_follow_edits_of_one_scheme_and_pass_to_no_other():
    widget = rd.FitWidget(scheme=TWO_STATE)
    rule(widget, ("O", "C")).how.value = "fixed"
    rule(widget, ("O", "C")).rate.value = 80
    editor = page(widget, "mechanism").editor
    editor._add("off")
    editor._dragged_onto("C", "C1", False)
    assert len(widget.scheme.rates) == 4 and rule(widget, ("O", "C")).how.value == "fixed"
    for another in (BRANCHED, OTHER):
        widget.scheme = another
        assert rule(widget, ("O", "C")).how.value == "free" and "another scheme" in text(widget)
        control(widget, "Undo").click()
        assert rule(widget, ("O", "C")).how.value == "fixed" and widget.scheme.rates["O", "C"] == 80


def test_a_fit_of_several_records_is_reported_goes_out_of_date_and_one_record_does_not_replace_the_data():
    widget = rd.FitWidget(scheme=TWO_STATE)
    shutil.copy("b.dwt", "&b;.dwt")
    for name, concentration in (("a.dwt", "1 uM"), ("&b;.dwt", "2.5 uM")):
        widget.load(name)
        list_record(widget, concentration)
    rule(widget, ("C", "O")).binding.value = True
    run(widget, "mechanism", "Fit this scheme")
    rows = {row[0]: row for row in csv.reader(io.StringIO(page(widget, "export").file("CSV")[1]))}
    assert {"2.5e-06", "&b;.dwt"} <= set(rows["record 2 concentration"]) and "a.dwt" in rows["record 1"]
    assert "Record 2: &amp;b;.dwt, concentration 2.5e-06" in page(widget, "export").file("HTML")[1]

    widget.load(record := TWO_STATE.simulate(77))
    assert not marks(widget)["scheme"] and "and not to the record" in text(page(widget, "mechanism"))
    controls(widget, "Concentration")[1].value = "3 uM"
    assert "the data have changed" in marks(widget)["scheme"]
    page(widget, "mechanism").records.rows.children[0].children[-1].click()
    run(widget, "mechanism", "Fit this scheme")
    assert widget.scheme_fit.dwell_count == len(record)


def test_options_show_on_the_shut_drawer_and_go_with_the_record():
    widget = rd.FitWidget("a.dwt")
    option(widget, "Off components").value = 3
    assert "Off components: 3" in text(widget)
    widget.load("b.dwt")
    assert option(widget, "Off components").value == "" and "has cleared the options" in text(widget)
    control(widget, "Undo").click()
    assert option(widget, "Off components").value == 3 and widget.trajectory.source == "a.dwt"


def test_keywords_from_python_are_shown_and_last_until_the_next_call():
    widget = rd.FitWidget("a.dwt")
    widget.fit(sizes={"on": 1, "off": 1}, starts=2)
    widget.wait()
    assert (
        "sizes={&#x27;on&#x27;: 1" in text(widget)
        and "Starts: 2" in text(widget)
        and not marks(widget)["form"]
    )
    widget.fit(start=widget.value.form)
    widget.wait()
    assert replayed(widget).form == widget.value.form and not marks(reopened(widget))["form"]
    widget.fit()
    widget.wait()
    assert widget.value.settings == {}


def test_settings_act_on_the_loaded_record_and_a_refused_file_has_its_own():
    widget = rd.FitWidget("a.dwt")
    widget._session.take([("new.txt", made_up.text(made_up.MS, titles="dwell (ms)").encode())])
    widget.wait()
    assert "new.txt has not been read" in text(widget)
    refused = page(widget, "data").loading.refused
    next(part for part in refused.options.children if part.description == "Unit").value = "s"
    widget.wait()
    assert widget.trajectory.source == "a.dwt" and setting(widget, "Unit").value == ""
    setting(widget, "End dwells").value = "censored"
    widget.wait()
    assert widget.trajectory.source == "a.dwt" and widget.trajectory.cut_start.all()


def test_another_reading_keeps_what_still_holds_and_says_what_does_not():
    rd.write_trajectory(rd.read_trajectory("a.dwt"), "a.csv")
    widget = rd.FitWidget()
    widget.load("a.csv", dead_time=1e-3)
    page(widget, "select")._judged(1, False)
    type_stretch(widget, "Exclude", "100 ms", "0.5")
    before = widget.trajectory.durations
    setting(widget, "Encoding").value = "utf-8"
    widget.wait()
    assert np.array_equal(widget.trajectory.durations, before) and "Dropped" not in text(widget)
    setting(widget, "Unit").value = "min"
    widget.wait()
    assert "Dropped: the exclusion of 0.1 to 0.5 s." in text(widget)
    assert widget.trajectory.dead_time == 1e-3 and widget.trajectory.segment_count == 3
    control(widget, "Undo").click()
    assert np.array_equal(widget.trajectory.durations, before)


@pytest.mark.parametrize(("start", "stop"), [("2", "1"), ("soon", "3"), ("1e6", "")])
def test_a_typed_stretch_must_be_one(start, stop):
    widget = rd.FitWidget(record := TWO_STATE.simulate(200))
    type_stretch(widget, "Keep only this", start, stop)
    assert widget.error and "did not work" not in widget.error and widget.trajectory is record
    type_stretch(widget, "Keep only this", "", "2")
    assert widget.trajectory.durations.sum() == pytest.approx(2)


def test_new_data_cancel_a_running_fit():
    widget = rd.FitWidget(CCO.simulate(500))
    widget.fit(starts=10_000, sizes={"on": 2, "off": 2})
    widget.load("a.dwt")
    assert not widget.running and widget.value is None and "Cancelled" not in text(widget)


# Saved work.


def test_rejections_a_stretch_and_a_dead_time_come_back_with_the_figure_and_the_bootstrap(monkeypatch):
    widget = rd.FitWidget("a.dwt", autosave="auto.json")
    page(widget, "select")._judged(1, False)
    type_stretch(widget, "Exclude", "0.1", "0.4")
    widget.step = "data"
    next(iter(page(widget, "data").limits.boxes.values())).box.value = "1 ms"
    run(widget, "fit", "Fit")
    assert widget._steps.notes["select"][0].startswith("3 molecules, 1 rejected")
    monkeypatch.setattr("rd_widgets.widgets.fit.session.bootstrap", partial(rd.bootstrap, resamples=20))
    widget._session.bootstrap()
    widget.wait()
    again = rd.FitWidget(autosave="auto.json")
    assert state(again) == state(widget) and page(again, "export").file("PDF")[1].startswith(b"%PDF")
    tabs = page(again, "fit").evidence.tabs
    tabs.selected_index = tabs.titles.index("Checks")
    assert "rd.bootstrap" in text(again) and rd.load("auto.json").results["form"].form == widget.value.form


def test_work_that_a_release_saved_reopens_up_to_date():
    widget = rd.FitWidget(Path(__file__).parents[1] / "saved" / "v3-work.json")
    assert marks(widget) == {"scheme": ""} and rule(widget, ("O", "C")).how.value == "fixed"


def test_work_moves_with_its_data_and_changed_or_missing_data_are_noticed(monkeypatch):
    monkeypatch.setattr("rd_widgets.widgets.fit.record.loading.time", SimpleNamespace(monotonic=lambda: 100))
    Path("project/data").mkdir(parents=True)
    shutil.move("a.dwt", "project/data")
    widget = rd.FitWidget("project/data/a.dwt")
    page(widget, "select")._judged(0, False)
    run(widget, "fit", "Fit")
    widget.save("project/work.json")
    shutil.move("project", "moved")
    again = rd.FitWidget("moved/work.json")
    assert marks(again) == {"form": ""} and replayed(again).form == widget.value.form

    shutil.move("moved/data/a.dwt", "renamed.dwt")
    again = rd.FitWidget("moved/work.json")
    assert again.trajectory is None and "This work needs a.dwt" in text(again) and marks(again)["form"]
    page(again, "data").loading.path.value = "renamed.dwt"
    again.wait()
    run(again, "data", "Load")  # The click that ends the typing.
    assert marks(again) == {"form": ""} and again.trajectory.segment_count == 3

    write_dwells("moved/data/a.dwt", 7)
    again = rd.FitWidget("moved/work.json")
    assert "has changed on disk" in marks(again)["form"] and again.trajectory is None
    run(again, "data", "Read it again")
    assert "Dropped: the rejection of no. 1" in text(again) and again.trajectory.segment_count == 4
    assert "the data have changed" in marks(again)["form"]


def test_uploads_are_kept_within_the_file_or_asked_for_by_name(monkeypatch):
    widget = rd.FitWidget()
    upload(widget, "a.dwt", "b.dwt")
    page(widget, "select")._judged(5, False)
    assert same_dwells(reopened(widget).trajectory, widget.trajectory)
    monkeypatch.setenv("RD_WIDGETS_UPLOAD_BYTES", "5000")
    Path("small.json").write_text(widget._save.make()[1], encoding="utf-8")
    again = rd.FitWidget()
    upload(again, "small.json")
    assert "This work needs a.dwt and b.dwt" in text(again) and Path("small.json").stat().st_size < 5000
    upload(again, "b.dwt", "a.dwt")
    assert same_dwells(again.trajectory, widget.trajectory)
    for work in ("small.json", "work.json"):
        upload(again := rd.FitWidget(), "b.dwt", work, "a.dwt")
        assert same_dwells(again.trajectory, widget.trajectory)


@pytest.mark.parametrize("kind", ["dwells", "long", "array", "stream", "frame", "samples"])
def test_data_from_python_are_kept_or_asked_for_and_recognised(kind):
    durations = TWO_STATE.simulate(100).durations
    make, keywords = {
        "dwells": (lambda: TWO_STATE.simulate(100), {}),
        "long": (lambda: TWO_STATE.simulate(6000), {}),
        "array": (lambda: durations, {"unit": "s", "first": "on"}),
        "stream": (lambda: io.BytesIO(Path("a.dwt").read_bytes()), {}),
        "frame": (lambda: pd.DataFrame({"state": ["on", "off"] * 100, "duration (s)": durations}), {}),
        "samples": (molecules, {}),
    }[kind]
    widget = rd.FitWidget()
    widget.load(make(), **keywords)
    type_stretch(widget, "Exclude", "0.1", "0.4")
    again = reopened(widget)
    if kind in ("frame", "samples"):
        assert "Pass the same object" in text(again)
        again = rd.FitWidget(make(), autosave="work.json")
    assert same_dwells(again.trajectory, widget.trajectory)


def test_autosave_keeps_its_work_over_other_data_and_says_so():
    fitted("a.dwt", autosave="auto.json")
    again = rd.FitWidget("b.dwt", autosave="auto.json")
    assert again.trajectory.source == "a.dwt" and "on other data than b.dwt" in text(again)
    rd.save(again.value, "fit.json")
    with pytest.raises(rd.InputError, match="left as it is"):
        rd.FitWidget(autosave="fit.json")


def test_data_that_another_release_reads_otherwise_are_noticed_and_keywords_must_be_names():
    fitted("a.dwt").save("work.json")
    document = json.loads(Path("work.json").read_text(encoding="utf-8"))
    document["content"]["outcomes"][0]["totals"][0][0] += 2
    assert "now give other dwells" in marks(rd.FitWidget(json.dumps(document).encode()))["form"]
    document["content"]["analysis"]["options"] = {"form": {"seed=1); print(": 1}}
    with pytest.raises(rd.InputError, match="damaged"):
        rd.FitWidget(json.dumps(document).encode())
