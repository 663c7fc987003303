"""Smooth random signals."""

import numpy as np
from scipy import ndimage


def waves(rng: np.random.Generator, shape: tuple[int, ...], scale: float) -> np.ndarray:
    """A Gaussian random field of unit variance that changes over about `scale` cells, float32.

    White noise is drawn on a coarser grid where the scale allows, so the cost does not grow with it.
    """
    step = max(1, int(scale / 2))
    sigma = scale / step
    pad = int(3 * sigma) + 1
    coarse = rng.standard_normal([size // step + 2 + 2 * pad for size in shape], dtype=np.float32)
    field = ndimage.gaussian_filter(coarse, sigma, truncate=3) * np.float32((4 * np.pi * sigma**2) ** (len(shape) / 4))
    for axis, size in enumerate(shape):
        cell, part = np.divmod(np.arange(size), step)
        low = field.take(cell + pad, axis)
        if step > 1:
            weight = (part / step).astype(np.float32).reshape(-1, *[1] * (len(shape) - axis - 1))
            low += weight * (field.take(cell + pad + 1, axis) - low)
        field = low
    return field
