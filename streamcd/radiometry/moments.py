"""Running scene statistics of aligned pairs, which follow the flight and ignore what changed."""

import math

import numpy as np

_EVERY = 32  # lines between looks at the flight
_REFIT = 96  # lines between updates of the statistics, while they fit
_MEMORY = 512  # lines after which a pixel's weight has fallen to 1 / e
_FIRST_SAMPLE = 6000  # pixels
_SAMPLE = 512
_TRIM = 6  # steps from the median of log oddness to its upper quartile, after which a pixel is left out
_RISE = 1.25  # the most that the cutoff grows at one look, so that a wide change cannot let itself in
_UPSET = 0.6  # with this share left out, it is the light that has changed
_STALE = 1.5  # a factor by which distances or the cutoff have moved, past which an update cannot wait


class PairMoments:
    """Mean and covariance of the stacked vector (reference, flight), each of `dimensions` values.

    The first lines given set them, and a sample of later ones updates them. If `robust`, a pixel whose two halves are
    each plausible but do not belong together is left out, and the statistics start afresh when most pixels are such.
    If not, all the first pixels count.
    """

    def __init__(self, dimensions: int, *, robust: bool = True) -> None:
        self.dimensions, self._robust = dimensions, robust
        self.mean, self.covariance = np.zeros(2 * dimensions), np.eye(2 * dimensions)
        self.sample = np.zeros((0, 2 * dimensions))  # the pixels of the last look
        self.cutoff = np.inf  # of `oddness`, past which a pixel is taken for a change
        self._steady = np.inf  # the same for what is learnt; it follows `cutoff` slowly
        self._whiteners = np.eye(2 * dimensions), np.eye(dimensions)  # of the stacked vector, and of the flight
        self._sums = np.zeros((2 * dimensions + 1,) * 2)
        self._waiting: list[np.ndarray] = []
        self._lines = self._unfitted = 0  # since the last look, and since the last update

    @property
    def ready(self) -> bool:
        return bool(self._sums[-1, -1])

    def update(self, before: np.ndarray, after: np.ndarray) -> bool:
        """Take lines of (lines, samples, channels). Returns whether the statistics moved."""
        lines, samples = before.shape[:2]
        scale = max(self.dimensions // 16, 1)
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
        self.sample = pixels
        if self.ready:
            return self._follow(pixels, lines)
        self._start(pixels, lines)
        return True

    def distances(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Squared Mahalanobis distances of stacked pixels: joint, of the reference alone, of the flight alone."""
        k, centred = self.dimensions, pixels - self.mean
        both = centred @ self._whiteners[0]
        first, second = _energy(both[:, :k]), _energy(centred[:, k:] @ self._whiteners[1])
        return first + _energy(both[:, k:]), first, second

    def oddness(self, pixels: np.ndarray) -> np.ndarray:
        """High where a pair is less likely than its more ordinary half."""
        return self._oddness(*self.distances(pixels))

    def _oddness(self, joint: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (joint + 2 * self.dimensions) / (2 * np.minimum(first, second) + 2 * self.dimensions)

    def _start(self, pixels: np.ndarray, lines: int) -> None:
        """Once in the covariance, a wide change looks ordinary. So the first round takes only pairs that are alike."""
        earlier, weight = 1e-4 * self._sums, lines / len(pixels)
        enough = self._robust and len(pixels) >= 8 * self.dimensions
        kept = pixels[_alike(pixels)] if enough else pixels
        for _ in range(3 if self._robust else 0):
            self._sums = earlier + weight * _products(kept)
            self._refit()
            oddness = self.oddness(pixels)
            self.cutoff = self._steady = _cutoff(oddness)
            kept = pixels[oddness <= self.cutoff]
        self._sums = earlier + weight * _products(kept)
        self._refit()

    def _follow(self, pixels: np.ndarray, lines: int) -> bool:
        kept, stale = pixels, False
        if self._robust:
            distances = self.distances(pixels)
            oddness = self._oddness(*distances)
            if np.mean(oddness > self._steady) > _UPSET and len(pixels) >= 16 * self.dimensions:
                self._start(pixels[len(pixels) // 3 :], lines)  # the first lines may still be in the old light
                return True
            own, was = _cutoff(oddness), self.cutoff
            self._steady = min(max(own, self._steady / _RISE), self._steady * _RISE)
            self.cutoff = max(own, self._steady)
            ordinary = oddness <= self._steady
            kept = pixels[ordinary]
            stale = distances[0] @ ordinary > _STALE * 2 * self.dimensions * len(kept)  # new ground
            stale |= max(was / self.cutoff, self.cutoff / was) > _STALE
        self._sums = self._sums * math.exp(-lines / _MEMORY) + lines / len(pixels) * _products(kept)
        self._unfitted += lines
        if stale or self._unfitted >= min(_REFIT, self._sums[-1, -1] / 2):
            self._refit()
        return not self._unfitted

    def _refit(self) -> None:
        second, k = self._sums / self._sums[-1, -1], self.dimensions
        self.mean = second[-1, :-1]
        covariance = second[:-1, :-1] - np.outer(self.mean, self.mean)
        # Identical images and constant bands must still factorise.
        spread = np.diag(second)[:-1]
        self.covariance = covariance + np.diag(1e-10 * spread + 1e-13 * spread.mean() + 1e-30)
        self._whiteners = whitener(self.covariance), whitener(self.covariance[k:, k:])
        self._unfitted = 0


def _energy(rows: np.ndarray) -> np.ndarray:
    return np.einsum("pk,pk->p", rows, rows)


def _products(pixels: np.ndarray) -> np.ndarray:
    """Sums of products, with the plain sums and the count in the last row and column."""
    extended = np.concatenate([pixels, np.ones((len(pixels), 1))], 1)
    return extended.T @ extended


def _cutoff(oddness: np.ndarray) -> float:
    ranks = len(oddness) // 2, 3 * len(oddness) // 4
    middle, upper = np.partition(oddness, ranks)[list(ranks)]
    return float(middle * (upper / middle) ** _TRIM)


def _alike(pixels: np.ndarray) -> np.ndarray:
    """Marks the three quarters of stacked pixels whose halves differ least, each value against its usual range."""

    def standard(values: np.ndarray) -> np.ndarray:
        low, middle, high = np.quantile(values[:: len(values) // 500 + 1], [0.15, 0.5, 0.85], axis=0)
        return (values - middle) / np.maximum(high - low, 1e-30)

    before, after = np.split(standard(pixels), 2, axis=1)
    misfit = _energy(standard(after - before))
    return misfit <= np.quantile(misfit, 0.75)


def whitener(covariance: np.ndarray) -> np.ndarray:
    """The upper triangular W for which x @ W has unit covariance."""
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


def power(covariance: np.ndarray, exponent: float) -> np.ndarray:
    """A symmetric power of a covariance matrix."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent @ vectors.T
