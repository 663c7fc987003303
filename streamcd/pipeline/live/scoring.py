"""One live flight on the caller's thread: from its backlog into the engine, with the link's accounts."""

import time
from array import array
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcd.errors import InputError, StoreError, StreamcdError
from streamcd.io.line_order import LineOrder
from streamcd.io.recording_format import RecordedLine
from streamcd.io.run import Run, is_run
from streamcd.io.run.folder import write_failure
from streamcd.pipeline.engine import Engine
from streamcd.pipeline.line import BLOCK, Line
from streamcd.pipeline.live.incoming import IncomingFlight
from streamcd.pipeline.live.intake import Intake
from streamcd.pipeline.outlets import Destination
from streamcd.results import Detection
from streamcd.settings import Settings

_REPORT_SECONDS = 0.5
_FAR_BEHIND = 500  # lines
_ARRIVALS_KEPT = 8192  # lines; more than a detection lags behind


class Scoring:
    """`failure` is what went wrong without stopping the flight: the disk failed, or nothing could be scored."""

    def __init__(
        self,
        flight: IncomingFlight,
        intake: Intake,
        reference: Path,
        settings: Settings,
        to: Destination,
        on_detection: Callable[[Detection], object] | None,
    ) -> None:
        self.failure: StreamcdError | None = None
        self._flight, self._intake, self._on_detection = flight, intake, on_detection
        self._reference, self._settings = reference, settings
        self._to = replace(to, out=flight.folder, resume=flight.resumed is not None)
        self._order: LineOrder[Line] = LineOrder()
        self._pushed = self._misplaced = 0
        self._arrivals: OrderedDict[int, float] = OrderedDict()
        self._latencies = array("f")
        stored = Run(flight.folder).detections(spectra=False) if flight.folder and is_run(flight.folder) else []
        self._told = {(found.id, found.line, found.sample) for found in stored}  # by the listener before this one
        self._engine = self._make_engine()

    def run(self) -> dict[str, Any]:
        """Score the flight to its end, and return its summary."""
        backlog, due = self._flight.backlog, 0.0
        while not backlog.done:
            if recorded := backlog.get(0.1):
                self._push(self._order.push(recorded.index, self._line(recorded)))
            if self._pushed and time.monotonic() >= due:
                due = time.monotonic() + _REPORT_SECONDS
                self._report()
        self._push(self._order.finish())
        self._engine.land(self._flight.lines_sent)
        self._report()
        try:
            self._engine.complete(link=self._link())
        except (StoreError, OSError) as error:
            self._fail(error if isinstance(error, StoreError) else write_failure(Path(self._to.out or ""), error))
        self._deliver()
        if self._flight.end and not self._engine.tally.scored:
            self._fail(InputError(f"{self._flight.name}: {self._engine.why_unscored()}"))
        return self._engine.summary()

    def close(self) -> None:
        self._engine.close()

    def _make_engine(self) -> Engine:
        return Engine(self._reference, self._settings, self._flight.sensor, self._flight.name, self._to)

    def _line(self, line: RecordedLine) -> Line:
        live = self._flight.backlog.taken > (self._flight.resumed or 0)
        arrived = time.monotonic() - max(time.time() - line.arrived, 0) if live else None
        return Line(line.index, line.values, line.coordinates, line.time, arrived)

    def _push(self, lines: Iterable[Line]) -> None:
        backlog = self._flight.backlog
        for line in lines:
            try:
                self._engine.push(line, more=backlog.rows - backlog.taken >= BLOCK)
            except StoreError as error:
                if self._engine.camera or not self._to.out:
                    raise
                # The run could not even be begun.
                self._engine.close()
                self._to = replace(self._to, out=None)
                self._engine = self._make_engine()
                self._engine.push(line)
                self._fail(error)
            self._pushed += 1
            if line.arrived is not None and self._pushed > self._settings.warmup:
                self._arrivals[line.index] = line.arrived
                if len(self._arrivals) > _ARRIVALS_KEPT:
                    self._arrivals.popitem(last=False)
            self._deliver()

    def _deliver(self) -> None:
        for found in self._engine.collect():
            if (found.id, found.line, found.sample) in self._told:
                continue
            if self._on_detection:
                self._on_detection(found)
            if arrived := self._arrivals.get(found.last_line):
                self._latencies.append(time.monotonic() - arrived)

    def _report(self) -> None:
        """Pass on what the receiving thread has seen. This also keeps the status coming while the link is silent."""
        flight, tally = self._flight, self._engine.tally
        misplaced, self._misplaced = self._order.dropped - self._misplaced, self._order.dropped
        flight.faults.add("misplaced", "it came twice or too late, or its index is wild", misplaced)
        for fault, count, sentence in flight.faults.take():
            tally.receive(count)
            tally.skipped += count
            tally.notice(sentence, kind=f"reports of {fault} lines")
        for text in self._intake.news():
            tally.notice(text, kind="reports on the link")
        if (waiting := flight.backlog.rows - flight.backlog.taken) > _FAR_BEHIND:
            tally.notice(f"Scoring is behind: {waiting:,} lines wait their turn.", kind="reports of a backlog")
        if flight.failure:
            self._fail(flight.failure)
        self._deliver()

    def _fail(self, error: StreamcdError) -> None:
        if self.failure is None and not self._engine.finished:
            self._engine.tally.notice(f"{error} Detection goes on.")
        self.failure = self.failure or error

    def _link(self) -> dict[str, Any]:
        flight, backlog = self._flight, self._flight.backlog
        counts = flight.faults.counts + flight.faults_nearby
        median, p99 = np.percentile(self._latencies, (50, 99)).tolist() if self._latencies else (None, None)
        return {
            "received": flight.received,
            "used": self._pushed,
            **{fault: counts[fault] for fault in ("wrong", "repeated", "misplaced", "broken", "stray")},
            "recorded": backlog.recorder.rows if backlog.recorder else 0,
            "resumed": flight.resumed or 0,
            "end_message": flight.end is not None,
            "longest_backlog": backlog.longest,
            "read_back": backlog.from_disk,
            "longest_sync": backlog.recorder.longest_sync if backlog.recorder else None,
            "latency": {"detections": len(self._latencies), "median": median, "p99": p99},
        }
