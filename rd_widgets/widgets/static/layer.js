// A layer that covers the axes of a bqplot figure exactly, for things that the pointer can take hold of.

import { html, whenPresent } from "./dom.js";

/** Calls `ready(layer)` once the figure beside this view is drawn. The layer follows the axes as they resize. */
export function overAxes({ el, signal }, ready) {
  whenPresent(el, signal, (chart) => chart.querySelector(".plotarea_events"), (axes) => {
    const layer = el.appendChild(html("div", { class: "rd-layer", "data-lm-suppress-shortcuts": "true" }));
    const sizes = new ResizeObserver(() => {
      const box = axes.getBoundingClientRect(), corner = el.getBoundingClientRect();
      const place = { left: box.left - corner.left, top: box.top - corner.top, width: box.width, height: box.height };
      for (const [side, pixels] of Object.entries(place)) layer.style[side] = `${pixels}px`;
    });
    [axes, el].forEach((element) => sizes.observe(element));
    signal.addEventListener("abort", () => sizes.disconnect());
    ready(layer);
  });
}

/** How far across `element` the pointer is, from 0 at its left edge to 1 at its right. */
export function across(element, event) {
  const box = element.getBoundingClientRect();
  return (event.clientX - box.left) / box.width;
}

export function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}

/** `begin(event)` is called when a drag of `element` starts, and returns its `move` and, if needed, `end`. */
export function onDrag(element, begin) {
  element.addEventListener("pointerdown", (down) => {
    if (down.button !== 0 || down.target.closest("button")) return;
    down.stopPropagation();
    const { move, end } = begin(down), drag = new AbortController(), options = { signal: drag.signal };
    element.setPointerCapture(down.pointerId);
    element.addEventListener("pointermove", move, options);
    element.addEventListener("lostpointercapture", () => { drag.abort(); end?.(); }, options);
  });
}
