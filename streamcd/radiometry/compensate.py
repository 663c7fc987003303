"""Bring the reference into the flight's light (Schaum and Stocker 1998, 2004; Resta 2.5)."""

import numpy as np

from streamcd.radiometry.affine import Affine
from streamcd.radiometry.moments import PairMoments, power


def chronochrome(covariance: np.ndarray) -> np.ndarray:
    """The least-squares map from reference to flight, from their stacked covariance: flight = reference @ map."""
    k = len(covariance) // 2
    return np.linalg.solve(covariance[:k, :k], covariance[:k, k:])


def equalise(covariance: np.ndarray) -> np.ndarray:
    """The map that gives the reference the flight's covariance. It does not rely on registration."""
    k = len(covariance) // 2
    return power(covariance[:k, :k], -0.5) @ power(covariance[k:, k:], 0.5)


class Compensator:
    """Applies one of the two maps, as the running statistics give it."""

    def __init__(self, method: str, dimensions: int, *, robust: bool = True) -> None:
        self._fit = {"chronochrome": chronochrome, "equalise": equalise}[method]
        self._moments = PairMoments(dimensions, robust=robust)
        self._map = Affine(np.eye(dimensions))

    def __call__(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """`before` in the light of `after`; all are (lines, samples, channels)."""
        if self._moments.update(before, after):
            self._map = Affine(self._fit(self._moments.covariance), *np.split(self._moments.mean, 2))
        return self._map(before)
