"""`cv-acd-joint`: CV-ACD-L's local Gaussian model, on the stacked vector of both images.

With J the joint Mahalanobis distance and A, B those of each image alone, a pixel is changed when J is large beside
A + B: each half is plausible here, but not the two together. Three things set it apart from a plain local HACD:

- The window leaves out a guard around the pixel, and every patch that the scene's statistics call changed, so an
  object does not hide itself, whatever its size.
- Each pixel's covariance is widened along the image's two gradients and along its own brightness. An edge that is
  slightly out of register, or a shadow that has moved, then costs little.
- Cells of 4 x 4 pixels share one covariance and one factorisation.
"""

from typing import Any, NamedTuple

import numpy as np

from streamcd.detect.cholesky import across, add_scaled, energies, factorise, solve, zeros
from streamcd.detect.rolling import Window, roll, scene_of, start_rolling, vectors, window_of
from streamcd.detect.scorer import Setup, kept_lines
from streamcd.detect.segments import Segments, admit, in_fours, scatter, sphering_of
from streamcd.radiometry.moments import PairMoments, whitener
from streamcd.simd import LANES, aligned, inlined, kernel, known, load, maximum, minimum, splat, store, where

CELL = 4
REACH, GUARD = 2, 1  # in cells: a window of 20 pixels less a guard of 12
SLIP = 0.25  # standard deviation of the misregistration allowed for, in pixels
SHADE = 0.15  # and of the brightness, as a share of the whitened value
RUN = 5  # changed pixels side by side that are kept out of the statistics
LOPSIDED = 6.0  # the larger of A and B counts up to this many times the smaller


class Tuning(NamedTuple):
    dimensions: int
    direction: int  # 1 for what arrived, -1 for what left, 0 for both


