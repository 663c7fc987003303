// The sidebar's tabs.

import { byId } from "./dom.js";

/** Returns the function that opens a panel by its id. */
export function bindTabs(onOpen) {
  const tabs = [...byId("tabs").children];
  const panelOf = (tab) => tab.getAttribute("aria-controls");

  function open(id) {
    for (const tab of tabs) {
      tab.setAttribute("aria-selected", panelOf(tab) === id);
      byId(panelOf(tab)).hidden = panelOf(tab) !== id;
    }
    onOpen(id);
  }

  for (const tab of tabs) tab.addEventListener("click", () => open(panelOf(tab)));
  open(panelOf(tabs[0]));
  return open;
}
