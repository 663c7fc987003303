"""`geo`: each pixel comes with map coordinates, whose bias and drift the images reveal."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamcd.align.ground import Ground
from streamcd.align.guide import Fix, Line, fixes_near
from streamcd.align.motion import STATES, drifting
from streamcd.georeference import Georeference

NEAR, FAR = 12, 48  # pixels of bias that are searched always, and now and then

_MOST_NOTICES = 20
_FAULTS = {
    "missing": "Lines from {} on came without map coordinates",
    "nan": "The navigation is NaN from line {} on",
    "frozen": "The navigation is frozen from line {} on: its coordinates repeat those of the line before",
}


class Geo:
    """Coordinates are in the reference's CRS."""

    mode = "geo"
    anchored = True
    steady = False
    advice = (
        f"The navigation may be more than {FAR} pixels off, or belong to another flight. "
        "Check it and its CRS, or use --align track."
    )

    def __init__(self, ground: Ground, samples: int, georeference: Georeference) -> None:
        self._ground, self._samples, self._georeference = ground, samples, georeference
        self.motion = drifting(samples, wander=0.05, shake=0.1)
        self._previous = np.full((samples, 2), np.nan)
        self._fault: str | None = None
        self._changes = 0

    def bases(self, start: int, count: int, coordinates: np.ndarray | None) -> tuple[np.ndarray, list[str]]:
        bases = np.full((count, 2, self._samples), np.nan, np.float32)
        faults: list[str | None] = ["missing"] * count
        if coordinates is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                bases[:, 0], bases[:, 1] = self._georeference.to_pixel(coordinates[..., 0], coordinates[..., 1])
            bases[~(np.abs(bases) < 1e9)] = np.nan
            faults = [self._fault_of(line) for line in coordinates]
        notices = []
        for n, fault in enumerate(faults):
            if fault:
                bases[n] = np.nan
            self._changes += fault != self._fault
            if fault != self._fault and self._changes == _MOST_NOTICES + 1:
                notices.append(f"The navigation fails again at line {start + n}. Further failures get no notice.")
            elif fault != self._fault and self._changes <= _MOST_NOTICES:
                notices.append(
                    f"{_FAULTS[fault].format(start + n)}. Such lines are not scored."
                    if fault
                    else f"The navigation is back at line {start + n}."
                )
            self._fault = fault
        return bases, notices

    def fixes(self, lines: Sequence[Line], waited: int, last: bool) -> Iterator[Fix]:
        state = lines[-1].state
        states = [state] if np.abs(state).max() < NEAR / 3 else [state, np.zeros(STATES)]
        yield from fixes_near(self._ground, lines, states, NEAR)
        if last or waited // 16 % 4 == 2:
            yield from fixes_near(self._ground, lines, states[-1:], FAR)

    def _fault_of(self, line: np.ndarray) -> str | None:
        known = np.isfinite(line)
        if not known.any():
            return "nan"
        frozen = bool(((line == self._previous) == known).all())
        self._previous[:] = line
        return "frozen" if frozen else None
