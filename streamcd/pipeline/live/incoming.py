"""One flight on the receiving thread: which of its lines are recorded, and when they mean another flight."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from streamcd.errors import StreamcdError
from streamcd.io.line_order import WINDOW, LineOrder
from streamcd.io.recorder import Recorder
from streamcd.io.recording_format import Layout, Manifest, RecordedLine, Rows
from streamcd.limits import MAX_INDEX_JUMP
from streamcd.pipeline.live.backlog import Backlog
from streamcd.pipeline.live.faults import Fault, Faults
from streamcd.pipeline.live.folders import Folders
from streamcd.sensor import Sensor
from streamcd.wire.protocol import End

# So many lines decide: the first ones, by majority, on the flight's layout; later ones that do not fit it, in a row,
# that the sender has begun anew.
_QUORUM = 48
_UNANIMOUS = 16  # first lines that settle it sooner, if they all agree
_QUORUM_BYTES = 128 * 2**20
_QUORUM_FROM_ZERO = 4  # line 0 again, with other values, is a stronger sign
_PAGE = 256


class IncomingFlight:
    """Until it is `settled`, its layout and sensor can change, and with them the recording starts over.

    From then on the scoring thread reads `name`, `folder`, `sensor`, `backlog`, `faults` and `failure`.
    """

    def __init__(self, name: str, sensor: Sensor, folders: Folders, notice: Callable[[str], None]) -> None:
        self.name, self.sensor, self._folders, self._notice = name, sensor, folders, notice
        self.folder: Path | None = None
        self.layout: Layout | None = None
        self.backlog, self.faults = Backlog(None), Faults()
        self.received = 0  # lines, good or bad
        self.resumed: int | None = None  # how many of them an earlier listener recorded
        self.faults_nearby: Counter[Fault] = Counter()  # broken and stray messages since the flight before it
        self.settled = False
        self.end: End | None = None
        self.heard = time.monotonic()
        self.patience: float | None = None  # seconds of silence that end it
        self.early: list[RecordedLine] = []
        self._aside: list[RecordedLine] = []
        self._order: LineOrder[None] = LineOrder()
        self._checksums: defaultdict[int, np.ndarray] = defaultdict(lambda: np.zeros(_PAGE, np.uint64))
        self._no_folder: StreamcdError | None = None

    @property
    def failure(self) -> StreamcdError | None:
        """Why lines are not being recorded."""
        return self.backlog.recorder.error if self.backlog.recorder else self._no_folder

    @property
    def lines_sent(self) -> int | None:
        """The end message's count, if it can be believed."""
        lines = self.end.lines if self.end else None
        return lines if lines is not None and lines - self._order.next < MAX_INDEX_JUMP else None

    @property
    def complete(self) -> bool:
        """Whether the end has come, and every line that could have been overtaken by it."""
        last = self.lines_sent
        return bool(last and all(self._checksum(index) for index in range(max(0, last - WINDOW), last)))

    def resume(self, folder: Path) -> None:
        """Go on from a recording. If it holds no whole line, the flight begins anew in the same folder."""
        manifest = Manifest.read(folder)
        with closing(Rows(folder, manifest.layout)) as rows:
            entries = rows.entries()
        self.folder, self.sensor, self.layout = folder, manifest.sensor, manifest.layout
        self.backlog = Backlog(Recorder(folder, manifest, rows=len(entries)))
        self.received = self.resumed = len(entries)
        self.settled = self.resumed > 0
        self.end = End(self.name, manifest.lines_sent) if manifest.ended else None
        for index, checksum in zip(entries["index"].tolist(), entries["checksum"].tolist(), strict=True):
            self._remember(index, checksum)

    def describe(self, sensor: Sensor) -> None:
        """Take a start message."""
        if not self.settled and sensor != self.sensor:
            self.sensor = sensor
            if self.backlog.rows:
                self._record_anew()

    def take_early(self, line: RecordedLine, *, record: bool) -> bool:
        """Take a line before the flight is settled, and say whether it now can be."""
        self.received += 1
        self.early.append(line)
        if self.backlog.rows and line.layout == self.layout:
            self.backlog.put(line)
        elif record and (not self.backlog.rows or self._commonest() != self.layout):
            self._record_anew()
        unanimous = len(self.early) == _UNANIMOUS and all(other.layout == line.layout for other in self.early)
        return unanimous or _is_quorum(self.early)

    def settle(self) -> None:
        if not self.backlog.rows:
            self._record_anew()
        self.sensor = self._fitting_sensor(tell=True)
        for line in self.early:
            if line.layout == self.layout:
                self._remember(line.index, line.checksum)
            else:
                self._skip_wrong(line)
        self.early, self.settled = [], True

    def take(self, line: RecordedLine) -> list[RecordedLine]:
        """Take a line. If the latest ones show that the sender has begun anew, give those back."""
        self.received += 1
        if line.layout == self.layout and self._order.wants(line.index):
            self._give_up_aside()
            self._record(line)
        elif line.layout == self.layout and line.checksum == self._checksum(line.index):
            self.faults.add("repeated", f"line {line.index} came again")
        else:
            self._aside.append(line)
            from_zero = [other.index for other in self._aside[-_QUORUM_FROM_ZERO:]] == list(range(_QUORUM_FROM_ZERO))
            if from_zero and self._checksum(0):
                lines, self._aside = self._aside[-_QUORUM_FROM_ZERO:], self._aside[:-_QUORUM_FROM_ZERO]
            elif not _is_quorum(self._aside):
                return []
            elif 2 * sum(other.layout == line.layout for other in self._aside) > len(self._aside):
                lines, self._aside = self._aside, []
            else:
                self._give_up_aside()
                return []
            self.received -= len(lines)
            return lines
        return []

    def is_straggler(self, line: RecordedLine) -> bool:
        """Whether a line that comes after the end message is one of this flight's last."""
        return line.index >= self._order.next - 2 * WINDOW and (
            self._order.wants(line.index) or self._checksum(line.index) == line.checksum
        )

    def close(self, *, ended: bool) -> None:
        """`ended`: the flight is over, and not only this listener."""
        try:
            self._give_up_aside()
            if self.backlog.recorder:
                self.backlog.recorder.close(ended=ended, lines_sent=self.lines_sent)
        finally:
            self.backlog.close()

    def discard(self) -> None:
        """It was no flight after all."""
        if self.backlog.recorder and self.folder:
            self.backlog.recorder.discard()
            self._folders.release(self.folder)

    def _commonest(self) -> Layout:
        votes = Counter(line.layout for line in self.early)
        return max(votes, key=lambda layout: (votes[layout], layout == self.layout))

    def _record_anew(self) -> None:
        if self.backlog.recorder:
            self.backlog.recorder.discard()
        self.layout, recorder = self._commonest(), None
        try:
            self.folder = self.folder or self._folders.claim(self.name)
            recorder = Recorder(self.folder, Manifest(self.name, self.layout, self._fitting_sensor()))
        except StreamcdError as error:
            self._no_folder = error
        self.backlog = Backlog(recorder)
        for line in self.early:
            if line.layout == self.layout:
                self.backlog.put(line)

    def _fitting_sensor(self, *, tell: bool = False) -> Sensor:
        assert self.layout
        bands = self.layout.bands
        unfit = [key for key, value in asdict(self.sensor).items() if isinstance(value, tuple) and len(value) != bands]
        if unfit and tell:
            self._notice(
                f"Ignored the start message's {', '.join(unfit)}: the lines of {self.name} have {bands} bands."
            )
        return replace(self.sensor, **dict.fromkeys(unfit))

    def _record(self, line: RecordedLine) -> None:
        self.backlog.put(line)
        self._remember(line.index, line.checksum)

    def _remember(self, index: int, checksum: int) -> None:
        if self._order.wants(index) or not self._checksum(index):
            self._checksums[index // _PAGE][index % _PAGE] = checksum
        self._order.push(index, None)

    def _checksum(self, index: int) -> int:
        """Of the line recorded with this index; 0 if there is none."""
        page = self._checksums.get(index // _PAGE)
        return 0 if page is None else int(page[index % _PAGE])

    def _give_up_aside(self) -> None:
        """They will not be scored. But a flight cannot be flown again, so those that can be recorded are."""
        lines, self._aside = self._aside, []
        for line in lines:
            if line.layout == self.layout:
                self._record(line)
            else:
                self._skip_wrong(line)

    def _skip_wrong(self, line: RecordedLine) -> None:
        self.faults.add("wrong", f"line {line.index} has {line.layout}, and the flight {self.layout}")


def _is_quorum(lines: list[RecordedLine]) -> bool:
    return len(lines) >= _QUORUM or (len(lines) > 2 and sum(line.values.nbytes for line in lines) >= _QUORUM_BYTES)
