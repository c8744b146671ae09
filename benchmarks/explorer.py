"""From key press to paint in JupyterLab, the Python side of an update, and the times to start."""

import statistics
import subprocess
import sys
import time

from tests.browser.harness import Jupyter, missing_requirement

BARE = """
import bqplot, ipywidgets, numpy as np
t = np.geomspace(0.01, 100, 120)
scales = {"x": bqplot.LogScale(), "y": bqplot.LinearScale(min=0, max=1)}
line = bqplot.Lines(x=t, y=np.exp(-t), scales=scales)
axes = [bqplot.Axis(scale=scales["x"]), bqplot.Axis(scale=scales["y"], orientation="vertical")]
slider = ipywidgets.FloatLogSlider(1, min=-2, max=2, step=0.04)
slider.observe(lambda change: setattr(line, "y", np.exp(-change.new * t)), "value")
ipywidgets.VBox([slider, bqplot.Figure(marks=[line], axes=axes)])
"""
EXPLORER = "import rd_widgets as rd\nw = rd.Explorer(rd.examples.scheme({!r}))\nw"

# Notes the key press, and the end of the frame that follows the last change to any plot.
WATCH = """() => {
    document.addEventListener("keydown", () => { window.pressed = performance.now(); }, true);
    const painted = () => requestAnimationFrame(() => setTimeout(() => { window.painted = performance.now(); }));
    for (const plot of document.querySelectorAll(".bqplot.figure, .rd-ranks")) {
        new MutationObserver(painted).observe(plot, {subtree: true, childList: true, attributeFilter: ["d", "href"]});
    }
}"""
KERNEL_SIDE = """
import statistics, time
slider, times = next(iter(w.sliders._rows.values())).slider, []
for step in [*range(1, 30), *range(28, 0, -1)]:
    start = time.perf_counter()
    slider.value = step
    times.append(time.perf_counter() - start)
    time.sleep(0.25)
"""
FIRST_SHOW = "import time\nstart = time.time()\nimport rd_widgets as rd\nrd.Explorer()"


def press_to_paint(notebook, presses=40):
    page, times = notebook.page, []
    page.evaluate(WATCH)
    handle = page.locator(".noUi-handle").first
    for press in range(presses):
        handle.press("ArrowRight" if press < presses // 2 + 1 else "ArrowLeft")
        time.sleep(0.5)
        times.append(page.evaluate("window.painted - window.pressed"))
    return statistics.median(times[4:])


def import_time(statement):
    code = f"import time; start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
    return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(3))


def main():
    for statement in ("import rd_widgets", "from rd_widgets import fit", "from rd_widgets import Explorer"):
        print(f"{statement}: {import_time(statement):.3f} s")
    if reason := missing_requirement():
        return f"The rest needs a browser: {reason}."
    with Jupyter() as jupyter:
        with jupyter.open(BARE) as notebook:
            bare = press_to_paint(notebook)
        print(f"One slider and one bare bqplot line: {bare:.0f} ms from key press to paint")
        for name in ("flomenbom_silbey", "bk"):
            with jupyter.open(EXPLORER.format(name)) as notebook:
                paint = press_to_paint(notebook)
                notebook.run(KERNEL_SIDE)
                python = notebook.evaluate("1e3 * statistics.median(times)")
            print(
                f"Explorer, {name}: {paint:.0f} ms, {paint / bare:.2f}×; the Python side takes {python:.1f} ms"
            )
        with jupyter.open("pass", "") as notebook:
            notebook.page.evaluate(
                "code => jupyterapp.shell.currentWidget.model.cells.get(0).sharedModel.setSource(code)",
                FIRST_SHOW,
            )
            notebook.page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells'); }")
            notebook.page.locator(".bqplot image").first.wait_for()
            print(f"First Explorer on screen, with imports: {time.time() - notebook.evaluate('start'):.1f} s")
    return None


if __name__ == "__main__":
    sys.exit(main())
