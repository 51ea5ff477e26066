// The charts over time. Each point has a slot of the same width, so a closed market leaves no hole.

import { bp, day, empty, minute, second, show, sizeOf, svg } from "./dom.js";

const MARGIN = { left: 36, right: 6, top: 16, bottom: 20 };
const SLOT_PIXELS = 11;

/** The scales and axes for `slots` points, of which the first `times.length` have a time to label. */
export function frame(box, slots, values, times, clock) {
  const [width, height] = sizeOf(box);
  const known = values.filter((value) => value !== null);
  const [low, top] = [Math.min(0, ...known), Math.max(0, ...known)];
  const high = top > low ? top : low + 1;
  const slot = (width - MARGIN.left - MARGIN.right) / slots;
  const bottom = height - MARGIN.bottom;
  const x = (index) => MARGIN.left + index * slot;
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);

  const axes = [];
  const step = roundStep((high - low) / Math.max(height / 45, Math.min(height / 32, 4)));
  for (let count = Math.ceil(low / step); count * step <= high; count++) {
    const level = y(count * step);
    axes.push(
      svg("line", { class: count ? "grid" : "zero", x1: x(0), x2: x(slots), y1: level, y2: level }),
      svg("text", { x: MARGIN.left - 6, y: level + 4, "text-anchor": "end" }, +(count * step).toPrecision(6)),
    );
  }
  const every = 6 * Math.ceil(90 / slot / 6);
  for (let index = times.length - 1; index >= 0; index -= every) {
    const place = x(index + 1);
    if (place < width - 28) axes.push(svg("text", { x: place, y: height - 4, "text-anchor": "middle" }, clock(times[index])));
  }

  /** A level line across each slot, broken wherever a value is unknown. */
  const steps = (kind, series, first = 0) => {
    const pieces = series.map((value, index) => {
      if (value === null) return "";
      const joined = index > 0 && series[index - 1] !== null;
      return `${joined ? "V" : `M${x(first + index)} `}${y(value)}H${x(first + index + 1)}`;
    });
    return svg("path", { class: `line ${kind}`, d: pieces.join("") });
  };
  const band = (kind, from, to) =>
    svg("rect", { class: kind, x: x(from), width: (to - from) * slot, y: 0, height: bottom });
  const draw = (...marks) => show(box, svg("svg", { width, height }, ...axes, ...marks));
  return { x, y, slot, steps, band, draw };
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((multiple) => multiple * power >= least);
}

/** The closed bars, and then the open one, which has a forecast and no loss yet. */
export function drawLosses(box, readout, allBars, risk) {
  if (!allBars.length && risk.var === null) {
    show(readout);
    return show(box, empty("No bar has closed yet."));
  }
  const bars = allBars.slice(-Math.floor(sizeOf(box)[0] / SLOT_PIXELS));
  const points = [...bars, { end: risk.end, loss: null, var: risk.var, es: risk.es, short_var: risk.short?.var ?? null }];
  const inBp = (key) => points.map((point) => (point[key] === null ? null : 1e4 * point[key]));
  const [losses, vars, shortfalls] = ["loss", "var", "es"].map(inBp);
  const rises = inBp("short_var").map((value) => value && -value);
  const slots = Math.max(points.length, 24);
  const ends = points.map((point) => point.end);
  const { x, y, slot, steps, band, draw } = frame(box, slots, [...losses, ...vars, ...shortfalls, ...rises], ends, minute);

  const breached = (bar) => bar.loss !== null && (bar.loss > (bar.var ?? Infinity) || -bar.loss > (bar.short_var ?? Infinity));
  const columns = bars.flatMap((bar, index) => {
    if (bar.loss === null) return [];
    const kind = breached(bar) ? "breach" : bar.loss > 0 ? "loss" : "gain";
    const [top, base] = [y(Math.max(losses[index], 0)), y(Math.min(losses[index], 0))];
    const place = { x: x(index + 0.18), width: 0.64 * slot, y: top, height: Math.max(base - top, 1) };
    const dot = svg("circle", { class: "breach", cx: x(index + 0.5), cy: bar.loss < 0 ? base + 7 : top - 7, r: 3 });
    return [svg("rect", { class: kind, ...place }), ...(breached(bar) ? [dot] : [])];
  });
  draw(band("future", bars.length, points.length), ...columns, steps("es", shortfalls), steps("var", vars), ...(risk.short ? [steps("short", rises)] : []));

  const describe = () => {
    const point = points[Math.floor((box.pointer - x(0)) / slot)];
    if (!point) return show(readout, `${bars.filter(breached).length} of the last ${bars.length} bars breached`);
    const sizes = `loss ${bp(point.loss)}, VaR ${bp(point.var)}, ES ${bp(point.es)}`;
    show(readout, `To ${day(point.end)} ${minute(point.end)}: ${sizes}${point.replayed ? " (replayed)" : ""}`);
  };
  box.onpointermove = box.onpointerleave = (event) => {
    box.pointer = event.type === "pointermove" ? event.clientX - box.getBoundingClientRect().left : NaN;
    describe();
  };
  describe();
}

export function drawSpreads(box, allSamples, ahead) {
  const samples = allSamples.slice(-Math.floor(sizeOf(box)[0] / 6));
  const [times, actual, forecast] = ["time", "actual", "forecast"].map((key) => samples.map((sample) => sample[key]));
  if (actual.every((value) => value === null)) return show(box, empty("No quotes to sample."));
  const slots = samples.length + ahead.length;
  const { steps, band, draw } = frame(box, slots, [...actual, ...forecast, ...ahead], times, second);
  draw(
    band("future", samples.length, slots),
    steps("loss", actual),
    steps("forecast", forecast),
    steps("ahead", ahead, samples.length),
  );
}

/** `series` has the seconds at each of `times`, by name. */
export function drawTiming(box, times, series) {
  const values = Object.values(series).flat();
  if (values.every((value) => value === null)) return show(box, empty("Nothing to measure yet."));
  const { steps, draw } = frame(box, Math.max(times.length, 30), [1, ...values], times, second);
  draw(...Object.entries(series).map(([name, seconds]) => steps(name, seconds)));
}
