// The polar plot of one node: magnitude outwards, direction from 0 on the right to 180 degrees on the left.

import { coalesced, request } from "./api.js";
import { byId, clamp, colour, contextOf, roundStep } from "./dom.js";

const BIN = 3; // CSS pixels to a bin of the density
const MOST_BINS = 1024;
const MARGIN = 44;

export class PolarPlot {
  canvas = byId("plot");
  sketch = []; // corners of the polygon being drawn
  #node = null; // {strip, node, radius, bounds, polygons}
  #window = { left: 0, top: 0, scale: 1 }; // the upper left corner, and CSS pixels to a unit of magnitude
  #density = null; // {image, left, top, side}
  #fitted = false;

  constructor() {
    new ResizeObserver(() => this.#node && this.frame(this.#fitted)).observe(this.canvas);
    this.canvas.addEventListener("wheel", (event) => this.#onWheel(event), { passive: false });
  }

  /** Show a node. The window stays as it is while the node does. */
  show(node) {
    const same = node.node === this.#node?.node && node.strip === this.#node.strip;
    this.#node = node;
    this.sketch = [];
    if (same) return this.#loadDensity();
    this.#density = null;
    return this.frame(this.#fitted);
  }

  /** Frame the node's pixels closely, or the whole half disc. */
  frame(fitted) {
    if (!this.#node) return;
    const { radius, bounds } = this.#node;
    const [[x0, y0], [x1, y1]] = fitted ? bounds : [[-radius, 0], [radius, radius]];
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const least = radius / 100; // a node may be a single point
    const scaleFor = (side, span) => (side - 2 * MARGIN) / Math.max(span, least);
    const scale = Math.min(scaleFor(width, x1 - x0), scaleFor(height, y1 - y0));
    this.#fitted = fitted;
    byId("fit").setAttribute("aria-pressed", fitted);
    byId("whole").setAttribute("aria-pressed", !fitted);
    return this.#look({ left: (x0 + x1 - width / scale) / 2, top: (y0 + y1 + height / scale) / 2, scale });
  }

  toCanvas([x, y]) {
    const { left, top, scale } = this.#window;
    return [(x - left) * scale, (top - y) * scale];
  }

  toPlot([x, y]) {
    const { left, top, scale } = this.#window;
    return [left + x / scale, top - y / scale];
  }

  /** `pointer` is where the sketch's next corner would go. */
  draw(pointer) {
    if (!this.#node) return;
    const context = contextOf(this.canvas);
    context.fillStyle = colour("panel");
    context.fillRect(0, 0, this.canvas.clientWidth + 1, this.canvas.clientHeight + 1);
    this.#drawGrid(context);
    if (this.#density) {
      const { image, left, top, side } = this.#density;
      const size = side * this.#window.scale;
      context.imageSmoothingEnabled = false;
      context.drawImage(image, ...this.toCanvas([left, top]), image.width * size, image.height * size);
    }
    context.lineWidth = 1.25;
    for (const polygon of this.#node.polygons) this.#trace(context, [...polygon, polygon[0]], "#ffffffb0");
    if (!this.sketch.length) return;
    this.#trace(context, pointer ? [...this.sketch, this.toPlot(pointer)] : this.sketch, colour("accent"));
    context.beginPath();
    context.arc(...this.toCanvas(this.sketch[0]), 5, 0, 2 * Math.PI);
    context.stroke();
  }

  #onWheel(event) {
    event.preventDefault();
    if (!this.#node) return;
    const [x, y] = this.toPlot([event.offsetX, event.offsetY]);
    const unit = this.canvas.clientWidth / this.#node.radius;
    const scale = clamp(this.#window.scale * 2 ** clamp(-event.deltaY / 300, -1, 1), unit / 4, unit * 200);
    for (const id of ["fit", "whole"]) byId(id).setAttribute("aria-pressed", false);
    this.#look({ left: x - event.offsetX / scale, top: y + event.offsetY / scale, scale });
  }

  #look(window) {
    this.#window = window;
    Object.assign(this.canvas.dataset, window);
    this.draw();
    return this.#loadDensity();
  }

  #loadDensity = coalesced(async () => {
    const [{ strip, node }, { left, top, scale }] = [this.#node, this.#window];
    const sides = [this.canvas.clientHeight, this.canvas.clientWidth];
    const bin = Math.max(BIN, Math.ceil(Math.max(...sides) / MOST_BINS));
    const [rows, cols] = sides.map((side) => Math.ceil(side / bin));
    const place = { left, top, side: bin / scale };
    const response = await request("density", { strip, node, rows, cols, ...place });
    const image = await createImageBitmap(await response.blob());
    this.#density?.image.close();
    this.#density = node === this.#node.node ? { image, ...place } : null;
    this.draw();
  });

  #trace(context, corners, stroke) {
    context.beginPath();
    for (const corner of corners) context.lineTo(...this.toCanvas(corner));
    context.strokeStyle = stroke;
    context.stroke();
  }

  #drawGrid(context) {
    const { scale } = this.#window;
    const { radius } = this.#node;
    const [x, y] = this.toCanvas([0, 0]);
    const at = (magnitude, angle) => [magnitude * Math.cos(angle), magnitude * Math.sin(angle)];
    const arc = (magnitude) => {
      context.beginPath();
      context.arc(x, y, magnitude * scale, Math.PI, 0);
    };
    arc(radius);
    context.fillStyle = colour("page");
    context.fill();
    Object.assign(context, { lineWidth: 1, strokeStyle: colour("line"), fillStyle: colour("muted") }).stroke();
    Object.assign(context, { textAlign: "center", textBaseline: "middle" });
    context.font = `11px ${getComputedStyle(document.body).fontFamily}`;

    const step = roundStep(56 / scale);
    const labelsAt = Math.min(y + 14, this.canvas.clientHeight - 10); // under the axis, or at the edge when zoomed in
    for (let magnitude = step; magnitude < radius; magnitude += step) {
      arc(magnitude);
      context.stroke();
      const reach = Math.sqrt((magnitude * scale) ** 2 - Math.max(y - labelsAt, 0) ** 2);
      for (const side of [-1, 1]) context.fillText(Number(magnitude.toPrecision(4)), x + side * reach, labelsAt);
    }
    context.fillText("0", x, y + 14);
    context.fillText("magnitude of the change", x, y + 32);
    for (let degrees = 0; degrees <= 180; degrees += 30) {
      const angle = (degrees * Math.PI) / 180;
      this.#trace(context, [[0, 0], at(radius, angle)], colour("line"));
      context.fillText(`${degrees}°`, ...this.toCanvas(at(radius + 20 / scale, angle)));
    }
  }
}
