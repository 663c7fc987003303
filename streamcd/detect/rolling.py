"""The rolling kernel: mean and covariance over a window that moves along a row of cells.

A cell is a square of pixels that share one estimate. The window's sums roll: each step adds the column of cells that
enters and takes out the one that leaves. They start afresh on every row, and again after each window's width, so
rounding errors cannot build up, however long the flight.
"""

from typing import NamedTuple

import numpy as np

from streamcd.detect.cholesky import add_scaled, zeros
from streamcd.simd import LANES, inlined, kernel, load, maximum, scratch, store, where


class Window(NamedTuple):
    cell: int  # side of a cell, in pixels
    reach: int  # cells to each side of the middle one
    guard: int  # likewise for the square left out of the window; -1 for none
    prior: float  # how many pixels the scene's covariance counts for
    fewest: float  # it also makes up the number where a window holds fewer pixels than this


class Sums(NamedTuple):
    """Of products in rows 0 to size - 1, of values in the next row, and the count at the start of the last."""

    columns: np.ndarray  # the window's columns and the one that just left: (width + 1, size + 2, size, lanes)
    cores: np.ndarray  # the same, over the guard's rows alone; then one of zeros
    window: np.ndarray  # (size + 2, size, lanes)


def window_of(cell: int, reach: int, guard: int, shrinkage: float, dimensions: int) -> Window:
    """A window in whose covariance the scene's has the share `shrinkage`."""
    pixels = cell**2 * ((2 * reach + 1) ** 2 - max(2 * guard + 1, 0) ** 2)
    return Window(cell, reach, guard, pixels * shrinkage / max(1 - shrinkage, 1e-6), 1.5 * dimensions)


@inlined
def vectors(*shape: int) -> np.ndarray:
    """Zeroed scratch of (*shape, lanes)."""
    count = 1
    for extent in shape:
        count *= extent
    return scratch(count, LANES).reshape((*shape, LANES))


@inlined
def new_sums(window: Window, size: int) -> Sums:
    width = 2 * window.reach + 2
    cores = vectors(width + 1 if window.guard >= 0 else 1, size + 2, size)
    return Sums(vectors(width, size + 2, size), cores, vectors(size + 2, size))


@kernel
def _sum_pixels(pixels: np.ndarray, which: np.ndarray, base: np.ndarray, out: np.ndarray) -> None:
    """out = base + the sums over `pixels[which]`, in blocks of 4 x 4 products that stay in registers."""
    size = out.shape[1]
    for i in range(0, size, 4):
        for j in range(0, i + 1, 4):
            a = b = c = d = zeros()
            for p in which:
                x = load(pixels, (p, j, 0)), load(pixels, (p, j + 1, 0))
                terms = (*x, load(pixels, (p, j + 2, 0)), load(pixels, (p, j + 3, 0)))
                a, b = add_scaled(a, terms, load(pixels, (p, i, 0))), add_scaled(b, terms, load(pixels, (p, i + 1, 0)))
                c = add_scaled(c, terms, load(pixels, (p, i + 2, 0)))
                d = add_scaled(d, terms, load(pixels, (p, i + 3, 0)))
            for r, row in enumerate((a, b, c, d)):
                for s in range(4):
                    store(out, (i + r, j + s, 0), load(base, (i + r, j + s, 0)) + row[s])
        s0, s1, s2, s3 = zeros()
        for p in which:
            s0, s1 = s0 + load(pixels, (p, i, 0)), s1 + load(pixels, (p, i + 1, 0))
            s2, s3 = s2 + load(pixels, (p, i + 2, 0)), s3 + load(pixels, (p, i + 3, 0))
        for s, value in enumerate((s0, s1, s2, s3)):
            store(out, (size, i + s, 0), load(base, (size, i + s, 0)) + value)
    count = load(base, (size + 1, 0, 0))
    for p in which:
        count += load(pixels, (p, size, 0))
    store(out, (size + 1, 0, 0), count)


