// A click on a name hides or shows its traces. A double click shows them alone, or if they are alone, shows all.
function addLegend(plot) {
  const { hidden, chart } = plot;
  const names = [...new Set(chart.traces.map((trace) => trace.name).filter(Boolean))];
  const mark = () => buttons.forEach((button, index) => button.setAttribute("aria-pressed", !hidden.has(names[index])));
  const change = (changed, hide) => {
    for (const name of changed) hide(name) ? hidden.add(name) : hidden.delete(name);
    mark();
    plot.draw();
  };
  const buttons = names.map((name) => {
    const trace = chart.traces.find((each) => each.name === name);
    const key = svg("svg", { width: 26, height: 12 }, MARKS[trace.kind].key(trace));
    const button = html("button", { type: "button" }, key, name);
    button.addEventListener("click", () => change([name], () => !hidden.has(name)));
    button.addEventListener("dblclick", () => {
      const alone = names.every((other) => hidden.has(other) === (other !== name));
      change(names, (other) => !alone && other !== name);
    });
    return button;
  });
  mark();
  plot.bar.append(html("div", { class: "legend" }, buttons));
}
