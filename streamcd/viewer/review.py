"""A run's detections as the operator goes through them. Every answer has a bounded size, however many there are."""

import heapq
import math
from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Mapping
from typing import Any

from streamcd.io.run import Run
from streamcd.results import Detection

MOST_MARKS = 400
PROFILE_BINS = 400
_OUTLINE = "id change line sample first_line last_line first_sample last_sample pixels confidence"


def _rank(detection: Detection) -> tuple[float, float]:
    return -detection.confidence, -detection.score


class Review:
    """`show` is all, open or a verdict; `order` is rank or newest."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._found: list[Detection] = []
        self._ranked: list[Detection] = []
        # Chance alone raises many alarms just above the threshold, and a hundred times fewer above this confidence.
        self._convincing = 2 - math.log10((run.info.get("settings") or {}).get("pfa", 1e-4))

    def page(self, show: str, order: str, position: int, limit: int) -> dict[str, Any]:
        """The page of the list that holds a position, or else the last."""
        verdicts, listed = self._run.verdicts(), self._ordered(order)
        if show != "all":
            listed = [detection for detection in listed if verdicts.get(detection.id, "open") == show]
        offset = min(position, max(len(listed) - 1, 0)) // limit * limit
        items = [self._outline(detection, verdicts) for detection in listed[offset : offset + limit]]
        return {"total": len(listed), "offset": offset, "items": items, "profile": self._profile(listed)}

    def neighbour(self, show: str, order: str, id: int, *, back: bool) -> dict[str, Any] | None:
        """The listed detection after or before a given one, with its `position`; without one given, the first.

        The given one need not be listed itself: a verdict may just have taken it off.
        """
        verdicts, ordered = self._run.verdicts(), self._ordered(order)
        here = next((index for index, detection in enumerate(ordered) if detection.id == id), -1)
        listed = [index for index, d in enumerate(ordered) if show in ("all", verdicts.get(d.id, "open"))]
        position = bisect_left(listed, here) - 1 if back and here >= 0 else bisect_right(listed, here)
        if not 0 <= position < len(listed):
            return None
        return self._outline(ordered[listed[position]], verdicts) | {"position": position}

    def marks(self, start: int, stop: int) -> list[dict[str, Any]]:
        """The strongest detections that touch a range of lines."""
        verdicts = self._run.verdicts()
        near = [d for d in self._run.detections(spectra=False) if d.last_line >= start and d.first_line < stop]
        return [self._outline(detection, verdicts) for detection in heapq.nsmallest(MOST_MARKS, near, _rank)]

    def _ordered(self, order: str) -> list[Detection]:
        found, known = self._run.detections(spectra=False), len(self._found)
        if 0 < known <= len(found) < 2 * known and found[known - 1] is self._found[-1]:  # the flight has only gone on
            for detection in found[known:]:
                insort(self._ranked, detection, key=_rank)
        else:
            self._ranked = sorted(found, key=_rank)
        self._found = found
        return found[::-1] if order == "newest" else self._ranked

    def _profile(self, detections: list[Detection]) -> dict[str, Any]:
        """Counts of convincing detections, in stretches of so many lines."""
        first = self._run.first_line
        lines = max(1, math.ceil((self._run.lines - first) / PROFILE_BINS))
        counts = Counter((d.line - first) // lines for d in detections if d.confidence >= self._convincing)
        return {"lines": lines, "counts": [counts[index] for index in range(PROFILE_BINS)]}

    def _outline(self, detection: Detection, verdicts: Mapping[int, str]) -> dict[str, Any]:
        judged = {"verdict": verdicts.get(detection.id), "marginal": detection.confidence < self._convincing}
        return {name: getattr(detection, name) for name in _OUTLINE.split()} | judged
