// Only the chosen portfolio, symbol and basket are in the page. The others wait in their templates.
function show(picker) {
  const view = document.getElementById(picker.name);
  view.replaceChildren(document.getElementById(`${picker.name}-${picker.value}`).content.cloneNode(true));
  for (const holder of view.querySelectorAll(".plot")) {
    const plot = new Plot(holder, JSON.parse(holder.nextElementSibling.textContent));
    addLegend(plot);
    addPointer(plot);
    addTools(plot);
  }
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
