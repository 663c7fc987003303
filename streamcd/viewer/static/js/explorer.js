// The S2CVA explorer. Every edit is saved at once, and the page then shows what the server has.

import { address, get, inTurn, post } from "./api.js";
import { byId, fill, showAlert, whole } from "./dom.js";
import { bindKeys } from "./keys.js";
import { PolarPlot } from "./polar.js";
import { Sketch } from "./sketch.js";
import { TreeList } from "./tree.js";

let shown = null; // the server's last description
let undone = []; // edits that Redo brings back
const queue = inTurn();
const plot = new PolarPlot();
const sketch = new Sketch(plot, (corners) => edit(() => split([...shown.polygons, corners])));
const tree = new TreeList({ onOpen: (node) => act(() => ({ node })), onTick: enableButtons });

const split = (polygons) => ({ action: "split", nodes: [shown.node], polygons });
const current = () => shown.nodes.find((node) => node.id === shown.node);
const count = (number, noun, plural = `${noun}s`) => `${whole(number)} ${number === 1 ? noun : plural}`;

/** Run an action after those before it, then show the strip and node that it returns, or else the same ones. */
function act(action) {
  return queue(async () => {
    byId("explorer").setAttribute("aria-busy", true);
    try {
      const wanted = await action();
      shown = await get("tree", { ...(shown && { strip: shown.strip, node: shown.node }), ...wanted });
      showAlert(null);
      await draw();
    } finally {
      byId("explorer").setAttribute("aria-busy", false);
    }
  });
}

function edit(describe) {
  return act(async () => {
    await post("edit", { ...describe(), strip: shown.strip });
    undone = [];
    tree.untick();
  });
}

function draw() {
  const { flight, strips, strip, nodes, node, edits, command } = shown;
  byId("explorer").inert = false;
  document.title = `${flight} · S2CVA explorer`;
  fill(byId("flight"), [flight]);
  fill(byId("strip"), strips.map((start) => ["option", { value: start }, [`From line ${whole(start)}`]]));
  Object.assign(byId("strip"), { value: strip, hidden: strips.length < 2 });
  tree.show(nodes, node);
  fill(byId("node-name"), [`Node ${node}`, ["span", { class: "muted" }, [count(current().pixels, "pixel")]]]);
  const classes = new Set(nodes.map(({ label }) => label).filter(Boolean));
  fill(byId("class-count"), [count(classes.size, "class", "classes")]);
  byId("ground").src = shown.ground;
  byId("map").src = shown.map;
  const saved = `${count(edits, "edit")} saved in polygons.json.${command ? " This makes a run of them:" : ""}`;
  fill(byId("saved"), [edits ? saved : "The automatic tree, without edits."]);
  Object.assign(byId("command"), { textContent: command, hidden: !edits || !command });
  enableButtons();
  return plot.show(shown);
}

function enableButtons() {
  byId("merge").disabled = tree.ticked.length < 2;
  byId("unsplit").disabled = !current().children.length && current().label !== 0;
  byId("undo").disabled = !shown.edits;
  byId("redo").disabled = !undone.length;
}

function step(direction) {
  return act(() => {
    const next = shown.nodes[shown.nodes.indexOf(current()) + direction];
    return next && { node: next.id };
  });
}

const actions = {
  merge: () => edit(() => ({ action: "merge", nodes: tree.ticked })),
  unsplit: () => edit(() => split([])),
  dismiss: () => edit(() => ({ action: "dismiss", nodes: tree.ticked.length ? tree.ticked : [shown.node] })),
  undo: () => act(async () => {
    const last = await post("undo", { strip: shown.strip });
    if (last) undone.push(last);
  }),
  redo: () => act(async () => {
    if (undone.length) await post("edit", undone.pop());
  }),
  fit: () => plot.frame(true),
  whole: () => plot.frame(false),
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
const press = (id) => () => byId(id).click(); // does nothing while the button is disabled

byId("to-console").href = address("./");
byId("strip").addEventListener("change", ({ target: { value } }) => act(() => {
  undone = [];
  tree.untick();
  return { strip: value, node: "0" };
}));
bindKeys([
  ["J, K", "Next and previous node", { j: () => step(1), k: () => step(-1) }],
  ["Enter", "Close the polygon", { Enter: () => sketch.finish() }],
  ["Backspace", "Take back its last corner", { Backspace: () => sketch.stepBack() }],
  ["Esc", "Drop the polygon", { Escape: () => sketch.cancel() }],
  ["M", "Merge the ticked nodes", { m: press("merge") }],
  ["X", "No change", { x: press("dismiss") }],
  ["F, 0", "Fit the pixels; the whole half disc", { f: press("fit"), 0: press("whole") }],
  ["Ctrl Z", "Undo; with Shift, redo", { "Control+z": (event) => byId(event.shiftKey ? "redo" : "undo").click() }],
]);

act(() => ({}));
