"""Uncompressed values in a file, read straight into the buffer that the caller gets."""

import os
import warnings
from io import RawIOBase
from pathlib import Path

import numpy as np

from streamcd.errors import InputError, StreamcdWarning
from streamcd.georeference import Georeference
from streamcd.io.formats.layout import AXES, INTERLEAVES, Cube, as_lines, readable_dtype
from streamcd.sensor import Sensor


class RawCube(Cube):
    """BIL, BIP or BSQ. It owns the unbuffered file, which is not mapped, so memory does not grow along a flight."""

    def __init__(
        self,
        file: RawIOBase,
        path: Path,
        shape: tuple[int, int, int],
        stored: np.dtype,
        interleave: str,
        *,
        offset: int = 0,
        sensor: Sensor | None = None,
        georeference: Georeference | None = None,
    ) -> None:
        self.path, self.sensor, self.georeference = path, sensor or Sensor(), georeference
        self.dtype = readable_dtype(stored)
        self._file, self._stored, self._offset, self._order = file, stored, offset, INTERLEAVES[interleave]
        lines, samples, bands = shape
        # BSQ keeps a line in one piece a band; the others in a single piece.
        self._pieces = bands if interleave == "bsq" else 1
        self._piece_bytes = samples * bands * stored.itemsize // self._pieces
        self._plane_bytes = lines * self._piece_bytes
        try:
            self.shape = (self._whole_lines(lines), samples, bands)
        except BaseException:
            file.close()
            raise

    def _whole_lines(self, declared: int) -> int:
        size = self._file.seek(0, os.SEEK_END)
        whole = (size - self._offset - (self._pieces - 1) * self._plane_bytes) // self._piece_bytes
        if whole >= declared:
            return declared
        sizes = f"{size:,} bytes of {self._offset + self._pieces * self._plane_bytes:,}"
        if whole < 1:
            raise InputError(
                f"{self.path} is shorter than its header says ({sizes}), and has no line with all its bands. "
                "Check the header's sizes and data type, or copy the file again."
            )
        message = f"{self.path} is shorter than its header says ({sizes}). Using its {whole} whole lines of {declared}."
        warnings.warn(message, StreamcdWarning, stacklevel=2)
        return whole

    def read(self, start: int, stop: int) -> np.ndarray:
        wanted = range(self.shape[0])[start:stop]
        sizes = dict(zip(AXES, (len(wanted), *self.shape[1:]), strict=True))
        block = np.empty([sizes[axis] for axis in self._order], self._stored)
        if wanted:
            for plane, piece in enumerate(block.reshape(self._pieces, -1).view(np.uint8)):
                self._fill(piece.data, self._offset + plane * self._plane_bytes + wanted.start * self._piece_bytes)
        if not self._stored.isnative:
            block = block.byteswap(inplace=True).view(self._stored.newbyteorder().name)
        return as_lines(block.astype(self.dtype, copy=False), self._order)

    def _fill(self, buffer: memoryview, position: int) -> None:
        self._file.seek(position)
        while buffer.nbytes:
            count = self._file.readinto(buffer)
            if not count:
                raise InputError(f"{self.path} became shorter while it was read. Let it be written first.")
            buffer = buffer[count:]

    def close(self) -> None:
        self._file.close()
