"""Writing a recording, so that a kill loses no line of it, and a power cut only the last few."""

import fcntl
import os
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from streamcd.errors import InputError, StoreError
from streamcd.io import recording_format as files
from streamcd.io.envi import format_header, storable_dtype
from streamcd.io.recording_format import Manifest, RecordedLine, checksum
from streamcd.io.run.durable import replace_file

SYNC_SECONDS = 0.25
_COUNT_WIDTH = 12


def recordable(index: int, values: np.ndarray, coordinates: np.ndarray | None, taken: float | None) -> RecordedLine:
    """A line that has just arrived, band-major and in a type that ENVI has. It is copied only if it must be."""
    dtype = storable_dtype(values.dtype).newbyteorder("<")
    if values.T.flags.c_contiguous:
        bands = np.require(values.T, dtype, ("C", "A"))
    else:
        import cv2

        # OpenCV is three times as fast as numpy here, and moves any values that it takes for a type of their size.
        alike = np.require(values, dtype, ("C", "A")).view({1: "u1", 2: "u2", 4: "i4", 8: "f8"}[dtype.itemsize])
        bands = cv2.transpose(alike).view(dtype)
    if coordinates is not None:
        coordinates = None if np.isnan(coordinates).all() else np.require(coordinates, "<f8", ("C", "A"))
    return RecordedLine(index, bands.T, coordinates, taken, time.time(), checksum(index, bands.T, coordinates))


class Recorder:
    """Hands each line to the system at once; a thread of its own then waits for the disk.

    When the disk fails, `error` is set and the recording stops, whole. With `rows`, it goes on after that many.
    """

    def __init__(self, folder: Path, manifest: Manifest, *, rows: int = 0) -> None:
        self.folder, self.manifest, self.rows = folder, manifest, rows
        self.error: StoreError | None = None
        self.longest_sync = 0.0  # seconds; a power cut loses at most about twice this, plus SYNC_SECONDS
        self._committed = 0
        self._count_at: int | None = None
        self._stack = ExitStack()
        self._files: dict[str, BinaryIO] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_syncing, name="streamcd-recorder", daemon=True)
        self._sizes = {
            files.VALUES: manifest.layout.bytes,
            files.COORDINATES: 16 * manifest.layout.samples,
            files.ENTRIES: files.ENTRY.itemsize,
        }
        try:
            self._files = {name: self._open(name) for name in self._sizes}
            self._lock()
            if not rows:
                (folder / files.HEADER).unlink(missing_ok=True)
            for name, file in self._files.items():  # half a line may follow the whole ones
                file.truncate(min(rows * self._sizes[name], os.fstat(file.fileno()).st_size))
            manifest.write(folder)
            self._commit()
        except OSError as error:
            self._fail(error)
        self._thread.start()

    def append(self, line: RecordedLine) -> None:
        if self.error:
            return
        taken = np.nan if line.time is None else line.time
        entry = line.index, taken, line.arrived, line.coordinates is not None, line.checksum
        try:
            self._write(files.VALUES, line.values.T)
            if line.coordinates is not None:
                self._write(files.COORDINATES, line.coordinates)
            self._write(files.ENTRIES, np.array([entry], files.ENTRY))
            self.rows += 1
            if self.rows == 1:
                self._write_header(1)
        except OSError as error:
            self._fail(error)

    def close(self, **changes: Any) -> None:
        """Wait for the disk, then make these changes to the manifest."""
        self._closing.set()
        self._thread.join()
        try:
            with self._stack:
                self._commit()
                if changes and not self.error:
                    self.manifest = replace(self.manifest, **changes)
                    self.manifest.write(self.folder)
        except OSError as error:
            self._fail(error)

    def discard(self) -> None:
        self.close()
        for name in files.MANIFEST, files.HEADER, *self._sizes:
            with suppress(OSError):
                (self.folder / name).unlink()

    def _open(self, name: str) -> BinaryIO:
        (self.folder / name).touch()
        return self._stack.enter_context((self.folder / name).open("r+b", buffering=0))

    def _lock(self) -> None:
        try:
            fcntl.flock(self._files[files.ENTRIES], fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._stack.close()
            raise InputError(f"Another listener is recording into {self.folder}. Stop it first.") from None
        except OSError:  # some network disks have no locks
            pass

    def _write(self, name: str, array: np.ndarray) -> None:
        rest, at = array.reshape(-1).view(np.uint8).data, self.rows * self._sizes[name]
        while rest:
            written = os.pwrite(self._files[name].fileno(), rest, at)
            rest, at = rest[written:], at + written

    def _keep_syncing(self) -> None:
        while not self._closing.wait(SYNC_SECONDS):
            try:
                if self._count_at is not None:
                    self._commit()
            except OSError as error:
                self._fail(error)
                return

    def _commit(self) -> None:
        rows, began = self.rows, time.monotonic()
        if rows == self._committed or not self._files:
            return
        for file in self._files.values():
            os.fsync(file.fileno())
        if self._count_at is None:
            self._write_header(rows)
        else:
            os.pwrite(self._header.fileno(), _count(rows), self._count_at)
            os.fsync(self._header.fileno())
        self._committed, self.longest_sync = rows, max(self.longest_sync, time.monotonic() - began)

    def _write_header(self, rows: int) -> None:
        """With room after the count of lines, which is then changed in place: that needs no free space."""
        layout = self.manifest.layout
        shape = rows, layout.samples, layout.bands
        text = format_header(shape, np.dtype(layout.dtype), sensor=self.manifest.sensor).encode()
        text = files.LINES_IN_HEADER.sub(_count(rows), text, count=1)
        os.fsync(self._files[files.VALUES].fileno())
        replace_file(self.folder / files.HEADER, text)
        self._header = self._open(files.HEADER)
        self._count_at = text.index(_count(rows))

    def _fail(self, cause: OSError) -> None:
        self.error = self.error or StoreError(
            f"Could not write the recording in {self.folder}: {cause.strerror or cause}. Its first {self.rows} lines "
            "are whole, and later ones are not recorded. Free some space or mend the disk."
        )


def _count(rows: int) -> bytes:
    return f"lines = {rows:<{_COUNT_WIDTH}}".encode()
