"""The ground without noise, as a few spectra and the weight of each in every pixel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from streamcd_sim.camera import Noise
from streamcd_sim.materials import scattering

_COMPONENTS = 28


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    """Sunlit ground is `weights @ spectra`. Resampling the weights costs the same for any number of bands."""

    weights: np.ndarray  # float32 (rows, cols, k)
    spectra: np.ndarray  # float32 (k, bands)
    wavelengths: np.ndarray  # nanometres
    white: np.ndarray  # (bands,) what a white surface gives
    haze: np.ndarray  # (bands,) what the air adds
    noise: Noise  # of the camera that would see it
    cover: np.ndarray  # uint8 (rows, cols): an index into COVERS, 0 where unknown
    heights: np.ndarray  # float32 (rows, cols) of trees and buildings, in pixels
    valid: np.ndarray  # bool (rows, cols)

    @property
    def cube(self) -> np.ndarray:
        """The scene on the day of the reference, without noise: a fresh float32 (rows, cols, bands)."""
        cube = self.shade(self.weights @ self.spectra, self.shadow()) + self.haze
        cube[~self.valid] = np.nan
        return cube

    def shadow(self, turn: float = 0.0) -> np.ndarray:
        """The share of each pixel in shadow, once the sun has moved `turn` degrees from the south-east."""
        angle = np.radians(45 - turn)
        blocked = np.zeros_like(self.heights)
        for distance in range(1, int(self.heights.max()) + 1):
            step = -distance * np.cos(angle), -distance * np.sin(angle)
            blocked = np.maximum(blocked, ndimage.shift(self.heights, step, order=1, mode="nearest") - distance)
        return ndimage.gaussian_filter(np.clip(blocked - self.heights, 0, 1), 0.5)

    def shade(self, sunlit: np.ndarray, shadow: np.ndarray) -> np.ndarray:
        """Take the direct sun from (..., bands) in place; the bluer light of the sky remains."""
        direct = (0.88 - 0.3 * scattering(self.wavelengths)).astype(np.float32)
        sunlit *= 1 - shadow[..., None] * direct
        return sunlit


def denoise(cube: ArrayLike, wavelengths: ArrayLike | None = None) -> Scene:
    """A real (rows, cols, bands) image as a scene: its strongest components once each band's noise is scaled to 1.

    A band's noise is what regression on the others leaves. Without wavelengths, 400 to 2500 nm is assumed.
    """
    image = np.asarray(cube, np.float32)
    if image.ndim != 3 or not image.size:
        raise ValueError(f"a scene has the shape (rows, cols, bands), not {image.shape}")
    bands = image.shape[2]
    centres = np.linspace(400, 2500, bands) if wavelengths is None else np.asarray(wavelengths, float)
    if centres.shape != (bands,):
        raise ValueError(f"the scene has {bands} bands but {centres.size} wavelengths")
    finite = np.isfinite(image)
    image = np.where(finite, image, 0)
    valid = finite[..., finite.any((0, 1))].all(-1) & finite.any(-1)  # a band that is missing everywhere becomes 0
    pixels = image[valid][:: 1 + np.count_nonzero(valid) // 50_000].astype(float)
    if len(pixels) < 2 or not np.ptp(pixels, axis=0).any():
        raise ValueError("the scene is empty or flat; give one with some texture")

    mean, covariance = pixels.mean(0), np.atleast_2d(np.cov(pixels.T))
    level = np.abs(pixels).mean(0)
    level = np.maximum(level, 1e-3 * level.mean())
    floor = level / 400
    sigma = np.diag(np.linalg.inv(covariance + np.diag(floor**2))) ** -0.5
    if bands <= _COMPONENTS:  # too few bands to tell noise from signal
        sigma = np.minimum(sigma, level / 100)
    basis = np.linalg.eigh(covariance / np.outer(sigma, sigma))[1][:, -_COMPONENTS:]

    photon = 0.6 * level / (level + 10 * sigma)  # its share of the variance; little in a band that is nearly dark

    weights = np.ones((*valid.shape, basis.shape[1] + 1), np.float32)
    weights[..., 1:] = (image - mean.astype(np.float32)) @ (basis / sigma[:, None]).astype(np.float32)
    weights[~valid, 1:] = 0
    return Scene(
        weights=weights,
        spectra=np.vstack([mean, basis.T * sigma]).astype(np.float32),
        wavelengths=centres,
        white=(2.5 * np.quantile(np.abs(pixels), 0.95, axis=0)).astype(np.float32),
        haze=np.zeros(bands, np.float32),
        noise=Noise(photon=photon * sigma**2 / level, electronic=(1 - photon) * sigma**2),
        cover=np.zeros(valid.shape, np.uint8),
        heights=np.zeros(valid.shape, np.float32),
        valid=np.asarray(valid),
    )
