// Every table sorts by any heading, and a long one can be searched.
const SEARCHED_FROM = 15;
const LIGHTS = { green: 0, yellow: 1, red: 2 };
const collator = new Intl.Collator(undefined, { numeric: true });

// A number where the cell shows one or a light, and otherwise its text. A blank has none.
function sortKey(cell) {
  const text = cell?.textContent.trim() ?? "";
  if (text === "" || text === "–") return null;
  if (cell.querySelector(".light") && text in LIGHTS) return LIGHTS[text];
  const number = cell.tagName === "TD" ? Number(text.replace(/[,%<]/g, "").replace("−", "-").replace("∞", "Infinity")) : NaN;
  return Number.isNaN(number) ? text : number;
}

// Numbers start with the largest, and text with the first. Whatever is not of the column's kind stays at the end.
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const rows = [...body.rows].map((row) => ({ row, key: sortKey(row.cells[heading.cellIndex]) }));
  const kind = rows.some(({ key }) => typeof key === "number") ? "number" : "string";
  const ascending = heading.ariaSort ? heading.ariaSort === "descending" : kind === "string";
  const compare = kind === "number" ? (a, b) => a - b : collator.compare;
  const known = rows.filter(({ key }) => typeof key === kind).sort((a, b) => (ascending ? 1 : -1) * compare(a.key, b.key));
  body.prepend(...known.map(({ row }) => row));
  for (const each of heading.parentElement.cells) each.ariaSort = null;
  heading.ariaSort = ascending ? "ascending" : "descending";
}

function addSearch(table) {
  const rows = [...table.tBodies[0].rows];
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
  const [search, count] = [html("input", { type: "search", placeholder: "Search", "aria-label": "Search the table" }), html("output")];
  search.addEventListener("input", () => {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    rows.forEach((row, index) => { row.hidden = !words.every((word) => texts[index].includes(word)); });
    count.value = words.length ? `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows match “${search.value}”` : "";
  });
  table.parentElement.before(search, count);
}

function addTableTools(view) {
  for (const table of view.querySelectorAll("table")) {
    for (const heading of table.tHead.rows[0].cells) {
      heading.append(html("button", {}, ...heading.childNodes));
      heading.addEventListener("click", () => sortBy(heading));
    }
    if (table.tBodies[0].rows.length >= SEARCHED_FROM) addSearch(table);
  }
}
