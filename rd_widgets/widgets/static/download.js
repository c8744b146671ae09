// A button that asks the kernel for a file, and hands it to the browser.

import { html, widget } from "./dom.js";

function save(name, content) {
  const address = URL.createObjectURL(new Blob([content]));
  html("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

export default widget(({ model, el, watch }) => {
  const icon = html("i", { class: "fa fa-download", "aria-hidden": "true" });
  const button = el.appendChild(html("button", { class: "jupyter-button widget-button rd-save" }, icon, model.get("text")));
  let waiting = false; // Only the view that was clicked saves the file.
  function show() {
    button.disabled = model.get("disabled");
    button.title = model.get("hint");
    icon.className = waiting ? "fa fa-spinner fa-spin" : "fa fa-download";
  }
  button.onclick = () => {
    if (!waiting) model.send({});
    waiting = true;
    show();
  };
  watch("msg:custom", ({ name }, buffers) => {
    if (waiting && name) save(name, buffers[0]);
    waiting = false;
    show();
  });
  watch("change:disabled", show);
  watch("change:hint", show);
  show();
});
