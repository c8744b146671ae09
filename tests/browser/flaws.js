// What is blank, clipped or overlapping in a widget, as a list of sentences.
(root) => {
  const flaws = [], box = (element) => element.getBoundingClientRect();
  const all = (selector, within = root) => [...within.querySelectorAll(selector)].filter((own) => box(own).width && box(own).height);
  const name = (element) => `${element.getAttribute("class")} "${element.textContent.slice(0, 25)}"`;
  const inside = (a, b) => a.left >= b.left - 1.5 && a.right <= b.right + 1.5 && a.top >= b.top - 1.5 && a.bottom <= b.bottom + 1.5;
  const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2 && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2;
  const inked = (canvas) => canvas.width && canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean);

  const parts = all(".rd-title b, .rd-why, button, select, a, .rd-graph, .rd-matrix, .rd-chart, .rd-note, .rd-rates, .rd-player label, .rd-pictures");
  parts.forEach((part, k) => {
    if (!inside(box(part), box(part.closest(".rd")))) flaws.push(`${name(part)} sticks out`);
    for (const other of parts.slice(k + 1)) {
      const nested = part.contains(other) || other.contains(part);
      if (!nested && overlap(box(part), box(other))) flaws.push(`${name(part)} overlaps ${name(other)}`);
    }
  });
  for (const part of [root.closest(".jp-OutputArea-output"), ...all("div, b")]) {
    const style = getComputedStyle(part), scrolls = /auto|scroll/.test(style.overflowY) && !part.matches(".rd-rates");
    if (scrolls && part.scrollHeight > part.clientHeight + 1) flaws.push(`${name(part)} scrolls down`);
    if ((scrolls || part.matches("b")) && part.scrollWidth > part.clientWidth + 1) flaws.push(`${name(part)} is too narrow`);
  }
  for (const graph of all(".rd-graph")) {
    const cy = graph.querySelector(".custom-widget")?._cyreg?.cy, extent = cy?.elements().renderedBoundingBox();
    if (!cy || ![...graph.querySelectorAll("canvas")].some(inked)) flaws.push("a graph is blank");
    else if (extent.x1 < -1 || extent.y1 < -1 || extent.x2 > box(graph).width || extent.y2 > box(graph).height) flaws.push("a graph is clipped");
  }
  for (const chart of all(".rd-chart")) {
    if (!all("path.line, image", chart).length) flaws.push(`${name(chart)} is blank`);
    for (const text of all("text", chart)) if (!inside(box(text), box(chart))) flaws.push(`${name(text)} is clipped`);
  }
  if (!all(".rd-pictures canvas").every(inked)) flaws.push("the strip is blank");
  return flaws;
}
