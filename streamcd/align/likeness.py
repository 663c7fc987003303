"""What the flight's texture and the reference's have in common, whatever mixes their channels.

Canonical correlation (Hotelling 1936) of matched pixels, as a running estimate. A channel that only one image shows,
such as noise or a crop that has changed, gets no weight.
"""

from typing import NamedTuple

import numpy as np

from streamcd.simd import LANES, aligned

_MEMORY = 6000.0  # pixels
_RIDGE = 1e-5
_HIGHEST = 0.995  # squared correlation; interpolation is never better than this


class Likeness(NamedTuple):
    """Both images in canonical channels of unit variance, as kernels take them. All float32."""

    flight: np.ndarray  # (LANES, LANES): canonical = features @ flight
    reference: np.ndarray
    correlation: np.ndarray  # (LANES,)


class Moments:
    """Second moments of matched pixels, which forget the old ones."""

    def __init__(self, components: int) -> None:
        self._components = components
        self._sums = np.zeros((2 * LANES, 2 * LANES))
        self._count = 0.0

    def add(self, pairs: np.ndarray, count: float) -> None:
        """Take (n, 2 * LANES) flight then reference features, less their local means, that weigh `count` in all."""
        kept = np.exp(-count / _MEMORY)
        self._sums = kept * self._sums + pairs.T @ pairs
        self._count = kept * self._count + count

    def likeness(self) -> Likeness:
        k = self._components
        moments = self._sums / max(self._count, 1.0)
        flight, reference = whitener(moments[:k, :k]), whitener(moments[LANES : LANES + k, LANES : LANES + k])
        left, correlation, right = np.linalg.svd(flight.T @ moments[:k, LANES : LANES + k] @ reference)
        chance = min(4 * k / max(self._count, 1.0), 0.5)  # the squared correlation that unrelated pixels reach
        found = Likeness(aligned((LANES, LANES)), aligned((LANES, LANES)), aligned((LANES,)))
        found.flight[:k, :k], found.reference[:k, :k] = flight @ left, reference @ right.T
        found.correlation[:k] = np.sqrt(np.clip((correlation**2 - chance) / (1 - chance), 0, _HIGHEST))
        return found


def whitener(covariance: np.ndarray) -> np.ndarray:
    """W with W.T @ covariance @ W = I. Each channel loses what the ones before it explain; a constant one gives 0."""
    spread = np.sqrt(np.diag(covariance))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-6 * spread.max() + 1e-30)
    correlation = covariance * np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
    return scale[:, None] * np.linalg.inv(np.linalg.cholesky(correlation)).T
