"""Which stored values are not measurements. Files and the stream follow this one rule; see docs/radiometry.md."""

import numpy as np
from numpy.typing import ArrayLike

from streamcd.sensor import Sensor

_CUSTOMARY = -9999
_HUGE = 1e30  # no radiance comes near it, and fill values such as -3.4e38 and netCDF's 9.97e36 lie beyond
_SPECTRUM = 5  # bands; fewer may be a picture or labels, where grey and white are data


def missing_values(stored: np.ndarray, sensor: Sensor) -> np.ndarray:
    """True where a value of (..., bands) is no data or clipped."""
    marked, clipped = special_values(sensor, stored.dtype, stored.shape[-1])
    with np.errstate(over="ignore"):  # a declared value may not fit the type
        missing = (stored == marked) | (stored >= clipped)
        if stored.dtype.kind != "u":
            missing |= stored == float(_CUSTOMARY)
        if stored.dtype.kind == "f":
            missing |= ~(np.abs(stored) < _HUGE)
    missing[_is_fill(stored)] = True
    return missing


def special_values(sensor: Sensor, dtype: np.dtype, bands: int) -> tuple[float, float]:
    """The stored value that marks a missing band, and the least that is clipped; undeclared, an integer type's ends.

    Among several bands a no-data value of 0 marks only whole pixels, since a dark band may well read 0.
    """
    marked, clipped = np.nan, _HUGE
    if dtype.kind in "iu" and (dtype.itemsize > 1 or bands >= _SPECTRUM):
        marked, clipped = np.iinfo(dtype).min or np.nan, np.iinfo(dtype).max
    if sensor.nodata is not None and (sensor.nodata or bands == 1):
        marked = sensor.nodata
    return float(marked), float(clipped if sensor.saturation is None else sensor.saturation)


def unmasked(values: ArrayLike) -> np.ndarray:
    """A plain array; NaN where a masked array is masked."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iuf":
        return np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
    return np.asarray(values)


def _is_fill(stored: np.ndarray) -> np.ndarray:
    """Pixels that hold one value in every band: a border or a dead column. With few bands, only if that is 0."""
    bands, first = stored.shape[-1], stored[..., 0]
    fill = (first == stored[..., -1]) & ((bands >= _SPECTRUM) | ((first == 0) & (bands > 1)))
    suspects = stored[fill]
    fill[fill] = (suspects == suspects[:, :1]).all(1)
    return fill