@kernel
def _enter(learnt: np.ndarray, window: Window, line: int, column: int, sums: Sums) -> None:
    """Sum one column of cells over the window's rows around the cells that start at `line`."""
    rows, positions = learnt.shape[:2]
    cell, slot = window.cell, column % len(sums.columns)
    which = np.empty((2 * window.reach + 1) * cell * cell, np.intp)
    inner, outer = 0, len(which)
    for step in range(-window.reach * cell, (window.reach + 1) * cell):
        for position in range(column * cell, (column + 1) * cell):
            pixel = (line + step) % rows * positions + position
            if abs(step // cell) <= window.guard:
                which[inner], inner = pixel, inner + 1
            else:
                which[outer - 1], outer = pixel, outer - 1
    pixels = learnt.reshape((rows * positions, *learnt.shape[2:]))
    base = sums.cores[-1]
    if inner:
        _sum_pixels(pixels, which[:inner], base, sums.cores[slot])
        base = sums.cores[slot]
    _sum_pixels(pixels, which[inner:], base, sums.columns[slot])


@kernel
def roll(learnt: np.ndarray, window: Window, line: int, middle: int, fresh: bool, sums: Sums) -> None:
    """Move the window to the cell in column `middle` whose first line is `line`: one step right, unless `fresh`."""
    reach, guard, slots = window.reach, window.guard, len(sums.columns)
    for column in range(middle - reach if fresh else middle + reach, middle + reach + 1):
        _enter(learnt, window, line, column, sums)
    columns, cores, total = sums
    size = total.shape[1]
    if fresh or middle % slots == 0:
        total[:] = 0
        for column in range(middle - reach, middle + reach + 1):
            slot = column % slots
            core = slot if abs(column - middle) <= guard else len(cores) - 1
            for i in range(size + 2):
                for j in range(min(i + 1, size)):
                    rest = load(columns, (slot, i, j, 0)) - load(cores, (core, i, j, 0))
                    store(total, (i, j, 0), load(total, (i, j, 0)) + rest)
        return
    new, old = (middle + reach) % slots, (middle - reach - 1) % slots
    guarded, freed = (middle + guard) % slots, (middle - guard - 1) % slots
    for i in range(size + 2):
        for j in range(min(i + 1, size)):
            change = load(columns, (new, i, j, 0)) - load(columns, (old, i, j, 0))
            if guard >= 0:
                change += load(cores, (freed, i, j, 0)) - load(cores, (guarded, i, j, 0))
            store(total, (i, j, 0), load(total, (i, j, 0)) + change)


@kernel
def estimate(
    sums: Sums, window: Window, scene: np.ndarray, mean: np.ndarray, matrix: np.ndarray, least: np.ndarray
) -> None:
    """The window's mean, the lower triangle of its covariance, and the variances too small to tell from rounding.

    `scene` holds the scene's covariance, then its mean, which stands in for a window with nothing in it.
    """
    total, size = sums.window, len(matrix)
    count = load(total, (size + 1, 0, 0))
    prior = maximum(window.fewest - count, window.prior)
    per_pixel = where(count > 0.5, 1 / count, 0)
    share = prior / (count + prior)
    for i in range(size):
        store(mean, (i, 0), where(count > 0.5, load(total, (size, i, 0)) * per_pixel, scene[size, i]))
    own = where(count > 0.5, 1 - share, 0)
    for i in range(size):
        centre = load(mean, (i, 0))
        for j in range(i + 1):
            local = load(total, (i, j, 0)) * per_pixel - centre * load(mean, (j, 0))
            store(matrix, (i, j, 0), local * own + share * scene[i, j])
        store(least, (i, 0), (load(total, (i, i, 0)) * per_pixel + scene[i, i]) * 1e-6)


def scene_of(mean: np.ndarray, covariance: np.ndarray, sphering: np.ndarray) -> np.ndarray:
    """The argument of `estimate`, from the statistics of one image, or two stacked, before `scatter` sphered them."""
    size = sphering.shape[1]
    dimensions = np.count_nonzero(np.diag(sphering))
    images = len(mean) // dimensions
    matrix = np.kron(np.eye(images), sphering[:dimensions].astype(float))
    spare = np.diag(~matrix.any(0))
    centred = mean - np.tile(sphering[size, :dimensions], images)
    return np.vstack([matrix.T @ covariance @ matrix + spare, centred @ matrix]).astype(np.float32)
