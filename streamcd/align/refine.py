"""Dense sub-pixel refinement: robust Lucas-Kanade steps on the whitened chronochrome residual.

Each pixel gives normal equations for the shift between the aligner's position and the true one. They are pooled over a
few pixels, and one whose residual is large has little say, so a real change is not warped away.
"""

from dataclasses import dataclass

import numpy as np

from streamcd.align.ground import Atlas, Ground
from streamcd.align.resample import resample, sample
from streamcd.radiometry.moments import PairMoments, whitener
from streamcd.simd import LANES, aligned, kernel, load, maximum, minimum, padded, scratch, splat, store, total
from streamcd.workers import Workers

LAG = 3  # lines after a line that its shift draws on
LARGEST_SHIFT = 2.0  # pixels

_REACH = 6  # lines before it, and samples to either side
_POOLING = np.exp(-(np.arange(-_REACH, _REACH + 1) ** 2) / (2 * 2.5**2)).astype(np.float32)
_PRIOR = 3.0  # holds the shift at 0 over flat ground, in 1 / pixels²
_TAILS = 8.0  # degrees of freedom of the residual's Student distribution


@dataclass(frozen=True)
class Aligned:
    """Flight lines, and the reference under them."""

    before: np.ndarray  # float32 (lines, samples, channels)
    after: np.ndarray
    rows: np.ndarray  # float32 (lines, samples)
    cols: np.ndarray


@kernel
def _equations(
    atlas: Atlas,
    residual: np.ndarray,
    after: np.ndarray,
    position: np.ndarray,
    shift: np.ndarray,
    terms: np.ndarray,
    parity: int,
    start: int,
    stop: int,
) -> None:
    """The normal equations of one colour of a chessboard, linearised at the present `shift`.

    `residual` maps the reference's channels, the flight's and a constant to 16 whitened residuals.
    """
    samples, channels = after.shape[1:]
    used = len(residual) // 2
    seen = scratch(3, channels)
    for line in range(start, stop):
        for s in range((line + parity) % 2, samples, 2):
            dr, dc = shift[0, line, s], shift[1, line, s]
            for k in range(0, channels, LANES):
                value, by_row, by_col = sample(atlas, position[0, line, s] + dr, position[1, line, s] + dc, k)
                store(seen, (0, k), value)
                store(seen, (1, k), by_row)
                store(seen, (2, k), by_col)
            found, predicted, a, b = load(residual, (2 * used, 0)), splat(0), splat(0), splat(0)
            for k in range(used):
                row = load(residual, (k, 0))
                predicted, a, b = predicted + row * seen[0, k], a + row * seen[1, k], b + row * seen[2, k]
                found += load(residual, (used + k, 0)) * after[line, s, k]
            error = found - predicted
            weight = np.float32(_TAILS + min(used, LANES)) / (np.float32(_TAILS) + total(error * error))
            error += a * dr + b * dc
            for i, term in enumerate((a * a, a * b, b * b, a * error, b * error)):
                terms[line, i, _REACH + s] = weight * total(term) if weight > 0 else 0


@kernel
def _solve(terms: np.ndarray, first: int, shift: np.ndarray) -> None:
    """The shifts of the lines from `first` on, from the equations around each pixel."""
    lines, _, width = terms.shape
    pooled, sums = scratch(5, width), scratch(5, LANES)
    for line in range(first, lines):
        for i in range(5):
            for s in range(0, width, LANES):
                column = splat(0)
                for other in range(max(line - _REACH, 0), min(line + LAG + 1, lines)):
                    column += load(terms, (other, i, s)) * _POOLING[other - line + _REACH]
                store(pooled, (i, s), column)
        for s in range(0, shift.shape[2], LANES):
            for i in range(5):
                around = splat(0)
                for tap in range(len(_POOLING)):
                    around += load(pooled, (i, s + tap)) * _POOLING[tap]
                store(sums, (i, 0), around)
            aa, ab, bb = load(sums, (0, 0)) * 1.001 + _PRIOR, load(sums, (1, 0)), load(sums, (2, 0)) * 1.001 + _PRIOR
            p, q, scale = load(sums, (3, 0)), load(sums, (4, 0)), 1 / (aa * bb - ab * ab)
            for axis, step in enumerate((bb * p - ab * q, aa * q - ab * p)):
                store(shift, (axis, line - first, s), minimum(maximum(step * scale, -LARGEST_SHIFT), LARGEST_SHIFT))


def _residual_map(moments: PairMoments) -> np.ndarray:
    """Chronochrome residuals of unit variance, along the 16 directions that the reference predicts best."""
    k, covariance = moments.dimensions, moments.covariance
    of_before, of_after = whitener(covariance[:k, :k]), whitener(covariance[k:, k:])
    left, correlation, right = np.linalg.svd(of_before.T @ covariance[:k, k:] @ of_after)
    kept = min(k, LANES)
    scale = 1 / np.sqrt(np.maximum(1 - correlation[:kept] ** 2, 1e-8))
    before, after = of_before @ left[:, :kept] * correlation[:kept] * scale, of_after @ right[:kept].T * scale
    residual = aligned((2 * k + 1, LANES))
    residual[:, :kept] = np.vstack([before, after, moments.mean[:k] @ before - moments.mean[k:] @ after])
    return residual


class Refiner:
    """Takes placed lines, and gives them back LAG lines later with the reference under them."""

    def __init__(self, ground: Ground, samples: int, workers: Workers) -> None:
        self._ground, self._workers, self._samples = ground, workers, samples
        self._moments = PairMoments(ground.components)
        self._residual: np.ndarray | None = None
        self._after = np.zeros((0, samples, ground.channels), np.float32)  # of the lines held back
        self._position = np.zeros((2, 0, samples), np.float32)
        self._terms = np.zeros((0, 5, padded(samples) + LANES), np.float32)  # of those and the ones before them
        self._latest = np.zeros((2, 1, padded(samples)), np.float32)  # the last line's shift, a guess for the next

    def push(self, after: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> Aligned:
        """`after` is (lines, samples, channels), at the reference's `rows` and `cols`."""
        new, held = len(after), len(self._after)
        position = np.concatenate([self._position, np.stack([rows, cols])], 1)
        atlas = self._ground.cover(*position, margin=LARGEST_SHIFT + 3)
        terms = np.concatenate([self._terms, np.zeros((new, *self._terms.shape[1:]), np.float32)])
        shift = np.repeat(self._latest, held + new, 1)
        warming = not self._moments.ready
        for _ in range(3 if warming else 1):
            if warming:
                self._moments = PairMoments(self._ground.components)
                self._learn(resample(atlas, *(position + shift[..., : self._samples])[:, held:]), after)
            for parity in range(2 if self._residual is not None else 0):
                own = (np.ascontiguousarray(array[:, held:]) for array in (position, shift))
                self._workers.split(_equations, new, atlas, self._residual, after, *own, terms[-new:], parity)
                _solve(terms, len(terms) - held - new, shift)

        done = max(held + new - LAG, 0)
        after = np.concatenate([self._after, after], out=aligned((held + new, *after.shape[1:]), fill=None))
        self._after, self._position, self._terms = after[done:], position[:, done:], terms[-_REACH - LAG :]
        self._latest = shift[:, -1:]
        rows, cols = position[:, :done] + shift[:, :done, : self._samples]
        before = resample(atlas, rows, cols, self._workers)
        if done and not warming:
            self._learn(before, after[:done])
        return Aligned(before, after[:done], rows, cols)

    def _learn(self, before: np.ndarray, after: np.ndarray) -> None:
        if self._moments.update(before, after):
            self._residual = _residual_map(self._moments)
