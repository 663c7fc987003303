"""Remove what each detector column adds to every line.

With the reference under the flight, a stripe is the part of their difference that stays in one column. The scene
cancels, so a road along the track is not mistaken for one.
"""

import numpy as np

from streamcd.simd import LANES, aligned, kernel, load, splat, store, total

_EVERY = 64  # lines between updates
_MEMORY = 1024  # lines
_RUN = 8  # lines in a row that go to the same half of the evidence
_NEIGHBOURS = 4  # on each side; what they share is light or haze


@kernel
def _accumulate(
    before: np.ndarray, after: np.ndarray, scale: np.ndarray, first: int, sums: np.ndarray, weights: np.ndarray
) -> None:
    """Add every other line's differences to its half's column sums, the large ones with little weight."""
    lines, samples, channels = before.shape
    for line in range(first % 2, lines, 2):
        half = (first + line) // _RUN % 2
        for sample in range(samples):
            energy = splat(0)
            for k in range(0, channels, LANES):
                scaled = (load(after, (line, sample, k)) - load(before, (line, sample, k))) * load(scale, k)
                energy += scaled * scaled
            weight = np.float32(1) / (np.float32(1) + total(energy))
            if weight > 0:
                weights[half, sample] += weight
                for k in range(0, channels, LANES):
                    difference = load(after, (line, sample, k)) - load(before, (line, sample, k))
                    store(sums, (half, sample, k), load(sums, (half, sample, k)) + difference * weight)


@kernel
def _stand_out(sums: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Each column's mean difference less that of its neighbours; near 0 for a column seldom seen."""
    samples, channels = sums.shape
    doubt = np.float32(0.1) * weights.mean() + np.float32(1e-6)
    for sample in range(samples):
        low, high = max(sample - _NEIGHBOURS, 0), min(sample + _NEIGHBOURS + 1, samples)
        for k in range(0, channels, LANES):
            around, weight = splat(0), np.float32(1e-6)
            for other in range(low, high):
                around += load(sums, (other, k))
                weight += weights[other]
            own = load(sums, (sample, k)) - around * (weights[sample] / weight)
            store(out, (sample, k), own * (np.float32(1) / max(weights[sample], doubt)))


class Destriper:
    """Two halves of the lines each estimate the stripes. A channel is corrected as far as the two agree."""

    def __init__(self, samples: int, channels: int) -> None:
        self._sums, self._weights = aligned((2, samples, channels)), aligned((2, samples))
        self._stripes = aligned((samples, channels))
        self._scale: np.ndarray | None = None
        self._lines = self._updated = 0

    def __call__(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """`after` without stripes; `before` is in the same light. All are (lines, samples, channels)."""
        due = self._scale is None or self._lines + len(after) - self._updated >= _EVERY
        if due:
            self._measure_scale(before, after)
        if self._scale is not None:
            _accumulate(before, after, self._scale, self._lines, self._sums, self._weights)
        self._lines += len(after)
        if due:
            self._estimate()
        return np.subtract(after, self._stripes, out=aligned(after.shape, fill=None))

    def _measure_scale(self, before: np.ndarray, after: np.ndarray) -> None:
        channels = after.shape[2]
        step = after.size // channels // 512 | 1
        size = np.abs(after.reshape(-1, channels)[::step] - before.reshape(-1, channels)[::step])
        size = size[np.isfinite(size[:, 0])]
        if len(size) >= 16:
            typical = size.mean(0)
            share = np.sqrt(4 * max(int(np.count_nonzero(typical)), 1))  # an ordinary pixel's weight is then about 0.7
            self._scale = np.divide(1 / share, typical, out=np.zeros_like(typical), where=typical > 1e-20)

    def _estimate(self) -> None:
        halves = aligned(self._sums.shape, fill=None)
        for half in range(2):
            _stand_out(self._sums[half], self._weights[half], halves[half])
        mean = (halves[0] + halves[1]) / 2
        agreed, found = np.einsum("sk,sk->k", *halves), np.einsum("sk,sk->k", mean, mean)
        np.multiply(mean, np.maximum(agreed, 0) / np.maximum(found, 1e-30), out=self._stripes)
        fading = np.float32(np.exp((self._updated - self._lines) / _MEMORY))
        self._sums *= fading
        self._weights *= fading
        self._updated = self._lines
