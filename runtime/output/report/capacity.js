
// Searching the table of capacities. Only the first matches are laid out, which keeps it quick.
const finder = document.getElementById("finder");
const [search, level, phases, least, order] = finder.children;
const list = document.getElementById("rows");
const body = list.querySelector("tbody");
const buses = [...body.rows].map((row) => {
  const cells = [...row.cells].map((cell) => cell.textContent.trim());
  const kw = parseFloat(cells[3].replaceAll(",", ""));
  row.querySelector("a").dataset.tip = `Bus ${cells[0]} (${cells[2]})\n${cells[3]}${isNaN(kw) ? "" : " kW"}\n${cells[4]}`;
  return {
    row,
    name: cells[0].toLowerCase(),
    level: cells[1],
    phases: [..."ABC"].every((phase) => cells[2].includes(phase)) ? "3" : "1",
    kw: isNaN(kw) ? Infinity : kw,
    words: cells.join(" ").toLowerCase(),
  };
});

function showMatches() {
  const typed = search.value.trim().toLowerCase();
  const found = buses.filter(
    (bus) =>
      (!level.value || bus.level === level.value) &&
      (!phases.value || bus.phases === phases.value) &&
      bus.kw >= Number(least.value) &&
      bus.words.includes(typed),
  );
  if (order.value) found.sort((a, b) => a.kw - b.kw || 0);
  const rank = (bus) => (bus.name === typed ? 0 : bus.name.includes(typed) ? 1 : 2);
  const rows = found.sort((a, b) => rank(a) - rank(b)).slice(0, list.dataset.shown).map((bus) => bus.row);
  for (const row of rows) row.hidden = false;
  body.replaceChildren(...rows);
  list.scrollTop = 0;
  const count = `Showing ${rows.length} of ${found.length.toLocaleString("en")}.`;
  document.getElementById("count").textContent = count;
}
finder.addEventListener("input", showMatches);
// Going back to this page, the browser fills the fields in again after the script has run.
addEventListener("pageshow", () => setTimeout(showMatches));
finder.hidden = false;
