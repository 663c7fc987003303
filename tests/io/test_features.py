import csv
import io
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from streamcd.io.features import csv_table, geojson, kml
from streamcd.results import Detection

EXTENT = {"first_line": 4, "last_line": 6, "first_sample": 7, "last_sample": 9, "pixels": 5}
PLACE = {"reference_row": 5.0, "reference_col": 8.0, "x": 5e5, "y": 4e6, "longitude": -9.5, "latitude": 36.25}
PEAK = {"line": 5, "sample": 8, "score": np.float32(40), "confidence": np.inf, "before": (), "after": ()}
PLACED = Detection(id=1, change="arrived", time=1717156800.5, **EXTENT, **PLACE, **PEAK)
BOTH = [PLACED, replace(PLACED, id=2, longitude=None, latitude=None, time=1e18)]


def test_geojson_is_strict_json_with_longitude_first():
    first, second = json.loads(json.dumps(geojson(BOTH, "f1", {1: "confirmed"}), allow_nan=False))["features"]
    assert first["geometry"] == {"type": "Point", "coordinates": [-9.5, 36.25]}
    wanted = {"flight": "f1", "score": 40, "time": "2024-05-31T12:00:00.500Z", "verdict": "confirmed"}
    assert wanted.items() <= first["properties"].items()
    assert second["geometry"] is second["properties"]["time"] is second["properties"]["verdict"] is None


def test_kml_holds_a_flight_name_as_text():
    root = ElementTree.fromstring(kml(BOTH, "<b>A & B\0]]>", {1: "dismissed"}))
    assert root.findtext("{*}Document/{*}name") == "\u2039b\u203aA & B\ufffd]]\u203a"
    (mark,) = root.findall(".//{*}Placemark")
    assert mark.findtext("{*}Point/{*}coordinates") == "-9.500000000,36.250000000"
    assert mark.findtext("{*}styleUrl") == "#dismissed"


@pytest.mark.parametrize(
    ("flight", "cell"),
    [("=1+1", "'=1+1"), (" @x", "' @x"), ("-2", "'-2"), ("a;=1", "a;'=1"), ('a,"b"\nc-d', 'a,"b"\nc-d')],
)
def test_csv_defuses_formulas_and_leaves_numbers_alone(flight, cell):
    first, second = csv.DictReader(io.StringIO(csv_table(BOTH, flight)))
    assert (first["flight"], first["longitude"], second["longitude"]) == (cell, "-9.5", "")
