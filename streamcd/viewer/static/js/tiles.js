// The flight's images in tiles, of which only a fixed number stay in memory.

import { request } from "./api.js";

export const TILE_LINES = 128; // as in tiles.py
export const TILE_SAMPLES = 1024;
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

  /** The tile's image as far as it is known. A new one is fetched if `version` has changed since. */
  get(place, version) {
    const key = Object.values(place).join();
    const tile = this.#tiles.get(key) ?? { image: null, version: null, busy: false };
    this.#tiles.delete(key);
    this.#tiles.set(key, tile);
    this.#inView.add(key);
    if (tile.version !== version && !tile.busy && this.#requests < MOST_REQUESTS) this.#load(tile, place, version);
    return tile.image;
  }

  /** Call after each frame: frees the tiles that have been out of view longest. */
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
