"""Cubes in: any format behind one small interface, read a few lines at a time."""

import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from streamcd.errors import InputError
from streamcd.io.envi.header import is_esri_header, parse_header
from streamcd.io.envi.reader import find_data, find_header, open_envi
from streamcd.io.formats.bands import in_nanometres
from streamcd.io.formats.chunked import ChunkedCube
from streamcd.io.formats.layout import Cube, parse_axes
from streamcd.io.formats.npy import open_npy
from streamcd.io.formats.prepared import open_prepared
from streamcd.io.reference import is_reference
from streamcd.io.text import read_text
from streamcd.nodata import missing_values, unmasked

__all__ = ["Cube", "open_cube", "read_values"]

# A file with one of these endings is what it says, even if an ENVI header of the same name lies beside it.
_PICTURES = (".tif", ".tiff", ".png", ".bmp", ".jpg", ".jpeg", ".jp2", ".gif", ".vrt")
_ARRAYS = {
    ".npy": "npy",
    ".mat": "matlab",
    ".nc": "hdf5",
    ".nc4": "hdf5",
    ".h5": "hdf5",
    ".he5": "hdf5",
    ".hdf5": "hdf5",
}
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"\x89HDF\r\n": "hdf5",
    b"MATLAB 7.3": "hdf5",
    b"MATLAB 5.0": "matlab",
    b"CDF\x01": "netcdf3",
    b"CDF\x02": "netcdf3",
}
_BLOCK_BYTES = 8 * 2**20


def open_cube(
    source: str | Path | np.ndarray, *, variable: str | None = None, axes: str | Sequence[str] | None = None
) -> Cube:
    """Open a cube by its data file or its header, or wrap an array. Two dimensions give one band.

    `variable` picks an array in a file of several, and `axes` gives its stored order, such as "bands,lines,samples".
    Both may follow the path instead: "scene.h5#radiance", "scene.h5#radiance:bsq" or "scene.npy#:bsq".
    """
    if isinstance(source, np.ndarray):
        return ChunkedCube(unmasked(source), parse_axes(axes, source.ndim, "The array"), None)
    path, named_variable, named_axes = split_source(source)
    variable, axes = variable or named_variable, axes or named_axes
    try:
        return _open_path(path, variable, axes)
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read the cube {error.filename or path}: {error.strerror}. Check the path.") from None


def read_values(cube: Cube, start: int = 0, stop: int | None = None) -> np.ndarray:
    """Physical values as float32 (lines, samples, bands): gain and offset applied, NaN for no data."""
    lines = range(cube.shape[0])[start:stop]
    values = np.empty((len(lines), *cube.shape[1:]), np.float32)
    step = max(1, _BLOCK_BYTES // (4 * cube.shape[1] * cube.shape[2]))
    for at in range(0, len(lines), step):
        stored = cube.read(lines.start + at, min(lines.start + at + step, lines.stop))
        block = values[at : at + step]
        with np.errstate(over="ignore", invalid="ignore"):  # only fill values overflow
            block[:] = stored
            if cube.sensor.gain is not None:
                block *= np.asarray(cube.sensor.gain, np.float32)
            if cube.sensor.offset is not None:
                block += np.asarray(cube.sensor.offset, np.float32)
        if (missing := missing_values(stored, cube.sensor)).any():
            block[missing] = np.nan
    return values


def split_source(source: str | Path) -> tuple[Path, str | None, str | None]:
    """The path, variable and axes of "PATH#VARIABLE:AXES". A file whose own name has a # comes first."""
    file, mark, selection = str(source).rpartition("#")
    if not mark or Path(source).exists() or not Path(file).exists():
        return Path(source), None, None
    variable, _, axes = selection.partition(":")
    return Path(file), variable or None, axes or None


def _open_path(path: Path, variable: str | None, axes: str | Sequence[str] | None) -> Cube:
    kind = _kind(path)
    if kind == "zarr" and variable in (None, "bands") and not axes and is_reference(path):
        return open_prepared(path)
    if kind in ("zarr", "matlab", "hdf5", "netcdf3"):
        from streamcd.io.formats.containers import open_container

        return open_container(path, kind, variable, axes)
    if variable or (axes and kind != "npy"):
        raise InputError(
            f"{path} holds one cube, so no {'variable' if variable else 'axes'} can be named. Give its path alone."
        )
    if kind == "npy":
        return open_npy(path, axes)
    header = path if kind == "header" else find_header(path)
    if kind == "picture":
        return _open_picture(path, header)
    if header is None:
        return _open_picture(path, None)
    text = read_text(header, "header")
    if is_esri_header(text):
        return _open_esri(path, header, text)
    parsed = parse_header(text, str(header))
    data = find_data(header, parsed.interleave) if kind == "header" else path
    return _open_picture(data, header) if parsed.interleave == "tif" else open_envi(data, parsed)


def _kind(path: Path) -> str:
    if path.is_dir():
        return "zarr"
    path.stat()
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Save the cube to a file first.")
    suffix = path.suffix.lower()
    if suffix == ".hdr":
        return "header"
    if suffix in _PICTURES:
        return "picture"
    with path.open("rb") as file:
        head = file.read(16)
    return next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), _ARRAYS.get(suffix, "raw"))


def _open_picture(path: Path, header: Path | None) -> Cube:
    """Through GDAL. An ENVI header of the same size beside the file adds what the file itself does not say."""
    from streamcd.io.formats.raster import open_raster

    described = None
    if header and path.suffix.lower() not in _PICTURES[2:] and not is_esri_header(text := read_text(header, "header")):
        described = parse_header(text, str(header))
    cube = open_raster(path)
    if described and described.interleave == "tif" and described.shape == cube.shape:
        cube.sensor = replace(cube.sensor, **{k: v for k, v in asdict(described.sensor).items() if v is not None})
        cube.georeference = cube.georeference or described.georeference
    return cube


def _open_esri(path: Path, header: Path, text: str) -> Cube:
    """ESRI's BIL, to whose header some cameras add a block of wavelengths."""
    try:
        data = find_data(header, "bil") if path == header else path
    except InputError as error:
        raise InputError(f"{error} (The header is in ESRI's format, not ENVI's.)") from None
    cube = _open_picture(data, None)
    block = re.search(r"^WAVELENGTHS\s([\d.\s]*)WAVELENGTHS_END", text, re.MULTILINE)
    listed = re.findall(r"\d+\.?\d*", block[1]) if block else []
    if len(listed) == cube.shape[2]:
        cube.sensor = replace(cube.sensor, wavelengths=in_nanometres(listed, None, "")[0])
    return cube
