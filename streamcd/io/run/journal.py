"""Files of one JSON object a line, which only grow. A last line that a kill has torn does not count."""

import json
import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def read_journal(path: Path, offset: int = 0) -> Iterator[tuple[bytes, dict[str, Any]]]:
    """Each whole line from a byte offset on, with its object."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return
    with file:
        file.seek(offset)
        for line in file:
            try:
                record = json.loads(line)
            except ValueError:
                return
            if not line.endswith(b"\n") or not isinstance(record, dict):
                return
            yield line, record


class JournalReader:
    """Follows a journal that another process writes."""

    def __init__(self, path: Path) -> None:
        self._path, self._offset, self._last = path, 0, b""

    def rewound(self) -> bool:
        """Whether lines that were read have been replaced since. If so, `news` starts again from the first."""
        if self._last:
            line, _ = next(read_journal(self._path, self._offset - len(self._last)), (b"", None))
            if line != self._last:
                self._offset, self._last = 0, b""
                return True
        return False

    def news(self) -> Iterator[dict[str, Any]]:
        """The objects added since the last call."""
        for line, record in read_journal(self._path, self._offset):
            yield record
            self._offset, self._last = self._offset + len(line), line


class JournalWriter:
    """Appends to a journal. Lines that an earlier attempt left stay for as long as the new ones repeat them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._earlier = deque((len(line), hash(line)) for line, _ in read_journal(path))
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
