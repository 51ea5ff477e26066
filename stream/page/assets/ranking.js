// The table of symbols. Each keeps its row, and only what has changed is touched, so that hundreds stay cheap.

import { addressOf, badge, bp, byId, html, link, show, ticks } from "./dom.js";

const WORST_FIRST = ["breach", "warning", "stale", "degraded", "warming", "closed", "ready"];

const rows = new Map();
let order = "var";
let shown = { symbols: [], selected: undefined };

export const isOld = (row) => row.status === "stale";

/** The one word that matters most. A fallback's breach is still a breach, but an old one is first of all old. */
const label = (row) => (isOld(row) ? row.status : (row.alert ?? (row.closed ? "closed" : row.status)));

function weight(row, key) {
  if (key === "symbol") return 0;
  return key === "status" ? -WORST_FIRST.indexOf(label(row)) : (row[key] ?? -Infinity);
}

const ranked = (symbols, key) =>
  [...symbols].sort((a, b) => weight(b, key) - weight(a, key) || a.symbol.localeCompare(b.symbol));

export function riskiest(symbols) {
  const byRisk = ranked(symbols, "var");
  return (byRisk.find((row) => !isOld(row)) ?? byRisk[0])?.symbol;
}

export function showRanking(symbols, selected) {
  shown = { symbols, selected };
  const query = byId("search").value.trim().toLowerCase();
  const matches = (row) => row.symbol.toLowerCase().includes(query) || [label(row), row.status].includes(query);
  const wanted = ranked(symbols.filter(matches), order);
  const names = new Set(wanted.map((row) => row.symbol));
  for (const [name, { node }] of rows) {
    if (!names.has(name)) {
      node.remove();
      rows.delete(name);
    }
  }
  const body = byId("symbols");
  let place = body.firstChild;
  for (const row of wanted) {
    const node = update(row, row.symbol === selected);
    if (node === place) place = place.nextSibling;
    else body.insertBefore(node, place);
  }
  show(byId("no-symbols"), wanted.length ? "" : symbols.length ? "No symbol matches." : "Waiting for the first ticks.");
}

function update(row, selected) {
  if (!rows.has(row.symbol)) {
    const cells = Array.from({ length: 5 }, () => html("td"));
    const node = html("tr", {}, html("th", { scope: "row" }, link(row.symbol)), ...cells);
    node.addEventListener("click", () => (location.hash = addressOf(row.symbol)));
    rows.set(row.symbol, { node, cells, content: null });
  }
  const kept = rows.get(row.symbol);
  const content = JSON.stringify([row, selected]);
  if (content !== kept.content) {
    kept.content = content;
    kept.node.className = [selected && "selected", isOld(row) && "old", row.alert].filter(Boolean).join(" ");
    const values = [badge(label(row), row.reason), bp(row.var), bp(row.es), bp(row.loss), ticks(row.spread)];
    kept.cells.forEach((cell, index) => cell.replaceChildren(values[index]));
  }
  return kept.node;
}

const redraw = () => showRanking(shown.symbols, shown.selected);

byId("search").addEventListener("input", redraw);
for (const button of document.querySelectorAll("[data-key]")) {
  button.addEventListener("click", () => {
    order = button.dataset.key;
    document.querySelector("[aria-sort]").removeAttribute("aria-sort");
    button.parentNode.setAttribute("aria-sort", order === "symbol" ? "ascending" : "descending");
    redraw();
  });
}
