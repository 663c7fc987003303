"""Which bands are used, and how one sensor's bands become another's. A mix is a matrix of (new bands, old bands)."""

import numpy as np

from streamcd.errors import InputError
from streamcd.nodata import missing_values
from streamcd.sensor import Sensor

_SAME = 0.05  # wavelengths this close, as a share of the bands' spacing, are one band
_SPIKE = 1000.0  # times the level of bright ground


def physical(stored: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Float64 spectra in the sensor's physical units, NaN where a value is missing or clipped."""
    gain, offset = scaling(sensor, stored.shape[-1])
    return np.where(missing_values(stored, sensor), np.nan, stored) * gain + offset


def scaling(sensor: Sensor, bands: int) -> tuple[np.ndarray, np.ndarray]:
    """Each band's gain and offset, from stored to physical values."""
    return np.array(sensor.gain or [1.0] * bands), np.array(sensor.offset or [0.0] * bands)


def live_bands(spectra: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Bands that are not marked bad, and that vary and are mostly present in these (pixels, bands)."""
    present = np.isfinite(spectra)
    varies = np.fmax.reduce(spectra, 0, initial=-np.inf) > np.fmin.reduce(spectra, 0, initial=np.inf)
    mostly = present.sum(0) > 0.8 * np.median(present.sum(0))
    return varies & mostly & np.array(sensor.good_bands or True)


def without_spikes(spectra: np.ndarray) -> np.ndarray:
    """NaN for values of (pixels, bands) far beyond any glint. One corrupt number would decide every statistic."""
    size = np.abs(spectra)
    peaks = np.fmax.reduce(size, 1, initial=0)
    return np.where(size > _SPIKE * np.quantile(peaks[peaks > 0], 0.9), np.nan, spectra) if peaks.any() else spectra


def binning(used: np.ndarray, factor: int) -> np.ndarray:
    """The mix that averages each `factor` neighbours among the bands in use."""
    kept = np.flatnonzero(used)
    mix = np.zeros((-(-len(kept) // factor), len(used)))
    mix[np.arange(len(kept)) // factor, kept] = 1
    return mix / mix.sum(1, keepdims=True)


def match_bands(flight: Sensor, flight_bands: int, reference: Sensor, reference_bands: int) -> np.ndarray:
    """The mix that gives the reference's bands from the flight's. Rows beyond the flight's range are 0."""
    if flight.wavelengths is None or reference.wavelengths is None:
        if flight_bands != reference_bands:
            raise InputError(
                f"The flight has {flight_bands} bands and the reference {reference_bands}. Use a reference from the "
                "same sensor, or give both their wavelengths so that they can be resampled."
            )
        return np.eye(flight_bands)

    have, want = np.array(flight.wavelengths), np.array(reference.wavelengths)
    if have.shape == want.shape and np.all(np.abs(have - want) <= _SAME * _spacing(want)):
        return np.eye(flight_bands)
    mix = _resampling(have, want, np.array(flight.good_bands or [True] * flight_bands))
    if mix.any(1).sum() < min(3, flight_bands, reference_bands):
        raise InputError(
            f"The flight's {flight_bands} bands ({have.min():.0f}-{have.max():.0f} nm) barely overlap the reference's "
            f"{reference_bands} ({want.min():.0f}-{want.max():.0f} nm). Check the wavelengths and their units."
        )
    return mix


def _spacing(wavelengths: np.ndarray) -> float:
    steps = np.diff(np.unique(wavelengths))
    return float(np.median(steps)) if steps.size else 1.0


def _resampling(have: np.ndarray, want: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Linear interpolation, or a triangular average where the flight's bands are much finer. No gap is bridged."""
    fine, coarse = _spacing(have), _spacing(want)
    order = np.flatnonzero(good)[np.argsort(have[good], kind="stable")]
    ladder = have[order]
    mix = np.zeros((len(want), len(have)))
    for row, wavelength in zip(mix, want, strict=True):
        distance = np.abs(ladder - wavelength)
        above = np.searchsorted(ladder, wavelength)
        inside = 0 < above < len(ladder) and ladder[above] - ladder[above - 1] <= 3 * fine
        if inside and coarse >= 2 * fine:
            row[order] = np.maximum(1 - distance / coarse, 0)
        elif distance.size and distance.min() <= (_SAME if inside else 0.5) * fine:
            row[order[distance.argmin()]] = 1
        elif inside:
            row[order[[above - 1, above]]] = distance[[above, above - 1]]
    return mix / np.maximum(mix.sum(1, keepdims=True), 1e-30)
