"""Files of named arrays, each seen as the same thing: a table of variables."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamcd.errors import InputError, import_extra
from streamcd.limits import MAX_LOADED_BYTES


@dataclass(frozen=True)
class Variable:
    name: str  # its path in the file, without a leading slash
    array: Any  # has shape and dtype, and reads from the file when sliced
    dims: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(
        default_factory=dict
    )  # its own over its group's and the file's, by lower-case name
    chunks: tuple[int, ...] | None = None
    reversed: bool = False  # MATLAB 7.3 stores its axes last first

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2].lower()

    def values(self) -> np.ndarray:
        """All of a small variable."""
        return np.array(self.array[(slice(None),) * len(self.array.shape)])


def as_text(value: Any) -> str:
    """A string, however the file's library hands it over."""
    items = np.ravel(value).tolist() if value is not None else []
    return ",".join(item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items)


def hdf5_variables(path: Path, opened: ExitStack) -> Iterator[Variable]:
    h5py = import_extra("h5py", "hdf5", f"Reading {path}")
    file = opened.enter_context(h5py.File(path, "r"))
    names: list[str] = []
    file.visit(names.append)
    for name in names:
        item = file[name]
        if isinstance(item, h5py.Dataset) and item.shape is not None and not name.startswith("#"):
            attributes = _attributes(file.attrs) | _attributes(item.parent.attrs) | _attributes(item.attrs)
            if as_text(attributes.get("name")).startswith("This is a netCDF dimension but not"):
                continue
            dims = tuple(dim[0].name.rpartition("/")[2] if len(dim) else dim.label for dim in item.dims)
            yield Variable(name, item, dims, attributes, item.chunks, reversed="matlab_class" in attributes)


def netcdf3_variables(path: Path, opened: ExitStack) -> Iterator[Variable]:
    from scipy.io import netcdf_file

    with netcdf_file(path) as file:
        # The comprehension leaves no view of the mapped file behind, which would keep it from closing.
        yield from [
            Variable(
                name,
                _Netcdf3Array(path, name, item.shape, item.data.dtype),
                item.dimensions,
                _attributes(file._attributes | item._attributes),
            )
            for name, item in file.variables.items()
        ]


def zarr_variables(path: Path, opened: ExitStack) -> Iterator[Variable]:
    import zarr

    if not any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray")):
        raise InputError(f"{path} is a folder, but not a Zarr store. Name the cube's file in it.")
    root = zarr.open(path, mode="r")
    for name, item in root.members(max_depth=None) if isinstance(root, zarr.Group) else [(path.stem, root)]:
        if isinstance(item, zarr.Array):
            attributes = _attributes(root.attrs) | _attributes(item.attrs)
            dims = getattr(item.metadata, "dimension_names", None) or attributes.get("_array_dimensions") or ()
            if item.metadata.zarr_format == 2 and "_array_dimensions" in attributes:  # as xarray writes it
                attributes.setdefault("_fillvalue", item.fill_value)
            yield Variable(name, item, tuple(dim or "" for dim in dims), attributes, item.chunks)


def matlab_variables(path: Path, opened: ExitStack) -> Iterator[Variable]:
    from scipy.io import whosmat

    for name, shape, kind in whosmat(path):
        if kind in ("double", "single", "logical") or "int" in kind:
            yield Variable(name, _MatlabArray(path, name, shape, np.dtype("u1" if kind == "logical" else kind)))


def _attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    found = {}
    for name in attributes:
        try:
            found[name.lower()] = attributes[name]
        except (OSError, TypeError):  # of a type that the library cannot read, and so none that matters here
            continue
    return found


@dataclass(frozen=True)
class _Netcdf3Array:
    """Mapped anew for each read, so that the pages read do not stay in memory."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        from scipy.io import netcdf_file

        with netcdf_file(self.path) as file:
            return np.array(file.variables[self.name].data[index])


@dataclass(frozen=True)
class _MatlabArray:
    """Before version 7.3 a variable can only be loaded whole."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        from scipy.io import loadmat

        if np.prod(self.shape, dtype=float) * self.dtype.itemsize > MAX_LOADED_BYTES:
            raise InputError(
                f"'{self.name}' in {self.path} is over {MAX_LOADED_BYTES // 2**30} GB, the limit for a .mat file that "
                "must be loaded whole. Save it with -v7.3, or as ENVI."
            )
        return loadmat(self.path, variable_names=[self.name])[self.name][index]
