"""Parts of a run's maps, read with bounded memory, and the console's tiles."""

import numpy as np
from PIL import Image

from streamcd.io.run import Run
from streamcd.viewer.pictures import class_overlay, encode, score_overlay

TILE_LINES = 128  # as in tiles.js
TILE_SAMPLES = 1024
MAX_LEVEL = 16
_PIXELS_AT_ONCE = 2**17  # whole lines are read, and then cut: few enough to stay in the cache


def read_window(run: Run, name: str, lines: range, samples: range) -> np.ndarray:
    """A map's values at the given lines and samples, as far as the run has them."""
    count = max(1, _PIXELS_AT_ONCE // run.samples)
    parts = []
    for first in range(0, max(len(lines), 1), count):
        some = lines[first : first + count]
        values = run.read(name, some.start, some.stop, some.step)
        if values.ndim == 3:  # a colour moves four times as fast whole as byte by byte
            values = values.view("V3")
        parts.append(values[:, samples.start : samples.stop : samples.step].copy())
    window = np.concatenate(parts)
    return window.view(np.uint8) if window.ndim == 3 else window


def render_tile(
    run: Run, layer: str, level: int, row: int, col: int, score_span: tuple[float, float] | None
) -> tuple[bytes, str] | None:
    """A tile of every 2**level-th line and sample, and its media type. None beyond the run's edge."""
    step = 2**level
    lines = range(run.lines)[row * TILE_LINES * step :: step][:TILE_LINES]
    samples = range(run.samples)[col * TILE_SAMPLES * step :: step][:TILE_SAMPLES]
    if not lines or not samples:
        return None
    values = read_window(run, layer, lines, samples)
    if layer.endswith("_rgb"):
        return encode(Image.fromarray(values), quality=94), "image/jpeg"
    if layer == "score":
        return encode(score_overlay(values, read_window(run, "mask", lines, samples), score_span)), "image/png"
    return encode(class_overlay(values)), "image/png"
