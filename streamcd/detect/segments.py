"""The layout on which the rolling kernel works: a line cut into 16 segments, one to a vector lane.

Lane l of position p holds sample `l * length + p - halo`. Every step of a kernel then serves 16 pixels, a pixel's
neighbours are whole vectors, and nothing is shuffled. The halo repeats the ends of the neighbouring segments.
"""

from typing import Any

import numpy as np

from streamcd.simd import LANES, aligned, inlined, kernel, known, load, scratch, store, transpose, where


class Segments:
    """The latest lines' vectors: line i is row `i % rows` of two arrays of (rows, positions, values, lanes).

    `values` is NaN where a pixel is missing. `learnt` is what enters the statistics: it is 0 there and wherever a
    pixel is left out, and one more value, 1 or 0, counts the pixels.
    """

    def __init__(self, samples: int, size: int, rows: int, halo: int, cell: int = 1) -> None:
        self.samples, self.halo = samples, halo
        self.length = -(-samples // (LANES * cell)) * cell
        self.values = aligned((rows, self.length + 2 * halo, size, LANES), fill=np.nan)
        self.learnt = aligned((rows, self.length + 2 * halo, size + 1, LANES))

    def scores(self, *leading: int) -> np.ndarray:
        """Room for a kernel's results, (*leading, length, lanes)."""
        return aligned((*leading, self.length, LANES), fill=None)

    def join(self, scores: np.ndarray) -> np.ndarray:
        """From (..., length, lanes) back to (..., samples)."""
        return scores.swapaxes(-1, -2).reshape(*scores.shape[:-2], -1)[..., : self.samples]


def in_fours(count: int) -> int:
    """The kernels work on four values at a time; the spare ones are 0."""
    return -(-count // 4) * 4


@kernel
def scatter(line: np.ndarray, sphering: np.ndarray, halo: int, values: np.ndarray, first: int) -> None:
    """Lay a line of (samples, channels) out in `values[:, first:]`, centred on `sphering[-1]` and times the rest.

    Mahalanobis distances do not change under that map, and float32 sums of products then lose little to cancellation.
    """
    samples, channels = line.shape
    size, length = sphering.shape[1], len(values) - 2 * halo
    tile, pixels = scratch(channels, LANES), scratch(LANES, channels)
    for position in range(len(values)):
        start = position - halo
        if start >= 0 and start + (LANES - 1) * length < samples:
            for k in range(0, channels, LANES):
                transpose(line, (start, k), length * channels, tile, (k, 0), LANES)
        else:
            for k in range(0, channels, LANES):
                for lane in range(LANES):
                    sample = start + lane * length
                    store(pixels, (lane, k), np.nan)
                    if 0 <= sample < samples:
                        store(pixels, (lane, k), load(line, (sample, k)))
                transpose(pixels, (0, k), channels, tile, (k, 0), LANES)
        for k in range(size):
            store(tile, k, load(tile, k) - sphering[size, k])
        for i in range(0, size, 4):
            a = b = c = d = load(tile, 0) - load(tile, 0)  # 0, or NaN for a missing pixel
            for k in range(i + 4):  # the matrix is upper triangular
                x = load(tile, k)
                a, b = a + x * sphering[k, i], b + x * sphering[k, i + 1]
                c, d = c + x * sphering[k, i + 2], d + x * sphering[k, i + 3]
            for j, value in enumerate((a, b, c, d)):
                store(values, (position, first + i + j), value)


@inlined
def admit(values: np.ndarray, learnt: np.ndarray, row: int, position: int, weight: Any) -> None:
    """Let one vector's pixels into the statistics, in the lanes where `weight` is 1 and they are not missing."""
    size = values.shape[2]
    kept = (weight == 1) & known(load(values, (row, position, 0)) + load(values, (row, position, size - 1)))
    for k in range(size):
        store(learnt, (row, position, k), where(kept, load(values, (row, position, k)), 0))
    store(learnt, (row, position, size), where(kept, 1, 0))


def sphering_of(mean: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """The argument of `scatter`, from an upper triangular matrix and the mean to subtract first."""
    size = in_fours(len(mean))
    sphering = np.zeros((size + 1, size), np.float32)
    sphering[: len(mean), : len(mean)], sphering[size, : len(mean)] = whitening, mean
    return sphering
