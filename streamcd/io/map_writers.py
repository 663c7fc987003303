"""Maps out, a tile at a time, as GeoTIFF or ENVI."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamcd.georeference import Georeference
from streamcd.io.crs import parse_crs
from streamcd.io.envi import format_header
from streamcd.sensor import Sensor

TILE = 512
WriteTile = Callable[[int, int, np.ndarray], None]  # first row, first column, (layers, rows, cols)


@dataclass(frozen=True, kw_only=True)
class MapLayout:
    rows: int
    cols: int
    layers: tuple[str, ...]  # their names
    dtype: str
    nodata: float
    georeference: Georeference | None


@contextmanager
def geotiff_writer(path: Path, layout: MapLayout) -> Iterator[WriteTile]:
    """Tiled and compressed, and BigTIFF where it might pass 4 GB."""
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning

    grid = layout.georeference
    place = {"transform": rasterio.Affine(*grid.transform), "crs": grid.crs and parse_crs(grid.crs)} if grid else {}
    size = {"height": layout.rows, "width": layout.cols, "count": len(layout.layers), "dtype": layout.dtype}
    storage = {"tiled": True, "blockxsize": TILE // 2, "blockysize": TILE // 2, "compress": "deflate", "zlevel": 1}
    # GDAL would otherwise keep written tiles in memory, up to a share of the machine's.
    with (
        rasterio.Env(GDAL_CACHEMAX=16 * 2**20),
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
    ):
        with rasterio.open(
            path, "w", "GTiff", nodata=layout.nodata, bigtiff="if_safer", **size, **place, **storage
        ) as file:
            file.descriptions = layout.layers
            yield lambda row, col, tile: file.write(
                tile, window=((row, row + tile.shape[1]), (col, col + tile.shape[2]))
            )
        # A write that fails while GDAL closes the file raises nothing, so see that every tile arrived.
        with rasterio.open(path) as file:
            for (row, col), _ in file.block_windows(1):
                offset, length = (file.get_tag_item(f"BLOCK_{n}_{col}_{row}", "TIFF", 1) for n in ("OFFSET", "SIZE"))
                if not offset or int(offset) + int(length) > path.stat().st_size:
                    raise OSError(f"{path.name} was cut short")


@contextmanager
def envi_writer(path: Path, layout: MapLayout) -> Iterator[WriteTile]:
    """BSQ, with its header beside it. Every tile must be written."""
    header = format_header(
        (layout.rows, layout.cols, len(layout.layers)),
        layout.dtype,
        interleave="bsq",
        sensor=Sensor(nodata=layout.nodata),
        georeference=layout.georeference,
        extra={"band names": layout.layers},
    )
    path.with_suffix(".hdr").write_text(header, encoding="utf-8")
    with path.open("wb") as file:

        def write(row: int, col: int, tile: np.ndarray) -> None:
            for layer, line in np.ndindex(tile.shape[:2]):
                file.seek(((layer * layout.rows + row + line) * layout.cols + col) * tile.itemsize)
                file.write(tile[layer, line].tobytes())

        yield write
