// The whole flight as a narrow bar: where its detections are, and which part is in view.

import { byId, colour, contextOf } from "./dom.js";

export class Scrubber {
  #profile = { lines: 1, counts: [] }; // detections in equal stretches of so many lines

  constructor(view) {
    this.view = view;
    this.canvas = byId("scrubber");
    view.addEventListener("change", () => this.#draw());
    const jump = (event) => view.centreOn(view.firstLine + (event.offsetY / this.canvas.clientHeight) * this.#length);
    this.canvas.addEventListener("pointerdown", (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      jump(event);
    });
    this.canvas.addEventListener("pointermove", (event) => event.buttons === 1 && jump(event));
  }

  set profile(profile) {
    this.#profile = profile;
    this.#draw();
  }

  get #length() {
    return Math.max(this.view.lines - this.view.firstLine, this.view.bottom - this.view.top, 1);
  }

  #draw() {
    const { view, canvas } = this;
    const context = contextOf(canvas);
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const scale = height / this.#length;
    context.fillStyle = colour("panel");
    context.fillRect(0, 0, width, height + 1);
    const thumb = Math.max((view.bottom - view.top) * scale, 8);
    context.fillStyle = "#3a4555";
    context.fillRect(0, Math.min((view.top - view.firstLine) * scale, height - thumb), width, thumb);

    const { lines, counts } = this.#profile;
    const most = Math.max(...counts, 3);
    context.fillStyle = colour("after");
    counts.forEach((count, index) => {
      const y = Math.floor((index + 0.5) * lines * scale);
      if (count) context.fillRect(3, y, Math.max(2, (width - 6) * Math.sqrt(count / most)), 1);
    });
  }
}
