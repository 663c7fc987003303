"""What every cube offers, and the orders in which its three axes may be stored."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.limits import MAX_BANDS, MAX_LINE_BYTES
from streamcd.sensor import Sensor

AXES = ("lines", "samples", "bands")
INTERLEAVES = {"bip": AXES, "bil": ("lines", "bands", "samples"), "bsq": ("bands", "lines", "samples")}
_SYNONYMS = {
    "lines": "line row y downtrack alongtrack lat latitude northing height",
    "samples": "sample col column x crosstrack acrosstrack lon longitude easting width",
    "bands": "band wavelength wl wvl channel spectral",
}


class Cube(Protocol):
    """An open image, read a few lines at a time, by one thread at a time."""

    path: Path | None
    shape: tuple[int, int, int]  # lines, samples, bands
    dtype: np.dtype
    sensor: Sensor
    georeference: Georeference | None

    def read(self, start: int, stop: int) -> np.ndarray:
        """Stored values of (lines, samples, bands), in native byte order and with any strides; the caller's to keep."""
        ...

    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def axis_named(word: str) -> str | None:
    """Which of AXES a dimension's name means, if any."""
    word = re.sub(r"[^a-z]", "", word.lower()).removesuffix("s")
    return next((axis for axis, synonyms in _SYNONYMS.items() if word in synonyms.split()), None)


def parse_axes(axes: str | Sequence[str] | None, ndim: int, name: object) -> tuple[str, ...]:
    """The stored order, from an interleave or from names such as "bands,lines,samples"."""
    if ndim not in (2, 3):
        raise InputError(f"{name} has {ndim} dimensions. A cube has lines, samples and, if it has several, bands.")
    if axes is None:
        return AXES[:ndim]
    words = axes.split(",") if isinstance(axes, str) else list(axes)
    order = INTERLEAVES.get("".join(words).lower()) or tuple(axis_named(word) or "" for word in words)
    # Two dimensions are one band, or one line, as a dark frame is.
    if len(order) != ndim or len(set(order) & set(AXES)) != ndim or "samples" not in order:
        raise InputError(
            f"The axes '{','.join(words)}' do not fit {name}, which has {ndim} dimensions. "
            f"Name them in their stored order, such as {','.join(INTERLEAVES['bsq'][-ndim:])}."
        )
    return order


def cube_shape(stored: Sequence[int], order: Sequence[str], dtype: np.dtype, name: object) -> tuple[int, int, int]:
    """(lines, samples, bands) of an array that holds real numbers and is within the limits."""
    sizes = dict(zip(order, map(int, stored), strict=True))
    lines, samples, bands = (sizes.get(axis, 1) for axis in AXES)
    if dtype.kind not in "biuf":
        held = "complex values" if dtype.kind == "c" else f"values of type {dtype}"
        raise InputError(f"{name} holds {held}. Convert it to real numbers, such as radiance or reflectance.")
    if min(lines, samples, bands) < 1:
        raise InputError(f"{name} is empty: {lines} lines, {samples} samples, {bands} bands. Check the file.")
    if bands > MAX_BANDS:
        raise InputError(f"{name} has {bands} bands; the limit is {MAX_BANDS}. Check its size and order of axes.")
    if samples * bands * dtype.itemsize > MAX_LINE_BYTES:
        raise InputError(
            f"{name} has lines of {samples} samples x {bands} bands; the limit is {MAX_LINE_BYTES // 2**20} MB a line. "
            "Check its size, or crop it."
        )
    return lines, samples, bands


def readable_dtype(stored: np.dtype) -> np.dtype:
    """The native type, one that kernels take, in which stored values are handed out."""
    if stored.kind == "b":
        return np.dtype(np.uint8)
    if stored.kind == "f":
        return np.dtype(np.float32 if stored.itemsize <= 4 else np.float64)
    return np.dtype(stored.name)


def as_lines(block: np.ndarray, order: Sequence[str]) -> np.ndarray:
    """A (lines, samples, bands) view of an array whose axes are in the stored order."""
    full = (*order, *(axis for axis in AXES if axis not in order))
    return block[(..., *[None] * (3 - block.ndim))].transpose([full.index(axis) for axis in AXES])
