"""CV-ACD-L (Resta 5.5, 5.9): a flight pixel's Mahalanobis distance from the reference's neighbourhood.

The mean is that of a small window. The covariance is that of a large one about its own mean, divided by N.
"""

import numpy as np

from streamcd.detect.cholesky import distance, factorise, zeros
from streamcd.detect.rolling import Window, can_slide, roll, scene_of, start_rolling, vectors, window_of
from streamcd.detect.scorer import STEP, Setup, kept_lines
from streamcd.detect.segments import Segments, admit, in_fours, scatter, sphering_of
from streamcd.radiometry.affine import Affine
from streamcd.radiometry.moments import PairMoments, whitener
from streamcd.settings import Settings
from streamcd.simd import kernel, load, splat, step, store, where


def directions(settings: Settings) -> list[tuple[int, int]]:
    """For each direction, the image that gives the statistics and the one that is tested: 0 reference, 1 flight."""
    wanted = "both" if settings.lcra == "symmetric" else settings.direction
    return {"both": [(0, 1), (1, 0)], "arrived": [(0, 1)], "left": [(1, 0)]}[wanted]


@kernel
def _take(
    lines: np.ndarray, start: int, sphering: np.ndarray, halo: int, values: np.ndarray, learnt: np.ndarray
) -> None:
    for i in range(len(lines)):
        row = (start + i) % len(values)
        scatter(lines[i], sphering, halo, values[row], 0)
        for position in range(values.shape[1]):
            admit(values, learnt, row, position, splat(1))


@step
def _small_mean(learnt: np.ndarray, rows: np.ndarray, position: int, mean: np.ndarray) -> None:
    """Over a square of these rows; NaN where its middle pixel is missing."""
    size, reach = len(mean), len(rows) // 2
    count = splat(0)
    for row in rows:
        for p in range(position - reach, position + reach + 1):
            count += load(learnt, (row, p, size))
    share = where(load(learnt, (rows[reach], position, size)) > 0, 1 / count, np.nan)
    for k in range(0, size, 4):
        a, b, c, d = zeros()
        for row in rows:
            for p in range(position - reach, position + reach + 1):
                a, b = a + load(learnt, (row, p, k)), b + load(learnt, (row, p, k + 1))
                c, d = c + load(learnt, (row, p, k + 2)), d + load(learnt, (row, p, k + 3))
        for j, value in enumerate((a, b, c, d)):
            store(mean, k + j, value * share)


@kernel
def _score_lines(
    learnt: np.ndarray,
    tested: np.ndarray,
    window: Window,
    mean_reach: int,
    scene: np.ndarray,
    shifts: np.ndarray,
    start: int,
    out: np.ndarray,
) -> None:
    """Score the lines from `start` on, into (lines, shifts, length, lanes)."""
    rows, positions, size = tested.shape[:3]
    halo = (positions - out.shape[2]) // 2
    state, mean, residual = start_rolling(window, size, positions if len(out) > 1 else 0), vectors(size), vectors(size)
    for line in range(start, start + len(out)):
        near = np.arange(line - mean_reach, line + mean_reach + 1) % rows
        for position in range(halo, positions - halo):
            roll(learnt, window, scene, line, position, position == halo, state)
            factorise(state.matrix, state.least)
            _small_mean(learnt, near, position, mean)
            for s in range(len(shifts)):
                row, p = (line - shifts[s, 0]) % rows, position - shifts[s, 1]
                for k in range(size):
                    store(residual, k, load(tested, (row, p, k)) - load(mean, k))
                store(out, (line - start, s, position - halo), distance(state.matrix, residual))


def _principal_axes(covariance: np.ndarray) -> np.ndarray:
    """Of bands scaled to equal noise, strongest first. No distance changes with the axes, but float32 cares.

    Along these, the covariances of flat water and of land are both near diagonal. Sphered bands suit only land.
    """
    scale = np.sqrt(np.diag(np.linalg.inv(covariance)))
    return scale[:, None] * np.linalg.eigh(covariance * np.outer(scale, scale))[1][:, ::-1]


class LocalScorer:
    """Owns both images' latest lines, and shares lines and directions among the threads."""

    cell = 1

    def __init__(self, setup: Setup) -> None:
        settings = setup.settings
        self._setup, self._directions = setup, directions(settings)
        self._window = window_of(1, settings.window // 2, -1, settings.shrinkage, setup.dimensions)
        self.reach = max(settings.window // 2, settings.mean_window // 2, setup.slack)
        rows, size = kept_lines(1, self.reach, setup.slack), in_fours(setup.dimensions)
        self._together = STEP * len(self._directions) // 2 if can_slide(self._window, size) else 1  # lines a task
        self._images = [Segments(setup.samples, size, rows, self.reach) for _ in range(2)]
        self._moments = PairMoments(setup.dimensions, robust=not settings.plain)
        self._sphering: np.ndarray | None = None
        self._axes = np.eye(setup.dimensions)
        self._turn: Affine | None = None
        self._scenes = [np.eye(size + 1, size, dtype=np.float32)] * 2

    def learn(self, before: np.ndarray, after: np.ndarray) -> None:
        if not self._moments.update(before, after):
            return
        mean, covariance, k = self._moments.mean, self._moments.covariance, self._setup.dimensions
        if self._sphering is None and self._setup.settings.components == "all":
            self._axes = _principal_axes(covariance[:k, :k])
            self._turn = Affine(self._axes)
        axes = self._axes
        scenes = [(mean[s] @ axes, axes.T @ covariance[s, s] @ axes) for s in (np.s_[:k], np.s_[k:])]
        if self._sphering is None:
            self._sphering = sphering_of(scenes[0][0], whitener(scenes[0][1]))
        self._scenes = [scene_of(*scene, self._sphering) for scene in scenes]

    def take(self, start: int, before: np.ndarray, after: np.ndarray) -> None:
        if self._sphering is not None:
            if self._turn:
                before, after = self._turn(before), self._turn(after)
            pairs = zip((before, after), self._images, strict=True)
            tasks = [(lines, start, self._sphering, self.reach, image.values, image.learnt) for lines, image in pairs]
            self._setup.workers.run(_take, tasks)

    def score(self, start: int, stop: int) -> np.ndarray:
        images, shifts, mean_reach = self._images, self._setup.shifts, self._setup.settings.mean_window // 2
        out = images[0].scores(len(self._directions), stop - start, len(shifts))
        tasks = []
        for (model, tested), lines in zip(self._directions, out, strict=True):
            arrays, signed = (images[model].learnt, images[tested].values), -shifts if model else shifts
            shared = *arrays, self._window, mean_reach, self._scenes[model], signed
            tasks += [(*shared, start + i, lines[i : i + self._together]) for i in range(0, len(lines), self._together)]
        self._setup.workers.run(_score_lines, tasks)
        return images[0].join(out).swapaxes(1, 2)
