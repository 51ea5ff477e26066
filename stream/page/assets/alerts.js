// The latest warnings, breaches, wide spreads, market events and bad nights, newest first.

import { badge, bp, byId, day, html, link, second, show, ticks } from "./dom.js";

export function showAlerts(alerts) {
  const items = alerts.map(item);
  show(byId("alerts"), ...(items.length ? items : [html("li", { class: "empty" }, "None since the monitor started.")]));
}

function item(alert) {
  const kind = alert.move != null ? "market" : { wide_spread: "wide", overnight_breach: "night", likely_split: "split" }[alert.kind] ?? alert.kind;
  const today = day(alert.time) === day(Date.now() * 1e6);
  return html(
    "li",
    { class: alert.replayed ? "replayed" : "" },
    html("time", {}, today ? second(alert.time) : `${day(alert.time)} ${second(alert.time)}`),
    badge(kind),
    link(alert.symbol),
    html("span", {}, ...(alert.replayed ? [badge("replayed"), " "] : []), ...(alert.status === "degraded" && kind !== "split" ? [badge("degraded"), " "] : []), sizes(kind, alert)),
  );
}

function sizes(kind, alert) {
  if (kind === "market") return alert.reason;
  if (kind === "wide") return `${ticks(alert.actual)} ticks, forecast ${ticks(alert.forecast)}`;
  if (kind === "split") return `undeclared? ${+alert.likely_split.toPrecision(3)} shares for 1`;
  const loss = kind === "night" ? Math.abs(alert.loss) : alert.loss;
  return `${alert.side === "short" ? "short " : ""}${bp(loss)} bp, VaR ${bp(alert.var)}`;
}
