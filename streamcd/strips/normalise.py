"""Relative radiometric normalisation on IR-MAD's no-change pixels (Canty and Nielsen 2008)."""

from dataclasses import dataclass

import numpy as np

from streamcd.strips.mad import fit_alteration
from streamcd.strips.moments import leading_components, thin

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
    so noise in either one does not bias it. Images that share none differ by an offset alone.
    """
    known = np.isfinite(before) & np.isfinite(after)
    x, y = (np.where(known, image, 0).astype(float) for image in (before, after))
    if not known.all():
        x, y = (np.where(known, image, image.sum(0) / np.maximum(known.sum(0), 1)) for image in (x, y))
    reduced = leading_components(x, _COMPONENTS), leading_components(y, _COMPONENTS)
    fit = fit_alteration(*reduced, start=_closest_half(x, y))
    statistic = fit.chi_square(*reduced)
    quiet = statistic <= np.median(statistic)
    shared = np.add(*fit.variates(*reduced))[:, fit.correlations > _SHARED]
    gain = np.ones(x.shape[1])
    for _ in range(2):
        if shared.size and quiet.sum() > 10 * shared.shape[1]:
            ground = np.linalg.qr(shared[quiet] - shared[quiet].mean(0))[0]
            gain = _gains(_contrast(x[quiet], ground), _contrast(y[quiet], ground), ground.shape[1])
        offset = x[quiet].mean(0) - gain * y[quiet].mean(0)
        # The quietest half may be all of one land cover. Every pixel that fits gives the gain a longer lever.
        misfit = np.square(gain * y + offset - x)
        misfit = np.sqrt(misfit @ (1 / (misfit[quiet].mean(0) + 1e-60)))
        low, middle = np.quantile(misfit, [0.1, 0.5])
        quiet = misfit <= middle + 2 * (middle - low)
    return Normalisation(gain.astype(np.float32), offset.astype(np.float32))


def _closest_half(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The pixels that agree best once each band is standardised over those same pixels.

    A large change can draw that search to itself, so it also starts from each third of the image.
    """
    x, y = (image[:, :: -(-image.shape[1] // 12)] for image in (x, y))
    scale, thirds = x.std(0) + 1e-30, np.arange(len(x)) * 3 // len(x)
    best, least = thirds >= 0, np.inf
    for quiet in (best, thirds == 0, thirds == 1, thirds == 2):
        for _ in range(5):
            first, second = thin(x[quiet], 1000), thin(y[quiet], 1000)
            gain = first.std(0) / (second.std(0) + 1e-30)
            misfit = gain * y - x - np.median(gain * second - first, 0)
            distances = np.abs(misfit) @ (1 / scale)
            quiet = distances <= np.median(distances)
        if np.median(distances) < least:
            best, least = quiet, np.median(distances)
    return best


def _gains(before: np.ndarray, after: np.ndarray, patterns: int) -> np.ndarray:
    """Ratios of contrast, each drawn towards that of the whole spectrum by as much as it is uncertain."""
    (signal_x, noise_x), (signal_y, noise_y) = before, after
    ratios = np.log(signal_x / signal_y) / 2
    noisiness = noise_x / signal_x + noise_y / signal_y
    clear = noisiness < 0.02
    if not clear.any():
        return np.ones(len(ratios))
    overall, errors = np.median(ratios[clear]), noisiness / patterns + 10 * noisiness**2
    variety = max(np.mean((ratios - overall) ** 2 - 2 * errors, where=clear), 0)
    return np.exp(overall + (ratios - overall) * variety / (variety + errors + 1e-30))


def _contrast(image: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """(2, bands): the energy along orthonormal patterns of the ground, and what noise alone would put there."""
    centred = image - image.mean(0)
    signal = np.square(ground.T @ centred).sum(0)
    rest = np.maximum(np.square(centred).sum(0) - signal, 0)
    return np.array([signal, rest * ground.shape[1] / len(image)]) + 1e-12 * signal.max() + 1e-60