@kernel
def _take(
    before: np.ndarray,
    after: np.ndarray,
    start: int,
    sphering: np.ndarray,
    scene: tuple,
    values: np.ndarray,
    learnt: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Lay lines out, and admit the pixels that the scene's statistics do not call changed."""
    mean, factor, factor_after, dimensions, cutoff = scene
    size, half = len(factor), len(factor_after)
    both, alone, odd = vectors(size, 4), vectors(half, 4), vectors(values.shape[1])
    for i in range(first, last):
        row = (start + i) % len(values)
        scatter(before[i], sphering, REACH * CELL, values[row], 0)
        scatter(after[i], sphering, REACH * CELL, values[row], half)
        for position in range(0, values.shape[1], 4):
            for j in range(4):
                for k in range(size):
                    store(both, (k, j), load(values, (row, position + j, k)) - mean[k])
                for k in range(half):
                    store(alone, (k, j), load(both, (half + k, j)))
            solve(factor, both)
            solve(factor_after, alone)
            joint, a, b = energies(both, size), energies(both, half), energies(alone, half)
            for j in range(4):
                ordinary = joint[j] + 2 * dimensions < (minimum(a[j], b[j]) + dimensions) * (2 * cutoff)
                store(odd, position + j, where(ordinary, 0, 1))
        # Only runs are left out. The guard protects a narrower object, and a slipped edge is part of the background.
        length = splat(0)
        for position in range(len(odd)):
            length = (length + 1) * load(odd, position)
            store(odd, position, length)
        length = splat(0)
        for position in range(len(odd) - 1, -1, -1):
            length = where(load(odd, position) > 0, maximum(length, load(odd, position)), 0)
            admit(values, learnt, row, position, where(length < RUN, 1, 0))


@inlined
def _both(values: np.ndarray, row: int, position: int, k: int) -> Any:
    """The sum of the two images. An edge is in both, so it counts twice as much as an object in one."""
    return load(values, (row, position, k)) + load(values, (row, position, values.shape[2] // 2 + k))


@inlined
def _slope(ahead: Any, here: Any, behind: Any) -> Any:
    """Times 2. At an edge of the data it is one-sided, and counts double: less is known of the alignment there."""
    front, back = ahead - here, here - behind
    return where(known(front + back), front + back, where(known(front), front, where(known(back), back, 0)) * 4)


@inlined
def _put(probes: np.ndarray, k: int, values: tuple) -> None:
    store(probes, (k, 0), values[0])
    store(probes, (k, 1), values[1])
    store(probes, (k, 2), values[2])
    store(probes, (k, 3), values[3])


@inlined
def _unexplained(probes: np.ndarray) -> Any:
    """The first probe's squared length under the identity plus the other three's outer products (Woodbury)."""
    e = u = v = w = zeros()
    for k in range(len(probes)):
        x = across(probes, k, 0)
        e, u, v, w = add_scaled(e, x, x[0]), add_scaled(u, x, x[1]), add_scaled(v, x, x[2]), add_scaled(w, x, x[3])
    by_u = 1 / (u[1] + 1)
    ev, ew, vw = e[2] - e[1] * u[2] * by_u, e[3] - e[1] * u[3] * by_u, v[3] - u[2] * u[3] * by_u
    by_v = 1 / maximum(v[2] + 1 - u[2] * u[2] * by_u, 1)
    ew -= ev * vw * by_v
    by_w = 1 / maximum(w[3] + 1 - u[3] * u[3] * by_u - vw * vw * by_v, 1)
    return maximum(e[0] - e[1] * e[1] * by_u - ev * ev * by_v - ew * ew * by_w, 0)


@inlined
def _ratio(joint: Any, a: Any, b: Any, tuning: Tuning) -> Any:
    k = tuning.dimensions
    if tuning.direction:
        return (joint + k) / ((a if tuning.direction > 0 else b) * 2 + k)
    # Without the cap, a material that is new to the scene would raise J and B alike, and pass.
    low, high = minimum(a, b), maximum(a, b)
    return (joint + k) / (low + minimum(high, (low + k) * LOPSIDED) + k)


@kernel
def _score_cells(
    values: np.ndarray,
    learnt: np.ndarray,
    window: Window,
    scene: np.ndarray,
    origin: np.ndarray,
    tuning: Tuning,
    shifts: np.ndarray,
    top: int,
    out: np.ndarray,
) -> None:
    """Score the row of cells that starts at line `top`, into (lines, shifts, length, lanes)."""
    rows, positions, size = values.shape[:3]
    half, halo = size // 2, REACH * CELL
    state, matrix_after = start_rolling(window, size, 0), vectors(half, half)
    mean, matrix, least, probes, alone = state.mean, state.matrix, state.least, vectors(size, 4), vectors(half, 4)
    for left in range(halo, positions - halo, CELL):
        roll(learnt, window, scene, top, left // CELL, left == halo, state)
        for i in range(half):
            for j in range(i + 1):
                store(matrix_after, (i, j), load(matrix, (half + i, half + j)))
        factorise(matrix, least)
        factorise(matrix_after, least[half:])
        for line in range(top, top + CELL):
            row, above, below = line % rows, (line - 1) % rows, (line + 1) % rows
            for s in range(len(shifts)):
                seen, slid = (line - shifts[s, 0]) % rows, shifts[s, 1]
                for k in range(half):
                    for j in range(CELL):
                        y = load(values, (seen, left + j - slid, half + k))
                        store(alone, (k, j), y - load(mean, half + k))
                solve(matrix_after, alone)
                b = energies(alone, half)
                for j in range(CELL):
                    p = left + j
                    for k in range(half):
                        y, here = load(values, (seen, p - slid, half + k)), _both(values, row, p, k)
                        along = _slope(_both(values, below, p, k), here, _both(values, above, p, k))
                        sideways = _slope(_both(values, row, p + 1, k), here, _both(values, row, p - 1, k))
                        z = load(values, (row, p, k)) - load(mean, k)
                        _put(probes, k, (z, along * (SLIP / 4), sideways * (SLIP / 4), 0))
                        _put(probes, half + k, (y - load(mean, half + k), 0, 0, (y - origin[k]) * SHADE))
                    solve(matrix, probes)
                    score = _ratio(_unexplained(probes), energies(probes, half)[0], b[j], tuning)
                    store(out, (line - top, s, p - halo), score)


def _in_every_lane(covariance: np.ndarray) -> np.ndarray:
    factor = aligned((*covariance.shape, LANES), fill=None)
    factor[:] = covariance[..., None]
    least = aligned((len(covariance), LANES), fill=None)
    least[:] = 1e-6 * np.diag(covariance)[:, None]
    factorise(factor, least)
    return factor


class JointScorer:
    """Owns the latest stacked lines, and gives each row of cells to a thread."""

    cell, reach = CELL, REACH * CELL

    def __init__(self, setup: Setup) -> None:
        settings, k = setup.settings, setup.dimensions
        self._setup = setup
        self._window = window_of(CELL, REACH, GUARD, settings.shrinkage, 2 * k)
        rows = kept_lines(CELL, self.reach, setup.slack)
        self._lines = Segments(setup.samples, 2 * in_fours(k), rows, self.reach, CELL)
        self._moments = PairMoments(k)
        self._tuning = Tuning(k, {"both": 0, "arrived": 1, "left": -1}[settings.direction])
        self._sphering: np.ndarray | None = None

    def learn(self, before: np.ndarray, after: np.ndarray) -> None:
        if not self._moments.update(before, after):
            return
        mean, covariance, k = self._moments.mean, self._moments.covariance, self._setup.dimensions
        if self._sphering is None:
            self._sphering = sphering_of(mean[:k], whitener(covariance[:k, :k]))
            self._origin = ((self._setup.origin - mean[:k]) @ self._sphering[:k]).astype(np.float32)
        self._scene = scene = scene_of(mean, covariance, self._sphering)
        half = scene.shape[1] // 2
        factors = _in_every_lane(scene[:-1]), _in_every_lane(scene[half:-1, half:])
        self._screen = scene[-1], *factors, k, self._moments.cutoff

    def take(self, start: int, before: np.ndarray, after: np.ndarray) -> None:
        if self._sphering is not None:
            arrays = self._lines.values, self._lines.learnt
            self._setup.workers.split(_take, len(before), before, after, start, self._sphering, self._screen, *arrays)

    def score(self, start: int, stop: int) -> np.ndarray:
        lines, shifts = self._lines, self._setup.shifts
        out = lines.scores(stop - start, len(shifts))
        if self._sphering is None:
            out.fill(np.nan)
        else:
            shared = lines.values, lines.learnt, self._window, self._scene, self._origin, self._tuning, shifts
            tasks = [(*shared, top, out[top - start :][:CELL]) for top in range(start, stop, CELL)]
            self._setup.workers.run(_score_cells, tasks)
        return lines.join(out).swapaxes(0, 1)[None]
