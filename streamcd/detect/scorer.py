"""What a line-by-line detector is given, and what it must do."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from streamcd.settings import Settings
from streamcd.workers import Workers

STEP = 16  # the most lines that a scorer takes, or scores, at once


@dataclass(frozen=True, eq=False)
class Setup:
    """Features are float32 (lines, samples, channels), of which the first `dimensions` channels are in use."""

    settings: Settings
    samples: int
    dimensions: int
    origin: np.ndarray  # the features of a black pixel
    gate: np.ndarray | None  # where the channels are bands: the least value that passes the band gate
    shifts: np.ndarray  # (count, 2): LCRA's offsets of the reference, in lines and samples; one of (0, 0) without it
    workers: Workers

    @cached_property
    def slack(self) -> int:
        """The largest shift."""
        return int(np.abs(self.shifts).max())


class Scorer(Protocol):
    """Lines are numbered from 0 as they are taken; those before 0 are missing."""

    cell: int  # scoring starts and stops at multiples of this
    reach: int  # lines after the last one scored that must have been taken

    def learn(self, before: np.ndarray, after: np.ndarray) -> None:
        """Update the scene's statistics from any number of lines, ahead of taking them."""
        ...

    def take(self, start: int, before: np.ndarray, after: np.ndarray) -> None:
        """Keep lines, and forget those more than `kept_lines` back."""
        ...

    def score(self, start: int, stop: int) -> np.ndarray:
        """(directions, shifts, lines, samples): each reference pixel against the flight's pixel one shift before it."""
        ...


def kept_lines(cell: int, reach: int, slack: int) -> int:
    """How many lines a scorer must keep."""
    return STEP + 2 * (reach + slack + 2 * cell)
