// Draws the reference and the flight side by side. Nothing is drawn unless something has changed.

import { byId, colour, contextOf, roundStep, whole } from "./dom.js";
import { TILE_LINES, TILE_SAMPLES, Tiles } from "./tiles.js";

const GATHER_TILES = 60; // milliseconds to wait for the rest of a frame's tiles

export class Waterfall {
  overlay = null; // {layer, version}
  opacity = 1;
  marks = [];
  selected = null; // a detection's id
  cursor = null; // [x, y] in a pane
  #tiles = new Tiles(() => this.#onTile());
  #frame = 0;
  #timer = 0;

  constructor(view) {
    this.view = view;
    const pane = byId("flight-pane");
    view.addEventListener("change", () => this.set({}));
    new ResizeObserver(() => view.set({ width: pane.clientWidth || 1, height: pane.clientHeight })).observe(pane);
  }

  set(fields) {
    Object.assign(this, fields);
    this.#frame ||= requestAnimationFrame(() => this.#draw());
  }

  /** The mark nearest to a point of a pane, if the point is on it. */
  markAt(x, y) {
    const distance = (mark) => {
      const [left, top, width, height] = this.#box(mark);
      const [across, down] = [Math.abs(x - left - width / 2), Math.abs(y - top - height / 2)];
      return across <= width / 2 + 3 && down <= height / 2 + 3 ? Math.hypot(across, down) : Infinity;
    };
    return this.marks.filter((mark) => distance(mark) < Infinity).sort((a, b) => distance(a) - distance(b))[0];
  }

  #onTile() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.set({}), this.#tiles.loading ? GATHER_TILES : 0);
  }

  #draw() {
    this.#frame = 0;
    const reference = this.#drawPane("reference");
    this.#drawLineNumbers(reference);
    const flight = this.#drawPane("flight");
    if (this.overlay) {
      flight.globalAlpha = this.opacity;
      this.#drawLayer(flight, this.overlay.layer, this.overlay.version);
      flight.globalAlpha = 1;
    }
    this.#drawMarks(reference, this.marks.filter((mark) => mark.id === this.selected));
    this.#drawMarks(flight, this.marks);
    for (const context of [reference, flight]) this.#drawCursor(context);
    this.#tiles.trim();

    const panes = byId("panes");
    const { top, bottom, lines } = this.view;
    Object.assign(panes.dataset, { top: Math.floor(top), bottom: Math.min(Math.round(bottom), lines) });
    panes.dataset.tiles = this.#tiles.size;
    panes.setAttribute("aria-busy", this.#tiles.loading);
  }

  #drawPane(layer) {
    const context = contextOf(byId(`${layer}-pane`));
    context.fillStyle = colour("panel");
    context.fillRect(0, 0, this.view.width + 1, this.view.height + 1);
    this.#drawLayer(context, `${layer}_rgb`, 0);
    return context;
  }

  #drawLayer(context, layer, version) {
    const { view } = this;
    const level = Math.max(0, Math.floor(-Math.log2(view.scale * devicePixelRatio)));
    const step = 2 ** level;
    const [lines, samples] = [TILE_LINES * step, TILE_SAMPLES * step];
    const snap = (value) => Math.round(value * devicePixelRatio) / devicePixelRatio; // no seams between tiles
    context.imageSmoothingEnabled = view.scale < 2;
    for (let row = Math.floor(view.top / lines); row * lines < Math.min(view.bottom, view.lines); row++) {
      const filled = Math.min(view.lines - row * lines, lines); // the last tile grows with the flight
      const first = Math.max(0, Math.floor(view.left / samples));
      for (let col = first; col * samples < Math.min(view.right, view.samples); col++) {
        const image = this.#tiles.get({ layer, level, row, col }, `${filled} ${version}`);
        if (!image) continue;
        const [x0, y0] = view.toPane(col * samples, row * lines).map(snap);
        const [x1, y1] = view.toPane(col * samples + image.width * step, row * lines + image.height * step).map(snap);
        context.drawImage(image, x0, y0, x1 - x0, y1 - y0);
      }
    }
  }

  #drawLineNumbers(context) {
    const { view } = this;
    const step = Math.max(1, roundStep(90 / view.scale));
    context.font = `11px ${getComputedStyle(document.body).fontFamily}`;
    for (let line = Math.ceil(view.top / step) * step; line < Math.min(view.bottom, view.lines); line += step) {
      const y = Math.round(view.toPane(0, line)[1]);
      context.fillStyle = "#0e1116b0";
      context.fillRect(0, y, context.measureText(whole(line)).width + 11, 17);
      context.fillStyle = colour("ink");
      context.fillRect(0, y, 5, 1);
      context.fillText(whole(line), 6, y + 13);
    }
  }

  #box(mark) {
    const [x0, y0] = this.view.toPane(mark.first_sample, mark.first_line);
    const [x1, y1] = this.view.toPane(mark.last_sample + 1, mark.last_line + 1);
    const margin = mark.id === this.selected ? 9 : 6;
    return [x0 - margin, y0 - margin, x1 - x0 + 2 * margin, y1 - y0 + 2 * margin];
  }

  #drawMarks(context, marks) {
    for (const mark of marks) {
      const selected = mark.id === this.selected;
      if (mark.verdict === "dismissed" && !selected) continue;
      const tone = mark.verdict === "confirmed" ? "good" : mark.change === "left" ? "before" : "after";
      context.beginPath();
      context.roundRect(...this.#box(mark), 3);
      Object.assign(context, { strokeStyle: "#0009", lineWidth: selected ? 4.5 : 3.5 }).stroke();
      Object.assign(context, { strokeStyle: selected ? "#fff" : colour(tone), lineWidth: selected ? 2 : 1.5 }).stroke();
    }
  }

  #drawCursor(context) {
    if (!this.cursor) return;
    const [x, y] = this.cursor;
    context.fillStyle = "#fffc";
    for (const offset of [-12, 5]) {
      context.fillRect(x + offset, y, 8, 1);
      context.fillRect(x, y + offset, 1, 8);
    }
  }
}
