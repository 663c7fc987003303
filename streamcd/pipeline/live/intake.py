"""The receiving thread: sorts messages into flights, and decides when each flight is over."""

import queue
import threading
import time
from collections import deque
from pathlib import Path
from typing import Self

from streamcd.io.recorder import recordable
from streamcd.io.recording_format import Manifest, RecordedLine
from streamcd.pipeline.live.faults import Faults
from streamcd.pipeline.live.folders import Folders
from streamcd.pipeline.live.incoming import IncomingFlight
from streamcd.sensor import Sensor
from streamcd.wire.protocol import BrokenMessage, End, Line, Start
from streamcd.wire.receiver import Receiver

# The clock decides only when a flight is over, never which of its recorded lines are scored.
_TICK = 0.05
_GRACE = 0.25  # seconds after an end message, for lines that it overtook
_SILENCE = 2.0  # seconds; ends a flight if another has been heard since
_MAX_OPEN = 8
_FEW = 3  # fewer lines than this, beside or just after a flight, are strays


class Intake:
    """Receives and records until `stop` is set, or with `once` until a flight has ended.

    `flights` yields each flight once it is settled, and None at the end.
    Leaving it raises the thread's error, if there was one.
    """

    def __init__(
        self, receiver: Receiver, folders: Folders, stop: threading.Event, *, once: bool, idle: float | None
    ) -> None:
        self.flights: queue.SimpleQueue[IncomingFlight | None] = queue.SimpleQueue()
        self._notices: deque[str] = deque(maxlen=32)
        self._faults = Faults()
        self._receiver, self._folders, self._stop, self._once, self._idle = receiver, folders, stop, once, idle
        self._open: dict[str, IncomingFlight] = {}
        self._sensors: dict[str, Sensor] = {}
        self._just_ended: str | None = None
        self._heard = 0.0  # when a settled flight last had a line
        self._quit = self._had_end = False
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="streamcd-intake", daemon=True)

    def __enter__(self) -> Self:
        try:
            for folder in self._folders.unfinished():
                self._resume(folder)
        except BaseException:
            self._close_all()
            raise
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._quit = True
        self._thread.join()
        if self._error:
            raise self._error

    def news(self) -> list[str]:
        """What happened to the link since the last call, for a person to read."""
        notices = [self._notices.popleft() for _ in range(len(self._notices))]
        return notices + [sentence for _, _, sentence in self._faults.take()]

    def _run(self) -> None:
        try:
            try:
                self._receive_until_done()
            finally:
                self._close_all()
        except BaseException as error:
            self._error = error
        finally:
            self.flights.put(None)

    def _receive_until_done(self) -> None:
        due = 0.0
        while not (self._quit or self._stop.is_set()):
            if self._once and self._had_end and not any(flight.settled for flight in self._open.values()):
                return
            self._wait_for_memory()
            quiet = not self._receive(_TICK)
            if quiet or time.monotonic() >= due:
                due = time.monotonic() + _TICK
                self._notices.extend(self._receiver.news(quiet=quiet))
                self._watch_silence()
        deadline = time.monotonic() + 1.0
        while not self._quit and time.monotonic() < deadline and self._receive(0):  # what has arrived is kept
            self._wait_for_memory()

    def _receive(self, wait: float) -> bool:
        try:
            message = self._receiver.receive(wait)
        except BrokenMessage as error:
            if error.line_of is None:
                self._faults.add("broken", str(error))
            else:
                flight = self._flight(error.line_of)
                flight.received += 1
                flight.faults.add("wrong", str(error))
            return True
        if message is None:
            return False
        if self._once and message.flight not in self._open and any(flight.end for flight in self._open.values()):
            return True  # the next flight is not for this listener
        if isinstance(message, Line):
            self._take(message.flight, recordable(message.index, message.values, message.coordinates, message.time))
        elif isinstance(message, Start):
            self._start(message)
        else:
            self._end(message)
        return True

    def _flight(self, name: str) -> IncomingFlight:
        if name not in self._open:
            if len(self._open) >= _MAX_OPEN:
                self._close(min(self._open.values(), key=lambda flight: (flight.settled, flight.heard)))
            if folder := self._folders.stopped(name):
                self._resume(folder)
            else:
                self._begin(name)
        return self._open[name]

    def _begin(self, name: str) -> IncomingFlight:
        flight = IncomingFlight(name, self._sensors.get(name, Sensor()), self._folders, self._notices.append)
        flight.patience, self._open[name] = self._idle, flight
        return flight

    def _resume(self, folder: Path) -> None:
        name = Manifest.read(folder).flight
        if name in self._open:
            self._close(self._open[name])
        flight = self._begin(name)
        flight.resume(folder)
        self._sensors.setdefault(name, flight.sensor)
        if flight.settled:
            self.flights.put(flight)

    def _take(self, name: str, line: RecordedLine) -> None:
        flight = self._flight(name)
        if flight.end and not flight.is_straggler(line):
            self._close(flight)
            flight = self._begin(name)
        flight.heard = time.monotonic()
        if flight.settled:
            self._heard = flight.heard
            if lines := flight.take(line):
                self._notices.append(f"{name} begins anew at line {lines[0].index}, with {line.layout}: a new run.")
                self._close(flight)
                for other in lines:
                    self._take(name, other)
            elif flight.complete:
                self._close(flight)
        elif flight.take_early(line, record=self._is_likely(flight, len(flight.early) + 1)):
            self._settle(flight)

    def _is_likely(self, flight: IncomingFlight, lines: int) -> bool:
        alone = flight.name != self._just_ended and not any(other.settled for other in self._open.values())
        return lines >= _FEW or (lines > 0 and alone and flight.heard >= self._heard)

    def _start(self, start: Start) -> None:
        first = self._sensors.pop(start.flight, None) is None
        self._sensors[start.flight] = start.sensor
        if len(self._sensors) > 2 * _MAX_OPEN:
            del self._sensors[next(iter(self._sensors))]
        if start.flight == self._just_ended:
            self._just_ended = None
        if flight := self._open.get(start.flight):
            flight.describe(start.sensor)
            if first and not flight.end and flight.sensor == Sensor() != start.sensor:
                self._notices.append(f"The start message of {flight.name} came too late, and is not used for this run.")

    def _end(self, end: End) -> None:
        if end.flight == self._just_ended and end.flight not in self._open:
            return
        if end.flight not in self._open and end.flight not in self._sensors:
            self._notices.append(f"Ignored the end of {end.flight}, a flight of which nothing came.")
            return
        flight = self._flight(end.flight)
        flight.end, flight.heard = end, time.monotonic()
        if not flight.settled and self._is_likely(flight, len(flight.early)):
            self._settle(flight)
        if not flight.settled or flight.complete:
            self._close(flight)

    def _settle(self, flight: IncomingFlight) -> None:
        for other in self._open.values():  # flights are scored in the order in which they began
            if other is flight or (not other.settled and len(other.early) >= _FEW):
                other.settle()
                self._heard = max(self._heard, other.heard)
                self.flights.put(other)
            if other is flight:
                return

    def _close(self, flight: IncomingFlight, *, ended: bool = True) -> None:
        if not flight.settled and self._is_likely(flight, len(flight.early)):
            self._settle(flight)
        del self._open[flight.name]
        self._had_end |= flight.end is not None and (flight.settled or not self._open)
        if flight.settled:
            self._just_ended = flight.name
            if ended and not flight.end:
                self._notices.append(f"{flight.name} is over without an end message.")
            flight.faults_nearby = self._faults.reset()
            flight.close(ended=ended or flight.end is not None)
        else:
            flight.discard()
            self._notices.extend(sentence for _, _, sentence in flight.faults.take())
            self._faults.add("stray", f"too little came of a flight {flight.name}", flight.received)

    def _close_all(self) -> None:
        flights = list(self._open.values())
        try:
            for flight in flights:
                self._close(flight, ended=False)
        finally:
            for flight in flights:
                flight.backlog.close()

    def _wait_for_memory(self) -> None:
        """Without a disk, the only place left for a backlog is the sender."""
        for flight in list(self._open.values()):
            if not (flight.settled and flight.backlog.full):
                continue
            if not flight.backlog.taken:  # it waits for its turn, and the others for lines that cannot come now
                for other in [other for other in self._open.values() if other.settled and other.backlog.taken]:
                    self._close(other)
            while flight.backlog.full and not self._quit:
                time.sleep(0.002)
            flight.heard = time.monotonic()

    def _watch_silence(self) -> None:
        now = time.monotonic()
        for flight in list(self._open.values()):
            silence = now - flight.heard
            if flight.patience is not None and silence > flight.patience and (flight.settled or flight.early):
                self._close(flight)
                self._had_end |= flight.settled
            elif (flight.end and silence > _GRACE) or (silence > _SILENCE and self._heard > flight.heard):
                self._close(flight)
            elif silence > _SILENCE and not flight.settled and len(flight.early) >= _FEW:
                self._settle(flight)
