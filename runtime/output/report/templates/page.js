"use strict";
// The page is whole without this script, which adds prompt tips (also by touch) and zooming.
const tip = document.getElementById("tip");

function named(start) {
  for (let element = start; element instanceof SVGElement; element = element.parentNode) {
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

function showTip(event) {
  const element = namedNear(event);
  tip.hidden = !element;
  if (!element) return;
  tip.textContent = element.dataset.tip;
  const room = document.documentElement.clientWidth - tip.offsetWidth - 8;
  const above = event.clientY - tip.offsetHeight - 12;
  tip.style.left = `${Math.max(8, Math.min(event.clientX + 12, room))}px`;
  tip.style.top = `${above > 8 ? above : event.clientY + 20}px`;
}
document.addEventListener("pointermove", showTip);
document.addEventListener("pointerdown", showTip);
document.addEventListener("scroll", () => (tip.hidden = true), true);

addEventListener("beforeprint", () => {
  for (const fold of document.querySelectorAll("details:has(.reasons)")) fold.open = true;
});

for (const map of document.querySelectorAll(".map")) {
  const pane = map.querySelector(".pane");
  const buttons = map.appendChild(document.createElement("div"));
  buttons.className = "zoom";
  let zoom = 1;
  for (const [sign, label, factor] of [["+", "Zoom in", 2], ["−", "Zoom out", 0.5]]) {
    const button = buttons.appendChild(document.createElement("button"));
    button.textContent = sign;
    button.setAttribute("aria-label", label);
    button.addEventListener("click", () => {
      const x = (pane.scrollLeft + pane.clientWidth / 2) / pane.scrollWidth;
      const y = (pane.scrollTop + pane.clientHeight / 2) / pane.scrollHeight;
      zoom = Math.min(16, Math.max(1, zoom * factor));
      map.style.setProperty("--zoom", zoom);
      map.classList.toggle("zoomed", zoom > 1);
      pane.scrollLeft = x * pane.scrollWidth - pane.clientWidth / 2;
      pane.scrollTop = y * pane.scrollHeight - pane.clientHeight / 2;
    });
  }
  pane.addEventListener("pointermove", (event) => {
    if (event.pointerType === "mouse" && event.buttons === 1) {
      pane.scrollBy(-event.movementX, -event.movementY);
    }
  });
}
