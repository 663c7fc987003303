"""Iteratively reweighted multivariate alteration detection (Nielsen 2007), on pixels as rows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

_RIDGE = 1e-9  # of the largest variance: weaker directions are rounding error
_LEAST_VARIANCE = 1e-8  # of a MAD variate, so that identical images divide by no zero


@dataclass(frozen=True, eq=False)
class Alteration:
    """Canonical variates of two images, the best correlated first."""

    means: tuple[np.ndarray, np.ndarray]
    axes: tuple[np.ndarray, np.ndarray]  # (features, variates) each; a variate has unit variance
    correlations: np.ndarray

    def variates(self, before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (before - self.means[0]) @ self.axes[0], (after - self.means[1]) @ self.axes[1]

    def chi_square(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The sum of the squared MAD variates, each over its no-change variance."""
        first, second = self.variates(before, after)
        return (first - second) ** 2 @ (1 / np.maximum(2 * (1 - self.correlations), _LEAST_VARIANCE))


def fit_alteration(
    before: np.ndarray, after: np.ndarray, *, start: np.ndarray | None = None, iterations: int = 30
) -> Alteration:
    """Canonical correlation of (pixels, features) arrays, each pixel weighted by its chance of no change.

    `start` gives the first weights. From equal ones, a change that covers much of the image can pass for ground.
    """
    fit = _canonical(before, after, np.ones(len(before)) if start is None else start.astype(float))
    for _ in range(iterations - 1):
        if not (freedom := len(fit.correlations)):
            break
        weights = chdtrc(freedom, fit.chi_square(before, after))
        # Left alone, the weights can close in on a handful of pixels that happen to agree exactly.
        if weights.sum() < max(0.02 * len(weights), 4 * freedom):
            break
        earlier, fit = fit, _canonical(before, after, weights)
        if len(fit.correlations) != freedom:
            return earlier
        if np.abs(fit.correlations - earlier.correlations).max() < 1e-3:
            break
    return fit


def _canonical(before: np.ndarray, after: np.ndarray, weights: np.ndarray) -> Alteration:
    share = weights / weights.sum()
    means = share @ before, share @ after
    x, y = ((image - mean) * np.sqrt(share)[:, None] for image, mean in zip((before, after), means, strict=True))
    white_x, white_y = _whitener(x.T @ x), _whitener(y.T @ y)
    left, correlations, right = np.linalg.svd(white_x.T @ (x.T @ y) @ white_y, full_matrices=False)
    return Alteration(means, (white_x @ left, white_y @ right.T), correlations)


def _whitener(covariance: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > max(_RIDGE * variances.max(initial=0), 1e-24)
    return axes[:, kept] / np.sqrt(variances[kept])
