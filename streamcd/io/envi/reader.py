"""An ENVI cube's two files: finding one from the other, and opening them."""

import gzip
import re
import shutil
import tempfile
import zlib
from contextlib import ExitStack, suppress
from io import RawIOBase
from pathlib import Path
from warnings import warn

from streamcd.errors import InputError, StreamcdWarning
from streamcd.io.envi.header import Header
from streamcd.io.formats.layout import AXES, cube_shape
from streamcd.io.formats.raw import RawCube

_DATA_SUFFIXES = ("", ".bil", ".bip", ".bsq", ".img", ".dat", ".raw", ".bin", ".envi", ".cube", ".hyspex")
_PADDING_BYTES = 64  # some writers leave a few after the values
# Files that share a cube's name without being its values.
_SIDE_FILE = re.compile(r"(?i)\.(hdr|sta|xml|aux|ovr|prj|txt|log|csv|json|toml|png|jpe?g|bmp|tiff?|kml|npy|mat|h5|nc)")


class MissingDataError(InputError):
    """A header without its data file."""


def find_header(data: Path) -> Path | None:
    """NAME.EXT.hdr or NAME.hdr, in any letter case."""
    name = data.name.removesuffix(".gz")
    stems = [data.name, name]
    if data.suffix.lower().startswith(".tif") or not _SIDE_FILE.fullmatch(data.suffix):
        stems.append(Path(name).stem)
    return next(iter(_siblings(data, [f"{stem}.hdr" for stem in stems])), None)


def find_data(header: Path, interleave: str) -> Path:
    """The file that a header describes."""
    suffixes = (".tif", ".tiff", "") if interleave == "tif" else ("", f".{interleave}", *_DATA_SUFFIXES)
    if found := _siblings(header, [header.stem + suffix + packed for packed in ("", ".gz") for suffix in suffixes]):
        return found[0]
    others = sorted(
        path
        for path in header.parent.iterdir()
        if path.stem == header.stem and not _SIDE_FILE.fullmatch(path.suffix) and path.is_file()
    )
    if len(others) == 1:
        return others[0]
    if others:
        raise InputError(f"{header} could describe {' or '.join(p.name for p in others)}. Name the data file instead.")
    raise MissingDataError(
        f"{header} has no data file beside it. Put {header.stem}, with any ending, in the same folder."
    )


def _siblings(path: Path, names: list[str]) -> list[Path]:
    """Those of the names that are files in the path's folder, in order; an exact spelling comes before another case."""
    try:
        present = sorted(
            entry.name for entry in path.parent.iterdir() if entry.name[:1].lower() == path.name[:1].lower()
        )
    except PermissionError:
        present = []
    spellings = [other for name in names for other in (name, *(p for p in present if p.lower() == name.lower()))]
    return [found for name in spellings if len(name) < 256 and (found := path.with_name(name)).is_file()]


def open_envi(data: Path, header: Header) -> RawCube:
    lines, samples, bands = header.shape
    line_bytes = samples * bands * header.dtype.itemsize
    compressed = header.compressed or data.suffix == ".gz"
    if lines == 0 and header.interleave != "bsq" and not compressed:
        lines = max(0, data.stat().st_size - header.offset) // line_bytes
        if lines:
            warn(f"The header of {data} gives 0 lines. Using the file's {lines} whole lines.", StreamcdWarning, 2)
    shape = cube_shape((lines, samples, bands), AXES, header.dtype, data)
    size = header.offset + lines * line_bytes
    if not compressed and data.stat().st_size - size >= max(line_bytes, _PADDING_BYTES):
        message = f"{data} is longer than its header says ({data.stat().st_size:,} bytes, not {size:,})."
        warn(f"{message} Using {lines} lines; check the header's sizes and data type.", StreamcdWarning, 2)
    return RawCube(
        _unpack(data, size) if compressed else data.open("rb", buffering=0),
        data,
        shape,
        header.dtype,
        header.interleave,
        offset=header.offset,
        sensor=header.sensor,
        georeference=header.georeference,
    )


def _unpack(data: Path, size: int) -> RawIOBase:
    """At most `size` bytes of a gzip file in a temporary one, since a stream of gzip cannot be read out of order."""
    folder = tempfile.gettempdir()
    if size > shutil.disk_usage(folder).free:
        raise InputError(f"{data} unpacks to {size:,} bytes, more than {folder} has free. Set TMPDIR to a larger disk.")
    with ExitStack() as on_failure:
        file = on_failure.enter_context(tempfile.TemporaryFile(buffering=0))
        try:
            with gzip.open(data) as packed, suppress(EOFError):  # cut short: the whole lines are still of use
                while block := packed.read1(min(2**20, size - file.tell())):
                    file.write(block)
                packed.read(1)  # reaches the checksum
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(
                f"{data} is not a sound gzip file ({error}). Copy it again, or correct its header's compression."
            ) from None
        on_failure.pop_all()
    return file
