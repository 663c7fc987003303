"""The pipeline as a host program embeds it."""

import math
import operator
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamcd import limits
from streamcd.errors import StoreError, StreamcdError
from streamcd.nodata import unmasked
from streamcd.pipeline.engine import Engine
from streamcd.pipeline.line import Line
from streamcd.pipeline.outlets import Destination
from streamcd.pipeline.rehearsal import compile_kernels
from streamcd.results import Detection, Scores, Status, StripResult
from streamcd.sensor import Sensor
from streamcd.settings import Settings


class Pipeline:
    """Scores one flight against a reference: a prepared store, any cube file, or an array of (rows, cols, bands).

    `sensor` describes the flight's values, `flight` names it, and `out` is a folder for the run. Callbacks run on the
    caller's thread, inside `push` and `finish`. An exception from one reaches the caller, and the flight can go on.
    Leaving the `with` block finishes the flight. One thread at a time may use a pipeline.
    """

    def __init__(
        self,
        reference: str | Path | np.ndarray,
        settings: Settings | None = None,
        *,
        sensor: Sensor | None = None,
        flight: str = "flight",
        out: str | Path | None = None,
        overwrite: bool = False,
        resume: bool = False,
        on_scores: Callable[[Scores], object] | None = None,
        on_strip: Callable[[StripResult], object] | None = None,
        on_status: Callable[[Status], object] | None = None,
    ) -> None:
        callbacks: dict[str, Any] = {"on_scores": on_scores, "on_strip": on_strip, "on_status": on_status}
        to = Destination(out=out, overwrite=overwrite, resume=resume, **callbacks)
        settings = settings or Settings()
        compile_kernels(settings)
        self._engine = Engine(reference, settings, sensor or Sensor(), flight, to)
        self._index = 0  # of the next line, if it names none
        self._open = True
        self._store_error: StoreError | None = None

    @property
    def status(self) -> Status:
        return self._engine.status()

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds; complete once the flight is finished."""
        return self._engine.summary()

    def push(
        self,
        line: ArrayLike,
        *,
        index: int | None = None,
        coordinates: ArrayLike | None = None,
        time: float | None = None,
        arrived: float | None = None,
    ) -> list[Detection]:
        """Take a line of (samples, bands), and give the detections that it completes. The arrays are copied.

        `index` counts lines from 0; a jump leaves lost lines. `coordinates` are (samples, 2) map x and y. `time` is
        the line's, in seconds since 1970. `arrived` is the `time.monotonic()` from which its latency counts.
        A line that cannot be used is counted, reported in the status, and skipped.
        """
        self._require_open()
        try:
            checked = self._check(line, index, coordinates, time)
        except _Unusable as problem:
            self._index += index is None
            self.skip(f"Skipped a line: {problem}.")
            return self._engine.collect()
        checked.arrived = monotonic() if arrived is None else arrived
        first = self._engine.camera is None
        try:
            self._engine.push(checked)
        except BaseException:
            if not (first and self._engine.camera is None):  # stages stopped halfway cannot go on
                self._abandon()
            raise
        self._index = checked.index + 1
        return self._engine.collect()

    def skip(self, reason: str, count: int = 1) -> None:
        """Count lines that came but could not be used, and report why."""
        self._engine.tally.receive(count)
        self._engine.tally.skipped += count
        self._engine.tally.notice(reason, kind="reports of skipped lines")

    def notice(self, text: str) -> None:
        """Add the host's own words to the status and the summary."""
        self._engine.tally.notice(text)

    def finish(self, *, lines: int | None = None) -> list[Detection]:
        """Score the last lines, wait for the strips and complete the run. `lines` is the flight's length, if known.

        If the run could not be stored, the last detections are still returned, and `close` raises the StoreError.
        """
        if self._open:
            try:
                length = max(lines or 0, self._index)
                self._engine.land(length if length - self._engine.next_index <= limits.MAX_INDEX_JUMP else None)
                try:
                    self._engine.complete()
                except StoreError as error:
                    self._store_error = error
            finally:
                self._abandon()
        return self._engine.collect()

    def close(self) -> None:
        """Finish the flight, if that is still to do, and release its threads and files."""
        self.finish()
        error, self._store_error = self._store_error, None
        if error:
            raise error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        if error is None:
            self.close()
        elif self._engine.camera is None:  # nothing was flown, so there is no run to complete
            self._abandon()
        else:
            try:
                self.close()
            except Exception as later:
                error.add_note(f"Finishing the flight then failed too: {later!r}")

    def _abandon(self) -> None:
        self._open = False
        self._engine.close()

    def _require_open(self) -> None:
        if not self._open:
            raise StreamcdError("This flight is over. Make a new Pipeline for the next one.")

    def _check(self, line: ArrayLike, index: int | None, coordinates: ArrayLike | None, time: float | None) -> Line:
        engine = self._engine
        try:
            values, number = unmasked(line), self._index if index is None else operator.index(index)
            places = None if coordinates is None else np.array(coordinates, float)
            time = None if time is None or not math.isfinite(time) else float(time)
        except (TypeError, ValueError) as error:
            raise _Unusable(str(error)) from None
        if values.dtype.kind not in "iuf":
            raise _Unusable(f"line {number} holds {values.dtype} and not real numbers")
        if engine.camera and values.shape != engine.camera.shape:
            raise _Unusable(f"line {number} has the shape {values.shape}, and the flight {engine.camera.shape}")
        if values.ndim != 2 or not values.size:
            raise _Unusable(f"line {number} has the shape {values.shape} and not (samples, bands)")
        if len(values) > limits.MAX_SAMPLES or values.shape[1] > limits.MAX_BANDS:
            raise _Unusable(f"{values.shape} is past the limit of {limits.MAX_SAMPLES} x {limits.MAX_BANDS}")
        if places is not None and places.shape != (len(values), 2):
            raise _Unusable(f"line {number} has coordinates of {places.shape} and not {(len(values), 2)}")
        if number < engine.next_index:
            raise _Unusable(f"line {number} came again, or too late")
        if number > (engine.next_index + limits.MAX_INDEX_JUMP if engine.camera else limits.MAX_INDEX):
            raise _Unusable(f"its index jumps from {engine.next_index - 1} to {number}")
        return Line(number, values.astype(values.dtype.newbyteorder("="), order="K"), places, time)


class _Unusable(Exception):
    """Why a line is skipped."""
