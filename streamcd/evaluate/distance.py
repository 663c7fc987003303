"""How far apart classes lie, as Liu measures kinds of change (Liu 2015, section 5.3.2)."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from streamcd.errors import InputError
from streamcd.evaluate.labels import as_labels


def _moments(pixels: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    values = np.asarray(pixels, float)
    values = values[:, None] if values.ndim == 1 else values.reshape(-1, values.shape[-1])
    values = values[np.isfinite(values).all(1)]
    if len(values) < 2:
        raise InputError(f"A Bhattacharyya distance needs two pixels with values in each class; one has {len(values)}.")
    return values.mean(0), np.atleast_2d(np.cov(values.T))


def _distance(first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]) -> float:
    gap = first[0] - second[0]
    spread = np.diag(first[1] + second[1]) + gap**2
    # A trace of noise keeps flat bands, and classes of fewer pixels than bands, finite.
    ridge = np.diag(1e-9 * np.where(spread > 0, spread, 1))
    one, other = first[1] + ridge, second[1] + ridge
    pooled = (one + other) / 2
    log_pooled, log_one, log_other = np.linalg.slogdet([pooled, one, other])[1]
    return float(gap @ np.linalg.solve(pooled, gap) / 8 + (log_pooled - (log_one + log_other) / 2) / 2)


def bhattacharyya_distance(first: ArrayLike, second: ArrayLike) -> float:
    """Between Gaussians fitted to two sets of (pixels, bands), or of plain values. Pixels with NaN are left out."""
    one, other = _moments(first), _moments(second)
    if one[0].shape != other[0].shape:
        raise InputError(f"The classes have {one[0].size} and {other[0].size} bands. Give both the same bands.")
    return _distance(one, other)


def mean_class_distance(features: ArrayLike, classes: ArrayLike) -> float:
    """The mean Bhattacharyya distance over all pairs of change classes; NaN with fewer than two of them.

    `features` is (..., bands), such as after minus before, and `classes` (...). Classes of one pixel are left out.
    """
    values = np.asarray(features)
    labels = as_labels(classes, values.shape[:-1], "The class map")
    labels[~np.isfinite(values).all(-1)] = 0
    names, sizes = np.unique(labels[labels > 0], return_counts=True)
    moments = [_moments(values[labels == name]) for name in names[sizes > 1]]
    distances = [_distance(one, other) for one, other in combinations(moments, 2)]
    return float(np.mean(distances)) if distances else np.nan
