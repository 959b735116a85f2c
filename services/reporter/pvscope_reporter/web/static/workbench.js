// The thermal workbench. The user's settings are kept in the URL, and carry over to the next frame.

import { ThermalPicture, drawRamp } from "./workbench-picture.js";
import { SETTINGS, sliders } from "./workbench-sliders.js";
import { counted, plotSweep } from "./workbench-sweep.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
// The parameter sweep starts after a delay, so that stepping quickly through frames triggers none.
const SWEEP_AFTER_MS = 1000;
const SIGNED = new Intl.NumberFormat("en", { signDisplay: "always", minimumFractionDigits: 1 });

const $ = (id) => document.getElementById(id);
const page = $("workbench").dataset;
const titles = JSON.parse(page.titles);
const asked = new URLSearchParams(location.search);
const showSettings = sliders(change);
let picture, detection, wanted, isSearching, ringInSweep;
let faulty = [];

async function call(path, options) {
  const response = await fetch(`/api/v1/frames/${path}`, options).catch(() => {
    throw new Error("pvscope does not answer. Check that it runs, and load the page again.");
  });
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.error ?? "That failed. Load the page again.");
  return answer;
}

function complain(error) {
  Object.assign($("problem"), { hidden: !error, textContent: error?.message ?? "" });
}

function remember(state) {
  const changed = (href) => {
    const url = new URL(href);
    for (const [name, value] of Object.entries(state)) {
      if (value === null) url.searchParams.delete(name);
      else url.searchParams.set(name, value);
    }
    return url;
  };
  history.replaceState(null, "", changed(location.href));
  for (const link of document.querySelectorAll("a[data-keeps-state]")) link.href = changed(link.href);
}

function paint() {
  const [low, high] = [$("low").valueAsNumber, $("high").valueAsNumber];
  $("high").setCustomValidity(low < high ? "" : "The range must end above its start.");
  if (!(low < high)) return;
  picture.colour($("palette").value, low, high);
  drawRamp($("ramp"), $("palette").value);
  picture.draw($("original"));
  mark();
}

function mark() {
  picture.draw($("marked"), detection?.frame, faulty);
  $("close-ups").replaceChildren(...faulty.map(closeUp));
}

function closeUp(module) {
  const element = (name, properties) => Object.assign(document.createElement(name), properties);
  const textContent = `${module.number}. ${titles[module.label]}`;
  const heat = module.delta_t_k === null ? "" : `, ${SIGNED.format(module.delta_t_k)}\u00a0K`;
  const item = element("li");
  item.append(
    picture.closeUp(detection.frame, module),
    // Link to the stored finding only if the model is the same, since another may number the modules differently.
    detection.model_version === page.model
      ? element("a", { textContent, href: `/findings/${page.capture}-${module.number - 1}` })
      : textContent,
    element("span", { className: "soft", textContent: `Severity ${module.severity}${heat}` }),
    element("span", { textContent: counted(module.hot_spots.length, "hot spot") }),
  );
  return item;
}

function setUpLook() {
  // Temperature and brightness ranges have separate URL parameters, since neither fits the other kind of frame.
  const range = picture.radiometric ? "celsius" : "brightness";
  const setRange = (ends) => ([$("low").value, $("high").value] = ends);
  const ends = (asked.get(range) ?? "").split(",").map(Number);
  setRange(ends[0] < ends[1] ? ends : picture.fittingRange());
  $("palette").value = asked.get("palette");
  $("palette").value ||= "iron";
  $("look").addEventListener("input", ({ target }) => {
    paint();
    remember(target.id === "palette" ? { palette: picture.palette } : { [range]: [picture.low, picture.high] });
  });
  $("high").addEventListener("change", () => $("high").reportValidity());
  $("low").addEventListener("change", () => $("high").validity.valid || $("high").reportValidity());
  $("fit").addEventListener("click", () => {
    setRange(picture.fittingRange());
    paint();
    remember({ [range]: null });
  });
  $("look").disabled = false;
  paint();
}

