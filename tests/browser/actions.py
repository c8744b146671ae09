"""What a user does on a page, and what the page then shows."""

import contextlib

HOSTILE = "<img src=x>"


@contextlib.contextmanager
def held_back(notebook):
    """What the page sends to the kernel waits until the block ends, as on a slow link or with a busy kernel."""
    notebook.page.evaluate(
        """() => {
            const send = WebSocket.prototype.send, waiting = [];
            WebSocket.prototype.send = function (message) { waiting.push([this, message]); };
            window.letThrough = () => {
                WebSocket.prototype.send = send;
                for (const [socket, message] of waiting) socket.send(message);
            };
        }"""
    )
    try:
        yield
    finally:
        notebook.page.evaluate("letThrough()")


def opened(jupyter, code, **options):
    return jupyter.open(f"import rd_widgets as rd\n{code}\nw", **options)


def press(notebook, name):
    notebook.page.get_by_role("button", name=name, exact=True).filter(visible=True).first.click()


def fill(notebook, label, text):
    box = notebook.page.get_by_label(label, exact=True).filter(visible=True)
    box.fill(text)
    box.press("Enter")


def upload(notebook, button, name, content):
    with notebook.page.expect_file_chooser() as chooser:
        notebook.page.locator(f".widget-upload[title^={button}]:visible").click()
    chooser.value.set_files({"name": name, "mimeType": "application/octet-stream", "buffer": content})


def download(notebook, control):
    with notebook.page.expect_download() as started:
        control.click()
    return started.value.path()


def shows(notebook, text):
    notebook.page.get_by_text(text).filter(visible=True).first.wait_for()


def pictures(notebook):
    """What each figure has drawn."""
    return notebook.page.locator(".bqplot.figure:visible").evaluate_all(
        """figures => figures.map(figure => [...figure.querySelectorAll("path.line, image")]
            .map(item => item.getAttribute("d") || item.getAttribute("href") || "").join(""))"""
    )
