"""The widgets, used with a mouse in JupyterLab."""

import json
import sys

import pytest

import rd_widgets as rd
from rd_widgets.display.svg import number
from tests.browser.actions import HOSTILE, download, fill, opened, pictures, press, shows, upload
from tests.browser.graphs import DrawnGraph
from tests.browser.harness import PATIENCE, served, wait_for

FIGURE_1 = rd.examples.scheme("flomenbom_silbey")


def assert_drawn(notebook, graph, drawing):
    on, off, rates = notebook.evaluate(f"{drawing}.on, {drawing}.off, list({drawing}.rates.items())")
    nodes = sorted([[name, "rectangle"] for name in on] + [[name, "ellipse"] for name in off])
    arrows = sorted([*edge, number(rate)] for edge, rate in rates)
    wait_for(lambda: graph.drawn() == (nodes, arrows), f"the graph to show {nodes} and {arrows}")


def test_figure_1_is_drawn_from_an_empty_editor(jupyter):
    with opened(jupyter, "w = rd.SchemeEditor()") as notebook:
        graph = DrawnGraph(notebook)
        for name in ("□ On", "□ On", "○ Off", "○ Off"):
            press(notebook, name)
        shows(notebook, "disconnected part")
        for tool, pairs in (("⇄", ["O1 C1", "O2 C2"]), ("→", ["C1 O2", "C2 O1"])):
            press(notebook, tool)
            for name in " ".join(pairs).split():
                graph.click(name)
        press(notebook, "Select")
        names = {"1on": "O1", "2on": "O2", "1off": "C1", "2off": "C2"}
        for (source, target), rate in FIGURE_1.rates.items():
            graph.click(names[source], names[target])
            shows(notebook, f"{names[source]} → {names[target]}")
            fill(notebook, "Rate (1/s)", str(rate))
        for new, old in names.items():
            graph.click(old)
            notebook.settle()
            fill(notebook, "Name", new)
        notebook.wait_until("w.value == rd.examples.scheme('flomenbom_silbey')")
        assert_drawn(notebook, graph, "w.value")
        assert not notebook.errors


def test_deleting_dragging_undoing_saving_and_opening(jupyter):
    with opened(jupyter, "w = rd.Explorer(); start = w.value") as notebook:
        graph = DrawnGraph(notebook)
        graph.click(*next(iter(FIGURE_1.rates)))
        press(notebook, "Delete")
        shows(notebook, "trap")
        assert_drawn(notebook, graph, "w.editor.drawing")
        assert notebook.page.locator(".rd-stale").count() == 5
        graph.click("1on")
        press(notebook, "Delete")
        notebook.wait_until("w.editor.drawing.on == ('2on',) and w.value == start")
        assert_drawn(notebook, graph, "w.editor.drawing")
        notebook.page.get_by_title("Undo").click()
        notebook.page.get_by_title("Undo").click()
        notebook.wait_until("not w.editor.problem and not w.rank_plot.stale")
        assert_drawn(notebook, graph, "start")

        before = notebook.evaluate("w.editor.drawing.positions['2on']")
        graph.drag("2on", 90, 0)
        notebook.wait_until(f"w.value.positions['2on'][0] > {before[0] + 60}")
        notebook.settle()
        saved = download(notebook, notebook.page.get_by_role("link", name="Save"))
        assert rd.load(saved) == FIGURE_1 and rd.load(saved).positions["2on"][0] > before[0] + 60
        press(notebook, "New")
        notebook.wait_until("not w.editor.drawing.substates")
        upload(notebook, "Open", "scheme.json", saved.read_bytes())
        notebook.wait_until(f"dict(w.editor.drawing.positions) == {dict(rd.load(saved).positions)}")
        assert_drawn(notebook, graph, "start")
        assert not notebook.errors


