// Draws a thermal frame on a canvas, with its palette and annotations, and saves it as an image.

const PALETTES = {
  iron: ["#000004", "#320a5e", "#781c6d", "#bc3754", "#ed6925", "#fbb61a", "#fcffa4"],
  white: ["#000", "#fff"],
  black: ["#fff", "#000"],
  viridis: ["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725"],
  rainbow: ["#30123b", "#4686fb", "#1ae4b6", "#a2fc3c", "#faba39", "#e4460a", "#7a0403"],
};
const SEVERITY_COLOURS = { 1: "#56b4e9", 2: "#f0e442", 3: "#ff5a36" };
const SPOT_COLOUR = "#00ffc8";
const REFLECTION_COLOUR = "#f0a0ff";
const TOP_LEVEL = 65535;
const DRAWN_SIDE = 1100;
const CLOSE_UP_SIDE = 260;

function canvasOf(width, height) {
  return Object.assign(document.createElement("canvas"), { width, height });
}

function fillWithPalette(context, palette, from, to, box) {
  const gradient = context.createLinearGradient(...from, ...to);
  PALETTES[palette].forEach((colour, at, all) => gradient.addColorStop(at / (all.length - 1), colour));
  context.fillStyle = gradient;
  context.fillRect(...box);
}

export function drawRamp(canvas, palette) {
  fillWithPalette(canvas.getContext("2d"), palette, [0, 0], [256, 0], [0, 0, 256, 1]);
}

// Draws a polygon with a black edge, so that it is visible on any palette.
function outline(context, points, colour, width) {
  context.beginPath();
  points.forEach((point) => context.lineTo(...point));
  context.closePath();
  for (const [style, lineWidth] of [["#000a", 1.8 * width], [colour, width]]) {
    Object.assign(context, { strokeStyle: style, lineWidth, lineJoin: "round" }).stroke();
  }
}

function outlineSpots(context, module, place, width) {
  for (const { box: [left, top, right, bottom] } of module.hot_spots) {
    const [[x0, y0], [x1, y1]] = [place([left - 0.5, top - 0.5]), place([right + 0.5, bottom + 0.5])];
    outline(context, [[x0, y0], [x1, y0], [x1, y1], [x0, y1]], SPOT_COLOUR, width);
  }
}

export class ThermalPicture {
  constructor({ width, height, levels, least, greatest, radiometric }) {
    const bytes = atob(levels);
    // A frame without temperatures has brightness from 0 to 1, which is shown as a percentage.
    const unit = radiometric ? 1 : 100;
    this.values = new Float32Array(width * height).map((_, at) => {
      const level = bytes.charCodeAt(2 * at) + 256 * bytes.charCodeAt(2 * at + 1);
      return unit * (least + (level / TOP_LEVEL) * (greatest - least));
    });
    Object.assign(this, { width, height, radiometric, coloured: canvasOf(width, height) });
  }

  spelt(value) {
    return this.radiometric ? `${value.toFixed(1)} °C` : `${value.toFixed(0)} %`;
  }

  at(x, y) {
    return this.values[y * this.width + x];
  }

  // Returns the default colour range. It has headroom for hot spots, which are too small to move a percentile.
  fittingRange() {
    const sorted = this.values.filter((_, at) => at % 3 === 0).sort();
    const [low, usual] = [0.02, 0.995].map((share) => sorted[Math.floor(share * sorted.length)]);
    const high = Math.min(sorted.at(-1), usual + (usual - low) / 3);
    return [Math.floor(low), Math.max(Math.ceil(high), Math.floor(low) + 1)];
  }

  colour(palette, low, high) {
    Object.assign(this, { palette, low, high });
    const ramp = canvasOf(256, 1);
    drawRamp(ramp, palette);
    const colours = new Uint32Array(ramp.getContext("2d").getImageData(0, 0, 256, 1).data.buffer);
    const image = new ImageData(this.width, this.height);
    const pixels = new Uint32Array(image.data.buffer);
    this.values.forEach((value, at) => {
      pixels[at] = colours[Math.max(0, Math.min(255, Math.round((255 * (value - low)) / (high - low))))];
    });
    this.coloured.getContext("2d").putImageData(image, 0, 0);
  }

