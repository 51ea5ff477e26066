// A symbol's VaR against the horizon: a column for each side, with a mark at its ES.

import { frame } from "./charts.js";
import { bp, byId, day, empty, minute, show, svg } from "./dom.js";

const brief = (size) => (size < 999.5 ? size.toFixed(0) : `${(size / 1000).toFixed(1)}k`);

export function showHorizons(risk) {
  const horizons = risk ? [["next bar", risk], ...Object.entries(risk.horizons)] : [];
  byId("ahead").hidden = horizons.length < 2 && !risk?.short;
  const box = byId("horizons");
  if (byId("ahead").hidden) return show(box);
  byId("short-key").hidden = !risk.short;

  const sides = risk.short ? ["long", "short"] : ["long"];
  const columns = horizons.flatMap(([name, horizon], index) =>
    sides.map((side, turn) => ({ ...horizon, ...(side === "short" && horizon.short), name, side, place: index + 0.1 + (0.8 * turn) / sides.length })),
  );
  const known = columns.filter((column) => column.var !== null);
  if (!known.length) return show(box, empty("No forecast yet."));

  const { x, y, slot, draw } = frame(box, horizons.length, known.map((column) => 1e4 * column.es), [], minute);
  const width = (0.8 * slot) / sides.length - 2;
  const marks = known.map((column) => {
    const [left, top, mark] = [x(column.place), y(1e4 * Math.max(column.var, 0)), y(1e4 * column.es)];
    const label = y(0) - top > 15 ? { class: "inside", y: top + 11 } : { y: mark - 3 };
    const span = `${day(column.start)} ${minute(column.start)} to ${day(column.end)} ${minute(column.end)}`;
    const standing = column.status === "ready" ? "" : ` (${column.status}: ${column.reason})`;
    return svg(
      "g",
      { class: `${column.side}${standing && " unready"}` },
      svg("title", {}, `${column.name}, ${column.side}, ${span}: VaR ${bp(column.var)} bp, ES ${bp(column.es)} bp${standing}`),
      svg("rect", { x: left, width, y: top, height: y(0) - top }),
      svg("path", { class: "line es", d: `M${left} ${mark}h${width}` }),
      svg("text", { x: left + width / 2, "text-anchor": "middle", ...label }, brief(1e4 * column.var)),
    );
  });
  const names = horizons.map(([name], index) => svg("text", { x: x(index + 0.5), y: y(0) + 16, "text-anchor": "middle" }, name));
  draw(...marks, ...names);
}
