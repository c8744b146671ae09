// A form's matrix, as drawn by display/graphs/matrix.py. It reports clicks, and lights up the occupied row.

import { followStrip, widget } from "./dom.js";

export default widget((view) => {
  const { model, el, watch } = view;
  let name = null;
  const light = () => {
    for (const row of el.querySelectorAll("[data-name]")) row.classList.toggle("rd-lit", row.dataset.name === name);
  };
  const draw = () => { el.innerHTML = model.get("picture"); light(); };
  el.addEventListener("click", (event) => model.send(event.target.closest("[data-key]")?.dataset.key ?? ""));
  watch("change:picture", draw);
  followStrip(view, (occupied) => { name = occupied; light(); });
  draw();
});
