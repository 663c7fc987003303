"""Reading a run, finished or still being written."""

import fcntl
import heapq
import threading
from pathlib import Path
from typing import Any, Literal

import numpy as np

from streamcd.errors import InputError, StoreError
from streamcd.io.run import records
from streamcd.io.run.durable import read_json, replace_file, to_json
from streamcd.io.run.folder import MANIFEST, SUMMARY, is_being_written, read_manifest
from streamcd.io.run.journal import JournalReader, explained
from streamcd.io.run.maps import MAPS, open_maps
from streamcd.io.run.records import ClassSummary
from streamcd.results import Detection

Verdict = Literal["confirmed", "dismissed"]


class Run:
    """A run folder. Holds no file open, and may be shared by threads.

    `lines`, `first_line` and `finished` are as of the last `refresh`; the methods always see the latest.
    """

    kind: str  # "flight" or "comparison"
    info: dict[str, Any]
    samples: int
    lines: int  # committed
    first_line: int  # the rows before it are NaN: the flight was joined late
    finished: bool

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._guard = threading.RLock()
        self._manifest: dict[str, Any] = {}
        self.refresh()

    def refresh(self) -> None:
        """Catch up with the writer."""
        with self._guard:
            manifest = read_manifest(self.path)
            if manifest != self._manifest:  # the first time, or the run was overwritten
                self._manifest = manifest
                self.kind, self.info, self.samples = manifest["kind"], manifest["info"], manifest["samples"]
                self._detections = JournalReader(self.path / records.DETECTIONS, records.DetectionIndex)
                self._strips = JournalReader(self.path / records.STRIPS, records.ClassTotals)
            finished = (self.path / SUMMARY).exists()  # before the lines, so that a finished run has them all
            self._maps, self.first_line, self.lines = open_maps(self.path / MAPS)
            self.finished = finished

    @property
    def writing(self) -> bool:
        """Whether a live process writes the run. One that is neither written nor finished was cut short."""
        return is_being_written(self.path)

    def read(self, name: str, start: int = 0, stop: int | None = None, step: int = 1) -> np.ndarray:
        """Rows of a map, cut to the committed lines as a slice is: (lines, samples), and 3 more for colours."""
        if step < 1:
            raise InputError(f"step = {step}: lines are read in rising order. Give a step of 1 or more.")
        lines = range(self.lines)[start:stop:step]
        if name not in self._maps and name.startswith("classes_"):
            maps = open_maps(self.path / MAPS)[0]  # a method has no map until its first strip
            return maps[name].read(lines) if name in maps else maps["classes"].blank(len(lines))
        if name not in self._maps:
            raise InputError(f"{self.path} has no map '{name}'. It has {', '.join(self._maps)}.")
        return self._maps[name].read(lines)

    def detections(self, after: int = 0, *, spectra: bool = True) -> list[Detection]:
        """Those with an id above `after`, in the order found. It is much quicker to leave their spectra empty."""
        with self._guard:
            found = [outline for id, outline in self._detections.latest().outlines.items() if id > after]
            return self._with_spectra(found) if spectra else found

    def detection(self, id: int) -> Detection | None:
        with self._guard:
            outline = self._detections.latest().outlines.get(id)
            return self._with_spectra([outline])[0] if outline else None

    def top_detections(self, count: int) -> list[Detection]:
        """The most confident first, and among equals the highest score."""
        with self._guard:
            outlines = self._detections.latest().outlines.values()
            return self._with_spectra(heapq.nlargest(count, outlines, lambda one: (one.confidence, one.score)))

    def classes(self) -> dict[str, dict[int, ClassSummary]]:
        """For each strip method, the first being that of the map `classes`, its classes by number."""
        with self._guard:
            return {method: dict(sorted(found.items())) for method, found in self._strips.latest().methods.items()}

    def status(self) -> dict[str, Any]:
        """The latest `Status`, with the latest `notices` and the time it was `updated`; empty if there is none."""
        try:
            return read_json(self.path / records.STATUS) or {}
        except StoreError:  # it is not worth a sync, so a power cut may leave it empty
            return {}

    def summary(self) -> dict[str, Any] | None:
        """None until the run is finished."""
        return read_json(self.path / SUMMARY)

    def verdicts(self) -> dict[int, Verdict]:
        """The operator's verdicts, by detection id."""
        stored = read_json(self.path / records.VERDICTS) or {}
        return {
            detection.id: entry["verdict"]
            for detection in (self.detections(spectra=False) if stored else ())
            # Going on with a flight that was stopped early can give its last ids to other objects.
            if (entry := stored.get(str(detection.id)))
            and detection.first_line <= entry["line"] <= detection.last_line
            and detection.first_sample <= entry["sample"] <= detection.last_sample
        }

    def set_verdict(self, id: int, verdict: Verdict | None) -> None:
        """Confirm or dismiss a detection; None takes a verdict back."""
        if verdict not in ("confirmed", "dismissed", None):
            raise InputError(f"{verdict!r} is not a verdict. Give 'confirmed', 'dismissed' or None.")
        detection = self.detection(id)
        if detection is None:
            raise InputError(f"{self.path} has no detection {id!r}.")
        try:
            with self._guard, (self.path / MANIFEST).open("r+b") as turn:
                fcntl.flock(turn, fcntl.LOCK_EX)  # two consoles may be open on one run
                stored = read_json(self.path / records.VERDICTS) or {}
                stored.pop(str(id), None)
                if verdict:
                    stored[str(id)] = {"verdict": verdict, "line": detection.line, "sample": detection.sample}
                replace_file(self.path / records.VERDICTS, to_json(stored, indent=2))
        except OSError as error:
            raise StoreError(f"Could not save the verdict in {self.path}: {error.strerror}.") from error

    def _with_spectra(self, outlines: list[Detection]) -> list[Detection]:
        journal = self._detections
        offsets = journal.latest().offsets
        with explained(journal.path):
            return [records.parse_detection(journal.line_at(offsets[one.id])) for one in outlines if one.id in offsets]
