"""maps.zarr: arrays that grow by lines, as uncompressed Zarr 3 chunks that are written in place.

A row has a fixed place in its chunk's file, so adding lines never rewrites earlier ones. The group's zarr.json holds
the shapes of all arrays as consolidated metadata: replacing that one file commits the new lines of all at once.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamcd.errors import StoreError
from streamcd.io.run.durable import read_json, replace_file, sync, to_json
from streamcd.io.run.folder import FORMAT_VERSION

MAPS = "maps.zarr"
# The arrays of `Scores`. Every other one holds classes.
LINE_MAPS = {
    "score": "float32",
    "mask": "uint8",
    "reference_row": "float32",
    "reference_col": "float32",
    "flight_rgb": "uint8",
    "reference_rgb": "uint8",
}
_CHUNK_PIXELS = 2**18
_METADATA_BYTES = 512  # one sector, which a disk writes whole or not at all


@dataclass(frozen=True)
class Map:
    """One array's files. A chunk holds `chunk_lines` whole lines; one that is missing is NaN or 0 throughout."""

    folder: Path
    dtype: np.dtype
    line_shape: tuple[int, ...]
    chunk_lines: int

    @property
    def fill(self) -> float:
        return np.nan if self.dtype.kind == "f" else 0

    @property
    def line_bytes(self) -> int:
        return math.prod(self.line_shape) * self.dtype.itemsize

    def chunk(self, number: int) -> Path:
        return self.folder / (f"c.{number}" + ".0" * len(self.line_shape))

    def blank(self, lines: int) -> np.ndarray:
        return np.full((lines, *self.line_shape), self.fill, self.dtype)

    def pieces(self, lines: range) -> Iterator[tuple[int, slice]]:
        """Each chunk that rising lines touch, and which of them lie in it."""
        done = 0
        while done < len(lines):
            number = lines[done] // self.chunk_lines
            count = len(range(lines[done], min(lines.stop, (number + 1) * self.chunk_lines), lines.step))
            yield number, slice(done, done + count)
            done += count

    def read(self, lines: range) -> np.ndarray:
        values = self.blank(len(lines))
        for number, part in self.pieces(lines):
            spans = [(lines[part][0], values[part])] if lines.step == 1 else zip(lines[part], values[part], strict=True)
            try:
                with self.chunk(number).open("rb") as file:
                    for line, target in spans:
                        file.seek(line % self.chunk_lines * self.line_bytes)
                        if file.readinto(target.data) != target.nbytes:
                            raise StoreError(f"{file.name} is damaged: it is too short. Make the run again.")
            except FileNotFoundError:
                continue
        return values

    def metadata(self, lines: int) -> dict[str, Any]:
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [lines, *self.line_shape],
            "data_type": self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [self.chunk_lines, *self.line_shape]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.dtype.kind == "f" else 0,
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
            "dimension_names": ["line", "sample", "colour"][: 1 + len(self.line_shape)],
            "attributes": {},
        }


def open_maps(path: Path) -> tuple[dict[str, Map], int, int]:
    """The arrays as last committed, the first line that was stored, and the count of lines."""
    group = read_json(path / "zarr.json") or {}
    try:
        maps = {}
        for name, array in group["consolidated_metadata"]["metadata"].items():
            if name in LINE_MAPS or (name.startswith("classes") and name == Path(name).name):
                chunk_lines, *line_shape = array["chunk_grid"]["configuration"]["chunk_shape"]
                dtype = np.dtype(array["data_type"]).newbyteorder("<")
                maps[name] = Map(path / name, dtype, tuple(line_shape), chunk_lines)
        return maps, int(group["attributes"]["first_line"]), int(group["attributes"]["lines"])
    except (KeyError, TypeError, ValueError, AttributeError):
        raise StoreError(f"{path / 'zarr.json'} is missing or damaged. Make the run again.") from None


