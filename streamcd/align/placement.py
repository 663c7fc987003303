"""What every aligner takes and gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

BLOCK = 8  # lines that an aligner follows in one go


@dataclass(frozen=True)
class Placement:
    """Where consecutive lines lie on the reference, whose first pixel has its centre at (0, 0)."""

    rows: np.ndarray  # float32 (lines, samples); NaN where the position is not known
    cols: np.ndarray
    notices: tuple[str, ...] = ()  # for the operator: the mode picked, lock lost or found, bad navigation


class Hint(NamedTuple):
    """Where an earlier aligner put a line, so that the next one finds it at once, whatever the heading."""

    row: float  # of the line's middle
    col: float
    across: tuple[float, float]  # rows and columns from one sample to the next

    @classmethod
    def of(cls, rows: np.ndarray, cols: np.ndarray) -> "Hint":
        """From one line of a placement."""
        down, right = (float(values[-1] - values[0]) / max(len(values) - 1, 1) for values in (rows, cols))
        return cls(float(rows[len(rows) // 2]), float(cols[len(cols) // 2]), (down, right))


class Aligner(Protocol):
    """Places lines in the order given. It may hold the latest few back."""

    @property
    def mode(self) -> str:
        """grid, geo or track; auto until that has picked one."""
        ...

    @property
    def locked(self) -> bool:
        """Whether the latest line let go of was placed on the reference."""
        ...

    def push(self, features: np.ndarray, coordinates: np.ndarray | None) -> Placement:
        """Take the next lines: float32 (lines, samples, channels), and float64 (lines, samples, 2) map x and y."""
        ...

    def skip(self, count: int) -> Placement:
        """Pass over lost lines. Places the lines held back, and not those skipped."""
        ...

    def finish(self) -> Placement:
        """Place the lines held back."""
        ...

    def quality(self) -> dict[str, float]:
        """Figures for the run's summary."""
        ...


def joined(placements: Sequence[Placement]) -> Placement:
    """One placement of all the lines of several."""
    return Placement(
        np.concatenate([placement.rows for placement in placements]),
        np.concatenate([placement.cols for placement in placements]),
        tuple(notice for placement in placements for notice in placement.notices),
    )
