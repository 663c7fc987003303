"""An affine map of every pixel's features, without BLAS and the threads that it would start."""

import numpy as np

from streamcd.simd import LANES, aligned, kernel, load, padded, store


@kernel
def _transform(pixels: np.ndarray, terms: np.ndarray, out: np.ndarray) -> None:
    used, last = len(terms) - 1, len(pixels) - 1
    for first in range(0, len(pixels), 4):  # four pixels at a time hide the latency of each sum
        p0, p1, p2, p3 = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
        for lane in range(0, out.shape[1], LANES):
            a = b = c = d = load(terms, (used, lane))
            for k in range(used):
                row = load(terms, (k, lane))
                a, b = a + row * pixels[p0, k], b + row * pixels[p1, k]
                c, d = c + row * pixels[p2, k], d + row * pixels[p3, k]
            store(out, (p0, lane), a)
            store(out, (p1, lane), b)
            store(out, (p2, lane), c)
            store(out, (p3, lane), d)


class Affine:
    """(features - centre) @ matrix + offset, for a square matrix over the leading channels."""

    def __init__(self, matrix: np.ndarray, centre: np.ndarray | float = 0.0, offset: np.ndarray | float = 0.0) -> None:
        size = len(matrix)
        self._terms = aligned((size + 1, padded(size)))
        self._terms[:size, :size] = matrix
        self._terms[size, :size] = offset - np.broadcast_to(centre, size) @ matrix

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Both are float32 (..., channels), and a missing pixel stays NaN in every channel."""
        out = aligned(features.shape, fill=None)
        channels = features.shape[-1]
        _transform(np.ascontiguousarray(features).reshape(-1, channels), self._terms, out.reshape(-1, channels))
        return out
