// How late things are: each feed's delay, grace and silence, the events' age, and the worst of each since the page opened.

import { drawTiming } from "./charts.js";
import { badge, byId, duration, html, show } from "./dom.js";

const FIGURES = ["delay", "grace", "silence"];
const MOST_SLOTS = 150;

/** A slot is null if no answer came in it. When they run out, each pair becomes one that is twice as long. */
const past = { start: null, slotMs: 2000, slots: [] };

function worst(values) {
  const known = values.filter((value) => value != null);
  return known.length ? Math.max(0, ...known) : null;
}

const worstOf = (points) =>
  Object.fromEntries([...FIGURES, "age"].map((key) => [key, worst(points.map((point) => point?.[key]))]));

export function noteTiming({ feeds = [], ages = {} }) {
  const now = Date.now();
  past.start ??= now;
  const place = () => Math.max(Math.floor((now - past.start) / past.slotMs), 0);
  while (place() >= MOST_SLOTS) {
    const { slots } = past;
    past.slots = Array.from({ length: Math.ceil(slots.length / 2) }, (_, pair) => worstOf(slots.slice(2 * pair, 2 * pair + 2)));
    past.slotMs *= 2;
  }
  while (past.slots.length < place()) past.slots.push(null);
  past.slots[place()] = worstOf([past.slots[place()], ...feeds, { age: worst(Object.values(ages)) }]);
}

export function showTiming({ feeds = [], ages = {} }) {
  const ordered = [...feeds].sort((a, b) => b.stalled - a.stalled || a.topic.localeCompare(b.topic) || a.partition - b.partition);
  show(byId("feeds"), ...ordered.map(row));
  byId("feeds").parentNode.hidden = !feeds.length;
  show(byId("no-feeds"), feeds.length ? "" : "No feed is being read.");
  const told = Object.keys(ages).sort().map((kind) => `${kind} ${ages[kind] < -1 ? "ahead" : duration(Math.max(ages[kind], 0))}`);
  show(byId("ages"), told.length ? `Age: ${told.join(", ")}` : "No events in the last 30 s");
  byId("ages").title = byId("ages").textContent;
  const times = past.slots.map((_, index) => (past.start + (index + 1) * past.slotMs) * 1e6);
  const series = [...FIGURES, "age"].map((key) => [key, past.slots.map((slot) => slot?.[key] ?? null)]);
  drawTiming(byId("lateness"), times, Object.fromEntries(series));
}

function row(feed) {
  const name = `${feed.topic} ${feed.partition}`;
  return html(
    "tr",
    {},
    html("th", { scope: "row", title: name }, name),
    html("td", {}, duration(feed.delay)),
    html("td", {}, duration(feed.grace)),
    html("td", {}, ...(feed.stalled ? [badge("stalled"), " "] : []), duration(feed.silence)),
  );
}
