"""The lines of one flight between the thread that receives them and the one that scores them."""

import threading

from streamcd.errors import StoreError
from streamcd.io.recorder import Recorder
from streamcd.io.recording_format import RecordedLine, Rows

MEMORY_BYTES = 32 * 2**20
_BYTES_AROUND_A_LINE = 16 * 2**10  # a small frame keeps ZeroMQ's whole receive buffer alive


class Backlog:
    """A queue whose content is the recording. The newest lines are also kept in memory, while they are wanted soon.

    Lines that could not be recorded are in memory alone: then `put` has to wait while the backlog is `full`.
    """

    def __init__(self, recorder: Recorder | None) -> None:
        self.recorder = recorder
        self.rows = recorder.rows if recorder else 0
        self.taken = 0
        self.longest = 0  # the most lines that ever waited
        self.from_disk = 0  # lines read back from the recording
        self._memory: dict[int, RecordedLine] = {}
        self._bytes = 0
        self._reader: Rows | None = None
        self._wanted = self._closed = self._abandoned = False
        self._changed = threading.Condition()

    @property
    def full(self) -> bool:
        return self._bytes >= MEMORY_BYTES and self._recorded < self.rows

    @property
    def done(self) -> bool:
        """Whether every line that will ever come has been taken."""
        return self._closed and self.taken == self.rows

    def put(self, line: RecordedLine) -> None:
        if self.recorder:
            self.recorder.append(line)
        with self._changed:
            on_disk = self.rows < self._recorded
            if not self._abandoned and (not on_disk or (self._wanted and self._bytes < MEMORY_BYTES)):
                self._memory[self.rows] = line
                self._bytes += line.values.nbytes + _BYTES_AROUND_A_LINE
            self.rows += 1
            self.longest = max(self.longest, self.rows - self.taken)
            self._changed.notify_all()

    def close(self) -> None:
        """No more lines will come."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def get(self, wait: float) -> RecordedLine | None:
        """The next line in the order of arrival, or None if none comes within `wait` seconds."""
        with self._changed:
            self._wanted = True
            self._changed.wait_for(lambda: self._closed or self.taken < self.rows, wait)
            if self.taken == self.rows:
                return None
            row, self.taken = self.taken, self.taken + 1
            if line := self._memory.pop(row, None):
                self._bytes -= line.values.nbytes + _BYTES_AROUND_A_LINE
                return line
        return self._read(row)

    def abandon(self) -> None:
        """No more lines will be taken. Those that still come are only recorded."""
        with self._changed:
            self._abandoned, self._memory, self._bytes = True, {}, 0
        if self._reader:
            self._reader.close()

    @property
    def _recorded(self) -> int:
        return self.recorder.rows if self.recorder else 0

    def _read(self, row: int) -> RecordedLine:
        assert self.recorder
        self.from_disk += 1
        try:
            self._reader = self._reader or Rows(self.recorder.folder, self.recorder.manifest.layout)
            return self._reader.line(row)
        except OSError as error:
            raise StoreError(f"Could not read the recording in {self.recorder.folder} back: {error}.") from error
