"""Which stored values are not measurements."""

import numpy as np

from streamcd.sensor import Sensor

_CUSTOMARY = -9999
_HUGE = 1e30  # no radiance comes near it, and fill values such as -3.4e38 and netCDF's 9.97e36 lie beyond


def missing_values(stored: np.ndarray, sensor: Sensor) -> np.ndarray:
    """True where a value of (lines, samples, bands) is no data. Each line is judged alone."""
    missing = np.zeros_like(stored, bool) if stored.dtype.kind == "u" else stored == _CUSTOMARY
    with np.errstate(over="ignore"):  # a declared value may not fit the type
        if stored.dtype.kind == "f":
            missing |= ~(np.abs(stored) < _HUGE)
        if sensor.nodata is not None:
            missing |= stored == float(sensor.nodata)
        if sensor.saturation is not None:
            missing |= stored >= float(sensor.saturation)
    if (border := _border(stored)) is not None:
        missing[border] = True
    return missing


def _border(stored: np.ndarray) -> np.ndarray | None:
    """Pixels that have one value in all bands, the same as such a pixel at an end of their line."""
    bands = stored.shape[2]
    if bands < 3 or (bands <= 4 and stored.dtype == np.uint8):  # in labels and pictures, such pixels are data
        return None
    border = None
    for end in (stored[:, :1], stored[:, -1:]):
        filled = (end == end[..., :1]).all((1, 2))
        if filled.any():
            border = np.zeros(stored.shape[:2], bool) if border is None else border
            border[filled] |= (stored[filled] == end[filled]).all(2)
    return border
