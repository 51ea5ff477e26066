// A basket's members on a ring, with an arrow from each that passes volatility to another.

import { addressOf, badge, bp, byId, empty, html, minute, show, sizeOf, svg } from "./dom.js";
import { isOld } from "./ranking.js";

const PIXELS_A_MEMBER = 22;
const LABELLED_LINKS = 4;

export function showNetwork(names, basket, symbols) {
  const [box, note, choice] = ["network", "network-note", "basket"].map(byId);
  show(choice, ...names.map((name) => html("option", { value: name }, name)));
  choice.hidden = !basket;
  const members = new Set(basket?.members.map((member) => member.symbol));
  const known = symbols.filter((row) => members.has(row.symbol));
  byId("spillover").classList.toggle("old", known.length > 0 && known.every(isOld));
  if (!basket) {
    show(note);
    return show(box, empty("No basket has reported. Baskets are named in the settings."));
  }
  choice.value = basket.symbol;
  const { status, reason } = basket.next;
  const room = Math.floor(Math.min(box.parentNode.clientWidth, box.parentNode.clientHeight) / PIXELS_A_MEMBER) - 3;
  const some = members.size > room ? ` The ${room} most linked of ${members.size}.` : "";
  const meaning = basket.links.length ? "Size is expected volatility." : "No spillover was found.";
  if (status === "ready") show(note, `At ${minute(basket.end)}. ${meaning}${some}`);
  else show(note, badge(status), ` ${reason}`);

  const [width, height] = sizeOf(box);
  const nodes = place(basket, room, width, height);
  const links = basket.links.filter((link) => nodes.has(link.source) && nodes.has(link.target));
  const arrows = links.map((link) => arrow(link, nodes, Math.abs(links[0].weight), links.length <= LABELLED_LINKS));
  show(box, svg("svg", { width, height }, ...arrows.reverse(), ...[...nodes.values()].map(dot)));
}

function place(basket, room, width, height) {
  const links = (member) => member.sending + member.receiving;
  const most = new Set([...basket.members].sort((a, b) => links(b) - links(a)).slice(0, room));
  const members = basket.members.filter((member) => most.has(member));
  const largest = Math.max(...members.map((member) => basket.next.mu[member.symbol])) || 1;
  const size = Math.min(16, 80 / members.length);
  return new Map(
    members.map(({ symbol, sending, receiving }, index) => {
      const angle = 2 * Math.PI * (index / members.length - 0.25);
      const [cos, sin, mu] = [Math.cos(angle), Math.sin(angle), basket.next.mu[symbol]];
      const [x, y] = [width / 2 + cos * (width / 2 - 78), height / 2 + sin * (height / 2 - 32) + 4];
      const radius = Math.max(size * Math.sqrt(mu / largest), 3);
      return [symbol, { symbol, mu, x, y, cos, sin, radius, sends: sending > receiving }];
    }),
  );
}

function dot({ symbol, mu, x, y, cos, sin, radius, sends }) {
  const beside = Math.abs(cos) > 0.3;
  const label = beside
    ? { x: x + Math.sign(cos) * (radius + 5), y: y + 4, "text-anchor": cos > 0 ? "start" : "end" }
    : { x, y: y + Math.sign(sin) * (radius + 9) + 4, "text-anchor": "middle" };
  return svg(
    "a",
    { href: addressOf(symbol), class: sends ? "node sender" : "node" },
    svg("title", {}, `${symbol}: expected volatility of ${bp(mu)} bp`),
    svg("circle", { cx: x, cy: y, r: radius }),
    svg("text", label, symbol.length > 9 ? `${symbol.slice(0, 8)}…` : symbol),
  );
}

/** Bowed to one side, so that a link and its reverse do not overlap. */
function arrow({ source, target, weight, response }, nodes, strongest, labelled) {
  const [from, to] = [nodes.get(source), nodes.get(target)];
  const bow = { x: (from.x + to.x) / 2 - (to.y - from.y) / 6, y: (from.y + to.y) / 2 + (to.x - from.x) / 6 };
  const outside = (node, gap) => {
    const share = (node.radius + gap) / Math.hypot(bow.x - node.x, bow.y - node.y);
    return `${node.x + (bow.x - node.x) * share} ${node.y + (bow.y - node.y) * share}`;
  };
  const apart = Math.hypot(to.x - from.x, to.y - from.y);
  const label = { x: bow.x - (14 * (to.y - from.y)) / apart, y: bow.y + (8 * (to.x - from.x)) / apart + 4 };
  const strength = Math.abs(weight) / strongest;
  const alone = (response ?? weight) === weight ? "" : ` (A alone: ${response.toFixed(2)})`;
  const heading = (Math.atan2(to.y - bow.y, to.x - bow.x) * 180) / Math.PI;
  return svg(
    "g",
    { class: weight < 0 ? "link negative" : "link", opacity: 0.35 + 0.65 * strength },
    svg("title", {}, `${source} to ${target}: ${weight.toFixed(2)}${alone}`),
    svg("path", { d: `M${outside(from, 3)}Q${bow.x} ${bow.y} ${outside(to, 11)}`, "stroke-width": 1 + 2.5 * strength }),
    svg("polygon", { points: "9,0 -1,5 -1,-5", transform: `translate(${outside(to, 11)}) rotate(${heading})` }),
    ...(labelled ? [svg("text", { ...label, "text-anchor": "middle" }, weight.toFixed(2))] : []),
  );
}
