"""Two images, and rasters that go with them, read on one grid: that of the earlier image, cut to their overlap."""

from dataclasses import dataclass, replace

import numpy as np

from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.io.crs import transform_points
from streamcd.io.cube import Cube, read_values

_ON_GRID = 0.01  # pixels by which two grids may differ and still be one
_BLOCK_VALUES = 2**21
_MOST_SAMPLES = 4  # along the side of a pixel, where the other image is finer


@dataclass(frozen=True)
class Grid:
    """A window of the earlier image."""

    top: int
    left: int
    lines: int
    samples: int
    whole: tuple[int, int]  # the image's own lines and samples
    georeference: Georeference | None  # of the window


def common_grid(before: Cube, after: Cube) -> Grid:
    """The window that both images cover. Without two georeferences, they must be of one size."""
    lines, samples, bands = before.shape
    grid = Grid(0, 0, lines, samples, (lines, samples), before.georeference or after.georeference)
    mapped = before.georeference is not None and after.georeference is not None
    if bands != after.shape[2] or (not mapped and before.shape != after.shape):
        first, second = (" x ".join(map(str, cube.shape)) for cube in (before, after))
        raise InputError(
            f"The images differ in shape (lines x samples x bands): {before.path} is {first} and {after.path} is "
            f"{second}. Give a pair with the same bands, and of one size unless both have a georeference."
        )
    if before.georeference is None or after.georeference is None:
        return grid
    # A lattice, since in another CRS the outline is curved and its corners may not project at all.
    rows, cols = np.meshgrid(*(np.linspace(-0.5, side - 0.5, 65) for side in after.shape[:2]))
    rows, cols = _transfer(rows, cols, after.georeference, before.georeference)
    known = np.isfinite(rows)
    (top, bottom), (left, right) = (
        (max(int(np.ceil(places[known].min())), 0), min(int(np.floor(places[known].max())) + 1, side))
        if known.any()
        else (0, 0)
        for places, side in ((rows, lines), (cols, samples))
    )
    if top >= bottom or left >= right:
        raise InputError(f"{before.path} and {after.path} do not overlap on the map. Check their georeferences.")
    a, b, c, d, e, f = before.georeference.transform
    moved = replace(before.georeference, transform=(a, b, c + a * left + b * top, d, e, f + d * left + e * top))
    return Grid(top, left, bottom - top, right - left, (lines, samples), moved)


class GridReader:
    """A cube's values on a grid. They are copied where the pixels coincide, and otherwise interpolated."""

    def __init__(self, cube: Cube, grid: Grid) -> None:
        self._cube, self._grid = cube, grid
        self._corner: tuple[int, int] | None = (grid.top, grid.left)  # the grid's first pixel in the cube, if on it
        self._fineness = 1
        if cube.georeference is not None and grid.georeference is not None:
            lattice = np.array(np.meshgrid(*(np.linspace(0, side, 5) for side in (grid.lines, grid.samples))))
            shifts = (self._places(*lattice) - lattice).reshape(2, -1)
            corner = np.rint(shifts[:, :1])
            self._corner = (int(corner[0, 0]), int(corner[1, 0])) if (abs(shifts - corner) < _ON_GRID).all() else None
            step = self._places(np.full(2, grid.lines / 2), grid.samples / 2 + np.arange(2))
            self._fineness = int(np.clip(np.rint(np.nan_to_num(np.hypot(*np.diff(step))[0])), 1, _MOST_SAMPLES))
        elif cube.shape[:2] == (grid.lines, grid.samples):
            self._corner = (0, 0)
        elif cube.shape[:2] != grid.whole:
            raise InputError(
                f"{cube.path} has {cube.shape[0]} x {cube.shape[1]} pixels, but the earlier image has "
                f"{grid.whole[0]} x {grid.whole[1]}. Give a raster of that size, or georeference both."
            )

    @property
    def resampled(self) -> bool:
        return self._corner is None

    def read(self, start: int, stop: int, *, nearest: bool = False) -> np.ndarray:
        """float32 (lines, samples, bands), NaN for no-data and beyond the cube. `nearest` is for labels."""
        (lines, samples, bands), width = self._cube.shape, self._grid.samples
        if self._corner is not None and self._corner == (0, 0) and samples == width and stop <= lines:
            return read_values(self._cube, start, stop)
        values = np.empty((stop - start, width, bands), np.float32)
        step = max(_BLOCK_VALUES // (width * bands), 1)
        count = 1 if nearest else self._fineness
        offsets = (np.arange(count) + 0.5) / count - 0.5
        for first in range(start, stop, step):
            pixels = np.mgrid[first : min(first + step, stop), :width].reshape(2, -1)
            if self._corner is not None:
                block = self._sample(pixels + np.array(self._corner)[:, None])
            else:
                block = np.zeros((pixels.shape[1], bands), np.float32)
                for down in offsets:
                    for right in offsets:
                        places = self._places(pixels[0] + down, pixels[1] + right)
                        block += self._sample(np.rint(places) if nearest else places) / count**2
            values[first - start : first - start + step] = block.reshape(-1, width, bands)
        return values

    def _places(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        assert self._grid.georeference is not None and self._cube.georeference is not None
        return _transfer(rows, cols, self._grid.georeference, self._cube.georeference)

    def _sample(self, places: np.ndarray) -> np.ndarray:
        """Bilinear values at (2, n) places. A turned grid crosses many lines, which are read a few at a time."""
        lines, samples, bands = self._cube.shape
        values = np.full((places.shape[1], bands), np.nan, np.float32)
        last = np.array([[lines - 1], [samples - 1]])
        inside = np.flatnonzero(((places >= -0.5) & (places <= last + 0.5)).all(0))
        places = np.clip(places[:, inside], 0, last)
        low, high = np.floor(places).astype(int), np.ceil(places).astype(int)
        down, right = (places - low).astype(np.float32)[..., None]
        groups = low[0] // max(_BLOCK_VALUES // (samples * bands), 1)
        for group in np.unique(groups):
            own = groups == group
            first = low[0, own].min()
            block = read_values(self._cube, first, high[0, own].max() + 1)
            upper, lower = (
                _between(block[rows - first, low[1, own]], block[rows - first, high[1, own]], right[own])
                for rows in (low[0, own], high[0, own])
            )
            values[inside[own]] = _between(upper, lower, down[own])
        return values


def _between(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
    return first + share * (second - first) if share.any() else first


def _transfer(rows: np.ndarray, cols: np.ndarray, source: Georeference, target: Georeference) -> np.ndarray:
    """(2, ...) pixel positions in one raster of those in another. A raster without a CRS has the other's."""
    x, y = source.to_map(rows, cols)
    if source.crs and target.crs:
        x, y = transform_points(x, y, source.crs, target.crs)
    return np.array(target.to_pixel(x, y))
