"""The fit widget, used with a mouse in JupyterLab."""

import time

import pytest

import rd_widgets as rd
from tests.browser.actions import HOSTILE, download, fill, opened, pictures, press, shows, upload
from tests.browser.harness import wait_for
from tests.data import made_up


def test_upload_fit_cancel_download_and_send_to_the_sliders(jupyter, tmp_path):
    code = "e, w = rd.Explorer(rd.examples.scheme('cco')), rd.FitWidget()\nimport ipywidgets\n"
    code += "ipywidgets.link((e, 'value'), (w, 'scheme'))\ndisplay(e.sliders)"
    rd.write_trajectory(rd.examples.scheme("cco").simulate(3000), tmp_path / "a.dwt")
    with opened(jupyter, code) as notebook:
        page = notebook.page
        upload(notebook, "Upload", "huge.csv", bytes(11_000_000))
        shows(notebook, "huge.csv is too large to upload")
        upload(notebook, "Upload", f"{HOSTILE}.dwt", (tmp_path / "a.dwt").read_bytes())
        shows(notebook, f"{HOSTILE}.dwt: 6,000 dwells")
        press(notebook, "Fit")
        shows(notebook, "Converged")
        result = rd.load(download(notebook, page.get_by_role("link", name="JSON")))
        assert result.form.spectrum("on").rates == pytest.approx([1000], rel=0.06)
        assert "on rate 1" in download(notebook, page.get_by_role("link", name="CSV")).read_text()

        notebook.run("first = w.value; w.fit(starts=10_000, sizes={'on': 2, 'off': 2})")
        press(notebook, "Cancel")
        shows(notebook, "Cancelled.")
        assert notebook.evaluate("w.value is first and not w.running")

        page.get_by_role("tab", name="Mechanism").click()
        press(notebook, "Fit this scheme")
        press(notebook, "Send the fitted rates to the editor")
        fitted = notebook.evaluate("list(w.scheme_fit.scheme.rates.values())")
        boxes = page.locator(".rd-rate input")
        wait_for(lambda: [float(boxes.nth(k).input_value()) for k in range(4)] == fitted, "the fitted rates")
        time.sleep(0.5)  # Time for any echo of a rounded value.
        assert notebook.evaluate("list(e.value.rates.values())") == fitted

        press(notebook, "Search")
        page.get_by_title("Send C2-O1-C1 to the editor").click()
        notebook.wait_until("e.value.on == ('O1',) and len(e.value.rates) == 4")
        assert page.locator("img[src=x]").count() == 0 and not notebook.errors


def test_an_ambiguous_trace_and_a_dragged_threshold(jupyter):
    with opened(jupyter, "w = rd.FitWidget()") as notebook:
        upload(notebook, "Upload", "trace.txt", made_up.text(made_up.SIGNAL).encode())
        fill(notebook, "sample_interval", "0.05")
        press(notebook, "Read with this")
        shows(notebook, "hidden Markov path")
        notebook.settle()
        box = notebook.page.locator(".bqplot .dot").first.bounding_box()
        x, y, mouse = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, notebook.page.mouse
        mouse.move(x, y)
        mouse.down()
        mouse.move(x, y - 15, steps=4)
        mouse.up()
        shows(notebook, "Idealised at a threshold")
        assert 0.55 < notebook.evaluate("w.trajectory.recording.threshold") < 0.75
        before = pictures(notebook)[0]
        mouse.move(x - 300, y)
        mouse.wheel(0, -300)
        wait_for(lambda: pictures(notebook)[0] != before, "the zoom")
