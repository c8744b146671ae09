"""The fit widget, used with a mouse and the keyboard in JupyterLab on a laptop."""

import re

import numpy as np
import pytest

import rd_widgets as rd
from tests import instruments, populations
from tests.browser.actions import HOSTILE, download, fill, opened, press, shows, upload
from tests.browser.graphs import DrawnGraph
from tests.browser.harness import wait_for
from tests.browser.test_layout import FLAWS
from tests.data import made_up

CCO = rd.examples.scheme("cco")


def go_to(notebook, step):
    notebook.page.get_by_role("tab", name=step, exact=True).click()
    notebook.wait_until(f"w.step == {step.lower()!r}")


def plot(notebook, title):
    return notebook.page.locator(".rd-plot:visible").filter(has_text=title).first


def at_rest(locator):
    """The box of an element, once it has been drawn and has stopped moving."""
    locator.scroll_into_view_if_needed()
    boxes = [None]
    return wait_for(
        lambda: boxes.append(locator.bounding_box()) or (boxes[-1] == boxes[-2] and boxes[-1]), "rest"
    )


def drag(notebook, box, start, stop):
    """From one (across, down) to another, in shares of the box."""
    mouse = notebook.page.mouse
    (x, y), (to_x, to_y) = (
        (box["x"] + a * box["width"], box["y"] + b * box["height"]) for a, b in (start, stop)
    )
    mouse.move(x, y)
    mouse.down()
    mouse.move(to_x, to_y, steps=3)


def brush(notebook, title, start, stop, action):
    notebook.settle()
    drag(notebook, at_rest(plot(notebook, title).locator(".rd-brush")), (start, 0.6), (stop, 0.6))
    notebook.page.mouse.up()
    press(notebook, action)


def flaws(notebook):
    """What is blank, clipped or overlapping. A figure is drawn only once it has come into view."""
    for chart in notebook.page.locator(".rd-chart:visible").all():
        chart.scroll_into_view_if_needed()
    notebook.settle()
    return notebook.page.locator(".rd-fit").evaluate(FLAWS)


def saved(notebook, kind):
    return download(notebook, notebook.page.get_by_role("button", name=kind, exact=True)).read_bytes()


def replayed(notebook, ending):
    """The result of the Python lines that the widget shows."""
    names = {}
    exec(notebook.page.locator("pre.rd-code:visible").filter(has_text=ending).inner_text(), names)
    return names["result"]


def test_a_steady_stretch_of_a_drifting_channel_gives_a_scheme_and_a_figure(show, tmp_path, monkeypatch):
    steady, run_down = (instruments.two_state(2e-3, off).simulate(1500, seed=1) for off in (5e-3, 15e-3))
    record = rd.Trajectory.from_dwells(np.append(steady.durations, run_down.durations))
    name = f"{HOSTILE} $x_1$.dwt"
    monkeypatch.chdir(tmp_path)
    rd.write_trajectory(record, name)
    notebook = show("w = rd.FitWidget()")
    page = notebook.page
    upload(notebook, "Upload", name, (tmp_path / name).read_bytes())
    shows(notebook, name)

    go_to(notebook, "Select")
    brush(notebook, "Stability", 0.25, -0.02, "Keep only this")
    shows(notebook, "25% of the time")
    press(notebook, "Fit")
    shows(notebook, "Converged")
    assert notebook.evaluate("w.value.corrected_form.mean('off')") == pytest.approx(5e-3, rel=0.08)

    go_to(notebook, "Mechanism")
    press(notebook, "New")
    graph = DrawnGraph(notebook)
    for button, substate in (("□ On", "O1"), ("○ Off", "C1")):
        press(notebook, button)
        graph.place(substate)
    graph.connect("O1", "C1")
    page.keyboard.type("100 100\n")
    notebook.wait_until("dict(w.scheme.rates) == {('O1', 'C1'): 100, ('C1', 'O1'): 100}")
    press(notebook, "Fit this scheme")
    plot(notebook, "Off dwells").locator(".rd-legend").get_by_text("RD form").wait_for()
    press(notebook, "Send the fitted rates to the editor")
    notebook.wait_until("w.scheme == w.scheme_fit.scheme")
    assert notebook.evaluate("w.scheme.rates['O1', 'C1']") == pytest.approx(500, rel=0.08)

    go_to(notebook, "Export")
    assert saved(notebook, "PDF").startswith(b"%PDF")
    assert replayed(notebook, "fit_scheme").log_likelihood == pytest.approx(
        notebook.evaluate("w.scheme_fit.log_likelihood"), abs=1e-6
    )
    report = saved(notebook, "HTML").decode()
    assert "Left out, and shaded" in report and "Mechanism" in report and HOSTILE not in report
    assert page.locator("img[src=x]").count() == page.locator(".rd-fit mjx-container").count() == 0


