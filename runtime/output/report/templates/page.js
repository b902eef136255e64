"use strict";
// The page is whole without this script. It adds prompt tips (also by touch and by keyboard) and
// zooming, and marks on a map the element whose name was followed.
const tip = document.getElementById("tip");

function named(start) {
  for (let element = start; element?.closest(".drawing, .found"); element = element.parentNode) {
    const title = element.querySelector(":scope > title");
    if (title) {
      element.dataset.tip = title.textContent;
      title.remove(); // or the browser would show it as well
    }
    if (element.dataset.tip) return element;
  }
  return null;
}

// A line is thin, so look a few pixels around the pointer too.
function namedNear(event) {
  let found = named(event.target);
  if (found || !event.target.closest(".drawing")) return found;
  for (const [dx, dy] of [[3, 0], [-3, 0], [0, 3], [0, -3], [5, 5], [-5, 5], [5, -5], [-5, -5]]) {
    found ??= named(document.elementFromPoint(event.clientX + dx, event.clientY + dy));
  }
  return found;
}

function showTip(element, x, y) {
  tip.hidden = !element;
  if (!element) return;
  tip.textContent = element.dataset.tip;
  const room = document.documentElement.clientWidth - tip.offsetWidth - 8;
  const above = y - tip.offsetHeight - 12;
  tip.style.left = `${Math.max(8, Math.min(x + 12, room))}px`;
  tip.style.top = `${above > 8 ? above : y + 20}px`;
}

function showFocused() {
  const pin = document.activeElement.matches(":focus-visible") ? named(document.activeElement) : null;
  const box = pin?.querySelector("circle")?.getBoundingClientRect();
  showTip(box && pin, box?.right, box?.top);
}

for (const name of ["pointermove", "pointerdown"]) {
  document.addEventListener(name, (event) => showTip(namedNear(event), event.clientX, event.clientY));
}
document.addEventListener("focusin", (event) => event.target.matches(":focus-visible") && showFocused());
document.addEventListener("scroll", showFocused, true);

addEventListener("beforeprint", () => {
  for (const fold of document.querySelectorAll("details:has(.reasons)")) fold.open = true;
});

function addButton(map, words, label, act) {
  const button = map.querySelector(".zoom").appendChild(document.createElement("button"));
  button.textContent = words;
  button.setAttribute("aria-label", label);
  button.addEventListener("click", act);
  return button;
}

// A marked element stays in the middle. Otherwise, whatever is in the middle does.
function zoomBy(map, factor) {
  const [pane, sheet, ring] = [".pane", ".sheet", ".found"].map((part) => map.querySelector(part));
  const x = (pane.scrollLeft + pane.clientWidth / 2) / pane.scrollWidth;
  const y = (pane.scrollTop + pane.clientHeight / 2) / pane.scrollHeight;
  const zoom = Math.min(16, Math.max(1, (map.style.getPropertyValue("--zoom") || 1) * factor));
  map.style.setProperty("--zoom", zoom);
  map.classList.toggle("zoomed", zoom > 1);
  const middle = ring?.offsetWidth / 2;
  pane.scrollLeft = (ring ? sheet.offsetLeft + ring.offsetLeft + middle : x * pane.scrollWidth) - pane.clientWidth / 2;
  pane.scrollTop = (ring ? ring.offsetTop + middle : y * pane.scrollHeight) - pane.clientHeight / 2;
}

for (const map of document.querySelectorAll(".map")) {
  map.appendChild(document.createElement("div")).className = "zoom";
  addButton(map, "+", "Zoom in", () => zoomBy(map, 2));
  addButton(map, "−", "Zoom out", () => zoomBy(map, 0.5));
  const pane = map.querySelector(".pane");
  pane.addEventListener("pointermove", (event) => {
    if (event.pointerType === "mouse" && event.buttons === 1) {
      pane.scrollBy(-event.movementX, -event.movementY);
    }
  });
}

// The focus goes to a button that leads back, so that a reader with a keyboard keeps their place.
function showPlace(link, map) {
  for (const old of document.querySelectorAll(".found, .back")) old.remove();
  const [x, y] = link.dataset.at.split(" ");
  const ring = map.querySelector(".sheet").appendChild(document.createElement("div"));
  ring.className = `found ${x > 50 ? "east" : ""} ${y > 50 ? "south" : ""}`;
  ring.style.left = `${x}%`;
  ring.style.top = `${y}%`;
  ring.dataset.tip = link.dataset.tip ?? link.textContent;
  ring.appendChild(document.createElement("span")).textContent = link.textContent;
  const back = addButton(map, "Back", `${link.textContent} is marked on this map. Go back`, () => link.focus());
  back.className = "back";
  back.parentNode.prepend(back);
  zoomBy(map, map.matches(".crowded:not(.zoomed)") ? 4 : 1);
  map.scrollIntoView({ block: "center" });
  back.focus({ preventScroll: true });
}

// In a notebook's frame, the browser would take any link from the notebook's own address.
const isFramed = location.href === "about:srcdoc";
for (const link of isFramed ? document.querySelectorAll("a:not([href^='#'])") : []) link.removeAttribute("href");
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  const target = link && document.getElementById(link.getAttribute("href").slice(1));
  if (!link || !(link.dataset.at || isFramed)) return;
  event.preventDefault();
  if (link.dataset.at) showPlace(link, target.querySelector(".map"));
  else target?.scrollIntoView();
});
