"""One run as the console follows it. Every answer has a bounded size, however long the flight."""

import heapq
import math
import time
import uuid
from bisect import bisect_left, bisect_right
from collections import Counter
from typing import Any

from streamcd.io.changes import list_changes
from streamcd.io.run import Run
from streamcd.results import Detection
from streamcd.viewer.explorer import Explorer
from streamcd.viewer.facts import image_names, title_of
from streamcd.viewer.pictures import score_range
from streamcd.viewer.tiles import read_window

MOST_MARKS = 400
PROFILE_BINS = 400
_SCALE_LINES = 64  # lines that set the colour scale of the scores
_OUTLINE = "id change line sample first_line last_line first_sample last_sample pixels confidence"


def _strength(detection: Detection) -> tuple[float, float]:
    return detection.confidence, detection.score


class Watch:
    """Keeps what is worth keeping between two requests about a run."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._info = run.info
        self._identity = uuid.uuid4().hex
        self._score_span: tuple[float, float] | None = None
        self._spanned_lines = 0
        self._explorer: Explorer | None = None
        status = run.status()
        self._received, self._heard = status.get("received"), status.get("updated", time.time())

    def refresh(self) -> bool:
        """Catch up with the writer. False if another run has taken this one's place."""
        self.run.refresh()
        return self.run.info is self._info

    def state(self) -> dict[str, Any]:
        """All that the console asks for several times a second. Each `version` changes with what it stands for."""
        run, status = self.run, self.run.status()
        if status.get("received") != self._received:
            self._received, self._heard = status.get("received"), time.time()
        writing = not run.finished and run.writing
        if not writing:  # it may have finished this instant
            run.refresh()
        if summary := run.summary():
            status |= {"rate": summary.get("rate"), "latency": (summary.get("latency") or {}).get("median")}
            status["notices"] = (summary.get("notices") or status.get("notices", []))[-100:]
        count = len(run.detections(spectra=False))
        class_maps = [
            {"method": name, "classes": len(found), "version": sum(one.pixels for one in found.values())}
            for name, found in run.classes().items()
        ]
        return {
            "identity": self._identity,
            "flight": title_of(run),
            "kind": run.kind,
            "image_names": image_names(run),
            "samples": run.samples,
            "first_line": run.first_line,
            "lines": run.lines,
            "finished": run.finished,
            "writing": writing,
            "silence": time.time() - self._heard,
            "status": status,
            "detections": count,
            "detections_version": f"{count} {hash(frozenset(run.verdicts().items()))}",
            "score_range": self.score_span(),
            "class_maps": class_maps,
            "explorable": run.finished and bool(list_changes(run.path)),
        }

    def score_span(self) -> tuple[float, float] | None:
        """The scores that the overlay spans. Measured anew only when the flight has doubled, so that tiles last."""
        run = self.run
        stored = run.lines - run.first_line
        if stored > self._spanned_lines * (2 if self._score_span else 1):
            lines = range(run.first_line, run.lines, math.ceil(stored / _SCALE_LINES))
            samples = range(0, run.samples, math.ceil(run.samples / 1024))
            self._score_span = score_range(*(read_window(run, name, lines, samples) for name in ("score", "mask")))
            self._spanned_lines = stored
        return self._score_span

    def page(self, show: str, order: str, offset: int, limit: int) -> dict[str, Any]:
        """Part of the list of detections. `show` is all, open or a verdict; `order` is rank or newest."""
        verdicts = self.run.verdicts()
        listed = [d for d in self._ordered(order) if show in ("all", verdicts.get(d.id, "open"))]
        offset = min(offset, max(len(listed) - 1, 0)) // limit * limit
        items = [_outline(detection, verdicts) for detection in listed[offset : offset + limit]]
        return {"total": len(listed), "offset": offset, "items": items, "profile": self._profile(listed)}

    def neighbour(self, show: str, order: str, id: int, *, back: bool) -> dict[str, Any] | None:
        """The listed detection after or before a given one, with its `position`; without one given, the first.

        The given one need not be listed itself: a verdict may just have taken it off.
        """
        verdicts, ordered = self.run.verdicts(), self._ordered(order)
        here = next((index for index, detection in enumerate(ordered) if detection.id == id), -1)
        listed = [index for index, d in enumerate(ordered) if show in ("all", verdicts.get(d.id, "open"))]
        position = bisect_left(listed, here) - 1 if back and here >= 0 else bisect_right(listed, here)
        if not 0 <= position < len(listed):
            return None
        return _outline(ordered[listed[position]], verdicts) | {"position": position}

    def marks(self, start: int, stop: int) -> list[dict[str, Any]]:
        """The strongest detections that touch a range of lines."""
        verdicts = self.run.verdicts()
        near = [d for d in self.run.detections(spectra=False) if d.last_line >= start and d.first_line < stop]
        return [_outline(detection, verdicts) for detection in heapq.nlargest(MOST_MARKS, near, _strength)]

    def explorer(self, strip: int | None) -> Explorer:
        """The explorer of the strip that begins at a line, or else of the first."""
        start = next(iter(list_changes(self.run.path)), 0) if strip is None else strip
        if self._explorer is None or self._explorer.start != start:
            self._explorer = Explorer(self.run, start)
        return self._explorer

    def _ordered(self, order: str) -> list[Detection]:
        found = self.run.detections(spectra=False)
        return found[::-1] if order == "newest" else sorted(found, key=_strength, reverse=True)

    def _profile(self, detections: list[Detection]) -> dict[str, Any]:
        """Counts of detections in stretches of so many lines."""
        first = self.run.first_line
        lines = max(1, math.ceil((self.run.lines - first) / PROFILE_BINS))
        counts = Counter((detection.line - first) // lines for detection in detections)
        return {"lines": lines, "counts": [counts[index] for index in range(PROFILE_BINS)]}


def _outline(detection: Detection, verdicts: dict[int, Any]) -> dict[str, Any]:
    return {name: getattr(detection, name) for name in _OUTLINE.split()} | {"verdict": verdicts.get(detection.id)}
