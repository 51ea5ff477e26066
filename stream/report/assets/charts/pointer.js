// The pointer on a chart: hover to read a value, drag to zoom or pan, and double-click to see everything again.
const SHORTEST_DRAG = 12;

function addPointer(plot) {
  const { picture, holder } = plot;
  const tip = html("div", { class: "tip", role: "tooltip", hidden: "" });
  const frame = svg("rect", { fill: "#2563a8", "fill-opacity": 0.12, stroke: "#2563a8" });
  holder.append(tip);
  let drag = null;

  const pointerOf = (event) => {
    const { left, top } = picture.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  const panelAt = ([x, y]) => plot.panels.find((panel) => panel.x.holds(x) && panel.y.holds(y));
  const hover = (pointer) => showTip(plot, tip, panelAt(pointer), pointer);
  const release = () => {
    drag = null;
    frame.remove();
  };

  picture.addEventListener("pointerdown", (event) => {
    const from = pointerOf(event);
    const panel = panelAt(from);
    if (event.button || !panel) return;
    drag = { from, panel, index: plot.panels.indexOf(panel), pans: holder.classList.contains("panning") !== event.shiftKey };
    picture.setPointerCapture(event.pointerId);
    hover(from);
  });
  picture.addEventListener("pointermove", (event) => {
    const pointer = pointerOf(event);
    if (!drag) return hover(pointer);
    tip.hidden = true;
    if (drag.pans) return pan(plot, drag, pointer);
    const spans = selection(drag, pointer);
    if (!spans.some(Boolean)) return frame.remove();
    const { x, top, bottom } = drag.panel;
    const [[left, right], [upper, lower]] = [spans[0] ?? [x.start, x.end], spans[1] ?? [top, bottom]];
    picture.append(filled(frame, { x: left, y: upper, width: right - left, height: lower - upper }, []));
  });
  picture.addEventListener("pointerup", (event) => {
    if (drag && !drag.pans) zoomTo(plot, drag, selection(drag, pointerOf(event)));
    release();
  });
  picture.addEventListener("pointercancel", release);
  // A finger leaves as soon as it lifts, and what it tapped is still to be read.
  picture.addEventListener("pointerleave", (event) => {
    if (event.pointerType !== "touch") tip.hidden = true;
  });
  picture.addEventListener("dblclick", () => plot.reset());
}

// The pixels dragged over in each direction, or null for one in which the drag is too short to be meant.
function selection({ from, panel }, to) {
  const ends = [clamp(to[0], panel.x.start, panel.x.end), clamp(to[1], panel.top, panel.bottom)];
  return ends.map((end, way) => (Math.abs(end - from[way]) < SHORTEST_DRAG ? null : [Math.min(end, from[way]), Math.max(end, from[way])]));
}

function zoomTo(plot, { panel, index }, [across, down]) {
  const range = (scale, span) => {
    const [low, high] = span.map((pixel) => scale.place(pixel)).sort((a, b) => a - b);
    // Any closer, and the ticks would run out of digits.
    return high - low > 1e-7 * Math.max(Math.abs(high), 1e-3) ? [low, high] : scale.range;
  };
  if (across) plot.zoom.x = range(panel.x, across);
  if (down) plot.zoom.y[index] = range(panel.y, down);
  if (across || down) plot.draw();
}

function pan(plot, { from, panel, index }, to) {
  const moved = (scale, way) => scale.range.map((end) => end - (to[way] - from[way]) / scale.unit);
  plot.zoom.x = moved(panel.x, 0);
  plot.zoom.y[index] = moved(panel.y, 1);
  plot.draw();
}

// Of traces that are equally near, the one drawn on top is described.
function showTip(plot, tip, panel, pointer) {
  let best = null;
  for (const trace of panel?.traces ?? []) {
    const found = MARKS[trace.kind].find(trace, panel, pointer);
    if (found && (!best || found.distance <= best.distance)) best = { ...found, colour: trace.colour };
  }
  tip.hidden = !best;
  if (!best) return;
  tip.textContent = best.lines.join("\n");
  const [x, y] = pointer;
  const left = x + 14 + tip.offsetWidth > plot.width ? x - 14 - tip.offsetWidth : x + 14;
  const top = plot.bar.offsetHeight + y - tip.offsetHeight / 2;
  Object.assign(tip.style, { left: `${Math.max(0, left)}px`, top: `${top}px`, borderColor: best.colour });
}
