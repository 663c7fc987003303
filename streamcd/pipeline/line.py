"""A scan line on its way through the pipeline."""

import hashlib
from dataclasses import dataclass

import numpy as np

# Lines that go through the stages together. Their indices fix the blocks, so batching never changes a result.
# Fewer would leave more time to the interpreter, and more would delay detections.
BLOCK = 16


@dataclass(slots=True, eq=False)
class Line:
    """`values` is None for a line that never came. The pipeline keeps the arrays until the line is scored."""

    index: int  # -1 for the padding that pushes the last lines through
    values: np.ndarray | None = None  # stored values, (samples, bands)
    coordinates: np.ndarray | None = None  # float64 (samples, 2)
    time: float | None = None  # seconds since 1970
    arrived: float | None = None  # by time.monotonic
    reduced: tuple[np.ndarray, int] | None = None  # if that was done ahead: a block's features, and this line's row

    def digest(self) -> str:
        """Tells this line from any other flight's, or from the same one with other navigation."""
        arrays = (array for array in (self.values, self.coordinates) if array is not None)
        return hashlib.sha256(b"".join(array.astype(float).tobytes() for array in arrays)).hexdigest()
