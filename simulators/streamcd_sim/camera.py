"""What the camera adds: noise, stripes and faults."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Noise:
    """Independent Gaussian noise of variance `photon * signal + electronic`, with one pair of values a band."""

    photon: np.ndarray
    electronic: np.ndarray

    def variance(self, signal: np.ndarray) -> np.ndarray:
        """Of a noise-free signal (..., bands), as float32."""
        variance = np.maximum(signal, 0, dtype=np.float32)
        variance *= self.photon.astype(np.float32)
        variance += self.electronic.astype(np.float32)
        return variance


@dataclass(frozen=True, kw_only=True)
class Faults:
    """What goes wrong in a flight. Spans of lines are (start, stop), as in a slice."""

    outages: tuple[tuple[int, int], ...] = ()  # lines that hold only NaN
    clouds: tuple[tuple[int, int], ...] = ()  # lines in which cloud hides the ground
    dead_columns: tuple[int, ...] = ()  # samples that read 0
    saturation: float | None = None  # values are clipped here
    navigation_bias: tuple[float, float] = (0.0, 0.0)  # reference rows and columns by which the navigation is off
    navigation_drift: tuple[float, float] = (0.0, 0.0)  # what that error gains from the first line to the last


def expose(rng: np.random.Generator, signal: np.ndarray, noise: Noise, stripes: float = 0.0) -> np.ndarray:
    """Record float32 (lines, samples, bands) in place. `stripes` is the spread of the detector elements' gains."""
    signal *= 1 + stripes * rng.standard_normal(signal.shape[1:], dtype=np.float32)
    for start in range(0, len(signal), 64):
        block = signal[start : start + 64]
        block += np.sqrt(noise.variance(block)) * rng.standard_normal(block.shape, dtype=np.float32)
    return signal


def damage(flight: np.ndarray, faults: Faults) -> None:
    """Apply the camera's own faults in place."""
    if faults.saturation is not None:
        np.minimum(flight, faults.saturation, out=flight)
    flight[:, list(faults.dead_columns)] = 0
    for start, stop in faults.outages:
        flight[start:stop] = np.nan
