"""Detections as GeoJSON, KML and CSV. Whatever a user wrote stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from datetime import UTC, datetime
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from streamcd.results import Detection

Verdicts = Mapping[int, str]

_FIELDS = [field.name for field in fields(Detection) if field.name not in ("before", "after")]
_COLUMNS = ["flight", *_FIELDS, "verdict"]
_KML_COLOURS = {"arrived": "ff3c4ce7", "left": "ffdb9834", "dismissed": "ffa6a595"}  # alpha, blue, green, red
_NOT_TEXT = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # XML cannot hold these


def geojson(detections: Iterable[Detection], flight: str, verdicts: Verdicts | None = None) -> dict[str, Any]:
    """A FeatureCollection of points in WGS 84 (RFC 7946). A detection with no map position has a null geometry."""
    features = [
        {
            "type": "Feature",
            "id": row["id"],
            "geometry": {"type": "Point", "coordinates": position} if (position := _position(row)) else None,
            "properties": row,
        }
        for row in _rows(detections, flight, verdicts)
    ]
    return {"type": "FeatureCollection", "features": features}


def kml(detections: Iterable[Detection], flight: str, verdicts: Verdicts | None = None) -> str:
    """A placemark for each detection that has a map position: red arrived, blue left, grey dismissed."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    SubElement(document, "name").text = _without_markup(flight)
    for name, colour in _KML_COLOURS.items():
        SubElement(SubElement(SubElement(document, "Style", id=name), "IconStyle"), "color").text = colour
    for row in _rows(detections, _without_markup(flight), verdicts):
        if position := _position(row):
            mark = SubElement(document, "Placemark")
            SubElement(mark, "name").text = f"{row['id']} {row['change']}"
            if row["time"]:
                SubElement(SubElement(mark, "TimeStamp"), "when").text = row["time"]
            SubElement(mark, "styleUrl").text = "#dismissed" if row["verdict"] == "dismissed" else f"#{row['change']}"
            data = SubElement(mark, "ExtendedData")
            for name, value in row.items():
                if value is not None:
                    SubElement(SubElement(data, "Data", name=name), "value").text = str(value)
            SubElement(SubElement(mark, "Point"), "coordinates").text = f"{position[0]:.9f},{position[1]:.9f}"
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def csv_table(detections: Iterable[Detection], flight: str, verdicts: Verdicts | None = None) -> str:
    """A header and one row a detection (RFC 4180). Text that a spreadsheet would run gets an apostrophe before it."""
    text = io.StringIO()
    # All text is quoted, or a spreadsheet that splits at semicolons would start a new cell inside it.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    for row in _rows(detections, flight, verdicts):
        writer.writerow(_without_formula(value) if isinstance(value, str) else value for value in row.values())
    return text.getvalue()


def _rows(detections: Iterable[Detection], flight: str, verdicts: Verdicts | None) -> Iterable[dict[str, Any]]:
    flight = _NOT_TEXT.sub("\ufffd", flight)
    for detection in detections:
        row = {name: _plain(getattr(detection, name)) for name in _FIELDS}
        yield {"flight": flight, **row, "time": _date(row["time"]), "verdict": (verdicts or {}).get(detection.id)}


def _plain(value: Any) -> Any:
    """A Python number for a NumPy one, and None for what JSON cannot hold."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _date(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    try:
        return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    except (OverflowError, OSError, ValueError):  # a sensor's clock in other units
        return None


def _position(row: dict[str, Any]) -> list[float] | None:
    position = [row["longitude"], row["latitude"]]
    return None if None in position else position


def _without_markup(text: str) -> str:
    """Viewers show KML text as HTML once it is unescaped, so angle brackets give way to their look-alikes."""
    return _NOT_TEXT.sub("\ufffd", text).replace("<", "\u2039").replace(">", "\u203a")


def _without_formula(text: str) -> str:
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[-+=@])", r"\1'", text)
