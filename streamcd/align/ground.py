"""The reference's features, a tile at a time, behind a cache of bounded size."""

from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from streamcd.simd import aligned, kernel

TILE_BITS = 7
TILE = 1 << TILE_BITS
_MOST_AHEAD = 24  # tiles being read at once


class Atlas(NamedTuple):
    """The cached tiles, as kernels take them. Valid until the next call to the ground that gave it.

    Pixel (r, c) is `tiles[slots[r >> TILE_BITS, c >> TILE_BITS], r % TILE, c % TILE]`. Slot 0 is all NaN, and stands
    for every tile that is not cached.
    """

    tiles: np.ndarray  # float32 (slots, TILE, TILE, channels)
    slots: np.ndarray  # int32 (tile rows, tile cols)
    height: int
    width: int


@kernel
def _mark_tiles(rows: np.ndarray, cols: np.ndarray, margin: float, wanted: np.ndarray, marked: np.ndarray) -> int:
    """List in `wanted` the tiles within `margin` of any position, and count them. `marked` is left clear."""
    count = 0
    last = (-1, -1, -1, -1)
    for i in range(rows.size):
        if not (abs(rows[i]) < 1e9 and abs(cols[i]) < 1e9):
            continue
        box = (
            max(int(rows[i] - margin) >> TILE_BITS, 0),
            min(int(rows[i] + margin + 1) >> TILE_BITS, marked.shape[0] - 1),
            max(int(cols[i] - margin) >> TILE_BITS, 0),
            min(int(cols[i] + margin + 1) >> TILE_BITS, marked.shape[1] - 1),
        )
        if box == last:
            continue
        last = box
        for r in range(box[0], box[1] + 1):
            for c in range(box[2], box[3] + 1):
                if not marked[r, c] and count < len(wanted):
                    marked[r, c] = True
                    wanted[count, 0], wanted[count, 1] = r, c
                    count += 1
    for i in range(count):
        marked[wanted[i, 0], wanted[i, 1]] = False
    return count


