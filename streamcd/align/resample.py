"""The reference's features at fractional positions, by cubic convolution (Keys 1981)."""

from typing import Any

import numpy as np

from streamcd.align.ground import TILE, TILE_BITS, Atlas
from streamcd.simd import LANES, aligned, any_lane, inlined, known, load, splat, step, store
from streamcd.workers import Workers

EDGE = 1.0  # how far past the centres of the outermost pixels a position may lie, in pixels

_F = np.float32


@inlined
def _weights(t: Any) -> Any:
    """Of the four pixels around a position `t` past the second, and their derivatives."""
    u = _F(1) - t
    first, last = _F(-0.5) * t * u * u, _F(-0.5) * t * t * u
    second = _F(1) + t * t * (_F(1.5) * t - _F(2.5))
    d_first, d_last = _F(0.5) * u * (_F(3) * t - _F(1)), t * (_F(1.5) * t - _F(1))
    d_second = t * (_F(4.5) * t - _F(5))
    return (first, second, _F(1) - first - second - last, last), (
        d_first,
        d_second,
        -d_first - d_second - d_last,
        d_last,
    )


@inlined
def pixel(atlas: Atlas, row: int, col: int, channel: int) -> Any:
    """16 channels of a whole pixel; the nearest one, if it lies beyond the edge."""
    r, c = min(max(row, 0), atlas.height - 1), min(max(col, 0), atlas.width - 1)
    return load(atlas.tiles, (atlas.slots[r >> TILE_BITS, c >> TILE_BITS], r & (TILE - 1), c & (TILE - 1), channel))


@inlined
def sample(atlas: Atlas, row: Any, col: Any, channel: int) -> Any:
    """16 channels at a float32 position, and their slopes along rows and along columns. NaN off the reference.

    Beside missing pixels the nearest pixel stands in, with no slope, so that holes do not grow.
    """
    if not (-EDGE <= row <= atlas.height - 1 + EDGE and -EDGE <= col <= atlas.width - 1 + EDGE):
        return splat(np.nan), splat(np.nan), splat(np.nan)
    top, left = int(np.floor(row)) - 1, int(np.floor(col)) - 1
    down, d_down = _weights(row - _F(top + 1))
    w, d = _weights(col - _F(left + 1))
    r, c = top & (TILE - 1), left & (TILE - 1)
    value = by_row = by_col = splat(0)
    if 0 <= top < atlas.height - 3 and 0 <= left < atlas.width - 3 and r < TILE - 3 and c < TILE - 3:
        slot = atlas.slots[top >> TILE_BITS, left >> TILE_BITS]
        for i in range(4):
            p0, p1 = load(atlas.tiles, (slot, r + i, c, channel)), load(atlas.tiles, (slot, r + i, c + 1, channel))
            p2, p3 = load(atlas.tiles, (slot, r + i, c + 2, channel)), load(atlas.tiles, (slot, r + i, c + 3, channel))
            across = p0 * w[0] + p1 * w[1] + p2 * w[2] + p3 * w[3]
            value += across * down[i]
            by_row += across * d_down[i]
            by_col += (p0 * d[0] + p1 * d[1] + p2 * d[2] + p3 * d[3]) * down[i]
    else:
        for i in range(4):
            for j in range(4):
                p = pixel(atlas, top + i, left + j, channel)
                value += p * (down[i] * w[j])
                by_row += p * (d_down[i] * w[j])
                by_col += p * (down[i] * d[j])
    if any_lane(known(value)):
        return value, by_row, by_col
    return pixel(atlas, int(np.floor(row + 0.5)), int(np.floor(col + 0.5)), channel), splat(0), splat(0)


@step
def _resample(atlas: Atlas, rows: np.ndarray, cols: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    for i in range(start, stop):
        for channel in range(0, out.shape[1], LANES):
            store(out, (i, channel), sample(atlas, rows[i], cols[i], channel)[0])


def resample(atlas: Atlas, rows: np.ndarray, cols: np.ndarray, workers: Workers | None = None) -> np.ndarray:
    """Features of (*rows.shape, channels) at the positions given."""
    out = aligned((rows.size, atlas.tiles.shape[3]), fill=None)
    flat = (np.ascontiguousarray(positions, np.float32).ravel() for positions in (rows, cols))
    (workers or Workers()).split(_resample, rows.size, atlas, *flat, out)
    return out.reshape(*rows.shape, out.shape[1])
