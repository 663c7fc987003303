"""Files of one JSON object a line, which only grow. A last line that a kill has torn does not count."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from streamcd.errors import StoreError


class _Tally(Protocol):
    def add(self, line: bytes) -> None: ...


State = TypeVar("State", bound=_Tally)


def read_journal(path: Path, offset: int = 0) -> Iterator[bytes]:
    """Each whole line from a byte offset on."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return
    with file:
        file.seek(offset)
        for line in file:
            if not line.endswith(b"\n") or b"\0" in line:  # a power cut can leave zeros for what was not synced
                return
            yield line


class JournalReader(Generic[State]):
    """Follows a journal that another process writes, and adds each line to a state made by `start`."""

    def __init__(self, path: Path, start: Callable[[], State]) -> None:
        self.path, self._start = path, start
        self._state, self._offset, self._last = start(), 0, b""

    def latest(self) -> State:
        """Only new lines are read, unless the old ones have been replaced."""
        if self._last and self.line_at(self._offset - len(self._last)) != self._last:
            self._state, self._offset, self._last = self._start(), 0, b""
        for line in read_journal(self.path, self._offset):
            with explained(self.path):
                self._state.add(line)
            self._offset, self._last = self._offset + len(line), line
        return self._state

    def line_at(self, offset: int) -> bytes:
        return next(read_journal(self.path, offset), b"")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Report a line that cannot be parsed as damage to its journal."""
    try:
        yield
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise StoreError(f"A line of {path} is damaged ({error!r}). Mend the run with --resume.") from None


class JournalWriter:
    """Appends to a journal. Lines that an earlier attempt left stay for as long as the new ones repeat them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._earlier = deque((len(line), hash(line)) for line in read_journal(path))
        self._size = 0  # of the lines that this attempt has written or repeated
        self._waiting: list[bytes] = []
        with path.open("ab") as file:
            file.truncate(sum(length for length, _ in self._earlier))

    def add(self, line: bytes) -> bool:
        """Queue a line for `commit`, unless it is the next one in the file already. Returns whether it is new."""
        if not self._waiting and self._earlier and self._earlier[0] == (len(line), hash(line)):
            self._size += self._earlier.popleft()[0]
            return False
        self._waiting.append(line)
        return True

    def commit(self, *, final: bool = False) -> None:
        """Put the new lines on the disk. With `final`, earlier lines that were not repeated go in any case."""
        if not self._waiting and not (final and self._earlier):
            return
        content = b"".join(self._waiting)
        with self._path.open("ab") as file:
            if self._earlier:
                file.truncate(self._size)
                self._earlier.clear()
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        self._size += len(content)
        self._waiting.clear()
