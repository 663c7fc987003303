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

    def neighbours(self) -> np.ndarray:
        """(n, 8): where each pixel's neighbours stand in `pixels`, or -1 for one that did not change."""
        position = np.pad(self.paint(np.arange(1, len(self.pixels) + 1, dtype=np.int32)), 1) - 1
        lines, samples = np.divmod(self.pixels, self.shape[1])
        steps = [(down, right) for down in range(3) for right in range(3) if (down, right) != (1, 1)]
        return np.stack([position[lines + down, samples + right] for down, right in steps], axis=1)
