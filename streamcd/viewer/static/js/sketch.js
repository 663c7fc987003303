// Drawing a polygon on the polar plot: corner by corner, or in one drag.

const NEAR = 8; // CSS pixels within which two points count as one

export class Sketch {
  #pressedAt = null;
  #dragged = false;

  constructor(plot, onPolygon) {
    Object.assign(this, { plot, onPolygon });
    const { canvas } = plot;
    canvas.addEventListener("pointerdown", (event) => event.button === 0 && this.#press(event));
    canvas.addEventListener("pointermove", (event) => this.#move([event.offsetX, event.offsetY]));
    canvas.addEventListener("pointerup", () => this.#release());
    canvas.addEventListener("pointercancel", () => this.cancel());
  }

  finish() {
    const corners = this.plot.sketch;
    if (corners.length < 3) return;
    this.cancel();
    this.onPolygon(corners);
  }

  cancel() {
    this.#pressedAt = null;
    this.plot.sketch = [];
    this.plot.draw();
  }

  stepBack() {
    this.plot.sketch.pop();
    this.plot.draw();
  }

  #isNear(point, corner) {
    if (!corner) return false;
    const [x, y] = this.plot.toCanvas(corner);
    return Math.hypot(x - point[0], y - point[1]) < NEAR;
  }

  #press(event) {
    const point = [event.offsetX, event.offsetY];
    const { sketch } = this.plot;
    document.activeElement.blur(); // so that Enter closes the polygon, and does not press a button again
    if (this.#isNear(point, sketch[0]) || this.#isNear(point, sketch.at(-1))) return this.finish();
    event.target.setPointerCapture(event.pointerId);
    [this.#pressedAt, this.#dragged] = [point, false];
    sketch.push(this.plot.toPlot(point));
    this.plot.draw();
  }

  #move(point) {
    const { sketch } = this.plot;
    if (this.#pressedAt && !this.#isNear(point, sketch.at(-1))) {
      sketch.push(this.plot.toPlot(point));
      this.#dragged = true;
    }
    if (sketch.length) this.plot.draw(point);
  }

  #release() {
    const lasso = this.#pressedAt && this.#dragged && this.#isNear(this.#pressedAt, this.plot.sketch[0]);
    this.#pressedAt = null;
    if (lasso) this.finish();
  }
}
