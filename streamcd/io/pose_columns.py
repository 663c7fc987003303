"""Which columns of a navigation log hold what, and in which unit, going by their names."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from streamcd.errors import InputError, StreamcdWarning

# Names without spaces or punctuation, the most telling first.
_NAMES = {
    "line": "line lineindex linenumber lineno scanline scan frame frameindex framenumber frameno",
    "time": "time timestamp unixtime utctime datetime timeutc utc gpstime t seconds",
    "x": "easting east utmeasting utme utmx x",
    "y": "northing north utmnorthing utmn utmy y",
    "longitude": "longitude lon lng long",
    "latitude": "latitude lat",
    "height": "heightaboveground altitudeaboveground heightagl altitudeagl altagl agl relativealtitude relativealt "
    "relalt altrel heightabovetakeoff altitudeabovetakeoff height altitude alt h z",
    "roll": "roll bank",
    "pitch": "pitch",
    "heading": "heading trueheading yaw hdg compassheading azimuth course",
}
_RANKS = {name: (field, rank) for field, names in _NAMES.items() for rank, name in enumerate(names.split())}
_SOURCES = {"gps", "gnss", "imu", "ins", "osd", "att", "pos", "aircraft", "drone", "uav", "flight", "sensor"}
_ASIDES = {"angle", "wgs84", "wgs", "84", "dd", "in"}
_ABOVE_SEA = re.compile(r"a?msl|asl|sea|ellips|absolute|\bhae\b|geoid|(gps|gnss)[\W_]*(alt|height)")

_LENGTHS = {r"m|met(er|re)s?": 1.0, r"ft|feet|foot": 0.3048, r"km": 1e3, r"cm": 1e-2, r"mm": 1e-3}
_ANGLES = {
    r"deg(rees?)?": 1.0,
    r"rad(ians?)?": math.degrees(1),
    r"mrad": math.degrees(1e-3),
    "cdeg": 1e-2,
    r"(deg)?e7": 1e-7,
}
_TIMES = {
    r"s|secs?|seconds?|utc": 1.0,
    r"ms|milliseconds?": 1e-3,
    r"[u\u00b5\u03bc]s|usec|microseconds?": 1e-6,
    "ns": 1e-9,
}
_UNITS = {"line": {}, "time": _TIMES} | dict.fromkeys(("x", "y", "height"), _LENGTHS)


@dataclass(frozen=True)
class Column:
    field: str
    index: int
    title: str
    scale: float  # to metres, degrees or seconds
    rank: int  # the lowest wins among columns for the same field


def count_recognised(titles: list[str]) -> int:
    return len({column.field for index, title in enumerate(titles) if (column := _recognise(index, title))})


def choose_columns(path: Path, titles: list[str], units: Sequence[str] = ()) -> dict[str, Column]:
    """One column a field. Longitude and latitude are preferred to map coordinates, whose CRS a log does not give."""
    headings = enumerate(zip_longest(titles, units[: len(titles)], fillvalue=""))
    found = sorted(filter(None, (_with_unit(index, *heading) for index, heading in headings)), key=lambda c: c.rank)
    columns: dict[str, Column] = {}
    for column in found:
        best = columns.setdefault(column.field, column)
        if best is not column and best.rank == column.rank and column.field != "time":
            raise InputError(
                f"{path}: both '{best.title}' and '{column.title}' could be the {column.field}. Rename one."
            )
    geographic = "longitude" in columns and "latitude" in columns
    geographic = geographic or not columns.keys() & {"x", "y"}
    for unused in ("x", "y") if geographic else ("longitude", "latitude"):
        columns.pop(unused, None)
    position = ("longitude", "latitude") if geographic else ("x", "y")
    if lacking := [field for field in (*position, "height", "heading") if field not in columns]:
        above_sea = next((title for title in titles if _ABOVE_SEA.search(title.lower())), None)
        if lacking == ["height"] and above_sea:
            raise InputError(
                f"{path}: '{above_sea}' is not measured from the ground. Subtract the ground's elevation from it, "
                "and name the column height."
            )
        raise InputError(
            f"{path} has no column for {', '.join(lacking)}; its header reads {', '.join(titles)[:160]!r}. It needs a "
            "row of names such as: longitude, latitude (or easting, northing), height, roll, pitch, heading."
        )
    if level := [field for field in ("roll", "pitch") if field not in columns]:
        warnings.warn(f"{path} has no column for {' or '.join(level)}. Taking the camera as level.", StreamcdWarning, 4)
    return columns


def _with_unit(index: int, title: str, unit: str) -> Column | None:
    """`unit` is from a row under the header. It may repeat the title's, and may be anything under a line or a time."""
    alone = _recognise(index, title)
    if alone and (alone.field == "line" or unit.strip("()[]").lower() in re.findall(r"[^\W_]+", title.lower())):
        return alone
    return _recognise(index, f"{title} {unit}".strip()) or (alone if alone and alone.field == "time" else None)


def _recognise(index: int, title: str) -> Column | None:
    """A title is a name, perhaps after its source (GPS, IMU) and before its unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:100]).lower()
    words = [word for word in re.findall(r"[^\W_]+", spaced) if word not in _ASIDES]
    sourced = len(words) > 1 and words[0] in _SOURCES
    words = words[sourced:]
    for length in range(len(words), max(0, len(words) - 3), -1):
        if match := _RANKS.get("".join(words[:length])):
            field, rank = match
            unit, units = "".join(words[length:]).removesuffix("agl"), _UNITS.get(field, _ANGLES)
            scale = next((size for name, size in units.items() if re.fullmatch(name, unit)), None) if unit else 1.0
            # A receiver's altitude counts from the sea or the ellipsoid.
            if scale and not (field == "height" and _ABOVE_SEA.search(spaced)):
                return Column(field, index, title, scale, 2 * rank + sourced)
    return None
