// Building elements and writing figures. Strings only ever become text nodes, so a symbol cannot become markup.

export const byId = (id) => document.getElementById(id);

/** A path on the monitor. `fetch` refuses an address with a password in it, and the browser sends that by itself. */
export function ownAddress(path) {
  const address = new URL(path, location.href);
  address.username = address.password = "";
  return address;
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Leaves what is there if it is the same, so that a reader keeps their selection, focus and tooltips. */
export function show(parent, ...children) {
  const fresh = parent.cloneNode();
  fresh.append(...children.filter((child) => child !== ""));
  if (!fresh.isEqualNode(parent)) parent.replaceChildren(...fresh.childNodes);
}

/** With room for the axes even while a window is being squeezed. */
export const sizeOf = (box) => [Math.max(box.clientWidth, 180), Math.max(box.clientHeight, 90)];

export const empty = (text) => html("p", { class: "empty" }, text);
export const badge = (name, title) => html("span", { class: `badge ${name}`, ...(title && { title }) }, name.replace("_", " "));
/** The page's address with this choice made, and the others kept. */
export function addressOf(name, kind = "symbol") {
  const choices = new URLSearchParams(location.hash.slice(1));
  choices.set(kind, name);
  return `#${choices}`;
}
export const link = (symbol) => html("a", { href: addressOf(symbol), title: symbol }, symbol);

const orDash = (format) => (value) => (value == null ? "–" : format(value));
export const bp = orDash((fraction) => (1e4 * fraction).toFixed(1).replace(/^-(0\.0)$/, "$1").replace("-", "−"));
export const ticks = orDash((count) => String(+count.toFixed(1)));
export const percent = orDash((fraction) => `${+(100 * fraction).toFixed(2)}%`);
export const price = orDash((value) => value.toFixed(Math.max(2, 4 - Math.floor(Math.log10(value)))));
export const money = orDash((amount) => {
  const digits = Math.abs(amount) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return (amount + 0).toLocaleString("en-GB", digits).replace("-", "−");
});
export const duration = orDash((seconds) => {
  const size = Math.abs(seconds);
  const [unit, length] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, length]) => size >= 2 * length) ?? ["s", 1];
  return `${seconds <= -0.005 ? "−" : ""}${(size / length).toFixed(length > 1 ? 0 : size < 10 ? 2 : 1)} ${unit}`;
});

function timeFormat(options) {
  const format = new Intl.DateTimeFormat("en-GB", options);
  return (nanoseconds) => format.format(Math.round(nanoseconds / 1e6));
}

export const minute = timeFormat({ timeStyle: "short" });
export const second = timeFormat({ timeStyle: "medium" });
export const zoned = timeFormat({ timeStyle: "long" });
export const day = timeFormat({ day: "numeric", month: "short" });
