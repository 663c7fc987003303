"""NumPy's .npy files, without loading them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError

import numpy as np

from streamcd.errors import InputError
from streamcd.io.formats.chunked import ChunkedCube
from streamcd.io.formats.layout import INTERLEAVES, Cube, cube_shape, parse_axes
from streamcd.io.formats.raw import RawCube


def open_npy(path: Path, axes: str | Sequence[str] | None) -> Cube:
    with path.open("rb") as file:
        try:
            first_version = np.lib.format.read_magic(file) == (1, 0)
            read = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
            stored, fortran, dtype = read(file)
        except (ValueError, SyntaxError, TokenError) as error:
            raise InputError(f"{path} is not a whole .npy file ({error}). Save it again with numpy.save.") from None
        offset = file.tell()
    order = parse_axes(axes, len(stored), path)
    shape = cube_shape(stored, order, dtype, path)
    if fortran:
        stored, order = stored[::-1], order[::-1]
    for interleave, full in INTERLEAVES.items():
        if tuple(axis for axis in full if axis in order) == order:
            return RawCube(path.open("rb", buffering=0), path, shape, dtype, interleave, offset=offset)
    if path.stat().st_size < offset + math.prod(stored) * dtype.itemsize:
        raise InputError(f"{path} is shorter than its header says, and has no whole line. Copy the file again.")
    return ChunkedCube(_Planes(path, offset, stored, dtype), order, path, chunk_lines=256)


@dataclass(frozen=True)
class _Planes:
    """An array whose lines are scattered all over its file. Mapping one plane at a time keeps memory bounded."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        block = np.empty([len(range(size)[part]) for size, part in zip(self.shape, index, strict=True)], self.dtype)
        plane_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        with self.path.open("rb") as file:
            for at, plane in enumerate(range(self.shape[0])[index[0]]):
                block[at] = np.memmap(file, self.dtype, "r", self.offset + plane * plane_bytes, self.shape[1:])[
                    index[1:]
                ]
        return block
