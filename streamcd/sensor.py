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

    def __post_init__(self) -> None:
        """Lists and numpy's arrays and numbers become plain values, which can be compared and stored."""
        for name in ("wavelengths", "fwhm", "good_bands", "gain", "offset"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(map(bool if name == "good_bands" else float, values)))
        for name in ("nodata", "saturation"):
            if hasattr(value := getattr(self, name), "item"):
                object.__setattr__(self, name, value.item())
