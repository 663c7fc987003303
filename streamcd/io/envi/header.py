"""What an ENVI header means: the layout of the values, the bands, and the place on the map."""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamcd.errors import InputError, StreamcdWarning
from streamcd.georeference import Georeference
from streamcd.io.envi.fields import Fields
from streamcd.io.envi.map_info import parse_map_info
from streamcd.io.formats.bands import calibration, in_nanometres, wavelengths_in_names
from streamcd.io.formats.layout import AXES, INTERLEAVES, cube_shape
from streamcd.io.text import read_text
from streamcd.sensor import Sensor

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}


@dataclass(frozen=True, kw_only=True)
class Header:
    shape: tuple[int, int, int]  # lines, samples, bands; a recorder that was cut off may leave 0 lines
    dtype: np.dtype  # in the stored byte order
    interleave: str  # bil, bip or bsq; or tif, when the header describes a TIFF file
    offset: int  # bytes before the first value
    compressed: bool
    sensor: Sensor
    georeference: Georeference | None
    fields: dict[str, str]  # all of them, by lower-case name


def read_header(path: str | Path) -> Header:
    return parse_header(read_text(Path(path), "header"), str(path))


def is_esri_header(text: str) -> bool:
    """ESRI's BIL headers are also named .hdr."""
    return bool(re.search(r"^[ \t]*ncols[ \t]+\d", text, re.IGNORECASE | re.MULTILINE))


def parse_header(text: str, source: str = "The header") -> Header:
    fields = Fields.parse(text, source)
    if not fields.values.keys() & set(AXES):
        kind = "is in ESRI's format, not ENVI's" if is_esri_header(text) else "is not an ENVI header"
        raise InputError(f"{source} {kind}: it gives no samples, lines or bands. Name the cube's data file.")
    lines, samples, bands = fields.count("lines"), fields.count("samples"), fields.count("bands")
    dtype = _dtype(fields)
    # Complex values are refused when the cube is opened: the header itself is sound.
    cube_shape((lines or 1, samples, bands), AXES, np.empty(0, dtype).real.dtype, source)
    georeference = parse_map_info(fields)
    return Header(
        shape=(lines, samples, bands),
        dtype=dtype,
        interleave=_interleave(fields, bands),
        offset=fields.count("header offset", 0),
        compressed=fields.count("file compression", 0) != 0,
        sensor=_sensor(fields, bands, mapped=georeference is not None),
        georeference=georeference,
        fields=fields.values,
    )


def _dtype(fields: Fields) -> np.dtype:
    code, order = fields.count("data type"), fields.count("byte order", 0)
    if code not in DATA_TYPES:
        raise InputError(f"{fields.source}: 'data type = {code}' is unknown. Use one of {sorted(DATA_TYPES)}.")
    if order > 1:
        raise InputError(f"{fields.source}: 'byte order = {order}' is unknown. Use 0 (little-endian) or 1 (big).")
    return np.dtype("<>"[order] + DATA_TYPES[code])


def _interleave(fields: Fields, bands: int) -> str:
    word = fields.word("interleave")
    if word.startswith("tif") or "tif" in fields.word("file type"):
        return "tif"
    if word in INTERLEAVES:
        return word
    if word:
        raise InputError(f"{fields.source}: 'interleave = {word[:40]}' is unknown. Use bil, bip or bsq.")
    if named := re.search(r"\.(bil|bip|bsq)\.hdr$", fields.source.lower()):
        return named[1]
    if bands > 1:
        _warn(f"{fields.source} gives no interleave. Reading it as bsq; add 'interleave = bil' or 'bip' if it is not.")
    return "bsq"


def _sensor(fields: Fields, bands: int, *, mapped: bool) -> Sensor:
    centres, widths, good = (_description(fields, name, bands) for name in ("wavelength", "fwhm", "bbl"))
    wavelengths, fwhm = in_nanometres(centres, widths, fields.word("wavelength units"))
    if wavelengths is None and len(names := fields.text("band names").strip(", \n").split(",")) == bands:
        wavelengths = wavelengths_in_names(names)
    divisor = fields.number("reflectance scale factor") or 1.0
    if not 0 < divisor < math.inf:
        raise InputError(f"{fields.source}: 'reflectance scale factor = {divisor}' is not positive. Correct it.")
    gains, offsets = (_factors(fields, name, bands) for name in ("data gain values", "data offset values"))
    gain, offset = calibration(gains, offsets, bands, divisor)
    # A file of coordinates has no grid of its own: its coordinate system is that of its values.
    crs = fields.text("coordinates crs") or ("" if mapped else fields.text("coordinate system string"))
    return Sensor(
        wavelengths=wavelengths,
        fwhm=fwhm,
        good_bands=None if good is None else tuple(flag != 0 for flag in good),
        gain=gain,
        offset=offset,
        nodata=fields.number("data ignore value"),
        saturation=fields.number("saturation value"),
        crs=crs or None,
    )


def _description(fields: Fields, name: str, bands: int) -> list[float] | None:
    """A list that the values can be read without."""
    try:
        values = fields.numbers(name, bands)
    except InputError as error:
        _warn(f"{error} Until then the list is left out.")
        return None
    if values and len(values) != bands:
        _warn(f"{fields.source}: '{name}' has {len(values)} values for {bands} bands, so it is left out.")
    return values if len(values) == bands else None


def _factors(fields: Fields, name: str, bands: int) -> list[float] | None:
    values = fields.numbers(name, bands)
    if len(values) not in (0, 1, bands) or not np.isfinite(values).all():
        raise InputError(f"{fields.source}: '{name}' has {len(values)} values. Give {bands} finite ones, one a band.")
    return values or None


def _warn(message: str) -> None:
    warnings.warn(message, StreamcdWarning, stacklevel=3)
