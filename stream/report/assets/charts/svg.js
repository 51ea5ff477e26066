// Making elements. Strings go in as text nodes and never as markup, so a user's names stay text.
const FONT = getComputedStyle(document.body).fontFamily;
const TEXT_COLOUR = "#5b6676";
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `12px ${FONT}`;

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat()) element.append(child);
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function label(text, x, y, anchor, more = {}) {
  return svg("text", { x, y, dy: "0.35em", "text-anchor": anchor, ...more }, text);
}

function widthOf(text) {
  return ruler.measureText(text).width;
}

function shortened(text, width) {
  if (widthOf(text) <= width) return text;
  const letters = [...text];
  while (letters.length && widthOf(`${letters.join("")}…`) > width) letters.pop();
  return `${letters.join("")}…`;
}

function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}
