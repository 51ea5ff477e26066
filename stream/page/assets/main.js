// Polls the monitor, hands the answers to the panels, and says loudly when they cannot be trusted.

import { showAlerts } from "./alerts.js";
import { showDetail } from "./detail.js";
import { byId, html, ownAddress, second, show, zoned } from "./dom.js";
import { showNetwork } from "./network.js";
import { chosenPortfolio, showPortfolios } from "./portfolio.js";
import { isOld, riskiest, showRanking } from "./ranking.js";
import { noteTiming, showTiming } from "./timing.js";

const POLL_MS = 1000;
const PATIENCE_MS = 5000;

let latest = null;
let answered = Date.now();
let failure = null;
let round = 0;
let timer;

const pinned = () => new URLSearchParams(location.hash.slice(1)).get("symbol");

async function ask(view, name) {
  if (name === undefined) return null;
  const address = ownAddress(`page/${view}?${new URLSearchParams(name ? { name } : {})}`);
  const response = await fetch(address, { signal: AbortSignal.timeout(4 * PATIENCE_MS) });
  if (!response.ok) throw new Error(response.status === 401 ? "The token was refused" : `HTTP ${response.status}`);
  return response.json();
}

async function poll() {
  clearTimeout(timer);
  const own = ++round;
  try {
    const overview = await ask("overview", "");
    const symbol = pinned() ?? riskiest(overview.symbols);
    const chosen = overview.baskets.find((name) => name === byId("basket").value) ?? overview.baskets[0];
    const asked = [ask("symbol", symbol), ask("basket", chosen), ask("portfolio", chosenPortfolio(overview.portfolios))];
    const [detail, basket, portfolio] = await Promise.all(asked);
    if (own !== round) return;
    latest = { overview, symbol, detail, basket, portfolio };
    noteTiming(overview);
    draw();
    [answered, failure] = [Date.now(), null];
  } catch (error) {
    if (own !== round) return;
    failure = error.name === "Error" ? error.message : "No answer from the monitor";
  }
  showStanding();
  timer = setTimeout(poll, POLL_MS);
}

function draw() {
  if (!latest) return;
  const { overview, symbol, detail, basket } = latest;
  showPortfolios(overview.portfolios, latest.portfolio);
  showCounts(overview.symbols);
  showRanking(overview.symbols, symbol);
  showAlerts(overview.alerts);
  showDetail(symbol, detail);
  showTiming(overview);
  showNetwork(overview.baskets, basket, overview.symbols);
  byId("follow").hidden = pinned() === null;
}

function showCounts(symbols) {
  const count = (name, key, rows) => [name, rows.filter((row) => row[key] === name).length];
  const current = symbols.filter((row) => !isOld(row));
  const counts = [
    ...["breach", "warning"].map((name) => count(name, "alert", current)),
    ...["stale", "degraded", "warming"].map((name) => count(name, "status", symbols)),
  ];
  const words = { breach: "breached in the last bar", warning: "newly past VaR" };
  show(
    byId("counts"),
    html("span", {}, html("b", {}, symbols.length), symbols.length === 1 ? " symbol" : " symbols"),
    ...counts
      .filter(([, number]) => number)
      .map(([name, number]) => html("span", {}, html("b", { class: name }, number), ` ${words[name] ?? name}`)),
  );
}

/** `level` is "down" or "behind" when nothing on the page is current, "unfed" when no forecast is, and "partly" when some are in doubt. */
function standing() {
  const age = Date.now() - answered;
  if (failure || age > PATIENCE_MS) {
    const since = latest ? ` These figures are from ${second(answered * 1e6)}, ${Math.round(age / 1000)} s ago.` : "";
    return { level: "down", phase: "stale", text: `${failure ?? "No answer from the monitor"}.${since}` };
  }
  if (!latest) return { level: "", phase: "connecting", text: "" };
  const { service, symbols } = latest.overview;
  const problems = service.problems.join(" · ");
  if (!service.ready) {
    const [level, phase] = service.healthy ? ["behind", service.phase] : ["down", "stalled"];
    return { level, phase, text: `The monitor is ${phase}, so these figures are not current. ${problems}` };
  }
  const stale = symbols.filter((row) => isOld(row) && !row.closed);
  const reason = stale[0]?.reason;
  const why = reason && stale.every((row) => row.reason === reason) && !problems.includes(reason) ? `: ${reason}` : "";
  if (stale.length && stale.length === symbols.length) {
    return { level: "unfed", phase: "stale", text: `Every forecast is stale${why}. ${problems}` };
  }
  const text = stale.length ? `Forecasts are stale for ${stale.length} of ${symbols.length} symbols${why}. ${problems}` : problems;
  return { level: text ? "partly" : "live", phase: "live", text };
}

function showStanding() {
  const { level, phase, text } = standing();
  document.body.dataset.level = level;
  document.title = phase === "live" ? "Tailwatch" : `${phase.toUpperCase()} · Tailwatch`;
  show(byId("phase"), phase);
  show(byId("banner"), text);
  byId("banner").hidden = !text;
  if (latest) show(byId("clock"), `Updated ${zoned(answered * 1e6)}`);
}

addEventListener("hashchange", poll);
addEventListener("resize", draw);
document.addEventListener("visibilitychange", poll);
byId("basket").addEventListener("change", poll);
byId("follow").addEventListener("click", () => (location.hash = ""));
// On a timer of its own, since a request that hangs never comes back to say so.
setInterval(showStanding, POLL_MS);
poll();
