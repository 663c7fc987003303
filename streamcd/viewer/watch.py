"""One run as the console follows it."""

import math
import time
import uuid
from typing import Any

from streamcd.io.changes import list_changes
from streamcd.io.run import Run
from streamcd.viewer.explorer import Explorer
from streamcd.viewer.facts import image_names, title_of
from streamcd.viewer.pictures import score_range
from streamcd.viewer.review import Review
from streamcd.viewer.tiles import read_window

_SCALE_LINES = 64  # lines that set the colour scale of the scores


class Watch:
    """Keeps what is worth keeping between two requests about a run."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.review = Review(run)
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

    def explorer(self, strip: int | None) -> Explorer:
        """The explorer of the strip that begins at a line, or else of the first."""
        start = next(iter(list_changes(self.run.path)), 0) if strip is None else strip
        if self._explorer is None or self._explorer.start != start:
            self._explorer = Explorer(self.run, start)
        return self._explorer
