"""Detections and strips as the JSON objects of a run's journals."""

import json
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from streamcd.results import Detection, StripResult

DETECTIONS = "detections.jsonl"
STRIPS = "strips.jsonl"
STATUS = "status.json"
VERDICTS = "verdicts.json"

_FIELDS = tuple(field.name for field in fields(Detection))
_NEVER_NONE = ("score", "confidence", "reference_row", "reference_col")


@dataclass(frozen=True)
class ClassSummary:
    """One kind of change over a whole run: its area, and its mean spectra."""

    pixels: int
    before: tuple[float, ...]
    after: tuple[float, ...]


def detection_record(detection: Detection) -> dict[str, Any]:
    return {name: getattr(detection, name) for name in _FIELDS}


def parse_detection(line: bytes) -> Detection:
    """JSON's null is NaN again. Keys of later releases are ignored."""
    record = json.loads(line)
    values: dict[str, Any] = {name: record.get(name) for name in _FIELDS} | {"id": int(record["id"])}
    values |= {name: np.nan for name in _NEVER_NONE if values[name] is None}
    values |= {name: _spectrum(values[name]) for name in ("before", "after")}
    return Detection(**values)


def parse_outline(line: bytes) -> Detection:
    """A detection without its spectra, which come last in the line and are nearly all of it."""
    head, spectra, _ = line.partition(b', "before": ')
    return parse_detection(head + b"}" if spectra else line)


def strip_record(strip: StripResult) -> dict[str, Any]:
    numbers, counts = np.unique(strip.classes[strip.classes > 0], return_counts=True)
    classes = {
        str(number): {"pixels": count, "before": strip.before.get(number, ()), "after": strip.after.get(number, ())}
        for number, count in zip(numbers.tolist(), counts.tolist(), strict=True)
    }
    place = {"start": strip.start, "lines": len(strip.classes)}
    return {**place, "method": strip.method, "classes": classes, "error": strip.error}


class ClassTotals:
    """Each method's classes, summed over the lines of the strips' journal."""

    def __init__(self) -> None:
        self.methods: dict[str, dict[int, ClassSummary]] = {}

    def add(self, line: bytes) -> None:
        record = json.loads(line)
        classes = self.methods.setdefault(record["method"], {})
        for number, entry in record["classes"].items():
            new = ClassSummary(entry["pixels"], _spectrum(entry["before"]), _spectrum(entry["after"]))
            if old := classes.get(int(number)):
                share = new.pixels / (old.pixels + new.pixels)
                before, after = _blend(old.before, new.before, share), _blend(old.after, new.after, share)
                new = ClassSummary(old.pixels + new.pixels, before, after)
            classes[int(number)] = new


class DetectionIndex:
    """The detections of a journal without their spectra, and where the line of each begins."""

    def __init__(self) -> None:
        self.outlines: dict[int, Detection] = {}
        self.offsets: dict[int, int] = {}
        self._end = 0

    def add(self, line: bytes) -> None:
        outline = parse_outline(line)
        self.outlines[outline.id], self.offsets[outline.id] = outline, self._end
        self._end += len(line)


def _spectrum(values: list[float | None] | None) -> tuple[float, ...]:
    return tuple(np.array(values or (), float).tolist())


def _blend(old: tuple[float, ...], new: tuple[float, ...], share: float) -> tuple[float, ...]:
    if len(old) != len(new):
        return old or new
    a, b = np.array(old), np.array(new)
    return tuple(np.where(np.isnan(a), b, np.where(np.isnan(b), a, a + share * (b - a))).tolist())
