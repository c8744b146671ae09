"""An upload button that takes the same file twice, and says when a file is too large.

A message past the server's limit never reaches the kernel: the server drops the connection, and
``FileUpload`` stays mute from then on. So the size has to be checked in the browser, before sending.
"""

import html
import json
import os
from collections.abc import Callable
from typing import Any

import ipywidgets as ipw

from ...common.limits import UPLOAD_VARIABLE

_DEFAULT_LIMIT = 10_000_000  # Just under the 10 MiB that a Jupyter server takes in one message.

# FileUpload keeps its <input> out of the page, and clicks it when the button is clicked. That one click is
# intercepted to put a size check ahead of FileUpload's own listener. A refusal goes back in a hidden box.
_SIZE_CHECK = """
if (!window.rdUploadCheck) {
  window.rdUploadCheck = true;
  document.addEventListener("click", (click) => {
    const box = click.target.closest?.(".rd-upload");
    if (!box) return;
    const inputs = HTMLInputElement.prototype;
    setTimeout(() => delete inputs.click);
    inputs.click = function () {
      delete inputs.click;
      if (!this.rdChecked) this.addEventListener("change", (change) => {
        const size = [...this.files].reduce((sum, file) => sum + file.size, 0);
        if (size <= Number(box.querySelector("[data-limit]").dataset.limit)) return;
        change.stopImmediatePropagation();
        const refusal = box.querySelector("input[type=text]");
        refusal.value = JSON.stringify([size, [...this.files].map((file) => file.name)]);
        refusal.dispatchEvent(new Event("change", {bubbles: true}));
      }, true);
      this.rdChecked = true;
      this.click();
    };
  }, true);
}
"""
_PIXEL = "data:image/gif;base64,R0lGODlhAQABAAAAACH5BAEKAAEALAAAAAABAAEAAAICTAEAOw=="


def upload_limit() -> int:
    """The bytes that one upload may hold. The ``rd-widgets`` command raises it, along with the server's."""
    given = os.environ.get(UPLOAD_VARIABLE, "")
    return int(given) if given.isdecimal() and int(given) else _DEFAULT_LIMIT


def megabytes(size: int) -> str:
    """A ``size`` in bytes, in words."""
    return f"{size / 1e6:,.1f}".removesuffix(".0") + " MB"


class Upload(ipw.HBox):
    """Calls ``received`` with (name, content) pairs, or ``refused`` with the reason.

    With ``single``, the text of its button, it takes one file only.
    """

    def __init__(
        self,
        received: Callable[[list[tuple[str, bytes]]], None],
        refused: Callable[[str], None],
        single: str = "",
    ) -> None:
        self._received, self._refused = received, refused
        self.limit = upload_limit()
        several = (
            f"Upload one recording, or several files of one molecule each, up to {megabytes(self.limit)}"
        )
        self.button = ipw.FileUpload(
            multiple=not single, description=single or "Upload", tooltip=single or several
        )
        self._refusal = ipw.Text(layout={"display": "none"})
        check = f'<img src="{_PIXEL}" alt="" data-limit="{self.limit}" onload="{html.escape(_SIZE_CHECK)}">'
        super().__init__([self.button, self._refusal, ipw.HTML(check, layout={"display": "none"})])
        self.add_class("rd-upload")
        self.button.observe(self._take, "value")
        self.button.observe(self._report_failure, "error")
        self._refusal.observe(self._refuse, "value")

    def _take(self, change: Any) -> None:
        if change.new:
            self.button.value = ()  # Otherwise the same file would be no change.
            self._received([(file["name"], bytes(file["content"])) for file in change.new])

    def _report_failure(self, change: Any) -> None:
        if change.new:
            self._refused(f"The browser could not read the file: {change.new}")

    def _refuse(self, change: Any) -> None:
        if change.new:
            self._refusal.value = ""
            size, names = json.loads(change.new)
            what = f"{names[0]} is" if len(names) == 1 else f"These {len(names):,} files are"
            self._refused(
                f"{what} too large to upload: {megabytes(size)}, and the limit is {megabytes(self.limit)}. "
                "Type the path instead, which has no such limit."
            )
