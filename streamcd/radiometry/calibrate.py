"""Bring a flight to the reference's units and light, band by band, so that one subspace serves both."""

import numpy as np

from streamcd.radiometry.noise import NoiseModel

_SAMPLE = 2500  # pixels
_DARK = 100.0  # a band with less power than this times its noise says little of its own gain


def match_levels(flight: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gain and offset from two unpaired samples of (pixels, bands): enough to align by.

    The samples may show different ground, so one gain serves all bands.
    """
    spread = [np.sqrt(np.mean(x**2, 0)) for x in (reference, flight)]
    gain = float(np.median(spread[0] / np.maximum(spread[1], 1e-30)))
    return np.full(flight.shape[1], gain), np.zeros(flight.shape[1])


def match_light(flight: np.ndarray, reference: np.ndarray, noise: NoiseModel) -> tuple[np.ndarray, np.ndarray]:
    """Gain and offset from paired (pixels, bands); `noise` is the reference's.

    A trimmed regression of the flight on the reference, which has been denoised. Where a band has little contrast, its
    slope leans on the ratio of the levels; where it is also dark, as over water, on that of the other bands.
    """
    step = len(flight) // _SAMPLE + 1
    flight, reference = flight[::step], reference[::step]
    y, z = flight, reference
    for trim in (True, True, False):
        y_mean, z_mean, y_variance, z_variance = y.mean(0), z.mean(0), y.var(0), z.var(0)
        y_power, z_power = y_mean**2 + y_variance, np.maximum(z_mean**2 + z_variance, 1e-60)
        hiss = noise.variance(z_mean)
        prior = np.sqrt((y_power + _DARK * hiss * np.median(y_power / z_power)) / (z_power + _DARK * hiss)) + 1e-30
        lean = hiss + (0.01 * z_mean) ** 2
        slope = (np.einsum("pb,pb->b", y - y_mean, z) / len(y) + lean * prior) / (z_variance + lean)
        slope = np.maximum(slope, 0.5 * np.minimum(prior, np.sqrt(y_variance / np.maximum(z_variance, 1e-60))) + 1e-30)
        if trim:
            misfit = ((flight - y_mean) / slope - reference + z_mean) ** 2 @ (1 / (z_variance + lean))
            kept = misfit <= np.quantile(misfit, 0.85)
            y, z = flight[kept], reference[kept]
    return 1 / slope, z_mean - y_mean / slope
