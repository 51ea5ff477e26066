// The portfolios: each one's VaR against its limit, and for the chosen one its losses and who contributes its risk.

import { frame } from "./charts.js";
import { addressOf, badge, byId, day, empty, html, minute, money, percent, second, show, sizeOf, svg } from "./dom.js";
import { offerWhatIf } from "./what-if.js";

const ROW_PIXELS = 19;
const SLOT_PIXELS = 11;

const use = (row) => (row.limit && row.var !== null ? row.var / row.limit : null);

/** The one that was asked for, or else the nearest to its limit, or else the first. */
export function chosenPortfolio(rows) {
  const pinned = new URLSearchParams(location.hash.slice(1)).get("portfolio");
  const nearest = rows.reduce((best, row) => ((use(row) ?? 0) > (use(best) ?? 0) ? row : best), rows[0]);
  return (rows.find((row) => row.portfolio === pinned) ?? nearest)?.portfolio;
}

export function showPortfolios(rows, detail) {
  byId("portfolios").hidden = !rows.length;
  if (!detail) return;
  const { headline, risk } = detail;
  show(byId("portfolio-rows"), ...rows.map((row) => line(row, row.portfolio === risk.portfolio)));
  show(byId("portfolio-alerts"), ...detail.alerts.map(alert));
  show(byId("portfolio-name"), risk.portfolio);
  const bar = ` For ${day(risk.start)} ${minute(risk.start)}–${minute(risk.end)}`;
  show(byId("portfolio-standing"), badge(risk.status), risk.reason ? `${bar}: ${risk.reason}` : bar);
  show(byId("portfolio-notes"), ...detail.notes.map(([symbol, why]) => html("li", {}, html("b", {}, symbol), `: ${why}`)));
  show(byId("portfolio-figures"), ...figures(headline, risk));
  for (const panel of document.querySelectorAll(".of-portfolio")) panel.classList.toggle("old", risk.status === "stale");
  drawLosses(byId("portfolio-losses"), detail);
  drawParts(byId("parts"), detail);
  offerWhatIf(risk.portfolio);
}

function line(row, selected) {
  const share = use(row);
  const depth = row.portfolio.split("/").length - 1;
  const name = `${"\u2003".repeat(depth)}${row.portfolio.split("/").at(-1)}`;
  const meter = html("meter", { max: 1, value: Math.min(share ?? 0, 1) });
  return html(
    "tr",
    { class: `${selected ? "selected" : ""} ${row.status === "stale" ? "old" : ""}` },
    html("th", { scope: "row" }, html("a", { href: addressOf(row.portfolio, "portfolio"), title: row.portfolio }, name)),
    html("td", {}, badge(row.status, row.reason)),
    html("td", {}, money(row.var)),
    html("td", { class: share > 1 ? "over" : "" }, ...(share === null ? ["–"] : [meter, ` ${Math.round(100 * share)}%`])),
    html("td", { class: row.loss > row.var ? "over" : "" }, money(row.loss)),
  );
}

function alert(each) {
  const kind = each.kind.replace("portfolio_", "");
  const limit = `VaR ${money(each.var)} ${each.over ? "over" : "under"} ${money(each.limit)}`;
  return html(
    "li",
    { class: each.replayed ? "replayed" : "" },
    html("time", {}, second(each.time)),
    html("span", { class: `badge ${kind === "limit" ? (each.over ? "red" : "green") : kind}` }, kind),
    html("a", { href: addressOf(each.portfolio, "portfolio") }, each.portfolio),
    html("span", {}, kind === "limit" ? limit : `${money(each.loss)}, VaR ${money(each.var)}`),
  );
}

function figures(headline, risk) {
  const figure = (name, value, unit, kind = "") =>
    html("div", { class: kind }, html("dt", {}, name), html("dd", {}, money(value), html("small", {}, unit ?? "")));
  const over = use(headline) > 1;
  return [
    figure(`${percent(risk.level)} VaR`, risk.var, risk.limit ? `of ${money(risk.limit)}` : risk.currency, over ? "breach" : "var"),
    figure("Expected shortfall", risk.es, risk.currency, "es"),
    figure("Running loss", headline.loss, "", headline.loss > risk.var ? "breach" : ""),
    ...Object.entries(risk.horizons).map(([name, further]) => figure(`VaR, ${name}`, further.var)),
    figure("Gross", risk.gross, `net ${money(risk.net)}`),
  ];
}

