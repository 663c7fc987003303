"""Writing a run from the live path: results are queued, and a thread commits them several times a second."""

import dataclasses
import threading
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from streamcd.errors import StoreError
from streamcd.io.run.contents import Rows, RunContents
from streamcd.io.run.durable import replace_file, to_json
from streamcd.io.run.folder import lock_folder, write_failure
from streamcd.io.run.maps import LINE_MAPS
from streamcd.io.run.records import STATUS
from streamcd.io.run.resume import check_resume, has_begun
from streamcd.results import Detection, Scores, Status, StripResult

COMMIT_SECONDS = 0.2
_QUEUE_BYTES = 32 * 2**20
_NOTICES_KEPT = 100


class RunWriter:
    """The one writer of a run folder. The `add` methods wait only if the disk falls far behind.

    They do not raise when it fails: `error` is set, later results are dropped, and `finish` raises. With `resume`,
    the flight is expected again from its first line. `inputs` are paths that `overwrite` must not delete.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        samples: int,
        kind: Literal["flight", "comparison"] = "flight",
        info: dict[str, Any],
        overwrite: bool = False,
        resume: bool = False,
        inputs: Iterable[object] = (),
    ) -> None:
        self.path = Path(path).absolute()
        self.error: StoreError | None = None
        self._samples, self._next_line = samples, 0
        self._queue: list[Rows | Detection | StripResult] = []
        self._queued_bytes = 0
        self._status: Status | None = None
        self._notices: deque[str] = deque(maxlen=_NOTICES_KEPT)
        self._closing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="streamcd-store", daemon=True)
        self._lock = lock_folder(Path(path), overwrite, resume, (*inputs, info.get("reference")))
        try:
            resume = resume and has_begun(self.path)
            if resume:
                check_resume(Path(path), kind, samples, info)
            self._contents = RunContents(self.path, kind, samples, info, resume=resume)
        except OSError as error:
            self._fail(error)
        except BaseException:
            self._lock.close()
            raise
        self._thread.start()

    def add_scores(self, scores: Scores) -> None:
        """Lines in rising order; those jumped over are NaN. A block of no lines lengthens the run up to its start."""
        rows = Rows(int(scores.start), {n: np.array(getattr(scores, n), t, order="C") for n, t in LINE_MAPS.items()})
        for name, values in rows.arrays.items():
            if values.shape != (rows.stop - rows.start, self._samples, *((3,) if name.endswith("_rgb") else ())):
                raise ValueError(f"{name} of shape {values.shape} does not fit a run of {self._samples} samples")
        if rows.start < self._next_line:
            raise ValueError(f"line {rows.start} came after line {self._next_line - 1}")
        self._next_line = rows.stop
        self._put([rows], sum(values.nbytes for values in rows.arrays.values()))

    def add_detections(self, detections: Iterable[Detection]) -> None:
        if found := list(detections):
            self._put(found, sum(32 * (len(one.before) + len(one.after) + 32) for one in found))

    def add_strip(self, strip: StripResult) -> None:
        """The first method to come also fills the map `classes`."""
        if strip.classes.shape[1:] != (self._samples,):
            raise ValueError(f"classes of shape {strip.classes.shape} do not fit a run of {self._samples} samples")
        self._put([dataclasses.replace(strip, classes=strip.classes.astype(np.uint16))], 2 * strip.classes.size)

    def set_status(self, status: Status) -> None:
        with self._changed:
            self._status = status
            self._notices.extend(status.notices)

    def finish(self, summary: dict[str, Any]) -> None:
        """Store what is queued, then the summary, and close."""
        try:
            self._drain()
            if self.error is None and not self._lock.closed:
                self._contents.finish(summary)
        except OSError as error:
            self._fail(error)
        finally:
            self._lock.close()
        if self.error:
            raise self.error

    def close(self) -> None:
        """Store what is queued, and let go of the folder. Without `finish`, the run stays unfinished."""
        try:
            self._drain()
        finally:
            self._lock.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _put(self, items: Iterable[Rows | Detection | StripResult], size: int) -> None:
        with self._changed:
            while self._queued_bytes >= _QUEUE_BYTES and not (self.error or self._closing):
                self._changed.notify_all()
                self._changed.wait()
            if self._closing:
                raise ValueError(f"the run {self.path} is closed")
            if self.error is None:
                self._queue.extend(items)
                self._queued_bytes += size

    def _drain(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()

    def _work(self) -> None:
        due, last = time.monotonic() + COMMIT_SECONDS, False
        while not last and self.error is None:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closing or self._queued_bytes >= _QUEUE_BYTES, due - time.monotonic()
                )
                items, self._queue, self._queued_bytes = self._queue, [], 0
                status, self._status, notices = self._status, None, tuple(self._notices)
                last = self._closing
                self._changed.notify_all()
            due = time.monotonic() + COMMIT_SECONDS
            try:
                for item in items:
                    self._contents.add(item)
                self._contents.commit()
                if status:
                    record = dataclasses.asdict(status) | {"notices": notices, "updated": time.time()}
                    replace_file(self.path / STATUS, to_json(record), durable=False)
            except Exception as error:
                self._fail(error)

    def _fail(self, cause: Exception) -> None:
        error = cause if isinstance(cause, StoreError) else write_failure(self.path, cause)
        if error is not cause:
            error.__cause__ = cause
        with self._changed:
            self.error, self._queue = error, []
            self._changed.notify_all()
