
// Searching the table of capacities. Only the first matches are laid out, which keeps it quick.
const finder = document.getElementById("finder");
const [search, level, order] = finder.children;
const list = document.getElementById("rows");
const body = list.querySelector("tbody");
const buses = [...body.rows].map((row) => {
  const cells = [...row.cells].map((cell) => cell.textContent.trim());
  return { row, name: cells[0].toLowerCase(), level: cells[1], words: cells.join(" ").toLowerCase() };
});

function showMatches() {
  const typed = search.value.trim().toLowerCase();
  const found = buses.filter(
    (bus) => (!level.value || bus.level === level.value) && bus.words.includes(typed),
  );
  if (order.value) found.reverse();
  const rank = (bus) => (bus.name === typed ? 0 : bus.name.includes(typed) ? 1 : 2);
  const rows = found.sort((a, b) => rank(a) - rank(b)).slice(0, list.dataset.shown).map((bus) => bus.row);
  for (const row of rows) row.hidden = false;
  body.replaceChildren(...rows);
  list.scrollTop = 0;
  const count = `Showing ${rows.length} of ${found.length.toLocaleString("en")}.`;
  document.getElementById("count").textContent = count;
}
finder.addEventListener("input", showMatches);
finder.hidden = false;

body.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  if (!button) return;
  const isPrimary = button.closest("tr").cells[1].textContent === "Primary";
  const map = document.querySelector(isPrimary ? "#primary .map" : "#services .map");
  const [ring, pane] = [map.querySelector(".found"), map.querySelector(".pane")];
  const [x, y] = button.value.split(" ");
  ring.setAttribute("x", `${x}%`);
  ring.setAttribute("y", `${y}%`);
  ring.classList.add("shown");
  pane.scrollLeft = (x / 100) * pane.scrollWidth - pane.clientWidth / 2;
  pane.scrollTop = (y / 100) * pane.scrollHeight - pane.clientHeight / 2;
  map.scrollIntoView({ block: "center" });
});
