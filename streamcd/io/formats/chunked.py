"""Cubes that a library decodes: a slab of whole chunks is fetched once, however few lines are asked for."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamcd.errors import InputError, StreamcdError
from streamcd.georeference import Georeference
from streamcd.io.formats.layout import Cube, as_lines, cube_shape, readable_dtype
from streamcd.sensor import Sensor

_SLAB_BYTES = 16 * 2**20
_LARGEST_SLAB_BYTES = 256 * 2**20


class ChunkedCube(Cube):
    """Any array that has `shape` and `dtype` and takes a tuple of slices, its axes being in the given order."""

    def __init__(
        self,
        array: Any,
        order: Sequence[str],
        path: Path | None,
        *,
        chunk_lines: int = 1,
        sensor: Sensor | None = None,
        georeference: Georeference | None = None,
        close: Callable[[], object] | None = None,
    ) -> None:
        self.path, self.sensor, self.georeference = path, sensor or Sensor(), georeference
        self.shape = cube_shape(array.shape, order, np.dtype(array.dtype), path or "The array")
        self.dtype = readable_dtype(np.dtype(array.dtype))
        self._array, self._order, self._close = array, order, close
        line_bytes = self.shape[1] * self.shape[2] * self.dtype.itemsize
        chunks = max(1, _SLAB_BYTES // (chunk_lines * line_bytes))
        self._slab_lines = min(chunks * chunk_lines, _LARGEST_SLAB_BYTES // line_bytes)
        self._slab: tuple[int, np.ndarray] | None = None

    def read(self, start: int, stop: int) -> np.ndarray:
        wanted = range(self.shape[0])[start:stop]
        lines = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        at = wanted.start
        while at < wanted.stop:
            first = at - at % self._slab_lines
            part = self._fetch(first)[at - first : wanted.stop - first]
            lines[at - wanted.start :][: len(part)] = part
            at += len(part)
            del part  # or two slabs would be held while the next is fetched
        return lines

    def _fetch(self, first: int) -> np.ndarray:
        if self._slab is None or self._slab[0] != first:
            self._slab = None
            last = min(first + self._slab_lines, self.shape[0])
            index = tuple(slice(first, last) if axis == "lines" else slice(None) for axis in self._order)
            try:
                self._slab = first, as_lines(np.asarray(self._array[index]), self._order)
            except (StreamcdError, MemoryError):
                raise
            except Exception as error:  # each codec has exceptions of its own
                raise InputError(
                    f"{self.path} is damaged between lines {first} and {last - 1} ({error.__cause__ or error}). "
                    "Copy the file again."
                ) from error
        return self._slab[1]

    def close(self) -> None:
        self._slab = None
        if self._close:
            self._close()
