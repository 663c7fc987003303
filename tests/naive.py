"""Slow and obvious float64 versions of the kernels and the detectors. NaN marks a missing pixel."""

from itertools import product

import numpy as np

from streamcd.simd import aligned, padded


def as_features(values):
    """The float32 layout that the kernels take: zeros up to a multiple of 16 channels, all NaN where missing."""
    features = aligned((*values.shape[:-1], padded(values.shape[-1])))
    features[..., : values.shape[-1]] = values
    features[np.isnan(values).any(-1)] = np.nan
    return features


def with_holes(image):
    """A copy that lacks its first pixel, its last, and one inside."""
    image = image.copy()
    image[0, 0] = image[-1, -1] = image[len(image) // 2, image.shape[1] // 3] = np.nan
    return image


def present(image):
    pixels = image.reshape(-1, image.shape[-1]).astype(float)
    return pixels[np.isfinite(pixels).all(1)]


def moments(pixels):
    centred = pixels - pixels.mean(0)
    return pixels.mean(0), centred.T @ centred / len(pixels)


def mahalanobis(x, covariance):
    """Squared, of vectors (..., k) under one matrix or one each."""
    return np.einsum("...i,...ij,...j->...", x, np.linalg.inv(covariance), x)


def around(image, line, sample, reach):
    return present(image[max(line - reach, 0) : line + reach + 1, max(sample - reach, 0) : sample + reach + 1])


def shifted(image, down, right):
    """Pixel (i, j) of the result is pixel (i + down, j + right) of the image, or NaN."""
    edge = max(abs(down), abs(right))
    wide = np.pad(image, [(edge, edge)] * 2 + [(0, 0)] * (image.ndim - 2), constant_values=np.nan)
    return wide[edge + down :, edge + right :][: len(image), : image.shape[1]]


def lcra(score, fixed, moving, radius):
    """Resta 2.44. `moving` holds arrays with an entry a pixel, and `score(fixed, *moving)` gives a map."""
    shifts = product(range(-radius, radius + 1), repeat=2)
    best = np.fmin.reduce([score(fixed, *(shifted(array, *shift) for array in moving)) for shift in shifts])
    return np.where(np.isnan(score(fixed, *moving)), np.nan, best)


def angle(a, b):
    return np.arccos(np.clip((a * b).sum(-1) / np.sqrt((a * a).sum(-1) * (b * b).sum(-1)), -1, 1))


def pixelwise(name, before, after):
    """A detector of Resta 2.2 and 2.3 as a function of (z, y), under the statistics of these two images."""
    k, pixels = before.shape[2], present(np.concatenate([before, after], 2))
    mean, covariance = moments(pixels)
    differences = pixels[:, k:] - pixels[:, :k]
    radius = np.sqrt(mahalanobis(pixels - mean, covariance))
    kappa = np.mean(radius**3) / radius.mean()
    tails = kappa / (kappa - (2 * k + 1))

    def joint(z, y):
        return mahalanobis(np.concatenate([z, y], -1) - mean, covariance)

    def apart(z, y):
        return mahalanobis(z - mean[:k], covariance[:k, :k]) + mahalanobis(y - mean[k:], covariance[k:, k:])

    return {
        "cva": lambda z, y: np.linalg.norm(y - z, axis=-1),
        "sam": angle,
        "pcc": lambda z, y: angle(z - mean[:k], y - mean[k:]),
        "scm": lambda z, y: angle(z - mean[k:], y - mean[k:]),
        "dv": lambda z, y: mahalanobis(y - z, differences.T @ differences / len(pixels)),
        "jv": joint,
        "hacd": lambda z, y: joint(z, y) - apart(z, y),
        "ec-hacd": lambda z, y: (tails + joint(z, y)) / (tails + apart(z, y)),
    }[name]


def local_means(image, side):
    means = np.full(image.shape, np.nan)
    for at in zip(*np.nonzero(np.isfinite(image).all(2)), strict=True):
        means[at] = around(image, *at, side // 2).mean(0)
    return means


def shrunk(pixels, scene, prior):
    """The covariance of some pixels, joined by `prior` pixels' worth of the scene's, or enough to make it sound."""
    prior = max(prior, 1.5 * len(scene) - len(pixels))
    own = len(pixels) * moments(pixels)[1] if len(pixels) else 0
    return (own + prior * scene) / (len(pixels) + prior)


def cv_acd_l(model, tested, *, window=15, mean_window=3, shrinkage=0.0, radius=0, scene=None):
    """Resta 5.5 and 5.9, with the covariance about its own mean."""
    scene = moments(present(model))[1] if scene is None else scene
    inverses = np.empty((*model.shape, model.shape[2]))
    for at in np.ndindex(model.shape[:2]):
        prior = window**2 * shrinkage / (1 - shrinkage)
        inverses[at] = np.linalg.inv(shrunk(around(model, *at, window // 2), scene, prior))

    def score(y, means, inverses):
        return np.einsum("...i,...ij,...j->...", y - means, inverses, y - means)

    return lcra(score, tested, (local_means(model, mean_window), inverses), radius)


def cv_acd_sl(model, tested, *, mean_window=3, radius=0):
    """Resta 5.2 to 5.4, and 5.7."""
    means = local_means(model, mean_window)
    residuals = present(np.concatenate([model - means, tested], 2))[:, : model.shape[2]]
    covariance = residuals.T @ residuals / len(residuals)
    return lcra(lambda y, means: mahalanobis(y - means, covariance), tested, (means,), radius)


def blur(image, along, across):
    """Three taps each way; a missing neighbour is replaced by the pixel itself."""
    for weight, (down, right) in ((along, (1, 0)), (across, (0, 1))):
        steps = (np.nan_to_num(shifted(image, sign * down, sign * right) - image) for sign in (1, -1))
        image = image + weight * sum(steps)
    return image


def keys(distance):
    """The cubic convolution kernel of Keys (1981)."""
    d = np.abs(distance)
    return np.where(d <= 1, 1.5 * d**3 - 2.5 * d**2 + 1, np.where(d < 2, -0.5 * d**3 + 2.5 * d**2 - 4 * d + 2, 0))


def resample(image, row, col):
    """The edge is repeated up to one pixel out, and beside a hole the nearest pixel stands in."""
    height, width = image.shape[:2]
    if not (-1 <= row <= height and -1 <= col <= width):
        return np.full(image.shape[2], np.nan)
    rows, cols = np.floor(row) + np.arange(-1, 3), np.floor(col) + np.arange(-1, 3)
    patch = image[np.ix_(rows.clip(0, height - 1).astype(int), cols.clip(0, width - 1).astype(int))].astype(float)
    if np.isnan(patch).any():
        return image[int(np.clip(np.floor(row + 0.5), 0, height - 1)), int(np.clip(np.floor(col + 0.5), 0, width - 1))]
    return np.einsum("i,j,ijk->k", keys(rows - row), keys(cols - col), patch)