class Ground:
    """Features of (rows, cols, channels), NaN where the reference has no data. For one thread at a time.

    `read(tile_row, tile_col)` gives one tile, cut short at the reference's edge; `submit` runs it in the background.
    The first `components` channels describe the spectrum: principal components, strongest first, or bands if `banded`.
    What a caller sees never depends on what was cached.
    """

    def __init__(
        self,
        shape: tuple[int, int, int],
        components: int,
        read: Callable[[int, int], np.ndarray],
        overview: Callable[[], tuple[np.ndarray, int]],
        *,
        banded: bool = False,
        cache_bytes: int = 64 * 2**20,
        submit: Callable[..., Future[np.ndarray]] | None = None,
    ) -> None:
        self.height, self.width, self.channels = shape
        self.components, self.banded = components, banded
        self.overview = overview
        """Block means of the leading components, (rows // f, cols // f, at most 4), and f: a power of two."""
        self._read, self._submit = read, submit
        self._slots = np.zeros((-(-self.height // TILE), -(-self.width // TILE)), np.int32)
        self._marked = np.zeros(self._slots.shape, np.bool_)
        tile_bytes = TILE * TILE * self.channels * 4
        # Navigation gone wild could ask for the whole reference at once: past this, pixels go unplaced.
        self._wanted = np.empty((max(32, 2**30 // tile_bytes), 2), np.int32)
        self._cached: OrderedDict[tuple[int, int], int] = OrderedDict()
        self._ahead: OrderedDict[tuple[int, int], Future[np.ndarray]] = OrderedDict()
        self._tiles = self._allocate(min(max(cache_bytes // tile_bytes, 4), self._slots.size))

    @classmethod
    def of(cls, features: np.ndarray, components: int) -> "Ground":
        """A ground over features held in memory."""

        def read(row: int, col: int) -> np.ndarray:
            return features[row * TILE : (row + 1) * TILE, col * TILE : (col + 1) * TILE]

        factor = overview_factor(*features.shape[:2])
        height, width, channels = features.shape
        return cls((height, width, channels), components, read, lambda: (shrink(features, components, factor), factor))

    def cover(self, rows: np.ndarray, cols: np.ndarray, margin: float = 3) -> Atlas:
        """An atlas that holds everything within `margin` pixels of these positions."""
        tiles = self._tiles_near(rows, cols, margin)
        if len(tiles) >= len(self._tiles):
            grown = self._allocate(len(tiles) + len(tiles) // 2)
            grown[: len(self._cached) + 1] = self._tiles[: len(self._cached) + 1]
            self._tiles = grown
        for tile in sorted(tiles, key=lambda tile: tile not in self._cached):
            self._slot(tile)
        return Atlas(self._tiles, self._slots, self.height, self.width)

    def prefetch(self, rows: np.ndarray, cols: np.ndarray, margin: float = 3) -> None:
        """Start reading the tiles near these positions."""
        if self._submit is None:
            return
        for tile in self._tiles_near(rows, cols, margin)[:_MOST_AHEAD]:
            if tile not in self._cached and tile not in self._ahead:
                self._ahead[tile] = self._submit(self._read, *tile)
        while len(self._ahead) > _MOST_AHEAD:
            self._ahead.popitem(last=False)[1].cancel()

    def window(self, top: int, bottom: int, left: int, right: int, channels: int | None = None) -> np.ndarray:
        """A copy of a rectangle's leading channels; NaN beyond the reference."""
        out = np.full((bottom - top, right - left, channels or self.channels), np.nan, np.float32)
        for row in range(max(top, 0) // TILE, -(-min(bottom, self.height) // TILE)):
            for col in range(max(left, 0) // TILE, -(-min(right, self.width) // TILE)):
                r0, r1 = max(top, row * TILE), min(bottom, (row + 1) * TILE)
                c0, c1 = max(left, col * TILE), min(right, (col + 1) * TILE)
                part = self._tiles[self._slot((row, col)), r0 - row * TILE :, c0 - col * TILE :]
                out[r0 - top : r1 - top, c0 - left : c1 - left] = part[: r1 - r0, : c1 - c0, : out.shape[2]]
        return out

    def _allocate(self, count: int) -> np.ndarray:
        tiles = aligned((count + 1, TILE, TILE, self.channels), fill=None)
        tiles[0] = np.nan
        return tiles

    def _tiles_near(self, rows: np.ndarray, cols: np.ndarray, margin: float) -> list[tuple[int, int]]:
        rows, cols = (np.ascontiguousarray(positions, np.float32).ravel() for positions in (rows, cols))
        count = _mark_tiles(rows, cols, float(margin), self._wanted, self._marked)
        return [(row, col) for row, col in self._wanted[:count].tolist()]

    def _slot(self, tile: tuple[int, int]) -> int:
        if tile in self._cached:
            self._cached.move_to_end(tile)
            return self._cached[tile]
        values = self._ahead.pop(tile).result() if tile in self._ahead else self._read(*tile)
        slot = len(self._cached) + 1
        if slot == len(self._tiles):
            oldest, slot = self._cached.popitem(last=False)
            self._slots[oldest] = 0
        if values.shape[:2] != (TILE, TILE):
            self._tiles[slot] = np.nan
        self._tiles[slot, : values.shape[0], : values.shape[1]] = values
        self._cached[tile] = self._slots[tile] = slot
        return slot


def overview_factor(rows: int, cols: int) -> int:
    """The smallest power of two that shrinks a reference to a million pixels or fewer."""
    factor = 1
    while (rows // factor) * (cols // factor) > 2**20 and factor < TILE:
        factor *= 2
    return factor


def overview_channels(components: int, *, banded: bool) -> list[int]:
    """The first four principal components, or four bands spread over the spectrum."""
    if banded and components > 16:
        return [eighths * components // 8 for eighths in (1, 3, 5, 7)]
    return list(range(min(components, 4)))


def shrink(features: np.ndarray, components: int, factor: int, *, banded: bool = False) -> np.ndarray:
    """An overview: block means of the `overview_channels`."""
    picks = overview_channels(components, banded=banded)
    rows, cols = features.shape[0] // factor, features.shape[1] // factor
    blocks = features[: rows * factor, : cols * factor, picks].reshape(rows, factor, cols, factor, len(picks))
    counts = np.isfinite(blocks).sum((1, 3))
    return np.where(counts > 0, np.nansum(blocks, (1, 3)) / np.maximum(counts, 1), np.nan).astype(np.float32)
