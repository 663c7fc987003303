// The ranked list, one page at a time, and the card of the selected detection.

import { coalesced, get, inTurn, post } from "./api.js";
import { byId, fill, showAlert, whole } from "./dom.js";

const PAGE = 50;
const HOLD_STILL = 1000; // milliseconds for which the list keeps its order, after it changes or the pointer moves

export class Detections extends EventTarget {
  selected = null;
  profile = null;
  #items = [];
  #total = 0;
  #offset = 0; // of the page shown
  #wanted = 0; // a position on the page to show
  #movedAt = -Infinity;
  #inTurn = inTurn(); // keys may come faster than answers, and each must act on the detection that the last one left

  constructor() {
    super();
    const list = byId("list");
    list.addEventListener("pointermove", () => (this.#movedAt = performance.now()));
    list.addEventListener("click", (event) => {
      const id = Number(event.target.closest("[data-id]")?.dataset.id);
      if (id) this.select(this.#items.find((item) => item.id === id));
    });
    for (const id of ["show", "order"]) byId(id).addEventListener("change", () => this.#turnTo(0));
    byId("page-back").addEventListener("click", () => this.#turnTo(this.#offset - PAGE));
    byId("page-on").addEventListener("click", () => this.#turnTo(this.#offset + PAGE));
    byId("confirm").addEventListener("click", () => this.#toggle("confirmed"));
    byId("dismiss").addEventListener("click", () => this.#toggle("dismissed"));
  }

  get held() {
    return performance.now() - this.#movedAt < HOLD_STILL;
  }

  refresh = coalesced(async () => {
    const page = await get("detections", { ...this.#listing, position: this.#wanted, limit: PAGE });
    [this.#items, this.#total, this.#offset, this.profile] = [page.items, page.total, page.offset, page.profile];
    this.#movedAt = performance.now();
    const watched = selectedOverhang() === 0; // new detections must not push it out of sight
    this.#draw();
    if (watched) revealSelected();
    this.dispatchEvent(new Event("refresh"));
  });

  /** Show a detection's card, or none with null. */
  select(detection) {
    this.selected = detection;
    this.#draw();
    revealSelected();
    this.dispatchEvent(new Event("select"));
    return this.showCard();
  }

  showCard = coalesced(async () => {
    const id = this.selected?.id;
    const { card, verdict } = id ? await get("detection", { id }) : {};
    if (id !== this.selected?.id) return;
    const opening = byId("detail").hidden;
    byId("detail").hidden = !id;
    fill(byId("card"), id ? [card] : []);
    byId("confirm").setAttribute("aria-pressed", verdict === "confirmed");
    byId("dismiss").setAttribute("aria-pressed", verdict === "dismissed");
    if (opening) revealSelected();
  });

  /** Select the next (1) or the previous (-1) detection, turning the page if need be. */
  step(direction) {
    return this.#inTurn(() => this.#step(direction));
  }

  /** Save a verdict on the selected detection, or clear it with null; `onward` then selects the next. */
  judge(verdict, { onward = false } = {}) {
    return this.#inTurn(async () => {
      if (!this.selected) return;
      await post("verdict", { id: this.selected.id, verdict });
      showAlert(null);
      if (onward) await this.#step(1);
      this.dispatchEvent(new Event("verdict"));
      await Promise.all([this.refresh(), this.showCard()]);
    });
  }

  get #listing() {
    return { show: byId("show").value, order: byId("order").value };
  }

  async #step(direction) {
    const next = await get("neighbour", { ...this.#listing, id: this.selected?.id ?? 0, back: direction < 0 });
    if (!next) return;
    if (!this.#items.some((item) => item.id === next.id)) await this.#turnTo(next.position);
    await this.select(next);
  }

  #toggle(verdict) {
    const pressed = byId(verdict === "confirmed" ? "confirm" : "dismiss").getAttribute("aria-pressed") === "true";
    return this.judge(pressed ? null : verdict);
  }

  async #turnTo(position) {
    this.#wanted = Math.max(0, position);
    await this.refresh();
    byId("list").scrollTop = 0;
  }

  #draw() {
    const none = byId("show").value === "all" ? "No detections." : "None of these.";
    const rows = this.#items.map((item) => row(item, item.id === this.selected?.id));
    fill(byId("list"), rows.length ? rows : [["li", { class: "empty", role: "presentation" }, [none]]]);
    byId("list").setAttribute("aria-activedescendant", this.selected ? `row-${this.selected.id}` : "");
    const end = this.#offset + this.#items.length;
    byId("pager").hidden = this.#total <= PAGE;
    byId("page-range").textContent = `${whole(this.#offset + 1)}–${whole(end)}`;
    byId("page-back").disabled = this.#offset === 0;
    byId("page-on").disabled = end >= this.#total;
  }
}

/** How far the list has to scroll for the selected row to show; null if it is not on this page. */
function selectedOverhang() {
  const selected = byId("list").querySelector("[aria-selected=true]")?.getBoundingClientRect();
  if (!selected) return null;
  const list = byId("list").getBoundingClientRect();
  return Math.trunc(Math.min(selected.top - list.top, 0) || Math.max(selected.bottom - list.bottom, 0));
}

function revealSelected() {
  byId("list").scrollTop += selectedOverhang() ?? 0;
}

function row({ id, change, line, pixels, confidence, verdict }, selected) {
  const attributes = { id: `row-${id}`, class: `row ${verdict ?? ""}`, role: "option", "aria-selected": selected };
  const cells = [
    ["span", {}, [String(id)]],
    ["span", { class: `tag ${verdict ?? change}` }, [verdict ?? change]],
    ...[whole(line), whole(pixels), confidence.toFixed(1)].map((text) => ["span", {}, [text]]),
  ];
  return ["li", { ...attributes, "data-id": id }, cells];
}
