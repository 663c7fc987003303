"""Cubes out, as ENVI."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.io.envi.header import DATA_TYPES
from streamcd.io.envi.map_info import format_map_info
from streamcd.io.formats.layout import INTERLEAVES, as_lines, parse_axes, readable_dtype
from streamcd.sensor import Sensor

_CODES = {np.dtype(name).name: code for code, name in DATA_TYPES.items()}
_ROUND_BRACKETS = str.maketrans("{}", "()")


def storable_dtype(dtype: DTypeLike) -> np.dtype:
    """The native type in which ENVI holds such values: it has no bool, int8 or float16."""
    native = readable_dtype(np.dtype(dtype))
    return np.dtype(np.int16) if native == np.int8 else native


def write_envi(
    path: str | Path, array: ArrayLike, *, sensor: Sensor | None = None, georeference: Georeference | None = None
) -> Path:
    """Write (lines, samples[, bands]) as NAME.hdr and NAME.bil, or as the .bip or .bsq named. Returns the header."""
    path, values = Path(path), np.asarray(array)
    values = as_lines(values, parse_axes(None, values.ndim, "The array"))
    suffix = path.suffix.lower()[1:]
    interleave = suffix if suffix in INTERLEAVES else "bil"
    stem = path.stem if suffix in (*INTERLEAVES, "hdr", "img", "dat", "raw") else path.name
    data = path.with_name(f"{stem}.bil") if stem == path.name or suffix == "hdr" else path
    dtype = storable_dtype(values.dtype)
    text = format_header(values.shape, dtype, interleave=interleave, sensor=sensor, georeference=georeference)
    with data.open("wb") as file:
        for plane in values.transpose({"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}[interleave]):
            file.write(np.ascontiguousarray(plane, dtype).data)
    header = path.with_name(f"{stem}.hdr")
    header.write_text(text, encoding="utf-8")
    return header


def format_header(
    shape: Sequence[int],
    dtype: DTypeLike,
    *,
    interleave: str = "bil",
    sensor: Sensor | None = None,
    georeference: Georeference | None = None,
    extra: Mapping[str, object] | None = None,
) -> str:
    """The header of (lines, samples, bands). `extra` adds fields, whose values are text, numbers or lists."""
    dtype = np.dtype(dtype)
    if dtype.name not in _CODES:
        raise InputError(f"ENVI cannot hold values of type {dtype}. Convert them to int16 or float32.")
    fields: dict[str, object] = {
        "samples": shape[1],
        "lines": shape[0],
        "bands": shape[2],
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": _CODES[dtype.name],
        "interleave": interleave,
        "byte order": int(dtype.str[0] == ">"),
    }
    if georeference:
        fields |= format_map_info(georeference)
    described = _sensor_fields(sensor or Sensor()) | dict(extra or {})
    fields |= {name: _format_value(value) for name, value in described.items() if value is not None}
    return "ENVI\n" + "".join(f"{name} = {value}\n" for name, value in fields.items())


def _sensor_fields(sensor: Sensor) -> dict[str, object]:
    return {
        "wavelength units": None if sensor.wavelengths is None else "Nanometers",
        "wavelength": sensor.wavelengths,
        "fwhm": sensor.fwhm,
        "bbl": None if sensor.good_bands is None else [int(good) for good in sensor.good_bands],
        "data gain values": sensor.gain,
        "data offset values": sensor.offset,
        "data ignore value": sensor.nodata,
        "saturation value": sensor.saturation,
        "coordinates crs": sensor.crs and [sensor.crs],
    }


def _format_value(value: object) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        # GDAL refuses very long lines.
        rows = (", ".join(map(_format_value, value[at : at + 8])) for at in range(0, len(value), 8))
        return "{" + ",\n  ".join(rows) + "}"
    text = " ".join(str(value).split())
    if text.startswith("{") and text.endswith("}"):
        return "{" + text[1:-1].translate(_ROUND_BRACKETS) + "}"
    return text.translate(_ROUND_BRACKETS)
