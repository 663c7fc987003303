"""The rolling kernel: mean and covariance over a window that moves along a row of cells.

A cell is a square of pixels that share one estimate. The window's sums roll: each step adds the column of cells that
enters and takes out the one that leaves. Columns roll down likewise. All start afresh every few lines, so rounding
errors cannot build up, however long the flight. Where the ground is so flat that float32 would cancel, they start
afresh about the window's own mean.
"""

from typing import NamedTuple

import numpy as np

from streamcd.detect.cholesky import across, add_scaled
from streamcd.simd import LANES, any_lane, inlined, kernel, load, maximum, scratch, splat, step, store, where

_CANCELLATION = 1000.0  # a mean square this many times the variance has cost three of seven digits
_FLATTEST = 1e-9  # the least local variance, as a share of the scene's


class Window(NamedTuple):
    cell: int  # side of a cell, in pixels
    reach: int  # cells to each side of the middle one
    guard: int  # likewise for the square left out of the window; -1 for none
    prior: float  # how many pixels the scene's covariance counts for
    fewest: float  # it also makes up the number where a window holds fewer pixels than this


class Rolling(NamedTuple):
    """Sums have (size + 2, size, lanes): products in the first rows, then values, then the count."""

    mean: np.ndarray  # (size, lanes): the window's
    matrix: np.ndarray  # (size, size, lanes): the lower triangle of its covariance
    least: np.ndarray  # (size, lanes): variances too small to tell from rounding
    total: np.ndarray  # the window's sums
    columns: np.ndarray  # the sums of each of its columns, and of the one that just left
    cores: np.ndarray  # the same over the guard's rows alone; then one of zeros
    anchor: np.ndarray  # (2, size, lanes): what the sums are about, and the largest mean square met since
    lines: np.ndarray  # if `columns` has room for a whole row: the line that each was last summed for
    which: np.ndarray  # scratch: a column's pixels, by number and by value
    column: np.ndarray


def window_of(cell: int, reach: int, guard: int, shrinkage: float, dimensions: int) -> Window:
    """A window in whose covariance the scene's has the share `shrinkage`."""
    pixels = cell**2 * ((2 * reach + 1) ** 2 - max(2 * guard + 1, 0) ** 2)
    return Window(cell, reach, guard, pixels * shrinkage / max(1 - shrinkage, 1e-6), 1.5 * dimensions)


def can_slide(window: Window, size: int) -> bool:
    """Whether a row's columns are plain enough to roll down, and few enough bytes to be worth keeping."""
    return window.cell == 1 and window.guard < 0 and window.prior > 0 and size <= 24


def scene_of(mean: np.ndarray, covariance: np.ndarray, sphering: np.ndarray) -> np.ndarray:
    """The argument of `roll`, from the statistics of one image, or two stacked, before `scatter` sphered them."""
    size, dimensions = sphering.shape[1], int(np.count_nonzero(np.diag(sphering)))
    images = len(mean) // dimensions
    matrix = np.kron(np.eye(images), sphering[:dimensions].astype(float))
    spare = np.diag((matrix == 0).all(0))
    centred = mean - np.tile(sphering[size, :dimensions], images)
    return np.vstack([matrix.T @ covariance @ matrix + spare, centred @ matrix]).astype(np.float32)


@inlined
def vectors(*shape: int) -> np.ndarray:
    """Zeroed scratch of (*shape, lanes)."""
    count = 1
    for extent in shape:
        count *= extent
    return scratch(count, LANES).reshape((*shape, LANES))


@kernel
def start_rolling(window: Window, size: int, kept: int) -> Rolling:
    """With `kept` columns, as many as a row has, the sums also roll down from one line to the next: see `can_slide`."""
    slots, pixels = max(2 * window.reach + 2, kept), (2 * window.reach + 1) * window.cell**2
    return Rolling(
        vectors(size),
        vectors(size, size),
        vectors(size),
        vectors(size + 2, size),
        vectors(slots, size + 2, size),
        vectors(slots + 1 if window.guard >= 0 else 1, size + 2, size),
        vectors(2, size),
        np.full(kept, np.iinfo(np.intp).min),
        np.empty(pixels, np.intp),
        vectors(pixels if window.prior == 0 else 0, size + 1),
    )


@step
def _sum_pixels(pixels: np.ndarray, which: np.ndarray, base: np.ndarray, out: np.ndarray) -> None:
    """out = base + the sums over `pixels[which]`, in blocks of 4 x 4 products that stay in registers."""
    size = out.shape[1]
    for i in range(0, size, 4):
        for j in range(0, i + 1, 4):
            a, b, c, d = across(base, i, j), across(base, i + 1, j), across(base, i + 2, j), across(base, i + 3, j)
            for p in which:
                rows, terms = across(pixels, p, i), across(pixels, p, j)
                a, b = add_scaled(a, terms, rows[0]), add_scaled(b, terms, rows[1])
                c, d = add_scaled(c, terms, rows[2]), add_scaled(d, terms, rows[3])
            for r, row in enumerate((a, b, c, d)):
                for s in range(4):
                    store(out, (i + r, j + s), row[s])
        values = across(base, size, i)
        for p in which:
            values = add_scaled(values, across(pixels, p, i), 1)
        for s in range(4):
            store(out, (size, i + s), values[s])
    count = load(base, (size + 1, 0))
    for p in which:
        count += load(pixels, (p, size))
    store(out, (size + 1, 0), count)


