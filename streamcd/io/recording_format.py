"""The files of a recording. Row r of each belongs to the r-th line that arrived.

recording.bil    the values, little-endian
recording.hdr    their ENVI header; its `lines` counts the rows that are safely on the disk
recording.lines  an ENTRY a row, written after the row's values and coordinates
recording.xy     float64 (samples, 2) a row; empty if no line had coordinates
recording.json   the Manifest
"""

import math
import re
from contextlib import ExitStack
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np

from streamcd.errors import InputError, StoreError
from streamcd.io.run.durable import read_json, replace_file, to_json
from streamcd.sensor import Sensor

FORMAT_VERSION = 1
VALUES, HEADER, ENTRIES, COORDINATES, MANIFEST = (f"recording.{end}" for end in ("bil", "hdr", "lines", "xy", "json"))
ENTRY = np.dtype([("index", "<i8"), ("time", "<f8"), ("arrived", "<f8"), ("located", "<i8"), ("checksum", "<u8")])
LINES_IN_HEADER = re.compile(rb"^lines *= *(\d+) *", re.MULTILINE)


@dataclass(frozen=True)
class Layout:
    """What all lines of a flight share."""

    samples: int
    bands: int
    dtype: str

    @property
    def bytes(self) -> int:
        return self.samples * self.bands * np.dtype(self.dtype).itemsize

    def __str__(self) -> str:
        return f"{self.samples} samples x {self.bands} bands of {np.dtype(self.dtype).name}"


@dataclass(frozen=True, eq=False)
class RecordedLine:
    index: int
    values: np.ndarray  # (samples, bands): the transposed view of a contiguous array, as in a BIL file
    coordinates: np.ndarray | None
    time: float | None
    arrived: float  # seconds since 1970
    checksum: int

    @property
    def layout(self) -> Layout:
        samples, bands = self.values.shape
        return Layout(samples, bands, self.values.dtype.str)


def checksum(index: int, values: np.ndarray, coordinates: np.ndarray | None) -> int:
    """The index plus the line's 64-bit words, made odd. It tells a line from another, or from an unwritten block."""
    total = index
    for array in (values.T,) if coordinates is None else (values.T, coordinates):
        raw = array.reshape(-1).view(np.uint8)
        whole = len(raw) // 8 * 8
        total += int(raw[:whole].view("<u8").sum()) + int.from_bytes(raw[whole:].tobytes(), "little")
    return (2 * total + 1) % 2**64


@dataclass(frozen=True)
class Manifest:
    flight: str
    layout: Layout
    sensor: Sensor
    ended: bool = False  # no more lines will come
    lines_sent: int | None = None  # as the end message said

    def write(self, folder: Path) -> None:
        record = {"streamcd": "recording", "format_version": FORMAT_VERSION} | asdict(self)
        replace_file(folder / MANIFEST, to_json(record))

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / MANIFEST
        record = read_json(path)
        if record is None or record.get("streamcd") != "recording":
            raise InputError(f"{folder} holds no recording: {MANIFEST} is missing. Name a folder that listen wrote.")
        try:
            if record["format_version"] <= FORMAT_VERSION:
                told = {field.name: record["sensor"].get(field.name) for field in fields(Sensor)}
                sensor = Sensor(**{key: tuple(v) if isinstance(v, list) else v for key, v in told.items()})  # type: ignore[arg-type]
                layout = Layout(*(record["layout"][field.name] for field in fields(Layout)))
                if min(layout.samples, layout.bands) < 1 or np.dtype(layout.dtype).kind not in "iuf":
                    raise TypeError(layout)
                return cls(record["flight"], layout, sensor, record["ended"], record["lines_sent"])
        except (KeyError, TypeError, AttributeError) as error:
            raise StoreError(f"{path} is damaged. Move it away, and {HEADER} reads as a plain cube.") from error
        raise InputError(
            f"{path} is a recording of format version {record['format_version']}, "
            f"and this streamcd reads up to {FORMAT_VERSION}. Upgrade streamcd."
        )


class Rows:
    """Reads a recording's rows in the order of their arrival, while it is written or afterwards."""

    def __init__(self, folder: Path, layout: Layout) -> None:
        self._folder, self._layout = folder, layout
        with ExitStack() as stack:
            self._values, self._entries, self._coordinates = (
                stack.enter_context((folder / name).open("rb", buffering=0)) for name in (VALUES, ENTRIES, COORDINATES)
            )
            self._files = stack.pop_all()

    def entries(self) -> np.ndarray:
        """The ENTRY of every whole row. Past the header's count a power cut may have left holes: those are checked."""
        sizes = {name: (self._folder / name).stat().st_size for name in (ENTRIES, VALUES)}
        count = min(sizes[ENTRIES] // ENTRY.itemsize, sizes[VALUES] // self._layout.bytes)
        whole = min(count, self._committed())
        while whole < count and self._is_whole(whole):
            whole += 1
        return self._read(self._entries, 0, np.empty(whole, ENTRY))

    def line(self, row: int) -> RecordedLine:
        index, time, arrived, located, check = self._read(self._entries, row, np.empty(1, ENTRY)).item()
        values = self.values(row, np.empty((self._layout.bands, self._layout.samples), self._layout.dtype))
        coordinates = self.coordinates(row) if located else None
        return RecordedLine(index, values.T, coordinates, None if math.isnan(time) else time, arrived, check)

    def values(self, row: int, out: np.ndarray) -> np.ndarray:
        """Into a contiguous (bands, samples) array."""
        return self._read(self._values, row, out)

    def coordinates(self, row: int) -> np.ndarray:
        return self._read(self._coordinates, row, np.empty((self._layout.samples, 2), "<f8"))

    def close(self) -> None:
        self._files.close()

    def _committed(self) -> int:
        path = self._folder / HEADER
        found = LINES_IN_HEADER.search(path.read_bytes()) if path.exists() else None
        return int(found[1]) if found else 0

    def _is_whole(self, row: int) -> bool:
        try:
            line = self.line(row)
        except StoreError:
            return False
        return line.checksum == checksum(line.index, line.values, line.coordinates)

    @staticmethod
    def _read(file: BinaryIO, row: int, out: np.ndarray) -> np.ndarray:
        file.seek(row * out.nbytes)
        if file.readinto(out.view(np.uint8).data) != out.nbytes:  # type: ignore[attr-defined]
            raise StoreError(f"{file.name} ends within row {row}: the recording is damaged. Restore it from a copy.")
        return out
