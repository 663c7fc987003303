"""Pictures for people: true colour where the wavelengths allow it."""

from dataclasses import dataclass

import numpy as np

_RGB = (640.0, 550.0, 465.0)  # nm


def nominal_wavelengths(wavelengths: tuple[float, ...] | np.ndarray | None, bands: int) -> np.ndarray:
    """Those given, or a guess: many bands span the reflective range, and a few start with blue, green and red."""
    if wavelengths is not None:
        return np.asarray(wavelengths, float)
    if bands > 12:
        return np.linspace(400, 2300, bands)
    return np.interp(np.arange(bands), [0, 1, 2, 12], [*_RGB[::-1], 2000])


def colour_mix(wavelengths: tuple[float, ...] | np.ndarray | None, bands: int) -> np.ndarray:
    """Weights of (bands, 3) for red, green and blue. Outside the visible, the colours are false."""
    nm = nominal_wavelengths(wavelengths, bands)
    targets = np.array(_RGB) if nm.min() < 520 and nm.max() > 600 else np.quantile(nm, [0.8, 0.5, 0.2])
    distance = np.abs(nm[:, None] - targets)
    weights = (distance <= distance.min(0) + 12).astype(float)
    return weights / weights.sum(0)


@dataclass(frozen=True, eq=False)
class Stretch:
    """The values of red, green and blue that become black and white."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def fit(cls, rgb: np.ndarray) -> "Stretch":
        """To a sample of (..., 3), which may hold NaN."""
        pixels = rgb.reshape(-1, 3)
        pixels = pixels[np.isfinite(pixels).all(1)]
        low, high = np.quantile(pixels, [0.005, 0.99], axis=0) if len(pixels) else (np.zeros(3), np.ones(3))
        span = np.where(high > low, high - low, 1)
        return cls(low - 0.06 * span, low + 1.04 * span)

    def __call__(self, rgb: np.ndarray) -> np.ndarray:
        """A uint8 picture; black where a value is missing."""
        return (255 * np.nan_to_num(np.clip((rgb - self.low) / (self.high - self.low), 0, 1)) ** 0.7).astype(np.uint8)
