// Only the chosen portfolio, symbol and basket are in the page. The others wait in their templates, most of them packed.
async function unpack(id) {
  const bytes = Uint8Array.from(atob(document.querySelector(`[data-holds~=${id}]`).textContent), (letter) => letter.charCodeAt(0));
  const holder = document.createElement("template");
  holder.innerHTML = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).text();
  return holder.content.getElementById(id);
}

async function show(picker) {
  const { name, value } = picker;
  const view = document.getElementById(name);
  view.ariaBusy = "true";
  const template = document.getElementById(`${name}-${value}`) ?? (await unpack(`${name}-${value}`));
  if (picker.value !== value) return;
  view.replaceChildren(template.content.cloneNode(true));
  addTableTools(view);
  for (const holder of view.querySelectorAll(".plot")) {
    const plot = new Plot(holder, JSON.parse(holder.nextElementSibling.textContent));
    addLegend(plot);
    addPointer(plot);
    addTools(plot);
  }
  view.ariaBusy = "false";
}

async function goTo(picker) {
  await show(picker);
  document.getElementById(picker.name).scrollIntoView();
}

addTableTools(document);
for (const picker of document.querySelectorAll("select")) {
  picker.addEventListener("change", () => goTo(picker));
  show(picker);
}
document.addEventListener("click", ({ target }) => {
  if (!target.matches("button[name][value]")) return;
  const picker = document.querySelector(`select[name=${target.name}]`);
  picker.value = target.value;
  goTo(picker);
});
addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  for (const each of folded) each.open = true;
  addEventListener("afterprint", () => folded.forEach((each) => { each.open = false; }), { once: true });
});
