// The choice of overlay, and the cards of the classes that it shows.

import { coalesced, get } from "./api.js";
import { byId, fill, whole } from "./dom.js";

export class Overlays {
  #chosen = "score"; // "none", "score" or a class map's layer
  #maps = []; // {method, layer, classes, version}
  #scoreVersion = 0;
  #cardsShown = null;

  constructor(waterfall) {
    this.waterfall = waterfall;
    byId("overlays").addEventListener("click", (event) => event.target.value && this.choose(event.target.value));
    byId("opacity").addEventListener("input", () => this.#apply());
    this.#apply();
  }

  update({ class_maps, score_range }) {
    const maps = class_maps.map((map) => ({ ...map, layer: `classes_${map.method}` }));
    const scoreVersion = String(score_range);
    if (scoreVersion === this.#scoreVersion && JSON.stringify(maps) === JSON.stringify(this.#maps)) return;
    [this.#maps, this.#scoreVersion] = [maps, scoreVersion];
    this.#apply();
  }

  choose(layer) {
    this.#chosen = layer;
    this.#apply();
  }

  showClasses() {
    this.choose(this.classMap?.layer ?? this.#chosen);
  }

  cycle() {
    const layers = this.#choices.map(([layer]) => layer);
    this.choose(layers[(layers.indexOf(this.#chosen) + 1) % layers.length]);
  }

  /** The class map in view, or else the first. */
  get classMap() {
    return this.#maps.find((map) => map.layer === this.#chosen) ?? this.#maps[0];
  }

  showCards = coalesced(async () => {
    const map = this.classMap;
    const wanted = `${map?.layer} ${map?.version}`;
    if (byId("classes").hidden || wanted === this.#cardsShown) return;
    const cards = map ? await get("classes", { method: map.method }) : [];
    const none = ["p", { class: "empty" }, ["No kinds of change found."]];
    const heading = ["p", { class: "muted" }, [`Mean spectra of the classes by ${map?.method}`]];
    fill(byId("classes"), cards.length ? [heading, ...cards] : [none]);
    this.#cardsShown = wanted;
  });

  get #choices() {
    const name = (map) => (this.#maps.length > 1 ? map.method.toUpperCase() : "Classes");
    return [["none", "Image"], ["score", "Score"], ...this.#maps.map((map) => [map.layer, name(map)])];
  }

  #apply() {
    const layer = this.#chosen;
    fill(byId("overlays"), this.#choices.map(([value, name]) => ["button", { value }, [name]]));
    for (const button of byId("overlays").children) button.setAttribute("aria-pressed", button.value === layer);
    byId("legend").hidden = layer !== "score";
    byId("opacity").hidden = layer === "none";
    fill(byId("class-count"), this.classMap ? [whole(this.classMap.classes)] : []);
    const version = layer === "score" ? this.#scoreVersion : this.classMap?.version;
    const overlay = layer === "none" ? null : { layer, version };
    this.waterfall.set({ overlay, opacity: byId("opacity").valueAsNumber });
    this.showCards();
  }
}
