// The what-if form: trades and shocks go to the monitor, and its answer stays until the next question.

import { badge, byId, day, html, minute, money, ownAddress, second, show } from "./dom.js";

let portfolio = null;
let round = 0;

export function offerWhatIf(name) {
  if (name === portfolio) return;
  [portfolio, round] = [name, round + 1];
  show(byId("answer"), html("p", { class: "note" }, "Nothing is traded. A shock moves the other symbols too."));
}

/** "AAPL 100, QQQ -50" as pairs. Shocks are in per cent. */
function pairs(text, example, percent) {
  const items = text.replaceAll("−", "-").split(",").map((item) => item.trim()).filter(Boolean);
  return items.map((item) => {
    const [, symbol, number, sign] = item.match(/^(.+?)\s*[\s=]\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(%?)$/i) ?? [];
    if (!symbol || !Number.isFinite(+number) || Boolean(sign) !== percent) throw new Error(`“${item}” is not like ${example}`);
    return [symbol, percent ? number / 100 : +number];
  });
}

async function ask() {
  const trades = pairs(byId("trades").value, "AAPL 100", false).map(([symbol, quantity]) => ({ symbol, quantity }));
  const shocks = Object.fromEntries(pairs(byId("shocks").value, "SPY -5%", true));
  const response = await fetch(ownAddress("api/what-if"), {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ portfolio, trades, shocks }),
    signal: AbortSignal.timeout(20_000),
  });
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.error ?? `HTTP ${response.status}`);
  return answer;
}

function answered({ before, after, stress }) {
  const row = (name, old, fresh, over = false) =>
    html("tr", {}, html("th", { scope: "row", title: name }, name), html("td", {}, money(old)), html("td", { class: over ? "over" : "" }, money(fresh)));
  const rows = [
    row("VaR", before.var, after.var, after.limit !== null && after.var > after.limit),
    row("ES", before.es, after.es),
    ...(stress.loss === null ? [] : [row("Loss in the shock", stress.before, stress.loss)]),
    ...stress.worst_bars.slice(0, 1).map((bar) => row(`Worst bar, ${day(bar.end)} ${minute(bar.end)}`, bar.before, bar.loss)),
    ...stress.worst_days.slice(0, 1).map((worst) => row(`Worst day, ${worst.day}`, worst.before, worst.loss)),
  ];
  const head = html("tr", {}, ...[`At ${second(Date.now() * 1e6)}`, "Before", "After"].map((title) => html("th", {}, title)));
  const lacking = stress.incomplete.length ? [html("p", { class: "note" }, `Short of history: ${stress.incomplete.join(", ")}`)] : [];
  const standing = after.status === "ready" ? [] : [html("p", { class: "note" }, badge(after.status), ` ${after.reason}`)];
  return [...standing, html("table", {}, html("thead", {}, head), html("tbody", {}, ...rows)), ...lacking];
}

byId("question").addEventListener("submit", async (event) => {
  event.preventDefault();
  const own = ++round;
  const parts = await ask().then(answered, (error) => [
    html("p", { class: "over", role: "alert" }, error.name === "Error" ? error.message : "No answer from the monitor"),
  ]);
  if (own === round) show(byId("answer"), ...parts);
});