  // If `frame` is given, also outlines its modules and numbers the `faulty` ones.
  draw(canvas, frame, faulty = []) {
    const zoom = DRAWN_SIDE / Math.max(this.width, this.height);
    Object.assign(canvas, { width: Math.round(zoom * this.width), height: Math.round(zoom * this.height) });
    const context = canvas.getContext("2d");
    context.drawImage(this.coloured, 0, 0, canvas.width, canvas.height);
    if (!frame) return;
    const place = ([x, y]) => [((x + 0.5) * canvas.width) / frame.width, ((y + 0.5) * canvas.height) / frame.height];
    for (const module of frame.modules) {
      context.setLineDash(module.label && !module.glint ? [] : [8, 6]);
      outline(context, module.corners.map(place), ...(module.glint ? [REFLECTION_COLOUR, 3] : ["#fff9", 1.2]));
    }
    context.setLineDash([]);
    for (const module of faulty) {
      outline(context, module.corners.map(place), SEVERITY_COLOURS[module.severity], 4);
      outlineSpots(context, module, place, 2.5);
    }
    Object.assign(context, { font: "bold 24px sans-serif", textAlign: "center", textBaseline: "middle" });
    for (const module of faulty) {
      const corners = module.corners.map(place);
      const width = context.measureText(module.number).width + 8;
      const middle = corners.reduce((sum, [x]) => sum + x, 0) / corners.length;
      const x = Math.max(width / 2, Math.min(middle, canvas.width - width / 2));
      const y = Math.max(13, Math.min(...corners.map((corner) => corner[1])) - 11);
      context.fillStyle = SEVERITY_COLOURS[module.severity];
      context.fillRect(x - width / 2, y - 13, width, 26);
      context.fillStyle = "#000";
      context.fillText(module.number, x, y + 1);
    }
  }

  closeUp(frame, module) {
    const canvas = canvasOf(CLOSE_UP_SIDE, CLOSE_UP_SIDE);
    const spans = [0, 1].map((axis) => module.corners.map((corner) => corner[axis]));
    const side = 1.2 * Math.max(...spans.map((span) => Math.max(...span) - Math.min(...span)));
    const [left, top] = spans.map((span) => (Math.max(...span) + Math.min(...span) - side) / 2);
    const zoom = CLOSE_UP_SIDE / side;
    const place = ([x, y]) => [(x - left) * zoom, (y - top) * zoom];
    const context = canvas.getContext("2d");
    context.fillStyle = "#d9dee5";
    context.fillRect(0, 0, CLOSE_UP_SIDE, CLOSE_UP_SIDE);
    context.drawImage(this.coloured, ...place([-0.5, -0.5]), frame.width * zoom, frame.height * zoom);
    outline(context, module.corners.map(place), SEVERITY_COLOURS[module.severity], 2);
    outlineSpots(context, module, place, 3);
    return canvas;
  }

  // Downloads the canvas `shown` as an image, with the colour scale beside it.
  save(shown, name) {
    const canvas = canvasOf(shown.width + 130, Math.max(shown.height, 200));
    const context = canvas.getContext("2d");
    const [left, top, height] = [shown.width + 12, 16, canvas.height - 32];
    context.fillStyle = "#fff";
    context.fillRect(0, 0, canvas.width, canvas.height);
    context.drawImage(shown, 0, 0);
    fillWithPalette(context, this.palette, [0, top + height], [0, top], [left, top, 20, height]);
    context.strokeRect(left, top, 20, height);
    Object.assign(context, { font: "18px sans-serif", textBaseline: "middle", fillStyle: "#1c2430" });
    const ticks = [1, 0.75, 0.5, 0.25, 0].map((share) => this.spelt(this.low + share * (this.high - this.low)));
    (this.radiometric ? ticks : ["warmer", "cooler"]).forEach((label, at, all) => {
      context.fillText(label, left + 28, top + (at * height) / (all.length - 1));
    });
    canvas.toBlob((blob) => {
      const href = URL.createObjectURL(blob);
      Object.assign(document.createElement("a"), { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    });
  }
}
