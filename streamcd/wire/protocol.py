"""Messages to frames and back. docs/wire.md describes them."""

import json
import math
import re
import reprlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamcd import limits
from streamcd.errors import InputError
from streamcd.sensor import Sensor

VERSION = 1
_DTYPE = re.compile(r"[<>|=]?([iu][1248]|f[248])|u?int(8|16|32|64)|float(16|32|64)")
_ORDERS = ("sample-major", "band-major")


@dataclass(frozen=True)
class Start:
    flight: str
    sensor: Sensor


@dataclass(frozen=True, eq=False)
class Line:
    flight: str
    index: int
    values: np.ndarray  # (samples, bands); a band-major line is the transposed view of its frame
    coordinates: np.ndarray | None = None  # float64 (samples, 2): x, y
    time: float | None = None  # seconds since 1970


@dataclass(frozen=True)
class End:
    flight: str
    lines: int | None = None  # one more than the flight's last index


Message = Start | Line | End


class BrokenMessage(InputError):
    """Frames that are no message. `line_of` names the flight, if they were meant as one of its lines."""

    line_of: str | None = None


def encode(message: Message) -> list[Any]:
    """The frames of a message. They share the line's memory where its layout allows."""
    header: dict[str, Any] = {"type": type(message).__name__.lower(), "version": VERSION, "flight": message.flight}
    frames = []
    if isinstance(message, Start):
        header |= asdict(message.sensor)
    elif isinstance(message, End):
        header["lines"] = message.lines
    else:
        values = message.values
        if values.ndim != 2 or not _DTYPE.fullmatch(values.dtype.str):
            raise InputError(f"A line is (samples, bands) real numbers, not {values.shape} of {values.dtype}.")
        band_major = abs(values.strides[0]) < abs(values.strides[1])
        header |= {"index": message.index, "dtype": values.dtype.str, "shape": values.shape, "time": message.time}
        header["order"] = _ORDERS[band_major]
        frames.append(np.ascontiguousarray(values.T if band_major else values))
        if message.coordinates is not None:
            frames.append(np.ascontiguousarray(message.coordinates, "<f8"))
    given = {key: value for key, value in header.items() if value is not None}
    return [json.dumps(given, default=lambda value: value.tolist()).encode(), *frames]


def parse(frames: Sequence[Any]) -> Message:
    """The message in these buffers, without copying them. Raises BrokenMessage, and nothing else."""
    views = [memoryview(frame) for frame in frames]
    header = _header(views[0])
    kind, flight = header.get("type"), _flight(header)
    if kind == "start":
        return Start(flight, _sensor(header))
    if kind == "end":
        return End(flight, None if header.get("lines") is None else _whole(header, "lines", limits.MAX_INDEX + 1))
    if kind != "line":
        raise _wrong(header, "type", '"start", "line" or "end"')
    try:
        return _line(header, flight, views[1:])
    except BrokenMessage as error:
        error.line_of = flight
        raise


def _wrong(header: dict[str, Any], key: str, wanted: str) -> BrokenMessage:
    found = reprlib.repr(header[key]) if key in header else "missing"
    return BrokenMessage(f'"{key}" is {found}, and must be {wanted}')


def _header(frame: memoryview) -> dict[str, Any]:
    if frame.nbytes > limits.MAX_MESSAGE_HEADER_BYTES:
        raise BrokenMessage(f"the header has {frame.nbytes} bytes, and may have {limits.MAX_MESSAGE_HEADER_BYTES}")
    try:
        header = json.loads(frame.tobytes().rstrip(b"\0"))  # senders in C tend to include the terminator
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict):
        raise BrokenMessage(f"the first frame must be a JSON object, and begins {frame.tobytes()[:24]!r}")
    if header.get("version") not in (None, VERSION):
        raise _wrong(header, "version", f"{VERSION}; a later protocol needs a later streamcd")
    return header


