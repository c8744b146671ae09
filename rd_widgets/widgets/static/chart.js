// What lies over a bqplot figure: a legend of plain samples, and the values under the pointer.

import { html, placeBeside, svg, whenPresent, widget } from "./dom.js";

const SAMPLE = 16; // The length of a legend's sample, in pixels.
const DASHES = { dashed: "5 3", dotted: "2 2" };
const PATIENCE = 2000; // Milliseconds after which a question to the kernel counts as lost.

function sample(colour, style) {
  if (style === "dots") return svg("circle", { cx: SAMPLE - 4, r: 3, fill: colour });
  if (style === "bars") return svg("rect", { x: 4, y: -5, width: SAMPLE - 4, height: 10, fill: colour, opacity: 0.45 });
  return svg("line", { x2: SAMPLE, stroke: colour, "stroke-width": 2, "stroke-dasharray": DASHES[style] ?? "none" });
}

/** The legend is drawn into the figure itself, above the axes, so that a saved image has it. */
function drawLegend(legend, entries, axes) {
  legend.replaceChildren();
  let x = 0;
  for (const [label, colour, style] of entries) {
    const text = svg("text", { x: SAMPLE + 4, dy: "0.35em", fill: colour, "font-size": 11, "font-family": "Helvetica, Arial, sans-serif" }, label);
    legend.append(svg("g", { transform: `translate(${x})` }, sample(colour, style), text));
    x += SAMPLE + 14 + text.getComputedTextLength();
  }
  const corner = legend.ownerSVGElement.getBoundingClientRect();
  const right = axes.getBoundingClientRect().right - corner.left;
  const shrink = Math.min(1, right / Math.max(x, 1));
  legend.setAttribute("transform", `translate(${right - (x - 10) * shrink} 8) scale(${shrink})`);
}

/** Asks the kernel what is under the pointer, one question at a time. */
function showReadings({ model, el, signal, watch }, axes) {
  const label = html("div", { class: "rd-reading", hidden: "" });
  const ring = html("div", { class: "rd-spot", hidden: "" });
  el.append(ring, label);
  let pointer = null, asked = null, askedAt = 0;
  const hide = () => { pointer = null; label.hidden = ring.hidden = true; };

  function ask() {
    const box = axes.getBoundingClientRect();
    const across = (pointer.clientX - box.left) / box.width, up = (box.bottom - pointer.clientY) / box.height;
    if (!(across >= 0 && across <= 1 && up >= 0 && up <= 1) || pointer.buttons) return hide();
    if (asked && performance.now() - askedAt < PATIENCE) return;
    [asked, askedAt] = [pointer, performance.now()];
    model.send({ across, up, width: box.width, height: box.height });
  }

  watch("msg:custom", ({ text, spot }) => {
    const answered = asked;
    asked = null;
    if (!pointer) return;
    const box = axes.getBoundingClientRect(), corner = el.getBoundingClientRect();
    [label.textContent, label.hidden, ring.hidden] = [text, !text, !spot];
    placeBeside(label, pointer.clientX - corner.left, pointer.clientY - corner.top);
    if (spot) {
      ring.style.left = `${box.left - corner.left + spot[0] * box.width}px`;
      ring.style.top = `${box.bottom - corner.top - spot[1] * box.height}px`;
    }
    if (pointer !== answered) ask();
  });
  el.parentElement.addEventListener("pointermove", (event) => { pointer = event; ask(); }, { signal });
  el.parentElement.addEventListener("pointerleave", hide, { signal });
}

export default widget((view) => {
  const { model, el, signal, watch } = view;
  whenPresent(el, signal, (chart) => chart.querySelector(".plotarea_events"), (axes) => {
    const legend = axes.ownerSVGElement.appendChild(svg("g", { class: "rd-legend" }));
    const redraw = () => drawLegend(legend, model.get("legend"), axes);
    const sizes = new ResizeObserver(redraw);
    sizes.observe(axes);
    signal.addEventListener("abort", () => sizes.disconnect());
    watch("change:legend", redraw);
    showReadings(view, axes);
  });
});
