// Which part of the flight the panes show.

import { clamp } from "./dom.js";

const LARGEST_SCALE = 24;

export class Viewport extends EventTarget {
  firstLine = 0; // a flight that was joined late has none before it
  lines = 0;
  samples = 1;
  width = 1; // of a pane, in CSS pixels
  height = 1;
  zoom = 1; // 1 fits a line into a pane
  top = 0; // the line at the panes' upper edge
  left = 0;
  following = false;

  get scale() {
    return (this.zoom * this.width) / this.samples;
  }

  get bottom() {
    return this.top + this.height / this.scale;
  }

  get right() {
    return this.left + this.width / this.scale;
  }

  /** Change any fields, keep the flight in view, and tell the listeners. */
  set(fields, cause = "operator") {
    Object.assign(this, fields);
    const lowest = Math.max(this.firstLine, this.lines - this.height / this.scale);
    const spareSamples = this.samples - this.width / this.scale;
    this.top = this.following ? lowest : clamp(this.top, this.firstLine, lowest);
    this.left = spareSamples < 0 ? spareSamples / 2 : clamp(this.left, 0, spareSamples);
    this.dispatchEvent(new CustomEvent("change", { detail: cause }));
  }

  grow(extent) {
    this.set(extent, "flight");
  }

  /** Move by CSS pixels. Going back in time stops following. */
  pan(x, y) {
    const following = this.following && y >= 0;
    this.set({ left: this.left + x / this.scale, top: this.top + y / this.scale, following });
  }

  /** Zoom by a factor, about a point of the pane that stays in place. */
  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    const [sample, line] = this.toImage(x, y);
    this.zoom = clamp(this.zoom * factor, 0.25, Math.max(1, (LARGEST_SCALE * this.samples) / this.width));
    this.set({ left: sample - x / this.scale, top: line - y / this.scale });
  }

  centreOn(line, sample = (this.left + this.right) / 2) {
    const [left, top] = [sample - this.width / this.scale / 2, line - this.height / this.scale / 2];
    this.set({ left, top, following: false });
  }

  toPane(sample, line) {
    return [(sample - this.left) * this.scale, (line - this.top) * this.scale];
  }

  toImage(x, y) {
    return [this.left + x / this.scale, this.top + y / this.scale];
  }
}
