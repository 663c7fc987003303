"""From single lines to placed blocks: reduce, gather by line index, align."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamcd.align.placement import Aligner, Placement
from streamcd.pipeline.line import BLOCK, Line
from streamcd.radiometry.reduce import Reducer
from streamcd.simd import aligned

FLUSH = 64  # missing lines that push every earlier line through all stages, and leave no window spanning the gap


@dataclass(frozen=True, eq=False)
class Placed:
    """Lines with their features, (lines, samples, channels), and their positions, (lines, samples)."""

    lines: list[Line]
    features: np.ndarray
    rows: np.ndarray
    cols: np.ndarray

    @classmethod
    def join(cls, parts: list["Placed"]) -> "Placed":
        if len(parts) == 1:
            return parts[0]
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in ("features", "rows", "cols"))
        return cls([line for part in parts for line in part.lines], *arrays)

    @classmethod
    def padding(cls, count: int, samples: int, channels: int) -> "Placed":
        nowhere = np.full((count, samples), np.nan, np.float32)
        return cls([Line(-1)] * count, aligned((count, samples, channels), fill=np.nan), nowhere, nowhere)


class Placer:
    """Lines that never came are filled in as missing; of a long gap, only the first are.

    `project` brings a block's coordinates into the reference's CRS.
    """

    def __init__(
        self,
        aligner: Aligner,
        reduce: Reducer,
        samples: int,
        project: Callable[[np.ndarray], np.ndarray],
        notice: Callable[[str], None],
    ) -> None:
        self.aligner, self._reduce, self._project, self._notice = aligner, reduce, project, notice
        self._shape = samples, reduce.channels
        self._block: list[Line] = []
        self._held: list[Line] = []  # by the aligner
        self._held_features = np.zeros((0, *self._shape), np.float32)
        self._next: int | None = None

    def add(self, line: Line) -> list[Placed]:
        """Take the next line; its index may jump."""
        placed = []
        gap = range(line.index if self._next is None else self._next, line.index)
        filled = gap[: FLUSH + -len(self._block) % BLOCK]
        for index in filled:
            placed += self._append(Line(index))
        if len(gap) > len(filled):
            placed += self._release(self.aligner.skip(len(gap) - len(filled)))
        self._next = line.index + 1
        return placed + self._append(line)

    def finish(self) -> list[Placed]:
        return (self._push() if self._block else []) + self._release(self.aligner.finish())

    def _append(self, line: Line) -> list[Placed]:
        self._block.append(line)
        return self._push() if len(self._block) == BLOCK else []

    def _push(self) -> list[Placed]:
        lines, self._block = self._block, []
        features = self._features(lines)
        coordinates = None
        if any(line.coordinates is not None for line in lines):
            unknown = np.full((self._shape[0], 2), np.nan)
            coordinates = self._project(np.stack([unknown if n.coordinates is None else n.coordinates for n in lines]))
        self._held_features = np.concatenate([self._held_features, features]) if self._held else features
        self._held = self._held + lines
        return self._release(self.aligner.push(features, coordinates))

    def _features(self, lines: list[Line]) -> np.ndarray:
        ahead = [line.reduced for line in lines]
        for line in lines:
            line.reduced = None
        if ahead[0] and len(ahead[0][0]) == len(lines) and all(a and a[0] is ahead[0][0] for a in ahead):
            return ahead[0][0]  # read in the same blocks, as a whole flight is
        features = aligned((len(lines), *self._shape), fill=None)
        for line, reduced, out in zip(lines, ahead, features, strict=True):
            if reduced:
                out[:] = reduced[0][reduced[1]]
            elif line.values is not None:
                self._reduce(line.values, out)
            else:
                out.fill(np.nan)
        return features

    def _release(self, placement: Placement) -> list[Placed]:
        for text in placement.notices:
            self._notice(text)
        count = len(placement.rows)
        placed = Placed(self._held[:count], self._held_features[:count], placement.rows, placement.cols)
        self._held, self._held_features = self._held[count:], self._held_features[count:]
        return [placed] if count else []