/** The closed bars, and then the open one with its running loss. */
function drawLosses(box, { bars: allBars, risk, headline }) {
  const bars = allBars.slice(-Math.floor(sizeOf(box)[0] / SLOT_PIXELS));
  const points = [...bars, { start: risk.start, loss: headline.loss, var: risk.var }];
  const largest = Math.max(risk.limit ?? 0, ...points.flatMap((point) => [Math.abs(point.loss), point.var]));
  const [unit, word] = [[1e9, "billions"], [1e6, "millions"], [1e3, "thousands"]].find(([size]) => largest >= 2 * size) ?? [1, ""];
  show(byId("portfolio-unit"), [word, risk.currency].filter(Boolean).join(" of "));
  const scaled = (value) => (value === null ? null : value / unit);
  const [losses, vars] = ["loss", "var"].map((key) => points.map((point) => scaled(point[key])));
  const slots = Math.max(points.length, 24);
  const limits = Array(slots).fill(scaled(risk.limit));
  const ends = bars.map((_, index) => points[index + 1].start);
  const { x, y, slot, steps, band, draw } = frame(box, slots, [...losses, ...vars, ...limits], ends, minute);
  const columns = losses.flatMap((loss, index) => {
    if (loss === null) return [];
    const kind = vars[index] !== null && loss > vars[index] ? "breach" : loss > 0 ? "loss" : "gain";
    const [top, base] = [y(Math.max(loss, 0)), y(Math.min(loss, 0))];
    return [svg("rect", { class: kind, x: x(index + 0.18), width: 0.64 * slot, y: top, height: Math.max(base - top, 1) })];
  });
  draw(band("future", bars.length, points.length), ...columns, steps("limit", limits), steps("var", vars));
}

/** A bar for each part of the VaR, and a notch at each holding's VaR alone. */
function drawParts(box, { contributions, children, holdings }) {
  if (!contributions.length) return show(box, empty("Nothing is measured yet."));
  const [width, height] = sizeOf(box);
  const room = Math.floor(height / ROW_PIXELS);
  const groups = children.slice(0, Math.floor(room / 3)).map((child) => ({ ...child, name: `${child.portfolio.split("/").at(-1)}/` }));
  const own = contributions.slice(0, room - groups.length).map((part) => ({ ...part, name: part.symbol }));
  const parts = [groups, own].flatMap((some) => some.sort((a, b) => b.var - a.var));
  show(byId("parts-count"), own.length < holdings ? `${own.length} of ${holdings} holdings` : "");
  const [low, high] = [Math.min(0, ...parts.map((part) => part.var)), Math.max(...parts.flatMap((part) => [part.var, part.standalone ?? 0]))];
  const x = (value) => 84 + ((value - low) / (high - low || 1)) * (width - 84 - 64);
  const rows = parts.map((part, index) => {
    const top = index * ROW_PIXELS;
    const bar = { x: x(Math.min(part.var, 0)), width: Math.max(Math.abs(x(part.var) - x(0)), 1), y: top + 4, height: 11 };
    const alone = part.standalone === undefined ? [] : [svg("rect", { class: "alone", x: x(part.standalone) - 1, width: 2, y: top + 2, height: 15 })];
    return svg(
      "g",
      {},
      svg("title", {}, `${part.portfolio ?? part.symbol}: exposure ${money(part.exposure)}, ES ${money(part.es)}, alone ${money(part.standalone)}`),
      svg("text", { x: 0, y: top + 14 }, part.name.length > 11 ? `${part.name.slice(0, 10)}…` : part.name),
      svg("rect", { class: part.var < 0 ? "hedge" : "var", ...bar }),
      ...alone,
      svg("text", { x: width, y: top + 14, "text-anchor": "end" }, money(part.var)),
    );
  });
  show(box, svg("svg", { width, height }, svg("line", { class: "zero", x1: x(0), x2: x(0), y1: 0, y2: parts.length * ROW_PIXELS }), ...rows));
}
