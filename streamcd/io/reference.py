"""The reference store: a Zarr group, described in docs/reference.md.

Zarr writes it. The live path reads its uncompressed chunks as plain files, at a fraction of the cost.
"""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from streamcd.errors import InputError, StoreError
from streamcd.georeference import Georeference
from streamcd.sensor import Sensor

FORMAT_VERSION = 1
TILE = 128  # side of a chunk of `reduced`, and width of one of `bands`
BAND_ROWS = 32  # height of a chunk of `bands`


def _attributes(path: Path) -> dict[str, Any]:
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        return attributes if attributes["streamcd"] == "reference" else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def is_reference(path: str | Path) -> bool:
    """Whether a folder is a prepared reference."""
    return bool(_attributes(Path(path)))


class Reference:
    """A prepared reference. It holds nothing open, and any thread may read it."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).absolute()
        attributes = _attributes(self.path)
        if not attributes:
            raise InputError(f"{path} is not a prepared reference. Make one with `streamcd reference`.")
        try:
            if attributes["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} is a reference of format version {attributes['format_version']}, and this streamcd reads "
                    f"up to {FORMAT_VERSION}. Upgrade streamcd."
                )
            self.shape: tuple[int, int, int] = tuple(attributes["shape"])
            self.dtype = np.dtype(attributes["dtype"]).newbyteorder("<")
            facts: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in attributes["sensor"].items()}
            self.sensor = Sensor(**facts)
            grid = attributes["georeference"]
            self.georeference = Georeference(tuple(grid["transform"]), grid["crs"]) if grid else None
            self.settings: dict[str, Any] = attributes["settings"]  # those that shaped the reduced form
            self.channels: int = attributes["channels"]
            self.overview_factor: int = attributes["overview_factor"]
            self.valid_share: float = attributes["valid_share"]
            self.source: str | None = attributes["source"]  # the cube that it was made from
            self.digest: str = attributes["digest"]
        except (KeyError, TypeError) as error:
            raise self._damaged("zarr.json", f"it lacks {error}") from None

    def read(self, name: str) -> np.ndarray:
        """Any array of the store, whole."""
        import zarr

        try:
            array = zarr.open_array(self.path / name, mode="r")
            if array.size and array.nchunks_initialized < array.nchunks:  # Zarr would give fill values
                raise self._damaged(name, "a chunk is missing")
            return np.asarray(array[...])
        except (OSError, ValueError, KeyError) as error:
            raise self._damaged(name, str(error).splitlines()[0]) from error

    def reduced_tile(self, row: int, col: int) -> np.ndarray:
        """Features of (TILE, TILE, channels), NaN beyond the edge."""
        return self._chunk("reduced", row, col, (TILE, TILE, self.channels), np.dtype("<f4"))

    def band_tile(self, row: int, col: int) -> np.ndarray:
        """Stored values of the same tile, (rows, cols, bands), cut short at the edge."""
        rows, cols = min(self.shape[0] - row * TILE, TILE), min(self.shape[1] - col * TILE, TILE)
        first, shape = row * TILE // BAND_ROWS, (BAND_ROWS, TILE, self.shape[2])
        chunks = [self._chunk("bands", first + i, col, shape, self.dtype) for i in range(-(-rows // BAND_ROWS))]
        return np.concatenate(chunks)[:rows, :cols]

    def spectrum(self, row: int, col: int) -> np.ndarray:
        """One pixel's stored values; the nearest pixel's, beyond the edge."""
        row, col = min(max(row, 0), self.shape[0] - 1), min(max(col, 0), self.shape[1] - 1)
        name, size = f"bands/c/{row // BAND_ROWS}/{col // TILE}/0", self.shape[2] * self.dtype.itemsize
        return np.frombuffer(self._bytes(name, size, (row % BAND_ROWS * TILE + col % TILE) * size), self.dtype)

    def describe(self) -> dict[str, str]:
        """What the store holds beyond the cube's own facts, for a person."""
        mix, mean = self.read("mix"), self.read("mean")
        slope, floor, low = self.read("noise")
        level = np.nanmean(self.read("sample")[:, mix.any(0)] @ mix[:, mix.any(0)].T, 0)
        snr = np.abs(level) / np.sqrt(floor + slope * np.maximum(level - low, 0))
        kept = self.settings["components"]
        return {
            "format version": str(FORMAT_VERSION),
            "valid pixels": f"{self.valid_share:.1%}",
            "bands in use": f"{mix.any(0).sum()} of {self.shape[2]}",
            "signal to noise": f"{np.median(snr):.0f} in the median band",
            "reduced form": f"{len(mean)} bands" if kept == "all" else f"{min(kept, len(mean))} components",
        }

    def _chunk(self, array: str, row: int, col: int, shape: tuple[int, int, int], dtype: np.dtype) -> np.ndarray:
        name, size = f"{array}/c/{row}/{col}/0", int(np.prod(shape)) * dtype.itemsize
        content = self._bytes(name, size + 4, 0)
        if google_crc32c.value(content) != _CHECKED:
            raise self._damaged(name, "its checksum is wrong")
        return np.frombuffer(content, dtype, size // dtype.itemsize).reshape(shape)

    def _bytes(self, name: str, size: int, offset: int) -> bytes:
        try:
            with (self.path / name).open("rb", buffering=0) as file:
                content = os.pread(file.fileno(), size, offset)
        except OSError as error:
            raise self._damaged(name, error.strerror or "it cannot be read") from error
        if len(content) != size:
            raise self._damaged(name, "it is cut short")
        return content

    def _damaged(self, name: str, cause: str) -> StoreError:
        return StoreError(
            f"The reference {self.path} is damaged at {name}: {cause}. Build it again with `streamcd reference`."
        )


_CHECKED = 0x48674BC7  # the CRC-32C of any bytes that end with their own CRC-32C


class ReferenceWriter:
    """Fills a new folder. It becomes a reference only with `finish`."""

    def __init__(self, path: Path, shape: tuple[int, int, int], dtype: np.dtype, channels: int) -> None:
        import zarr

        self._group = zarr.open_group(path, mode="w-")
        self._facts = {"shape": shape, "dtype": dtype.name, "channels": channels}
        self.bands = self._create("bands", shape, dtype, (BAND_ROWS, TILE, shape[2]), ("row", "col", "band"))
        axes = "row", "col", "channel"
        self.reduced = self._create("reduced", (*shape[:2], channels), np.dtype("f4"), (TILE, TILE, channels), axes)
        self.valid = self._create("valid", shape[:2], np.dtype(bool), (TILE, 8 * TILE), ("row", "col"))

    def put(self, name: str, values: np.ndarray, axes: tuple[str, ...]) -> None:
        """A small array, whole."""
        self._create(name, values.shape, values.dtype, tuple(max(n, 1) for n in values.shape), axes)[...] = values

    def finish(self, sensor: Sensor, georeference: Georeference | None, **facts: Any) -> None:
        grid = georeference and dataclasses.asdict(georeference)
        marks = {"streamcd": "reference", "format_version": FORMAT_VERSION}
        self._group.update_attributes(
            marks | self._facts | facts | {"sensor": dataclasses.asdict(sensor), "georeference": grid}
        )

    def _create(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype, chunks: tuple[int, ...], axes: tuple[str, ...]
    ) -> Any:
        from zarr.codecs import Crc32cCodec

        return self._group.create_array(
            name,
            shape=shape,
            dtype=dtype,
            chunks=chunks,
            compressors=Crc32cCodec(),
            fill_value=np.nan if dtype.kind == "f" else 0,
            dimension_names=axes,
            config={"write_empty_chunks": True},  # so that a missing chunk is always damage
        )
