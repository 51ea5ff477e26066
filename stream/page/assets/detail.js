// One symbol in depth: its figures, its two charts, its drivers and its models.

import { drawLosses, drawSpreads } from "./charts.js";
import { badge, bp, byId, day, empty, html, minute, percent, price, show, ticks } from "./dom.js";
import { showHorizons } from "./horizons.js";
import { isOld } from "./ranking.js";

const DRIVERS_SHOWN = 4;

export function showDetail(symbol, detail) {
  show(byId("name"), symbol ?? "No symbol yet");
  for (const panel of document.querySelectorAll(".of-symbol")) {
    panel.classList.toggle("old", Boolean(detail) && isOld(detail.headline));
  }
  if (!detail) {
    showHorizons(null);
    const parts = ["standing", "figures", "losses-readout", "spread-standing", "spreads", "drivers", "models"];
    for (const id of parts) show(byId(id));
    show(byId("losses"), empty(symbol ? "The monitor has no forecast for this symbol." : "Waiting for the first ticks."));
    return;
  }
  const { headline, risk } = detail;
  const bar = `${headline.closed ? "Market closed. " : ""}For ${day(risk.start)} ${minute(risk.start)}–${minute(risk.end)}`;
  const reason = headline.reason ?? risk.reason;
  show(byId("standing"), badge(headline.status), ` ${bar}, by ${risk.model}${reason ? `: ${reason}` : ""}`);
  show(byId("figures"), ...figures(detail));
  showHorizons(risk);
  drawLosses(byId("losses"), byId("losses-readout"), detail.bars, risk);
  showSpread(detail);
  show(byId("drivers"), ...drivers(risk.drivers));
  show(byId("models"), ...Object.entries(risk.models).map(model));
}

function figures({ headline, risk }) {
  const figure = (name, value, unit, kind = "") =>
    html("div", { class: kind }, html("dt", {}, name), html("dd", {}, value, html("small", {}, value === "–" ? "" : unit)));
  const amount = (risk.var_amount ?? risk.short?.var_amount)?.toLocaleString("en-GB", { maximumFractionDigits: 0 });
  return [
    figure(`${percent(risk.level)} VaR`, bp(risk.var), "bp", "var"),
    figure("Expected shortfall", bp(risk.es), "bp", "es"),
    ...(risk.short ? [figure("Short side's VaR", bp(risk.short.var), "bp", "short")] : []),
    figure("Last bar's loss", bp(headline.loss), "bp", headline.alert === "breach" ? "breach" : ""),
    figure("Price at VaR", price(risk.var_price), risk.reference ? `from ${price(risk.reference)}` : ""),
    figure("VaR with half the spread", bp(risk.liquidity_var), "bp"),
    ...(amount ? [figure("VaR of the position", amount, "")] : []),
  ];
}

function showSpread({ headline, spread, spreads }) {
  const stale = spread?.status === "stale";
  byId("liquidity").classList.toggle("old", stale);
  const standing = byId("spread-standing");
  if (!spread) show(standing);
  else if (stale && headline.closed) show(standing, badge("closed"));
  else if (spread.status !== "ready") show(standing, badge(spread.status), html("span", { title: spread.reason }, ` ${spread.reason}`));
  else show(standing, `${ticks(spread.actual)} now, ${ticks(spread.ahead[0])} next, up to ${ticks(spread.upper)}`);
  drawSpreads(byId("spreads"), spreads, (!stale && spread?.ahead) || []);
}

function drivers(all) {
  if (!all.length) return [html("li", { class: "empty" }, "Nothing stands out.")];
  const largest = Math.max(all[0].share, 0.25);
  return all.slice(0, DRIVERS_SHOWN).map(({ name, share }) =>
    html(
      "li",
      { title: `${name} raises VaR by about ${Math.round(100 * Math.expm1(share))}%` },
      html("span", {}, name.replaceAll("_", " ")),
      html("meter", { max: largest, value: share }),
      html("b", {}, `×${Math.exp(share).toFixed(2)}`),
    ),
  );
}

function model([name, { status, reason, coverage, ...forecast }]) {
  const record = coverage
    ? html(
        "td",
        { class: `light ${coverage.traffic_light}`, title: `Of the last ${coverage.bars} bars: ${coverage.traffic_light}` },
        `${(100 * coverage.breach_rate).toFixed(1)}%`,
      )
    : html("td", {}, "–");
  return html(
    "tr",
    {},
    html("th", { scope: "row", class: status === "ready" ? "" : status, title: reason ?? status }, name, status === "ready" ? "" : ` (${status})`),
    html("td", {}, bp(forecast.var)),
    html("td", {}, bp(forecast.es)),
    record,
  );
}
