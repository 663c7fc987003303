// The boxes of the detections in and near the view. Only these are ever in the browser.

import { coalesced, get } from "./api.js";

/** Returns the function to call when detections or verdicts have changed. */
export function trackMarks(view, waterfall) {
  let held = { start: 0, stop: 0 };

  const load = coalesced(async () => {
    const margin = (view.bottom - view.top) / 2;
    held = { start: Math.max(0, Math.floor(view.top - margin)), stop: Math.ceil(view.bottom + margin) };
    waterfall.setSoon({ marks: await get("marks", held) });
  });

  view.addEventListener("change", () => {
    const zoomedFarIn = held.stop - held.start > 4 * (view.bottom - view.top) + 4; // the server sends only the best
    if (view.lines && (view.top < held.start || view.bottom > held.stop || zoomedFarIn)) load();
  });
  return load;
}
