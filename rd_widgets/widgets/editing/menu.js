// A menu in groups, which ipywidgets' Dropdown cannot show.

import { html, widget } from "../static/dom.js";

export default widget(({ model, el, watch }) => {
  const blank = html("option", { value: "", disabled: "", hidden: "" });
  const groups = model.get("groups").map(([label, titles]) =>
    html("optgroup", { label }, ...titles.map(([value, title]) => html("option", { value }, title))));
  const menu = el.appendChild(html("select", { "aria-label": "Examples", title: "Examples" }, blank, ...groups));
  const show = () => { [menu.value, blank.textContent] = model.get("shown"); };
  menu.addEventListener("change", () => model.send(menu.value));
  watch("change:shown", show);
  show();
});
