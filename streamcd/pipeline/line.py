"""A scan line on its way through the pipeline."""

from dataclasses import dataclass

import numpy as np


@dataclass(slots=True, eq=False)
class Line:
    """`values` is None for a line that never came. The pipeline keeps the arrays until the line is scored."""

    index: int  # -1 for the padding that pushes the last lines through
    values: np.ndarray | None = None  # stored values, (samples, bands)
    coordinates: np.ndarray | None = None  # float64 (samples, 2)
    time: float | None = None  # seconds since 1970
    arrived: float | None = None  # by time.monotonic
    features: np.ndarray | None = None  # set if the line was reduced ahead of its turn
