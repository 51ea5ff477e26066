// For each kind of trace in charts.py: `draw` gives its elements, `key` its sample in the legend, and `find` what the
// pointer is on, as { distance, lines }. A panel has the scales `x` and `y`, and the `traces` that it shows.
const POINTER_REACH = 24;

function pixels(trace, panel) {
  return trace.x.map((x, index) => [panel.x.pixel(x), panel.y.pixel(trace.y[index])]);
}

function known([x, y]) {
  return Number.isFinite(x + y);
}

// A missing point breaks the line. Each stretch opens with a step of no length, so that a lone point shows.
function route(points) {
  const step = (point, index) => {
    const place = point.map((pixel) => pixel.toFixed(1));
    return index && known(points[index - 1]) ? `L${place}` : `M${place}h0`;
  };
  return points.map((point, index) => (known(point) ? step(point, index) : "")).join("");
}

function stroke(trace, points) {
  return svg("path", {
    class: "line", d: route(points), fill: "none", stroke: trace.colour, "stroke-width": trace.width,
    "stroke-linejoin": "round", "stroke-linecap": "round", "stroke-dasharray": trace.dashed ? "7 7" : "none",
  });
}

function dots(trace, points) {
  return points.filter(known).map(([cx, cy]) => svg("circle", { class: "point", cx, cy, r: 2.6, fill: trace.colour }));
}

function line(trace, points) {
  return [stroke(trace, points), ...(trace.dots ? dots(trace, points) : [])];
}

function box(x, y, width, height, fill, opacity = 1) {
  return svg("rect", { x, y, width, height, fill, "fill-opacity": opacity });
}

function nearest(trace, panel, [x, y], describe) {
  let [found, distance] = [-1, POINTER_REACH];
  pixels(trace, panel).forEach(([across, down], index) => {
    const away = Math.hypot(across - x, down - y);
    if (away < distance && panel.x.holds(across) && panel.y.holds(down)) [found, distance] = [index, away];
  });
  return found < 0 ? null : { distance, lines: describe(found) };
}

function nearestValue(trace, panel, pointer) {
  const describe = (index) => [trace.name, panel.x.describe(trace.x[index]), panel.y.describe(trace.y[index])];
  return trace.name ? nearest(trace, panel, pointer, describe) : null;
}

// Where in its row a trace's bar starts, and how thick it is, as shares of the row.
function lane(trace, panel) {
  const thickness = 0.8 / panel.traces.length;
  return [panel.traces.indexOf(trace) * thickness - 0.4, thickness];
}

const MARKS = {
  Line: {
    draw: (trace, panel) => line(trace, pixels(trace, panel)),
    key: (trace) => [stroke(trace, [[2, 6], [24, 6]]), ...dots(trace, trace.dots ? [[13, 6]] : [])],
    find: nearestValue,
  },
  Dots: {
    draw: (trace, panel) => dots(trace, pixels(trace, panel)),
    key: (trace) => dots(trace, [[13, 6]]),
    find: nearestValue,
  },
  Band: {
    draw: (trace, panel) => [svg("path", { d: route(pixels(trace, panel)), fill: trace.colour, "fill-opacity": 0.25 })],
    key: (trace) => [box(2, 1, 22, 10, trace.colour, 0.25)],
    find: () => null,
  },
  Bars: {
    draw(trace, panel) {
      const [offset, thickness] = lane(trace, panel).map((share) => share * panel.y.unit);
      const zero = panel.x.pixel(0);
      return pixels(trace, panel).map(([x, y]) => box(Math.min(zero, x), y + offset, Math.abs(x - zero), thickness, trace.colour));
    },
    key: (trace) => [box(8, 1, 10, 10, trace.colour)],
    find(trace, panel, [, y]) {
      const [offset, thickness] = lane(trace, panel);
      const place = panel.y.place(y) - offset;
      const index = trace.y.findIndex((row) => place >= row && place < row + thickness);
      return index < 0 ? null : { distance: 0, lines: [trace.name, panel.y.describe(trace.y[index]), numeral(trace.x[index])] };
    },
  },
  Cells: {
    draw(trace, { x, y }) {
      const width = x.unit - Math.min(1, x.unit / 4);
      return trace.percent.flatMap((shares, row) => shares.map((share, column) => box(
        x.pixel(column - 0.5), y.pixel(row - 0.5) + 1, width, Math.max(1, y.unit - 2), trace.colour, 0.07 + 0.0093 * share,
      )));
    },
    find(trace, panel, [x, y]) {
      const [column, row] = [Math.round(panel.x.place(x)), Math.round(panel.y.place(y))];
      const share = trace.percent[row]?.[column];
      if (share === undefined) return null;
      return { distance: 0, lines: [panel.y.describe(row), panel.x.describe(column), `${trace.meaning} ${share}%`] };
    },
  },
  Arrow: {
    draw(trace, panel) {
      const points = pixels(trace, panel);
      const [[fromX, fromY], [x, y]] = points.slice(-2);
      const degrees = (Math.atan2(y - fromY, x - fromX) * 180) / Math.PI;
      const transform = `translate(${x} ${y}) rotate(${degrees}) scale(${4 + trace.width})`;
      return [stroke(trace, points), svg("path", { class: "head", d: "M1,0L-0.6,0.8V-0.8Z", fill: trace.colour, transform })];
    },
    find: (trace, panel, pointer) => nearest(trace, panel, pointer, () => [trace.note]),
  },
  Nodes: {
    draw: (trace, panel) => pixels(trace, panel).flatMap(([cx, cy], index) => {
      const [x, y, r] = [trace.x[index], trace.y[index], trace.radii[index]];
      const anchor = x > 0.1 ? "start" : x < -0.1 ? "end" : "middle";
      const style = { fill: trace.colour, "font-size": 13 };
      return [svg("circle", { cx, cy, r, fill: trace.colour }), label(trace.labels[index], cx + x * (r + 5), cy - y * (r + 10), anchor, style)];
    }),
    find: (trace, panel, pointer) => nearest(trace, panel, pointer, (index) => [trace.labels[index]]),
  },
};
