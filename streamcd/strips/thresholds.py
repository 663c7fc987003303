"""Thresholds of a change magnitude."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

_BINS = 1024


@dataclass(frozen=True, eq=False)
class Mixture:
    """Two Gaussians: no change, then change."""

    shares: np.ndarray
    means: np.ndarray
    deviations: np.ndarray

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """(2, n), each weighted by its share."""
        scaled = (values - self.means[:, None]) / self.deviations[:, None]
        return np.log(self.shares / self.deviations)[:, None] - scaled**2 / 2

    def threshold(self) -> float:
        """The least value above the mean of no change at which change is the likelier."""
        values = np.linspace(self.means[0], min(self.means[1], self.means[0] + 12 * self.deviations[0]), 2048)
        quiet, changed = self.log_densities(values)
        return float(values[np.argmax(changed > quiet) if (changed > quiet).any() else -1])


def fit_mixture(magnitude: np.ndarray) -> Mixture:
    """Expectation maximisation on the histogram (Bruzzone and Fernandez Prieto 2000)."""
    values, counts = _histogram(magnitude)
    low, middle = np.quantile(magnitude, [0.1, 0.4])
    upper = values > min(middle + 2.5 * (middle - low), values[-2:].mean())
    membership = np.stack([~upper, upper]).astype(float)
    least = max(1e-3 * middle, 1e-9 * values[-1], 1e-30)
    for _ in range(200):
        weights = membership * counts + 1e-30
        sizes = weights.sum(1)
        means = weights @ values / sizes
        deviations = np.sqrt((weights * (values - means[:, None]) ** 2).sum(1) / sizes)
        mixture = Mixture(sizes / sizes.sum(), means, np.maximum(deviations, least))
        densities = mixture.log_densities(values)
        earlier, membership = membership, np.exp(densities - np.logaddexp(*densities))
        if np.abs(membership - earlier)[0] @ counts < 1e-5 * len(magnitude):
            break
    return mixture


def bayes_border(magnitude: np.ndarray) -> float:
    return fit_mixture(magnitude).threshold()


def fuzzy_border(magnitude: np.ndarray) -> float:
    """Where the memberships of two fuzzy c-means clusters, with fuzzifier 2, are equal (Bezdek 1981)."""
    values, counts = _histogram(magnitude)
    centres = values[[0, -1]]
    for _ in range(200):
        distances = (values - centres[:, None]) ** 2 + 1e-30
        weights = (distances[::-1] / distances.sum(0)) ** 2 * counts
        earlier, centres = centres, weights @ values / weights.sum(1)
        if np.allclose(centres, earlier, rtol=1e-6, atol=0):
            break
    return float(centres.mean())


def chance_for(pixels: int) -> float:
    """A chance for one pixel so small that hardly any image of this size has a false alarm."""
    return 1e-4 / max(pixels, 10_000)


def noise_ceiling(magnitude: np.ndarray, chance: float, *, averaged: float = 1) -> float:
    """The magnitude that noise alone passes with the given chance, after `averaged` squares of it are averaged.

    Squared noise is taken as a scaled chi-square variable, fitted to the lower half of the magnitudes.
    """
    low, middle = np.quantile(magnitude, [0.1, 0.5]).astype(float) ** 2
    freedoms = np.geomspace(1, 1e4, 200)
    ratios = chdtri(freedoms, 0.9) / chdtri(freedoms, 0.5)
    freedom = np.interp(low / middle, ratios, freedoms) if middle > 0 else 1
    return float(np.sqrt(middle / chdtri(freedom, 0.5) * chdtri(freedom * averaged, chance) / averaged))


def _histogram(magnitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(mean, count) of the occupied bins. Bins widen with the value, so an outlier does not blur the rest."""
    place = np.arcsinh(magnitude / max(float(np.median(magnitude)), 1e-6 * float(magnitude.max()), 1e-30))
    bins = ((place - place.min()) * (_BINS / max(float(np.ptp(place)), 1e-30))).astype(np.intp)
    counts = np.bincount(bins)
    used = counts > 0
    return np.bincount(bins, magnitude)[used] / counts[used], counts[used]
