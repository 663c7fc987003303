"""A cube among the variables of an HDF5, netCDF, Zarr or MATLAB file."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from streamcd.errors import InputError, StreamcdError
from streamcd.io.formats import variables as readers
from streamcd.io.formats.chunked import ChunkedCube
from streamcd.io.formats.conventions import WAVELENGTHS, find_georeference, find_sensor
from streamcd.io.formats.layout import AXES, INTERLEAVES, axis_named, cube_shape, parse_axes
from streamcd.io.formats.variables import Variable, as_text

_READERS = {
    "hdf5": ("HDF5 or netCDF", readers.hdf5_variables),
    "netcdf3": ("netCDF", readers.netcdf3_variables),
    "zarr": ("Zarr", readers.zarr_variables),
    "matlab": ("MATLAB", readers.matlab_variables),
}
_MAIN_VARIABLES = ("reflectance_data", "radiance_data", "reflectance", "radiance")


def open_container(path: Path, kind: str, variable: str | None, axes: str | Sequence[str] | None) -> ChunkedCube:
    label, read_variables = _READERS[kind]
    with ExitStack() as opened:
        try:
            return _open(path, list(read_variables(path, opened)), variable, axes, opened, whole=kind == "matlab")
        except (StreamcdError, PermissionError):
            raise
        except MemoryError:
            raise InputError(f"{path} does not fit in memory. Convert it to ENVI, which is read as a stream.") from None
        except Exception as error:  # each library has many ways to say that a file is damaged
            raise InputError(f"{path} cannot be read as {label} ({error}). Copy or save it again.") from error


def _open(
    path: Path,
    variables: list[Variable],
    name: str | None,
    axes: str | Sequence[str] | None,
    opened: ExitStack,
    *,
    whole: bool,
) -> ChunkedCube:
    chosen = _choose(path, variables, name)
    order = _order(path, chosen, variables, axes)
    shape = cube_shape(chosen.array.shape, order, chosen.array.dtype, path)
    cube = ChunkedCube(
        chosen.values() if whole else chosen.array,
        order,
        path,
        chunk_lines=chosen.chunks[order.index("lines")] if chosen.chunks and "lines" in order else 1,
        sensor=find_sensor(chosen, variables, shape[2]),
        georeference=find_georeference(chosen, variables, order),
        close=lambda: kept.close(),
    )
    kept = opened.pop_all()
    return cube


def _choose(path: Path, variables: list[Variable], name: str | None) -> Variable:
    images = [v for v in variables if len(v.array.shape) in (2, 3) and (v.array.dtype.kind in "biufc" or _complex(v))]
    if name:
        wanted = name.strip("/")
        matches = [v for v in variables if v.name == wanted]
        matches = matches or [v for v in variables if f"/{v.name}".lower().endswith(f"/{wanted}".lower())]
    else:
        matches = [v for v in images if len(v.array.shape) == 3] or [v for v in images if min(v.array.shape) > 1]
        if len(matches) > 1:
            matches = [v for v in matches if v.leaf in _MAIN_VARIABLES] or matches
    if len(matches) == 1:
        return matches[0]
    offered = matches or images
    if not offered:
        raise InputError(f"{path} holds no array of numbers with two or three dimensions. Check that it is the cube.")
    listing = ", ".join(f"{v.name} ({' x '.join(map(str, v.array.shape))})" for v in offered[:12])
    problem = f"has no variable '{name}', but has" if name and not matches else "holds several images"
    raise InputError(f"{path} {problem}: {listing}. Name one after the path, as in {path.name}#{offered[0].name}")


def _complex(variable: Variable) -> bool:
    return variable.array.dtype.names == ("real", "imag")


def _order(
    path: Path, chosen: Variable, variables: list[Variable], axes: str | Sequence[str] | None
) -> tuple[str, ...]:
    """As the user says; or by the dimensions' names; or with the bands where the count of wavelengths fits."""
    shape = chosen.array.shape
    default = parse_axes(axes, len(shape), f"'{chosen.name}' in {path}")
    if chosen.reversed:  # a MATLAB user names the axes as MATLAB shows them
        default = default[::-1]
    if axes is not None:
        return default
    named = [axis_named(dim) for dim in chosen.dims] or [None] * len(shape)
    interleave = as_text(chosen.attributes.get("interleave")).lower()
    if len(shape) == 3 and not any(named):
        counts = {max(v.array.shape, default=0) for v in variables if v.leaf in WAVELENGTHS and v is not chosen}
        fitting = [at for at, size in enumerate(shape) if size in counts]
        if len(fitting) == 1:
            named[fitting[0]] = "bands"
        elif not fitting and interleave in INTERLEAVES and chosen.leaf != "reflectance_data":  # NEON's says bsq
            return INTERLEAVES[interleave]
    if len(set(filter(None, named))) < len(list(filter(None, named))):
        return default
    rest = iter(axis for axis in (*default, *AXES) if axis not in named)
    return tuple(axis or next(rest) for axis in named)
