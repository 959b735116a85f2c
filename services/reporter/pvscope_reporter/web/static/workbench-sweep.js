// Plots a parameter sweep. Each point is one setting of the detector, placed by the count and mean area of its hot spots.

const [LEFT, RIGHT, TOP, BOTTOM] = [52, 406, 14, 256];
const ARROWS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 };

export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function add(parent, name, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, name));
  for (const pair of Object.entries(attributes)) element.setAttribute(...pair);
  element.textContent = text;
  return element;
}

function ticksUpTo(greatest) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(greatest / 6, 1)));
  const step = [1, 2, 5, 10].map((each) => each * unit).find((each) => 6 * each >= greatest);
  return Array.from({ length: Math.max(Math.ceil(greatest / step), 1) + 1 }, (_, at) => at * step);
}

const meanSize = (point) => (point.spots ? point.area_px / point.spots : 0);

function description(point) {
  const { threshold, opening_iterations, least_area, greatest_area } = point.settings;
  const sizes = greatest_area === null ? `from ${least_area}` : `${least_area} to ${greatest_area}`;
  return `${counted(point.spots, "hot spot")}, mean size ${meanSize(point).toFixed(0)} px. ` +
    `Threshold ${threshold}, smoothing ${opening_iterations}, ${sizes} px.`;
}

// Draws the plot, and returns a function that circles a given detection's position on it.
export function plotSweep(svg, sweep, choose) {
  const points = [...sweep.points].sort((a, b) => a.spots - b.spots || a.area_px - b.area_px);
  const across = ticksUpTo(Math.max(...points.map((point) => point.spots)));
  const up = ticksUpTo(Math.max(...points.map(meanSize)));
  const x = (spots) => LEFT + (RIGHT - LEFT) * Math.min(spots / across.at(-1), 1.02);
  const y = (size) => BOTTOM - (BOTTOM - TOP) * Math.min(size / up.at(-1), 1.02);
  for (const tick of across) {
    add(svg, "line", { x1: x(tick), x2: x(tick), y1: TOP, y2: BOTTOM });
    add(svg, "text", { x: x(tick), y: BOTTOM + 20, "text-anchor": "middle" }, tick);
  }
  for (const tick of up) {
    add(svg, "line", { x1: LEFT, x2: RIGHT, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: LEFT - 10, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  add(svg, "text", { x: (LEFT + RIGHT) / 2, y: BOTTOM + 39, "text-anchor": "middle" }, "Hot spots found");
  const upright = `translate(11 ${(TOP + BOTTOM) / 2}) rotate(-90)`;
  add(svg, "text", { transform: upright, "text-anchor": "middle" }, "Mean size, pixels");

  const largest = Math.max(1, ...points.map((point) => point.area_px));
  const dots = points.map((point, at) => {
    const place = { cx: x(point.spots), cy: y(meanSize(point)), r: 3 + 4 * Math.sqrt(point.area_px / largest) };
    const dot = add(svg, "circle", { ...place, class: "point", role: "button", tabindex: at ? -1 : 0 });
    add(dot, "title", {}, description(point));
    dot.addEventListener("click", () => select(at));
    dot.addEventListener("keydown", (event) => {
      if (!(event.key in ARROWS || event.key === "Enter" || event.key === " ")) return;
      event.preventDefault();
      select(Math.max(0, Math.min(points.length - 1, at + (ARROWS[event.key] ?? 0))));
    });
    return dot;
  });

  function select(chosen) {
    dots.forEach((dot, at) => dot.setAttribute("tabindex", at === chosen ? 0 : -1));
    dots[chosen].focus();
    choose(points[chosen].settings);
  }

  const ring = add(svg, "circle", { class: "current", r: 10 });
  return (frame) => {
    const spots = sweep.modules.flatMap((index) => frame.modules[index].hot_spots);
    ring.setAttribute("cx", x(spots.length));
    ring.setAttribute("cy", y(spots.reduce((sum, spot) => sum + spot.area_px / spots.length, 0)));
  };
}
