// Keyboard shortcuts.

import { byId, fill } from "./dom.js";

/** `bindings` are [label, meaning, {key: action}]. Their labels and meanings fill the page's help. */
export function bindKeys(bindings) {
  const help = byId("keys");
  const actions = Object.assign({ "?": () => help.showModal() }, ...bindings.map((binding) => binding[2]));
  fill(byId("key-list"), bindings.flatMap(([label, meaning]) => [["dt", {}, [label]], ["dd", {}, [meaning]]]));
  byId("show-keys").addEventListener("click", actions["?"]);

  addEventListener("keydown", (event) => {
    const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
    const command = event.ctrlKey || event.metaKey;
    const action = actions[command ? `Control+${key}` : key];
    if (!action || event.altKey || help.open || belongsToControl(event.target, key)) return;
    event.preventDefault();
    action(event);
  });
}

function belongsToControl(control, key) {
  if (key === "Enter") return control.matches("button, a, select");
  return key.length > 1 && control.matches("select, input");
}
