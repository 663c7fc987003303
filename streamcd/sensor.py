"""What a cube's or a flight's values mean."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """All optional. Tuples hold one value a band, in the order in which the bands are stored."""

    wavelengths: tuple[float, ...] | None = None  # nanometres; not always ascending
    fwhm: tuple[float, ...] | None = None  # nanometres
    good_bands: tuple[bool, ...] | None = None
    gain: tuple[float, ...] | None = None  # physical value = gain * stored value + offset
    offset: tuple[float, ...] | None = None
    nodata: float | None = None  # a stored value
    saturation: float | None = None  # stored values from here up are clipped
    crs: str | None = None  # of the map coordinates that come with the lines
