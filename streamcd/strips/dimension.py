"""Virtual dimensionality: how many distinct spectra a set of (pixels, bands) holds.

A signal raises an eigenvalue of the correlation matrix above that of the covariance matrix; noise leaves them equal.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from streamcd.strips.moments import principal_axes


def hfc(pixels: np.ndarray, *, pfa: float = 1e-3) -> int:
    """The eigenvalue pairs that differ, by a Neyman-Pearson test (Harsanyi, Farrand and Chang 1993)."""
    gaps, deviations = _gaps(pixels)
    return max(int((gaps > ndtri(1 - pfa) * deviations).sum()), 1)


def nwhfc(pixels: np.ndarray, *, pfa: float = 1e-3) -> int:
    """HFC after noise whitening; a band's noise is what the others cannot predict (Chang and Du 2004)."""
    variances, axes = principal_axes(pixels)
    precisions = np.square(axes) @ (1 / np.maximum(variances, 1e-10 * variances[0] + 1e-30))
    return hfc(pixels * np.sqrt(precisions), pfa=pfa)


def elm(pixels: np.ndarray) -> int:
    """Eigenvalue likelihood maximisation (Luo, Chanussot, Doute and Zhang 2013), on values scaled to at most 1.

    The count is the one that leaves the likeliest tail of pairs that differ by noise alone.
    """
    gaps, deviations = _gaps(pixels / max(float(np.abs(pixels).max()), 1e-30))
    likelihoods = -((gaps / deviations) ** 2) / 2 - np.log(deviations)
    return max(int(np.r_[np.cumsum(likelihoods[::-1])[::-1], 0].argmax()), 1)


def _gaps(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The differences between the two sets of eigenvalues, and their standard deviations under noise alone."""
    correlation, covariance = principal_axes(pixels, centre=False)[0], principal_axes(pixels)[0]
    deviations = np.sqrt(2 / len(pixels) * (correlation**2 + covariance**2))
    return correlation - covariance, np.maximum(deviations, 1e-12 * correlation[0] + 1e-30)


COUNTERS: dict[str, Callable[[np.ndarray], int]] = {"hfc": hfc, "nwhfc": nwhfc, "elm": elm}
