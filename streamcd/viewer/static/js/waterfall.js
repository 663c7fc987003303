// Draws the reference and the flight side by side. Nothing is drawn unless something has changed.

import { byId, colour, contextOf, roundStep, whole } from "./dom.js";
import { Tiles } from "./tiles.js";

const GATHER = 110; // milliseconds in which new lines, their tiles and their marks come together in one frame

export class Waterfall {
  overlay = null; // {layer, version}
  opacity = 1;
  marks = [];
  selected = null; // a detection, which need not be among the marks
  cursor = null; // [x, y] in a pane
  #tiles = new Tiles(() => this.setSoon({}));
  #frame = 0;
  #timer = 0;

  constructor(view) {
    this.view = view;
    const pane = byId("flight-pane");
    view.addEventListener("change", ({ detail }) => (detail === "flight" ? this.setSoon({}) : this.set({})));
    new ResizeObserver(() => view.set({ width: pane.clientWidth || 1, height: pane.clientHeight })).observe(pane);
  }

  set(fields) {
    Object.assign(this, fields);
    this.#frame ||= requestAnimationFrame(() => this.#draw());
  }

  /** As `set`, for what comes from the server: drawing is the console's main cost, so news shares a frame. */
  setSoon(fields) {
    Object.assign(this, fields);
    this.#placeTiles();
    this.#timer ||= setTimeout(() => this.set({}), GATHER);
  }

  /** The mark nearest to a point of a pane, if the point is on it. */
  markAt(x, y) {
    const distance = (mark) => {
      const [left, top, width, height] = this.#box(mark, 9);
      const [across, down] = [Math.abs(x - left - width / 2), Math.abs(y - top - height / 2)];
      return across <= width / 2 && down <= height / 2 ? Math.hypot(across, down) : Infinity;
    };
    return this.marks.filter((mark) => distance(mark) < Infinity).sort((a, b) => distance(a) - distance(b))[0];
  }

  /** Each layer's tiles in view. Those that are missing or old are asked for. */
  #placeTiles() {
    const { view, overlay } = this;
    const placed = {
      flight: this.#tiles.place(view, "flight_rgb"),
      reference: this.#tiles.place(view, "reference_rgb"),
      overlay: overlay && this.#tiles.place(view, overlay.layer, overlay.version),
    };
    this.#tiles.trim();
    return placed;
  }

  #draw() {
    clearTimeout(this.#timer);
    this.#frame = this.#timer = 0;
    const tiles = this.#placeTiles();
    const reference = this.#drawPane("reference", tiles.reference);
    this.#drawLineNumbers(reference);
    const flight = this.#drawPane("flight", tiles.flight);
    if (this.overlay) {
      flight.globalAlpha = this.opacity;
      flight.fillStyle = "#161b22b8"; // the colours of classes need a quiet ground
      if (this.overlay.layer !== "score") flight.fillRect(0, 0, this.view.width + 1, this.view.height + 1);
      for (const tile of tiles.overlay) flight.drawImage(...tile);
      flight.globalAlpha = 1;
    }
    for (const mark of this.marks) if (mark.id !== this.selected?.id) this.#drawMark(flight, mark);
    for (const context of [reference, flight]) {
      if (this.selected) this.#drawBox(context, this.selected, { margin: 9, stroke: "#fff", width: 2 });
      this.#drawCursor(context);
    }

    const panes = byId("panes");
    const { top, bottom, lines } = this.view;
    Object.assign(panes.dataset, { top: Math.floor(top), bottom: Math.min(Math.round(bottom), lines) });
    panes.dataset.tiles = this.#tiles.size;
    panes.setAttribute("aria-busy", this.#tiles.loading);
  }

  #drawPane(name, tiles) {
    const context = contextOf(byId(`${name}-pane`));
    context.fillStyle = colour("panel");
    context.fillRect(0, 0, this.view.width + 1, this.view.height + 1);
    context.imageSmoothingEnabled = this.view.scale < 2;
    for (const tile of tiles) context.drawImage(...tile);
    return context;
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

  #box(mark, margin) {
    const [x0, y0] = this.view.toPane(mark.first_sample, mark.first_line);
    const [x1, y1] = this.view.toPane(mark.last_sample + 1, mark.last_line + 1);
    return [x0 - margin, y0 - margin, x1 - x0 + 2 * margin, y1 - y0 + 2 * margin];
  }

  #drawMark(context, mark) {
    if (mark.verdict === "dismissed") return;
    const stroke = colour(mark.verdict ? "good" : mark.change === "left" ? "before" : "after");
    if (mark.marginal && !mark.verdict) {
      Object.assign(context, { strokeStyle: "#ffffff80", lineWidth: 1 }).strokeRect(...this.#box(mark, 3));
    } else {
      this.#drawBox(context, mark, { margin: 6, stroke, width: 1.5 });
    }
  }

  #drawBox(context, mark, { margin, stroke, width }) {
    context.beginPath();
    context.roundRect(...this.#box(mark, margin), 3);
    Object.assign(context, { strokeStyle: "#000a", lineWidth: width + 2.5 }).stroke();
    Object.assign(context, { strokeStyle: stroke, lineWidth: width }).stroke();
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
