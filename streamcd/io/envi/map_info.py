"""ENVI's `map info`: {projection, tie column, tie row, x, y, pixel width, pixel height, [zone, half,] datum, ...}."""

import math
import re
import tempfile
import warnings
from pathlib import Path

from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.io.crs import WGS84, parse_crs
from streamcd.io.envi.fields import Fields

_OPTION = re.compile(r"(units|rotation)[\s=]+(.*)", re.IGNORECASE)


def parse_map_info(fields: Fields) -> Georeference | None:
    """The tie pixel counts from (1, 1), the first pixel's outer corner. The grid turns anticlockwise about it."""
    items = [" ".join(item.split()) for item in fields.text("map info").strip(", \n").split(",")]
    if items == [""]:
        return None
    options = {match[1].lower(): match[2] for item in items if (match := _OPTION.fullmatch(item))}
    items = [item for item in items if not _OPTION.fullmatch(item)]
    numbers = [fields.to_float("map info", item) for item in (*items[1:7], options.get("rotation") or "0")]
    if len(numbers) < 7 or not all(map(math.isfinite, numbers)) or numbers[4] * numbers[5] == 0:
        raise InputError(
            f"{fields.source}: 'map info' does not give a grid. Correct it to "
            "{projection, column, row, x, y, pixel width, pixel height, ...}, or remove it."
        )
    col, row, x, y, width, height, degrees = numbers
    if abs(degrees) == 180:  # GDAL's mark for a grid whose rows run from south to north
        degrees, height = 0, -height
    sin, cos = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    a, b, d, e = cos * width, sin * height, sin * width, -cos * height
    transform = (a, b, x - a * (col - 1) - b * (row - 1), d, e, y - d * (col - 1) - e * (row - 1))
    crs = fields.text("coordinate system string").replace("\n", "")
    return Georeference(transform, crs or _named_crs(fields, items, options.get("units", ""), y))


def _named_crs(fields: Fields, items: list[str], units: str, northing: float) -> str | None:
    projection, rest = items[0].lower(), items[7:]
    if projection in ("arbitrary", "pixel based", ""):
        return None
    if projection == "utm":
        zone = fields.to_float("map info", rest[0]) if rest else 0
        if zone not in range(1, 61):
            raise InputError(f"{fields.source}: 'map info' gives no UTM zone from 1 to 60. Correct it.")
        south = _is_south(rest[1].lower() if len(rest) > 1 else "north", northing)
        rest = [str(int(zone)), "South" if south else "North", *rest[2:]]
        if _is_wgs84(rest[2:]) and units.lower() in ("", "m", "meters", "metres"):
            return f"EPSG:{(32700 if south else 32600) + int(zone)}"
    if projection.startswith("geographic") and (not rest or _is_wgs84(rest)):
        return WGS84
    info = [items[0], "1, 1, 0, 0, 1, 1", *rest, *([f"units={units}"] if units else [])]
    return _ask_gdal(", ".join(info), fields.text("projection info"))


def _is_wgs84(datum: list[str]) -> bool:
    return bool(datum and re.fullmatch(r"wgs[-_ ]?(19)?84", datum[0].lower()))


def _is_south(word: str, northing: float) -> bool:
    """Resonon writes the latitude band's letter, where C to M are south, and S is 32 to 40 degrees north."""
    if word == "s":
        return not 3.5e6 < northing < 4.5e6
    return word == "south" or (len(word) == 1 and "c" <= word <= "m")


def _ask_gdal(map_info: str, projection_info: str) -> str | None:
    """GDAL knows ENVI's datums and projections. It gets a clean header of one pixel, as the real one may defeat it."""
    import rasterio

    header = f"ENVI\nsamples = 1\nlines = 1\nbands = 1\ndata type = 1\nmap info = {{{map_info}}}\n"
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        Path(folder, "pixel.hdr").write_text(f"{header}projection info = {{{projection_info}}}\n", "ascii", "replace")
        Path(folder, "pixel").write_bytes(b"\0\0")
        try:
            with rasterio.open(Path(folder, "pixel"), driver="ENVI") as pixel:
                crs = pixel.crs
        except (OSError, ValueError):
            return None
    return crs.to_wkt() if crs and (crs.is_projected or crs.is_geographic) else None


def format_map_info(georeference: Georeference) -> dict[str, str]:
    """The header fields for a grid."""
    a, b, x, d, e, y = map(float, georeference.transform)
    width, height, turn = a, -e, 0.0
    if b or d:
        turn = math.atan2(d, a)
        width, height = math.hypot(a, d), b * math.sin(turn) - e * math.cos(turn)
        if abs(a * b + d * e) > 1e-6 * abs(width * height):
            raise InputError("The grid is sheared, which an ENVI header cannot express. Write a GeoTIFF instead.")
    grid = f"1, 1, {x!r}, {y!r}, {width!r}, {height!r}"
    rotation = f", rotation={math.degrees(turn)!r}" if turn else ""
    crs = georeference.crs
    if crs is None:
        return {"map info": f"{{Arbitrary, {grid}{rotation}}}"}
    code = crs.upper() if re.fullmatch(r"(?i)EPSG:\d+", crs) else f"EPSG:{parse_crs(crs).to_epsg()}"
    if utm := re.fullmatch(r"EPSG:32([67])(0[1-9]|[1-5]\d|60)", code):
        half = "North" if utm[1] == "6" else "South"
        return {"map info": f"{{UTM, {grid}, {int(utm[2])}, {half}, WGS-84, units=Meters{rotation}}}"}
    if code == WGS84:
        return {"map info": f"{{Geographic Lat/Lon, {grid}, WGS-84, units=Degrees{rotation}}}"}
    wkt = parse_crs(crs).to_wkt()
    name = "Geographic Lat/Lon" if parse_crs(crs).is_geographic else re.sub(r"[^\w /]", " ", wkt.split('"')[1])
    return {"map info": f"{{{name}, {grid}{rotation}}}", "coordinate system string": f"{{{wkt}}}"}
