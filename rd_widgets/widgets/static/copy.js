// A button that copies text. A browser allows that only during the click, so the text is here beforehand.

import { html, widget } from "./dom.js";

const CONFIRMATION = 1500; // Milliseconds for which the button says how it went.

async function copied(text, el) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch { // A page served over plain HTTP has no navigator.clipboard.
    const box = el.appendChild(html("textarea", { style: "position: fixed; opacity: 0" }, text));
    box.select();
    const done = document.execCommand("copy");
    box.remove();
    return done;
  }
}

export default widget(({ model, el }) => {
  const button = el.appendChild(html("button", { class: "jupyter-button", title: model.get("hint") }, model.get("label")));
  button.addEventListener("click", async () => {
    button.style.minWidth = `${button.offsetWidth}px`;
    button.textContent = (await copied(model.get("text"), el)) ? "Copied" : "Not allowed";
    setTimeout(() => { button.textContent = model.get("label"); }, CONFIRMATION);
  });
});