function setUpPictures() {
  let [x, y] = [picture.width >> 1, picture.height >> 1];
  const what = picture.radiometric ? "" : "Brightness ";
  const within = (value, size) => Math.max(0, Math.min(size - 1, Math.floor(value)));

  function read(toX, toY) {
    [x, y] = [within(toX, picture.width), within(toY, picture.height)];
    $("reading").textContent = `${what}${picture.spelt(picture.at(x, y))} at ${x}, ${y}`;
    for (const circle of document.querySelectorAll(".pointer circle")) {
      circle.setAttribute("cx", `${(100 * (x + 0.5)) / picture.width}%`);
      circle.setAttribute("cy", `${(100 * (y + 0.5)) / picture.height}%`);
      circle.setAttribute("r", 7);
    }
  }

  for (const canvas of [$("original"), $("marked")]) {
    const follow = ({ offsetX, offsetY }) =>
      read((offsetX / canvas.clientWidth) * picture.width, (offsetY / canvas.clientHeight) * picture.height);
    canvas.addEventListener("pointermove", follow);
    canvas.addEventListener("pointerdown", follow);
    canvas.addEventListener("focus", () => read(x, y));
    canvas.addEventListener("keydown", (event) => {
      if (!(event.key in ARROWS) || event.altKey) return;
      event.preventDefault();
      const [right, down] = ARROWS[event.key].map((step) => step * (event.shiftKey ? 10 : 1));
      read(x + right, y + down);
    });
    const stem = page.name.split("/").at(-1).replace(/\.\w+(?=#|$)/, "");
    $(`export-${canvas.id}`).addEventListener("click", () => picture.save(canvas, `${stem}-${canvas.id}.png`));
    $(`export-${canvas.id}`).disabled = false;
  }
  $("reading").textContent = `Point at a picture to read its ${picture.radiometric ? "temperature" : "brightness"}.`;
}

async function search(settings) {
  const given = Object.entries(settings ?? {}).filter(([, value]) => value !== null);
  const query = new URLSearchParams(given.map(([name, value]) => [`settings.${name}`, value]));
  ({ detection } = await call(`${page.capture}/spots?${query}`));
  const { modules } = detection.frame;
  faulty = modules.map((module, at) => ({ ...module, number: at + 1 })).filter(({ label }) => label in titles);
  const spots = counted(faulty.flatMap((module) => module.hot_spots).length, "hot spot");
  $("found").textContent = faulty.length ? `${spots} in ${counted(faulty.length, "module")}` : "No faulty module to search";
  $("about-modules").textContent = faulty.length
    ? `${faulty.length} of ${counted(modules.length, "module")}, before any review. Green boxes are hot spots.`
    : `No fault was seen in this frame, which shows ${counted(modules.length, "module")}.`;
  mark();
  ringInSweep?.(detection.frame);
}

// Runs one detection at a time, however fast a slider moves. When it ends, the next uses the latest settings.
async function change(settings) {
  showSettings((wanted = settings));
  $("applied").textContent = "";
  if (isSearching) return;
  isSearching = true;
  for (let searched; searched !== wanted; ) {
    await search((searched = wanted)).then(() => complain(null), complain);
  }
  isSearching = false;
  remember(wanted);
}

async function sweep() {
  const { sweep } = await call(`${page.capture}/sweep`);
  const some = sweep.modules.length < faulty.length ? ` on the ${sweep.modules.length} most severe modules` : "";
  $("about-sweep").textContent = `${counted(sweep.settings_tried, "setting")} were tried${some}. ` +
    "Choose a point to see what it finds. The ring is your setting.";
  ringInSweep = plotSweep($("sweep"), sweep, change);
  ringInSweep(detection.frame);
}

async function apply() {
  const request = { scope: { site: page.site, inspection: page.inspection }, settings: wanted, page: {} };
  let [sent, gone] = [0, 0];
  $("apply").disabled = true;
  try {
    do {
      $("applied").textContent = `Sending frames: ${sent} of ${page.frames}. Keep this page open.`;
      const answer = await call("spots", { method: "POST", body: JSON.stringify(request) });
      [sent, gone, request.page.token] = [sent + answer.frames_sent, gone + answer.frames_gone, answer.next_page_token];
    } while (request.page.token);
    const left = gone ? ` ${counted(gone, "frame")} had no stored original, and will not change.` : "";
    $("applied").textContent = `${counted(sent, "frame")} will be analysed again with these settings.${left}`;
  } catch (error) {
    $("applied").textContent = `Stopped after ${counted(sent, "frame")}. ${error.message}`;
  }
  $("apply").disabled = false;
}

async function setUpSearch() {
  const settings = asked.has("threshold") ? Object.fromEntries(SETTINGS.map((name) => [name, asked.get(name)])) : null;
  await search(settings).catch((error) => {
    if (!settings) throw error;
    complain(error);
    return search(null);
  });
  showSettings((wanted = detection.used));
  $("defaults").addEventListener("click", () => change(detection.defaults));
  $("apply")?.addEventListener("click", apply);
  $("settings").disabled = false;
  if (!faulty.length) return;
  $("sweep-card").hidden = false;
  setTimeout(() => sweep().catch((error) => ($("about-sweep").textContent = error.message)), SWEEP_AFTER_MS);
}

document.addEventListener("keydown", (event) => {
  const isTaken = event.defaultPrevented || event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;
  const rel = { ArrowLeft: "prev", ArrowRight: "next" }[event.key];
  if (rel && !isTaken && !event.target.closest("input, select")) document.querySelector(`a[rel=${rel}]`)?.click();
});

remember(Object.fromEntries(["palette", "celsius", "brightness", ...SETTINGS].map((name) => [name, asked.get(name)])));
try {
  picture = new ThermalPicture((await call(`${page.capture}/pixels`)).pixels);
  setUpLook();
  setUpPictures();
  await setUpSearch();
} catch (error) {
  complain(error);
  $("about-modules").textContent = "";
  $("bench").hidden = !picture;
  $("stored")?.toggleAttribute("hidden", Boolean(picture));
}
