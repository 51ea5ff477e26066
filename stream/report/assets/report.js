"use strict";

const AXIS = {
  gridcolor: "#edf0f4", zerolinecolor: "#d5dae2", automargin: true, ticklabelstandoff: 5, minorloglabels: "complete",
  title: { standoff: 8, font: { size: 12 } },
};
const STYLE = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#5b6676" },
    margin: { l: 56, r: 24, t: 28, b: 28 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
    hoverlabel: { namelength: -1 },
    xaxis: AXIS,
    yaxis: AXIS,
  },
  data: {
    scatter: [{ marker: { size: 5 } }],
    heatmap: [{
      colorscale: [[0, "#f1f3f7"], [1, "#2563a8"]], zmin: 0, zmax: 100, showscale: false, xgap: 1, ygap: 2,
      hovertemplate: "%{y}<br>%{x}<br>kept by %{z}%<extra></extra>",
    }],
  },
};
const CONFIG = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };

// A chart over time has x in steps of trading time. Its clock lists where each unbroken run starts, and when.
function timeAt(clock, x) {
  const run = Math.max(0, clock.x.findLastIndex((start) => start <= x));
  const text = new Date(1000 * (clock.seconds[run] + (x - clock.x[run]) * clock.step)).toISOString();
  return `${text.slice(0, 10)} ${text.slice(11, clock.step < 60 ? 19 : 16)}`;
}

// Ticks go on the starts of days where several are in view, and otherwise on drawn points, whose times are known.
function ticks(figure, [low, high], width) {
  const { clock } = figure;
  const visible = (x) => x >= low && x <= high;
  const day = (run) => Math.floor(clock.seconds[run] / 86400);
  const days = clock.x.filter((x, run) => visible(x) && day(run) !== day(run - 1));
  const byDay = days.length >= 3;
  const choices = byDay ? days : figure.data.flatMap((trace) => trace.x.filter(visible)).sort((a, b) => a - b);
  const tickvals = [];
  for (const x of choices) {
    if (!tickvals.length || x - tickvals.at(-1) >= ((high - low) * 130) / width) tickvals.push(x);
  }
  const label = (time) => (byDay ? time.slice(0, 10) : `${time.slice(11)}<br>${time.slice(0, 10)}`);
  return { tickvals, ticktext: tickvals.map((x) => label(timeAt(clock, x))) };
}

async function draw(plot) {
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  const layout = { height: 320, template: STYLE, ...figure.layout };
  if (figure.clock) {
    for (const trace of figure.data) {
      trace.customdata = trace.x.map((x) => timeAt(figure.clock, x));
      trace.hovertemplate = "%{customdata}<br>%{y:.4~g}";
    }
    const range = [0, Math.max(1, ...figure.data.map((trace) => trace.x.at(-1) ?? 0))];
    layout.xaxis = { range, zeroline: false, ...ticks(figure, range, plot.clientWidth) };
  }
  plot.style.height = `${layout.height}px`;
  await Plotly.newPlot(plot, figure.data, layout, CONFIG);
  if (figure.clock) {
    plot.on("plotly_relayout", (change) => {
      if ("xaxis.tickvals" in change || !plot.layout) return;
      const { tickvals, ticktext } = ticks(figure, plot.layout.xaxis.range, plot.clientWidth);
      Plotly.relayout(plot, { "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
    });
  }
}

// Only the chosen symbol and basket are in the page. The others wait in their templates.
async function show(picker) {
  const view = document.getElementById(picker.name);
  view.ariaBusy = "true";
  view.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
  view.replaceChildren(document.getElementById(`${picker.name}-${picker.value}`).content.cloneNode(true));
  await Promise.all([...view.querySelectorAll(".plot")].map(draw));
  view.ariaBusy = "false";
}

for (const picker of document.querySelectorAll("select")) {
  picker.addEventListener("change", () => show(picker));
  show(picker);
}
for (const button of document.querySelectorAll("button[value]")) {
  button.addEventListener("click", () => {
    const picker = document.querySelector("select[name=symbol]");
    picker.value = button.value;
    show(picker);
    document.getElementById("symbol").scrollIntoView();
  });
}
