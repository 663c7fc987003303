"""Running scene statistics of aligned pairs, which follow the flight and ignore what changed."""

import numpy as np

_EVERY = 32  # lines between updates
_MEMORY = 512  # lines after which a pixel's weight has fallen to 1 / e
_FIRST_SAMPLE = 12_000  # pixels
_SAMPLE = 768
_TRIM = 6  # steps from the median of log oddness to its upper quartile, after which a pixel is left out


class PairMoments:
    """Mean and covariance of the stacked vector (reference, flight), each of `dimensions` values.

    The first lines given set them, and a sample of later ones updates them. If `robust`, a pixel whose two halves are
    each plausible but do not belong together is left out; if not, all the first pixels count.
    """

    def __init__(self, dimensions: int, *, robust: bool = True) -> None:
        self.dimensions, self._robust = dimensions, robust
        self.mean, self.covariance = np.zeros(2 * dimensions), np.eye(2 * dimensions)
        self.sample = np.zeros((0, 2 * dimensions))  # the pixels of the last update
        self.cutoff = np.inf  # of `oddness`, past which a pixel is taken for a change
        self._sums = np.zeros((2 * dimensions + 1,) * 2)
        self._waiting: list[np.ndarray] = []
        self._lines = 0

    @property
    def ready(self) -> bool:
        return bool(self._sums[-1, -1])

    def update(self, before: np.ndarray, after: np.ndarray) -> bool:
        """Take lines of (lines, samples, channels). Returns whether the statistics moved."""
        lines, samples = before.shape[:2]
        scale = max(self.dimensions // 32, 1)
        if self.ready:
            step = _EVERY * samples // (_SAMPLE * scale) | 1
        else:
            step = lines * samples // (_FIRST_SAMPLE * scale) | 1 if self._robust else 1
        picked = np.s_[self._lines * 7 % step :: step, : self.dimensions]
        halves = [image.reshape(lines * samples, -1)[picked] for image in (before, after)]
        self._waiting.append(np.concatenate(halves, 1, dtype=float))
        self._lines += lines
        if self.ready and self._lines < _EVERY:
            return False
        pixels = np.concatenate(self._waiting)
        pixels = pixels[np.isfinite(pixels.sum(1))]
        lines, self._waiting, self._lines = self._lines, [], 0
        if len(pixels) < 16:
            return False
        self._add(pixels, lines)
        return True

    def distances(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Squared Mahalanobis distances of stacked pixels: joint, of the reference alone, of the flight alone."""
        k, centred = self.dimensions, pixels - self.mean
        joint = (centred @ whitener(self.covariance)) ** 2
        return joint.sum(1), joint[:, :k].sum(1), ((centred[:, k:] @ whitener(self.covariance[k:, k:])) ** 2).sum(1)

    def oddness(self, pixels: np.ndarray) -> np.ndarray:
        """High where a pair is less likely than its more ordinary half."""
        joint, first, second = self.distances(pixels)
        return (joint + 2 * self.dimensions) / (2 * np.minimum(first, second) + 2 * self.dimensions)

    def _add(self, pixels: np.ndarray, lines: int) -> None:
        first = not self.ready
        earlier = self._sums * np.exp(-lines / _MEMORY)
        self.sample = pixels
        if first:
            self._settle(earlier, pixels, lines / len(pixels))
        for _ in range((3 if first else 1) if self._robust else 1 - first):
            kept = pixels
            if self._robust:
                oddness = self.oddness(pixels)
                ranks = len(pixels) // 2, 3 * len(pixels) // 4
                middle, upper = np.partition(oddness, ranks)[list(ranks)]
                self.cutoff = float(middle * (upper / middle) ** _TRIM)
                kept = pixels[oddness <= self.cutoff]
            self._settle(earlier, kept, lines / len(pixels))

    def _settle(self, earlier: np.ndarray, pixels: np.ndarray, weight: float) -> None:
        extended = np.concatenate([pixels, np.ones((len(pixels), 1))], 1)
        self._sums = earlier + weight * (extended.T @ extended)
        second = self._sums / self._sums[-1, -1]
        self.mean = second[-1, :-1]
        covariance = second[:-1, :-1] - np.outer(self.mean, self.mean)
        # Identical images and constant bands must still factorise.
        spread = np.diag(second)[:-1]
        self.covariance = covariance + np.diag(1e-10 * spread + 1e-13 * spread.mean() + 1e-30)


def whitener(covariance: np.ndarray) -> np.ndarray:
    """The upper triangular W for which x @ W has unit covariance."""
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


def power(covariance: np.ndarray, exponent: float) -> np.ndarray:
    """A symmetric power of a covariance matrix."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent @ vectors.T