def test_two_of_twenty_fret_molecules_are_rejected_with_the_keyboard(show, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, paths = np.random.default_rng(0), [tmp_path / f"molecule {k + 1}.txt" for k in range(20)]
    for path in paths:
        efficiency = 0.25 + 0.5 * instruments.shares(instruments.two_state(1.0, 1.5), 400, 0.1, random)
        lit = np.arange(400) < 320
        colours = random.normal(1000 * lit * np.array([1 - efficiency, efficiency]), 50)
        np.savetxt(
            path, np.c_[np.arange(400) * 0.1, colours.T], "%.1f", "\t", header="time (s)\tdonor\tacceptor"
        )
    notebook = show("w = rd.FitWidget()")
    page = notebook.page
    with page.expect_file_chooser() as chooser:
        page.locator(".widget-upload:visible").click()
    chooser.value.set_files(paths)
    shows(notebook, "left out: bleached")

    go_to(notebook, "Select")
    shows(notebook, "acceptor")
    page.get_by_text("Stability", exact=True).click()  # Anywhere in the widget will do.
    for key in ("ArrowRight", "r", "a", "r", "r", "ArrowLeft", "a"):  # The last verdict is taken back.
        page.keyboard.press(key)
    shows(notebook, "Molecule 6 of 20: molecule 6.txt")
    notebook.wait_until("set(range(20)) - set(w.trajectory.recording.molecules.tolist()) == {1, 3}")
    assert (
        page.locator(".jp-Notebook .jp-CodeCell").count()
        == page.locator(".jp-Notebook .jp-Cell").count()
        == 1
    )
    brush(
        notebook, "Molecule 6", 0.5, 0.9, "Exclude"
    )  # From 20 s into the bleached end, which starts at 32 s.
    shows(notebook, "in 1 stretch")
    kept = notebook.evaluate("w.trajectory.recording.molecules, [*map(len, w.trajectory.recording.traces)]")
    assert dict(zip(*kept, strict=True))[5] == pytest.approx(200, abs=2)

    wait_for(lambda: not flaws(notebook), "a page with no flaws")
    press(notebook, "Fit")
    shows(notebook, "corrected for")
    assert notebook.evaluate("w.value.corrected_form.mean('off')") == pytest.approx(1.5, rel=0.2)
    go_to(notebook, "Export")
    assert replayed(notebook, "rd.fit").log_likelihood == pytest.approx(
        notebook.evaluate("w.value.log_likelihood"), abs=1e-6
    )


def test_a_saved_fit_reopens_and_finds_its_data(show, tmp_path, monkeypatch):
    from playwright.sync_api import expect

    monkeypatch.chdir(tmp_path)
    rd.write_trajectory(CCO.simulate(1500), "patch.dwt")
    rd.save(result := rd.fit(rd.read_trajectory("patch.dwt")), "fit.json")
    notebook = show("w = rd.FitWidget()")
    upload(notebook, "Upload", "fit.json", (tmp_path / "fit.json").read_bytes())
    shows(notebook, "This result comes from fit.json")
    shows(notebook, f"log-likelihood {result.log_likelihood:.2f}")
    go_to(notebook, "Export")
    assert replayed(notebook, "rd.load").log_likelihood == result.log_likelihood
    assert b"on rate 1" in saved(notebook, "CSV")
    assert notebook.page.get_by_role("button", name="PDF").is_disabled()

    go_to(notebook, "Data")
    upload(notebook, "Upload", "patch.dwt", (tmp_path / "patch.dwt").read_bytes())
    shows(notebook, "3,000 dwells")
    go_to(notebook, "Fit")
    notebook.page.get_by_text("without its dwells").first.wait_for(state="hidden")
    notebook.page.evaluate("jupyterapp.shell.collapseLeft()")
    wait_for(lambda: not flaws(notebook), "a page with no flaws")
    shows(notebook, "residual")
    notebook.run("first = w.value; w.fit(starts=10_000, sizes={'on': 2, 'off': 2})")
    cancel = notebook.page.get_by_role("button", name="Cancel").filter(visible=True)
    cancel.wait_for()
    notebook.page.locator(".rd-fit .widget-tab").evaluate("tabs => tabs.scrollIntoView()")
    expect(cancel).to_be_in_viewport()
    expect(notebook.page.get_by_role("tab", name="Export")).not_to_be_in_viewport()
    cancel.click()
    shows(notebook, "Cancelled.")
    notebook.wait_until("w.value is first and not w.running")


def test_the_dead_time_is_dragged_and_a_new_file_resets_it(show):
    notebook = show("w = rd.FitWidget(rd.examples.scheme('cco').simulate(2000))")
    page, histogram = notebook.page, plot(notebook, "On dwells")
    axes, handle = (at_rest(histogram.locator(part)) for part in (".rd-layer", ".rd-handle"))
    drag(notebook, axes, ((handle["x"] + handle["width"] / 2 - axes["x"]) / axes["width"], 0.7), (0.5, 0.7))
    shows(notebook, "4,000 become")
    assert notebook.evaluate("w.trajectory.dead_time") == 0  # Until it is let go.
    page.mouse.up()
    dead_time, left = notebook.wait_until(
        "w.trajectory.dead_time and (w.trajectory.dead_time, len(w.trajectory))"
    )
    shows(notebook, f"4,000 become {left:,}")
    box = page.get_by_label("Dead time (µs)")
    wait_for(lambda: float(box.input_value() or 0) == pytest.approx(dead_time * 1e6), "the box")
    fill(notebook, "Critical time (ms)", "0.02 s")
    notebook.wait_until("w.trajectory.critical_time == 0.02")

    upload(notebook, "Upload", "huge.csv", bytes(11_000_000))
    shows(notebook, "huge.csv is too large to upload")
    upload(notebook, "Upload", "trace.txt", made_up.text(made_up.SIGNAL).encode())
    shows(notebook, "with “Sample interval (s)”")
    fill(notebook, "Sample interval (s)", "0.05")
    press(notebook, "Read with this")
    shows(notebook, "None is needed")
    assert notebook.evaluate("w.trajectory.dead_time, w.trajectory.critical_time") == [0, None]

    notebook.settle()
    drag(notebook, at_rest(plot(notebook, "The trace").locator(".dot").first), (0.5, 0.5), (0.5, -0.3))
    page.mouse.up()
    shows(notebook, "Idealised at a threshold")
    assert 0.55 < notebook.evaluate("w.trajectory.recording.threshold") < 0.75


def test_the_trace_leaves_the_wheel_to_the_page_and_follows_a_resize(show):
    code = "w = rd.TrajectoryPlot(rd.Trajectory.from_dwells([1] * 1000), window=(100, 200))"
    notebook = show(f"{code}\nw.layout.padding = '0 0 1000px 0'")
    page, layer = notebook.page, notebook.page.locator(".rd-brush")
    narrow = at_rest(layer)["width"]
    page.evaluate("jupyterapp.shell.collapseLeft()")
    wait_for(lambda: layer.bounding_box()["width"] > narrow + 100, "the wider axes")
    box = at_rest(layer)
    drag(notebook, box, (0.75, 0.5), (0.25, 0.5))
    page.mouse.up()
    notebook.wait_until("abs(w.window[0] - 150) < 1 and abs(w.window[1] - 250) < 1")
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    zoomed = notebook.wait_until("w.window[1] - w.window[0] < 90 and w.window")
    page.mouse.wheel(0, 60)
    wait_for(lambda: layer.bounding_box()["y"] < box["y"] - 30, "the page to scroll")
    assert notebook.evaluate("w.window") == zoomed


def select_and_fit(notebook, folder):
    """Upload four molecules, reject the second, keep a typed stretch, set a dead time, and fit."""
    segments = (instruments.two_state(0.01, 0.02).simulate(100, seed=k) for k in range(4))
    rd.write_trajectory(rd.Trajectory.concatenate(segments), folder / "patch.dwt")
    upload(notebook, "Upload", "patch.dwt", (folder / "patch.dwt").read_bytes())
    shows(notebook, "800 dwells")
    fill(notebook, "Dead time (µs)", "500")
    shows(notebook, "800 become")
    go_to(notebook, "Select")
    fill(notebook, "to (s)", "10")
    press(notebook, "Apply")
    shows(notebook, "Excluded: 10 to")
    notebook.page.locator(".rd-cells i").nth(1).click()
    press(notebook, "Reject")
    shows(notebook, "3 molecules, 1 rejected")
    press(notebook, "Fit")
    shows(notebook, "Converged")
    return notebook.evaluate("w.code, w.value.log_likelihood")


def assert_all_is_back(notebook, before):
    shows(notebook, "Converged")
    shows(notebook, "3 molecules, 1 rejected")
    assert notebook.evaluate("w.code, w.value.log_likelihood") == before
    go_to(notebook, "Data")
    assert notebook.page.get_by_label("Dead time (µs)").input_value() == "500"
    go_to(notebook, "Export")
    assert saved(notebook, "SVG").startswith(b"<?xml")
    assert notebook.page.get_by_text("out of date").filter(visible=True).count() == 0


def test_autosaved_work_is_back_after_a_restart(show, tmp_path):
    code = f"w = rd.FitWidget(autosave={str(tmp_path / 'work.json')!r})"
    notebook = show(code)
    before = select_and_fit(notebook, tmp_path)
    wait_for(lambda: rd.load(tmp_path / "work.json").results, "the fit to be saved")
    notebook.restart()
    notebook.run_instead(f"import rd_widgets as rd\n{code}\nw")
    assert_all_is_back(notebook, before)
    notebook.log()  # JupyterLab asks a new kernel for widgets that it does not have.


def test_in_voila_work_is_saved_with_the_button_and_uploaded_to_a_new_kernel(jupyter, tmp_path):
    with opened(jupyter, "w = rd.FitWidget()", frontend="voila", size=(1366, 768)) as notebook:
        before = select_and_fit(notebook, tmp_path)
        work = saved(notebook, "Save")
    with opened(jupyter, "w = rd.FitWidget()", frontend="voila", size=(1366, 768)) as notebook:
        upload(notebook, "Upload", "patch-work.json", work)
        assert_all_is_back(notebook, before)


def test_in_notebook_7_on_a_slow_machine_the_editor_glows_and_a_fit_is_made(jupyter, tmp_path):
    def slow_down(page):
        """anywidget's two seconds are made to run out, however fast the throttled machine still is."""
        page.context.new_cdp_session(page).send("Emulation.setCPUThrottlingRate", {"rate": 2})
        page.add_init_script("""
            const timeout = AbortSignal.timeout.bind(AbortSignal);
            AbortSignal.timeout = (milliseconds) => timeout(milliseconds === 2000 ? 0 : milliseconds);
        """)

    cells = "import rd_widgets as rd; explorer = rd.Explorer(); explorer", "w = rd.FitWidget(); w"
    with jupyter.open(*cells, frontend="notebook", size=(1366, 768), prepare=slow_down) as notebook:
        notebook.output(0).scroll_into_view_if_needed()
        wait_for(lambda: DrawnGraph(notebook).state()["lit"], "a substate to glow")
        notebook.run("explorer.strip.playing = False")
        notebook.page.get_by_role("button", name="Play", exact=True).wait_for()
        select_and_fit(notebook, tmp_path)
        assert not notebook.log()
        assert [error for error in notebook.errors if "blob:" in error] == []  # Those of our scripts.


def test_a_class_of_molecules_is_opened_fitted_and_compared(show, tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    monkeypatch.chdir(tmp_path)
    mixed = populations.pool(populations.classes(populations.TWO_STATES, 20), 30, random)
    rd.write_trajectory(mixed, "mixed.csv")
    rd.write_trajectory(populations.pool([populations.TWO_STATES] * 5, 60, random), "plain.csv")
    notebook = show(f"w = rd.FitWidget({str(tmp_path / 'mixed.csv')!r})")
    page = notebook.page
    press(notebook, "Fit")
    shows(notebook, "fall into 2 classes")
    page.get_by_role("tab", name="Molecules").click()
    points = plot(notebook, "Molecules").locator("path.dot")
    wait_for(lambda: points.count() == 20, "a point for each molecule")
    at_rest(points.last)
    points.last.click(force=True)
    notebook.wait_until("w.step == 'select'")
    title = page.get_by_text(re.compile(r"Molecule (1[5-9]|20) of 20")).first
    wait_for(
        lambda: title.is_visible() and 0 < title.bounding_box()["y"] < 768, "the molecule to come into view"
    )

    go_to(notebook, "Fit")
    page.locator("select:visible").filter(has_text="Class 1").select_option(label="Class 1: 6 molecules")
    press(notebook, "Fit this class")
    shows(notebook, "the 6 are alike")
    page.get_by_role("tab", name="Compare").click()
    page.get_by_placeholder("a file or a folder").last.fill(str(tmp_path / "plain.csv"))
    page.keyboard.press("Tab")
    press(notebook, "Compare")
    shows(notebook, "The groups differ")
    names = {}
    exec(page.locator("pre.rd-code:visible").filter(has_text="compare_recordings").inner_text(), names)
    assert names["comparison"].molecule_counts == (6, 5)

    page.set_viewport_size({"width": 900, "height": 768})  # Too narrow for the tabs to share a row.
    assert flaws(notebook) == []
    assert page.locator(".jp-WindowedPanel-outer").evaluate("panel => panel.scrollWidth <= panel.clientWidth")
