"""What a cube, a prepared reference or a run is."""

import json
import math
import warnings
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamcd.errors import InputError, StreamcdWarning
from streamcd.georeference import Georeference
from streamcd.io.crs import crs_name
from streamcd.io.cube import Cube, open_cube
from streamcd.io.envi import Header, read_header
from streamcd.io.envi.reader import MissingDataError
from streamcd.io.reference import Reference, is_reference
from streamcd.sensor import Sensor


@dataclass(frozen=True)
class Description:
    facts: dict[str, Any]  # for a program: plain JSON
    rows: dict[str, str]  # for a person: text by label


def describe(path: Path) -> Description:
    if path.is_dir():
        from streamcd.io.run import is_run

        if is_run(path):
            return _describe_run(path)
        if is_reference(path):
            reference = Reference(path)
            image, prepared = _describe_cube(reference, "reference", path), reference.describe()
            return Description(image.facts | {"prepared": prepared}, image.rows | prepared)
    try:
        with open_cube(path) as cube:
            return _describe_cube(cube, "cube", cube.path or path)
    except MissingDataError as error:
        header = read_header(path)
        warnings.warn(str(error), StreamcdWarning, stacklevel=2)
        return _describe_cube(header, "header", path)


def _describe_cube(cube: Cube | Header | Reference, kind: str, path: Path) -> Description:
    lines, samples, bands = cube.shape
    rows = {
        kind: str(path),
        "size": f"{lines:,} lines x {samples:,} samples x {bands:,} band{'s' * (bands > 1)} of {cube.dtype.name}",
        **_sensor_rows(cube.sensor),
        **_map_rows(cube.georeference),
    }
    facts: dict[str, Any] = {"lines": lines, "samples": samples, "bands": bands, "sensor": asdict(cube.sensor)}
    facts["georeference"] = cube.georeference and asdict(cube.georeference)
    return Description(_plain({"kind": kind, "path": str(path), "dtype": cube.dtype.name, **facts}), rows)


def _sensor_rows(sensor: Sensor) -> dict[str, str]:
    rows = {"wavelengths": "not given"}
    if sensor.wavelengths:
        order = "" if (np.diff(sensor.wavelengths) > 0).all() else ", not in rising order"
        rows["wavelengths"] = f"{_span(sensor.wavelengths)} nm{order}"
    if sensor.fwhm:
        rows["band widths"] = f"{_span(sensor.fwhm)} nm"
    if sensor.good_bands and not all(sensor.good_bands):
        rows["bad bands"] = str(sensor.good_bands.count(False))
    for label, values in (("gain", sensor.gain), ("offset", sensor.offset)):
        if values:
            rows[label] = _span(values)
    for label, value in (("no data", sensor.nodata), ("saturation", sensor.saturation)):
        if value is not None:
            rows[label] = f"{value:g}"
    return rows


def _span(values: tuple[float, ...]) -> str:
    return f"{min(values):g}" + (f" to {max(values):g}" if max(values) > min(values) else "")


def _map_rows(georeference: Georeference | None) -> dict[str, str]:
    if georeference is None:
        return {"map": "not georeferenced"}
    a, b, x, d, e, y = georeference.transform
    try:
        crs = crs_name(georeference.crs) if georeference.crs else "no CRS"
    except InputError:
        crs = "a CRS that cannot be read"
    turn = f", turned {math.degrees(math.atan2(d, a)):.4g} degrees" if b or d else ""
    return {
        "map": f"{crs}, pixels of {math.hypot(a, d):.6g} x {math.hypot(b, e):.6g}{turn}",
        "first corner": f"{x:.10g}, {y:.10g}",
    }


def _describe_run(path: Path) -> Description:
    from streamcd.io.run import Run

    run = Run(path)
    summary, status = run.summary() or {}, run.status()
    state = "finished" if run.finished else "being written" if run.writing else "cut short"
    changes = Counter(detection.change for detection in run.detections(spectra=False))
    verdicts = Counter(run.verdicts().values())
    classes = {method: len(found) for method, found in run.classes().items()}
    counts = summary.get("lines") if isinstance(summary.get("lines"), dict) else status
    rows = {
        run.kind: str(run.info.get("flight") or path),
        "state": state + ("; --resume goes on with it" if state == "cut short" and run.kind == "flight" else ""),
        "reference": str(run.info.get("reference") or ""),
        "size": f"{run.lines:,} lines x {run.samples:,} samples",
        "lines": _tally(
            {name: (counts or {}).get(name) for name in ("received", "scored", "unjudged", "skipped", "lost")}
        ),
        "detector": str((run.info.get("settings") or {}).get("detector") or ""),
        "method": str(summary.get("method") or ""),
        "alignment": str((summary.get("alignment") or {}).get("mode") or status.get("align") or ""),
        "detections": f"{changes.total():,}" + (f" ({_tally(changes)})" if changes else ""),
        "verdicts": _tally(verdicts),
        "classes": ", ".join(f"{count} by {method}" for method, count in classes.items()),
    }
    facts = {"kind": run.kind, "path": str(path), "state": state, "lines": run.lines, "samples": run.samples}
    facts |= {"detections": changes.total(), "verdicts": verdicts, "classes": classes}
    facts |= {"info": run.info, "summary": summary or None}
    return Description(_plain(facts), {label: text for label, text in rows.items() if text})


def _tally(counts: Any) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def _plain(facts: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN: it becomes null."""
    return json.loads(json.dumps(facts), parse_constant=lambda _: None)
