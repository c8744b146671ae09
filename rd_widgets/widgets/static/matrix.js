// A form's matrix, as drawn by display/graphs/matrix.py. It reports clicks, and lights up the occupied row.

import { followStrip, html, widget } from "./dom.js";

/** Makes `old` like `fresh`, touching only what differs. Laying out every cell anew would slow a drag. */
function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.childNodes.length !== fresh.childNodes.length) return old.replaceWith(fresh);
  if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
  for (const { name, value } of fresh.attributes ?? []) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  [...fresh.childNodes].forEach((child, k) => morph(old.childNodes[k], child));
}

export default widget((view) => {
  const { model, el, watch } = view;
  let name = null;
  const light = () => {
    for (const row of el.querySelectorAll("[data-name]")) row.classList.toggle("rd-lit", row.dataset.name === name);
  };
  function draw() {
    const fresh = Object.assign(html("div"), { innerHTML: model.get("picture") }).firstChild;
    const keys = (picture) => [...picture.querySelectorAll("[data-key]")].map((cell) => cell.dataset.key).join();
    if (fresh && el.firstChild && keys(fresh) === keys(el)) morph(el.firstChild, fresh);
    else el.replaceChildren(fresh ?? "");
    light();
  }
  el.addEventListener("click", (event) => model.send(event.target.closest("[data-key]")?.dataset.key ?? ""));
  watch("change:picture", draw);
  followStrip(view, (occupied) => { name = occupied; light(); });
  draw();
});
