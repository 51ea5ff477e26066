// The latest warnings, breaches and wide spreads, newest first.

import { badge, bp, byId, day, html, link, second, show, ticks } from "./dom.js";

export function showAlerts(alerts) {
  const items = alerts.map(item);
  show(byId("alerts"), ...(items.length ? items : [html("li", { class: "empty" }, "None since the monitor started.")]));
}

function item(alert) {
  const wide = alert.kind === "wide_spread";
  const sizes = wide
    ? `${ticks(alert.actual)} ticks, forecast ${ticks(alert.forecast)}`
    : `${bp(alert.loss)} bp, VaR ${bp(alert.var)}`;
  const today = day(alert.time) === day(Date.now() * 1e6);
  return html(
    "li",
    { class: alert.replayed ? "replayed" : "" },
    html("time", {}, today ? second(alert.time) : `${day(alert.time)} ${second(alert.time)}`),
    badge(wide ? "wide" : alert.kind),
    link(alert.symbol),
    html("span", {}, ...(alert.replayed ? [badge("replayed"), " "] : []), sizes),
  );
}