def test_a_slider_moves_every_plot_and_breaks_the_symmetry(jupyter):
    with opened(jupyter, "w = rd.Explorer(); start = w.value") as notebook:
        before, ranks = pictures(notebook), notebook.page.locator(".rd-ranks b")
        handle = notebook.page.locator(".noUi-handle").nth(4)
        for _ in range(5):
            handle.press("ArrowRight")
        wait_for(lambda: ranks.all_inner_texts() == ["2"] * 4, "the ranks to rise")
        wait_for(
            lambda: all(a != b for a, b in zip(before, pictures(notebook), strict=True)), "the plots to move"
        )
        assert (
            notebook.evaluate("sum(w.value.rates[edge] != rate for edge, rate in start.rates.items())") == 1
        )
        for _ in range(5):
            handle.press("ArrowLeft")
        wait_for(lambda: ranks.all_inner_texts() == ["2", "1", "1", "1"], "the symmetry to come back")

        form = DrawnGraph(notebook, 1)
        form.click("off 2")
        wait_for(lambda: DrawnGraph(notebook).state()["marked"] == ["2off"], "the parent to be marked")
        form.click("on 1", "off 2")
        wait_for(lambda: len(pictures(notebook)) == 4 and pictures(notebook)[0], "the connection's density")
        image = download(notebook, notebook.page.get_by_title("Save as an image").nth(1))
        assert image.read_bytes().startswith(b"\x89PNG")
        assert not notebook.errors


def test_the_second_scheme_mimics_the_first(jupyter):
    code = "coc = rd.examples.scheme('coc')\nw = rd.Comparison(b=coc.with_rates({('O', 'C1'): 100}))"
    with opened(jupyter, code) as notebook:
        shows(notebook, "Different spectra")
        press(notebook, "Make B mimic A")
        shows(notebook, "Equivalent:")
        assert_drawn(notebook, DrawnGraph(notebook, 1), "w.value[1]")


def test_names_stay_text(jupyter):
    text = f'on: "{HOSTILE}"\noff: "=1+1"\n"{HOSTILE}" <-> "=1+1" 5 7'
    with jupyter.open(
        "%load_ext rd_widgets", f"%%scheme s\n{text}", "import rd_widgets as rd\nrd.Explorer(s)"
    ) as notebook:
        DrawnGraph(notebook, 1).click("on 1")
        shows(notebook, f"stands for {HOSTILE}")
        assert_drawn(notebook, DrawnGraph(notebook), "s")
        assert notebook.page.locator("img[src=x]").count() == 0


@pytest.mark.parametrize(
    ("frontend", "theme", "name"),
    [("lab", "dark", "bk"), ("notebook", "light", "flomenbom_silbey"), ("voila", "light", "bk")],
)
def test_the_explorer_fits_the_screen(jupyter, frontend, theme, name):
    code = f"w = rd.Explorer(rd.examples.scheme({json.dumps(name)}))"
    with opened(jupyter, code, frontend=frontend, theme=theme) as notebook:
        wait_for(lambda: len(pictures(notebook)) == 3 and all(pictures(notebook)), "three plots")
        for index in (0, 1):
            wait_for(lambda index=index: DrawnGraph(notebook, index).state()["inView"], "the graph to fit")
        box = notebook.page.locator(".rd").first.bounding_box()
        assert box["height"] < 740 and box["x"] + box["width"] <= 1440
        notebook.page.set_viewport_size({"width": 800, "height": 900})
        notebook.settle()
        assert notebook.page.locator(".rd").first.evaluate("box => box.scrollWidth <= box.clientWidth + 4")


@pytest.mark.parametrize("command", [[], ["app"]], ids=["lab", "app"])
def test_the_command_serves_on_loopback_behind_a_token(jupyter, tmp_path, command):
    with served([sys.executable, "-m", "rd_widgets", *command], tmp_path) as address:
        assert address.startswith("http://127.0.0.1:")
        with jupyter.browser.new_context() as stranger:
            answer = stranger.request.get(address.split("?")[0], max_redirects=0)
            assert answer.status == 403 or "login" in answer.headers["location"]
        with jupyter.browser.new_page() as page:
            page.set_default_timeout(PATIENCE * 1000)
            page.goto(address)
            if command:
                page.locator(".bqplot image").first.wait_for()
                assert "import" not in page.inner_text("body")
                with page.expect_file_chooser() as chooser:
                    page.locator(".widget-upload[title^=Upload]").click()
                rows = b"state,duration\n" + b"on,0.0123456789\noff,0.987654321\n" * 400_000
                chooser.value.set_files({"name": "large.csv", "mimeType": "text/csv", "buffer": rows})
                page.get_by_text("large.csv: 800,000 dwells").wait_for()
            else:
                page.get_by_role("heading", name="Start here").wait_for()
