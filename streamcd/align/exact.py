"""No alignment at all, for the detectors as published: line i lies on reference row i."""

import numpy as np

from streamcd.align.placement import Placement


class Exact:
    mode, locked = "grid", True

    def __init__(self, samples: int, start: int) -> None:
        self._samples, self._next = samples, start

    def push(self, features: np.ndarray, coordinates: np.ndarray | None) -> Placement:
        return self._place(len(features))

    def skip(self, count: int) -> Placement:
        self._next += count
        return self._place(0)

    def finish(self) -> Placement:
        return self._place(0)

    def quality(self) -> dict[str, float]:
        return {}

    def _place(self, count: int) -> Placement:
        rows, cols = np.indices((count, self._samples), np.float32)
        self._next += count
        return Placement(rows + (self._next - count), cols)
