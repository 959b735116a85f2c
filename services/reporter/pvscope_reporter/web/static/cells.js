// When a cell is selected, highlights it in the picture, shows its close-up and ticks its labels.

const grid = document.querySelector(".grid");
const radios = [...document.querySelectorAll("[name=cell]")];
const frames = [...document.querySelectorAll("#el-picture .cell")];
const closeUp = document.getElementById("cell-close-up");

function show(radio) {
  const frame = frames[radios.indexOf(radio)];
  for (const each of frames) each.classList.toggle("chosen", each === frame);
  for (const tick of document.querySelectorAll("[name=cell_label]")) {
    tick.checked = radio.dataset.labels.split(" ").includes(tick.value);
  }
  document.getElementById("cell-description").textContent = radio.getAttribute("aria-label");
  if (frame) {
    closeUp.setAttribute("viewBox", ["x", "y", "width", "height"].map((name) => frame.getAttribute(name)).join(" "));
    closeUp.removeAttribute("hidden");
  }
}

function choose(radio) {
  radio?.focus();
  radio?.click();
}

grid?.addEventListener("change", ({ target }) => show(target));
grid?.addEventListener("keydown", (event) => {
  const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (!step) return;
  event.preventDefault();
  choose(radios[radios.indexOf(event.target) + step * grid.dataset.cols]);
});
frames.forEach((frame, at) => frame.addEventListener("click", () => choose(radios[at])));
