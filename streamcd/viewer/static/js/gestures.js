// Mouse and touch on the panes: scroll, drag, zoom, point and click.

import { byId, whole } from "./dom.js";

const CLICK_SLOP = 4; // CSS pixels that a click may move
const LINE_HEIGHT = 20; // for wheels that count in lines of text

export function bindGestures(view, waterfall, onPick) {
  const panes = byId("panes");
  let drag = null;

  panes.addEventListener("wheel", onWheel, { passive: false });
  panes.addEventListener("dblclick", (event) => view.zoomBy(2, event.offsetX, event.offsetY));
  panes.addEventListener("pointerleave", () => point(null));
  panes.addEventListener("pointercancel", () => (drag = null));
  panes.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    event.target.setPointerCapture(event.pointerId);
    drag = { x: event.clientX, y: event.clientY, moved: false };
  });
  panes.addEventListener("pointermove", (event) => {
    if (!event.isPrimary) return;
    if (!drag) return point(event.target === panes ? null : [event.offsetX, event.offsetY]);
    const [x, y] = [drag.x - event.clientX, drag.y - event.clientY];
    if (!drag.moved && Math.hypot(x, y) < CLICK_SLOP) return;
    drag = { x: event.clientX, y: event.clientY, moved: true };
    point(null);
    view.pan(x, y);
  });
  panes.addEventListener("pointerup", (event) => {
    const mark = drag?.moved === false && waterfall.markAt(event.offsetX, event.offsetY);
    drag = null;
    if (mark) onPick(mark);
  });

  function onWheel(event) {
    event.preventDefault();
    const unit = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : LINE_HEIGHT;
    if (event.ctrlKey || event.metaKey) view.zoomBy(2 ** ((-event.deltaY * unit) / 200), event.offsetX, event.offsetY);
    else view.pan(event.deltaX * unit, event.deltaY * unit);
  }

  function point(cursor) {
    waterfall.set({ cursor });
    const [sample, line] = cursor ? view.toImage(...cursor).map(Math.floor) : [-1, -1];
    const inside = sample >= 0 && sample < view.samples && line < view.lines;
    byId("readout").textContent = inside ? `line ${whole(line)} · sample ${whole(sample)}` : "";
  }
}
