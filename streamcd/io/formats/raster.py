"""GeoTIFF, and whatever else GDAL opens."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning

from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.io.formats.bands import calibration, in_nanometres, wavelengths_in_names
from streamcd.io.formats.chunked import ChunkedCube
from streamcd.io.formats.layout import INTERLEAVES, cube_shape
from streamcd.sensor import Sensor

_CACHED_BYTES = 32 * 2**20


def open_raster(path: Path) -> ChunkedCube:
    bands = _Bands(path)
    try:
        file = bands.file
        georeference = None
        if not file.transform.is_identity and not file.transform.is_degenerate:
            georeference = Georeference(tuple(file.transform)[:6], file.crs.to_string() if file.crs else None)
        sensor = _sensor(file)
        if file.crs and georeference is None:
            sensor = replace(sensor, crs=file.crs.to_string())
        return ChunkedCube(
            bands,
            INTERLEAVES["bsq"],
            path,
            chunk_lines=file.block_shapes[0][0],
            sensor=sensor,
            georeference=georeference,
            close=bands.close,
        )
    except BaseException:
        bands.close()
        raise


class _Bands:
    """A dataset as an array of (bands, lines, samples)."""

    def __init__(self, path: Path) -> None:
        self._path, self._cached = path, 0
        self.file = _open(path)
        try:
            if not self.file.count:
                raise InputError(f"{path} holds several images, or none. Convert the one you want to GeoTIFF or ENVI.")
            self.shape = (self.file.count, *self.file.shape)
            self.dtype = np.result_type(*{"complex64" if "complex" in name else name for name in self.file.dtypes})
            cube_shape(self.shape, INTERLEAVES["bsq"], self.dtype, path)
        except InputError:
            self.close()
            raise

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        if self._cached > _CACHED_BYTES:
            # GDAL keeps what it has read, up to a share of the machine's memory, until the dataset closes.
            self.close()
            self.file, self._cached = _open(self._path), 0
        with rasterio.Env():
            block = self.file.read(window=((index[1].start, index[1].stop), (0, self.shape[2])), out_dtype=self.dtype)
        self._cached += block.nbytes
        return block

    def close(self) -> None:
        self.file.close()


def _open(path: Path) -> Any:
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            return rasterio.open(path.absolute())
    except (OSError, ValueError) as error:
        if "not recognized" not in str(error):
            raise InputError(f"{path} cannot be opened ({error}). Copy the file again.") from None
        raise InputError(
            f"{path} is not a cube in a known format, and no ENVI header ({path.stem}.hdr) lies beside it. "
            "Give an ENVI, GeoTIFF, Zarr, .npy, .mat, HDF5 or netCDF file."
        ) from None


def _sensor(file: Any) -> Sensor:
    tags = [
        {name.lower(): value for name, value in (file.tags(band) | file.tags(band, ns="IMAGERY")).items()}
        for band in file.indexes
    ]

    def column(name: str) -> list[float] | None:
        try:
            return [float(re.sub(r"\s*[a-z]+$", "", band[name])) for band in tags]
        except (KeyError, ValueError):
            return None

    unit = tags[0].get("wavelength_units") or file.tags().get("wavelength_units", "")
    wavelengths, fwhm = in_nanometres(column("wavelength"), column("fwhm"), unit)
    if wavelengths is None:
        wavelengths, fwhm = in_nanometres(column("central_wavelength_um"), column("fwhm_um"), "um")
    gain, offset = calibration(file.scales, file.offsets, file.count)
    good = column("bbl")
    return Sensor(
        wavelengths=wavelengths or wavelengths_in_names(file.descriptions),
        fwhm=fwhm,
        good_bands=None if good is None else tuple(flag != 0 for flag in good),
        gain=gain,
        offset=offset,
        nodata=file.nodata,
    )
