// The flight's images in tiles, of which only a fixed number stay in memory.

import { request } from "./api.js";

const TILE_LINES = 128; // as in tiles.py
const TILE_SAMPLES = 1024;
const SPARE_TILES = 48; // kept beyond those in view; at most half a megabyte each
const MOST_REQUESTS = 4;
const RETRY_AFTER = 2000;

export class Tiles {
  #tiles = new Map(); // the least recently used comes first
  #inView = new Set();
  #requests = 0;

  constructor(onLoad) {
    this.onLoad = onLoad;
  }

  get size() {
    return this.#tiles.size;
  }

  get loading() {
    return this.#requests > 0;
  }

  /** [image, x, y, width, height] for each tile of a layer that is in view and has come. */
  place(view, layer, version = 0) {
    const level = Math.max(0, Math.floor(-Math.log2(view.scale * devicePixelRatio)));
    const step = 2 ** level;
    const [lines, samples] = [TILE_LINES * step, TILE_SAMPLES * step];
    const snap = (value) => Math.round(value * devicePixelRatio) / devicePixelRatio; // no seams between tiles
    const placed = [];
    for (let row = Math.floor(view.top / lines); row * lines < Math.min(view.bottom, view.lines); row++) {
      const filled = Math.min(view.lines - row * lines, lines); // the last tile grows with the flight
      const first = Math.max(0, Math.floor(view.left / samples));
      for (let col = first; col * samples < Math.min(view.right, view.samples); col++) {
        const image = this.#get({ layer, level, row, col }, `${filled} ${version}`);
        if (!image) continue;
        const [x0, y0] = view.toPane(col * samples, row * lines).map(snap);
        const [x1, y1] = view.toPane(col * samples + image.width * step, row * lines + image.height * step).map(snap);
        placed.push([image, x0, y0, x1 - x0, y1 - y0]);
      }
    }
    return placed;
  }

  // The tile's image as far as it is known. A new one is fetched if `version` has changed since.
  #get(place, version) {
    const key = Object.values(place).join();
    const tile = this.#tiles.get(key) ?? { image: null, version: null, busy: false };
    this.#tiles.delete(key);
    this.#tiles.set(key, tile);
    this.#inView.add(key);
    if (tile.version !== version && !tile.busy && this.#requests < MOST_REQUESTS) this.#load(tile, place, version);
    return tile.image;
  }

  /** Call once every layer is placed: frees the tiles that have been out of view longest. */
  trim() {
    for (const [key, tile] of this.#tiles) {
      if (this.#tiles.size <= this.#inView.size + SPARE_TILES) break;
      if (tile.busy) continue;
      tile.image?.close();
      this.#tiles.delete(key);
    }
    this.#inView.clear();
  }

  async #load(tile, place, version) {
    tile.busy = true;
    this.#requests += 1;
    try {
      const image = await createImageBitmap(await (await request("tile", place)).blob());
      tile.image?.close();
      Object.assign(tile, { image, version });
    } catch {
      await new Promise((resolve) => setTimeout(resolve, RETRY_AFTER)); // the state's poll reports the cause
    }
    tile.busy = false;
    this.#requests -= 1;
    this.onLoad();
  }
}
