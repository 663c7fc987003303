"""Bands and map position in files of named arrays, as CF, NEON, EMIT and rioxarray record them."""

import base64
import re
from collections.abc import Sequence

import numpy as np

from streamcd.georeference import Georeference
from streamcd.io.crs import WGS84
from streamcd.io.envi.fields import Fields
from streamcd.io.envi.map_info import parse_map_info
from streamcd.io.formats.bands import calibration, in_nanometres
from streamcd.io.formats.variables import Variable, as_text
from streamcd.sensor import Sensor

WAVELENGTHS = ("wavelength", "wavelengths", "wl", "wvl", "lambda", "band_centers")


def find_sensor(cube: Variable, variables: list[Variable], bands: int) -> Sensor:
    def per_band(*names: str) -> tuple[np.ndarray | None, str]:
        sized = [v for v in variables if np.prod(v.array.shape) == bands and v.array.dtype.kind in "biuf"]
        if found := _nearest(cube, sized, names):
            return found.values().ravel(), as_text(found.attributes.get("units"))
        values = _numbers(cube, *names)
        return values if values.size == bands else None, as_text(cube.attributes.get("wavelength_units"))

    centres, unit = per_band(*WAVELENGTHS)
    wavelengths, fwhm = in_nanometres(centres, per_band("fwhm")[0], unit)
    good = per_band("good_wavelengths", "bbl", "good_bands")[0]
    if good is None and wavelengths:
        good = _outside_bad_windows(cube, np.array(wavelengths))
    scale, added, divisor = (
        _numbers(cube, name) for name in ("scale_factor", "add_offset", "reflectance_scale_factor")
    )
    if "data_ignore_value" in cube.attributes and scale.size == 1 and scale[0] > 1:  # NEON divides; CF multiplies
        scale = 1 / scale
    gain, offset = calibration(
        scale if scale.size else None, added if added.size else None, bands, divisor[0] if divisor.any() else 1.0
    )
    nodata = _numbers(cube, "_fillvalue", "data_ignore_value", "missing_value", "nodata")
    return Sensor(
        wavelengths=wavelengths,
        fwhm=fwhm,
        good_bands=None if good is None else tuple(bool(flag) for flag in good),
        gain=gain,
        offset=offset,
        nodata=float(nodata[0]) if nodata.size else None,
    )


def find_georeference(cube: Variable, variables: list[Variable], order: Sequence[str]) -> Georeference | None:
    if _nearest(cube, variables, ("glt_x",)) and "ortho_x" not in cube.dims:
        return None  # EMIT's transform is that of its look-up table; the cube is as the sensor saw it
    if map_info := _nearest(cube, variables, ("map_info",)):
        fields = {"map info": as_text(map_info.values())}
        if code := _nearest(cube, variables, ("epsg code",)):
            fields["coordinate system string"] = f"EPSG:{as_text(code.values())}"
        return parse_map_info(Fields(map_info.name, fields))
    mapping = _nearest(cube, variables, (as_text(cube.attributes.get("grid_mapping")).lower(), "spatial_ref", "crs"))
    holders = [mapping, cube] if mapping else [cube]
    names = ("crs_wkt", "spatial_ref", "crs", "proj:code")
    crs = next((text for v in holders for name in names if (text := as_text(v.attributes.get(name)))), None)
    # Coordinates come first: cropping an array keeps them true, and leaves a stored transform behind.
    if from_coordinates := _from_coordinates(cube, variables, order, crs):
        return from_coordinates
    for holder in holders:
        if (gdal := _numbers(holder, "geotransform")).size == 6:
            return Georeference(tuple(gdal[[1, 2, 0, 4, 5, 3]].tolist()), crs)
        if (affine := _numbers(holder, "transform", "spatial:transform")).size in (6, 9):
            return Georeference(tuple(affine[:6].tolist()), crs)
    return None


def _from_coordinates(
    cube: Variable, variables: list[Variable], order: Sequence[str], crs: str | None
) -> Georeference | None:
    """From evenly spaced coordinates of pixel centres."""
    dims = dict(zip(order, cube.dims, strict=False))
    edges = []
    for axis in ("samples", "lines"):
        found = _nearest(cube, variables, (dims.get(axis, "").lower(),))
        if (
            not found
            or found.array.dtype.kind not in "iuf"
            or found.array.shape != (cube.array.shape[order.index(axis)],)
        ):
            return None
        centres = found.values().astype(float)
        step = (centres[-1] - centres[0]) / max(1, len(centres) - 1)
        if not step or not np.allclose(centres, centres[0] + step * np.arange(len(centres)), 0, abs(step) / 2):
            return None
        edges.append((float(step), float(centres[0] - step / 2)))
    if crs is None and dims["samples"].lower().startswith("lon"):
        crs = WGS84
    (width, x), (height, y) = edges
    numbered = crs is None and width == height == 1
    return None if numbered else Georeference((width, 0.0, x, 0.0, height, y), crs)


def _outside_bad_windows(cube: Variable, wavelengths: np.ndarray) -> np.ndarray | None:
    """NEON names the ranges, in nanometres, that water vapour spoils."""
    windows = [w for n in (1, 2) if (w := _numbers(cube, f"band_window_{n}_nanometers")).size == 2]
    if not windows:
        return None
    return ~np.any([(low <= wavelengths) & (wavelengths <= high) for low, high in windows], axis=0)


def _nearest(cube: Variable, variables: list[Variable], names: Sequence[str]) -> Variable | None:
    """The variable of one of these names that shares most of the cube's path."""
    named = [v for v in variables if v.leaf in names and v is not cube]
    groups = cube.name.split("/")[:-1]
    return max(named, key=lambda v: sum(map(str.__eq__, v.name.split("/"), groups)), default=None)


def _numbers(variable: Variable, *names: str) -> np.ndarray:
    """The first of these attributes that holds numbers, even as text; or an empty array."""
    for name in names:
        text = as_text(variable.attributes.get(name))
        try:
            if name == "_fillvalue" and re.fullmatch(r"[\w+/]{11}=", text):  # xarray's float in Zarr 3
                return np.frombuffer(base64.b64decode(text), "<f8")
            if text:
                return np.array(re.findall(r"[^\s,{}\[\]]+", text), float)
        except ValueError:
            continue
    return np.empty(0)
