"""Where a raster's pixels lie on the map."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Georeference:
    """An affine grid: x = a col + b row + c and y = d col + e row + f, at pixel corners, as in rasterio.

    The methods count rows and columns from the centre of the first pixel, as everything else here does.
    """

    transform: tuple[float, float, float, float, float, float]
    crs: str | None = None  # WKT, or anything else that rasterio takes

    def to_map(self, rows: ArrayLike, cols: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Map (x, y) of pixel positions."""
        a, b, c, d, e, f = self.transform
        row, col = np.asarray(rows, float) + 0.5, np.asarray(cols, float) + 0.5
        return a * col + b * row + c, d * col + e * row + f

    def to_pixel(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Pixel (rows, cols) of map positions."""
        a, b, c, d, e, f = self.transform
        east, north = np.asarray(x, float) - c, np.asarray(y, float) - f
        area = a * e - b * d
        return (a * north - d * east) / area - 0.5, (e * east - b * north) / area - 0.5
