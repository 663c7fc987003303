"""The space in which the two images are compared: the reference's noise-whitened principal components."""

from dataclasses import dataclass

import numpy as np

from streamcd.errors import InputError
from streamcd.radiometry.bands import binning
from streamcd.radiometry.noise import NoiseModel, estimate_noise
from streamcd.settings import Settings
from streamcd.simd import padded

# The settings that a subspace, and the features reduced with it, depend on.
SHAPING = ("components", "whiten", "binning", "gate", "gate_pf", "gate_pd")


@dataclass(frozen=True, eq=False)
class Expansion:
    """From components back to spectra. Arrays only, so that it can be saved."""

    basis: np.ndarray
    mean: np.ndarray
    noise: np.ndarray  # slope, floor and low of the whitening
    spread: np.ndarray  # (model bands, spectrum bands)
    fill: np.ndarray  # for the bands not in use

    def __call__(self, components: np.ndarray) -> np.ndarray:
        """Spectra of (..., bands) in the reference's units, from (..., components)."""
        return NoiseModel(*self.noise).restore(components @ self.basis.T + self.mean) @ self.spread + self.fill


@dataclass(frozen=True, eq=False)
class Subspace:
    """Spectra are mixed into model bands, whitened, centred, and projected unless `basis` is None.

    A pixel's features are its components, then the root of the energy that the projection leaves out, which shows a
    material that the reference lacks, then zeros up to a multiple of 16 channels.
    """

    mix: np.ndarray  # (model bands, reference bands): selection and binning
    noise: NoiseModel
    whitened: bool
    mean: np.ndarray
    basis: np.ndarray | None  # (model bands, components), orthonormal

    @classmethod
    def fit(cls, spectra: np.ndarray, used: np.ndarray, settings: Settings) -> "Subspace":
        """From a sample of the reference's (pixels, bands), on the bands marked in `used`."""
        mix = binning(used, settings.binning)
        x = spectra[:, used] @ mix[:, used].T
        x = x[np.isfinite(x).all(1)]
        if len(x) < 16 or not len(mix):
            raise InputError(
                f"The reference has too little to go on: {len(x)} valid pixels in {len(mix)} usable bands. "
                "Check its no-data value and its bad-band list."
            )
        noise = estimate_noise(x)
        if settings.whiten:
            x = noise.whiten(x)
        mean, basis = x.mean(0), None
        if settings.components != "all":
            vectors = np.linalg.eigh((x - mean).T @ (x - mean))[1][:, ::-1][:, : settings.components]
            basis = vectors * np.where(vectors.sum(0) < 0, -1, 1)
        return cls(mix, noise, settings.whiten, mean, basis)

    @property
    def whitening(self) -> NoiseModel:
        return self.noise if self.whitened else NoiseModel.unit(len(self.mean))

    @property
    def used(self) -> np.ndarray:
        """Which of the reference's bands go in."""
        return self.mix.max(0) > 0

    @property
    def banded(self) -> bool:
        """Whether the features are the model's bands themselves."""
        return self.basis is None

    @property
    def components(self) -> int:
        return len(self.mean) if self.basis is None else self.basis.shape[1]

    @property
    def dimensions(self) -> int:
        """The channels that carry something."""
        return self.components + self.has_remainder

    @property
    def channels(self) -> int:
        return padded(self.dimensions)

    @property
    def has_remainder(self) -> bool:
        """Whether enough bands lie outside the subspace for their energy to say something."""
        return len(self.mean) >= self.components + 4

    def mixed(self, spectra: np.ndarray) -> np.ndarray:
        """The model's bands from the reference's, (pixels, bands). Bands not in use may hold NaN."""
        return spectra[:, self.used] @ self.mix[:, self.used].T

    def project(self, bands: np.ndarray) -> np.ndarray:
        """Components of values in the model's bands, (..., model bands), without the gate."""
        centred = self.whitening.whiten(bands) - self.mean
        return centred if self.basis is None else centred @ self.basis

    def expansion(self, shown: np.ndarray | None = None, fill: np.ndarray | None = None) -> Expansion:
        """To the reference's bands marked in `shown`, those not in use taken from `fill`; or else to model bands."""
        noise = self.whitening
        basis = np.eye(len(self.mean)) if self.basis is None else self.basis
        spread, rest = np.eye(len(self.mean)), np.zeros(len(self.mean))
        if shown is not None and fill is not None:
            spread, rest = (self.mix > 0)[:, shown].astype(float), np.where(self.used, 0, fill)[shown]
        return Expansion(basis, self.mean, np.stack([noise.slope, noise.floor, noise.low]), spread, rest)
