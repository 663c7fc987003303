"""Signal-dependent noise, estimated from the image itself (HYNPE: Acito, Diani and Corsini 2011)."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from streamcd.errors import InputError

_QUIETEST = 2e-4  # noise, as a share of a band's level: resampled or synthetic bands predict each other exactly
_LEAST_SHARE = 0.02  # of either kind of noise, which keeps the square root well conditioned in float32


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Each band's noise variance: `floor` up to the signal `low`, and rising by `slope` from there."""

    slope: np.ndarray
    floor: np.ndarray
    low: np.ndarray

    @classmethod
    def unit(cls, bands: int) -> "NoiseModel":
        """The model under which whitening changes nothing."""
        return cls(np.zeros(bands), np.ones(bands), np.zeros(bands))

    def variance(self, signal: np.ndarray) -> np.ndarray:
        """Of the noise on signals of (..., bands)."""
        return self.floor + self.slope * np.maximum(signal - self.low, 0)

    def whiten(self, signal: np.ndarray) -> np.ndarray:
        """The integral of 1 / sigma from `low`: a square root that leaves noise of unit variance at every level."""
        return 2 * (signal - self.low) / (np.sqrt(self.variance(signal)) + np.sqrt(self.floor))

    def restore(self, whitened: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""
        return self.low + whitened * np.sqrt(self.floor) + self.slope * np.maximum(whitened, 0) ** 2 / 4

    def weakest(self, snr: float) -> np.ndarray:
        """Each band's least value whose estimated power ratio, value² / variance - 1, reaches `snr` (Resta 4.7)."""
        flat = np.sqrt((snr + 1) * self.floor)
        half = (snr + 1) * self.slope / 2
        rising = half + np.sqrt(np.maximum(half**2 + (snr + 1) * (self.floor - self.slope * self.low), 0))
        return np.where(flat <= self.low, flat, rising)


def gate_snr(pf: float, pd: float) -> float:
    """The power ratio at which a signal is detected with chance `pd`, and noise with chance `pf` (Resta 4.6)."""
    return (NormalDist().inv_cdf(pd) - NormalDist().inv_cdf(pf)) ** 2


def estimate_noise(pixels: np.ndarray) -> NoiseModel:
    """Fit the noise of spectra of (..., bands); those that hold a NaN are left out.

    Each band is regressed on the others. The prediction stands for the signal and the residual for the noise, and
    variance = a x signal + b is fitted to the two by maximum likelihood.
    """
    x = np.asarray(pixels, float).reshape(-1, np.shape(pixels)[-1])
    x = x[np.isfinite(x).all(1)]
    count, bands = x.shape
    if count < 2:
        raise InputError(f"Noise cannot be estimated from {count} valid pixels. Give a larger image.")
    centred = x - x.mean(0)
    least = np.maximum(_QUIETEST**2 * np.mean(x**2, 0), 1e-30)
    covariance = centred.T @ centred / count + np.diag(least)
    if count < 2 * bands or bands < 3:  # too few to regress: a guess from the bands' spread
        return NoiseModel(np.zeros(bands), np.maximum(np.diag(covariance) / 100, least), x.min(0))

    precision = np.linalg.inv(covariance)
    residual = centred @ (precision / np.diag(precision))
    signal = x - residual
    unbiased = count / (count - bands)
    power = residual**2 * unbiased * _own_share(covariance, unbiased / np.diag(precision), count)
    low = np.quantile(signal[:: max(count // 2000, 1)], 0.002, axis=0)
    slope, floor = _fit_line(np.maximum(signal - low, 0), power, least)
    return NoiseModel(slope, floor, low)


def _own_share(covariance: np.ndarray, residual_variance: np.ndarray, count: int) -> np.ndarray:
    """The part of each residual that is the band's own noise, and not that of the bands that predict it."""
    share = np.ones(len(covariance))
    noise_edge = 1.2 * (1 + np.sqrt(len(covariance) / count)) ** 2  # past the largest eigenvalue of pure noise
    for _ in range(2):
        sigma = np.sqrt(residual_variance * share)
        values, vectors = np.linalg.eigh(covariance / np.outer(sigma, sigma))
        strong = values > noise_edge
        share = np.maximum(1 - vectors[:, strong] ** 2 @ (1 - 1 / values[strong]), 0.4)
    return share


def _fit_line(signal: np.ndarray, power: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fisher scoring for Gaussian residuals whose variance is linear in the signal: (slope, floor) of each band."""
    level = np.maximum(signal.mean(0), 1e-15)
    typical = np.maximum(power.mean(0), least)
    x, y = (signal / level).astype(np.float32), (power / typical).astype(np.float32)
    slope, floor = np.zeros((2, len(level)), np.float32) + 0.5
    one, ratio, scaled = np.empty((3, *x.shape), np.float32)  # 1, y and x, each over the variance
    for _ in range(4):
        np.reciprocal(np.add(np.multiply(x, slope, out=one), floor, out=one), out=one)
        np.minimum(np.multiply(y, one, out=ratio), 20, out=ratio)  # rare materials are not noise
        np.multiply(x, one, out=scaled)
        terms = (one, one), (one, scaled), (scaled, scaled), (one, ratio), (scaled, ratio)
        w, wx, wxx, wy, wxy = (np.einsum("pb,pb->b", a, b) / len(x) for a, b in terms)
        slope = np.maximum((w * wxy - wx * wy) / np.maximum(w * wxx - wx**2, 1e-12), _LEAST_SHARE)
        floor = np.maximum((wy - slope * wx) / w, _LEAST_SHARE)
        slope = np.maximum((wxy - floor * wx) / np.maximum(wxx, 1e-12), _LEAST_SHARE)
    return slope * typical / level, np.maximum(floor * typical, least)