@step
def _slide(pixels: np.ndarray, new: int, old: int, sums: np.ndarray) -> None:
    """Put one pixel in another's place."""
    size = sums.shape[1]
    for j in range(0, size, 4):
        gained, lost = across(pixels, new, j), across(pixels, old, j)
        for i in range(j, size + 1):  # row `size` has the count as its factor, and so sums the values
            row = add_scaled(across(sums, i, j), gained, load(pixels, (new, i)))
            row = add_scaled(row, lost, 0 - load(pixels, (old, i)))
            for s in range(4):
                store(sums, (i, j + s), row[s])
    store(sums, (size + 1, 0), load(sums, (size + 1, 0)) + load(pixels, (new, size)) - load(pixels, (old, size)))


@step
def _enter(learnt: np.ndarray, window: Window, line: int, column: int, state: Rolling) -> None:
    """Sum one column of cells over the window's rows around the cells that start at `line`."""
    rows, positions = learnt.shape[:2]
    cell, slot, which = window.cell, column % len(state.columns), state.which
    pixels = learnt.reshape((rows * positions, *learnt.shape[2:]))
    if len(state.lines):
        follows, state.lines[slot] = state.lines[slot] == line - 1, line
        if follows:
            new, old = (line + window.reach) % rows, (line - window.reach - 1) % rows
            _slide(pixels, new * positions + column, old * positions + column, state.columns[slot])
            return
    inner, outer, row = 0, len(which), (line - window.reach * cell) % rows
    for offset in range(-window.reach, window.reach + 1):
        for _ in range(cell):
            for pixel in range(row * positions + column * cell, row * positions + (column + 1) * cell):
                if abs(offset) <= window.guard:
                    which[inner], inner = pixel, inner + 1
                else:
                    which[outer - 1], outer = pixel, outer - 1
            row = row + 1 if row + 1 < rows else 0
    if len(state.column):
        moved, anchor, size = state.column, state.anchor, len(state.mean)
        for i in range(len(which)):
            present = load(pixels, (which[i], size))
            for k in range(size):
                store(moved, (i, k), load(pixels, (which[i], k)) - load(anchor, (0, k)) * present)
            store(moved, (i, size), present)
            which[i] = i
        pixels = moved
    base = state.cores[-1]
    if inner:
        _sum_pixels(pixels, which[:inner], base, state.cores[slot])
        base = state.cores[slot]
    _sum_pixels(pixels, which[inner:], base, state.columns[slot])


@step
def _move(learnt: np.ndarray, window: Window, line: int, middle: int, fresh: bool, state: Rolling) -> None:
    reach, guard, total, columns, cores = window.reach, window.guard, state.total, state.columns, state.cores
    slots = len(columns)
    if fresh:
        total[:] = 0
    for column in range(middle - reach if fresh else middle + reach, middle + reach + 1):
        _enter(learnt, window, line, column, state)
        new = column % slots
        if fresh:
            core = new if abs(column - middle) <= guard else len(cores) - 1
            _exchange(total, columns, new, cores, core)
        else:
            _exchange(total, columns, new, columns, (middle - reach - 1) % slots)
            if guard >= 0:
                _exchange(total, cores, (middle - guard - 1) % slots, cores, (middle + guard) % slots)


@inlined
def _exchange(total: np.ndarray, gains: np.ndarray, gained: int, losses: np.ndarray, lost: int) -> None:
    size = total.shape[1]
    for i in range(size + 2):
        for j in range(min(i + 1, size) if i <= size else 1):
            change = load(gains, (gained, i, j)) - load(losses, (lost, i, j))
            store(total, (i, j), load(total, (i, j)) + change)


@step
def _estimate(window: Window, scene: np.ndarray, state: Rolling) -> bool:
    """From the sums to mean and covariance. Returns whether too many digits were lost on the way."""
    total, mean, matrix, anchor, size = state.total, state.mean, state.matrix, state.anchor, len(state.mean)
    count = load(total, (size + 1, 0))
    occupied, prior = count > 0.5, maximum(window.fewest - count, window.prior)
    per_pixel, share = where(occupied, 1 / count, 0), prior / (count + prior)
    own, lost = where(occupied, 1 - share, 0), splat(0)
    for i in range(size):
        centre = load(total, (size, i)) * per_pixel
        store(mean, i, centre)
        for j in range(i + 1):
            local = load(total, (i, j)) * per_pixel - centre * load(mean, j)
            store(matrix, (i, j), local * own + share * scene[i, j])
        square = load(total, (i, i)) * per_pixel
        largest = maximum(square, load(anchor, (1, i)))
        store(anchor, (1, i), largest)
        store(state.least, i, square * 1e-6 + scene[i, i] * _FLATTEST)
        lost = where(largest > (load(matrix, (i, i)) + scene[i, i] * _FLATTEST) * _CANCELLATION, 1, lost)
    for i in range(size):
        store(mean, i, where(occupied, load(mean, i) + load(anchor, (0, i)), scene[size, i]))
    return any_lane(lost > 0)


@step
def roll(
    learnt: np.ndarray, window: Window, scene: np.ndarray, line: int, middle: int, fresh: bool, state: Rolling
) -> None:
    """Move the window to the cell in column `middle` whose first line is `line`: one step right, unless `fresh`.

    `scene` holds the scene's covariance, then its mean, which stands in for a window with nothing in it.
    """
    _move(learnt, window, line, middle, fresh, state)
    # With any share of the scene's covariance, no variance is small enough to be lost.
    if _estimate(window, scene, state) and window.prior == 0:
        for k in range(len(state.mean)):
            store(state.anchor, (0, k), load(state.mean, k))
            store(state.anchor, (1, k), 0)
        _move(learnt, window, line, middle, True, state)
        _estimate(window, scene, state)
