"""What files say about their bands, in the units of `Sensor`."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

PerBand = tuple[float, ...] | None

_NANOMETRES_IN = {
    r"nm|nanomet.*": 1.0,
    r".?um|.?[\u00b5\u03bc]m|micro.*": 1e3,
    r"mm|millimet.*": 1e6,
    r"cm|centimet.*": 1e7,
    r"m|met(er|re)s?": 1e9,
    r"angstr.*": 0.1,
}
_NAMED = re.compile(r"(?<![\d.])(\d+\.?\d*) ?(nm|nanomet\w+|[u\u00b5\u03bc]m|micro\w+)\b", re.IGNORECASE)


def in_nanometres(wavelengths: ArrayLike | None, fwhm: ArrayLike | None, unit: str) -> tuple[PerBand, PerBand]:
    """Band centres and widths. Without a known unit, centres all under 30 are taken as micrometres."""
    if wavelengths is None:
        return None, None
    centres, unit = np.asarray(wavelengths, float).ravel(), unit.strip().lower()
    numbered = len(centres) > 1 and centres[0] in (0, 1) and (np.diff(centres) == 1).all()
    if unit == "index" or numbered or not (np.isfinite(centres) & (centres > 0)).all():
        return None, None
    with np.errstate(over="ignore"):
        if re.fullmatch(r"wavenumbers?|cm\^?-1|1/cm", unit):
            factor = 1e7 / centres / centres
        else:
            known = next((size for name, size in _NANOMETRES_IN.items() if re.fullmatch(name, unit)), 1.0)
            # Headers that say nanometres over a list of micrometres are common, and so is the reverse.
            factor = np.float64((1e3 if centres.max() < 30 else 1.0) if known in (1.0, 1e3) else known)
        widths = None if fwhm is None else np.asarray(fwhm, float).ravel()
        usable = widths is not None and (np.isfinite(widths) & (widths > 0)).all()
        return _rounded(centres * factor), _rounded(widths * factor) if usable else None


def wavelengths_in_names(names: Sequence[str | None]) -> PerBand:
    """From band names such as "376.44 Nanometers", if every band has one."""
    found = [match for name in names if (match := _NAMED.search((name or "")[:200]))]
    if not found or len(found) != len(names):
        return None
    return in_nanometres([float(match[1]) for match in found], None, found[0][2])[0]


def calibration(
    gain: ArrayLike | None, offset: ArrayLike | None, bands: int, divisor: float = 1.0
) -> tuple[PerBand, PerBand]:
    """Gain and offset a band, for (gain * stored + offset) / divisor. None for one that changes nothing."""
    with np.errstate(over="ignore"):
        gains = np.broadcast_to(np.asarray(1 if gain is None else gain, float).ravel(), bands) / divisor
        offsets = np.broadcast_to(np.asarray(0 if offset is None else offset, float).ravel(), bands) / divisor
    return tuple(gains.tolist()) if (gains != 1).any() else None, tuple(offsets.tolist()) if offsets.any() else None


def _rounded(values: np.ndarray) -> tuple[float, ...]:
    """So that 0.4825 micrometres equal 482.5 nanometres."""
    return tuple(round(value, 9) for value in values.tolist())
