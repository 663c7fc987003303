"""What a flight hands to its host."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Detection:
    """One object that arrived or left. Ranges include both ends."""

    id: int  # from 1, in the order found
    line: int  # of the peak
    sample: int
    first_line: int
    last_line: int
    first_sample: int
    last_sample: int
    pixels: int
    score: float  # at the peak
    confidence: float  # -log10 of the chance that an unchanged pixel scores as high
    change: Literal["arrived", "left"]
    time: float | None  # of the peak's line, in seconds since 1970, if the flight has times
    reference_row: float  # of the object's centre
    reference_col: float
    x: float | None  # the centre in the reference's CRS
    y: float | None
    longitude: float | None  # and in WGS 84
    latitude: float | None
    before: tuple[float, ...]  # spectra at the peak, in the reference's bands and units
    after: tuple[float, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Scores:
    """Consecutive finished lines, as arrays of (lines, samples). NaN where a pixel could not be judged."""

    start: int  # index of the first line
    score: np.ndarray  # float32; higher is more changed
    mask: np.ndarray  # uint8; 1 above the threshold
    reference_row: np.ndarray  # float32
    reference_col: np.ndarray
    flight_rgb: np.ndarray  # uint8 (lines, samples, 3); black where missing
    reference_rgb: np.ndarray  # the reference under the flight, on the same scale


@dataclass(frozen=True, kw_only=True)
class Status:
    """A flight's health. Always: received == scored + unjudged + skipped + pending."""

    flight: str
    received: int = 0  # lines handed in, good or bad
    scored: int = 0  # lines with at least one score
    unjudged: int = 0  # lines with none: no data, off the reference, or alignment lost
    skipped: int = 0  # lines of the wrong shape or type, repeated, or too late
    pending: int = 0  # lines that wait for those after them
    lost: int = 0  # indices for which no usable line came
    detections: int = 0
    align: str = "auto"  # the mode in use
    locked: bool = False
    threshold: float | None = None
    rate: float = 0.0  # lines a second
    latency: float = 0.0  # seconds from a line's arrival to its score
    strip_backlog: int = 0
    finished: bool = False
    notices: tuple[str, ...] = ()  # what happened since the last status, for a person to read


@dataclass(frozen=True, kw_only=True, eq=False)
class StripResult:
    """One batch method's classes on one strip. A class number means the same along the whole flight."""

    start: int  # index of the strip's first line
    method: str
    classes: np.ndarray  # uint16 (lines, samples); 0 for no change
    before: dict[int, tuple[float, ...]]  # each class's mean spectrum
    after: dict[int, tuple[float, ...]]
    error: str | None = None  # why the strip failed; its classes are then all 0
