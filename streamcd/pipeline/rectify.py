"""A raw flight on a map grid, so that it can serve as the reference of later ones."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from streamcd.align.invert import gather, invert
from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.io.crs import parse_crs, to_wgs84, transform_points
from streamcd.io.cube import Cube, read_values
from streamcd.pipeline.navigation import Navigation

_CHUNK = 32  # lines of the flight
_STRIP = 32  # rows of the grid that are made at once
_LONGEST_STEP = 6  # times the usual distance between pixels; further apart, they have a gap between them
_MOST_GROWTH = 100  # cells of the grid for each pixel of the flight


def rectified(cube: Cube, navigation: Navigation, *, pixel: float | None = None, crs: str | None = None) -> Cube:
    """The flight's physical values on a grid of square cells, NaN where it saw nothing. Made as it is read.

    The grid's rows follow the flight, which keeps it small and each read local. `pixel` is a cell's side in map
    units, by default the distance between samples. `crs` is by default that of the navigation, or the UTM zone of
    longitudes and latitudes. The caller still closes the cube and the navigation.
    """
    return _Rectified(cube, navigation, pixel, crs)


class _Rectified(Cube):
    def __init__(self, cube: Cube, navigation: Navigation, pixel: float | None, crs: str | None) -> None:
        self._cube, self._navigation = cube, navigation
        self.path: Path | None = cube.path
        self.dtype = np.dtype(np.float32)
        self.sensor = replace(cube.sensor, gain=None, offset=None, nodata=None, saturation=None, crs=None)
        self._name = cube.path or "the flight"
        self._crs = crs or self._projected_crs()
        self._starts = np.arange(0, max(cube.shape[0] - 1, 1), _CHUNK)
        self._strip = -1, np.empty(0)

        down, spacing, self._longest = self._survey()
        if pixel is not None and not 0 < pixel < np.inf:
            raise InputError(f"A pixel size of {pixel:g} cannot be used. Give a length in map units, above 0.")
        self._pixel = pixel or spacing
        self._axes = np.array([down, (-down[1], down[0])])  # the map directions of rows and columns
        self._lay_grid()

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = range(self.shape[0])[start:stop]
        out = np.empty((len(rows), *self.shape[1:]), np.float32)
        for top in range(rows.start // _STRIP * _STRIP, rows.stop, _STRIP):
            if self._strip[0] != top:
                self._strip = top, self._make_strip(top)
            first, last = max(rows.start, top), min(rows.stop, top + _STRIP)
            out[first - rows.start : last - rows.start] = self._strip[1][first - top : last - top]
        return out

    def close(self) -> None:
        self._strip = -1, np.empty(0)

    def _projected_crs(self) -> str | None:
        given = self._navigation.crs
        if given is None or not parse_crs(given).is_geographic:
            return given
        for start in range(0, self._cube.shape[0], _CHUNK):
            points = self._navigation.read(start, start + _CHUNK).reshape(-1, 2)
            if len(points := points[np.isfinite(points).all(1)]):
                longitude, latitude = to_wgs84(points[0, 0], points[0, 1], given)
                return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"
        return None

    def _coordinates(self, start: int) -> np.ndarray:
        """Of one chunk and the line after it."""
        points = self._navigation.read(start, start + _CHUNK + 1)
        if self._navigation.crs and self._crs:
            return np.stack(transform_points(points[..., 0], points[..., 1], self._navigation.crs, self._crs), -1)
        return points

    def _survey(self) -> tuple[np.ndarray, float, float]:
        """The direction of flight at right angles to its lines, the distance between samples, and the longest step."""
        steps = []
        for start in self._starts[:: 1 + len(self._starts) // 64].tolist():
            points = self._coordinates(start)
            along, across = (np.diff(points, axis=axis).reshape(-1, 2) for axis in (0, 1))
            along, across = (step[np.isfinite(step).all(1) & step.any(1)] for step in (along, across))
            if len(along) and len(across):
                steps.append([np.median(along, 0), np.median(across, 0)])
        if not steps:
            raise InputError(
                f"The navigation of {self._name} is NaN or frozen throughout, so it cannot be put on a map. "
                "Check the navigation file."
            )
        advance, spacing = np.median(np.linalg.norm(steps, axis=2), 0)
        along, across = np.array(steps).swapaxes(0, 1)
        across = np.median(across * np.where(across @ across[0] < 0, -1, 1)[:, None], 0)
        down = np.array([across[1], -across[0]]) / np.hypot(*across)
        return down * (-1 if np.median(along @ down) < 0 else 1), spacing, _LONGEST_STEP * max(advance, spacing)

    def _lay_grid(self) -> None:
        boxes = np.full((len(self._starts), 2, 2), np.nan)  # for each chunk: least and most, of rows and columns
        for box, start in zip(boxes, self._starts.tolist(), strict=True):
            points = self._coordinates(start)
            joined = np.hypot(*np.moveaxis(np.diff(points, axis=0), -1, 0)) <= self._longest
            joined = joined[:, 1:] & joined[:, :-1] & (np.abs(np.diff(points[1:], axis=1)).max(-1) <= self._longest)
            if joined.any():  # a stray position would stretch the grid to no purpose
                cells = np.concatenate([points[1:, 1:][joined], points[:-1, :-1][joined]]) @ self._axes.T / self._pixel
                box[:] = cells.min(0), cells.max(0)
        self._corner = np.nanmin(boxes[:, 0], 0) if np.isfinite(boxes).any() else np.zeros(2)
        self._boxes = boxes - self._corner
        height, width = (np.nan_to_num(self._boxes[:, 1]).max(0) + 1 + 1e-6).astype(int).tolist()
        lines, samples, bands = self._cube.shape
        if height * width > _MOST_GROWTH * lines * samples:
            raise InputError(
                f"The navigation spreads the {lines} x {samples} pixels of {self._name} over a grid of "
                f"{height} x {width}. Check it for jumps, or give a larger pixel size."
            )
        self.shape = height, width, bands
        (b, e), (a, d) = (self._axes * self._pixel).tolist()
        c, f = ((self._corner - 0.5) @ self._axes * self._pixel).tolist()
        self.georeference: Georeference | None = Georeference((a, b, c, d, e, f), self._crs)

    def _make_strip(self, top: int) -> np.ndarray:
        strip = np.full((min(_STRIP, self.shape[0] - top), *self.shape[1:]), np.nan, np.float32)
        for start in self._starts[(self._boxes[:, 0, 0] < top + _STRIP + 1) & (self._boxes[:, 1, 0] > top - 2)]:
            cells = self._coordinates(start) @ self._axes.T / self._pixel - self._corner
            places = np.full((*strip.shape[:2], 2), np.nan)
            invert(cells[..., 0] - top, cells[..., 1].copy(), float(self._longest / self._pixel), places)
            seen = places[..., 0][np.isfinite(places[..., 0])]
            if seen.size:
                first = max(start + int(seen.min()) - 1, 0)
                places[..., 0] += start - first
                gather(read_values(self._cube, first, start + int(seen.max()) + 3), places, strip)
        return strip