class MapsWriter:
    """Writes rows, and commits them. For one thread."""

    def __init__(self, path: Path, samples: int, *, resume: bool) -> None:
        self._path, self._samples = path, samples
        self._unsynced: set[Path] = set()
        self.maps, self._first_line, self.lines = open_maps(path) if resume else ({}, 0, 0)
        self._committed = (self.lines, len(self.maps))
        for name in (*LINE_MAPS, "classes"):
            self._map(name)
        if resume:
            self._drop_uncommitted()
        self.commit()

    def write_lines(self, start: int, arrays: dict[str, np.ndarray]) -> None:
        """Store rows of every array of LINE_MAPS. Lines that are jumped over become NaN."""
        for name, values in arrays.items():
            array = self.maps[name]
            if start > self.lines:  # only the chunks at the gap's two ends have files
                chunk_end = min(start, self.lines + -self.lines % array.chunk_lines)
                self._write(array, self.lines, array.blank(chunk_end - self.lines))
                chunk_start = max(chunk_end, start - start % array.chunk_lines)
                self._write(array, chunk_start, array.blank(start - chunk_start))
            self._write(array, start, values)
        if self.lines == 0:
            self._first_line = start
        self.lines = max(self.lines, start + len(arrays["score"]))

    def write_classes(self, name: str, start: int, classes: np.ndarray) -> None:
        """Store rows of a class map, before or after the lines that they belong to."""
        array = self._map(name)
        for number, part in array.pieces(range(start, start + len(classes))):
            if classes[part].any() or array.chunk(number).exists():
                self._write(array, start + part.start, classes[part])

    def commit(self) -> None:
        """Put the rows on the disk, and only then the shapes that make them visible."""
        for path in self._unsynced:
            sync(path)
        self._unsynced.clear()
        if self._committed == (self.lines, len(self.maps)):
            return
        arrays = {name: self.maps[name].metadata(self.lines) for name in sorted(self.maps)}
        attributes = {"format_version": FORMAT_VERSION, "first_line": self._first_line, "lines": self.lines}
        group = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {"streamcd": "maps", **attributes},
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
        }
        replace_file(self._path / "zarr.json", to_json(group))
        self._committed = (self.lines, len(self.maps))
        self._describe_arrays()

    def sync_arrays(self) -> None:
        """Make each array's own shape, which follows the commits, last through a power cut too."""
        for array in self.maps.values():
            sync(array.folder / "zarr.json")

    def _map(self, name: str) -> Map:
        if name not in self.maps:
            line_shape = (self._samples, 3) if name.endswith("_rgb") else (self._samples,)
            dtype = np.dtype(LINE_MAPS.get(name, "uint16")).newbyteorder("<")
            array = Map(self._path / name, dtype, line_shape, min(max(_CHUNK_PIXELS // self._samples, 16), 256))
            array.folder.mkdir(parents=True, exist_ok=True)
            (array.folder / "zarr.json").write_bytes(self._description(array, self._committed[0]))
            self._unsynced |= {array.folder / "zarr.json", array.folder, self._path}
            self.maps[name] = array
        return self.maps[name]

    def _write(self, array: Map, start: int, values: np.ndarray) -> None:
        values = np.ascontiguousarray(values, array.dtype)
        for number, part in array.pieces(range(start, start + len(values))):
            chunk = array.chunk(number)
            if not chunk.exists():
                self._create_chunk(array, number)
            with chunk.open("r+b") as file:
                file.seek((start + part.start) % array.chunk_lines * array.line_bytes)
                file.write(values[part].data)
            self._unsynced.add(chunk)

    def _create_chunk(self, array: Map, number: int) -> None:
        if array.folder.name in LINE_MAPS and number * array.chunk_lines >= self.lines:
            with array.chunk(number).open("wb") as file:  # no reader sees a row of it before the row is written
                file.truncate(array.chunk_lines * array.line_bytes)
            self._unsynced.add(array.folder)
        else:
            replace_file(array.chunk(number), array.blank(array.chunk_lines).tobytes())

    def _description(self, array: Map, lines: int) -> bytes:
        return to_json(array.metadata(lines)).ljust(_METADATA_BYTES)

    def _describe_arrays(self) -> None:
        """For readers that open one array alone. In place and at a fixed length, which spares a sync for each."""
        for array in self.maps.values():
            descriptor = os.open(array.folder / "zarr.json", os.O_WRONLY)
            try:
                os.write(descriptor, self._description(array, self.lines))
            finally:
                os.close(descriptor)

    def _drop_uncommitted(self) -> None:
        for name in LINE_MAPS:
            array = self.maps[name]
            for chunk in array.folder.glob("c.*"):
                if int(chunk.name.split(".")[1]) * array.chunk_lines >= self.lines:
                    chunk.unlink()
        self._describe_arrays()
