"""A comparison as it is asked for, and the files that it names."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamcd.errors import InputError
from streamcd.io.cube import Cube, open_cube
from streamcd.io.overlap import GridReader, common_grid
from streamcd.strips import DEFAULT_METHOD


@dataclass(frozen=True, kw_only=True)
class Request:
    """A comparison as the user asks for it. The fields are the options of `streamcd compare`."""

    before: Path
    after: Path
    method: str = DEFAULT_METHOD
    normalise: bool = True
    bands: int | str | None = None
    band_method: str = "lp"
    labels: Path | None = None
    unchanged: Path | None = None
    unlabelled: float | None = None
    strip_lines: int | None = None
    seed: int = 0
    options: dict[str, Any] = field(default_factory=dict)  # the method's own


class Sources:
    """The files of a request, open and on one grid."""

    def __init__(self, request: Request, stack: ExitStack) -> None:
        self.before, self.after = (stack.enter_context(open_cube(path)) for path in (request.before, request.after))
        self.grid = common_grid(self.before, self.after)
        self.readers = GridReader(self.before, self.grid), GridReader(self.after, self.grid)
        self._request, self._stack = request, stack
        self._rasters: dict[Path, tuple[Cube, GridReader]] = {}

    def read(self, strips: list[range]) -> tuple[np.ndarray, np.ndarray]:
        """Both images' lines, joined."""
        before, after = (_joined([reader.read(s.start, s.stop) for s in strips]) for reader in self.readers)
        return before, after

    def labels(self, strip: range) -> np.ndarray:
        """(lines, samples), NaN where nothing is known."""
        request = self._request
        assert request.labels is not None
        labels = self._raster(request.labels, strip)
        if request.unlabelled is not None:
            labels[labels == request.unlabelled] = np.nan
        if request.unchanged is not None:
            labels = np.where(labels > 0, labels, np.where(self._raster(request.unchanged, strip) > 0, 0, np.nan))
        return labels

    def _raster(self, path: Path, strip: range) -> np.ndarray:
        if path not in self._rasters:
            cube = self._stack.enter_context(open_cube(path))
            self._rasters[path] = cube, GridReader(cube, self.grid)
        cube, reader = self._rasters[path]
        values = reader.read(strip.start, strip.stop, nearest=True)
        if cube.shape[2] > 4 or (values[..., 1:3] != values[..., :1])[np.isfinite(values[..., 0])].any():
            raise InputError(f"{path} has {cube.shape[2]} bands that differ. Give labels of one band, 0 for no change.")
        # GIS programs often declare 0 as no-data, to draw it transparent.
        return np.nan_to_num(values[..., 0]) if cube.sensor.nodata == 0 else values[..., 0]


@contextmanager
def open_sources(request: Request) -> Iterator[Sources]:
    with ExitStack() as stack:
        yield Sources(request, stack)


def _joined(blocks: list[np.ndarray]) -> np.ndarray:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
