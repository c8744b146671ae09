// A form's matrix, as drawn by display/graphs/diagrams.py. It reports clicks, and lights up the occupied row.

import { followStrip, widget } from "./dom.js";

export default widget((view) => {
  const { model, el, watch } = view;
  let name = null, picture = "";
  const light = () => {
    for (const row of el.querySelectorAll("[data-name]")) row.classList.toggle("rd-lit", row.dataset.name === name);
  };
  /** Touches only what differs. Laying out every cell anew would slow a drag. */
  function fill() {
    const cells = model.get("cells"), write = (node, text) => { if (node.data !== text) node.data = text; };
    el.querySelectorAll("[data-key]:not([data-name])").forEach(({ children: [title, box, words] }, k) => {
      const [shade, text, probability] = cells[k];
      write(title.firstChild, title.textContent.replace(/\S+$/, probability));
      write(words.firstChild, text);
      if (Number(box.getAttribute("fill-opacity")) !== shade) box.setAttribute("fill-opacity", shade);
    });
  }
  function draw() {
    if (picture !== (picture = model.get("picture"))) el.innerHTML = picture;
    fill();
    light();
  }
  el.addEventListener("click", (event) => model.send(event.target.closest("[data-key]")?.dataset.key ?? ""));
  watch("change:picture change:cells", draw);
  followStrip(view, (occupied) => { name = occupied; light(); });
  draw();
});
