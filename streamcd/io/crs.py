"""Points from one coordinate reference system to another. Geographic points are (longitude, latitude)."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from streamcd.errors import InputError

if TYPE_CHECKING:
    from rasterio.crs import CRS

WGS84 = "EPSG:4326"


@lru_cache(maxsize=32)
def parse_crs(text: str) -> "CRS":
    """rasterio's CRS for WKT, a PROJ string or a code such as "EPSG:32632"."""
    import rasterio

    try:
        with rasterio.Env():  # keeps GDAL's own complaint off the terminal
            return rasterio.CRS.from_user_input(text)
    except ValueError:
        raise InputError(f"{text[:80]!r} is not a known CRS. Give WKT, or a code such as EPSG:32632.") from None


def crs_name(text: str) -> str:
    """A short name for a person to read."""
    if "[" not in text:
        return text
    code = parse_crs(text).to_authority()
    return ":".join(code) if code else text.split('"')[1]


def transform_points(x: ArrayLike, y: ArrayLike, source_crs: str, target_crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Float64 (x, y) in the target CRS, in the shape given. NaN for a point that is NaN or cannot be projected."""
    points = np.array(np.broadcast_arrays(x, y), float)
    if source_crs != target_crs and (source := parse_crs(source_crs)) != (target := parse_crs(target_crs)):
        flat = points.reshape(2, -1)
        usable = np.isfinite(flat).all(0)
        if source.is_geographic:
            usable &= (np.abs(flat[0]) <= 360) & (np.abs(flat[1]) <= 90)
        if usable.any():
            flat[:, usable] = _project(flat[:, usable], source, target)
        flat[:, ~(usable & np.isfinite(flat).all(0))] = np.nan
        points = flat.reshape(points.shape)
    return points[0], points[1]


def to_wgs84(x: ArrayLike, y: ArrayLike, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """(longitude, latitude) in degrees."""
    return transform_points(x, y, crs, WGS84)


def _project(points: np.ndarray, source: "CRS", target: "CRS") -> np.ndarray:
    from rasterio._err import CPLE_BaseError, CPLE_NotSupportedError
    from rasterio.warp import transform

    try:
        return np.array(transform(source, target, points[0], points[1]))
    except CPLE_NotSupportedError:
        raise InputError(
            f"There is no way from {crs_name(source.to_wkt())} to {crs_name(target.to_wkt())}. "
            "Give both a CRS that is tied to the Earth."
        ) from None
    except CPLE_BaseError:
        # One point outside the projection's domain fails the whole call, so close in on it.
        if points.shape[1] == 1:
            return np.full((2, 1), np.nan)
        return np.hstack([_project(half, source, target) for half in np.array_split(points, 2, axis=1)])
