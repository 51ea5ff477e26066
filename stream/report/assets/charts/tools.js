// The buttons above a chart: whether a drag zooms or pans, the way back to the whole chart, and saving it as a picture.
function addTools(plot) {
  const button = (name, act) => {
    const element = html("button", { type: "button" }, name);
    element.addEventListener("click", act);
    return element;
  };
  const choose = (panning) => {
    plot.holder.classList.toggle("panning", panning);
    modes[0].setAttribute("aria-pressed", !panning);
    modes[1].setAttribute("aria-pressed", panning);
  };
  const modes = [button("Zoom", () => choose(false)), button("Pan", () => choose(true))];
  choose(false);
  plot.bar.append(html("div", { class: "tools" }, modes, button("Reset", () => plot.reset()), button("Save", () => save(plot))));
}

// The chart as it stands, with the legend's entries for the traces that are shown.
function snapshot({ holder, picture, bar, width, chart }) {
  const origin = holder.getBoundingClientRect();
  const entries = [...bar.querySelectorAll(".legend [aria-pressed=true] svg")].flatMap((key) => {
    const { left, top } = key.getBoundingClientRect();
    const [x, y] = [left - origin.left, top - origin.top];
    return [filled(key.cloneNode(true), { x, y }, []), label(key.parentElement.textContent, x + 31, y + 6, "start")];
  });
  const size = { width, height: bar.offsetHeight + chart.height };
  const copy = filled(picture.cloneNode(true), { y: bar.offsetHeight, width, height: chart.height }, []);
  const style = { "font-family": FONT, "font-size": 12, fill: TEXT_COLOUR };
  return svg("svg", { ...size, ...style }, svg("rect", { ...size, fill: "#fff" }), entries, copy);
}

async function save(plot) {
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(snapshot(plot)))}`;
  await image.decode();
  const canvas = html("canvas", { width: 2 * image.width, height: 2 * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  html("a", { href: canvas.toDataURL("image/png"), download: `${plot.chart.title}.png` }).click();
}
