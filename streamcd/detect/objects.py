"""Join alarmed pixels into objects as lines come."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

GAP = 2  # alarms this close, in lines and in samples, are one object
_WIDEST_GAP, _PIXELS_A_STEP = 5, 16  # a large object reaches further: ground that resembles it cuts it in parts
LONGEST = 256  # lines; a longer object is reported in pieces, so that none waits for ever


@dataclass(eq=False)
class Blob:
    """An object in the making. Lines count from the first one pushed."""

    first_line: int
    last_line: int
    first_sample: int
    last_sample: int
    peak: tuple[float, int, int]  # score, line, sample
    pixels: int
    position_sum: np.ndarray  # of its pixels' reference rows and columns
    evidence: Any = None  # the caller's notes on the peak; dropped when the peak moves
    runs: list[tuple[int, int, int]] = field(default_factory=list)  # its latest (line, first, last sample)

    @property
    def gap(self) -> int:
        """How far from its pixels a new alarm still joins it."""
        return min(GAP + self.pixels // _PIXELS_A_STEP, _WIDEST_GAP)

    def absorb(self, other: "Blob") -> None:
        self.first_line, self.last_line = min(self.first_line, other.first_line), max(self.last_line, other.last_line)
        self.first_sample = min(self.first_sample, other.first_sample)
        self.last_sample = max(self.last_sample, other.last_sample)
        self.pixels += other.pixels
        self.position_sum = self.position_sum + other.position_sum
        self.runs += other.runs
        if other.peak[0] > self.peak[0]:
            self.peak, self.evidence = other.peak, other.evidence


class Joiner:
    """`open` holds the objects that may still grow."""

    def __init__(self) -> None:
        self.open: list[Blob] = []
        self._line = 0

    def push(self, mask: np.ndarray, scores: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> list[Blob]:
        """The objects that these lines complete; all arrays are (lines, samples)."""
        complete: list[Blob] = []
        for i, alarmed in enumerate(mask.max(1).tolist()):
            if alarmed:
                self._add_line(np.flatnonzero(mask[i]), scores[i], rows[i], cols[i])
            if self.open:
                line = self._line
                done = {b for b in self.open if line - b.last_line >= b.gap or line - b.first_line >= LONGEST - 1}
                self.open = [blob for blob in self.open if blob not in done]
                complete += sorted(done, key=lambda blob: (blob.first_sample, blob.peak))
            self._line += 1
        return complete

    def _add_line(self, alarms: np.ndarray, scores: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> None:
        line = self._line
        near: dict[int, set[Blob]] = {}  # by sample: who reaches it
        for blob in self.open:
            gap = blob.gap
            blob.runs = [run for run in blob.runs if line - run[0] <= gap]
            for _, first, last in blob.runs:
                for sample in range(first - gap, last + gap + 1):
                    near.setdefault(sample, set()).add(blob)
        heirs: dict[Blob, Blob] = {}
        for run in np.split(alarms, np.flatnonzero(np.diff(alarms) > GAP) + 1):
            first, last, top = int(run[0]), int(run[-1]), int(run[scores[run].argmax()])
            place = np.array([rows[run].sum(dtype=float), cols[run].sum(dtype=float)])
            blob = Blob(line, line, first, last, (float(scores[top]), line, top), len(run), place)
            blob.runs = [(line, first, last)]
            touched = set()
            for other in {other for sample in range(first, last + 1) for other in near.get(sample, ())}:
                while other in heirs:
                    other = heirs[other]
                touched.add(other)
            for other in sorted(touched, key=self.open.index):
                blob.absorb(other)
                heirs[other] = blob
            self.open.append(blob)
        self.open = [blob for blob in self.open if blob not in heirs]
