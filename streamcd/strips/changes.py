"""The changed pixels of a pair, and their spectral change vectors."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Changes:
    """All that is needed to sort changed pixels into kinds, without the images."""

    shape: tuple[int, int]  # lines and samples of the pair
    pixels: np.ndarray  # int64 (n,), ascending: line * samples + sample
    vectors: np.ndarray  # float32 (n, k): after less before, on the leading axes of the changes themselves

    def paint(self, values: np.ndarray) -> np.ndarray:
        """A map of (lines, samples) from one value a changed pixel; 0 elsewhere."""
        image = np.zeros(self.shape, values.dtype)
        image.flat[self.pixels] = values
        return image
