// The row of steps. Each says in a few words what has been done there.

import { html, widget } from "../static/dom.js";

export default widget(({ model, el, watch }) => {
  const names = Object.keys(model.get("titles"));
  const go = (name) => { model.set("step", name); model.save_changes(); };
  const tabs = names.map((name, k) => {
    const title = model.get("titles")[name];
    const tab = html("button", { role: "tab", "aria-label": title }, html("i", {}, `${k + 1}`), html("b", {}, title), html("span"));
    tab.onclick = () => go(name);
    tab.onkeydown = (event) => {
      const next = k + { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!names[next]) return;
      go(names[next]);
      tabs[next].focus();
    };
    return tab;
  });
  el.append(html("div", { role: "tablist", "data-lm-suppress-shortcuts": "true" }, ...tabs));

  function show() {
    names.forEach((name, k) => {
      const [text, state] = model.get("notes")[name] ?? ["", ""];
      tabs[k].setAttribute("aria-selected", name === model.get("step"));
      tabs[k].className = state;
      tabs[k].title = tabs[k].lastChild.textContent = text;
    });
  }
  watch("change:step", show);
  watch("change:notes", show);
  show();
});
