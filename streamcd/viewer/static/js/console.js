// The console of one run: joins its parts, and keeps them up with the flight.

import { address, get, poll, runName } from "./api.js";
import { Detections } from "./detections.js";
import { byId, fill, whole } from "./dom.js";
import { bindGestures } from "./gestures.js";
import { showHealth, showPhase } from "./health.js";
import { bindKeys } from "./keys.js";
import { trackMarks } from "./marks.js";
import { Overlays } from "./overlays.js";
import { Scrubber } from "./scrubber.js";
import { bindTabs } from "./tabs.js";
import { Viewport } from "./viewport.js";
import { Waterfall } from "./waterfall.js";

const [LIVE_POLL, RESTING_POLL, FOLDER_POLL] = [250, 1500, 3000]; // milliseconds
const ZOOM_STEP = 1.5;
const ARROW_STEP = 60; // CSS pixels

const view = new Viewport();
const waterfall = new Waterfall(view);
const scrubber = new Scrubber(view);
const overlays = new Overlays(waterfall);
const detections = new Detections();
const loadMarks = trackMarks(view, waterfall);
const openTab = bindTabs((id) => id === "classes" && overlays.showClasses());
let state = null;
let listed = null; // the version of the detections that the list shows

function begin({ flight, kind, writing, image_names }) {
  document.title = `${flight} · streamcd`;
  byId("flight").textContent = flight;
  [byId("reference-name").textContent, byId("flight-name").textContent] = image_names;
  byId("to-report").href = address("report");
  byId("to-explorer").href = address("explorer");
  if (kind !== "flight") { // a comparison has classes, and no objects
    byId("tabs").firstElementChild.hidden = true;
    openTab("classes");
  }
  view.following = kind === "flight" && writing;
}

async function keepUp() {
  const latest = await get("state");
  if (state && latest.identity !== state.identity) location.reload(); // another run has replaced this one
  overlays.update(latest);
  if (!state) begin(latest);
  const grown = latest.lines !== state?.lines;
  if (latest.detections_version !== state?.detections_version) loadMarks();
  state = latest;
  showHealth(state);
  byId("to-explorer").hidden = !state.explorable;
  byId("follow").hidden = !state.writing;
  fill(byId("detection-count"), [whole(state.detections)]);
  if (grown) view.grow({ firstLine: state.first_line, lines: state.lines, samples: state.samples });
  if (grown && detections.selected && state.lines - detections.selected.last_line < 256) detections.showCard();
  if (listed !== state.detections_version && !detections.held) {
    await detections.refresh();
    listed = state.detections_version;
  }
  return state.writing || listed !== state.detections_version ? LIVE_POLL : RESTING_POLL;
}

async function offerNewerFlight() {
  const { runs } = await get("runs", { limit: 2 });
  const newer = runs.find((run) => run.name !== runName && run.writing);
  byId("newer").hidden = !newer;
  if (newer) {
    byId("newer").href = address("./", { run: newer.name });
    fill(byId("newer"), [`Live: ${newer.flight}`]);
  }
  return FOLDER_POLL;
}

detections.addEventListener("refresh", () => (scrubber.profile = detections.profile));
detections.addEventListener("verdict", loadMarks);
detections.addEventListener("select", () => {
  const { selected } = detections;
  waterfall.set({ selected });
  if (!selected) return;
  openTab("detections");
  const { line, sample } = selected;
  const inView = line > view.top && line < view.bottom && sample > view.left && sample < view.right;
  if (inView) view.set({ following: false });
  else view.centreOn(line, sample);
});
view.addEventListener("change", () => byId("follow").setAttribute("aria-pressed", view.following));

const toggleFollowing = () => view.set({ following: !view.following });
const zoom = (factor) => {
  const { selected } = detections;
  const [x, y] = selected ? view.toPane(selected.sample + 0.5, selected.line + 0.5) : [-1, -1];
  if (x >= 0 && x <= view.width && y >= 0 && y <= view.height) view.zoomBy(factor, x, y);
  else view.zoomBy(factor);
};
const [zoomIn, zoomOut, fit] = [() => zoom(ZOOM_STEP), () => zoom(1 / ZOOM_STEP), () => zoom(1 / view.zoom)];
const upOrDown = (sign) => (event) =>
  event.target === byId("list") ? detections.step(sign) : view.pan(0, sign * ARROW_STEP);

byId("follow").addEventListener("click", toggleFollowing);
byId("zoom-in").addEventListener("click", zoomIn);
byId("zoom-out").addEventListener("click", zoomOut);
byId("zoom-fit").addEventListener("click", fit);
bindGestures(view, waterfall, (mark) => detections.select(mark));
bindKeys([
  ["J, K", "Next and previous detection", { j: () => detections.step(1), k: () => detections.step(-1) }],
  ["C", "Confirm, and go to the next", { c: () => detections.judge("confirmed", { onward: true }) }],
  ["X", "Dismiss, and go to the next", { x: () => detections.judge("dismissed", { onward: true }) }],
  ["U", "Take the verdict back", { u: () => detections.judge(null) }],
  ["Esc", "Close the detection", { Escape: () => detections.select(null) }],
  ["F", "Follow the flight, or stop", { f: toggleFollowing }],
  ["O", "Next overlay", { o: () => overlays.cycle() }],
  ["+, −, 0", "Zoom in, out and to fit (or Ctrl and the wheel)", { "+": zoomIn, "=": zoomIn, "-": zoomOut, 0: fit }],
  ["Arrows", "Move the images", {
    ArrowUp: upOrDown(-1),
    ArrowDown: upOrDown(1),
    ArrowLeft: () => view.pan(-ARROW_STEP, 0),
    ArrowRight: () => view.pan(ARROW_STEP, 0),
  }],
  ["Page Up, Page Down", "Back and on by a screen", {
    PageUp: () => view.pan(0, -0.9 * view.height),
    PageDown: () => view.pan(0, 0.9 * view.height),
  }],
  ["Home, End", "First and latest line", { Home: () => view.centreOn(0), End: () => view.set({ following: true }) }],
]);

poll(keepUp, () => state?.finished || showPhase(["Disconnected", "bad"]));
if (runName !== null) poll(offerNewerFlight);
