"""A live flight's recording, read as the flight's pipeline saw it."""

from pathlib import Path
from typing import Self

import numpy as np

from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.io.line_order import LineOrder
from streamcd.io.recording_format import ENTRIES, HEADER, MANIFEST, VALUES, Manifest, Rows


def is_recording(path: str | Path) -> bool:
    """Whether this is a folder with a recording in it, or that recording's header or values."""
    folder = _folder(Path(path))
    return (folder / MANIFEST).is_file() and (folder / ENTRIES).is_file()


def _folder(path: Path) -> Path:
    return path.parent if path.name in (HEADER, VALUES) else path


class Recording:
    """A Cube of the lines that the live run used, in its order: late, repeated and wild ones are left out.

    `indices` rise strictly. `times` are seconds since 1970, NaN where a line had none. `lines_sent` is the flight's
    length according to its end message, or None.
    """

    georeference: Georeference | None = None

    def __init__(self, path: str | Path) -> None:
        folder = _folder(Path(path))
        manifest = Manifest.read(folder)
        self.path: Path | None = folder / VALUES
        self.flight, self.sensor, self.lines_sent = manifest.flight, manifest.sensor, manifest.lines_sent
        self._files = Rows(folder, manifest.layout)
        try:
            entries = self._files.entries()
            if not len(entries):
                raise InputError(f"The recording in {folder} holds no whole line. Name another flight.")
        except BaseException:
            self.close()
            raise
        order: LineOrder[int] = LineOrder()
        rows = [row for item in enumerate(entries["index"].tolist()) for row in order.push(item[1], item[0])]
        self._rows = np.array(rows + order.finish(), np.int64)
        self.indices, self.times, self._located = (entries[name][self._rows] for name in ("index", "time", "located"))
        self.shape = len(self._rows), manifest.layout.samples, manifest.layout.bands
        self.dtype = np.dtype(manifest.layout.dtype)

    def read(self, start: int, stop: int) -> np.ndarray:
        """(n, samples, bands): a transposed view of one fresh buffer."""
        rows = self._rows[start:stop].tolist()
        block = np.empty((len(rows), self.shape[2], self.shape[1]), self.dtype)
        for row, out in zip(rows, block, strict=True):
            self._files.values(row, out)
        return block.transpose(0, 2, 1)

    def coordinates(self, start: int, stop: int) -> np.ndarray | None:
        """float64 (n, samples, 2), NaN for a line that came without; None if all of the flight's did."""
        if not self._located.any():
            return None
        rows = self._rows[start:stop]
        block = np.full((len(rows), self.shape[1], 2), np.nan)
        for i in np.flatnonzero(self._located[start:stop]):
            block[i] = self._files.coordinates(int(rows[i]))
        return block

    def close(self) -> None:
        self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
