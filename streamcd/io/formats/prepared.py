"""A prepared reference, as the cube that it was made from."""

from pathlib import Path

import numpy as np

from streamcd.io.formats.chunked import ChunkedCube
from streamcd.io.formats.layout import AXES
from streamcd.io.reference import TILE, Reference


def open_prepared(path: Path) -> ChunkedCube:
    reference = Reference(path)
    return ChunkedCube(
        _Spectra(reference), AXES, path, chunk_lines=TILE, sensor=reference.sensor, georeference=reference.georeference
    )


class _Spectra:
    """Read through `Reference`, which notices a lost chunk where Zarr would give zeros."""

    def __init__(self, reference: Reference) -> None:
        self._reference, self.shape, self.dtype = reference, reference.shape, reference.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        start, stop = index[0].start, index[0].stop
        block = np.empty((stop - start, *self.shape[1:]), self.dtype)
        for top in range(start - start % TILE, stop, TILE):
            for left in range(0, self.shape[1], TILE):
                tile = self._reference.band_tile(top // TILE, left // TILE)[max(0, start - top) : stop - top]
                block[max(0, top - start) :][: len(tile), left : left + TILE] = tile
        return block
