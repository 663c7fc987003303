"""A run's maps, moved from the flight's lines to the reference's grid one tile at a time."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamcd.io.run import Run
from streamcd.simd import kernel

UNJUDGED_MASK, UNJUDGED_CLASS = 255, 65535
_BLOCK_LINES, _PATCH_SAMPLES = 128, 128
_LONGEST_STEP = 8  # times the usual one; neighbours further apart lie on two sides of a jump in the alignment


@dataclass(frozen=True, eq=False)
class Tile:
    """Arrays of (layers, rows, cols). Only `classes` has several layers, one a method."""

    score: np.ndarray  # float32; NaN where the flight judged nothing
    mask: np.ndarray  # uint8
    classes: np.ndarray  # uint16


class Gridder:
    """Each flight pixel covers the ground halfway to its neighbours, and at least the cell nearest to it.

    So a coarse flight leaves no holes. Where several pixels meet in a cell it takes the highest score, that pixel's
    classes, and an alarm if any of them alarmed; so a fine flight, or a second pass, loses no peak.
    """

    def __init__(self, run: Run) -> None:
        self.methods = list(run.classes())
        self._run, self._lines = run, run.lines
        self._block = lru_cache(maxsize=4)(self._read_block)
        self._reach: dict[int, float] = {}
        patches = [patch for line in range(run.first_line, run.lines, _BLOCK_LINES) for patch in self._survey(line)]
        self._patches = np.array(patches, np.int64).reshape(-1, 6)  # line, sample, top, bottom, left, right

    def bounds(self) -> tuple[range, range]:
        """Rows and columns that hold everything placed, with a margin; empty if nothing was."""
        if not len(self._patches):
            return range(0), range(0)
        low, high = self._patches.min(0), self._patches.max(0)
        return range(low[2], high[3]), range(low[4], high[5])

    def tile(self, rows: range, cols: range) -> Tile:
        shape = len(rows), len(cols)
        tile = Tile(
            np.full((1, *shape), np.nan, np.float32),
            np.full((1, *shape), UNJUDGED_MASK, np.uint8),
            np.full((max(1, len(self.methods)), *shape), UNJUDGED_CLASS, np.uint16),
        )
        top, bottom, left, right = self._patches[:, 2:].T
        touching = (top < rows.stop) & (bottom > rows.start) & (left < cols.stop) & (right > cols.start)
        for line, sample in self._patches[touching, :2].tolist():
            samples = sample, min(sample + _PATCH_SAMPLES, self._run.samples)
            cells = tile.score[0], tile.mask[0], tile.classes
            _paint(*self._block(line), samples, self._reach[line], complex(cols.start, rows.start), cells)
        return tile

    def _positions(self, line: int) -> np.ndarray:
        """col + i row of a block, framed by one pixel: the lines before and after it, and NaN beyond the flight."""
        stop = min(line + _BLOCK_LINES, self._lines)
        first, last = max(line - 1, 0), min(stop + 1, self._lines)
        framed = np.full((stop - line + 2, self._run.samples + 2), complex(np.nan, np.nan))
        known = framed[first - line + 1 : last - line + 1, 1:-1]
        known.real, known.imag = (self._run.read(name, first, last) for name in ("reference_col", "reference_row"))
        framed[~np.isfinite(framed)] = complex(np.nan, np.nan)
        return framed

    def _survey(self, line: int) -> list[tuple[int, ...]]:
        """Which cells each patch of a block can reach."""
        positions = self._positions(line)
        steps = [np.abs(np.diff(positions, axis=axis)) for axis in (0, 1)]
        usual = max(float(np.median(known)) if (known := step[step >= 0]).size else 1.0 for step in steps)
        reach = self._reach[line] = _LONGEST_STEP * usual
        margin = math.ceil(max(step.max(where=step <= reach, initial=1) for step in steps))
        patches: list[tuple[int, ...]] = []
        for sample in range(0, self._run.samples, _PATCH_SAMPLES):
            patch = positions[1:-1, 1 + sample : 1 + sample + _PATCH_SAMPLES]
            if (placed := patch[~np.isnan(patch)]).size:
                (top, bottom), (left, right) = ((int(v.min()), int(v.max())) for v in (placed.imag, placed.real))
                patches.append((line, sample, top - margin, bottom + margin + 2, left - margin, right + margin + 2))
        return patches

    def _read_block(self, line: int) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        stop = min(line + _BLOCK_LINES, self._lines)
        names = ["classes", *(f"classes_{method}" for method in self.methods[1:])]
        score, mask, *classes = (self._run.read(name, line, stop) for name in ("score", "mask", *names))
        return self._positions(line), (np.array(score, "f4"), np.array(mask, "u1"), np.array(classes, "u2"))


Maps = tuple[np.ndarray, np.ndarray, np.ndarray]  # score, mask, classes


@kernel
def _paint(
    positions: np.ndarray, pixels: Maps, samples: tuple[int, int], reach: float, origin: complex, cells: Maps
) -> None:
    """A pixel's footprint is four quadrants, which share their corners with its neighbours' and so leave no gap."""
    height, width = cells[0].shape
    for line in range(pixels[0].shape[0]):
        for sample in range(samples[0], samples[1]):
            i, j = line + 1, sample + 1
            here = positions[i, j]
            centre = here - origin
            near = -reach - 1 < centre.real < width + reach and -reach - 1 < centre.imag < height + reach
            if not near or np.isnan(pixels[0][line, sample]):
                continue
            row, col = math.floor(centre.imag + 0.5), math.floor(centre.real + 0.5)
            if 0 <= row < height and 0 <= col < width:
                _keep(pixels, line, sample, cells, row, col)
            for di in (-1, 1):
                along = _step(positions[i + di, j] - here, here - positions[i - di, j], reach)
                for dj in (-1, 1):
                    across = _step(positions[i, j + dj] - here, here - positions[i, j - dj], reach)
                    diagonal = positions[i + di, j + dj] - here
                    if not _within(diagonal - along, reach) or not _within(diagonal - across, reach):
                        diagonal = along + across
                    a, b, c = centre + along * 0.5, centre + (along + across + diagonal) * 0.25, centre + across * 0.5
                    top = max(0, math.ceil(min(centre.imag, a.imag, b.imag, c.imag)))
                    bottom = min(height - 1, math.floor(max(centre.imag, a.imag, b.imag, c.imag)))
                    left = max(0, math.ceil(min(centre.real, a.real, b.real, c.real)))
                    right = min(width - 1, math.floor(max(centre.real, a.real, b.real, c.real)))
                    for row in range(top, bottom + 1):
                        for col in range(left, right + 1):
                            crossed = _crosses(centre, a, row, col) + _crosses(a, b, row, col)
                            if (crossed + _crosses(b, c, row, col) + _crosses(c, centre, row, col)) % 2:
                                _keep(pixels, line, sample, cells, row, col)


@kernel
def _within(step: complex, reach: float) -> bool:
    return step.real * step.real + step.imag * step.imag <= reach * reach


@kernel
def _step(ahead: complex, behind: complex, reach: float) -> complex:
    """To the next pixel; at an edge, as far as from the one before."""
    return ahead if _within(ahead, reach) else behind if _within(behind, reach) else 0j


@kernel
def _crosses(p: complex, q: complex, row: int, col: int) -> int:
    """Whether the ray to the right of a cell crosses this side. Both owners of a side get the same answer."""
    if p.imag > q.imag:
        p, q = q, p
    return int(p.imag <= row < q.imag and (col - p.real) * (q.imag - p.imag) < (q.real - p.real) * (row - p.imag))


@kernel
def _keep(pixels: Maps, line: int, sample: int, cells: Maps, row: int, col: int) -> None:
    empty = np.isnan(cells[0][row, col])
    if empty or pixels[1][line, sample]:
        cells[1][row, col] = pixels[1][line, sample]
    if empty or pixels[0][line, sample] > cells[0][row, col]:
        cells[0][row, col] = pixels[0][line, sample]
        for method in range(len(cells[2])):
            cells[2][method, row, col] = pixels[2][method, line, sample]
