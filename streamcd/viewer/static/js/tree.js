// The tree of changes: one node is in view, and any number are ticked.

import { byId, fill, whole } from "./dom.js";

export class TreeList {
  constructor({ onOpen, onTick }) {
    byId("tree").addEventListener("change", onTick);
    byId("tree").addEventListener("click", (event) => {
      const button = event.target.closest("button");
      if (button) onOpen(button.value);
    });
  }

  get ticked() {
    return [...byId("tree").querySelectorAll("input:checked")].map((box) => box.value);
  }

  untick() {
    for (const box of byId("tree").querySelectorAll("input")) box.checked = false;
  }

  show(nodes, current) {
    const byName = new Map(nodes.map((node) => [node.id, node]));
    const branch = (id) => {
      const node = byName.get(id);
      return ["li", {}, node.children.length ? [row(node), ["ul", {}, node.children.map(branch)]] : [row(node)]];
    };
    fill(byId("tree"), [branch(nodes[0].id)]);
    for (const button of byId("tree").querySelectorAll("button")) {
      button.setAttribute("aria-current", button.value === current);
      if (button.value === current && innerWidth > 860) button.scrollIntoView({ block: "nearest" });
    }
  }
}

function row({ id, pixels, label, colour }) {
  const swatch = ["svg", { class: "swatch", viewBox: "0 0 1 1" }, [["rect", { width: 1, height: 1, fill: colour }]]];
  const name = ["span", { class: "name" }, [label === null ? id : label ? `Class ${label}` : "No change"]];
  const size = ["span", { class: "muted pixels" }, [whole(pixels)]];
  return ["div", { class: "node" }, [
    ["input", { type: "checkbox", value: id, "aria-label": `Tick node ${id}` }],
    ["button", { value: id, title: `Node ${id}` }, label === null ? [name, size] : [swatch, name, size]],
  ]];
}
