"""Bring a flight to the reference's units and light, band by band, so that one subspace serves both."""

import numpy as np

from streamcd.radiometry.noise import NoiseModel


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
    slope leans on the ratio of the means.
    """
    kept = np.ones(len(flight), bool)
    for _ in range(3):
        y, z = flight[kept], reference[kept]
        y_mean, z_mean = y.mean(0), z.mean(0)
        prior = np.sqrt(np.mean(y**2, 0) / np.maximum(np.mean(z**2, 0), 1e-60)) + 1e-30
        lean = noise.variance(z_mean) + (0.01 * z_mean) ** 2
        slope = (np.mean((y - y_mean) * (z - z_mean), 0) + lean * prior) / (z.var(0) + lean)
        slope = np.maximum(slope, 0.5 * np.minimum(prior, y.std(0) / np.maximum(z.std(0), 1e-30)) + 1e-30)
        misfit = np.mean(((flight - y_mean) / slope - (reference - z_mean)) ** 2 / (z.var(0) + lean), 1)
        kept = misfit <= np.quantile(misfit, 0.9)
    return 1 / slope, z_mean - y_mean / slope
