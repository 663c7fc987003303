"""What became of a flight's lines: notices for the operator, and figures for the summary."""

from collections.abc import Sequence

import numpy as np

from streamcd.align.follow import ASSUMED, EMPTY, MATCHED, MISMATCHED
from streamcd.align.guide import Line
from streamcd.align.motion import TERMS


class Logbook:
    """`advice` says what to check when the flight matches nothing."""

    def __init__(self, height: int, width: int, advice: str) -> None:
        self._height, self._width, self._advice = height, width, advice
        self._lines = self._placed = self._matched = self._losses = 0
        self._offsets = np.zeros(2)
        self._lost = self._assuming = False

    @property
    def locked(self) -> bool:
        return self._placed > 0 and not self._lost

    def enter(self, lines: Sequence[Line], places: np.ndarray) -> list[str]:
        """Take lines that were let go of together, and their places (lines, 2, samples). Returns notices."""
        notices = []
        gap = None  # the first of the lines that are off the reference, if it is among these
        self._lines += len(lines)
        for n, line in enumerate(lines):
            if line.verdict == EMPTY:
                continue
            if line.verdict == MATCHED:
                self._matched, self._assuming = self._matched + 1, False
                self._offsets += line.state[0 : TERMS + 1 : TERMS]
            elif line.verdict == MISMATCHED or self._outside(places[n]):
                gap = n if gap is None and not self._lost else gap
                continue
            elif line.verdict == ASSUMED and not self._assuming:
                self._assuming = True
                notices.append(
                    f"Lines from {line.index} on match nothing in the reference, and are scored where they should lie. "
                    "Cloud or wide change can cause this, and so can lines that were lost without a trace."
                )
            if self._lost:
                notices.append(f"The flight is on the reference from line {line.index} on.")
            elif gap is not None and not self._outside(places[gap]):
                notices.append(
                    f"Lines {lines[gap].index} to {line.index - 1} match nothing in the reference, as under cloud, "
                    "and are not scored. The lock holds."
                )
            self._placed, self._lost, gap = self._placed + 1, False, None
        if gap is not None:
            notices.append(self._explain(lines[gap].index, places[gap]))
            self._losses, self._lost = self._losses + (self._placed > 0), True
        return notices

    def figures(self, offsets: bool) -> dict[str, float]:
        """Shares of the lines, the number of losses, and with `offsets` the mean correction in pixels."""
        lines = max(self._lines, 1)
        figures = {"placed": self._placed / lines, "matched": self._matched / lines, "losses": self._losses}
        if offsets and self._matched:
            figures["row_offset"], figures["col_offset"] = (self._offsets / self._matched).tolist()
        return figures

    def _outside(self, place: np.ndarray) -> bool:
        rows, cols = place
        inside = (rows >= -1) & (rows <= self._height) & (cols >= -1) & (cols <= self._width)
        return bool(not inside.any() and np.isfinite(rows).any())

    def _explain(self, index: int, place: np.ndarray) -> str:
        outside = self._outside(place)
        if self._placed and outside:
            return f"The flight left the reference at line {index}. Nothing is scored until it returns."
        if self._placed:
            return f"The lock on the reference was lost at line {index}. Nothing is scored until it is found again."
        if outside:
            row, col = np.nanmedian(place, axis=1)
            return (
                f"The flight has not met the reference: line {index} lies at row {row:.0f}, column {col:.0f}, outside "
                f"its {self._height} x {self._width} pixels. Nothing is scored until it does. {self._advice}"
            )
        return (
            f"The flight has not met the reference: nothing from line {index} on matches it, and nothing is scored "
            f"until a line does. {self._advice}"
        )
