"""The Explorer fits a laptop, and nothing in it is blank, clipped or overlapping."""

import contextlib
import json
from pathlib import Path

import pytest

from tests.browser.actions import opened, pictures, shows
from tests.browser.graphs import DrawnGraph
from tests.browser.harness import wait_for

FLAWS = Path(__file__).with_name("flaws.js").read_text(encoding="utf-8")


def assert_flawless(notebook):
    widget = notebook.page.locator(".rd").first
    with contextlib.suppress(TimeoutError):
        wait_for(lambda: not widget.evaluate(FLAWS), "the layout to settle", timeout=30)
    assert widget.evaluate(FLAWS) == []


def assert_in_one_view(notebook):
    assert_flawless(notebook)
    window = notebook.page.locator(".jp-WindowedPanel-outer").bounding_box()
    widget = notebook.page.locator(".rd").first.bounding_box()
    assert widget["height"] <= window["height"] and widget["width"] <= window["width"]
    assert len(pictures(notebook)) >= 3


def test_everything_shares_one_view_at_both_sizes_and_in_both_themes(show):
    notebook = show("w = rd.Explorer(); w.strip.playing = False")
    page = notebook.page
    assert page.locator(".rd").first.bounding_box()["width"] < 950  # The file browser is open.
    for name in ("flomenbom_silbey", "bk"):
        notebook.run(f"w.value = rd.examples.scheme({name!r})")
        DrawnGraph(notebook).wait_to_show("w.value")
        for width, height, side_bar in (
            (1366, 768, "expandLeft"),
            (1440, 900, "expandLeft"),
            (1366, 768, "collapseLeft"),
        ):
            page.set_viewport_size({"width": width, "height": height})
            page.evaluate(f"jupyterapp.shell.{side_bar}()")
            notebook.settle()
            assert_in_one_view(notebook)
    for theme in ("dark", "light"):
        page.emulate_media(color_scheme=theme)
        page.locator(f"body[data-jp-theme-light={str(theme == 'light').lower()}]").wait_for(state="attached")
        page.locator("#jupyterlab-splash").wait_for(state="detached")
        assert_in_one_view(notebook)
    page.set_viewport_size({"width": 800, "height": 1600})  # bqplot fits only what is in sight.
    notebook.settle()
    assert_flawless(notebook)


@pytest.mark.parametrize(
    ("frontend", "theme", "name"), [("voila", "dark", "ch82"), ("notebook", "light", "bk")]
)
def test_other_front_ends_before_and_after_a_resize(jupyter, frontend, theme, name):
    code = f"w = rd.Explorer(rd.examples.scheme({name!r})); w.strip.playing = False"
    with opened(jupyter, code, frontend=frontend, theme=theme, size=(1366, 768)) as notebook:
        notebook.page.locator(".bqplot image").first.wait_for()
        assert_flawless(notebook)
        notebook.page.set_viewport_size({"width": 1000, "height": 900})
        notebook.settle()
        assert_flawless(notebook)


def test_a_connections_density_opens_whole_from_an_arrow_and_from_the_matrix(show):
    notebook = show("w = rd.Explorer(); w.strip.playing = False")
    form = DrawnGraph(notebook, 1)
    form.click("off 2")
    wait_for(lambda: DrawnGraph(notebook).state()["marked"] == ["2off"], "the parent to be marked")
    form.click("on 1", "off 2")
    wait_for(lambda: len(pictures(notebook)) == 4 and pictures(notebook)[0], "the connection's density")
    assert_in_one_view(notebook)

    notebook.page.get_by_label("Examples").select_option(label="BK channel")
    cells = notebook.page.locator(".rd-matrix [data-key]:not([data-name])")
    wait_for(lambda: cells.count() == 50, "the matrix")
    shows(notebook, "RD form: 5 on, 5 off")
    cell = notebook.page.locator("[data-key='off 3 4']")
    weight = notebook.evaluate("w.value.rd_form().connection_weights('off')[3, 4]")
    assert cell.locator("text").text_content() == f"{weight:.2f}"
    notebook.run(
        "faster = {edge: 30 * rate for edge, rate in w.value.rates.items() if edge[1] in w.value.on}"
    )
    notebook.run("w.value = w.value.with_rates(faster)")
    moved = notebook.evaluate("w.value.rd_form().connection_weights('off')[3, 4]")
    assert f"{moved:.2f}" != f"{weight:.2f}"
    wait_for(
        lambda: cell.locator("title").text_content().endswith(f"probability {moved:.3g}"), "the new number"
    )
    assert cell.locator("text").text_content() == (f"{moved:.2f}" if moved >= 0.005 else "<.01")
    cell.click()
    shows(notebook, "The density of off 4 → on 5")
    assert_in_one_view(notebook)


def test_a_graph_in_a_hidden_tab_is_fitted_when_shown(show):
    notebook = show(
        "w = Tab([rd.RateSliders(), rd.RDFormGraph(rd.examples.scheme('ch82'))], titles=['a', 'b'])"
    )
    notebook.page.get_by_role("tab", name="b", exact=True).click()
    wait_for(lambda: notebook.page.locator(".rd:visible").first.evaluate(FLAWS) == [], "the form")
    assert len(DrawnGraph(notebook).state()["nodes"]) == 4


def test_with_no_kernel_the_output_is_a_picture(show, jupyter):
    notebook = show("e = rd.Explorer(); e.strip.playing = False; display(e, e.editor); w = e.form_graph")
    outputs = notebook.page.evaluate("jupyterapp.shell.currentWidget.model.toJSON().cells[0].outputs")
    with jupyter.browser.new_page() as page:
        for output, count in zip(outputs, (4, 1, 1), strict=True):
            page.set_content("".join(output["data"]["text/html"]))
            widths = page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")
            assert len(widths) == count and min(widths) > 150


def test_jupyterlab_shows_the_picture_in_a_notebook_from_someone_else(show, jupyter):
    notebook = show("w = rd.Explorer(); w.strip.playing = False")
    document = notebook.page.evaluate("jupyterapp.shell.currentWidget.model.toJSON()")
    document["cells"][0]["metadata"].pop("trusted", None)
    document["metadata"], kernels = {}, jupyter.kernel_ids()  # With no kernel named, none is started.
    (jupyter.folder / "received.ipynb").write_text(json.dumps(document))
    with jupyter.browser.new_page() as page:
        page.goto(f"{jupyter.url}/lab/workspaces/received/tree/received.ipynb?token={jupyter.token}")
        pictures = page.locator(".jp-OutputArea-output img")
        wait_for(
            lambda: pictures.count() == 4 and pictures.last.evaluate("image => image.naturalWidth"),
            "the pictures",
        )
    assert jupyter.kernel_ids() == kernels
