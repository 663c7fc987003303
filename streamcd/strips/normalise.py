"""Relative radiometric normalisation on IR-MAD's no-change pixels (Canty and Nielsen 2008)."""

from dataclasses import dataclass

import numpy as np

from streamcd.strips.mad import fit_alteration
from streamcd.strips.moments import leading_components

_COMPONENTS = 6  # of each image, for IR-MAD
_SHARED = 0.6  # the least canonical correlation of a variate that shows the ground rather than noise


@dataclass(frozen=True, eq=False)
class Normalisation:
    """gain * after + offset is in the units and the light of the earlier image. One value a band."""

    gain: np.ndarray
    offset: np.ndarray


def fit_normalisation(before: np.ndarray, after: np.ndarray) -> Normalisation:
    """Fit on a sample of (pixels, bands). A band with gaps is fitted where it has data.

    A band's gain is the ratio of its contrasts in the two images. Only the contrast that the images share counts,
    so noise in either one does not bias it; a band with next to none takes the gain of the whole spectrum.
    """
    known = np.isfinite(before) & np.isfinite(after)
    x, y = (np.where(known, image, 0).astype(float) for image in (before, after))
    if not known.all():
        x, y = (np.where(known, image, image.sum(0) / np.maximum(known.sum(0), 1)) for image in (x, y))
    reduced = leading_components(x, _COMPONENTS), leading_components(y, _COMPONENTS)
    fit = fit_alteration(*reduced)
    statistic = fit.chi_square(*reduced)
    quiet = statistic <= np.median(statistic)
    x, y = x[quiet], y[quiet]
    shared = sum(fit.variates(reduced[0][quiet], reduced[1][quiet]))[:, fit.correlations > _SHARED]
    gain = np.ones(x.shape[1])
    if shared.size and len(x) > 10 * shared.shape[1]:
        ground = np.linalg.qr(shared - shared.mean(0))[0]
        (signal_x, noise_x), (signal_y, noise_y) = _contrast(x, ground), _contrast(y, ground)
        clear = (signal_x > 100 * noise_x) & (signal_y > 100 * noise_y)
        if clear.any():
            overall = np.median(signal_x[clear] / signal_y[clear])
            doubt = 25 * (noise_y + noise_x / overall) + 1e-12 * signal_y.max()
            gain = np.sqrt((signal_x + overall * doubt) / (signal_y + doubt))
    return Normalisation(gain.astype(np.float32), (x.mean(0) - gain * y.mean(0)).astype(np.float32))


def _contrast(image: np.ndarray, ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's energy along orthonormal patterns of the ground, and what noise alone would put there."""
    centred = image - image.mean(0)
    signal = np.square(ground.T @ centred).sum(0)
    rest = np.maximum(np.square(centred).sum(0) - signal, 0)
    return signal, rest * ground.shape[1] / len(image)
