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
# The kernel's own CPU time for each move: on a small machine its clock time includes the browser's painting.
TIME_THE_KERNEL = """
import time
rate, spent = next(iter(w.sliders._rows.values())), []
def timed(*arguments, move=rate._moved):
    start = time.thread_time()
    move(*arguments)
    spent.append(1e3 * (time.thread_time() - start))
rate._moved = timed
"""
ROUNDS = 3
FIRST_SHOW = "import time\nstart = time.time()\nimport rd_widgets as rd\nrd.Explorer()"


def press_to_paint(notebook, presses=20):
    page, times = notebook.page, []
    page.evaluate(WATCH)
    handle = page.locator(".noUi-handle").first
    for press in range(presses):
        handle.press("ArrowRight" if press < presses // 2 + 1 else "ArrowLeft")
        time.sleep(0.5)
        times.append(page.evaluate("window.painted - window.pressed"))
    return times[4:]


def import_time(statement):
    code = f"import time; start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
    return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(3))


def main():
    for statement in ("import rd_widgets", "from rd_widgets import fit", "from rd_widgets import Explorer"):
        print(f"{statement}: {import_time(statement):.3f} s")
    if reason := missing_requirement():
        return f"The rest needs a browser: {reason}."
    with Jupyter() as jupyter:
        pages = {"one bare line": BARE} | {name: EXPLORER.format(name) for name in ("flomenbom_silbey", "bk")}
        paint, python = ({name: [] for name in pages} for _ in range(2))
        for name in [*pages] * ROUNDS:
            with jupyter.open(pages[name]) as notebook:
                notebook.run("spent = [0]" if pages[name] is BARE else TIME_THE_KERNEL)
                paint[name] += press_to_paint(notebook)
                python[name] += notebook.evaluate("spent")
        bare = statistics.median(paint["one bare line"])
        for name in pages:
            total, kernel = statistics.median(paint[name]), statistics.median(python[name])
            print(f"{name}: {total:.0f} ms from key press to paint, {total / bare:.2f}×", end="")
            print(f"; {kernel:.1f} ms of Python" if kernel else "")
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
