// One chart in the page: which traces and ranges it shows, and how its panels are laid out and drawn.
const MARGIN = 8;
const PANEL_GAP = 22;

class Plot {
  constructor(holder, chart) {
    this.holder = holder;
    this.chart = chart;
    this.hidden = new Set(chart.traces.filter((trace) => trace.hidden).map((trace) => trace.name));
    this.bar = html("div", { class: "bar" });
    this.picture = svg("svg", { role: "img", "aria-label": chart.title, "font-family": FONT, "font-size": 12, fill: TEXT_COLOUR });
    holder.append(this.bar, this.picture);
    this.reset();
    const observer = new ResizeObserver(() => {
      if (!holder.isConnected) observer.disconnect();
      else if (holder.clientWidth !== this.width) requestAnimationFrame(() => this.draw());
    });
    observer.observe(holder);
  }

  // An axis that has no range of the reader's choosing fits the traces that are shown.
  reset() {
    this.zoom = { x: null, y: [] };
    this.draw();
  }

  draw() {
    const { height, reach } = this.chart;
    this.width = this.holder.clientWidth;
    if (!this.width) return;
    this.panels = reach ? this.layOutDrawing() : this.layOutPanels();
    this.picture.setAttribute("viewBox", `0 0 ${this.width} ${height}`);
    this.picture.replaceChildren(...(reach ? [] : this.axes()), ...this.panels.map(drawTraces));
  }

  layOutPanels() {
    const { chart, zoom } = this;
    const shown = chart.traces.filter((trace) => !this.hidden.has(trace.name));
    const below = 22 + (chart.x.clock ? 14 : 0) + (chart.x.title ? 18 : 0);
    const room = chart.height - MARGIN - below - PANEL_GAP * (chart.panels.length - 1);
    const shares = chart.panels.reduce((sum, axis) => sum + axis.share, 0);
    let top = MARGIN;
    const panels = chart.panels.map((axis, index) => {
      const traces = shown.filter((trace) => trace.panel === index);
      const bottom = top + (room * axis.share) / shares;
      const range = zoom.y[index] ?? fullRange(axis, traces.map((trace) => trace.y));
      const y = axis.labels ? new Scale(axis, range, top, bottom) : new Scale(axis, range, bottom, top);
      const ticks = y.ticks(axis.labels ? 13 : 32).map(([value, text]) => [value, shortened(text, 0.4 * this.width)]);
      const panel = { traces, y, ticks, top, bottom };
      top = bottom + PANEL_GAP;
      return panel;
    });
    const widest = Math.max(24, ...panels.flatMap((panel) => panel.ticks.map(([, text]) => widthOf(text))));
    const left = widest + MARGIN + (chart.panels.some((axis) => axis.title) ? 22 : 0);
    const range = zoom.x ?? fullRange(chart.x, (chart.x.clock ? chart.traces : shown).map((trace) => trace.x));
    const x = new Scale(chart.x, range, left, this.width - MARGIN);
    return panels.map((panel) => ({ ...panel, x }));
  }

  // Both directions share one scale, so that a circle stays round, and the sides keep room for labels.
  layOutDrawing() {
    const { traces, reach, height } = this.chart;
    const ranges = [this.zoom.x, this.zoom.y[0]].map((range) => range ?? [-reach, reach]);
    const lengths = [this.width, height];
    const names = traces.flatMap((trace) => trace.labels ?? []);
    const room = [Math.max(this.width / 2, this.width - 2 * Math.max(0, ...names.map(widthOf))), height];
    const step = Math.max(...ranges.map(([low, high], index) => (high - low) / room[index]));
    const [across, up] = ranges.map(([low, high], index) => [-1, 1].map((side) => (low + high + side * step * lengths[index]) / 2));
    return [{ traces, x: new Scale({}, across, 0, this.width), y: new Scale({}, up, height, 0), top: 0, bottom: height }];
  }

  axes() {
    const { x, bottom: foot } = this.panels.at(-1);
    const room = x.axis.labels ? 24 + Math.max(...x.axis.labels.map(widthOf)) : 70;
    const across = x.ticks(room, this.chart.traces.map((trace) => trace.x));
    const rule = (d, zero) => svg("path", { d, stroke: zero ? "#d5dae2" : "#edf0f4" });
    const parts = [];
    for (const { y, ticks, top, bottom } of this.panels) {
      for (const [value, text] of ticks) {
        if (!y.axis.labels) parts.push(rule(`M${x.start},${y.pixel(value)}H${x.end}`, value === 0));
        parts.push(label(text, x.start - 6, y.pixel(value), "end", { class: "ytick" }));
      }
      if (!(x.axis.labels && y.axis.labels)) parts.push(...across.map(([value]) => rule(`M${x.pixel(value)},${top}V${bottom}`)));
      if (y.axis.title) parts.push(label(y.axis.title, -(top + bottom) / 2, MARGIN, "middle", { transform: "rotate(-90)" }));
    }
    for (const [value, ...lines] of across) {
      const half = Math.max(...lines.map(widthOf)) / 2;
      const middle = clamp(x.pixel(value), half, this.width - half);
      parts.push(...lines.map((text, row) => label(text, middle, foot + 13 + 14 * row, "middle", { class: "xtick" })));
    }
    if (x.axis.title) parts.push(label(x.axis.title, (x.start + x.end) / 2, this.chart.height - MARGIN, "middle"));
    return parts;
  }
}

// An inner svg element cuts off all that lies outside it.
function drawTraces(panel) {
  const area = { x: panel.x.start, y: panel.top, width: panel.x.length, height: panel.y.length };
  const traces = panel.traces.map((trace) => svg("g", { class: "trace" }, MARKS[trace.kind].draw(trace, panel)));
  return svg("svg", { ...area, class: "panel", viewBox: Object.values(area).join(" ") }, traces);
}
