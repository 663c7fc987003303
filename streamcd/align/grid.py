"""`grid`: line i lies on reference row i, give or take several pixels."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamcd.align.ground import Ground
from streamcd.align.guide import Fix, Line, fixes_near
from streamcd.align.motion import STATES, TERMS, drifting

RADIUS = 12  # pixels


class Grid:
    """A flight of another width may be centred on the reference, or flush with either side."""

    mode = "grid"
    anchored = steady = True
    advice = f"Line i should lie within {RADIUS} pixels of row i. Check the reference, or use --align track."

    def __init__(self, ground: Ground, samples: int) -> None:
        self._ground, self._samples = ground, samples
        self.motion = drifting(samples, wander=0.1, shake=0.15)

    def bases(self, start: int, count: int, coordinates: np.ndarray | None) -> tuple[np.ndarray, list[str]]:
        bases = np.empty((count, 2, self._samples), np.float32)
        bases[:, 0], bases[:, 1] = np.arange(start, start + count)[:, None], np.arange(self._samples)
        return bases, []

    def fixes(self, lines: Sequence[Line], waited: int, last: bool) -> Iterator[Fix]:
        spare = self._ground.width - self._samples
        states = [lines[-1].state]
        for col in (0, spare // 2, spare):
            state = np.zeros(STATES)
            state[TERMS] = col
            if all(np.abs(state - other).max() > RADIUS / 3 for other in states):
                states.append(state)
        yield from fixes_near(self._ground, lines, states, RADIUS)
