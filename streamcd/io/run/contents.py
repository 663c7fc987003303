"""What goes into a run's files, and in which order."""

import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamcd.errors import StoreError
from streamcd.io.features import geojson
from streamcd.io.run import records
from streamcd.io.run.durable import read_json, remove_drafts, replace_file, to_json
from streamcd.io.run.folder import FORMAT_VERSION, MANIFEST, SUMMARY
from streamcd.io.run.journal import JournalWriter, read_journal
from streamcd.io.run.maps import LINE_MAPS, MAPS, MapsWriter
from streamcd.results import Detection, StripResult

# A flight that was stopped early ends in lines that were scored without those after them: at most a warm-up's worth.
_MAX_REVISED_LINES = 2048


@dataclass(frozen=True, eq=False)
class Rows:
    """Consecutive lines of every array of LINE_MAPS."""

    start: int
    arrays: dict[str, np.ndarray]

    @property
    def stop(self) -> int:
        return self.start + len(self.arrays["score"])


class RunContents:
    """Writes a run's files, on one thread. Lines reach the disk before the detections and strips that speak of them.

    A resumed flight comes again from its first line. Until it has caught up with the stored lines nothing is written:
    results that repeat the stored ones are dropped, and those that differ wait. So stopping again loses nothing.
    """

    def __init__(self, path: Path, kind: str, samples: int, info: dict[str, Any], *, resume: bool) -> None:
        self._path, self._info = path, info
        remove_drafts(path)
        if not resume:  # an earlier attempt may have ended before its first line
            for name in (MANIFEST, SUMMARY, records.DETECTIONS, records.STRIPS):
                (path / name).unlink(missing_ok=True)
            shutil.rmtree(path / MAPS, ignore_errors=True)
        self._maps = MapsWriter(path / MAPS, samples, resume=resume)
        self._detections = JournalWriter(path / records.DETECTIONS)
        self._strips = JournalWriter(path / records.STRIPS)
        self._first_method: str | None = None
        self._rows: list[Rows] = []
        self._class_maps: list[StripResult] = []
        self._stored, self._fed = self._maps.lines, 0
        self._earlier_summary = read_json(path / SUMMARY)
        (path / SUMMARY).unlink(missing_ok=True)
        if not resume:
            manifest = {"streamcd": "run", "format_version": FORMAT_VERSION, "id": uuid.uuid4().hex}
            replace_file(path / MANIFEST, to_json(manifest | {"kind": kind, "samples": samples, "info": info}))

    @property
    def _behind(self) -> bool:
        return self._fed < self._stored

    def add(self, item: Rows | Detection | StripResult) -> None:
        if isinstance(item, Detection):
            self._detections.add(to_json(records.detection_record(item)))
        elif isinstance(item, StripResult):
            self._first_method = self._first_method or item.method
            if self._strips.add(to_json(records.strip_record(item))):
                self._class_maps.append(item)
        else:
            self._fed = item.stop
            if item.stop > self._stored or not self._repeats(item):
                self._rows.append(item)

    def commit(self, *, final: bool = False) -> None:
        if self._behind:
            if sum(rows.stop - rows.start for rows in self._rows) > _MAX_REVISED_LINES:
                if self._earlier_summary is not None:
                    replace_file(self._path / SUMMARY, to_json(self._earlier_summary, indent=2))
                raise StoreError(
                    f"Cannot resume {self._path}: from line {self._rows[0].start} on, the results differ from those "
                    "stored, which were left as they are. The flight, its navigation or streamcd has changed. "
                    "Start afresh with --overwrite."
                )
            return
        for rows in _joined(self._rows):
            self._maps.write_lines(rows.start, rows.arrays)
        for strip in self._class_maps:
            self._maps.write_classes(f"classes_{strip.method}", strip.start, strip.classes)
            if strip.method == self._first_method:
                self._maps.write_classes("classes", strip.start, strip.classes)
        self._rows, self._class_maps = [], []
        self._maps.commit()
        self._detections.commit(final=final)
        self._strips.commit(final=final)

    def finish(self, summary: dict[str, Any]) -> None:
        """The summary comes last: it marks the run as finished."""
        self.commit(final=True)
        self._maps.sync_arrays()
        self._write_geojson()
        if self._behind:
            notice = f"Resumed as far as line {self._fed}; the results up to line {self._stored} are the earlier ones."
            summary = self._earlier_summary or summary | {"notices": [*summary.get("notices", ()), notice]}
        replace_file(self._path / SUMMARY, to_json(summary, indent=2))

    def _repeats(self, rows: Rows) -> bool:
        lines = range(rows.start, rows.stop)
        return all(
            np.array_equal(self._maps.maps[name].read(lines), values, equal_nan=values.dtype.kind == "f")
            for name, values in rows.arrays.items()
        )

    def _write_geojson(self) -> None:
        if not (self._info.get("georeference") or {}).get("crs"):
            return
        found = [records.parse_outline(line) for line in read_journal(self._path / records.DETECTIONS)]
        replace_file(self._path / "detections.geojson", to_json(geojson(found, str(self._info.get("flight", "")))))


def _joined(blocks: list[Rows]) -> Iterator[Rows]:
    """Neighbouring blocks as one, since every call into the system costs a turn at the interpreter's lock."""
    first = 0
    for end in range(1, len(blocks) + 1):
        if end == len(blocks) or blocks[end].start != blocks[end - 1].stop:
            arrays = {name: np.concatenate([rows.arrays[name] for rows in blocks[first:end]]) for name in LINE_MAPS}
            yield Rows(blocks[first].start, arrays)
            first = end
