"""What a user does on a page, and what the page then shows."""

HOSTILE = "<img src=x>"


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