def _flight(header: dict[str, Any]) -> str:
    name = header.get("flight")
    if type(name) not in (str, int) or len(str(name)) > limits.MAX_FLIGHT_NAME:
        raise _wrong(header, "flight", f"a name of at most {limits.MAX_FLIGHT_NAME} characters")
    return _printable(str(name))


def _printable(text: str) -> str:
    """Control characters could drive a terminal, and lone surrogates cannot be stored."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308


def _is_whole(value: Any, low: int, high: int) -> bool:
    return _is_number(value) and low <= value <= high and value == int(value)


def _whole(header: dict[str, Any], key: str, high: int) -> int:
    if not _is_whole(header.get(key), 0, high):
        raise _wrong(header, key, f"a whole number from 0 to {high}")
    return int(header[key])


def _line(header: dict[str, Any], flight: str, frames: list[memoryview]) -> Line:
    index = _whole(header, "index", limits.MAX_INDEX)
    dtype, shape, order, time = (header.get(key) for key in ("dtype", "shape", "order", "time"))
    if not isinstance(dtype, str) or not _DTYPE.fullmatch(dtype):
        raise _wrong(header, "dtype", 'a real number type, such as "<u2" or "<f4"')
    largest = limits.MAX_SAMPLES, limits.MAX_BANDS
    if not isinstance(shape, list) or len(shape) != 2 or not all(map(_is_whole, shape, (1, 1), largest)):
        raise _wrong(header, "shape", f"[samples, bands], at most {list(largest)}")
    if order not in (None, *_ORDERS):
        raise _wrong(header, "order", '"sample-major" or "band-major"')
    if len(frames) not in (1, 2):
        raise BrokenMessage(f"line {index} has {len(frames) + 1} frames, and must have 2, or 3 with coordinates")

    samples, bands = map(int, shape)
    values = _array(frames[0], dtype, samples * bands, f"the {samples} x {bands} values of line {index}")
    values = values.reshape(bands, samples).T if order == "band-major" else values.reshape(samples, bands)
    coordinates = None
    if len(frames) == 2 and frames[1].nbytes:
        coordinates = _array(frames[1], "<f8", 2 * samples, f"the coordinates of line {index}").reshape(samples, 2)
    # A clock without a fix is no reason to lose the line.
    return Line(flight, index, values, coordinates, float(header["time"]) if _is_number(time) else None)


def _array(frame: memoryview, dtype: str, count: int, what: str) -> np.ndarray:
    size = count * np.dtype(dtype).itemsize
    if size > limits.MAX_LINE_BYTES:
        raise BrokenMessage(f"{what} take {size} bytes, and may take {limits.MAX_LINE_BYTES}")
    if frame.nbytes != size:
        raise BrokenMessage(f"{what} take {size} bytes as {dtype}, but their frame has {frame.nbytes}")
    return np.frombuffer(frame, dtype)


def _sensor(header: dict[str, Any]) -> Sensor:
    fields: dict[str, Any] = {}
    for key in "wavelengths", "fwhm", "gain", "offset", "good_bands":
        if (values := header.get(key)) in (None, []):
            continue
        fits = isinstance(values, list) and len(values) <= limits.MAX_BANDS
        if not fits or not all(_is_number(value) or isinstance(value, bool) for value in values):
            raise _wrong(header, key, "a list with a number for each band")
        fields[key] = tuple(map(bool if key == "good_bands" else float, values))
    for key in "nodata", "saturation":
        value = header.get(key)
        if value is not None and not (isinstance(value, float) or _is_number(value)):
            raise _wrong(header, key, "a number")
        if value is not None and math.isfinite(value):  # other values are never used anyway
            fields[key] = float(value)
    if crs := header.get("crs"):
        if type(crs) not in (str, int):
            raise _wrong(header, "crs", 'text, such as "EPSG:32632"')
        fields["crs"] = f"EPSG:{crs}" if isinstance(crs, int) else _printable(crs)
    return Sensor(**fields)
